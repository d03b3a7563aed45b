//! Random datasets with values, drawn from a seed that proptest chooses.

use proptest::prelude::*;
use proptest::test_runner::TestRng;
use taktgate_transcode::{Members, derive_type};
use taktgate_uadp::plain::{Value, Variant};
use taktgate_uadp::{
    BuiltinType, DataSet, DataType, Enumeration, Field, FieldEncoding, OptionSet, Structure,
    StructureKind,
};

use crate::reference;

#[derive(Debug, Clone)]
pub(crate) struct Case {
    pub(crate) dataset: DataSet,
    /// As in RawData, and each in the form that comes back from DDS.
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
    Just(()).prop_perturb(|(), rng| Dice::new(rng).case())
}

pub(crate) fn published() -> impl Strategy<Value = Published> {
    Just(()).prop_perturb(|(), rng| Dice::new(rng).published())
}

pub(crate) struct Dice {
    rng: TestRng,
    /// One value in so many has a form that DDS cannot tell from another; none if zero.
    oddity: u32,
}

impl Dice {
    pub(crate) fn new(rng: TestRng) -> Self {
        Self { rng, oddity: 0 }
    }

    pub(crate) fn is_odd(&mut self) -> bool {
        self.oddity != 0 && self.one_in(self.oddity)
    }

    pub(crate) fn bytes<const N: usize>(&mut self) -> [u8; N] {
        std::array::from_fn(|_| self.rng.next_u32().to_le_bytes()[0])
    }

    pub(crate) fn below(&mut self, limit: u32) -> u32 {
        self.rng.next_u32() % limit
    }

    pub(crate) fn one_in(&mut self, chances: u32) -> bool {
        self.below(chances) == 0
    }

    pub(crate) fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.rng.next_u32() as usize % choices.len()]
    }

    /// A length within `bound`, often the bound itself.
    pub(crate) fn len(&mut self, bound: u32) -> u32 {
        match bound {
            0 if self.one_in(10) => self.below(40),
            0 => self.below(5),
            _ => self.below(bound + 2).min(bound),
        }
    }

    fn case(&mut self) -> Case {
        // Long runs of fixed fields, and short ones that start at every alignment.
        let rarity = self.pick(&[2, 3, 8, 1000]);
        let most = self.pick(&[5, 40]);
        let fields = (0..self.below(most)).map(|index| {
            let mut field = self.field(index, rarity, 3);
            field.key = self.one_in(5);
            let alone = reference::dataset([field.clone()]);
            field.key &= derive_type(&alone, &Members::default()).is_ok();
            field
        });
        let dataset = reference::dataset(fields.collect::<Vec<_>>());
        self.fill(dataset)
    }

    pub(crate) fn fill(&mut self, dataset: DataSet) -> Case {
        let values = dataset.fields.iter().map(|field| self.variant(field));
        Case {
            values: values.collect(),
            dataset,
        }
    }

    fn field(&mut self, index: u32, rarity: u32, depth: u32) -> Field {
        let rank = if self.one_in(rarity) {
            self.pick(&[1, 1, 1, 2, 3])
        } else {
            0
        };
        Field {
            array_dimensions: (0..rank).map(|_| self.below(5 - rank)).collect(),
            max_string_length: self.pick(&[0, 1, 6, 11, 12]),
            optional: self.one_in(2),
            ..Field::new(format!("f{index}"), self.data_type(rarity, depth))
        }
    }

    fn data_type(&mut self, rarity: u32, depth: u32) -> DataType {
        use BuiltinType::*;
        if depth > 0 && self.one_in(7) {
            return self.structure(rarity, depth - 1).into();
        }
        if !self.one_in(rarity) {
            return loop {
                let builtin = self.pick(&BuiltinType::ALL);
                if builtin.fixed_size().is_some() {
                    break builtin.into();
                }
            };
        }
        match self.below(6) {
            0 | 1 => self.pick(&[String, ByteString]).into(),
            2 => {
                let values = (0..self.below(4)).map(|_| self.pick(&[0, 1, 2, 3, 7, 300, -1]));
                DataType::from(Enumeration {
                    name: "Mode".into(),
                    values: values.map(|value| ("m".into(), value)).collect(),
                })
            }
            3 => {
                let base = self.pick(&[
                    Byte,
                    UInt16,
                    UInt32,
                    UInt64,
                    ExtensionObject,
                    ExtensionObject,
                ]);
                let bits = base.fixed_size().map_or(90, |size| 8 * size);
                let highest = self.below(bits.try_into().unwrap()).try_into().unwrap();
                DataType::from(OptionSet {
                    name: "Flags".into(),
                    base,
                    bits: vec![("low".into(), 0), ("high".into(), highest)],
                })
            }
            _ => self.pick(&BuiltinType::ALL[15..]).into(),
        }
    }

    fn structure(&mut self, rarity: u32, depth: u32) -> Structure {
        use StructureKind::*;
        Structure {
            name: "Part".into(),
            kind: if self.one_in(rarity) {
                self.pick(&[WithOptionalFields, Union, Union])
            } else {
                Plain
            },
            fields: (0..=self.below(4))
                .map(|index| self.field(index, rarity, depth))
                .collect(),
            encoding_id: (!self.one_in(4)).then(|| self.usual(Self::node_id)),
        }
    }

    /// Draws something that is not odd.
    pub(crate) fn usual<T>(&mut self, draw: impl FnOnce(&mut Self) -> T) -> T {
        let oddity = std::mem::take(&mut self.oddity);
        let drawn = draw(self);
        self.oddity = oddity;
        drawn
    }

    fn published(&mut self) -> Published {
        self.oddity = self.pick(&[10, 1000]);
        let Case { dataset, values } = self.case();
        let encoding = self.pick(&[
            FieldEncoding::Variant,
            FieldEncoding::RawData,
            FieldEncoding::DataValue,
        ]);
        let most = self.pick(&[8, 32]);
        let usual = self.below(most);
        let fields = values.into_iter().map(|value| {
            let value = reference::carried(value, encoding);
            let members = if self.is_odd() { self.below(32) } else { usual };
            match encoding {
                FieldEncoding::DataValue => self.data_value(value, members),
                FieldEncoding::Variant if self.is_odd() => {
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
}
