//! Memory for payloads of any size that come and go in any order: chains of equal blocks.

/// Nothing but `new` allocates. Freed blocks are used first, so no more pages are touched than the
/// payloads held at one time need.
#[derive(Debug)]
pub(super) struct Blocks {
    bytes: Box<[u8]>,
    /// What follows each block in its chain, or in the list of freed ones.
    next: Box<[usize]>,
    size: usize,
    /// The head of the list of freed blocks, and its length.
    freed: (usize, usize),
    /// The first block that has never been used.
    fresh: usize,
}

/// A payload's first block and its length in bytes.
#[derive(Clone, Copy, Debug)]
pub(super) struct Chain {
    first: usize,
    pub(super) len: usize,
}

impl Blocks {
    pub(super) fn new(size: usize, count: usize) -> Self {
        Self {
            bytes: vec![0; size * count].into(),
            next: vec![0; count].into(),
            size,
            freed: (0, 0),
            fresh: 0,
        }
    }

    pub(super) fn has_room(&self, len: usize) -> bool {
        len.div_ceil(self.size) <= self.freed.1 + self.next.len() - self.fresh
    }

    /// There must be [room](Self::has_room).
    pub(super) fn store(&mut self, payload: &[u8]) -> Chain {
        let mut first = 0;
        for piece in payload.chunks(self.size).rev() {
            let block = match self.freed {
                (_, 0) => {
                    self.fresh += 1;
                    self.fresh - 1
                }
                (head, count) => {
                    self.freed = (self.next[head], count - 1);
                    head
                }
            };
            self.bytes[block * self.size..][..piece.len()].copy_from_slice(piece);
            self.next[block] = std::mem::replace(&mut first, block);
        }
        let len = payload.len();
        Chain { first, len }
    }

    pub(super) fn free(&mut self, chain: Chain) {
        let mut block = chain.first;
        for _ in 0..chain.len.div_ceil(self.size) {
            let after = std::mem::replace(&mut self.next[block], self.freed.0);
            self.freed = (block, self.freed.1 + 1);
            block = after;
        }
    }

    /// Fills `out` with the payload from `offset` on.
    pub(super) fn read(&self, chain: Chain, offset: usize, mut out: &mut [u8]) {
        let mut block = (0..offset / self.size).fold(chain.first, |block, _| self.next[block]);
        let mut start = offset % self.size;
        while !out.is_empty() {
            let (piece, rest) = out.split_at_mut(out.len().min(self.size - start));
            piece.copy_from_slice(&self.bytes[block * self.size + start..][..piece.len()]);
            (out, block, start) = (rest, self.next[block], 0);
        }
    }
}
