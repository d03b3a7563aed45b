//! Remembers what was decided about the headers of a cyclic stream.
//!
//! From one cycle to the next, a stream's headers differ only in their sequence numbers and
//! timestamps. Parsing, matching and the checks of versions and status depend on the other bytes
//! alone. So a message whose other bytes equal those of one that a reader has taken goes straight
//! to that reader. Whatever is unusual about it sends it the long way, which alone counts drops.

use rustc_hash::{FxBuildHasher, FxHashMap};
use taktgate_uadp::{DataSetHeader, DateTime, FieldEncoding, NetworkHeader};
use zerocopy::transmute;

use super::sources::Source;

/// Both headers of either layout of Annex A.2 fit this many bytes.
const WINDOW: usize = 32;
/// The most arrangements of header fields that one connection remembers.
const MAX_SHAPES: usize = 4;
/// After a message that cannot be remembered, so many pass before the next attempt.
const BACK_OFF: u8 = 63;

type Words = [u64; WINDOW / 8];

/// Where the things that vary are in a stream's headers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Shape {
    /// Set for each bit that does not vary.
    constant: Words,
    body_at: u8,
    number_at: Option<u8>,
    /// The DataSetMessage's timestamp, and then the NetworkMessage's.
    times_at: [Option<u8>; 2],
    pub(super) own_number: bool,
    pub(super) has_payload_header: bool,
    pub(super) encoding: FieldEncoding,
}

/// A message of a stream that is remembered.
pub(super) struct Familiar<'a> {
    pub(super) reader: usize,
    pub(super) source: Source,
    pub(super) shape: &'a Shape,
    pub(super) body: &'a [u8],
    headers: &'a [u8; WINDOW],
}

#[derive(Debug, Clone, Copy)]
struct Stream {
    /// The constant bits of its headers.
    key: Words,
    source: Source,
    reader: u32,
    /// The stream that followed it the last time. Cyclic traffic keeps its order.
    next: u32,
    shape: u8,
}

#[derive(Debug)]
pub(super) struct Streams {
    shapes: Vec<Shape>,
    /// It starts over when it is full.
    streams: Vec<Stream>,
    /// Places in `streams`, by key.
    table: FxHashMap<Words, u32>,
    /// The place of the stream that was found last.
    last: u32,
    pause: u8,
}

impl Streams {
    pub(super) fn new(capacity: usize) -> Self {
        Self {
            shapes: Vec::with_capacity(MAX_SHAPES),
            streams: Vec::with_capacity(capacity.max(1)),
            table: FxHashMap::with_capacity_and_hasher(capacity.max(1), FxBuildHasher),
            last: 0,
            pause: 0,
        }
    }

    #[inline(always)]
    pub(super) fn find<'a>(&'a mut self, datagram: &'a [u8]) -> Option<Familiar<'a>> {
        let headers = datagram.first_chunk()?;
        let mut place = self.streams.get(self.last as usize)?.next;
        let expected = &self.streams[place as usize];
        if !self.shapes[usize::from(expected.shape)].shows(headers, &expected.key) {
            place = self.search(headers)?;
            self.streams[self.last as usize].next = place;
        }
        self.last = place;
        let stream = &self.streams[place as usize];
        let shape = &self.shapes[usize::from(stream.shape)];
        Some(Familiar {
            reader: stream.reader as usize,
            source: stream.source,
            shape,
            body: datagram.get(shape.body_at.into()..)?,
            headers,
        })
    }

    #[inline(never)]
    fn search(&self, headers: &[u8; WINDOW]) -> Option<u32> {
        (0..).zip(&self.shapes).find_map(|(index, shape)| {
            let place = *self.table.get(&shape.key(headers))?;
            (self.streams[place as usize].shape == index).then_some(place)
        })
    }

