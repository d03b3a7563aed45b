//! What an ordinary user can run: the best back end that the host allows, and plain sockets.

use std::net::{Ipv4Addr, SocketAddrV4, UdpSocket};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::{Duration, Instant};

use taktgate_io::{Backend, Destination, FlowId, Listen, Marking, Network};

use crate::rig::*;

const CHOICES: [Option<Backend>; 2] = [None, Some(Backend::Socket)];
const ANY_PORT: Listen = Listen::Unicast { port: 0 };

fn localhost(port: u16) -> SocketAddrV4 {
    SocketAddrV4::new(Ipv4Addr::LOCALHOST, port)
}

fn peer() -> (UdpSocket, SocketAddrV4) {
    let socket = UdpSocket::bind(localhost(0)).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    let port = socket.local_addr().unwrap().port();
    (socket, localhost(port))
}

pub(crate) fn check_wakes(pipeline: &mut Pipeline) {
    const ROUNDS: u32 = 200;
    let start = Instant::now();
    pipeline.waker.wake();
    pipeline.receiver.wait(PATIENCE);
    let (posted, seen) = (AtomicU32::new(0), AtomicU32::new(0));
    std::thread::scope(|scope| {
        scope.spawn(|| {
            for round in 1..=ROUNDS {
                posted.store(round, Relaxed);
                pipeline.waker.wake();
                while seen.load(Relaxed) < round && start.elapsed() < PATIENCE {
                    std::thread::sleep(Duration::from_micros(1));
                }
            }
        });
        while seen.load(Relaxed) < ROUNDS && start.elapsed() < PATIENCE {
            pipeline.receiver.wait(PATIENCE);
            seen.store(posted.load(Relaxed), Relaxed);
        }
    });
    assert!(start.elapsed() < PATIENCE);

    // The last wake may end a wait or two, and after that the pipeline must sleep again.
    let start = Instant::now();
    (0..5).for_each(|_| pipeline.receiver.wait(Duration::from_millis(5)));
    assert!(start.elapsed() >= Duration::from_millis(10));
}

#[test]
fn no_wake_is_lost() {
    for io in CHOICES {
        check_wakes(&mut start(&spec("lo", io, &[ANY_PORT])).1);
    }
}

#[test]
fn datagrams_of_every_size_cross() {
    for io in CHOICES {
        let (network, mut pipeline) = start(&spec("lo", io, &[ANY_PORT]));
        assert_ne!(network.report(Some(0)).backend, Backend::AfXdp);
        let (peer, address) = peer();
        let path = path(
            &network,
            address,
            Marking {
                pcp: Some(7),
                ..MARKED
            },
        );
        for len in [0, 1, path.max_payload(), 65_507] {
            peer.send_to(&pattern(len), localhost(network.port(FlowId(0))))
                .unwrap();
            assert_eq!(pipeline.next(), (0, pattern(len)));
            assert!(pipeline.sender.send_large(&path, &pattern(len)));
            assert_eq!(read(&peer), pattern(len));
        }
    }
}

#[test]
fn a_group_reaches_other_members_and_not_the_sender() {
    for io in CHOICES {
        let group = SocketAddrV4::new(*GROUP.ip(), peer().1.port());
        let spec = spec("lo", io, &[Listen::Multicast(group)]);
        let ((network, mut one), (_other, mut other)) = (start(&spec), start(&spec));
        one.send(&path(&network, group, PLAIN), b"hello");
        assert_eq!(other.next(), (0, b"hello".to_vec()));
        one.assert_quiet();
    }
}

#[test]
fn open_frames_are_copied_discarded_and_bounded() {
    for io in CHOICES {
        let (network, mut pipeline) = start(&spec("lo", io, &[ANY_PORT]));
        let (peer, address) = peer();
        let (path, sender) = (path(&network, address, PLAIN), &mut pipeline.sender);
        let mut frames: Vec<_> = std::iter::from_fn(|| sender.open(&path)).collect();
        assert!(frames.len() >= 64);
        assert_eq!(counter(&network, "dropped_transmit_ring_full"), 1);

        let (from, to) = (frames.pop().unwrap(), frames.pop().unwrap());
        frames.into_iter().for_each(|frame| sender.discard(frame));
        sender.payload(&from)[..5].copy_from_slice(b"-abc-");
        sender.copy(&from, 1..4, &to, 0);
        sender.copy(&to, 0..2, &to, 3);
        sender.send(from, &path, path.max_payload() + 1);
        sender.send(to, &path, 5);
        sender.flush();
        assert_eq!(read(&peer), b"abcab");
        assert_eq!(counter(&network, "dropped_oversized"), 1);
    }
}

#[test]
fn a_path_of_another_network_is_refused() {
    let spec = spec("lo", None, &[ANY_PORT]);
    let ((one, _), (_other, mut pipeline)) = (start(&spec), start(&spec));
    assert!(pipeline.sender.open(&path(&one, peer().1, PLAIN)).is_none());
}

#[test]
fn a_port_in_use_is_recognisable() {
    let (network, _) = start(&spec("lo", None, &[ANY_PORT]));
    path(&network, peer().1, PLAIN);
    let same = Listen::Unicast {
        port: network.port(FlowId(0)),
    };
    assert!(
        Network::open(&spec("lo", None, &[same]))
            .err()
            .unwrap()
            .is_address_in_use()
    );
}

#[test]
fn mistakes_are_named() {
    let refusal = |spec| Network::open(&spec).err().unwrap().to_string();
    assert!(
        refusal(spec("nonesuch", None, &[]))
            .starts_with("there is no interface nonesuch; this host has lo")
    );
    assert!(
        refusal(spec("lo", None, &[Listen::Multicast(localhost(1))]))
            .ends_with("needs a multicast address")
    );
    let mut homeless = spec("lo", None, &[ANY_PORT]);
    homeless.flows[0].home = 1;
    assert!(refusal(homeless).ends_with("no pipeline"));

    let (network, _) = start(&spec("lo", None, &[ANY_PORT]));
    let (_peer, address) = peer();
    let ask = |pipeline, flow, to, marking| {
        network.path(pipeline, FlowId(flow), Destination::Udp(to), marking)
    };
    assert!(ask(1, 0, address, PLAIN).is_err() && ask(0, 1, address, PLAIN).is_err());
    assert!(ask(0, 0, localhost(0), PLAIN).is_err());
    assert!(
        ask(
            0,
            0,
            address,
            Marking {
                pcp: Some(8),
                ..PLAIN
            }
        )
        .is_err()
    );
}
