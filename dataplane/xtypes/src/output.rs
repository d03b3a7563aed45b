//! Writing the pieces of an XCDR stream (7.4.3).

use crate::member_header::parameter;
use crate::{ByteOrder, Encapsulation, Extensibility, MemberHeader, Representation};

/// The body of a serialized sample so far. Whoever may write 4 GiB checks its length at the end.
pub(crate) struct Output {
    pub(crate) body: Vec<u8>,
    /// What alignment counts from.
    origin: usize,
    pub(crate) encapsulation: Encapsulation,
}

impl Output {
    pub(crate) fn new(encapsulation: Encapsulation) -> Self {
        Self {
            body: Vec::new(),
            origin: 0,
            encapsulation,
        }
    }

    /// The header, the body, and padding to a multiple of four.
    pub(crate) fn into_payload(mut self, extensibility: Extensibility) -> Vec<u8> {
        let header = self.encapsulation.header_as(self.body.len(), extensibility);
        self.body.resize(self.body.len().next_multiple_of(4), 0);
        [&header[..], &self.body].concat()
    }

    pub(crate) fn bytes(&mut self, bytes: &[u8]) {
        self.body.extend_from_slice(bytes);
    }

    pub(crate) fn align(&mut self, size: usize) {
        let alignment = self.encapsulation.representation.alignment(size);
        let offset = (self.body.len() - self.origin).next_multiple_of(alignment);
        self.body.resize(self.origin + offset, 0);
    }

    pub(crate) fn number<const N: usize>(&mut self, little_endian: [u8; N]) {
        self.align(N);
        self.body.extend(self.ordered(little_endian));
    }

    fn ordered<const N: usize>(&self, mut little_endian: [u8; N]) -> [u8; N] {
        if self.encapsulation.byte_order == ByteOrder::Big {
            little_endian.reverse();
        }
        little_endian
    }

    pub(crate) fn u8(&mut self, number: u8) {
        self.body.push(number);
    }

    pub(crate) fn u16(&mut self, number: u16) {
        self.number(number.to_le_bytes());
    }

    pub(crate) fn u32(&mut self, number: u32) {
        self.number(number.to_le_bytes());
    }

    pub(crate) fn length(&mut self, len: usize) {
        self.number(length(len));
    }

    pub(crate) fn string(&mut self, text: &str) {
        self.length(text.len() + 1);
        self.body.extend(text.bytes().chain([0]));
    }

    /// Writes `content` after its length.
    pub(crate) fn delimited<T>(&mut self, content: impl FnOnce(&mut Self) -> T) -> T {
        self.u32(0);
        let start = self.body.len();
        let result = content(self);
        let header = self.ordered(length(self.body.len() - start));
        self.body[start - 4..start].copy_from_slice(&header);
        result
    }

    pub(crate) fn delimited_if<T>(&mut self, is: bool, content: impl FnOnce(&mut Self) -> T) -> T {
        if is {
            self.delimited(content)
        } else {
            content(self)
        }
    }

    /// An XCDR2 sequence of anything but primitives.
    pub(crate) fn sequence<T>(&mut self, items: &[T], mut element: impl FnMut(&mut Self, &T)) {
        self.delimited(|out| {
            out.length(items.len());
            items.iter().for_each(|item| element(out, item));
        });
    }

    /// An optional member of a final or appendable type in XCDR2.
    pub(crate) fn optional<T>(&mut self, item: Option<T>, content: impl FnOnce(&mut Self, T)) {
        self.u8(item.is_some().into());
        if let Some(item) = item {
            content(self, item);
        }
    }

    /// A member of a mutable type, or an optional one in XCDR1. A primitive has a `size`.
    pub(crate) fn parameter<T>(
        &mut self,
        (id, must_understand): (u32, bool),
        size: Option<usize>,
        content: impl FnOnce(&mut Self) -> T,
    ) -> T {
        if self.encapsulation.representation == Representation::Xcdr2 {
            self.u32(MemberHeader::new(id, must_understand, size).0);
            return self.delimited_if(size.is_none(), content);
        }
        self.u32(0);
        let start = self.body.len();
        let origin = std::mem::replace(&mut self.origin, start);
        let result = content(self);
        self.origin = origin;

        let flag = if must_understand {
            parameter::MUST_UNDERSTAND
        } else {
            0
        };
        let (mut header, len) = (Self::new(self.encapsulation), self.body.len() - start);
        if let Some((id, len)) = parameter::short(id, len) {
            header.u16(flag | id);
            header.u16(len);
        } else {
            header.u16(parameter::MUST_UNDERSTAND | parameter::EXTENDED);
            header.u16(8);
            header.u32(u32::from(flag) << 16 | id);
            header.length(len);
        }
        self.body.splice(start - 4..start, header.body);
        result
    }

    /// Ends the members of a mutable type.
    pub(crate) fn end_parameters(&mut self) {
        if self.encapsulation.representation == Representation::Xcdr1 {
            self.align(4);
            self.u16(parameter::MUST_UNDERSTAND | parameter::LIST_END);
            self.u16(0);
        }
    }
}

fn length(len: usize) -> [u8; 4] {
    u32::try_from(len).unwrap_or(u32::MAX).to_le_bytes()
}