    /// Remembers the message if it can. `taker` gives its one reader and its source, if nothing but
    /// the headers decides how that reader treats it.
    #[inline]
    pub(super) fn offer(
        &mut self,
        datagram: &[u8],
        (network, network_len): (&NetworkHeader<'_>, usize),
        taker: impl FnOnce(&DataSetHeader) -> Option<(usize, Source)>,
    ) {
        if self.pause > 0 {
            self.pause -= 1;
        } else if self
            .learn(datagram, (network, network_len), taker)
            .is_none()
        {
            self.pause = BACK_OFF;
        }
    }

    #[cold]
    fn learn(
        &mut self,
        datagram: &[u8],
        (network, network_len): (&NetworkHeader<'_>, usize),
        taker: impl FnOnce(&DataSetHeader) -> Option<(usize, Source)>,
    ) -> Option<()> {
        let headers = datagram.first_chunk()?;
        let (header, _) = DataSetHeader::parse(headers.get(network_len..)?).ok()?;
        let (reader, source) = taker(&header)?;
        let shape = Shape::of(*network, header, headers)?;
        if !self.shapes.contains(&shape) {
            (self.shapes.len() < MAX_SHAPES).then(|| self.shapes.push(shape))?;
        }
        let stream = Stream {
            key: shape.key(headers),
            next: 0,
            source,
            reader: u32::try_from(reader).ok()?,
            shape: (0..)
                .zip(&self.shapes)
                .find(|(_, known)| **known == shape)?
                .0,
        };
        if let Some(&place) = self.table.get(&stream.key) {
            self.streams[place as usize] = stream;
            return Some(());
        }
        if self.streams.len() == self.streams.capacity() {
            self.streams.clear();
            self.table.clear();
            self.last = 0;
        }
        let place = u32::try_from(self.streams.len()).ok()?;
        self.table.insert(stream.key, place);
        self.streams.push(stream);
        Some(())
    }
}

impl Shape {
    /// Finds the fields by writing the headers with each one changed, so it knows no layout itself.
    fn of(network: NetworkHeader<'_>, header: DataSetHeader, seen: &[u8; WINDOW]) -> Option<Self> {
        let unusual = network.picoseconds.or(header.picoseconds).is_some()
            || network.promoted_fields.is_some();
        let write = |(network, header): (NetworkHeader<'_>, DataSetHeader)| {
            let mut bytes = *seen;
            let len = network.emit(&mut bytes).ok()?;
            let len = len + header.emit(&mut bytes[len..]).ok()?;
            Some((bytes, len))
        };
        let (_, len) = write((network, header)).filter(|(bytes, _)| bytes == seen && !unusual)?;
        let mut constant = [0_u8; WINDOW];
        constant[..len].fill(0xff);
        let mut locate = |invert: fn(&mut NetworkHeader<'_>, &mut DataSetHeader)| {
            let mut changed = (network, header);
            invert(&mut changed.0, &mut changed.1);
            let (bytes, _) = write(changed)?;
            let varying = (0..)
                .zip(&mut constant)
                .filter(|(at, _)| bytes[usize::from(*at)] != seen[usize::from(*at)]);
            varying.fold(None, |first: Option<u8>, (at, mask)| {
                *mask = 0;
                first.or(Some(at))
            })
        };
        let own_number =
            locate(|_, header| header.sequence_number = header.sequence_number.map(|n| !n));
        let group_number = locate(|network, _| {
            let numbers = network
                .group
                .iter_mut()
                .flat_map(|group| &mut group.sequence_number);
            numbers.for_each(|number| *number = !*number);
        });
        let times_at = [
            locate(|_, header| header.timestamp = header.timestamp.map(|time| DateTime(!time.0))),
            locate(|network, _| {
                network.timestamp = network.timestamp.map(|time| DateTime(!time.0))
            }),
        ];
        Some(Self {
            constant: transmute!(constant),
            body_at: u8::try_from(len).ok()?,
            number_at: own_number.or(group_number),
            times_at,
            own_number: own_number.is_some(),
            has_payload_header: network.writer_ids.is_some(),
            encoding: header.encoding,
        })
    }

    #[inline(always)]
    fn key(&self, headers: &[u8; WINDOW]) -> Words {
        let words: Words = transmute!(*headers);
        std::array::from_fn(|at| words[at] & self.constant[at])
    }

    #[inline(always)]
    fn shows(&self, headers: &[u8; WINDOW], key: &Words) -> bool {
        let pairs = self.key(headers).into_iter().zip(key);
        pairs.fold(0, |differences, (seen, known)| differences | seen ^ known) == 0
    }
}

impl Familiar<'_> {
    #[inline(always)]
    pub(super) fn number(&self) -> Option<u16> {
        self.field(self.shape.number_at).map(u16::from_le_bytes)
    }

    /// The DataSetMessage's timestamp, and then the NetworkMessage's.
    #[inline(always)]
    pub(super) fn timestamps(&self) -> [Option<DateTime>; 2] {
        let time = |at| {
            self.field(at)
                .map(|bytes| DateTime(i64::from_le_bytes(bytes)))
        };
        [time(self.shape.times_at[0]), time(self.shape.times_at[1])]
    }

    #[inline(always)]
    fn field<const N: usize>(&self, at: Option<u8>) -> Option<[u8; N]> {
        self.headers.get(at?.into()..)?.first_chunk().copied()
    }
}
