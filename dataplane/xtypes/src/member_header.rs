//! The EMHEADER before each member of a mutable type in XCDR2 (7.4.3.4).

const MUST_UNDERSTAND: u32 = 1 << 31;
const LENGTH_CODE_SHIFT: u32 = 28;
const ID: u32 = (1 << LENGTH_CODE_SHIFT) - 1;

/// An EMHEADER1, as the number that stands in the sample.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct MemberHeader(pub u32);

/// How to find the length of a member.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum MemberLength {
    /// It has this many bytes.
    Fixed(usize),
    /// A `uint32` between the header and the member gives it.
    Next,
    /// The member starts with a `uint32`, which counts the units of this size that follow it.
    Counted(usize),
}

impl MemberHeader {
    /// The header of a primitive of `size` bytes; with none, one of [`MemberLength::Next`].
    #[inline]
    pub fn new(id: u32, must_understand: bool, size: Option<usize>) -> Self {
        let code = size.map_or(4, usize::trailing_zeros);
        let flag = if must_understand { MUST_UNDERSTAND } else { 0 };
        Self(flag | code << LENGTH_CODE_SHIFT | id & ID)
    }

    /// The member id.
    #[inline]
    pub fn id(self) -> u32 {
        self.0 & ID
    }

    /// Whether a reader that does not know the member must drop the sample.
    #[inline]
    pub fn must_understand(self) -> bool {
        self.0 & MUST_UNDERSTAND != 0
    }

    /// What the length code says. Codes 6 and 7 are as peers and XTypes 1.3 have them.
    #[inline]
    pub fn length(self) -> MemberLength {
        match self.0 >> LENGTH_CODE_SHIFT & 7 {
            4 => MemberLength::Next,
            5 => MemberLength::Counted(1),
            6 => MemberLength::Counted(4),
            7 => MemberLength::Counted(8),
            code => MemberLength::Fixed(1 << code),
        }
    }
}

/// The 16-bit parameter ids of XCDR1 (7.4.1.2.1).
pub(crate) mod parameter {
    pub(crate) const VENDOR: u16 = 0x8000;
    pub(crate) const MUST_UNDERSTAND: u16 = 0x4000;
    const LAST_MEMBER: u16 = 0x3f00;
    pub(crate) const EXTENDED: u16 = 0x3f01;
    pub(crate) const LIST_END: u16 = 0x3f02;
    pub(crate) const IGNORE: u16 = 0x3f03;

    /// The id and length of a member, if they fit the short header.
    pub(crate) fn short(id: u32, len: usize) -> Option<(u16, u16)> {
        let id = u16::try_from(id).ok().filter(|&id| id <= LAST_MEMBER)?;
        Some((id, len.try_into().ok()?))
    }
}
