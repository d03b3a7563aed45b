//! A Plan as text for people. It shows what the gateway will do, defaults included.

mod flows;

use std::collections::HashSet;
use std::fmt::{self, Display, Formatter};
use std::ops::BitAnd;
use std::time::Duration;

use taktgate_control_plan::ControlPlan;
use taktgate_plan::plan::{
    Connection, DdsEndpoint, DeltaAfterGap, Listen, Mapped, Marking, Member, Members, Participant,
    Phase, Plan, PublisherFilter, Reader, Reliability, Security, SecurityGroup, Source, Writer,
    WriterGroup,
};
use taktgate_rtps::{History, Qos};
use taktgate_transcode::derive_type;
use taktgate_uadp::{DataSet, DataSetFieldContentMask, FieldEncoding, NetworkMessageContentMask};

use crate::model::{Choice, destination_url, listen_url, show};

/// The routes of both planes, and the warnings about them.
pub(crate) struct Routes<'a> {
    pub(crate) plan: &'a Plan,
    pub(crate) control: &'a ControlPlan,
    pub(crate) warnings: &'a [String],
}

/// The parts of one line, which commas will separate.
#[derive(Default)]
struct Line(Vec<String>);

impl Line {
    fn text(mut self, text: impl Display) -> Self {
        self.0.push(text.to_string());
        self
    }

    fn with(self, key: &str, value: impl Display) -> Self {
        self.text(format_args!("{key} {value}"))
    }

    fn maybe(self, key: &str, value: Option<impl Display>) -> Self {
        match value {
            Some(value) => self.with(key, value),
            None => self,
        }
    }

    fn or_any(self, key: &str, value: Option<impl Display>) -> Self {
        match value {
            Some(value) => self.with(key, value),
            None => self.with(key, "any"),
        }
    }

    fn marking(self, marking: Marking) -> Self {
        self.maybe("pcp", marking.pcp)
            .maybe("dscp", marking.dscp)
            .maybe("socket_priority", marking.socket_priority)
            .maybe("queue", marking.queue)
    }

    /// A line with no parts is left out.
    fn write(self, f: &mut Formatter<'_>, label: &str) -> fmt::Result {
        match self.0[..] {
            [] => Ok(()),
            _ => writeln!(f, "  {label:<9}{}", self.0.join(", ")),
        }
    }
}

impl Display for Routes<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let plan = self.plan;
        for group in plan.security_groups.iter().filter(|it| !it.is_scheduled()) {
            security_group(f, group)?;
        }
        for connection in &plan.connections {
            discovery(f, connection)?;
        }
        let feeders = self.writers().filter_map(|writer| match writer.from {
            Source::Reader { reader, .. } => Some(reader),
            Source::Dds(_) | Source::ControlPlane { .. } | Source::Heartbeat => None,
        });
        let feeders: HashSet<_> = feeders.collect();
        for (index, reader) in plan.readers.iter().enumerate() {
            self.reader(f, reader, feeders.contains(&index) || reader.tap.is_some())?;
        }
        for group in &plan.writer_groups {
            self.writer_group(f, group)?;
        }
        self.flows(f)?;
        self.types(f)?;
        for warning in self.warnings {
            writeln!(f, "warning: {warning}")?;
        }
        let count = |is: fn(&Source) -> bool| self.writers().filter(|w| is(&w.from)).count();
        let if_any = |count| Some(count).filter(|&count| count > 0);
        let from_dds = count(|from| matches!(from, Source::Dds(_)));
        write!(
            f,
            "routes: {} from UADP, {from_dds} from DDS",
            plan.readers.len()
        )?;
        if let Some(count) = if_any(count(|from| matches!(from, Source::Reader { .. }))) {
            write!(f, ", {count} from readers")?;
        }
        if let Some(count) = if_any(count(|from| *from == Source::Heartbeat)) {
            write!(f, ", {count} of heartbeats")?;
        }
        let flows = &self.control.flows;
        let beyond = flows.readers().count() + flows.writers().count() + flows.inlets.len();
        if let Some(count) = if_any(beyond) {
            write!(f, ", {count} through the control plane")?;
        }
        writeln!(f)
    }
}

