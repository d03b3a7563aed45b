//! Part 14 configuration files, `export`, and Documents in place of the files' PubSub side.

#![allow(clippy::unwrap_used)]

mod common;

use std::fs;
use std::path::{Path, PathBuf};

use common::{CELL, edited, load};
use opcua_types::{self as ua, ExtensionObject};
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::{Config, RngSeed};
use taktgate_config::{Configuration, Document, ExportFormat, Generation};
use taktgate_control_plan::component::Kind;
use taktgate_control_plan::flows::Protocol;
use taktgate_control_plan::flows::dtls::{Dtls, Peer};
use taktgate_part14::{File, fields, items};
use taktgate_plan::plan::{Mode, PublisherFilter};
use taktgate_plan::status::State;

const ALL_KEYS: &str = include_str!("part14.toml");
const BINARY: ExportFormat = ExportFormat::Binary(Generation::Second);
const XML: ExportFormat = ExportFormat::Xml(Generation::Second);
const FORMATS: [ExportFormat; 3] = [BINARY, XML, ExportFormat::Toml];

fn export(configuration: &Configuration, format: ExportFormat) -> Vec<u8> {
    configuration.export(format).unwrap().bytes
}

fn must_load(files: &[impl AsRef<[u8]>]) -> Configuration {
    load(files).unwrap_or_else(|errors| panic!("{errors}"))
}

fn file(document: &Document) -> Vec<u8> {
    taktgate_part14::encode(&File::new(document, Vec::new()).unwrap()).unwrap()
}

#[track_caller]
fn assert_same(a: &Document, b: &Document) {
    for (a, b) in fields(a).unwrap().iter().zip(fields(b).unwrap()) {
        assert_eq!(*a, b);
    }
}

fn cell(document: &mut Document) -> &mut ua::PubSubConnectionDataType {
    &mut document.connections.as_mut().unwrap()[0]
}

fn group(document: &mut Document) -> &mut ua::WriterGroupDataType {
    &mut cell(document).writer_groups.as_mut().unwrap()[0]
}

fn readers(document: &mut Document) -> &mut Vec<ua::DataSetReaderDataType> {
    let groups = cell(document).reader_groups.as_mut().unwrap();
    groups[0].data_set_readers.as_mut().unwrap()
}

fn property(name: &str, value: impl Into<ua::Variant>) -> ua::KeyValuePair {
    ua::KeyValuePair {
        key: ua::QualifiedName::new(0, name),
        value: value.into(),
    }
}

fn state(configuration: &Configuration, kind: Kind, table: &str) -> Option<State> {
    let mut all = configuration.control_plan().components.iter();
    let found = all.find(|it| it.kind == kind && it.table == table).unwrap();
    found.idle.as_ref().map(|idle| idle.state)
}

fn examples(directory: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(directory)
        .unwrap()
        .map(|it| it.unwrap().path());
    let files = entries.flat_map(|path| match path.extension().and_then(|it| it.to_str()) {
        _ if path.is_dir() => examples(&path),
        Some("toml" | "xml") => vec![path],
        _ => Vec::new(),
    });
    files.collect()
}

/// What an export leaves out of a file, as a file of its own.
fn secrets(example: &Path) -> String {
    let (mut header, mut secrets) = ("", "#\n".to_owned());
    for line in fs::read_to_string(example).unwrap().lines() {
        if line.starts_with('[') {
            header = line;
        } else if line.starts_with("password_hash") {
            secrets += &format!("{header}\n{line}\n");
        }
    }
    secrets
}

#[test]
fn every_example_comes_back_from_each_format_with_the_same_plans() {
    let directory = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../examples");
    // The others are parts of these, or name files that their user must make.
    let loaded = examples(&directory)
        .into_iter()
        .filter_map(|path| Some((Configuration::load(std::slice::from_ref(&path)).ok()?, path)));
    let loaded = Vec::from_iter(loaded);
    assert!(loaded.len() >= 21, "{}", loaded.len());
    for (original, path) in loaded {
        for format in FORMATS {
            let (bytes, name) = (export(&original, format), path.display());
            assert!(
                !String::from_utf8_lossy(&bytes).contains("$argon2"),
                "{name}"
            );
            let again = load(&[bytes, secrets(&path).into()]);
            let again = again.unwrap_or_else(|errors| panic!("{name} as {format:?}: {errors}"));
            assert_eq!(again.plan(), original.plan(), "{name} as {format:?}");
            assert_eq!(
                again.control_plan(),
                original.control_plan(),
                "{name} as {format:?}"
            );
        }
        let same = original.with_document(&original.document());
        let same = same.unwrap_or_else(|errors| panic!("{}: {errors}", path.display()));
        assert_eq!(
            (same.plan(), same.control_plan()),
            (original.plan(), original.control_plan())
        );
    }
}

