//! Arrays, enumerations, structures and ExtensionObjects (Part 6, 5.4.2.16 and 5.4.4 to 5.4.8).

use taktgate_uadp::plain::{Body, ExtensionObject, StructureValue, Value, Variant};
use taktgate_uadp::{BuiltinType, DataType, NodeId, StructureKind};

use super::Writer;
use crate::masks::Encoding;
use crate::{read, standard};

/// Each level of bodies within bodies is copied once more, and takes more stack.
const MAX_UNPACKING: usize = 4;

impl Writer<'_> {
    /// A value, an array or a matrix, with no word of its type.
    pub(crate) fn shaped(&mut self, variant: &Variant, mut element: impl FnMut(&mut Self, &Value)) {
        let array = match variant {
            Variant::Null => return self.null(),
            Variant::Scalar(value) => return element(self, value),
            Variant::Array(array) => array,
        };
        match (&array.values, &array.dimensions[..]) {
            (None, _) => self.null(),
            (Some(values), [] | [_]) => self.array(values, element),
            _ if self.encoding.is_current() => {
                self.object(|w| w.flat_members("Array", variant, element));
            }
            (Some(values), [_, inner @ ..]) => self.rows(values, inner, &mut element),
        }
    }

    /// The nested arrays of 1.04. Empty rows are left out: a few bytes could ask for billions.
    fn rows(
        &mut self,
        values: &[Value],
        inner: &[u32],
        element: &mut dyn FnMut(&mut Self, &Value),
    ) {
        let Some((_, rest)) = inner
            .split_first()
            .filter(|_| inner.len() < crate::MAX_NESTING)
        else {
            return self.array(values, element);
        };
        let row = inner
            .iter()
            .fold(1_usize, |all, &len| all.saturating_mul(len as usize));
        self.array(values.chunks(row.max(1)), |w, row| {
            w.rows(row, rest, element)
        });
    }

    /// A value whose type the reader knows to be `data_type`.
    pub(crate) fn known(&mut self, data_type: &DataType, value: &Value) {
        match (data_type, value) {
            (DataType::Enumeration(it), Value::Int32(number)) if self.encoding.is_wordy() => {
                match it.values.iter().find(|(_, it)| it == number) {
                    Some((name, _)) => self.plain(&format!("{name}_{number}")),
                    None => self.quoted(number),
                }
            }
            _ => self.untyped(data_type, value),
        }
    }

    /// The same, with an enumeration as the Int32 that it is in a Variant.
    pub(crate) fn untyped(&mut self, data_type: &DataType, value: &Value) {
        match (data_type, value) {
            (DataType::Builtin(BuiltinType::ExtensionObject), _) => self.value(value),
            (_, Value::Structure(it)) => self.structure(it),
            (DataType::Structure(definition), Value::ExtensionObject(it)) => {
                match it.decode_as(definition) {
                    Some(Value::Structure(it)) => self.structure(&it),
                    _ => self.extension_object(it),
                }
            }
            _ => self.value(value),
        }
    }

    pub(crate) fn structure(&mut self, it: &StructureValue) {
        if it.definition.kind == StructureKind::Union && self.encoding == Encoding::NonReversible {
            return match it.present().next() {
                Some((field, value)) => self.shaped(value, |w, it| w.known(&field.data_type, it)),
                None => self.null(),
            };
        }
        self.object(|w| w.structure_members(it));
    }

    fn structure_members(&mut self, it: &StructureValue) {
        let definition = &it.definition;
        let is_union = definition.kind == StructureKind::Union;
        if !self.encoding.is_wordy() {
            let selected = it.fields.first().filter(|_| is_union);
            self.optional("SwitchField", selected.map(|(index, _)| index + 1));
            let has_mask = definition.kind == StructureKind::WithOptionalFields;
            self.optional("EncodingMask", has_mask.then(|| encoding_mask(it)));
        }
        for (field, value) in it.present() {
            let omitted = match self.encoding {
                Encoding::Verbose => false,
                Encoding::Compact => is_default(value),
                Encoding::NonReversible if definition.is_optional(field) => false,
                Encoding::NonReversible | Encoding::Reversible => is_null(value),
            };
            if !omitted {
                let name = if is_union && !self.encoding.is_current() {
                    "Value"
                } else {
                    &field.name
                };
                self.name(name)
                    .shaped(value, |w, it| w.known(&field.data_type, it));
            }
        }
    }

    /// A structure in an ExtensionObject.
    pub(super) fn typed_structure(&mut self, it: &StructureValue) {
        let encoding = it.definition.encoding_id.as_ref();
        let described = (self.types)
            .and_then(|(ids, namespaces)| Some((ids.get(&it.definition.name)?, namespaces)));
        let standard = || Some(&standard::find(encoding?)?.data_type_id);
        let other = || {
            (
                standard().or(encoding).unwrap_or(const { &NodeId::NULL }),
                self.namespaces,
            )
        };
        let (id, namespaces) = described.unwrap_or_else(other);
        match self.encoding {
            _ if self.raw => self.structure(it),
            Encoding::NonReversible => self.structure(it),
            Encoding::Reversible => self.object(|w| {
                w.name("TypeId").node_id(id);
                w.name("Body").structure(it);
            }),
            Encoding::Verbose | Encoding::Compact => self.object(|w| {
                w.name("UaTypeId").plain(&namespaces.node_id(id));
                w.structure_members(it);
            }),
        }
    }

    /// One whose structure is not known stays binary or XML, and keeps its type even in RawData.
    pub(super) fn extension_object(&mut self, it: &ExtensionObject) {
        if self.unpacking < MAX_UNPACKING
            && let Some(standard) = standard::find(&it.type_id)
            && let Some(Value::Structure(structure)) = it.decode_as(&standard.definition)
        {
            self.unpacking += 1;
            self.typed_structure(&structure);
            self.unpacking -= 1;
            return;
        }
        let current = self.encoding.is_current();
        let [id, encoding, body] = match current {
            true => ["UaTypeId", "UaEncoding", "UaBody"],
            false => ["TypeId", "Encoding", "Body"],
        };
        if it.body == Body::None && it.type_id == NodeId::NULL {
            return self.null();
        }
        self.object(|w| {
            w.name(id).node_id(&it.type_id);
            match &it.body {
                Body::None => {}
                Body::Binary(bytes) => {
                    w.name(encoding).plain(&1);
                    w.name(body).bytes(bytes.as_deref());
                }
                Body::Xml(text) => {
                    w.name(encoding).plain(&2);
                    match current {
                        true => w.name(body).bytes(text.as_deref().map(str::as_bytes)),
                        false => w.name(body).plain(text),
                    }
                }
            }
        });
    }
}

fn encoding_mask(it: &StructureValue) -> u32 {
    let optional = it
        .definition
        .fields
        .iter()
        .enumerate()
        .filter(|(_, field)| field.optional);
    let present = |index| {
        it.fields
            .binary_search_by_key(&index, |(at, _)| *at)
            .is_ok()
    };
    (optional.zip(0..u32::BITS)).fold(0, |mask, ((index, _), bit)| {
        mask | u32::from(present(index)) << bit
    })
}

/// Whether a reader that finds no member takes the same value.
fn is_default(variant: &Variant) -> bool {
    match variant {
        Variant::Null => true,
        Variant::Array(array) => array.values.is_none(),
        Variant::Scalar(Value::Float(it)) => it.to_bits() == 0,
        Variant::Scalar(Value::Double(it)) => it.to_bits() == 0,
        Variant::Scalar(value) => *value == read::default(value.data_type()),
    }
}

fn is_null(variant: &Variant) -> bool {
    let is_number = |value: &Value| value.data_type().id() <= BuiltinType::Double.id();
    !matches!(variant, Variant::Scalar(value) if is_number(value)) && is_default(variant)
}
