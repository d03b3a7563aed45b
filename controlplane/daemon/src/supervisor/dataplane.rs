//! Keeps the data plane running the Plan in force, and changes that Plan on SIGHUP.

use std::path::PathBuf;
use std::time::Duration;

use taktgate_config::Configuration;
use taktgate_control_plan::ControlPlan;
use taktgate_engine::link::{Request, Response};
use taktgate_engine::plan::Plan;
use tokio::signal::unix::Signal;
use tokio::sync::watch;
use tokio::time::timeout;
use tracing::{error, info, warn};

use super::child::Child;
use super::pulse::Pulse;
use crate::error::{Doing, Error};
use crate::link;
use crate::report::Processes;
use crate::state_dir::{Claim, DATAPLANE_SOCKET};

/// How long the pipelines may take to start, which includes waiting for links.
const START_PATIENCE: Duration = Duration::from_secs(60);
/// How long after its socket breaks a dying process is expected to be gone.
const EXIT_PATIENCE: Duration = Duration::from_secs(1);

pub(super) struct Keeper<'a, 'b> {
    pub(super) child: &'a mut Child<'b>,
    pub(super) claim: &'a Claim,
    pub(super) processes: &'a watch::Sender<Processes>,
    pub(super) control_plan: &'a watch::Sender<ControlPlan>,
    pub(super) progress: &'a watch::Sender<()>,
    pub(super) files: &'a [PathBuf],
    /// The last one that started, whatever the files say now.
    pub(super) configuration: Configuration,
    pub(super) hangup: Signal,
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
            _ = self.hangup.recv() => self.reload().await.map_err(|error| error.to_string()),
        }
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
        let mut outcome = self.start_again().await;
        // The host may no longer suit the Plan in force, and new files are the way out.
        if outcome.is_err()
            && timeout(Duration::ZERO, self.hangup.recv()).await.is_ok()
            && let Some(changed) = self.changed_configuration()
        {
            outcome = self.adopt(changed).await;
        }
        outcome.map(|()| pulse)
    }

    /// Fails only if nothing runs afterwards.
    async fn reload(&mut self) -> Result<(), Error> {
        let Some(changed) = self.changed_configuration() else {
            return Ok(());
        };
        if self.rotate(changed.plan()).await {
            self.configuration = changed;
            self.tell();
            info!("reloaded: the new keys are in force");
        } else if let Err(error) = self.adopt(changed).await {
            error!("reload failed; going back to the previous configuration\n{error}");
            self.start_again().await?;
            info!("the previous configuration runs again");
        }
        Ok(())
    }

    /// Gives the running pipelines the keys of `changed`, if nothing else has changed.
    async fn rotate(&self, changed: &Plan) -> bool {
        let mut rekeyed = self.configuration.plan().clone();
        for (old, new) in (rekeyed.security_groups.iter_mut()).zip(&changed.security_groups) {
            (old.token_id, old.keys) = (new.token_id, new.keys.clone());
        }
        if rekeyed != *changed {
            return false;
        }
        let request = Request::Keys(rekeyed.security_groups);
        let fault = match link::ask_dataplane(&self.claim.dir, &request, START_PATIENCE).await {
            Ok(Response::Done) => return true,
            Ok(Response::Failed(failure)) => failure.message,
            Ok(other) => format!("the data plane answered {other:?}"),
            Err(error) => error.to_string(),
        };
        warn!("the keys cannot change in place, so the pipelines restart: {fault}");
        false
    }

    fn changed_configuration(&mut self) -> Option<Configuration> {
        match super::load(self.files) {
            Ok(loaded) if loaded.plan() != self.configuration.plan() => return Some(loaded),
            Ok(loaded) => {
                // Its lines may have moved, and errors point at them.
                self.configuration = loaded;
                match self.hand_over() {
                    true => info!("reloaded: the changed bridges restart"),
                    false => info!("reload: the configuration is unchanged"),
                }
            }
            Err(errors) => error!("reload refused; going on as before\n{errors}"),
        }
        None
    }

    async fn adopt(&mut self, changed: Configuration) -> Result<(), Error> {
        start(self.child, self.claim, &changed).await?;
        self.configuration = changed;
        self.tell();
        info!("reloaded: the new configuration runs");
        Ok(())
    }
}

async fn start(
    child: &mut Child<'_>,
    claim: &Claim,
    configuration: &Configuration,
) -> Result<(), Error> {
    let request = Request::Start(Box::new(configuration.plan().clone()));
    let fault = match link::ask_dataplane(&claim.dir, &request, START_PATIENCE).await {
        Ok(Response::Started) => return Ok(()),
        Ok(Response::Failed(failure)) if failure.bad_configuration => {
            let rendered = configuration.explain(&failure).to_string();
            return Err(Error::Configuration(rendered));
        }
        Ok(Response::Failed(failure)) => return Err(Error::Start(failure.message)),
        Ok(other) => format!("answered {other:?}"),
        Err(error) => (timeout(EXIT_PATIENCE, child.ended()).await)
            .unwrap_or_else(|_| format!("gave no result: {error}")),
    };
    Err(Error::Start(format!(
        "the pipelines did not start: the data plane {fault}"
    )))
}
