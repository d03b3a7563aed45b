//! DDS participants, and the DDS ends of routes.

use std::collections::HashMap;
use std::net::SocketAddrV4;
use std::sync::Arc;
use std::time::Duration;

use taktgate_plan::plan::{self, Marking, Members, Qos, Reliability, Representation};
use taktgate_rtps::{Liveliness, ports};

use taktgate_xtypes::StructType;

use super::dataset::{DataSet, is_identifier};
use super::named::Named;
use super::priority::Priorities;
use super::{Progress, Scope, binding, dds_security, members, qos, ros2, rustdds};
use crate::error::{Mistake, Report, quoted};
use crate::model::{self, Endpoint, Entry, Model, Peer, Role};
use crate::source::Origin;

const LEASE_DURATION: Duration = Duration::from_secs(10);
/// How many participants are looked for on a peer that is given with no port.
const PARTICIPANTS_PER_PEER: u32 = 10;

pub(super) struct Participant<'m> {
    entry: &'m Entry<model::Participant>,
    pub(super) plan: plan::Participant,
    /// That of endpoints with no label of their own.
    marking: Marking,
}

pub(super) fn participants<'m>(
    model: &'m Model,
    priorities: &Priorities<'_>,
    report: &mut Report,
) -> Named<'m, Participant<'m>> {
    Named::new("dds", &model.dds, |name, entry| {
        entry.complete()?;
        let (label, interface) = (&entry.priority_label, entry.interface.text());
        let marking = priorities.marking(label, interface, Marking::default(), report)?;
        let domain = entry.domain.number().unwrap_or(0);
        let peers = entry.initial_peers.items().iter();
        let mut initial_peers: Vec<_> = peers.flat_map(|p| locators(p.value, domain)).collect();
        initial_peers.sort_unstable();
        initial_peers.dedup();
        let security = match &entry.security {
            Some(security) => {
                rustdds::check_secured(entry, report);
                Some(dds_security::resolve(security, domain, report)?)
            }
            None => None,
        };
        let plan = plan::Participant {
            name: name.to_owned(),
            domain,
            interface: interface.map(str::to_owned),
            multicast: entry.multicast.get().unwrap_or(true),
            initial_peers,
            lease_duration: entry.lease_duration.duration().unwrap_or(LEASE_DURATION),
            security,
        };
        Some(Participant {
            entry,
            plan,
            marking,
        })
    })
}

fn locators(Peer { ip, port }: Peer, domain: u16) -> Vec<SocketAddrV4> {
    match port {
        Some(port) => vec![SocketAddrV4::new(ip, port)],
        None => (0..PARTICIPANTS_PER_PEER)
            .filter_map(|index| ports::metatraffic_unicast(domain.into(), index))
            .map(|port| SocketAddrV4::new(ip, port))
            .collect(),
    }
}

/// What an endpoint carries.
#[derive(Clone, Copy)]
pub(super) struct Cargo<'a> {
    /// `None` if it is to be learnt.
    pub(super) dataset: Option<&'a DataSet>,
    /// Whether the PublisherId is known to be a string.
    pub(super) string_id: bool,
}

