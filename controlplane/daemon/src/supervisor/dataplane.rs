//! Keeps the data plane running the Plan in force, and changes that Plan on request.

use std::io;
use std::path::PathBuf;
use std::time::Duration;

use taktgate_config::Configuration;
use taktgate_control_plan::ControlPlan;
use taktgate_engine::link::{Failure, Request, Response};
use taktgate_engine::plan::Plan;
use tokio::sync::watch;
use tokio::time::timeout;
use tracing::info;

use super::child::Child;
use super::pulse::Pulse;
use super::reloads::Reloads;
use crate::error::{Doing, Error};
use crate::link;
use crate::report::Processes;
use crate::state_dir::{Claim, DATAPLANE_SOCKET};

/// How long the pipelines may take to start, which includes waiting for links.
const START_PATIENCE: Duration = Duration::from_secs(60);
/// How long after its socket breaks a dying process is expected to be gone.
const EXIT_PATIENCE: Duration = Duration::from_secs(1);
/// The most changes that a reload names.
const LISTED: usize = 50;

pub(super) struct Keeper<'a, 'b> {
    pub(super) child: &'a mut Child<'b>,
    pub(super) claim: &'a Claim,
    pub(super) processes: &'a watch::Sender<Processes>,
    pub(super) control_plan: &'a watch::Sender<ControlPlan>,
    pub(super) progress: &'a watch::Sender<()>,
    pub(super) files: &'a [PathBuf],
    /// The last one that started, whatever the files say now.
    pub(super) configuration: Configuration,
    pub(super) reloads: Reloads,
}

/// Why a reload has not taken effect.
enum Refusal {
    /// The pipelines run as before.
    Harmless(Error),
    /// They were stopped for it, or their state is not known.
    Stopped(Error),
}

