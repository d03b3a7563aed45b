//! Puts another configuration in force: for a reload, for a change over OPC UA, or to discard one.

use std::{io, mem};

use taktgate_edit::{Change, Document, Proposal, Refusal, Sieve, StatusCode};
use taktgate_engine::link::{Request, Response};
use taktgate_engine::plan::Plan;
use tokio::task::spawn_blocking;
use tracing::{info, warn};

use super::dataplane::{Keeper, START_PATIENCE, explain, no_result, start};
use super::wishes::{Job, Proposed};
use crate::changes::{Setup, Staged, summary};
use crate::error::{Doing, Error};
use crate::link;

/// The most changes that a reload names.
const LISTED: usize = 50;

/// When all pipelines may be stopped and started.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Restart {
    /// Only if they have no route that could lose by it.
    IfIdle,
    IfNeeded,
    /// None runs.
    Always,
}

/// Why a configuration has not taken effect.
pub(super) enum Setback {
    /// The pipelines run as before.
    Harmless(Error),
    /// They were stopped for it, or their state is not known.
    Stopped(Error),
}

impl From<Error> for Setback {
    fn from(error: Error) -> Self {
        Self::Harmless(error)
    }
}

impl From<Setback> for Error {
    fn from((Setback::Harmless(error) | Setback::Stopped(error)): Setback) -> Self {
        error
    }
}

impl Keeper<'_, '_> {
    /// Says what it has done.
    pub(super) async fn carry_out(
        &mut self,
        job: &Job,
        restart: Restart,
    ) -> Result<String, Setback> {
        let account = match job {
            Job::Reload => self.reload(restart).await?,
            Job::Discard(names) => {
                let (rest, account) = self.setup.without(names)?;
                self.switch_and_store(rest, restart).await?;
                account
            }
        };
        self.bulletin.changes.borrow().warn();
        Ok(
            match self
                .setup
                .changes()
                .filter(|(_, fate)| !fate.holds())
                .count()
            {
                0 => account,
                count => format!(
                    "{account}\nstored changes set aside: {count}. `taktgate changes` says why"
                ),
            },
        )
    }

    async fn reload(&mut self, restart: Restart) -> Result<String, Setback> {
        let mut next = self.setup.with_files(super::load(self.files)?, false);
        let revives = |at| self.setup.fault(at).is_some() && next.fault(at).is_none();
        let revives = (0..next.changes().count()).any(revives);
        next.follow(&self.setup);
        match self.switch(next, restart).await {
            // A change that the host has refused before must not block every reload.
            Err(Setback::Harmless(_)) if revives => {
                let mut next = self.setup.with_files(super::load(self.files)?, true);
                next.follow(&self.setup);
                Ok(self.switch(next, restart).await?.0)
            }
            outcome => Ok(outcome?.0),
        }
    }

    /// Answers the control plane. An error says why nothing runs any more.
    pub(super) async fn judge(&mut self, proposed: Proposed) -> Result<(), Error> {
        let next = match proposed.document().and_then(|it| self.validate(it)) {
            Ok(next) if !proposed.trial => next,
            verdict => {
                proposed.answer(verdict.map(drop));
                return Ok(());
            }
        };
        let known = self.setup.configuration().warnings();
        let warnings = next.configuration().warnings().iter();
        let warnings: Vec<_> = warnings.filter(|it| !known.contains(it)).cloned().collect();
        let differences = next.differences(&self.setup);
        let attempt = self.switch_and_store(next, Restart::IfIdle).await;
        let (outcome, stopped) = self.recover(attempt).await;
        if outcome.is_ok() {
            warnings.iter().for_each(|warning| warn!("{warning}"));
            info!("changed over OPC UA:{differences}");
        }
        proposed.answer(outcome.map_err(refusal));
        stopped
    }

    fn validate(&self, document: Document) -> Result<Setup, Refusal> {
        if document.configuration_version != self.setup.version() {
            return Err(Proposal::STALE.into());
        }
        let next = self.setup.edited(document).map_err(refusal)?;
        super::check_participants(next.configuration()).map_err(refusal)?;
        Ok(next)
    }

    /// The disk is asked first, so that a full one refuses the change before any route sees it.
    async fn switch_and_store(&mut self, mut next: Setup, restart: Restart) -> Result<(), Setback> {
        next.follow(&self.setup);
        if persisted(&next).eq(persisted(&self.setup)) {
            return self.switch(next, restart).await.map(drop);
        }
        let dir = self
            .claim
            .dir
            .try_clone()
            .doing("open the state directory")?;
        let stored = next.stored().clone();
        let staged = spawn_blocking(move || Staged::write(dir, &stored)).await;
        let staged = staged
            .map_err(io::Error::from)
            .doing("store the changes")??;
        let (_, before) = self.switch(next, restart).await?;
        // Nothing is awaited since the switch, so a hang cannot come between the two.
        if let Err(error) = staged.commit() {
            self.switch(before, Restart::IfNeeded).await?;
            return Err(error.into());
        }
        Ok(())
    }

