//! Keeps the data plane's schedules of keys up to date, and brings back its doubts.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use taktgate_control_plan::keys::Keys as Settings;
use taktgate_engine::Nonces;
use taktgate_engine::link::{Request, Response};
use taktgate_keys::{Keys, Leases, Schedules};
use tokio::time::timeout;
use tracing::debug;

use crate::link::Conversation;
use crate::state_dir::StateDir;

const NONCES: &str = "nonces-control";
/// How often the data plane is asked, which bounds how long a new one waits for its keys.
const PERIOD: Duration = Duration::from_millis(50);
/// How long it may take over one turn.
const PATIENCE: Duration = Duration::from_secs(10);

/// The control plane has a file of its own, so that it can never hold up the data plane's nonces.
pub(super) fn leases(dir: StateDir) -> Leases {
    Box::new(move |sender, key| Nonces::new(dir.lasting_file(NONCES)?).lease(sender, key))
}

/// It asks nothing while all groups have key files.
pub(super) async fn carry(keys: Keys, dir: StateDir) {
    let (mut settings, mut schedules) = (keys.watch_settings(), keys.schedules());
    let has_work = |it: &Arc<Settings>| !(it.served.is_empty() && it.received.is_empty());
    while settings.wait_for(has_work).await.is_ok() {
        let latest = schedules.borrow_and_update().clone();
        if let Ok(Err(error)) = timeout(PATIENCE, turn(&keys, &dir, &latest)).await {
            debug!("the keys wait for the data plane: {error}");
        }
        _ = timeout(PERIOD, schedules.changed()).await;
    }
}

async fn turn(keys: &Keys, dir: &StateDir, latest: &Schedules) -> io::Result<()> {
    let mut dataplane = Conversation::open(dir).await?;
    let Response::KeyHoldings(holdings) = dataplane.ask(&Request::KeyHoldings).await? else {
        return Ok(());
    };
    for holding in holdings {
        if holding.doubted {
            keys.doubt(&holding.group);
        }
        if let Some(edition) =
            (latest.get(&holding.group)).filter(|it| it.version > holding.version)
        {
            let request = Request::KeySchedule {
                group: holding.group,
                version: edition.version,
                schedule: edition.schedule.clone(),
            };
            if let Response::Failed(failure) = dataplane.ask(&request).await? {
                return Err(io::Error::other(failure));
            }
        }
    }
    Ok(())
}
