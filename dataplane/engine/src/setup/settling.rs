//! Finds the interfaces, flows and ports of a Plan, and keeps those of the one before where it can.

use std::collections::BTreeSet;
use std::net::SocketAddrV4;
use std::sync::Arc;

use taktgate_io::{FlowId, FlowSpec, InterfaceInfo, InterfaceSpec, Listen, NetworkSpec, Usage};
use taktgate_rtps::GuidPrefix;

use super::host::{self, Interfaces};
use super::{Heritage, Listener, Participant, Programs, Share, Wiring, shares};
use crate::housekeeping::DiscoverySockets;
use crate::link::Failure;
use crate::participant::random_prefix;
use crate::plan::{self, Plan};

struct Settling<'a> {
    wiring: Wiring,
    before: Option<&'a Wiring>,
    host: &'a Interfaces,
}

impl Wiring {
    /// `before` is the one that runs, in which `plan` meets no [obstacle](Self::obstacle).
    pub(crate) fn settle(plan: Plan, before: Option<&Self>) -> Result<Self, Failure> {
        let cores = match before {
            Some(before) => before.cores.clone(),
            None => host::cores(&plan.dataplane)?,
        };
        let empty = || NetworkSpec {
            pipelines: cores.len(),
            default_io: plan.dataplane.io,
            interfaces: Vec::new(),
            flows: Vec::new(),
        };
        let network = before.map_or_else(empty, |it| it.network.clone());
        let wiring = Self {
            shares: shares::share_out(&plan, cores.len())?,
            programs: Programs::compile(&plan)?,
            listeners: vec![Vec::new(); network.flows.len()],
            network,
            usage: Usage::default(),
            cores,
            plan,
            connection_flows: Vec::new(),
            participants: Vec::new(),
            heritage: Heritage::default(),
        };
        let host = &Interfaces::list()?;
        let mut settling = Settling {
            wiring,
            before,
            host,
        };
        let readers = settling.wiring.plan.readers.iter();
        let subscribed: BTreeSet<_> = readers.map(|reader| reader.connection).collect();
        for index in 0..settling.wiring.plan.connections.len() {
            settling.add_connection(index, subscribed.contains(&index))?;
        }
        for index in 0..settling.wiring.plan.participants.len() {
            let participant = settling.add_participant(index)?;
            settling.wiring.participants.push(participant);
        }
        settling.inherit()
    }
}

impl<'a> Settling<'a> {
    fn add_connection(&mut self, index: usize, subscribed: bool) -> Result<(), Failure> {
        let connection = self.wiring.plan.connections[index].clone();
        let (listen, home) = (connection.address, connection.pipeline);
        let discovery = connection.discovery.map(|discovery| discovery.listen);
        let listens = subscribed || connection.actions || discovery == Some(None);
        let groups = self.wiring.plan.writer_groups.iter().enumerate();
        let standbys: Vec<_> = groups
            .filter(|(_, it)| it.connection == index && it.timing.standby_timeout.is_some())
            .map(|(group, it)| (it.pipeline, Listener::Standby(group)))
            .collect();
        let receive = listens || !standbys.is_empty();
        let table = ["connection", connection.name.as_str()];
        let namesake = self.before.and_then(|before| {
            let mut all = before.plan.connections.iter().zip(&before.connection_flows);
            all.find(|(it, _)| it.name == connection.name && it.interface == connection.interface)
        });
        let had = namesake.map(|(_, &flow)| flow);
        let interface = match (listen, connection.interface.as_deref()) {
            (Listen::Unicast { .. } | Listen::Unicast6 { .. }, None) => None,
            (_, wanted) => {
                let was = self
                    .before
                    .zip(had)
                    .and_then(|(it, flow)| it.interface_of(flow));
                let (at, info) = self.use_interface(wanted, was, table)?;
                if let (Listen::Broadcast(address), Some(info)) = (listen, info) {
                    host::check_broadcast(*address.ip(), info, table)?;
                }
                Some(at)
            }
        };
        let spec = FlowSpec {
            interface,
            listen,
            receive,
            home,
        };
        let own = listens.then_some((home, Listener::Connection(index)));
        let flow = self.add_flow(spec, had, own.into_iter().chain(standbys))?;
        self.wiring.connection_flows.push(flow);
        if let Some(listen) = discovery.flatten().filter(|&it| it != listen || !listens) {
            let spec = FlowSpec {
                listen,
                receive: true,
                ..spec
            };
            self.add_flow(spec, None, [(home, Listener::Discovery(index))])?;
        }
        Ok(())
    }

