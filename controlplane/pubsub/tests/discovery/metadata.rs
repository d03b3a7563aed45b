use taktgate_pubsub::ua::{self, BinaryEncodable, DataTypeId as Id, StructureType};
use taktgate_pubsub::{Announcement, MetaDataError, from_dataset, quirks, to_dataset};
use taktgate_uadp::plain::{DataSetMessage, Layout};
use taktgate_uadp::{
    BuiltinType as B, DataSet, DataType, Enumeration, Field, OptionSet, Quirks, Structure,
    StructureKind,
};

use crate::rig::{PLC, announcement, datagram, dataset, decode, meta_data};

pub(crate) fn everything() -> DataSet {
    let structure = |name: &str, kind, fields| Structure {
        name: name.into(),
        kind,
        fields,
        encoding_id: Some(format!("ns=3;s={name}").parse().unwrap()),
    };
    let mode = Enumeration {
        name: "Mode".into(),
        values: vec![("Off".into(), -1), ("On".into(), 4)],
    };
    let flags = |base| OptionSet {
        name: format!("Flags{base}"),
        base,
        bits: vec![("Hot".into(), 15)],
    };
    let label = Field {
        max_string_length: 8,
        array_dimensions: vec![0],
        ..Field::new("label", B::String)
    };
    let either = vec![label, Field::new("mode", mode.clone())];
    let either = Field {
        optional: true,
        ..Field::new("either", structure("Either", StructureKind::Union, either))
    };
    let mut fields = B::ALL
        .map(|builtin| Field::new(builtin.name(), builtin))
        .to_vec();
    (fields[0].key, fields[1].promoted) = (true, true);
    fields[2].array_dimensions = vec![2, 3];
    fields.extend([
        Field::new("mode", mode),
        Field::new("short", flags(B::UInt16)),
        Field::new("long", flags(B::ExtensionObject)),
        Field::new(
            "outer",
            structure("Outer", StructureKind::WithOptionalFields, vec![either]),
        ),
    ]);
    DataSet {
        fields,
        class_id: "01020304-0506-0708-090a-0b0c0d0e0f10".parse().ok(),
        ..dataset("Everything", 5)
    }
}

fn own(number: u32) -> ua::NodeId {
    ua::NodeId::new(1, number)
}

fn structure(id: u32, members: &[(&str, ua::NodeId)]) -> ua::StructureDescription {
    let member = |(name, data_type): &(&str, ua::NodeId)| ua::StructureField {
        name: (*name).into(),
        data_type: data_type.clone(),
        value_rank: -1,
        ..Default::default()
    };
    ua::StructureDescription {
        data_type_id: own(id),
        name: format!("S{id}").into(),
        structure_definition: ua::StructureDefinition {
            fields: Some(members.iter().map(member).collect()),
            ..Default::default()
        },
    }
}

/// Metadata with one scalar field.
fn one(
    data_type: impl Into<ua::NodeId>,
    built_in_type: u8,
    structures: Vec<ua::StructureDescription>,
) -> ua::DataSetMetaDataType {
    ua::DataSetMetaDataType {
        structure_data_types: Some(structures),
        fields: Some(vec![ua::FieldMetaData {
            name: "f".into(),
            data_type: data_type.into(),
            built_in_type,
            value_rank: -1,
            ..Default::default()
        }]),
        ..Default::default()
    }
}

fn type_of(meta_data: &ua::DataSetMetaDataType) -> DataType {
    to_dataset(meta_data).unwrap().fields.remove(0).data_type
}

fn members(meta_data: &ua::DataSetMetaDataType) -> Vec<String> {
    let DataType::Structure(structure) = type_of(meta_data) else {
        panic!("not a structure");
    };
    let fields = structure.fields.iter();
    fields
        .map(|it| format!("{}: {}", it.name, it.data_type))
        .collect()
}

#[test]
fn a_dataset_of_every_type_comes_back() {
    let described = from_dataset(&everything());
    assert_eq!(to_dataset(&described), Ok(everything()));
    assert_eq!(
        described.data_set_class_id.to_string(),
        "01020304-0506-0708-090a-0b0c0d0e0f10"
    );
    assert_eq!(described.namespaces.unwrap().len(), 3);
    assert_eq!(described.enum_data_types.unwrap().len(), 3);
}

#[test]
fn inherited_fields_come_first_and_once() {
    let (a, b) = (("a", Id::Byte.into()), ("b", Id::Duration.into()));
    for listed in [vec![b.clone()], vec![a.clone(), b]] {
        let mut derived = structure(2, &listed);
        derived.structure_definition.base_data_type = own(1);
        let types = vec![derived, structure(1, std::slice::from_ref(&a))];
        assert_eq!(members(&one(own(2), 22, types)), ["a: Byte", "b: Double"]);
    }
}

#[test]
fn members_that_allow_subtypes_carry_their_type() {
    let mut holder = structure(1, &[("next", own(1)), ("number", Id::Int32.into())]);
    let definition = &mut holder.structure_definition;
    definition.structure_type = StructureType::StructureWithSubtypedValues;
    for member in definition.fields.as_mut().unwrap() {
        member.is_optional = true;
    }
    let expected = ["next: ExtensionObject", "number: Variant"];
    assert_eq!(members(&one(own(1), 22, vec![holder])), expected);
}

