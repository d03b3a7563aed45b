//! What an interface's queueing disciplines will do with a frame. Layouts are those of
//! `linux/pkt_sched.h`.
//!
//! The kernel takes a launch time on any socket and ignores it unless the frame meets etf. So the
//! way of a socket priority is followed here, through its traffic class to its queues.

use std::ops::Range;

use netlink_packet_core::{Nla, NlasIterator};
use netlink_packet_route::tc::{TcAttribute, TcHandle, TcMessage};

const TAPRIO_PRIOMAP: u16 = 1;
const TAPRIO_FLAGS: u16 = 10;
const TAPRIO_TXTIME_ASSIST: u32 = 1;
const TAPRIO_FULL_OFFLOAD: u32 = 2;
const ETF_PARMS: u16 = 1;
const ETF_DEADLINE_MODE: u32 = 1;
const ETF_OFFLOAD: u32 = 2;
/// Where `struct tc_mqprio_qopt` has its arrays.
const MAP_AT: usize = 1;
const COUNTS_AT: usize = 18;
const OFFSETS_AT: usize = 50;

/// An earliest-txtime-first discipline.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Etf {
    /// How many nanoseconds before its txtime a frame is given to the driver.
    pub(crate) delta: u64,
    /// Whether the NIC then holds it for the rest.
    pub(crate) offload: bool,
    pub(crate) deadline_mode: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
struct Qdisc {
    kind: String,
    handle: TcHandle,
    parent: TcHandle,
    options: Vec<u8>,
}

/// The disciplines of one interface.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Queueing(Vec<Qdisc>);

impl Queueing {
    pub(crate) fn of(interface: u32, all: &[TcMessage]) -> Self {
        let own = all
            .iter()
            .filter(|it| it.header.index.cast_unsigned() == interface);
        Self(own.map(Qdisc::new).collect())
    }

    /// Whether frames that go round it would miss their queue, their gate or their launch time.
    pub(crate) fn is_shaped(&self) -> bool {
        let shapes = |it: &Qdisc| matches!(&*it.kind, "taprio" | "mqprio" | "etf" | "cbs");
        self.0.iter().any(shapes)
    }

    /// Whether there are gates that the kernel works, and not the NIC.
    pub(crate) fn has_software_gates(&self) -> bool {
        (self.taprio_flags()).is_some_and(|flags| flags & TAPRIO_FULL_OFFLOAD == 0)
    }

    /// Whether taprio gives a txtime to the frames that have none.
    pub(crate) fn assists(&self) -> bool {
        (self.taprio_flags()).is_some_and(|flags| flags & TAPRIO_TXTIME_ASSIST != 0)
    }

    /// The queues that frames of a socket priority may take, if the root has one class for each.
    pub(crate) fn queues(&self, priority: u32) -> Option<Range<u16>> {
        let root = self.root()?;
        let map = match &*root.kind {
            "mqprio" => &root.options[..],
            "taprio" => root.attribute(TAPRIO_PRIOMAP)?,
            "mq" => {
                let children = self
                    .0
                    .iter()
                    .filter(|it| it.parent.major == root.handle.major);
                return Some(0..children.map(|it| it.parent.minor).max()?);
            }
            _ => return None,
        };
        let class = usize::from(*map.get(MAP_AT + (priority & 15) as usize)?);
        let half = |at: usize| {
            Some(u16::from_ne_bytes(
                *map.get(at + 2 * class..)?.first_chunk()?,
            ))
        };
        let first = half(OFFSETS_AT)?;
        Some(first..first.checked_add(half(COUNTS_AT)?)?)
    }

    /// The etf that every frame of a socket priority meets.
    pub(crate) fn etf(&self, priority: u32) -> Option<Etf> {
        let root = self.root()?;
        let Some(queues) = self.queues(priority) else {
            return self.etf_from(root);
        };
        let mut found = queues.map(|queue| self.etf_from(self.child(root, queue + 1)?));
        let first = found.next()??;
        found.all(|other| other == Some(first)).then_some(first)
    }

    /// The discipline itself, or the one beneath a shaper.
    fn etf_from(&self, qdisc: &Qdisc) -> Option<Etf> {
        let qdisc = match &*qdisc.kind {
            "cbs" => self.child(qdisc, 1)?,
            _ => qdisc,
        };
        let parameters = qdisc.attribute(ETF_PARMS).filter(|_| qdisc.kind == "etf")?;
        let flags = word(parameters.get(8..)?)?;
        Some(Etf {
            delta: word(parameters)?.into(),
            offload: flags & ETF_OFFLOAD != 0,
            deadline_mode: flags & ETF_DEADLINE_MODE != 0,
        })
    }