#[test]
fn each_key_has_its_field_and_comes_back() {
    let original = must_load(&[ALL_KEYS]);
    let mut document = original.document();
    for format in FORMATS {
        let again = must_load(&[export(&original, format)]);
        assert_same(&again.document(), &document);
        assert_eq!(again.control_plan(), original.control_plan());
    }
    let xml = String::from_utf8(export(&original, XML)).unwrap();
    let mut own = Vec::from_iter(
        xml.split("<Name>taktgate:")
            .skip(1)
            .map(|it| it.split('<').next().unwrap()),
    );
    own.sort_unstable();
    let expected = "configured_size dataset discovery_announce_rate from.dds from.partition \
                    from.reader from.topic http interface.eth1.priority.bulk.priority_label \
                    interface.eth1.priority.bulk.qos_category priority.\"opc.qos.lbl://high\".queue \
                    publisher_id table table table table table tolerate";
    assert_eq!(own.join(" "), expected);
    assert!(xml.contains("<String>urn:plc</String>") && xml.contains("ns=3;s=Amps"));

    assert!(xml.contains("<VerifyClientCertificate>true<"));

    assert_eq!(cell(&mut document).name.as_ref(), "The cell");
    let group = group(&mut document);
    assert_eq!(
        (group.publishing_interval, group.keep_alive_time),
        (0.0625, 1_000.0)
    );
    assert!(
        group
            .header_layout_uri
            .as_ref()
            .ends_with("/UADP-Periodic-Fixed")
    );
    let uadp: &ua::UadpWriterGroupMessageDataType = group.message_settings.inner_as().unwrap();
    assert_eq!(uadp.network_message_content_mask.bits(), 0x3f);
    assert_eq!(items(&uadp.publishing_offset), [0.001, 0.002]);
    let targets = readers(&mut document)[0].subscribed_data_set.clone();
    let targets: &ua::TargetVariablesDataType = targets.inner_as().unwrap();
    let id = &items(&targets.target_variables)[1].data_set_field_id;
    assert_eq!(id.to_string(), "11111111-2222-3333-4444-555555555555");
}

#[test]
fn what_has_no_key_is_kept_until_a_key_contradicts_it() {
    let mut document = must_load(&[CELL]).document();
    group(&mut document).header_layout_uri = "urn:vendor:layout".into();
    group(&mut document).transport_settings = ExtensionObject::null();
    let reader = &mut readers(&mut document)[0];
    reader.key_frame_count = 10;
    reader.data_set_meta_data.fields.as_mut().unwrap()[1].data_type =
        ua::DataTypeId::Duration.into();
    let vendors = ua::ByteStringBody::new(vec![1, 2, 3].into(), ua::NodeId::new(4, 5_u32));
    let vendors = property("Tuning", ExtensionObject::new(vendors));
    reader
        .data_set_reader_properties
        .as_mut()
        .unwrap()
        .insert(0, vendors);
    let (bytes, dds) = (
        file(&document),
        "[dds.plant]\ninterface = 'eth2'".as_bytes(),
    );

    let loaded = must_load(&[&bytes, dds]);
    assert_same(&loaded.document(), &document);
    for format in FORMATS {
        assert_same(&must_load(&[export(&loaded, format)]).document(), &document);
    }
    let warnings = loaded.warnings().join("\n");
    assert!(
        warnings.contains("writer_group.motion keeps its HeaderLayoutUri as"),
        "{warnings}"
    );
    assert!(
        warnings.contains("reader.axis keeps its KeyFrameCount"),
        "{warnings}"
    );

    let added = b"[writer_group.motion]\nmessage_repeat_count = 1";
    let mut added = must_load(&[&bytes, dds, added]).document();
    assert!(!group(&mut added).transport_settings.is_null());
    assert_eq!(
        group(&mut added).header_layout_uri.as_ref(),
        "urn:vendor:layout"
    );
}

