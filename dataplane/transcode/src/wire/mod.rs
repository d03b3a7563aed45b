//! A DDS type reduced to what the programs need to know.

mod locate;
mod lower;
mod members;

use std::ops::Index;

use taktgate_xtypes::{Extensibility, Representation, TryConstruct};

pub(crate) use self::locate::{Found, Locator, Probe, UnionReader};
pub(crate) use self::members::{Headers, parameter};
use crate::Fault;
use crate::bind::number::{Domain, Kind, Scalar};
use crate::item::Bound;
use crate::xcdr::Sample;

/// A type and all that it uses. They refer to each other by position, which allows recursion.
#[derive(Debug)]
pub(crate) struct Wires {
    /// Each with its name, for messages.
    all: Vec<(Wire, String)>,
    root: Part,
}

impl Index<&Part> for Wires {
    type Output = Wire;

    #[inline(always)]
    fn index(&self, part: &Part) -> &Wire {
        &self.all[part.wire].0
    }
}

impl Wires {
    #[inline(always)]
    pub(crate) fn root(&self) -> &Part {
        &self.root
    }

    pub(crate) fn name(&self, part: &Part) -> &str {
        &self.all[part.wire].1
    }

    /// Whether `ours` is encoded as `theirs` is, which has no recursion in it. Names do not count.
    pub(crate) fn same(&self, ours: &Part, other: &Self, theirs: &Part) -> bool {
        let same = |a: &Part, b: &Part| self.same(a, other, b);
        match (&self[ours], &other[theirs]) {
            (Wire::Number(a), Wire::Number(b)) => a.number == b.number && a.range() == b.range(),
            (Wire::Text { bound: a, is_wide }, Wire::Text { bound: b, .. }) => a == b && !is_wide,
            (Wire::List(a), Wire::List(b)) => {
                (&a.length, a.is_delimited) == (&b.length, b.is_delimited)
                    && same(&a.element, &b.element)
            }
            (Wire::Struct(a), Wire::Struct(b)) => {
                let by_id = a.extensibility == Extensibility::Mutable;
                (a.extensibility, a.members.len()) == (b.extensibility, b.members.len())
                    && a.members.iter().zip(&b.members).all(|(a, b)| {
                        a.optional == b.optional && (a.id == b.id || !by_id) && same(a, b)
                    })
            }
            (Wire::Union(a), Wire::Union(b)) => {
                (a.extensibility, a.cases.len()) == (b.extensibility, b.cases.len())
                    && same(&a.discriminator, &b.discriminator)
                    && (a.cases.iter().zip(&b.cases))
                        .all(|(a, b)| a.labels == b.labels && same(&a.part, &b.part))
            }
            _ => false,
        }
    }
}

#[derive(Debug)]
pub(crate) enum Wire {
    Number(Scalar),
    Text {
        bound: Bound,
        is_wide: bool,
    },
    /// A sequence, an array, or a map as a sequence of pairs.
    List(List),
    Struct(Struct),
    Union(Union),
}

impl Wire {
    #[inline(always)]
    pub(crate) fn scalar(&self) -> Option<&Scalar> {
        match self {
            Self::Number(scalar) => Some(scalar),
            _ => None,
        }
    }

    pub(crate) fn is_octet(&self) -> bool {
        self.scalar().is_some_and(|it| {
            it.number.size == 1
                && it.number.kind != Kind::Boolean
                && matches!(it.domain, Domain::All)
        })
    }

    /// How many slots say where a value of it is. See [`Found`].
    pub(crate) fn slots(&self) -> usize {
        match self {
            Self::Number(_) => 1,
            _ => 3,
        }
    }
}

/// A member, a case, or the element of a collection.
#[derive(Debug, Clone)]
pub(crate) struct Part {
    pub(crate) name: Box<str>,
    wire: usize,
    pub(crate) id: u32,
    pub(crate) key: bool,
    pub(crate) optional: bool,
    pub(crate) must_understand: bool,
    pub(crate) try_construct: TryConstruct,
    /// In place of that of its type.
    pub(crate) default: Option<Constant>,
    /// Its size, if it is a number that may have any bits.
    pub(crate) plain: Option<u8>,
}

