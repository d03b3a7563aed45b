//! A DDS sample as JSON: a struct is an object, an enum its literal, a bitmask a list of its flags,
//! and a 64-bit integer a decimal string.

use serde_json::{Value as Json, json};
use taktgate_uadp::plain;
use taktgate_xtypes::{StructType, Type, Value};

pub(super) fn structure(ty: &StructType, sample: &Value) -> Json {
    let Value::Struct(values) = sample else {
        return Json::Null;
    };
    let members = ty.all_members().into_iter().zip(values);
    let members = members.filter(|(_, v)| **v != Value::Absent);
    (members.map(|(member, v)| (member.name.clone(), value(&member.ty, v)))).collect()
}

fn value(ty: &Type, v: &Value) -> Json {
    let float = |v| taktgate_uadp::json::value(&plain::Value::Double(v));
    match (v, ty) {
        (Value::Boolean(v), _) => json!(v),
        (Value::Int8(v), _) => json!(v),
        (Value::UInt8(v), _) => json!(v),
        (Value::Int16(v), _) => json!(v),
        (Value::UInt16(v), _) => json!(v),
        (Value::Int32(v), _) => json!(v),
        (Value::UInt32(v), _) => json!(v),
        (Value::Int64(v), _) => json!(v.to_string()),
        (Value::UInt64(v), _) => json!(v.to_string()),
        (Value::Float32(v), _) => float(f64::from(*v)),
        (Value::Float64(v), _) => float(*v),
        (Value::String(v), _) => json!(v),
        (Value::List(items), Type::Sequence { element, .. } | Type::Array { element, .. }) => {
            items.iter().map(|item| value(element, item)).collect()
        }
        (Value::Struct(_), Type::Struct(ty)) => structure(ty, v),
        (Value::Enum(number), Type::Enum(ty)) => json!(ty.literal((*number).into())),
        (Value::Bitmask(bits), Type::Bitmask(ty)) => {
            let is_set = |position: u8| bits.checked_shr(position.into()).unwrap_or(0) & 1 == 1;
            let set = ty.flags.iter().filter(|(_, position)| is_set(*position));
            set.map(|(name, _)| name.as_str()).collect()
        }
        (Value::Union(discriminator, selected), Type::Union(ty)) => {
            let mut json = json!({ "discriminator": discriminator });
            if let Type::Enum(labels) = &ty.discriminator {
                json["discriminator"] = json!(labels.literal(*discriminator));
            }
            if let (Some(case), Some(v)) = (ty.case(*discriminator), selected) {
                json["value"] = value(&case.ty, v);
            }
            json
        }
        // Decoding gives no value that is not of its type.
        _ => Json::Null,
    }
}