#[test]
fn a_table_of_the_same_name_binds_an_element_of_a_file() {
    let mut document = must_load(&[CELL]).document();
    readers(&mut document)[0].data_set_reader_properties = None;
    for writer in group(&mut document).data_set_writers.iter_mut().flatten() {
        writer.data_set_writer_properties = None;
    }
    let unbound = must_load(&[file(&document)]);
    assert!(unbound.plan().readers[0].to.is_none() && unbound.plan().writer_groups.is_empty());
    assert_eq!(
        state(&unbound, Kind::Writer, "command"),
        Some(State::PreOperational)
    );
    assert!(
        unbound
            .routes()
            .to_string()
            .contains("writer.command: it has no source")
    );

    let binding = "[dds.plant]\n[reader.axis]\nto = { dds = 'plant', topic = 'a' }\n\
                   [writer.command]\nfrom = { dds = 'plant', topic = 'c' }";
    let bound = must_load(&[file(&document), binding.into()]);
    assert_eq!(
        bound.plan().readers[0].to.as_ref().unwrap().endpoint.topic,
        "a"
    );
    assert_eq!(state(&bound, Kind::Writer, "command"), None);

    let errors = load(&[file(&document), "[reader.axis]\npublisher_id = 9".into()]).unwrap_err();
    assert!(errors.contains("two different values") && errors.contains("0.toml (as TOML):"));
}

#[test]
fn a_change_leaves_the_rest_as_it_was() {
    let secured = edited("secured\n[reader.axis] security_group = 'keys'");
    let key = concat!(env!("CARGO_MANIFEST_DIR"), "/../../examples/cell.key");
    let files = must_load(&[secured.replace("cell.key", key)]);
    let mut document = files.document();
    let mut added = readers(&mut document)[0].clone();
    (added.name, added.data_set_writer_id) = ("Reader 2".into(), 2);
    added.data_set_meta_data.fields.as_mut().unwrap().pop();
    added.data_set_reader_properties = Some(vec![
        property("taktgate:to.dds", "plant"),
        property("taktgate:to", "{ topic = 'new', partition = ['a'] }"),
    ]);
    let errors = {
        let mut wrong = document.clone();
        readers(&mut wrong).push(added.clone());
        files.with_document(&wrong).unwrap_err().to_string()
    };
    assert!(errors.contains("given twice"), "{errors}");
    added.data_set_reader_properties.as_mut().unwrap().reverse();
    readers(&mut document).insert(0, added.clone());
    let changed = files.with_document(&document).unwrap();
    let (old, new) = (files.plan(), changed.plan());
    assert_eq!(
        Vec::from_iter(new.readers.iter().map(|it| &*it.name)),
        ["Reader 2", "axis"]
    );
    assert_eq!(new.readers[1].to, old.readers[0].to);
    assert_eq!(new.datasets[new.readers[1].dataset.unwrap()].name, "Axis");
    assert_eq!(new.datasets[new.readers[0].dataset.unwrap()].name, "Axis_2");
    assert_eq!(new.security_groups, old.security_groups);

    // A namesake in another group takes its path, and nothing is renamed.
    cell(&mut document).reader_groups.as_mut().unwrap().insert(
        0,
        ua::ReaderGroupDataType {
            name: "More".into(),
            enabled: true,
            data_set_readers: Some(vec![added]),
            ..Default::default()
        },
    );
    let again = changed.with_document(&document).unwrap();
    let names = Vec::from_iter(again.plan().readers.iter().map(|it| &*it.name));
    assert_eq!(names, ["Reader 2", "axis", "cell/More/Reader 2"]);
    assert!(again.settle_names(&mut document) && !again.settle_names(&mut document));
    let restarted = files.with_document(&document).unwrap();
    assert_eq!(restarted.plan(), again.plan());

    cell(&mut document).reader_groups = None;
    group(&mut document).data_set_writers = None;
    let emptied = again.with_document(&document).unwrap();
    assert!(emptied.plan().readers.is_empty() && emptied.plan().writer_groups.is_empty());
}

