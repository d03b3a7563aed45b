//! A NodeId that borrows its identifier (Part 6, 5.2.2.9).

use taktgate_uadp::{Identifier, NodeId};

use crate::Fault;
use crate::cursor::{Input, Output};

// The encoding byte.
const TWO_BYTE: u8 = 0;
const FOUR_BYTE: u8 = 1;
const NUMERIC: u8 = 2;
const STRING: u8 = 3;
const GUID: u8 = 4;
const OPAQUE: u8 = 5;
pub(crate) const SERVER_INDEX: u8 = 0x40;
pub(crate) const NAMESPACE_URI: u8 = 0x80;

/// A null String or ByteString is an empty one.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum IdentifierRef<'a> {
    Numeric(u32),
    String(&'a [u8]),
    /// Little-endian.
    Guid([u8; 16]),
    Opaque(&'a [u8]),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct NodeIdRef<'a> {
    pub(crate) namespace: u16,
    pub(crate) identifier: IdentifierRef<'a>,
}

impl<'a> NodeIdRef<'a> {
    pub(crate) fn read(input: &mut Input<'a>) -> Result<Self, Fault> {
        match Self::read_expanded(input)? {
            (id, 0) => Ok(id),
            _ => Err(Fault::Malformed),
        }
    }

    /// Also returns the flags that say what follows in an ExpandedNodeId.
    pub(crate) fn read_expanded(input: &mut Input<'a>) -> Result<(Self, u8), Fault> {
        let byte = input.u8()?;
        let flags = byte & (NAMESPACE_URI | SERVER_INDEX);
        let form = byte ^ flags;
        let namespace = match form {
            TWO_BYTE => 0,
            FOUR_BYTE => input.u8()?.into(),
            NUMERIC..=OPAQUE => u16::from_le_bytes(input.array()?),
            _ => return Err(Fault::Malformed),
        };
        let string = |input: &mut Input<'a>| input.ua_length().and_then(|len| input.take(len));
        let identifier = match form {
            TWO_BYTE => IdentifierRef::Numeric(input.u8()?.into()),
            FOUR_BYTE => IdentifierRef::Numeric(u16::from_le_bytes(input.array()?).into()),
            NUMERIC => IdentifierRef::Numeric(u32::from_le_bytes(input.array()?)),
            STRING => IdentifierRef::String(string(input)?),
            GUID => IdentifierRef::Guid(input.array()?),
            _ => IdentifierRef::Opaque(string(input)?),
        };
        let id = Self {
            namespace,
            identifier,
        };
        Ok((id, flags))
    }

    /// Writes the shortest form that holds it.
    pub(crate) fn write(self, output: &mut Output<'_>) -> Result<(), Fault> {
        let [low, high] = self.namespace.to_le_bytes();
        let mut string = |form, bytes: &[u8]| {
            output.put(&[form, low, high])?;
            output.put_length(bytes.len())?;
            output.put(bytes)
        };
        match self.identifier {
            IdentifierRef::String(text) => string(STRING, text),
            IdentifierRef::Opaque(bytes) => string(OPAQUE, bytes),
            IdentifierRef::Guid(guid) => {
                output.put(&[GUID, low, high])?;
                output.put(&guid)
            }
            IdentifierRef::Numeric(number) => match (low, high, number.to_le_bytes()) {
                (0, 0, [a, 0, 0, 0]) => output.put(&[TWO_BYTE, a]),
                (_, 0, [a, b, 0, 0]) => output.put(&[FOUR_BYTE, low, a, b]),
                (_, _, [a, b, c, d]) => output.put(&[NUMERIC, low, high, a, b, c, d]),
            },
        }
    }

    pub(crate) fn to_vec(self) -> Vec<u8> {
        Output::collect(|output| self.write(output))
    }
}

impl<'a> From<&'a NodeId> for NodeIdRef<'a> {
    fn from(id: &'a NodeId) -> Self {
        Self {
            namespace: id.namespace,
            identifier: match &id.identifier {
                Identifier::Numeric(number) => IdentifierRef::Numeric(*number),
                Identifier::String(text) => {
                    IdentifierRef::String(text.as_deref().unwrap_or_default().as_bytes())
                }
                Identifier::Guid(guid) => IdentifierRef::Guid(guid.to_le_bytes()),
                Identifier::Opaque(bytes) => {
                    IdentifierRef::Opaque(bytes.as_deref().unwrap_or_default())
                }
            },
        }
    }
}
