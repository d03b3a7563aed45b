//! The smallest parts of a value, and the bound on their number.

use crate::Fault;

/// A greatest length, zero meaning any.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Bound(pub(crate) u32);

impl Bound {
    pub(crate) const ANY: Self = Self(0);

    pub(crate) fn get(self) -> Option<u32> {
        (self != Self::ANY).then_some(self.0)
    }

    /// The length to which RawData pads: zero where there is no bound.
    #[inline]
    pub(crate) fn padded_len(self) -> usize {
        self.0 as usize
    }

    /// As much of `len` as it allows.
    #[inline]
    pub(crate) fn trim(self, len: usize) -> usize {
        self.get().map_or(len, |most| len.min(most as usize))
    }

    /// How far `len` falls short of the padded length.
    #[inline]
    pub(crate) fn slack(self, len: usize) -> Result<usize, Fault> {
        match self {
            Self::ANY => Ok(0),
            _ => self
                .padded_len()
                .checked_sub(len)
                .ok_or(Fault::BoundExceeded),
        }
    }
}

/// A value that both encodings hold as it is, but for alignment and byte order.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Primitive {
    Boolean,
    /// A number of 1, 2, 4 or 8 bytes.
    Number(u8),
}

impl Primitive {
    pub(crate) const OCTET: Self = Self::Number(1);

    #[inline]
    pub(crate) fn size(self) -> usize {
        match self {
            Self::Boolean => 1,
            Self::Number(size) => size.into(),
        }
    }
}

/// The members of a Guid, each with its count.
pub(crate) const GUID: [(Primitive, usize); 3] = [
    (Primitive::Number(4), 1),
    (Primitive::Number(2), 2),
    (Primitive::OCTET, 8),
];