#[test]
fn a_change_can_name_no_file_and_nothing_beside_pubsub() {
    let files = must_load(&[CELL]);
    let refusal = |change: &dyn Fn(&mut Document)| {
        let mut document = files.document();
        change(&mut document);
        files.with_document(&document).unwrap_err().to_string()
    };
    for name in [
        "types",
        "include",
        "opcua_server.open.endpoint",
        "security_group.k.key_file",
    ] {
        let errors = refusal(&|document| {
            let properties = document.configuration_properties.as_mut().unwrap();
            properties.push(property(&format!("taktgate:{name}"), "cell.key"));
        });
        assert!(errors.contains("is not a setting of PubSub"), "{errors}");
    }
    let errors = refusal(&|document| {
        document.security_groups = Some(vec![ua::SecurityGroupDataType {
            name: "k".into(),
            group_properties: Some(vec![property("taktgate:key_file", "cell.key")]),
            ..Default::default()
        }]);
    });
    assert!(errors.contains("names a file"), "{errors}");
}

#[test]
fn what_is_disabled_does_not_run_and_pauses_its_children() {
    let loaded = must_load(&[edited("[writer_group.motion] enabled = false")]);
    assert!(loaded.plan().writer_groups.is_empty() && loaded.plan().readers.len() == 1);
    assert_eq!(
        state(&loaded, Kind::WriterGroup, "motion"),
        Some(State::Disabled)
    );
    assert_eq!(state(&loaded, Kind::Writer, "command"), Some(State::Paused));

    let loaded = must_load(&[edited(
        "[connection.cell] core = 0\n[reader_group.Readers] connection = 'cell'; enabled = false",
    )]);
    assert_eq!(state(&loaded, Kind::Reader, "axis"), Some(State::Paused));
    assert!(loaded.plan().readers.is_empty() && loaded.plan().writer_groups.len() == 1);

    let loaded = must_load(&[edited("[pubsub] enabled = false")]);
    assert!(loaded.plan().connections.is_empty());
    assert_eq!(
        state(&loaded, Kind::Connection, "cell"),
        Some(State::Paused)
    );
}

#[test]
fn a_disabled_writer_holds_its_place_only_where_others_depend_on_it() {
    let writers = |edits: &str| {
        let loaded = must_load(&[edited(&format!(
            "[writer.command] enabled = false\n{edits}"
        ))]);
        assert!(loaded.control_plan().flows.inlets.is_empty());
        let messages = loaded.plan().writer_groups[0].messages.iter();
        let writers = messages.flat_map(|message| &message.writers);
        Vec::from_iter(writers.map(|it| (it.dataset_writer_id, it.from.dds().is_some(), it.repeat)))
    };
    assert_eq!(writers(""), [(1, false, true), (2, true, true)]);
    assert_eq!(writers("periodic-fixed => dynamic"), [(2, true, true)]);
    let numbered = "periodic-fixed => dynamic\n[writer.second] network_message_number = 2";
    assert_eq!(writers(numbered), [(1, false, false), (2, true, true)]);
}

#[test]
fn a_reader_has_its_groups_security_unless_it_gives_its_own() {
    let mode = |own: &str| {
        let loaded = must_load(&[edited(&format!(
            "secured
             [reader_group.safe] connection = 'cell'; security_group = 'keys'; security_mode = 'sign'
             [reader.axis] reader_group = 'safe'; {own}"
        ))]);
        loaded.plan().readers[0].security.map(|it| it.mode)
    };
    assert_eq!(mode("#"), Some(Mode::Sign));
    assert_eq!(
        mode("security_mode = 'sign_and_encrypt'"),
        Some(Mode::SignAndEncrypt)
    );
    assert_eq!(mode("security_mode = 'none'"), None);
    assert_eq!(mode("security_group = 'keys'"), Some(Mode::SignAndEncrypt));
}

#[test]
fn a_security_group_with_no_mode_encrypts() {
    let served = "[security_group.keys] key_service = 'opc.tcp://sks.invalid'";
    let loaded = must_load(&[edited(served)]);
    let mut document = loaded.document();
    group(&mut document).security_mode = ua::MessageSecurityMode::Invalid;
    group(&mut document).security_group_id = "keys".into();
    let changed = loaded.with_document(&document).unwrap();
    let security = changed.plan().writer_groups[0].security;
    assert_eq!(security.map(|it| it.mode), Some(Mode::SignAndEncrypt));
}

#[test]
fn a_standard_property_does_what_its_key_does() {
    let id = "01020304-0506-0708-090a-0b0c0d0e0f10";
    let property = format!("properties.DataSetClassId = {{ type = 'Guid', value = '{id}' }}");
    let loaded = must_load(&[edited(&format!("[reader.axis] {property}"))]);
    assert_eq!(loaded.plan().readers[0].dataset_class_id, id.parse().ok());
}

