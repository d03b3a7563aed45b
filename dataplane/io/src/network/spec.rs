//! What a network is opened with, and what it says of the outcome.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::{Backend, Error, FlowId, Listen, Shaping};

/// The interfaces and flows of a set of pipelines.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NetworkSpec {
    /// How many pipelines there are: at least one.
    pub pipelines: usize,
    /// The back end of flows that have no interface, or `None` for the best. They go through the
    /// kernel, so for them AF_XDP means the best too.
    pub default_io: Option<Backend>,
    /// The interfaces, each named once.
    pub interfaces: Vec<InterfaceSpec>,
    /// At most 65,536 flows. A [`FlowId`](crate::FlowId) is a place in this list.
    pub flows: Vec<FlowSpec>,
}

/// The entries of a [`NetworkSpec`] that are in use. The others only keep a place in their list.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Usage {
    /// Each with the kernel's index for it. With `None` it is absent: its flows hear nothing, and
    /// have no paths.
    pub interfaces: BTreeMap<usize, Option<u32>>,
    /// Their interfaces are among those.
    pub flows: BTreeSet<FlowId>,
}

/// An interface to use.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct InterfaceSpec {
    /// Its name.
    pub name: String,
    /// The back end that it must have, or `None` for the best that works.
    pub io: Option<Backend>,
    /// Launch time and gates.
    pub shaping: Shaping,
}

/// Something to hear, and to send from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FlowSpec {
    /// A place in the list of interfaces. `None` is for unicast on all of them, through the kernel.
    /// A unicast flow with an interface also hears this host's programs on loopback.
    pub interface: Option<usize>,
    /// What it hears.
    pub listen: Listen,
    /// If false it only sends: it joins nothing, filters nothing, and takes any free port.
    pub receive: bool,
    /// The pipeline that reads its kernel socket. By AF_XDP it can arrive on any pipeline.
    pub home: usize,
}

/// The back end that an interface got, and why.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Report {
    /// The back end.
    pub backend: Backend,
    /// `zero-copy`, `copy` or `generic` for AF_XDP; else `multishot` or `mmsg`; or `absent`.
    pub mode: String,
    /// Why it is this one, and what any better one lacked.
    pub reason: String,
    /// The receive queues that AF_XDP serves: 0 on the other back ends.
    pub queues: usize,
}

/// 4095 is reserved (IEEE 802.1Q, Table 9-2).
pub(super) const MAX_VID: u16 = 4094;

impl NetworkSpec {
    pub(super) fn validate(&self, usage: &Usage) -> Result<(), Error> {
        if self.pipelines == 0 {
            return Err(Error::Invalid(
                "there must be at least one pipeline".to_owned(),
            ));
        }
        if self.flows.len() > 1 << 16 {
            return Err(Error::Invalid(format!(
                "{} flows are more than 65536",
                self.flows.len()
            )));
        }
        let mut names = BTreeSet::new();
        for interface in usage.interfaces.keys().map(|&at| &self.interfaces[at]) {
            if !names.insert(&interface.name) {
                return Err(Error::Invalid(format!(
                    "interface {} is listed twice",
                    interface.name
                )));
            }
        }
        for (index, flow) in self.flows.iter().enumerate() {
            if let Some(fault) = self.fault_of(flow) {
                return Err(Error::Invalid(format!(
                    "flow {index} ({:?}) {fault}",
                    flow.listen
                )));
            }
        }
        Ok(())
    }

    fn fault_of(&self, flow: &FlowSpec) -> Option<&'static str> {
        Some(match (flow.listen, flow.interface) {
            _ if flow.home >= self.pipelines => "has a home that is no pipeline",
            (_, Some(index)) if index >= self.interfaces.len() => {
                "names an interface that is not listed"
            }
            (Listen::Unicast { .. } | Listen::Unicast6 { .. }, _) => return None,
            (_, None) => "needs an interface",
            (Listen::Multicast(group), _) if !group.ip().is_multicast() => {
                "needs a multicast address"
            }
            (Listen::Multicast6(group), _) if !group.ip().is_multicast() => {
                "needs a multicast address"
            }
            (listen, _) if listen.group().is_some_and(|group| group.port() == 0) => "needs a port",
            (
                Listen::Ethernet {
                    vlan: Some(vid), ..
                },
                _,
            ) if vid > MAX_VID => "has a VLAN id above 4094",
            _ => return None,
        })
    }
}
