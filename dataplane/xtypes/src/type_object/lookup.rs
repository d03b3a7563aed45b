//! The requests and replies of the TypeLookup service (7.6.2.3).

use super::{ENCODING, TypeIdentifier, TypeObject};
use crate::input::Input;
use crate::output::Output;
use crate::{Encapsulation, ErrorKind, Extensibility, Representation, hashed_id};

const GET_TYPES: u32 = 0x0182_52d3;
const GET_DEPENDENCIES: u32 = 0x05aa_fb31;
const OK: u32 = 0;
const SERVICE: &str = "dds.builtin.TOS.";

/// The extensibility of the service's types, on which implementations differ.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Dialect {
    /// A final message with appendable unions, as Cyclone DDS has it.
    Standard,
    /// Its unions are final too, as where an IDL compiler takes that for the default.
    Final,
    /// The message is appendable too.
    Appendable,
}

/// The writer of a request, and its sequence number.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct RequestId {
    /// A GUID.
    pub writer: [u8; 16],
    /// Its own for each request.
    pub sequence: u64,
}

/// What a request asks for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Operation {
    /// The TypeObjects.
    Types,
    /// The identifiers of all that the types use.
    Dependencies,
}

/// A TypeLookup_Request.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Request {
    /// What its reply repeats.
    pub id: RequestId,
    /// How it is laid out, and so its reply.
    pub dialect: Dialect,
    /// What it asks for.
    pub operation: Operation,
    /// Of which types.
    pub types: Vec<TypeIdentifier>,
}

/// A TypeLookup_Reply.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Reply {
    /// That of its request.
    pub id: RequestId,
    /// None, if it is a refusal or the answer to [`Operation::Dependencies`].
    pub objects: Vec<TypeObject>,
}

impl Request {
    /// The payload, addressed to the participant with the GUID `server`.
    pub fn serialize(&self, server: [u8; 16]) -> Vec<u8> {
        self.message(|out| {
            out.string(&format!("{SERVICE}{:032x}", u128::from_be_bytes(server)));
            self.dialect.union(out, self.operation.code(), |out| {
                out.delimited(|out| member(out, "type_ids", &self.types, |out, id| id.write(out)));
            });
        })
    }

    /// Reads a payload in any dialect.
    pub fn parse(payload: &[u8]) -> Result<Self, ErrorKind> {
        let (id, mut input, is_delimited) = open(payload)?;
        input.string()?;
        let (code, mut call, is_appendable) = union(&mut input)?;
        let operation = match code {
            GET_TYPES => Operation::Types,
            GET_DEPENDENCIES => Operation::Dependencies,
            _ => return Err(ErrorKind::UnknownValue),
        };
        let dialect = match (is_delimited, is_appendable) {
            (true, _) => Dialect::Appendable,
            (false, true) => Dialect::Standard,
            (false, false) => Dialect::Final,
        };
        let types = find(&mut call, "type_ids", TypeIdentifier::read)?;
        Ok(Self {
            id,
            dialect,
            operation,
            types,
        })
    }

    /// The payload that answers it with `objects`, or with their identifiers and sizes.
    pub fn reply(&self, objects: &[&TypeObject]) -> Vec<u8> {
        let result = |out: &mut Output| match self.operation {
            Operation::Types => {
                member(out, "types", objects, |out, object| {
                    object.id.write(out);
                    object.write(out);
                });
                member::<()>(out, "complete_to_minimal", &[], |_, ()| {});
            }
            Operation::Dependencies => {
                member(out, "dependent_typeids", objects, |out, object| {
                    TypeIdentifier::write_sized(out, &(object.id, object.bytes.len()));
                });
                out.parameter((hashed_id("continuation_point"), false), None, |out| {
                    out.u32(0)
                });
            }
        };
        self.message(|out| {
            out.u32(OK);
            self.dialect.union(out, self.operation.code(), |out| {
                self.dialect.union(out, OK, |out| out.delimited(result));
            });
        })
    }

