//! Values of the type and shape of a field.

use std::sync::Arc;

use opcua_types::{self as ua, StatusCode, VariantScalarTypeId as Scalar};
use taktgate_uadp::plain::{
    Array, Body, ExpandedNodeId, ExtensionObject, QualifiedName, StructureValue, Value, Variant,
};
use taktgate_uadp::{BuiltinType, DataType, DateTime, Field, NodeId, Structure, StructureKind};

use super::array;

const MISMATCH: StatusCode = StatusCode::BadTypeMismatch;

/// `value`, if it has the type of `field` and keeps its bounds. An array of one element stands for
/// that element and the other way round, and a ByteString for an array of Byte.
pub fn fit(value: ua::Variant, field: &Field) -> Result<ua::Variant, StatusCode> {
    let builtin = field.data_type.builtin();
    let value = match (value, &field.array_dimensions[..]) {
        (value, []) if builtin == BuiltinType::Variant => return Ok(value),
        (ua::Variant::Array(mut array), []) if array.values.len() == 1 => array.values.remove(0),
        (ua::Variant::Array(mut array), _) => {
            array.dimensions.take_if(|it| it.len() < 2);
            ua::Variant::Array(array)
        }
        (ua::Variant::ByteString(bytes), [_]) if builtin == BuiltinType::Byte => {
            let bytes = bytes.as_ref().iter().map(|&byte| byte.into());
            array(builtin, bytes.collect(), &[])
        }
        (value, [1]) if is_of(value.scalar_type_id(), builtin) => array(builtin, vec![value], &[]),
        (value, _) => value,
    };
    check(&value, field).map(|()| value)
}

fn is_of(ty: Option<Scalar>, builtin: BuiltinType) -> bool {
    ty.is_some_and(|ty| ty as u32 == u32::from(builtin.id()))
}

fn check(value: &ua::Variant, field: &Field) -> Result<(), StatusCode> {
    let (builtin, bounds) = (field.data_type.builtin(), &field.array_dimensions);
    let (elements, lengths) = match value {
        ua::Variant::Array(array) => {
            let length = u32::try_from(array.values.len()).or(Err(MISMATCH))?;
            let lengths = array.dimensions.clone().unwrap_or_else(|| vec![length]);
            (&array.values[..], lengths)
        }
        _ => (std::slice::from_ref(value), Vec::new()),
    };
    let has_type = builtin == BuiltinType::Variant || is_of(value.scalar_type_id(), builtin);
    if !has_type || lengths.len() != bounds.len() {
        return Err(MISMATCH);
    }
    let exceeds = |length: usize, bound: u32| bound != 0 && length > bound as usize;
    let is_too_long = |element: &ua::Variant| match element {
        ua::Variant::String(text) => exceeds(text.as_ref().len(), field.max_string_length),
        ua::Variant::ByteString(bytes) => exceeds(bytes.as_ref().len(), field.max_string_length),
        _ => false,
    };
    let mut dimensions = lengths.iter().zip(bounds);
    if dimensions.any(|(&length, &bound)| exceeds(length as usize, bound))
        || elements.iter().any(is_too_long)
    {
        return Err(StatusCode::BadOutOfRange);
    }
    Ok(())
}

/// As [`fit`], for a value of the configuration, whose numbers may have been given no width.
pub fn constant(value: &ua::Variant, field: &Field) -> Result<ua::Variant, StatusCode> {
    let builtin = field.data_type.builtin();
    let value = match value {
        ua::Variant::Array(given) if given.values.iter().all(ua::Variant::is_numeric) => {
            let values = given.values.iter().map(|it| number(it, builtin));
            let values: Vec<_> = values.collect::<Result<_, _>>()?;
            match values.iter().all(|it| is_of(it.scalar_type_id(), builtin)) {
                true => array(builtin, values, given.dimensions.as_deref().unwrap_or(&[])),
                false => value.clone(),
            }
        }
        _ => number(value, builtin)?,
    };
    fit(value, field)
}

/// A number as one of the type `builtin`, if that is a type of numbers. All else stays as it is.
fn number(value: &ua::Variant, builtin: BuiltinType) -> Result<ua::Variant, StatusCode> {
    use BuiltinType as B;
    fn narrow<T: TryFrom<i128> + Into<ua::Variant>>(
        value: &ua::Variant,
    ) -> Result<ua::Variant, StatusCode> {
        let whole = match *value {
            ua::Variant::UInt64(whole) => whole.into(),
            ua::Variant::Float(_) | ua::Variant::Double(_) => return Err(MISMATCH),
            _ => i128::from(value.clone().try_cast_to::<i64>().or(Err(MISMATCH))?),
        };
        (T::try_from(whole).map(Into::into)).or(Err(StatusCode::BadOutOfRange))
    }
    match builtin {
        _ if !value.is_numeric() => Ok(value.clone()),
        B::SByte => narrow::<i8>(value),
        B::Byte => narrow::<u8>(value),
        B::Int16 => narrow::<i16>(value),
        B::UInt16 => narrow::<u16>(value),
        B::Int32 => narrow::<i32>(value),
        B::UInt32 => narrow::<u32>(value),
        B::Int64 => narrow::<i64>(value),
        B::UInt64 => narrow::<u64>(value),
        B::Float => Ok(value.cast(Scalar::Float)),
        B::Double => Ok(value.cast(Scalar::Double)),
        _ => Ok(value.clone()),
    }
}

