//! What a publisher says of itself.

use std::time::Duration;

use serde_json::json;
use taktgate_ports::Retention;
use taktgate_pubsub::ua::EndpointDescription;

use crate::broker::Broker;
use crate::rig::{Rig, each, out, pass, up};

#[tokio::test(start_paused = true)]
async fn retained_topics_follow_the_configuration_and_end_with_the_gateway() {
    let broker = Broker::new();
    broker.publish("metadata/line4/old/writer", "{}", true);
    broker.publish("metadata/other/group/writer", "{}", true);
    let mut rig = Rig::on(
        broker,
        &(up("", "") + &out("more", 2, "metadata_queue_name = 'meta'")),
    )
    .await;
    let mut expected = vec![
        "application/line4",
        "connection/line4",
        "meta",
        "metadata/line4/up/out",
        "metadata/other/group/writer",
        "status/line4",
    ];
    assert_eq!(rig.broker.retained(), expected);
    let metadata = rig.broker.take_json("meta");
    assert_eq!(
        each(&metadata, "/MetaData/Fields/1/Name"),
        json!(["position"])
    );
    assert_eq!(each(&metadata, "/DataSetWriterName"), json!(["more"]));
    let connection = rig.broker.take_json("connection/line4");
    let queue = "/Connection/WriterGroups/0/TransportSettings/QueueName";
    assert_eq!(each(&connection, queue), json!(["data/line4/up"]));

    rig.flows.set_endpoints(vec![EndpointDescription {
        endpoint_url: "opc.tcp://gateway:4840".into(),
        ..Default::default()
    }]);
    rig.load(&up("", "")).await;
    expected[2] = "endpoints/line4";
    assert_eq!(rig.broker.retained(), expected);
    let endpoints = rig.broker.take_json("endpoints/line4");
    assert_eq!(
        each(&endpoints, "/Endpoints/0/EndpointUrl"),
        json!(["opc.tcp://gateway:4840"])
    );

    rig.flows.stop();
    pass(1).await;
    assert_eq!(rig.broker.retained(), ["metadata/other/group/writer"]);
    assert_eq!(
        each(&rig.broker.take_json("status/#"), "/Status"),
        json!([2, 0, null])
    );
}

#[tokio::test(start_paused = true)]
async fn the_will_says_error_and_a_broker_that_forgot_all_is_told_again() {
    let rig = Rig::start(&up("", "")).await;
    let before = rig.broker.retained();
    rig.broker.up.send_replace(false);
    pass(1).await;
    let status = rig.broker.take_json("status/#");
    assert_eq!(each(&status, "/Status"), json!([2, 3]));
    assert_eq!(each(&status, "/IsCyclic"), json!([false, false]));
    rig.broker.state.lock().unwrap().retained.clear();
    rig.broker.up.send_replace(true);
    pass(1_000).await;
    assert_eq!(rig.broker.retained(), before);
    assert_eq!(
        rig.broker.take_json("status/#").last().unwrap()["Status"],
        2
    );
}

#[tokio::test(start_paused = true)]
async fn what_expires_is_renewed_and_a_status_with_no_will_is_cyclic() {
    let broker = Broker::new();
    {
        let terms = &mut broker.state.lock().unwrap().terms;
        (terms.has_will, terms.retention) = (false, Retention::For(Duration::from_secs(50)));
    }
    let rig = Rig::on(broker, &up("", "metadata_update_time = '7s'")).await;
    pass(24_000).await;
    assert_eq!(rig.broker.take("metadata/#").len(), 4);
    assert_eq!(
        each(&rig.broker.take_json("status/#"), "/IsCyclic"),
        json!([true, true, true])
    );
    pass(2_000).await;
    assert_eq!(rig.broker.take("connection/#").len(), 2);
}

#[tokio::test(start_paused = true)]
async fn with_discovery_off_only_data_is_sent() {
    let rig = Rig::start(&format!("discovery = false\n{}", up("", ""))).await;
    rig.give(1, 0.0, "");
    pass(60_000).await;
    assert_eq!(rig.broker.take("#").len(), 1);
}
