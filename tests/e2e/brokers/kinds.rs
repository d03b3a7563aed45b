//! Delta frames, events and keep-alives in JSON, read from and written to a broker.

use super::*;
use crate::harness::broker::Mosquitto;

/// The type, the sequence number and the payload.
fn brief(heard: &Heard) -> (String, u64, Value) {
    let message = heard.json();
    let kind = message["MessageType"].as_str().unwrap().to_owned();
    let number = message["SequenceNumber"].as_u64().unwrap();
    (kind, number, message["Payload"].clone())
}

#[test]
#[ignore = "needs root and the peers"]
fn deltas_events_and_keep_alives_are_written() {
    let site = Site::new();
    let broker = Mosquitto::start(&site.plant);
    let mut text = connection("cloud", &format!("mqtt://{HOST}"), "");
    for (name, key_frame_count) in [("deltas", 1_000_000), ("events", 0)] {
        let cycle = "publishing_interval = '10ms'\nkeep_alive_time = '50ms'";
        let keys = format!("{ONE_EACH}\n{cycle}\nqueue_name = 'out/{name}'");
        text += &relay(name, "cloud", &keys);
        text += &format!("key_frame_count = {key_frame_count}\n");
    }
    let gateway = Gateway::start(&site, &base(&site).with(&text));
    let far = broker.subscribe("out/#");
    wait_connected(&gateway, &["cloud"]);

    // Samples 1 and 7 have the same `id` and `enabled`.
    let changed = json!({ "counter": 7, "position": Axis::new(7).position });
    let turns = [
        (1, ("ua-keyframe", payload(1))),
        (7, ("ua-deltaframe", changed)),
    ];
    for ((counter, delta), number) in turns.into_iter().zip(0..) {
        feed(&site, &gateway, "deltas", counter..=counter);
        let event = ("ua-event", payload(counter));
        for (name, (kind, fields)) in [("deltas", delta), ("events", event)] {
            // A keep-alive has the number that comes next, and no payload.
            let keep_alive = ("ua-keepalive".to_owned(), number + 1, Value::Null);
            let heard = far.until(&format!("out/{name}"), |heard| {
                heard.iter().any(|it| brief(it) == keep_alive)
            });
            let data = heard.iter().map(brief).filter(|it| it.0 != keep_alive.0);
            let new: Vec<_> = data.filter(|it| it.1 >= number).collect();
            assert_eq!(new, [(kind.to_owned(), number, fields)]);
        }
    }
}

#[test]
#[ignore = "needs root and the peers"]
fn deltas_events_and_keep_alives_are_read() {
    let site = Site::new();
    let broker = Mosquitto::start(&site.plant);
    let mut text = connection("cloud", &format!("mqtt://{HOST}"), "");
    text += &reader("far", "cloud", "in", "");
    text += "[writer_group.out]\nconnection = 'cloud'\nwriter_group_id = 1
             layout = 'json-minimal'\nqueue_name = 'out'
             [writer.out]\nwriter_group = 'out'\ndataset_writer_id = 1\ndataset = 'Axis'
             from = { reader = 'far' }\n";
    let gateway = Gateway::start(&site, &base(&site).with(&text));
    let far = broker.subscribe("out");
    broker.wait_subscribed("in");

    let changed = json!({ "counter": 7, "position": Axis::new(7).position });
    for (kind, number, fields) in [
        // There is no key frame to merge it into.
        ("ua-deltaframe", 1, Some(changed.clone())),
        ("ua-keyframe", 2, Some(payload(1))),
        ("ua-keepalive", 3, None),
        ("ua-deltaframe", 3, Some(changed)),
        ("ua-event", 4, Some(payload(2))),
    ] {
        let mut message =
            json!({ "DataSetWriterId": 1, "SequenceNumber": number, "MessageType": kind });
        if let Some(fields) = fields {
            message["Payload"] = fields;
        }
        broker.publish("in", message.to_string());
    }
    let heard: Vec<_> = far.at_least("out", 3).iter().map(Heard::json).collect();
    assert_eq!(heard, [1, 7, 2].map(payload));
    gateway.wait_eq("/readers/far/forwarded", 3);
    assert_eq!(
        gateway.get("/readers/far/dropped"),
        json!({ "no_key_frame": 1 })
    );
}
