//! What readers take of JSON messages.

use serde_json::{Value, json};
use taktgate_ports::code;

use crate::rig::{Rig, down, each, out, pass, up};

const AXIS: &str = "dataset = 'Axis'\npublisher_id = 'plc'";

/// Publishes one DataSetMessage of the writer 1 of `plc`, with these members.
async fn say(rig: &Rig, number: u32, members: Value) {
    let mut message = json!({ "DataSetWriterId": 1, "SequenceNumber": number });
    message
        .as_object_mut()
        .unwrap()
        .extend(members.as_object().unwrap().clone());
    let whole = json!({ "MessageId": "m", "MessageType": "ua-data", "PublisherId": "plc", "Messages": [message] });
    rig.broker
        .publish("data/plc/group", whole.to_string(), false);
    pass(1).await;
}

fn key(id: u16) -> Value {
    json!({ "Payload": { "id": id, "position": 1.5, "label": "a" } })
}

#[tokio::test(start_paused = true)]
async fn bad_and_foreign_messages_are_counted_and_skipped() {
    let readers = down("one", &format!("{AXIS}\ndataset_writer_id = 1"));
    let rig = Rig::start(&format!("max_network_message_size = 500\n{readers}")).await;
    let seen = rig.watch("one");
    for body in ["{".to_owned(), " ".repeat(501), "[".repeat(100)] {
        rig.broker.publish("data/plc/group", body, false);
    }
    say(&rig, 0, json!({ "Payload": { "id": "seven" } })).await;
    say(&rig, 0, json!({ "DataSetWriterId": 2, "Payload": {} })).await;
    say(&rig, 0, key(7)).await;
    rig.broker.publish(
        "data/plc/bare",
        r#"{"id":8,"position":2,"label":"b"}"#,
        false,
    );
    pass(1).await;
    assert_eq!(seen.take(), ["7 1.5 a", "8 2 b"]);
    let dropped = json!({ "malformed": 1, "oversized": 1, "too_complex": 1, "unmatched": 1 });
    assert_eq!(rig.status("/connections/cloud/dropped"), dropped);
    assert_eq!(
        rig.status("/readers/one/dropped"),
        json!({ "malformed": 1 })
    );
    let difference = json!([{ "key": "dataset_writer_id", "seen": "2", "expected": "1" }]);
    assert_eq!(
        rig.status("/connections/cloud/unmatched/0/differences"),
        difference
    );
}

#[tokio::test(start_paused = true)]
async fn what_a_broker_delivers_again_is_dropped_and_a_restarted_publisher_is_not() {
    let rig = Rig::start(&down(
        "one",
        &format!("{AXIS}\ndelivery_guarantee = 'at_least_once'"),
    ))
    .await;
    let seen = rig.watch("one");
    for number in [0, 1, 2, 3] {
        say(&rig, number.into(), key(number)).await;
    }
    pass(3_600_000).await;
    for (number, id) in [(2, 2), (3, 3), (6, 6), (5, 5), (0, 10), (1, 11)] {
        say(&rig, number, key(id)).await;
    }
    assert_eq!(
        seen.take(),
        [0, 1, 2, 3, 6, 10, 11].map(|id| format!("{id} 1.5 a"))
    );
    let reader = rig.status("/readers/one");
    assert_eq!(
        reader["dropped"],
        json!({ "duplicate": 2, "out_of_order": 1 })
    );
    assert_eq!(
        [&reader["lost"], &reader["restarts"], &reader["received"]],
        [2, 1, 10]
    );
}

#[tokio::test(start_paused = true)]
async fn delta_frames_are_merged_but_not_across_a_gap() {
    let rig = Rig::start(&down("one", AXIS)).await;
    let seen = rig.watch("one");
    let delta = |position: u8| json!({ "MessageType": "ua-deltaframe", "Payload": { "position": position } });
    say(&rig, 4, delta(1)).await;
    assert_eq!(rig.status("/readers/one/waiting_for"), "key_frame");
    say(&rig, 5, key(7)).await;
    say(&rig, 6, delta(2)).await;
    say(&rig, 7, json!({ "Payload": { "label": "partial" } })).await;
    say(&rig, 9, delta(3)).await;
    say(&rig, 10, delta(4)).await;
    for bare in [key(8)["Payload"].to_string(), r#"{"label":"b"}"#.into()] {
        rig.broker.publish("data/plc/bare", bare, false);
    }
    pass(1).await;
    let partial = "0x80320000 0x80320000 partial";
    assert_eq!(
        seen.take(),
        ["7 1.5 a", "7 2 a", partial, "8 1.5 a", "8 1.5 b"]
    );
    assert_eq!(
        rig.status("/readers/one/dropped"),
        json!({ "no_key_frame": 3 })
    );
}

