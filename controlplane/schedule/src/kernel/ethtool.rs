//! A driver's settings, by the ethtool ioctl. Layouts are those of `linux/ethtool.h`.

use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixDatagram;

use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes};

use super::netlink::text;
use crate::steering::{ETHERTYPE_UADP, Flow, Rule};

/// Each takes a structure that fits [`Request`].
#[derive(Debug, Clone, Copy)]
enum Command {
    Settings = 0x01,
    Driver = 0x03,
    RxChecksum = 0x14,
    TxChecksum = 0x16,
    Flags = 0x25,
    SetFlags = 0x26,
    CountRules = 0x2e,
    GetRule = 0x2f,
    ListRules = 0x30,
    DeleteRule = 0x31,
    InsertRule = 0x32,
    Channels = 0x3c,
    Timestamping = 0x41,
}

const RX_VLAN: u32 = 1 << 8;
const NTUPLE: u32 = 1 << 27;
const UDP_V4_FLOW: u32 = 0x02;
const UDP_V6_FLOW: u32 = 0x06;
const ETHER_FLOW: u32 = 0x12;
/// In a table's size: the driver picks each rule's location itself.
const PICKS_LOCATION: u64 = 0x8000_0000;
const ANY_LOCATION: u32 = u32::MAX;
/// The most rules of a NIC that are read.
const MAX_RULES: usize = 8192;

/// `struct ethtool_rxnfc`, with room for its list. The other structures are shorter.
#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct Request {
    command: u32,
    word: u32,
    data: u64,
    rule: Filter,
    count: u32,
    locations: [u32; MAX_RULES + 1],
}

/// `struct ethtool_rx_flow_spec`: a rule, as a NIC holds it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(crate) struct Filter {
    flow_type: u32,
    values: [u8; 72],
    masks: [u8; 72],
    padding: u32,
    pub(crate) queue: u64,
    pub(crate) location: u32,
    end_padding: u32,
}

impl Filter {
    pub(crate) fn new(rule: &Rule) -> Self {
        let (flow_type, at, value) = match rule.flow {
            Flow::Group(mac) => (ETHER_FLOW, 0, mac.0.to_vec()),
            Flow::Uadp => (ETHER_FLOW, 12, ETHERTYPE_UADP.to_be_bytes().to_vec()),
            Flow::Udp4(port) => (UDP_V4_FLOW, 10, port.to_be_bytes().to_vec()),
            Flow::Udp6(port) => (UDP_V6_FLOW, 34, port.to_be_bytes().to_vec()),
        };
        let mut filter = Self {
            flow_type,
            queue: rule.queue.into(),
            ..Self::new_zeroed()
        };
        filter.values[at..][..value.len()].copy_from_slice(&value);
        filter.masks[at..][..value.len()].fill(0xff);
        filter
    }

    /// Whether both take the same frames. Some drivers report extensions that match nothing.
    pub(crate) fn matches_as(&self, other: &Self) -> bool {
        let mut bytes = (self.values.iter().zip(other.values)).zip(self.masks);
        (self.flow_type ^ other.flow_type) & 0xff == 0
            && self.masks == other.masks
            && bytes.all(|((own, others), mask)| (own ^ others) & mask == 0)
    }
}

/// A NIC's steering rules.
#[derive(Debug, Clone, Default)]
pub(crate) struct Filters {
    pub(crate) list: Vec<Filter>,
    size: u64,
}

impl Filters {
    /// Where one more can go.
    pub(crate) fn free_location(&self) -> Option<u32> {
        if self.size & PICKS_LOCATION != 0 {
            return Some(ANY_LOCATION);
        }
        let mut locations = (0..ANY_LOCATION).take_while(|&at| u64::from(at) < self.size);
        locations.find(|&at| self.list.iter().all(|filter| filter.location != at))
    }
}

/// One interface's driver.
pub(crate) struct Ethtool {
    socket: UnixDatagram,
    name: String,
}

impl Ethtool {
    pub(crate) fn open(name: &str) -> io::Result<Self> {
        Ok(Self {
            socket: UnixDatagram::unbound()?,
            name: name.to_owned(),
        })
    }

    pub(crate) fn driver(&self) -> Option<String> {
        let answer = self.ask(Command::Driver, |_| {}).ok()?;
        Some(text(&answer.as_bytes()[4..36]))
    }

