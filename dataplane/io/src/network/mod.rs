//! Set-up and upkeep, on the housekeeping thread.

mod capturing;
mod closing;
mod flows;
mod launching;
mod mirroring;
mod open;
mod outlets;
mod routing;
mod select;
mod spec;
mod steering;

use std::collections::HashSet;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use flows::Flow;
pub(crate) use outlets::Outlets;
pub use spec::{FlowSpec, InterfaceSpec, NetworkSpec, Report, Usage};

use crate::capture::Capture;
use crate::counters::{Count, Counters};
use crate::host::{InterfaceInfo, Listeners, Netlink, Queueing};
use crate::own::OwnSources;
use crate::{FlowId, Shaping, kernel, xdp};

/// The interfaces and flows in use. Dropping it detaches its BPF programs.
///
/// Call it only from threads in the network namespace that it was opened in. Its methods panic on
/// a flow or interface that it was not opened with, except for [`Self::path`].
pub struct Network {
    flows: Vec<Flow>,
    /// One for the flows that have no interface, and then one for each interface.
    lanes: Vec<LaneInfo>,
    /// For each interface.
    shaping: Vec<Shaping>,
    outlets: Arc<Outlets>,
    own: Arc<OwnSources>,
    /// The inode numbers of the flows' sockets.
    inodes: HashSet<u64>,
    capture: Capture,
    state: Mutex<State>,
}

struct LaneInfo {
    /// False for a place that is free.
    listed: bool,
    report: Report,
    /// For each pipeline.
    counters: Vec<Arc<Counters>>,
    /// For each pipeline.
    sends_by_xdp: Vec<bool>,
    queues: Vec<Arc<xdp::Handle>>,
    /// Those of the sockets that have been closed.
    overflows: u64,
}

fn lane_of(interface: Option<usize>) -> usize {
    interface.map_or(0, |index| index + 1)
}

/// What follows the host as it changes.
struct State {
    netlink: Netlink,
    interfaces: Vec<InterfaceInfo>,
    /// For each interface.
    queueing: Vec<Queueing>,
    steering: Vec<steering::Steering>,
    mirrors: mirroring::Mirrors,
    listeners: Listeners,
}

impl Network {
    /// The UDP port that a flow hears on. For one that only sends it is the source port, and for
    /// Ethernet it is 0.
    ///
    /// A unicast flow sends from the port that it hears on. A multicast or broadcast flow sends
    /// from a port of its own, since it shares this one.
    pub fn port(&self, flow: FlowId) -> u16 {
        let flow = &self.flows[usize::from(flow.0)];
        match flow.listen.group() {
            Some(group) if flow.receive => group.port(),
            _ => flow.source_port,
        }
    }

    /// The back end of an interface, or of the flows that have none.
    pub fn report(&self, interface: Option<usize>) -> Report {
        self.lanes[lane_of(interface)].report.clone()
    }

    /// Whether, at the last [`Self::refresh`], another program on this host listened to this flow.
    pub fn is_shared(&self, flow: FlowId) -> bool {
        self.state().is_shared(&self.flows[usize::from(flow.0)])
    }

    /// Follows changes of addresses, MTU, queueing and other programs' sockets. Call it a few times a second.
    ///
    /// Returns whether a flow's interface or sharing changed, in which case paths may have too.
    /// What cannot be read or applied now is left as it was, and tried again the next time.
    pub fn refresh(&self) -> bool {
        let mut state = self.state();
        let snapshot = |state: &State| {
            let shared: Vec<_> = self
                .flows
                .iter()
                .map(|flow| state.is_shared(flow))
                .collect();
            (shared, state.interfaces.clone(), state.queueing.clone())
        };
        let before = snapshot(&state);
        let _ = self.follow_host(&mut state);
        before != snapshot(&state)
    }

    fn follow_host(&self, state: &mut State) -> std::io::Result<()> {
        let all = state.netlink.interfaces()?;
        self.own.set_addresses(
            all.iter()
                .flat_map(|interface| interface.addresses.iter().copied()),
        );
        self.own.set_addresses6(all.iter().flat_map(|interface| {
            let addresses = interface.addresses6.iter();
            addresses.map(|&address| (address, interface.index))
        }));
        for interface in &mut state.interfaces {
            if let Some(now) = all.iter().find(|now| now.index == interface.index) {
                interface.clone_from(now);
            }
        }
        // A kernel that cannot list disciplines has none.
        if let Ok(qdiscs) = state.netlink.qdiscs() {
            let of = |interface: &InterfaceInfo| Queueing::of(interface.index, &qdiscs);
            state.queueing = state.interfaces.iter().map(of).collect();
        }
        state.listeners = Listeners::scan(&self.inodes);
        // In this order, no filter ever steers a mirror's copies back to us.
        let mirrors = state.wanted_mirrors(&self.flows);
        state.mirrors.keep_only(&mirrors);
        state.steer(&self.flows)?;
        state.mirrors.attach(mirrors, self.outlets.mark());
        Ok(())
    }

    /// Frames received, sent and dropped since opening, summed over the pipelines. The name of
    /// each drop is `dropped_` and its reason.
    pub fn counters(&self, interface: Option<usize>) -> Vec<(&'static str, u64)> {
        let lane = &self.lanes[lane_of(interface)];
        let total = |count| {
            lane.counters
                .iter()
                .map(|counters| counters.get(count))
                .sum()
        };
        let inlets = self
            .flows
            .iter()
            .filter(|flow| flow.interface == interface)
            .flat_map(|flow| &flow.inlets);
        let mut counters: Vec<_> = Count::NAMED
            .iter()
            .map(|&(count, name)| (name, total(count)))
            .collect();
        counters.push((
            "dropped_ring_overflow",
            lane.queues.iter().map(|queue| queue.overflows()).sum(),
        ));
        counters.push((
            "dropped_socket_overflow",
            lane.overflows + inlets.map(|it| kernel::overflows(it)).sum::<u64>(),
        ));
        let refusals = self.refusals(interface);
        counters.push(("dropped_launch_late", refusals.late));
        counters.push(("dropped_launch_invalid", refusals.invalid));
        counters
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
