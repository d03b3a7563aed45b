//! Reading the pieces of an XCDR stream (7.4.3).

use crate::member_header::parameter;
use crate::{ByteOrder, Encapsulation, ErrorKind, MemberHeader, MemberLength, Representation};

/// A position in the body of a serialized sample.
#[derive(Clone)]
pub(crate) struct Input<'a> {
    body: &'a [u8],
    pub(crate) at: usize,
    /// Where the innermost delimited value ends.
    end: usize,
    /// What alignment counts from.
    origin: usize,
    pub(crate) encapsulation: Encapsulation,
}

/// A member of a mutable type, or an optional one in XCDR1.
pub(crate) struct Parameter<'a> {
    pub(crate) id: u32,
    pub(crate) must_understand: bool,
    pub(crate) content: Input<'a>,
}

impl<'a> Input<'a> {
    pub(crate) fn new(body: &'a [u8], encapsulation: Encapsulation) -> Self {
        Self {
            body,
            at: 0,
            end: body.len(),
            origin: 0,
            encapsulation,
        }
    }

    pub(crate) fn rest(&self) -> &'a [u8] {
        &self.body[self.at..self.end]
    }

    pub(crate) fn take(&mut self, len: usize) -> Result<&'a [u8], ErrorKind> {
        let bytes = self.rest().get(..len).ok_or(self.overrun())?;
        self.at += len;
        Ok(bytes)
    }

    /// What it means to read past the end.
    pub(crate) fn overrun(&self) -> ErrorKind {
        if self.end < self.body.len() {
            ErrorKind::Delimiter
        } else {
            ErrorKind::Truncated
        }
    }

    pub(crate) fn align(&mut self, size: usize) -> Result<(), ErrorKind> {
        let offset = self.at - self.origin;
        let alignment = self.encapsulation.representation.alignment(size);
        self.take(offset.next_multiple_of(alignment) - offset)
            .map(drop)
    }

    pub(crate) fn array<const N: usize>(&mut self) -> Result<[u8; N], ErrorKind> {
        let mut bytes = [0; N];
        bytes.copy_from_slice(self.take(N)?);
        Ok(bytes)
    }

    /// The next number, as little-endian bytes.
    pub(crate) fn number<const N: usize>(&mut self) -> Result<[u8; N], ErrorKind> {
        self.align(N)?;
        let mut bytes = self.array()?;
        if self.encapsulation.byte_order == ByteOrder::Big {
            bytes.reverse();
        }
        Ok(bytes)
    }

    pub(crate) fn u8(&mut self) -> Result<u8, ErrorKind> {
        self.number().map(u8::from_le_bytes)
    }

    pub(crate) fn u16(&mut self) -> Result<u16, ErrorKind> {
        self.number().map(u16::from_le_bytes)
    }

    pub(crate) fn u32(&mut self) -> Result<u32, ErrorKind> {
        self.number().map(u32::from_le_bytes)
    }

    pub(crate) fn length(&mut self) -> Result<usize, ErrorKind> {
        Ok(self.u32()? as usize)
    }

    pub(crate) fn string(&mut self) -> Result<&'a str, ErrorKind> {
        let len = self.length()?;
        let text = match self.take(len)? {
            // A length of zero is against the rules, and can only mean an empty string.
            text @ [] | [text @ .., 0] => text,
            _ => return Err(ErrorKind::String),
        };
        let text = str::from_utf8(text).ok();
        text.filter(|text| !text.contains('\0'))
            .ok_or(ErrorKind::String)
    }

    /// Its length counts bytes, and it has no terminator.
    pub(crate) fn wide_string(&mut self) -> Result<String, ErrorKind> {
        let len = self.length()?;
        let (units, []) = self.take(len)?.as_chunks() else {
            return Err(ErrorKind::WideString);
        };
        let units = units
            .iter()
            .map(|&unit| match self.encapsulation.byte_order {
                ByteOrder::Big => u16::from_be_bytes(unit),
                ByteOrder::Little => u16::from_le_bytes(unit),
            });
        let text: Result<_, _> = char::decode_utf16(units).collect();
        text.map_err(|_| ErrorKind::WideString)
    }

    /// Takes `len` bytes, and returns an input of them alone.
    fn split(&mut self, len: usize) -> Result<Self, ErrorKind> {
        let mut part = self.clone();
        self.take(len)?;
        part.end = self.at;
        Ok(part)
    }

    /// Takes a DHEADER and all that it covers, and returns an input of the latter.
    pub(crate) fn delimited(&mut self) -> Result<Self, ErrorKind> {
        let len = self.length()?;
        self.split(len)
    }

    /// A sequence whose elements take at least a byte each.
    pub(crate) fn sequence<T>(
        &mut self,
        mut element: impl FnMut(&mut Self) -> Result<T, ErrorKind>,
    ) -> Result<Vec<T>, ErrorKind> {
        (0..self.u32()?).map(|_| element(self)).collect()
    }

    /// An optional member of a final or appendable type in XCDR2.
    pub(crate) fn optional<T>(
        &mut self,
        content: impl FnOnce(&mut Self) -> Result<T, ErrorKind>,
    ) -> Result<Option<T>, ErrorKind> {
        (self.u8()? != 0).then(|| content(self)).transpose()
    }

    /// The next member of a mutable type, or `None` at its end.
    pub(crate) fn parameter(&mut self) -> Result<Option<Parameter<'a>>, ErrorKind> {
        if self.encapsulation.representation == Representation::Xcdr1 {
            return self.classic_parameter();
        }
        if self.at.next_multiple_of(4) >= self.end {
            return Ok(None);
        }
        let header = MemberHeader(self.u32()?);
        let len = match header.length() {
            MemberLength::Fixed(len) => len,
            MemberLength::Next => self.length()?,
            MemberLength::Counted(size) => {
                let count = self.clone().length()?;
                count.saturating_mul(size).saturating_add(4)
            }
        };
        Ok(Some(Parameter {
            id: header.id(),
            must_understand: header.must_understand(),
            content: self.split(len)?,
        }))
    }

    /// 7.4.1.2.1. A vendor's parameter gets an id that no member has.
    fn classic_parameter(&mut self) -> Result<Option<Parameter<'a>>, ErrorKind> {
        loop {
            self.align(4)?;
            let (short, len) = (self.u16()?, usize::from(self.u16()?));
            let flags = u32::from(short) << 16;
            let (flags, id, len) = match short & !parameter::MUST_UNDERSTAND {
                parameter::LIST_END => return Ok(None),
                parameter::IGNORE => {
                    self.take(len)?;
                    continue;
                }
                parameter::EXTENDED => {
                    let mut header = self.split(len)?;
                    let long = header.u32()?;
                    (long, MemberHeader(long).id(), header.length()?)
                }
                id => (flags, id.into(), len),
            };
            let has = |flag: u16| flags & u32::from(flag) << 16 != 0;
            let mut content = self.split(len)?;
            content.origin = content.at;
            return Ok(Some(Parameter {
                id: if has(parameter::VENDOR) { u32::MAX } else { id },
                must_understand: has(parameter::MUST_UNDERSTAND),
                content,
            }));
        }
    }
}
