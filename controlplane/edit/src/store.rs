//! The format of stored changes.
//!
//! The first line is `taktgate changes 1`, with the version of the format. Numbers after it have
//! four bytes, the lowest first: the ConfigurationVersion, the number of changes, and for each
//! change the element as the files had it and as it is now. Each of the two is a length and a
//! PubSubConfiguration2DataType in OPC UA Binary, which holds the element inside ancestors that
//! have only their names. A length of 0 stands for no element. The MD5 digest of all that comes last.

use md5::{Digest, Md5};
use opcua_types as ua;

use crate::changes::Change;
use crate::item::Item;
use crate::tree::Tree;
use crate::{Document, Element};

const HEADING: &str = "taktgate changes ";
const FORMAT: u32 = 1;
const DIGEST: usize = 16;

/// What outlasts the gateway.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Stored {
    /// The ConfigurationVersion at the last change.
    pub version: u32,
    /// In order of precedence.
    pub changes: Vec<Change>,
}

/// Why bytes are no stored changes, or the reverse. It displays as a verb phrase.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum FormatError {
    /// A later release has written them.
    #[error("has format {0}, and this release reads only format {FORMAT}")]
    Newer(u32),
    /// They are cut off or altered.
    #[error("is damaged: {0}")]
    Damaged(String),
}

fn damaged(fault: impl ToString) -> FormatError {
    FormatError::Damaged(fault.to_string())
}

impl Stored {
    /// Leaves out the changes that are not persisted.
    pub fn encode(&self) -> Result<Vec<u8>, FormatError> {
        let number = |count: usize| u32::try_from(count).map(u32::to_le_bytes).map_err(damaged);
        let persisted = || self.changes.iter().filter(|it| it.persisted);
        let mut bytes = format!("{HEADING}{FORMAT}\n").into_bytes();
        bytes.extend(self.version.to_le_bytes());
        bytes.extend(number(persisted().count())?);
        for change in persisted() {
            for item in [&change.before, &change.after] {
                let document = item.as_ref().map(|item| wrap(&change.element, item));
                let encoded = document.as_ref().map(taktgate_part14::encode_document);
                let encoded = encoded.transpose().map_err(damaged)?.unwrap_or_default();
                bytes.extend(number(encoded.len())?);
                bytes.extend(encoded);
            }
        }
        let digest = Md5::digest(&bytes);
        bytes.extend(digest);
        Ok(bytes)
    }

    /// The reverse of [`Self::encode`].
    pub fn decode(bytes: &[u8]) -> Result<Self, FormatError> {
        let line = bytes
            .split_inclusive(|&it| it == b'\n')
            .next()
            .unwrap_or_default();
        let format = str::from_utf8(line).ok().and_then(|line| {
            line.strip_prefix(HEADING)?
                .strip_suffix('\n')?
                .parse::<u32>()
                .ok()
        });
        match format {
            Some(FORMAT) => {}
            Some(newer) if newer > FORMAT => return Err(FormatError::Newer(newer)),
            _ => return Err(damaged("its first line is not that of stored changes")),
        }
        let whole = bytes.split_last_chunk::<DIGEST>();
        let whole = whole.filter(|(covered, digest)| Md5::digest(covered)[..] == digest[..]);
        let body = whole.and_then(|(covered, _)| covered.get(line.len()..));
        let rest = &mut body.ok_or_else(|| damaged("its checksum is wrong"))?;
        let (version, count) = (number(rest)?, number(rest)?);
        let change = |_| {
            let (before, after) = (element(rest)?, element(rest)?);
            let known = after.as_ref().or(before.as_ref());
            Ok(Change {
                element: known.ok_or_else(|| damaged("a change is empty"))?.0.clone(),
                before: before.map(|(_, item)| item),
                after: after.map(|(_, item)| item),
                persisted: true,
            })
        };
        let changes = (0..count).map(change).collect::<Result<_, _>>()?;
        Ok(Self { version, changes })
    }
}

fn take<'a>(rest: &mut &'a [u8], len: usize) -> Result<&'a [u8], FormatError> {
    rest.split_off(..len)
        .ok_or_else(|| damaged("it is cut off"))
}

fn number(rest: &mut &[u8]) -> Result<u32, FormatError> {
    take(rest, 4)?
        .try_into()
        .map(u32::from_le_bytes)
        .map_err(damaged)
}

fn element(rest: &mut &[u8]) -> Result<Option<(Element, Item)>, FormatError> {
    let len = number(rest)?;
    if len == 0 {
        return Ok(None);
    }
    let document = taktgate_part14::decode_document(take(rest, len as usize)?).map_err(damaged)?;
    // An element is ordered after its ancestors.
    Ok(Tree::of(document).map_err(damaged)?.0.pop_last())
}

fn wrap(element: &Element, item: &Item) -> Document {
    macro_rules! named {
        ($ty:ident, $name:ident) => {
            ua::$ty {
                name: $name.into(),
                ..Default::default()
            }
            .into()
        };
    }
    let ancestors = element.lineage().skip(1).map(|ancestor| {
        let item: Item = match &ancestor {
            Element::Connection(name) => named!(PubSubConnectionDataType, name),
            Element::WriterGroup(_, name) => named!(WriterGroupDataType, name),
            Element::ReaderGroup(_, name) => named!(ReaderGroupDataType, name),
            _ => Document::default().into(),
        };
        (ancestor, item)
    });
    Tree(ancestors.chain([(element.clone(), item.clone())]).collect()).document()
}
