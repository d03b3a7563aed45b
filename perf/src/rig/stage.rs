//! Two namespaces and two veth pairs: the cell's link carries UADP, and the plant's DDS.

use std::io;
use std::net::{Ipv4Addr, SocketAddrV4, UdpSocket};
use std::os::fd::AsRawFd;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

use anyhow::{Context, Result, ensure};
use nix::libc;
use rustix::fs::{Mode, OFlags, openat};
use rustix::mount::{FsMountFlags, FsOpenFlags, MountAttrFlags, fsconfig_create, fsmount, fsopen};
use taktgate_io::xdp::{Headers, Link};
use taktgate_io::{Listen, MacAddress};
use taktgate_lab::{End, Namespace, veth};

use super::host;

/// Where the forwarder receives UADP. A second pipeline has the next port.
pub(crate) const UADP_PORT: u16 = 4840;
/// Where the load receives, on either link.
pub(crate) const DATA_PORT: u16 = 5000;
/// Where the payload starts in an untagged frame.
pub(crate) const UDP_OFFSET: usize = 42;

pub(crate) const CELL: Wire = Wire::on_subnet(1);
pub(crate) const PLANT: Wire = Wire::on_subnet(2);

/// The addresses at the ends of a link.
pub(crate) struct Wire {
    pub(crate) forwarder: Ipv4Addr,
    pub(crate) load: Ipv4Addr,
}

impl Wire {
    const fn on_subnet(subnet: u8) -> Self {
        Self {
            forwarder: Ipv4Addr::new(10, 0, subnet, 1),
            load: Ipv4Addr::new(10, 0, subnet, 2),
        }
    }

    pub(crate) fn towards_forwarder(&self, port: u16) -> Headers {
        headers(self.load, self.forwarder, port)
    }

    pub(crate) fn towards_load(&self, port: u16) -> Headers {
        headers(self.forwarder, self.load, port)
    }
}

fn headers(from: Ipv4Addr, to: Ipv4Addr, port: u16) -> Headers {
    // As `End::mac` gives them.
    let mac = |address: Ipv4Addr| {
        let [a, b, c, d] = address.octets();
        MacAddress([2, 0, a, b, c, d])
    };
    let link = Link {
        source: mac(from),
        destination: mac(to),
        tag: None,
    };
    let (from, to) = (
        SocketAddrV4::new(from, DATA_PORT),
        SocketAddrV4::new(to, port),
    );
    Headers::udp(link, from, to, 0)
}

pub(crate) fn listen(port: u16) -> Listen {
    Listen::Unicast { port }
}

/// A namespace and its two interfaces.
pub(crate) struct Side {
    pub(crate) namespace: Namespace,
    pub(crate) cell: String,
    pub(crate) plant: String,
}

pub(crate) struct Stage {
    pub(crate) load: Side,
    pub(crate) forwarder: Side,
}

impl Stage {
    pub(crate) fn new(queues: u16) -> Result<Self> {
        let (load, forwarder) = (Side::new()?, Side::new()?);
        for (wire, near, far) in [
            (CELL, &load.cell, &forwarder.cell),
            (PLANT, &load.plant, &forwarder.plant),
        ] {
            let end = |namespace, name, address| End {
                queues: queues.into(),
                ..End::new(namespace, name, address, 24)
            };
            // This also turns TSO off, without which veth passes frames by its peer's NAPI.
            let near = End {
                tx_checksum_offload: false,
                ..end(&load.namespace, near, wire.load)
            };
            veth(near, end(&forwarder.namespace, far, wire.forwarder))?;
        }
        Ok(Self { load, forwarder })
    }
}

impl Side {
    fn new() -> Result<Self> {
        // A NAPI thread shows its interface's name and not its namespace, so names are unique on
        // the host, and short enough for a thread's name to hold them.
        static SERIAL: AtomicU8 = AtomicU8::new(0);
        let suffix = format!(
            "{:06x}{:02x}",
            std::process::id(),
            SERIAL.fetch_add(1, Relaxed)
        );
        let namespace = Namespace::new().context(
            "the rig makes network namespaces and attaches XDP programs in them, so it needs root: \
             try `sudo taktgate bench`",
        )?;
        Ok(Self {
            namespace,
            cell: format!("c{suffix}"),
            plant: format!("p{suffix}"),
        })
    }

    /// Moves the receive work of both interfaces from the sender's core into threads on `core`.
    pub(crate) fn receive_on(&self, core: usize) -> Result<Vec<u32>> {
        let mut all = Vec::new();
        for interface in [&self.cell, &self.plant] {
            let threaded = || enable_gro(interface).and_then(|()| set(interface, "threaded", "1"));
            (self.namespace.run(threaded)?).context("cannot turn on threaded NAPI")?;
            let threads = host::napi_threads(interface)?;
            ensure!(
                !threads.is_empty(),
                "the kernel's NAPI threads are hidden, as in a container"
            );
            threads
                .iter()
                .try_for_each(|&id| host::pin(Some(id), core))?;
            all.extend(threads);
        }
        Ok(all)
    }

    /// Like [`Self::receive_on`], and makes the interfaces as cheap to send to as a wire is: while
    /// frames flow, a timer on `core` polls for them, so the sender wakes nobody. The threads
    /// preempt the spinning load, as interrupts would.
    pub(crate) fn poll_on(&self, core: usize) -> Result<()> {
        self.receive_on(core)?
            .into_iter()
            .try_for_each(host::set_realtime)?;
        for interface in [&self.cell, &self.plant] {
            for (name, value) in [
                ("gro_flush_timeout", "40000"),
                ("napi_defer_hard_irqs", "50"),
            ] {
                (self.namespace.run(|| set(interface, name, value))?)
                    .with_context(|| format!("cannot set {name}"))?;
            }
        }
        Ok(())
    }
}

/// Goes through a sysfs of this thread's namespace, which is mounted nowhere.
fn set(interface: &str, name: &str, value: &str) -> io::Result<()> {
    let context = fsopen("sysfs", FsOpenFlags::FSOPEN_CLOEXEC)?;
    fsconfig_create(&context)?;
    let sysfs = fsmount(
        &context,
        FsMountFlags::FSMOUNT_CLOEXEC,
        MountAttrFlags::empty(),
    )?;
    let path = format!("class/net/{interface}/{name}");
    let file = openat(sysfs, path, OFlags::WRONLY | OFlags::CLOEXEC, Mode::empty())?;
    rustix::io::write(file, value.as_bytes())?;
    Ok(())
}

/// veth has a NAPI only with XDP or GRO. An XDP program would cost kernel sockets a copy.
#[allow(unsafe_code)]
fn enable_gro(interface: &str) -> io::Result<()> {
    const ETHTOOL_SGRO: u32 = 0x2c;

    let socket = UdpSocket::bind((Ipv4Addr::UNSPECIFIED, 0))?;
    let mut value = [ETHTOOL_SGRO, 1];
    let mut request = libc::ifreq {
        ifr_name: [0; libc::IFNAMSIZ],
        ifr_ifru: libc::__c_anonymous_ifr_ifru {
            ifru_data: value.as_mut_ptr().cast(),
        },
    };
    for (slot, byte) in request.ifr_name.iter_mut().zip(interface.bytes()) {
        *slot = libc::c_char::from_ne_bytes([byte]);
    }
    // SAFETY: `value` is the `struct ethtool_value` of this command, and outlives the call.
    let outcome =
        unsafe { libc::ioctl(socket.as_raw_fd(), libc::SIOCETHTOOL as _, &raw mut request) };
    Ok(nix::Error::result(outcome).map(drop)?)
}
