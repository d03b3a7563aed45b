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
    grace_ends: Option<u64>,
    senders: Vec<Sender>,
}

/// A secured WriterGroup.
struct Sender {
    name: String,
    pipeline: usize,
    group: usize,
    security: Security,
    /// Whether its last lease could not be recorded, so that this is logged once.
    starved: bool,
}

impl Keys {
    pub(super) fn new(
        wiring: &Wiring,
        nonces: Arc<Nonces>,
        paths: &mut [Paths],
    ) -> Result<Self, Failure> {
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
        let mut keys = Self {
            nonces,
            settings: Vec::new(),
            rings: Vec::new(),
            grace_ends: None,
            senders,
        };
        keys.install(wiring.plan.security_groups.clone(), paths)?;
        Ok(keys)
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
        self.install(settings, paths)
    }

    fn install(
        &mut self,
        settings: Vec<SecurityGroup>,
        paths: &mut [Paths],
    ) -> Result<(), Failure> {
        let changed = |group: usize| self.settings.get(group) != Some(&settings[group]);
        let rings = settings
            .iter()
            .map(Keyring::new)
            .collect::<Result<Vec<_>, _>>()?;
        let mut seals = Vec::new();
        for sender in self
            .senders
            .iter()
            .filter(|sender| changed(sender.security.group))
        {
            let (group, encrypts) = (
                sender.security.group,
                sender.security.mode == Mode::SignAndEncrypt,
            );
            let key = rings[group].current();
            let lease = self
                .nonces
                .lease(&sender.name, key)
                .map_err(|error| Failure::host(unrecorded(sender, &error)))?;
            seals.push((
                sender,
                Box::new(Seal::new(
                    settings[group].token_id,
                    key.clone(),
                    encrypts,
                    lease,
                )),
            ));
        }
        let lenient = rings
            .iter()
            .enumerate()
            .map(|(group, ring)| match self.rings.get(group) {
                Some(old) => ring.clone().inheriting(old),
                None => ring.clone(),
            });
        post_keys(&lenient.collect::<Vec<_>>(), paths);
        self.grace_ends = (!self.rings.is_empty()).then(|| taktgate_tsn::monotonic_nanos() + GRACE);
        for (
            &Sender {
                pipeline, group, ..
            },
            seal,
        ) in seals
        {
            paths[pipeline]
                .mailbox
                .post(Command::SetSeal { group, seal });
        }
        (self.settings, self.rings) = (settings, rings);
        Ok(())
    }

    /// Stops accepting the keys that the last change removed, once they have had their time.
    pub(super) fn end_grace(&mut self, now: u64, paths: &mut [Paths]) {
        if self.grace_ends.take_if(|end| now >= *end).is_some() {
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
