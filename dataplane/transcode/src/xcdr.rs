//! Reading a serialized sample in place.

use taktgate_xtypes::{ByteOrder, Encapsulation, ErrorKind, Extensibility, Representation};

use crate::Fault;
use crate::cursor::{Input, padding, require_text};
use crate::item::{Bound, Primitive};
use crate::wire::Headers;

#[derive(Debug, Clone)]
pub(crate) struct Sample<'a> {
    /// The body, from whose start alignment counts.
    pub(crate) input: Input<'a>,
    pub(crate) encapsulation: Encapsulation,
}

impl<'a> Sample<'a> {
    #[inline(always)]
    pub(crate) fn parse(payload: &'a [u8]) -> Result<Self, Fault> {
        Self::parse_as(payload, Extensibility::Final)
    }

    #[inline(always)]
    pub(crate) fn parse_as(payload: &'a [u8], extensibility: Extensibility) -> Result<Self, Fault> {
        match Encapsulation::parse_as(payload, extensibility) {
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
                .alignment(primitive.size().min(8));
            self.input.skip(padding(self.input.position(), alignment))?;
        }
        self.input.take(count.saturating_mul(primitive.size()))
    }

    /// The next number, as little-endian bytes.
    #[inline(always)]
    pub(crate) fn number<const N: usize>(&mut self) -> Result<[u8; N], Fault> {
        let alignment = self.encapsulation.representation.alignment(N);
        self.input.skip(padding(self.input.position(), alignment))?;
        let mut bytes = self.input.array()?;
        if self.is_big_endian() {
            bytes.reverse();
        }
        Ok(bytes)
    }

    #[inline(always)]
    pub(crate) fn length(&mut self) -> Result<usize, Fault> {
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

    /// A `sequence<uint32>`.
    pub(crate) fn lengths(&mut self) -> Result<Lengths<'a>, Fault> {
        let count = self.length()?;
        Ok(Lengths {
            lens: self.primitives(Primitive::Number(4), count)?.as_chunks().0,
            is_big_endian: self.is_big_endian(),
        })
    }

    /// Reads a mutable structure in XCDR2, and returns its members with these `ids`. They may come
    /// in any order. Of two with the same id, the later one counts.
    pub(crate) fn mutable<const N: usize>(
        &mut self,
        ids: [u32; N],
    ) -> Result<[Option<Self>; N], Fault> {
        let len = self.length()?;
        let mut list = self.split(len)?;
        let mut found = [const { None }; N];
        while let Some(entry) = ().entry(&mut list)? {
            match ids.iter().position(|&id| id == entry.id) {
                Some(index) => found[index] = Some(entry.content),
                None if entry.must_understand => return Err(Fault::TypeMismatch),
                None => {}
            }
        }
        Ok(found)
    }

    #[inline(always)]
    pub(crate) fn split(&mut self, len: usize) -> Result<Self, Fault> {
        Ok(Self {
            input: self.input.split(len)?,
            encapsulation: self.encapsulation,
        })
    }

    /// Reads up to the first element of a sequence.
    #[inline(always)]
    pub(crate) fn open_sequence(
        &mut self,
        of_primitives: bool,
        bound: Bound,
    ) -> Result<Sequence, Fault> {
        let mut end = None;
        if !of_primitives && self.encapsulation.representation == Representation::Xcdr2 {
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

/// The `array_dimensions` of a matrix or Variant.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Lengths<'a> {
    lens: &'a [[u8; 4]],
    is_big_endian: bool,
}

impl Lengths<'_> {
    pub(crate) fn rank(self) -> usize {
        self.lens.len()
    }

    pub(crate) fn iter(self) -> impl Iterator<Item = usize> {
        let read = if self.is_big_endian {
            u32::from_be_bytes
        } else {
            u32::from_le_bytes
        };
        self.lens.iter().map(move |len| read(*len) as usize)
    }

    /// The number of elements, saturating; zero if there are no dimensions.
    pub(crate) fn volume(self) -> usize {
        self.iter().reduce(usize::saturating_mul).unwrap_or(0)
    }
}
