//! Gives the pipelines their keys, and their secured WriterGroups nonces.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;

use taktgate_plan::keys::{KeyHolding, KeySchedule};

use super::HOST_PERIOD;
use super::nonces::Nonces;
use super::paths::Paths;
use super::schedules::Held;
use crate::counters::GroupCounters;
use crate::link::Failure;
use crate::pipeline::command::Command;
use crate::pipeline::{Keyring, ReadyKey, Seal};
use crate::plan::{Mode, Security, SecurityGroup};
use crate::setup::Wiring;
use crate::status::State;

/// How long the key that was current stays accepted after it is removed, in nanoseconds.
const GRACE: u64 = 10_000_000_000;

pub(crate) struct Keys {
    nonces: Arc<Nonces>,
    /// As the control plane last gave them.
    pub(super) settings: Vec<SecurityGroup>,
    rings: Vec<Keyring>,
    /// What the pipelines have: the same, and during the grace the keys that were current.
    accepted: Vec<Keyring>,
    grace_ends: Option<u64>,
    senders: Vec<Sender>,
    /// By name: the groups that a route uses, and that have no key file.
    held: BTreeMap<String, Held>,
    /// When a schedule next needs a look.
    pub(super) due: u64,
}

/// A change of keys that can no longer fail.
pub(super) struct Issue {
    settings: Vec<SecurityGroup>,
    rings: Vec<Keyring>,
    /// Each with the command that changes its seal, if it needs one.
    senders: Vec<(Sender, Option<Command>)>,
    /// The names for [`Keys::held`].
    scheduled: Vec<String>,
}

/// A secured WriterGroup.
#[derive(Clone)]
struct Sender {
    name: String,
    pipeline: usize,
    group: usize,
    security: Security,
    /// What it sends with, and whether that is withdrawn.
    key: Option<(ReadyKey, bool)>,
    /// Whether its last lease could not be recorded, so that this is logged once.
    starved: bool,
}

impl Sender {
    /// The command that has it send with `key`. It is left with none if no nonces can be leased.
    fn reseal(&mut self, key: Option<(&ReadyKey, bool)>, nonces: &Nonces) -> io::Result<Command> {
        self.key = None;
        let mut seal = None;
        if let Some((key, withdrawn)) = key {
            let lease = nonces.lease(&self.name, &key.key)?;
            let encrypts = self.security.mode == Mode::SignAndEncrypt;
            seal = Some(Box::new(Seal::new(key.clone(), withdrawn, encrypts, lease)));
            self.key = Some((key.clone(), withdrawn));
        }
        let group = self.group;
        Ok(Command::SetSeal { group, seal })
    }

    /// Logs the first of a run of failures.
    fn watch<T>(&mut self, leased: io::Result<T>) -> Option<T> {
        let warned = std::mem::replace(&mut self.starved, leased.is_err());
        if let (Err(error), false) = (&leased, warned) {
            tracing::error!("{}", unrecorded(self, error));
        }
        leased.ok()
    }
}

impl Keys {
    pub(super) fn new(nonces: Arc<Nonces>) -> Self {
        Self {
            nonces,
            settings: Vec::new(),
            rings: Vec::new(),
            accepted: Vec::new(),
            grace_ends: None,
            senders: Vec::new(),
            held: BTreeMap::new(),
            due: u64::MAX,
        }
    }

    /// The keys and nonces of a Plan, to be [installed](Self::install) along with it.
    pub(super) fn issue(&self, wiring: &Wiring) -> Result<Issue, Failure> {
        let mut senders = Vec::new();
        for (pipeline, share) in wiring.shares.iter().enumerate() {
            for (group, &index) in share.groups.iter().enumerate() {
                let settings = &wiring.plan.writer_groups[index];
                senders.extend(settings.security.map(|security| Sender {
                    name: settings.name.clone(),
                    pipeline,
                    group,
                    security,
                    key: None,
                    starved: false,
                }));
            }
        }
        let plan = &wiring.plan;
        let readers = plan.readers.iter().filter_map(|it| it.security);
        let used = readers.chain(senders.iter().map(|it| it.security));
        let used = used.map(|it| &plan.security_groups[it.group]);
        let scheduled = used.filter(|it| it.is_scheduled());
        let scheduled = scheduled.map(|it| it.name.clone()).collect();
        self.prepare(plan.security_groups.clone(), senders, scheduled)
    }

    /// Changes the keys: all of them, or on an error none.
    pub(super) fn rotate(
        &mut self,
        settings: Vec<SecurityGroup>,
        paths: &mut [Paths],
    ) -> Result<(), Failure> {
        if !settings
            .iter()
            .map(|it| (&it.name, it.is_scheduled()))
            .eq(self.settings.iter().map(|it| (&it.name, it.is_scheduled())))
        {
            return Err(Failure::host(
                "the keys are not for the security groups that are running",
            ));
        }
        let scheduled = self.held.keys().cloned().collect();
        let issue = self.prepare(settings, self.senders.clone(), scheduled)?;
        self.install(issue, paths);
        Ok(())
    }

    fn prepare(
        &self,
        settings: Vec<SecurityGroup>,
        senders: Vec<Sender>,
        scheduled: Vec<String>,
    ) -> Result<Issue, Failure> {
        let rings = settings
            .iter()
            .map(Keyring::new)
            .collect::<Result<Vec<_>, _>>()?;
        let with_seal = |mut sender: Sender| {
            let Security { group, mode } = sender.security;
            let has_it = |old: &&Sender| {
                (&old.name, old.pipeline, old.security.mode)
                    == (&sender.name, sender.pipeline, mode)
                    && self.settings[old.security.group] == settings[group]
            };
            if let Some(old) = self.senders.iter().find(has_it) {
                sender.key.clone_from(&old.key);
                return Ok((sender, None));
            }
            let key = rings[group].keys.first().map(|key| (key, false));
            let command = sender.reseal(key, &self.nonces);
            let command = command.map_err(|error| Failure::host(unrecorded(&sender, &error)))?;
            Ok((sender, Some(command)))
        };
        Ok(Issue {
            senders: senders
                .into_iter()
                .map(with_seal)
                .collect::<Result<_, Failure>>()?,
            settings,
            rings,
            scheduled,
        })
    }

