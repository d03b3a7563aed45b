//! Reading OPC UA Binary in place (Part 6, 5.2), with the padding of RawData.

mod node_id;
mod skip;

use taktgate_uadp::{BuiltinType, FieldEncoding, Quirks, StructureKind};

use crate::Fault;
use crate::cursor::Input;
use crate::item::Bound;
use crate::schema::{Item, Structure};
use crate::variant::{ARRAY, DIMENSIONS};
pub(crate) use node_id::{IdentifierRef, NAMESPACE_URI, NodeIdRef, SERVER_INDEX};

// The Encoding byte of an ExtensionObject.
pub(crate) const NO_BODY: u8 = 0;
pub(crate) const BINARY_BODY: u8 = 1;
pub(crate) const XML_BODY: u8 = 2;

// The encoding mask of a LocalizedText.
pub(crate) const LOCALE: u8 = 0x01;
pub(crate) const TEXT: u8 = 0x02;

/// The encoding mask of a DiagnosticInfo.
pub(crate) mod diagnostic {
    /// SymbolicId, NamespaceUri, Locale and LocalizedText, in wire order.
    pub(crate) const INDICES: [u8; 4] = [0x01, 0x02, 0x08, 0x04];
    pub(crate) const ADDITIONAL_INFO: u8 = 0x10;
    pub(crate) const INNER_STATUS: u8 = 0x20;
    pub(crate) const INNER: u8 = 0x40;
    pub(crate) const ALL: u8 = 0x7f;
}

/// The type of the elements of a Variant that is not Null.
#[inline]
pub(crate) fn variant_type(tag: u8) -> Result<BuiltinType, Fault> {
    match tag & !(ARRAY | DIMENSIONS) {
        _ if tag & (ARRAY | DIMENSIONS) == DIMENSIONS => Err(Fault::Malformed),
        _ if tag == BuiltinType::Variant.id() => Err(Fault::Malformed),
        // Kept for types to come, which a decoder is to read as ByteStrings.
        26..=31 => Ok(BuiltinType::ByteString),
        id => BuiltinType::from_id(id).ok_or(Fault::Malformed),
    }
}

/// The lengths of the dimensions of a matrix, none of them negative.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Dimensions<'a>(pub(crate) &'a [[u8; 4]]);

impl Dimensions<'_> {
    fn lens(self) -> impl Iterator<Item = usize> {
        self.0.iter().map(|len| u32::from_le_bytes(*len) as usize)
    }

    /// The number of elements, saturating. A null matrix has no dimensions and no elements.
    pub(crate) fn volume(self) -> usize {
        self.lens().reduce(usize::saturating_mul).unwrap_or(0)
    }

    /// Requires a null matrix, or one that has the rank of `bounds` and keeps to them.
    pub(crate) fn check(self, bounds: &[Bound]) -> Result<(), Fault> {
        if !self.0.is_empty() && self.0.len() != bounds.len() {
            return Err(Fault::TypeMismatch);
        }
        self.lens()
            .zip(bounds)
            .try_for_each(|(len, bound)| bound.slack(len).map(drop))
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Reader<'a> {
    pub(crate) input: Input<'a>,
    pub(crate) encoding: FieldEncoding,
    /// Only those that apply to the encoding.
    pub(crate) quirks: Quirks,
}

impl<'a> Reader<'a> {
    #[inline(always)]
    pub(crate) fn new(bytes: &'a [u8], encoding: FieldEncoding, quirks: Quirks) -> Self {
        Self {
            input: Input::new(bytes),
            encoding,
            quirks: match encoding {
                FieldEncoding::RawData => quirks,
                _ => quirks & Quirks::DATA_VALUE_ORDER,
            },
        }
    }

    #[inline(always)]
    pub(crate) fn is_raw(&self) -> bool {
        self.encoding == FieldEncoding::RawData
    }

