//! What WriterGroups send, and when.

use std::sync::Arc;

use serde_json::json;
use taktgate_ports::{Guarantee, code};

use crate::rig::{Rig, each, out, pass, up};

const CYCLE: &str = "publishing_interval = '100ms'";

#[tokio::test(start_paused = true)]
async fn with_no_interval_each_sample_leaves_as_it_comes() {
    let rig = Rig::start(&up("", "")).await;
    rig.give(7, 1.5, "ä");
    pass(1).await;
    let messages = rig.broker.take_json("data/line4/up");
    assert_eq!(each(&messages, "/PublisherId"), json!(["line4"]));
    let payload = json!({ "id": 7, "position": 1.5, "label": "ä" });
    assert_eq!(each(&messages, "/Messages/0/Payload"), json!([payload]));
    pass(10_000).await;
    assert!(rig.sent().is_empty());
    assert_eq!(rig.status("/writer_groups/up/sent"), 1);
    assert_eq!(rig.status("/writers/out/state"), "Operational");
}

#[tokio::test(start_paused = true)]
async fn a_cycle_sends_the_latest_sample_again_or_once_or_every_sample() {
    let others = out("once", 2, "repeat = false") + &out("all", 3, "samples = 'all'");
    let rig = Rig::start(&(up(CYCLE, "") + &others)).await;
    pass(300).await;
    assert!(rig.sent().is_empty());
    (1..=3).for_each(|id| rig.give(id, 0.0, ""));
    pass(200).await;
    assert_eq!(rig.status("/writer_groups/up/sent"), 2);
    let sent = rig.sent();
    assert_eq!(each(&sent, "/DataSetWriterId"), json!([1, 2, 3, 3, 3, 1]));
    assert_eq!(each(&sent, "/Payload/id"), json!([3, 3, 1, 2, 3, 3]));
    assert_eq!(each(&sent, "/SequenceNumber"), json!([0, 0, 0, 1, 2, 1]));
}

#[tokio::test(start_paused = true)]
async fn a_full_queue_drops_the_oldest_and_messages_keep_to_their_size() {
    let group = format!("{CYCLE}\nmax_network_message_size = 1000");
    let rig = Rig::start(&up(&group, "queue_size = 50")).await;
    (0..80).for_each(|id| rig.give(id, 0.0, ""));
    rig.give(80, 0.0, &"x".repeat(1000));
    pass(100).await;
    let sizes = Vec::from_iter(
        rig.broker
            .state
            .lock()
            .unwrap()
            .log
            .iter()
            .filter(|it| it.to.queue.starts_with("data"))
            .map(|it| it.body.len()),
    );
    assert!(
        sizes.len() < 15 && sizes.iter().all(|&it| it <= 1000),
        "{sizes:?}"
    );
    assert_eq!(
        each(&rig.sent(), "/Payload/id"),
        json!(Vec::from_iter(31..80))
    );
    assert_eq!(
        rig.status("/writers/out/dropped"),
        json!({ "queue_full": 31 })
    );
    assert_eq!(rig.status("/writers/out/received"), 81);
    assert_eq!(rig.status("/writer_groups/up/oversize/limit"), 1000);
    assert_eq!(
        rig.status("/writer_groups/up/dropped"),
        json!({ "oversized": 1 })
    );
}

#[tokio::test(start_paused = true)]
async fn delta_frames_have_the_changes_and_keep_alives_fill_the_silence() {
    let group = format!("{CYCLE}\nkeep_alive_time = '200ms'");
    let rig = Rig::start(&up(&group, "key_frame_count = 5")).await;
    for position in [1.0, 2.0] {
        rig.give(7, position, "a");
        pass(100).await;
    }
    pass(400).await;
    let sent = rig.sent();
    let kinds = [
        "ua-keyframe",
        "ua-deltaframe",
        "ua-keepalive",
        "ua-keyframe",
    ];
    assert_eq!(each(&sent, "/MessageType"), json!(kinds));
    assert_eq!(sent[1]["Payload"], json!({ "position": 2.0 }));
    assert_eq!(each(&sent, "/SequenceNumber"), json!([0, 1, 2, 2]));
}

#[tokio::test(start_paused = true)]
async fn events_are_sent_once_each() {
    let rig = Rig::start(&up(CYCLE, "key_frame_count = 0")).await;
    (1..=2).for_each(|id| rig.give(id, 0.0, ""));
    pass(500).await;
    assert_eq!(
        each(&rig.sent(), "/MessageType"),
        json!(["ua-event", "ua-event"])
    );
}

#[tokio::test(start_paused = true)]
async fn a_stale_sample_is_marked_and_never_repeated_as_good() {
    let timed = out("timed", 2, "from = { reader = 'axis', timeout = '250ms' }");
    let rig = Rig::start(&(up(CYCLE, "repeat = false") + &timed)).await;
    rig.give(7, 1.0, "a");
    pass(100).await;
    rig.axis().lose(code::BAD_NO_COMMUNICATION);
    pass(300).await;
    let (sent, bad) = (rig.sent(), code::BAD_NO_COMMUNICATION);
    assert_eq!(each(&sent, "/DataSetWriterId"), json!([1, 2, 1, 2, 2, 2]));
    assert_eq!(
        each(&sent, "/Status/Code"),
        json!([null, null, bad, null, bad, bad])
    );
    assert_eq!(sent[2]["Payload"]["position"]["Code"], bad);
    assert_eq!(rig.status("/writers/timed/state"), "Error");
    assert_eq!(rig.status("/writers/timed/sent_invalid"), 2);
}

#[tokio::test(start_paused = true)]
async fn the_minimal_layout_sends_nothing_that_it_cannot_mark() {
    let keys = "queue_name = 'plant/axis'\ndelivery_guarantee = 'exactly_once'";
    let rig = Rig::start(&up("layout = 'json-minimal'", keys)).await;
    let mut doubtful = rig.sample(8, 2.0, "b");
    doubtful.fields[1].status = Some(code::UNCERTAIN);
    rig.axis()
        .publish(&[rig.sample(7, 1.5, "a"), doubtful].map(Arc::new));
    pass(1).await;
    let [message] = &rig.broker.take("plant/axis")[..] else {
        panic!()
    };
    assert_eq!(message.body, r#"{"id":7,"position":1.5,"label":"a"}"#);
    assert_eq!(message.to.guarantee, Guarantee::ExactlyOnce);
    assert_eq!(
        rig.status("/writer_groups/up/dropped"),
        json!({ "bad_status": 1 })
    );
}