    fn add_participant(&mut self, index: usize) -> Result<Participant, Failure> {
        let settings = self.wiring.plan.participants[index].clone();
        let mut participant = Participant {
            prefix: GuidPrefix::UNKNOWN,
            interface: None,
            address: None,
            sockets: Arc::new(DiscoverySockets::NONE),
            flows: vec![None; self.wiring.cores.len()],
        };
        if settings.security.is_some() {
            return Ok(participant);
        }
        let namesake = self.before.and_then(|before| {
            let mut all = before.plan.participants.iter().zip(&before.participants);
            all.find(|(it, _)| it.name == settings.name && it.interface == settings.interface)
        });
        let was = namesake.and_then(|(_, it)| it.interface);
        let table = ["dds", settings.name.as_str()];
        let (at, info) = self.use_interface(settings.interface.as_deref(), was, table)?;
        let namesake = namesake.filter(|(_, it)| it.interface == Some(at));
        let in_use = namesake.and_then(|(_, it)| it.address);
        participant.interface = Some(at);
        participant.address = info.and_then(|info| host::usable_address(info, in_use));
        let Some(address) = participant.address else {
            return Ok(participant);
        };
        let ports = |it: &plan::Participant| (it.domain, it.multicast);
        match namesake.filter(|(old, _)| in_use.is_some() && ports(old) == ports(&settings)) {
            Some((_, old)) => participant = old.clone(),
            None => participant.sockets = Arc::new(DiscoverySockets::open(&settings, address)?),
        }
        if in_use.is_none() || namesake.is_none_or(|(old, _)| *old != settings) {
            participant.prefix = random_prefix()?;
        }
        self.add_data_flows(index, &mut participant)?;
        Ok(participant)
    }

    fn add_data_flows(
        &mut self,
        index: usize,
        participant: &mut Participant,
    ) -> Result<(), Failure> {
        // The first pipeline to need a port takes the well-known one, and the others any.
        let is_first = participant.flows.iter().all(Option::is_none);
        let mut port = if is_first {
            participant.sockets.data_port
        } else {
            0
        };
        for (home, unicast) in participant.flows.iter_mut().enumerate() {
            let groups = self.groups_joined(index, home);
            let own = match *unicast {
                Some(flow) => self.wiring.network.flows[usize::from(flow.0)].listen,
                None if groups.is_none() => continue,
                None => Listen::Unicast {
                    port: std::mem::take(&mut port),
                },
            };
            let spec = |listen| FlowSpec {
                interface: participant.interface,
                listen,
                receive: true,
                home,
            };
            let listener = [(home, Listener::Participant(index))];
            *unicast = Some(self.add_flow(spec(own), *unicast, listener)?);
            for group in groups.into_iter().flatten() {
                self.add_flow(spec(Listen::Multicast(group)), None, listener)?;
            }
        }
        Ok(())
    }

    /// The groups of a participant's DDS readers on a pipeline. `None` if it has no endpoint there.
    fn groups_joined(&self, participant: usize, pipeline: usize) -> Option<BTreeSet<SocketAddrV4>> {
        let (plan, share) = (&self.wiring.plan, &self.wiring.shares[pipeline]);
        let mut writes = share
            .readers
            .iter()
            .filter_map(|&it| plan.readers[it].to.as_ref());
        let reads = share
            .writers
            .iter()
            .filter_map(|it| it.find(plan).1.from.dds());
        let mut reads = reads
            .filter(|from| from.endpoint.participant == participant)
            .peekable();
        let has_endpoint =
            reads.peek().is_some() || writes.any(|to| to.endpoint.participant == participant);
        has_endpoint.then(|| {
            reads
                .filter_map(|it| self.wiring.multicast_locator(it))
                .collect()
        })
    }

