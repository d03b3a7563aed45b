//! Two gateways, with a relay between them that loses, doubles and reorders datagrams.

use std::io::Write;
use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use serde_json::json;

use super::{KEY, MOVE, SECURED, call, counting_server, responder, runs};
use crate::harness::{Config, Gateway, Installation, Peer, Site, Station, python};

const REQUESTS: u32 = 40;

/// It runs until it is dropped.
struct Relay(Arc<AtomicBool>);

impl Relay {
    /// Passes what comes to port 5000 on to `far`, and the answers back to `near`.
    fn start(station: &Station, near: SocketAddr, far: SocketAddr) -> Self {
        let (front, back) = (station.listen(5000), station.socket());
        let stop = Arc::new(AtomicBool::new(false));
        let ways = [(&front, &back, far), (&back, &front, near)];
        for (from, out, to) in ways {
            let (from, out, stop) = (
                from.try_clone().unwrap(),
                out.try_clone().unwrap(),
                stop.clone(),
            );
            thread::spawn(move || Self::pass(&from, &out, to, &stop));
        }
        Self(stop)
    }

    /// Three in ten are lost, three doubled, and two overtaken by the next.
    fn pass(from: &UdpSocket, out: &UdpSocket, to: SocketAddr, stop: &AtomicBool) {
        from.set_read_timeout(Some(Duration::from_millis(100)))
            .unwrap();
        let (mut buffer, mut held, mut state) = (vec![0; 65_536], None, u64::from(to.port()));
        while !stop.load(Relaxed) {
            let Ok(len) = from.recv(&mut buffer) else {
                continue;
            };
            state = state
                .wrapping_mul(6_364_136_223_846_793_005)
                .wrapping_add(1);
            let datagram = buffer[..len].to_vec();
            let sent = match (state >> 33) % 10 {
                0..3 => vec![],
                3..6 => vec![datagram.clone(), datagram],
                6..8 => Vec::from_iter(held.replace(datagram)),
                _ => [datagram].into_iter().chain(held.take()).collect(),
            };
            sent.iter().for_each(|it| drop(out.send_to(it, to)));
        }
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}

fn start(site: &Site, config: &Config) -> Gateway {
    let installation = Installation::new();
    installation.write("cell.key", KEY);
    Gateway::start_from(installation, site, &config.clone().with(SECURED))
}

#[test]
#[ignore = "needs root and the peers"]
fn each_request_runs_once_under_loss_and_duplication() {
    let site = Site::new();
    let server = counting_server(&site);
    let far = responder(&site, "socket").with(
        "connection.cell.address = 'opc.udp://localhost:4840'
         [writer_group.secured]
         connection = 'cell'
         publishing_interval = '20ms'
         security_group = 'cell'
         max_network_message_size = 200
         [writer.dds]
         writer_group = 'secured'
         dataset = 'Move'
         dataset_writer_id = 6
         execute = { dds = 'plant', request_topic = 'robot/request', reply_topic = 'robot/reply' }",
    );
    let far = start(&site, &far);

    // The DDS clients of this one are in the cell.
    let near_site = site.for_a_gateway_in_the_cell();
    let requestor = |name: &str, id: u16| {
        format!(
            "[requestor.{name}]
             connection = 'cell'
             address = 'opc.udp://10.1.0.2:5000'
             publisher_id = 7
             dataset_writer_id = {id}
             publishing_interval = '20ms'
             dataset = 'Move'
             timeout = '25s'
             from = {{ dds = 'plant', request_topic = '{name}/request', reply_topic = '{name}/reply' }}"
        )
    };
    let near = Config::new(&near_site, "socket")
        .with("connection.cell = { address = 'opc.udp://localhost:4841', publisher_id = 'line' }")
        .with(&requestor("plain", 5))
        .with(&requestor("secured", 6))
        .with(MOVE)
        .with("requestor.secured = { security_group = 'cell', max_network_message_size = 200 }");
    let ends = ["10.1.0.2:4841", "10.1.0.1:4840"].map(|it| it.parse().unwrap());
    let _relay = Relay::start(&site.cell, ends[0], ends[1]);
    let near = start(&near_site, &near);

    let idl = far.installation.output(None, &["types", "gateway.toml"]);
    far.installation.write("move.idl", &idl);
    let peer = |station: &Station, arguments: [&str; 2]| {
        let mut command = python("cyclone_actions.py");
        command
            .args(arguments)
            .arg("--idl")
            .arg(far.installation.path("move.idl"));
        Peer::start(station, command)
    };
    let replier = peer(&site.plant, ["replier", "robot"]);
    let mut clients = ["plain", "secured"].map(|name| (name, peer(&site.cell, ["client", name])));
    replier.wait_matched(2);
    for name in ["method", "dds"] {
        far.wait_eq(&format!("/responders/{name}/state"), "Operational");
    }

    // The last note takes two chunks in each direction.
    let note = |ticket| match ticket {
        13 => "jam".to_owned(),
        14 => "slow".to_owned(),
        REQUESTS => format!("x{}", "o".repeat(100)),
        _ => format!("n{ticket}"),
    };
    let expected: Vec<_> = (1..=REQUESTS)
        .map(|it| (1 + u16::from(it % 2 == 0), it))
        .collect();
    for (name, client) in &mut clients {
        client.wait_matched(2);
        near.wait_eq(&format!("/requestors/{name}/dds/0/matched"), 1);
        let stdin = client.program.process.stdin.as_mut().unwrap();
        // The client writes its first request twice, and one for a target that there is not.
        for (target, ticket) in [(1, 1), (3, 99)].iter().chain(&expected) {
            writeln!(stdin, "{target} {ticket} {}", note(*ticket)).unwrap();
        }
    }
    for (name, client) in &clients {
        for &(_, ticket) in &expected {
            let echo: String = note(ticket).chars().rev().collect();
            client.program.wait_for_line(&match ticket {
                13 => "reply 13 0x80af0000 0 ".to_owned(),
                _ => format!("reply {ticket} 0x0 {} {echo}", 2 * ticket),
            });
        }
        client.program.wait_for_line("reply 99 0x803e0000 0 ");
        let status = near.get(&format!("/requestors/{name}"));
        assert_eq!(status["succeeded"], REQUESTS - 1, "{status}");
        assert_eq!(
            status["failed"],
            json!({ "BadInvalidState": 1, "BadNotFound": 1 })
        );
        assert!(status["repeats"].as_u64() > Some(0), "{status}");
    }

    let result =
        json!({ "status": "Good", "code": 0, "values": { "doubled": 200, "echo": "b a" } });
    for name in ["plain", "secured"] {
        let mut program = near.installation.start(
            None,
            &[
                "call",
                name,
                "--json",
                "--target",
                "two",
                "ticket=100",
                "note=a b",
            ],
        );
        assert!(program.wait().success());
        assert_eq!(program.lines(), [result.to_string()]);
    }
    let expected = [&expected[..], &[(2, 100)]].concat();
    assert_eq!(runs(&server, expected.len()), expected);
    assert_eq!(runs(&replier.program, expected.len()), expected);
    for name in ["method", "dds"] {
        let status = far.get(&format!("/responders/{name}"));
        assert_eq!(status["requests"], REQUESTS + 1, "{status}");
        assert!(status["repeats"].as_u64() > Some(0), "{status}");
    }
    far.wait_at_least("/responders/dds/dropped/replay", 1);

    // A target that is too slow, and a responder that is gone.
    let (code, result) = call(&far, "method --target 1 --timeout 50ms ticket=1 note=slow");
    assert_eq!((code, &result["status"]), (1, &json!("BadTimeout")));
    drop(far);
    let (code, result) = call(&near, "plain --target 1 --timeout 200ms ticket=1 note=");
    assert_eq!((code, &result["status"]), (1, &json!("BadTimeout")));
    for (arguments, complaint) in [
        ("plane", "[\"plain\", \"secured\"]"),
        ("plain ticket=1 note=", "--target: \"one\" (1), \"two\" (2)"),
        ("plain --target one note=", "give \"ticket\" once"),
        (
            "plain --target one ticket=-1 note=",
            "the value of \"ticket\"",
        ),
        ("plain --target one speed=1", "no field \"speed\""),
    ] {
        let (code, log) = call(&near, arguments);
        assert!(
            code == 2 && log.as_str().unwrap().contains(complaint),
            "{log}"
        );
    }
}

on_each_backend!(a_requestor_learns_its_action_on_each_transport);

/// With no DDS replier, the result says so. That it comes shows the way in both directions.
fn a_requestor_learns_its_action_on_each_transport(io: &str) {
    let site = Site::one_link();
    let near_site = site.for_a_gateway_in_the_cell();
    let (mut far, mut near) = (
        Config::new(&site, io).with(MOVE),
        Config::new(&near_site, io),
    );
    let transports = [
        ("ethernet", "opc.eth://01-00-5e-00-00-07:100", ""),
        (
            "group",
            "opc.udp://239.0.0.7:4850",
            "security_group = 'cell'",
        ),
        (
            "unicast",
            "opc.udp://localhost:4860",
            "address = 'opc.udp://10.1.0.1:4860'",
        ),
    ];
    for (name, address, more) in transports {
        let connection = |site: &Site, id: u16| {
            let interface = site.cell_port.interface;
            format!(
                "connection.{name} = {{ address = '{address}', interface = '{interface}', publisher_id = {id} }}"
            )
        };
        let security = if name == "group" { more } else { "" };
        far = far.with(&connection(&site, 7)).with(&format!(
            "[writer_group.{name}]
             connection = '{name}'
             {security}
             [writer.{name}]
             writer_group = '{name}'
             dataset = 'Move'
             dataset_writer_id = 5
             execute = {{ dds = 'plant', request_topic = 'request', reply_topic = 'reply' }}"
        ));
        near = near.with(&connection(&near_site, 8)).with(&format!(
            "[requestor.{name}]
             connection = '{name}'
             publisher_id = 7
             dataset_writer_id = 5
             timeout = '25s'
             {more}"
        ));
    }
    let far = start(&site, &far);
    far.wait_eq("/responders/unicast/error", "no DDS replier is matched");
    let near = start(&near_site, &near);
    for (name, ..) in transports {
        near.wait_eq(&format!("/requestors/{name}/state"), "Operational");
        let (code, result) = call(&near, &format!("{name} --target two ticket=1 note=a"));
        assert_eq!((code, &result["status"]), (1, &json!("BadNoCommunication")));
        far.wait_eq(&format!("/responders/{name}/requests"), 1);
    }
}
