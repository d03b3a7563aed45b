//! The Security Key Service and its client (Part 14, 5.4.5 and 8).
//!
//! Start from [`Keys`]. It makes, pulls, pushes and stores keys, and gives each group a schedule
//! that routes follow by themselves. It has no nodes and knows no roles: the server decides who may
//! call what. A [`Sealer`] and an [`Opener`] secure the control plane's own messages, also under
//! the keys of a file.

#![forbid(unsafe_code)]

mod batch;
mod book;
mod file;
mod in_force;
mod ledger;
mod log;
mod peer;
mod tasks;
mod usage;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use opcua::types::{DateTime, StatusCode};
use taktgate_control_plan::keys::{Keys as Settings, Peer, ReceivedGroup};
use taktgate_control_plan::status::{PushTarget, SecurityGroup};
use taktgate_opcua::{Client, Error};
use taktgate_plan::keys::KeySchedule;
use tokio::sync::{Notify, watch};
use tokio::task::{JoinSet, spawn_blocking};
use tracing::warn;

pub use crate::batch::Batch;
use crate::book::{Action, Book};
use crate::file::Moment;
pub use crate::in_force::InForce;
use crate::ledger::Ledger;
use crate::log::Log;
use crate::tasks::Job;
pub use crate::usage::{Edition, Leases, NoKey, Opener, Seal, Sealer};

/// The schedule of each group, by the name of its table.
pub type Schedules = BTreeMap<String, Arc<Edition>>;

/// The keys of all security groups. Clones share them.
#[derive(Clone)]
pub struct Keys(Arc<Shared>);

struct Shared {
    /// Held while the disk is written, so async code takes it only [aside](Keys::aside).
    book: Mutex<Book>,
    settings: watch::Sender<Arc<Settings>>,
    schedules: watch::Sender<Schedules>,
    clients: Mutex<BTreeMap<String, Client>>,
    /// Each with what wakes it. `None` once stopped.
    jobs: Mutex<Option<Jobs>>,
    log: Mutex<Log>,
    leases: Mutex<Leases>,
}

type Jobs = BTreeMap<Job, (Arc<Notify>, JoinSet<()>)>;

impl Keys {
    /// Reads what the state directory `dir` holds.
    pub fn open(dir: &Path, leases: Leases) -> Self {
        let book = Book::open(dir, now());
        // Our own keys are stored before the data plane gets them, so it may still have void ones.
        // Of received keys it may have a newer schedule.
        let fresh = taktgate_tsn::monotonic_nanos();
        let stored = book.stored.held.iter().map(|(name, held)| {
            let version = if held.served { fresh } else { 1 };
            (name.clone(), Edition::new(version, held.schedule.clone()))
        });
        Self(Arc::new(Shared {
            schedules: watch::Sender::new(stored.collect()),
            book: Mutex::new(book),
            settings: watch::Sender::default(),
            clients: Mutex::default(),
            jobs: Mutex::new(Some(Jobs::new())),
            log: Mutex::default(),
            leases: Mutex::new(leases),
        }))
    }

    /// Puts `settings` in force, inside a tokio runtime. The keys of other groups are deleted.
    /// `client` gives the OPC UA connection of a name.
    pub fn apply(&self, settings: &Settings, client: impl Fn(&str) -> Option<Client>) {
        let Some(running) = &mut *lock(&self.0.jobs) else {
            return;
        };
        let services = settings.received.values().flat_map(|it| &it.services);
        let peers = services.chain(settings.push_targets.values().map(|it| &it.peer));
        let clients = peers.filter_map(|it| Some((it.connection.clone(), client(&it.connection)?)));
        *lock(&self.0.clients) = clients.collect();
        self.log().follow(settings);
        let before = {
            // Whoever sees the new settings, and then takes the book, finds their keys in it.
            let mut book = lock(&self.0.book);
            let before = self.0.settings.send_replace(Arc::new(settings.clone()));
            _ = self.renew_in(&mut book, None);
            self.publish_files(settings, &before);
            before
        };

        let pulled = settings.received.iter();
        let pulled = pulled.filter(|(_, it)| !it.services.is_empty());
        let wanted = (pulled.map(|(name, _)| Job::Pull(name.clone())))
            .chain(settings.push_targets.keys().cloned().map(Job::Push))
            .chain((!settings.served.is_empty()).then_some(Job::Rotate));
        let start = |job: Job| {
            let (wake, mut task) = (Arc::<Notify>::default(), JoinSet::new());
            task.spawn(job.run(self.clone(), Arc::clone(&wake)));
            (wake, task)
        };
        let jobs = wanted.map(|job| {
            let kept = running.remove(&job);
            if let Some((wake, _)) = kept.as_ref().filter(|_| *before != *settings) {
                wake.notify_one();
            }
            (job.clone(), kept.unwrap_or_else(|| start(job)))
        });
        *running = jobs.collect();
    }