    fn root(&self) -> Option<&Qdisc> {
        self.0.iter().find(|it| it.parent == TcHandle::ROOT)
    }

    fn child(&self, of: &Qdisc, minor: u16) -> Option<&Qdisc> {
        let major = of.handle.major;
        self.0
            .iter()
            .find(|it| it.parent == TcHandle { major, minor })
    }

    fn taprio_flags(&self) -> Option<u32> {
        let root = self.root().filter(|root| root.kind == "taprio")?;
        Some(root.attribute(TAPRIO_FLAGS).and_then(word).unwrap_or(0))
    }
}

impl Qdisc {
    fn new(message: &TcMessage) -> Self {
        let (mut kind, mut options) = (String::new(), Vec::new());
        for attribute in &message.attributes {
            match attribute {
                TcAttribute::Kind(name) => kind.clone_from(name),
                // The options of a kind that the crate does not know come as one piece.
                TcAttribute::Options(pieces) if pieces.len() == 1 => {
                    options.resize(pieces[0].value_len(), 0);
                    pieces[0].emit_value(&mut options);
                }
                _ => {}
            }
        }
        Self {
            kind,
            handle: message.header.handle,
            parent: message.header.parent,
            options,
        }
    }

    fn attribute(&self, kind: u16) -> Option<&[u8]> {
        attribute(&self.options, kind)
    }
}

/// The value of the first netlink attribute of a kind.
pub(super) fn attribute(attributes: &[u8], kind: u16) -> Option<&[u8]> {
    let mut all = NlasIterator::new(attributes).map_while(Result::ok);
    let found = all.find(|it| it.kind() == kind)?;
    let len = found.length().into();
    found.into_inner().get(4..len)
}

fn word(bytes: &[u8]) -> Option<u32> {
    bytes.first_chunk().copied().map(u32::from_ne_bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn nested(kind: u16, value: &[u8]) -> Vec<u8> {
        let len = u16::try_from(value.len() + 4).unwrap();
        let mut bytes = [&len.to_ne_bytes()[..], &kind.to_ne_bytes(), value].concat();
        bytes.resize(bytes.len().next_multiple_of(4), 0);
        bytes
    }

    fn qdisc(kind: &str, handle: u32, parent: u32, options: Vec<u8>) -> Qdisc {
        Qdisc {
            kind: kind.to_owned(),
            handle: handle.into(),
            parent: parent.into(),
            options,
        }
    }

    fn etf(parent: u32, delta: u32, flags: u32) -> Qdisc {
        let parameters = [delta, 11, flags].map(u32::to_ne_bytes);
        qdisc(
            "etf",
            0,
            parent,
            nested(ETF_PARMS, parameters.as_flattened()),
        )
    }

    #[test]
    fn a_priority_is_followed_to_the_etf_of_its_queues() {
        // Priority 6 has queue 0, priority 5 has queue 1, and the others share queues 2 and 3.
        let mut map = vec![3, 2, 2, 2, 2, 2, 1, 0, 2, 2, 2, 2, 2, 2, 2, 2, 2, 0];
        for array in [[1_u16, 1, 2], [0, 1, 2]] {
            map.extend(array.iter().chain(&[0; 13]).flat_map(|it| it.to_ne_bytes()));
        }
        for (kind, options) in [("taprio", nested(TAPRIO_PRIOMAP, &map)), ("mqprio", map)] {
            let queueing = Queueing(vec![
                qdisc(kind, 0x100_0000, u32::MAX, options),
                etf(0x100_0001, 300, ETF_OFFLOAD),
                qdisc("cbs", 0x200_0000, 0x100_0002, Vec::new()),
                etf(0x200_0001, 500, 0),
                etf(0x100_0003, 700, 0),
            ]);
            let found = [6, 5, 0].map(|it| queueing.etf(it).map(|etf| (etf.delta, etf.offload)));
            assert_eq!(found, [Some((300, true)), Some((500, false)), None]);
            assert_eq!(queueing.queues(0), Some(2..4));
            assert_eq!(queueing.has_software_gates(), kind == "taprio");
        }
    }

    #[test]
    fn a_root_etf_takes_all_and_an_ordinary_root_shapes_nothing() {
        assert!(Queueing(vec![etf(u32::MAX, 9, 0)]).etf(3).is_some());
        let plain = Queueing(vec![qdisc("fq", 0, u32::MAX, nested(ETF_PARMS, &[1; 12]))]);
        assert_eq!((plain.is_shaped(), plain.etf(3)), (false, None));
    }
}