    /// In bits a second.
    pub(crate) fn speed(&self) -> Option<u64> {
        let answer = self.ask(Command::Settings, |_| {}).ok()?;
        let half = |at: usize| u16::from_ne_bytes([0, 1].map(|n| answer.as_bytes()[at + n]));
        let megabits = u64::from(half(28)) << 16 | u64::from(half(12));
        (![0, 0xffff, 0xffff_ffff].contains(&megabits)).then_some(megabits * 1_000_000)
    }

    /// The receive and transmit queues in use. A driver that does not say has one each way.
    pub(crate) fn queues(&self) -> (u16, u16) {
        let [.., rx, tx, _other, combined] = self.words::<9>(Command::Channels).unwrap_or_default();
        [rx, tx]
            .map(|own| u16::try_from(own + combined).unwrap_or(u16::MAX).max(1))
            .into()
    }

    /// The number of its `/dev/ptpN`.
    pub(crate) fn ptp_clock(&self) -> Option<u16> {
        let [.., index] = self.words::<3>(Command::Timestamping).ok()?;
        index.try_into().ok()
    }

    /// Whether it checks the checksums that it receives, and fills in those that it sends.
    pub(crate) fn checksums(&self) -> [bool; 2] {
        [Command::RxChecksum, Command::TxChecksum]
            .map(|command| self.words(command).is_ok_and(|[_, on]| on != 0))
    }

    pub(crate) fn strips_vlan_tags(&self) -> bool {
        self.has(RX_VLAN)
    }

    pub(crate) fn steers(&self) -> bool {
        self.has(NTUPLE)
    }

    pub(crate) fn set_steering(&self, on: bool) -> io::Result<()> {
        let [_, flags] = self.words(Command::Flags)?;
        let flags = flags & !NTUPLE | (u32::from(on) * NTUPLE);
        self.ask(Command::SetFlags, |it| it.word = flags).map(drop)
    }

    pub(crate) fn filters(&self) -> io::Result<Filters> {
        let table = self.ask(Command::CountRules, |_| {})?;
        let all = self.ask(Command::ListRules, |it| it.count = table.count)?;
        let list = all
            .locations
            .iter()
            .take(all.count as usize)
            .map(|&location| {
                let answer = self.ask(Command::GetRule, |it| it.rule.location = location);
                answer.map(|answer| answer.rule)
            });
        Ok(Filters {
            list: list.collect::<Result<_, _>>()?,
            size: table.data | all.data,
        })
    }

    /// Adds it, or replaces the one at its location. Says where it went.
    pub(crate) fn insert(&self, filter: Filter) -> io::Result<u32> {
        let answer = self.ask(Command::InsertRule, |it| it.rule = filter)?;
        Ok(answer.rule.location)
    }

    pub(crate) fn delete(&self, location: u32) -> io::Result<()> {
        (self.ask(Command::DeleteRule, |it| it.rule.location = location)).map(drop)
    }

    fn has(&self, flag: u32) -> bool {
        (self.words(Command::Flags)).is_ok_and(|[_, flags]| flags & flag != 0)
    }

    fn words<const N: usize>(&self, command: Command) -> io::Result<[u32; N]> {
        let answer = self.ask(command, |_| {})?;
        let words = <[u32; N]>::read_from_prefix(answer.as_bytes());
        Ok(words.map_or([0; N], |(words, _)| words))
    }

    #[allow(unsafe_code, reason = "no crate has the ioctl for steering rules")]
    fn ask(&self, command: Command, fill: impl FnOnce(&mut Request)) -> io::Result<Request> {
        let mut request = Request::new_zeroed();
        fill(&mut request);
        request.command = command as u32;
        if request.count as usize > MAX_RULES {
            return Err(io::Error::other(format!("it has over {MAX_RULES} rules")));
        }
        let mut call = libc::ifreq {
            ifr_name: [0; libc::IFNAMSIZ],
            ifr_ifru: libc::__c_anonymous_ifr_ifru {
                ifru_data: request.as_mut_bytes().as_mut_ptr().cast(),
            },
        };
        let name = call.ifr_name[..libc::IFNAMSIZ - 1].iter_mut();
        name.zip(self.name.bytes())
            .for_each(|(to, from)| *to = libc::c_char::from_ne_bytes([from]));
        // SAFETY: the name is terminated. `request` holds the answer to any `Command`, a list of
        // `count` locations included, and any bytes are a valid one.
        match unsafe {
            libc::ioctl(
                self.socket.as_raw_fd(),
                libc::SIOCETHTOOL as _,
                &raw mut call,
            )
        } {
            0.. => Ok(request),
            _ => Err(io::Error::last_os_error()),
        }
    }
}
