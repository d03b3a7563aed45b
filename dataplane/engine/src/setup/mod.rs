//! From a Plan to what it means on this host: cores, interfaces, flows, ports and programs.

mod heritage;
pub(crate) mod host;
mod programs;
mod settling;
mod shares;

use std::collections::{BTreeSet, HashMap};
use std::net::{Ipv4Addr, SocketAddrV4};
use std::sync::Arc;

pub(crate) use heritage::{Heritage, Pasts, RoutePasts};
pub(crate) use programs::{Decoder, Encoder, Programs};
pub(crate) use shares::{Seat, Share};
use taktgate_io::{FlowId, Listen, NetworkSpec, Usage};
use taktgate_rtps::{GuidPrefix, ports};

use self::host::Interfaces;
use crate::housekeeping::DiscoverySockets;
use crate::plan::{self, Plan};

/// A Plan, settled for this host. A new Plan, or a change of the host, gives a new one.
pub(crate) struct Wiring {
    pub(crate) plan: Plan,
    /// By pipeline.
    pub(crate) cores: Vec<usize>,
    /// By pipeline.
    pub(crate) shares: Vec<Share>,
    pub(crate) programs: Programs,
    /// An interface or a flow keeps its place here from one Plan to the next.
    pub(crate) network: NetworkSpec,
    pub(crate) usage: Usage,
    /// By flow: who takes its datagrams, and on which pipeline.
    pub(crate) listeners: Vec<Vec<(usize, Listener)>>,
    /// By connection.
    pub(crate) connection_flows: Vec<FlowId>,
    pub(crate) participants: Vec<Participant>,
    pub(crate) heritage: Heritage,
}

/// An index in the Plan.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Listener {
    Connection(usize),
    /// A connection, at its discovery address.
    Discovery(usize),
    Participant(usize),
    /// A WriterGroup that listens for the one that it stands by for.
    Standby(usize),
}

/// A DDS participant on this host.
#[derive(Clone)]
pub(crate) struct Participant {
    pub(crate) prefix: GuidPrefix,
    /// A place in the network's list, unless it lives in the control plane.
    pub(crate) interface: Option<usize>,
    /// With `None` it has no sockets: its interface is absent, or has no address.
    pub(crate) address: Option<Ipv4Addr>,
    /// Holding them is what claims its ports.
    pub(crate) sockets: Arc<DiscoverySockets>,
    /// By pipeline: the unicast flow of its endpoints there, if it has had any.
    pub(crate) flows: Vec<Option<FlowId>>,
}

impl Wiring {
    /// The name under which status shows the interface of a flow.
    pub(crate) fn interface_name(&self, interface: Option<usize>) -> &str {
        let spec = interface.and_then(|index| self.network.interfaces.get(index));
        spec.map_or("*", |spec| &spec.name)
    }

    pub(crate) fn interface_of(&self, flow: FlowId) -> Option<usize> {
        self.network.flows[usize::from(flow.0)].interface
    }

    /// The interfaces in use. `None` stands for all, where a unicast connection names none.
    pub(crate) fn interfaces(&self) -> BTreeSet<Option<usize>> {
        let of_flows = self.usage.flows.iter().map(|&flow| self.interface_of(flow));
        let named = self.usage.interfaces.keys().map(|&at| Some(at));
        of_flows.chain(named).collect()
    }

    /// The writers of all pipelines.
    pub(crate) fn writers(&self) -> impl Iterator<Item = (Seat, &plan::Writer)> {
        let shares = self.shares.iter().enumerate();
        shares.flat_map(move |(pipeline, share)| {
            let writers = share.writers.iter().enumerate();
            writers.map(move |(slot, it)| (self.writer_seat(pipeline, slot), it.find(&self.plan).1))
        })
    }

    pub(crate) fn writer_seat(&self, pipeline: usize, slot: usize) -> Seat {
        let key = self.shares[pipeline].writer_keys.by_slot[slot];
        Seat {
            pipeline,
            slot,
            key,
        }
    }

