//! What the policies do once the ends have matched.

use std::thread;
use std::time::{Duration, Instant};

use taktgate_lab::Signal;

use super::{Rig, Routes, Stack};
use crate::harness::{Site, wait_until};

on_each_stack!(
    our_writers_keep_their_offers,
    our_readers_apply_their_requests
);

const DURABLE: &str = "durability=transient_local";
const EXCLUSIVE: &str = "ownership=exclusive";
const BY_TOPIC: &str = "liveliness=manual_by_topic lease_duration=500ms";
const BY_PARTICIPANT: &str = "liveliness=manual_by_participant lease_duration=3000ms";

fn our_writers_keep_their_offers(stack: Stack) {
    let site = Site::new();
    let mut routes = Routes::new(&site, stack);
    routes.inbound("late", &format!("{DURABLE} history=2"));
    routes.inbound("brief", &format!("{DURABLE} lifespan=2000ms"));
    routes.inbound("due", "deadline=100ms");
    routes.inbound("silent", "instance_timeout=300ms");
    routes.inbound("gone", "instance_timeout=300ms autodispose=true");
    routes.inbound(
        "owned-strong",
        &format!("{EXCLUSIVE} ownership_strength=2 instance_timeout=3s"),
    );
    routes.inbound("owned-weak", &format!("{EXCLUSIVE} ownership_strength=1"));
    routes.inbound("busy", BY_PARTICIPANT);
    routes.inbound("idle", BY_PARTICIPANT);
    routes.inbound("auto", "lease_duration=500ms");
    let mut rig = routes.start(&site, stack);
    rig.publish("brief", "old", 1);

    for (instance, value) in [("a", 1), ("b", 2), ("a", 3), ("a", 4), ("a", 5)] {
        rig.publish("late", instance, value);
    }
    rig.gateway.wait_eq("/readers/late/forwarded", 5);
    rig.read("late", DURABLE);
    wait_until("the history", || rig.samples("late").len() >= 3);
    assert_eq!(rig.samples("late"), ["a 4", "a 5", "b 2"]);

    rig.publish("due", "a", 1);
    rig.gateway
        .wait_at_least("/readers/due/dds/deadlines_missed", 2);

    for (name, end) in [("silent", "no_writers"), ("gone", "disposed")] {
        rig.read(name, "");
        rig.publish(name, "a", 1);
        rig.hear(&format!("{end} {name} a"));
    }
    // Their writers are still there, so it was the instances that ended.
    assert_eq!(rig.gateway.get("/readers/silent/dds/matched"), 1);

    rig.read("owned", EXCLUSIVE);
    rig.publish("owned-strong", "a", 1);
    rig.hear("sample owned a 1 0");
    rig.publish("owned-weak", "a", 2);
    rig.publish("owned-weak", "b", 3);
    rig.hear("sample owned b 3 0");
    assert_eq!(rig.samples("owned"), ["a 1", "b 3"]);
    wait_until("the weak writer to take over", || {
        rig.publish("owned-weak", "a", 4);
        rig.samples("owned").contains(&"a 4".to_owned())
    });

    // The lifespan of "old" ran out before the strong writer's instance did.
    rig.read("brief", DURABLE);
    wait_until("a sample within its lifespan", || {
        rig.publish("brief", "new", 2);
        !rig.samples("brief").is_empty()
    });
    assert!(rig.samples("brief").iter().all(|it| it == "new 2"));

    // Neither of these writes, so only participant messages can keep them alive.
    rig.read("auto", "lease_duration=500ms");
    rig.hear("alive auto 1");
    rig.read("idle", BY_PARTICIPANT);
    let (start, more_than_the_lease) = (Instant::now(), Duration::from_secs(4));
    wait_until("the lease to have been renewed", || {
        rig.publish("busy", "a", 1);
        start.elapsed() > more_than_the_lease
    });
    rig.hear("alive idle 1");
    assert!(
        !rig.peer
            .program
            .lines()
            .contains(&"alive idle 0".to_owned())
    );
    rig.hear("alive idle 0");
}

