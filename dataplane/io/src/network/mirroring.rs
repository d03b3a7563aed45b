//! Which interfaces have a [`Mirror`]: only those where a subscriber on this host needs one.

use std::collections::{HashMap, HashSet};

use super::{Flow, State};
use crate::host::InterfaceInfo;
use crate::xdp::Mirror;
use crate::{Listen, MacAddress};

/// An interface's index and address, both of which a mirror is built for.
type Station = (u32, MacAddress);

/// `None` where the host refused one. That is tried again only for the next subscriber.
#[derive(Default)]
pub(super) struct Mirrors(HashMap<Station, Option<Mirror>>);

impl Mirrors {
    pub(super) fn keep_only(&mut self, wanted: &HashSet<Station>) {
        self.0.retain(|station, _| wanted.contains(station));
    }

    pub(super) fn attach(&mut self, wanted: HashSet<Station>, own_mark: u32) {
        for station @ (index, mac) in wanted {
            let attach = || Mirror::attach(index, mac, own_mark).ok();
            self.0.entry(station).or_insert_with(attach);
        }
    }

    pub(super) fn serve(&self, interface: &InterfaceInfo) -> bool {
        matches!(self.0.get(&(interface.index, interface.mac)), Some(Some(_)))
    }
}

impl State {
    /// Loopback gives frames back by itself, and a bridge would forward what its port received.
    pub(super) fn wanted_mirrors(&self, flows: &[Flow]) -> HashSet<Station> {
        flows
            .iter()
            .filter(|flow| matches!(flow.listen, Listen::Ethernet { .. }) && self.is_shared(flow))
            .filter_map(|flow| self.interfaces.get(flow.interface?))
            .filter(|interface| !interface.is_absent())
            .filter(|interface| !interface.loopback && interface.controller.is_none())
            .map(|interface| (interface.index, interface.mac))
            .collect()
    }
}