impl Routes<'_> {
    fn writers(&self) -> impl Iterator<Item = &Writer> {
        let messages = self.plan.writer_groups.iter().flat_map(|g| &g.messages);
        messages.flat_map(|message| &message.writers)
    }

    fn reader(&self, f: &mut Formatter<'_>, reader: &Reader, feeds: bool) -> fmt::Result {
        let connection = &self.plan.connections[reader.connection];
        writeln!(f, "reader {}", reader.name)?;
        let url = match connection.address {
            address @ Listen::Broadcast(_) => listen_url(address) + " (broadcast)",
            address => listen_url(address),
        };
        self.link(url, connection, connection.pipeline)
            .write(f, "from")?;
        self.security(reader.security).write(f, "security")?;
        (connection
            .tolerate
            .names()
            .fold(Line::default(), Line::text))
        .write(f, "tolerate")?;
        let dataset = reader.dataset.map(|index| &self.plan.datasets[index]);
        let after_gap = Some(reader.delta_after_gap).filter(|&rule| rule != DeltaAfterGap::Auto);
        Line::default()
            .or_any("publisher_id", publisher_id(&reader.publisher_id))
            .or_any("writer_group_id", reader.writer_group_id)
            .or_any("dataset_writer_id", reader.dataset_writer_id)
            .maybe("network_message_number", reader.network_message_number)
            .maybe("group_version", reader.group_version)
            .maybe("dataset_class_id", reader.dataset_class_id)
            .write(f, "match")?;
        Line::default()
            .text(dataset.map_or("learnt from the publisher", |dataset| &dataset.name))
            .maybe("dataset_offset", reader.dataset_offset)
            .maybe("configured_size", reader.configured_size)
            .maybe("timeout", reader.message_receive_timeout.map(show))
            .maybe("delta_after_gap", after_gap.map(Choice::label))
            .write(f, "dataset")?;
        let phase = |it: Phase| format!("{} of each {}", show(it.offset), show(it.interval));
        Line::default()
            .maybe("late after", reader.timing.deadline.map(phase))
            .maybe("written at", reader.timing.release.map(phase))
            .write(f, "cycle")?;
        match &reader.to {
            None => Line::default()
                .text(if reader.tap.is_some() {
                    "variables or writers, through the control plane"
                } else if feeds {
                    "writers only"
                } else {
                    "nowhere: decoded and counted"
                })
                .write(f, "to")?,
            Some(to) => {
                let policies = &to.endpoint.qos;
                let reliable = policies.reliability == Reliability::Reliable;
                self.topic(&to.endpoint, dataset).write(f, "to")?;
                members(&to.endpoint).write(f, "members")?;
                map(&to.endpoint).write(f, "map")?;
                qos(&to.endpoint)
                    .text(to.representation.label())
                    .maybe("history_depth", reliable.then_some(policies.max_samples))
                    .maybe(
                        "heartbeat_period",
                        reliable.then(|| show(policies.heartbeat_period)),
                    )
                    .write(f, "qos")?;
            }
        }
        writeln!(f)
    }

    fn writer_group(&self, f: &mut Formatter<'_>, group: &WriterGroup) -> fmt::Result {
        let connection = &self.plan.connections[group.connection];
        let sends = |flag| group.content_mask.contains(flag);
        let url = destination_url(group.destination);
        let repeats = Some(group.message_repeat_count).filter(|&count| count > 0);
        writeln!(f, "writer_group {}", group.name)?;
        self.link(url, connection, group.pipeline)
            .marking(group.marking)
            .write(f, "to")?;
        self.security(group.security).write(f, "security")?;
        let publisher_id = group.publisher_id.as_ref();
        Line::default()
            .with("every", show(group.publishing_interval))
            .maybe("sampling_offset", group.timing.sampling_offset.map(show))
            .maybe("priority", Some(group.timing.priority).filter(|&it| it > 0))
            .maybe(
                "starts",
                group.timing.wait_for_sync.then_some("once synchronised"),
            )
            .maybe("standby_timeout", group.timing.standby_timeout.map(show))
            .maybe("keep_alive_time", group.keep_alive_time.map(show))
            .maybe(
                "publisher_id",
                publisher_id.filter(|_| sends(NetworkMessageContentMask::PUBLISHER_ID)),
            )
            .maybe(
                "writer_group_id",
                sends(NetworkMessageContentMask::WRITER_GROUP_ID).then_some(group.writer_group_id),
            )
            .maybe(
                "group_version",
                sends(NetworkMessageContentMask::GROUP_VERSION).then_some(group.group_version),
            )
            .maybe("max_network_message_size", group.max_network_message_size)
            .maybe("message_repeat_count", repeats)
            .maybe(
                "message_repeat_delay",
                repeats.map(|_| show(group.message_repeat_delay)),
            )
            .write(f, "sends")?;
        flags(group.content_mask).write(f, "header")?;
        writeln!(f)?;
        for message in &group.messages {
            for writer in &message.writers {
                writeln!(f, "writer {}", writer.name)?;
                let place = Line::default()
                    .with("writer_group", &group.name)
                    .with("message", message.number)
                    .with("offset", show(message.publishing_offset));
                self.writer(f, writer, place)?;
            }
        }
        Ok(())
    }

    fn writer(&self, f: &mut Formatter<'_>, writer: &Writer, place: Line) -> fmt::Result {
        let dataset = &self.plan.datasets[writer.dataset];
        match &writer.from {
            Source::Dds(from) => {
                self.topic(&from.endpoint, Some(dataset).filter(|_| !from.learns))
                    .write(f, "from")?;
                members(&from.endpoint).write(f, "members")?;
                map(&from.endpoint).write(f, "map")?;
                qos(&from.endpoint)
                    .maybe("multicast", from.multicast)
                    .maybe(
                        "filter",
                        from.filter
                            .as_ref()
                            .map(|it| format!("{:?}", it.expression())),
                    )
                    .maybe("timeout", from.timeout.map(show))
                    .write(f, "qos")?;
            }
            Source::Reader { reader, timeout } => Line::default()
                .with("reader", &self.plan.readers[*reader].name)
                .maybe("timeout", timeout.map(show))
                .write(f, "from")?,
            Source::ControlPlane { timeout, .. } => Line::default()
                .maybe(
                    "the control plane, fed by",
                    self.control
                        .flows
                        .inlets
                        .get(&writer.name)
                        .map(|it| &it.from),
                )
                .maybe("timeout", timeout.map(show))
                .write(f, "from")?,
            Source::Heartbeat => Line::default()
                .text("nothing: a heartbeat")
                .write(f, "from")?,
        }
        let frames = match writer.key_frame_count {
            0 => "events".to_owned(),
            1 => format!("repeat {}", writer.repeat),
            count => format!("key_frame_count {count}"),
        };
        let learns = writer.from.dds().is_some_and(|from| from.learns);
        Line::default()
            .text(if learns {
                "learnt from the topic's type"
            } else {
                &dataset.name
            })
            .text(encoding(writer.field_content_mask))
            .maybe("dataset_offset", writer.dataset_offset)
            .maybe("configured_size", writer.configured_size)
            .text(frames)
            .write(f, "dataset")?;
        flags(writer.content_mask).write(f, "header")?;
        place
            .with("dataset_writer_id", writer.dataset_writer_id)
            .write(f, "to")?;
        writeln!(f)
    }

    fn link(&self, url: String, connection: &Connection, pipeline: usize) -> Line {
        let line = Line::default()
            .text(url)
            .with("connection", &connection.name)
            .maybe("interface", connection.interface.as_ref());
        match self.plan.dataplane.cores.get(pipeline) {
            Some(core) => line.with("core", core),
            None => line.text("last core"),
        }
    }

    fn security(&self, security: Option<Security>) -> Line {
        security.map_or_else(Line::default, |Security { group, mode }| {
            let line = Line::default().text(Some(mode).label());
            line.with("security_group", &self.plan.security_groups[group].name)
        })
    }

    fn topic(&self, endpoint: &DdsEndpoint, dataset: Option<&DataSet>) -> Line {
        topic(
            endpoint,
            &self.plan.participants[endpoint.participant],
            dataset,
        )
        .maybe(
            "under DDS Security, so it leaves the fast path",
            endpoint.crosses.then_some("for the control plane"),
        )
    }

    /// Once for each name, and each set of members, with which a derived type is announced.
    fn types(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let readers = self.plan.readers.iter();
        let to = readers.filter_map(|r| Some((r.dataset?, &r.to.as_ref()?.endpoint)));
        let from = self.writers().filter_map(|writer| match &writer.from {
            Source::Dds(from) if !from.learns => Some((writer.dataset, &from.endpoint)),
            _ => None,
        });
        let own = to
            .chain(from)
            .map(|(index, it)| (&self.plan.datasets[index], it));
        let (all, mut shown) = (own.chain(self.control.flows.topics()), HashSet::new());
        for (dataset, endpoint) in all.filter(|(_, it)| it.binding.is_none()) {
            let name = endpoint.type_name.as_ref().unwrap_or(&dataset.name);
            let named = || DataSet {
                // The IDL of ROS 2 has the name that its users know.
                name: match name.strip_suffix('_').filter(|_| endpoint.ros2) {
                    Some(name) => name.replace("::dds_::", "::"),
                    None => name.clone(),
                },
                ..dataset.clone()
            };
            if shown.insert((&dataset.name, name, &endpoint.members))
                && let Ok(ty) = endpoint.dds_type(&named())
            {
                writeln!(f, "// dataset {}\n{}", dataset.name, ty.to_idl())?;
            }
        }
        Ok(())
    }
}

