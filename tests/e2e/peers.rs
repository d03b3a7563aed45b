//! The peers against each other, with no gateway: a failure here is not the product's.

use crate::harness::rustdds::{self, XCDR1_BE, XCDR1_LE, XCDR2_BE, XCDR2_LE};
use crate::harness::uadp::{self, Message};
use crate::harness::{Axis, Site, Stack, assert_same_times, assert_same_values};

fn open62541_pair(datasets: &[&str], publisher: &str, subscriber: &str) {
    let site = Site::one_link();
    let subscriber = site.cell_port.subscriber(datasets, subscriber);
    let options = format!("--publisher-id 7 {publisher}");
    let mut publisher = site.cell.publisher(datasets, &options);
    publisher.write(12);
    for dataset in datasets {
        subscriber.expect(dataset, &publisher.written(dataset));
    }
}

#[test]
#[ignore = "needs root and the peers"]
fn open62541_reads_itself() {
    for options in ["", "--encoding data-value"] {
        open62541_pair(&["Axis", "Scalars", "Currents", "Arrays"], options, options);
    }
    let fixed = "--layout periodic-fixed --encoding raw --url opc.eth://01-00-5e-00-00-01:100.6";
    open62541_pair(&["Scalars"], fixed, fixed);
    let unicast = "--url opc.udp://localhost:4840";
    let to_port = format!("{unicast} --destination opc.udp://10.1.0.1:4840");
    open62541_pair(&["Axis"], &to_port, unicast);
}

#[test]
#[ignore = "needs root and the peers"]
fn open62541_reads_the_hand_made_frames() {
    let site = Site::one_link();
    let subscriber = site.cell_port.subscriber(&["Axis"], "--publisher-id 1");
    let socket = site.cell.socket();
    Message::axis(0).send(&socket);
    Message::keep_alive(1).send(&socket);
    let mut message = Message::axis(1);
    message.data_values = true;
    for field in &mut message.fields {
        *field = uadp::data_value(field, 0);
    }
    message.send(&socket);
    subscriber.expect("Axis", &Axis::samples(0..2));
}

#[test]
#[ignore = "needs root and the peers"]
fn cyclone_and_fast_dds_read_each_other() {
    for (dataset, options) in [
        ("Axis", ""),
        ("Scalars", ""),
        ("Currents", ""),
        ("Arrays", ""),
        ("Arrays", "--xcdr2"),
    ] {
        for (from, to) in [
            (Stack::Cyclone, Stack::FastDds),
            (Stack::FastDds, Stack::Cyclone),
        ] {
            let site = Site::one_link();
            let options = format!("--dataset {dataset} --hide-type {options}");
            let reader = to.start(&site.cell_port, &format!("read {options}"));
            let mut writer = from.start(&site.cell, &format!("write {options}"));
            reader.wait_matched(1);
            writer.wait_matched(1);
            writer.write(12);
            let sent = writer.written(dataset);
            assert_same_times(&reader.expect(dataset, &sent), &sent);
        }
    }
}

#[test]
#[ignore = "needs root and the peers"]
fn rustdds_reads_cyclone() {
    let site = Site::one_link();
    let mut writer = Stack::Cyclone.start(&site.cell, "write --dataset Axis --reliable");
    let mut reader = rustdds::Reader::start(&site.cell_port, "test");
    writer.wait_matched(1);
    writer.write(12);
    assert_same_values(&reader.take(12), &writer.written("Axis"));
}

#[test]
#[ignore = "needs root and the peers"]
fn cyclone_reads_rustdds_in_each_representation() {
    fn check<const REPRESENTATION: u8>() {
        let site = Site::one_link();
        let reader = Stack::Cyclone.start(&site.cell, "read --dataset Axis");
        let writer = rustdds::Writer::<REPRESENTATION>::start(&site.cell_port, "test");
        reader.wait_matched(1);
        (0..4).for_each(|counter| writer.write(counter));
        reader.expect("Axis", &Axis::samples(0..4));
    }
    check::<XCDR1_LE>();
    check::<XCDR1_BE>();
    check::<XCDR2_LE>();
    check::<XCDR2_BE>();
}