/// The `to` of a reader with this MessageReceiveTimeout.
pub(super) fn writer<'m>(
    entry: &'m Entry<Endpoint>,
    cargo: Option<Cargo<'_>>,
    timeout: Option<Duration>,
    scope: &Scope<'m>,
    progress: &mut Progress<'m, '_>,
) -> Option<plan::DdsWriter> {
    let mut defaults = Qos::new(Reliability::Reliable);
    if let Some(lease) = timeout.filter(|timeout| !timeout.is_zero()) {
        // Readers then see a silent publisher's instances end with no word from us, and so also if
        // the gateway dies.
        (defaults.liveliness, defaults.liveliness_lease) = (Liveliness::ManualByTopic, Some(lease));
    }
    let endpoint = endpoint(entry, cargo, (Role::Writer, defaults), scope, progress)?;
    if entry.qos.autodispose.get() == Some(true)
        && endpoint.qos.instance_timeout.is_none()
        && !endpoint.crosses
    {
        let cause = "this has no effect: a route unregisters an instance only when that times out";
        let mistake = Mistake::new(cause, "remove it, or give an `instance_timeout`");
        progress
            .report
            .add(mistake.at(entry.qos.autodispose.origin()));
    }
    let dataset = cargo.and_then(|cargo| cargo.dataset);
    let oldest = match (&endpoint.binding, dataset) {
        (None, Some(dataset)) => dataset.representation,
        _ => Representation::Xcdr1,
    };
    let representation = match endpoint.qos.representations.first() {
        None if endpoint.ros2 => Representation::Xcdr1,
        None => (endpoint.binding.as_ref()).map_or(oldest, |it| binding::representation(&it.ty)),
        Some(&Qos::XCDR1) => Representation::Xcdr1,
        Some(_) => Representation::Xcdr2,
    };
    if (representation, oldest) == (Representation::Xcdr1, Representation::Xcdr2) {
        let cause = "the DDS type has optional members, on whose XCDR1 form peers do not agree";
        let help = match endpoint.ros2 {
            true => "ROS 2 has no such members: leave their fields out, with a `type` and a `map`",
            false => "remove this, and XCDR2 is used",
        };
        let mistake = Mistake::new(cause, help);
        progress.report.add(
            mistake
                .at(entry.qos.data_representation.origin())
                .at(entry.origin),
        );
    }
    progress.report.ok(progress
        .fits
        .check(entry, &endpoint, dataset, Some(representation)))?;
    Some(plan::DdsWriter {
        endpoint,
        representation,
    })
}

/// A writer's `from`. The inner `None` is a dataset that is to be learnt.
pub(super) fn reader<'m>(
    entry: &'m Entry<Endpoint>,
    dataset: Option<Option<&DataSet>>,
    scope: &Scope<'m>,
    progress: &mut Progress<'m, '_>,
) -> Option<plan::DdsReader> {
    let cargo = dataset.map(|dataset| Cargo {
        dataset,
        string_id: false,
    });
    let unused = [entry.qos.history.origin(), entry.qos.history_depth.origin()];
    for origin in unused.into_iter().flatten() {
        let cause = "this has no effect: a writer holds only what its next cycle sends";
        let help = "remove it; `key_frame_count = 0` sends each sample";
        progress.report.add(Mistake::new(cause, help).at(origin));
    }
    let defaults = (Role::Reader, Qos::new(Reliability::BestEffort));
    let endpoint = endpoint(entry, cargo, defaults, scope, progress)?;
    if endpoint.crosses && dataset?.is_none() {
        let cause = "a participant with DDS Security cannot learn the type of a topic";
        let mistake = Mistake::new(cause, "give a `type` here, or the writer a `dataset`");
        progress.report.add(mistake.at(entry.origin));
    }
    let participant = scope.participants.get(endpoint.participant)?;
    if let (Some(origin), false) = (entry.multicast.origin(), participant.plan.multicast) {
        let cause = format!("{} does not use multicast", participant.entry.title);
        let mistake = Mistake::new(cause, "remove one of the two settings").at(origin);
        let switch = participant.entry.multicast.origin();
        progress.report.add(mistake.and(switch, "turned off here"));
    }
    progress
        .report
        .ok(progress.fits.check(entry, &endpoint, dataset?, None))?;
    let filter = super::filter::compile(entry, &endpoint, dataset?);
    Some(plan::DdsReader {
        filter: progress.report.ok(filter)?,
        endpoint,
        learns: dataset?.is_none(),
        multicast: entry.multicast.get().map(|group| group.0),
        timeout: entry.timeout.duration(),
    })
}

