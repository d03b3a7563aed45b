//! `discover` on one end of a veth pair, and a publisher on the other.

use std::net::{Ipv4Addr, UdpSocket};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use rustix::thread::{CapabilitySet, capabilities, set_capabilities};
use serde_json::{Value as Json, json};
use socket2::{Domain, Socket, Type};
use taktgate_io::{
    Backend, Destination, FlowId, FlowSpec, InterfaceSpec, Listen, MacAddress, Marking, Network,
    NetworkSpec,
};
use taktgate_lab::{End, Namespace, veth};
use taktgate_pubsub::{Body, Collector, Keyring, Probe};
use taktgate_tools::{DiscoverOptions, Discovery, Findings};
use taktgate_uadp::FieldEncoding;

use crate::{axis, encode, key_frame, metadata, plan};

const PLC: Ipv4Addr = Ipv4Addr::new(10, 0, 0, 2);
const HOST: Ipv4Addr = Ipv4Addr::new(10, 0, 0, 1);
const PATIENCE: Duration = Duration::from_secs(20);
const CYCLE: Duration = Duration::from_millis(20);
/// Time for `discover` to take what is in its sockets.
const SETTLE: Duration = Duration::from_secs(1);

struct Lab {
    cell: Namespace,
    host: Namespace,
}

impl Lab {
    fn new() -> Self {
        let (cell, host) = (Namespace::new().unwrap(), Namespace::new().unwrap());
        veth(
            End::new(&cell, "plc0", PLC, 24),
            End::new(&host, "cell0", HOST, 24),
        )
        .unwrap();
        Self { cell, host }
    }

    /// What `discovery` finds while `publish` runs in the cell.
    fn during(&self, discovery: Discovery, publish: impl FnOnce() + Send) -> Findings {
        let stop = AtomicBool::new(false);
        std::thread::scope(|scope| {
            let listener = scope.spawn(|| self.host.run(|| discovery.listen(PATIENCE * 2, &stop)));
            self.cell.run(publish).unwrap();
            std::thread::sleep(SETTLE);
            stop.store(true, Ordering::Relaxed);
            listener.join().unwrap().unwrap()
        })
    }

    fn open(&self, options: &DiscoverOptions, raw: bool) -> Discovery {
        let open = || {
            let mut sets = capabilities(None).unwrap();
            sets.effective.set(CapabilitySet::NET_RAW, raw);
            set_capabilities(None, sets).unwrap();
            Discovery::open(options).unwrap()
        };
        self.host.run(open).unwrap()
    }
}

fn options() -> DiscoverOptions {
    DiscoverOptions {
        interface: "cell0".to_owned(),
        ..DiscoverOptions::default()
    }
}

fn list(findings: &Findings) -> Json {
    let mut line = Vec::new();
    findings.write_json(&mut line).unwrap();
    serde_json::from_slice(&line).unwrap()
}

fn addresses(findings: &Findings) -> Vec<Json> {
    let publishers = list(findings)["publishers"].as_array().unwrap().clone();
    publishers
        .iter()
        .map(|found| found["address"].clone())
        .collect()
}

fn socket(port: u16) -> UdpSocket {
    let socket = Socket::new(Domain::IPV4, Type::DGRAM, None).unwrap();
    socket.set_multicast_if_v4(&PLC).unwrap();
    socket.set_multicast_loop_v4(false).unwrap();
    socket.set_broadcast(true).unwrap();
    socket.set_read_timeout(Some(CYCLE)).unwrap();
    socket
        .bind(&std::net::SocketAddr::from(([0; 4], port)).into())
        .unwrap();
    socket.into()
}

fn send_to_each(destinations: &[&str]) {
    let socket = socket(0);
    for to in destinations.repeat(3) {
        socket
            .send_to(&encode(&key_frame(FieldEncoding::Variant)), to)
            .unwrap();
    }
}

fn is_probe(bytes: &[u8]) -> bool {
    let message = Collector::default().push(bytes, &Keyring::default(), Duration::ZERO);
    let asked = Body::Probe(Probe::MetaData {
        dataset_writer_ids: vec![1],
    });
    matches!(message, Ok(Some(message)) if message.body == asked)
}

