//! A field reduced to what the programs need to know.

use taktgate_uadp::{BuiltinType, DataSet, Field};

use crate::{CompileError, Fault, variant};

/// A greatest length, zero meaning any.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Bound(pub(crate) u32);

impl Bound {
    pub(crate) const ANY: Self = Self(0);

    pub(crate) fn get(self) -> Option<u32> {
        (self != Self::ANY).then_some(self.0)
    }

    /// The length to which RawData pads: zero where there is no bound.
    #[inline]
    pub(crate) fn padded_len(self) -> usize {
        self.0 as usize
    }

    /// How far `len` falls short of the padded length.
    #[inline]
    pub(crate) fn slack(self, len: usize) -> Result<usize, Fault> {
        match self {
            Self::ANY => Ok(0),
            _ => self
                .padded_len()
                .checked_sub(len)
                .ok_or(Fault::BoundExceeded),
        }
    }
}

/// A value that both encodings hold as it is, but for alignment and byte order.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Primitive {
    Boolean,
    /// A number of 1, 2, 4 or 8 bytes.
    Number(u8),
}

impl Primitive {
    pub(crate) const OCTET: Self = Self::Number(1);

    #[inline]
    pub(crate) fn size(self) -> usize {
        match self {
            Self::Boolean => 1,
            Self::Number(size) => size.into(),
        }
    }
}

/// The members of a Guid, each with its count.
pub(crate) const GUID: [(Primitive, usize); 3] = [
    (Primitive::Number(4), 1),
    (Primitive::Number(2), 2),
    (Primitive::OCTET, 8),
];

/// A scalar, or one element of an array.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Element {
    Primitive(Primitive),
    Guid,
    String(Bound),
    Bytes(Bound),
}

impl Element {
    pub(crate) fn of(data_type: BuiltinType, bound: Bound) -> Option<Self> {
        Some(match data_type {
            BuiltinType::Boolean => Self::Primitive(Primitive::Boolean),
            BuiltinType::Guid => Self::Guid,
            BuiltinType::String => Self::String(bound),
            BuiltinType::ByteString => Self::Bytes(bound),
            _ => Self::Primitive(Primitive::Number(data_type.fixed_size()?.try_into().ok()?)),
        })
    }

    /// The RawData size of the default value, which is all zero bytes. Each element missing
    /// from an array is padded with as many (Part 14, 7.2.4.5.11).
    #[inline]
    pub(crate) fn padded_len(self) -> usize {
        match self {
            Self::Primitive(primitive) => primitive.size(),
            Self::Guid => 16,
            Self::String(bound) | Self::Bytes(bound) => bound.padded_len().saturating_add(4),
        }
    }
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Item {
    pub(crate) element: Element,
    /// The bound, if this is an array.
    pub(crate) array: Option<Bound>,
    /// The encoding mask of a Variant that holds the field.
    pub(crate) tag: u8,
    pub(crate) key: bool,
}

impl Item {
    /// The fields of `dataset`, and their FieldCount as it is on the wire. A dataset with no
    /// fields gives heartbeats, which have none (Part 14, 7.2.4.5.5).
    pub(crate) fn list(dataset: &DataSet) -> Result<(Vec<Self>, Option<[u8; 2]>), CompileError> {
        let count =
            u16::try_from(dataset.fields.len()).map_err(|_| CompileError::TooManyFields {
                field: dataset.fields[usize::from(u16::MAX)].name.clone(),
            })?;
        let items = dataset
            .fields
            .iter()
            .map(Self::of)
            .collect::<Result<_, _>>()?;
        Ok((items, (count > 0).then_some(count.to_le_bytes())))
    }

    fn of(field: &Field) -> Result<Self, CompileError> {
        let element =
            Element::of(field.data_type.builtin(), Bound(field.max_string_length)).ok_or_else(|| {
                CompileError::UnsupportedType {
                    field: field.name.clone(),
                    data_type: field.data_type.builtin(),
                }
            })?;
        let array = match field.array_dimensions[..] {
            [] => None,
            [bound] => Some(Bound(bound)),
            _ => {
                return Err(CompileError::UnsupportedRank {
                    field: field.name.clone(),
                    rank: field.array_dimensions.len(),
                });
            }
        };
        let tag = field.data_type.builtin().id() | array.map_or(0, |_| variant::ARRAY);
        Ok(Self {
            element,
            array,
            tag,
            key: field.key,
        })
    }

    /// Whether every value has the same size in every encoding.
    pub(crate) fn is_fixed(&self) -> bool {
        self.array.is_none() && matches!(self.element, Element::Primitive(_) | Element::Guid)
    }

    /// The primitives that a fixed item consists of.
    pub(crate) fn primitives(&self) -> Vec<Primitive> {
        match self.element {
            Element::Primitive(primitive) => vec![primitive],
            _ => GUID
                .iter()
                .flat_map(|&(primitive, count)| vec![primitive; count])
                .collect(),
        }
    }

    /// The RawData size of the default value.
    pub(crate) fn padded_len(&self) -> usize {
        let element = self.element.padded_len();
        self.array.map_or(element, |bound| {
            element.saturating_mul(bound.padded_len()).saturating_add(4)
        })
    }

    /// The greatest size of the bare value in OPC UA Binary, which RawData pads every value to.
    fn max_len(&self) -> Option<usize> {
        let unbounded = self.array == Some(Bound::ANY)
            || matches!(
                self.element,
                Element::String(Bound::ANY) | Element::Bytes(Bound::ANY)
            );
        Some(self.padded_len()).filter(|&len| !unbounded && len < usize::MAX)
    }

    /// The greatest size of all these bare values.
    pub(crate) fn total_max_len(items: &[Self]) -> Option<usize> {
        items
            .iter()
            .try_fold(0_usize, |total, item| total.checked_add(item.max_len()?))
    }

    /// Divides `items` into runs that are all fixed, and runs of which none is.
    pub(crate) fn runs(items: &[Self]) -> impl Iterator<Item = (&[Self], bool)> {
        items
            .chunk_by(|a, b| a.is_fixed() == b.is_fixed())
            .map(|run| (run, run[0].is_fixed()))
    }
}
