//! One table's keys, as they are written from a structure's fields and taken for them.

use std::time::Duration;

use opcua_types as ua;
use taktgate_control_plan::{BrowseName, Namespace, Node};
use taktgate_pubsub::{node_id_from, node_id_into};
use taktgate_uadp::NodeId;

use super::tree::{Table, Tree};
use super::values::value_tree;
use crate::model::component::{Folder, UaValue};
use crate::model::{Choice, Period, show};
use crate::toml_file::{FromToml, parse_value, qualified};

const NANOS_PER_MILLI: f64 = 1e6;

/// What is left in it once a structure has taken its keys has no field in Part 14.
#[derive(Debug, Clone, Default, PartialEq)]
pub(super) struct Keys(pub(super) Table);

impl From<Keys> for Tree {
    fn from(keys: Keys) -> Self {
        Self::Table(keys.0)
    }
}

/// Writing. A null value gives no key.
impl Keys {
    pub(super) fn set(&mut self, key: &str, value: impl Into<Tree>) {
        self.0.insert(key.into(), value.into());
    }

    pub(super) fn set_some(&mut self, key: &str, value: Option<impl Into<Tree>>) {
        if let Some(value) = value {
            self.set(key, value);
        }
    }

    pub(super) fn set_flag(&mut self, key: &str, truth: bool) {
        self.set_some(key, truth.then_some(true));
    }

    pub(super) fn set_text(&mut self, key: &str, text: impl AsRef<str>) {
        self.set_some(key, Some(text.as_ref()).filter(|text| !text.is_empty()));
    }

    pub(super) fn set_number(&mut self, key: &str, number: impl Into<i128>) {
        let number = Some(number.into()).filter(|number| *number != 0);
        self.set_some(key, number.map(Tree::Integer));
    }

    /// A Duration whose null value is 0.
    pub(super) fn set_period(&mut self, key: &str, millis: f64) {
        self.set_some(key, duration(millis).filter(|_| millis > 0.0));
    }

    /// A Duration whose null values are the negative ones.
    pub(super) fn set_offset(&mut self, key: &str, millis: f64) {
        self.set_some(key, duration(millis));
    }

    pub(super) fn set_list<T: Into<Tree>>(&mut self, key: &str, all: impl IntoIterator<Item = T>) {
        let list = Tree::from_iter(all);
        self.set_some(key, Some(list).filter(|it| *it != Tree::List(Vec::new())));
    }

    pub(super) fn set_texts(&mut self, key: &str, texts: &Option<Vec<ua::UAString>>) {
        self.set_list(key, texts.iter().flatten().map(AsRef::<str>::as_ref));
    }

    /// The choice that has this number.
    pub(super) fn set_choice<T: Choice>(&mut self, key: &str, number: i32, of: fn(T) -> i32) {
        let found = T::NAMES.iter().find(|(_, choice)| of(*choice) == number);
        self.set_some(key, found.map(|(name, _)| *name));
    }

    /// The names of the flags of a mask, unless they are those of `default`.
    pub(super) fn set_mask<T: Choice>(
        &mut self,
        key: &str,
        bits: u32,
        default: u32,
        of: fn(T) -> u32,
    ) {
        let flags = T::NAMES.iter().filter(|(_, flag)| bits & of(*flag) != 0);
        let names = Tree::from_iter(flags.map(|(name, _)| *name));
        self.set_some(key, (bits != default).then_some(names));
    }

    pub(super) fn set_node(&mut self, key: &str, id: &ua::NodeId) {
        self.set_some(key, (!id.is_null()).then(|| node_text(id)));
    }

    pub(super) fn set_guid(&mut self, key: &str, guid: &ua::Guid) {
        self.set_some(key, (*guid != ua::Guid::null()).then(|| guid.to_string()));
    }

    pub(super) fn set_value(&mut self, key: &str, value: &ua::Variant) -> Result<(), String> {
        if !value.is_empty() {
            self.set(key, value_tree(value)?);
        }
        Ok(())
    }

    pub(super) fn set_folder(&mut self, names: &Option<Vec<ua::UAString>>) {
        let escaped = |name: &ua::UAString| name.as_ref().replace('&', "&&").replace('/', "&/");
        let names = Vec::from_iter(names.iter().flatten().map(escaped));
        self.set_text("folder", names.join("/"));
    }
}

/// Taking. A key that is absent gives the null value.
impl Keys {
    pub(super) fn has(&self, key: &str) -> bool {
        self.0.contains_key(key)
    }

    pub(super) fn peek<T: FromToml>(&self, key: &str) -> Option<T> {
        parse_value(&self.0.get(key)?.to_string())
    }

    pub(super) fn take<T: FromToml>(&mut self, key: &str) -> Option<T> {
        parse_value(&self.0.shift_remove(key)?.to_string())
    }

    pub(super) fn flag(&mut self, key: &str) -> bool {
        self.take(key).unwrap_or(false)
    }

    pub(super) fn text(&mut self, key: &str) -> Option<String> {
        Some(self.0.shift_remove(key)?.text()?.to_owned())
    }

    pub(super) fn string(&mut self, key: &str) -> ua::UAString {
        self.text(key).into()
    }

    pub(super) fn number<T: TryFrom<i128> + Default>(&mut self, key: &str) -> T {
        match self.0.shift_remove(key) {
            Some(Tree::Integer(number)) => number.try_into().unwrap_or_default(),
            _ => T::default(),
        }
    }

