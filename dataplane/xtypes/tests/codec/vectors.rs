//! Samples and key hashes made by Cyclone DDS and Fast DDS.

use serde_json::Value as Json;
use taktgate_xtypes::{
    Encapsulation, ErrorKind, Primitive, Representation, StructType, Type, Value,
};

use crate::build::*;

/// The members of a vector, in the order of `Encapsulation::ALL`.
const ENCODINGS: [&str; 4] = ["xcdr1_be", "xcdr1_le", "xcdr2_be", "xcdr2_le"];

/// The type of a vector, if it is within the model. Typedefs and inheritance leave no trace on the
/// wire, and an appendable type differs from a final one only in XCDR2.
fn type_of(name: &str) -> Option<StructType> {
    Some(match name {
        "prim_final" | "prim_max" => record(
            "b o c s us l ul ll ull f d",
            [BOOLEAN, OCTET, CHAR, I16, U16, I32, U32, I64, U64, F32, F64],
        ),
        "prim_idl4_names" => record("a b c d e f", [I16, U16, I32, U32, I64, U64]),
        "prim_int8_uint8" => record("a b c", [I8, U8, OCTET]),
        "align8_final" => record("a b c d e f g", [OCTET, F64, OCTET, I64, CHAR, I16, OCTET]),
        "string_plain" | "string_empty" => record("a sep b", [STRING, OCTET, STRING]),
        "string_bounded" => record("full narrow wide", [6, 255, 256].map(string)),
        "typedef_scalar" => record("a b c", [I32, I32, string(12)]),
        "typedef_array_of_array" => record("rows", [array(array(I16, &[3]), &[2])]),
        "array_primitive" => record(
            "raw d b c s",
            [(OCTET, 3), (F64, 2), (BOOLEAN, 2), (CHAR, 3), (I16, 1)]
                .map(|(ty, len)| array(ty, &[len])),
        ),
        "array_multidim" => record("grid cube", [array(I16, &[2, 3]), array(OCTET, &[2, 2, 2])]),
        "array_string" => record("row grid", [array(STRING, &[2]), array(STRING, &[2, 2])]),
        "collection_large_bounds" => record(
            "big wide narrow",
            [array(OCTET, &[256]), sequence(I16, 256), sequence(I16, 255)],
        ),
        "seq_primitive" | "seq_primitive_empty" => record(
            "o s l d b",
            [
                (OCTET, None),
                (I16, Some(4)),
                (I32, None),
                (F64, None),
                (BOOLEAN, None),
            ]
            .map(|(ty, bound)| sequence(ty, bound)),
        ),
        "seq_string" => record(
            "a b none",
            [
                sequence(STRING, None),
                sequence(string(4), 3),
                sequence(STRING, None),
            ],
        ),
        "inherit_final" => record("a b c d", [I32, OCTET, F64, STRING]),
        "key_short_final" => record("*id v", [I32, F64]),
        "key_exactly_16" => record("*a *b *c v", [OCTET, I64, I32, I16]),
        "key_17_md5" => record("*raw v", [array(OCTET, &[17]), I32]),
        "key_string_unbounded" | "key_string_long" => record("*name v", [STRING, I32]),
        "key_string_bound_11" => record("*name v", [string(11), I32]),
        "key_string_bound_12" => record("*name v", [string(12), I32]),
        "key_nested" => record(
            "*at v",
            [
                Type::Struct(record("*zone note *slot", [I16, STRING, I32])),
                I32,
            ],
        ),
        "key_nested_without_keys" => {
            record("v *at", [I32, Type::Struct(record("x y", [I16, I16]))])
        }
        "key_out_of_id_order_final" => {
            let mut ty = record("*c *a v *b", [I32, I16, STRING, OCTET]);
            ty.members
                .iter_mut()
                .zip([30, 10, 40, 20])
                .for_each(|(member, id)| member.id = id);
            ty
        }
        _ => return None,
    })
}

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
        Type::Struct(ty) => Value::Struct(
            ty.members
                .iter()
                .map(|member| value(&member.ty, &json[&member.name]))
                .collect(),
        ),
    }
}

fn flat(element: &Type, json: &Json) -> Vec<Value> {
    match (element, json) {
        (Type::Array { element, .. }, _) => flat(element, json),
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
        Primitive::Float64 => Value::Float64(text.parse().unwrap()),
    }
}

fn vectors() -> impl Iterator<Item = (Json, StructType, Value)> {
    include_str!("../vectors/xcdr.jsonl")
        .lines()
        .filter_map(|line| {
            let json: Json = serde_json::from_str(line).unwrap();
            let ty = type_of(json["name"].as_str().unwrap())?;
            let sample = value(&Type::Struct(ty.clone()), &json["value"]);
            Some((json, ty, sample))
        })
}

#[test]
fn samples_decode_to_their_value_and_encode_to_the_same_bytes() {
    let mut checked = 0;
    for (json, ty, sample) in vectors() {
        let appendable = json["idl"].as_str().unwrap().contains("@appendable");
        for (field, encapsulation) in ENCODINGS.into_iter().zip(Encapsulation::ALL) {
            let context = format!("{} {field}", json["name"]);
            let mut bytes = hex::decode(json[field].as_str().unwrap()).unwrap();
            if appendable && encapsulation.representation == Representation::Xcdr2 {
                assert_eq!(
                    ty.decode(&bytes).unwrap_err().kind,
                    ErrorKind::Encapsulation,
                    "{context}"
                );
                continue;
            }
            assert_eq!(ty.decode(&bytes).as_ref(), Ok(&sample), "{context}");
            // The vectors are not padded at the end.
            while bytes.len() % 4 != 0 {
                bytes.push(0);
                bytes[3] += 1;
            }
            assert_eq!(ty.encode(&sample, encapsulation), Ok(bytes), "{context}");
            checked += 1;
        }
    }
    assert_eq!(checked, 23 * 4 + 5 * 2);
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
    assert_eq!(keyed, 10);
}