    fn message(&self, content: impl FnOnce(&mut Output)) -> Vec<u8> {
        let mut out = Output::new(ENCODING);
        let extensibility = match self.dialect {
            Dialect::Appendable => Extensibility::Appendable,
            _ => Extensibility::Final,
        };
        out.delimited_if(extensibility != Extensibility::Final, |out| {
            out.bytes(&self.id.writer);
            out.number(self.id.sequence.rotate_left(32).to_le_bytes());
            content(out);
        });
        out.into_payload(extensibility)
    }
}

impl Reply {
    /// Reads a payload in any dialect.
    pub fn parse(payload: &[u8]) -> Result<Self, ErrorKind> {
        let (id, mut input, _) = open(payload)?;
        let mut reply = Self {
            id,
            objects: Vec::new(),
        };
        if input.u32()? != OK {
            return Ok(reply);
        }
        let (code, mut input, is_appendable) = union(&mut input)?;
        if is_appendable {
            input = input.delimited()?;
        }
        if code == GET_TYPES && input.u32()? == OK {
            reply.objects = find(&mut input, "types", |input| {
                let id = TypeIdentifier::read(input)?;
                input.align(4)?;
                let len = input.clone().length()?.saturating_add(4);
                let byte_order = input.encapsulation.byte_order;
                Ok(TypeObject {
                    id,
                    bytes: input.take(len)?.to_vec(),
                    byte_order,
                })
            })?;
        }
        Ok(reply)
    }
}

impl Operation {
    fn code(self) -> u32 {
        match self {
            Self::Types => GET_TYPES,
            Self::Dependencies => GET_DEPENDENCIES,
        }
    }
}

impl Dialect {
    fn union(self, out: &mut Output, label: u32, content: impl FnOnce(&mut Output)) {
        out.delimited_if(self != Self::Final, |out| {
            out.u32(label);
            content(out);
        });
    }
}

/// The id that a message starts with, the rest, and whether the message is appendable.
fn open(payload: &[u8]) -> Result<(RequestId, Input<'_>, bool), ErrorKind> {
    let plain = Encapsulation::parse(payload);
    let parsed = plain.or_else(|_| Encapsulation::parse_as(payload, Extensibility::Appendable));
    let (encapsulation, body) = parsed.map_err(|error| error.kind)?;
    if encapsulation.representation != Representation::Xcdr2 {
        return Err(ErrorKind::Encapsulation);
    }
    let mut input = Input::new(body, encapsulation);
    if plain.is_err() {
        input = input.delimited()?;
    }
    let (writer, high, low) = (input.array()?, input.u32()?, input.u32()?);
    let sequence = u64::from(high) << 32 | u64::from(low);
    Ok((RequestId { writer, sequence }, input, plain.is_err()))
}

/// The label of the union of operations, its member, and whether it is appendable. No message is
/// so long that a DHEADER could be taken for a label.
fn union<'a>(input: &mut Input<'a>) -> Result<(u32, Input<'a>, bool), ErrorKind> {
    let is_appendable = ![GET_TYPES, GET_DEPENDENCIES].contains(&input.clone().u32()?);
    let mut content = if is_appendable {
        input.delimited()?
    } else {
        input.clone()
    };
    Ok((content.u32()?, content, is_appendable))
}

fn member<T>(out: &mut Output, name: &str, items: &[T], write: impl FnMut(&mut Output, &T)) {
    out.parameter((hashed_id(name), false), None, |out| {
        out.sequence(items, write)
    });
}

/// The sequence that is the member `name` of a mutable structure.
fn find<'a, T>(
    input: &mut Input<'a>,
    name: &str,
    element: impl FnMut(&mut Input<'a>) -> Result<T, ErrorKind>,
) -> Result<Vec<T>, ErrorKind> {
    let (mut members, id) = (input.delimited()?, hashed_id(name));
    while let Some(mut member) = members.parameter()? {
        if member.id == id {
            return member.content.delimited()?.sequence(element);
        }
    }
    Ok(Vec::new())
}
