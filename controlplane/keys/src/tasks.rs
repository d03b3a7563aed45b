//! What goes on by itself: rotation, pulls and pushes. Each round reads the settings anew.

use std::sync::Arc;
use std::time::Duration;

use opcua::types::StatusCode;
use taktgate_control_plan::keys::{Peer, PushTarget, RETRY_INTERVAL, ReceivedGroup};
use taktgate_opcua::Error;
use tokio::sync::Notify;
use tokio::time::{Instant, sleep, sleep_until, timeout};

use crate::{Keys, peer};

/// The least time between two pulls, whatever lifetime a service names.
const SHORTEST_PERIOD: Duration = Duration::from_millis(20);
/// Anybody can send a message with an unknown key, so those cause a pull no more often than this.
const DOUBT_PERIOD: Duration = Duration::from_millis(250);

/// One of the tasks. The names are those of tables.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Job {
    Rotate,
    Pull(String),
    Push(String),
}

impl Job {
    /// `wake` has it do its next round early.
    pub(crate) async fn run(self, keys: Keys, wake: Arc<Notify>) {
        match self {
            Self::Rotate => rotate(&keys, &wake).await,
            Self::Pull(name) => pull(&keys, &name, &wake).await,
            Self::Push(name) => push(&keys, &name, &wake).await,
        }
    }
}

/// Waits until one of `peers` is back: it may be the preferred service, or have lost its keys.
async fn reconnected(keys: &Keys, peers: &[Peer]) {
    let connects = || {
        let clients = peers.iter().filter_map(|it| keys.client(it));
        clients.map(|it| it.status().connects).sum::<u64>()
    };
    let before = connects();
    while connects() == before {
        sleep(RETRY_INTERVAL).await;
    }
}

async fn rotate(keys: &Keys, wake: &Notify) {
    loop {
        let pause = keys.aside(|keys| keys.renew(None)).await;
        _ = timeout(pause.unwrap_or(RETRY_INTERVAL), wake.notified()).await;
    }
}

/// 8.3.2: always for the current key, and twice in each lifetime.
async fn pull(keys: &Keys, name: &str, wake: &Notify) {
    let mut period = Duration::MAX;
    while let Some(group) = keys.settings().received.get(name) {
        let began = Instant::now();
        let pause = match pull_once(keys, name, group).await {
            Some(lifetime) => {
                period = lifetime / 2;
                period
            }
            None => group.retry_interval.min(period / 2),
        };
        let woken = async {
            sleep(DOUBT_PERIOD).await;
            wake.notified().await;
        };
        tokio::select! {
            () = sleep_until(began + pause.max(SHORTEST_PERIOD)) => {}
            () = woken => {}
            () = reconnected(keys, &group.services) => {}
        }
    }
}

/// Gives the KeyLifetime. The services are always tried in their order, so that all of a group's
/// members end up with the same one.
async fn pull_once(keys: &Keys, name: &str, group: &ReceivedGroup) -> Option<Duration> {
    let mut faults = Vec::new();
    for service in &group.services {
        let attempt = async {
            let session = peer::session(service, keys.client(service)).await?;
            let batch = peer::pull(&session, &group.id).await?;
            let lifetime = batch.key_lifetime;
            keys.receive(name, &service.connection, batch).await?;
            Ok::<_, Error>(lifetime)
        };
        match attempt.await {
            Ok(lifetime) => return Some(lifetime),
            Err(error) => faults.push(error.during(&service.connection).to_string()),
        }
    }
    let error = Error::new(StatusCode::BadNoCommunication, faults.join("; "));
    keys.log()
        .group_failed(name, &error.during("no key service answers"));
    None
}

/// 8.6.2: twice in the shortest lifetime of its groups.
async fn push(keys: &Keys, name: &str, wake: &Notify) {
    loop {
        let settings = keys.settings();
        let Some(target) = settings.push_targets.get(name) else {
            return;
        };
        let groups = (target.security_groups.iter()).filter_map(|it| settings.served.get(it));
        let Some(period) = groups.clone().map(|it| it.key_lifetime / 2).min() else {
            wake.notified().await;
            continue;
        };
        let began = Instant::now();
        let outcome = push_once(keys, target, groups.map(|it| &*it.id).collect()).await;
        let pause = match outcome {
            Ok(()) => period,
            Err(_) => period.min(target.retry_interval),
        };
        keys.log().pushed(name, outcome);
        tokio::select! {
            () = sleep_until(began + pause.max(SHORTEST_PERIOD)) => {}
            () = wake.notified() => {}
            () = reconnected(keys, std::slice::from_ref(&target.peer)) => {}
        }
    }
}

/// A group that the target refuses does not keep the others from it.
async fn push_once(keys: &Keys, target: &PushTarget, ids: Vec<&str>) -> Result<(), Error> {
    let session = peer::session(&target.peer, keys.client(&target.peer)).await?;
    let mut outcome = Ok(());
    for id in ids {
        let pushed = match keys.issue(id, 0, target.requested_key_count.into()).await {
            // A target that is slow to answer must not get keys that were made after it was dropped.
            Ok(_) if !is_due(keys, target, id) => continue,
            Ok(batch) => peer::push(&session, id, &batch).await,
            Err(error) => Err(error),
        };
        outcome = outcome.and(pushed.map_err(|error| error.during(format!("group {id:?}"))));
    }
    outcome
}

/// Whether the settings in force still have the group with this id pushed to `target`.
fn is_due(keys: &Keys, target: &PushTarget, id: &str) -> bool {
    let settings = keys.settings();
    let mut targets = settings.push_targets.values();
    settings.serving(id).is_some_and(|(name, _)| {
        targets.any(|it| it.peer == target.peer && it.security_groups.contains(name))
    })
}
