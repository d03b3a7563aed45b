//! Learning a dataset from its publisher, and what status says when nothing matches.

use serde_json::json;

use crate::harness::uadp::Message;
use crate::harness::{Config, Gateway, Site, Stack, cross_in_step};

/// What the log says when a reload has restarted the pipelines.
const RELOADED: &str = "the new configuration runs";

fn learning(site: &Site) -> Config {
    Config::new(site, "auto").with(
        "[reader.learnt]
         connection = 'cell'
         publisher_id = 7
         dataset_writer_id = 1
         to = { dds = 'plant', topic = 'learnt' }",
    )
}

#[test]
#[ignore = "needs root"]
fn a_reader_with_no_dataset_waits_visibly_and_probes() {
    let site = Site::new();
    let gateway = Gateway::start(&site, &learning(&site));
    let message = Message {
        publisher_id: 7,
        ..Message::axis(0)
    };
    message.send(&site.cell.socket());
    gateway.wait_eq("/readers/learnt/dropped/no_metadata", 1);
    gateway.wait_at_least("/connections/cell/discovery_sent", 2);
    assert_eq!(gateway.get("/readers/learnt/state"), "PreOperational");
    assert_eq!(gateway.get("/readers/learnt/waiting_for"), "metadata");
    let status = gateway.installation.output(None, &["status"]);
    assert!(status.contains("the publisher's metadata"), "{status}");
}

#[test]
#[ignore = "needs root and the peers"]
fn a_dataset_is_learnt_by_probing_and_followed_when_it_changes() {
    let site = Site::new();
    let cell = site.for_a_gateway_in_the_cell();
    let publishing = |dataset: &str, version: u32| {
        Config::new(&cell, "socket")
            .outbound(&[dataset])
            .with(&format!(
                "connection.cell.discovery = true
             dataset.{dataset} = {{ major_version = {version}, minor_version = {version} }}"
            ))
    };
    let publisher = Gateway::start(&cell, &publishing("Axis", 1));
    // It announces its writer and its group unasked only now, while nobody listens.
    publisher.wait_at_least("/connections/cell/discovery_sent", 2);
    let gateway = Gateway::start(&site, &learning(&site));

    let cross = |dataset: &str| {
        gateway.wait_eq("/readers/learnt/dataset", dataset);
        let arguments = format!("read --dataset {dataset} --topic learnt");
        let mut reader = Stack::Cyclone.start(&site.plant, &arguments);
        reader.wait_matched(1);
        gateway.wait_eq("/readers/learnt/dds/matched", 1);
        let mut writer = publisher.writer(Stack::Cyclone, &cell.plant, dataset, "");
        cross_in_step(dataset, &mut writer, &[&reader]);
        assert!(reader.program.wait().success());
    };
    cross("Axis");
    gateway.wait_at_least("/connections/cell/discovery_sent", 1);
    publisher.reload(&publishing("Currents", 2), RELOADED);
    cross("Currents");
}

#[test]
#[ignore = "needs root and the peers"]
fn status_lists_an_unmatched_stream_with_the_id_that_differs() {
    let site = Site::new();
    let gateway = Gateway::start(&site, &Config::new(&site, "auto").inbound(&["Axis"]));
    let _publisher = site
        .cell
        .publisher(&["Axis"], "--dataset-writer-id 4711 --count 10000");
    let stream = gateway.get("/connections/cell/unmatched/0");
    assert_eq!(stream["nearest_reader"], "Axis");
    let difference = json!({ "key": "dataset_writer_id", "seen": "4711", "expected": "1" });
    assert_eq!(stream["differences"], json!([difference]));
    let status = gateway.installation.output(None, &["status"]);
    assert!(
        status.contains("dataset_writer_id") && status.contains("4711"),
        "{status}"
    );
}
