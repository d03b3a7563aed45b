//! The control plane's work as text for people.

use std::fmt::{self, Display, Formatter};

use taktgate_control_plan::subscription::{Constant, ItemKind, Part, Source, Subscription};
use taktgate_control_plan::variables::NAMESPACE;
use taktgate_control_plan::{ControlPlan, Login, OpcUaConnection};
use taktgate_xtypes::StructType;

use crate::error::quoted;
use crate::model::{Choice, show};

/// The topic and the type of each writer of a subscription, under the name it is announced by.
pub(crate) fn topic_types(plan: &ControlPlan) -> impl Iterator<Item = (&str, StructType)> {
    let writers = plan.subscriptions.values().flat_map(|it| &it.writers);
    let written = writers.filter_map(|writer| {
        let mut ty = StructType::clone(writer.ty.as_struct()?);
        ty.name.clone_from(&writer.type_name);
        Some((&*writer.topic, ty))
    });
    written.chain(crate::actions::topic_types(&plan.actions))
}

/// Shows nothing where there is no bridge.
pub(crate) struct Bridges<'a>(pub(crate) &'a ControlPlan);

impl Bridges<'_> {
    /// The line that follows the count of routes: the outputs, the service sets, and any servers.
    pub(crate) fn count(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let (responders, requestors) = (&self.0.actions.responders, &self.0.actions.requestors);
        if let counts @ ((1.., _) | (_, 1..)) = (responders.len(), requestors.len()) {
            writeln!(f, "actions: {} answered, {} requested", counts.0, counts.1)?;
        }
        let subscriptions = self.0.subscriptions.values();
        let outputs: usize = subscriptions.map(|it| it.outputs.len()).sum();
        let sets = self.0.service_sets.len();
        let line = format!("bridges: {outputs} to DDS topics, {sets} of services");
        match (outputs + sets, self.0.opcua_servers.len()) {
            (0, 0) => Ok(()),
            (_, 0) => writeln!(f, "{line}"),
            (_, 1) => writeln!(f, "{line}, 1 OPC UA server"),
            (_, servers) => writeln!(f, "{line}, {servers} OPC UA servers"),
        }
    }
}

impl Display for Bridges<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        for (name, settings) in &self.0.opcua_connections {
            connection(f, name, settings)?;
        }
        for (name, set) in &self.0.service_sets {
            let sets = [
                ("view", set.view),
                ("query", set.query),
                ("attribute", set.attribute),
                ("method", set.method),
            ];
            let served: Vec<_> = sets.iter().filter(|it| it.1).map(|it| it.0).collect();
            writeln!(f, "service_set {name}")?;
            writeln!(f, "  from     {}", set.connection)?;
            writeln!(
                f,
                "  to       dds {}: {}\n",
                set.participant,
                served.join(", ")
            )?;
        }
        for (name, settings) in &self.0.subscriptions {
            writeln!(f, "subscription {name}")?;
            subscription(f, settings)?;
        }
        for (name, server) in &self.0.opcua_servers {
            crate::servers::describe(f, name, server)?;
        }
        for (name, variable) in &self.0.variables {
            let bounds = variable
                .field
                .array_dimensions
                .iter()
                .map(|it| format!("[{it}]"));
            let access = if variable.writable { "" } else { ", read-only" };
            writeln!(f, "variable {name}")?;
            writeln!(f, "  node     ns={NAMESPACE};s={name}")?;
            writeln!(
                f,
                "  type     {}{}{access}\n",
                variable.field.data_type,
                String::from_iter(bounds)
            )?;
        }
        crate::actions::describe(f, &self.0.actions)?;
        crate::key_groups::describe(f, &self.0.keys)
    }
}

fn connection(f: &mut Formatter<'_>, name: &str, settings: &OpcUaConnection) -> fmt::Result {
    writeln!(f, "opcua_connection {name}")?;
    let (url, timeout) = (&settings.endpoint_url, show(settings.timeout));
    writeln!(f, "  server   {url}, timeout {timeout}")?;
    write!(f, "  security {}, ", settings.security_mode.label())?;
    if let Some(policy) = settings.security_policy {
        write!(f, "{}, ", policy.label())?;
    }
    match &settings.login {
        Login::Anonymous => writeln!(f, "anonymous\n"),
        Login::UserName { name, .. } => writeln!(f, "user {}\n", quoted(name)),
        Login::Certificate { .. } => writeln!(f, "user certificate\n"),
    }
}

fn subscription(f: &mut Formatter<'_>, settings: &Subscription) -> fmt::Result {
    for input in &settings.inputs {
        let (name, interval) = (&input.name, show(input.publishing_interval));
        let (connection, items) = (&input.connection, input.items.len());
        writeln!(
            f,
            "  input    {name}: {connection}, every {interval}, items {items}"
        )?;
    }
    for output in &settings.outputs {
        let (name, writer) = (&output.name, &settings.writers[output.writer]);
        let (dds, topic, ty) = (
            &writer.participant,
            quoted(&writer.topic),
            &writer.type_name,
        );
        writeln!(f, "  output   {name}: dds {dds}, topic {topic}, type {ty}")?;
        for assignment in &output.assignments {
            write!(f, "           {} = ", assignment.member)?;
            let (input, item, part) = match &assignment.source {
                Source::Item { input, item, part } => (&settings.inputs[*input], *item, *part),
                Source::Constant(value) => {
                    writeln!(f, "{}", constant(value))?;
                    continue;
                }
            };
            let item = &input.items[item];
            match (part, &item.kind) {
                (Part::EventField(index), ItemKind::Event { select, .. }) => {
                    let path: Vec<_> = select[index].path.iter().map(|it| it.to_string()).collect();
                    write!(f, "{} of the events of ", quoted(&path.join("/")))?;
                }
                (Part::Value, _) => {}
                _ => write!(f, "{} of ", part.label())?,
            }
            writeln!(f, "{} on {}", quoted(&item.node.to_string()), input.name)?;
        }
    }
    writeln!(f)
}

fn constant(value: &Constant) -> String {
    match value {
        Constant::Text(text) => quoted(text),
        Constant::List(items) => {
            format!(
                "[{}]",
                items.iter().map(constant).collect::<Vec<_>>().join(", ")
            )
        }
    }
}
