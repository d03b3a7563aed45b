//! QoS from an endpoint's keys, from TOML profiles and from DDS-XML libraries.

#![allow(clippy::unwrap_used)]

mod common;

use std::time::Duration;

use common::{edited, load};
use taktgate_rtps::{
    DestinationOrder, Durability, History, Liveliness, Ownership, Qos, Reliability,
};

const LIBRARY: &str = r#"<?xml version="1.0" encoding="UTF-8"?>
<dds xmlns="http://www.omg.org/dds">
  <qos_library name="Plant">
    <qos_profile name="State" base_name="Base">
      <datawriter_qos>
        <ownership_strength><value>1</value></ownership_strength>
      </datawriter_qos>
      <datawriter_qos topic_filter="cell/a*">
        <ownership_strength><value>-7</value></ownership_strength>
        <history><kind>KEEP_LAST_HISTORY_QOS</kind><depth> 3 <!-- a few --></depth></history>
        <lifespan><duration><sec>1</sec><nanosec>500000000</nanosec></duration></lifespan>
        <representation><value><element>XCDR2_DATA_REPRESENTATION</element></value></representation>
        <publish_mode><kind>ASYNCHRONOUS_PUBLISH_MODE_QOS</kind></publish_mode>
      </datawriter_qos>
      <datareader_qos>
        <deadline><period><sec>DURATION_INFINITE_SEC</sec></period></deadline>
      </datareader_qos>
      <publisher_qos><partition><name><element>hall</element></name></partition></publisher_qos>
    </qos_profile>
    <qos_profile name="Base">
      <topic_qos>
        <durability><kind>DDS_TRANSIENT_LOCAL_DURABILITY_QOS</kind></durability>
        <ownership><kind>EXCLUSIVE_OWNERSHIP_QOS</kind></ownership>
        <deadline><period><sec>2</sec><nanosec>DURATION_ZERO_NSEC</nanosec></period></deadline>
        <destination_order><kind>BY_SOURCE_TIMESTAMP_DESTINATIONORDER_QOS</kind></destination_order>
        <resource_limits><max_samples>LENGTH_UNLIMITED</max_samples></resource_limits>
      </topic_qos>
    </qos_profile>
  </qos_library>