    /// Gives its place, and what the host says of it unless it is absent. `was` is the place of
    /// the one that this table had before, which stands if it names none.
    fn use_interface(
        &mut self,
        wanted: Option<&str>,
        was: Option<usize>,
        [table, owner]: [&str; 2],
    ) -> Result<(usize, Option<&'a InterfaceInfo>), Failure> {
        let (host, before) = (self.host, self.before);
        let name = match wanted.or(before.zip(was).map(|(it, at)| it.interface_name(Some(at)))) {
            Some(name) => name,
            None => &host.choose(None, [table, owner])?.name,
        };
        let find = |wiring: &Wiring| {
            let mut used = wiring
                .usage
                .interfaces
                .iter()
                .map(|(&at, &index)| (at, index));
            used.find(|&(at, _)| wiring.interface_name(Some(at)) == name)
        };
        let old = before.and_then(find);
        // A mistyped name must not take the place of one that works.
        if before.is_some() && old.is_none() {
            (host.named(name)).map_err(|why| Failure::setting(why, [table, owner, "interface"]))?;
        }
        let info = host.usable(name, old.and_then(|(_, index)| index));
        let index = info.map(|info| info.index);
        let known = find(&self.wiring).or(old.filter(|old| old.1 == index));
        let Wiring {
            network,
            usage,
            plan,
            ..
        } = &mut self.wiring;
        let at = known.map(|(at, _)| at).unwrap_or_else(|| {
            let holds = |usage: &Usage, at| usage.interfaces.contains_key(&at);
            let is_free =
                |&at: &usize| !holds(usage, at) && before.is_none_or(|it| !holds(&it.usage, at));
            occupy(&mut network.interfaces, is_free, interface_spec(plan, name))
        });
        usage.interfaces.insert(at, index);
        Ok((at, info))
    }

    /// All who listen to one group on one interface share a flow. `had` is the caller's flow in the
    /// Plan before, which only it may have again if the port was left to the kernel.
    fn add_flow(
        &mut self,
        spec: FlowSpec,
        had: Option<FlowId>,
        listeners: impl IntoIterator<Item = (usize, Listener)>,
    ) -> Result<FlowId, Failure> {
        let Wiring { network, usage, .. } = &mut self.wiring;
        let none = BTreeSet::new();
        let old = self.before.map_or(&none, |it| &it.usage.flows);
        let shareable =
            spec.receive && matches!(spec.listen, Listen::Multicast(_) | Listen::Multicast6(_));
        let any_port = matches!(
            spec.listen,
            Listen::Unicast { port: 0 } | Listen::Unicast6 { port: 0 }
        );
        let serves = |flow: &FlowId| {
            let other = network.flows[usize::from(flow.0)];
            if shareable {
                return FlowSpec {
                    home: spec.home,
                    ..other
                } == spec;
            }
            let is_fixed = spec.receive && !any_port;
            other == spec && !usage.flows.contains(flow) && (is_fixed || had == Some(*flow))
        };
        let mut known = had.iter().chain(old).chain(&usage.flows).copied();
        let flow = match known.find(serves) {
            Some(flow) => flow,
            None => {
                let is_free = |&at: &usize| {
                    u16::try_from(at)
                        .map(FlowId)
                        .is_ok_and(|it| !old.contains(&it) && !usage.flows.contains(&it))
                };
                let too_many = "there are more than 65,536 addresses to listen on";
                let at = u16::try_from(occupy(&mut network.flows, is_free, spec));
                FlowId(at.map_err(|_| Failure::setting(too_many, []))?)
            }
        };
        usage.flows.insert(flow);
        self.wiring
            .listeners
            .resize(self.wiring.network.flows.len(), Vec::new());
        self.wiring.listeners[usize::from(flow.0)].extend(listeners);
        Ok(flow)
    }

    /// Finds what is as it was, and gives every other route a new key.
    fn inherit(self) -> Result<Wiring, Failure> {
        let (mut wiring, no_share) = (self.wiring, Share::default());
        wiring.heritage = Heritage::of(&wiring, self.before);
        let shares = wiring.shares.iter_mut().zip(&wiring.heritage.routes);
        for ((pipeline, (share, pasts)), number) in shares.enumerate().zip(0..) {
            let old = self.before.map_or(&no_share, |it| &it.shares[pipeline]);
            let readers = old.reader_keys.next(number, pasts.readers.all_kept());
            let writers = old.writer_keys.next(number, pasts.writers.all_kept());
            let too_many = "the old and the new routes of a pipeline are more than 65,535: restart the gateway";
            (share.reader_keys, share.writer_keys) = readers
                .zip(writers)
                .ok_or_else(|| Failure::host(too_many))?;
        }
        Ok(wiring)
    }
}

pub(super) fn interface_spec(plan: &Plan, name: &str) -> InterfaceSpec {
    let own = plan.interfaces.iter().find(|it| it.name == name);
    InterfaceSpec {
        name: name.to_owned(),
        io: own.map_or(plan.dataplane.io, |own| own.io),
        shaping: own.map(|own| own.shaping).unwrap_or_default(),
    }
}

/// Puts `item` at the first free place of `list`, or at its end, and says where.
fn occupy<T>(list: &mut Vec<T>, is_free: impl Fn(&usize) -> bool, item: T) -> usize {
    let at = (0..list.len()).find(is_free).unwrap_or(list.len());
    match list.get_mut(at) {
        Some(place) => *place = item,
        None => list.push(item),
    }
    at
}
