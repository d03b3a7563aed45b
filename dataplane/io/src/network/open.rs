//! Opening a network, and dealing its queues and sockets out to the pipelines.

use std::sync::{Arc, Mutex};

use super::mirroring::Mirrors;
use super::steering::Steering;
use super::{Flow, LaneInfo, Network, NetworkSpec, Outlets, Report, State, flows, select};
use crate::capture::Capture;
use crate::counters::Counters;
use crate::host::{self, Listeners, Netlink, Queueing};
use crate::kernel::Inlet;
use crate::own::OwnSources;
use crate::receiver::{FlowTable, Queue};
use crate::sender::Lane;
use crate::{Backend, Error, FlowId, PipelineIo, Waker, sys, xdp};

impl Network {
    /// Opens every flow and back end, and returns each pipeline's share of them.
    ///
    /// Queue `q` of an interface goes to pipeline `q % pipelines`. Where attaching the filter takes
    /// the link down, this waits up to ten seconds for it. On failure nothing stays attached.
    pub fn open(spec: &NetworkSpec) -> Result<(Self, Vec<PipelineIo>), Error> {
        spec.validate()?;
        let mut netlink = Netlink::open().map_err(Error::system("open a netlink socket"))?;
        let all = netlink
            .interfaces()
            .map_err(Error::system("list the interfaces"))?;
        let interfaces = spec
            .interfaces
            .iter()
            .map(|wanted| host::find(&all, &wanted.name));
        let interfaces = interfaces.collect::<Result<Vec<_>, _>>()?;

        // Sockets come before filters, so a caller that hunts for a free port bounces no link.
        let outlets = Arc::new(Outlets::new());
        let flows = flows::open(&spec.flows, &interfaces, outlets.mark())?;
        let source_ports = |ipv6| {
            let of_family = flows
                .iter()
                .filter(move |flow| flow.listen.is_ipv6() == ipv6);
            of_family
                .map(|flow| flow.source_port)
                .filter(|&port| port != 0)
        };
        let own = Arc::new(OwnSources::new(source_ports(false), source_ports(true)));
        let mut dealer = Dealer::new(spec.pipelines, &outlets, &own)?;
        let mut steering = Vec::new();
        for (index, (info, wanted)) in interfaces.iter().zip(&spec.interfaces).enumerate() {
            let count = flows
                .iter()
                .filter(|flow| flow.interface == Some(index))
                .count();
            let (report, fast) = select::for_interface(info, wanted, spec.pipelines, count)?;
            dealer.add_lane(Some(index), report);
            if let Some(fast) = fast {
                let steered = Steering::new(index, info, fast.filter, &flows);
                dealer.deal_queues(index, info.index, fast.sockets, &steered.table(&flows));
                steering.push(steered);
            }
        }
        let has_host_flows = flows.iter().any(|flow| flow.interface.is_none());
        dealer.add_lane(
            None,
            select::for_host(
                spec.default_io
                    .filter(|&io| has_host_flows || io == Backend::Socket),
            )?,
        );
        dealer.deal_inlets(&flows);

        let inodes = flows
            .iter()
            .flat_map(Flow::sockets)
            .map(sys::inode)
            .collect::<Result<_, _>>();
        let inodes = inodes.map_err(Error::system("identify our sockets"))?;
        let state = Mutex::new(State {
            netlink,
            queueing: vec![Queueing::default(); interfaces.len()],
            interfaces,
            steering,
            mirrors: Mirrors::default(),
            listeners: Listeners::default(),
        });
        let network = Self {
            flows,
            lanes: dealer.lanes,
            shaping: spec.interfaces.iter().map(|it| it.shaping).collect(),
            outlets,
            own,
            inodes,
            capture: dealer.capture,
            state,
        };
        network
            .follow_host(&mut network.state())
            .map_err(Error::system("fill the XDP filters"))?;
        Ok((network, dealer.pipelines))
    }
}

struct Dealer {
    pipelines: Vec<PipelineIo>,
    lanes: Vec<LaneInfo>,
    own: Arc<OwnSources>,
    capture: Capture,
}

impl Dealer {
    fn new(count: usize, outlets: &Arc<Outlets>, own: &Arc<OwnSources>) -> Result<Self, Error> {
        let pipeline = |_| {
            let waker = Waker::new().map_err(Error::system("create an eventfd"))?;
            Ok(PipelineIo {
                waker,
                queues: Vec::new(),
                inlets: Vec::new(),
                lanes: Vec::new(),
                outlets: outlets.clone(),
            })
        };
        Ok(Self {
            pipelines: (0..count).map(pipeline).collect::<Result<_, Error>>()?,
            lanes: Vec::new(),
            own: own.clone(),
            capture: Capture::new(count),
        })
    }

    fn add_lane(&mut self, interface: Option<usize>, report: Report) {
        let counters: Vec<Arc<Counters>> = self.pipelines.iter().map(|_| Arc::default()).collect();
        let by_ring = report.backend == Backend::IoUring;
        for (home, pipeline) in self.pipelines.iter_mut().enumerate() {
            pipeline.lanes.push(Lane {
                tx: None,
                by_ring,
                counters: counters[home].clone(),
                queued: 0,
                tap: self.capture.tap(home, interface),
            });
        }
        self.lanes.push(LaneInfo {
            report,
            sends_by_xdp: vec![false; counters.len()],
            counters,
            queues: Vec::new(),
        });
    }

    fn deal_queues(
        &mut self,
        lane: usize,
        scope: u32,
        sockets: Vec<(xdp::Rx, Option<xdp::Tx>)>,
        flows: &FlowTable,
    ) {
        let info = &mut self.lanes[lane];
        for (home, (rx, tx)) in (0..self.pipelines.len()).cycle().zip(sockets) {
            let pipeline = &mut self.pipelines[home];
            info.queues.push(rx.handle());
            let counters = info.counters[home].clone();
            pipeline.queues.push(Queue {
                rx,
                flows: flows.clone(),
                counters,
                own: self.own.clone(),
                scope,
                tap: self.capture.tap(home, Some(lane)),
            });
            if tx.is_some() {
                info.sends_by_xdp[home] = true;
                pipeline.lanes[lane].tx = tx;
            }
        }
    }

    fn deal_inlets(&mut self, flows: &[Flow]) {
        for (id, flow) in (0..=u16::MAX).map(FlowId).zip(flows) {
            let lane = &self.lanes[flow.interface.unwrap_or(self.lanes.len() - 1)];
            for socket in &flow.inlets {
                let counters = lane.counters[flow.home].clone();
                let inlet = Inlet {
                    socket: socket.clone(),
                    flow: id,
                    framing: flow.framing(),
                    counters,
                    own: self.own.clone(),
                    tap: self.capture.tap(flow.home, flow.interface),
                };
                self.pipelines[flow.home]
                    .inlets
                    .push((inlet, lane.report.backend));
            }
        }
    }
}
