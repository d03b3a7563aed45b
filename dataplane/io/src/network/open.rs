//! Opening interfaces and flows, and dealing their queues and sockets out to the pipelines.

use std::collections::HashSet;
use std::sync::{Arc, Mutex};

use super::mirroring::Mirrors;
use super::select::{self, FastPath};
use super::steering::Steering;
use super::{Flow, LaneInfo, Network, NetworkSpec, Outlets, Report, State, Usage, flows, lane_of};
use crate::capture::Capture;
use crate::counters::Counters;
use crate::host::{self, InterfaceInfo, Listeners, Netlink, Queueing};
use crate::kernel::Inlet;
use crate::own::OwnSources;
use crate::receiver::{FlowTable, Queue};
use crate::sender::Lane;
use crate::{Backend, Error, FlowId, PipelineIo, Refit, Shaping, Waker, sys};

impl Network {
    /// Opens every flow and back end, and returns each pipeline's share of them.
    ///
    /// Queue `q` of an interface goes to pipeline `q % pipelines`. Where attaching the filter takes
    /// the link down, this waits up to ten seconds for it. On failure nothing stays attached.
    pub fn open(spec: &NetworkSpec) -> Result<(Self, Vec<PipelineIo>), Error> {
        let all = host::interfaces().map_err(Error::system("list the interfaces"))?;
        let mut usage = Usage::default();
        for (at, wanted) in spec.interfaces.iter().enumerate() {
            let index = host::find(&all, &wanted.name)?.index;
            usage.interfaces.insert(at, Some(index));
        }
        (usage.flows).extend((0..=u16::MAX).map(FlowId).take(spec.flows.len()));
        Self::open_part(spec, &usage)
    }

    /// Likewise, for only those in `usage`.
    pub fn open_part(spec: &NetworkSpec, usage: &Usage) -> Result<(Self, Vec<PipelineIo>), Error> {
        spec.validate(usage)?;
        let mut network = Self {
            flows: Vec::new(),
            lanes: Vec::new(),
            shaping: Vec::new(),
            outlets: Arc::new(Outlets::new()),
            own: Arc::new(OwnSources::new()),
            inodes: HashSet::new(),
            capture: Capture::new(spec.pipelines),
            state: Mutex::new(State {
                netlink: Netlink::open().map_err(Error::system("open a netlink socket"))?,
                queueing: Vec::new(),
                interfaces: Vec::new(),
                steering: Vec::new(),
                mirrors: Mirrors::default(),
                listeners: Listeners::default(),
            }),
        };
        let has_host_flows = spec.flows.iter().any(|flow| flow.interface.is_none());
        let asked = (spec.default_io).filter(|&io| has_host_flows || io == Backend::Socket);
        let mut refits: Vec<_> = (0..spec.pipelines).map(|_| Refit::default()).collect();
        network.add_lane(None, select::for_host(asked)?, &mut refits);
        network.add(spec, usage, &mut refits)?;
        for steering in &network.state().steering {
            steering.filter.await_link();
        }
        network
            .follow_host(&mut network.state())
            .map_err(Error::system("fill the XDP filters"))?;
        let share = |refit| {
            Ok(PipelineIo {
                waker: Waker::new().map_err(Error::system("create an eventfd"))?,
                refit,
                outlets: network.outlets.clone(),
            })
        };
        let shares = refits
            .into_iter()
            .map(share)
            .collect::<Result<_, Error>>()?;
        Ok((network, shares))
    }

    /// Opens what `usage` has and the network lacks, and disturbs nothing else. On failure it opens
    /// nothing.
    ///
    /// Each pipeline must apply its [`Refit`] before the next [`Self::refresh`], which steers the
    /// new flows, and before it gets a path of one.
    pub fn extend(&mut self, spec: &NetworkSpec, usage: &Usage) -> Result<Vec<Refit>, Error> {
        spec.validate(usage)?;
        let mut refits = self.refits();
        self.add(spec, usage, &mut refits)?;
        Ok(refits)
    }

