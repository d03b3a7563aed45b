//! Faults under traffic, from which the gateway recovers by itself.

use std::net::SocketAddrV4;

use serde_json::Value;
use taktgate_lab::{End, Signal, veth};

use crate::harness::uadp::Message;
use crate::harness::{
    Config, GROUP, Gateway, Inbound, Installation, Outbound, Peer, Site, Stack, Station, signal,
    wait_until,
};
use crate::reload::reload;

on_each_backend!(links_and_addresses_come_and_go);

/// Cyclone DDS and open62541 at both ends of the routes of `Axis`.
struct Peers {
    reader: Peer,
    writer: Peer,
    publisher: Peer,
    subscriber: Peer,
}

impl Peers {
    fn start(site: &Site) -> Self {
        let dds = |role, topic| {
            Stack::Cyclone.start(
                &site.plant,
                &format!("{role} --dataset Axis --topic {topic}/Axis"),
            )
        };
        Self {
            reader: dds("read", "in"),
            writer: dds("write", "out"),
            publisher: site.cell.publisher(&["Axis"], ""),
            subscriber: site.cell.subscriber(&["Axis"], ""),
        }
    }

    /// Keeps samples flowing until new ones cross both ways. Of the next, none may be lost.
    #[track_caller]
    fn recover(&mut self) {
        for (source, sink) in [
            (&mut self.publisher, &self.reader),
            (&mut self.writer, &self.subscriber),
        ] {
            let old = source.written("Axis").len();
            wait_until("a new sample to cross", || {
                source.write(1);
                let (sent, got) = (source.written("Axis"), sink.at_least("Axis", 0));
                got.last()
                    .is_some_and(|last| sent[old..].iter().any(|it| it.values == last.values))
            });
            for _ in 0..5 {
                source.write(1);
                sink.up_to("Axis", source.written("Axis").last().unwrap());
            }
        }
    }
}

fn ip(station: &Station, command: &str) {
    let command = command.replace("DEV", station.interface);
    station.run("ip", &command.split(' ').collect::<Vec<_>>());
}

fn link(a: &Station, b: &Station) {
    let [a, b] = [a, b].map(|it| End::new(&it.ns, it.interface, it.address, 24));
    veth(a, b).unwrap();
}

/// Only the gateway's ends of the links change, so the same peers run throughout.
fn links_and_addresses_come_and_go(io: &str) {
    let site = Site::new();
    let mut peers = Peers::start(&site);
    let rename = |port: &Station, from: &str, to: &str| {
        ip(port, &format!("link set {from} down"));
        ip(port, &format!("link set {from} name {to}"));
        ip(port, &format!("link set {to} up"));
    };
    rename(&site.plant_port, "plant0", "late0");
    let gateway = Gateway::start(&site, &Config::new(&site, io).both_ways(&["Axis"]));
    assert_eq!(gateway.get("/interfaces/plant0/mode"), "absent");
    gateway.wait_at_least("/writer_groups/cycle/sent", 1);
    rename(&site.plant_port, "late0", "plant0");
    peers.recover();
    assert_eq!(gateway.get("/interfaces/plant0/io"), io);

    let prefix = gateway.get("/dds/plant/guid_prefix");
    for port in [&site.cell_port, &site.plant_port] {
        ip(port, "link set DEV down");
        peers.publisher.write(3);
        peers.publisher.written("Axis");
        ip(port, "link set DEV up");
        peers.recover();
    }
    assert_eq!(gateway.get("/dds/plant/guid_prefix"), prefix);

    // The peer's next request for our address tells the kernel its new one.
    ip(&site.plant, "link set DEV address 02:00:00:00:00:99");
    peers.recover();

    ip(&site.plant_port, "address flush dev DEV");
    ip(&site.plant_port, "address add 10.2.0.77/24 dev DEV");
    gateway.wait_eq("/dds/plant/discovery_locator", "10.2.0.77:7410");
    peers.recover();

    // A veth pair goes as a whole, so the cell's peers must be new ones.
    ip(&site.cell_port, "link delete DEV");
    gateway.wait_eq("/interfaces/cell0/mode", "absent");
    gateway.wait_eq("/writer_groups/cycle/state", "Error");
    link(&site.cell, &site.cell_port);
    peers.publisher = site.cell.publisher(&["Axis"], "");
    peers.subscriber = site.cell.subscriber(&["Axis"], "");
    peers.reader = Stack::Cyclone.start(&site.plant, "read --dataset Axis --topic in/Axis");
    peers.recover();
    assert_eq!(gateway.get("/interfaces/cell0/io"), io);
    assert_eq!(gateway.get("/processes/dataplane/restarts"), 0);
}

