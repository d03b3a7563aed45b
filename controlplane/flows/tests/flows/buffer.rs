//! Brokers that are down, vanish or are slow, and reloads.

use serde_json::json;

use crate::broker::Broker;
use crate::rig::{Rig, each, out, pass, up};

async fn give(rig: &Rig, ids: std::ops::Range<u16>) {
    for id in ids {
        rig.give(id, 0.0, "");
        pass(1).await;
    }
}

async fn without_broker(text: &str) -> Rig {
    let broker = Broker::new();
    broker.up.send_replace(false);
    Rig::on(broker, text).await
}

#[tokio::test(start_paused = true)]
async fn a_broker_that_is_down_is_tried_ever_more_seldom_and_gets_the_newest() {
    let rig = without_broker(&format!("buffer_messages = 10\n{}", up("", ""))).await;
    give(&rig, 0..25).await;
    pass(60_000).await;
    assert!((12..20).contains(&rig.broker.state.lock().unwrap().attempts));
    assert_eq!(rig.status("/connections/cloud/error"), "connection refused");
    assert_eq!(rig.status("/writer_groups/up/state"), "Error");
    assert_eq!(rig.status("/connections/cloud/link/buffered"), 10);
    rig.broker.up.send_replace(true);
    pass(5_000).await;
    assert_eq!(
        each(&rig.sent(), "/Payload/id"),
        json!(Vec::from_iter(15..25))
    );
    assert_eq!(
        rig.status("/writer_groups/up/dropped"),
        json!({ "buffer_full": 15 })
    );
    assert_eq!(rig.status("/connections/cloud/link/buffered_bytes"), 0);
    assert_eq!(rig.status("/writer_groups/up/state"), "Operational");
}

#[tokio::test(start_paused = true)]
async fn the_buffer_keeps_to_its_bytes_and_a_low_priority_gives_way() {
    let urgent = "[writer_group.urgent]\nconnection = 'cloud'\npriority = 9\n[writer.alarm]
        writer_group = 'urgent'\ndataset_writer_id = 2\nfrom = { reader = 'axis' }";
    let rig = without_broker(&format!("buffer_size = 4096\n{}{urgent}", up("", ""))).await;
    give(&rig, 0..10).await;
    assert!(
        rig.status("/connections/cloud/link/buffered_bytes")
            .as_u64()
            <= Some(4096)
    );
    rig.broker.up.send_replace(true);
    pass(1_000).await;
    let sent = rig.sent();
    assert!((11..20).contains(&sent.len()));
    assert_eq!(each(&sent[..10], "/DataSetWriterId"), json!(vec![2; 10]));
}

#[tokio::test(start_paused = true)]
async fn what_a_broker_took_with_it_is_sent_again_unless_it_is_at_most_once() {
    for (guarantee, expected) in [
        ("at_least_once", vec![0, 1, 2, 3, 4, 5]),
        ("at_most_once", vec![0, 1, 4, 5]),
    ] {
        let rig = Rig::start(&up(&format!("delivery_guarantee = '{guarantee}'"), "")).await;
        give(&rig, 0..2).await;
        rig.broker.state.lock().unwrap().deaf = true;
        give(&rig, 2..4).await;
        rig.broker.up.send_replace(false);
        pass(1).await;
        give(&rig, 4..6).await;
        rig.broker.state.lock().unwrap().deaf = false;
        rig.broker.up.send_replace(true);
        pass(1_000).await;
        assert_eq!(each(&rig.sent(), "/Payload/id"), json!(expected));
        assert_eq!(rig.status("/connections/cloud/link/connects"), 2);
    }
}

#[tokio::test(start_paused = true)]
async fn a_reload_keeps_the_session_the_buffer_and_the_numbers() {
    let mut rig = Rig::start(&up("", "")).await;
    give(&rig, 0..1).await;
    rig.load(&(up("", "") + &out("more", 2, "queue_name = 'more'")))
        .await;
    give(&rig, 1..2).await;
    assert_eq!(rig.broker.state.lock().unwrap().attempts, 1);
    assert!(
        rig.broker
            .take("metadata/#")
            .iter()
            .all(|it| !it.body.is_empty())
    );

    // Even a connection that changes passes on what it could not send.
    rig.broker.up.send_replace(false);
    pass(1).await;
    give(&rig, 2..4).await;
    rig.load(&format!("buffer_messages = 99\n{}", up("", "")))
        .await;
    give(&rig, 4..5).await;
    rig.broker.up.send_replace(true);
    pass(2_000).await;
    let sent = rig.sent();
    assert_eq!(each(&sent, "/Payload/id"), json!([0, 1, 2, 3, 4]));
    assert_eq!(each(&sent, "/SequenceNumber"), json!([0, 1, 2, 3, 4]));
}

#[tokio::test(start_paused = true)]
async fn the_end_of_the_gateway_sends_what_is_queued() {
    let mut rig = Rig::start(&up("publishing_interval = '1h'", "samples = 'all'")).await;
    give(&rig, 0..3).await;
    rig.flows.stop();
    pass(1).await;
    assert_eq!(each(&rig.sent(), "/Payload/id"), json!([0, 1, 2]));
}