    /// Ends all work for good, and leaves the keys as they are.
    pub fn stop(&self) {
        lock(&self.0.jobs).take();
        lock(&self.0.clients).clear();
    }

    /// Those in force.
    pub fn settings(&self) -> Arc<Settings> {
        Arc::clone(&self.0.settings.borrow())
    }

    /// Follows them.
    pub fn watch_settings(&self) -> watch::Receiver<Arc<Settings>> {
        self.0.settings.subscribe()
    }

    /// What routes are to send with and to accept.
    pub fn schedules(&self) -> watch::Receiver<Schedules> {
        self.0.schedules.subscribe()
    }

    /// Has the group of this name ask its service, since a message hints at keys that it lacks.
    pub fn doubt(&self, name: &str) {
        self.wake(&Job::Pull(name.into()));
    }

    /// GetSecurityKeys (8.3.2).
    pub async fn issue(
        &self,
        id: &str,
        starting_token_id: u32,
        count: u32,
    ) -> Result<Batch, Error> {
        let id = id.to_owned();
        self.aside(move |keys| {
            let (book, settings) = (lock(&keys.0.book), keys.settings());
            let (_, group) = settings.serving(&id).ok_or(StatusCode::BadNotFound)?;
            book.issue(group, (starting_token_id, count), monotonic())
        })
        .await
    }

    /// InvalidateKeys (8.4.2).
    pub async fn invalidate(&self, id: &str) -> Result<(), Error> {
        self.act(id, Ledger::invalidate).await
    }

    /// ForceKeyRotation (8.4.3).
    pub async fn rotate(&self, id: &str) -> Result<(), Error> {
        self.act(id, Ledger::rotate).await
    }

    /// TriggerKeyUpdate (8.6.5), for the push target with this ApplicationUri.
    pub fn push(&self, uri: &str) {
        if let Some((name, _)) = self.settings().target(uri) {
            self.wake(&Job::Push(name.clone()));
        }
    }

    /// Its LastPushExecutionTime and LastPushErrorTime.
    pub fn push_times(&self, uri: &str) -> [Option<DateTime>; 2] {
        let settings = self.settings();
        (settings.target(uri)).map_or([None; 2], |(name, _)| self.log().push_times(name))
    }

    /// SetSecurityKeys (9.1.3.3), from the application whose certificate has the URI `pusher`.
    pub async fn accept(&self, id: &str, pusher: &str, batch: Batch) -> Result<(), Error> {
        let settings = self.settings();
        let groups = || settings.received.iter().filter(|(_, it)| it.id == id);
        let admits = |group: &ReceivedGroup| {
            (group.pushers.as_ref()).is_none_or(|all| all.iter().any(|it| it == pusher))
        };
        let mut outcome = Err(match groups().next() {
            None => StatusCode::BadNotFound.into(),
            Some(_) => {
                let text = format!("{pusher:?} is not a `key_service` of the group");
                Error::new(StatusCode::BadUserAccessDenied, text)
            }
        });
        for (name, _) in groups().filter(|(_, it)| admits(it)) {
            outcome = self.receive(name, pusher, batch.clone()).await;
        }
        if let Err(error) = &outcome {
            let error = error.clone().during("pushed keys are refused");
            groups().for_each(|(name, _)| self.log().group_failed(name, &error));
        }
        outcome
    }

    /// Its sections of the status.
    pub fn status(
        &self,
    ) -> (
        BTreeMap<String, SecurityGroup>,
        BTreeMap<String, PushTarget>,
    ) {
        let (settings, schedules) = (self.settings(), self.0.schedules.borrow().clone());
        let (log, now, none) = (self.log(), monotonic(), KeySchedule::default());
        let served = settings.served.keys().map(|name| (name, "served"));
        let received = (settings.received.iter()).map(|(name, it)| match it.services.is_empty() {
            true => (name, "pushed"),
            false => (name, "pulled"),
        });
        let groups = served.chain(received).map(|(name, source)| {
            let schedule = schedules.get(name).map_or(&none, |it| &it.schedule);
            let report = log.group((name, source), schedule, now);
            (name.clone(), report)
        });
        (groups.collect(), log.targets())
    }

