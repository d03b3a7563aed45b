//! The values of variables and of arguments.

use std::sync::LazyLock;

use opcua::types::type_loader::ByteStringBody;
use opcua::types::{
    Array, BinaryEncodable, ByteString, ContextOwned, ExtensionObject, NodeId, StatusCode, Variant,
    VariantScalarTypeId as Scalar,
};
use taktgate_xtypes::{Type, Value};

use super::binary::{self, part};
use super::{Names, built_in, count, element, entry_label, label};

const MISMATCH: StatusCode = StatusCode::BadTypeMismatch;

impl Names {
    /// A value of `ty`. An optional member that is not there is null.
    pub(crate) fn variant(&self, ty: &Type, value: &Value) -> Variant {
        let (Some(element), Value::List(values)) = (element(ty), value) else {
            return self.single(ty, value);
        };
        let (_, dimensions) = self.shape(ty);
        Variant::Array(Box::new(Array {
            value_type: scalar_type(element),
            values: values.iter().map(|it| self.single(element, it)).collect(),
            dimensions: (dimensions.len() > 1).then_some(dimensions),
        }))
    }

    fn single(&self, ty: &Type, value: &Value) -> Variant {
        match (ty.resolved(), value) {
            (_, Value::Absent) => Variant::Empty,
            (_, &Value::Boolean(it)) => it.into(),
            (_, &Value::Int8(it)) => it.into(),
            (_, &Value::UInt8(it)) => it.into(),
            (_, &Value::Int16(it)) => it.into(),
            (_, &Value::UInt16(it)) => it.into(),
            (_, &(Value::Int32(it) | Value::Enum(it))) => it.into(),
            (_, &Value::UInt32(it)) => it.into(),
            (_, &Value::Int64(it)) => it.into(),
            (_, &Value::UInt64(it)) => it.into(),
            (_, &Value::Float32(it)) => it.into(),
            (_, &Value::Float64(it)) => it.into(),
            (_, Value::Float128(bits)) => ByteString::from(bits.to_le_bytes().to_vec()).into(),
            (Type::WideString { .. }, Value::String(it)) => {
                ByteString::from(binary::wide(it)).into()
            }
            (_, Value::String(text)) => text.as_str().into(),
            _ => {
                let mut body = Vec::new();
                binary::encode(ty, value, &mut body);
                let body = ByteStringBody::new(body.into(), self.encoding(&label(ty)));
                ExtensionObject::from_message(body).into()
            }
        }
    }
}

fn scalar_type(ty: &Type) -> Scalar {
    let built_in = built_in(ty).and_then(|id| Scalar::try_from(id as u32).ok());
    built_in.unwrap_or(match ty.resolved() {
        Type::Enum(_) => Scalar::Int32,
        _ => Scalar::ExtensionObject,
    })
}

/// What a client gave for a value of `ty`, which is now `old`. It must have that very type, as
/// Part 4, 5.11.4, says. The bounds of strings and sequences are left to the DDS encoder.
pub(crate) fn from_variant(
    names: &Names,
    ty: &Type,
    variant: &Variant,
    old: &Value,
) -> Result<Value, StatusCode> {
    if let (Type::Map { key, element, .. }, Variant::Array(array)) = (ty.resolved(), variant) {
        let encoding = names.encoding(&entry_label(key, element));
        let mut all = u32::try_from(array.values.len())
            .or(Err(MISMATCH))?
            .to_le_bytes()
            .to_vec();
        for entry in &array.values {
            all.extend(body(entry, &encoding)?);
        }
        return binary::decode(ty, &all, old);
    }
    let Some(element) = element(ty) else {
        return single(names, ty, variant, old);
    };
    let values: Vec<_> = match variant {
        Variant::ByteString(bytes) if scalar_type(element) == Scalar::Byte => {
            bytes.as_ref().iter().copied().map(Value::UInt8).collect()
        }
        Variant::Array(array) if array.value_type == scalar_type(element) => {
            let matrix = array.dimensions.as_ref().filter(|it| it.len() > 1);
            if matrix.is_some_and(|given| *given != names.shape(ty).1) {
                return Err(MISMATCH);
            }
            let values = array.values.iter().enumerate();
            (values.map(|(at, it)| single(names, element, it, part(old, at))))
                .collect::<Result<_, _>>()?
        }
        _ => return Err(MISMATCH),
    };
    match ty.resolved() {
        Type::Array { .. } if values.len() != count(ty) as usize => Err(StatusCode::BadOutOfRange),
        _ => Ok(Value::List(values)),
    }
}

fn single(names: &Names, ty: &Type, variant: &Variant, old: &Value) -> Result<Value, StatusCode> {
    if variant.is_array() || variant.scalar_type_id() != Some(scalar_type(ty)) {
        return Err(MISMATCH);
    }
    let number: i128 = match *variant {
        Variant::Boolean(it) => it.into(),
        Variant::SByte(it) => it.into(),
        Variant::Byte(it) => it.into(),
        Variant::Int16(it) => it.into(),
        Variant::UInt16(it) => it.into(),
        Variant::Int32(it) => it.into(),
        Variant::UInt32(it) => it.into(),
        Variant::Int64(it) => it.into(),
        Variant::UInt64(it) => it.into(),
        Variant::Float(it) => return Ok(Value::Float32(it)),
        Variant::Double(it) => return Ok(Value::Float64(it)),
        Variant::String(ref text) => return Ok(Value::String(text.as_ref().into())),
        Variant::ByteString(ref bytes) => return binary::from_bytes(ty, bytes.as_ref()),
        _ => return binary::decode(ty, body(variant, &names.encoding(&label(ty)))?, old),
    };
    ty.integer_value(number).ok_or(StatusCode::BadOutOfRange)
}