    /// Puts `next` in force with the least disturbance. Gives an account, and what was in force.
    async fn switch(&mut self, next: Setup, restart: Restart) -> Result<(String, Setup), Setback> {
        let (old, new) = (self.setup.plan(), next.plan());
        if restart == Restart::Always {
            return self.start_with(next, "the data plane was down").await;
        }
        if new == old {
            // Its lines may have moved, and errors point at them.
            let before = mem::replace(&mut self.setup, next);
            let account = match self.bulletin.post(&self.setup) {
                true => "reloaded: the changed bridges restart",
                false => "reload: the configuration is unchanged",
            };
            return Ok((account.into(), before));
        }
        let request = match has_only_new_keys(old, new) {
            true => Request::Keys(new.security_groups.clone()),
            false => Request::Reload(Box::new(new.clone())),
        };
        let is_idle = old.readers.is_empty() && old.writer_groups.is_empty();
        let account = match link::ask_dataplane(&self.claim.dir, &request, START_PATIENCE).await {
            Ok(Response::Done) => "reloaded: the new keys are in force".into(),
            Ok(Response::Reloaded(changes)) => account(&changes),
            Ok(Response::NeedsRestart(why)) if restart == Restart::IfIdle && !is_idle => {
                let why = format!("all pipelines would have to restart, since {why}");
                return Err(Error::Start(why).into());
            }
            Ok(Response::NeedsRestart(why)) => return self.start_with(next, &why).await,
            Ok(Response::Failed(failure)) => {
                return Err(explain(failure, next.configuration()).into());
            }
            other => return Err(Setback::Stopped(no_result(self.child, other).await)),
        };
        Ok((account, self.adopt(next)))
    }

    async fn start_with(&mut self, next: Setup, why: &str) -> Result<(String, Setup), Setback> {
        info!("all pipelines restart, since {why}");
        (start(self.child, self.claim, next.configuration()).await).map_err(Setback::Stopped)?;
        let account = format!(
            "reloaded: the new configuration runs. All pipelines have restarted, since {why}"
        );
        Ok((account, self.adopt(next)))
    }

    fn adopt(&mut self, next: Setup) -> Setup {
        let before = mem::replace(&mut self.setup, next);
        self.tell();
        before
    }

    /// After the first start has failed with `error`: starts without the stored changes, and adds
    /// those that the host takes. What a client has disabled or removed does not run meanwhile.
    pub(super) async fn start_what_fits(&mut self, error: Error) -> Result<(), Error> {
        let count = self.setup.changes().count();
        let known: Vec<_> = (0..count).map(|at| self.setup.fault(at)).collect();
        let vital: Vec<_> = self.setup.changes().map(|(it, _)| it.is_vital()).collect();
        let why = summary(&error);
        let mut floor = None;
        for kept in [vital, vec![false; count]]
            .into_iter()
            .filter(|_| count > 0)
        {
            let fault = |at: usize| known[at].clone().or((!kept[at]).then(|| why.clone()));
            if let Ok(least) = self.setup.leaving_out(fault)
                && start(self.child, self.claim, least.configuration())
                    .await
                    .is_ok()
            {
                self.adopt(least);
                floor = Some(kept);
                break;
            }
        }
        let kept = floor.ok_or(error)?;
        let mut sieve = Sieve::new(count);
        while let Some(chosen) = sieve.trial() {
            let fault = |at: usize| {
                known[at]
                    .clone()
                    .or((!chosen[at] && !kept[at]).then(|| why.clone()))
            };
            let outcome = self.try_leaving_out(fault).await?;
            sieve.judge(outcome.map_err(|error| summary(&error)));
        }
        let faults = sieve.faults();
        let fault = |at: usize| {
            known[at]
                .clone()
                .or(faults[at].clone().filter(|_| !kept[at]))
        };
        self.try_leaving_out(fault).await?
    }

    /// The inner error says why that does not run, and the outer one why nothing does.
    async fn try_leaving_out(
        &mut self,
        fault: impl Fn(usize) -> Option<String>,
    ) -> Result<Result<(), Error>, Error> {
        let attempt = match self.setup.leaving_out(fault) {
            Ok(mut next) => {
                next.follow(&self.setup);
                self.switch(next, Restart::IfNeeded).await
            }
            Err(error) => Err(error.into()),
        };
        let (outcome, stopped) = self.recover(attempt).await;
        stopped.map(|()| outcome.map(drop))
    }
}

fn persisted(setup: &Setup) -> impl Iterator<Item = &Change> {
    setup.stored().changes.iter().filter(|it| it.is_persisted())
}

fn refusal(error: Error) -> Refusal {
    let status = match error {
        Error::Configuration(_) => StatusCode::BadInvalidArgument,
        _ => StatusCode::BadResourceUnavailable,
    };
    Refusal::new(status, error.to_string())
}

fn has_only_new_keys(old: &Plan, new: &Plan) -> bool {
    let mut rekeyed = old.clone();
    for (old, new) in (rekeyed.security_groups.iter_mut()).zip(&new.security_groups) {
        (old.token_id, old.keys) = (new.token_id, new.keys.clone());
    }
    rekeyed == *new
}

fn account(changes: &[String]) -> String {
    let mut lines = vec!["reloaded: the new configuration runs. Other routes were not disturbed"];
    lines.extend(changes.iter().take(LISTED).map(String::as_str));
    let more = format!("and {} more", changes.len().saturating_sub(LISTED));
    lines.extend((changes.len() > LISTED).then_some(more.as_str()));
    lines.join("\n  ")
}
