//! What is exported comes back with the same meaning.

use super::*;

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
fn a_standard_property_does_what_its_key_does() {
    let id = "01020304-0506-0708-090a-0b0c0d0e0f10";
    let property = format!("properties.DataSetClassId = {{ type = 'Guid', value = '{id}' }}");
    let loaded = must_load(&[edited(&format!("[reader.axis] {property}"))]);
    assert_eq!(loaded.plan().readers[0].dataset_class_id, id.parse().ok());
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
fn what_a_table_leaves_open_stays_open() {
    assert_comes_back(&must_load(&[edited(
        "cloud
         [reader.down] json_dataset_message_content_mask = ['Status']
         [pubsub] properties = { '' = 1 }",
    )]));
}
