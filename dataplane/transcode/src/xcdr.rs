//! Reading a serialized sample in place.

use taktgate_xtypes::{ByteOrder, Encapsulation, ErrorKind, Representation};

use crate::Fault;
use crate::cursor::{Input, padding, require_text};
use crate::item::{Bound, Element, Primitive};

/// Whether a sequence of `element` starts with a DHEADER.
#[inline(always)]
pub(crate) fn is_delimited(element: Element, representation: Representation) -> bool {
    representation == Representation::Xcdr2 && !matches!(element, Element::Primitive(_))
}

#[derive(Debug, Clone)]
pub(crate) struct Sample<'a> {
    /// The body, from whose start alignment counts.
    pub(crate) input: Input<'a>,
    pub(crate) encapsulation: Encapsulation,
}

impl<'a> Sample<'a> {
    #[inline(always)]
    pub(crate) fn parse(payload: &'a [u8]) -> Result<Self, Fault> {
        match Encapsulation::parse(payload) {
            Ok((encapsulation, body)) => Ok(Self {
                input: Input::new(body),
                encapsulation,
            }),
            Err(error) if error.kind == ErrorKind::Truncated => Err(Fault::Truncated),
            Err(_) => Err(Fault::TypeMismatch),
        }
    }

    #[inline(always)]
    pub(crate) fn is_big_endian(&self) -> bool {
        self.encapsulation.byte_order == ByteOrder::Big
    }

    /// The bytes of `count` primitives. Nothing is aligned for none.
    #[inline(always)]
    pub(crate) fn primitives(
        &mut self,
        primitive: Primitive,
        count: usize,
    ) -> Result<&'a [u8], Fault> {
        if count > 0 {
            let alignment = self
                .encapsulation
                .representation
                .alignment(primitive.size());
            self.input.skip(padding(self.input.position(), alignment))?;
        }
        self.input.take(count.saturating_mul(primitive.size()))
    }

    #[inline(always)]
    fn length(&mut self) -> Result<usize, Fault> {
        self.input.skip(padding(self.input.position(), 4))?;
        let len = u32::from_le_bytes(self.input.array()?);
        Ok(if self.is_big_endian() {
            len.swap_bytes()
        } else {
            len
        } as usize)
    }

    /// A string, without its NUL.
    #[inline(always)]
    pub(crate) fn string(&mut self, bound: Bound) -> Result<&'a [u8], Fault> {
        let len = self.length()?;
        // A length of zero is against the rules, and can only mean an empty string.
        let (text @ [] | [text @ .., 0]) = self.input.take(len)? else {
            return Err(Fault::Malformed);
        };
        bound.slack(text.len())?;
        require_text(text)?;
        Ok(text)
    }

    /// A sequence of octets.
    #[inline(always)]
    pub(crate) fn octets(&mut self, bound: Bound) -> Result<&'a [u8], Fault> {
        let len = self.length()?;
        bound.slack(len)?;
        self.input.take(len)
    }

    /// Reads up to the first element of a sequence.
    #[inline(always)]
    pub(crate) fn open_sequence(
        &mut self,
        element: Element,
        bound: Bound,
    ) -> Result<Sequence, Fault> {
        let mut end = None;
        if is_delimited(element, self.encapsulation.representation) {
            end = Some(self.length()?.saturating_add(self.input.position()));
        }
        let count = self.length()?;
        bound.slack(count)?;
        Ok(Sequence { count, end })
    }

    /// Goes from the last element of a sequence to its end.
    #[inline(always)]
    pub(crate) fn close_sequence(&mut self, sequence: Sequence) -> Result<(), Fault> {
        let Some(end) = sequence.end else {
            return Ok(());
        };
        self.input.skip(
            end.checked_sub(self.input.position())
                .ok_or(Fault::Malformed)?,
        )
    }
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Sequence {
    pub(crate) count: usize,
    /// The position that its DHEADER points to, if it has one.
    end: Option<usize>,
}
