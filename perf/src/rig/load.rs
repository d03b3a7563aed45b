//! The source and the sink of the rig, on AF_XDP.

use std::net::SocketAddrV4;
use std::ops::Range;
use std::time::Duration;

use anyhow::Result;
use taktgate_io::xdp::{Filter, Headers, Rx, Tx};
use taktgate_uadp::security::Key;

use super::cases::{Case, LOW_READERS, LOW_TOPIC, Subject, topic};
use super::kernel_sink::KernelSink;
use super::stage::{CELL, DATA_PORT, PLANT, Side, UADP_PORT, UDP_OFFSET, listen};
use crate::dds::{Discovery, Endpoints, Publisher, Subscriber, udp_socket};
use crate::ledger::{Delivery, Ledger};
use crate::message::{self, UADP_LEN};
use crate::time::now;

/// Discovery rests while a round runs, so peers must not wait for a sign of life.
const LEASE: Duration = Duration::from_secs(24 * 3600);
const BURST: usize = 64;

/// One interface, with a socket on each queue.
struct Port {
    queues: Vec<(Rx, Tx)>,
    /// Receives in their place where datagrams come in fragments, or must be stamped.
    kernel: Option<KernelSink>,
    _filter: Filter,
}

impl Port {
    fn open(interface: &str, kernel: Option<KernelSink>) -> Result<Self> {
        let flows = [listen(DATA_PORT)];
        let filter = Filter::attach(interface, if kernel.is_some() { &[] } else { &flows })?;
        let queues = (0..filter.queues()).map(|queue| filter.open(queue));
        Ok(Self {
            queues: queues.collect::<Result<_, _>>()?,
            kernel,
            _filter: filter,
        })
    }

    #[inline]
    fn write(
        &mut self,
        queue: usize,
        to: &Headers,
        build: impl FnOnce(&mut [u8]) -> usize,
    ) -> bool {
        self.queues[queue].1.write(|frame| {
            let len = build(&mut frame[UDP_OFFSET..]);
            to.finish(frame, len)
        })
    }

    /// `handle` also gets the time of arrival, where the kernel has stamped it.
    #[inline]
    fn receive(&mut self, mut handle: impl FnMut(&[u8], Option<u64>)) {
        if let Some((datagram, stamp)) = self.kernel.as_mut().and_then(KernelSink::receive) {
            handle(datagram, stamp);
        }
        for (rx, _) in &mut self.queues {
            rx.receive(BURST, |frame| {
                handle(frame.get(UDP_OFFSET..).unwrap_or_default(), None)
            });
        }
    }
}

/// What is at the plant's end.
enum Plant {
    /// A sink for UADP that comes through unchanged.
    Uadp,
    Subscriber(Subscriber),
    /// With the way to its reader, once that is known.
    Publisher(Publisher, Option<Headers>),
}

/// The ends of the traffic of low priority. Its samples are sent to the load, which lets them drop.
struct Flood {
    discovery: Discovery,
    writers: usize,
    sequence: u16,
}

/// Running totals.
#[derive(Clone, Copy, Default)]
pub(crate) struct Traffic {
    pub(crate) datagrams: u64,
    pub(crate) acknacks: u64,
}

pub(crate) struct Load {
    cell_port: Port,
    plant_port: Port,
    plant: Plant,
    discovery: Option<Discovery>,
    flood: Option<Flood>,
    /// The way to each of the forwarder's connections.
    connections: Vec<Headers>,
    routes: u16,
    /// Secures the UADP.
    key: Option<Key>,
    /// Of the next sample.
    counter: u32,
    /// Its route, and its sequence number there.
    turn: (u16, u16),
    pub(crate) traffic: Traffic,
}

impl Load {
    /// The calling thread must be in the side's namespace.
    pub(crate) fn open(case: Case, side: &Side) -> Result<Self> {
        let endpoints = Endpoints {
            domain: 0,
            topics: (0..case.routes()).map(topic).collect(),
            writes: case.cycle().is_some(),
            is_mutable: case.subject == Subject::Mutable,
            reliability: case.reliability(),
            locator: SocketAddrV4::new(PLANT.load, DATA_PORT),
            lease: LEASE,
        };
        let speaks_dds =
            !matches!(case.subject, Subject::Floor | Subject::Relay) && !case.subject.only_sends();
        let discovery = speaks_dds
            .then(|| Discovery::open(&side.plant, &endpoints))
            .transpose()?;
        let plant = match &discovery {
            None => Plant::Uadp,
            Some(it) if endpoints.writes => {
                let mut publisher = Publisher::new(it.prefix);
                publisher.is_mutable = endpoints.is_mutable;
                Plant::Publisher(publisher, None)
            }
            Some(it) => Plant::Subscriber(Subscriber::new(
                it.prefix,
                case.routes().into(),
                case.reliability(),
            )),
        };
        let kernel = case
            .fragments()
            .then(|| udp_socket(&side.plant, PLANT.load, endpoints.locator).map(KernelSink::new));
        let stamping = case.measure.is_offset().then(|| {
            let port = SocketAddrV4::new(CELL.load, DATA_PORT);
            KernelSink::stamping(udp_socket(&side.cell, CELL.load, port)?)
        });
        let flood = (case.subject == Subject::Flooded).then(|| {
            let endpoints = Endpoints {
                topics: vec![LOW_TOPIC.into()],
                writes: false,
                ..endpoints
            };
            anyhow::Ok(Flood {
                discovery: Discovery::open(&side.plant, &endpoints)?,
                writers: 0,
                sequence: 0,
            })
        });
        let connection = |lane| CELL.towards_forwarder(UADP_PORT + lane);
        Ok(Self {
            cell_port: Port::open(&side.cell, stamping.transpose()?)?,
            plant_port: Port::open(&side.plant, kernel.transpose()?)?,
            plant,
            discovery,
            flood: flood.transpose()?,
            connections: (0..case.lanes()).map(connection).collect(),
            routes: case.routes(),
            key: case.subject.is_secured().then(message::key).transpose()?,
            counter: 0,
            turn: (0, 0),
            traffic: Traffic::default(),
        })
    }