impl Rig {
    /// Has the probe act, and waits until a status member of the gateway's writer has this value.
    #[track_caller]
    fn expect(&mut self, command: &str, member: &str, value: impl Into<serde_json::Value>) {
        self.tell(command);
        let writer = super::topic(command.split(' ').nth(1).unwrap());
        self.gateway
            .wait_eq(&format!("/writers/{writer}/{member}"), value);
    }
}

fn our_readers_apply_their_requests(stack: Stack) {
    const RELIABLE: &str = "reliability=reliable";
    const ORDERED: &str = "destination_order=by_source_timestamp";
    let site = Site::new();
    let mut routes = Routes::new(&site, stack);
    for (name, policy) in [
        ("late", DURABLE),
        ("owned", EXCLUSIVE),
        ("ordered", ORDERED),
        ("due", "deadline=100ms"),
        ("plain", ""),
        ("brief", ""),
        ("manual", ""),
        ("auto", ""),
    ] {
        routes.outbound(name, &format!("{RELIABLE} {policy}"));
    }
    let mut rig = routes.start(&site, stack);

    rig.offer("late", DURABLE);
    rig.tell("write late a 1");
    rig.expect("write late b 2", "accepted", 2);

    rig.offer("plain", "");
    for end in ["dispose", "unregister"] {
        rig.expect("write plain a 1", "state", "Operational");
        rig.expect(&format!("{end} plain a"), "state", "Error");
    }

    rig.offer("owned-weak", &format!("{EXCLUSIVE} ownership_strength=1"));
    rig.offer("owned-strong", &format!("{EXCLUSIVE} ownership_strength=2"));
    rig.expect("write owned-weak a 1", "accepted", 1);
    rig.expect("write owned-strong a 2", "accepted", 2);
    rig.expect("write owned-weak a 3", "dropped/not_owner", 1);
    rig.tell("unregister owned-strong a");
    rig.expect("write owned-strong b 4", "accepted", 3);
    rig.expect("write owned-weak a 5", "accepted", 4);

    if stack != Stack::FastDds {
        rig.offer("ordered", ORDERED);
        rig.offer("ordered-slow", ORDERED);
        rig.expect("write ordered a 1", "accepted", 1);
        rig.expect("write ordered-slow a 2 0 100", "dropped/out_of_order", 1);
    }

    rig.offer("due", "deadline=100ms");
    rig.tell("write due a 1");
    rig.gateway
        .wait_at_least("/writers/due/dds/deadlines_missed", 2);

    // Written 59 s ago, it has a second left.
    rig.offer("brief", "lifespan=60000ms");
    wait_until("a sample within its lifespan", || {
        rig.tell("write brief a 1 0 59");
        rig.gateway.number("/writers/brief/accepted") > 0
    });
    rig.gateway.wait_eq("/writers/brief/state", "Error");

    rig.offer("manual", BY_TOPIC);
    rig.expect("write manual a 1", "accepted", 1);
    rig.gateway.wait_eq("/writers/manual/state", "Error");
    rig.gateway
        .wait_at_least("/writers/manual/dds/liveliness_lost", 1);

    // A lease can run out a second time only if it was renewed, and this writer writes nothing.
    rig.offer("auto", "lease_duration=300ms");
    let mut signals = [Signal::STOP, Signal::CONT].into_iter().cycle();
    wait_until("a lease to run out twice", || {
        rig.peer
            .program
            .process
            .signal(signals.next().unwrap())
            .unwrap();
        thread::sleep(Duration::from_millis(500));
        rig.gateway.number("/writers/auto/dds/liveliness_lost") >= 2
    });
    rig.peer.program.process.signal(Signal::CONT).unwrap();

    // Now the gateway is the late joiner.
    let config = rig.config.clone();
    rig.gateway.restart(&site, &config);
    rig.gateway.wait_eq("/writers/late/accepted", 2);
    rig.gateway.wait_eq("/writers/late/state", "Operational");
}