    pub(super) fn install(&mut self, issue: Issue, paths: &mut [Paths]) {
        let mut accepted = Vec::new();
        for (group, ring) in issue.settings.iter().zip(&issue.rings) {
            accepted.push(
                match self.settings.iter().position(|it| it.name == group.name) {
                    None => ring.clone(),
                    Some(was) if self.settings[was] == *group => self.accepted[was].clone(),
                    Some(was) => {
                        self.grace_ends = Some(taktgate_tsn::monotonic_nanos() + GRACE);
                        ring.clone().inheriting(&self.rings[was])
                    }
                },
            );
        }
        post_keys(&accepted, paths);
        (self.settings, self.rings, self.accepted) = (issue.settings, issue.rings, accepted);
        self.senders.clear();
        for (sender, command) in issue.senders {
            if let Some(command) = command {
                paths[sender.pipeline].mailbox.post(command);
            }
            self.senders.push(sender);
        }
        let mut before = std::mem::take(&mut self.held);
        for name in issue.scheduled {
            (self.held.entry(name)).or_insert_with_key(|it| before.remove(it).unwrap_or_default());
        }
        self.due = 0;
        self.follow(taktgate_tsn::monotonic_nanos(), paths);
    }

    pub(crate) fn holdings(&self) -> Vec<KeyHolding> {
        let holding = |(group, held): (&String, &Held)| KeyHolding {
            group: group.clone(),
            version: held.version,
            doubted: held.doubt.take(),
        };
        self.held.iter().map(holding).collect()
    }

    pub(super) fn schedule(
        &mut self,
        group: &str,
        version: u64,
        schedule: KeySchedule,
    ) -> Result<(), Failure> {
        let unused = || Failure::host("no route needs a schedule for that security group");
        self.due = 0;
        (self.held.get_mut(group).ok_or_else(unused)?).replace(version, schedule)
    }

    /// The state of a route for as long as it has no key. It either `sends` or receives.
    pub(crate) fn lack(&self, security: Option<Security>, sends: bool, now: u64) -> Option<State> {
        let held = self.held.get(&self.settings[security?.group].name)?;
        held.lack(sends, now.cast_signed())
    }

    /// Puts in force what the schedules say of this moment.
    pub(super) fn follow(&mut self, now: u64, paths: &mut [Paths]) {
        if now < self.due {
            return;
        }
        let (time, mut changed) = (now.cast_signed(), false);
        let changes = (self.held.values()).filter_map(|it| it.schedule.next_change(time));
        self.due = changes.min().map_or(u64::MAX, i64::cast_unsigned);
        for (index, group) in self.settings.iter().enumerate() {
            let Some(ring) = self.held.get(&group.name).map(|it| it.ring(time)) else {
                continue;
            };
            // An empty one too, since only it raises the doubts that are asked for.
            if ring.keys != self.rings[index].keys || ring.keys.is_empty() {
                (self.accepted[index], self.rings[index], changed) = (ring.clone(), ring, true);
            }
        }
        if changed {
            post_keys(&self.accepted, paths);
        }
        for sender in &mut self.senders {
            let Some(held) = self.held.get(&self.settings[sender.security.group].name) else {
                continue;
            };
            let key = held.sending(time);
            if key
                == sender
                    .key
                    .as_ref()
                    .map(|(key, withdrawn)| (key, *withdrawn))
            {
                continue;
            }
            let command = sender.reseal(key, &self.nonces);
            let command = sender.watch(command).unwrap_or_else(|| {
                self.due = self.due.min(now + HOST_PERIOD);
                let group = sender.group;
                Command::SetSeal { group, seal: None }
            });
            paths[sender.pipeline].mailbox.post(command);
        }
    }

    /// Stops accepting the keys that the last change removed, once they have had their time.
    pub(super) fn end_grace(&mut self, now: u64, paths: &mut [Paths]) {
        if self.grace_ends.take_if(|end| now >= *end).is_some() {
            self.accepted.clone_from(&self.rings);
            post_keys(&self.rings, paths);
        }
    }

    /// Gives a further lease to each group that has begun its last.
    pub(super) fn top_up<'a>(
        &mut self,
        counters: impl Fn(usize, usize) -> Option<&'a GroupCounters>,
        paths: &mut [Paths],
    ) {
        for sender in &mut self.senders {
            let (pipeline, group) = (sender.pipeline, sender.group);
            let wanted = counters(pipeline, group).is_some_and(|it| it.lease_wanted.get());
            let Some((key, _)) = sender.key.as_ref().filter(|_| wanted) else {
                continue;
            };
            let leased = self.nonces.lease(&sender.name, &key.key);
            if let Some(lease) = sender.watch(leased) {
                (paths[pipeline].mailbox).post(Command::AddLease { group, lease });
            }
        }
    }
}

fn post_keys(rings: &[Keyring], paths: &mut [Paths]) {
    for paths in paths {
        paths.mailbox.post(Command::SetKeys(rings.into()));
    }
}

fn unrecorded(sender: &Sender, error: &io::Error) -> String {
    format!(
        "writer group {:?} cannot record its nonces in the file `nonces` of the state directory: {error}",
        sender.name
    )
}
