//! The type derived from a dataset, and the datasets that have none.

use taktgate_transcode::{
    CompileError, Keys, Layout, MAX_STRUCTURE_DEPTH, Members, ToDds, ToUadp, derive_type,
    needs_xcdr2,
};
use taktgate_uadp::{
    BuiltinType, DataSet, DataSetFieldContentMask as Mask, DataType, Field, OptionSet, Quirks,
    StructureKind,
};
use taktgate_xtypes::Representation;

use crate::reference::dataset;
use crate::short::{enumeration, field, structure, to_dds, to_uadp, type_of};

pub(crate) fn awkward_dataset() -> DataSet {
    dataset([
        Field {
            key: true,
            ..Field::new("guid", BuiltinType::Guid)
        },
        field("cell", BuiltinType::Byte, &[], 0),
        field("Motor speed", BuiltinType::Float, &[3], 0),
        field("motor.speed", BuiltinType::SByte, &[0], 0),
        field("1st", BuiltinType::DateTime, &[], 0),
        field("default", BuiltinType::StatusCode, &[], 0),
        field("labels", BuiltinType::String, &[0], 16),
        field("blobs", BuiltinType::ByteString, &[2], 4),
    ])
}

#[test]
fn members_follow_the_gateway_tables_under_names_that_idl_allows() {
    let expected = "\
module OMG {
    module DDSOPCUA {
        module OPCUA2DDS {
            @final @nested
            struct Guid {
                uint32 data1;
                uint16 data2;
                uint16 data3;
                octet data4[8];
            };
        };
    };
};

@final
struct Cell {
    @key ::OMG::DDSOPCUA::OPCUA2DDS::Guid guid;
    uint8 cell_1;
    sequence<float, 3> Motor_speed;
    sequence<int8> motor_speed_3;
    int64 x1st;
    uint32 _default;
    sequence<string<16> > labels;
    sequence<sequence<octet, 4>, 2> blobs;
};
";
    assert_eq!(type_of(&awkward_dataset()).to_idl(), expected);
}

/// Types whose names collide with each other, with a module and with keywords.
pub(crate) fn colliding_dataset() -> DataSet {
    let byte = [Field::new("cell", BuiltinType::Byte)];
    let mode = enumeration("a::Mode", &[("On", 4), ("on", 2), ("again", 4)]);
    dataset([
        Field::new("m", mode.clone()),
        field("n", mode, &[0, 0], 0),
        Field::new("o", structure("a::mode", StructureKind::Union, &byte)),
        Field::new(
            "p",
            structure("cell", StructureKind::WithOptionalFields, &byte),
        ),
        Field::new("q", structure("a", StructureKind::Plain, &byte)),
        Field::new("r", enumeration("Signed", &[("Less", -1)])),
    ])
}

#[test]
fn equal_types_are_defined_once_and_different_ones_get_different_names() {
    let idl = type_of(&colliding_dataset()).to_idl();
    let expected = "module a { @final enum Mode { @value(4) Mode_On, @value(2) Mode_on_2 }; }; \
        module a { @final @nested struct ModeMatrix { \
        sequence<::a::Mode> array; sequence<uint32> array_dimensions; }; }; \
        module a { @final @nested union mode_2 switch (uint32) { case 1: uint8 cell; }; }; \
        @final @nested struct cell_2 { @optional uint8 cell; }; \
        @final @nested struct a_2 { uint8 cell; }; \
        @final struct Cell { \
        ::a::Mode m; ::a::ModeMatrix n; ::a::mode_2 o; ::cell_2 p; ::a_2 q; int32 r; };";
    assert_eq!(
        idl.split_whitespace().collect::<Vec<_>>().join(" "),
        expected
    );
}

#[test]
fn no_name_hides_an_annotation_that_follows_it() {
    let key = |name| Field {
        key: true,
        ..Field::new(name, BuiltinType::Byte)
    };
    let fields = ["optional", "other"].map(|name| Field::new(name, BuiltinType::Byte));
    let inner = structure("m::Value", StructureKind::WithOptionalFields, &fields);
    let ty = type_of(&DataSet {
        name: "m::Position".into(),
        ..dataset([key("Key"), key("b"), Field::new("optional", inner)])
    });
    let idl = ty.to_idl();
    let expected = "module m { @final @nested struct Value_2 { \
        @optional uint8 optional_0; @optional uint8 other; }; }; \
        module m { @final struct Position { \
        @key uint8 Key_0; @key uint8 b; ::m::Value_2 optional; }; };";
    assert_eq!(
        idl.split_whitespace().collect::<Vec<_>>().join(" "),
        expected
    );
}

