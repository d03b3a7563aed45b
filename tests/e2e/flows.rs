//! Routes between the pipelines, DDS and a broker, whose datasets are learnt on the way.

use std::cell::Cell;

use taktgate_lab::Signal;

use crate::harness::broker::Mosquitto;
use crate::harness::uadp::Message;
use crate::harness::{Capture, Config, Gateway, Site, Stack, cross_in_step, signal};
use crate::staleness::wait_for_quality;

/// A connection to the plant's broker with its group `NAME`, which sends each sample as it comes.
fn cloud(name: &str, encoding: &str) -> String {
    format!(
        "connection.{name} = {{ address = 'mqtt://10.2.0.2', encoding = '{encoding}', publisher_id = '{name}' }}
         writer_group.{name} = {{ connection = '{name}', delivery_guarantee = 'at_least_once' }}\n"
    )
}

#[test]
#[ignore = "needs root and the peers"]
fn every_sample_of_a_topic_crosses_a_broker_and_comes_back() {
    const COUNT: usize = 500;
    let site = Site::new();
    let broker = Mosquitto::start(&site.plant);
    // One reader has the dataset, and the other learns it. So it is with the writers.
    let routes = [
        ("Axis", "json", "", "dataset = 'Axis'"),
        ("Scalars", "json", "dataset = 'Scalars'", ""),
        (
            "Arrays",
            "uadp",
            "dataset = 'Arrays'\nkey_frame_count = 3",
            "",
        ),
    ];
    let mut config =
        Config::new(&site, "socket").with(&(cloud("json", "json") + &cloud("uadp", "uadp")));
    for ((name, cloud, writer, reader), id) in routes.into_iter().zip(1..) {
        config = config.with(&format!(
            "[writer.{name}]
             writer_group = '{cloud}'
             dataset_writer_id = {id}
             from = {{ dds = 'plant', topic = 'out/{name}', reliability = 'reliable' }}
             {writer}
             [reader.{name}]
             connection = '{cloud}'
             dataset_writer_id = {id}
             delivery_guarantee = 'at_least_once'
             to = {{ dds = 'plant', topic = 'in/{name}' }}
             {reader}"
        ));
    }
    let gateway = Gateway::start(&site, &config);
    gateway.wait_eq("/writers/Axis/waiting_for", "type");
    broker.wait_subscribed("opcua/json/data/+/#");
    broker.wait_subscribed("opcua/uadp/data/+/#");
    for (name, ..) in routes {
        let reader = gateway.reader(Stack::Cyclone, &site.plant, name, "--reliable");
        let mut writer = gateway.writer(Stack::Cyclone, &site.plant, name, "--reliable");
        writer.write(COUNT);
        reader.expect(name, &writer.written(name));
        gateway.wait_eq(&format!("/readers/{name}/forwarded"), COUNT);
    }
    let status = gateway.installation.output(None, &["status"]);
    assert!(status.contains("opcua/uadp/data/uadp/uadp"), "{status}");
    let routes = gateway
        .installation
        .output(None, &["check", "gateway.toml"]);
    assert!(routes.contains("6 through the control plane"), "{routes}");
}

#[test]
#[ignore = "needs root and the peers"]
fn what_a_pipelines_reader_learns_reaches_a_broker_and_follows_its_publisher() {
    let site = Site::new();
    let (_broker, cell) = (
        Mosquitto::start(&site.plant),
        site.for_a_gateway_in_the_cell(),
    );
    let publishing = |dataset: &str, version: u32| {
        Config::new(&cell, "socket")
            .outbound(&[dataset])
            .with(&format!(
                "connection.cell.discovery = true
             dataset.{dataset} = {{ major_version = {version}, minor_version = {version} }}"
            ))
    };
    let publisher = Gateway::start(&cell, &publishing("Axis", 1));
    let routes = cloud("cloud", "json")
        + "reader.cell = { connection = 'cell', publisher_id = 7, dataset_writer_id = 1 }
           writer.up = { writer_group = 'cloud', dataset_writer_id = 1, from = { reader = 'cell' } }
           reader.down = { connection = 'cloud', to = { dds = 'plant', topic = 'learnt' } }";
    let gateway = Gateway::start(&site, &Config::new(&site, "socket").with(&routes));
    let cross = |dataset: &str| {
        let mut writer = publisher.writer(Stack::Cyclone, &cell.plant, dataset, "");
        writer.write(1);
        gateway.wait_eq("/readers/down/dataset", dataset);
        let arguments = format!("read --dataset {dataset} --topic learnt");
        let mut reader = Stack::Cyclone.start(&site.plant, &arguments);
        reader.at_least(dataset, 1);
        cross_in_step(dataset, &mut writer, &[&reader]);
        assert!(reader.program.wait().success());
    };
    cross("Axis");
    publisher.reload(&publishing("Currents", 2), "reloaded");
    cross("Currents");
}

#[test]
#[ignore = "needs root and the peers"]
fn a_pipeline_goes_on_without_the_broker_or_the_control_plane_and_sends_nothing_stale_as_good() {
    let site = Site::new();
    let mut broker = Mosquitto::start(&site.plant);
    let plain = Config::new(&site, "socket").inbound(&["Axis"]);
    let routes = cloud("cloud", "json")
        + "connection.cell.publisher_id = 7
           writer.up = { writer_group = 'cloud', dataset_writer_id = 1, from = { reader = 'Axis' } }
           reader.down = { connection = 'cloud', dataset = 'Axis' }
           writer_group.cycle = { connection = 'cell', writer_group_id = 1, publishing_interval = '10ms' }
           writer.back = { writer_group = 'cycle', dataset_writer_id = 1, from = { reader = 'down' } }";
    let gateway = Gateway::start(&site, &plain);
    let dds = gateway.reader(Stack::Cyclone, &site.plant, "Axis", "--reliable");
    gateway.reload(&plain.with(&routes), "reloaded");
    let (capture, socket, sent) = (Capture::start(&site.cell), site.cell.socket(), Cell::new(0));
    let send = || {
        Message::axis(sent.replace(sent.get() + 1)).send(&socket);
        dds.at_least("Axis", sent.get().into());
    };
    let revive = || {
        gateway.wait("/writers/back/state", |state| {
            send();
            state == "Operational"
        });
        wait_for_quality(&capture, true);
    };
    revive();

    broker.stop();
    wait_for_quality(&capture, false);
    send();
    broker.run();
    revive();

    let control_plane = gateway.pid("controlplane");
    signal(control_plane, Signal::STOP);
    wait_for_quality(&capture, false);
    send();
    signal(control_plane, Signal::KILL);
    revive();
    assert_eq!(gateway.get("/writers/back/from"), "reader down");
    assert_eq!(gateway.get("/readers/Axis/dds/matched"), 1);
}
