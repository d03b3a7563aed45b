//! Gives the pipelines their keys, and their secured WriterGroups nonces.

use std::io;
use std::sync::Arc;

use super::nonces::Nonces;
use super::paths::Paths;
use crate::counters::GroupCounters;
use crate::link::Failure;
use crate::pipeline::command::Command;
use crate::pipeline::{Keyring, Seal};
use crate::plan::{Mode, Security, SecurityGroup};
use crate::setup::Wiring;

/// How long the key that was current stays accepted after it is removed, in nanoseconds.
const GRACE: u64 = 10_000_000_000;

pub(super) struct Keys {
    nonces: Arc<Nonces>,
    /// As the control plane last gave them.
    pub(super) settings: Vec<SecurityGroup>,
    rings: Vec<Keyring>,
    /// What the pipelines have: the same, and during the grace the keys that were current.
    accepted: Vec<Keyring>,
    grace_ends: Option<u64>,
    senders: Vec<Sender>,
}

/// A change of keys that can no longer fail.
pub(super) struct Issue {
    settings: Vec<SecurityGroup>,
    rings: Vec<Keyring>,
    /// Each with its new seal, if it needs one.
    senders: Vec<(Sender, Option<Box<Seal>>)>,
}

/// A secured WriterGroup.
#[derive(Clone)]
struct Sender {
    name: String,
    pipeline: usize,
    group: usize,
    security: Security,
    /// Whether its last lease could not be recorded, so that this is logged once.
    starved: bool,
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
                    starved: false,
                }));
            }
        }
        self.prepare(wiring.plan.security_groups.clone(), senders)
    }

    /// Changes the keys: all of them, or on an error none.
    pub(super) fn rotate(
        &mut self,
        settings: Vec<SecurityGroup>,
        paths: &mut [Paths],
    ) -> Result<(), Failure> {
        if !settings
            .iter()
            .map(|it| &it.name)
            .eq(self.settings.iter().map(|it| &it.name))
        {
            return Err(Failure::host(
                "the keys are not for the security groups that are running",
            ));
        }
        let issue = self.prepare(settings, self.senders.clone())?;
        self.install(issue, paths);
        Ok(())
    }

    fn prepare(
        &self,
        settings: Vec<SecurityGroup>,
        senders: Vec<Sender>,
    ) -> Result<Issue, Failure> {
        let rings = settings
            .iter()
            .map(Keyring::new)
            .collect::<Result<Vec<_>, _>>()?;
        let with_seal = |sender: Sender| {
            let Security { group, mode } = sender.security;
            let has_it = |old: &Sender| {
                (&old.name, old.pipeline, old.security.mode)
                    == (&sender.name, sender.pipeline, mode)
                    && self.settings[old.security.group] == settings[group]
            };
            if self.senders.iter().any(has_it) {
                return Ok((sender, None));
            }
            let key = rings[group].current();
            let lease = self.nonces.lease(&sender.name, key);
            let lease = lease.map_err(|error| Failure::host(unrecorded(&sender, &error)))?;
            let encrypts = mode == Mode::SignAndEncrypt;
            let seal = Seal::new(settings[group].token_id, key.clone(), encrypts, lease);
            Ok((sender, Some(Box::new(seal))))
        };
        Ok(Issue {
            senders: senders
                .into_iter()
                .map(with_seal)
                .collect::<Result<_, Failure>>()?,
            settings,
            rings,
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
        for (sender, seal) in issue.senders {
            if let Some(seal) = seal {
                let (mailbox, group) = (&mut paths[sender.pipeline].mailbox, sender.group);
                mailbox.post(Command::SetSeal { group, seal });
            }
            self.senders.push(sender);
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
            if !counters(pipeline, group).is_some_and(|counters| counters.lease_wanted.get()) {
                continue;
            }
            let leased = self
                .nonces
                .lease(&sender.name, self.rings[sender.security.group].current());
            let warned = std::mem::replace(&mut sender.starved, leased.is_err());
            match leased {
                Ok(lease) => paths[pipeline]
                    .mailbox
                    .post(Command::AddLease { group, lease }),
                Err(error) if !warned => tracing::error!("{}", unrecorded(sender, &error)),
                Err(_) => {}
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