#[test]
fn optional_members_refuse_xcdr1() {
    use BuiltinType::{DataValue, DiagnosticInfo, LocalizedText, Variant};
    for builtin in BuiltinType::ALL {
        let dataset = dataset([
            Field::new("fine", BuiltinType::Byte),
            Field::new("f", builtin),
        ]);
        let needs = [LocalizedText, DataValue, Variant, DiagnosticInfo].contains(&builtin);
        assert_eq!(needs_xcdr2(&dataset), needs, "{builtin}");
        let none = &Members::default();
        let error = ToDds::compile(&dataset, none, Representation::Xcdr1, Quirks::empty()).err();
        assert_eq!(
            error,
            needs.then(|| CompileError::NeedsXcdr2 { field: "f".into() })
        );
    }
    assert!(needs_xcdr2(&colliding_dataset()));
}

/// Structures `depth` deep, each with `width` fields of the next.
fn nested(depth: usize, width: usize) -> DataType {
    (0..depth).fold(BuiltinType::Byte.into(), |inner, _| {
        structure(
            "S",
            StructureKind::Plain,
            &vec![field("f", inner, &[3], 0); width],
        )
    })
}

#[test]
fn fields_with_no_mapping_are_named() {
    let bytes = vec![Field::new("f", BuiltinType::Byte); 33];
    let set = |base, bit| OptionSet {
        name: "Flags".into(),
        base,
        bits: vec![("f".into(), bit)],
    };
    for (odd, cause) in [
        (
            nested(MAX_STRUCTURE_DEPTH + 1, 1),
            "nested more than 16 deep",
        ),
        (nested(MAX_STRUCTURE_DEPTH, 100), "more than 100000 fields"),
        (nested(1, 0), "has no fields"),
        (
            structure("S", StructureKind::WithOptionalFields, &bytes),
            "more than 32 optional",
        ),
        (set(BuiltinType::Byte, 8).into(), "has a bit 8"),
        (set(BuiltinType::Float, 0).into(), "is based on Float"),
    ] {
        let dataset = dataset([bytes[0].clone(), Field::new("odd", odd)]);
        let (none, quirks) = (&Members::default(), Quirks::empty());
        let error = derive_type(&dataset, none).unwrap_err();
        assert_eq!(error.field(), "odd");
        assert!(error.to_string().contains(cause), "{error}");
        let others = [
            ToDds::compile(&dataset, none, Representation::Xcdr2, quirks).err(),
            ToUadp::compile(&dataset, none, Mask::empty()).err(),
            Keys::compile(&dataset, none).err(),
            Layout::compile(&dataset, quirks).err(),
        ];
        assert_eq!(others, [(); 4].map(|()| Some(error.clone())));
    }
}

#[test]
fn the_deepest_type_has_its_size_worked_out() {
    let dataset = dataset([Field::new("f", nested(MAX_STRUCTURE_DEPTH, 1))]);
    let program = to_dds(&dataset, Representation::Xcdr1, Quirks::empty());
    let innermost = (1..16).fold(8, |len, _| 4 + 3 * len);
    assert_eq!(program.max_len(), Some(4 + innermost));
}

#[test]
fn a_union_or_optional_member_is_no_key() {
    for builtin in [BuiltinType::NodeId, BuiltinType::LocalizedText] {
        let key = Field {
            key: true,
            ..Field::new("k", builtin)
        };
        let error = derive_type(&dataset([key]), &Members::default());
        assert_eq!(
            error,
            Err(CompileError::UnsupportedKey { field: "k".into() })
        );
    }
}

#[test]
fn a_field_count_must_fit_the_wire() {
    let fields = vec![Field::new("f", BuiltinType::Byte); 65_536];
    assert_eq!(
        derive_type(&dataset(fields), &Members::default()),
        Err(CompileError::TooManyFields { field: "f".into() })
    );
}

#[test]
fn huge_bounds_matter_only_where_they_are_padded_to() {
    let dataset = dataset([field("f", BuiltinType::String, &[u32::MAX], u32::MAX)]);
    assert!(matches!(
        ToUadp::compile(&dataset, &Members::default(), Mask::RAW_DATA),
        Err(CompileError::TooLarge { .. })
    ));
    let program = to_uadp(&dataset, Mask::empty());
    assert_eq!((program.max_len(), program.default_body().len()), (None, 7));
    let program = to_dds(&dataset, Representation::Xcdr1, Quirks::empty());
    assert_eq!(
        (program.min_len(), program.max_len(), program.raw_len()),
        (8, None, None)
    );
}
