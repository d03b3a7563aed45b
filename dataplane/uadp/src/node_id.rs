//! The NodeId of Part 6, 5.2.2.9, and its text form (5.1.12).

use std::{fmt, str::FromStr};

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::{Deserialize, Serialize};

use crate::Guid;

/// The identifier of a node. It is written in the shortest form that holds it.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct NodeId {
    /// An index into the namespace table.
    pub namespace: u16,
    /// Unique within the namespace.
    pub identifier: Identifier,
}

/// The part of a [`NodeId`] that is not its namespace.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Identifier {
    /// A number.
    Numeric(u32),
    /// A String, perhaps null.
    String(Option<String>),
    /// A Guid.
    Guid(Guid),
    /// A ByteString, perhaps null.
    Opaque(Option<Vec<u8>>),
}

impl NodeId {
    /// The id of no node, `i=0`.
    pub const NULL: Self = Self::numeric(0, 0);

    /// The node with this number in this namespace.
    pub const fn numeric(namespace: u16, number: u32) -> Self {
        Self {
            namespace,
            identifier: Identifier::Numeric(number),
        }
    }
}

/// As in `ns=2;i=5`. Namespace 0 is left out, and a null identifier shows as an empty one.
impl fmt::Display for NodeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.namespace != 0 {
            write!(f, "ns={};", self.namespace)?;
        }
        match &self.identifier {
            Identifier::Numeric(number) => write!(f, "i={number}"),
            Identifier::String(text) => write!(f, "s={}", text.as_deref().unwrap_or_default()),
            Identifier::Guid(guid) => write!(f, "g={guid}"),
            Identifier::Opaque(bytes) => {
                let bytes = bytes.as_deref().unwrap_or_default();
                write!(f, "b={}", BASE64_STANDARD.encode(bytes))
            }
        }
    }
}

/// The text is not a [`NodeId`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("a NodeId is i=NUMBER, s=TEXT, g=GUID or b=BASE64, perhaps after ns=INDEX and a semicolon")]
pub struct ParseNodeIdError;

impl FromStr for NodeId {
    type Err = ParseNodeIdError;

    fn from_str(text: &str) -> Result<Self, ParseNodeIdError> {
        parse(text).ok_or(ParseNodeIdError)
    }
}

fn parse(text: &str) -> Option<NodeId> {
    let (namespace, identifier) = match text.strip_prefix("ns=") {
        Some(rest) => rest.split_once(';')?,
        None => ("0", text),
    };
    let identifier = match identifier.split_once('=')? {
        ("i", number) => Identifier::Numeric(number.parse().ok()?),
        ("s", text) => Identifier::String(Some(text.to_owned())),
        ("g", guid) => Identifier::Guid(guid.parse().ok()?),
        ("b", bytes) => Identifier::Opaque(Some(BASE64_STANDARD.decode(bytes).ok()?)),
        _ => return None,
    };
    Some(NodeId {
        namespace: namespace.parse().ok()?,
        identifier,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_form_reads_back_as_it_was_written() {
        assert_eq!("ns=2;i=5".parse(), Ok(NodeId::numeric(2, 5)));
        let guid = "g=09087e75-8e5e-499b-954f-f2a9603db28a";
        for text in ["i=0", "ns=3;s=a;b=\"c\"", guid, "ns=65535;b=AQI="] {
            assert_eq!(text.parse::<NodeId>().unwrap().to_string(), text);
        }
    }

    #[test]
    fn other_text_is_refused() {
        for text in ["", "5", "ns=2", "ns=65536;i=1", "i=-1", "x=1", "b=!", "g=1"] {
            assert_eq!(text.parse::<NodeId>(), Err(ParseNodeIdError), "{text}");
        }
    }
}
