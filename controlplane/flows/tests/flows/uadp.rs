//! UADP bodies, from our writers to our readers and to the reference decoder.

use std::sync::Arc;

use serde_json::json;
use taktgate_ports::code;
use taktgate_uadp::MessageKind;
use taktgate_uadp::plain::Message;

use crate::rig::{Rig, down, out, pass, up};

const UADP: &str = "encoding = 'uadp'\n";
const CYCLE: &str = "publishing_interval = '100ms'\n";
const SECURED: &str = "security_group = 'keys'\n";

#[tokio::test(start_paused = true)]
async fn deltas_and_the_statuses_of_fields_reach_a_reader_that_learns() {
    for encoding in ["variant", "data_value"] {
        let writer = up(
            CYCLE,
            &format!("key_frame_count = 9\nfield_encoding = '{encoding}'"),
        );
        let rig = Rig::start(&[UADP, &writer, &down("one", "")].concat()).await;
        let seen = rig.watch("one");
        for status in [code::GOOD, code::UNCERTAIN, code::BAD_NO_COMMUNICATION] {
            let mut sample = rig.sample(7, 1.5, "a");
            sample.fields[1].status = Some(status);
            rig.axis().publish(&[Arc::new(sample)]);
            pass(100).await;
        }
        assert_eq!(seen.take(), ["7 1.5 a", "7 0x40000000 a", "7 0x80310000 a"]);
        let last = Message::decode(&rig.broker.take("data/#")[2].body, &[]).unwrap();
        let delta = &last.messages[0];
        assert_eq!(
            (delta.header.kind, delta.fields.len()),
            (MessageKind::DeltaFrame, 1)
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_fixed_layout_has_a_place_for_each_writer() {
    let group = format!("{CYCLE}network_message_content_mask = ['PublisherId']");
    let writers = up(&group, "field_encoding = 'raw_data'")
        + &out("two", 2, "configured_size = 80")
        + &out("three", 3, "dataset_offset = 200");
    let reader = |name, keys| down(name, &format!("dataset = 'Axis'\n{keys}"));
    let readers = [
        reader("one", "dataset_writer_id = 1"),
        reader("two", "dataset_writer_id = 2\nconfigured_size = 80"),
        reader("three", "dataset_writer_id = 3\ndataset_offset = 200"),
    ];
    let rig = Rig::start(&[UADP, &writers, &readers.concat()].concat()).await;
    let seen = ["one", "two", "three"].map(|it| rig.watch(it));
    rig.give(7, 1.5, "a");
    pass(100).await;
    assert_eq!(seen.each_ref().map(|it| it.take()), [["7 1.5 a"]; 3]);
    rig.axis().lose(code::BAD_NO_COMMUNICATION);
    let before = rig
        .status("/readers/three/dropped/invalid")
        .as_u64()
        .unwrap_or(0);
    pass(100).await;
    assert_eq!(seen[2].take(), [""; 0]);
    assert_eq!(rig.status("/readers/three/dropped/invalid"), before + 1);
}

#[tokio::test(start_paused = true)]
async fn secured_messages_go_in_chunks_within_the_brokers_limit_and_only_once() {
    let readers = [
        down("secured", SECURED),
        down("keyless", "dataset = 'Axis'"),
    ];
    let broker = crate::broker::Broker::new();
    broker.state.lock().unwrap().terms.max_message_size = Some(600);
    let rig = Rig::on(
        broker,
        &[UADP, &up(SECURED, ""), &readers.concat()].concat(),
    )
    .await;
    let (seen, label) = (rig.watch("secured"), "secret".repeat(300));
    rig.give(7, 1.5, "secret");
    rig.give(8, 2.5, &label);
    pass(1).await;
    assert_eq!(
        seen.take(),
        ["7 1.5 secret".to_owned(), format!("8 2.5 {label}")]
    );
    let sent = rig.broker.take("data/#");
    assert_eq!(sent.len(), 5);
    for message in &sent {
        assert!(message.body.len() <= 600 && !message.body.windows(6).any(|it| it == b"secret"));
    }
    assert_eq!(
        rig.status("/readers/keyless/dropped"),
        json!({ "unknown_key": 5 })
    );

    pass(3_600_000).await;
    let mut altered = sent[0].body.to_vec();
    *altered.last_mut().unwrap() ^= 1;
    let clear = Message {
        writer_ids: Some(vec![1]),
        messages: vec![Default::default()],
        ..Message::default()
    };
    for body in [sent[0].body.to_vec(), altered, clear.encode(&[]).unwrap()] {
        rig.broker.publish("data/line4/up", body, false);
    }
    pass(1).await;
    let dropped = json!({ "bad_signature": 1, "insecure": 1, "replay": 1 });
    assert_eq!(
        (rig.status("/readers/secured/dropped"), seen.take().len()),
        (dropped, 0)
    );
}

#[tokio::test(start_paused = true)]
async fn a_secured_reader_learns_nothing_from_metadata_that_is_not_signed() {
    let rig = Rig::start(&[UADP, &up("", ""), &down("one", SECURED)].concat()).await;
    assert_eq!(rig.status("/readers/one/waiting_for"), "metadata");
    assert_eq!(
        rig.status("/connections/cloud/dropped"),
        json!({ "insecure": 1 })
    );
}

#[tokio::test(start_paused = true)]
async fn no_cut_or_changed_byte_of_a_message_does_harm() {
    let writers = up(CYCLE, "key_frame_count = 2") + &out("two", 2, "field_encoding = 'raw_data'");
    let rig = Rig::start(
        &[
            UADP,
            &writers,
            &down("one", ""),
            &down("two", "dataset = 'Axis'"),
        ]
        .concat(),
    )
    .await;
    for position in [1.0, 2.0] {
        rig.give(7, position, "a");
        pass(100).await;
    }
    let originals = [rig.broker.take("data/#"), rig.broker.take("metadata/#")].concat();
    let before = rig.status("/connections/cloud/received").as_u64().unwrap();
    let mut count = 0;
    for message in originals {
        for at in 1..message.body.len() {
            let mut changed = message.body.to_vec();
            changed[at] ^= 0xa5;
            for body in [changed, message.body[..at].to_vec()] {
                rig.broker.publish(&message.to.queue, body, false);
                count += 1;
            }
        }
    }
    pass(1).await;
    assert_eq!(rig.status("/connections/cloud/received"), before + count);
    assert!(rig.status("/connections/cloud/dropped/truncated").as_u64() > Some(0));
}
