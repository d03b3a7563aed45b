//! The headers of members: EMHEADERs in XCDR2, and parameters in XCDR1 (7.4.1.2 and 7.4.3.4).

use taktgate_xtypes::{MemberHeader, MemberLength, Representation};

use crate::Fault;
use crate::cursor::{Input, padding};
use crate::xcdr::Sample;

/// The parts of a parameter id.
pub(crate) mod parameter {
    pub(crate) const VENDOR: u16 = 0x8000;
    pub(crate) const MUST_UNDERSTAND: u16 = 0x4000;
    /// The highest member id that needs no extended header.
    pub(crate) const LAST_SHORT: u16 = 0x3f00;
    pub(crate) const EXTENDED: u16 = 0x3f01;
    pub(crate) const LIST_END: u16 = 0x3f02;
    pub(super) const IGNORE: u16 = 0x3f03;
}

/// An id that no member has.
const FOREIGN: u32 = u32::MAX;

/// One member of a mutable type, or an optional one in XCDR1.
pub(crate) struct Entry<'a> {
    pub(crate) id: u32,
    pub(crate) must_understand: bool,
    pub(crate) content: Sample<'a>,
}

/// The id and the length of a member, if these four bytes are its whole header.
#[inline(always)]
pub(super) fn short_header(
    [a, b, c, d]: [u8; 4],
    is_big_endian: bool,
    representation: Representation,
) -> Option<(u32, usize)> {
    if representation == Representation::Xcdr1 {
        let bytes = if is_big_endian {
            [[b, a], [d, c]]
        } else {
            [[a, b], [c, d]]
        };
        let [pid, len] = bytes.map(u16::from_le_bytes);
        let id = pid & !parameter::MUST_UNDERSTAND;
        return (id <= parameter::LAST_SHORT).then_some((id.into(), len.into()));
    }
    let word = u32::from_le_bytes([a, b, c, d]);
    let header = MemberHeader(if is_big_endian {
        word.swap_bytes()
    } else {
        word
    });
    match header.length() {
        MemberLength::Fixed(len) => Some((header.id(), len)),
        _ => None,
    }
}

/// Reads the numbers that give a sample its shape, and may take note of them.
pub(crate) trait Headers {
    /// Says that what comes next depends on these bytes.
    fn saw(&mut self, bytes: &[u8]);

    /// As little-endian bytes.
    #[inline(always)]
    fn number<const N: usize>(&mut self, sample: &mut Sample<'_>) -> Result<[u8; N], Fault> {
        let before = sample.input.rest();
        let number = sample.number()?;
        self.saw(&before[before.len() - sample.input.rest().len() - N..][..N]);
        Ok(number)
    }

    #[inline(always)]
    fn length(&mut self, sample: &mut Sample<'_>) -> Result<usize, Fault> {
        Ok(u32::from_le_bytes(self.number(sample)?) as usize)
    }

    /// Takes the value behind a DHEADER, if it `has_dheader`.
    #[inline(always)]
    fn delimited<'a>(
        &mut self,
        sample: &mut Sample<'a>,
        has_dheader: bool,
    ) -> Result<Option<Sample<'a>>, Fault> {
        if !has_dheader {
            return Ok(None);
        }
        let len = self.length(sample)?;
        sample.split(len).map(Some)
    }

    /// The next member of a mutable type. In XCDR2, `list` ends with the last.
    #[inline(always)]
    fn entry<'a>(&mut self, list: &mut Sample<'a>) -> Result<Option<Entry<'a>>, Fault> {
        if list.encapsulation.representation == Representation::Xcdr1 {
            return self.parameter(list);
        }
        if list.input.rest().len() <= padding(list.input.position(), 4) {
            return Ok(None);
        }
        let header = MemberHeader(u32::from_le_bytes(self.number(list)?));
        let len = match header.length() {
            MemberLength::Fixed(len) => len,
            MemberLength::Next => self.length(list)?,
            MemberLength::Counted(size) => {
                let count = self.length(&mut list.clone())?;
                count.saturating_mul(size).saturating_add(4)
            }
        };
        Ok(Some(Entry {
            id: header.id(),
            must_understand: header.must_understand(),
            content: list.split(len)?,
        }))
    }

    /// `None` at the end of a list. Alignment starts anew in a parameter.
    fn parameter<'a>(&mut self, list: &mut Sample<'a>) -> Result<Option<Entry<'a>>, Fault> {
        use parameter::{EXTENDED, IGNORE, LAST_SHORT, LIST_END, MUST_UNDERSTAND, VENDOR};
        list.input.skip(padding(list.input.position(), 4))?;
        let pid = u16::from_le_bytes(self.number(list)?);
        let mut len = usize::from(u16::from_le_bytes(self.number(list)?));
        let mut must_understand = pid & MUST_UNDERSTAND != 0 && pid != IGNORE | MUST_UNDERSTAND;
        let id = match pid & !MUST_UNDERSTAND {
            LIST_END => return Ok(None),
            EXTENDED => {
                let word = u32::from_le_bytes(self.number(list)?);
                len = self.length(list)?;
                must_understand = word >> 16 & u32::from(MUST_UNDERSTAND) != 0;
                match word >> 16 & u32::from(VENDOR) {
                    0 => MemberHeader(word).id(),
                    _ => FOREIGN,
                }
            }
            id @ ..=LAST_SHORT => id.into(),
            _ => FOREIGN,
        };
        Ok(Some(Entry {
            id,
            must_understand,
            content: Sample {
                input: Input::new(list.input.take(len)?),
                encapsulation: list.encapsulation,
            },
        }))
    }
}

/// Takes note of nothing.
impl Headers for () {
    #[inline(always)]
    fn saw(&mut self, _: &[u8]) {}
}
