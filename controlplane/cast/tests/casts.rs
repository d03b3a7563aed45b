//! What fits which member, and what is said of the rest.

use std::sync::Arc;

use taktgate_cast::{Target, unassigned};
use taktgate_control_plan::subscription::Constant;
use taktgate_uadp::plain::{self, Array, StructureValue, Variant};
use taktgate_uadp::{BuiltinType, Field, Structure, StructureKind};
use taktgate_xtypes::{Case, Member, Primitive, StructType, Type, UnionType, Value};

fn record<const N: usize>(members: [(&str, Type); N]) -> Type {
    let members = (0..).zip(members).map(|(id, (name, ty))| Member {
        optional: name.ends_with('?'),
        ..Member::new(name.trim_end_matches('?'), id, ty)
    });
    StructType::new("T", members.collect()).into()
}

fn target(ty: impl Into<Type>) -> Target {
    Target::find(&record([("m", ty.into())]), "m").expect("the member is there")
}

fn cast(value: &Variant, ty: impl Into<Type>) -> Result<Value, String> {
    target(ty).cast(value).map_err(|misfit| misfit.to_string())
}

fn array(values: &[i32], dimensions: &[u32]) -> Variant {
    Variant::Array(Array {
        data_type: BuiltinType::Int32,
        values: Some(values.iter().copied().map(plain::Value::Int32).collect()),
        dimensions: dimensions.into(),
    })
}

fn structure(kind: StructureKind, names: &[&str], present: &[(usize, i32)]) -> Variant {
    let definition = Arc::new(Structure {
        name: "S".into(),
        kind,
        fields: (names
            .iter()
            .map(|name| Field::new(*name, BuiltinType::Int32)))
        .collect(),
        encoding_id: None,
    });
    let field = |&(index, value)| (index, Variant::Scalar(plain::Value::Int32(value)));
    let fields = present.iter().map(field).collect();
    Variant::Scalar(plain::Value::Structure(
        StructureValue { definition, fields }.into(),
    ))
}

const INT: Type = Type::Primitive(Primitive::Int32);

#[test]
fn a_number_fits_where_it_keeps_its_value() {
    use Primitive::{Boolean, Float32, Float64, Int8, Int64, UInt8};
    use plain::Value as Ua;
    for (value, ty, expected) in [
        (Ua::UInt64(255), UInt8, Some(Value::UInt8(255))),
        (Ua::UInt64(256), UInt8, None),
        (Ua::Int16(-1), UInt8, None),
        (Ua::Int16(2), Boolean, None),
        (
            Ua::Int32(1 << 24),
            Float32,
            Some(Value::Float32(16_777_216.0)),
        ),
        (Ua::Int32((1 << 24) + 1), Float32, None),
        (Ua::UInt64(u64::MAX), Float64, None),
        (Ua::Double(-128.0), Int8, Some(Value::Int8(-128))),
        (Ua::Double(1.5), Int8, None),
        (Ua::Double(f64::NAN), Int64, None),
        (Ua::Double(f64::INFINITY), Int64, None),
        (Ua::Double(2_f64.powi(63)), Int64, None),
        (Ua::Double(0.1), Float32, Some(Value::Float32(0.1))),
        (Ua::Double(1e39), Float32, None),
    ] {
        let value = Variant::Scalar(value);
        assert_eq!(cast(&value, ty).ok(), expected, "{value:?} to {ty:?}");
    }
}

#[test]
fn a_string_is_never_cut() {
    let bounded = || Type::String { bound: Some(3) };
    let number = |number| Variant::Scalar(plain::Value::UInt16(number));
    assert_eq!(
        cast(&number(500), bounded()),
        Ok(Value::String("500".into()))
    );
    assert_eq!(
        cast(&number(1000), bounded()),
        Err("\"1000\" does not fit string<3>".into())
    );
    let with_nul = Variant::Scalar(plain::Value::String(Some("a\0".into())));
    assert!(cast(&with_nul, bounded()).is_err());
}

