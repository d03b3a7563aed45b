//! Type tables: what they describe, their limits, and writing datasets out as TOML.

#![allow(clippy::unwrap_used)]

mod common;

use std::sync::Arc;

use common::{CELL, edited, load};
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed};
use taktgate_config::{TypeNames, dataset_to_toml, toml_string, valid_name};
use taktgate_plan::plan::Representation;
use taktgate_uadp::{
    BuiltinType, DataSet, DataType, Enumeration, Field, Guid, NodeId, OptionSet, Structure,
    StructureKind,
};

fn structure(name: &str, kind: StructureKind, fields: Vec<Field>) -> Structure {
    let name = name.to_owned();
    Structure {
        name,
        kind,
        fields,
        encoding_id: None,
    }
}

fn dataset(name: &str, fields: Vec<Field>) -> DataSet {
    DataSet {
        name: name.to_owned(),
        fields,
        ..DataSet::default()
    }
}

#[test]
fn type_tables_describe_their_types() {
    let loaded = load(&[edited(
        "\"String\" => 'Reading', array_dimensions = [2, 3], promoted = true
        [union.Reading] fields = [{ name = 'pose', type = 'Pose' }, { name = 'a', type = 'Alarms' }]
        [structure.Pose] encoding_id = 'ns=2;i=5001'
        [structure.Pose] fields = [{ name = 'mode', type = 'Mode', optional = true }]
        [enumeration.Mode] values = { Off = 0, Auto = -2 }
        [option_set.Alarms] type = 'uint16'; bits = { Stalled = 15 }",
    )])
    .unwrap();
    let mode = Enumeration {
        name: "Mode".into(),
        values: vec![("Off".into(), 0), ("Auto".into(), -2)],
    };
    let mode = Field {
        optional: true,
        ..Field::new("mode", mode)
    };
    let pose = Structure {
        encoding_id: Some(NodeId::numeric(2, 5001)),
        ..structure("Pose", StructureKind::WithOptionalFields, vec![mode])
    };
    let alarms = OptionSet {
        name: "Alarms".into(),
        base: BuiltinType::UInt16,
        bits: vec![("Stalled".into(), 15)],
    };
    let arms = vec![Field::new("pose", pose), Field::new("a", alarms)];
    let expected = Field {
        array_dimensions: vec![2, 3],
        promoted: true,
        ..Field::new("label", structure("Reading", StructureKind::Union, arms))
    };
    let plan = loaded.plan();
    assert_eq!(plan.datasets[0].fields[2], expected);
    assert_eq!(
        plan.readers[0].to.as_ref().unwrap().representation,
        Representation::Xcdr2
    );
}

#[test]
fn every_built_in_type_goes_both_ways() {
    for ty in BuiltinType::ALL {
        let edits =
            format!("periodic-fixed => dynamic\n\"Boolean\" => '{ty}'\n\"String\" => '{ty}'");
        let loaded = load(&[edited(&edits)]).unwrap();
        assert_eq!(loaded.plan().datasets[1].fields[1].data_type, ty);
        assert_eq!(loaded.routes().to_string().matches("// dataset").count(), 2);
    }
}

/// `S0` to `S{depth - 1}`, each with `width` fields of the next, and `users` datasets of `S0`.
fn nested(depth: usize, width: usize, users: usize) -> Result<(), String> {
    let tables = (0..depth).map(|level| {
        let ty = if level + 1 < depth {
            format!("S{}", level + 1)
        } else {
            "Byte".into()
        };
        let fields = (0..width).map(|n| format!("{{ name = 'f{n}', type = '{ty}' }},"));
        format!(
            "structure.S{level}.fields = [{}]\n",
            fields.collect::<String>()
        )
    });
    let field = "{ name = 's', type = 'S0', array_dimensions = [0] }";
    let datasets = (0..users).map(|n| format!("dataset.D{n}.fields = [{field}]\n"));
    load(&[CELL.to_owned(), tables.chain(datasets).collect()]).map(drop)
}

