//! Queueing disciplines, by rtnetlink. Layouts are those of `linux/pkt_sched.h`.

use std::io;

use netlink_packet_core::{NLA_F_NESTED, NLM_F_ACK, NLM_F_CREATE, NLM_F_DUMP, NLM_F_REPLACE};

use super::netlink::{Netlink, attribute, attributes, find, text};
use crate::gates::GateList;
use crate::link::Link;
use crate::queues::{CLASSES, Credit, Queues};

const ROOT: u32 = u32::MAX;
/// The handle of our root: "tg". The child on queue `q` has the one that is `q + 1` higher.
const OUR_MAJOR: u32 = 0x7467;
const INGRESS_MAJOR: u32 = 0xffff;
/// `struct tcmsg`.
const HEADER_LEN: usize = 20;
const KIND: u16 = 1;
const OPTIONS: u16 = 2;
/// The one attribute of etf, and of cbs.
const PARAMETERS: u16 = 1;
const ETF_OFFLOAD: u32 = 1 << 1;
/// `struct tc_mqprio_qopt`, padded, and where its `hw` is.
const MAP_LEN: usize = 82;
const HW_AT: usize = 17;

mod taprio {
    pub(super) const MAP: u16 = 1;
    pub(super) const ENTRIES: u16 = 2;
    pub(super) const BASE_TIME: u16 = 3;
    pub(super) const CLOCK: u16 = 5;
    pub(super) const PENDING: u16 = 7;
    pub(super) const CYCLE: u16 = 8;
    pub(super) const EXTENSION: u16 = 9;
    pub(super) const FLAGS: u16 = 10;
    pub(super) const TXTIME_DELAY: u16 = 11;
    pub(super) const CLASS: u16 = 12;
    pub(super) const FULL_OFFLOAD: u32 = 1 << 1;
    /// In the list of entries, and in each.
    pub(super) const ENTRY: u16 = 1;
    pub(super) const COMMAND: u16 = 2;
    pub(super) const GATES: u16 = 3;
    pub(super) const INTERVAL: u16 = 4;
    /// In a class, with their defaults.
    pub(super) const MAX_SDU: (u16, u32) = (2, 0);
    pub(super) const PREEMPTION: (u16, u32) = (3, 1);
}

/// A queueing discipline, in the one form in which it is both asked for and compared.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Qdisc {
    pub(crate) kind: String,
    pub(crate) handle: u32,
    pub(crate) parent: u32,
    options: Option<Vec<u8>>,
}

/// One that a schedule needs.
#[derive(Debug, Clone)]
pub(crate) struct Wanted {
    pub(crate) qdisc: Qdisc,
    /// Its options, in the words of `tc`.
    pub(crate) words: String,
}

impl Qdisc {
    pub(crate) fn is_root(&self) -> bool {
        self.parent == ROOT
    }

    pub(crate) fn is_ours(&self) -> bool {
        self.is_root() && self.handle >> 16 == OUR_MAJOR
    }

    /// Whether its options are all there is to it: it has no classes or filters of the user's.
    pub(crate) fn can_be_restored(&self) -> bool {
        let simple = ["pfifo", "bfifo", "pfifo_fast", "fq_codel", "fq", "noqueue"];
        let ours = ["mq", "mqprio", "taprio", "etf", "cbs"];
        simple.iter().chain(&ours).any(|kind| *kind == self.kind)
    }

    /// Where it is, in the words of `tc`.
    pub(crate) fn place(&self) -> String {
        let parent = match self.parent {
            ROOT => "root".to_owned(),
            class => format!("parent {:x}:{:x}", class >> 16, class & 0xffff),
        };
        format!("{parent} handle {:x}:", self.handle >> 16)
    }

    /// The transmit queue that a child of a root with many queues is on.
    pub(crate) fn queue(&self) -> Option<u32> {
        (!self.is_root()).then(|| (self.parent & 0xffff).wrapping_sub(1))
    }

    /// The queues that a root may give to a socket priority. `None` is any of them.
    pub(crate) fn queues_of(&self, priority: u32) -> Option<std::ops::Range<u32>> {
        let options = self.options.as_deref()?;
        let map = match self.kind.as_str() {
            "mqprio" => options,
            "taprio" => find(options, taprio::MAP)?,
            _ => return None,
        };
        let class = usize::from(*map.get(1 + priority as usize % CLASSES)?);
        let word = |at: usize| {
            Some(u32::from(u16::from_ne_bytes(
                *map.get(at..)?.first_chunk()?,
            )))
        };
        let count = word(HW_AT + 1 + 2 * class)?;
        let first = word(HW_AT + 1 + 2 * (CLASSES + class))?;
        Some(first..first + count)
    }

