//! Loss is repaired, and a reader that stops or dies harms no other.

use taktgate_lab::Signal;

use crate::harness::{Capture, Config, Frame, Gateway, Site, Stack, Station};

on_each_backend!(
    a_reliable_reader_gets_everything_despite_loss,
    our_reliable_reader_gets_everything_despite_loss,
    a_stopped_reader_stalls_nobody,
);

/// Loses every twentieth UDP datagram into the station, and out of it. Those going out are sent to
/// the discard port, because a sender is told of a drop in its own kernel, and tries again.
pub(crate) fn lose_five_percent(station: &Station) {
    let rules = "table ip loss {
        chain in {
            type filter hook input priority 0; iifname != lo meta l4proto udp \
            numgen inc mod 20 == 1 counter drop
        }
        chain out {
            type filter hook output priority 0; meta l4proto udp \
            numgen inc mod 20 == 1 counter udp dport set 9
        }
    }";
    station.run("nft", &[rules]);
}

/// Datagrams lost on the way `in` or `out`.
pub(crate) fn lost(station: &Station, chain: &str) -> u64 {
    let listing = station.run("nft", &["list chain ip loss", chain]);
    let (_, counter) = listing.split_once("counter packets ").unwrap();
    counter.split(' ').next().unwrap().parse().unwrap()
}

fn a_reliable_reader_gets_everything_despite_loss(io: &str) {
    let site = Site::new();
    let gateway = Gateway::start(&site, &Config::new(&site, io).inbound(&["Axis"]));
    let capture = Capture::start(&site.plant);
    let reader = gateway.reader(Stack::Cyclone, &site.plant, "Axis", "--reliable");
    let mut publisher = site.cell.publisher(&["Axis"], "--rate 1000");
    // A volatile reader is owed nothing from before the first heartbeat that it hears.
    publisher.write(1);
    capture.at_least(1, Frame::has_heartbeat);
    reader.expect("Axis", &publisher.written("Axis"));

    lose_five_percent(&site.plant);
    publisher.write(1000);
    reader.expect("Axis", &publisher.written("Axis"));

    assert!(lost(&site.plant, "in") > 0 && lost(&site.plant, "out") > 0);
    gateway.wait_at_least("/readers/Axis/dds/resent", 1);
    assert_eq!(gateway.get("/readers/Axis/dds/lost"), 0);
}

fn our_reliable_reader_gets_everything_despite_loss(io: &str) {
    let site = Site::new();
    let config = Config::new(&site, io)
        .outbound(&["Axis"])
        .with("writer.Axis.from.reliability = 'reliable'");
    let gateway = Gateway::start(&site, &config);
    let subscriber = site.cell.subscriber(&["Axis"], "");
    let options = "--reliable --rate 1000";
    let mut writer = gateway.writer(Stack::Cyclone, &site.plant, "Axis", options);
    writer.write(1);
    gateway.wait_eq("/writers/Axis/accepted", 1);

    lose_five_percent(&site.plant);
    writer.write(1000);
    let sent = writer.written("Axis");
    let mut received = subscriber.up_to("Axis", sent.last().unwrap());

    gateway.wait_eq("/writers/Axis/accepted", 1001);
    assert_eq!(gateway.get("/writers/Axis/dds/lost"), 0);
    assert!(lost(&site.plant, "out") > 0);
    received.dedup_by(|a, b| a.values == b.values);
    let mut later = sent.iter();
    for sample in received {
        let in_order = later.any(|sent| sent.values == sample.values);
        assert!(in_order, "{sample:?} went out after a newer one");
    }
}

fn a_stopped_reader_stalls_nobody(io: &str) {
    let site = Site::new();
    let config = Config::new(&site, io)
        .inbound(&["Axis"])
        .with("reader.Axis.to.history_depth = 64");
    let gateway = Gateway::start(&site, &config);
    let [mut stopped, running] =
        [(); 2].map(|()| gateway.reader(Stack::Cyclone, &site.plant, "Axis", "--reliable"));
    let mut publisher = site.cell.publisher(&["Axis"], "--rate 1000");

    stopped.program.process.signal(Signal::STOP).unwrap();
    for _ in 0..20 {
        publisher.write(50);
        running.expect("Axis", &publisher.written("Axis"));
    }
    assert_eq!(gateway.get("/readers/Axis/dds/matched"), 2);

    stopped.program.process.signal(Signal::CONT).unwrap();
    publisher.write(1);
    stopped.up_to("Axis", publisher.written("Axis").last().unwrap());
}

#[test]
#[ignore = "needs root and the peers"]
fn a_killed_peers_lease_runs_out() {
    let site = Site::new();
    let gateway = Gateway::start(&site, &Config::new(&site, "auto").both_ways(&["Axis"]));
    let options = "--reliable --lease 3s";
    let reader = gateway.reader(Stack::Cyclone, &site.plant, "Axis", options);
    let mut writer = gateway.writer(Stack::Cyclone, &site.plant, "Axis", options);
    let survivor = gateway.reader(Stack::Cyclone, &site.plant, "Axis", options);
    writer.write(1);
    gateway.wait_eq("/writers/Axis/state", "Operational");

    drop((reader, writer));
    gateway.wait("/dds/plant/peers", |peers| {
        peers.as_array().is_some_and(|peers| peers.len() == 1)
    });
    gateway.wait_eq("/readers/Axis/dds/matched", 1);
    gateway.wait_eq("/writers/Axis/dds/matched", 0);
    gateway.wait_eq("/writers/Axis/state", "Error");

    let mut publisher = site.cell.publisher(&["Axis"], "");
    publisher.write(3);
    survivor.expect("Axis", &publisher.written("Axis"));
}

#[test]
#[ignore = "needs root and the peers"]
fn a_killed_gateways_lease_runs_out() {
    let site = Site::new();
    let config = Config::new(&site, "auto")
        .inbound(&["Axis"])
        .with("dds.plant.lease_duration = '3s'");
    let gateway = Gateway::start(&site, &config);
    let reader = gateway.reader(Stack::Cyclone, &site.plant, "Axis", "");
    drop(gateway);
    reader.wait_matched(0);
}