impl<'a> Keeper<'a, '_> {
    /// Returns only if the first start fails.
    pub(super) async fn keep(mut self, ready: impl FnOnce()) -> Error {
        let mut pulse = match self.launch().await {
            Ok(pulse) => pulse,
            Err(error) => return error,
        };
        info!("forwarding");
        ready();
        loop {
            let limit = self.configuration.plan().dataplane.hang_timeout;
            let why = tokio::select! {
                biased;
                outcome = self.serve() => match outcome {
                    Ok(()) => continue,
                    Err(why) => why,
                },
                why = pulse.stopped(limit) => {
                    self.child.kill();
                    why
                }
            };
            pulse = self.restart(why).await;
        }
    }

    /// Waits for a reload and carries it out. An error says why nothing runs any more.
    async fn serve(&mut self) -> Result<(), String> {
        tokio::select! {
            biased;
            why = self.child.ended() => Err(why),
            asker = self.reloads.next() => {
                let (outcome, stopped) = match self.reload().await {
                    Ok(account) => (Ok(account), Ok(())),
                    Err(Refusal::Harmless(error)) => (Err(error), Ok(())),
                    Err(Refusal::Stopped(error)) => (Err(error), self.go_back().await),
                };
                asker.answer(outcome).await;
                stopped.map_err(|error| error.to_string())
            }
        }
    }

    async fn go_back(&mut self) -> Result<(), Error> {
        self.start_again().await?;
        info!("the previous configuration runs again");
        Ok(())
    }

    async fn launch(&mut self) -> Result<Pulse<'a>, Error> {
        let pulse = self.spawn().await?;
        self.start_again().await?;
        Ok(pulse)
    }

    async fn start_again(&mut self) -> Result<(), Error> {
        start(self.child, self.claim, &self.configuration).await?;
        self.tell();
        Ok(())
    }

    /// Has the control plane fetch the Plan.
    fn tell(&self) {
        (self.processes).send_modify(|processes| processes.supervisor.generation += 1);
        self.hand_over();
    }

    /// Gives the control plane its part of the configuration, and says whether that has changed.
    fn hand_over(&self) -> bool {
        let plan = self.configuration.control_plan();
        let changed = *self.control_plan.borrow() != *plan;
        if changed {
            self.control_plan.send_replace(plan.clone());
        }
        changed
    }

    /// Each process gets a new socket, so that no request meant for the last one reaches it.
    async fn spawn(&mut self) -> Result<Pulse<'a>, Error> {
        let listener = self.claim.listen(DATAPLANE_SOCKET)?;
        let pid = (self.child).spawn(listener.into(), self.claim.nonces()?.into())?;
        (Pulse::feel(&self.claim.dir, pid, self.progress).await).doing("reach the data plane")
    }

    async fn restart(&mut self, mut why: String) -> Pulse<'a> {
        loop {
            self.child.back_off(why).await;
            match self.relaunch().await {
                Ok(pulse) => {
                    info!("forwarding again");
                    return pulse;
                }
                Err(error) => why = error.to_string(),
            }
        }
    }

    async fn relaunch(&mut self) -> Result<Pulse<'a>, Error> {
        let pulse = self.spawn().await?;
        let Err(error) = self.start_again().await else {
            return Ok(pulse);
        };
        // The host may no longer suit the Plan in force, and new files are the way out.
        let Ok(asker) = timeout(Duration::ZERO, self.reloads.next()).await else {
            return Err(error);
        };
        let outcome = match self.load() {
            Ok(changed) => self.start_with(changed, "the data plane was down").await,
            Err(error) => Err(error),
        };
        let runs = outcome.is_ok();
        asker.answer(outcome).await;
        runs.then_some(pulse).ok_or(error)
    }

    fn load(&self) -> Result<Configuration, Error> {
        let loaded = super::load(self.files);
        let mut loaded = loaded.map_err(|errors| Error::Configuration(errors.to_string()))?;
        loaded.keep_pipelines(self.configuration.plan());
        Ok(loaded)
    }

    /// Puts the files in force with the least disturbance, and says what it has done.
    async fn reload(&mut self) -> Result<String, Refusal> {
        let changed = self.load().map_err(Refusal::Harmless)?;
        let plan = changed.plan();
        if plan == self.configuration.plan() {
            // Its lines may have moved, and errors point at them.
            self.configuration = changed;
            return Ok(match self.hand_over() {
                true => "reloaded: the changed bridges restart".into(),
                false => "reload: the configuration is unchanged".into(),
            });
        }
        let request = match self.has_only_new_keys(plan) {
            true => Request::Keys(plan.security_groups.clone()),
            false => Request::Reload(Box::new(plan.clone())),
        };
        let account = match link::ask_dataplane(&self.claim.dir, &request, START_PATIENCE).await {
            Ok(Response::Done) => "reloaded: the new keys are in force".into(),
            Ok(Response::Reloaded(changes)) => account(&changes),
            Ok(Response::NeedsRestart(why)) => {
                return self
                    .start_with(changed, &why)
                    .await
                    .map_err(Refusal::Stopped);
            }
            Ok(Response::Failed(failure)) => {
                return Err(Refusal::Harmless(explain(failure, &changed)));
            }
            other => return Err(Refusal::Stopped(no_result(self.child, other).await)),
        };
        self.configuration = changed;
        self.tell();
        Ok(account)
    }

    fn has_only_new_keys(&self, changed: &Plan) -> bool {
        let mut rekeyed = self.configuration.plan().clone();
        for (old, new) in (rekeyed.security_groups.iter_mut()).zip(&changed.security_groups) {
            (old.token_id, old.keys) = (new.token_id, new.keys.clone());
        }
        rekeyed == *changed
    }

    async fn start_with(&mut self, changed: Configuration, why: &str) -> Result<String, Error> {
        info!("all pipelines restart, since {why}");
        start(self.child, self.claim, &changed).await?;
        self.configuration = changed;
        self.tell();
        Ok(format!(
            "reloaded: the new configuration runs. All pipelines have restarted, since {why}"
        ))
    }
}

fn account(changes: &[String]) -> String {
    let mut lines = vec!["reloaded: the new configuration runs. Other routes were not disturbed"];
    lines.extend(changes.iter().take(LISTED).map(String::as_str));
    let more = format!("and {} more", changes.len().saturating_sub(LISTED));
    lines.extend((changes.len() > LISTED).then_some(more.as_str()));
    lines.join("\n  ")
}

async fn start(
    child: &mut Child<'_>,
    claim: &Claim,
    configuration: &Configuration,
) -> Result<(), Error> {
    let request = Request::Start(Box::new(configuration.plan().clone()));
    match link::ask_dataplane(&claim.dir, &request, START_PATIENCE).await {
        Ok(Response::Started) => Ok(()),
        Ok(Response::Failed(failure)) => Err(explain(failure, configuration)),
        other => Err(no_result(child, other).await),
    }
}

fn explain(failure: Failure, configuration: &Configuration) -> Error {
    match failure.bad_configuration {
        true => Error::Configuration(configuration.explain(&failure).to_string()),
        false => Error::Start(failure.message),
    }
}

async fn no_result(child: &mut Child<'_>, answer: io::Result<Response>) -> Error {
    let fault = match answer {
        Ok(other) => format!("answered {other:?}"),
        Err(error) => (timeout(EXIT_PATIENCE, child.ended()).await)
            .unwrap_or_else(|_| format!("gave no result: {error}")),
    };
    Error::Start(format!(
        "the pipelines did not start: the data plane {fault}"
    ))
}
