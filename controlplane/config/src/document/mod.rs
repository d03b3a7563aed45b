//! Between the PubSub tables and Part 14's structures: the [`Document`].
//!
//! A Document becomes TOML, which is then read as any file is. So each check and each message is
//! the same for both, and a key needs no code here unless Part 14 has a field for it.

mod datasets;
mod element;
mod events;
mod export;
mod import;
mod keys;
mod masks;
mod metadata;
mod names;
mod priority;
mod readers;
mod security;
mod settle;
mod transport;
pub(crate) mod tree;
mod values;
mod writers;

use std::collections::HashMap;

use opcua_types as ua;
use taktgate_control_plan::component::Kind;
use taktgate_part14::Document;

use self::element::Element;
pub(crate) use self::export::{Reach, export};
pub(crate) use self::import::{Base, import};
use self::keys::Keys;
pub(crate) use self::metadata::{KEPT_METADATA, kept_metadata};
pub(crate) use self::priority::places as priority_tables;
pub(crate) use self::settle::settle;

/// The tables of types, which a Document has within its metadata.
pub(crate) const TYPE_KINDS: [&str; 4] = ["structure", "union", "enumeration", "option_set"];
/// The key, and so the property, that says which table an element has or uses.
const TABLE: &str = "table";
const DATASET: &str = "dataset";

/// A Document, and the tables that it was made from.
#[derive(Debug, Default)]
pub(crate) struct View {
    pub(crate) document: Document,
    /// By the names of the element and its parents.
    tables: HashMap<(Kind, Vec<String>), String>,
    /// The metadata, in XML, of each dataset table that it shows.
    pub(crate) datasets: HashMap<String, String>,
}

/// The PublishSubscribe object.
impl Element for Document {
    type Context<'a> = ();

    const DURATIONS: &'static [(&'static str, &'static str)] = &[];
    const HAS: (bool, bool) = (false, true);

    fn to_keys(&self, (): ()) -> Result<Keys, String> {
        let mut keys = Keys::default();
        keys.set_enabled(self.enabled);
        keys.set_number("configuration_version", self.configuration_version);
        keys.set_key_services(&self.default_security_key_services);
        Ok(keys)
    }

    fn from_keys(keys: &mut Keys, (): ()) -> Self {
        Self {
            enabled: keys.enabled(),
            configuration_version: keys.number("configuration_version"),
            default_security_key_services: keys.key_services(),
            ..Self::default()
        }
    }

    fn properties(&mut self) -> Option<&mut Option<Vec<ua::KeyValuePair>>> {
        Some(&mut self.configuration_properties)
    }
}