#[tokio::test(start_paused = true)]
async fn silence_is_an_error_that_keep_alives_put_off() {
    let rig = Rig::start(&down(
        "one",
        &format!("{AXIS}\nmessage_receive_timeout = '100ms'"),
    ))
    .await;
    let (seen, state) = (rig.watch("one"), || rig.status("/readers/one/state"));
    pass(500).await;
    assert_eq!(state(), "PreOperational");
    say(&rig, 0, key(7)).await;
    for _ in 0..5 {
        pass(90).await;
        say(&rig, 1, json!({ "MessageType": "ua-keepalive" })).await;
    }
    assert_eq!(state(), "Operational");
    pass(101).await;
    assert_eq!(state(), "Error");
    say(&rig, 2, key(8)).await;
    assert_eq!(state(), "Operational");
    assert_eq!(rig.status("/readers/one/interruptions"), 1);
    assert_eq!(seen.take(), ["7 1.5 a", "lost", "8 1.5 a"]);
}

#[tokio::test(start_paused = true)]
async fn a_bad_keep_alive_withdraws_the_last_sample_of_its_own_writer() {
    let rig = Rig::start(&down("one", AXIS)).await;
    let seen = rig.watch("one");
    for (number, writer) in [(0, 2), (1, 1)] {
        say(&rig, number, key(7)).await;
        let status = json!({ "Code": code::BAD_NO_COMMUNICATION });
        let bad =
            json!({ "DataSetWriterId": writer, "MessageType": "ua-keepalive", "Status": status });
        say(&rig, number + 1, bad).await;
    }
    assert_eq!(seen.take(), ["7 1.5 a", "7 1.5 a", "lost"]);
}

#[tokio::test(start_paused = true)]
async fn a_status_of_the_whole_reaches_each_field_and_a_bad_message_keeps_its_keys() {
    let relay = up(
        "json_network_message_content_mask = ['SingleDataSetMessage']",
        "from = { reader = 'one' }",
    );
    let rig = Rig::start(&(relay + &down("one", AXIS))).await;
    let seen = rig.watch("one");
    for (number, status) in [(0, code::UNCERTAIN), (1, code::BAD)] {
        say(
            &rig,
            number,
            json!({ "Status": { "Code": status }, "Payload": key(7)["Payload"] }),
        )
        .await;
    }
    assert_eq!(seen.take()[1], "7 0x80000000 0x80000000");
    let relayed = rig.broker.take_json("data/line4/up");
    assert_eq!(relayed[0]["position"]["Status"]["Code"], code::UNCERTAIN);
    assert_eq!(relayed[1]["position"]["Code"], code::BAD);
}

#[tokio::test(start_paused = true)]
async fn a_broker_that_goes_takes_the_last_sample_with_it() {
    let rig = Rig::start(&down("one", AXIS)).await;
    let seen = rig.watch("one");
    say(&rig, 0, key(7)).await;
    rig.broker.up.send_replace(false);
    pass(1).await;
    assert_eq!(seen.take(), ["7 1.5 a", "lost"]);
    assert_eq!(rig.status("/readers/one/error"), "the broker has gone");
}

#[tokio::test(start_paused = true)]
async fn a_reader_learns_its_dataset_and_passes_that_on_to_a_writer() {
    let publisher = up("", "");
    let first = down("first", "publisher_id = 'line4'\ndataset_writer_id = 1");
    let mut rig = Rig::start(&(publisher.clone() + &first)).await;
    assert_eq!(rig.status("/readers/first/dataset"), "Axis");

    // The broker does not give the retained metadata a second time.
    let second = down("second", "publisher_id = 'line4'\ndataset_writer_id = 1");
    let stranger = down("stranger", "publisher_id = 'plc'");
    let relay = out(
        "relay",
        2,
        "from = { reader = 'second' }\nqueue_name = 'relayed'",
    );
    rig.load(&[publisher, first, second, stranger, relay].concat())
        .await;
    rig.give(7, 1.5, "a");
    say(&rig, 0, key(8)).await;
    let relayed = rig.broker.take_json("relayed");
    assert_eq!(
        each(&relayed, "/Messages/0/Payload"),
        json!([key(7)["Payload"]])
    );
    let metadata = rig.broker.take_json("metadata/line4/up/relay");
    assert_eq!(each(&metadata, "/MetaData/Name"), json!(["Axis"]));
    assert_eq!(rig.status("/readers/stranger/waiting_for"), "metadata");
    assert_eq!(
        rig.status("/readers/stranger/dropped"),
        json!({ "no_metadata": 1 })
    );
}
