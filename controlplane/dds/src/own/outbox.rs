//! Outgoing datagrams. Submessages for one address share them until the thread comes to send.

use std::collections::VecDeque;
use std::net::SocketAddrV4;

use rustc_hash::FxHashMap;
use taktgate_rtps::{GuidPrefix, HEADER_LEN, INFO_DST_LEN, write_header, write_info_dst};

/// What an Ethernet frame holds. Only a submessage that is longer by itself makes a longer datagram.
const PACKED: usize = 1472;
/// What may wait for the socket. Beyond it, only reliable readers get the samples, as repairs.
const MAX_WAITING: usize = 16 << 20;

pub(super) type Datagrams = VecDeque<(SocketAddrV4, Vec<u8>)>;

pub(super) struct Outbox {
    header: [u8; HEADER_LEN],
    datagrams: Datagrams,
    /// The place of each address's last datagram, and whom the last INFO_DST in it named.
    open: FxHashMap<SocketAddrV4, (usize, GuidPrefix)>,
    waiting: usize,
    /// How often there was no room.
    pub(super) refused: u64,
}

impl Outbox {
    pub(super) fn new(sender: GuidPrefix) -> Self {
        let mut header = [0; HEADER_LEN];
        write_header(sender, &mut header);
        Self {
            header,
            datagrams: Datagrams::new(),
            open: FxHashMap::default(),
            waiting: 0,
            refused: 0,
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.datagrams.is_empty()
    }

    pub(super) fn take(&mut self) -> Datagrams {
        self.open.clear();
        self.waiting = 0;
        std::mem::take(&mut self.datagrams)
    }
}

impl taktgate_rtps::Outbox<SocketAddrV4> for Outbox {
    fn reserve(&mut self, to: SocketAddrV4, whom: GuidPrefix, len: usize) -> Option<&mut [u8]> {
        let has_room =
            |&(place, _): &(usize, _)| self.datagrams[place].1.len() + INFO_DST_LEN + len <= PACKED;
        let (place, named) = match self.open.get(&to).copied().filter(has_room) {
            Some(open) => open,
            None if self.waiting > MAX_WAITING => {
                self.refused += 1;
                return None;
            }
            None => {
                let mut datagram = Vec::with_capacity(PACKED.max(HEADER_LEN + INFO_DST_LEN + len));
                datagram.extend(self.header);
                self.waiting += datagram.capacity();
                self.datagrams.push_back((to, datagram));
                (self.datagrams.len() - 1, GuidPrefix::UNKNOWN)
            }
        };
        self.open.insert(to, (place, whom));
        let datagram = &mut self.datagrams[place].1;
        if named != whom {
            let mut info_dst = [0; INFO_DST_LEN];
            write_info_dst(whom, &mut info_dst);
            datagram.extend(info_dst);
        }
        let start = datagram.len();
        datagram.resize(start + len, 0);
        Some(&mut datagram[start..])
    }
}