#[test]
#[ignore = "needs root and the peers"]
fn peers_follow_a_data_plane_that_is_killed_or_hangs_and_it_follows_theirs() {
    let site = Site::new();
    let config = Config::new(&site, "auto")
        .both_ways(&["Axis"])
        .with("dds.plant.lease_duration = '3s'");
    let gateway = Gateway::start(&site, &config);
    let mut peers = Peers::start(&site);
    peers.recover();
    for (fault, restarts) in [(Signal::KILL, 1), (Signal::STOP, 2)] {
        peers.publisher.write(20);
        signal(gateway.pid("dataplane"), fault);
        gateway.wait_eq("/processes/dataplane/restarts", restarts);
        peers.recover();
    }
    peers.reader.wait_matched(1);

    drop(peers);
    Peers::start(&site).recover();
    assert_eq!(gateway.get("/processes/dataplane/restarts"), 2);
}

#[test]
#[ignore = "needs root and the peers"]
fn a_stopped_control_plane_costs_no_sample_and_holds_up_no_reload() {
    let site = Site::new();
    let config = Config::new(&site, "auto").both_ways(&["Axis"]);
    let gateway = Gateway::start(&site, &config);
    let (data, control) = (gateway.pid("dataplane"), gateway.pid("controlplane"));
    let reader = gateway.reader(Stack::Cyclone, &site.plant, "Axis", "");
    let mut publisher = site.cell.publisher(&["Axis"], "--rate 200");

    signal(control, Signal::STOP);
    publisher.write(600);
    let more =
        config.with("reader.Added = { connection = 'cell', publisher_id = 5, dataset = 'Axis' }");
    assert_eq!(reload(&gateway, &more).0, Some(0));
    reader.expect("Axis", &publisher.written("Axis"));
    signal(control, Signal::CONT);
    gateway.wait_eq("/readers/Axis/forwarded", 600);
    assert_eq!(gateway.get("/readers/Added/received"), 0);
    assert_eq!(
        (gateway.pid("dataplane"), gateway.pid("controlplane")),
        (data, control)
    );
}

fn resident_kib(pid: u64) -> u64 {
    let status = std::fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
    let (_, rest) = status.split_once("RssAnon:").unwrap();
    rest.split_whitespace().next().unwrap().parse().unwrap()
}

/// The announcement of a participant that has nothing but a GUID and a lease of one second.
fn stranger(number: u32) -> Vec<u8> {
    let prefix = [&b"\0\0strang"[..], &number.to_le_bytes()].concat();
    let data = [
        0x15, 0x05, 60, 0, 0, 0, 16, 0, 0, 0, 0, 0, 0, 1, 0, 0xc2, 0, 0, 0, 0, 1, 0, 0, 0,
    ];
    let lease = [2, 0, 8, 0, 1, 0, 0, 0, 0, 0, 0, 0];
    let guid = [&[0x50, 0, 16, 0], &prefix[..], &[0, 0, 1, 0xc1]].concat();
    [
        &b"RTPS\x02\x03\0\0"[..],
        &prefix,
        &data,
        &[0, 3, 0, 0],
        &guid,
        &lease,
        &[1, 0, 0, 0],
    ]
    .concat()
}

