//! What the control plane is told, as it stands.

use std::cell::Cell;
use std::time::Duration;

use taktgate_control_plan::ControlPlan;
use tokio::sync::watch;
use tracing::error;

use crate::changes::{Changes, Setup};
use crate::news::Edition;
use crate::report::Processes;

/// The port of a server whose URL names none.
const OPC_UA_PORT: u16 = 4840;

#[derive(Default)]
pub(super) struct Bulletin {
    pub(super) edition: watch::Sender<Edition>,
    pub(super) plan: watch::Sender<ControlPlan>,
    pub(super) changes: watch::Sender<Changes>,
    pub(super) processes: watch::Sender<Processes>,
    /// That of the data plane.
    pub(super) hang_timeout: Cell<Duration>,
}

impl Bulletin {
    /// Posts what `setup` has changed, and says whether the control plane's plan is among that.
    pub(super) fn post(&self, setup: &Setup) -> bool {
        self.hang_timeout.set(setup.plan().dataplane.hang_timeout);
        update(&self.edition, &edition(setup));
        update(&self.changes, &Changes::of(setup));
        update(&self.plan, setup.configuration().control_plan())
    }
}

fn update<T: Clone + PartialEq>(posted: &watch::Sender<T>, latest: &T) -> bool {
    posted.send_if_modified(|posted| {
        let differs = posted != latest;
        if differs {
            posted.clone_from(latest);
        }
        differs
    })
}

fn edition(setup: &Setup) -> Edition {
    let plan = setup.configuration().control_plan();
    let server = plan.opcua_servers.values().next();
    // Declared variables and mirrors need no server, and their datasets are in the Document alone.
    if server.is_none() && plan.variables.is_empty() && plan.flows == Default::default() {
        return Edition::default();
    }
    let document = setup.encoded().inspect_err(|error| {
        error!("the PubSub configuration cannot be shown or changed, and no variables are routed: {error}");
    });
    Edition {
        document: hex::encode(document.unwrap_or_default()),
        default_publisher_id: server.map_or(0, |it| default_publisher_id(&it.host.endpoint)),
    }
}

/// The MAC address of the host's first Ethernet interface, and a server's port (Part 14, 6.2.7.1).
fn default_publisher_id(endpoint: &str) -> u64 {
    let interfaces = taktgate_io::interfaces().unwrap_or_default().into_iter();
    let first = interfaces
        .filter(|it| it.ethernet)
        .min_by_key(|it| it.index);
    let mac = first.map(|it| it.mac.0).unwrap_or_default();
    let authority = endpoint
        .split('/')
        .nth(2)
        .and_then(|it| it.rsplit_once(':'));
    let port = authority.and_then(|(_, port)| port.parse().ok());
    let bytes = mac
        .into_iter()
        .chain(port.unwrap_or(OPC_UA_PORT).to_be_bytes());
    bytes.fold(0, |id, byte| id << 8 | u64::from(byte))
}
