//! The moves of a block, sorted into tables so that the loop over each does one thing.

use std::collections::BTreeMap;

use crate::item::Primitive;

/// From this length on, a call to `memcpy` beats a row of 16-byte moves.
const LONG: usize = 64;

/// One primitive, with its offset on either side.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Piece {
    pub(crate) primitive: Primitive,
    pub(crate) from: usize,
    pub(crate) to: usize,
}

/// What the moves of one table do. Tables run in this order.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Op {
    Copy16,
    Copy8,
    Copy4,
    Copy2,
    Copy1,
    Swap8,
    Swap4,
    Swap2,
    /// Last, since a Boolean that was copied along with its neighbours is put right afterwards.
    Boolean,
}

/// Makes the moves of one table. A function of its own has all the registers for that.
type Loop = fn(&[[Move; 2]], &[u8], &mut [u8]) -> Option<()>;

impl Op {
    fn as_loop(self) -> Loop {
        match self {
            Self::Copy16 => copy::<16>,
            Self::Copy8 => copy::<8>,
            Self::Copy4 => copy::<4>,
            Self::Copy2 => copy::<2>,
            Self::Copy1 => copy::<1>,
            Self::Swap8 => {
                |pairs, from, to| each(pairs, from, to, |n| u64::from_be_bytes(n).to_le_bytes())
            }
            Self::Swap4 => {
                |pairs, from, to| each(pairs, from, to, |n| u32::from_be_bytes(n).to_le_bytes())
            }
            Self::Swap2 => {
                |pairs, from, to| each(pairs, from, to, |n| u16::from_be_bytes(n).to_le_bytes())
            }
            Self::Boolean => {
                |pairs, from, to| each(pairs, from, to, |[byte]| [u8::from(byte != 0)])
            }
        }
    }
}

#[derive(Debug, Clone, Copy)]
struct Move {
    from: u32,
    to: u32,
}

impl Move {
    #[expect(
        clippy::cast_possible_truncation,
        reason = "the limits of a dataset keep a block far shorter"
    )]
    fn new(start: Piece, offset: usize) -> Self {
        Self {
            from: (start.from + offset) as u32,
            to: (start.to + offset) as u32,
        }
    }
}

/// Moves go in pairs, which halves the cost of the loop. An odd one is simply made twice.
#[derive(Debug)]
struct Table {
    run: Loop,
    pairs: Box<[[Move; 2]]>,
}

#[derive(Debug)]
pub(super) struct Moves {
    /// Spans for `memcpy`, each with its length.
    long: Box<[(Move, usize)]>,
    tables: Box<[Table]>,
}

impl Moves {
    /// `pieces` come in the order of the output. With `swap`, the bytes of each number are reversed.
    pub(super) fn new(pieces: impl Iterator<Item = Piece>, swap: bool) -> Self {
        let mut tables = Builder::default();
        let mut copied = Vec::new();
        for piece in pieces {
            match piece.primitive {
                Primitive::Number(8) if swap => tables.add(Op::Swap8, piece, 0),
                Primitive::Number(4) if swap => tables.add(Op::Swap4, piece, 0),
                Primitive::Number(2) if swap => tables.add(Op::Swap2, piece, 0),
                Primitive::Number(_) => copied.push(piece),
                Primitive::Boolean => {
                    copied.push(piece);
                    tables.add(Op::Boolean, piece, 0);
                }
            }
        }
        let touch = |a: &Piece, b: &Piece| {
            (a.from + a.primitive.size(), a.to + a.primitive.size()) == (b.from, b.to)
        };
        for span in copied.chunk_by(touch) {
            if span
                .iter()
                .any(|piece| piece.primitive != Primitive::Boolean)
            {
                tables.copy(
                    span[0],
                    span.iter().map(|piece| piece.primitive.size()).sum(),
                );
            }
        }
        tables.finish()
    }

    /// `None` if a piece lies outside either slice.
    #[inline(always)]
    pub(super) fn run(&self, from: &[u8], to: &mut [u8]) -> Option<()> {
        for &(step, len) in &self.long {
            let (source, target) = (step.from as usize, step.to as usize);
            to.get_mut(target..target + len)?
                .copy_from_slice(from.get(source..source + len)?);
        }
        self.tables
            .iter()
            .try_for_each(|table| (table.run)(&table.pairs, from, to))
    }
}

fn copy<const N: usize>(pairs: &[[Move; 2]], from: &[u8], to: &mut [u8]) -> Option<()> {
    each::<N>(pairs, from, to, |bytes| bytes)
}

#[inline(always)]
fn each<const N: usize>(
    pairs: &[[Move; 2]],
    from: &[u8],
    to: &mut [u8],
    convert: impl Fn([u8; N]) -> [u8; N],
) -> Option<()> {
    // Comparing with the last possible offset lets the compiler drop its own, dearer checks.
    let (last_source, last_target) = (from.len().checked_sub(N)?, to.len().checked_sub(N)?);
    for pair in pairs {
        for step in pair {
            let (source, target) = (step.from as usize, step.to as usize);
            if source > last_source || target > last_target {
                return None;
            }
            let bytes = convert(*from[source..source + N].as_array()?);
            *to[target..target + N].as_mut_array()? = bytes;
        }
    }
    Some(())
}

#[derive(Default)]
struct Builder {
    long: Vec<(Move, usize)>,
    tables: BTreeMap<Op, Vec<Move>>,
}

impl Builder {
    fn add(&mut self, op: Op, start: Piece, offset: usize) {
        self.tables
            .entry(op)
            .or_default()
            .push(Move::new(start, offset));
    }

    /// Covers `len` bytes with the widest move that fits; the last may overlap the one before.
    fn copy(&mut self, start: Piece, len: usize) {
        let (op, width) = match len {
            LONG.. => return self.long.push((Move::new(start, 0), len)),
            16.. => (Op::Copy16, 16),
            8.. => (Op::Copy8, 8),
            4.. => (Op::Copy4, 4),
            2.. => (Op::Copy2, 2),
            _ => (Op::Copy1, 1),
        };
        for offset in (0..len).step_by(width) {
            self.add(op, start, offset.min(len - width));
        }
    }

    fn finish(self) -> Moves {
        let tables = self.tables.into_iter().map(|(op, moves)| Table {
            run: op.as_loop(),
            pairs: moves
                .chunks(2)
                .map(|pair| [pair[0], pair[pair.len() - 1]])
                .collect(),
        });
        Moves {
            long: self.long.into(),
            tables: tables.collect(),
        }
    }
}