    pub(super) fn period(&mut self, key: &str) -> f64 {
        self.offset(key).max(0.0)
    }

    pub(super) fn offset(&mut self, key: &str) -> f64 {
        self.0.shift_remove(key).as_ref().map_or(-1.0, millis)
    }

    /// One value is a list of one.
    pub(super) fn list(&mut self, key: &str) -> Vec<Tree> {
        match self.0.shift_remove(key) {
            Some(Tree::List(items)) => items,
            other => Vec::from_iter(other),
        }
    }

    pub(super) fn texts(&mut self, key: &str) -> Option<Vec<ua::UAString>> {
        let items = self.list(key);
        Some(
            items
                .iter()
                .filter_map(Tree::text)
                .map(Into::into)
                .collect(),
        )
    }

    pub(super) fn node(&mut self, key: &str) -> ua::NodeId {
        self.take(key).as_ref().map(node_id).unwrap_or_default()
    }

    pub(super) fn guid(&mut self, key: &str) -> ua::Guid {
        let guid = self.take::<taktgate_uadp::Guid>(key).unwrap_or_default();
        ua::Guid::from_bytes(guid.to_le_bytes())
    }

    pub(super) fn value(&mut self, key: &str) -> ua::Variant {
        self.take::<UaValue>(key).map(|it| it.0).unwrap_or_default()
    }

    pub(super) fn folder(&mut self) -> Option<Vec<ua::UAString>> {
        let names = self
            .take::<Folder>("folder")
            .into_iter()
            .flat_map(|it| it.0);
        Some(names.map(Into::into).collect())
    }

    /// Takes keys from the table within this one, if there is one.
    pub(super) fn within<T>(&mut self, key: &str, take: impl FnOnce(&mut Self) -> T) -> Option<T> {
        let Tree::Table(inner) = self.0.shift_remove(key)? else {
            return None;
        };
        let mut inner = Self(inner);
        let taken = take(&mut inner);
        self.set_some(key, Some(inner).filter(|left| !left.0.is_empty()));
        Some(taken)
    }

    /// Takes each table of a list, with its position. If a key is left in one, the whole list stays.
    pub(super) fn each<T>(
        &mut self,
        key: &str,
        mut take: impl FnMut(usize, &mut Self) -> T,
    ) -> Vec<T> {
        let (items, mut is_whole) = (self.list(key), true);
        let taken = items.iter().enumerate().map(|(index, item)| {
            let mut keys = Self(item.table().cloned().unwrap_or_default());
            let taken = take(index, &mut keys);
            is_whole &= keys.0.is_empty();
            taken
        });
        let taken = taken.collect();
        self.set_some(key, (!is_whole).then_some(Tree::List(items)));
        taken
    }
}

/// To the nearest nanosecond, unless it is negative.
pub(super) fn duration(millis: f64) -> Option<String> {
    (millis >= 0.0)
        .then(|| show(Duration::try_from_secs_f64(millis / 1e3).unwrap_or(Duration::MAX)))
}

pub(super) fn millis(duration: &Tree) -> f64 {
    let period = parse_value::<Period<0, { u64::MAX }>>(&duration.to_string());
    period.map_or(-1.0, |it| it.0.as_nanos() as f64 / NANOS_PER_MILLI)
}

pub(super) fn node_text(id: &ua::NodeId) -> String {
    match (id.namespace, &id.identifier) {
        (0, ua::Identifier::String(text))
            if (["nsu=", "/"].iter()).any(|start| text.as_ref().starts_with(start)) =>
        {
            text.as_ref().into()
        }
        _ => node_id_from(id).to_string(),
    }
}

pub(super) fn node_id(node: &Node) -> ua::NodeId {
    match node {
        Node::Id(Namespace::Index(namespace), identifier) => node_id_into(&NodeId {
            namespace: *namespace,
            identifier: identifier.clone(),
        }),
        _ => ua::NodeId::new(0, node.to_string()),
    }
}

/// As `name` or `2:name`.
pub(super) fn name_text(name: &ua::QualifiedName) -> String {
    match (name.namespace_index, name.name.as_ref()) {
        (0, text) if qualified(text) == (0, text) => text.into(),
        (index, text) => format!("{index}:{text}"),
    }
}

pub(super) fn qualified_name(text: &str) -> ua::QualifiedName {
    let (index, name) = qualified(text);
    ua::QualifiedName::new(index, name)
}

pub(super) fn browse_name(name: &ua::QualifiedName) -> BrowseName {
    let text = name.name.as_ref();
    let with_uri = text.strip_prefix('{').and_then(|rest| rest.split_once('}'));
    let (namespace, name) = match (name.namespace_index, with_uri) {
        (0, Some((uri, name))) => (Some(Namespace::Uri(uri.into())), name),
        (0, None) => (None, text),
        (index, _) => (Some(Namespace::Index(index)), text),
    };
    let name = name.into();
    BrowseName { namespace, name }
}

pub(super) fn from_browse_name(BrowseName { namespace, name }: &BrowseName) -> ua::QualifiedName {
    match namespace {
        Some(Namespace::Uri(uri)) => ua::QualifiedName::new(0, format!("{{{uri}}}{name}")),
        Some(Namespace::Index(index)) => ua::QualifiedName::new(*index, name.as_str()),
        None => ua::QualifiedName::new(0, name.as_str()),
    }
}
