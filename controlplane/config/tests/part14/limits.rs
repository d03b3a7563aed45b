//! Files that are wrong, damaged or made to be large.

use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::{Config, RngSeed};

use super::*;

#[test]
fn metadata_that_many_readers_would_repeat_is_only_named() {
    let fields = (0..1_000).map(|it| format!("{{ name = 'f{it}', type = 'Byte' }},"));
    let readers =
        (0..200).map(|it| format!("[reader.r{it}]\nconnection = 'cell'\ndataset = 'Wide'\n"));
    let (fields, readers) = (String::from_iter(fields), String::from_iter(readers));
    let files = must_load(&[
        CELL,
        &format!("dataset.Wide.fields = [{fields}]\n{readers}"),
    ]);
    let bytes = export(&files, BINARY);
    assert!(bytes.len() < 1 << 20);
    assert_eq!(must_load(&[bytes]).plan(), files.plan());
    let mut document = files.document();
    self::readers(&mut document)[1].writer_group_id = 5;
    let changed = files.with_document(&document).unwrap();
    assert_eq!(changed.plan().datasets, files.plan().datasets);
    assert_eq!(
        changed.plan().readers[1].dataset,
        files.plan().readers[1].dataset
    );
}

#[test]
fn a_mistake_in_a_file_is_named_and_placed() {
    let xml = String::from_utf8(export(&must_load(&[CELL]), XML)).unwrap();
    let deep = "<Variant><Value>".repeat(50) + &"</Value></Variant>".repeat(50);
    for (old, new, expected) in [
        (
            "WriterGroupId>",
            "GroupId>",
            ["unknown element \"GroupId\"", "0.toml:"],
        ),
        (
            ">None_1<",
            ">Secret_9<",
            ["\"Secret_9\" is not one of", "Sign_2"],
        ),
        (
            "<Priority>0",
            "<Priority>256",
            ["\"256\" is not a value of the type Byte", "<Priority>"],
        ),
        (
            "NetworkAddressUrlDataType>",
            "Street>",
            ["\"Street\" is not a structure", "0.toml:"],
        ),
        (
            "<String>plant</String>",
            &deep,
            ["nest too deeply", "0.toml:"],
        ),
        (
            "opc.udp://239.0.0.1",
            "opc.udp://plc",
            ["is not looked up", "0.toml (as TOML):"],
        ),
        (
            "taktgate:to.topic",
            "taktgate:to.topik",
            ["unknown key \"topik\"", "reader.axis.to"],
        ),
    ] {
        assert!(xml.contains(old), "{old}");
        let errors = load(&[xml.replace(old, new)]).unwrap_err();
        assert!(expected.iter().all(|it| errors.contains(it)), "{errors}");
    }
    let binary = export(&must_load(&[CELL]), BINARY);
    let errors = load(&[&binary[..binary.len() / 2]]).unwrap_err();
    assert!(errors.contains("passes the end (at byte 9)"), "{errors}");
}

#[test]
fn dotted_keys_within_braces_cannot_nest_without_end() {
    let level = format!("{{ {}a = ", "a.".repeat(70));
    let deep = level.repeat(10) + "1" + &"}".repeat(10);
    let errors = load(&[format!("x = {deep}")]).unwrap_err();
    assert!(errors.contains("nest more than 128 deep"), "{errors}");

    let files = must_load(&[CELL]);
    let mut document = files.document();
    document.configuration_properties = Some(vec![property("taktgate:x", deep)]);
    let errors = files.with_document(&document).unwrap_err().to_string();
    assert!(errors.contains("and is none"), "{errors}");
}

#[test]
fn a_long_namespace_cannot_be_written_out_without_end() {
    let nodes = vec![ua::NodeId::new(1, 1_u32); 100_000];
    let file = File {
        namespaces: vec!["u".repeat(1 << 20)],
        document: Document {
            configuration_properties: Some(vec![property("Nodes", nodes)]),
            ..Default::default()
        },
    };
    let error = file.into_document().unwrap_err();
    assert!(error.reason.contains("namespaces written out"), "{error}");
}

#[test]
fn an_export_may_not_replace_a_file_that_the_configuration_names() {
    let types = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../examples/motion.idl");
    let loaded = must_load(&[format!("types = [{types:?}]\n{CELL}")]);
    assert!(
        loaded.was_read_from(&types) && !loaded.was_read_from(&types.with_file_name("cell.key"))
    );
}

proptest! {
    #![proptest_config(Config {
        cases: 300,
        rng_seed: RngSeed::Fixed(14),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn a_damaged_binary_file_gives_an_error_or_can_be_exported(
        damage in prop::collection::vec((any::<Index>(), prop_oneof![Just(0), Just(0xff), 0..0x80_u8]), 1..4),
    ) {
        static BYTES: std::sync::LazyLock<Vec<u8>> =
            std::sync::LazyLock::new(|| export(&must_load(&[ALL_KEYS]), BINARY));
        let mut bytes = BYTES.clone();
        for (at, byte) in damage {
            *at.get_mut(&mut bytes) = byte;
        }
        match load(&[bytes]) {
            Ok(loaded) => prop_assert!(loaded.export(BINARY).is_ok()),
            Err(errors) => prop_assert!(errors.chars().all(|c| c == '\n' || !c.is_control())),
        }
    }
}

#[test]
fn text_that_would_not_load_again_is_not_exported() {
    let configuration = must_load(&[edited(
        r#"[structure.Odd] encoding_id = "ns=1;s=a\u0001b"; fields = [{ name = 'x', type = 'Byte' }]
           [dataset.Odd] fields = [{ name = 'odd', type = 'Odd' }]"#,
    )]);
    for format in [BINARY, XML] {
        let errors = configuration.export(format).unwrap_err().to_string();
        assert!(errors.contains("the character U+0001"), "{errors}");
    }
}
