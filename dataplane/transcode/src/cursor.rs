//! Checked cursors over the two buffers.

use crate::Fault;
use crate::item::Primitive;

/// The largest sample that there can be.
const MAX_COLLECTED: usize = 64 << 20;

/// The bytes from `at` to the next multiple of `alignment`, a power of two.
#[inline(always)]
pub(crate) fn padding(at: usize, alignment: usize) -> usize {
    at.wrapping_neg() & (alignment - 1)
}

/// Refuses what cannot be both an OPC UA String and a DDS string.
#[inline(always)]
pub(crate) fn require_text(bytes: &[u8]) -> Result<(), Fault> {
    let is_plain_ascii = bytes
        .iter()
        .fold(true, |plain, byte| plain & (1..0x80).contains(byte));
    if is_plain_ascii || (!bytes.contains(&0) && str::from_utf8(bytes).is_ok()) {
        Ok(())
    } else {
        Err(Fault::Malformed)
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Input<'a> {
    rest: &'a [u8],
    len: usize,
}

impl<'a> Input<'a> {
    #[inline(always)]
    pub(crate) fn new(bytes: &'a [u8]) -> Self {
        Self {
            rest: bytes,
            len: bytes.len(),
        }
    }

    /// Over bytes that start at this `position`.
    #[inline(always)]
    pub(crate) fn at(bytes: &'a [u8], position: usize) -> Self {
        Self {
            rest: bytes,
            len: position + bytes.len(),
        }
    }

    #[inline(always)]
    pub(crate) fn position(&self) -> usize {
        self.len - self.rest.len()
    }

    #[inline(always)]
    pub(crate) fn rest(&self) -> &'a [u8] {
        self.rest
    }

    #[inline(always)]
    pub(crate) fn take(&mut self, len: usize) -> Result<&'a [u8], Fault> {
        self.rest.split_off(..len).ok_or(Fault::Truncated)
    }

    /// Takes `len` bytes, and returns a cursor over them alone that counts as this one does.
    #[inline(always)]
    pub(crate) fn split(&mut self, len: usize) -> Result<Self, Fault> {
        let rest = self.take(len)?;
        Ok(Self {
            rest,
            len: self.position(),
        })
    }

    #[inline(always)]
    pub(crate) fn skip(&mut self, len: usize) -> Result<(), Fault> {
        self.take(len).map(drop)
    }

    #[inline(always)]
    pub(crate) fn array<const N: usize>(&mut self) -> Result<[u8; N], Fault> {
        let (bytes, rest) = self.rest.split_first_chunk().ok_or(Fault::Truncated)?;
        self.rest = rest;
        Ok(*bytes)
    }

    #[inline(always)]
    pub(crate) fn u8(&mut self) -> Result<u8, Fault> {
        self.array().map(u8::from_le_bytes)
    }

    /// The length of an OPC UA string or array. A null one is empty.
    #[inline(always)]
    pub(crate) fn ua_length(&mut self) -> Result<usize, Fault> {
        match i32::from_le_bytes(self.array()?) {
            -1 => Ok(0),
            len => usize::try_from(len).map_err(|_| Fault::Malformed),
        }
    }
}

#[derive(Debug)]
pub(crate) struct Output<'a> {
    bytes: &'a mut [u8],
    at: usize,
    /// The position from which alignment counts: a multiple of four.
    origin: usize,
}

impl<'a> Output<'a> {
    #[inline(always)]
    pub(crate) fn new(bytes: &'a mut [u8]) -> Self {
        Self {
            bytes,
            at: 0,
            origin: 0,
        }
    }

