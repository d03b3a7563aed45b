//! Work on the bodies of DataSetMessages that stays within UADP: delta frames, promoted fields,
//! and a change of field encoding.
//!
//! A body is what follows the DataSetMessage header. Bytes after its last field are ignored.
//! Nothing allocates once [`Frames`] and [`Scratch`] are made.

mod default;
mod delta;
mod field;
mod recode;
mod value;

use taktgate_uadp::{DataSet, FieldEncoding, Quirks};

pub use delta::{Delta, Merged, Scratch};
pub use recode::Recoded;

use crate::cursor::Input;
use crate::schema::Item;
use crate::{CompileError, Fault, Layout};

/// The operations on the bodies of one dataset. It may be shared by any number of threads.
#[derive(Debug)]
pub struct Frames {
    /// The fields as the publisher sends them.
    layout: Layout,
    /// The fields as they should be sent.
    conforming: Box<[Item]>,
    /// Whether each field is promoted, up to the last one that is.
    promoted: Box<[bool]>,
}

impl Frames {
    /// Compiles for bodies from a publisher that has these `quirks`. What [`merge`](Self::merge) and
    /// [`delta`](Self::delta) write has the same quirks; what the others write has none.
    pub fn compile(dataset: &DataSet, quirks: Quirks) -> Result<Self, CompileError> {
        let last = dataset.fields.iter().rposition(|field| field.promoted);
        let fields = &dataset.fields[..last.map_or(0, |last| last + 1)];
        Ok(Self {
            layout: Layout::compile(dataset, quirks)?,
            conforming: Item::list(dataset, Quirks::empty())?,
            promoted: fields.iter().map(|field| field.promoted).collect(),
        })
    }

    /// Whether any field is promoted.
    #[inline]
    pub fn has_promoted(&self) -> bool {
        !self.promoted.is_empty()
    }

    /// A key frame's body, read up to its first field.
    #[inline]
    fn open<'a>(&self, encoding: FieldEncoding, body: &'a [u8]) -> Result<Input<'a>, Fault> {
        let mut input = Input::new(body);
        if self.layout.count_len(encoding) != 0
            && Item::field_count(&self.conforming) != Some(input.array()?)
        {
            return Err(Fault::TypeMismatch);
        }
        Ok(input)
    }

    /// Takes the field with this index from `input`.
    #[inline]
    fn take<'a>(
        &self,
        input: &mut Input<'a>,
        index: usize,
        encoding: FieldEncoding,
    ) -> Result<&'a [u8], Fault> {
        input.take(self.layout.field_len(index, encoding, input.rest())?)
    }
}