/// Frames pile up while the data plane is stopped, which is overload at any speed.
#[test]
#[ignore = "needs root and the peers"]
fn floods_are_counted_and_leave_no_trace() {
    const FLOOD: u16 = 10_000;
    let site = Site::new();
    let config = Config::new(&site, "af_xdp").both_ways(&["Axis"]).with(
        "dataplane.hang_timeout = '1h'
         reader.Flooded = { connection = 'cell', publisher_id = 2, dataset = 'Axis' }",
    );
    let gateway = Gateway::start(&site, &config);
    let (pid, cell, plant) = (
        gateway.pid("dataplane"),
        site.cell.socket(),
        site.plant.socket(),
    );
    let discovery: SocketAddrV4 = gateway
        .get("/dds/plant/discovery_locator")
        .as_str()
        .unwrap()
        .parse()
        .unwrap();
    let sum = |map: &Value| {
        map.as_object()
            .unwrap()
            .values()
            .filter_map(Value::as_u64)
            .sum::<u64>()
    };
    let mut memory = Vec::new();
    for round in 0..3 {
        signal(pid, Signal::STOP);
        for counter in round * FLOOD..(round + 1) * FLOOD {
            Message {
                publisher_id: 2,
                ..Message::axis(counter)
            }
            .send(&cell);
            cell.send_to(b"junk", GROUP).unwrap();
        }
        signal(pid, Signal::CONT);
        for number in 0..FLOOD / 4 {
            plant
                .send_to(&stranger(u32::from(round * FLOOD + number)), discovery)
                .unwrap();
        }
        // A veth pair may drop frames too, when the host is slow to pass them on.
        let lost = site
            .cell
            .run("cat", &["/sys/class/net/plc0/statistics/tx_dropped"]);
        let arrived = u64::from(2 * FLOOD * (round + 1)) - lost.parse::<u64>().unwrap();
        gateway.wait("", |status| {
            let overflow =
                status["interfaces"]["cell0"]["counters"]["dropped_ring_overflow"].as_u64();
            let received = status["readers"]["Flooded"]["received"].as_u64();
            let junk = sum(&status["connections"]["cell"]["dropped"]);
            overflow
                .zip(received)
                .is_some_and(|(lost, got)| lost > 0 && lost + got + junk == arrived)
        });
        wait_until("strangers in the log", || {
            gateway.program.log().contains("found 0000")
        });
        gateway.wait_eq("/dds/plant/peers", Value::Array(Vec::new()));
        memory.push(resident_kib(pid));
    }
    assert!(memory[2] < memory[0] + 4096, "{memory:?}");
    Inbound::AXIS.cross(&site, &gateway);
    Outbound::AXIS.cross(&site, &gateway);
}

#[test]
#[ignore = "needs root and the peers"]
fn a_full_disk_stops_no_route_and_no_restart() {
    let (site, installation) = (Site::new(), Installation::new());
    installation.write(
        "gateway.toml",
        &Config::new(&site, "auto").both_ways(&["Axis"]).to_string(),
    );
    let state = installation.path("state");
    std::fs::create_dir(&state).unwrap();
    // The mount is in the namespace of this process alone, and goes with it.
    let script = "mount -t tmpfs -o size=64k,mode=700 full state && { cat /dev/zero > state/filler;
        exec \"$0\" --state-dir state run gateway.toml 2> state/log; }";
    let mut command = std::process::Command::new("unshare");
    command.args([
        "--mount",
        "sh",
        "-c",
        script,
        env!("CARGO_BIN_EXE_taktgate"),
    ]);
    let run = crate::harness::Program::start(
        Some(&site.cell_port.ns),
        command.current_dir(installation.path("")),
    );
    run.wait_for_line("ready");
    let mut peers = Peers::start(&site);
    peers.recover();

    let inside = format!("/proc/{}/root{}", run.process.id(), state.display());
    assert!(std::fs::write(format!("{inside}/more"), "x").is_err());
    let report = taktgate_daemon::status(inside.as_ref()).unwrap();
    signal(report.processes.dataplane.pid.unwrap().into(), Signal::KILL);
    peers.recover();
}

#[test]
#[ignore = "needs root"]
fn a_short_soak_balances_its_books() {
    let installation = Installation::new();
    let mut command = std::process::Command::new(env!("CARGO_BIN_EXE_taktgate"));
    command.args([
        "bench",
        "soak",
        "--duration",
        "1s",
        "--episode",
        "200ms",
        "--rate",
        "200",
        "--json",
    ]);
    let output = command
        .env("TMPDIR", installation.path(""))
        .output()
        .unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    let soaked: Value = serde_json::from_slice(&output.stdout).unwrap();
    println!("{soaked}");
    let (reload, flood) = (
        &soaked["faults"]["reload"],
        &soaked["faults"]["flood of junk"],
    );
    assert!(reload["sent"].as_u64() > Some(0) && reload["sent"] == reload["forwarded"]);
    assert!(flood["dropped"].as_u64() >= Some(40_000));
}
