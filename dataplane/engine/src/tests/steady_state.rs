//! Once its peers are matched, a pipeline allocates nothing, and so logs nothing either.

use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4, UdpSocket};
use std::time::{Duration, Instant};

use taktgate_lab::{End, Namespace, veth};
use taktgate_rtps::{Durability, History, Ownership, Qos};

use super::plans::{FIELDS_AT, Side, fields, message, nonces};
use crate::dataplane::{Dataplane, prepare};
use crate::plan::{Backend, Plan, Source};

const SAMPLES: u16 = 100;
const PATIENCE: Duration = Duration::from_secs(120);

/// Where the far gateway runs, with the sockets that stand for both cells.
struct Far<'a> {
    namespace: Option<&'a Namespace>,
    interface: &'a str,
    address: Ipv4Addr,
}

impl Far<'_> {
    fn run<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        match self.namespace {
            Some(namespace) => namespace.run(work).unwrap(),
            None => work(),
        }
    }

    fn socket(&self) -> (UdpSocket, SocketAddrV4) {
        let socket = self.run(|| UdpSocket::bind((self.address, 0)).unwrap());
        socket.set_nonblocking(true).unwrap();
        let SocketAddr::V4(address) = socket.local_addr().unwrap() else {
            panic!("not IPv4");
        };
        (socket, address)
    }
}

fn heard(socket: &UdpSocket, n: u16) -> bool {
    let (mut buffer, mut heard) = ([0; 2000], false);
    while let Ok(len) = socket.recv(&mut buffer) {
        heard |= buffer[FIELDS_AT..len] == fields(n);
    }
    heard
}

fn with(mut plan: Plan, policies: fn(&mut Qos)) -> Plan {
    policies(&mut plan.readers[0].to.as_mut().unwrap().endpoint.qos);
    if let Source::Dds(from) = &mut plan.writer_groups[0].messages[0].writers[0].from {
        policies(&mut from.endpoint.qos);
    }
    plan
}

/// Sends samples, junk and duplicates through both directions of the near pipeline, with reliable
/// DDS, and checks that every sample arrives and that the pipeline's turns allocate nothing.
fn exchange(
    io: Backend,
    (interface, address): (&str, Ipv4Addr),
    far: &Far<'_>,
    policies: fn(&mut Qos),
) {
    let ((near_cell, near_out), (far_cell, far_out)) = (far.socket(), far.socket());
    let side = Side {
        io,
        interface,
        domain: 87,
        dds_peers: Vec::new(),
        publishes_to: near_out,
        writes: "outward",
        reads: "inward",
    };
    let (wiring, mut keeper, mut blueprints) =
        prepare(with(side.plan(), policies), nonces()).unwrap();
    let (mut pipeline, counters) = blueprints.remove(0).build().unwrap();
    pipeline.begin();
    let near_in = (address, keeper.network.port(wiring.connection_flows[0]));

    let side = Side {
        io: Backend::Socket,
        interface: far.interface,
        dds_peers: vec![keeper.domains[0].locator()],
        publishes_to: far_out,
        writes: "inward",
        reads: "outward",
        ..side
    };
    let other = far.run(|| Dataplane::start(with(side.plan(), policies), nonces()).unwrap());
    let far_in = (far.address, other.connection_port(0));

    let deadline = Instant::now() + PATIENCE;
    let settled = Instant::now() + Duration::from_millis(300);
    while counters.readers[0].dds.matched.get() + counters.writers[0].dds.matched.get() < 2
        || other.status().readers["in"].dds.as_ref().unwrap().matched == 0
        || Instant::now() < settled
    {
        assert!(Instant::now() < deadline, "no match");
        keeper.work();
        pipeline.turn();
    }

    let mut allocations = 0;
    for n in 0..SAMPLES {
        let message = message(n);
        for datagram in [&message[..FIELDS_AT], b"junk", &message, &message] {
            near_cell.send_to(datagram, near_in).unwrap();
        }
        far_cell.send_to(&message, far_in).unwrap();
        let (mut outward, mut inward) = (false, false);
        while !(outward && inward) {
            assert!(Instant::now() < deadline, "sample {n}: {outward} {inward}");
            keeper.work();
            allocations += allocation_counter::measure(|| pipeline.turn()).count_total;
            outward |= heard(&far_cell, n);
            inward |= heard(&near_cell, n);
        }
    }
    assert_eq!(allocations, 0);
    assert_eq!(
        counters.readers[0].dropped.reasons()["truncated"],
        u64::from(SAMPLES)
    );
    assert_eq!(counters.writers[0].accepted.get(), u64::from(SAMPLES));
}

#[test]
fn nothing_is_allocated_on_loopback() {
    let far = Far {
        namespace: None,
        interface: "lo",
        address: Ipv4Addr::LOCALHOST,
    };
    exchange(Backend::Socket, ("lo", Ipv4Addr::LOCALHOST), &far, |_| ());
    exchange(Backend::Socket, ("lo", Ipv4Addr::LOCALHOST), &far, |qos| {
        (qos.durability, qos.history) = (Durability::TransientLocal, History::KeepLast(2));
        (qos.ownership, qos.deadline) = (Ownership::Exclusive, Some(Duration::from_millis(1)));
        qos.fragment_size = Some(8);
    });
}

#[test]
#[ignore = "needs root"]
fn nothing_is_allocated_on_any_back_end() {
    for io in [Backend::AfXdp, Backend::IoUring, Backend::Socket] {
        let (near, namespace) = (Namespace::new().unwrap(), Namespace::new().unwrap());
        let address = Ipv4Addr::new(10, 0, 0, 1);
        let far = Far {
            namespace: Some(&namespace),
            interface: "far0",
            address: Ipv4Addr::new(10, 0, 0, 2),
        };
        let far_end = End::new(&namespace, far.interface, far.address, 24);
        veth(End::new(&near, "near0", address, 24), far_end).unwrap();
        near.run(|| exchange(io, ("near0", address), &far, |_| ()))
            .unwrap();
    }
}
