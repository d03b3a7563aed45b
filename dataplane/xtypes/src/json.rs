//! Values as JSON.

use serde_json::{Map, Value as Json, json};

use crate::{BitsetType, DataError, MAX_DEPTH, Primitive, StructType, Type, UnionType, Value};

impl Type {
    /// A value as JSON, with `null` for any part that is not of the type.
    ///
    /// A structure or bitset is an object, which leaves out absent members. A union is
    /// `{"discriminator": d, "value": v}`, an array is nested by dimension, and a map is a list of
    /// pairs. An enum is its literal, and a bitmask a list of its flags (or of positions, where a
    /// bit has no name). Characters, 64-bit integers, `NaN` and `Infinity` are strings.
    pub fn to_json(&self, value: &Value) -> Json {
        match (self.resolved(), value) {
            (Self::Primitive(ty), _) => primitive(*ty, value).unwrap_or_default(),
            (Self::String { .. } | Self::WideString { .. }, Value::String(text)) => json!(text),
            (Self::Sequence { element, .. }, Value::List(items)) => {
                items.iter().map(|item| element.to_json(item)).collect()
            }
            (Self::Array { .. }, Value::List(items)) if items.len() == self.flatten().1 => {
                rows(self.flatten().0, &self.dimensions(), items)
            }
            (Self::Map { key, element, .. }, Value::Map(entries)) => {
                let pair = |(k, v): &(Value, Value)| json!([key.to_json(k), element.to_json(v)]);
                entries.iter().map(pair).collect()
            }
            (Self::Struct(ty), _) => ty.to_json(value),
            (Self::Union(ty), Value::Union(label, selected)) => {
                let discriminator = ty.discriminator_value(*label);
                let discriminator = discriminator.map(|value| ty.discriminator.to_json(&value));
                let mut json = json!({ "discriminator": discriminator });
                if let (Some(case), Some(value)) = (ty.case(*label), selected) {
                    json["value"] = case.ty.to_json(value);
                }
                json
            }
            (Self::Enum(ty), Value::Enum(number)) => json!(ty.literal((*number).into())),
            (Self::Bitmask(ty), Value::Bitmask(bits)) => {
                let set = (0..64).filter(|position| bits >> position & 1 == 1);
                let flag = |position: u8| match ty.flags.iter().find(|flag| flag.1 == position) {
                    Some((name, _)) => json!(name),
                    None => json!(position),
                };
                set.map(flag).collect()
            }
            (Self::Bitset(ty), Value::Bitmask(bits)) => {
                let fields = ty.fields.iter().map(|field| {
                    let json = field.get(*bits).and_then(|it| primitive(field.holder, &it));
                    (field.name.clone(), json.unwrap_or_default())
                });
                fields.collect()
            }
            _ => Json::Null,
        }
    }

    /// Reads what [`to_json`](Self::to_json) writes. Any number may be a string, and a member that
    /// is left out takes its default.
    pub fn from_json(&self, json: &Json) -> Result<Value, DataError> {
        read(self, json, 1)
    }
}

impl StructType {
    /// As [`Type::to_json`].
    pub fn to_json(&self, sample: &Value) -> Json {
        let Value::Struct(values) = sample else {
            return Json::Null;
        };
        let members = self.all_members().into_iter().zip(values);
        let members = members.filter(|(_, value)| **value != Value::Absent);
        (members.map(|(member, value)| (member.name.clone(), member.ty.to_json(value)))).collect()
    }

    /// As [`Type::from_json`].
    pub fn from_json(&self, json: &Json) -> Result<Value, DataError> {
        Type::from(self.clone()).from_json(json)
    }
}

fn primitive(ty: Primitive, value: &Value) -> Option<Json> {
    Some(match (ty, value) {
        (_, Value::Boolean(value)) => json!(value),
        (Primitive::Char8 | Primitive::Char16, _) => {
            let code = u32::try_from(value.as_integer()?).ok()?;
            // Half of a surrogate pair is no character, and stays a number.
            char::from_u32(code).map_or(json!(code), |character| json!(character))
        }
        (Primitive::Int64 | Primitive::UInt64, _) => json!(value.as_integer()?.to_string()),
        _ if ty.is_float() => match value.as_float()? {
            f64::INFINITY => json!("Infinity"),
            f64::NEG_INFINITY => json!("-Infinity"),
            number if number.is_nan() => json!("NaN"),
            number => json!(number),
        },
        _ => json!(i64::try_from(value.as_integer()?).ok()?),
    })
}

fn rows(element: &Type, dimensions: &[u32], items: &[Value]) -> Json {
    match dimensions {
        [len, inner @ ..] if !inner.is_empty() && !items.is_empty() => {
            let rows_of = items.chunks(items.len() / *len as usize);
            rows_of.map(|row| rows(element, inner, row)).collect()
        }
        _ => items.iter().map(|item| element.to_json(item)).collect(),
    }
}