    /// Takes part in discovery for a moment, and says whether every route has found its peer.
    pub(crate) fn discover(&mut self) -> Result<bool> {
        let mut flood_matched = true;
        if let Some(flood) = &mut self.flood {
            flood.writers += flood.discovery.poll()?.len();
            flood_matched = flood.writers >= LOW_READERS.into();
        }
        let matches = self.discovery.as_mut().map(Discovery::poll).transpose()?;
        let mut matches = matches.iter().flatten();
        Ok(match &mut self.plant {
            Plant::Uadp => true,
            Plant::Subscriber(subscriber) => {
                matches.for_each(|writer| subscriber.add(writer));
                subscriber.writers() == usize::from(self.routes)
            }
            Plant::Publisher(_, reader) => {
                let found = matches
                    .next_back()
                    .map(|it| PLANT.towards_forwarder(it.locator.port()));
                *reader = found.or(*reader);
                reader.is_some() && flood_matched
            }
        })
    }

    /// Sends one frame of low priority, if the case has any. One at a time keeps the sink alert.
    #[inline]
    pub(crate) fn flood(&mut self) {
        if let Some(Flood { sequence, .. }) = &mut self.flood {
            *sequence = sequence.wrapping_add(1);
            self.cell_port.write(0, &self.connections[0], |out| {
                out[..UADP_LEN].copy_from_slice(&message::uadp(1, *sequence, 0));
                UADP_LEN
            });
            self.cell_port.queues[0].1.kick();
        }
    }

    /// Tells of each message of a subject that only sends: when it came, and whether it is right.
    #[inline]
    pub(crate) fn overhear(&mut self, mut arrive: impl FnMut(u64, bool)) {
        (self.cell_port).receive(|datagram, stamp| {
            arrive(
                stamp.unwrap_or_else(now),
                message::read_uadp(datagram).is_some(),
            )
        });
    }

    /// A ledger for the samples from the next one on.
    pub(crate) fn ledger(&self) -> Ledger {
        let delivery = match self.plant {
            Plant::Publisher(..) => Delivery::Latest,
            _ => Delivery::Every {
                routes: self.routes,
            },
        };
        Ledger::new(self.counter, delivery)
    }

    /// Queues up to `count` samples, a frame for each. They leave with the next [`Self::kick`].
    #[inline]
    pub(crate) fn write(&mut self, count: u32, ledger: &mut Ledger) {
        let utc = taktgate_tsn::utc_nanos();
        let mut written = 0;
        while written < count && self.write_one(utc) {
            written += 1;
            self.counter += 1;
            self.turn = match self.turn {
                (route, sequence) if route + 1 < self.routes => (route + 1, sequence),
                (_, sequence) => (0, sequence.wrapping_add(1)),
            };
        }
        ledger.note_sent(written);
    }

    #[inline]
    fn write_one(&mut self, utc: i64) -> bool {
        let (counter, (route, sequence)) = (self.counter, self.turn);
        if let Plant::Publisher(publisher, Some(reader)) = &mut self.plant {
            return self
                .plant_port
                .write(0, reader, |out| publisher.write(counter, utc, out));
        }
        let (at, lanes) = (usize::from(route), self.connections.len());
        self.cell_port
            .write(at / lanes % lanes, &self.connections[at % lanes], |out| {
                let plain = message::uadp(route + 1, sequence, counter);
                if let Some(key) = &self.key {
                    return message::seal(&plain, key, counter, out);
                }
                out[..UADP_LEN].copy_from_slice(&plain);
                UADP_LEN
            })
    }

    #[inline]
    pub(crate) fn kick(&mut self) {
        for (_, tx) in self
            .cell_port
            .queues
            .iter_mut()
            .chain(&mut self.plant_port.queues)
        {
            tx.kick();
        }
    }

    /// Enters what has come in the ledger, and says whether anything had. For each sample, `arrive`
    /// gets the time at which its burst was seen, and the indices that are new with it.
    #[inline]
    pub(crate) fn receive(
        &mut self,
        ledger: &mut Ledger,
        mut arrive: impl FnMut(u64, Range<u32>),
    ) -> bool {
        let port = match self.plant {
            Plant::Publisher(..) => &mut self.cell_port,
            _ => &mut self.plant_port,
        };
        let mut seen = None;
        port.receive(|datagram, stamp| {
            let at = stamp.unwrap_or(*seen.get_or_insert_with(now));
            self.traffic.datagrams += 1;
            let mut enter = |counter| arrive(at, ledger.note_arrival(counter));
            match &mut self.plant {
                Plant::Subscriber(subscriber) => subscriber.receive(datagram, enter),
                _ => enter(message::read_uadp(datagram)),
            }
        });
        if let Plant::Subscriber(subscriber) = &mut self.plant {
            for (to, reply) in subscriber.replies() {
                let sent = port.write(0, &PLANT.towards_forwarder(to.port()), |out| {
                    out[..reply.len()].copy_from_slice(&reply);
                    reply.len()
                });
                self.traffic.acknacks += u64::from(sent);
            }
        }
        seen.is_some()
    }
}
