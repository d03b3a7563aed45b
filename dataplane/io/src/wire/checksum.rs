//! The Internet checksum (RFC 1071).
//!
//! The sum does not depend on byte order, so words are added as they lie in memory, four bytes at
//! a time into a wide total. With no carry to chase, the compiler vectorises the loop.

/// A one's complement sum, not yet folded.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Sum(u64);

impl Sum {
    /// Adds bytes that start at an even offset.
    #[inline]
    pub(super) fn add(self, bytes: &[u8]) -> Self {
        let (words, rest) = bytes.as_chunks::<4>();
        let last = match *rest {
            [a] => [a, 0, 0, 0],
            [a, b] => [a, b, 0, 0],
            [a, b, c] => [a, b, c, 0],
            _ => [0; 4],
        };
        let widen = |word: &[u8; 4]| u64::from(u32::from_ne_bytes(*word));
        Self(self.0 + words.iter().map(widen).sum::<u64>() + widen(&last))
    }

    /// The sum in sixteen bits, in wire order.
    #[inline]
    pub(super) fn fold(self) -> [u8; 2] {
        let [a, b]: [u32; 2] = zerocopy::transmute!(self.0);
        let (sum, carry) = a.overflowing_add(b);
        let [a, b]: [u16; 2] = zerocopy::transmute!(sum + u32::from(carry));
        let (sum, carry) = a.overflowing_add(b);
        (sum + u16::from(carry)).to_ne_bytes()
    }

    /// What goes into a checksum field.
    #[inline]
    pub(super) fn complement(self) -> [u8; 2] {
        self.fold().map(|byte| !byte)
    }

    /// Whether bytes that include their checksum field are intact.
    #[inline]
    pub(super) fn verifies(self) -> bool {
        self.fold() == [0xff; 2]
    }
}