#[test]
fn nesting_and_what_it_expands_to_are_bounded() {
    nested(16, 1, 1).unwrap();
    for depth in [17, 20_000] {
        assert!(
            nested(depth, 1, 1)
                .unwrap_err()
                .contains("more than 16 deep")
        );
    }
    assert!(
        nested(3, 50, 1)
            .unwrap_err()
            .contains("more than 100000 fields")
    );
    assert!(
        nested(16, 64, 1)
            .unwrap_err()
            .contains("over 2000000 fields")
    );
    assert!(
        nested(3, 50, 1_000)
            .unwrap_err()
            .contains("over 2000000 fields")
    );
}

#[test]
fn equal_types_share_a_table_and_namesakes_do_not() {
    let with = |name, ty| {
        let inner = structure(name, StructureKind::Plain, vec![Field::new("x", ty)]);
        Field::new(name, inner)
    };
    let first = dataset("D", vec![with("P", BuiltinType::Byte)]);
    let second = dataset(
        "D",
        vec![
            with("P", BuiltinType::Byte),
            with("P", BuiltinType::Float),
            with("double", BuiltinType::Float),
        ],
    );
    let mut names = TypeNames::default();
    let written = [&first, &second, &first].map(|d| dataset_to_toml(d, &mut names).unwrap());
    assert_eq!(written.each_ref().map(|w| &*w.name), ["D", "D_2", "D"]);
    let headers = written.each_ref().map(|w| {
        let headers = w.text.lines().filter(|line| line.starts_with('['));
        headers.collect::<String>()
    });
    let expected = [
        "[structure.P][dataset.D]",
        "[structure.P_2][structure.DoubleType][dataset.D_2]",
        "",
    ];
    assert_eq!(headers, expected);
}

#[test]
fn a_dataset_that_no_file_could_hold_is_not_written() {
    let wide = dataset("Wide", vec![Field::new("x", BuiltinType::Byte); 4_097]);
    let errors = dataset_to_toml(&wide, &mut TypeNames::default()).unwrap_err();
    assert!(errors.to_string().contains("over 4096 fields"));
}

/// Names that a hostile or careless publisher might give.
fn name() -> impl Strategy<Value = String> + Clone {
    let parts = [
        "a",
        "A_2",
        " ",
        "\"",
        "\\",
        "'",
        "\n[dds.x]\n",
        "\u{1b}",
        "\u{202e}",
        "#",
        ".",
        "::",
        "ö",
        "Int32",
    ];
    let parts = prop::collection::vec(select(parts.to_vec()), 0..4);
    (parts, select(vec![1, 1, 1, 200])).prop_map(|(parts, times)| parts.concat().repeat(times))
}

fn fields(ty: impl Strategy<Value = DataType>, least: usize) -> impl Strategy<Value = Vec<Field>> {
    let field = (
        name(),
        ty,
        prop::collection::vec(0..3_u32, 0..3),
        0..9_u32,
        any::<bool>(),
    );
    let field = field.prop_map(|(name, ty, array_dimensions, bound, optional)| Field {
        array_dimensions,
        max_string_length: if ty == BuiltinType::String { bound } else { 0 },
        optional,
        ..Field::new(name, ty)
    });
    prop::collection::vec(field, least..4)
}

fn data_type() -> impl Strategy<Value = DataType> {
    use BuiltinType::{Byte, ExtensionObject, UInt64};
    use StructureKind::{Plain, Union, WithOptionalFields};
    let labels = || (name(), prop::collection::vec(name(), 0..4));
    let flat = prop_oneof![
        3 => select(BuiltinType::ALL.to_vec()).prop_map(DataType::from),
        1 => (labels(), -2..2).prop_map(|((name, values), first)| {
            let values = values.into_iter().zip(first..).collect();
            Enumeration { name, values }.into()
        }),
        1 => (labels(), select(vec![Byte, UInt64, ExtensionObject])).prop_map(|((name, bits), base)| {
            let bits = bits.into_iter().zip(2..).collect();
            OptionSet { name, base, bits }.into()
        }),
    ];
    flat.prop_recursive(3, 12, 3, |inner| {
        let kind = select(vec![Plain, WithOptionalFields, Union]);
        (name(), kind, fields(inner, 1), prop::option::of(name())).prop_map(
            |(name, kind, mut fields, id)| {
                for field in &mut fields {
                    field.optional &= kind == WithOptionalFields;
                }
                let encoding_id = id.map(|id| format!("ns=2;s={id}").parse().unwrap());
                Structure {
                    name,
                    kind,
                    fields,
                    encoding_id,
                }
                .into()
            },
        )
    })
}