fn endpoint<'m>(
    entry: &'m Entry<Endpoint>,
    cargo: Option<Cargo<'_>>,
    (role, mut defaults): (Role, Qos),
    scope: &Scope<'m>,
    Progress { topics, report, .. }: &mut Progress<'m, '_>,
) -> Option<plan::DdsEndpoint> {
    let participant = scope.participants.find(entry, &entry.dds, report);
    let topic = entry.require(entry.topic.text(), "topic", "\"cell/axis\"", report);
    let (index, participant) = participant?;
    let (label, interface) = (&entry.priority_label, participant.entry.interface.text());
    let marking = (scope.priorities).marking(label, interface, participant.marking, report);
    entry.complete()?;
    let (topic, Cargo { dataset, string_id }) = (topic?, cargo?);
    let binding = report.ok(binding::find(scope.model, entry))?;
    let ros2 = (entry.ros2.get().or(participant.entry.ros2.get())).unwrap_or(false);
    let own_name = (binding.as_ref().map(|it| &*it.ty.name)).or(dataset.map(|it| &*it.type_name));
    let (topic, type_name) = if ros2 {
        ros2::adjust(&mut defaults, role);
        report.ok(ros2::names(entry, topic, own_name, role))?
    } else {
        (topic.to_owned(), report.ok(type_name(entry))?)
    };
    let is_derived = binding.is_none() && (dataset.is_some() || role == Role::Writer);
    let members = match &entry.members {
        Some(given) if is_derived => report.ok(members::resolve(given, dataset, string_id))?,
        Some(given) => report.ok(members::of_a_type(given))?,
        None => Members::default(),
    };
    if let Some(dataset) = dataset {
        report.ok(dataset.check_has_fields(entry))?;
    }
    let shape = (binding.as_ref().map(|it| Shape::User(Arc::clone(&it.ty))))
        .or_else(|| Some(Shape::Derived(dataset?.shape, members.clone().into())));
    if let Some((shape, own_name)) = shape.zip(own_name) {
        let used = TopicUse {
            type_name: type_name.as_deref().unwrap_or(own_name).to_owned(),
            shape,
            origin: entry.topic.origin(),
        };
        report.ok(topics.record((participant.plan.domain, interface, topic.clone()), used));
    }
    let qos = qos::resolve(scope.model, &entry.qos, role, &topic, defaults, report)?;
    let least = match &binding {
        Some(it) => it.ty.min_payload_len(Representation::Xcdr2),
        None => dataset.map(|it| it.least),
    };
    if let Some(least) = least.filter(|&least| least > qos.max_sample_size) {
        let cause = format!("a sample is over {} bytes", qos.max_sample_size);
        let help = format!("set `max_sample_size` to {least} or more");
        let place = entry.qos.max_sample_size.origin();
        report.add(Mistake::new(cause, help).at(place).at(entry.origin));
        return None;
    }
    let keyed = match &binding {
        Some(binding) => binding.ty.is_keyed(),
        None => dataset.is_none_or(|it| it.plan.fields.iter().any(|field| field.key)),
    };
    let kind = (matches!(role, Role::Writer), keyed);
    rustdds::check_qos(&participant.plan, &qos, kind, entry.origin, report);
    rustdds::check_route(&participant.plan, entry, report);
    Some(plan::DdsEndpoint {
        participant: index,
        crosses: participant.plan.security.is_some(),
        topic,
        binding,
        ros2,
        type_name,
        members,
        qos,
        marking: marking?,
    })
}

fn type_name(entry: &Endpoint) -> Result<Option<String>, Mistake> {
    match entry.type_name.text() {
        Some(name) if !name.split("::").all(is_identifier) => {
            let cause = format!("{} cannot be the name of a DDS type", quoted(name));
            let help = "write IDL names joined by `::`, as in \"cell::Axis\"";
            Err(Mistake::new(cause, help).at(entry.type_name.origin()))
        }
        name => Ok(name.map(str::to_owned)),
    }
}

#[derive(PartialEq)]
enum Shape {
    Derived(usize, Box<Members>),
    User(Arc<StructType>),
}

/// A domain, the interface on which it is, and a topic's name.
type TopicKey<'m> = (u16, Option<&'m str>, String);

struct TopicUse {
    type_name: String,
    shape: Shape,
    origin: Option<Origin>,
}

/// The first use of each topic.
#[derive(Default)]
pub(super) struct Topics<'m>(HashMap<TopicKey<'m>, TopicUse>);

impl<'m> Topics<'m> {
    fn record(&mut self, key: TopicKey<'m>, new: TopicUse) -> Result<(), Mistake> {
        let Some(first) = self.0.get(&key) else {
            self.0.insert(key, new);
            return Ok(());
        };
        let difference = if first.type_name != new.type_name {
            format!("{} and {}", first.type_name, new.type_name)
        } else if first.shape != new.shape {
            format!("both named {}, but with different members", new.type_name)
        } else {
            return Ok(());
        };
        Err(Mistake::new(
            format!("the topic {} has two types, {difference}", quoted(&key.2)),
            "use one dataset, `type_name` and `members` for it, or two topics",
        )
        .at(new.origin)
        .and(first.origin, "the other use"))
    }
}
