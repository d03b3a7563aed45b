//! The DDS participant against other stacks: representations, discovery and locators.

use std::net::Ipv4Addr;

use crate::harness::rustdds::{self, XCDR1_BE, XCDR1_LE, XCDR2_BE, XCDR2_LE};
use crate::harness::{
    Axis, Capture, Config, Frame, Gateway, Inbound, Outbound, Site, Stack, assert_same_times,
    assert_same_values,
};

on_each_backend!(
    fast_dds_reads_and_writes,
    readers_that_share_a_group_get_multicast,
    a_writer_may_send_to_our_multicast_locator,
);

const DATASETS: &[&str] = &["Axis", "Scalars", "Arrays"];

fn cross(site: &Site, config: &Config, datasets: &[&str], stack: Stack, dds: &str) {
    let gateway = Gateway::start(site, config);
    let inbound = Inbound {
        datasets,
        uadp: "",
        stack,
        dds,
    };
    let outbound = Outbound {
        datasets,
        uadp: "",
        stack,
        dds,
    };
    let (received, sent) = inbound.cross(site, &gateway);
    assert_same_times(&received, &sent);
    outbound.cross(site, &gateway);
}

fn fast_dds_reads_and_writes(io: &str) {
    let site = Site::new();
    let config = Config::new(&site, io).both_ways(DATASETS);
    cross(&site, &config, DATASETS, Stack::FastDds, "");
}

#[test]
#[ignore = "needs root and the peers"]
fn reliable_in_both_directions() {
    for stack in [Stack::Cyclone, Stack::FastDds] {
        let site = Site::new();
        let config = Config::new(&site, "auto")
            .both_ways(&["Axis"])
            .with("writer.Axis.from.reliability = 'reliable'");
        cross(&site, &config, &["Axis"], stack, "--reliable");
    }
}

#[test]
#[ignore = "needs root and the peers"]
fn xcdr2_in_both_directions() {
    for stack in [Stack::Cyclone, Stack::FastDds] {
        let site = Site::new();
        let mut config = Config::new(&site, "auto").both_ways(DATASETS);
        for name in DATASETS {
            config = config.with(&format!("reader.{name}.to.data_representation = 'xcdr2'"));
        }
        let capture = Capture::start(&site.plant);
        cross(&site, &config, DATASETS, stack, "--xcdr2");
        let is_ours = |frame: &Frame| frame.is_from(&site.plant_port) && frame.has_sample();
        let first = &capture.at_least(1, is_ours)[0];
        assert_eq!(first.representation(), Some(XCDR2_LE.into()));
    }
}

#[test]
#[ignore = "needs root and the peers"]
fn rustdds_reads() {
    let site = Site::new();
    let gateway = Gateway::start(&site, &Config::new(&site, "auto").inbound(&["Axis"]));
    let mut reader = rustdds::Reader::start(&site.plant, "in/Axis");
    gateway.wait_eq("/readers/Axis/dds/matched", 1);
    let mut publisher = site.cell.publisher(&["Axis"], "");
    publisher.write(20);
    assert_same_values(&reader.take(20), &publisher.written("Axis"));
}

#[test]
#[ignore = "needs root and the peers"]
fn rustdds_writes_in_each_representation_and_byte_order() {
    fn check<const REPRESENTATION: u8>() {
        let site = Site::new();
        let gateway = Gateway::start(&site, &Config::new(&site, "auto").outbound(&["Axis"]));
        let subscriber = site.cell.subscriber(&["Axis"], "");
        let writer = rustdds::Writer::<REPRESENTATION>::start(&site.plant, "out/Axis");
        gateway.wait_eq("/writers/Axis/dds/matched", 1);
        for counter in 0..4 {
            writer.write(counter);
            subscriber.expect_repeated("Axis", &Axis::samples(0..=counter));
        }
    }
    check::<XCDR1_LE>();
    check::<XCDR1_BE>();
    check::<XCDR2_LE>();
    check::<XCDR2_BE>();
}

#[test]
#[ignore = "needs root and the peers"]
fn initial_peers_do_without_multicast() {
    for (ours, theirs) in [
        ("dds.plant.initial_peers = ['10.2.0.2']", ""),
        ("", "--peer 10.2.0.1"),
    ] {
        let site = Site::new();
        let capture = Capture::start(&site.plant);
        let config = Config::new(&site, "auto")
            .both_ways(&["Axis"])
            .with("dds.plant.multicast = false")
            .with(ours);
        let options = format!("--multicast off {theirs}");
        cross(&site, &config, &["Axis"], Stack::Cyclone, &options);
        for frame in capture.finish(Frame::is_rtps) {
            assert!(!frame.ip.unwrap().destination.is_multicast(), "{frame:?}");
        }
    }
}

fn sample_destinations(capture: Capture) -> Vec<Ipv4Addr> {
    let frames = capture.finish(Frame::has_sample);
    let mut all: Vec<_> = frames.iter().map(|f| f.ip.unwrap().destination).collect();
    all.dedup();
    all
}

fn readers_that_share_a_group_get_multicast(io: &str) {
    let site = Site::new();
    let gateway = Gateway::start(&site, &Config::new(&site, io).inbound(&["Axis"]));
    let readers = [(); 2].map(|()| gateway.reader(Stack::Cyclone, &site.plant, "Axis", ""));
    let capture = Capture::start(&site.plant);
    let mut publisher = site.cell.publisher(&["Axis"], "");
    publisher.write(12);
    for reader in &readers {
        reader.expect("Axis", &publisher.written("Axis"));
    }
    let default_group = Ipv4Addr::new(239, 255, 0, 1);
    assert_eq!(sample_destinations(capture), [default_group]);
}

fn a_writer_may_send_to_our_multicast_locator(io: &str) {
    let site = Site::new();
    let group = Ipv4Addr::new(239, 255, 0, 7);
    let config = Config::new(&site, io)
        .outbound(&["Axis"])
        .with(&format!("writer.Axis.from.multicast = '{group}'"));
    let gateway = Gateway::start(&site, &config);
    let capture = Capture::start(&site.plant);
    let outbound = Outbound {
        dds: "--multicast prefer",
        ..Outbound::AXIS
    };
    outbound.cross(&site, &gateway);
    assert_eq!(sample_destinations(capture), [group]);
}

#[test]
#[ignore = "needs root and the peers"]
fn partitions_match_by_pattern() {
    let site = Site::new();
    let config = Config::new(&site, "auto").both_ways(&["Axis"]).with(
        "reader.Axis.to.partition = 'line4'
         writer.Axis.from.partition = 'line*'",
    );
    let options = "--partition line4";
    cross(&site, &config, &["Axis"], Stack::Cyclone, options);
}

#[test]
#[ignore = "needs root and the peers"]
fn a_reader_that_asks_too_much_is_named_with_the_policy() {
    let site = Site::new();
    let config = Config::new(&site, "auto")
        .inbound(&["Axis"])
        .with("reader.Axis.to.reliability = 'best_effort'");
    let gateway = Gateway::start(&site, &config);
    let options = "read --dataset Axis --topic in/Axis --reliable";
    let _reliable = Stack::Cyclone.start(&site.plant, options);
    gateway.wait("/readers/Axis/dds/incompatible", |reasons| {
        reasons.to_string().to_lowercase().contains("reliab")
    });
    assert_eq!(gateway.get("/readers/Axis/dds/matched"), 0);
    Inbound::AXIS.cross(&site, &gateway);
}
