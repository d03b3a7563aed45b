//! PubSub Actions (Part 14, 6.2.11.2): requests and responses over datagrams and brokers.
//!
//! Start from [`Responder`], which carries out each request once, and [`Requestor`], which asks
//! until it has a result. A [`Switchboard`] gives both the messages of their connection, and
//! announces the responders.
//!
//! The state machines under them do no I/O and read no clock. The crate opens no network socket:
//! messages go through the data plane by the [`Courier`], or through a broker's link.

#![forbid(unsafe_code)]

mod arguments;
mod courier;
mod front;
mod herald;
mod ledger;
mod machine;
mod metadata;
mod pair;
mod replay;
mod requestor;
mod responder;
mod switchboard;
mod target;
mod trial;
mod wire;

use std::future::pending;
use std::sync::LazyLock;
use std::time::{Duration, Instant, SystemTime};

use taktgate_control_plan::status::{ActionEnd, State};
use tokio::sync::Notify;
use tokio::task::AbortHandle;

pub use crate::courier::Courier;
pub use crate::ledger::Ledger;
pub use crate::requestor::Requestor;
pub use crate::responder::Responder;
pub use crate::switchboard::Switchboard;
pub use crate::target::Backing;
pub use crate::trial::{Call, CallResult, Callee};
pub use crate::wire::{Carrier, Port, Seals};

/// The time since 1970. It follows no step of the system's clock within one run.
fn now() -> Duration {
    static START: LazyLock<(Instant, Duration)> = LazyLock::new(|| {
        let since_1970 = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        (Instant::now(), since_1970)
    });
    START.1 + START.0.elapsed()
}

/// Waits until `deadline`, or until `changed` says that there may be an earlier one.
async fn wait(deadline: Option<Duration>, changed: &Notify) {
    let due = async {
        match deadline {
            Some(deadline) => tokio::time::sleep(deadline.saturating_sub(now())).await,
            None => pending().await,
        }
    };
    tokio::select! {
        () = due => {}
        () = changed.notified() => {}
    }
}

/// A number that no other run and no other gateway picks.
fn unique() -> u64 {
    getrandom::u64().unwrap_or_else(|_| taktgate_tsn::monotonic_nanos())
}

/// A task that ends when this is dropped.
struct Task(AbortHandle);

impl Task {
    fn spawn(work: impl Future<Output = ()> + Send + 'static) -> Self {
        Self(tokio::spawn(work).abort_handle())
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        self.0.abort();
    }
}

/// What keeps an end from working: PreOperational for what comes by itself, or else Error.
type Obstacle = (State, String);

/// The counts of an end.
struct Tally(ActionEnd);

impl Tally {
    fn drop(&mut self, reason: &str) {
        taktgate_ports::count(&mut self.0.dropped, reason, 1);
    }

    fn begin(&mut self) {
        self.0.requests += 1;
        self.0.pending += 1;
    }

    fn end(&mut self, outcome: &arguments::Outcome) {
        self.0.pending -= 1;
        match outcome.is_bad() {
            true => taktgate_ports::count(&mut self.0.failed, outcome.name(), 1),
            false => self.0.succeeded += 1,
        }
    }

    fn status(&self, obstacle: Option<Obstacle>) -> ActionEnd {
        let (state, error) = obstacle.unzip();
        ActionEnd {
            state: state.unwrap_or(State::Operational),
            error,
            ..self.0.clone()
        }
    }
}
