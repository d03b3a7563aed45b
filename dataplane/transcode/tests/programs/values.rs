//! Random values for a field.

use std::sync::Arc;

use taktgate_uadp::plain::{
    Array, Body, DataValue, DiagnosticInfo, ExpandedNodeId, ExtensionObject, LocalizedText,
    QualifiedName, StructureValue, Value, Variant,
};
use taktgate_uadp::{
    BuiltinType, DataType, DateTime, Field, Guid, Identifier, NodeId, Structure, StructureKind,
};

use crate::generate::Dice;
use crate::short::field;

impl Dice {
    pub(crate) fn variant(&mut self, field: &Field) -> Variant {
        let bounds = &field.array_dimensions;
        let least = u32::from(bounds.len() > 1 && !self.is_odd());
        let mut dimensions: Vec<_> = match bounds[..] {
            [] => return Variant::Scalar(self.element(field)),
            [0] if field.data_type.builtin().fixed_size().is_some() => vec![self.len(0)],
            _ => {
                let bounds = bounds
                    .iter()
                    .map(|&bound| if bound == 0 { 2 } else { bound });
                bounds.map(|bound| self.len(bound).max(least)).collect()
            }
        };
        let count = dimensions.iter().product();
        let mut values = Some((0..count).map(|_| self.element(field)).collect());
        if self.is_odd() {
            (values, dimensions) = (None, vec![]);
        } else if bounds.len() == 1 && !self.is_odd() {
            dimensions.clear();
        }
        Variant::Array(Array {
            data_type: field.data_type.builtin(),
            values,
            dimensions,
        })
    }

    fn element(&mut self, field: &Field) -> Value {
        match &field.data_type {
            DataType::Structure(structure) => self.fields(structure),
            DataType::Enumeration(ty) if !ty.values.is_empty() => {
                let values: Vec<_> = ty.values.iter().map(|(_, value)| *value).collect();
                Value::Int32(self.pick(&values))
            }
            DataType::OptionSet(set) if set.base == BuiltinType::ExtensionObject => {
                let fields = (0..2).map(|index| {
                    let len = set.byte_len() as usize - usize::from(self.is_odd());
                    let bits = Value::ByteString(Some(self.bytes::<12>()[..len].into()));
                    (index, Variant::Scalar(bits))
                });
                Value::Structure(Box::new(StructureValue {
                    definition: set.structure().into(),
                    fields: fields.collect(),
                }))
            }
            other => self.builtin(other.builtin(), field.max_string_length),
        }
    }

    fn fields(&mut self, structure: &Arc<Structure>) -> Value {
        let switch = self.below((structure.fields.len() + 1).try_into().unwrap()) as usize;
        let mut fields = Vec::new();
        for (index, field) in structure.fields.iter().enumerate() {
            let present = match structure.kind {
                StructureKind::Union => index + 1 == switch,
                _ => !structure.is_optional(field) || self.one_in(2),
            };
            if present {
                fields.push((index, self.variant(field)));
            }
        }
        let definition = structure.clone();
        Value::Structure(StructureValue { definition, fields }.into())
    }