#[test]
fn simple_types_and_standard_enumerations_resolve() {
    let mut described = one(own(1), 22, vec![structure(1, &[("t", own(2))])]);
    described.simple_data_types = Some(vec![ua::SimpleTypeDescription {
        data_type_id: own(2),
        base_data_type: Id::UtcTime.into(),
        ..Default::default()
    }]);
    assert_eq!(members(&described), ["t: DateTime"]);
    let DataType::Enumeration(state) = type_of(&one(Id::ServerState, 6, vec![])) else {
        panic!("not an enumeration");
    };
    assert_eq!(
        (state.values.len(), &state.values[1]),
        (8, &("Failed".into(), 1))
    );
}

#[test]
fn the_standard_structures_take_just_the_bytes_of_the_generated_ones() {
    let context = ua::ContextOwned::default();
    macro_rules! check {
        ($($type:ident)+) => {$(
            let fields = to_dataset(&one(Id::$type, 22, vec![])).unwrap().fields;
            assert_eq!(fields[0].data_type.name(), stringify!($type));
            let layout = Layout { fields: Some(&fields), configured_size: 0 };
            let raw = [vec![0x03], ua::$type::default().encode_to_vec(&context.context())].concat();
            assert!(DataSetMessage::decode(&raw, layout).is_ok(), stringify!($type));
            assert!(DataSetMessage::decode(&raw[..raw.len() - 1], layout).is_err());
        )+};
    }
    check!(Range EUInformation AxisInformation ComplexNumberType DoubleComplexNumberType XVType
        RationalNumber ThreeDVector ThreeDCartesianCoordinates ThreeDOrientation ThreeDFrame
        TimeZoneDataType EnumValueType KeyValuePair CurrencyUnitType BuildInfo
        ServerStatusDataType);
}

#[test]
fn a_structure_that_cannot_be_resolved_stays_an_extension_object() {
    let chain = |len| {
        (1..=len).map(move |id| match id == len {
            true => structure(id, &[("x", Id::Byte.into())]),
            false => structure(id, &[("x", own(id + 1))]),
        })
    };
    for types in [
        vec![],
        vec![structure(1, &[("unknown", own(2))])],
        vec![structure(1, &[("itself", own(1))])],
        chain(17).collect(),
    ] {
        assert_eq!(type_of(&one(own(1), 22, types)), B::ExtensionObject);
    }
    assert_eq!(members(&one(own(1), 22, chain(16).collect())), ["x: S2"]);
}

#[test]
fn the_wire_type_wins_and_an_open_rank_is_a_variant() {
    assert_eq!(type_of(&one(Id::Double, 10, vec![])), B::Float);
    assert_eq!(type_of(&one(Id::Double, 0, vec![])), B::Double);
    let mut any_rank = one(Id::Double, 11, vec![]);
    any_rank.fields.as_mut().unwrap()[0].value_rank = -2;
    assert_eq!(type_of(&any_rank), B::Variant);
}

#[test]
fn faults_name_their_field() {
    let fault = |meta_data| to_dataset(&meta_data).unwrap_err().to_string();
    let unknown = r#"field "f" has the DataType "ns=1;i=5", which cannot be resolved"#;
    assert!(fault(one(own(5), 0, vec![])).starts_with(unknown));
    let mut twice = one(Id::Byte, 3, vec![]);
    twice.fields.as_mut().unwrap().extend_from_within(..);
    assert_eq!(fault(twice), r#"field "f" has the name of an earlier one"#);
    let mut ranked = one(Id::Byte, 3, vec![]);
    ranked.fields.as_mut().unwrap()[0].value_rank = i32::MAX;
    assert_eq!(fault(ranked), r#"field "f" has the ValueRank 2147483647"#);
}

#[test]
fn types_that_multiply_are_refused() {
    let level = |id| {
        let next = if id == 15 {
            Id::Byte.into()
        } else {
            own(id + 1)
        };
        structure(
            id,
            &["a", "b", "c", "d", "e"].map(|name| (name, next.clone())),
        )
    };
    let bomb = one(own(1), 22, (1..=15).map(level).collect());
    assert_eq!(to_dataset(&bomb), Err(MetaDataError::TooLarge));
}

#[test]
fn the_ways_of_older_siemens_devices_are_recognised() {
    let mut inner = structure(1, &[("x", Id::Float.into())]);
    inner.structure_definition.default_encoding_id = ua::NodeId::new(0, 76_u32);
    let mut described = one(own(1), 22, vec![inner]);
    assert_eq!(quirks(&described), Quirks::empty());
    described.namespaces = Some(vec!["http://siemens.com/energy/schema/opcua/ps/v2".into()]);
    let mut wire = datagram(&PLC, &meta_data(1, described));
    // After the field's name and its empty description.
    let flags = 6 + wire.windows(5).position(|it| it == b"\x01\0\0\0f").unwrap();
    wire.splice(flags..flags + 2, [1, 0, 0, 0, 1, 1, 0, 0, 0, 1]);

    let message = decode(&wire).unwrap().unwrap();
    let Announcement::MetaData { meta_data, .. } = announcement(&message) else {
        panic!("{message:?}");
    };
    assert_eq!(quirks(meta_data), Quirks::RAW_FIELD_COUNT);
    assert!(to_dataset(meta_data).unwrap().fields[0].promoted);
    assert!(matches!(type_of(meta_data), DataType::Structure(it) if it.encoding_id.is_none()));
    wire[flags + 5] = 2;
    assert!(decode(&wire).is_err());
}
