//! Action messages, and what their metadata adds.

use serde_json::json;
use taktgate_pubsub::{Announcement, from_dataset};
use taktgate_uadp::DataSet;

use crate::{PUBLISHER, axis, json, text};

/// To writer 5 of publisher 7, from requestor 9: request 37 for target 2, in RawData.
const REQUEST: &str =
    "d1812007000105001905090000000000007097408305020025000102000400000000000000f83f";

#[test]
fn a_request_is_shown_by_its_action_metadata() {
    let announcement = Announcement::ActionMetaData {
        dataset_writer_id: 5,
        targets: Vec::new(),
        request: Box::new(from_dataset(&axis())),
        response: Box::new(from_dataset(&DataSet::default())),
        methods: Vec::new(),
    };
    let request = vec![hex::decode(REQUEST).unwrap()];
    let metadata = announcement.encode(&PUBLISHER, 1, 1400, None).unwrap();
    let files = [request.clone(), metadata, request].concat();
    let lines = json(&files);
    assert_eq!(lines[0]["action"]["timeout_hint"], 1500.0);
    assert_eq!(lines[0]["messages"][0]["raw"], "0400000000000000f83f");
    let message = &lines[2]["messages"][0];
    assert_eq!(
        [&message["request_id"], &message["action_state"]],
        [&json!(37), &json!("executing")]
    );
    assert_eq!(message["values"][1]["value"]["value"], 1.5);
    let shown = text(&files);
    for part in [
        "Action request, requestor 9, timeout 1500 ms",
        "target 2, request 37, Executing",
        "position  Double  1.5",
    ] {
        assert!(shown.contains(part), "{shown}");
    }
}