</dds>"#;
const USE_STATE: &str = "to = { => to = { qos_profile = 'Plant::State',
    from = { => from = { qos_profile = 'Plant::State',";

/// Of the cell's DDS writer and DDS reader.
fn both(files: &[&str]) -> [Qos; 2] {
    let configuration = load(files).unwrap();
    let plan = configuration.plan();
    let from = plan.writer_groups[0].messages[0].writers[0].from.dds();
    let to = plan.readers[0].to.as_ref();
    [&to.unwrap().endpoint, &from.unwrap().endpoint].map(|endpoint| endpoint.qos.clone())
}

#[test]
fn an_xml_profile_inherits_and_filters_by_topic() {
    let files = [&edited(USE_STATE), LIBRARY];
    let base = Qos {
        durability: Durability::TransientLocal,
        history: History::KeepLast(1),
        ownership: Ownership::Exclusive,
        destination_order: DestinationOrder::BySourceTimestamp,
        ..Qos::new(Reliability::Reliable)
    };
    let writer = Qos {
        partitions: vec!["hall".into()],
        representations: vec![Qos::XCDR2],
        history: History::KeepLast(3),
        deadline: Some(Duration::from_secs(2)),
        lifespan: Some(Duration::from_millis(1500)),
        ownership_strength: -7,
        ..base.clone()
    };
    assert_eq!(both(&files), [writer, base]);
    let warning = "<publish_mode> in <datawriter_qos> has no effect";
    assert_eq!(load(&files).unwrap().warnings(), [warning]);
    let elsewhere = files[0].replace("cell/axis", "cell/other");
    assert_eq!(both(&[&elsewhere, LIBRARY])[0].ownership_strength, 1);
}

#[test]
fn an_endpoint_overrides_its_profile_and_that_its_base() {
    let cell = edited(
        "[qos_profile.site] default = true; base = 'Plant::Base'; deadline = '1s'; lifespan = '3s'
        [qos_profile.site.datareader] deadline = '4s'
        to = { => to = { history = 'keep_all', durability = 'volatile',",
    );
    let [writer, reader] = both(&[&cell, LIBRARY]);
    let seconds = |count| Some(Duration::from_secs(count));
    assert_eq!((writer.deadline, writer.lifespan), (seconds(1), seconds(3)));
    assert_eq!((reader.deadline, reader.lifespan), (seconds(4), None));
    assert_eq!((writer.is_durable(), reader.is_durable()), (false, true));
    assert_eq!(writer.ownership, Ownership::Exclusive);
}

#[test]
fn a_receive_timeout_is_the_lease_unless_liveliness_is_automatic() {
    let offer = |keys: &str| {
        let edits =
            format!("[reader.axis] message_receive_timeout = '1s'\nto = {{ => to = {{ {keys}");
        let [writer, _] = both(&[&edited(&edits)]);
        (
            writer.liveliness,
            writer.liveliness_lease.map(|it| it.as_secs()),
        )
    };
    assert_eq!(offer(""), (Liveliness::ManualByTopic, Some(1)));
    assert_eq!(
        offer("lease_duration = '3s',"),
        (Liveliness::ManualByTopic, Some(3))
    );
    assert_eq!(
        offer("liveliness = 'automatic',"),
        (Liveliness::Automatic, None)
    );
}

#[test]
fn mistakes_in_xml_are_placed_and_explained() {
    let deep = "<a b='/>'>".repeat(100_000) + &"</a>".repeat(100_000) + "<topic_qos>";
    for (old, new, expected) in [
        (
            "\"Base\">",
            "\"Bas\">",
            ["1.toml:4:", "did you mean \"Plant::Base\""],
        ),
        (
            "name=\"Base\">\n      <topic",
            "name=\"Base\" base_name=\"State\"><topic",
            ["1.toml:4:", "inherits from itself"],
        ),
        (
            "EXCLUSIVE_",
            "EXCLUSIV_",
            ["1.toml:23:", "unknown ownership"],
        ),
        (
            "<topic_qos>",
            "<topic_qos><durabilty/>",
            ["1.toml:21:", "did you mean \"durability\""],
        ),
        ("<sec>2<", "<sec>2.5<", ["1.toml:24:", "not an integer"]),
        ("<sec>2<", "<sec>0<", ["1.toml:24:", "out of range"]),
        (" 3 ", "0", ["1.toml:10:", "out of range"]),
        (
            "TRANSIENT_LOCAL",
            "PERSISTENT",
            ["1.toml:22:", "stores no samples"],
        ),
        (" name=\"Plant\"", "", ["1.toml:3:", "has no `name`"]),
        ("<topic_qos>", &deep, ["1.toml:21:", "nest"]),
    ] {
        let errors = load(&[edited(USE_STATE), LIBRARY.replacen(old, new, 1)]).unwrap_err();
        assert!(expected.iter().all(|it| errors.contains(it)), "{errors}");
    }
}

#[test]
fn security_in_a_library_is_never_passed_over() {
    let secured = r#"<qos_profile name="Base"><participant_qos><property><value><element>
        <name>dds.sec.auth.private_key</name><value>data:,hunter2</value>
    </element></value></property></participant_qos>"#;
    let errors = load(&[LIBRARY.replace(r#"<qos_profile name="Base">"#, secured)]).unwrap_err();
    assert!(
        errors.contains("security settings in a QoS library"),
        "{errors}"
    );
    assert!(!errors.contains("hunter2"), "{errors}");
}

#[test]
fn a_policy_that_could_have_no_effect_is_refused() {
    for (edit, cause) in [
        (
            "to = { => to = { ownership_strength = 3,",
            "ownership is shared",
        ),
        (
            "to = { => to = { history = 9, history_depth = 8,",
            "whole history",
        ),
        ("to = { => to = { fragment_size = 1001,", "multiple of 4"),
        ("to = { => to = { qos_profile = 'x',", "unknown QoS profile"),
        (
            "from = { => from = { lifespan = '1s',",
            "policy of a DDS writer",
        ),
        ("from = { => from = { history = 2,", "has no effect"),
        ("to = { => to = { autodispose = true,", "`instance_timeout`"),
        (
            "[qos_profile.a] default = true\n[qos_profile.b] default = true",
            "two QoS profiles",
        ),
    ] {
        let errors = load(&[edited(edit)]).unwrap_err();
        assert!(errors.contains(cause), "{errors}");
    }
}

#[test]
fn type_consistency_is_a_policy_of_readers() {
    let library = LIBRARY.replace(
        "<datareader_qos>",
        "<datareader_qos><type_consistency><kind>DISALLOW_TYPE_COERCION</kind>
           <ignore_string_bounds>false</ignore_string_bounds></type_consistency>",
    );
    let edits = "to = { => to = { type_information = false,
        from = { => from = { qos_profile = 'Plant::State', force_type_validation = true,";
    let [writer, reader] = both(&[&edited(edits), &library]);
    assert!(!writer.type_information && reader.type_information);
    let policy = reader.type_consistency;
    assert!(policy.force_type_validation && policy.ignore_sequence_bounds);
    assert!(!policy.coercion && !policy.ignore_string_bounds);
    let shown = load(&[&edited(edits), &library])
        .unwrap()
        .routes()
        .to_string();
    for part in [
        "type_information false",
        "type_coercion false, ignore_string_bounds false, force_type_validation true",
    ] {
        assert!(shown.contains(part), "{shown}");
    }
    for (edit, cause) in [
        (
            "to = { => to = { type_coercion = false,",
            "a policy of a DDS reader",
        ),
        (
            "from = { => from = { type_information = false, type_coercion = false,",
            "has no effect",
        ),
    ] {
        let error = load(&[&edited(edit)]).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}
