//! The values that JSON holds as strings of a fixed syntax (Part 6, 5.1.12 and 5.4.2).

use std::fmt::{self, Display};

use base64::engine::general_purpose::{GeneralPurpose, PAD};
use base64::engine::{DecodePaddingMode, Engine};
use chrono::{Datelike, Timelike};
use percent_encoding::{AsciiSet, CONTROLS, percent_decode_str, utf8_percent_encode};
use taktgate_uadp::plain::{ExpandedNodeId, QualifiedName};
use taktgate_uadp::{DateTime, Identifier, NodeId};

pub(crate) const BASE64: GeneralPurpose = GeneralPurpose::new(
    &base64::alphabet::STANDARD,
    PAD.with_decode_padding_mode(DecodePaddingMode::Indifferent),
);

const TICKS_PER_SECOND: i64 = 10_000_000;
/// From 1601 to 1970.
const EPOCH_SECONDS: i64 = 11_644_473_600;
/// 9999-12-31T23:59:59Z, which stands for the greatest time.
const LAST_SECOND: i64 = 253_402_300_799;
const URI_ESCAPES: &AsciiSet = &CONTROLS.add(b';').add(b'%');
/// More than any metadata needs, and few enough to search one by one.
const MAX_NAMESPACES: usize = 1024;

pub(crate) fn date_time(time: DateTime) -> impl Display {
    fmt::from_fn(move |f| {
        let seconds = time.0 / TICKS_PER_SECOND - EPOCH_SECONDS;
        let civil = chrono::DateTime::from_timestamp(seconds.min(LAST_SECOND), 0);
        let Some(it) = civil.filter(|_| time.0 > 0) else {
            return f.write_str("0001-01-01T00:00:00Z");
        };
        write!(f, "{:04}-{:02}-{:02}", it.year(), it.month(), it.day())?;
        write!(f, "T{:02}:{:02}:{:02}", it.hour(), it.minute(), it.second())?;
        let (mut fraction, mut digits) = (time.0 % TICKS_PER_SECOND, 7);
        if fraction != 0 && seconds < LAST_SECOND {
            while fraction % 10 == 0 {
                (fraction, digits) = (fraction / 10, digits - 1);
            }
            write!(f, ".{fraction:0digits$}")?;
        }
        f.write_str("Z")
    })
}

pub(crate) fn parse_date_time(text: &str) -> Option<DateTime> {
    let time = chrono::DateTime::parse_from_rfc3339(text).ok()?;
    if time.timestamp() >= LAST_SECOND {
        return Some(DateTime(i64::MAX));
    }
    let ticks = (time.timestamp() + EPOCH_SECONDS) * TICKS_PER_SECOND;
    let fraction = i64::from(time.timestamp_subsec_nanos() / 100);
    Some(DateTime((ticks + fraction).max(0)))
}

pub(crate) fn parse_base64(text: &str) -> Option<Vec<u8>> {
    BASE64.decode(text).ok()
}

/// The URIs of the namespaces from index 1 on, as in DataSetMetaData.
#[derive(Debug, Clone, Default)]
pub(crate) struct Namespaces {
    pub(crate) uris: Vec<String>,
    /// Whether a URI that is read and not listed gets the next index.
    pub(crate) grows: bool,
}

impl Namespaces {
    pub(crate) const NONE: Self = Self {
        uris: Vec::new(),
        grows: false,
    };

    pub(crate) fn uri(&self, index: u16) -> Option<&str> {
        let uri = self.uris.get(usize::from(index).checked_sub(1)?)?;
        Some(uri.as_str()).filter(|uri| !uri.is_empty())
    }

    pub(crate) fn index(&mut self, uri: &str) -> Option<u16> {
        if uri == "http://opcfoundation.org/UA/" {
            return Some(0);
        }
        let listed = self
            .uris
            .iter()
            .take(MAX_NAMESPACES)
            .position(|it| it == uri);
        let at = listed.or_else(|| {
            (self.grows && self.uris.len() < MAX_NAMESPACES).then(|| {
                self.uris.push(uri.into());
                self.uris.len() - 1
            })
        })?;
        u16::try_from(at + 1).ok()
    }