fn read(ty: &Type, json: &Json, depth: usize) -> Result<Value, DataError> {
    if depth > MAX_DEPTH {
        return Err(DataError::new(format!(
            "it nests more than {MAX_DEPTH} levels deep"
        )));
    }
    let depth = depth + 1;
    let value = match (ty.resolved(), json) {
        (Type::Sequence { element, bound, .. }, Json::Array(items)) => {
            let values = list(items, *bound, |item| read(element, item, depth))?;
            Some(Value::List(values))
        }
        (Type::Array { .. }, _) => {
            let element = |item: &Json| read(ty.flatten().0, item, depth);
            Some(Value::List(flat(&ty.dimensions(), json, &element)?))
        }
        (
            Type::Map {
                key,
                element,
                bound,
                ..
            },
            Json::Array(items),
        ) => {
            let entry = |item: &Json| match item.as_array().map(Vec::as_slice) {
                Some([k, v]) => Ok((read(key, k, depth)?, read(element, v, depth)?)),
                _ => Err(DataError::new("expected a key and a value")),
            };
            Some(Value::Map(list(items, *bound, entry)?))
        }
        (Type::Struct(ty), Json::Object(object)) => Some(structure(ty, object, depth)?),
        (Type::Union(ty), Json::Object(object)) => Some(union(ty, object, depth)?),
        (Type::Bitset(ty), Json::Object(object)) => Some(bitset(ty, object)?),
        (Type::Bitmask(_), Json::Array(flags)) => {
            let bits = flags.iter().try_fold(0, |bits, flag| {
                Some(
                    bits | match flag.as_u64() {
                        Some(position) => 1_u64.checked_shl(position.try_into().ok()?)?.into(),
                        None => ty.parse_value(flag.as_str()?)?.as_integer()?,
                    },
                )
            });
            bits.and_then(|bits| ty.integer_value(bits))
        }
        (_, Json::String(text)) => ty.parse_value(text),
        (Type::Primitive(Primitive::Boolean), Json::Bool(value)) => Some(Value::Boolean(*value)),
        (_, Json::Number(number)) if ty.holder().is_some_and(Primitive::is_float) => {
            ty.parse_value(&number.to_string())
        }
        (_, Json::Number(number)) => number.as_i128().and_then(|it| ty.integer_value(it)),
        _ => None,
    };
    value.ok_or_else(|| DataError::new(format!("expected a value of `{ty}`")))
}

fn list<T>(
    items: &[Json],
    bound: Option<u32>,
    read: impl Fn(&Json) -> Result<T, DataError>,
) -> Result<Vec<T>, DataError> {
    if let Some(bound) = bound.filter(|&bound| items.len() > bound as usize) {
        return Err(DataError::new(format!("expected at most {bound} elements")));
    }
    let items = items.iter().enumerate();
    (items.map(|(at, item)| read(item).map_err(|error| error.within(&format!("[{at}]"))))).collect()
}

fn flat(
    dimensions: &[u32],
    json: &Json,
    element: &dyn Fn(&Json) -> Result<Value, DataError>,
) -> Result<Vec<Value>, DataError> {
    let [len, inner @ ..] = dimensions else {
        return Ok(vec![element(json)?]);
    };
    let rows = json.as_array().filter(|rows| rows.len() == *len as usize);
    let rows = rows.ok_or_else(|| DataError::new(format!("expected {len} elements")))?;
    let rows = list(rows, None, |row| flat(inner, row, element))?;
    Ok(rows.into_iter().flatten().collect())
}

fn only(object: &Map<String, Json>, is_known: impl Fn(&str) -> bool) -> Result<(), DataError> {
    let unknown = object.keys().find(|name| !is_known(name));
    unknown.map_or(Ok(()), |name| Err(DataError::no_member().within(name)))
}

fn structure(
    ty: &StructType,
    object: &Map<String, Json>,
    depth: usize,
) -> Result<Value, DataError> {
    let members = ty.all_members();
    only(object, |name| {
        members.iter().any(|member| member.name == name)
    })?;
    let values = members.iter().map(|member| {
        let value = match object.get(&member.name) {
            Some(Json::Null) if member.optional => Ok(Value::Absent),
            Some(json) => read(&member.ty, json, depth),
            None => member.default_value().ok_or_else(DataError::too_large),
        };
        value.map_err(|error| error.within(&member.name))
    });
    values.collect::<Result<_, _>>().map(Value::Struct)
}

fn union(ty: &UnionType, object: &Map<String, Json>, depth: usize) -> Result<Value, DataError> {
    let member = |name, ty| {
        let json = object.get(name).unwrap_or(&Json::Null);
        read(ty, json, depth).map_err(|error| error.within(name))
    };
    let discriminator = member("discriminator", &ty.discriminator)?;
    let label = Primitive::narrow(discriminator.as_integer().unwrap_or(0));
    let case = ty.case(label);
    only(object, |name| {
        name == "discriminator" || (name == "value" && case.is_some())
    })?;
    let value = case.map(|case| member("value", &case.ty).map(Box::new));
    Ok(Value::Union(label, value.transpose()?))
}

fn bitset(ty: &BitsetType, object: &Map<String, Json>) -> Result<Value, DataError> {
    let bits = object.iter().try_fold(0, |bits, (name, json)| {
        let field = ty.fields.iter().find(|field| field.name == *name);
        let set = field.ok_or_else(DataError::no_member).and_then(|field| {
            let bits = field.set(bits, &read(&field.holder.into(), json, 1)?);
            bits.ok_or_else(|| DataError::new(format!("expected at most {} bits", field.bits)))
        });
        set.map_err(|error| error.within(name))
    });
    bits.map(Value::Bitmask)
}
