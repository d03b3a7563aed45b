//! The types that every DDS participant knows (7.6.4).

use crate::{AliasType, Extensibility, Member, Primitive, StructType, Type};

/// The names that [`named`] takes.
pub const NAMES: [&str; 4] = [
    "DDS::String",
    "DDS::KeyedString",
    "DDS::Bytes",
    "DDS::KeyedBytes",
];

/// The built-in type of this name: a `value`, after a string `key` if it is keyed.
pub fn named(name: &str) -> Option<StructType> {
    let string = Type::String { bound: None };
    let bytes = Type::from(Primitive::Octet).sequence(None);
    let value = match NAMES.iter().position(|&known| known == name)? {
        ..2 => string.clone(),
        _ => AliasType::new("DDS::ByteSeq", bytes).into(),
    };
    let is_keyed = name.starts_with("DDS::Keyed");
    let key = is_keyed.then(|| Member {
        key: true,
        ..Member::new("key", 0, string)
    });
    let value = Member::new("value", is_keyed.into(), value);
    Some(StructType {
        extensibility: Extensibility::Appendable,
        ..StructType::new(name, key.into_iter().chain([value]).collect())
    })
}
