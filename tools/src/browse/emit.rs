//! A configuration for a tree: each object with variables becomes a topic.

use std::collections::HashSet;
use std::fmt::Write;
use std::path::PathBuf;

use taktgate_cast::Target;
use taktgate_config::{TypeNames, dataset_to_toml, toml_string};
use taktgate_control_plan::{ChannelMode, Login, OpcUaConnection};
use taktgate_plan::plan::Members;
use taktgate_transcode::derive_type;
use taktgate_uadp::plain::Variant;
use taktgate_uadp::{BuiltinType, DataSet, Field};

use super::{Entry, Tree, Variable};
use crate::text::safe;

/// An object with more variables becomes several topics.
const MAX_FIELDS: usize = 500;
/// The most characters of a name, and the most names in a topic's.
const MAX_NAME: usize = 48;
const MAX_STEPS: usize = 4;

/// The files from which a connection's secrets were read, by their keys.
pub type ConnectionFiles = Vec<(&'static str, PathBuf)>;

/// Gives out IDL identifiers that differ in more than case.
#[derive(Default)]
struct Names(HashSet<String>);

impl Names {
    fn claim(&mut self, wanted: &str) -> String {
        let numbered = (2..).map(|number| format!("{wanted}_{number}"));
        let mut names = [wanted.to_owned()].into_iter().chain(numbered);
        names
            .find(|name| self.0.insert(name.to_lowercase()))
            .unwrap_or_default()
    }
}

#[derive(Default)]
struct Tables {
    types: TypeNames,
    topics: Names,
    datasets: String,
    items: String,
    outputs: String,
    left_out: String,
}

impl Tree {
    /// TOML that subscribes to each variable that has a value now, apart from properties and the
    /// parts of other variables. `None` if there is no such variable.
    pub fn configuration(
        &self,
        settings: &OpcUaConnection,
        files: &ConnectionFiles,
        interface: Option<&str>,
    ) -> Option<String> {
        let mut tables = Tables::default();
        match self.nodes[0].variable {
            Some(_) => tables.add(&[identifier(&self.nodes[0].name)], &[&self.nodes[0]]),
            None => self.collect(0, &mut Vec::new(), &mut tables),
        }
        let Tables {
            datasets,
            items,
            outputs,
            left_out,
            ..
        } = &tables;
        let interface = interface.map_or_else(
            || "# interface = \"eth0\"   # needed where the host has more than one".into(),
            |name| format!("interface = {}", toml_string(name)),
        );
        (!outputs.is_empty()).then(|| {
            format!(
                "# The variables under {root}, as DDS topics.\n{left_out}\n\
                 [opcua_connection.server]\n{connection}\n\
                 [dds.plant]\ndomain = 0\n{interface}\n\n\
                 {datasets}\
                 [subscription.server.input.values]\nopcua_connection = \"server\"\n\
                 publishing_interval = \"100ms\"\n\n\
                 [subscription.server.input.values.data_item]\n{items}{outputs}",
                root = safe(&self.nodes[0].name),
                connection = connection(settings, files),
            )
        })
    }

    fn collect(&self, at: usize, path: &mut Vec<String>, tables: &mut Tables) {
        let entry = &self.nodes[at];
        path.push(identifier(&entry.name));
        let children = entry
            .children
            .iter()
            .map(|&child| (child, &self.nodes[child]));
        let (variables, objects): (Vec<_>, Vec<_>) =
            children.partition(|it| it.1.variable.is_some());
        let variables = variables
            .into_iter()
            .map(|it| it.1)
            .filter(|it| !it.is_property);
        for part in Vec::from_iter(variables).chunks(MAX_FIELDS) {
            tables.add(&path[path.len().saturating_sub(MAX_STEPS)..], part);
        }
        for (object, _) in objects {
            self.collect(object, path, tables);
        }
        path.pop();
    }
}

impl Tables {
    fn add(&mut self, path: &[String], variables: &[&Entry]) {
        let (mut dataset, mut names, mut taken) =
            (DataSet::default(), Names::default(), Vec::new());
        for entry in variables {
            match entry.variable.as_ref().map_or(Err(String::new()), field) {
                Ok(field) => {
                    let name = names.claim(&identifier(&entry.name));
                    dataset.fields.push(Field { name, ..field });
                    taken.push(entry);
                }
                Err(why) => self.leave_out(&entry.portable.to_string(), &why),
            }
        }
        if taken.is_empty() {
            return;
        }
        dataset.name = path.last().cloned().unwrap_or_default();
        let topic = self.topics.claim(&path.join("/"));
        let Ok(table) = dataset_to_toml(&dataset, &mut self.types) else {
            return self.leave_out(&topic, "its types are too large");
        };
        self.datasets += &table.text;
        dataset.name = table.name;
        let Ok(ty) = derive_type(&dataset, &Members::default()) else {
            return self.leave_out(&topic, "it has no DDS type");
        };
        let (header, name) = (
            format!("subscription.server.output.\"{topic}\""),
            &dataset.name,
        );
        let _ = write!(
            self.outputs,
            "\n[{header}]\ndds = \"plant\"\ntopic = \"{topic}\"\ndataset = \"{name}\"\n\
             durability = \"transient_local\"\n\n[{header}.field]\n"
        );
        for (entry, member) in taken.into_iter().zip(&ty.members) {
            let (member, id) = (&member.name, toml_string(&entry.portable.to_string()));
            let item = format!("\"{topic}.{member}\"");
            let _ = writeln!(self.items, "{item} = {{ node_id = {id} }}");
            let _ = writeln!(self.outputs, "{member} = {{ data_item = {item} }}");
        }
    }

    fn leave_out(&mut self, what: &str, why: &str) {
        let _ = writeln!(self.left_out, "# Left out: {}: {}", safe(what), safe(why));
    }
}

/// The declared type in the shape of the value, or else a Variant: servers are loose with both.
fn field(variable: &Variable) -> Result<Field, String> {
    let value = variable.value.as_ref().map_err(ToString::to_string)?;
    let rank = match value {
        Variant::Null => return Err("it has no value".into()),
        Variant::Array(array) if variable.data_type != BuiltinType::Variant => {
            array.dimensions.len().max(1)
        }
        _ => 0,
    };
    let declared = Field {
        array_dimensions: vec![0; rank],
        ..Field::new("field", variable.data_type.clone())
    };
    let holds = |field: &Field| {
        let dataset = DataSet {
            name: "Trial".into(),
            fields: vec![field.clone()],
            ..DataSet::default()
        };
        let ty = derive_type(&dataset, &Members::default()).ok();
        let target = ty.and_then(|ty| Target::find(&ty.into(), &field.name).ok());
        target.is_some_and(|target| target.cast(value).is_ok())
    };
    let found = [declared, Field::new("field", BuiltinType::Variant)]
        .into_iter()
        .find(holds);
    found.ok_or("no DDS type holds its value".into())
}

fn identifier(name: &str) -> String {
    let plain = |c: char| if c.is_ascii_alphanumeric() { c } else { '_' };
    let lead = (!name.starts_with(|c: char| c.is_ascii_alphabetic())).then_some('x');
    lead.into_iter()
        .chain(name.chars().map(plain))
        .take(MAX_NAME)
        .collect()
}

/// The settings that are not the defaults.
fn connection(settings: &OpcUaConnection, files: &ConnectionFiles) -> String {
    let default = OpcUaConnection::new(String::new());
    let mut keys = vec![("endpoint_url", toml_string(&settings.endpoint_url))];
    if settings.timeout != default.timeout {
        keys.push(("timeout", format!("\"{}ms\"", settings.timeout.as_millis())));
    }
    match settings.security_mode {
        ChannelMode::None => keys.push(("security_mode", toml_string("none"))),
        ChannelMode::Sign => keys.push(("security_mode", toml_string("sign"))),
        ChannelMode::SignAndEncrypt => {}
    }
    keys.extend((settings.security_policy).map(|it| ("security_policy", format!("\"{it:?}\""))));
    if let Login::UserName { name, .. } = &settings.login {
        keys.push(("user_name", toml_string(name)));
    }
    keys.extend(
        files
            .iter()
            .map(|(key, path)| (*key, toml_string(&path.to_string_lossy()))),
    );
    for (key, own, default) in [
        (
            "check_host_name",
            settings.check_host_name,
            default.check_host_name,
        ),
        ("require_crl", settings.require_crl, default.require_crl),
        (
            "allow_plain_password",
            settings.allow_plain_password,
            default.allow_plain_password,
        ),
    ] {
        keys.extend((own != default).then(|| (key, own.to_string())));
    }
    keys.iter()
        .map(|(key, value)| format!("{key} = {value}\n"))
        .collect()
}
