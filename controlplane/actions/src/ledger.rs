//! What must outlast a responder: which requests it has begun, and which nonces it has heard.
//!
//! The file starts with [`MAGIC`], whose last byte is the format's version. Records of 32 bytes
//! follow: a digest of 16, and two little-endian u64. The first is 0 for a request, and the second
//! then is the second since 1970 at which it may be forgotten. Any other is a series of nonces, and
//! says how its sender picks prefixes. The second then is its highest nonce. A later record replaces
//! an earlier one, and a part of one at the end is ignored. The file is written anew when most of it
//! is out of date.

use std::collections::HashMap;
use std::fs::File;
use std::io::{self, Read, Write};
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use sha2::{Digest as _, Sha256};
use taktgate_ports::lock;
use tracing::warn;

use crate::replay::Senders;

const MAGIC: &[u8; 16] = b"taktgate-action\x01";
const RECORD: usize = 32;
const REQUEST: u64 = 0;
/// The most bytes that are read.
const MAX_FILE: u64 = 256 << 20;
/// How many records may be added beyond twice those that count, before the file is written anew.
const SLACK: usize = 4096;

/// Stands for a request or a sender. Nobody can find two that have the same.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Digest(pub(crate) [u8; 16]);

impl Digest {
    pub(crate) fn of(parts: &[&[u8]]) -> Self {
        let mut hash = Sha256::new();
        for part in parts {
            hash.update((part.len() as u64).to_le_bytes());
            hash.update(part);
        }
        let hash = hash.finalize();
        Self(std::array::from_fn(|index| hash[index]))
    }
}

/// One for the control plane. It opens its file when it is first needed. If that cannot be
/// written, it goes on from memory and says why.
#[derive(Clone)]
pub struct Ledger(Arc<Mutex<Book>>);

#[derive(Default)]
struct Book {
    path: PathBuf,
    is_loaded: bool,
    file: Option<Arc<File>>,
    fault: Option<String>,
    /// How many more records the file takes.
    room: usize,
    requests: HashMap<Digest, u64>,
    senders: Senders,
}

impl Ledger {
    /// The ledger in the file at `path`.
    pub fn new(path: PathBuf) -> Self {
        let book = Book {
            path,
            ..Book::default()
        };
        Self(Arc::new(Mutex::new(book)))
    }

    /// Notes a request until `forget_at`, and says whether it is a new one.
    pub(crate) fn begin(&self, request: Digest, forget_at: Duration, now: Duration) -> bool {
        let (mut book, until) = (self.book(now), forget_at.as_secs() + 1);
        let known = book.requests.get(&request).copied();
        if known.is_none_or(|known| known < until) {
            book.requests.insert(request, until);
            book.append(record(request, [REQUEST, until]), now);
        }
        // The responder's own table holds a request for at least as long as this does.
        known.is_none_or(|known| known <= now.as_secs() + 1)
    }

    /// Whether `sender` has not used this MessageNonce before.
    pub(crate) fn admit(&self, sender: Digest, nonce: [u8; 8], now: Duration) -> bool {
        let mut book = self.book(now);
        let admitted = book.senders.admit(sender, nonce, now);
        if let Some((series, word)) = admitted {
            book.append(record(series, word), now);
        }
        admitted.is_some()
    }

    /// Waits until what has been noted would survive a loss of power.
    pub(crate) async fn settle(&self) {
        let Some(file) = lock(&self.0).file.clone() else {
            return;
        };
        if let Ok(Err(error)) = tokio::task::spawn_blocking(move || file.sync_data()).await {
            lock(&self.0).fail(&error);
        }
    }

    /// Why the file is not up to date.
    pub(crate) fn fault(&self) -> Option<String> {
        lock(&self.0).fault.clone()
    }

    fn book(&self, now: Duration) -> MutexGuard<'_, Book> {
        let mut book = lock(&self.0);
        if !std::mem::replace(&mut book.is_loaded, true)
            && let Err(error) = book.load(now)
            && error.kind() != io::ErrorKind::NotFound
        {
            warn!("the earlier Action requests are not known: the file `actions`: {error}");
        }
        book
    }
}

impl Book {
    fn load(&mut self, now: Duration) -> io::Result<()> {
        let mut bytes = Vec::new();
        (File::open(&self.path)?.take(MAX_FILE)).read_to_end(&mut bytes)?;
        let foreign = || io::Error::other("it is not in version 1 of the format");
        let records = bytes.strip_prefix(MAGIC).ok_or_else(foreign)?;
        for record in records.as_chunks::<RECORD>().0 {
            let word = |at: usize| u64::from_le_bytes(std::array::from_fn(|i| record[at + i]));
            let digest = Digest(std::array::from_fn(|index| record[index]));
            match [word(16), word(24)] {
                [REQUEST, until] => _ = self.requests.insert(digest, until),
                words => self.senders.restore(digest, words, now),
            }
        }
        Ok(())
    }

