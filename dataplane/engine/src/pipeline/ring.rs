//! A wait-free ring of tagged byte records, from one thread to another.

use rtrb::RingBuffer;

use crate::plan::MAX_NETWORK_MESSAGE;

/// The tag and the length.
const HEADER: usize = 8;
/// A datagram, and a few bytes about it.
const LARGEST_RECORD: usize = HEADER + MAX_NETWORK_MESSAGE + 16;

#[repr(align(128))]
pub(crate) struct Producer(rtrb::Producer<u8>);

#[repr(align(128))]
pub(crate) struct Consumer {
    ring: rtrb::Consumer<u8>,
    /// For a record that wraps round the end of the ring.
    joined: Vec<u8>,
}

/// A ring of `bytes`, or of what two of the largest records take if that is more.
pub(crate) fn ring(bytes: usize) -> (Producer, Consumer) {
    let (producer, ring) = RingBuffer::new(bytes.max(2 * LARGEST_RECORD));
    let joined = Vec::with_capacity(LARGEST_RECORD);
    (Producer(producer), Consumer { ring, joined })
}

impl Producer {
    /// Queues `head` and `body` as one record. False if there is no room.
    pub(super) fn push(&mut self, tag: u32, head: &[u8], body: &[u8]) -> bool {
        let len = head.len() + body.len();
        let header = (u64::from(tag) | (len as u64) << 32).to_le_bytes();
        if HEADER + len > LARGEST_RECORD {
            return false;
        }
        let Ok(mut chunk) = self.0.write_chunk(HEADER + len) else {
            return false;
        };
        let (mut room, mut rest) = chunk.as_mut_slices();
        for mut piece in [&header[..], head, body] {
            if piece.len() > room.len() {
                room.copy_from_slice(piece.split_off(..room.len()).unwrap_or_default());
                room = std::mem::take(&mut rest);
            }
            room.split_off_mut(..piece.len())
                .unwrap_or_default()
                .copy_from_slice(piece);
        }
        chunk.commit_all();
        true
    }
}

impl Consumer {
    /// Lends the next record to `handle`, if there is one.
    #[inline]
    pub(crate) fn take(&mut self, handle: impl FnOnce(u32, &[u8])) -> Option<()> {
        let header = self.ring.read_chunk(HEADER).ok()?;
        let (first, second) = header.as_slices();
        let mut bytes = first.iter().chain(second).copied();
        let mut word = || {
            Some(u32::from_le_bytes([
                bytes.next()?,
                bytes.next()?,
                bytes.next()?,
                bytes.next()?,
            ]))
        };
        let (tag, len) = (word()?, word()? as usize);

        let record = self.ring.read_chunk(HEADER + len).ok()?;
        match record.as_slices() {
            (whole, []) => handle(tag, &whole[HEADER..]),
            (first, second) => {
                self.joined.clear();
                self.joined.extend_from_slice(first);
                self.joined.extend_from_slice(second);
                handle(tag, &self.joined[HEADER..]);
            }
        }
        record.commit_all();
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn records_come_out_whole_wherever_the_ring_wraps() {
        let (mut producer, mut consumer) = ring(0);
        let bytes: Vec<u8> = (0..=255).cycle().take(40).collect();
        for tag in 0..400_000 {
            let record = &bytes[tag as usize % 7..][..tag as usize % 31];
            let (head, body) = record.split_at(record.len() / 3);
            assert!(producer.push(tag, head, body));
            consumer
                .take(|found, taken| assert_eq!((found, taken), (tag, record)))
                .unwrap();
        }
        assert!(consumer.take(|_, _| {}).is_none());
    }

    #[test]
    fn a_full_ring_refuses() {
        let (mut producer, _consumer) = ring(0);
        let largest = vec![0; MAX_NETWORK_MESSAGE];
        assert_eq!(
            [(); 3].map(|()| producer.push(0, &[], &largest)),
            [true, true, false]
        );
    }
}