#[test]
fn arrays_keep_their_length_and_shape() {
    let four = Value::List((1..=4).map(Value::Int32).collect());
    let (flat, square) = (array(&[1, 2, 3, 4], &[]), array(&[1, 2, 3, 4], &[2, 2]));
    assert_eq!(cast(&flat, INT.sequence(Some(4))), Ok(four.clone()));
    assert_eq!(cast(&flat, INT.array(vec![4])), Ok(four.clone()));
    assert_eq!(cast(&square, INT.array(vec![2, 2])), Ok(four));
    for (value, ty) in [
        (&flat, INT.sequence(Some(3))),
        (&flat, INT.array(vec![5])),
        (&flat, INT),
        (&square, INT.sequence(None)),
        (&square, INT.array(vec![1, 4])),
    ] {
        assert!(cast(value, ty.clone()).is_err(), "{ty}");
    }
    let bytes = Type::from(Primitive::UInt8).sequence(None);
    assert_eq!(
        cast(&array(&[1, 300], &[]), bytes),
        Err("300 does not fit uint8, at [1]".into())
    );
}

#[test]
fn fields_find_their_members_by_name() {
    let kind = StructureKind::WithOptionalFields;
    let value = structure(kind, &["MaxSpeed", "2nd", "Spare"], &[(0, 7), (1, 8)]);
    let ty = record([("spare?", INT), ("x2nd", INT), ("max_speed", INT)]);
    let expected = vec![Value::Absent, Value::Int32(8), Value::Int32(7)];
    assert_eq!(cast(&value, ty), Ok(Value::Struct(expected)));
    for ty in [
        record([("speed", INT)]),
        record([("speed?", INT)]),
        record([("spare", INT)]),
    ] {
        assert!(cast(&value, ty).is_err());
    }
}

#[test]
fn a_union_goes_by_the_name_of_its_field() {
    let cases = vec![
        Case::new("b", 0, vec![1], INT),
        Case::new("a", 1, vec![5], INT),
    ];
    let ty = || UnionType::new("U", INT, cases.clone());
    let value = |present| structure(StructureKind::Union, &["A", "B", "C"], present);
    assert_eq!(
        cast(&value(&[(0, 9)]), ty()),
        Ok(Value::Union(5, Some(Value::Int32(9).into())))
    );
    assert_eq!(cast(&value(&[]), ty()), Ok(Value::Union(0, None)));
    assert_eq!(
        cast(&value(&[(2, 9)]), ty()),
        Err("U has no case for \"C\"".into())
    );
}

#[test]
fn a_constant_is_read_as_its_member_says() {
    let text = |text: &str| Constant::Text(text.into());
    let pair = Constant::List(vec![text("1"), text("0x10")]);
    let expected = Value::List(vec![Value::Int32(1), Value::Int32(16)]);
    assert_eq!(target(INT.array(vec![2])).constant(&pair), Ok(expected));
    assert!(target(Primitive::Float32).constant(&text("1e39")).is_err());
    assert!(target(Primitive::Float64).constant(&text("1e999")).is_err());
}

#[test]
fn an_optional_structure_appears_once_it_is_begun_and_must_then_be_whole() {
    let ty = record([("id", INT), ("at?", record([("x", INT), ("y", INT)]))]);
    let targets = ["id", "at.y", "at.x"].map(|path| Target::find(&ty, path).unwrap());
    let gaps = [0, 1, 2, 3].map(|count| unassigned(&ty, &targets[..count]));
    assert_eq!(gaps, [Some("id".into()), None, Some("at.x".into()), None]);
    let mut sample = ty.default_value().unwrap();
    targets[1].set(&ty, &mut sample, Value::Int32(4));
    let at = Value::Struct(vec![Value::Int32(0), Value::Int32(4)]);
    assert_eq!(sample, Value::Struct(vec![Value::Int32(0), at]));
}
