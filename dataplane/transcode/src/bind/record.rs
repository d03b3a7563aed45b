//! What the binder gives, and both passes run.

use std::ops::Range;

use super::Header;
use super::gather::Gather;
use super::number::Cast;
use crate::item::Primitive;
use crate::schema::Item;
use crate::wire::{Constant, Part};

/// The slot of a value that the input does not have.
pub(crate) const ABSENT: u32 = u32::MAX;
/// The most slots of a whole message or sample.
pub(crate) const MAX_SLOTS: usize = 16_384;
/// The most slots of one element of an array, or of one case of a union.
pub(crate) const MAX_INNER_SLOTS: usize = 1024;

/// Lends `count` slots, all [`ABSENT`], from the stack.
#[inline]
pub(crate) fn with_slots<T>(count: usize, work: impl FnOnce(&mut [u32]) -> T) -> T {
    /// A frame of its own, so that few slots take little stack.
    #[inline(never)]
    fn lend<const N: usize, T>(work: impl FnOnce(&mut [u32]) -> T) -> T {
        work(&mut [ABSENT; N])
    }
    match count {
        ..=16 => lend::<16, T>(work),
        17..=128 => lend::<128, T>(work),
        129..=MAX_INNER_SLOTS => lend::<MAX_INNER_SLOTS, T>(work),
        _ => lend::<MAX_SLOTS, T>(work),
    }
}

/// What the first pass looks for in a value.
#[derive(Debug, Clone, Default)]
pub(crate) struct Want {
    pub(crate) slot: Option<usize>,
    /// Whether the slot is to show the whole field, and not just the value in it.
    pub(crate) is_framed: bool,
    /// By the position of a field, member or element. Nothing is wanted of those past the end.
    pub(crate) parts: Vec<Want>,
}

impl Want {
    pub(crate) fn nothing() -> &'static Self {
        static NOTHING: Want = Want {
            slot: None,
            is_framed: false,
            parts: Vec::new(),
        };
        &NOTHING
    }

    #[inline(always)]
    pub(crate) fn part(&self, index: usize) -> &Self {
        self.parts.get(index).unwrap_or(Self::nothing())
    }

    #[inline(always)]
    pub(crate) fn is_nothing(&self) -> bool {
        self.slot.is_none() && self.parts.is_empty()
    }

    pub(crate) fn at(&mut self, steps: &[usize]) -> &mut Self {
        steps.iter().fold(self, |want, &index| {
            if want.parts.len() <= index {
                want.parts.resize(index + 1, Self::default());
            }
            &mut want.parts[index]
        })
    }

    /// Takes back all that was found.
    pub(crate) fn forget(&self, slots: &mut [u32]) {
        if let Some(slot) = self.slot {
            slots[slot] = ABSENT;
        }
        self.parts.iter().for_each(|part| part.forget(slots));
    }
}

/// How one structure is made of another.
#[derive(Debug)]
pub(crate) struct Record {
    pub(crate) want: Want,
    pub(crate) slots: usize,
    pub(crate) fill: Fill,
}

/// What the second pass writes for a field, member or element.
#[derive(Debug)]
pub(crate) enum Fill {
    /// Its default, or nothing if it is optional.
    Unbound,
    Constant(Constant),
    Leaf(Box<Leaf>),
    Parts(Parts),
}

impl Fill {
    /// Whether it always takes the same room, and holds only constants and plain copies.
    pub(crate) fn is_fixed(&self) -> bool {
        match self {
            Self::Unbound | Self::Constant(_) => true,
            Self::Leaf(leaf) => leaf.header.is_none() && leaf.link.copy().is_some(),
            Self::Parts(parts) => parts.guard.is_none() && parts.fills.iter().all(Self::is_fixed),
        }
    }

    /// Whether there is something to write, as far as optional parts of the input go.
    #[inline]
    pub(crate) fn is_present(&self, slots: &[u32]) -> bool {
        let guard = match self {
            Self::Unbound => return false,
            Self::Constant(_) => None,
            Self::Leaf(leaf) => leaf.guard,
            Self::Parts(parts) => parts.guard,
        };
        guard.is_none_or(|slot| slots[slot] != ABSENT)
    }

    pub(crate) fn leaves(&self) -> Vec<&Leaf> {
        match self {
            Self::Unbound | Self::Constant(_) => Vec::new(),
            Self::Leaf(leaf) => vec![leaf],
            Self::Parts(parts) => parts.fills.iter().flat_map(Self::leaves).collect(),
        }
    }
}

/// A structure or array whose parts are filled one by one.
#[derive(Debug, Default)]
pub(crate) struct Parts {
    /// The slot of the optional part of the input that it stands for.
    pub(crate) guard: Option<usize>,
    pub(crate) fills: Vec<Fill>,
    /// In ascending order.
    pub(crate) runs: Vec<Run>,
}

impl Parts {
    /// The stretches of fixed fills that are worth a [`Run`].
    pub(crate) fn stretches(&self) -> Vec<Range<usize>> {
        let mut start = 0;
        let chunks = self.fills.chunk_by(|a, b| a.is_fixed() == b.is_fixed());
        let stretches = chunks.filter_map(|chunk| {
            start += chunk.len();
            let is_several = chunk.len() > 1 || matches!(chunk, [Fill::Parts(_)]);
            (is_several && chunk[0].is_fixed()).then(|| start - chunk.len()..start)
        });
        stretches.collect()
    }
}

/// Neighbouring fills that are written as one unit.
#[derive(Debug)]
pub(crate) struct Run {
    pub(crate) fills: Range<usize>,
    /// One for each phase at which the output can start: a power of two.
    pub(crate) gathers: Box<[Gather]>,
}

/// A value that comes from the input.
#[derive(Debug)]
pub(crate) struct Leaf {
    pub(crate) slot: usize,
    /// The slot of the innermost optional part of the input that it lies in, or is.
    pub(crate) guard: Option<usize>,
    /// Takes the place of the slot.
    pub(crate) header: Option<Header>,
    /// Whether it is a field of the dataset itself.
    pub(crate) is_outermost: bool,
    /// Whether it is that, or an element of one, and so may be directly in a Variant.
    pub(crate) is_in_variant: bool,
    pub(crate) link: Link,
}

/// A type on each side, and the way between them.
#[derive(Debug)]
pub(crate) struct Link {
    pub(crate) item: Item,
    pub(crate) part: Part,
    pub(crate) conversion: Conversion,
    /// The member's default in little-endian XCDR2, for a sample that lacks it.
    pub(crate) default: Box<[u8]>,
}

impl Link {
    /// What it moves, if that is a number whose bits stay as they are.
    #[inline]
    pub(crate) fn copy(&self) -> Option<Primitive> {
        match &self.conversion {
            Conversion::Cast(cast) => cast.copy,
            _ => None,
        }
    }
}

#[derive(Debug)]
pub(crate) enum Conversion {
    Cast(Cast),
    Text,
    /// A ByteString, and a sequence or array of octets.
    Bytes,
    /// A Guid, and sixteen octets in the order in which it is spelt.
    Uuid,
    /// The member has the type that the field would be given.
    Derived,
    /// A DateTime, as a structure of two Int64: seconds since 1970, and nanoseconds.
    Time(Box<Record>),
    Record(Box<Record>),
    /// For each case on the side that is read, the position of that on the other.
    Union(Box<[(usize, Link)]>),
    List(Box<Link>),
}