fn topic(endpoint: &DdsEndpoint, participant: &Participant, dataset: Option<&DataSet>) -> Line {
    // The name alone, which does not depend on the fields.
    let derived = |dataset: &DataSet| {
        let empty = DataSet {
            name: dataset.name.clone(),
            ..DataSet::default()
        };
        derive_type(&empty, &Members::default())
            .ok()
            .map(|ty| ty.name)
    };
    let own = endpoint.binding.as_ref().map(|it| it.ty.name.clone());
    let type_name = (endpoint.type_name.clone().or(own)).or_else(|| derived(dataset?));
    Line::default()
        .with("topic", &endpoint.topic)
        .maybe("type", type_name)
        .with("dds", &participant.name)
        .with("domain", participant.domain)
        .maybe("interface", participant.interface.as_ref())
}

fn publisher_id(filter: &PublisherFilter) -> Option<String> {
    match filter {
        PublisherFilter::Any => None,
        PublisherFilter::Number(number) => Some(number.to_string()),
        PublisherFilter::Exact(id) => Some(id.to_string()),
    }
}

fn security_group(f: &mut Formatter<'_>, group: &SecurityGroup) -> fmt::Result {
    let ids: Vec<_> = group.keys.iter().map(|(id, _)| id).collect();
    writeln!(f, "security_group {}", group.name)?;
    Line::default()
        .text(group.policy.label())
        .with("sends with token_id", group.token_id)
        .with("accepts", format_args!("{ids:?}"))
        .write(f, "keys")?;
    writeln!(f)
}

