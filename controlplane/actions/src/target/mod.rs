//! What does the work of a responder.

mod method;
mod replier;

use std::time::Duration;

use opcua::types::StatusCode;
use taktgate_control_plan::actions::{Executor, Responder};
use taktgate_control_plan::status::{ActionEnd, State};
use taktgate_dds::Participant;
use taktgate_opcua::Client;
use tracing::warn;

use self::method::Methods;
use self::replier::Replier;
use crate::Obstacle;
use crate::arguments::{Arguments, Outcome};

/// What a responder's [`Executor`] names.
pub enum Backing {
    /// The OPC UA connection.
    Client(Client),
    /// The DDS participant, or why that has not joined.
    Participant(Result<Participant, String>),
}

pub(crate) enum Target {
    Methods(Box<Methods>),
    Replier(Replier),
    Missing(String),
}

impl Target {
    pub(crate) fn new(name: &str, plan: &Responder, backing: Option<Backing>) -> Self {
        let target = match (&plan.executor, backing) {
            (_, Some(Backing::Client(client))) => Ok(Self::Methods(
                Methods::new(client, plan.signature.clone()).into(),
            )),
            (Some(Executor::Dds(topics)), Some(Backing::Participant(joined))) => joined
                .and_then(|participant| Replier::start(&participant, topics, &plan.signature))
                .map(Self::Replier),
            _ => Err("it has no `execute`".into()),
        };
        let target = target.inspect_err(|why| warn!("responder {name} has no target: {why:?}"));
        target.unwrap_or_else(Self::Missing)
    }

    /// Does it once, whatever goes wrong. After `BadTimeout` it may have been done.
    pub(crate) async fn execute(
        &self,
        target: u16,
        values: Arguments,
        timeout: Duration,
    ) -> Outcome {
        let work = async {
            match self {
                _ if timeout.is_zero() => Err(StatusCode::BadTimeout),
                Self::Methods(methods) => methods.call(target, &values, timeout).await,
                Self::Replier(replier) => replier.ask(target, &values).await,
                Self::Missing(_) => Err(StatusCode::BadOutOfService),
            }
        };
        let outcome = tokio::time::timeout(timeout, work).await;
        (outcome.unwrap_or(Err(StatusCode::BadTimeout))).unwrap_or_else(Outcome::from)
    }

    pub(crate) fn obstacle(&self) -> Option<Obstacle> {
        match self {
            Self::Methods(methods) => methods.obstacle(),
            Self::Replier(replier) => (!replier.is_there())
                .then(|| (State::PreOperational, "no DDS replier is matched".into())),
            Self::Missing(why) => Some((State::Error, why.clone())),
        }
    }

    pub(crate) fn report(&self, status: &mut ActionEnd) {
        if let Self::Replier(replier) = self {
            replier.report(status);
        }
    }
}
