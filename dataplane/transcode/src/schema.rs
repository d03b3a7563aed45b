//! A dataset reduced to what the programs need to know.

use taktgate_uadp::{self as ua, BuiltinType, DataSet, DataType, Field, Quirks, StructureKind};

use crate::binary::{BINARY_BODY, NodeIdRef};
use crate::item::{Bound, GUID, Primitive};
use crate::variant::{ARRAY, DIMENSIONS};
use crate::{CompileError, limits};

/// A built-in type that consists of others and has no greatest size.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Composite {
    NodeId,
    ExpandedNodeId,
    QualifiedName,
    LocalizedText,
    ExtensionObject,
    DataValue,
    Variant,
    DiagnosticInfo,
}

/// A scalar, or one element of an array.
#[derive(Debug, Clone)]
pub(crate) enum Element {
    Primitive(Primitive),
    Guid,
    String(Bound),
    Bytes(Bound),
    /// An unsigned integer that is a bitmask in DDS.
    Bitmask(Primitive),
    /// A ByteString of up to eight bytes that is a bitmask in DDS.
    BitString(u8),
    Enumeration(Box<Enumeration>),
    Structure(Box<Structure>),
    Composite(Composite),
}

impl Element {
    /// Allocates nothing, so it serves for the types that a Variant names.
    #[inline]
    pub(crate) fn builtin(builtin: BuiltinType, bound: Bound) -> Self {
        use BuiltinType as B;
        match builtin {
            B::Boolean => Self::Primitive(Primitive::Boolean),
            B::SByte | B::Byte => Self::Primitive(Primitive::Number(1)),
            B::Int16 | B::UInt16 => Self::Primitive(Primitive::Number(2)),
            B::Int32 | B::UInt32 | B::Float | B::StatusCode => {
                Self::Primitive(Primitive::Number(4))
            }
            B::Int64 | B::UInt64 | B::Double | B::DateTime => Self::Primitive(Primitive::Number(8)),
            B::Guid => Self::Guid,
            B::String => Self::String(bound),
            B::ByteString => Self::Bytes(bound),
            B::XmlElement => Self::String(Bound::ANY),
            B::NodeId => Self::Composite(Composite::NodeId),
            B::ExpandedNodeId => Self::Composite(Composite::ExpandedNodeId),
            B::QualifiedName => Self::Composite(Composite::QualifiedName),
            B::LocalizedText => Self::Composite(Composite::LocalizedText),
            B::ExtensionObject => Self::Composite(Composite::ExtensionObject),
            B::DataValue => Self::Composite(Composite::DataValue),
            B::Variant => Self::Composite(Composite::Variant),
            B::DiagnosticInfo => Self::Composite(Composite::DiagnosticInfo),
        }
    }

    fn of(field: &Field, quirks: Quirks) -> Self {
        let builtin = Self::builtin(field.data_type.builtin(), Bound(field.max_string_length));
        match (&field.data_type, builtin) {
            (DataType::Structure(structure), _) => {
                Self::Structure(Structure::new(structure, quirks).into())
            }
            (DataType::Enumeration(enumeration), int32) => Enumeration::new(enumeration)
                .map_or(int32, |enumeration| Self::Enumeration(enumeration.into())),
            (DataType::OptionSet(_), Self::Primitive(primitive)) => Self::Bitmask(primitive),
            (DataType::OptionSet(set), _) => {
                Self::Structure(Structure::option_set(set, quirks).into())
            }
            (DataType::Builtin(_), builtin) => builtin,
        }
    }

    /// Whether the DDS type is a primitive one, of which XCDR2 does not delimit a sequence.
    #[inline(always)]
    pub(crate) fn is_primitive(&self) -> bool {
        match self {
            Self::Primitive(_) => true,
            Self::Enumeration(enumeration) => enumeration.is_int32,
            _ => false,
        }
    }

