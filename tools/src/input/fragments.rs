//! Reassembly of IP fragments, for 64 datagrams of up to 64 KiB at once.

use std::collections::VecDeque;
use std::net::IpAddr;
use std::time::Duration;

use etherparse::defrag::IpDefragBuf;
use etherparse::{IpFragOffset, IpNumber, Ipv6ExtensionSlice, LaxIpSlice};

const SLOTS: usize = 64;
/// Linux's own, after which an identification may mean another datagram.
const LIFETIME: Duration = Duration::from_secs(30);

#[derive(Debug)]
struct Partial {
    key: (IpAddr, IpAddr, u32),
    since: Duration,
    buffer: IpDefragBuf,
}

#[derive(Debug, Default)]
pub(super) struct Fragments {
    partial: VecDeque<Partial>,
    abandoned: u64,
    pub(super) seen: u64,
}

impl Fragments {
    /// Gives the whole payload once `packet` completes it.
    pub(super) fn push(&mut self, packet: &LaxIpSlice<'_>, now: Duration) -> Option<Vec<u8>> {
        let (identification, offset, more) = place(packet)?;
        self.seen += 1;
        let (source, destination) = (packet.source_addr(), packet.destination_addr());
        let key = (source, destination, identification);
        let is_meant = |p: &Partial| p.key == key && now.abs_diff(p.since) < LIFETIME;
        let known = self.partial.iter().position(is_meant);
        let known = known.and_then(|index| self.partial.remove(index));
        let mut partial = known.unwrap_or_else(|| Partial {
            key,
            since: now,
            buffer: IpDefragBuf::new(IpNumber::UDP, Vec::new(), Vec::new()),
        });
        let payload = packet.payload();
        if payload.incomplete || partial.buffer.add(offset, more, payload.payload).is_err() {
            self.abandoned += 1;
            return None;
        }
        if partial.buffer.is_complete() {
            return Some(partial.buffer.take_bufs().0);
        }
        if self.partial.len() == SLOTS {
            self.partial.pop_front();
            self.abandoned += 1;
        }
        self.partial.push_back(partial);
        None
    }

    /// The datagrams of which only a part has been seen.
    pub(super) fn incomplete(&self) -> u64 {
        self.abandoned + self.partial.len() as u64
    }
}

/// The identification, the offset, and whether more follows.
fn place(packet: &LaxIpSlice<'_>) -> Option<(u32, IpFragOffset, bool)> {
    match packet {
        LaxIpSlice::Ipv4(packet) => {
            let h = packet.header();
            Some((
                h.identification().into(),
                h.fragments_offset(),
                h.more_fragments(),
            ))
        }
        LaxIpSlice::Ipv6(packet) => {
            let mut extensions = packet.extensions().clone().into_iter();
            extensions.find_map(|extension| match extension {
                Ipv6ExtensionSlice::Fragment(h) => {
                    Some((h.identification(), h.fragment_offset(), h.more_fragments()))
                }
                _ => None,
            })
        }
    }
}