    fn parse(body: &[u8], index: u32) -> Option<Self> {
        let (header, rest) = body.split_at_checked(HEADER_LEN)?;
        let word = |at: usize| header[at..].first_chunk().copied().map(u32::from_ne_bytes);
        let (kind, handle) = (text(find(rest, KIND)?), word(8)?);
        // The kernel's own defaults have no handle, and come back by themselves.
        if word(4)? != index || handle == 0 || handle >> 16 == INGRESS_MAJOR {
            return None;
        }
        let options = find(rest, OPTIONS).map(|options| match kind.as_str() {
            "taprio" => taprio_request(options),
            // Newer kernels report more, which they take back only with offload.
            "mqprio" if options.get(HW_AT) == Some(&0) => {
                options[..MAP_LEN.min(options.len())].to_vec()
            }
            _ => options.to_vec(),
        });
        Some(Self {
            kind,
            handle,
            parent: word(12)?,
            options,
        })
    }
}

/// The request that gives what taprio reported. A schedule that is yet to start is the one.
fn taprio_request(reported: &[u8]) -> Vec<u8> {
    use taprio::*;
    let schedule = find(reported, PENDING).unwrap_or(reported);
    let copy = |from: &[u8], kinds: &[u16]| -> Vec<u8> {
        let found = kinds
            .iter()
            .filter_map(|&kind| Some(attribute(kind, find(from, kind)?)));
        found.flatten().collect()
    };
    let entries = attributes(find(schedule, ENTRIES).unwrap_or_default());
    let entries = entries.map(|(_, entry)| nest(ENTRY, &copy(entry, &[COMMAND, GATES, INTERVAL])));
    let differs = |class, (kind, default): (u16, u32)| {
        find(class, kind).is_some_and(|value| value != default.to_ne_bytes())
    };
    let classes = attributes(reported).filter(|&(kind, class)| {
        kind == CLASS && (differs(class, MAX_SDU) || differs(class, PREEMPTION))
    });
    [
        copy(reported, &[MAP, CLOCK, FLAGS, TXTIME_DELAY]),
        copy(schedule, &[BASE_TIME, CYCLE, EXTENSION]),
        nest(ENTRIES, &entries.collect::<Vec<_>>().concat()),
        classes.flat_map(|(_, class)| nest(CLASS, class)).collect(),
    ]
    .concat()
}

fn nest(kind: u16, inside: &[u8]) -> Vec<u8> {
    attribute(kind | NLA_F_NESTED, inside)
}

/// The order in which to install a tree. Adding a child resets the root, at which software taprio
/// cancels its timer and leaves its gates as they are. So it is given its schedule once more.
pub(crate) fn in_order<T>(tree: &[T], qdisc: impl Fn(&T) -> &Qdisc) -> impl Iterator<Item = &T> {
    let has_timer = |root: &Qdisc| {
        let flags = root.options.as_deref().map(|it| find(it, taprio::FLAGS));
        root.kind == "taprio" && flags == Some(None)
    };
    let again = tree
        .first()
        .filter(|root| tree.len() > 1 && has_timer(qdisc(root)));
    tree.iter().chain(again)
}

/// What an interface needs: the root, and then its children in order of queue.
pub(crate) fn wanted(link: &Link) -> Vec<Wanted> {
    let Some(queues) = &link.queues else {
        return Vec::new();
    };
    let offload = link.settings.offload;
    let build = |place: u32, (kind, options, words): (&str, Vec<u8>, String)| Wanted {
        qdisc: Qdisc {
            kind: kind.to_owned(),
            handle: (OUR_MAJOR + place) << 16,
            parent: if place == 0 {
                ROOT
            } else {
                OUR_MAJOR << 16 | place
            },
            options: Some(options),
        },
        words,
    };
    let (map, words) = map(queues);
    let root = match &link.gates {
        Some(gates) => gated(&map, words, gates, offload),
        None => ("mqprio", map, words + " hw 0"),
    };
    let children = (1..).zip(queues.list.iter().enumerate());
    let children = children.filter_map(|(place, (number, queue))| {
        let frame = crate::frames::wire_bytes(link.mtu);
        let child = match link
            .speed
            .and_then(|speed| queues.credit(number, speed, frame))
        {
            Some(credit) => cbs(credit, offload),
            None => etf(link.etf_delta.filter(|_| queue.scheduled)?, offload),
        };
        Some(build(place, child))
    });
    std::iter::once(build(0, root)).chain(children).collect()
}

fn map(queues: &Queues) -> (Vec<u8>, String) {
    let count = u8::try_from(queues.list.len()).unwrap_or(u8::MAX);
    let each = |value: fn(u16) -> u16| {
        let classes = (0..).take(CLASSES);
        classes.flat_map(move |class| {
            if class < count.into() {
                value(class)
            } else {
                0
            }
            .to_ne_bytes()
        })
    };
    let mut bytes = [&[count][..], &queues.map, &[0]].concat();
    bytes.extend(each(|_| 1).chain(each(|class| class)));
    let classes: String = queues.map.iter().map(|class| format!(" {class}")).collect();
    let ranges: String = (0..count).map(|queue| format!(" 1@{queue}")).collect();
    (bytes, format!("num_tc {count} map{classes} queues{ranges}"))
}