    /// Skips `len` bytes, if this is RawData.
    #[inline(always)]
    pub(crate) fn padding(&mut self, len: usize) -> Result<(), Fault> {
        self.input.skip(if self.is_raw() { len } else { 0 })
    }

    /// A String or ByteString, with its padding. A null one is empty.
    #[inline(always)]
    pub(crate) fn string(&mut self, bound: Bound, is_text: bool) -> Result<&'a [u8], Fault> {
        if self.quirks.contains(Quirks::RAW_STRINGS_WITHOUT_LENGTH) && bound != Bound::ANY {
            let bytes = self.input.take(bound.padded_len())?;
            let end = bytes.iter().position(|&byte| is_text && byte == 0);
            return Ok(end.map_or(bytes, |end| &bytes[..end]));
        }
        let len = self.input.ua_length()?;
        let slack = bound.slack(len)?;
        let bytes = self.input.take(len)?;
        if !self.quirks.contains(Quirks::UNPADDED_RAW_STRINGS) {
            self.padding(slack)?;
        }
        Ok(bytes)
    }

    /// A String behind a flag, where null says no more than absent.
    pub(crate) fn optional_string(&mut self, flag: u8) -> Result<Option<&'a [u8]>, Fault> {
        if flag == 0 {
            return Ok(None);
        }
        let is_null = self.input.rest().starts_with(&[0xff; 4]);
        Ok(Some(self.string(Bound::ANY, true)?).filter(|_| !is_null))
    }

    /// A mask in which no other bits than the `allowed` ones may be set.
    pub(crate) fn mask(&mut self, allowed: u8) -> Result<u8, Fault> {
        let mask = self.input.u8()?;
        (mask & !allowed == 0)
            .then_some(mask)
            .ok_or(Fault::Malformed)
    }

    /// A count, and that many lengths.
    pub(crate) fn dimensions(&mut self) -> Result<Dimensions<'a>, Fault> {
        let rank = self.input.ua_length()?;
        self.dimensions_of_rank(rank)
    }

    fn dimensions_of_rank(&mut self, rank: usize) -> Result<Dimensions<'a>, Fault> {
        let (lens, _) = self.input.take(rank.saturating_mul(4))?.as_chunks();
        if lens.iter().any(|len| i32::from_le_bytes(*len) < 0) {
            return Err(Fault::Malformed);
        }
        Ok(Dimensions(lens))
    }

    /// The dimensions before the elements of a matrix that is not in a Variant.
    pub(crate) fn matrix(&mut self, bounds: &[Bound]) -> Result<Dimensions<'a>, Fault> {
        let dimensions = if self.quirks.contains(Quirks::RAW_MATRIX_WITHOUT_RANK) {
            self.dimensions_of_rank(bounds.len())?
        } else {
            self.dimensions()?
        };
        dimensions.check(bounds).map(|()| dimensions)
    }

    /// The EncodingMask of a structure with optional fields.
    pub(crate) fn encoding_mask(&mut self, structure: &Structure) -> Result<u32, Fault> {
        let mask = u32::from_le_bytes(self.input.array()?);
        (mask & !structure.optional_bits == 0)
            .then_some(mask)
            .ok_or(Fault::Malformed)
    }

    /// The same for any structure that is no union. A plain one has no mask to read.
    pub(crate) fn presence_mask(&mut self, structure: &Structure) -> Result<u32, Fault> {
        match structure.kind {
            StructureKind::WithOptionalFields => self.encoding_mask(structure),
            _ => Ok(0),
        }
    }

    /// The SwitchField of a union, and the field that it selects.
    pub(crate) fn switch<'s>(
        &mut self,
        union: &'s Structure,
    ) -> Result<(u32, Option<&'s Item>), Fault> {
        let switch = u32::from_le_bytes(self.input.array()?);
        let selected = (switch as usize)
            .checked_sub(1)
            .map(|index| union.items.get(index).ok_or(Fault::Malformed));
        Ok((switch, selected.transpose()?))
    }
}
