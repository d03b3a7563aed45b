//! Keeps the data plane running the Plan in force.

use std::io;
use std::path::PathBuf;
use std::time::Duration;

use taktgate_config::Configuration;
use taktgate_engine::link::{Failure, Request, Response};
use tokio::sync::{mpsc, watch};
use tokio::time::timeout;
use tracing::info;

use super::bulletin::Bulletin;
use super::child::Child;
use super::pulse::Pulse;
use super::switch::{Restart, Setback};
use super::wishes::Wish;
use crate::changes::Setup;
use crate::error::{Doing, Error};
use crate::link;
use crate::state_dir::{Claim, DATAPLANE_SOCKET};

/// How long the pipelines may take to start, which includes waiting for links.
pub(super) const START_PATIENCE: Duration = Duration::from_secs(60);
/// How long after its socket breaks a dying process is expected to be gone.
const EXIT_PATIENCE: Duration = Duration::from_secs(1);

pub(super) struct Keeper<'a, 'b> {
    pub(super) child: &'a mut Child<'b>,
    pub(super) claim: &'a Claim,
    pub(super) bulletin: &'a Bulletin,
    pub(super) progress: &'a watch::Sender<()>,
    pub(super) files: &'a [PathBuf],
    /// The last one that started, whatever the files say now.
    pub(super) setup: Setup,
    pub(super) wishes: mpsc::Receiver<Wish>,
}

impl<'a> Keeper<'a, '_> {
    /// Returns only if the first start fails.
    pub(super) async fn keep(mut self, ready: impl FnOnce()) -> Error {
        let mut pulse = match self.launch().await {
            Ok(pulse) => pulse,
            Err(error) => return error,
        };
        self.bulletin.changes.borrow().warn();
        info!("forwarding");
        ready();
        loop {
            let limit = self.setup.plan().dataplane.hang_timeout;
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

    /// Waits for a wish and carries it out. An error says why nothing runs any more.
    async fn serve(&mut self) -> Result<(), String> {
        let wish = tokio::select! {
            biased;
            why = self.child.ended() => return Err(why),
            Some(wish) = self.wishes.recv() => wish,
        };
        let stopped = match wish {
            Wish::Job(job, asker) => {
                let outcome = self.carry_out(&job, Restart::IfNeeded).await;
                let (outcome, stopped) = self.recover(outcome).await;
                asker.answer(&job, outcome).await;
                stopped
            }
            Wish::Change(proposed) => self.judge(proposed).await,
        };
        stopped.map_err(|error| error.to_string())
    }

    /// Starts the configuration in force again if an attempt has stopped it. Gives the outcome of
    /// the attempt, and that of the start.
    pub(super) async fn recover<T>(
        &mut self,
        attempt: Result<T, Setback>,
    ) -> (Result<T, Error>, Result<(), Error>) {
        match attempt {
            Ok(done) => (Ok(done), Ok(())),
            Err(Setback::Harmless(error)) => (Err(error), Ok(())),
            Err(Setback::Stopped(error)) => {
                let again = self.start_again().await;
                (
                    Err(error),
                    again.inspect(|()| info!("the previous configuration runs again")),
                )
            }
        }
    }

    async fn launch(&mut self) -> Result<Pulse<'a>, Error> {
        let pulse = self.spawn().await?;
        if let Err(error) = self.start_again().await {
            self.start_what_fits(error).await?;
        }
        Ok(pulse)
    }

    async fn start_again(&mut self) -> Result<(), Error> {
        start(self.child, self.claim, self.setup.configuration()).await?;
        self.tell();
        Ok(())
    }

    /// Has the control plane fetch the Plan, and gives it its own part of the configuration.
    pub(super) fn tell(&self) {
        (self.bulletin.processes).send_modify(|processes| processes.supervisor.generation += 1);
        self.bulletin.post(&self.setup);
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
        // The host may no longer suit the Plan in force, and new files or fewer changes are the way
        // out. A proposal is refused by being dropped.
        while let Ok(wish) = self.wishes.try_recv() {
            if let Wish::Job(job, asker) = wish {
                let outcome = self
                    .carry_out(&job, Restart::Always)
                    .await
                    .map_err(Error::from);
                let runs = outcome.is_ok();
                asker.answer(&job, outcome).await;
                return runs.then_some(pulse).ok_or(error);
            }
        }
        Err(error)
    }
}

pub(super) async fn start(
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

pub(super) fn explain(failure: Failure, configuration: &Configuration) -> Error {
    match failure.bad_configuration {
        true => Error::Configuration(configuration.explain(&failure).to_string()),
        false => Error::Start(failure.message),
    }
}

pub(super) async fn no_result(child: &mut Child<'_>, answer: io::Result<Response>) -> Error {
    let fault = match answer {
        Ok(other) => format!("answered {other:?}"),
        Err(error) => (timeout(EXIT_PATIENCE, child.ended()).await)
            .unwrap_or_else(|_| format!("gave no result: {error}")),
    };
    Error::Start(format!(
        "the pipelines did not start: the data plane {fault}"
    ))
}