fn gated(
    map: &[u8],
    mut words: String,
    gates: &GateList,
    offload: bool,
) -> (&'static str, Vec<u8>, String) {
    use taprio::*;
    words += &format!(" base-time {} cycle-time {}", gates.base_time, gates.cycle);
    let mut entries = Vec::new();
    for entry in &gates.entries {
        words += &format!(" sched-entry S {:x} {}", entry.open, entry.len);
        let fields = [
            attribute(COMMAND, &[0]),
            attribute(GATES, &entry.open.to_ne_bytes()),
            attribute(
                INTERVAL,
                &u32::try_from(entry.len).unwrap_or(u32::MAX).to_ne_bytes(),
            ),
        ];
        entries.extend(nest(ENTRY, &fields.concat()));
    }
    // With offload the gates follow the NIC's own clock.
    let (mode, mode_words) = if offload {
        (attribute(FLAGS, &FULL_OFFLOAD.to_ne_bytes()), " flags 0x2")
    } else {
        (
            attribute(CLOCK, &libc::CLOCK_TAI.to_ne_bytes()),
            " clockid CLOCK_TAI",
        )
    };
    let options = [
        attribute(MAP, map),
        mode,
        attribute(BASE_TIME, &gates.base_time.to_ne_bytes()),
        attribute(CYCLE, &gates.cycle.to_ne_bytes()),
        attribute(EXTENSION, &0_u64.to_ne_bytes()),
        nest(ENTRIES, &entries),
    ];
    ("taprio", options.concat(), words + mode_words)
}

fn etf(delta: u64, offload: bool) -> (&'static str, Vec<u8>, String) {
    let fields = [
        i32::try_from(delta).unwrap_or(i32::MAX).to_ne_bytes(),
        libc::CLOCK_TAI.to_ne_bytes(),
        (u32::from(offload) * ETF_OFFLOAD).to_ne_bytes(),
    ];
    let mode = if offload { " offload" } else { "" };
    let words = format!("clockid CLOCK_TAI delta {delta}{mode}");
    ("etf", attribute(PARAMETERS, fields.as_flattened()), words)
}

fn cbs(credit: Credit, offload: bool) -> (&'static str, Vec<u8>, String) {
    let Credit {
        idle_slope,
        send_slope,
        high,
        low,
    } = credit;
    let offload = u8::from(offload);
    let fields = [high, low, idle_slope, send_slope].map(i32::to_ne_bytes);
    let fields = [&[offload, 0, 0, 0], fields.as_flattened()].concat();
    let words = format!(
        "idleslope {idle_slope} sendslope {send_slope} hicredit {high} locredit {low} offload {offload}"
    );
    ("cbs", attribute(PARAMETERS, &fields), words)
}

/// The queueing disciplines of one interface.
pub(crate) struct Tree {
    netlink: Netlink,
    index: u32,
}

impl Tree {
    pub(crate) fn open(index: u32) -> io::Result<Self> {
        let netlink = Netlink::open()?;
        Ok(Self { netlink, index })
    }

    /// Those that someone has installed for sending, each after its parent.
    pub(crate) fn read(&self) -> io::Result<Vec<Qdisc>> {
        let answers = (self.netlink).ask(libc::RTM_GETQDISC, NLM_F_DUMP, &self.header(0, 0))?;
        let all = answers.iter().filter_map(|it| Qdisc::parse(it, self.index));
        let mut all: Vec<_> = all.collect();
        let root = all.iter().find(|it| it.is_root()).map(|it| it.handle);
        all.sort_by_key(|it| (!it.is_root(), Some(it.parent & !0xffff) != root, it.parent));
        Ok(all)
    }

    /// Puts it in the place of a default one.
    pub(crate) fn add(&self, qdisc: &Qdisc) -> io::Result<()> {
        let mut body = self.header(qdisc.handle, qdisc.parent);
        body.extend(attribute(KIND, format!("{}\0", qdisc.kind).as_bytes()));
        body.extend(qdisc.options.iter().flat_map(|it| attribute(OPTIONS, it)));
        let flags = NLM_F_ACK | NLM_F_CREATE | NLM_F_REPLACE;
        self.netlink.ask(libc::RTM_NEWQDISC, flags, &body).map(drop)
    }

    /// Goes back to the kernel's default. taprio cannot change its map or mode in place.
    pub(crate) fn clear(&self) -> io::Result<()> {
        if self.read()?.is_empty() {
            return Ok(());
        }
        (self
            .netlink
            .ask(libc::RTM_DELQDISC, NLM_F_ACK, &self.header(0, ROOT)))
        .map(drop)
    }

    fn header(&self, handle: u32, parent: u32) -> Vec<u8> {
        let words = [0, self.index, handle, parent, 0].map(u32::to_ne_bytes);
        words.as_flattened().to_vec()
    }
}
