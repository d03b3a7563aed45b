//! Asks ptp4l for its state, by management messages on its Unix socket (IEEE 1588, clause 15).
//! It only ever sends GET.

use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::path::PathBuf;
use std::time::{Duration, Instant};
use std::{fmt, io};

use serde::{Deserialize, Serialize};

const MANAGEMENT: u8 = 0xd;
const RESPONSE: u8 = 2;
const MANAGEMENT_TLV: [u8; 2] = [0, 1];
const TIME_PROPERTIES_DATA_SET: u16 = 0x2003;
const PORT_DATA_SET: u16 = 0x2004;
const TIME_STATUS_NP: u16 = 0xc000;
const PTP_TIMESCALE: u8 = 1 << 3;
/// Where the fields of a management message are.
const SEQUENCE_AT: usize = 30;
const ACTION_AT: usize = 46;
const TLV_AT: usize = 48;
const DATA_AT: usize = 54;
/// The most answers read in one go. There is one for each port, and two more.
const MOST_ANSWERS: usize = 256;

/// Where ptp4l is, and what counts as synchronised.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Ptp {
    /// Its `uds_address`.
    pub socket: PathBuf,
    /// Its `domainNumber`.
    pub domain: u8,
    /// The largest offset from the grandmaster.
    pub max_offset: Duration,
    /// Whether this host may be the grandmaster. If not, becoming it means that the real one is lost.
    pub grandmaster: bool,
}

impl Default for Ptp {
    fn default() -> Self {
        Self {
            socket: "/var/run/ptp4l".into(),
            domain: 0,
            max_offset: Duration::from_micros(10),
            grandmaster: false,
        }
    }
}

/// The state of a port (IEEE 1588, 9.2.5), from the least use to the most.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum PortState {
    /// Initializing, faulty or disabled.
    #[default]
    Faulty,
    /// Listening, passive, or about to be master.
    Listening,
    /// It gives the time.
    Master,
    /// It takes the time, and its servo has not locked.
    Uncalibrated,
    /// It takes the time.
    Slave,
}

/// What ptp4l said.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Reading {
    /// That of its best port.
    pub port_state: PortState,
    /// The last measured offset from the master.
    pub offset_ns: i64,
    /// When the last Sync came, on ptp4l's clock, or 0.
    pub last_sync_ns: i64,
    /// The grandmaster's identity, as ptp4l prints it.
    pub grandmaster: String,
    /// The seconds by which PTP time is ahead of UTC. `None` on an arbitrary timescale.
    pub utc_offset: Option<i16>,
}

/// Why the clock does not count as synchronised.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Fault {
    /// ptp4l does not answer.
    NoAnswer,
    /// No port takes the time from a master.
    NoMaster,
    /// There is a master, and no fresh measurement against it.
    NoMeasurement,
    /// The offset is past [`Ptp::max_offset`].
    Offset,
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::NoAnswer => "ptp4l does not answer",
            Self::NoMaster => "ptp4l has no master",
            Self::NoMeasurement => "ptp4l has no fresh measurement against its master",
            Self::Offset => "the offset from the master is past ptp.max_offset",
        })
    }
}

impl Reading {
    /// `None` if the clock is synchronised.
    pub fn fault(&self, settings: &Ptp) -> Option<Fault> {
        let offset = Duration::from_nanos(self.offset_ns.unsigned_abs());
        match self.port_state {
            PortState::Master if settings.grandmaster => None,
            PortState::Faulty | PortState::Listening | PortState::Master => Some(Fault::NoMaster),
            _ if self.last_sync_ns == 0 => Some(Fault::NoMeasurement),
            // The offset reads 0 from the first Sync until the path delay is known.
            PortState::Uncalibrated if offset.is_zero() => Some(Fault::NoMeasurement),
            _ => (offset > settings.max_offset).then_some(Fault::Offset),
        }
    }

    /// Takes in one answer, and says whether it was the last of its round.
    fn absorb(&mut self, id: u16, data: &[u8]) -> Option<bool> {
        match id {
            PORT_DATA_SET => {
                self.port_state = self.port_state.max(match data.get(10)? {
                    4 | 5 | 7 => PortState::Listening,
                    6 | 10 => PortState::Master,
                    8 => PortState::Uncalibrated,
                    9 => PortState::Slave,
                    _ => PortState::Faulty,
                });
            }
            TIME_PROPERTIES_DATA_SET => {
                let [high, low, flags] = field(data, 0)?;
                let offset = i16::from_be_bytes([high, low]);
                self.utc_offset = (flags & PTP_TIMESCALE != 0).then_some(offset);
            }
            TIME_STATUS_NP => {
                self.offset_ns = i64::from_be_bytes(field(data, 0)?);
                self.last_sync_ns = i64::from_be_bytes(field(data, 8)?);
                let id = format!("{:016x}", u64::from_be_bytes(field(data, 42)?));
                self.grandmaster = [&id[..6], &id[6..10], &id[10..]].join(".");
            }
            _ => {}
        }
        Some(id == TIME_STATUS_NP)
    }
}

fn field<const N: usize>(bytes: &[u8], at: usize) -> Option<[u8; N]> {
    bytes.get(at..)?.first_chunk().copied()
}

