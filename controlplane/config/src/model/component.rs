//! What all PubSub components have (Part 14, 6.2.1 and 6.2.2), and those that only hold others.

use opcua_types::{self as ua, BinaryEncodable};
use taktgate_control_plan::BrowseName;

use super::dtls::Dtls;
use super::duration::HOUR;
use super::keys::KeyServices;
use super::setting::tables;
use super::{Entry, Locate, Located, Mode, Name, Period, Setting, Text, U32};
use crate::error::{Mistake, quoted};
use crate::source::Origin;

/// The most folders that lie one within the other.
const MAX_FOLDER_DEPTH: usize = 32;

tables! {
    Component {
        name: Setting<Name>,
        enabled: Setting<bool>,
        not_persisted: Setting<bool>,
        error_delay: Setting<Period<0, { 24 * HOUR }>>,
        properties: Setting<Properties>,
        kept: Setting<Kept>,
    }

    /// The PublishSubscribe object.
    PubSub {
        component: Component,
        lenient: Setting<bool>,
        configuration_version: Setting<U32>,
        key_service: Setting<KeyServices>,
        dtls: Option<Entry<Dtls>>,
    }

    ReaderGroup {
        component: Component,
        connection: Setting<Name>,
        security_group: Setting<Name>,
        security_mode: Setting<Option<Mode>>,
        key_service: Setting<KeyServices>,
    }
}

impl Component {
    /// Its name in Part 14's structures, given that of its table.
    pub(crate) fn name_or<'a>(&'a self, table: &'a str) -> &'a str {
        self.name.text().unwrap_or(table)
    }
}

/// A value of any OPC UA type.
#[derive(Debug, Clone)]
pub(crate) struct UaValue(pub(crate) ua::Variant);

impl UaValue {
    /// The Variant in OPC UA Binary.
    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        self.0.encode_to_vec(&ua::ContextOwned::default().context())
    }
}

/// NaN equals itself here, so that two files may both give it.
impl PartialEq for UaValue {
    fn eq(&self, other: &Self) -> bool {
        self.to_bytes() == other.to_bytes()
    }
}

/// KeyValuePairs, in the order in which they were written. A key in namespace 0 has none.
#[derive(Debug, PartialEq)]
pub(crate) struct Properties(pub(crate) Vec<Located<(BrowseName, UaValue)>>);

impl Setting<Properties> {
    /// None at all if they are not given.
    pub(crate) fn pairs(&self) -> &[Located<(BrowseName, UaValue)>] {
        self.value().map_or(&[], |properties| &properties.0)
    }
}

/// The fields of a Part 14 structure that no key expresses, each by its name and in XML.
#[derive(Debug, PartialEq)]
pub(crate) struct Kept(pub(crate) Vec<(String, String)>);

/// Any text, such as a description or a URI.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Prose(pub(crate) String);

impl Text for Prose {
    const EXPECTED: &'static str = "text in quotes";

    fn parse(text: &str) -> Result<Self, Mistake> {
        Ok(Self(text.into()))
    }
}

/// The names of folders, outermost first. `/` parts them, and `&` escapes the next character.
#[derive(Debug, PartialEq)]
pub(crate) struct Folder(pub(crate) Vec<String>);

impl Text for Folder {
    const EXPECTED: &'static str = "a path in quotes, such as \"Line 4/Axes\"";

    fn parse(text: &str) -> Result<Self, Mistake> {
        let (mut names, mut name, mut chars) = (Vec::new(), String::new(), text.chars());
        while let Some(c) = chars.next() {
            match c {
                '/' => names.push(Name::parse(&std::mem::take(&mut name))?.0),
                '&' => name.extend(chars.next()),
                c => name.push(c),
            }
        }
        names.push(Name::parse(&name)?.0);
        if names.len() > MAX_FOLDER_DEPTH {
            let cause = format!("{} is {} folders deep", quoted(text), names.len());
            let help = format!("the most is {MAX_FOLDER_DEPTH}");
            return Err(Mistake::new(cause, help));
        }
        Ok(Self(names))
    }
}
