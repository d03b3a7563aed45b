//! The XDP filter on an interface: its attachment, its flows and its sockets.

use std::collections::HashSet;
use std::io;
use std::os::fd::OwnedFd;
use std::time::{Duration, Instant};

use super::bpf::{self, Hook, Map};
use super::socket::{self, Binding, Rx, Tx};
use super::{Lack, MAX_FRAME, program};
use crate::host::privilege::{self, Capability};
use crate::host::{self, Channels, InterfaceInfo};
use crate::memory::CHUNK;
use crate::wire::{AnyKey, ETHERNET_LEN, Key, TAG_LEN};
use crate::{Error, Listen, sys};

/// Unicast to an interface's further addresses goes through the kernel.
const MAX_ADDRESSES: usize = 16;
/// Room for flows that are added later. Those that find none come through the kernel.
const SPARE_FLOWS: usize = 64;
/// Many drivers reset the link to attach a program, and copper takes seconds to negotiate.
const LINK_PATIENCE: Duration = Duration::from_secs(10);

/// An attached XDP program. Dropping it gives all traffic back to the kernel.
pub struct Filter {
    _link: OwnedFd,
    flows: Map<[u8; 8]>,
    flows6: Map<[u8; 18]>,
    sockets: Map<u32>,
    keys: HashSet<AnyKey>,
    interface: InterfaceInfo,
    channels: Channels,
    /// Why the program does not run in the driver, if it does not.
    not_native: Option<String>,
}

impl Filter {
    /// Steers `flows` to the sockets that [`Self::open`] gives, in the driver where it can.
    /// A unicast flow needs its port. With no flows, it serves for sending alone.
    pub fn attach(interface: &str, flows: &[Listen]) -> Result<Self, Error> {
        let interface = host::find(
            &host::interfaces().map_err(Error::system("list the interfaces"))?,
            interface,
        )?;
        let mut filter =
            Self::load(&interface, flows.len(), true).map_err(|lack| lack.on(&interface.name))?;
        filter
            .steer(
                flows
                    .iter()
                    .flat_map(|flow| keys_of(*flow, &interface))
                    .collect(),
            )
            .map_err(Error::system("fill the XDP filter"))?;
        filter.await_link();
        Ok(filter)
    }

    /// How many receive queues the interface has. Frames on one with no socket go to the kernel.
    pub fn queues(&self) -> u32 {
        self.channels.rx
    }

    /// Opens the socket of a queue.
    pub fn open(&self, queue: u32) -> Result<(Rx, Tx), Error> {
        let halves = self
            .bind(queue, true, false)
            .map_err(|lack| lack.on(&self.interface.name))?;
        self.await_link();
        Ok(halves)
    }

    /// Attaches a filter that has room for `flows` flows and steers none yet.
    pub(crate) fn load(
        interface: &InterfaceInfo,
        flows: usize,
        allow_generic: bool,
    ) -> Result<Self, Lack> {
        let refused = |action: &'static str| {
            move |error| {
                Lack(privilege::explain(
                    action,
                    &error,
                    &[Capability::Bpf, Capability::NetAdmin],
                ))
            }
        };
        let channels = host::channels(&interface.name);
        let capacity = u32::try_from((flows + SPARE_FLOWS) * MAX_ADDRESSES).unwrap_or(u32::MAX);
        let flows = Map::hash(capacity).map_err(refused("creating a BPF map"))?;
        let flows6 = Map::hash(capacity).map_err(refused("creating a BPF map"))?;
        let sockets = Map::sockets(channels.rx).map_err(refused("creating a BPF map"))?;
        let load = |fragments| {
            bpf::load(
                &program::filter(flows.fd(), flows6.fd(), sockets.fd(), fragments),
                fragments,
            )
        };
        // Before Linux 5.18 there are no fragments, and the driver decides whether the MTU will do.
        let program = if is_jumbo(interface) {
            load(true).or_else(|_| load(false))
        } else {
            load(false)
        }
        .map_err(refused("loading the XDP program"))?;
        let (link, not_native) = attach(&program, interface, allow_generic)?;
        let interface = interface.clone();
        Ok(Self {
            _link: link,
            flows,
            flows6,
            sockets,
            keys: HashSet::new(),
            interface,
            channels,
            not_native,
        })
    }

    /// Makes the filter take these destinations and no others.
    pub(crate) fn steer(&mut self, wanted: HashSet<AnyKey>) -> io::Result<()> {
        for key in &self.keys - &wanted {
            match key {
                AnyKey::Short(key) => self.flows.remove(&key.bytes())?,
                AnyKey::Ipv6(key) => self.flows6.remove(&key.0)?,
            }
            self.keys.remove(&key);
        }
        for key in &wanted - &self.keys {
            match key {
                AnyKey::Short(key) => self.flows.insert(&key.bytes(), 1)?,
                AnyKey::Ipv6(key) => self.flows6.insert(&key.0, 1)?,
            }
            self.keys.insert(key);
        }
        Ok(())
    }

    pub(crate) fn bind(&self, queue: u32, sends: bool, metadata: bool) -> Result<(Rx, Tx), Lack> {
        let (rx_chunks, tx_chunks) = chunks(self.channels.rx, sends);
        let (rx, tx) = socket::open(&Binding {
            interface: self.interface.index,
            queue,
            rx_chunks,
            tx_chunks,
            metadata,
            allow_zero_copy: self.not_native.is_none() && !is_jumbo(&self.interface),
        })?;
        self.sockets.insert(&queue, rx.fd()).map_err(|error| {
            Lack(format!(
                "the filter refused the socket of queue {queue}: {error}"
            ))
        })?;
        Ok((rx, tx))
    }

    pub(crate) fn can_send_on(&self, queue: u32) -> bool {
        queue < self.channels.tx
    }

    /// The mode's name, and why it is no better.
    pub(crate) fn mode(&self, zero_copy: bool) -> (&'static str, String) {
        match &self.not_native {
            Some(reason) => ("generic", reason.clone()),
            None if zero_copy => (
                "zero-copy",
                "the driver has native XDP and zero-copy".to_owned(),
            ),
            // In zero-copy mode the kernel's frames too must fit a chunk, or the NIC drops them.
            None if is_jumbo(&self.interface) => (
                "copy",
                format!(
                    "zero-copy needs frames of at most {MAX_FRAME} bytes, and the MTU is {}",
                    self.interface.mtu
                ),
            ),
            None => (
                "copy",
                "the driver has native XDP, and no zero-copy".to_owned(),
            ),
        }
    }

    /// Waits, within bounds, for a link that was there before we came.
    pub(crate) fn await_link(&self) {
        let deadline = Instant::now() + LINK_PATIENCE;
        let is_lost = || current(&self.interface).is_some_and(|now| !now.carrier);
        while self.interface.carrier && is_lost() && Instant::now() < deadline {
            std::thread::sleep(Duration::from_millis(20));
        }
    }
}

