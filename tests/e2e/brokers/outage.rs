//! A broker that is down at the start, is slow, or restarts.

use taktgate_lab::Signal;

use super::*;
use crate::harness::Stack;
use crate::harness::broker::{Mosquitto, Subscriber};

/// The counters that have come on `topic`, once `last` has.
#[track_caller]
fn up_to(far: &Subscriber, topic: &str, last: u16) -> Vec<u16> {
    heard_counters(&far.until(topic, |it| heard_counters(it).last() == Some(&last)))
}

/// In the order in which each first came.
pub(super) fn without_repeats(mut counters: Vec<u16>) -> Vec<u16> {
    let mut seen = std::collections::BTreeSet::new();
    counters.retain(|&it| seen.insert(it));
    counters
}

#[test]
#[ignore = "needs root and the peers"]
fn nothing_is_lost_within_the_buffer_and_the_oldest_goes_beyond_it() {
    let site = Site::new();
    // The far side has a session, in which the broker keeps its messages while it is away.
    let mut broker = Mosquitto::start(&site.plant);
    let far = broker.subscribe_as("far", "out/#");
    broker.stop();
    let mut config = base(&site);
    let routes = [
        ("new", "5.0", "at_least_once", 1000),
        ("old", "3.1.1", "at_least_once", 1000),
        ("exact", "5.0", "exactly_once", 1000),
        ("ancient", "3.1.1", "exactly_once", 1000),
        ("tight", "5.0", "at_least_once", 40),
    ];
    for (name, version, guarantee, room) in routes {
        let more = format!("properties.MqttVersion = '{version}'\nbuffer_messages = {room}");
        config = config.with(&connection(name, &format!("mqtt://{HOST}"), &more));
        let keys = format!("queue_name = 'out/{name}'\ndelivery_guarantee = '{guarantee}'");
        config = config.with(&relay(name, name, &format!("{keys}\n{ONE_EACH}")));
    }
    let config = config.with(&reader(
        "back",
        "new",
        "in",
        "delivery_guarantee = 'at_least_once'",
    ));
    let gateway = Gateway::start(&site, &config);
    let dds = Stack::Cyclone.start(
        &site.plant,
        "read --dataset Axis --topic in/Axis --reliable",
    );
    dds.wait_matched(2);
    gateway.wait_eq("/readers/Axis/dds/matched", 1);

    wait_error(&gateway, "/connections/new", "refused");
    feed(&site, &gateway, "tight", 1..=100);
    gateway.wait_eq("/connections/tight/link/dropped/buffer_full", 60);
    gateway.wait_eq("/connections/new/link/buffered", 100);
    broker.run();
    assert_eq!(up_to(&far, "out/tight", 100), Vec::from_iter(61..=100));
    for (name, ..) in routes {
        gateway.wait_eq(&format!("/connections/{name}/link/buffered"), 0);
    }

    // A broker that reads nothing holds up neither the pipeline nor the control plane.
    broker.signal(Signal::STOP);
    feed(&site, &gateway, "new", 101..=300);
    gateway.wait_eq("/connections/new/link/buffered", 200);
    dds.expect("Axis", &Axis::samples(1..=300));
    broker.signal(Signal::CONT);
    for (name, ..) in &routes[..4] {
        let heard = up_to(&far, &format!("out/{name}"), 300);
        assert_eq!(heard, Vec::from_iter(1..=300), "{name}");
    }
    // Mosquitto's client repeats messages of QoS 2 that a restart interrupts.
    drop(far);
    broker.wait_for_log("Client far ");

    // It ends with messages on their way, and more come while it is down.
    broker.signal(Signal::STOP);
    feed(&site, &gateway, "new", 301..=400);
    broker.stop();
    feed(&site, &gateway, "new", 401..=500);
    // The broker also keeps what comes for the gateway before that is back.
    let rule = |verb| ["route", verb, "unreachable", "10.2.0.1/32"];
    site.plant.run("ip", &rule("add"));
    broker.run();
    broker.publish("in", payload(501).to_string());
    site.plant.run("ip", &rule("del"));
    let far = broker.subscribe_as("far", "out/#");
    for (name, _, guarantee, _) in &routes[..4] {
        let mut heard = up_to(&far, &format!("out/{name}"), 500);
        heard.retain(|&it| it > 300);
        if *guarantee == "at_least_once" {
            heard = without_repeats(heard);
        }
        assert_eq!(heard, Vec::from_iter(301..=500), "{name}");
        let link = gateway.get(&format!("/connections/{name}/link"));
        assert_eq!(link["dropped"], json!({}));
    }
    dds.expect("Axis", &Axis::samples(1..=501));
}
