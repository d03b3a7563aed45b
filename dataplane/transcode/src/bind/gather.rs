//! A block whose values come from slots, and so may lie anywhere in the input.

use super::record::Leaf;
use crate::block::{Block, Piece};
use crate::item::Primitive;

const SORTS: [Primitive; 5] = [
    Primitive::Number(8),
    Primitive::Number(4),
    Primitive::Number(2),
    Primitive::Number(1),
    Primitive::Boolean,
];

/// What writing some fixed fills one by one did. `from` is a slot.
pub(crate) type Trace = Vec<Piece>;

impl Piece {
    /// The move that wrote a leaf up to `end`, if it is a plain copy.
    pub(crate) fn of_leaf(leaf: &Leaf, end: usize) -> Option<Self> {
        leaf.link.copy().map(|primitive| Self {
            primitive,
            from: leaf.slot,
            to: end - primitive.size(),
        })
    }
}

#[derive(Debug)]
pub(crate) struct Gather {
    /// Headers, constants and padding.
    background: Box<[u8]>,
    /// For each of [`SORTS`], slots with their offsets in the output.
    tables: [Box<[(usize, usize)]>; SORTS.len()],
}

impl Gather {
    /// Repeats what wrote `output`, from `start` on.
    pub(crate) fn new(output: &[u8], trace: &Trace, start: usize) -> Self {
        Self {
            background: output[start..].into(),
            tables: SORTS.map(|sort| {
                let pieces = trace.iter().filter(|piece| piece.primitive == sort);
                pieces.map(|it| (it.from, it.to - start)).collect()
            }),
        }
    }

    /// The same for an input whose slots are known: one that is `expected` in its `significant`
    /// bits. `None` if it lacks a value.
    pub(crate) fn pinned(
        &self,
        slots: &[u32],
        (expected, significant): (&[u8], &[u8]),
        swap: bool,
    ) -> Option<Block> {
        let tables = SORTS.iter().zip(&self.tables);
        let pieces = tables.flat_map(|(&primitive, table)| {
            table.iter().map(move |&(slot, to)| Piece {
                primitive,
                from: slots[slot] as usize,
                to,
            })
        });
        let mut pieces: Vec<_> = pieces.collect();
        pieces.sort_by_key(|piece| piece.to);
        (pieces.iter().all(|piece| piece.from < expected.len()))
            .then(|| Block::of_pieces(&pieces, (expected, significant), &self.background, swap))
    }

    /// Gives the length of the output. `None` if it has no room, or a value is absent.
    #[inline]
    pub(crate) fn run(
        &self,
        slots: &[u32],
        from: &[u8],
        swap: bool,
        to: &mut [u8],
    ) -> Option<usize> {
        let to = to.get_mut(..self.background.len())?;
        to.copy_from_slice(&self.background);
        let [eights, fours, twos, ones, booleans] = &self.tables;
        numbers::<8>(eights, slots, from, swap, to)?;
        numbers::<4>(fours, slots, from, swap, to)?;
        numbers::<2>(twos, slots, from, swap, to)?;
        each::<1>(ones, slots, from, to, |byte| byte)?;
        each(booleans, slots, from, to, |[byte]| [u8::from(byte != 0)])?;
        Some(to.len())
    }
}

#[inline(always)]
fn numbers<const N: usize>(
    table: &[(usize, usize)],
    slots: &[u32],
    from: &[u8],
    swap: bool,
    to: &mut [u8],
) -> Option<()> {
    each::<N>(table, slots, from, to, |mut bytes| {
        if swap {
            bytes.reverse();
        }
        bytes
    })
}

#[inline(always)]
fn each<const N: usize>(
    table: &[(usize, usize)],
    slots: &[u32],
    from: &[u8],
    to: &mut [u8],
    convert: impl Fn([u8; N]) -> [u8; N],
) -> Option<()> {
    for &(slot, target) in table {
        let bytes = from.get(*slots.get(slot)? as usize..)?.first_chunk()?;
        *to.get_mut(target..)?.first_chunk_mut()? = convert(*bytes);
    }
    Some(())
}
