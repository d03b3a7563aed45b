//! A run of fixed-size fields, transcoded as one unit.

mod moves;
mod pattern;

use taktgate_xtypes::{ByteOrder, Encapsulation, Representation};

use crate::Moved;
use crate::cursor::padding;
use crate::item::Primitive;
use crate::schema::{Element, Item};
use crate::variant::{Framing, Members, SEVERITY};
use moves::Moves;
pub(crate) use moves::Piece;
use pattern::Pattern;

/// Where each primitive of a run lies in one encoding.
#[derive(Default)]
struct Places {
    offsets: Vec<usize>,
    len: usize,
}

impl Places {
    /// In XCDR, for a run that starts `phase` bytes past a boundary.
    fn xcdr(primitives: &[Primitive], representation: Representation, phase: usize) -> Self {
        let mut places = Self::default();
        for primitive in primitives {
            places.len += padding(
                phase + places.len,
                representation.alignment(primitive.size()),
            );
            places.offsets.push(places.len);
            places.len += primitive.size();
        }
        places
    }
}

/// A run as it stands in a DataSetMessage, with zeros for its values and time stamps.
#[derive(Default)]
pub(crate) struct Image {
    places: Places,
    pub(crate) bytes: Vec<u8>,
    /// The bits that must be as in `bytes`.
    significant: Vec<u8>,
}

impl Image {
    /// Its bytes, and which of their bits count.
    pub(crate) fn pattern(&self) -> (&[u8], &[u8]) {
        (&self.bytes, &self.significant)
    }

    pub(crate) fn new(items: &[Item], framing: Framing) -> Self {
        let mut image = Self::default();
        for item in items {
            image.bytes.extend(framing.prefix(item.tag));
            if let (Element::Structure(structure), Some(len)) = (&item.element, item.max_len)
                && !matches!(framing, Framing::Raw)
            {
                image.bytes.extend(&structure.prefix);
                image.bytes.extend(&len.to_le_bytes()[..4]);
            }
            image.significant.resize(image.bytes.len(), 0xff);
            let mut end = image.bytes.len();
            for primitive in item.primitives() {
                image.places.offsets.push(end);
                end += primitive.size();
            }
            image.places.len = end + framing.members().trailer_len();
            image.bytes.resize(image.places.len, 0);
            image.significant.resize(image.places.len, 0);
            if framing.members().has(Members::STATUS) {
                image.significant[end + 3] = SEVERITY;
            }
        }
        image
    }
}

/// The work for one alignment of the XCDR side.
#[derive(Debug)]
struct Layout {
    read: usize,
    written: usize,
    /// Whether the moves leave any byte of the output unwritten.
    has_gaps: bool,
    moves: Moves,
}

impl Layout {
    fn new(primitives: &[Primitive], from: &Places, to: &Places, swap: bool) -> Self {
        let places = from.offsets.iter().zip(&to.offsets);
        let pieces = primitives
            .iter()
            .zip(places)
            .map(|(&primitive, (&from, &to))| Piece {
                primitive,
                from,
                to,
            });
        Self {
            read: from.len,
            written: to.len,
            has_gaps: primitives
                .iter()
                .map(|primitive| primitive.size())
                .sum::<usize>()
                < to.len,
            moves: Moves::new(pieces, swap),
        }
    }
}

#[derive(Debug)]
pub(crate) struct Block {
    /// What the input must look like.
    pattern: Option<Box<Pattern>>,
    /// What the output holds between the values; empty for zeros.
    background: Box<[u8]>,
    /// One for each phase at which the XCDR side can start: a power of two.
    layouts: Box<[Layout]>,
}

impl Block {
    /// From a DataSetMessage to little-endian XCDR. Only the `first` run has a known alignment.
    pub(crate) fn to_dds(
        items: &[Item],
        framing: Framing,
        representation: Representation,
        first: bool,
    ) -> Self {
        let primitives = primitives(items);
        let image = Image::new(items, framing);
        let layouts = phases(&primitives, representation, first)
            .map(|xcdr| Layout::new(&primitives, &image.places, &xcdr, false));
        Self {
            pattern: Pattern::new(&image.bytes, &image.significant),
            background: Box::default(),
            layouts: layouts.collect(),
        }
    }

    /// From XCDR to a DataSetMessage, with zeros for the time stamps.
    pub(crate) fn to_uadp(
        items: &[Item],
        framing: Framing,
        encapsulation: Encapsulation,
        first: bool,
    ) -> Self {
        let primitives = primitives(items);
        let image = Image::new(items, framing);
        let swap = encapsulation.byte_order == ByteOrder::Big;
        let layouts = phases(&primitives, encapsulation.representation, first)
            .map(|xcdr| Layout::new(&primitives, &xcdr, &image.places, swap))
            .collect();
        Self {
            pattern: None,
            background: image.bytes.into(),
            layouts,
        }
    }

    /// Makes these moves, in the order of the output, from an input that is `expected` in its
    /// `significant` bits.
    pub(crate) fn of_pieces(
        pieces: &[Piece],
        (expected, significant): (&[u8], &[u8]),
        background: &[u8],
        swap: bool,
    ) -> Self {
        let moved: usize = pieces.iter().map(|piece| piece.primitive.size()).sum();
        let layout = Layout {
            read: expected.len(),
            written: background.len(),
            has_gaps: moved < background.len(),
            moves: Moves::new(pieces.iter().copied(), swap),
        };
        Self {
            pattern: Pattern::new(expected, significant),
            background: background.into(),
            layouts: [layout].into(),
        }
    }

    /// Transcodes the run from the start of `input` to the start of `output`. On the XCDR side
    /// that is `xcdr_position` bytes into the body.
    ///
    /// Returns `None` if a buffer is too short or the input is not in the expected shape. Going
    /// field by field then either copes or names the fault.
    #[inline(always)]
    pub(crate) fn run(
        &self,
        xcdr_position: usize,
        input: &[u8],
        output: &mut [u8],
    ) -> Option<Moved> {
        let layout = self.layouts.get(xcdr_position & (self.layouts.len() - 1))?;
        let (from, to) = (input.get(..layout.read)?, output.get_mut(..layout.written)?);
        if let Some(pattern) = &self.pattern
            && !pattern.matches(from)
        {
            return None;
        }
        match (layout.has_gaps, &*self.background) {
            (false, _) => {}
            (true, []) => to.fill(0),
            (true, background) => to.copy_from_slice(background),
        }
        layout.moves.run(from, to)?;
        Some(Moved {
            read: layout.read,
            written: layout.written,
        })
    }
}

fn primitives(items: &[Item]) -> Vec<Primitive> {
    items.iter().flat_map(Item::primitives).collect()
}

/// The places of a run in XCDR, for each start that gives different ones.
fn phases(
    primitives: &[Primitive],
    representation: Representation,
    first: bool,
) -> impl Iterator<Item = Places> {
    let widest = primitives
        .iter()
        .map(|primitive| primitive.size())
        .max()
        .unwrap_or(1);
    let count = if first {
        1
    } else {
        representation.alignment(widest)
    };
    (0..count).map(move |phase| Places::xcdr(primitives, representation, phase))
}
