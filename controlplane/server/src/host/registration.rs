//! Registration with a discovery server (Part 12, 4.2.2).

use std::sync::Arc;
use std::time::Duration;

use opcua::types::RegisteredServer;
use taktgate_opcua::register;
use tokio::time::sleep;
use tracing::warn;

use super::Shared;
use crate::lock;

/// Part 4, 5.5.5, allows ten minutes at most. A discovery server that has restarted knows us again
/// after this long.
const PERIOD: Duration = Duration::from_secs(30);
const RETRY: Duration = Duration::from_secs(2);

/// Keeps `server` registered while the host runs, and then withdraws it.
pub(super) fn keep(shared: &Arc<Shared>, mut server: RegisteredServer) {
    let (shared, Some(settings)) = (Arc::clone(shared), shared.settings.discovery_server.clone())
    else {
        return;
    };
    tokio::spawn(async move {
        server.is_online = true;
        let renew = async {
            loop {
                let outcome = register(&settings, &shared.pki, server.clone()).await;
                let text =
                    (outcome.as_ref()).map_or_else(|it| it.to_string(), |()| "registered".into());
                let earlier = lock(&shared.status).registration.replace(text.clone());
                if outcome.is_err() && earlier.as_ref() != Some(&text) {
                    warn!("opcua_server {:?} cannot register: {text}", shared.name);
                }
                sleep(if outcome.is_ok() { PERIOD } else { RETRY }).await;
            }
        };
        shared.stop.run_until_cancelled(renew).await;
        server.is_online = false;
        // If this fails, the entry runs out by itself.
        _ = register(&settings, &shared.pki, server).await;
    });
}