    fn builtin(&mut self, builtin: BuiltinType, bound: u32) -> Value {
        match builtin {
            BuiltinType::Boolean => Value::Boolean(self.one_in(2)),
            BuiltinType::SByte => Value::SByte(i8::from_le_bytes(self.bytes())),
            BuiltinType::Byte => Value::Byte(u8::from_le_bytes(self.bytes())),
            BuiltinType::Int16 => Value::Int16(i16::from_le_bytes(self.bytes())),
            BuiltinType::UInt16 => Value::UInt16(u16::from_le_bytes(self.bytes())),
            BuiltinType::Int32 => Value::Int32(i32::from_le_bytes(self.bytes())),
            BuiltinType::UInt32 => Value::UInt32(u32::from_le_bytes(self.bytes())),
            BuiltinType::Int64 => Value::Int64(i64::from_le_bytes(self.bytes())),
            BuiltinType::UInt64 => Value::UInt64(u64::from_le_bytes(self.bytes())),
            BuiltinType::Float => Value::Float(f32::from_le_bytes(self.bytes())),
            BuiltinType::Double => Value::Double(f64::from_le_bytes(self.bytes())),
            BuiltinType::DateTime => Value::DateTime(self.time()),
            BuiltinType::StatusCode => Value::StatusCode(u32::from_le_bytes(self.bytes())),
            BuiltinType::Guid => Value::Guid(Guid::from_le_bytes(self.bytes())),
            BuiltinType::ByteString => Value::ByteString(self.octets(bound)),
            BuiltinType::String => Value::String(self.text(bound)),
            BuiltinType::XmlElement => Value::XmlElement(self.text(0)),
            BuiltinType::NodeId => Value::NodeId(self.node_id()),
            BuiltinType::ExpandedNodeId => Value::ExpandedNodeId(Box::new(ExpandedNodeId {
                node_id: self.node_id(),
                namespace_uri: self.text(0).filter(|uri| !uri.is_empty()),
                server_index: Some(self.below(3)).filter(|&index| index != 0),
            })),
            BuiltinType::QualifiedName => Value::QualifiedName(QualifiedName {
                namespace: u16::from_le_bytes(self.bytes()),
                name: self.text(0),
            }),
            BuiltinType::LocalizedText => Value::LocalizedText(Box::new(LocalizedText {
                locale: self.text(0).filter(|_| self.one_in(2)),
                text: self.text(0).filter(|_| self.one_in(2)),
            })),
            BuiltinType::ExtensionObject => Value::ExtensionObject(Box::new(ExtensionObject {
                type_id: self.node_id(),
                body: match self.below(3) {
                    0 => Body::None,
                    1 => Body::Binary(self.octets(0)),
                    _ => Body::Xml(self.text(0)),
                },
            })),
            BuiltinType::DataValue => {
                let (value, members) = (self.any(), self.below(32));
                let mut value = self.data_value(value, members);
                value.value.take_if(|_| self.one_in(4));
                Value::DataValue(value.into())
            }
            BuiltinType::Variant => Value::Variant(self.any().into()),
            BuiltinType::DiagnosticInfo => Value::DiagnosticInfo(self.diagnostic_info(4).into()),
        }
    }

    /// What a field of any type may hold. A Bad StatusCode would say that it holds nothing.
    fn any(&mut self) -> Variant {
        let builtin = self.pick(&BuiltinType::ALL[..22]);
        let bounds = self.pick(&[&[][..], &[], &[3], &[2, 3]]);
        match self.variant(&field("any", builtin, bounds, 0)) {
            Variant::Scalar(Value::StatusCode(code)) => {
                Variant::Scalar(Value::StatusCode(code >> 1))
            }
            Variant::Array(array) if array.values == Some(vec![]) && !self.is_odd() => {
                Variant::Null
            }
            variant => variant,
        }
    }

    fn diagnostic_info(&mut self, depth: u8) -> DiagnosticInfo {
        let mut index = || self.one_in(2).then(|| i32::from_le_bytes(self.bytes()));
        DiagnosticInfo {
            symbolic_id: index(),
            namespace_uri: index(),
            locale: index(),
            localized_text: index(),
            inner_status: index().map(i32::cast_unsigned),
            additional_info: self.text(0).filter(|_| self.one_in(2)),
            inner: (depth > 0 && !self.one_in(3)).then(|| self.diagnostic_info(depth - 1).into()),
        }
    }

    pub(crate) fn node_id(&mut self) -> NodeId {
        NodeId {
            namespace: self.pick(&[0, 2, 300]),
            identifier: match self.below(5) {
                0 => Identifier::String(self.text(0)),
                1 => Identifier::Guid(Guid::from_le_bytes(self.bytes())),
                2 => Identifier::Opaque(self.octets(0)),
                _ => Identifier::Numeric(self.pick(&[7, 5001, 70_000])),
            },
        }
    }

    fn octets(&mut self, bound: u32) -> Option<Vec<u8>> {
        let len = self.len(bound) as usize;
        (!self.is_odd()).then(|| self.bytes::<40>()[..len].into())
    }

    fn text(&mut self, bound: u32) -> Option<String> {
        let len = self.len(bound) as usize;
        let mut text: String = (0..len)
            .map(|_| self.pick(&['a', 'Z', '\u{7f}', 'ß', '€']))
            .collect();
        text.truncate(text.floor_char_boundary(len));
        (!self.is_odd()).then_some(text)
    }

    fn time(&mut self) -> DateTime {
        DateTime(i64::from_le_bytes(self.bytes()))
    }

    /// A Good DataValue, with a bit of `members` for each optional member.
    pub(crate) fn data_value(&mut self, value: Variant, members: u32) -> DataValue {
        let has = |bit: u32| members >> bit & 1 != 0;
        DataValue {
            value: Some(value),
            status: has(0).then(|| self.below(1 << 30)),
            source_timestamp: has(1).then(|| self.time()),
            server_timestamp: has(2).then(|| self.time()),
            source_picoseconds: has(3).then_some(1),
            server_picoseconds: has(4).then_some(9_999),
        }
    }
}
