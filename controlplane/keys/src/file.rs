//! The file `keys` in the state directory.
//!
//! It is JSON: `version`, the time of writing by the UTC and the monotonic clock, and [`Stored`],
//! whose times are by that monotonic clock. It is written aside and renamed, with mode 0600.

use std::collections::{BTreeMap, VecDeque};
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use serde::{Deserialize, Serialize};
use taktgate_plan::keys::KeySchedule;
use zeroize::Zeroizing;

use crate::ledger::Ledger;

const NAME: &str = "keys";
const VERSION: u32 = 1;
const MAX_FILE: u64 = 256 << 20;
/// Times further from the time of writing are damage, and would overflow.
const HORIZON: i64 = i64::MAX / 4;

/// What outlasts a restart.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Stored {
    /// By SecurityGroupId.
    pub(crate) ledgers: BTreeMap<String, Ledger>,
    /// The groups that were removed, oldest first, each with its first unused token id.
    pub(crate) removed: VecDeque<(String, u32)>,
    /// No group that has dropped out of `removed` has used this token id, or a higher one.
    pub(crate) floor: u32,
    /// By the name of the group.
    pub(crate) held: BTreeMap<String, Held>,
}

/// The keys that our own routes use.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Held {
    /// The SecurityGroupId that they belong to.
    pub(crate) id: String,
    /// Whether we have made them.
    pub(crate) served: bool,
    pub(crate) schedule: KeySchedule,
}

/// A moment by the UTC and the monotonic clock, in nanoseconds.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Moment {
    pub(crate) utc: i64,
    pub(crate) monotonic: i64,
}

#[derive(Serialize, Deserialize)]
struct Contents<S> {
    version: u32,
    written: Moment,
    stored: S,
}

#[derive(Deserialize)]
struct Head {
    version: u32,
}

/// Gives nothing stored if there is no file.
pub(crate) fn load(dir: &Path, now: Moment) -> io::Result<Stored> {
    let mut bytes = Zeroizing::new(Vec::new());
    match File::open(dir.join(NAME)) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Stored::default()),
        file => file?.take(MAX_FILE).read_to_end(&mut bytes)?,
    };
    // The parser's message could quote a key.
    let damaged = || io::Error::other("it is damaged. Restore it, or remove it, and restart");
    let Head { version } = serde_json::from_slice(&bytes).map_err(|_| damaged())?;
    if version > VERSION {
        let fault = format!("it has format {version}, from a later release");
        return Err(io::Error::other(fault));
    }
    let Contents::<Stored> {
        written,
        mut stored,
        ..
    } = serde_json::from_slice(&bytes).map_err(|_| damaged())?;
    // A clock that has gone back must not make the keys younger than they were.
    let elapsed = now.utc.saturating_sub(written.utc).clamp(0, HORIZON);
    let keys = (stored.held.values_mut()).flat_map(|it| &mut it.schedule.keys);
    let times = keys.flat_map(|it| [&mut it.starts, &mut it.sent_until, &mut it.accepted_until]);
    for time in times.chain(stored.ledgers.values_mut().map(|it| &mut it.expires)) {
        let ahead = time.saturating_sub(written.monotonic);
        *time = now.monotonic - elapsed + ahead.clamp(-HORIZON, HORIZON);
    }
    for held in stored.held.values_mut() {
        (held.schedule.keys).retain(|it| it.sent_until.max(it.accepted_until) > now.monotonic);
    }
    Ok(stored)
}

pub(crate) fn save(dir: &Path, stored: &Stored, written: Moment) -> io::Result<()> {
    let bytes = Zeroizing::new(serde_json::to_vec(&Contents {
        version: VERSION,
        written,
        stored,
    })?);
    taktgate_files::replace(&dir.join(NAME), &bytes).map(drop)
}
