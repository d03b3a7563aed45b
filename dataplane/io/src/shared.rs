//! Rings of byte records in memory that two processes share.
//!
//! Each end keeps its own position, checks what the other end has written, and copies a record out
//! before anything reads it. So whatever the other process does, this one reads only bad records.

use std::fs::File;
use std::io;
use std::os::fd::{AsRawFd, OwnedFd};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Release, SeqCst};

use crate::memory::Mapping;
use crate::sys;

/// The words that start a ring, a cache line apart. A position counts bytes since the start.
const WRITTEN: usize = 0;
const READ: usize = 128;
const READER_WAITS: usize = 256;
/// Where the records start. A multiple of every page size, since a ring is mapped by itself.
const RECORDS: usize = 64 << 10;
/// What a record's length takes.
const PREFIX: usize = 4;

/// The memory of two rings, one for each direction.
#[derive(Debug)]
pub struct SharedRings(File);

impl SharedRings {
    /// Rings that hold at least `bytes` each.
    pub fn new(bytes: usize) -> io::Result<Self> {
        let flags = libc::MFD_CLOEXEC | libc::MFD_ALLOW_SEALING;
        // SAFETY: the name ends in NUL, and the descriptor is new.
        let memory = unsafe { sys::adopt(libc::memfd_create(c"taktgate".as_ptr(), flags)) }?;
        let memory = File::from(memory);
        memory.set_len(2 * (RECORDS + bytes.max(RECORDS).next_power_of_two()) as u64)?;
        // Memory that shrank would end this process with SIGBUS.
        let seals = libc::F_SEAL_SHRINK | libc::F_SEAL_GROW | libc::F_SEAL_SEAL;
        // SAFETY: this command takes an integer, and touches no memory.
        if unsafe { libc::fcntl(memory.as_raw_fd(), libc::F_ADD_SEALS, seals) } < 0 {
            return Err(io::Error::last_os_error());
        }
        Ok(Self(memory))
    }

    /// The descriptor from which another process makes the same rings.
    pub fn share(&self) -> io::Result<OwnedFd> {
        self.0.try_clone().map(OwnedFd::from)
    }

    /// The ends of the process that made the rings, or of the `other`. Each goes on where the last
    /// such end stopped, and only one may be in use at a time.
    pub fn ends(&self, other: bool) -> io::Result<(RingWriter, RingReader)> {
        let (outgoing, incoming) = (self.ring(other)?, self.ring(!other)?);
        let writer = RingWriter {
            written: outgoing.word(WRITTEN).load(Acquire),
            ring: outgoing,
        };
        let reader = RingReader {
            read: incoming.word(READ).load(Acquire),
            ring: incoming,
        };
        Ok((writer, reader))
    }

    fn ring(&self, second: bool) -> io::Result<Ring> {
        let len = usize::try_from(self.0.metadata()?.len() / 2).map_err(io::Error::other)?;
        let capacity = len.checked_sub(RECORDS).filter(|it| it.is_power_of_two());
        let capacity = capacity.ok_or_else(|| io::Error::other("that memory holds no rings"))?;
        let offset = (usize::from(second) * len).try_into();
        let memory = Mapping::shared(&self.0, offset.map_err(io::Error::other)?, len)?;
        Ok(Ring { memory, capacity })
    }
}

impl From<OwnedFd> for SharedRings {
    fn from(memory: OwnedFd) -> Self {
        Self(memory.into())
    }
}

struct Ring {
    memory: Mapping,
    capacity: usize,
}

impl Ring {
    #[inline]
    fn word(&self, offset: usize) -> &AtomicU64 {
        // SAFETY: the word is mapped and aligned, and this process touches it only atomically.
        unsafe { AtomicU64::from_ptr(self.memory.at(offset, 8).cast()) }
    }

    /// The bytes between two positions, unless that is more than the ring holds.
    #[inline]
    fn between(&self, read: u64, written: u64) -> Option<usize> {
        let len = usize::try_from(written.wrapping_sub(read)).ok();
        len.filter(|&len| len <= self.capacity)
    }

    /// The two stretches, as a pointer and a length, that hold `len` bytes from `position` on.
    #[inline]
    fn stretches(&self, position: u64, len: usize) -> [(*mut u8, usize); 2] {
        #[expect(clippy::cast_possible_truncation, reason = "only low bits are kept")]
        let start = position as usize & (self.capacity - 1);
        let first = len.min(self.capacity - start);
        [(start, first), (0, len - first)].map(|(at, len)| (self.memory.at(RECORDS + at, len), len))
    }

    #[inline]
    fn put(&self, position: u64, mut bytes: &[u8]) {
        for (place, len) in self.stretches(position, bytes.len()) {
            // SAFETY: `at` has checked the place, to which no reference exists.
            unsafe { place.copy_from_nonoverlapping(bytes[..len].as_ptr(), len) };
            bytes = &bytes[len..];
        }
    }

    #[inline]
    fn get(&self, position: u64, mut bytes: &mut [u8]) {
        for (place, len) in self.stretches(position, bytes.len()) {
            // SAFETY: `at` has checked the place, and whatever bytes it holds are valid ones.
            unsafe { place.copy_to_nonoverlapping(bytes[..len].as_mut_ptr(), len) };
            bytes = &mut bytes[len..];
        }
    }
}