    /// A cursor in the same place. What it writes counts here once it is reserved.
    #[inline(always)]
    pub(crate) fn fork(&mut self) -> Output<'_> {
        Output {
            bytes: self.bytes,
            at: self.at,
            origin: self.origin,
        }
    }

    /// Gives the one before.
    pub(crate) fn set_origin(&mut self, origin: usize) -> usize {
        std::mem::replace(&mut self.origin, origin)
    }

    /// The position as alignment counts it.
    #[inline(always)]
    pub(crate) fn phase(&self) -> usize {
        self.at - self.origin
    }

    /// All that `write` gives, up to [`MAX_COLLECTED`] bytes. Not for the path of a frame.
    pub(crate) fn try_collect(
        mut write: impl FnMut(&mut Output<'_>) -> Result<(), Fault>,
    ) -> Result<Vec<u8>, Fault> {
        let mut bytes = vec![0; 64];
        loop {
            let mut output = Output::new(&mut bytes);
            match write(&mut output) {
                Err(Fault::NoRoom) if output.bytes.len() < MAX_COLLECTED => {}
                outcome => return outcome.map(|()| output.written().to_vec()),
            }
            bytes = vec![0; 4 * bytes.len()];
        }
    }

    /// All that `write` gives, which may fail for lack of room alone. Not for the path of a frame.
    pub(crate) fn collect(write: impl Fn(&mut Output<'_>) -> Result<(), Fault>) -> Vec<u8> {
        Self::try_collect(write).unwrap_or_default()
    }

    #[inline(always)]
    pub(crate) fn position(&self) -> usize {
        self.at
    }

    /// What has been written so far.
    #[inline(always)]
    pub(crate) fn written(&mut self) -> &mut [u8] {
        &mut self.bytes[..self.at]
    }

    /// The room that is left. What is written there counts once it is reserved.
    #[inline(always)]
    pub(crate) fn rest(&mut self) -> &mut [u8] {
        &mut self.bytes[self.at..]
    }

    /// The next `len` bytes, all of which the caller must write.
    #[inline(always)]
    pub(crate) fn reserve(&mut self, len: usize) -> Result<&mut [u8], Fault> {
        let bytes = self.bytes[self.at..].get_mut(..len).ok_or(Fault::NoRoom)?;
        self.at += len;
        Ok(bytes)
    }

    #[inline(always)]
    pub(crate) fn put(&mut self, bytes: &[u8]) -> Result<(), Fault> {
        self.reserve(bytes.len())
            .map(|to| to.copy_from_slice(bytes))
    }

    /// A length, which in both encodings may be as great as an Int32.
    #[inline(always)]
    pub(crate) fn put_length(&mut self, len: usize) -> Result<(), Fault> {
        self.put(
            &i32::try_from(len)
                .map_err(|_| Fault::BoundExceeded)?
                .to_le_bytes(),
        )
    }

    /// Puts the length of all that was written from `start` on into the four bytes before it.
    #[inline(always)]
    pub(crate) fn fill_in_length(&mut self, start: usize) -> Result<(), Fault> {
        Output::new(&mut self.bytes[start - 4..]).put_length(self.at - start)
    }

    /// Takes back what was written from `position` on.
    pub(crate) fn rewind(&mut self, position: usize) {
        self.at = self.at.min(position);
    }

    /// Copies primitives, reversing the bytes of each if `swap` is set.
    #[inline(always)]
    pub(crate) fn put_primitives(
        &mut self,
        primitive: Primitive,
        bytes: &[u8],
        swap: bool,
    ) -> Result<(), Fault> {
        let to = self.reserve(bytes.len())?;
        match primitive {
            Primitive::Boolean => to
                .iter_mut()
                .zip(bytes)
                .for_each(|(to, from)| *to = u8::from(*from != 0)),
            Primitive::Number(2) if swap => copy_swapped::<2>(bytes, to),
            Primitive::Number(4) if swap => copy_swapped::<4>(bytes, to),
            Primitive::Number(8) if swap => copy_swapped::<8>(bytes, to),
            Primitive::Number(_) => to.copy_from_slice(bytes),
        }
        Ok(())
    }

    #[inline(always)]
    pub(crate) fn zero(&mut self, len: usize) -> Result<(), Fault> {
        if len > 0 {
            self.reserve(len)?.fill(0);
        }
        Ok(())
    }

    /// Pads to a multiple of `alignment`, a power of two up to eight.
    #[inline(always)]
    pub(crate) fn align(&mut self, alignment: usize) -> Result<(), Fault> {
        // Stores of a known size, where a fill would be a call.
        if alignment > 1 && self.at & 1 != 0 {
            self.put(&[0])?;
        }
        if alignment > 2 && self.at & 2 != 0 {
            self.put(&[0; 2])?;
        }
        if alignment > 4 && self.phase() & 4 != 0 {
            self.put(&[0; 4])?;
        }
        Ok(())
    }
}

fn copy_swapped<const N: usize>(from: &[u8], to: &mut [u8]) {
    for (to, from) in to
        .as_chunks_mut::<N>()
        .0
        .iter_mut()
        .zip(from.as_chunks::<N>().0)
    {
        *to = *from;
        to.reverse();
    }
}
