//! The datagrams that discovery has to send.

use std::collections::VecDeque;
use std::net::SocketAddrV4;

use crate::{GuidPrefix, HEADER_LEN, INFO_DST_LEN, Outbox, write_header, write_info_dst};

/// Packing stops here. Only a single submessage that is longer makes a longer datagram.
const DATAGRAM_LEN: usize = 1400;
/// With this many waiting, the queue is full.
const MAX_QUEUED: usize = 4096;
/// How many of the newest datagrams are searched for one with the same destination.
const LOOK_BACK: usize = 16;

#[derive(Debug)]
pub(super) struct Transmits {
    header: [u8; HEADER_LEN],
    queue: VecDeque<Datagram>,
}

#[derive(Debug)]
struct Datagram {
    to: SocketAddrV4,
    /// Whom its last submessage is for.
    participant: GuidPrefix,
    bytes: Vec<u8>,
}

impl Transmits {
    pub(super) fn new(prefix: GuidPrefix) -> Self {
        let mut header = [0; HEADER_LEN];
        write_header(prefix, &mut header);
        Self {
            header,
            queue: VecDeque::new(),
        }
    }

    pub(super) fn pop(&mut self) -> Option<(SocketAddrV4, Vec<u8>)> {
        self.queue
            .pop_front()
            .map(|datagram| (datagram.to, datagram.bytes))
    }

    pub(super) fn clear(&mut self) {
        self.queue.clear();
    }

    /// Queues a submessage for whoever listens at `to`, unless the queue is full.
    pub(super) fn send(&mut self, to: SocketAddrV4, submessage: &[u8]) {
        if let Some(buf) = self.reserve(to, GuidPrefix::UNKNOWN, submessage.len()) {
            buf.copy_from_slice(submessage);
        }
    }
}

impl Outbox<SocketAddrV4> for Transmits {
    fn reserve(
        &mut self,
        to: SocketAddrV4,
        participant: GuidPrefix,
        len: usize,
    ) -> Option<&mut [u8]> {
        let mut newest = self.queue.iter().enumerate().rev().take(LOOK_BACK);
        let index = match newest.find(|(_, datagram)| datagram.to == to) {
            Some((index, open)) if open.bytes.len() + INFO_DST_LEN + len <= DATAGRAM_LEN => index,
            _ if self.queue.len() >= MAX_QUEUED => return None,
            _ => {
                let bytes = self.header.to_vec();
                self.queue.push_back(Datagram {
                    to,
                    participant: GuidPrefix::UNKNOWN,
                    bytes,
                });
                self.queue.len() - 1
            }
        };
        let datagram = &mut self.queue[index];
        if datagram.participant != participant {
            datagram.participant = participant;
            let mut info = [0; INFO_DST_LEN];
            write_info_dst(participant, &mut info);
            datagram.bytes.extend(info);
        }
        let start = datagram.bytes.len();
        datagram.bytes.resize(start + len, 0);
        Some(&mut datagram.bytes[start..])
    }
}
