//! From a Plan to what it means on this host: cores, interfaces, flows, ports and programs.

pub(crate) mod host;
mod programs;
mod shares;

use std::collections::BTreeSet;
use std::net::{Ipv4Addr, SocketAddrV4};

pub(crate) use programs::{Decoder, Encoder, Programs};
pub(crate) use shares::{Seat, Share};
use taktgate_io::{FlowId, FlowSpec, InterfaceInfo, InterfaceSpec, Listen, NetworkSpec};
use taktgate_rtps::{GuidPrefix, ports};

use self::host::Interfaces;
use crate::housekeeping::DiscoverySockets;
use crate::link::Failure;
use crate::participant::random_prefix;
use crate::plan::{self, Plan};

/// A Plan, settled for this host. It does not change while the Plan runs.
pub(crate) struct Wiring {
    pub(crate) plan: Plan,
    /// By pipeline.
    pub(crate) cores: Vec<usize>,
    /// By pipeline.
    pub(crate) shares: Vec<Share>,
    pub(crate) programs: Programs,
    pub(crate) network: NetworkSpec,
    /// By flow: who takes its datagrams, and on which pipeline.
    pub(crate) listeners: Vec<Vec<(usize, Listener)>>,
    /// By connection.
    pub(crate) connection_flows: Vec<FlowId>,
    pub(crate) participants: Vec<Participant>,
}

/// An index in the Plan.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Listener {
    Connection(usize),
    /// A connection, at its discovery address.
    Discovery(usize),
    Participant(usize),
}

/// A DDS participant on this host.
pub(crate) struct Participant {
    pub(crate) prefix: GuidPrefix,
    pub(crate) interface: String,
    pub(crate) address: Ipv4Addr,
    /// By pipeline: the unicast flow of its endpoints there, if it has any.
    pub(crate) flows: Vec<Option<FlowId>>,
}

impl Wiring {
    /// Also gives each participant's discovery sockets: holding them is what claims its ports.
    pub(crate) fn settle(plan: Plan) -> Result<(Self, Vec<DiscoverySockets>), Failure> {
        let cores = host::cores(&plan.dataplane)?;
        let mut wiring = Self {
            shares: shares::share_out(&plan, cores.len())?,
            programs: Programs::compile(&plan)?,
            network: NetworkSpec {
                pipelines: cores.len(),
                default_io: plan.dataplane.io,
                interfaces: Vec::new(),
                flows: Vec::new(),
            },
            cores,
            plan,
            listeners: Vec::new(),
            connection_flows: Vec::new(),
            participants: Vec::new(),
        };
        let interfaces = Interfaces::list()?;
        let subscribed: BTreeSet<_> = wiring
            .plan
            .readers
            .iter()
            .map(|reader| reader.connection)
            .collect();
        for index in 0..wiring.plan.connections.len() {
            wiring.add_connection(index, subscribed.contains(&index), &interfaces)?;
        }
        let sockets = (0..wiring.plan.participants.len())
            .map(|index| wiring.add_participant(index, &interfaces))
            .collect::<Result<_, _>>()?;
        Ok((wiring, sockets))
    }

    /// The name under which status shows the interface of a flow.
    pub(crate) fn interface_name(&self, interface: Option<usize>) -> &str {
        interface.map_or("*", |index| &self.network.interfaces[index].name)
    }

    /// The interfaces in use. `None` stands for all, where a unicast connection names none.
    pub(crate) fn interfaces(&self) -> BTreeSet<Option<usize>> {
        self.network
            .flows
            .iter()
            .map(|flow| flow.interface)
            .collect()
    }

    /// The writers of all pipelines.
    pub(crate) fn writers(&self) -> impl Iterator<Item = (Seat, &crate::plan::Writer)> {
        self.shares
            .iter()
            .enumerate()
            .flat_map(move |(pipeline, share)| {
                let writers = share.writers.iter().enumerate();
                writers
                    .map(move |(slot, writer)| (Seat { pipeline, slot }, writer.find(&self.plan).1))
            })
    }

    /// Where the reader with this index in the Plan runs.
    pub(crate) fn reader_seat(&self, reader: usize) -> Seat {
        let pipeline = self.plan.connections[self.plan.readers[reader].connection].pipeline;
        let slot = self.shares[pipeline]
            .readers
            .partition_point(|&other| other < reader);
        Seat { pipeline, slot }
    }

    /// The group at which a DDS reader also listens.
    pub(crate) fn multicast_locator(&self, from: &plan::DdsReader) -> Option<SocketAddrV4> {
        let domain = self.plan.participants[from.endpoint.participant].domain;
        Some(SocketAddrV4::new(
            from.multicast?,
            ports::user_multicast(domain.into())?,
        ))
    }

