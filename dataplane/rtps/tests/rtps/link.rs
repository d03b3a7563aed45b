//! A link that loses, repeats and reorders datagrams, and an outbox to feed it.

use std::collections::BTreeMap;
use std::time::Duration;

use taktgate_rtps::{
    GuidPrefix, HEADER_LEN, INFO_DST_LEN, Instant, Message, Outbox, Submessage, write_header,
    write_info_dst,
};

pub(crate) const fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

pub(crate) const fn at_ms(millis: u64) -> Instant {
    Instant(millis * 1_000_000)
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Faults {
    pub(crate) seed: u64,
    pub(crate) loss_percent: u64,
    pub(crate) duplicate_percent: u64,
    pub(crate) jitter_micros: u64,
}

impl Faults {
    pub(crate) fn nasty(seed: u64) -> Self {
        Self {
            seed,
            loss_percent: 20,
            duplicate_percent: 10,
            jitter_micros: 3000,
        }
    }

    /// SplitMix64.
    fn random(&mut self, bound: u64) -> u64 {
        self.seed = self.seed.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let z = (self.seed ^ self.seed >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let z = (z ^ z >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        (z ^ z >> 31) % bound
    }
}

pub(crate) struct Link<T> {
    pub(crate) faults: Faults,
    in_flight: BTreeMap<(Instant, u64), T>,
    sent: u64,
}

impl<T: Clone> Link<T> {
    pub(crate) fn new(faults: Faults) -> Self {
        Self {
            faults,
            in_flight: BTreeMap::new(),
            sent: 0,
        }
    }

    pub(crate) fn send(&mut self, now: Instant, datagram: T) {
        let copies = 1 + u64::from(self.faults.random(100) < self.faults.duplicate_percent);
        for _ in 0..copies {
            if self.faults.random(100) >= self.faults.loss_percent {
                let delay =
                    Duration::from_micros(100 + self.faults.random(self.faults.jitter_micros + 1));
                self.sent += 1;
                self.in_flight
                    .insert((now + delay, self.sent), datagram.clone());
            }
        }
    }

    pub(crate) fn next_arrival(&self) -> Option<Instant> {
        self.in_flight.keys().next().map(|&(at, _)| at)
    }

    pub(crate) fn receive(&mut self, now: Instant) -> Option<T> {
        self.in_flight
            .first_entry()
            .filter(|first| first.key().0 <= now)
            .map(|first| first.remove())
    }
}

/// Makes a datagram of each reservation.
pub(crate) struct Datagrams {
    from: GuidPrefix,
    pub(crate) room: usize,
    pub(crate) sent: Vec<(u8, Vec<u8>)>,
}

impl Datagrams {
    pub(crate) fn new(from: GuidPrefix) -> Self {
        Self {
            from,
            room: usize::MAX,
            sent: Vec::new(),
        }
    }

    pub(crate) fn submessages(&self) -> Vec<Submessage<'_>> {
        self.sent
            .iter()
            .flat_map(|(_, datagram)| parse(datagram))
            .collect()
    }
}

impl Outbox<u8> for Datagrams {
    fn reserve(&mut self, to: u8, participant: GuidPrefix, len: usize) -> Option<&mut [u8]> {
        self.room = self.room.checked_sub(1)?;
        // Not zero, so that a byte which the caller leaves unwritten shows.
        let mut datagram = vec![0xee; HEADER_LEN + INFO_DST_LEN + len];
        write_header(self.from, datagram.first_chunk_mut().unwrap());
        write_info_dst(
            participant,
            datagram[HEADER_LEN..].first_chunk_mut().unwrap(),
        );
        self.sent.push((to, datagram));
        Some(&mut self.sent.last_mut()?.1[HEADER_LEN + INFO_DST_LEN..])
    }
}

pub(crate) fn parse(datagram: &[u8]) -> Vec<Submessage<'_>> {
    Message::parse(datagram)
        .unwrap()
        .submessages(GuidPrefix::UNKNOWN)
        .map(Result::unwrap)
        .collect()
}

/// Builds a big-endian message by hand, so that the parser is tested apart from our own encoder.
#[derive(Clone, Debug)]
pub(crate) struct Raw(pub(crate) Vec<u8>);

impl Raw {
    pub(crate) fn from(prefix: GuidPrefix) -> Self {
        Self([b"RTPS\x02\x05\x01\x01".as_slice(), &prefix.0].concat())
    }

    pub(crate) fn add(mut self, kind: u8, flags: u8, parts: &[&[u8]]) -> Self {
        let body = parts.concat();
        self.0.extend([kind, flags]);
        self.0
            .extend(u16::try_from(body.len()).unwrap().to_be_bytes());
        self.0.extend(body);
        self
    }

    pub(crate) fn data(self, writer: [u8; 4], sequence: i64, payload: &[u8]) -> Self {
        self.add(
            0x15,
            0x04,
            &[
                &[0, 0, 0, 16],
                &[0; 4],
                &writer,
                &sequence.to_be_bytes(),
                payload,
            ],
        )
    }

    /// Fragment `number` of a sample of `total` bytes that is cut into pieces of `size`.
    pub(crate) fn fragment(
        self,
        writer: [u8; 4],
        sequence: i64,
        (number, size, total): (u32, u16, u32),
        bytes: &[u8],
    ) -> Self {
        let place = [
            &number.to_be_bytes()[..],
            &[0, 1],
            &size.to_be_bytes(),
            &total.to_be_bytes(),
        ]
        .concat();
        self.add(
            0x16,
            0,
            &[
                &[0, 0, 0, 28],
                &[0; 4],
                &writer,
                &sequence.to_be_bytes(),
                &place,
                bytes,
            ],
        )
    }

    pub(crate) fn heartbeat(self, writer: [u8; 4], first: i64, last: i64, count: u32) -> Self {
        self.add(
            0x07,
            0,
            &[
                &[0; 4],
                &writer,
                &first.to_be_bytes(),
                &last.to_be_bytes(),
                &count.to_be_bytes(),
            ],
        )
    }

    pub(crate) fn gap(self, writer: [u8; 4], start: i64, base: i64, offsets: &[u8]) -> Self {
        self.add(
            0x08,
            0,
            &[&[0; 4], &writer, &start.to_be_bytes(), &set(base, offsets)],
        )
    }

    /// A final ACKNACK that asks for `base` plus each of `offsets`.
    pub(crate) fn acknack(
        self,
        reader: [u8; 4],
        writer: [u8; 4],
        base: i64,
        offsets: &[u8],
        count: u32,
    ) -> Self {
        self.add(
            0x06,
            0x02,
            &[&reader, &writer, &set(base, offsets), &count.to_be_bytes()],
        )
    }
}

fn set(base: i64, offsets: &[u8]) -> Vec<u8> {
    let bits = offsets.iter().max().map_or(0, |&last| u32::from(last) + 1);
    let mut bitmap = vec![0; bits.div_ceil(32) as usize * 4];
    for &offset in offsets {
        bitmap[usize::from(offset / 8)] |= 0x80 >> (offset % 8);
    }
    [&base.to_be_bytes()[..], &bits.to_be_bytes(), &bitmap].concat()
}