#[derive(Debug, Clone)]
pub(crate) enum Constant {
    Bits(u64),
    Text(Box<str>),
}

#[derive(Debug)]
pub(crate) struct List {
    pub(crate) element: Part,
    pub(crate) length: Length,
    /// Whether it has a DHEADER in XCDR2.
    pub(crate) is_delimited: bool,
}

impl List {
    #[inline]
    pub(crate) fn has_dheader(&self, representation: Representation) -> bool {
        self.is_delimited && representation == Representation::Xcdr2
    }
}

#[derive(Debug, PartialEq)]
pub(crate) enum Length {
    AtMost(Bound),
    Exact { count: usize, dimensions: Vec<u32> },
}

impl Length {
    /// The number of elements that follow, and how many of them are within the bound.
    #[inline]
    pub(crate) fn read(
        &self,
        sample: &mut Sample<'_>,
        headers: &mut impl Headers,
    ) -> Result<(usize, usize), Fault> {
        match *self {
            Self::Exact { count, .. } => Ok((count, count)),
            Self::AtMost(bound) => headers.length(sample).map(|it| (it, bound.trim(it))),
        }
    }

    #[inline]
    pub(crate) fn admit(&self, elements: usize) -> Result<(), Fault> {
        match *self {
            Self::Exact { count, .. } if count == elements => Ok(()),
            Self::Exact { .. } => Err(Fault::TypeMismatch),
            Self::AtMost(bound) => bound.slack(elements).map(drop),
        }
    }
}

#[derive(Debug)]
pub(crate) struct Struct {
    pub(crate) extensibility: Extensibility,
    /// Inherited ones first. There is at least one.
    pub(crate) members: Box<[Part]>,
    /// Each id with its member's position, in order.
    by_id: Box<[(u32, usize)]>,
}

impl Struct {
    /// The position of the member with this id. Writers mostly keep to the order, so try `guess`.
    #[inline(always)]
    fn position(&self, id: u32, guess: usize) -> Option<usize> {
        if self
            .members
            .get(guess)
            .is_some_and(|member| member.id == id)
        {
            return Some(guess);
        }
        let found = self.by_id.binary_search_by_key(&id, |pair| pair.0);
        found.ok().map(|at| self.by_id[at].1)
    }

    /// The positions of the members that are in the key, by id: all, if none is marked (7.6.7).
    pub(crate) fn keys(&self) -> impl Iterator<Item = usize> {
        let is_keyed = self.members.iter().any(|member| member.key);
        let positions = self.by_id.iter().map(|pair| pair.1);
        positions.filter(move |&at| self.members[at].key || !is_keyed)
    }
}

#[derive(Debug)]
pub(crate) struct Union {
    pub(crate) extensibility: Extensibility,
    pub(crate) discriminator: Part,
    pub(crate) cases: Box<[Case]>,
    /// The discriminator of the default value.
    pub(crate) initial: i64,
    /// A discriminator that is no case's label, if there can be one.
    unlabelled: Option<i64>,
}

impl Union {
    /// A discriminator that selects the case at this position, or none.
    pub(crate) fn discriminator_of(&self, case: Option<usize>) -> Option<i64> {
        let label = case.and_then(|at| self.cases[at].labels.first().copied());
        label
            .or(self.unlabelled)
            .filter(|&it| self.select(it) == case)
    }

    /// The position of the case that a discriminator selects.
    #[inline]
    pub(crate) fn select(&self, discriminator: i64) -> Option<usize> {
        let cases = || self.cases.iter();
        (cases().position(|case| case.labels.contains(&discriminator)))
            .or_else(|| cases().position(|case| case.is_default))
    }
}

#[derive(Debug)]
pub(crate) struct Case {
    pub(crate) labels: Vec<i64>,
    pub(crate) is_default: bool,
    pub(crate) part: Part,
}