    fn add_connection(
        &mut self,
        index: usize,
        subscribed: bool,
        interfaces: &Interfaces,
    ) -> Result<(), Failure> {
        let connection = &self.plan.connections[index];
        let (listen, home) = (connection.address, connection.pipeline);
        let discovery = connection
            .discovery
            .as_ref()
            .map(|discovery| discovery.listen);
        let receive = subscribed || discovery == Some(None);
        let table = ["connection", connection.name.as_str()];
        let interface = match (listen, connection.interface.as_deref()) {
            (Listen::Unicast { .. } | Listen::Unicast6 { .. }, None) => None,
            (_, wanted) => Some(interfaces.choose(wanted, table)?),
        };
        if let (Listen::Broadcast(address), Some(interface)) = (listen, interface) {
            host::check_broadcast(*address.ip(), interface, table)?;
        }
        let interface = interface.map(|interface| self.use_interface(interface));
        let flow = self.add_flow(FlowSpec {
            interface,
            listen,
            receive,
            home,
        })?;
        if receive {
            self.listeners[usize::from(flow.0)].push((home, Listener::Connection(index)));
        }
        self.connection_flows.push(flow);
        if let Some(listen) = discovery
            .flatten()
            .filter(|&other| other != listen || !receive)
        {
            let flow = self.add_flow(FlowSpec {
                interface,
                listen,
                receive: true,
                home,
            })?;
            self.listeners[usize::from(flow.0)].push((home, Listener::Discovery(index)));
        }
        Ok(())
    }

    fn add_participant(
        &mut self,
        index: usize,
        interfaces: &Interfaces,
    ) -> Result<DiscoverySockets, Failure> {
        let settings = &self.plan.participants[index];
        if settings.security.is_some() {
            self.participants.push(Participant {
                prefix: GuidPrefix::UNKNOWN,
                interface: String::new(),
                address: Ipv4Addr::UNSPECIFIED,
                flows: vec![None; self.cores.len()],
            });
            return Ok(DiscoverySockets::NONE);
        }
        let table = ["dds", settings.name.as_str()];
        let info = interfaces.choose(settings.interface.as_deref(), table)?;
        let address = host::ipv4_address(info, table)?;
        let sockets = DiscoverySockets::open(settings, address)?;
        let interface = Some(self.use_interface(info));

        // The first pipeline takes the well-known port, and the others any that is free.
        let mut port = sockets.data_port;
        let mut flows = vec![None; self.cores.len()];
        for (home, unicast) in flows.iter_mut().enumerate() {
            let Some(groups) = self.groups_joined(index, home) else {
                continue;
            };
            let own = Listen::Unicast {
                port: std::mem::take(&mut port),
            };
            for listen in std::iter::once(own).chain(groups.into_iter().map(Listen::Multicast)) {
                let flow = self.add_flow(FlowSpec {
                    interface,
                    listen,
                    receive: true,
                    home,
                })?;
                self.listeners[usize::from(flow.0)].push((home, Listener::Participant(index)));
                unicast.get_or_insert(flow);
            }
        }
        self.participants.push(Participant {
            prefix: random_prefix()?,
            interface: info.name.clone(),
            address,
            flows,
        });
        Ok(sockets)
    }

    /// The groups of a participant's DDS readers on a pipeline. `None` if it has no endpoint there.
    fn groups_joined(&self, participant: usize, pipeline: usize) -> Option<BTreeSet<SocketAddrV4>> {
        let (plan, share) = (&self.plan, &self.shares[pipeline]);
        let mut writes = share
            .readers
            .iter()
            .filter_map(|&reader| plan.readers[reader].to.as_ref());
        let reads = share
            .writers
            .iter()
            .filter_map(|writer| writer.find(plan).1.from.dds());
        let mut reads = reads
            .filter(|from| from.endpoint.participant == participant)
            .peekable();
        (reads.peek().is_some() || writes.any(|to| to.endpoint.participant == participant)).then(
            || {
                reads
                    .filter_map(|from| self.multicast_locator(from))
                    .collect()
            },
        )
    }

    fn use_interface(&mut self, interface: &InterfaceInfo) -> usize {
        let used = &mut self.network.interfaces;
        used.iter()
            .position(|it| it.name == interface.name)
            .unwrap_or_else(|| {
                let own = self
                    .plan
                    .interfaces
                    .iter()
                    .find(|it| it.name == interface.name);
                used.push(InterfaceSpec {
                    name: interface.name.clone(),
                    io: own.map_or(self.plan.dataplane.io, |own| own.io),
                    shaping: own.map(|own| own.shaping).unwrap_or_default(),
                });
                used.len() - 1
            })
    }

    /// All who listen to one group on one interface share a flow.
    fn add_flow(&mut self, spec: FlowSpec) -> Result<FlowId, Failure> {
        let flows = &mut self.network.flows;
        let shareable =
            spec.receive && matches!(spec.listen, Listen::Multicast(_) | Listen::Multicast6(_));
        let same = |it: &FlowSpec| {
            shareable && it.receive && (it.interface, it.listen) == (spec.interface, spec.listen)
        };
        let index = flows.iter().position(same).unwrap_or_else(|| {
            flows.push(spec);
            self.listeners.push(Vec::new());
            flows.len() - 1
        });
        let too_many =
            |_| Failure::setting("there are more than 65,536 addresses to listen on", []);
        u16::try_from(index).map(FlowId).map_err(too_many)
    }
}