    pub(crate) fn node_id(&self, id: &NodeId) -> String {
        match (self.uri(id.namespace), &id.identifier) {
            (Some(uri), _) => with_uri(uri, local(id)),
            // As `parse_node_id` left it.
            (None, Identifier::String(Some(text))) if id.namespace == 0 && is_foreign(text) => {
                text.clone()
            }
            (None, _) => id.to_string(),
        }
    }

    /// With a URI that has no index, the whole text becomes a string in namespace 0 (5.4.2.10).
    pub(crate) fn parse_node_id(&mut self, text: &str) -> Option<NodeId> {
        let Some((uri, rest)) = split_uri(text) else {
            return text.parse().ok();
        };
        let id: NodeId = rest.parse().ok().filter(|id: &NodeId| id.namespace == 0)?;
        Some(match self.index(&uri) {
            Some(namespace) => NodeId { namespace, ..id },
            None => NodeId {
                namespace: 0,
                identifier: Identifier::String(Some(text.into())),
            },
        })
    }

    pub(crate) fn expanded_node_id(&self, id: &ExpandedNodeId) -> String {
        let node = match &id.namespace_uri {
            Some(uri) => with_uri(uri, local(&id.node_id)),
            None => self.node_id(&id.node_id),
        };
        match id.server_index {
            None | Some(0) => node,
            Some(server) => format!("svr={server};{node}"),
        }
    }

    pub(crate) fn qualified_name(&self, name: &QualifiedName) -> String {
        let text = name.name.as_deref().unwrap_or_default();
        match (self.uri(name.namespace), name.namespace) {
            (Some(uri), _) => with_uri(uri, text),
            (None, 0) if split_index(text).is_none() => text.into(),
            (None, index) => format!("{index}:{text}"),
        }
    }

    /// With a URI that has no index, the whole text becomes a name in namespace 0 (5.4.2.14).
    pub(crate) fn parse_qualified_name(&mut self, text: &str) -> QualifiedName {
        let by_uri = split_uri(text).and_then(|(uri, name)| Some((self.index(&uri)?, name)));
        let (namespace, name) = by_uri.or_else(|| split_index(text)).unwrap_or((0, text));
        QualifiedName {
            namespace,
            name: Some(name.into()),
        }
    }
}

pub(crate) fn parse_expanded_node_id(text: &str) -> Option<ExpandedNodeId> {
    let (server_index, text) = match text.strip_prefix("svr=") {
        Some(rest) => {
            let (index, rest) = rest.split_once(';')?;
            (Some(index.parse().ok()?), rest)
        }
        None => (None, text),
    };
    let (namespace_uri, text) = split_uri(text).map_or((None, text), |(uri, id)| (Some(uri), id));
    Some(ExpandedNodeId {
        node_id: text.parse().ok()?,
        namespace_uri,
        server_index,
    })
}

pub(crate) fn with_uri(uri: &str, rest: impl Display) -> String {
    format!("nsu={};{rest}", utf8_percent_encode(uri, URI_ESCAPES))
}

fn local(id: &NodeId) -> NodeId {
    NodeId {
        namespace: 0,
        identifier: id.identifier.clone(),
    }
}

fn is_foreign(text: &str) -> bool {
    let mut none = Namespaces::NONE;
    let parsed = split_uri(text).and_then(|_| none.parse_node_id(text));
    parsed.is_some_and(|id| matches!(&id.identifier, Identifier::String(Some(it)) if it == text))
}

fn split_uri(text: &str) -> Option<(String, &str)> {
    let (uri, rest) = text.strip_prefix("nsu=")?.split_once(';')?;
    Some((percent_decode_str(uri).decode_utf8().ok()?.into(), rest))
}

fn split_index(text: &str) -> Option<(u16, &str)> {
    let (digits, name) = text.split_once(':')?;
    let index = digits.parse().ok().filter(|_| !digits.starts_with('+'))?;
    Some((index, name))
}