/// Zero or null, and a bounded array full of those. Its size is the caller's to limit.
pub fn default_value(field: &Field) -> Variant {
    let (element, bounds) = (default_element(&field.data_type), &field.array_dimensions);
    if bounds.is_empty() {
        return Variant::Scalar(element);
    }
    let count = bounds.iter().map(|&bound| bound as usize);
    Variant::Array(Array {
        data_type: field.data_type.builtin(),
        values: Some(vec![element; count.fold(1, usize::saturating_mul)]),
        dimensions: Some(bounds.clone())
            .filter(|it| it.len() > 1)
            .unwrap_or_default(),
    })
}

fn default_element(ty: &DataType) -> Value {
    use BuiltinType as B;
    match (ty, ty.builtin()) {
        (DataType::Structure(structure), _) => default_structure(structure),
        (DataType::Enumeration(it), _) => Value::Int32(it.values.first().map_or(0, |it| it.1)),
        (DataType::OptionSet(set), B::ExtensionObject) => {
            default_structure(&set.structure().into())
        }
        (_, B::Boolean) => Value::Boolean(false),
        (_, B::SByte) => Value::SByte(0),
        (_, B::Byte) => Value::Byte(0),
        (_, B::Int16) => Value::Int16(0),
        (_, B::UInt16) => Value::UInt16(0),
        (_, B::Int32) => Value::Int32(0),
        (_, B::UInt32) => Value::UInt32(0),
        (_, B::Int64) => Value::Int64(0),
        (_, B::UInt64) => Value::UInt64(0),
        (_, B::Float) => Value::Float(0.0),
        (_, B::Double) => Value::Double(0.0),
        (_, B::String) => Value::String(None),
        (_, B::DateTime) => Value::DateTime(DateTime(0)),
        (_, B::Guid) => Value::Guid(Default::default()),
        (_, B::ByteString) => Value::ByteString(None),
        (_, B::XmlElement) => Value::XmlElement(None),
        (_, B::NodeId) => Value::NodeId(NodeId::NULL),
        (_, B::ExpandedNodeId) => Value::ExpandedNodeId(Box::new(ExpandedNodeId {
            node_id: NodeId::NULL,
            namespace_uri: None,
            server_index: None,
        })),
        (_, B::StatusCode) => Value::StatusCode(0),
        (_, B::QualifiedName) => Value::QualifiedName(QualifiedName {
            namespace: 0,
            name: None,
        }),
        (_, B::LocalizedText) => Value::LocalizedText(Box::default()),
        (_, B::ExtensionObject) => Value::ExtensionObject(Box::new(ExtensionObject {
            type_id: NodeId::NULL,
            body: Body::None,
        })),
        (_, B::DataValue) => Value::DataValue(Box::default()),
        (_, B::Variant) => Value::Variant(Box::default()),
        (_, B::DiagnosticInfo) => Value::DiagnosticInfo(Box::default()),
    }
}

fn default_structure(structure: &Arc<Structure>) -> Value {
    let is_there = |field: &Field| structure.kind != StructureKind::Union && !field.optional;
    let fields = structure.fields.iter().enumerate();
    Value::Structure(Box::new(StructureValue {
        definition: Arc::clone(structure),
        fields: (fields.filter(|(_, field)| is_there(field)))
            .map(|(at, field)| (at, default_value(field)))
            .collect(),
    }))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn field(builtin: BuiltinType, array_dimensions: &[u32]) -> Field {
        Field {
            array_dimensions: array_dimensions.into(),
            max_string_length: 2,
            ..Field::new("f", builtin)
        }
    }

    #[test]
    fn a_value_needs_the_very_type_and_keeps_the_bounds() {
        let (one, pair) = (
            field(BuiltinType::Byte, &[]),
            field(BuiltinType::Byte, &[2]),
        );
        let bytes = |bytes: &[u8]| ua::Variant::from(ua::ByteString::from(bytes.to_vec()));
        let list = |all: &[u8]| {
            array(
                BuiltinType::Byte,
                all.iter().map(|&it| it.into()).collect(),
                &[],
            )
        };
        assert_eq!(fit(list(&[7]), &one), Ok(7_u8.into()));
        assert_eq!(fit(bytes(&[1, 2]), &pair), Ok(list(&[1, 2])));
        assert_eq!(
            fit(bytes(&[1, 2, 3]), &pair),
            Err(StatusCode::BadOutOfRange)
        );
        for wrong in [list(&[1, 2]), 7_i32.into(), ua::Variant::Empty] {
            assert_eq!(fit(wrong, &one), Err(MISMATCH));
        }
        assert_eq!(fit(7_u8.into(), &pair), Err(MISMATCH));
        let text = field(BuiltinType::String, &[]);
        assert_eq!(fit("äa".into(), &text), Err(StatusCode::BadOutOfRange));
    }

    #[test]
    fn a_constant_takes_the_width_of_its_field_and_loses_nothing() {
        let byte = field(BuiltinType::Byte, &[]);
        assert_eq!(constant(&7_i32.into(), &byte), Ok(7_u8.into()));
        assert_eq!(
            constant(&(-1_i32).into(), &byte),
            Err(StatusCode::BadOutOfRange)
        );
        assert_eq!(constant(&1.5_f64.into(), &byte), Err(MISMATCH));
        let floats = constant(&vec![1_i32, 2].into(), &field(BuiltinType::Float, &[0]));
        assert_eq!(floats, Ok(vec![1_f32, 2.0].into()));
    }
}