/// The end at which records go in. It never waits.
pub struct RingWriter {
    ring: Ring,
    written: u64,
}

impl RingWriter {
    /// Queues `head` and `body` as one record. False if there is no room.
    pub fn push(&mut self, head: &[u8], body: &[u8]) -> bool {
        let (ring, len) = (&self.ring, head.len() + body.len());
        let used = ring.between(ring.word(READ).load(Acquire), self.written);
        let fits = used.is_some_and(|used| PREFIX + len <= ring.capacity - used);
        let (true, Ok(len)) = (fits, u32::try_from(len)) else {
            return false;
        };
        for piece in [&len.to_ne_bytes()[..], head, body] {
            ring.put(self.written, piece);
            self.written = self.written.wrapping_add(piece.len() as u64);
        }
        ring.word(WRITTEN).store(self.written, SeqCst);
        true
    }

    /// True once for each time that the reader has [begun to wait](RingReader::begin_to_wait).
    pub fn must_wake_reader(&self) -> bool {
        let waits = self.ring.word(READER_WAITS);
        waits.load(SeqCst) != 0 && waits.swap(0, SeqCst) != 0
    }
}

/// The end at which records come out.
pub struct RingReader {
    ring: Ring,
    read: u64,
}

impl RingReader {
    /// Copies the next record into `buffer`. If it does not fit, or makes no sense, all that is
    /// queued is passed over.
    #[inline]
    pub fn take<'a>(&mut self, buffer: &'a mut [u8]) -> Option<&'a [u8]> {
        let written = self.ring.word(WRITTEN).load(Acquire);
        if written == self.read {
            return None;
        }
        let mut len = [0; PREFIX];
        self.ring.get(self.read, &mut len);
        let len = u32::from_ne_bytes(len) as usize;
        let queued = self.ring.between(self.read, written).unwrap_or(0);
        let whole = queued.checked_sub(PREFIX).is_some_and(|rest| len <= rest);
        let Some(record) = buffer.get_mut(..len).filter(|_| whole) else {
            self.skip();
            return None;
        };
        let start = self.read.wrapping_add(PREFIX as u64);
        self.ring.get(start, record);
        self.advance(start.wrapping_add(len as u64));
        Some(record)
    }

    /// Passes over all that is queued.
    pub fn skip(&mut self) {
        self.advance(self.ring.word(WRITTEN).load(Acquire));
    }

    /// Asks the writer for a wake with its next record. False if one is there already.
    pub fn begin_to_wait(&self) -> bool {
        self.ring.word(READER_WAITS).store(1, SeqCst);
        self.ring.word(WRITTEN).load(SeqCst) == self.read
    }

    fn advance(&mut self, read: u64) {
        self.read = read;
        self.ring.word(READ).store(read, Release);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// One ring, through two descriptors and two mappings.
    fn ring() -> (RingWriter, RingReader, SharedRings) {
        let ours = SharedRings::new(0).unwrap();
        let theirs = SharedRings::from(ours.share().unwrap());
        (
            ours.ends(false).unwrap().0,
            theirs.ends(true).unwrap().1,
            theirs,
        )
    }

    #[test]
    fn records_come_out_whole_wherever_the_ring_wraps() {
        let (mut writer, mut reader, _) = ring();
        let (bytes, buffer): (Vec<u8>, _) = ((0..40).collect(), &mut [0; 40]);
        for turn in 0..100_000 {
            let record = &bytes[turn % 7..][..turn % 31];
            let (head, body) = record.split_at(record.len() / 3);
            assert!(writer.push(head, body));
            assert_eq!(reader.take(buffer), Some(record));
        }
        assert_eq!(reader.take(buffer), None);
    }

    #[test]
    fn a_full_ring_refuses_until_a_new_reader_goes_on() {
        let (mut writer, mut reader, rings) = ring();
        let (body, buffer) = ([0; RECORDS / 3], &mut [0; RECORDS]);
        assert_eq!(
            [1, 2, 3].map(|it| writer.push(&[it], &body)),
            [true, true, false]
        );
        assert_eq!(reader.take(buffer).unwrap()[0], 1);
        reader = rings.ends(true).unwrap().1;
        assert!(writer.push(&[4], &body));
        assert_eq!([(); 2].map(|()| reader.take(buffer).unwrap()[0]), [2, 4]);
    }

    #[test]
    fn a_waiting_reader_is_woken_once() {
        let (mut writer, reader, _) = ring();
        assert!(reader.begin_to_wait() && writer.push(&[], &[1]));
        assert_eq!([(); 2].map(|()| writer.must_wake_reader()), [true, false]);
        assert!(!reader.begin_to_wait());
    }

    #[test]
    fn positions_and_lengths_that_make_no_sense_are_survived() {
        let (mut writer, mut reader, rings) = ring();
        assert!(rings.0.set_len(0).is_err());
        for nonsense in [3, 5, RECORDS as u64 + 9, u64::MAX] {
            writer.ring.put(reader.read, &[0xff; 8]);
            writer.ring.word(WRITTEN).store(nonsense, SeqCst);
            assert_eq!(reader.take(&mut [0; 16]), None);
        }
        reader.ring.word(READ).store(1, SeqCst);
        assert!(!writer.push(&[], &[1]));
    }
}
