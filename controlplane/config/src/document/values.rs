//! Variants as TOML values, and the properties that carry the keys which Part 14 lacks.

use opcua_types::{self as ua, Variant};

use super::keys::{Keys, browse_name, from_browse_name, name_text};
use super::tree::{self, Table, Tree};
use crate::error::quoted;
use crate::model::component::{Properties, UaValue};
use crate::toml_file::parse_value;

/// Starts the name of a property that is a key of the element's table.
const PREFIX: &str = "taktgate:";
/// The server's own namespace. Any other is taken too.
pub(super) const OWN_NAMESPACE: u16 = 1;
/// A String that starts with one of these is a value in TOML's syntax.
const TOML_STARTS: [char; 3] = ['[', '{', '"'];

/// The shortest TOML that reads back as this value.
pub(super) fn value_tree(value: &Variant) -> Result<Tree, String> {
    let xml = taktgate_part14::variant_to_xml(value).map_err(|error| error.reason)?;
    let plain = plain(value);
    let typed = plain
        .clone()
        .zip(value.scalar_type_id())
        .map(|(plain, ty)| {
            let mut keys = Keys::default();
            keys.set("type", format!("{ty:?}"));
            keys.set("value", plain);
            keys.into()
        });
    let reads_back = |tree: &Tree| {
        let read = parse_value::<UaValue>(&tree.to_string());
        read.is_some_and(|it| taktgate_part14::variant_to_xml(&it.0).as_ref() == Ok(&xml))
    };
    let found = plain.into_iter().chain(typed).find(reads_back);
    Ok(found.unwrap_or_else(|| {
        let mut keys = Keys::default();
        keys.set_text("xml", &xml);
        keys.into()
    }))
}

/// The value without its type.
pub(super) fn plain(value: &Variant) -> Option<Tree> {
    Some(match value {
        Variant::Boolean(truth) => Tree::Bool(*truth),
        Variant::SByte(number) => Tree::Integer((*number).into()),
        Variant::Byte(number) => Tree::Integer((*number).into()),
        Variant::Int16(number) => Tree::Integer((*number).into()),
        Variant::UInt16(number) => Tree::Integer((*number).into()),
        Variant::Int32(number) => Tree::Integer((*number).into()),
        Variant::UInt32(number) => Tree::Integer((*number).into()),
        Variant::Int64(number) => Tree::Integer((*number).into()),
        Variant::UInt64(number) => Tree::Integer((*number).into()),
        Variant::StatusCode(code) => Tree::Integer(code.bits().into()),
        Variant::Float(number) => Tree::float(number.to_string().parse().ok()?),
        Variant::Double(number) => Tree::float(*number),
        Variant::String(text) => text.as_ref().into(),
        Variant::DateTime(time) => time.to_string().replace("+00:00", "Z").into(),
        Variant::Guid(guid) => guid.to_string().into(),
        Variant::ByteString(bytes) => bytes.as_base64().into(),
        Variant::NodeId(id) => id.to_string().into(),
        Variant::QualifiedName(name) => name.name.as_ref().into(),
        Variant::LocalizedText(text) => text.text.as_ref().into(),
        Variant::Array(array) => array.values.iter().map(plain).collect::<Option<_>>()?,
        _ => return None,
    })
}

impl Keys {
    pub(super) fn set_pairs<'a>(
        &mut self,
        key: &str,
        pairs: impl IntoIterator<Item = &'a ua::KeyValuePair>,
    ) -> Result<(), String> {
        let mut table = Table::new();
        for pair in pairs {
            let name = name_text(&pair.key);
            if table
                .insert(name.clone(), value_tree(&pair.value)?)
                .is_some()
            {
                return Err(format!("{} is given twice", quoted(&name)));
            }
        }
        self.set_some(key, (!table.is_empty()).then_some(Tree::Table(table)));
        Ok(())
    }

    pub(super) fn pairs(&mut self, key: &str) -> Vec<ua::KeyValuePair> {
        let pairs = self.take::<Properties>(key).into_iter().flat_map(|it| it.0);
        let pairs = pairs.map(|pair| ua::KeyValuePair {
            key: from_browse_name(&pair.value.0),
            value: pair.value.1.0,
        });
        pairs.collect()
    }
}

pub(super) fn pair(namespace: u16, name: &str, value: impl Into<Variant>) -> ua::KeyValuePair {
    ua::KeyValuePair {
        key: ua::QualifiedName::new(namespace, name),
        value: value.into(),
    }
}

/// The name of a property, whatever its namespace.
pub(super) fn local_name(property: &ua::KeyValuePair) -> String {
    browse_name(&property.key).name
}

/// A property for each value in `keys`.
pub(super) fn own_properties(keys: &Table) -> Vec<ua::KeyValuePair> {
    let property = |(path, value): (Vec<&str>, &Tree)| {
        let value = match value {
            Tree::Bool(truth) => Variant::from(*truth),
            Tree::Integer(number) if let Ok(number) = i64::try_from(*number) => number.into(),
            Tree::Integer(number) if let Ok(number) = u64::try_from(*number) => number.into(),
            Tree::Float(number) if let Ok(number) = number.parse::<f64>() => number.into(),
            Tree::Text(text) if is_plain(text) => text.as_str().into(),
            Tree::Path(path) if let Some(path) = path.to_str().filter(|it| is_plain(it)) => {
                path.into()
            }
            _ => value.to_string().into(),
        };
        let name = format!("{PREFIX}{}", tree::dotted(&path));
        pair(OWN_NAMESPACE, &name, value)
    };
    tree::leaves(keys).into_iter().map(property).collect()
}

fn is_plain(text: &str) -> bool {
    !text.starts_with(TOML_STARTS) && !text.contains(char::is_control)
}

/// Takes the properties that are keys out of the list.
pub(super) fn take_own(properties: &mut Vec<ua::KeyValuePair>) -> Result<Table, String> {
    let mut keys = Table::new();
    for property in properties.extract_if(.., |it| local_name(it).starts_with(PREFIX)) {
        let name = local_name(&property);
        let wrong = |why: &str| format!("the property {} {why}", quoted(&name));
        let value = match plain(&property.value) {
            Some(Tree::Text(text)) if text.starts_with(TOML_STARTS) => Tree::parse(&text)
                .ok_or_else(|| wrong("starts as a TOML list, table or string, and is none"))?,
            Some(value) => value,
            None => return Err(wrong("is not a String, a number, a Boolean or an array")),
        };
        let parsed = Tree::parse(&format!("{{ {} = 0 }}", &name[PREFIX.len()..]));
        let paths = parsed.as_ref().and_then(Tree::table).map(tree::leaves);
        let Some([(path, _)]) = paths.as_deref() else {
            return Err(wrong("does not name a key, as \"taktgate:to.topic\" does"));
        };
        let mut outer = (1..path.len()).filter_map(|end| tree::get(&keys, &path[..end]));
        if outer.any(|it| it.table().is_none()) || tree::get(&keys, path).is_some() {
            return Err(wrong("is given twice"));
        }
        tree::merge(&mut keys, tree::nested(path, value));
    }
    Ok(keys)
}
