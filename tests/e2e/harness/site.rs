//! The network of a test.

use std::fs;
use std::net::{Ipv4Addr, SocketAddrV4, UdpSocket};
use std::os::fd::OwnedFd;
use std::process::Command;

use rustix::thread::{CpuSet, sched_getaffinity};
use taktgate_lab::{End, Namespace, veth};

use super::{PATIENCE, Program, wait_until};

/// The cell's multicast address, unless a test sets another.
pub(crate) const GROUP: SocketAddrV4 = SocketAddrV4::new(Ipv4Addr::new(239, 0, 0, 1), 4840);

/// An interface in a namespace: a place for a peer or a capture.
#[derive(Clone)]
pub(crate) struct Station {
    pub(crate) ns: Namespace,
    pub(crate) interface: &'static str,
    pub(crate) address: Ipv4Addr,
}

impl Station {
    fn new(ns: &Namespace, interface: &'static str, address: [u8; 4]) -> Self {
        Self {
            ns: ns.clone(),
            interface,
            address: address.into(),
        }
    }

    /// A socket on a port of its own, which may broadcast.
    pub(crate) fn socket(&self) -> UdpSocket {
        let bind = || UdpSocket::bind((self.address, 0)).unwrap();
        let socket = self.ns.run(bind).unwrap();
        socket.set_broadcast(true).unwrap();
        socket
    }

    /// A socket for what is sent to this station's `port`.
    pub(crate) fn listen(&self, port: u16) -> UdpSocket {
        let bind = || UdpSocket::bind((self.address, port)).unwrap();
        let socket = self.ns.run(bind).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        socket
    }

    /// Closes an IPv4 socket for good. A child that another test is starting holds it until then.
    #[track_caller]
    pub(crate) fn close(&self, socket: impl Into<OwnedFd>) {
        let socket = socket.into();
        let inode = rustix::fs::fstat(&socket).unwrap().st_ino.to_string();
        let is_open = || {
            let table = |it| fs::read_to_string(format!("/proc/thread-self/net/{it}")).unwrap();
            let tables = self.ns.run(|| table("udp") + &table("tcp")).unwrap();
            (tables.lines()).any(|line| line.split_whitespace().nth(9) == Some(&inode))
        };
        assert!(is_open());
        drop(socket);
        wait_until("the socket to close", || !is_open());
    }

    /// Runs a tool that must succeed, and returns what it printed.
    pub(crate) fn run(&self, tool: &str, arguments: &[&str]) -> String {
        let mut program = Program::start(Some(&self.ns), Command::new(tool).args(arguments));
        assert!(program.wait().success(), "{tool} failed");
        program.lines().join("\n")
    }
}

/// ```text
/// cell ────────── cell_port [gateway] plant_port ────────── plant
/// 10.1.0.2         10.1.0.1            10.2.0.1          10.2.0.2
/// ```
pub(crate) struct Site {
    pub(crate) cell: Station,
    pub(crate) cell_port: Station,
    pub(crate) plant_port: Station,
    pub(crate) plant: Station,
}

impl Site {
    pub(crate) fn new() -> Self {
        Self::with_links(|_| {})
    }

    /// Lets `adjust` change each end of each link.
    pub(crate) fn with_links(adjust: impl Fn(&mut End)) -> Self {
        let [cell, gateway, plant] = [(); 3].map(|()| Namespace::new().unwrap());
        let site = Self {
            cell: Station::new(&cell, "plc0", [10, 1, 0, 2]),
            cell_port: Station::new(&gateway, "cell0", [10, 1, 0, 1]),
            plant_port: Station::new(&gateway, "plant0", [10, 2, 0, 1]),
            plant: Station::new(&plant, "app0", [10, 2, 0, 2]),
        };
        // The older link has the default route, so multicast left to the kernel misses the cell.
        join(&site.plant, &site.plant_port, &adjust);
        join(&site.cell, &site.cell_port, &adjust);
        site
    }

    /// The site of a second gateway, which is in the cell and has its DDS peers on its own host.
    pub(crate) fn for_a_gateway_in_the_cell(&self) -> Self {
        Self {
            cell: self.cell_port.clone(),
            cell_port: self.cell.clone(),
            plant_port: self.cell.clone(),
            plant: self.cell.clone(),
        }
    }

    /// The cell and the plant are one station, on the gateway's only link.
    pub(crate) fn one_link() -> Self {
        let far = Station::new(&Namespace::new().unwrap(), "plc0", [10, 1, 0, 2]);
        let port = Station::new(&Namespace::new().unwrap(), "cell0", [10, 1, 0, 1]);
        join(&far, &port, &|_| {});
        Self {
            cell: far.clone(),
            cell_port: port.clone(),
            plant_port: port,
            plant: far,
        }
    }
}

fn join(a: &Station, b: &Station, adjust: &impl Fn(&mut End)) {
    let [a, b] = [a, b].map(|station| {
        let mut end = End::new(&station.ns, station.interface, station.address, 24);
        adjust(&mut end);
        end
    });
    veth(a, b).unwrap();
}

/// The first `N` cores that this process may use.
pub(crate) fn allowed_cores<const N: usize>() -> [usize; N] {
    let allowed = sched_getaffinity(None).unwrap();
    let mut cores = (0..CpuSet::MAX_CPU).filter(|&core| allowed.is_set(core));
    [(); N].map(|()| cores.next().expect("this test needs more cores"))
}
