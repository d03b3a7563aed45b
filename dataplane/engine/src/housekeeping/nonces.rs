//! The record on disk that keeps a nonce from being used twice under one key.
//!
//! A nonce is a prefix and a sequence number. Each pair of a WriterGroup and a key gets a prefix
//! that nothing else has had, and leases of sequence numbers that are on the disk before they are
//! used. So a restart goes on with higher numbers, and subscribers need not start anew.
//!
//! The file is little-endian. Its first 32 bytes are [`MAGIC`], the format's version (`u32`), the
//! next unused prefix (`u32`), the next record to use (`u32`), and zeros. Up to [`RECORDS`] records
//! of 32 bytes follow: an id (16 bytes), the prefix (`u32`), a hash of the group's name or zeros
//! (`u32`), and the first number that has not been leased (`u64`). No write crosses a sector.
//!
//! The oldest record makes room for a new one; a pair that has lost its record just gets a new
//! prefix. A group with [`KEPT`] records gives up its own oldest, so that one whose keys rotate
//! never pushes out another's, whose subscribers would take the new numbers for replays.

use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::FileExt;

use taktgate_uadp::security::Key;
use zerocopy::little_endian::{U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

use crate::pipeline::{Lease, identify};

const MAGIC: [u8; 8] = *b"TGNONCES";
const VERSION: u32 = 1;
const RECORDS: u32 = 4096;
const KEPT: usize = 4;
/// Numbers in a lease: 14 minutes at the shortest cycle. It divides 2^32, so no lease wraps.
const LEASE: u64 = 1 << 24;

#[derive(Debug, Default, Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
struct Header {
    magic: [u8; 8],
    version: U32,
    next_prefix: U32,
    next_record: U32,
    reserved: [u8; 12],
}

#[derive(Debug, Default, Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
struct Record {
    id: [u8; 16],
    prefix: U32,
    owner: U32,
    next: U64,
}

/// A record of nonces. Its file is not touched until the first lease.
#[derive(Debug)]
pub struct Nonces {
    file: File,
}

impl Nonces {
    /// `file` is open for reading and writing, and nothing else uses it.
    pub fn new(file: File) -> Self {
        Self { file }
    }

    /// Leases nonces to the WriterGroup of this name, for this key.
    pub fn lease(&self, group: &str, key: &Key) -> io::Result<Lease> {
        let (mut header, records) = self.read()?;
        let id = identify(group, key);
        let (owner, placed) = (owner(group), || (0..).zip(records.iter().copied()));
        let known = placed().find(|(_, record)| record.id == id);
        let (place, mut record) = known.unwrap_or_else(|| {
            let own = || placed().filter(|(_, record)| record.owner == owner);
            let age = |it: &Record| header.next_prefix.get().wrapping_sub(it.prefix.get());
            let oldest = own().max_by_key(|(_, record)| age(record));
            let place = match oldest.filter(|_| own().count() >= KEPT) {
                Some((place, _)) => place,
                None => {
                    let place = header.next_record.get() % RECORDS;
                    header.next_record = (place + 1).into();
                    place
                }
            };
            (
                place,
                Record {
                    id,
                    owner,
                    ..Record::default()
                },
            )
        });
        let start = record.next.get();
        if start % (1 << 32) == 0 {
            // Endless rotation brings the prefixes round to those of keys that never change.
            while records.iter().any(|it| it.prefix == header.next_prefix) {
                header.next_prefix = header.next_prefix.get().wrapping_add(1).into();
            }
            record.prefix = header.next_prefix;
            header.next_prefix = header.next_prefix.get().wrapping_add(1).into();
            // The prefix is spent on the disk before any record names it.
            self.write(0, header.as_bytes())?;
        }
        record.next = start.checked_add(LEASE).ok_or_else(damaged)?.into();
        self.write(1 + u64::from(place), record.as_bytes())?;
        Ok(Lease {
            prefix: record.prefix.get(),
            // Table 155: a new key starts at 1.
            numbers: start.max(1)..start + LEASE,
        })
    }

    fn read(&self) -> io::Result<(Header, Vec<Record>)> {
        let mut bytes = Vec::new();
        io::Seek::rewind(&mut &self.file)?;
        (&self.file)
            .take(32 * (1 + u64::from(RECORDS)))
            .read_to_end(&mut bytes)?;
        if bytes.iter().all(|&byte| byte == 0) {
            // Other publishers share the keys, so the prefixes start at a random place.
            let header = Header {
                magic: MAGIC,
                version: VERSION.into(),
                next_prefix: getrandom::u32()
                    .map_err(|error| io::Error::other(error.to_string()))?
                    .into(),
                ..Header::default()
            };
            return Ok((header, Vec::new()));
        }
        let (header, rest) = Header::read_from_prefix(&bytes).map_err(|_| damaged())?;
        let records = <[Record]>::ref_from_bytes(rest).map_err(|_| damaged())?;
        match (header.magic, header.version.get()) {
            (MAGIC, VERSION) if records.iter().all(|it| it.next.get() % LEASE == 0) => {
                Ok((header, records.to_vec()))
            }
            (MAGIC, version @ 2..) => Err(io::Error::other(format!(
                "it has format {version}, from a later release"
            ))),
            _ => Err(damaged()),
        }
    }

    fn write(&self, block: u64, bytes: &[u8]) -> io::Result<()> {
        self.file.write_all_at(bytes, 32 * block)?;
        self.file.sync_data()
    }
}

/// FNV-1a, and never zero. Two names with one hash only share their [`KEPT`] records.
fn owner(group: &str) -> U32 {
    let step = |hash: u32, byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193);
    group.bytes().fold(0x811c_9dc5, step).max(1).into()
}