    fn add(
        &mut self,
        spec: &NetworkSpec,
        usage: &Usage,
        refits: &mut [Refit],
    ) -> Result<(), Error> {
        let all = self.state().netlink.interfaces();
        let all = all.map_err(Error::system("list the interfaces"))?;
        let mut interfaces = self.state().interfaces.clone();
        interfaces.resize_with(
            interfaces.len().max(spec.interfaces.len()),
            Default::default,
        );
        let mut new_lanes = Vec::new();
        for (&at, index) in &usage.interfaces {
            if !self
                .lanes
                .get(lane_of(Some(at)))
                .is_some_and(|it| it.listed)
            {
                let name = &spec.interfaces[at].name;
                let absent = || Ok(InterfaceInfo::absent(name));
                interfaces[at] = index.map_or_else(absent, |_| host::find(&all, name))?;
                new_lanes.push(at);
            }
        }

        // Sockets come before filters, so a caller that hunts for a free port bounces no link.
        let mut flows = self.flows.clone();
        flows.resize_with(flows.len().max(spec.flows.len()), Flow::vacant);
        let is_new = |id: &FlowId| !flows[usize::from(id.0)].listed;
        let ids: Vec<_> = usage.flows.iter().copied().filter(is_new).collect();
        let places: Vec<_> = ids.iter().map(|id| usize::from(id.0)).collect();
        let mark = self.outlets.mark();
        flows::open(&mut flows, (&spec.flows, &places), &interfaces, mark)?;
        let select = |&at: &usize| {
            let count = flows.iter().filter(|it| it.interface == Some(at)).count();
            select::for_interface(&interfaces[at], &spec.interfaces[at], spec.pipelines, count)
        };
        let selected = new_lanes
            .iter()
            .map(select)
            .collect::<Result<Vec<_>, _>>()?;

        self.flows = flows;
        self.shaping.resize(interfaces.len(), Shaping::default());
        self.state()
            .queueing
            .resize(interfaces.len(), Queueing::default());
        self.state().interfaces = interfaces;
        for (at, (report, fast)) in new_lanes.into_iter().zip(selected) {
            self.shaping[at] = spec.interfaces[at].shaping;
            self.add_lane(Some(at), report, refits);
            if let Some(fast) = fast {
                self.deal_queues(at, fast, refits);
            }
        }
        ids.into_iter().for_each(|id| self.deal_inlets(id, refits));
        self.take_stock(refits);
        Ok(())
    }

    pub(super) fn refits(&self) -> Vec<Refit> {
        let pipelines = self.lanes[lane_of(None)].counters.iter();
        pipelines.map(|_| Refit::default()).collect()
    }

    /// Brings up to date what follows from the list of flows.
    pub(super) fn take_stock(&mut self, refits: &mut [Refit]) {
        let sockets = self.flows.iter().flat_map(Flow::sockets);
        self.inodes = sockets.flat_map(sys::inode).collect();
        let ports = |ipv6| {
            let flows = (self.flows.iter()).filter(move |it| it.listen.is_ipv6() == ipv6);
            flows.map(|it| it.source_port).filter(|&port| port != 0)
        };
        self.own.set_ports(ports(false), ports(true));
        let state = &mut *self.state();
        for steering in &mut state.steering {
            let at = steering.interface;
            let table = steering.choose(&state.interfaces[at], &self.flows);
            for refit in refits.iter_mut() {
                refit.tables.push((lane_of(Some(at)), table.clone()));
            }
        }
    }

    /// Its place is a free one, or the next.
    pub(super) fn add_lane(
        &mut self,
        interface: Option<usize>,
        report: Report,
        refits: &mut [Refit],
    ) {
        let (at, by_ring) = (lane_of(interface), report.backend == Backend::IoUring);
        let counters: Vec<Arc<Counters>> = refits.iter().map(|_| Arc::default()).collect();
        for (home, refit) in refits.iter_mut().enumerate() {
            let lane = Lane {
                tx: None,
                by_ring,
                counters: counters[home].clone(),
                queued: 0,
                tap: self.capture.tap(home, interface),
            };
            refit.lanes.push((at, lane));
        }
        let info = LaneInfo {
            listed: true,
            report,
            sends_by_xdp: vec![false; counters.len()],
            counters,
            queues: Vec::new(),
            overflows: 0,
        };
        match self.lanes.get_mut(at) {
            Some(place) => *place = info,
            None => self.lanes.push(info),
        }
    }

    /// Follows the [`Self::add_lane`] of the same interface.
    fn deal_queues(&mut self, interface: usize, fast: FastPath, refits: &mut [Refit]) {
        let (lane, scope) = (
            lane_of(Some(interface)),
            self.state().interfaces[interface].index,
        );
        (self.state().steering).push(Steering::new(interface, fast.filter));
        let info = &mut self.lanes[lane];
        for (home, (rx, tx)) in (0..refits.len()).cycle().zip(fast.sockets) {
            info.queues.push(rx.handle());
            refits[home].queues.push(Queue {
                rx,
                lane,
                flows: FlowTable::new(Vec::new()),
                counters: info.counters[home].clone(),
                own: self.own.clone(),
                scope,
                tap: self.capture.tap(home, Some(interface)),
            });
            if let (Some(tx), Some((_, lane))) = (tx, refits[home].lanes.last_mut()) {
                info.sends_by_xdp[home] = true;
                lane.tx = Some(tx);
            }
        }
    }

    fn deal_inlets(&self, id: FlowId, refits: &mut [Refit]) {
        let flow = &self.flows[usize::from(id.0)];
        let lane = &self.lanes[lane_of(flow.interface)];
        for socket in &flow.inlets {
            refits[flow.home].inlets.push(Inlet {
                socket: socket.clone(),
                flow: id,
                framing: flow.framing(),
                backend: lane.report.backend,
                counters: lane.counters[flow.home].clone(),
                own: self.own.clone(),
                tap: self.capture.tap(flow.home, flow.interface),
            });
        }
    }
}
