//! Where the fields of a DataSetMessage end.

use taktgate_uadp::{DataSet, FieldEncoding, Quirks};

use crate::binary::Reader;
use crate::schema::{Element, Item, Shape};
use crate::variant::Members;
use crate::{CompileError, Fault};

/// An ExtensionObject up to its length, with a numeric id in the longest form.
const LONGEST_NUMERIC_PREFIX: usize = 8;

/// Measures the fields of one dataset, in any field encoding, without allocating.
///
/// Variants and DataValues say what they hold, so they are measured even where their types are
/// not the dataset's. They may nest [`MAX_DEPTH`](taktgate_uadp::plain::MAX_DEPTH) deep.
#[derive(Debug)]
pub struct Layout {
    pub(crate) items: Box<[Item]>,
    pub(crate) quirks: Quirks,
    /// The greatest length of all the bare values in RawData.
    raw_len: Option<usize>,
    /// The greatest length of all the values in Variants, without their encoding masks.
    variants_len: Option<usize>,
}

impl Layout {
    /// Compiles for messages from a publisher that has these `quirks`.
    pub fn compile(dataset: &DataSet, quirks: Quirks) -> Result<Self, CompileError> {
        let conforming = Item::list(dataset, Quirks::empty())?;
        let unpadded = Item::list(dataset, quirks - Quirks::UNPADDED_RAW_STRINGS)?;
        Ok(Self {
            items: Item::list(dataset, quirks)?,
            quirks,
            raw_len: Item::total_max_len(&unpadded).filter(|&len| len < usize::MAX),
            variants_len: conforming.iter().try_fold(0_usize, |total, item| {
                total.checked_add(max_variant_len(item)?)
            }),
        })
    }

    /// The length of the field with this index, which `bytes` start with, whatever its status.
    /// An index that the dataset does not have is a [`Fault::TypeMismatch`].
    #[inline]
    pub fn field_len(
        &self,
        index: usize,
        encoding: FieldEncoding,
        bytes: &[u8],
    ) -> Result<usize, Fault> {
        let item = self.items.get(index).ok_or(Fault::TypeMismatch)?;
        let mut reader = Reader::new(bytes, encoding, self.quirks);
        reader.skip_field(item)?;
        Ok(reader.input.position())
    }

    /// The length of the key frame's body that `bytes` start with. Variants and DataValues are
    /// measured even where their number is not the dataset's.
    pub fn body_len(&self, encoding: FieldEncoding, bytes: &[u8]) -> Result<usize, Fault> {
        let mut reader = Reader::new(bytes, encoding, self.quirks);
        if reader.is_raw() {
            reader.input.skip(self.count_len(encoding))?;
            for item in &self.items {
                reader.skip_field(item)?;
            }
        } else if !self.items.is_empty() {
            for _ in 0..u16::from_le_bytes(reader.input.array()?) {
                reader.skip_typed_field()?;
            }
        }
        Ok(reader.input.position())
    }

    /// The length of the longest body of a key frame whose fields have the dataset's types, with
    /// any status and time stamps. `None` if a field has no greatest size.
    pub fn max_len(&self, encoding: FieldEncoding) -> Option<usize> {
        // Two encoding masks and a DataValue's; a Variant has a third around them if Uncertain.
        let around = 2 + Members::ALL.trailer_len();
        let (values, around) = match encoding {
            FieldEncoding::RawData => (self.raw_len?, 0),
            FieldEncoding::DataValue => (self.variants_len?, around),
            FieldEncoding::Variant => (self.variants_len?, around + 1),
        };
        values.checked_add(self.count_len(encoding) + around * self.items.len())
    }

    /// The length of the FieldCount of a key frame: 2, or 0 if there is none.
    #[inline]
    pub fn count_len(&self, encoding: FieldEncoding) -> usize {
        let counted =
            encoding != FieldEncoding::RawData || self.quirks.contains(Quirks::RAW_FIELD_COUNT);
        2 * usize::from(counted && !self.items.is_empty())
    }
}

fn max_variant_len(item: &Item) -> Option<usize> {
    if matches!(&item.element, Element::Structure(structure) if structure.accepts_any_id) {
        return None;
    }
    // An array may state its one dimension, and a StatusCode may stand in for anything.
    let dimensions = 8 * usize::from(matches!(item.shape, Shape::Array(_)));
    let len = item.max_wrapped_len(LONGEST_NUMERIC_PREFIX)?;
    Some(len.checked_add(dimensions)?.max(4))
}
