//! Reading a serialized sample in place.

use taktgate_xtypes::{ByteOrder, Encapsulation, ErrorKind, Representation};

use crate::Fault;
use crate::cursor::{Input, padding, require_text};
use crate::item::{Bound, Element, Primitive};

/// Whether a sequence of `element` starts with a DHEADER.
#[inline]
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
    #[inline]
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

    #[inline]
    pub(crate) fn is_big_endian(&self) -> bool {
        self.encapsulation.byte_order == ByteOrder::Big
    }

    /// The bytes of `count` primitives. Nothing is aligned for none.
    #[inline]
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

    #[inline]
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
    #[inline]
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
    #[inline]
    pub(crate) fn octets(&mut self, bound: Bound) -> Result<&'a [u8], Fault> {
        let len = self.length()?;
        bound.slack(len)?;
        self.input.take(len)
    }

    /// Reads the start and end of a sequence, and has `elements` read that many in between.
    #[inline]
    pub(crate) fn sequence(
        &mut self,
        element: Element,
        bound: Bound,
        elements: impl FnOnce(&mut Self, usize) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        let size = is_delimited(element, self.encapsulation.representation)
            .then(|| self.length())
            .transpose()?;
        let start = self.input.position();
        let count = self.length()?;
        bound.slack(count)?;
        elements(self, count)?;
        match size {
            Some(size) => self.input.skip(
                size.checked_sub(self.input.position() - start)
                    .ok_or(Fault::Malformed)?,
            ),
            None => Ok(()),
        }
    }
}
