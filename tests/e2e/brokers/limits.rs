//! Messages that are too large or cannot be read, in either direction.

use super::*;
use crate::harness::broker::Mosquitto;

const VERSIONS: [(&str, &str); 2] = [("old", "3.1.1"), ("new", "5.0")];

fn of_version(name: &str, version: &str, port: u16, more: &str) -> String {
    let more = format!("properties.MqttVersion = '{version}'\n{more}");
    connection(name, &format!("mqtt://{HOST}:{port}"), &more)
}

#[test]
#[ignore = "needs root and the peers"]
fn bad_messages_are_counted_and_skipped_in_one_session() {
    let site = Site::new();
    let broker = Mosquitto::start(&site.plant);
    broker.publish_with("in/huge", vec![b' '; 40 << 20], "-q 2 -r");
    broker.publish_with("in/broken", "{\"counter\": ", "-q 1 -r");
    let mut config = base(&site);
    for (name, version) in VERSIONS {
        let limit = "max_network_message_size = 10000";
        config = config.with(&of_version(name, version, 1883, limit));
        config = config.with(&reader(
            name,
            name,
            "in/#",
            "delivery_guarantee = 'exactly_once'",
        ));
    }
    let gateway = Gateway::start(&site, &config);
    for (name, _) in VERSIONS {
        gateway.wait_eq(&format!("/connections/{name}/dropped/oversized"), 1);
    }

    let padded = |size: usize| format!("{:size$}", payload(1).to_string());
    let packed = gzip("-9", padded(10_001).as_bytes());
    broker.publish("in/large", padded(10_001));
    broker.publish("in/bomb", &packed);
    broker.publish("in/cut", &packed[..30]);
    broker.publish("in/deep", "[".repeat(9000));
    broker.publish_with("in/good", padded(10_000), "-q 2");
    for (name, _) in VERSIONS {
        gateway.wait_eq(&format!("/readers/{name}/forwarded"), 1);
        let connection = gateway.get(&format!("/connections/{name}"));
        let dropped = connection["dropped"].as_object().unwrap();
        assert_eq!(dropped["oversized"], 3);
        assert_eq!(dropped.values().filter_map(Value::as_u64).sum::<u64>(), 6);
        assert_eq!(connection["link"]["connects"], 1);
    }
}

/// MQTT 5 tells its limit. In 3.1.1 the broker only hangs up, each time the message comes.
#[test]
#[ignore = "needs root and the peers"]
fn a_message_beyond_the_brokers_limit_does_not_hold_up_the_next() {
    let site = Site::new();
    let (source, mut broker) = (
        Mosquitto::start(&site.cell),
        Mosquitto::prepare(&site.plant, "max_packet_size 5000"),
    );
    broker.run();
    let mut config = base(&site).with(
        "dataset.Note.fields = [{ name = 'text', type = 'String' }]
         connection.source.address = 'mqtt://10.1.0.2'
         reader.notes = { connection = 'source', queue_name = 'notes', dataset = 'Note' }
         reader.joined = { connection = 'chunks', queue_name = 'chunks', dataset = 'Note' }",
    );
    let chunks = ("chunks", "5.0");
    for ((name, version), id) in VERSIONS.into_iter().chain([chunks]).zip(1..) {
        let encoding = if name == "chunks" { "uadp" } else { "json" };
        let connection = of_version(name, version, 1883, &format!("encoding = '{encoding}'"));
        config = config.with(&connection.replace("publisher_id = 'chunks'", "publisher_id = 7"));
        config = config.with(&format!(
            "[writer_group.{name}]\nconnection = '{name}'\nwriter_group_id = {id}
             queue_name = '{name}'\ndelivery_guarantee = 'at_least_once'
             [writer.{name}]\nwriter_group = '{name}'\ndataset_writer_id = {id}
             dataset = 'Note'\nfrom = {{ reader = 'notes' }}"
        ));
    }
    let gateway = Gateway::start(&site, &config);
    wait_connected(&gateway, &["old", "new", "chunks"]);
    source.wait_subscribed("notes");
    broker.wait_subscribed("chunks");
    let far = broker.subscribe("+");

    for text in ["x".repeat(20_000), "small".into()] {
        source.publish("notes", json!({ "text": text }).to_string());
    }
    for (name, reason) in [("old", "refused"), ("new", "oversized")] {
        assert_eq!(
            far.first(name).json()["Messages"][0]["Payload"]["text"],
            "small"
        );
        let dropped = format!("/writer_groups/{name}/dropped");
        gateway.wait_eq(&dropped, json!({ reason: 1 }));
    }
    assert_eq!(gateway.number("/connections/new/link/connects"), 1);
    far.at_least("chunks", 6);
    gateway.wait_eq("/readers/joined/forwarded", 2);
}