/// Publishes RawData for up to `cycles`, and gives whether it was asked for its metadata.
fn publish_until_asked(cycles: u32) -> bool {
    let socket = socket(4840);
    socket
        .join_multicast_v4(&Ipv4Addr::new(224, 0, 2, 14), &PLC)
        .unwrap();
    let mut buffer = [0; 1500];
    let asked = (0..cycles).any(|_| {
        socket
            .send_to(
                &encode(&key_frame(FieldEncoding::RawData)),
                "239.0.0.1:4840",
            )
            .unwrap();
        socket
            .recv(&mut buffer)
            .is_ok_and(|len| is_probe(&buffer[..len]))
    });
    // So many fields make IP fragments of the announcement.
    let mut dataset = axis();
    dataset.fields.extend((0..60).map(|i| {
        taktgate_uadp::Field::new(format!("spare_{i}"), taktgate_uadp::BuiltinType::Byte)
    }));
    if asked {
        socket
            .send_to(&metadata(&dataset, 9000)[0], "224.0.2.14:4840")
            .unwrap();
    }
    asked
}

#[test]
#[ignore = "needs root"]
fn with_a_packet_socket_any_group_and_port_is_heard() {
    let lab = Lab::new();
    let publish = || send_to_each(&["239.7.7.7:5000", "10.0.0.1:4841", "10.0.0.255:4840"]);
    let findings = lab.during(lab.open(&options(), true), publish);
    let heard = [
        "opc.udp://10.0.0.255:4840",
        "opc.udp://239.7.7.7:5000",
        "opc.udp://localhost:4841",
    ];
    assert_eq!(addresses(&findings), heard);
    assert_eq!(plan(&findings.to_config()).readers.len(), 3);
}

#[test]
#[ignore = "needs root"]
fn without_one_the_usual_addresses_are_heard_and_that_is_said() {
    let lab = Lab::new();
    let discovery = lab.open(&options(), false);
    assert!(discovery.notes().concat().contains("needs CAP_NET_RAW"));
    let findings = lab.during(discovery, || {
        send_to_each(&["239.7.7.7:4840", "239.0.0.1:4840", "10.0.0.1:4840"])
    });
    assert_eq!(
        addresses(&findings),
        ["opc.udp://239.0.0.1:4840", "opc.udp://localhost:4840"]
    );
}

#[test]
#[ignore = "needs root"]
fn given_addresses_alone_are_listed() {
    for raw in [true, false] {
        let lab = Lab::new();
        let mut options = options();
        options
            .addresses
            .push("opc.udp://239.7.7.7:5000".parse().unwrap());
        let publish = || send_to_each(&["239.7.7.7:5000", "239.0.0.1:4840", "224.0.2.14:4840"]);
        assert_eq!(
            addresses(&lab.during(lab.open(&options, raw), publish)),
            ["opc.udp://239.7.7.7:5000"]
        );
    }
}

#[test]
#[ignore = "needs root"]
fn a_unicast_port_in_use_keeps_its_datagrams() {
    for raw in [true, false] {
        let lab = Lab::new();
        let owner = lab
            .host
            .run(|| UdpSocket::bind("0.0.0.0:4840"))
            .unwrap()
            .unwrap();
        owner.set_read_timeout(Some(PATIENCE)).unwrap();
        let findings = lab.during(lab.open(&options(), raw), || {
            send_to_each(&["10.0.0.1:4840"])
        });
        assert_eq!(findings.has_publishers(), raw);
        assert!((0..3).all(|_| owner.recv(&mut [0; 64]).is_ok()));
    }
}

#[test]
#[ignore = "needs root"]
fn a_publisher_is_asked_for_its_metadata() {
    for raw in [true, false] {
        let lab = Lab::new();
        let findings = lab.during(lab.open(&options(), raw), || {
            assert!(publish_until_asked(1000))
        });
        let plan = plan(&findings.to_config());
        assert_eq!(plan.datasets[0].fields[..2], axis().fields);
        assert_eq!(plan.readers[0].to.as_ref().unwrap().endpoint.topic, "Axis");
    }
}

#[test]
#[ignore = "needs root"]
fn passive_does_not_ask() {
    let lab = Lab::new();
    let options = DiscoverOptions {
        passive: true,
        ..options()
    };
    let findings = lab.during(lab.open(&options, true), || {
        assert!(!publish_until_asked(75))
    });
    assert_eq!(plan(&findings.to_config()).readers[0].dataset, None);
}