    /// Where the reader with this index in the Plan runs.
    pub(crate) fn reader_seat(&self, reader: usize) -> Seat {
        let pipeline = self.plan.connections[self.plan.readers[reader].connection].pipeline;
        let share = &self.shares[pipeline];
        let slot = share.readers.partition_point(|&other| other < reader);
        let key = share.reader_keys.by_slot[slot];
        Seat {
            pipeline,
            slot,
            key,
        }
    }

    /// The seats of the readers and of the writers, by their keys.
    pub(crate) fn seats(&self) -> [HashMap<u32, Seat>; 2] {
        let readers = (0..self.plan.readers.len()).map(|reader| self.reader_seat(reader));
        [
            readers.map(|seat| (seat.key, seat)).collect(),
            self.writers().map(|(seat, _)| (seat.key, seat)).collect(),
        ]
    }

    /// The group at which a DDS reader also listens.
    pub(crate) fn multicast_locator(&self, from: &plan::DdsReader) -> Option<SocketAddrV4> {
        let domain = self.plan.participants[from.endpoint.participant].domain;
        Some(SocketAddrV4::new(
            from.multicast?,
            ports::user_multicast(domain.into())?,
        ))
    }

    /// Whether an interface or a participant's address has come or gone.
    pub(crate) fn is_outdated(&self, host: &Interfaces) -> bool {
        let usable = |at| host.usable(self.interface_name(Some(at)), self.usage.interfaces[&at]);
        let has_moved = |it: &Participant| {
            let interface = it.interface.and_then(usable);
            interface.and_then(|info| host::usable_address(info, it.address)) != it.address
        };
        let mut interfaces = self.usage.interfaces.iter();
        interfaces.any(|(&at, &index)| usable(at).map(|info| info.index) != index)
            || self.participants.iter().any(has_moved)
    }

    /// The setting of `plan`, if any, that running pipelines cannot take.
    pub(crate) fn obstacle(&self, plan: &Plan) -> Option<String> {
        let (old, new) = (&self.plan.dataplane, &plan.dataplane);
        let priority = old.realtime_priority != new.realtime_priority;
        let fixed = [
            ("dataplane.cores", old.cores != new.cores),
            ("dataplane.io", old.io != new.io),
            ("dataplane.wait", old.wait != new.wait),
            ("dataplane.clock", old.clock != new.clock),
            ("dataplane.realtime_priority", priority),
            ("[ptp]", old.ptp != new.ptp),
        ];
        if let Some((setting, _)) = fixed.into_iter().find(|(_, differs)| *differs) {
            return Some(format!("{setting} has changed"));
        }
        let mut used = (self.usage.interfaces.keys()).map(|&at| &self.network.interfaces[at]);
        let changed = used.find(|&spec| *spec != settling::interface_spec(plan, &spec.name))?;
        let name = &changed.name;
        Some(format!("the back end or launch time of {name} has changed"))
    }

    /// What is in use, less the flows that `next` lacks and whose ports it needs.
    pub(crate) fn making_room_for(&self, next: &Self) -> Usage {
        let port = |wiring: &Self, flow: &FlowId| {
            let spec = wiring.network.flows[usize::from(flow.0)];
            match spec.listen {
                Listen::Unicast { port } | Listen::Unicast6 { port } => Some(port),
                _ => None,
            }
            .filter(|&port| spec.receive && port != 0)
        };
        let added = next.usage.flows.difference(&self.usage.flows);
        let needed: BTreeSet<_> = added.filter_map(|flow| port(next, flow)).collect();
        let mut usage = self.usage.clone();
        usage.flows.retain(|flow| {
            next.usage.flows.contains(flow)
                || port(self, flow).is_none_or(|it| !needed.contains(&it))
        });
        usage
    }
}