/// For receiving and for sending. A lone queue gets 6 MiB, and each of many gets 1 to 3 MiB.
fn chunks(queues: u32, sends: bool) -> (u32, u32) {
    let (rx, tx) = match queues {
        1 => (2048, 1024),
        2..=4 => (1024, 512),
        _ => (512, 512),
    };
    (rx, if sends { tx } else { 1 })
}

/// The memory that so many pipelines lock on an interface with so many receive queues.
pub fn locked_bytes(queues: u32, pipelines: usize) -> usize {
    let each = (0..queues).map(|queue| chunks(queues, (queue as usize) < pipelines));
    each.map(|(rx, tx)| ((rx + tx) as usize * CHUNK).next_multiple_of(4096))
        .sum()
}

/// With a larger MTU, frames are copied.
pub const MAX_ZERO_COPY_MTU: usize = MAX_FRAME - ETHERNET_LEN - TAG_LEN;

fn is_jumbo(interface: &InterfaceInfo) -> bool {
    interface.mtu as usize > MAX_ZERO_COPY_MTU
}

fn current(interface: &InterfaceInfo) -> Option<InterfaceInfo> {
    host::interfaces()
        .ok()?
        .into_iter()
        .find(|now| now.index == interface.index)
}

fn attach(
    program: &OwnedFd,
    interface: &InterfaceInfo,
    allow_generic: bool,
) -> Result<(OwnedFd, Option<String>), Lack> {
    let attach =
        |hook| sys::retry_briefly(libc::EBUSY, || bpf::attach(program, interface.index, hook));
    let occupied = |error: &io::Error| {
        matches!(error.raw_os_error(), Some(libc::EBUSY | libc::EEXIST)).then(|| {
            let id = current(interface).and_then(|now| now.xdp_program);
            let id = id.map(|id| format!(" (id {id})")).unwrap_or_default();
            Lack(format!(
                "another XDP program{id} is attached: stop its owner, or detach it"
            ))
        })
    };
    let error = match attach(Hook::Native) {
        Ok(link) => return Ok((link, None)),
        Err(error) => error,
    };
    if let Some(lack) = occupied(&error) {
        return Err(lack);
    }
    let not_native = match error.raw_os_error() {
        Some(libc::EOPNOTSUPP) => "the driver has no native XDP".to_owned(),
        _ => format!(
            "the driver refused native XDP at MTU {}: {error}",
            interface.mtu
        ),
    };
    if !allow_generic {
        return Err(Lack(not_native));
    }
    match attach(Hook::Generic) {
        Ok(link) => Ok((link, Some(not_native))),
        Err(error) => Err(occupied(&error).unwrap_or_else(|| {
            Lack(format!(
                "attaching the XDP program by a link, which needs Linux 5.9, failed: {error}"
            ))
        })),
    }
}

/// The destinations that a flow's frames have on an interface.
pub(crate) fn keys_of(flow: Listen, interface: &InterfaceInfo) -> Vec<AnyKey> {
    match flow {
        Listen::Unicast { port } => {
            let addresses = interface.addresses.iter().take(MAX_ADDRESSES);
            addresses
                .map(|&address| AnyKey::udp(address, port))
                .collect()
        }
        Listen::Unicast6 { port } => {
            let addresses = interface.addresses6.iter().take(MAX_ADDRESSES);
            addresses
                .map(|&address| AnyKey::udp(address, port))
                .collect()
        }
        Listen::Multicast(group) | Listen::Broadcast(group) => {
            vec![AnyKey::udp(*group.ip(), group.port())]
        }
        Listen::Multicast6(group) => vec![AnyKey::udp(*group.ip(), group.port())],
        Listen::Ethernet { mac, vlan } => {
            let key = Key::ethernet(interface.hears(mac), vlan.unwrap_or(0));
            vec![AnyKey::Short(key)]
        }
    }
}
