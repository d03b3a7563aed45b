//! The status info of a change (RTPS 2.3, 9.6.3.9).

use std::ops::BitOr;

/// What a change does to its instance, beside giving it a value. The two flags combine with `|`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Status(u8);

impl Status {
    /// Nothing.
    pub const ALIVE: Self = Self(0);
    /// The instance no longer exists.
    pub const DISPOSED: Self = Self(1);
    /// The writer no longer writes it.
    pub const UNREGISTERED: Self = Self(2);
    /// Both of these.
    pub const BOTH: Self = Self(3);

    #[inline]
    pub(crate) fn from_bytes([.., flags]: [u8; 4]) -> Self {
        Self(flags & Self::BOTH.0)
    }

    pub(crate) fn to_bytes(self) -> [u8; 4] {
        [0, 0, 0, self.0]
    }

    /// Whether it has all of `flags`.
    pub fn contains(self, flags: Self) -> bool {
        self.0 & flags.0 == flags.0
    }
}

impl BitOr for Status {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}
