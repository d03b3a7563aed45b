//! Samples and key hashes made by Cyclone DDS and Fast DDS.

use serde_json::Value as Json;
use taktgate_xtypes::{
    Encapsulation, ErrorKind, Primitive, Representation, StructType, Type, Value,
};

use crate::vector_types::type_of;

/// The members of a vector, in the order of `Encapsulation::ALL`.
const ENCODINGS: [&str; 4] = ["xcdr1_be", "xcdr1_le", "xcdr2_be", "xcdr2_le"];

fn value(ty: &Type, json: &Json) -> Value {
    match ty {
        Type::Primitive(ty) => primitive(
            *ty,
            &json
                .as_str()
                .map_or_else(|| json.to_string(), str::to_owned),
        ),
        Type::String { .. } => Value::String(json.as_str().unwrap().to_owned()),
        Type::Sequence { element, .. } | Type::Array { element, .. } => {
            Value::List(flat(element, json))
        }
        Type::Struct(ty) => {
            let members = ty.all_members().into_iter();
            let values = members.map(|member| {
                let json = json.get(&member.name);
                json.map_or(Value::Absent, |json| value(&member.ty, json))
            });
            Value::Struct(values.collect())
        }
        Type::Union(ty) => {
            let discriminator = match value(&ty.discriminator, &json["discriminator"]) {
                Value::Enum(number) => number.into(),
                _ => json["discriminator"].as_i64().unwrap(),
            };
            let case = ty.case(discriminator);
            Value::Union(
                discriminator,
                case.map(|case| value(&case.ty, &json["value"]).into()),
            )
        }
        Type::Enum(ty) => Value::Enum(ty.literals.iter().find(|(name, _)| json == name).unwrap().1),
        Type::Bitmask(ty) => {
            let set = json.as_array().unwrap();
            let flags = ty
                .flags
                .iter()
                .filter(|(name, _)| set.iter().any(|flag| flag == name));
            Value::Bitmask(flags.map(|(_, position)| 1 << position).sum())
        }
        _ => unreachable!(),
    }
}

fn flat(element: &Type, json: &Json) -> Vec<Value> {
    match (element, json) {
        (Type::Array { element, .. }, _) => flat(element, json),
        (Type::Bitmask(_), Json::Array(items)) => {
            items.iter().map(|item| value(element, item)).collect()
        }
        (_, Json::Array(items)) => items.iter().flat_map(|item| flat(element, item)).collect(),
        _ => vec![value(element, json)],
    }
}

fn primitive(ty: Primitive, text: &str) -> Value {
    match ty {
        Primitive::Boolean => Value::Boolean(text.parse().unwrap()),
        Primitive::Char8 => Value::UInt8(text.as_bytes()[0]),
        Primitive::Octet | Primitive::UInt8 => Value::UInt8(text.parse().unwrap()),
        Primitive::Int8 => Value::Int8(text.parse().unwrap()),
        Primitive::Int16 => Value::Int16(text.parse().unwrap()),
        Primitive::UInt16 => Value::UInt16(text.parse().unwrap()),
        Primitive::Int32 => Value::Int32(text.parse().unwrap()),
        Primitive::UInt32 => Value::UInt32(text.parse().unwrap()),
        Primitive::Int64 => Value::Int64(text.parse().unwrap()),
        Primitive::UInt64 => Value::UInt64(text.parse().unwrap()),
        Primitive::Float32 => Value::Float32(text.parse().unwrap()),
        _ => Value::Float64(text.parse().unwrap()),
    }
}

fn vectors() -> impl Iterator<Item = (Json, StructType, Value)> {
    include_str!("../vectors/xcdr.jsonl")
        .lines()
        .filter_map(|line| {
            let json: Json = serde_json::from_str(line).unwrap();
            let ty = type_of(json["name"].as_str()?, json["idl"].as_str()?)?;
            let sample = value(&ty.clone().into(), &json["value"]);
            Some((json, ty, sample))
        })
}

#[test]
fn samples_decode_to_their_value_and_encode_to_the_same_bytes() {
    let mut checked = 0;
    for (json, ty, sample) in vectors() {
        // The members of a mutable type have several legal headers.
        let is_mutable = json["idl"].as_str().unwrap().contains("@mutable");
        for (field, encapsulation) in ENCODINGS.into_iter().zip(Encapsulation::ALL) {
            let context = format!("{} {field}", json["name"]);
            let encoded = ty.encode(&sample, encapsulation);
            if ty.needs_xcdr2() && encapsulation.representation == Representation::Xcdr1 {
                assert_eq!(
                    encoded.unwrap_err().kind,
                    ErrorKind::NeedsXcdr2,
                    "{context}"
                );
                continue;
            }
            let encoded = encoded.unwrap();
            let lengths = [
                ty.min_payload_len(encapsulation.representation).unwrap(),
                encoded.len(),
                ty.max_payload_len(encapsulation.representation)
                    .unwrap_or(usize::MAX),
            ];
            assert!(lengths.is_sorted(), "{context}");
            let others = json["other_encodings"].as_array().into_iter().flatten();
            let others =
                others.filter(|other| other["field"] == field && other["verdict"] == "accept");
            let bytes_of = |json: &Json| hex::decode(json.as_str().unwrap()).unwrap();
            let mut bytes = bytes_of(&json[field]);
            for legal in others
                .map(|other| bytes_of(&other["hex"]))
                .chain([bytes.clone(), encoded.clone()])
            {
                assert_eq!(ty.decode(&legal).as_ref(), Ok(&sample), "{context}");
            }
            // The vectors are not padded at the end.
            while bytes.len() % 4 != 0 {
                bytes.push(0);
                bytes[3] += 1;
            }
            assert!(is_mutable || encoded == bytes, "{context}");
            checked += 1;
        }
    }
    assert_eq!(checked, 208);
}

#[test]
fn key_hashes_are_those_of_the_peers() {
    let mut keyed = 0;
    for (json, ty, sample) in vectors() {
        let hash = ty.key_hash(&sample).unwrap().map(hex::encode);
        assert_eq!(
            hash.as_deref(),
            json["key_hash"].as_str(),
            "{}",
            json["name"]
        );
        keyed += usize::from(hash.is_some());
    }
    assert_eq!(keyed, 13);
}