fn raw(variant: &Variant) -> Option<&ByteStringBody> {
    match variant {
        Variant::ExtensionObject(object) => object.inner_as(),
        _ => None,
    }
}

fn body<'a>(variant: &'a Variant, encoding: &NodeId) -> Result<&'a [u8], StatusCode> {
    let body = raw(variant).filter(|body| body.encoding_id() == encoding);
    Ok(body.ok_or(MISMATCH)?.raw_body().as_ref())
}

/// About the memory that a value takes until it is sent.
pub(crate) fn weight(variant: &Variant) -> usize {
    static CONTEXT: LazyLock<ContextOwned> = LazyLock::new(ContextOwned::default);
    size_of::<Variant>()
        + match variant {
            Variant::Array(array) => array.values.iter().map(weight).sum(),
            Variant::String(text) => text.as_ref().len(),
            Variant::ByteString(bytes) => bytes.as_ref().len(),
            _ if variant.is_numeric() => 0,
            _ => match raw(variant) {
                Some(body) => body.raw_body().as_ref().len(),
                None => variant.byte_len(&CONTEXT.context()),
            },
        }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use taktgate_xtypes::{BitmaskType, Case, Member, Primitive, StructType, UnionType};

    use super::*;

    const INT16: Type = Type::Primitive(Primitive::Int16);

    fn written(ty: &Type, body: &[u8], old: &Value) -> Result<Value, StatusCode> {
        let body = ByteStringBody::new(body.to_vec().into(), Names::default().encoding(&label(ty)));
        from_variant(
            &Names::default(),
            ty,
            &ExtensionObject::from_message(body).into(),
            old,
        )
    }

    #[test]
    fn a_structure_has_the_bytes_of_part_6_and_no_part_of_them_is_one() {
        let optional = |name, id| Member {
            optional: true,
            ..Member::new(name, id, INT16)
        };
        let map = INT16.sequence(None).map(Type::String { bound: None }, None);
        let members = vec![optional("a", 0), optional("b", 1), Member::new("m", 2, map)];
        let ty = Type::from(StructType::new("S", members));
        let entry = (
            Value::String("k".into()),
            Value::List(vec![Value::Int16(3)]),
        );
        let value = Value::Struct(vec![
            Value::Absent,
            Value::Int16(7),
            Value::Map(vec![entry]),
        ]);
        let bytes = b"\x02\0\0\0\x07\0\x01\0\0\0\x01\0\0\0k\x01\0\0\0\x03\0";
        let variant = Names::default().variant(&ty, &value);
        assert_eq!(raw(&variant).unwrap().raw_body().as_ref(), bytes);
        assert_eq!(written(&ty, bytes, &Value::Absent), Ok(value));
        for length in 0..bytes.len() {
            assert!(written(&ty, &bytes[..length], &Value::Absent).is_err());
        }
    }

    #[test]
    fn a_length_alone_takes_no_memory() {
        let empty = Type::from(StructType::new("Empty", Vec::new()));
        let ty = Type::from(StructType::new(
            "S",
            vec![Member::new("a", 0, empty.sequence(None))],
        ));
        let outcome = written(&ty, &i32::MAX.to_le_bytes(), &Value::Absent);
        assert_eq!(outcome, Err(StatusCode::BadEncodingLimitsExceeded));
    }

    #[test]
    fn a_union_keeps_a_discriminator_that_selects_the_same_member() {
        let cases = vec![Case::new("a", 0, vec![0, 5], INT16)];
        let ty = Type::Union(Arc::new(UnionType::new("U", INT16, cases)));
        let with = |label, number| Value::Union(label, Some(Box::new(Value::Int16(number))));
        assert_eq!(
            written(&ty, &[1, 0, 0, 0, 9, 0], &with(5, 1)),
            Ok(with(5, 9))
        );
        assert_eq!(
            written(&ty, &[1, 0, 0, 0, 9, 0], &Value::Absent),
            Ok(with(0, 9))
        );
        assert_eq!(
            written(&ty, &[0; 4], &with(5, 1)),
            Ok(Value::Union(1, None))
        );
    }

    #[test]
    fn only_the_valid_bits_of_an_option_set_are_written() {
        let flags = vec![("A".into(), 0), ("C".into(), 2)];
        let ty = Type::Bitmask(Arc::new(BitmaskType::new("M", 3, flags)));
        let write = |bits, valid| {
            written(
                &ty,
                &[1, 0, 0, 0, bits, 1, 0, 0, 0, valid],
                &Value::Bitmask(1),
            )
        };
        assert_eq!(write(4, 4), Ok(Value::Bitmask(5)));
        assert_eq!(write(4, 5), Ok(Value::Bitmask(4)));
        assert_eq!(write(2, 2), Err(StatusCode::BadOutOfRange));
    }
}