    /// The greatest size in OPC UA Binary, which RawData pads to. It saturates.
    fn max_len(&self, quirks: Quirks) -> Option<usize> {
        let bound = match self {
            Self::Primitive(primitive) | Self::Bitmask(primitive) => return Some(primitive.size()),
            Self::Guid => return Some(16),
            Self::Enumeration(_) => return Some(4),
            Self::Structure(structure) => return structure.max_len,
            Self::Composite(_) => return None,
            Self::String(bound) | Self::Bytes(bound) => bound.get()? as usize,
            Self::BitString(len) => usize::from(*len),
        };
        if quirks.contains(Quirks::RAW_STRINGS_WITHOUT_LENGTH) {
            Some(bound)
        } else if quirks.contains(Quirks::UNPADDED_RAW_STRINGS) {
            None
        } else {
            Some(bound.saturating_add(4))
        }
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Enumeration {
    sorted: Box<[i32]>,
    pub(crate) default: i32,
    /// Whether a negative value keeps it from being an `enum` in DDS.
    pub(crate) is_int32: bool,
}

impl Enumeration {
    /// `None` if no value is listed, which leaves a plain Int32.
    pub(crate) fn new(enumeration: &ua::Enumeration) -> Option<Self> {
        let mut sorted: Box<[_]> = enumeration.values.iter().map(|(_, value)| *value).collect();
        let default = *sorted.first()?;
        sorted.sort_unstable();
        Some(Self {
            is_int32: sorted[0] < 0,
            sorted,
            default,
        })
    }

    #[inline]
    pub(crate) fn contains(&self, value: i32) -> bool {
        self.sorted.binary_search(&value).is_ok()
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Structure {
    pub(crate) kind: StructureKind,
    pub(crate) items: Box<[Item]>,
    /// An ExtensionObject up to the length of its body.
    pub(crate) prefix: Box<[u8]>,
    /// Whether an ExtensionObject may name another encoding than `prefix` does.
    pub(crate) accepts_any_id: bool,
    /// The bits that an EncodingMask may have.
    pub(crate) optional_bits: u32,
    pub(crate) max_len: Option<usize>,
}

impl Structure {
    fn new(structure: &ua::Structure, quirks: Quirks) -> Self {
        let kind = structure.kind;
        let items = structure.fields.iter().map(|field| Item {
            optional: field.optional && kind == StructureKind::WithOptionalFields,
            ..Item::new(field, quirks)
        });
        let items: Box<[_]> = items.collect();
        let mut lens = items.iter().map(|item| item.max_len);
        let max_len = match kind {
            StructureKind::Plain => Item::total_max_len(&items),
            StructureKind::WithOptionalFields => {
                Item::total_max_len(&items).map(|len| len.saturating_add(4))
            }
            StructureKind::Union => {
                lens.try_fold(0, |most: usize, len| Some(most.max(len?.saturating_add(4))))
            }
        };
        let id = structure.encoding_id.clone().unwrap_or(ua::NodeId::NULL);
        let optional = items.iter().filter(|item| item.optional);
        Self {
            kind,
            prefix: [&NodeIdRef::from(&id).to_vec()[..], &[BINARY_BODY]]
                .concat()
                .into(),
            accepts_any_id: structure.encoding_id.is_none(),
            optional_bits: optional.fold(0, |bits, _| bits << 1 | 1),
            items,
            max_len,
        }
    }

    /// Each subtype of OptionSet has an encoding of its own, which the metadata does not give.
    fn option_set(set: &ua::OptionSet, quirks: Quirks) -> Self {
        let mut structure = Self::new(&set.structure(), quirks);
        structure.accepts_any_id = true;
        if let Ok(len @ ..=8) = u8::try_from(set.byte_len()) {
            for item in &mut structure.items {
                item.element = Element::BitString(len);
            }
        }
        structure
    }

    /// Each item, and whether a value with this EncodingMask holds it.
    #[inline]
    pub(crate) fn presence(&self, mut mask: u32) -> impl Iterator<Item = (&Item, bool)> {
        self.items.iter().map(move |item| {
            let present = !item.optional || mask & 1 != 0;
            mask >>= u32::from(item.optional);
            (item, present)
        })
    }

    /// The zeros that RawData puts after the `selected` field of a union.
    #[inline]
    pub(crate) fn union_padding(&self, selected: Option<&Item>) -> usize {
        let used = selected.and_then(|item| item.max_len).unwrap_or(0);
        self.max_len
            .map_or(0, |len| len.saturating_sub(used.saturating_add(4)))
    }
}

#[derive(Debug, Clone)]
pub(crate) enum Shape {
    Scalar,
    Array(Bound),
    Matrix(Box<[Bound]>),
}

/// A field of a dataset or structure.
#[derive(Debug, Clone)]
pub(crate) struct Item {
    pub(crate) element: Element,
    pub(crate) shape: Shape,
    /// The encoding mask of a Variant that holds the field.
    pub(crate) tag: u8,
    pub(crate) key: bool,
    pub(crate) optional: bool,
    /// Whether it is a scalar that consists of primitives, all of whose values are allowed.
    pub(crate) is_fixed: bool,
    /// The greatest size of the bare value, which RawData pads it to. It saturates.
    pub(crate) max_len: Option<usize>,
    /// The greatest number of elements; zero if there is none.
    capacity: usize,
    /// The zeros that RawData has for each missing element (Part 14, 7.2.4.5.11).
    filler: usize,
}

impl Item {
    /// The fields of `dataset`. Their sizes are those of RawData from a sender with these `quirks`.
    pub(crate) fn list(dataset: &DataSet, quirks: Quirks) -> Result<Box<[Self]>, CompileError> {
        limits::check(dataset)?;
        let fields = dataset.fields.iter();
        Ok(fields.map(|field| Self::new(field, quirks)).collect())
    }

    pub(crate) fn new(field: &Field, quirks: Quirks) -> Self {
        let element = Element::of(field, quirks);
        let bounds = &field.array_dimensions[..];
        let has_rank = !quirks.contains(Quirks::RAW_MATRIX_WITHOUT_RANK);
        let (shape, flags, lengths) = match *bounds {
            [] => (Shape::Scalar, 0, 0),
            [bound] => (Shape::Array(Bound(bound)), ARRAY, 1),
            _ => (
                Shape::Matrix(bounds.iter().copied().map(Bound).collect()),
                ARRAY | DIMENSIONS,
                bounds.len() + usize::from(has_rank),
            ),
        };
        let capacity = bounds
            .iter()
            .fold(1_usize, |count, &len| count.saturating_mul(len as usize));
        let element_len = element.max_len(quirks);
        let is_fixed = match &element {
            Element::Primitive(_) | Element::Bitmask(_) | Element::Guid => true,
            Element::Structure(structure) => {
                structure.kind == StructureKind::Plain
                    && structure.items.iter().all(|item| item.is_fixed)
            }
            _ => false,
        };
        let is_string = matches!(element, Element::String(_) | Element::Bytes(_));
        Self {
            tag: field.data_type.builtin().id() | flags,
            key: field.key,
            optional: false,
            is_fixed: is_fixed && bounds.is_empty(),
            max_len: element_len
                .filter(|_| capacity > 0)
                .map(|len| len.saturating_mul(capacity).saturating_add(4 * lengths)),
            capacity,
            filler: element_len.unwrap_or(if is_string { 4 } else { 0 }),
            element,
            shape,
        }
    }

    /// The zeros that RawData puts after `count` elements.
    #[inline(always)]
    pub(crate) fn array_padding(&self, count: usize) -> usize {
        self.capacity
            .saturating_sub(count)
            .saturating_mul(self.filler)
    }

    /// The same for a matrix, which is also padded for the dimensions that a null one lacks.
    pub(crate) fn matrix_padding(&self, count: usize, missing_dimensions: usize) -> usize {
        match self.capacity {
            0 => 0,
            _ => self
                .array_padding(count)
                .saturating_add(4 * missing_dimensions),
        }
    }

    /// Whether it is a scalar of this type.
    #[inline(always)]
    pub(crate) fn is(&self, builtin: BuiltinType) -> bool {
        self.tag == builtin.id()
    }

    /// Whether every value has the same size, even with no padding.
    pub(crate) fn has_one_size(&self) -> bool {
        let element = match &self.element {
            Element::Enumeration(_) | Element::BitString(_) => true,
            Element::Structure(structure) => {
                structure.kind == StructureKind::Plain
                    && structure.items.iter().all(Self::has_one_size)
            }
            _ => self.is_fixed,
        };
        element && matches!(self.shape, Shape::Scalar)
    }

    /// The primitives that a fixed item consists of.
    pub(crate) fn primitives(&self) -> Vec<Primitive> {
        match &self.element {
            Element::Primitive(primitive) | Element::Bitmask(primitive) => vec![*primitive],
            Element::Structure(structure) => {
                structure.items.iter().flat_map(Self::primitives).collect()
            }
            _ => GUID
                .iter()
                .flat_map(|&(primitive, count)| vec![primitive; count])
                .collect(),
        }
    }

    /// The greatest size of the value in a Variant, where each structure is an ExtensionObject
    /// that has at least `least_prefix` bytes before its length.
    pub(crate) fn max_wrapped_len(&self, least_prefix: usize) -> Option<usize> {
        let wrapper = match &self.element {
            Element::Structure(structure) => structure.prefix.len().max(least_prefix) + 4,
            _ => 0,
        };
        // A matrix has the number of its elements as well.
        let count = usize::from(matches!(self.shape, Shape::Matrix(_)));
        self.max_len?
            .checked_add(wrapper.checked_mul(self.capacity)?)?
            .checked_add(4 * count)
    }

    /// The greatest size of all these bare values. It saturates.
    pub(crate) fn total_max_len(items: &[Self]) -> Option<usize> {
        items.iter().try_fold(0_usize, |total, item| {
            Some(total.saturating_add(item.max_len?))
        })
    }

    /// The FieldCount of a key frame. A heartbeat has none (Part 14, 7.2.4.5.5).
    pub(crate) fn field_count(items: &[Self]) -> Option<[u8; 2]> {
        let count = u16::try_from(items.len()).ok()?;
        (count > 0).then_some(count.to_le_bytes())
    }

    /// Divides `items` into runs that are all fixed, and runs of which none is.
    pub(crate) fn runs(items: &[Self]) -> impl Iterator<Item = (&[Self], bool)> {
        items
            .chunk_by(|a, b| a.is_fixed == b.is_fixed)
            .map(|run| (run, run[0].is_fixed))
    }
}