    /// The record's news is in the maps already.
    fn append(&mut self, record: [u8; RECORD], now: Duration) {
        self.room = self.room.saturating_sub(1);
        let written = match self.file.as_deref() {
            Some(mut file) if self.room > 0 => file.write_all(&record),
            None if self.room > 0 => Ok(()),
            _ => self.rewrite(now),
        };
        if let Err(error) = written {
            self.fail(&error);
        }
    }

    fn rewrite(&mut self, now: Duration) -> io::Result<()> {
        self.requests.retain(|_, until| *until > now.as_secs());
        self.room = self.requests.len() + self.senders.len() + SLACK;
        let requests = (self.requests.iter()).map(|(&it, &until)| record(it, [REQUEST, until]));
        let senders = self.senders.stored().map(|(it, words)| record(it, words));
        let records = requests.chain(senders).flatten();
        let bytes: Vec<_> = MAGIC.iter().copied().chain(records).collect();

        let file = taktgate_files::replace(&self.path, &bytes)?;
        (self.file, self.fault) = (Some(file.into()), None);
        Ok(())
    }

    /// It tries again after a few records, or more where that costs much.
    fn fail(&mut self, error: &io::Error) {
        let fault = format!("a request may run again after a restart: the file `actions`: {error}");
        if self.fault.as_ref() != Some(&fault) {
            warn!("{fault}");
        }
        (self.file, self.fault) = (None, Some(fault));
        self.room = 16 + (self.requests.len() + self.senders.len()) / 16;
    }
}

fn record(digest: Digest, [kind, value]: [u64; 2]) -> [u8; RECORD] {
    let mut record = [0; RECORD];
    record[..16].copy_from_slice(&digest.0);
    record[16..24].copy_from_slice(&kind.to_le_bytes());
    record[24..].copy_from_slice(&value.to_le_bytes());
    record
}

#[cfg(test)]
mod tests {
    use std::fs::{self, OpenOptions};

    use super::*;

    fn at(seconds: u64) -> Duration {
        Duration::from_secs(seconds)
    }

    fn nonce(prefix: u32, number: u32) -> [u8; 8] {
        (u64::from(number) << 32 | u64::from(prefix)).to_le_bytes()
    }

    /// Offers the nonces to a ledger that has just started, and gives those that it refuses.
    fn refused(path: &std::path::Path, sender: &[u8], nonces: &[(u32, u32)]) -> Vec<(u32, u32)> {
        let (ledger, sender) = (Ledger::new(path.into()), Digest::of(&[sender]));
        let is_refused = |it: &(u32, u32)| !ledger.admit(sender, nonce(it.0, it.1), at(0));
        nonces.iter().copied().filter(is_refused).collect()
    }

    #[test]
    fn a_nonce_is_taken_once_in_any_order_and_across_restarts() {
        let directory = tempfile::tempdir().unwrap();
        let path = &directory.path().join("actions");
        let steady = [7, 7, 9, 8, 8, 200, 72, 73].map(|number| (5, number));
        assert_eq!(refused(path, b"steady", &steady), [(5, 7), (5, 8), (5, 72)]);
        let later = [(5, 200), (5, 199), (5, 201), (6, 1), (6, 1), (6, 2)];
        assert_eq!(
            refused(path, b"steady", &later),
            [(5, 200), (5, 199), (6, 1)]
        );
        assert_eq!(refused(path, b"steady", &later), later);

        let random = [(11, 1), (12, 3), (13, 2), (12, 3), (11, 1)];
        assert_eq!(refused(path, b"random", &random), [(12, 3), (11, 1)]);
        assert_eq!(refused(path, b"random", &[(13, 2), (14, 4)]), [(13, 2)]);
    }

    #[test]
    fn a_request_is_known_until_its_time_and_the_file_stays_small() {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("actions");
        let request = |number: u64| Digest::of(&[&number.to_le_bytes()]);
        let ledger = Ledger::new(path.clone());
        assert!((0..20_000).all(|it| ledger.begin(request(it), at(it + 30), at(it))));
        assert!(fs::metadata(&path).unwrap().len() < 200_000);
        let mut file = OpenOptions::new().append(true).open(&path).unwrap();
        file.write_all(b"cut off").unwrap();
        let again = Ledger::new(path);
        assert!(!again.begin(request(19_999), at(20_030), at(20_000)));
        assert!(again.begin(request(19_900), at(20_030), at(20_000)));
        assert_eq!(again.fault(), None);
    }

    #[test]
    fn a_file_that_cannot_be_written_is_a_fault_until_it_can() {
        let directory = tempfile::tempdir().unwrap();
        let missing = directory.path().join("missing");
        let (ledger, sender) = (Ledger::new(missing.join("actions")), Digest::of(&[]));
        assert!(
            ledger.admit(sender, nonce(1, 1), at(0)) && !ledger.admit(sender, nonce(1, 1), at(0))
        );
        assert!(ledger.fault().unwrap().contains("may run again"));
        fs::create_dir(missing).unwrap();
        assert!((2..20).all(|number| ledger.admit(sender, nonce(1, number), at(0))));
        assert_eq!(ledger.fault(), None);
    }
}