fn discovery(f: &mut Formatter<'_>, connection: &Connection) -> fmt::Result {
    let Some(discovery) = &connection.discovery else {
        return Ok(());
    };
    writeln!(f, "discovery on connection {}", connection.name)?;
    let heard = discovery.listen.into_iter().chain([connection.address]);
    Line(heard.map(listen_url).collect()).write(f, "from")?;
    match discovery.destinations[..] {
        [] => Line::default()
            .text("nowhere: it only listens")
            .write(f, "to")?,
        ref all => Line(all.iter().copied().map(destination_url).collect()).write(f, "to")?,
    }
    Line::default()
        .with("max_message_size", discovery.max_message_size)
        .maybe("announce_rate", discovery.announce_rate.map(show))
        .write(f, "sends")?;
    writeln!(f)
}

fn map(endpoint: &DdsEndpoint) -> Line {
    let entries = endpoint
        .binding
        .iter()
        .flat_map(|it| it.map.iter().flatten());
    let shown = entries.map(|(target, mapped)| match mapped {
        Mapped::Path(source) => format!("{} from {}", target.escape_debug(), source.escape_debug()),
        Mapped::Constant(literal) => format!("{} is {literal}", target.escape_debug()),
    });
    Line(shown.collect())
}

fn members(endpoint: &DdsEndpoint) -> Line {
    let members = &endpoint.members;
    let all = [
        ("status", &members.status),
        ("timestamp", &members.timestamp),
        ("receive_timestamp", &members.receive_timestamp),
        ("sequence_number", &members.sequence_number),
        ("publisher_id", &members.publisher_id),
        ("writer_group_id", &members.writer_group_id),
        ("dataset_writer_id", &members.dataset_writer_id),
    ];
    let shown = all.into_iter().filter_map(|(what, member)| {
        let Member { name, key } = member.as_ref()?;
        Some(format!(
            "{what} as {name}{}",
            if *key { " (key)" } else { "" }
        ))
    });
    Line(shown.collect())
}

