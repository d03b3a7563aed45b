//! Finds the DataSetReaders of a message, in a time that does not grow with their number.

use std::hash::BuildHasher;
use std::ops::Range;

use rustc_hash::{FxBuildHasher, FxHashMap};
use taktgate_uadp::{NetworkHeader, PublisherIdRef};

/// The ids by which a message is looked up. For a reader, `None` is a filter that is not set; for a
/// message, a field that it does not carry.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(super) struct Ids {
    /// From [`publisher_key`]. Two publishers can share one, so the reader compares the id itself.
    pub(super) publisher: Option<u64>,
    pub(super) writer_group: Option<u16>,
    pub(super) network_message: Option<u16>,
    pub(super) writer: Option<u16>,
}

/// The number itself, whatever its width, or a hash of the string.
#[inline]
pub(super) fn publisher_key(id: PublisherIdRef<'_>) -> u64 {
    match id {
        PublisherIdRef::Byte(number) => number.into(),
        PublisherIdRef::UInt16(number) => number.into(),
        PublisherIdRef::UInt32(number) => number.into(),
        PublisherIdRef::UInt64(number) => number,
        PublisherIdRef::String(text) => FxBuildHasher.hash_one(text),
    }
}

/// Which of the four ids are there: a bit for each, from `publisher` upwards.
type Shape = u8;
const PUBLISHER: Shape = 1;

impl Ids {
    /// All but the DataSetWriterId, of which a header can have several.
    #[inline]
    pub(super) fn of(header: &NetworkHeader<'_>) -> Self {
        Self {
            publisher: header.publisher_id.map(publisher_key),
            writer_group: header.group.and_then(|group| group.writer_group_id),
            network_message: header.group.and_then(|group| group.network_message_number),
            writer: None,
        }
    }

    #[inline]
    fn shape(&self) -> Shape {
        u8::from(self.publisher.is_some())
            | u8::from(self.writer_group.is_some()) << 1
            | u8::from(self.network_message.is_some()) << 2
            | u8::from(self.writer.is_some()) << 3
    }

    /// The ids that are in `shape`, and the shape, packed for hashing.
    #[inline]
    fn key(&self, shape: Shape) -> (u64, u64) {
        let part = |bit: u8, id: Option<u64>| id.filter(|_| shape >> bit & 1 != 0).unwrap_or(0);
        let small = part(1, self.writer_group.map(u64::from)) << 40
            | part(2, self.network_message.map(u64::from)) << 24
            | part(3, self.writer.map(u64::from)) << 8;
        (part(0, self.publisher), small | u64::from(shape))
    }
}

/// A table for each choice of the three optional ids that a message can carry.
#[derive(Debug)]
pub(super) struct Index([Table; 8]);

/// Readers by the ids that both they and the message have.
#[derive(Debug, Default)]
struct Table {
    /// The shapes of the keys in use. Most configurations have one, so most look-ups are one probe.
    shapes: Vec<Shape>,
    spans: FxHashMap<(u64, u64), Range<u32>>,
    readers: Vec<usize>,
}

impl Index {
    /// Takes each reader's index and filters. Each list that a look-up gives keeps this order.
    pub(super) fn new(readers: &[(usize, Ids)]) -> Self {
        let mut carried = (0..).map(|optional: Shape| optional << 1 | PUBLISHER);
        Self(std::array::from_fn(|_| {
            Table::new(readers, carried.next().unwrap_or(PUBLISHER))
        }))
    }

    /// Lists of the readers whose filters a message with these ids passes. None is in two lists.
    #[inline]
    pub(super) fn find(&self, ids: Ids) -> impl Iterator<Item = &[usize]> {
        let carried = ids.shape();
        let table = &self.0[usize::from(carried >> 1 & 7)];
        let usable = table
            .shapes
            .iter()
            .filter(move |&shape| shape & !carried == 0);
        usable.filter_map(move |&shape| {
            let span = table.spans.get(&ids.key(shape))?;
            table.readers.get(span.start as usize..span.end as usize)
        })
    }
}

impl Table {
    fn new(readers: &[(usize, Ids)], carried: Shape) -> Self {
        let mut table = Self::default();
        let mut keyed = Vec::with_capacity(readers.len());
        for (reader, ids) in readers {
            let shape = ids.shape() & carried;
            if !table.shapes.contains(&shape) {
                table.shapes.push(shape);
            }
            keyed.push((ids.key(shape), *reader));
        }
        keyed.sort_by_key(|&(key, _)| key);
        for (place, (key, reader)) in (0..).zip(keyed) {
            table.spans.entry(key).or_insert(place..place).end += 1;
            table.readers.push(reader);
        }
        table
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each mix of absent, 0 and 1 for the four ids.
    fn all_ids() -> Vec<Ids> {
        let digit = |n: u16, place: u32| (n / 3_u16.pow(place) % 3).checked_sub(1);
        let ids = |n| Ids {
            publisher: digit(n, 0).map(u64::from),
            writer_group: digit(n, 1),
            network_message: digit(n, 2),
            writer: digit(n, 3),
        };
        (0..81).map(ids).collect()
    }

    #[test]
    fn a_look_up_gives_just_the_readers_whose_filters_pass() {
        let readers: Vec<_> = all_ids().into_iter().enumerate().collect();
        let index = Index::new(&readers);
        let passes =
            |filter: Option<u16>, id: Option<u16>| filter.zip(id).is_none_or(|(a, b)| a == b);
        for message in all_ids() {
            let wanted = readers.iter().filter(|(_, reader)| {
                (reader.publisher.is_none() || reader.publisher == message.publisher)
                    && passes(reader.writer_group, message.writer_group)
                    && passes(reader.network_message, message.network_message)
                    && passes(reader.writer, message.writer)
            });
            let mut found: Vec<usize> = index.find(message).flatten().copied().collect();
            found.sort_unstable();
            assert_eq!(
                found,
                wanted.map(|reader| reader.0).collect::<Vec<_>>(),
                "{message:?}"
            );
        }
    }
}
