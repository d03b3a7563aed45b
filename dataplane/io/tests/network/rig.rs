//! A gateway's namespace, which the test's thread is in, joined to that of a far peer.

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, SocketAddrV4, SocketAddrV6, UdpSocket};
use std::process::Command;
use std::time::{Duration, Instant};

use socket2::{Domain, SockRef, Socket, Type};
use taktgate_io::{
    Backend, Destination, FlowId, FlowSpec, InterfaceInfo, InterfaceSpec, Listen, Marking, Network,
    NetworkSpec, Path, PipelineIo, Receiver, Sender, Waker,
};
use taktgate_lab::{End, Namespace, veth};

use crate::tap::Tap;

pub(crate) const PATIENCE: Duration = Duration::from_secs(20);
pub(crate) const NEAR: Ipv4Addr = Ipv4Addr::new(10, 0, 0, 1);
pub(crate) const FAR: Ipv4Addr = Ipv4Addr::new(10, 0, 0, 2);
pub(crate) const GROUP: SocketAddrV4 = SocketAddrV4::new(Ipv4Addr::new(239, 0, 0, 1), 4840);
pub(crate) const NEAR6: Ipv6Addr = Ipv6Addr::new(0xfd00, 0, 0, 0, 0, 0, 0, 1);
pub(crate) const FAR6: Ipv6Addr = Ipv6Addr::new(0xfd00, 0, 0, 0, 0, 0, 0, 2);
pub(crate) const NEAR_LINK: Ipv6Addr = Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0, 0xa00, 1);
pub(crate) const FAR_LINK: Ipv6Addr = Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0, 0xa00, 2);
pub(crate) const GROUP6: SocketAddrV6 = at6(Ipv6Addr::new(0xff12, 0, 0, 0, 0, 0, 0, 0x4840), 4840);
pub(crate) const PLAIN: Marking = Marking {
    pcp: None,
    dscp: None,
    socket_priority: None,
    queue: None,
};
pub(crate) const MARKED: Marking = Marking {
    pcp: Some(6),
    dscp: Some(46),
    socket_priority: None,
    queue: None,
};

pub(crate) struct Rig {
    pub(crate) near: Namespace,
    pub(crate) far: Namespace,
}

impl Rig {
    pub(crate) fn new() -> Self {
        Self::with(1, 1500)
    }

    pub(crate) fn with(queues: u32, mtu: u32) -> Self {
        Self::build(queues, mtu, false)
    }

    pub(crate) fn ipv6(mtu: u32) -> Self {
        Self::build(1, mtu, true)
    }

    fn build(queues: u32, mtu: u32, ipv6: bool) -> Self {
        let (near, far) = (Namespace::new().unwrap(), Namespace::new().unwrap());
        // Without offload, the far end cuts large datagrams into real IP fragments.
        let end = |ns, name, address, address6| End {
            address6: ipv6.then_some(address6),
            queues,
            mtu,
            tx_checksum_offload: mtu > 1500,
            ..End::new(ns, name, address, 24)
        };
        veth(end(&near, "near", NEAR, NEAR6), end(&far, "far", FAR, FAR6)).unwrap();
        near.enter().unwrap();
        Self { near, far }
    }

    pub(crate) fn far_socket(&self, port: u16) -> UdpSocket {
        self.far.run(|| peer_socket(port)).unwrap()
    }

    pub(crate) fn far_socket6(&self, port: u16) -> UdpSocket {
        self.far.run(|| peer_socket6(port)).unwrap()
    }

    pub(crate) fn far_tap(&self) -> Tap {
        self.far.run(|| Tap::open("far", Tap::ALL)).unwrap()
    }
}

/// A socket as another program would have it, sharing its port.
pub(crate) fn peer_socket(port: u16) -> UdpSocket {
    let socket = Socket::new(Domain::IPV4, Type::DGRAM, None).unwrap();
    socket.set_reuse_address(true).unwrap();
    socket.set_broadcast(true).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket
        .bind(&SocketAddrV4::new(Ipv4Addr::UNSPECIFIED, port).into())
        .unwrap();
    socket.into()
}

pub(crate) fn joined(socket: UdpSocket) -> UdpSocket {
    socket
        .join_multicast_v4(GROUP.ip(), &Ipv4Addr::UNSPECIFIED)
        .unwrap();
    socket
}

pub(crate) const fn at6(address: Ipv6Addr, port: u16) -> SocketAddrV6 {
    SocketAddrV6::new(address, port, 0, 0)
}

/// The index of this namespace's end of the pair.
pub(crate) fn link_index() -> u32 {
    let all = taktgate_io::interfaces().unwrap();
    let is_end = |info: &&InterfaceInfo| ["near", "far"].contains(&&*info.name);
    all.iter().find(is_end).unwrap().index
}

pub(crate) fn peer_socket6(port: u16) -> UdpSocket {
    let socket = Socket::new(Domain::IPV6, Type::DGRAM, None).unwrap();
    socket.set_only_v6(true).unwrap();
    socket.set_reuse_address(true).unwrap();
    socket.set_multicast_if_v6(link_index()).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket
        .bind(&at6(Ipv6Addr::UNSPECIFIED, port).into())
        .unwrap();
    socket.into()
}