#[test]
fn a_group_shows_the_key_service_of_its_security_group() {
    let files = must_load(&[edited(
        "[security_group.cell] key_service = 'opc.tcp://sks:4840'; security_group_id = 'Line 4'
         [writer_group.motion] security_group = 'cell'",
    )]);
    let mut document = files.document();
    let motion = group(&mut document);
    assert_eq!(motion.security_group_id.as_ref(), "Line 4");
    let urls = &items(&motion.security_key_services)[0]
        .server
        .discovery_urls;
    assert_eq!(items(urls)[0].as_ref(), "opc.tcp://sks:4840");
    motion.priority = 1;
    let changed = files.with_document(&document).unwrap();
    assert_eq!(changed.control_plan().keys, files.control_plan().keys);
}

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
fn what_other_tools_fill_in_with_no_effect_is_passed_over_only_when_lenient() {
    let filled = "opc.udp://239.0.0.1:4840 => opc.eth://01-00-5e-00-00-01
        [writer_group.motion] keep_alive_time = '1s'; max_network_message_size = 1522
        [reader.second] connection = 'cell'; dataset = 'Axis'; publishing_interval = '1ms'; processing_offset = '0s'
        [writer_group.empty] connection = 'cell'";
    assert!(load(&[edited(filled)]).is_err());
    let lenient = must_load(&[edited(&format!("{filled}\n[pubsub] lenient = true"))]);
    let planned = &lenient.plan().writer_groups[0];
    assert_eq!(
        (planned.keep_alive_time, planned.max_network_message_size),
        (None, Some(1_500))
    );
    assert_eq!(
        state(&lenient, Kind::WriterGroup, "empty"),
        Some(State::Operational)
    );
    let groups = cell(&mut lenient.document()).writer_groups.take().unwrap();
    assert_eq!(
        (
            groups[1].keep_alive_time,
            groups[1].max_network_message_size
        ),
        (1_000.0, 1_522)
    );
}

#[test]
fn a_writer_that_names_no_dataset_sends_heartbeats() {
    let mut document = must_load(&[edited("periodic-fixed => dynamic")]).document();
    (
        document.configuration_properties,
        cell(&mut document).reader_groups,
    ) = (None, None);
    for writer in group(&mut document).data_set_writers.iter_mut().flatten() {
        (writer.data_set_name, writer.data_set_writer_properties) = Default::default();
    }
    let loaded = must_load(&[file(&document)]);
    let from = &loaded.plan().writer_groups[0].messages[0].writers[0].from;
    assert_eq!(*from, taktgate_plan::plan::Source::Heartbeat);
    let exported = taktgate_part14::decode(&export(&loaded, BINARY)).unwrap();
    assert_same(&exported.document, &document);
}

