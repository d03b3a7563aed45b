//! The type derived from a dataset, and the datasets that have none.

use std::process::Command;

use taktgate_transcode::{CompileError, Keys, ToDds, ToUadp, derive_type};
use taktgate_uadp::{BuiltinType, DataSet, DataSetFieldContentMask as Mask, Field};
use taktgate_xtypes::Representation;

use crate::reference::dataset;

fn field(name: &str, data_type: BuiltinType, bounds: &[u32], max_string_length: u32) -> Field {
    Field {
        array_dimensions: bounds.into(),
        max_string_length,
        ..Field::new(name, data_type)
    }
}

fn awkward_dataset() -> DataSet {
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
    assert_eq!(derive_type(&awkward_dataset()).unwrap().to_idl(), expected);
}

#[test]
#[ignore = "needs Cyclone DDS's idlc"]
fn cyclone_compiles_its_idl() {
    let directory = tempfile::tempdir().unwrap();
    let idl = derive_type(&awkward_dataset()).unwrap().to_idl();
    std::fs::write(directory.path().join("cell.idl"), idl).unwrap();
    let output = Command::new("idlc")
        .arg("cell.idl")
        .current_dir(&directory)
        .output()
        .unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
}

#[test]
fn fields_with_no_mapping_are_named() {
    let unmapped = BuiltinType::ALL
        .into_iter()
        .filter(|ty| ty.id() > 15 && *ty != BuiltinType::StatusCode);
    let matrix = field("odd", BuiltinType::Double, &[2, 2], 0);
    for odd in unmapped.map(|ty| Field::new("odd", ty)).chain([matrix]) {
        let dataset = dataset([Field::new("fine", BuiltinType::Byte), odd]);
        let error = derive_type(&dataset).unwrap_err();
        assert_eq!(error.field(), "odd");
        assert_eq!(
            ToDds::compile(&dataset, Representation::Xcdr1).unwrap_err(),
            error
        );
        assert_eq!(ToUadp::compile(&dataset, Mask::empty()).unwrap_err(), error);
        assert_eq!(Keys::compile(&dataset).unwrap_err(), error);
    }
}

#[test]
fn a_field_count_must_fit_the_wire() {
    let error = derive_type(&dataset(vec![
        Field::new("f", BuiltinType::Byte);
        65_536
    ]));
    assert_eq!(
        error,
        Err(CompileError::TooManyFields { field: "f".into() })
    );
}

#[test]
fn huge_bounds_matter_only_where_they_are_padded_to() {
    let dataset = dataset([field("f", BuiltinType::String, &[u32::MAX], u32::MAX)]);
    assert!(matches!(
        ToUadp::compile(&dataset, Mask::RAW_DATA),
        Err(CompileError::TooLarge { .. })
    ));
    let program = ToUadp::compile(&dataset, Mask::empty()).unwrap();
    assert_eq!((program.max_len(), program.default_body().len()), (None, 7));
    let program = ToDds::compile(&dataset, Representation::Xcdr1).unwrap();
    assert_eq!(
        (program.min_len(), program.max_len(), program.raw_len()),
        (8, None, None)
    );
}
