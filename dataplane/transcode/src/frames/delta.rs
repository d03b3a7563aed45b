//! Delta frames (Part 14, 7.2.4.5.6). Fields move as the bytes that they are.

use std::ops::Range;

use taktgate_uadp::FieldEncoding;

use super::Frames;
use crate::Fault;
use crate::cursor::{Input, Output};

/// Both the Null Variant and the DataValue with no members.
const EMPTY: &[u8] = &[0];

/// The working memory of [`Frames::merge`], which keeps nothing from one call to the next.
#[derive(Debug)]
pub struct Scratch {
    /// Where each field lies in the delta frame; empty if it is not there.
    changes: Box<[Range<usize>]>,
}

impl Scratch {
    /// Enough for any dataset of up to `max_fields` fields. A larger one gives [`Fault::NoRoom`].
    pub fn new(max_fields: usize) -> Self {
        Self {
            changes: vec![0..0; max_fields].into(),
        }
    }
}

/// What [`Frames::merge`] did.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Merged {
    /// The length of the delta frame's body.
    pub read: usize,
    /// The length of the new key frame's body.
    pub written: usize,
}

/// What [`Frames::delta`] found, and so what is to be sent.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Delta {
    /// No field has changed: nothing.
    Unchanged,
    /// The body of a delta frame, of this length.
    Written(usize),
    /// A delta frame would save nothing: a key frame.
    NotSmaller,
}

impl Frames {
    /// Writes `key_body` with the fields of `delta_body` in place of its own.
    ///
    /// They may come in any order, and the last of those with one index counts. open62541 fills a
    /// delta frame up to the size of the dataset with empty entries of index 0. They are skipped
    /// where no conforming publisher would send them: beside another entry of that index, or in a
    /// delta frame of all fields.
    pub fn merge(
        &self,
        encoding: FieldEncoding,
        key_body: &[u8],
        delta_body: &[u8],
        out: &mut [u8],
        scratch: &mut Scratch,
    ) -> Result<Merged, Fault> {
        let changes = scratch.changes.get_mut(..self.conforming.len());
        let changes = changes.ok_or(Fault::NoRoom)?;
        let read = self.locate(encoding, delta_body, changes)?;
        let mut key = self.open(encoding, key_body)?;
        let mut output = Output::new(out);
        let mut copied = 0;
        for (index, change) in changes.iter().enumerate() {
            let start = key.position();
            self.take(&mut key, index, encoding)?;
            if !change.is_empty() {
                output.put(&key_body[copied..start])?;
                output.put(&delta_body[change.clone()])?;
                copied = key.position();
            }
        }
        output.put(&key_body[copied..key.position()])?;
        Ok(Merged {
            read,
            written: output.position(),
        })
    }

    /// The length of a delta frame's body, which is checked as [`Self::merge`] would check it.
    pub fn measure_delta(
        &self,
        encoding: FieldEncoding,
        body: &[u8],
        scratch: &mut Scratch,
    ) -> Result<usize, Fault> {
        let changes = scratch.changes.get_mut(..self.conforming.len());
        self.locate(encoding, body, changes.ok_or(Fault::NoRoom)?)
    }

    /// Notes where each field of a delta frame lies, and returns the length of its body.
    fn locate(
        &self,
        encoding: FieldEncoding,
        body: &[u8],
        changes: &mut [Range<usize>],
    ) -> Result<usize, Fault> {
        changes.fill(0..0);
        let mut input = Input::new(body);
        let count = usize::from(u16::from_le_bytes(input.array()?));
        let (mut firsts, mut emptied) = (0, None);
        for _ in 0..count {
            let index = usize::from(u16::from_le_bytes(input.array()?));
            let start = input.position();
            let field = self.take(&mut input, index, encoding)?;
            firsts += usize::from(index == 0);
            if index == 0 && field == EMPTY && encoding != FieldEncoding::RawData {
                emptied = Some(start..input.position());
            } else {
                changes[index] = start..input.position();
            }
        }
        if let Some(place) = emptied.filter(|_| firsts == 1 && count < changes.len()) {
            changes[0] = place;
        }
        Ok(input.position())
    }

    /// Writes the body of the delta frame that turns one key frame's body into another. A field has
    /// changed if any of its bytes has, those of its status and time stamps included. An `out` as
    /// long as `new_body` is always enough.
    pub fn delta(
        &self,
        encoding: FieldEncoding,
        old_body: &[u8],
        new_body: &[u8],
        out: &mut [u8],
    ) -> Result<Delta, Fault> {
        let mut old = self.open(encoding, old_body)?;
        let mut new = self.open(encoding, new_body)?;
        let mut output = Output::new(out);
        let (mut count, mut len) = (0_u16, size_of::<u16>());
        for index in (0..u16::MAX).take(self.conforming.len()) {
            let field = self.take(&mut new, index.into(), encoding)?;
            // A field says where it ends, so the same bytes are the same field.
            if old.rest().starts_with(field) {
                old.skip(field.len())?;
                continue;
            }
            self.take(&mut old, index.into(), encoding)?;
            len += size_of::<u16>() + field.len();
            if len >= new_body.len() {
                return Ok(Delta::NotSmaller);
            }
            if count == 0 {
                output.reserve(size_of::<u16>())?;
            }
            output.put(&index.to_le_bytes())?;
            output.put(field)?;
            count += 1;
        }
        Ok(match output.written().first_chunk_mut() {
            None => Delta::Unchanged,
            Some(_) if len >= new.position() => Delta::NotSmaller,
            Some(field_count) => {
                *field_count = count.to_le_bytes();
                Delta::Written(len)
            }
        })
    }
}
