//! All keys that the gateway has, and the rule that none of ours is used before it is on the disk.

use std::io;
use std::path::{Path, PathBuf};

use opcua::types::StatusCode;
use taktgate_control_plan::keys::{Keys as Settings, ReceivedGroup, ServedGroup};
use taktgate_opcua::Error;
use taktgate_plan::keys::KeySchedule;

use crate::batch::Batch;
use crate::file::{self, Held, Moment, Stored};
use crate::ledger::Ledger;

/// The most removed groups whose last token ids are remembered one by one.
const MAX_REMOVED: usize = 1_024;

/// ForceKeyRotation or InvalidateKeys.
pub(crate) type Action = fn(&mut Ledger, &ServedGroup, i64);

pub(crate) struct Book {
    dir: PathBuf,
    pub(crate) stored: Stored,
    /// Why the file cannot be read. It is then left as it is, and no group is served.
    unreadable: Option<Error>,
}

fn fault(verb: &str, error: &io::Error) -> Error {
    let text = format!("cannot {verb} the file `keys` of the state directory: {error}");
    Error::new(StatusCode::BadResourceUnavailable, text)
}

impl Book {
    pub(crate) fn open(dir: &Path, now: Moment) -> Self {
        let loaded = file::load(dir, now).map_err(|error| fault("read", &error));
        Self {
            dir: dir.into(),
            unreadable: loaded.as_ref().err().cloned(),
            stored: loaded.unwrap_or_default(),
        }
    }

    fn save(&self, stored: &Stored, now: Moment) -> Result<(), Error> {
        match &self.unreadable {
            Some(error) => Err(error.clone()),
            None => file::save(&self.dir, stored, now).map_err(|error| fault("write", &error)),
        }
    }

    /// Brings the served groups up to `now`, after `action` on the one with that SecurityGroupId.
    /// If that cannot be stored, they go on with the keys that they have.
    pub(crate) fn renew(
        &mut self,
        settings: &Settings,
        action: Option<(&str, Action)>,
        now: Moment,
    ) -> Result<(), Error> {
        let (mut next, time) = (self.stored.clone(), now.monotonic);
        forget(&mut next, settings);
        for (name, group) in &settings.served {
            let before = next.ledgers.remove(&group.id);
            let mut ledger = before.clone().unwrap_or_else(|| {
                let removed = next.removed.iter().position(|it| it.0 == group.id);
                let unused = removed.and_then(|at| next.removed.remove(at));
                Ledger::new(group, unused.map_or(next.floor.max(1), |it| it.1), time)
            });
            ledger.turn(group, time);
            if let Some((_, act)) = action.filter(|(id, _)| *id == group.id) {
                act(&mut ledger, group, time);
                ledger.turn(group, time);
            }
            ledger.fill(group).map_err(|error| fault("fill", &error))?;
            let is_stale = before.as_ref() != Some(&ledger) || !next.held.contains_key(name);
            if is_stale && let Some(batch) = ledger.issue(group, (0, u32::MAX), time) {
                // 8.3.2: keys that their own service has given up are void at once.
                let held = next.held.remove(name).map(|it| it.schedule);
                let held = held.filter(|it| batch.continues(it)).unwrap_or_default();
                let held = Held {
                    id: group.id.clone(),
                    served: true,
                    schedule: batch.join(&held, Default::default(), time),
                };
                next.held.insert(name.clone(), held);
            }
            next.ledgers.insert(group.id.clone(), ledger);
        }
        if next != self.stored {
            // Keys of a group that is gone are out of use whether or not the file can say so.
            (self.stored.held).retain(|name, held| is_wanted(settings, name, held));
            self.save(&next, now)?;
            self.stored = next;
        }
        Ok(())
    }

    /// The answer to GetSecurityKeys for a starting token id and a count.
    pub(crate) fn issue(
        &self,
        group: &ServedGroup,
        wanted: (u32, u32),
        now: i64,
    ) -> Result<Batch, Error> {
        let issued = self.stored.ledgers.get(&group.id).and_then(|ledger| {
            let mut ledger = ledger.clone();
            ledger.turn(group, now);
            ledger.issue(group, wanted, now)
        });
        let text = "there are no keys, since none can be stored";
        issued.ok_or_else(|| Error::new(StatusCode::BadResourceUnavailable, text))
    }