fn damaged() -> io::Error {
    io::Error::other("it is damaged. Change the keys, and then remove it")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::plan::{KeyData, Policy};

    fn key(byte: u8) -> Key {
        let policy = Policy::Aes128Ctr;
        Key::new(
            policy,
            &KeyData::new(policy, &vec![byte; policy.key_len()]).unwrap(),
        )
        .unwrap()
    }

    fn store(bytes: &[u8]) -> Nonces {
        let file = tempfile::tempfile().unwrap();
        file.write_all_at(bytes, 0).unwrap();
        Nonces::new(file)
    }

    #[test]
    fn a_restart_goes_on_and_other_groups_and_keys_get_other_prefixes() {
        let nonces = store(&[]);
        let first = nonces.lease("a", &key(1)).unwrap();
        let others = [
            nonces.lease("b", &key(1)).unwrap(),
            nonces.lease("a", &key(2)).unwrap(),
        ];
        let again = Nonces::new(nonces.file).lease("a", &key(1)).unwrap();
        assert_eq!(first.numbers, 1..LEASE);
        assert_eq!(
            (again.prefix, again.numbers),
            (first.prefix, LEASE..2 * LEASE)
        );
        assert_eq!(
            others.map(|lease| lease.prefix.wrapping_sub(first.prefix)),
            [1, 2]
        );
    }

    #[test]
    fn format_1_opens_and_the_prefix_changes_when_the_numbers_wrap() {
        let header = [
            &b"TGNONCES"[..],
            &[1, 0, 0, 0, 9, 0, 0, 0, 1, 0, 0, 0],
            &[0; 12],
        ]
        .concat();
        let id = hex::decode("2f408938305b4a977f9d8cfa8d892180").unwrap();
        let record = [
            &id[..],
            &[7, 0, 0, 0, 0, 0, 0, 0],
            &[0, 0, 0, 0xff, 0, 0, 0, 0],
        ]
        .concat();
        let nonces = store(&[header, record].concat());
        let leases = [(); 2].map(|()| nonces.lease("a", &key(1)).unwrap());
        assert_eq!(
            leases.map(|it| (it.prefix, it.numbers.start)),
            [(7, 0xff00_0000), (9, 1 << 32)]
        );
    }

    #[test]
    fn a_group_that_rotates_takes_four_records_and_no_prefix_twice() {
        let nonces = store(&[]);
        let steady = nonces.lease("steady", &key(0)).unwrap();
        let prefixes = (1..=20).map(|it| nonces.lease("rotating", &key(it)).unwrap().prefix);
        let mut prefixes: std::collections::BTreeSet<_> = prefixes.collect();
        assert!(prefixes.insert(nonces.lease("rotating", &key(1)).unwrap().prefix));
        assert_eq!(prefixes.len(), 21);
        assert_eq!(nonces.read().unwrap().1.len(), 1 + KEPT);
        assert_eq!(
            nonces.lease("rotating", &key(20)).unwrap().numbers.start,
            LEASE
        );
        let again = nonces.lease("steady", &key(0)).unwrap();
        assert_eq!((again.prefix, again.numbers.start), (steady.prefix, LEASE));
    }

    #[test]
    fn a_damaged_or_later_file_leases_nothing() {
        let later = [&b"TGNONCES"[..], &[2], &[0; 23]].concat();
        for (bytes, why) in [(&b"junk"[..], "damaged"), (&later, "later release")] {
            let error = store(bytes).lease("a", &key(1)).unwrap_err();
            assert!(error.to_string().contains(why), "{error}");
        }
    }
}
