//! The soak's load: one thread on kernel sockets, which sleeps between its turns.

use std::net::{SocketAddrV4, UdpSocket};
use std::time::{Duration, Instant};

use anyhow::Result;
use nix::sys::socket::{setsockopt, sockopt};
use taktgate_rtps::Reliability;

use super::faults::{INWARD, OUTWARD};
use crate::dds::{Discovery, Endpoints, Publisher, Subscriber};
use crate::message;
use crate::rig::stage::{CELL, DATA_PORT, PLANT, Side, UADP_PORT};

const TURN: Duration = Duration::from_millis(5);
/// A load that was held up does not make up for more turns than these.
const MOST_TURNS: u32 = 4;
/// Where a periodic-fixed NetworkMessage has its sequence number.
const NUMBER_AT: usize = 13;

pub(super) struct Traffic {
    cell: UdpSocket,
    plant: UdpSocket,
    readers: Discovery,
    writers: Discovery,
    subscriber: Subscriber,
    publisher: Publisher,
    /// Of the gateway's DDS reader.
    locator: Option<SocketAddrV4>,
    interval: Duration,
    due: Instant,
    last_arrival: Instant,
    last_number: Option<u16>,
    /// The counter of the next sample.
    pub(super) next: u32,
    /// The counters of the last samples that came by DDS, and in the cycle.
    pub(super) newest: [Option<u32>; 2],
    pub(super) junk: u64,
    pub(super) dds_sent: u64,
    pub(super) arrived: u64,
    pub(super) wrong: u64,
    pub(super) cycle_gaps: u64,
    /// In this episode.
    pub(super) longest_gap: Duration,
}

pub(super) fn endpoints(topic: &str, writes: bool) -> Endpoints {
    Endpoints {
        domain: 0,
        topics: vec![topic.to_owned()],
        writes,
        is_mutable: false,
        reliability: Reliability::BestEffort,
        locator: SocketAddrV4::new(PLANT.load, DATA_PORT),
        lease: Duration::from_secs(100),
    }
}

impl Traffic {
    /// The calling thread is in the load's namespace.
    pub(super) fn open(side: &Side, rate: u32) -> Result<Self> {
        let bind = |address| {
            let socket = UdpSocket::bind((address, DATA_PORT))?;
            socket.set_nonblocking(true)?;
            setsockopt(&socket, sockopt::RcvBufForce, &(32 << 20))?;
            anyhow::Ok(socket)
        };
        let readers = Discovery::open(&side.plant, &endpoints(INWARD, false))?;
        let writers = Discovery::open(&side.plant, &endpoints(OUTWARD, true))?;
        Ok(Self {
            cell: bind(CELL.load)?,
            plant: bind(PLANT.load)?,
            subscriber: Subscriber::new(readers.prefix, 1, Reliability::BestEffort),
            publisher: Publisher::new(writers.prefix),
            readers,
            writers,
            locator: None,
            interval: Duration::from_secs(1) / rate,
            due: Instant::now(),
            last_arrival: Instant::now(),
            last_number: None,
            next: 0,
            newest: [None; 2],
            junk: 0,
            dds_sent: 0,
            arrived: 0,
            wrong: 0,
            cycle_gaps: 0,
            longest_gap: Duration::ZERO,
        })
    }

    pub(super) fn begin(&mut self) {
        (self.last_arrival, self.longest_gap) = (Instant::now(), Duration::ZERO);
    }

    /// Sleeps, takes what has come, and if it `sends`, sends the samples that are due.
    pub(super) fn turn(&mut self, sends: bool) -> Result<()> {
        std::thread::sleep(TURN);
        for writer in self.readers.poll()? {
            self.subscriber.add(&writer);
        }
        let found = self.writers.poll()?.pop();
        self.locator = found.map(|it| it.locator).or(self.locator);
        self.receive();
        let now = Instant::now();
        self.due = self.due.max(now - TURN * MOST_TURNS);
        while sends && self.due <= now {
            self.due += self.interval;
            self.send();
        }
        Ok(())
    }

    /// A send that fails is a loss like any other, and shows in the books.
    fn send(&mut self) {
        let [low, high, ..] = self.next.to_le_bytes();
        let sample = message::uadp(1, u16::from_le_bytes([low, high]), self.next);
        let _ = self.cell.send_to(&sample, (CELL.forwarder, UADP_PORT));
        if let Some(locator) = self.locator {
            let mut buffer = [0; 256];
            let len = self
                .publisher
                .write(self.next, taktgate_tsn::utc_nanos(), &mut buffer);
            let _ = self.plant.send_to(&buffer[..len], locator);
            self.dds_sent += 1;
        }
        self.next += 1;
    }

    fn receive(&mut self) {
        let (mut buffer, now) = ([0; 2048], Instant::now());
        while let Ok(len) = self.plant.recv(&mut buffer) {
            self.subscriber.receive(&buffer[..len], |counter| {
                if counter <= self.newest[0] {
                    self.wrong += 1;
                    return;
                }
                self.longest_gap = self.longest_gap.max(now - self.last_arrival);
                (self.newest[0], self.last_arrival) = (counter, now);
                self.arrived += 1;
            });
        }
        while let Ok(len) = self.cell.recv(&mut buffer) {
            let number = u16::from_le_bytes([buffer[NUMBER_AT], buffer[NUMBER_AT + 1]]);
            let last = self.last_number.replace(number);
            self.cycle_gaps += u64::from(last.is_some_and(|it| it.wrapping_add(1) != number));
            self.newest[1] = message::read_uadp(&buffer[..len]).or(self.newest[1]);
        }
    }
}
