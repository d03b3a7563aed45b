//! Nodes as users name them, in ways that outlast a server's namespace indices.

use std::fmt::{self, Display, Formatter, Write};
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use taktgate_uadp::{Identifier, NodeId};

/// The most names in a browse path.
const MAX_STEPS: usize = 64;

/// A namespace of a server.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Namespace {
    /// Its place in the NamespaceArray, which may change when the server restarts.
    Index(u16),
    /// Its URI.
    Uri(String),
}

/// A step of a browse path: `Name`, `2:Name` or `{URI}Name`. `&` escapes the next character.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct BrowseName {
    /// `None` if it was left out.
    pub namespace: Option<Namespace>,
    /// The name.
    pub name: String,
}

/// A node of a server.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Node {
    /// `ns=2;i=5` or `nsu=URI;s=Speed` (Part 6, 5.1.12).
    Id(Namespace, Identifier),
    /// `/Objects/2:Motor/Speed`: hierarchical references from the Root folder.
    Path(Vec<BrowseName>),
}

/// What is wrong with the text of a node or a path.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ParseNodeError(&'static str);

impl Display for ParseNodeError {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(self.0)
    }
}

impl std::error::Error for ParseNodeError {}

impl Node {
    /// A node that the standard defines.
    pub const fn standard(number: u32) -> Self {
        Self::Id(Namespace::Index(0), Identifier::Numeric(number))
    }
}

impl BrowseName {
    /// Reads names that `/` separates.
    pub fn parse_path(mut text: &str) -> Result<Vec<Self>, ParseNodeError> {
        let mut path = Vec::new();
        while path.len() < MAX_STEPS {
            let (namespace, rest) = namespace_prefix(text)?;
            let (mut name, mut chars, mut more) = (String::new(), rest.chars(), false);
            while !more && let Some(c) = chars.next() {
                match c {
                    '/' => more = true,
                    '&' => name.extend(chars.next()),
                    c => name.push(c),
                }
            }
            if name.is_empty() {
                return Err(ParseNodeError("a name in the path is empty"));
            }
            path.push(Self { namespace, name });
            if !more {
                return Ok(path);
            }
            text = chars.as_str();
        }
        Err(ParseNodeError("a path has at most 64 names"))
    }
}

fn namespace_prefix(text: &str) -> Result<(Option<Namespace>, &str), ParseNodeError> {
    if let Some(rest) = text.strip_prefix('{') {
        let unclosed = ParseNodeError("a namespace URI in a path goes between { and }");
        let (uri, rest) = rest.split_once('}').ok_or(unclosed)?;
        return Ok((Some(Namespace::Uri(uri.into())), rest));
    }
    match text.split_once(':') {
        Some((index, rest)) if !index.is_empty() && index.bytes().all(|b| b.is_ascii_digit()) => {
            let large = ParseNodeError("a namespace index is at most 65535");
            Ok((Some(Namespace::Index(index.parse().or(Err(large))?)), rest))
        }
        _ => Ok((None, text)),
    }
}

impl FromStr for Node {
    type Err = ParseNodeError;

    fn from_str(text: &str) -> Result<Self, ParseNodeError> {
        const FORMS: ParseNodeError = ParseNodeError(
            "write ns=2;i=5, ns=2;s=Speed, nsu=URI;s=Speed, or a path such as /Objects/Motor/Speed",
        );
        if let Some(path) = text.strip_prefix('/') {
            return BrowseName::parse_path(path).map(Self::Path);
        }
        let Some(rest) = text.strip_prefix("nsu=") else {
            let id: NodeId = text.parse().or(Err(FORMS))?;
            return Ok(Self::Id(Namespace::Index(id.namespace), id.identifier));
        };
        let (uri, id) = rest.split_once(';').ok_or(FORMS)?;
        if uri.is_empty() || id.starts_with("ns=") {
            return Err(FORMS);
        }
        let id: NodeId = id.parse().or(Err(FORMS))?;
        let uri = uri.replace("%3B", ";").replace("%3b", ";");
        Ok(Self::Id(
            Namespace::Uri(uri.replace("%25", "%")),
            id.identifier,
        ))
    }
}

impl Display for BrowseName {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match &self.namespace {
            Some(Namespace::Index(index)) => write!(f, "{index}:")?,
            Some(Namespace::Uri(uri)) => write!(f, "{{{uri}}}")?,
            None => {}
        }
        self.name.chars().try_for_each(|c| match c {
            '/' | '&' | ':' | '{' => write!(f, "&{c}"),
            c => f.write_char(c),
        })
    }
}

impl Display for Node {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let (namespace, identifier) = match self {
            Self::Path(path) => return path.iter().try_for_each(|name| write!(f, "/{name}")),
            Self::Id(Namespace::Index(index), identifier) => (*index, identifier.clone()),
            Self::Id(Namespace::Uri(uri), identifier) => {
                write!(f, "nsu={};", uri.replace('%', "%25").replace(';', "%3B"))?;
                (0, identifier.clone())
            }
        };
        NodeId {
            namespace,
            identifier,
        }
        .fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_form_reads_back_as_it_was_written() {
        for text in [
            "i=2253",
            "ns=2;s=a/b;c",
            "nsu=http://x.example/a%3Bb%25;s=Speed",
            "/Objects/2:Motor/{http://x.example/ua/}In&/Out&:1",
        ] {
            assert_eq!(text.parse::<Node>().unwrap().to_string(), text);
        }
    }

    #[test]
    fn a_path_is_cut_only_at_bare_slashes() {
        let path = BrowseName::parse_path("{a/b}c&/d/7:e:f/g:h").unwrap();
        let parts: Vec<_> = path.into_iter().map(|it| (it.namespace, it.name)).collect();
        let expected = [
            (Some(Namespace::Uri("a/b".into())), "c/d".to_owned()),
            (Some(Namespace::Index(7)), "e:f".to_owned()),
            (None, "g:h".to_owned()),
        ];
        assert_eq!(parts, expected);
    }

    #[test]
    fn other_text_is_refused() {
        let long = "/a".repeat(65);
        for text in [
            "",
            "Speed",
            "/",
            "/a//b",
            "/{a",
            "/65536:a",
            "nsu=;i=1",
            "nsu=a;ns=1;i=1",
            &long,
        ] {
            assert!(text.parse::<Node>().is_err(), "{text}");
        }
    }
}
