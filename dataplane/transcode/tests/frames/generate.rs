//! Random datasets of all types, and fields for them, drawn from a seed that proptest chooses.

use std::sync::Arc;

use proptest::prelude::*;
use proptest::test_runner::{RngSeed, TestRng};
use taktgate_uadp::plain::{Array, DataValue, StructureValue, Value, Variant};
use taktgate_uadp::{
    BuiltinType, DataSet, DataType, DateTime, Enumeration, Field, FieldEncoding, NodeId, OptionSet,
    Structure, StructureKind,
};

use crate::plain;

pub(crate) const UNCERTAIN: u32 = 0x4090_0000;
pub(crate) const BAD: u32 = 0x808c_0000;

pub(crate) fn seeded() -> ProptestConfig {
    ProptestConfig {
        cases: 1500,
        rng_seed: RngSeed::Fixed(163),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

/// Two samples of one dataset. Each field is as a DataValue with nothing left out would hold it.
#[derive(Debug, Clone)]
pub(crate) struct Case {
    pub(crate) dataset: DataSet,
    pub(crate) encoding: FieldEncoding,
    pub(crate) old: Vec<DataValue>,
    pub(crate) new: Vec<DataValue>,
}

pub(crate) fn case() -> impl Strategy<Value = Case> {
    Just(()).prop_perturb(|(), rng| Dice(rng).case())
}

impl Case {
    /// The fields as the plain codec has them in `encoding`.
    pub(crate) fn wire(&self, encoding: FieldEncoding, fields: &[DataValue]) -> Vec<DataValue> {
        let pairs = self.dataset.fields.iter().zip(fields);
        pairs
            .map(|(field, value)| wire(field, encoding, value.clone()))
            .collect()
    }

    pub(crate) fn body(&self, fields: &[DataValue]) -> Vec<u8> {
        plain::key_body(
            &self.dataset,
            self.encoding,
            &self.wire(self.encoding, fields),
        )
    }
}

/// Table 34, but for the header.
fn wire(field: &Field, encoding: FieldEncoding, value: DataValue) -> DataValue {
    let is = |builtin| field.data_type == builtin && field.array_dimensions.is_empty();
    let scalar = |value| Variant::Scalar(value).into();
    let status = value.status.unwrap_or(0);
    match (encoding, status >> 30, value.value.clone()) {
        (FieldEncoding::DataValue, ..) => value,
        (FieldEncoding::RawData, _, None) => {
            let dataset = plain::dataset([field.clone()]);
            plain::fields(&dataset, encoding, &[0; 1 << 16]).remove(0)
        }
        (FieldEncoding::RawData, _, Some(inner)) if is(BuiltinType::Variant) => {
            scalar(Value::Variant(inner.into()))
        }
        (FieldEncoding::RawData, _, inner) | (_, 0, inner) => inner.unwrap_or_default().into(),
        (_, 1, inner) if is(BuiltinType::DataValue) => inner.unwrap_or_default().into(),
        (_, 2, _) if !is(BuiltinType::StatusCode) => scalar(Value::StatusCode(status)),
        (.., inner) => {
            let wrapper = DataValue {
                value: inner,
                status: Some(status),
                ..DataValue::default()
            };
            scalar(Value::DataValue(wrapper.into()))
        }
    }
}

struct Dice(TestRng);

impl Dice {
    fn below(&mut self, limit: u32) -> u32 {
        self.0.next_u32() % limit
    }

    fn one_in(&mut self, chances: u32) -> bool {
        self.below(chances) == 0
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.0.next_u32() as usize % choices.len()]
    }

    fn len(&mut self, bound: u32) -> u32 {
        self.below(if bound == 0 { 4 } else { bound + 1 })
    }

    fn case(&mut self) -> Case {
        use FieldEncoding::{DataValue, RawData, Variant};
        let encoding = self.pick(&[Variant, RawData, DataValue]);
        let fields: Vec<_> = (0..=self.below(8))
            .map(|index| self.field(index, 0))
            .collect();
        let old: Vec<_> = fields
            .iter()
            .map(|field| self.data_value(field, encoding))
            .collect();
        let rarity = self.pick(&[1, 3, 9]);
        let new = fields
            .iter()
            .zip(&old)
            .map(|(field, old)| match self.one_in(rarity) {
                true => self.data_value(field, encoding),
                false => old.clone(),
            });
        Case {
            new: new.collect(),
            old,
            encoding,
            dataset: plain::dataset(fields),
        }
    }

    fn field(&mut self, index: u32, depth: u32) -> Field {
        let rank = self.pick(&[0, 0, 0, 1, 1, 2]);
        Field {
            array_dimensions: (0..rank).map(|_| self.below(3)).collect(),
            max_string_length: self.pick(&[0, 1, 5]),
            promoted: depth == 0 && self.one_in(3),
            optional: depth != 0 && self.one_in(2),
            ..Field::new(format!("f{index}"), self.data_type(depth))
        }
    }

    fn data_type(&mut self, depth: u32) -> DataType {
        use StructureKind::{Plain, Union, WithOptionalFields};
        let name = format!("T{}", self.0.next_u32());
        match self.below(12) {
            0..3 if depth < 2 => DataType::from(Structure {
                name,
                kind: self.pick(&[Plain, WithOptionalFields, Union]),
                fields: (0..=self.below(3))
                    .map(|index| self.field(index, depth + 1))
                    .collect(),
                encoding_id: self.one_in(2).then(|| NodeId::numeric(2, 5001)),
            }),
            3 => Enumeration {
                name,
                values: vec![("Off".into(), 0), ("On".into(), 1)],
            }
            .into(),
            4 => {
                let base = self.pick(&[BuiltinType::UInt16, BuiltinType::ExtensionObject]);
                OptionSet {
                    name,
                    base,
                    bits: vec![("Hot".into(), 9)],
                }
                .into()
            }
            5 | 6 => self
                .pick(&[BuiltinType::String, BuiltinType::ByteString])
                .into(),
            _ => self.pick(&BuiltinType::ALL).into(),
        }
    }

    /// With no more than `encoding` can say.
    fn data_value(&mut self, field: &Field, encoding: FieldEncoding) -> DataValue {
        let value = match self.variant(field) {
            Variant::Scalar(Value::Variant(inner)) => *inner,
            value => value,
        };
        let mut field_value = DataValue::from(value);
        match self.below(12) {
            _ if encoding == FieldEncoding::RawData => {}
            0 => field_value.value = None,
            1 => (field_value.value, field_value.status) = (None, Some(BAD)),
            2 if field.data_type != BuiltinType::DataValue => field_value.status = Some(UNCERTAIN),
            _ => {}
        }
        if encoding == FieldEncoding::DataValue {
            field_value.source_timestamp = self.one_in(2).then_some(DateTime(11));
            field_value.server_timestamp = self.one_in(2).then_some(DateTime(22));
            field_value.source_picoseconds = field_value.source_timestamp.map(|_| 33);
        }
        field_value
    }

    fn variant(&mut self, field: &Field) -> Variant {
        let bounds = field.array_dimensions.iter();
        let lens: Vec<_> = bounds.map(|bound| self.len(*bound)).collect();
        if lens.is_empty() {
            return Variant::Scalar(self.value(field));
        }
        let values = (!self.one_in(6)).then(|| {
            (0..lens.iter().product())
                .map(|_: u32| self.value(field))
                .collect()
        });
        Variant::Array(Array {
            data_type: field.data_type.builtin(),
            dimensions: if lens.len() > 1 && values.is_some() {
                lens
            } else {
                Vec::new()
            },
            values,
        })
    }

    fn value(&mut self, field: &Field) -> Value {
        let len = self.len(field.max_string_length) as usize;
        let text = (!self.one_in(5)).then(|| self.pick(&["a", "b"]).repeat(len));
        let encoded = match (&field.data_type, field.data_type.builtin()) {
            (DataType::Structure(definition), _) => return self.structure(definition.clone()),
            (DataType::OptionSet(set), BuiltinType::ExtensionObject) => {
                return self.structure(set.structure().into());
            }
            (_, BuiltinType::String) => return Value::String(text),
            (_, BuiltinType::ByteString) => return Value::ByteString(text.map(String::into_bytes)),
            (_, BuiltinType::XmlElement) => return Value::XmlElement(text),
            (_, BuiltinType::NodeId) => self.pick(&["0005", "03 0100 01000000 61"]),
            (_, BuiltinType::ExpandedNodeId) => self.pick(&["0005", "c0 05 01000000 61 02000000"]),
            (_, BuiltinType::QualifiedName) => self.pick(&["0100 ffffffff", "0200 01000000 61"]),
            (_, BuiltinType::LocalizedText) => self.pick(&["00", "03 01000000 61 01000000 62"]),
            (_, BuiltinType::ExtensionObject) => self.pick(&["0000 00", "0005 01 01000000 07"]),
            (_, BuiltinType::DataValue) => self.pick(&["00", "03 0307 00000080"]),
            (_, BuiltinType::Variant) => self.pick(&["0307", "8c 01000000 01000000 61"]),
            (_, BuiltinType::DiagnosticInfo) => self.pick(&["00", "41 01000000 20 00000080"]),
            // Read as any of the types of fixed size, neither is NaN.
            _ => self.pick(&[
                "01000080000000000000000000000001",
                "00020304050607080102030405060708",
            ]),
        };
        let scalar = plain::dataset([Field::new("f", field.data_type.builtin())]);
        let mut fields = plain::fields(&scalar, FieldEncoding::RawData, &plain::bytes(encoded));
        let Some(Variant::Scalar(value)) = fields.remove(0).value else {
            unreachable!()
        };
        value
    }

    fn structure(&mut self, definition: Arc<Structure>) -> Value {
        let selected = self.0.next_u32() as usize % (definition.fields.len() + 1);
        let fields = definition
            .fields
            .iter()
            .enumerate()
            .filter_map(|(index, field)| {
                let present = match definition.kind {
                    StructureKind::Plain => true,
                    StructureKind::WithOptionalFields => !field.optional || self.one_in(2),
                    StructureKind::Union => index == selected,
                };
                present.then(|| (index, self.variant(field)))
            });
        let fields = fields.collect();
        Value::Structure(StructureValue { definition, fields }.into())
    }
}
