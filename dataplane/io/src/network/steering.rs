//! Which flows an XDP filter takes from the kernel.

use std::collections::HashMap;
use std::io;

use super::{Flow, State};
use crate::host::{self, InterfaceInfo};
use crate::receiver::FlowTable;
use crate::xdp::{self, Filter};
use crate::{FlowId, Listen};

pub(super) struct Steering {
    pub(super) interface: usize,
    pub(super) filter: Filter,
    /// The flows that are steered while no other program listens to them.
    flows: Vec<FlowId>,
}

impl Steering {
    pub(super) fn new(interface: usize, filter: Filter) -> Self {
        Self {
            interface,
            filter,
            flows: Vec::new(),
        }
    }

    /// Chooses among the flows as they are now, and gives the table for the interface's queues.
    pub(super) fn choose(&mut self, info: &InterfaceInfo, flows: &[Flow]) -> FlowTable {
        let interface = self.interface;
        let heard = (0..=u16::MAX).map(FlowId).zip(flows);
        let heard: Vec<_> = heard
            .filter(|(_, flow)| flow.receive && flow.interface == Some(interface))
            .collect();
        let mut claims = HashMap::<_, usize>::new();
        for (_, flow) in &heard {
            *claims.entry(flow.key()).or_default() += 1;
        }
        let tags_hidden = host::strips_vlan_tags(&info.name);
        let has_tagged_twin = |address| {
            heard.iter().any(|(_, flow)| matches!(flow.listen, Listen::Ethernet { mac, vlan: Some(_) } if mac == address))
        };
        let is_steerable = |flow: &Flow| match flow.listen {
            // A frame goes to one AF_XDP socket, whereas the kernel gives each flow a copy.
            _ if claims[&flow.key()] > 1 => false,
            // There our own frames come back, and only the kernel knows them by their mark.
            Listen::Ethernet { .. } if info.loopback => false,
            // With their tags stripped, the twin's frames would be taken for this flow's.
            Listen::Ethernet { mac, vlan: None } => !(tags_hidden && has_tagged_twin(mac)),
            _ => true,
        };
        let steerable = heard.iter().filter(|(_, flow)| is_steerable(flow));
        self.flows = steerable.map(|(id, _)| *id).collect();
        // The others are there for what the filter took while they were still steered.
        FlowTable::new(heard.iter().map(|(id, flow)| (flow.key(), *id)).collect())
    }
}

impl State {
    pub(super) fn is_shared(&self, flow: &Flow) -> bool {
        match (flow.listen, flow.interface) {
            (Listen::Ethernet { .. }, Some(index)) => {
                self.listeners.want_ethernet(self.interfaces[index].index)
            }
            (listen, _) => listen
                .group()
                .is_some_and(|group| self.listeners.want_udp(group)),
        }
    }

    /// Brings every filter into line with the interfaces' addresses and the other listeners.
    pub(super) fn steer(&mut self, flows: &[Flow]) -> io::Result<()> {
        for index in 0..self.steering.len() {
            let steering = &self.steering[index];
            let steered = steering
                .flows
                .iter()
                .map(|id| &flows[usize::from(id.0)])
                .filter(|flow| !self.is_shared(flow));
            let keys = steered.flat_map(|flow| match flow.listen {
                Listen::Unicast { .. } | Listen::Unicast6 { .. } => {
                    xdp::keys_of(flow.listen, &self.interfaces[steering.interface])
                }
                _ => vec![flow.key()],
            });
            let keys = keys.collect();
            self.steering[index].filter.steer(keys)?;
        }
        Ok(())
    }
}