fn qos(endpoint: &DdsEndpoint) -> Line {
    let (qos, usual) = (&endpoint.qos, Qos::new(endpoint.qos.reliability));
    macro_rules! unusual {
        ($policy:ident) => {
            (qos.$policy != usual.$policy).then_some(&qos.$policy)
        };
    }
    let depth = match qos.history {
        History::KeepLast(depth) => Some(depth),
        History::KeepAll => None,
    };
    let budget = unusual!(latency_budget).map(|&budget| match budget {
        Duration::MAX => "infinite".to_owned(),
        finite => show(finite),
    });
    macro_rules! consistency {
        ($key:ident) => {
            (qos.type_consistency.$key != usual.type_consistency.$key)
                .then_some(qos.type_consistency.$key)
        };
    }
    Line::default()
        .text(qos.reliability)
        .maybe(
            "partition",
            unusual!(partitions).map(|it| format!("{it:?}")),
        )
        .maybe("durability", unusual!(durability))
        .maybe("history", depth)
        .maybe("deadline", qos.deadline.map(show))
        .maybe("latency_budget", budget)
        .maybe("liveliness", unusual!(liveliness))
        .maybe("lease_duration", qos.liveliness_lease.map(show))
        .maybe("lifespan", qos.lifespan.map(show))
        .maybe("ownership", unusual!(ownership))
        .maybe("ownership_strength", unusual!(ownership_strength))
        .maybe("destination_order", unusual!(destination_order))
        .maybe("autodispose", unusual!(autodispose))
        .maybe("instance_timeout", qos.instance_timeout.map(show))
        .maybe("max_instances", unusual!(max_instances))
        .maybe("max_sample_size", unusual!(max_sample_size))
        .maybe("fragment_size", qos.fragment_size)
        .maybe("type_information", unusual!(type_information))
        .maybe("type_coercion", consistency!(coercion))
        .maybe(
            "ignore_sequence_bounds",
            consistency!(ignore_sequence_bounds),
        )
        .maybe("ignore_string_bounds", consistency!(ignore_string_bounds))
        .maybe("ignore_member_names", consistency!(ignore_member_names))
        .maybe("prevent_type_widening", consistency!(prevent_type_widening))
        .maybe("force_type_validation", consistency!(force_type_validation))
        .marking(endpoint.marking)
}

fn flags<M: Choice + BitAnd<Output = M>>(mask: M) -> Line {
    let set = M::NAMES.iter().filter(|&&(_, flag)| mask & flag == flag);
    match set.fold(Line::default(), |line, (name, _)| line.text(name)) {
        line if line.0.is_empty() => line.text("no optional fields"),
        line => line,
    }
}

fn encoding(mask: DataSetFieldContentMask) -> String {
    match mask.encoding() {
        encoding @ FieldEncoding::DataValue => {
            format!("{} ({})", encoding.label(), flags(mask).0.join(", "))
        }
        encoding => encoding.label().to_owned(),
    }
}
