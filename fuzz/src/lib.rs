//! The form of the targets' inputs, which `seed.py` writes too.
//!
//! An input is a few bytes of settings and then records, each after its length in two bytes. Any
//! bytes are an input: what is missing reads as zeros. Start from [`Input`] and [`dataset`].

use taktgate_uadp::{
    BuiltinType, DataSet, DataType, Enumeration, Field, NodeId, OptionSet, Structure, StructureKind,
};
use taktgate_xtypes::{ByteOrder, Equivalence, Type, TypeAssembler, TypeIdentifier, TypeObject};

/// How deep [`dataset`] nests structures.
const MAX_DEPTH: u8 = 3;

/// What is left of an input. Iterating gives its records.
#[derive(Debug)]
pub struct Input<'a>(pub &'a [u8]);

impl<'a> Input<'a> {
    /// One byte.
    pub fn byte(&mut self) -> u8 {
        self.0.split_off_first().copied().unwrap_or(0)
    }

    /// One of `choices`, by one byte.
    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[usize::from(self.byte()) % choices.len()]
    }

    /// One record, or as much as there is of it.
    pub fn record(&mut self) -> &'a [u8] {
        let len = usize::from(u16::from_le_bytes([self.byte(), self.byte()]));
        let (record, rest) = self.0.split_at(len.min(self.0.len()));
        self.0 = rest;
        record
    }
}

impl<'a> Iterator for Input<'a> {
    type Item = &'a [u8];

    fn next(&mut self) -> Option<&'a [u8]> {
        (!self.0.is_empty()).then(|| self.record())
    }
}

/// The type that a record describes: a byte that is odd for complete TypeObjects, and a record for
/// each of them, which starts with its hash. The first is that of the type itself.
pub fn learn(record: &[u8]) -> Option<Type> {
    let mut input = Input(record);
    let equivalence = input.pick(&[Equivalence::Minimal, Equivalence::Complete]);
    let objects = input.filter_map(|record| {
        let (&hash, bytes) = record.split_first_chunk()?;
        Some(TypeObject {
            id: TypeIdentifier {
                equivalence,
                hash,
                component: None,
            },
            bytes: bytes.into(),
            byte_order: ByteOrder::Little,
        })
    });
    let objects: Vec<_> = objects.collect();
    let mut assembler = TypeAssembler::new(objects.first()?.id);
    assembler
        .add(&objects)
        .and_then(|()| assembler.finish())
        .ok()
}

/// The dataset that a record describes, field by field: a type, flags (the rank in two bits, then
/// key, promoted and optional), a MaxStringLength, and a bound for each dimension.
///
/// Types 1 to 25 are built in. 26 is an enumeration and 27 an option set. 28 to 30 are the kinds of
/// structure, each followed by the number of its fields, less one, and by those.
pub fn dataset(record: &[u8]) -> DataSet {
    let input = &mut Input(record);
    let fields = (0..48).map_while(|index| (!input.0.is_empty()).then(|| field(input, index, 0)));
    DataSet {
        name: "Fuzzed".into(),
        fields: fields.collect(),
        ..DataSet::default()
    }
}

fn field(input: &mut Input<'_>, index: u8, depth: u8) -> Field {
    let data_type = data_type(input, depth);
    let flags = input.byte();
    Field {
        key: flags & 4 != 0 && depth == 0,
        promoted: flags & 8 != 0 && depth == 0,
        optional: flags & 16 != 0 && depth != 0,
        max_string_length: input.byte().into(),
        array_dimensions: (0..flags & 3)
            .map(|_| u32::from(input.byte() % 5))
            .collect(),
        ..Field::new(format!("f{index}"), data_type)
    }
}

fn data_type(input: &mut Input<'_>, depth: u8) -> DataType {
    use BuiltinType::{Byte, ExtensionObject, Int32, UInt16, UInt32, UInt64};
    // No two types of a dataset have as much input left.
    let name = format!("T{}_{depth}", input.0.len());
    let kind = match input.byte() % 31 {
        26 => {
            let first = input.byte().cast_signed().into();
            let values = vec![("A".into(), first), ("B".into(), 200)];
            return Enumeration { name, values }.into();
        }
        27 => {
            let base = input.pick(&[Byte, UInt16, UInt32, UInt64, ExtensionObject]);
            let bits = vec![("A".into(), input.pick(&[0, 7, 15, 63, 64]))];
            return OptionSet { name, base, bits }.into();
        }
        28 if depth < MAX_DEPTH => StructureKind::Plain,
        29 if depth < MAX_DEPTH => StructureKind::WithOptionalFields,
        30 if depth < MAX_DEPTH => StructureKind::Union,
        id => return BuiltinType::from_id(id).unwrap_or(Int32).into(),
    };
    let count = input.byte();
    DataType::from(Structure {
        name,
        kind,
        fields: (0..=count % 4)
            .map(|index| field(input, index, depth + 1))
            .collect(),
        encoding_id: (count >= 128).then_some(NodeId::NULL),
    })
}
