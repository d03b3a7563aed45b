//! Random datasets with values, drawn from a seed that proptest chooses.

use proptest::prelude::*;
use proptest::test_runner::TestRng;
use taktgate_uadp::plain::{Array, DataValue, Value, Variant};
use taktgate_uadp::{BuiltinType, DataSet, DateTime, Field, FieldEncoding, Guid};

use crate::reference;

#[derive(Debug, Clone)]
pub(crate) struct Case {
    pub(crate) dataset: DataSet,
    /// No string or array among them is null.
    pub(crate) values: Vec<Variant>,
}

/// A case, with the body of a key frame as some publisher might send it.
#[derive(Debug, Clone)]
pub(crate) struct Published {
    pub(crate) dataset: DataSet,
    pub(crate) encoding: FieldEncoding,
    pub(crate) body: Vec<u8>,
}

pub(crate) fn case() -> impl Strategy<Value = Case> {
    Just(()).prop_perturb(|(), rng| Dice(rng).case())
}

pub(crate) fn published() -> impl Strategy<Value = Published> {
    case().prop_perturb(|case, rng| Dice(rng).publish(case))
}

struct Dice(TestRng);

impl Dice {
    fn bytes<const N: usize>(&mut self) -> [u8; N] {
        std::array::from_fn(|_| self.0.next_u32().to_le_bytes()[0])
    }

    fn below(&mut self, limit: u32) -> u32 {
        self.0.next_u32() % limit
    }

    fn one_in(&mut self, chances: u32) -> bool {
        self.below(chances) == 0
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.0.next_u32() as usize % choices.len()]
    }

    /// A length within `bound`, often the bound itself.
    fn len(&mut self, bound: u32) -> u32 {
        match bound {
            0 if self.one_in(10) => self.below(40),
            0 => self.below(5),
            _ => self.below(bound + 2).min(bound),
        }
    }

    fn case(&mut self) -> Case {
        // Long runs of fixed fields, and short ones that start at every alignment.
        let rarity = self.pick(&[3, 8, 1000]);
        let most = self.pick(&[5, 40]);
        let fields: Vec<_> = (0..self.below(most))
            .map(|index| self.field(index, rarity))
            .collect();
        let values = fields.iter().map(|field| self.variant(field)).collect();
        Case {
            dataset: reference::dataset(fields),
            values,
        }
    }

    fn field(&mut self, index: u32, rarity: u32) -> Field {
        let fixed: Vec<_> = BuiltinType::ALL
            .into_iter()
            .filter(|ty| ty.fixed_size().is_some())
            .collect();
        let strings = [BuiltinType::String, BuiltinType::ByteString];
        let types: &[_] = if self.one_in(rarity) {
            &strings
        } else {
            &fixed
        };
        Field {
            name: format!("f{index}"),
            data_type: self.pick(types),
            array_dimensions: self
                .one_in(rarity)
                .then(|| self.below(4))
                .into_iter()
                .collect(),
            max_string_length: self.pick(&[0, 1, 6, 11, 12]),
            key: self.one_in(5),
        }
    }

    fn variant(&mut self, field: &Field) -> Variant {
        let Some(&bound) = field.array_dimensions.first() else {
            return Variant::Scalar(self.value(field));
        };
        let values = (0..self.len(bound)).map(|_| self.value(field)).collect();
        Variant::Array(Array {
            data_type: field.data_type,
            values: Some(values),
            dimensions: vec![],
        })
    }

    fn value(&mut self, field: &Field) -> Value {
        let len = self.len(field.max_string_length) as usize;
        match field.data_type {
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
            BuiltinType::ByteString => Value::ByteString(Some(self.bytes::<40>()[..len].into())),
            _ => {
                let mut text: String = (0..len)
                    .map(|_| self.pick(&['a', 'Z', '\u{7f}', 'ß', '€']))
                    .collect();
                text.truncate(text.floor_char_boundary(len));
                Value::String(Some(text))
            }
        }
    }

    fn time(&mut self) -> DateTime {
        DateTime(i64::from_le_bytes(self.bytes()))
    }

    fn publish(&mut self, Case { dataset, values }: Case) -> Published {
        let encoding = self.pick(&[
            FieldEncoding::Variant,
            FieldEncoding::RawData,
            FieldEncoding::DataValue,
        ]);
        let most = self.pick(&[8, 32]);
        let members = self.below(most);
        let odd = self.pick(&[10, 1000]);
        let fields = values.into_iter().map(|mut value| {
            if self.one_in(odd) {
                self.vary(&mut value);
            }
            match encoding {
                FieldEncoding::DataValue => {
                    let members = if self.one_in(odd) {
                        self.below(32)
                    } else {
                        members
                    };
                    self.data_value(value, members)
                }
                FieldEncoding::Variant if self.one_in(odd) => {
                    Variant::Scalar(Value::DataValue(self.data_value(value, members).into())).into()
                }
                _ => value.into(),
            }
        });
        let body = reference::body(&dataset, encoding, fields.collect());
        Published {
            dataset,
            encoding,
            body,
        }
    }

    /// Makes a string or array null, or has an array state its one dimension.
    fn vary(&mut self, value: &mut Variant) {
        match value {
            Variant::Scalar(Value::String(text)) => *text = None,
            Variant::Scalar(Value::ByteString(bytes)) => *bytes = None,
            Variant::Array(array) if self.one_in(2) => array.values = None,
            Variant::Array(array) => array
                .dimensions
                .push(array.values.as_ref().unwrap().len().try_into().unwrap()),
            _ => {}
        }
    }

    /// A Good DataValue, with a bit of `members` for each optional member.
    fn data_value(&mut self, value: Variant, members: u32) -> DataValue {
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
