//! Where a tool's samples come from and go to: UADP over UDP, or a DDS topic.

use std::net::{Ipv4Addr, SocketAddrV4, UdpSocket};
use std::str::FromStr;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use taktgate_rtps::Reliability::BestEffort;

use super::stamps::{Stamp, Stamped};
use crate::dds::{Discovery, Endpoints, Match, Publisher, Subscriber, udp_socket};
use crate::message;

const LEASE: Duration = Duration::from_secs(30);
const DISCOVERY_INTERVAL: Duration = Duration::from_millis(20);
const MATCH_PATIENCE: Duration = Duration::from_secs(30);
/// A reader may learn of the match later than the writer does, and drops what comes before.
const SETTLING: Duration = Duration::from_millis(500);

#[derive(Clone, Debug)]
pub(super) enum Address {
    Uadp(SocketAddrV4),
    Dds(String),
}

impl FromStr for Address {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let address = match text.strip_prefix("dds:") {
            Some(topic) => (!topic.is_empty()).then(|| Self::Dds(topic.into())),
            None => text
                .trim_start_matches("opc.udp://")
                .parse()
                .ok()
                .map(Self::Uadp),
        };
        address.ok_or("give IP:PORT for UADP, or dds:TOPIC")
    }
}

/// Where a tool runs.
#[derive(clap::Args)]
pub(super) struct Place {
    /// The interface to use. Its settings are left as they are
    #[arg(long, short, value_name = "IF")]
    interface: String,
    /// The DDS domain
    #[arg(long, default_value_t = 0, value_parser = clap::value_parser!(u32).range(..=232))]
    domain: u32,
}

impl Place {
    fn address(&self) -> Result<Ipv4Addr> {
        let (all, name) = (taktgate_io::interfaces()?, &self.interface);
        let names = || {
            all.iter()
                .map(|it| it.name.as_str())
                .collect::<Vec<_>>()
                .join(", ")
        };
        let found = all.iter().find(|it| it.name == *name);
        let found =
            found.with_context(|| format!("there is no interface {name}, only {}", names()))?;
        found
            .addresses
            .first()
            .copied()
            .with_context(|| format!("{name} has no IPv4 address"))
    }

    fn socket(&self, bind: Option<SocketAddrV4>) -> Result<UdpSocket> {
        let own = self.address()?;
        udp_socket(
            &self.interface,
            own,
            bind.unwrap_or(SocketAddrV4::new(own, 0)),
        )
    }

    /// A participant with one endpoint, which receives at `socket`.
    fn join(&self, topic: &str, writes: bool, socket: &UdpSocket) -> Result<Member> {
        let endpoints = Endpoints {
            domain: self.domain,
            topics: vec![topic.into()],
            writes,
            is_mutable: false,
            reliability: BestEffort,
            locator: SocketAddrV4::new(self.address()?, socket.local_addr()?.port()),
            lease: LEASE,
        };
        Ok(Member {
            discovery: Discovery::open(&self.interface, &endpoints)?,
            due: Instant::now(),
        })
    }
}

struct Member {
    discovery: Discovery,
    due: Instant,
}

impl Member {
    fn poll(&mut self) -> Result<Vec<Match>> {
        if Instant::now() < self.due {
            return Ok(Vec::new());
        }
        self.due = Instant::now() + DISCOVERY_INTERVAL;
        self.discovery.poll()
    }
}

pub(super) struct Inlet {
    pub(super) socket: Stamped,
    dds: Option<(Member, Subscriber)>,
}

impl Inlet {
    pub(super) fn open(place: &Place, from: &Address) -> Result<Self> {
        let (socket, dds) = match from {
            Address::Uadp(address) => (place.socket(Some(*address))?, None),
            Address::Dds(topic) => {
                let socket = place.socket(None)?;
                let member = place.join(topic, false, &socket)?;
                let subscriber = Subscriber::new(member.discovery.prefix, 1, BestEffort);
                (socket, Some((member, subscriber)))
            }
        };
        Ok(Self {
            socket: Stamped::new(socket)?,
            dds,
        })
    }

    /// Gives `arrive` the counter of each sample that waits, or `None` for a wrong one. It stops
    /// after 64 datagrams.
    pub(super) fn receive(
        &mut self,
        mut arrive: impl FnMut(Option<u32>, Option<Stamp>),
    ) -> Result<()> {
        if let Some((member, subscriber)) = &mut self.dds {
            member
                .poll()?
                .iter()
                .for_each(|writer| subscriber.add(writer));
        }
        for _ in 0..64 {
            let Some((datagram, stamp)) = self.socket.receive()? else {
                break;
            };
            match &mut self.dds {
                Some((_, subscriber)) => {
                    subscriber.receive(datagram, |counter| arrive(counter, stamp))
                }
                None => arrive(message::read_uadp(datagram), stamp),
            }
        }
        Ok(())
    }
}

pub(super) struct Outlet {
    socket: Stamped,
    /// For DDS, the reader that was matched last.
    to: Option<SocketAddrV4>,
    dds: Option<(Member, Publisher)>,
    sequence: u16,
    /// When each sample left, as far as [`Self::tend`] has learnt.
    pub(super) sent: Vec<Option<Stamp>>,
}

impl Outlet {
    /// For DDS it waits for a reader, and serves `inlet` meanwhile, dropping its samples.
    pub(super) fn open(place: &Place, to: &Address, mut inlet: Option<&mut Inlet>) -> Result<Self> {
        let socket = place.socket(None)?;
        let (to, dds) = match to {
            Address::Uadp(address) => (Some(*address), None),
            Address::Dds(topic) => {
                let member = place.join(topic, true, &socket)?;
                let publisher = Publisher::new(member.discovery.prefix);
                (None, Some((member, publisher)))
            }
        };
        let socket = Stamped::new(socket)?;
        let mut outlet = Self {
            socket,
            to,
            dds,
            sequence: 0,
            sent: Vec::new(),
        };
        let (start, mut unmatched) = (Instant::now(), Instant::now());
        let settles = outlet.dds.is_some() || inlet.as_ref().is_some_and(|it| it.dds.is_some());
        while settles && unmatched.elapsed() < SETTLING {
            outlet.tend()?;
            inlet
                .as_mut()
                .map_or(Ok(()), |inlet| inlet.receive(|_, _| {}))?;
            if outlet.to.is_none() {
                ensure!(
                    start.elapsed() < MATCH_PATIENCE,
                    "no DDS reader of the topic appeared in {MATCH_PATIENCE:?}"
                );
                unmatched = Instant::now();
            }
            std::thread::sleep(Duration::from_millis(1));
        }
        Ok(outlet)
    }

    pub(super) fn send(&mut self, counter: u32) -> Result<()> {
        let to = self.to.context("no DDS reader is matched")?;
        if let Some((_, publisher)) = &mut self.dds {
            let mut buffer = [0; 256];
            let len = publisher.write(counter, taktgate_tsn::utc_nanos(), &mut buffer);
            self.socket.send(&buffer[..len], to)?;
        } else {
            self.socket
                .send(&message::uadp(1, self.sequence, counter), to)?;
            self.sequence = self.sequence.wrapping_add(1);
        }
        self.sent.push(None);
        Ok(())
    }

    /// Collects time stamps, and keeps discovery going.
    pub(super) fn tend(&mut self) -> Result<()> {
        if let Some((member, _)) = &mut self.dds {
            self.to = member
                .poll()?
                .pop()
                .map(|reader| reader.locator)
                .or(self.to);
        }
        self.socket.collect_sent(&mut self.sent)
    }
}
