//! Checked cursors over bytes: the primitives under both the headers and the plain codec.

use crate::{DateTime, Error, ErrorKind, Guid};

/// Tables 153 and 161 have a decoder take any greater PicoSeconds as this.
const MAX_PICOSECONDS: u16 = 9_999;

/// `bit` if `set`, else nothing.
#[inline]
pub(crate) const fn flag(set: bool, bit: u8) -> u8 {
    if set { bit } else { 0 }
}

/// The bytes that an optional number takes.
#[inline]
pub(crate) fn len_of<T>(value: Option<T>) -> usize {
    value.map_or(0, |_| size_of::<T>())
}

#[derive(Debug, Clone)]
pub(crate) struct Reader<'a> {
    rest: &'a [u8],
    /// The offset of the end of `rest`.
    end: usize,
}

impl<'a> Reader<'a> {
    #[inline]
    pub(crate) fn new(bytes: &'a [u8]) -> Self {
        Self::at(bytes, 0)
    }

    /// A reader of `bytes`, which start at `offset` in their message.
    #[inline]
    pub(crate) fn at(bytes: &'a [u8], offset: usize) -> Self {
        Self {
            rest: bytes,
            end: offset + bytes.len(),
        }
    }

    #[inline]
    pub(crate) fn offset(&self) -> usize {
        self.end - self.rest.len()
    }

    #[inline]
    pub(crate) fn rest(&self) -> &'a [u8] {
        self.rest
    }

    /// An error in the `len` bytes just read.
    #[inline]
    pub(crate) fn reject(&self, len: usize, kind: ErrorKind) -> Error {
        kind.at(self.offset() - len)
    }

    #[inline]
    pub(crate) fn take(&mut self, len: usize) -> Result<&'a [u8], Error> {
        self.rest
            .split_off(..len)
            .ok_or_else(|| ErrorKind::Truncated.at(self.offset()))
    }

    #[inline]
    pub(crate) fn array<const N: usize>(&mut self) -> Result<[u8; N], Error> {
        let Some((bytes, rest)) = self.rest.split_first_chunk() else {
            return Err(ErrorKind::Truncated.at(self.offset()));
        };
        self.rest = rest;
        Ok(*bytes)
    }

    /// Reads an item only if its flag is set.
    #[inline]
    pub(crate) fn when<T>(
        &mut self,
        flag: u8,
        read: impl FnOnce(&mut Self) -> Result<T, Error>,
    ) -> Result<Option<T>, Error> {
        if flag == 0 {
            Ok(None)
        } else {
            read(self).map(Some)
        }
    }

    /// A flag byte, in which the `reserved` bits must be clear.
    #[inline]
    pub(crate) fn flags(&mut self, reserved: u8) -> Result<u8, Error> {
        match self.u8()? {
            flags if flags & reserved == 0 => Ok(flags),
            _ => Err(self.reject(1, ErrorKind::ReservedBits)),
        }
    }

    #[inline]
    pub(crate) fn u8(&mut self) -> Result<u8, Error> {
        self.array().map(u8::from_le_bytes)
    }

    #[inline]
    pub(crate) fn u16(&mut self) -> Result<u16, Error> {
        self.array().map(u16::from_le_bytes)
    }

    #[inline]
    pub(crate) fn u32(&mut self) -> Result<u32, Error> {
        self.array().map(u32::from_le_bytes)
    }

    #[inline]
    pub(crate) fn i32(&mut self) -> Result<i32, Error> {
        self.array().map(i32::from_le_bytes)
    }

    #[inline]
    pub(crate) fn u64(&mut self) -> Result<u64, Error> {
        self.array().map(u64::from_le_bytes)
    }

    #[inline]
    pub(crate) fn date_time(&mut self) -> Result<DateTime, Error> {
        self.array().map(i64::from_le_bytes).map(DateTime)
    }

    #[inline]
    pub(crate) fn picoseconds(&mut self) -> Result<u16, Error> {
        Ok(self.u16()?.min(MAX_PICOSECONDS))
    }

    #[inline]
    pub(crate) fn guid(&mut self) -> Result<Guid, Error> {
        self.array().map(Guid::from_le_bytes)
    }

    /// The length of a string or array; `None` for a null one.
    #[inline]
    pub(crate) fn length(&mut self) -> Result<Option<usize>, Error> {
        match self.i32()? {
            -1 => Ok(None),
            len => usize::try_from(len)
                .map(Some)
                .map_err(|_| self.reject(4, ErrorKind::Length)),
        }
    }

    #[inline]
    pub(crate) fn byte_string(&mut self) -> Result<Option<&'a [u8]>, Error> {
        self.length()?.map(|len| self.take(len)).transpose()
    }
}

#[derive(Debug)]
pub(crate) struct Writer<'a> {
    rest: &'a mut [u8],
    end: usize,
}

impl<'a> Writer<'a> {
    #[inline]
    pub(crate) fn new(out: &'a mut [u8]) -> Self {
        Self {
            end: out.len(),
            rest: out,
        }
    }

    #[inline]
    pub(crate) fn offset(&self) -> usize {
        self.end - self.rest.len()
    }

    #[inline]
    pub(crate) fn put(&mut self, bytes: &[u8]) -> Result<(), Error> {
        let full = ErrorKind::NoRoom.at(self.offset());
        self.rest
            .split_off_mut(..bytes.len())
            .ok_or(full)?
            .copy_from_slice(bytes);
        Ok(())
    }

    #[inline]
    pub(crate) fn put_some<const N: usize>(&mut self, bytes: Option<[u8; N]>) -> Result<(), Error> {
        bytes.map_or(Ok(()), |bytes| self.put(&bytes))
    }

    /// `len` as the integer type of a length field.
    #[inline]
    pub(crate) fn narrow<T: TryFrom<usize>>(&self, len: usize) -> Result<T, Error> {
        T::try_from(len).map_err(|_| ErrorKind::Length.at(self.offset()))
    }
}