/// A client of one ptp4l, which may come and go.
#[derive(Debug)]
pub struct Ptp4l {
    settings: Ptp,
    /// The socket of the round in hand, and what has been answered on it.
    round: Option<(UnixDatagram, Reading)>,
    sequence: u16,
}

impl Ptp4l {
    /// Opens nothing yet.
    pub fn new(settings: &Ptp) -> Self {
        Self {
            settings: settings.clone(),
            round: None,
            sequence: 0,
        }
    }

    /// Asks, and waits for the answer.
    pub fn query(&mut self, patience: Duration) -> io::Result<Reading> {
        let deadline = Instant::now() + patience;
        self.ask()?;
        loop {
            match self.collect() {
                Some(reading) => return Ok(reading),
                None if Instant::now() < deadline => std::thread::sleep(Duration::from_millis(2)),
                None => return Err(io::ErrorKind::TimedOut.into()),
            }
        }
    }

    /// Starts a round of questions, and gives up the one before. It never blocks.
    pub fn ask(&mut self) -> io::Result<()> {
        (self.round, self.sequence) = (None, self.sequence.wrapping_add(1));
        // An abstract name needs no writable directory. Once connected, only ptp4l can send to it.
        let name = format!(
            "taktgate-{}-{}",
            std::process::id(),
            crate::monotonic_nanos()
        );
        let socket = UnixDatagram::bind_addr(&SocketAddr::from_abstract_name(name)?)?;
        socket.set_nonblocking(true)?;
        socket.connect(&self.settings.socket)?;
        // ptp4l ignores a transportSpecific that is not its own, which is 1 for gPTP.
        for transport in [0, 1] {
            for id in [PORT_DATA_SET, TIME_PROPERTIES_DATA_SET, TIME_STATUS_NP] {
                socket.send(&self.get(transport, id))?;
            }
        }
        self.round = Some((socket, Reading::default()));
        Ok(())
    }

    /// The outcome of the round, once, when it is complete. It never blocks.
    pub fn collect(&mut self) -> Option<Reading> {
        let (socket, reading) = self.round.as_mut()?;
        let mut buffer = [0; 256];
        for _ in 0..MOST_ANSWERS {
            let len = socket.recv(&mut buffer).ok()?;
            let answer = answer(&buffer[..len], self.sequence);
            if answer.and_then(|(id, data)| reading.absorb(id, data)) == Some(true) {
                return Some(std::mem::take(reading));
            }
        }
        None
    }

    /// To all ports, with no boundary hops, so that ptp4l passes nothing on to the network.
    fn get(&self, transport: u8, id: u16) -> [u8; DATA_AT] {
        let mut message = [0; DATA_AT];
        message[..5].copy_from_slice(&[
            transport << 4 | MANAGEMENT,
            2,
            0,
            54,
            self.settings.domain,
        ]);
        message[SEQUENCE_AT..][..2].copy_from_slice(&self.sequence.to_be_bytes());
        message[32..34].copy_from_slice(&[4, 0x7f]);
        message[34..44].fill(0xff);
        message[TLV_AT..]
            .copy_from_slice([MANAGEMENT_TLV, [0, 2], id.to_be_bytes()].as_flattened());
        message
    }
}

/// The managementId and the data of a response.
fn answer(message: &[u8], sequence: u16) -> Option<(u16, &[u8])> {
    let data = message.get(DATA_AT..)?;
    let ours = message[0] & 0xf == MANAGEMENT
        && field(message, SEQUENCE_AT) == Some(sequence.to_be_bytes())
        && message[ACTION_AT] & 0xf == RESPONSE
        && field(message, TLV_AT) == Some(MANAGEMENT_TLV);
    ours.then_some((u16::from_be_bytes(field(message, DATA_AT - 2)?), data))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_measured_small_offset_is_synchronised() {
        use PortState::*;
        for (port_state, offset_ns, last_sync_ns, grandmaster, fault) in [
            (Slave, -10_000, 5, false, None),
            (Slave, 0, 5, false, None),
            (Slave, 10_001, 5, true, Some(Fault::Offset)),
            (Slave, i64::MIN, 5, false, Some(Fault::Offset)),
            (Slave, 3, 0, false, Some(Fault::NoMeasurement)),
            (Uncalibrated, 3, 5, false, None),
            (Uncalibrated, 0, 5, false, Some(Fault::NoMeasurement)),
            (Master, 0, 0, true, None),
            (Master, 3, 5, false, Some(Fault::NoMaster)),
            (Listening, 3, 5, true, Some(Fault::NoMaster)),
        ] {
            let reading = Reading {
                port_state,
                offset_ns,
                last_sync_ns,
                ..Reading::default()
            };
            let settings = Ptp {
                grandmaster,
                ..Ptp::default()
            };
            assert_eq!(reading.fault(&settings), fault, "{reading:?}");
        }
    }

    #[test]
    fn a_cut_answer_is_passed_over() {
        let mut message = Ptp4l::new(&Ptp::default()).get(0, TIME_STATUS_NP).to_vec();
        message[ACTION_AT] = RESPONSE;
        message.extend([1; 50]);
        for len in 0..=message.len() {
            let taken = answer(&message[..len], 0);
            let last = taken.and_then(|(id, data)| Reading::default().absorb(id, data));
            assert_eq!(last, (len == message.len()).then_some(true));
        }
        assert_eq!(answer(&message, 1), None);
    }
}