#[test]
fn the_first_generation_is_written_only_where_it_holds_all() {
    let only_pubsub =
        "[connection.c]\naddress = 'opc.udp://239.0.0.1'\n[reader.r]\nconnection = 'c'";
    let original = must_load(&[only_pubsub]);
    for format in [ExportFormat::Binary, ExportFormat::Xml] {
        let bytes = export(&original, format(Generation::First));
        assert_ne!(bytes, export(&original, format(Generation::Second)));
        assert_eq!(must_load(&[bytes]).plan(), original.plan());
        let errors = must_load(&[CELL])
            .export(format(Generation::First))
            .unwrap_err();
        assert!(
            errors
                .to_string()
                .contains("has no ConfigurationProperties")
        );
    }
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

/// Asserts that each export, and a change to another element, leave the plans as they are.
#[track_caller]
fn assert_comes_back(original: &Configuration) {
    let same = original.with_document(&original.document()).unwrap();
    let exported = FORMATS.map(|format| must_load(&[export(original, format)]));
    for again in exported.iter().chain([&same]) {
        assert_eq!(again.plan(), original.plan());
        assert_eq!(again.control_plan(), original.control_plan());
    }
}

#[test]
fn a_property_cannot_say_what_a_field_does_not() {
    let files = must_load(&[edited("[variable.speed] type = 'Double'; writable = true")]);
    let with = |name: &str, value: &str| {
        let mut document = files.document();
        let properties = &mut readers(&mut document)[0].data_set_reader_properties;
        (properties.as_mut().unwrap()).push(property(&format!("taktgate:{name}"), value));
        files.with_document(&document).map_err(|it| it.to_string())
    };
    let targets = "[{ field = 'position', node = 'ns=5;s=speed' }]";
    let lapsed = with("target_variables", targets).unwrap();
    assert!(
        readers(&mut lapsed.document())[0]
            .subscribed_data_set
            .is_null()
    );
    for (name, value, field) in [
        ("mirror.parent_node_name", "Axis", "SubscribedDataSet"),
        ("security_mode", "none", "SecurityMode"),
    ] {
        let errors = with(name, value).unwrap_err();
        assert!(errors.contains(&format!("change its {field}")), "{errors}");
    }

    // The reader's bare number is in a property too, which a client need not know of.
    let mut document = files.document();
    readers(&mut document)[0].publisher_id = ua::Variant::Empty;
    let changed = files.with_document(&document).unwrap();
    assert_eq!(changed.plan().readers[0].publisher_id, PublisherFilter::Any);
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
fn a_reader_group_with_a_mode_and_no_keys_is_an_error() {
    let group = "[reader_group.Readers] connection = 'cell'; security_mode = 'sign'";
    let errors = load(&[edited(group)]).unwrap_err();
    assert!(errors.contains("security_group"), "{errors}");
}

#[test]
fn security_groups_of_one_id_keep_their_users() {
    assert_comes_back(&must_load(&[edited(
        "[security_group.a] key_service = 'opc.tcp://a:4840'; security_group_id = 'Line 4'
         [security_group.b] key_service = 'opc.tcp://b:4840'; security_group_id = 'Line 4'
         [security_group.c] key_lifetime = '1h'
         [security_group.d] key_service = 'opc.tcp://d:4840'; security_group_id = 'c'
         [writer_group.motion] security_group = 'a'
         [reader.axis] security_group = 'b'
         [reader.third] connection = 'cell'; dataset = 'Axis'; security_group = 'c'",
    )]));
}

#[test]
fn what_a_table_leaves_open_stays_open() {
    assert_comes_back(&must_load(&[edited(
        "cloud
         [reader.down] json_dataset_message_content_mask = ['Status']
         [pubsub] properties = { '' = 1 }",
    )]));
}

fn dtls(configuration: &Configuration) -> &Dtls {
    let connection = &configuration.control_plan().flows.connections["cloud"];
    match &connection.endpoint.protocol {
        Protocol::Dtls(settings) => settings,
        other => panic!("{other:?}"),
    }
}

#[test]
fn a_dtls_server_keeps_its_interface_and_whom_it_lets_in() {
    let files = must_load(&[edited(
        "cloud
         mqtt://broker.invalid => opc.dtls://localhost
         [pubsub] dtls.verify_client_certificate = false
         [connection.cloud] interface = 'eth3'; dtls.require_crl = false
         [writer_group.up] dtls.zero_rtt = false",
    )]);
    assert_eq!(dtls(&files).interface.as_deref(), Some("eth3"));
    assert_comes_back(&files);

    // The connection shows a value of its own, so that holds whatever becomes of the default.
    let mut document = files.document();
    let defaults = document.configuration_properties.as_mut().unwrap();
    defaults.retain(|it| it.key.name.as_ref() != "DtlsConnectionSettings");
    assert_eq!(dtls(&files.with_document(&document).unwrap()), dtls(&files));
}

#[test]
fn a_default_cipher_suite_does_not_change_a_connections_side() {
    let (client, server) = ("client_cipher_suite", "server_cipher_suites");
    for (own, default) in [(client, server), (server, client)] {
        let loaded = must_load(&[edited(&format!(
            "cloud
             mqtt://broker.invalid => opc.dtls://10.0.0.5
             [pubsub] dtls.{default} = 'TLS_AES_128_GCM_SHA256'
             [connection.cloud] dtls.{own} = 'TLS_AES_256_GCM_SHA384'
             [writer_group.up] address = 'opc.dtls://10.0.0.6'"
        ))]);
        let (listens, peers) = (dtls(&loaded).server.is_some(), &dtls(&loaded).peers);
        let calls = peers.values().any(|it| matches!(it, Peer::Server { .. }));
        assert_eq!((listens, calls), (own == server, own == client));
    }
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
