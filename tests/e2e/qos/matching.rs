//! Which offers serve which requests, and what `status` says of the others.

use serde_json::json;

use super::{Routes, Stack};
use crate::harness::Site;

on_each_stack!(each_policy_matches_or_is_named);

/// The policy as `status` names it, what the writer offers, what the reader requests, and whether
/// they match.
const CASES: [(&str, &str, &str, bool); 22] = [
    (
        "reliability",
        "reliability=reliable",
        "reliability=best_effort",
        true,
    ),
    (
        "reliability",
        "reliability=best_effort",
        "reliability=reliable",
        false,
    ),
    (
        "durability",
        "durability=transient_local",
        "durability=transient_local",
        true,
    ),
    ("durability", "durability=transient_local", "", true),
    ("durability", "", "durability=transient_local", false),
    ("deadline", "deadline=60100ms", "deadline=60100ms", true),
    ("deadline", "deadline=60200ms", "deadline=60100ms", false),
    (
        "latency budget",
        "latency_budget=10ms",
        "latency_budget=20ms",
        true,
    ),
    (
        "latency budget",
        "latency_budget=20ms",
        "latency_budget=10ms",
        false,
    ),
    (
        "liveliness",
        "liveliness=manual_by_topic",
        "liveliness=manual_by_participant",
        true,
    ),
    (
        "liveliness",
        "liveliness=manual_by_participant",
        "liveliness=manual_by_topic",
        false,
    ),
    ("liveliness", "", "liveliness=manual_by_participant", false),
    (
        "liveliness lease",
        "lease_duration=60100ms",
        "lease_duration=60100ms",
        true,
    ),
    (
        "liveliness lease",
        "lease_duration=60200ms",
        "lease_duration=60100ms",
        false,
    ),
    (
        "ownership",
        "ownership=exclusive",
        "ownership=exclusive",
        true,
    ),
    ("ownership", "ownership=exclusive", "", false),
    (
        "destination order",
        "destination_order=by_source_timestamp",
        "destination_order=by_source_timestamp",
        true,
    ),
    (
        "destination order",
        "",
        "destination_order=by_source_timestamp",
        false,
    ),
    ("partition", "partition=hall1", "partition=hall*", true),
    ("partition", "partition=hall1", "partition=hall2", false),
    (
        "data representation",
        "data_representation=xcdr2",
        "data_representation=xcdr2",
        true,
    ),
    (
        "data representation",
        "data_representation=xcdr2",
        "data_representation=xcdr1",
        false,
    ),
];

fn each_policy_matches_or_is_named(stack: Stack) {
    let site = Site::new();
    let mut routes = Routes::new(&site, stack);
    // Fast DDS refuses to make an endpoint that goes by source timestamps.
    let possible =
        |case: &(&str, _, _, _)| stack != Stack::FastDds || case.0 != "destination order";
    let cases: Vec<_> = (0..).zip(CASES.into_iter().filter(possible)).collect();
    for (n, (_, offer, request, _)) in &cases {
        routes.inbound(&format!("t{n}"), offer);
        routes.outbound(&format!("t{n}"), request);
    }
    routes.inbound("spindle", "");
    let mut rig = routes.start(&site, stack);
    rig.tell("reader slip rt/in/Spindel");
    for (n, (_, offer, request, _)) in &cases {
        rig.tell(&format!("reader r{n} in/t{n} {request}"));
        rig.tell(&format!("writer w{n} out/t{n} {offer}"));
    }

    for (n, (policy, _, _, matches)) in cases {
        for (ours, theirs) in [("readers", 'r'), ("writers", 'w')] {
            let status = rig.gateway.wait(&format!("/{ours}/t{n}/dds"), |dds| {
                dds["matched"] == 1 || dds["incompatible"] != json!({})
            });
            assert_eq!(status["matched"] == 1, matches, "{status}");
            if matches {
                rig.hear(&format!("matched {theirs}{n} 1"));
                continue;
            }
            let reasons = status["incompatible"].as_object().unwrap();
            let (peer, reason) = reasons.iter().next().unwrap();
            let reason = reason.as_str().unwrap();
            assert!(
                reason.starts_with(&format!("{policy}: the writer")) && !reason.contains(';'),
                "{reason}"
            );
            let known = rig.gateway.get("/dds/plant/peers/0/guid_prefix");
            assert!(peer.starts_with(known.as_str().unwrap()));
            // To DDS another partition is no fault, and Fast DDS does not compare latency budgets.
            if policy != "partition" && (stack, policy) != (Stack::FastDds, "latency budget") {
                let line = format!("incompatible {theirs}{n} ");
                rig.peer.program.wait_for(&line, |lines| {
                    lines.iter().find(|it| it.starts_with(&line)).map(drop)
                });
            }
        }
        if matches {
            rig.publish(&format!("t{n}"), "a", 1);
            rig.tell(&format!("write w{n} a 1"));
            rig.hear(&format!("sample r{n} a 1 0"));
            rig.gateway.wait_eq(&format!("/writers/t{n}/accepted"), 1);
        }
    }
    let hints = "/readers/spindle/dds/similar_topics";
    rig.gateway.wait_eq(hints, json!(["rt/in/Spindel"]));
}
