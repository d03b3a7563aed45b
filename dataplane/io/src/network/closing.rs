//! Closing some interfaces and flows while the others go on.

use super::outlets::Key;
use super::{Flow, Network, Usage, lane_of, select};
use crate::host::InterfaceInfo;
use crate::kernel::{self, Outlet};
use crate::{FlowId, Refit};

impl Network {
    /// Closes what `usage` lacks, and disturbs nothing else.
    ///
    /// The sockets stay open until the [`Refit`]s are dropped. By then each pipeline must have
    /// applied its own, and must use no path of those flows any more.
    pub fn retain(&mut self, usage: &Usage) -> Vec<Refit> {
        let mut refits = self.refits();
        for (id, flow) in (0..=u16::MAX).map(FlowId).zip(&mut self.flows) {
            if flow.listed && !usage.flows.contains(&id) {
                let overflows = flow.inlets.iter().map(|socket| kernel::overflows(socket));
                self.lanes[lane_of(flow.interface)].overflows += overflows.sum::<u64>();
                refits[flow.home].closed_flows.push(id);
                *flow = Flow::vacant();
            }
        }
        for at in (0..self.shaping.len()).filter(|at| !usage.interfaces.contains_key(at)) {
            let lane = lane_of(Some(at));
            if self.lanes[lane].listed {
                self.state().steering.retain(|it| it.interface != at);
                self.state().interfaces[at] = InterfaceInfo::default();
                self.add_lane(Some(at), select::for_absent(), &mut refits);
                self.lanes[lane].listed = false;
                refits.iter_mut().for_each(|it| it.closed_lanes.push(lane));
            }
        }
        for (pipeline, socket) in self.outlets.take(|key| !self.may_need(key)) {
            refits[pipeline].spent_outlets.push(socket);
        }
        self.take_stock(&mut refits);
        // What cannot be applied now is tried again by the next refresh.
        let _ = self.state().steer(&self.flows);
        refits
    }

    fn may_need(&self, key: &Key) -> bool {
        let mut flows = (self.flows.iter()).filter(|it| lane_of(it.interface) == key.lane);
        match key.outlet {
            Outlet::Udp { port, .. } => flows.any(|it| it.source_port == port),
            Outlet::Packet { .. } => self.lanes[key.lane].listed,
        }
    }
}