    async fn act(&self, id: &str, action: Action) -> Result<(), Error> {
        let (settings, own) = (self.settings(), id.to_owned());
        let (name, _) = settings.serving(id).ok_or(StatusCode::BadNodeIdUnknown)?;
        (self.aside(move |keys| keys.renew(Some((&own, action))))).await?;
        self.wake(&Job::Rotate);
        let targets = settings.push_targets.iter();
        for (target, _) in targets.filter(|(_, it)| it.security_groups.contains(name)) {
            self.wake(&Job::Push(target.clone()));
        }
        Ok(())
    }

    /// Gives the time until the next key expires.
    fn renew(&self, action: Option<(&str, Action)>) -> Result<Duration, Error> {
        self.renew_in(&mut lock(&self.0.book), action)
    }

    fn renew_in(&self, book: &mut Book, action: Option<(&str, Action)>) -> Result<Duration, Error> {
        let settings = self.settings();
        let outcome = book.renew(&settings, action, now());
        let changed = self.publish(book, &settings);
        for name in settings.served.keys() {
            match &outcome {
                Err(error) => self.log().group_failed(name, error),
                Ok(()) if changed.contains(name) => self.log().group_updated(name, None),
                Ok(()) => {}
            }
        }
        let expires = book.stored.ledgers.values().map(|it| it.expires).min();
        let left = expires.map_or(i64::MAX, |it| it - monotonic());
        outcome.map(|()| Duration::from_nanos(left.max(0).cast_unsigned()))
    }

    async fn receive(&self, name: &str, service: &str, batch: Batch) -> Result<(), Error> {
        let (name, service, arrived) = (name.to_owned(), service.to_owned(), now());
        self.aside(move |keys| {
            let (mut book, settings) = (lock(&keys.0.book), keys.settings());
            let group = settings.received.get(&name);
            let group = group.ok_or(StatusCode::BadNotFound)?;
            if let Some(wanted) = group.policy.filter(|it| *it != batch.policy) {
                let text = format!("the keys are for {}, and not for {wanted}", batch.policy);
                return Err(Error::new(StatusCode::BadSecurityPolicyRejected, text));
            }
            if let Err(error) = book.receive((&name, group), &batch, arrived) {
                warn!("security_group {name:?} would lose its keys in a restart: {error}");
            }
            keys.publish(&book, &settings);
            keys.log().group_updated(&name, Some(&service));
            Ok(())
        })
        .await
    }

    /// Gives the names of the groups whose schedules have changed.
    fn publish(&self, book: &Book, settings: &Settings) -> Vec<String> {
        let (none, mut changed) = (KeySchedule::default(), Vec::new());
        self.0.schedules.send_if_modified(|all| {
            let count = all.len();
            all.retain(|it, _| settings.has_group(it));
            let removed = all.len() < count;
            for name in settings.served.keys().chain(settings.received.keys()) {
                let schedule = book.stored.held.get(name).map_or(&none, |it| &it.schedule);
                if all.get(name).map_or(&none, |it| &it.schedule) != schedule {
                    let version = taktgate_tsn::monotonic_nanos();
                    all.insert(name.clone(), Edition::new(version, schedule.clone()));
                    changed.push(name.clone());
                }
            }
            removed || !changed.is_empty()
        });
        changed
    }

    fn publish_files(&self, settings: &Settings, before: &Settings) {
        let files = settings.files.iter();
        for (name, group) in files.filter(|(name, it)| before.files.get(*name) != Some(it)) {
            self.0.schedules.send_modify(|all| {
                let old = all.get(name).map(|it| it.schedule.clone());
                let schedule = usage::timeless(group, &old.unwrap_or_default(), monotonic());
                // The data plane has these in its Plan.
                all.insert(name.clone(), Edition::new(0, schedule));
            });
        }
    }

    /// Runs `work` where it may wait for the disk.
    async fn aside<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Self) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let keys = self.clone();
        (spawn_blocking(move || work(&keys)).await).or(Err(StatusCode::BadShutdown))?
    }

    fn wake(&self, job: &Job) {
        if let Some((wake, _)) = lock(&self.0.jobs).as_ref().and_then(|all| all.get(job)) {
            wake.notify_one();
        }
    }

    fn client(&self, peer: &Peer) -> Option<Client> {
        lock(&self.0.clients).get(&peer.connection).cloned()
    }

    fn log(&self) -> MutexGuard<'_, Log> {
        lock(&self.0.log)
    }
}

fn now() -> Moment {
    Moment {
        utc: taktgate_tsn::utc_nanos(),
        monotonic: monotonic(),
    }
}

fn monotonic() -> i64 {
    taktgate_tsn::monotonic_nanos().cast_signed()
}

fn nanos(duration: Duration) -> i64 {
    duration.as_nanos().try_into().unwrap_or(i64::MAX)
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