    /// Takes keys that a service gave at `arrived`. They are in force even if they cannot be stored.
    pub(crate) fn receive(
        &mut self,
        (name, group): (&str, &ReceivedGroup),
        batch: &Batch,
        arrived: Moment,
    ) -> Result<(), Error> {
        let held = self.stored.held.entry(name.into()).or_insert_with(|| Held {
            id: group.id.clone(),
            served: false,
            schedule: KeySchedule::default(),
        });
        let schedule = batch.join(&held.schedule, group.reset_notice, arrived.monotonic);
        let before = std::mem::replace(&mut held.schedule, schedule);
        // Most answers differ from the last only by the network's delay, and spare the disk.
        let [was, is] = [&before, &held.schedule].map(|it| it.keys.last().map(|key| &key.data));
        match was == is && batch.continues(&before) {
            true => Ok(()),
            false => self.save(&self.stored, arrived),
        }
    }
}

fn is_wanted(settings: &Settings, name: &str, held: &Held) -> bool {
    Some(&held.id)
        == match held.served {
            true => settings.served.get(name).map(|it| &it.id),
            false => settings.received.get(name).map(|it| &it.id),
        }
}

/// Drops the keys of the groups that are gone, and keeps their token ids from being used again.
fn forget(stored: &mut Stored, settings: &Settings) {
    (stored.held).retain(|name, held| is_wanted(settings, name, held));
    let gone = (stored.ledgers).extract_if(.., |id, _| settings.serving(id).is_none());
    (stored.removed).extend(gone.map(|(id, ledger)| (id, ledger.unused_token_id())));
    let surplus = stored.removed.len().saturating_sub(MAX_REMOVED);
    let oldest = stored.removed.drain(..surplus);
    stored.floor = oldest.fold(stored.floor, |floor, it| floor.max(it.1));
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::os::unix::fs::PermissionsExt;
    use std::time::Duration;

    use taktgate_plan::plan::Policy;

    use super::*;

    fn at(second: i64) -> Moment {
        let time = second * 1_000_000_000;
        Moment {
            utc: time,
            monotonic: time,
        }
    }

    /// A key lives 10 s. There are two future ones, and two past ones.
    fn settings() -> Settings {
        let group = ServedGroup {
            id: "cell".into(),
            policy: Policy::Aes256Ctr,
            key_lifetime: Duration::from_secs(10),
            max_future_key_count: 2,
            max_past_key_count: 2,
            grantees: Vec::new(),
        };
        Settings {
            served: [("cell".into(), group)].into(),
            ..Settings::default()
        }
    }

    fn issue(book: &Book, wanted: (u32, u32), second: i64) -> Result<Batch, Error> {
        book.issue(&settings().served["cell"], wanted, at(second).monotonic)
    }

    /// The first id, the count, and the seconds left.
    fn shape(book: &Book, wanted: (u32, u32), second: i64) -> (u32, usize, u64) {
        let batch = issue(book, wanted, second).unwrap();
        let left = batch.time_to_next_key.as_secs();
        (batch.first_token_id, batch.keys.len(), left)
    }

    fn started() -> (tempfile::TempDir, Book) {
        let dir = tempfile::tempdir().unwrap();
        let mut book = Book::open(dir.path(), at(0));
        book.renew(&settings(), None, at(0)).unwrap();
        (dir, book)
    }

    #[test]
    fn past_current_and_future_keys_are_issued_within_their_limits() {
        let (_dir, mut book) = started();
        assert_eq!(shape(&book, (0, 0), 1), (1, 1, 9));
        for second in [10, 20, 33] {
            book.renew(&settings(), None, at(second)).unwrap();
        }
        let asked = [(0, 99), (0, 2), (3, 99), (6, 99), (1, 99), (77, 1)];
        let given = [
            (4, 3, 7),
            (4, 2, 7),
            (3, 4, 7),
            (6, 1, 7),
            (2, 5, 7),
            (2, 1, 7),
        ];
        assert_eq!(asked.map(|it| shape(&book, it, 33)), given);
    }

    #[test]
    fn a_restart_keeps_the_keys_and_counts_the_lifetimes_that_have_passed() {
        let (dir, book) = started();
        let mode = fs::metadata(dir.path().join("keys")).unwrap().permissions();
        assert_eq!(mode.mode() & 0o777, 0o600);
        let rebooted = |utc| {
            let now = Moment {
                utc: at(utc).utc,
                monotonic: 0,
            };
            let mut book = Book::open(dir.path(), now);
            book.renew(&settings(), None, now).unwrap();
            book
        };
        let third = issue(&book, (3, 1), 0).unwrap().keys;
        assert_eq!(shape(&rebooted(-500), (0, 1), 0), (1, 1, 10));
        assert_eq!(issue(&rebooted(24), (0, 1), 0).unwrap().keys, third);
        assert_eq!(shape(&rebooted(1_004), (0, 9), 0), (101, 3, 6));
    }

    #[test]
    fn no_id_comes_again_after_invalidation_removal_or_a_new_policy() {
        let (dir, mut book) = started();
        let second = issue(&book, (2, 1), 0).unwrap().keys;
        (book.renew(&settings(), Some(("cell", Ledger::rotate)), at(1))).unwrap();
        assert_eq!(issue(&book, (0, 1), 1).unwrap().keys, second);
        (book.renew(&settings(), Some(("cell", Ledger::invalidate)), at(2))).unwrap();
        assert_eq!(shape(&book, (0, 9), 2), (5, 3, 10));
        assert_eq!(shape(&book, (2, 9), 2), (1, 1, 10));
        assert_eq!(book.stored.held["cell"].schedule.keys[0].token_id, 5);

        book.renew(&Settings::default(), None, at(3)).unwrap();
        let mut book = Book::open(dir.path(), at(3));
        assert!(book.stored.held.is_empty() && book.stored.ledgers.is_empty());
        let mut other = settings();
        other.served.get_mut("cell").unwrap().policy = Policy::Aes128Ctr;
        book.renew(&other, None, at(3)).unwrap();
        book.renew(&settings(), None, at(3)).unwrap();
        assert_eq!(shape(&book, (0, 9), 3).0, 11);
    }

    #[test]
    fn a_key_that_cannot_be_stored_is_never_issued() {
        let (dir, mut book) = started();
        fs::create_dir(dir.path().join("keys.new")).unwrap();
        assert!(book.renew(&settings(), None, at(10)).is_err());
        assert_eq!(shape(&book, (0, 9), 10), (2, 2, 10));
        assert!(issue(&book, (0, 9), 30).is_err());
        fs::remove_dir(dir.path().join("keys.new")).unwrap();
        book.renew(&settings(), None, at(30)).unwrap();
        assert_eq!(shape(&book, (0, 9), 30), (4, 3, 10));
    }

    #[test]
    fn format_1_opens_and_a_damaged_or_later_file_is_left_alone() {
        let dir = tempfile::tempdir().unwrap();
        let file = dir.path().join("keys");
        let first = format!(
            r#"{{"version":1,"written":{{"utc":0,"monotonic":5}},"stored":{{"ledgers":{{"cell":
            {{"policy":"Aes256Ctr","past":[],"token_id":7,"keys":[{:?}],"expires":3000000005}}}},
            "removed":[],"floor":0,"held":{{}}}}}}"#,
            [1; 68]
        );
        fs::write(&file, first).unwrap();
        assert_eq!(shape(&Book::open(dir.path(), at(1)), (0, 9), 1), (7, 1, 2));
        for (text, why) in [("{\"vers", "damaged"), ("{\"version\":2}", "later release")] {
            fs::write(&file, text).unwrap();
            let error = Book::open(dir.path(), at(0)).renew(&settings(), None, at(0));
            assert!(error.unwrap_err().to_string().contains(why));
            assert_eq!(fs::read_to_string(&file).unwrap(), text);
        }
    }
}