fn any_dataset() -> impl Strategy<Value = DataSet> {
    let parts = (name(), fields(data_type(), 0), any::<(u32, u32, bool)>());
    parts.prop_map(
        |(name, mut fields, (major_version, minor_version, classed))| {
            for field in &mut fields {
                field.promoted = std::mem::take(&mut field.optional);
                field.key =
                    field.data_type == BuiltinType::UInt16 && field.array_dimensions.is_empty();
            }
            let class_id: Option<Guid> =
                classed.then(|| "09087e75-8e5e-499b-954f-f2a9603db28a".parse().unwrap());
            DataSet {
                name,
                fields,
                major_version,
                minor_version,
                class_id,
            }
        },
    )
}

/// Clears each name, after checking that it came back as it was, or mended, or with a suffix.
fn forget_names(given: &mut [Field], read: &mut [Field]) {
    fn forget(given: &mut String, read: &mut String) {
        let stem: String = valid_name(given).chars().take(100).collect();
        assert!(
            read.starts_with(&stem) || read.starts_with("Int32Type"),
            "{given:?}, {read:?}"
        );
        given.clear();
        read.clear();
    }
    fn forget_labels<T>(given: &mut [(String, T)], read: &mut [(String, T)]) {
        (given.iter_mut().zip(read)).for_each(|(given, read)| forget(&mut given.0, &mut read.0));
    }
    for (given, read) in given.iter_mut().zip(read) {
        forget(&mut given.name, &mut read.name);
        match (&mut given.data_type, &mut read.data_type) {
            (DataType::Structure(given), DataType::Structure(read)) => {
                let [given, read] = [given, read].map(Arc::make_mut);
                forget(&mut given.name, &mut read.name);
                forget_names(&mut given.fields, &mut read.fields);
            }
            (DataType::Enumeration(given), DataType::Enumeration(read)) => {
                let [given, read] = [given, read].map(Arc::make_mut);
                forget(&mut given.name, &mut read.name);
                forget_labels(&mut given.values, &mut read.values);
            }
            (DataType::OptionSet(given), DataType::OptionSet(read)) => {
                let [given, read] = [given, read].map(Arc::make_mut);
                forget(&mut given.name, &mut read.name);
                forget_labels(&mut given.bits, &mut read.bits);
            }
            _ => {}
        }
    }
}

proptest! {
    #![proptest_config(Config {
        cases: 200,
        rng_seed: RngSeed::Fixed(14),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn datasets_that_were_written_load_as_they_were(
        datasets in prop::collection::vec(any_dataset(), 1..4),
    ) {
        let mut names = TypeNames::default();
        let mut text = String::from("[connection.c]\naddress = 'opc.udp://239.0.0.1'\n");
        for (index, dataset) in datasets.iter().enumerate() {
            let written = dataset_to_toml(dataset, &mut names).unwrap();
            let name = toml_string(&written.name);
            text += &format!("{}[reader.r{index}]\nconnection = 'c'\ndataset = {name}\n", written.text);
        }
        let steers = |c: char| c != '\n' && c.is_control() || c == '\u{202e}';
        prop_assert!(!text.contains(steers));
        let loaded = load(&[&text]).unwrap_or_else(|errors| panic!("{errors}"));
        let plan = loaded.plan();
        prop_assert!(plan.participants.is_empty());
        for (mut given, reader) in datasets.into_iter().zip(&plan.readers) {
            let mut read = plan.datasets[reader.dataset.unwrap()].clone();
            forget_names(&mut given.fields, &mut read.fields);
            given.name.clone_from(&read.name);
            prop_assert_eq!(given, read);
        }
    }
}