#[test]
#[ignore = "needs root"]
fn an_ethernet_publisher_is_heard_and_asked_in_its_vlan() {
    let lab = Lab::new();
    let publish = || {
        let (mac, vlan) = (MacAddress([1, 0, 0x5e, 0, 0, 1]), Some(100));
        let (network, mut pipelines) = Network::open(&NetworkSpec {
            pipelines: 1,
            default_io: Some(Backend::Socket),
            interfaces: vec![InterfaceSpec {
                name: "plc0".to_owned(),
                io: Some(Backend::Socket),
                shaping: taktgate_io::Shaping::default(),
            }],
            flows: vec![FlowSpec {
                interface: Some(0),
                listen: Listen::Ethernet { mac, vlan },
                receive: true,
                home: 0,
            }],
        })
        .unwrap();
        let marking = Marking {
            pcp: Some(6),
            ..Marking::default()
        };
        let path = network
            .path(0, FlowId(0), Destination::Ethernet { mac, vlan }, marking)
            .unwrap();
        let (mut receiver, mut sender) = pipelines.remove(0).start().unwrap();
        let mut send = |message: &[u8]| {
            let frame = sender.open(&path).unwrap();
            sender.payload(&frame)[..message.len()].copy_from_slice(message);
            sender.send(frame, &path, message.len());
            sender.flush();
        };
        let asked = (0..1000).any(|_| {
            send(&encode(&key_frame(FieldEncoding::RawData)));
            std::thread::sleep(CYCLE);
            let mut asked = false;
            receiver.receive(0, 8, |_, bytes| asked |= is_probe(bytes));
            asked
        });
        assert!(asked);
        send(&metadata(&axis(), 1400)[0]);
    };
    let findings = lab.during(lab.open(&options(), true), publish);
    let found = &list(&findings)["publishers"][0];
    assert_eq!(found["address"], "opc.eth://01-00-5e-00-00-01:100");
    assert_eq!(found["pcp"], 6);
    assert_eq!(plan(&findings.to_config()).datasets, [axis()]);
}

#[test]
#[ignore = "needs root"]
fn a_dds_participant_and_its_topics_are_listed() {
    use taktgate_rtps::{
        EntityId, GuidPrefix, Instant, LocalEndpoint, Participant, ParticipantConfig, Qos,
        Reliability,
    };
    let lab = Lab::new();
    let take_part = || {
        let socket = socket(7410);
        let locator = std::net::SocketAddrV4::new(PLC, 7410);
        let config = ParticipantConfig {
            prefix: GuidPrefix([1; 12]),
            domain: 0,
            name: "robot".to_owned(),
            metatraffic_unicast: locator,
            default_unicast: locator,
            multicast: true,
            initial_peers: Vec::new(),
            lease: PATIENCE * 3,
        };
        let mut participant = Participant::new(config, Instant(0));
        let endpoint = LocalEndpoint {
            entity: EntityId::writer(1, false),
            topic: "cell/axis".to_owned(),
            type_name: "Axis".to_owned(),
            qos: Qos::new(Reliability::Reliable),
            unicast: locator,
            multicast: None,
        };
        participant.add_endpoint(Instant(0), endpoint).unwrap();
        let mut buffer = [0; 1500];
        for cycle in 0..150 {
            let now = Instant(0) + CYCLE * cycle;
            participant.poll(now);
            while let Some((to, datagram)) = participant.poll_transmit() {
                socket.send_to(&datagram, to).unwrap();
            }
            if let Ok((len, std::net::SocketAddr::V4(from))) = socket.recv_from(&mut buffer) {
                participant
                    .handle_datagram(now, &buffer[..len], from)
                    .unwrap();
            }
        }
    };
    let dds = &list(&lab.during(lab.open(&options(), true), take_part))["dds"];
    assert_eq!(dds["participants"][0]["name"], "robot");
    assert_eq!(
        dds["topics"],
        json!([{ "topic": "cell/axis", "type_name": "Axis", "writers": 1, "readers": 0 }])
    );
}

#[test]
fn an_unknown_interface_is_an_error_that_names_the_others() {
    let options = DiscoverOptions {
        interface: "no such one".to_owned(),
        ..options()
    };
    assert!(
        Discovery::open(&options)
            .err()
            .unwrap()
            .to_string()
            .contains("this host has")
    );
}
