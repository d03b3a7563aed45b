//! Documents in place of the files' PubSub side, and what each of their settings does.

use super::*;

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
