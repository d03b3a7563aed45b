//! Our OPC UA servers.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use taktgate_control_plan::{ControlPlan, server, status};
use taktgate_opcua::Pki;
use taktgate_server::{Handles, Server};

use super::participants::{Joined, Participants};
use super::slots::Slots;

#[derive(Default)]
pub(super) struct Servers {
    running: Slots<(server::Server, BTreeMap<String, Joined>), Server>,
    /// Whether what an earlier process left in the scratch folder is gone.
    swept: bool,
}

impl Servers {
    pub(super) fn update(
        &mut self,
        plan: &ControlPlan,
        participants: &mut Participants,
        pki: &Pki,
        scratch: &Path,
        handles: &Handles,
    ) {
        if !std::mem::replace(&mut self.swept, true) {
            // Each server makes a new folder in it, so what stays does no harm.
            _ = fs::remove_dir_all(scratch);
        }
        let wanted = plan.opcua_servers.iter().map(|(name, settings)| {
            let used = (settings.domains.keys()).filter_map(|name| plan.participants.get(name));
            let joined = used.map(|it| (it.name.clone(), participants.for_topics(it)));
            (name.clone(), (settings.clone(), joined.collect()))
        });
        self.running.update(wanted, |name, (settings, joined)| {
            Server::start(name, settings, joined, pki.clone(), scratch, handles)
        });
    }

    pub(super) fn status(&self) -> BTreeMap<String, status::Server> {
        self.running.status(Server::status)
    }
}
