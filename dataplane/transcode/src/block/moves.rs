//! The moves of a block, sorted into tables so that the loop over each does one thing.

use std::collections::BTreeMap;

use crate::item::Primitive;

/// From this length on, a call to `memcpy` beats a row of 16-byte moves.
const LONG: usize = 64;

/// One primitive, with its offset on either side.
#[derive(Debug, Clone, Copy)]
pub(super) struct Piece {
    pub(super) primitive: Primitive,
    pub(super) from: usize,
    pub(super) to: usize,
}

/// What the moves of one table do. Tables run in this order.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Op {
    CopyLong(usize),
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

#[derive(Debug, Clone, Copy)]
struct Move {
    from: u32,
    to: u32,
}

#[derive(Debug)]
pub(super) struct Moves(Box<[(Op, Box<[Move]>)]>);

impl Moves {
    /// `pieces` come in ascending order. With `swap`, the bytes of each number are reversed.
    pub(super) fn new(pieces: impl Iterator<Item = Piece>, swap: bool) -> Self {
        let mut tables = Tables::default();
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
        Self(
            tables
                .0
                .into_iter()
                .map(|(op, moves)| (op, moves.into()))
                .collect(),
        )
    }

    /// Both slices must hold every piece.
    #[inline(always)]
    pub(super) fn run(&self, from: &[u8], to: &mut [u8]) {
        for (op, moves) in &self.0 {
            match *op {
                Op::CopyLong(len) => {
                    for step in moves {
                        to[step.to as usize..][..len]
                            .copy_from_slice(&from[step.from as usize..][..len]);
                    }
                }
                Op::Copy16 => each::<16>(moves, from, to, |bytes| bytes),
                Op::Copy8 => each::<8>(moves, from, to, |bytes| bytes),
                Op::Copy4 => each::<4>(moves, from, to, |bytes| bytes),
                Op::Copy2 => each::<2>(moves, from, to, |bytes| bytes),
                Op::Copy1 => each::<1>(moves, from, to, |bytes| bytes),
                Op::Swap8 => each(moves, from, to, |bytes| {
                    u64::from_be_bytes(bytes).to_le_bytes()
                }),
                Op::Swap4 => each(moves, from, to, |bytes| {
                    u32::from_be_bytes(bytes).to_le_bytes()
                }),
                Op::Swap2 => each(moves, from, to, |bytes| {
                    u16::from_be_bytes(bytes).to_le_bytes()
                }),
                Op::Boolean => each(moves, from, to, |[byte]| [u8::from(byte != 0)]),
            }
        }
    }
}

#[inline(always)]
fn each<const N: usize>(
    moves: &[Move],
    from: &[u8],
    to: &mut [u8],
    convert: impl Fn([u8; N]) -> [u8; N],
) {
    for step in moves {
        let (source, target) = (step.from as usize, step.to as usize);
        let mut bytes = [0; N];
        bytes.copy_from_slice(&from[source..source + N]);
        to[target..target + N].copy_from_slice(&convert(bytes));
    }
}

#[derive(Default)]
struct Tables(BTreeMap<Op, Vec<Move>>);

impl Tables {
    #[expect(
        clippy::cast_possible_truncation,
        reason = "65535 fields of 42 bytes at most"
    )]
    fn add(&mut self, op: Op, start: Piece, offset: usize) {
        let step = Move {
            from: (start.from + offset) as u32,
            to: (start.to + offset) as u32,
        };
        self.0.entry(op).or_default().push(step);
    }

    /// Covers `len` bytes with the widest move that fits; the last may overlap the one before.
    fn copy(&mut self, start: Piece, len: usize) {
        let (op, width) = match len {
            LONG.. => (Op::CopyLong(len), len),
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
}