pub(crate) fn joined6(socket: UdpSocket, group: SocketAddrV6) -> UdpSocket {
    let interface = SockRef::from(&socket).multicast_if_v6().unwrap();
    socket.join_multicast_v6(group.ip(), interface).unwrap();
    socket
}

/// When the kernel tears down an io_uring, it interrupts the thread that had it.
pub(crate) fn uninterrupted<T>(mut call: impl FnMut() -> io::Result<T>) -> T {
    loop {
        match call() {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            outcome => return outcome.expect("nothing arrived"),
        }
    }
}

pub(crate) fn read(socket: &UdpSocket) -> Vec<u8> {
    let mut buffer = vec![0; 65_536];
    let len = uninterrupted(|| socket.recv(&mut buffer));
    buffer[..len].to_vec()
}

pub(crate) fn ip(namespace: &Namespace, arguments: &str) {
    let status = namespace.run(|| Command::new("ip").args(arguments.split(' ')).status());
    assert!(status.unwrap().unwrap().success(), "ip {arguments}");
}

pub(crate) fn pattern(len: usize) -> Vec<u8> {
    (0..=250).cycle().take(len).collect()
}

pub(crate) fn eventually<T>(mut attempt: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + PATIENCE;
    loop {
        if let Some(outcome) = attempt() {
            return outcome;
        }
        assert!(Instant::now() < deadline, "it never happened");
        std::thread::sleep(Duration::from_millis(2));
    }
}

pub(crate) fn spec(interface: &str, io: Option<Backend>, flows: &[Listen]) -> NetworkSpec {
    NetworkSpec {
        pipelines: 1,
        default_io: io,
        interfaces: vec![InterfaceSpec {
            name: interface.to_owned(),
            io,
            shaping: taktgate_io::Shaping::default(),
        }],
        flows: flows
            .iter()
            .map(|&listen| FlowSpec {
                interface: Some(0),
                listen,
                receive: true,
                home: 0,
            })
            .collect(),
    }
}

pub(crate) fn counter(network: &Network, name: &str) -> u64 {
    network
        .counters(Some(0))
        .into_iter()
        .find(|counter| counter.0 == name)
        .unwrap()
        .1
}

/// The counter of frames that were `received` or `sent` in the back end's own way.
pub(crate) fn way(backend: Backend, direction: &str) -> String {
    let way = if backend == Backend::AfXdp {
        "fast"
    } else {
        "kernel"
    };
    format!("{direction}_{way}")
}

pub(crate) struct Pipeline {
    pub(crate) receiver: Receiver,
    pub(crate) sender: Sender,
    pub(crate) waker: Waker,
    pub(crate) epoch: Instant,
}

impl Pipeline {
    pub(crate) fn start(io: PipelineIo) -> Self {
        let waker = io.waker();
        let (receiver, sender) = io.start().unwrap();
        Self {
            receiver,
            sender,
            waker,
            epoch: Instant::now(),
        }
    }

    pub(crate) fn now(&self) -> u64 {
        self.epoch.elapsed().as_nanos().try_into().unwrap()
    }

    pub(crate) fn poll(&mut self, budget: usize) -> Vec<(u16, Vec<u8>)> {
        let mut heard = Vec::new();
        let count = self.receiver.receive(self.now(), budget, |flow, payload| {
            heard.push((flow.0, payload.to_vec()))
        });
        assert!(count == heard.len() && count <= budget);
        heard
    }

    /// The next datagram. It sleeps for it, so a lost wake-up fails the test.
    pub(crate) fn next(&mut self) -> (u16, Vec<u8>) {
        let start = Instant::now();
        loop {
            if let Some(datagram) = self.poll(1).pop() {
                return datagram;
            }
            self.receiver.wait(PATIENCE);
            assert!(start.elapsed() < PATIENCE, "nothing arrived");
        }
    }

    pub(crate) fn assert_quiet(&mut self) {
        for _ in 0..5 {
            self.receiver.wait(Duration::from_millis(4));
            assert_eq!(self.poll(64), []);
        }
    }

    pub(crate) fn queue(&mut self, path: &Path, payload: &[u8]) {
        let frame = self.sender.open(path).unwrap();
        self.sender.payload(&frame)[..payload.len()].copy_from_slice(payload);
        self.sender.send(frame, path, payload.len());
    }

    pub(crate) fn send(&mut self, path: &Path, payload: &[u8]) {
        self.queue(path, payload);
        self.sender.flush();
    }
}

pub(crate) fn start(spec: &NetworkSpec) -> (Network, Pipeline) {
    let (network, mut pipelines) = Network::open(spec).unwrap();
    (network, Pipeline::start(pipelines.remove(0)))
}

pub(crate) fn open(backend: Backend, flows: &[Listen]) -> (Network, Pipeline) {
    start(&spec("near", Some(backend), flows))
}

/// A settled path from the first flow of the first pipeline.
pub(crate) fn path(network: &Network, to: impl Into<SocketAddr>, marking: Marking) -> Path {
    path_from(network, FlowId(0), to.into(), marking)
}

pub(crate) fn path_from(network: &Network, flow: FlowId, to: SocketAddr, marking: Marking) -> Path {
    let to = match to {
        SocketAddr::V4(to) => Destination::Udp(to),
        SocketAddr::V6(to) => Destination::Udp6(to),
    };
    eventually(|| Some(network.path(0, flow, to, marking).unwrap()).filter(Path::is_settled))
}
