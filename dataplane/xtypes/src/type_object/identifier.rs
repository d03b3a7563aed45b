//! TypeIdentifiers (7.3.4.2), and the TypeInformation that discovery carries (7.6.2.2).

use std::fmt;

use md5::{Digest, Md5};

use super::{ENCODING, codes};
use crate::input::Input;
use crate::output::Output;
use crate::{ByteOrder, Encapsulation, ErrorKind, Representation};

const MINIMAL_MEMBER: u32 = 0x1001;
const COMPLETE_MEMBER: u32 = 0x1002;

/// How much of a type a TypeObject keeps.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Equivalence {
    /// What assignability needs. Of names there are only hashes.
    Minimal,
    /// Names and annotations too.
    Complete,
}

impl Equivalence {
    pub(super) fn code(self) -> u8 {
        match self {
            Self::Minimal => codes::MINIMAL,
            Self::Complete => codes::COMPLETE,
        }
    }

    pub(super) fn from_code(code: u8) -> Result<Self, ErrorKind> {
        let mut all = [Self::Minimal, Self::Complete].into_iter();
        all.find(|it| it.code() == code)
            .ok_or(ErrorKind::UnknownValue)
    }
}

/// A TypeIdentifier that stands for a TypeObject. The others spell an anonymous type out.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct TypeIdentifier {
    /// Which of the type's TypeObjects it stands for.
    pub equivalence: Equivalence,
    /// That of the TypeObject, or of all those of its recursion.
    pub hash: [u8; 14],
    /// In a recursion: the number of its types, and which one this is, from 1. 0 is all of them.
    pub component: Option<(u32, u32)>,
}

impl TypeIdentifier {
    pub(super) fn of(equivalence: Equivalence, bytes: &[u8]) -> Self {
        let digest = Md5::digest(bytes);
        Self {
            equivalence,
            hash: std::array::from_fn(|at| digest[at]),
            component: None,
        }
    }

    /// The identifier by which its TypeObject is asked for (7.3.4.9.3).
    pub fn whole(self) -> Self {
        Self {
            component: self.component.map(|(len, _)| (len, 0)),
            ..self
        }
    }

    pub(super) fn write(&self, out: &mut Output) {
        let hash = |out: &mut Output| {
            out.u8(self.equivalence.code());
            out.bytes(&self.hash);
        };
        let Some((len, index)) = self.component else {
            return hash(out);
        };
        out.u8(codes::COMPONENT);
        out.delimited(|out| {
            hash(out);
            out.u32(len);
            out.u32(index);
        });
    }

    pub(super) fn read(input: &mut Input<'_>) -> Result<Self, ErrorKind> {
        let hash = |code, input: &mut Input<'_>| {
            let equivalence = Equivalence::from_code(code)?;
            Ok(Self {
                equivalence,
                hash: input.array()?,
                component: None,
            })
        };
        match input.u8()? {
            codes::COMPONENT => {
                let input = &mut input.delimited()?;
                let id = hash(input.u8()?, input)?;
                Ok(Self {
                    component: Some((input.u32()?, input.u32()?)),
                    ..id
                })
            }
            code => hash(code, input),
        }
    }

    /// A TypeIdentifierWithSize.
    pub(super) fn write_sized(out: &mut Output, (id, size): &(Self, usize)) {
        out.delimited(|out| {
            id.write(out);
            out.length(*size);
        });
    }
}

/// The hash in hexadecimal, and the index in a recursion.
impl fmt::Display for TypeIdentifier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.hash
            .iter()
            .try_for_each(|byte| write!(f, "{byte:02x}"))?;
        self.component
            .map_or(Ok(()), |(_, index)| write!(f, "_{index}"))
    }
}

/// The identifiers that an endpoint announces for its type.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct TypeInformation {
    /// That of the minimal TypeObject.
    pub minimal: Option<TypeIdentifier>,
    /// That of the complete one.
    pub complete: Option<TypeIdentifier>,
    /// How the minimal hashes of the types that it uses start, if all are listed and they are few.
    used: Option<Vec<[u8; 4]>>,
}

impl TypeInformation {
    /// Reads the value of `PID_TYPE_INFORMATION`.
    pub fn parse(value: &[u8], byte_order: ByteOrder) -> Result<Self, ErrorKind> {
        let encapsulation = Encapsulation::new(Representation::Xcdr2, byte_order);
        let mut members = Input::new(value, encapsulation).delimited()?;
        let mut information = Self::default();
        while let Some(mut member) = members.parameter()? {
            let slot = match member.id {
                MINIMAL_MEMBER => &mut information.minimal,
                COMPLETE_MEMBER => &mut information.complete,
                _ => continue,
            };
            let list = &mut member.content.delimited()?;
            *slot = TypeIdentifier::read(&mut list.delimited()?).ok();
            if member.id == MINIMAL_MEMBER {
                information.used = used(list);
            }
        }
        Ok(information)
    }

    /// Whether it says that the type uses none with the minimal identifier `id`.
    pub fn rules_out(&self, id: TypeIdentifier) -> bool {
        let is_listed = |used: &[[u8; 4]]| used.iter().any(|start| id.hash.starts_with(start));
        self.used.as_deref().is_some_and(|used| !is_listed(used))
    }

    /// The identifier that tells most.
    pub fn best(&self) -> Option<TypeIdentifier> {
        self.complete.or(self.minimal)
    }
}

fn used(list: &mut Input<'_>) -> Option<Vec<[u8; 4]>> {
    let count = list.length().ok().filter(|&count| count <= MAX_LISTED)?;
    let starts = list.delimited().ok()?.sequence(|input| {
        let hash = TypeIdentifier::read(&mut input.delimited()?)?.hash;
        Ok(std::array::from_fn(|at| hash[at]))
    });
    starts.ok().filter(|starts| starts.len() == count)
}

/// The most dependencies that are listed, which keeps an announcement small.
const MAX_LISTED: usize = 64;

/// Each list has a type first, and then all that it depends on.
pub(super) fn information([minimal, complete]: [Vec<(TypeIdentifier, usize)>; 2]) -> Vec<u8> {
    let mut out = Output::new(ENCODING);
    out.delimited(|out| {
        for (id, list) in [(MINIMAL_MEMBER, minimal), (COMPLETE_MEMBER, complete)] {
            let Some((root, used)) = list.split_first() else {
                continue;
            };
            out.parameter((id, false), None, |out| {
                out.delimited(|out| {
                    TypeIdentifier::write_sized(out, root);
                    out.length(used.len());
                    out.sequence(
                        &used[..used.len().min(MAX_LISTED)],
                        TypeIdentifier::write_sized,
                    );
                });
            });
        }
    });
    out.body
}
