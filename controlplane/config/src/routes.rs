//! A Plan as text for people. It shows what the data plane will do, defaults included.

use std::collections::HashSet;
use std::fmt::{self, Display, Formatter};
use std::ops::BitAnd;

use taktgate_plan::plan::{
    Connection, DdsEndpoint, Destination, Listen, MacAddress, Marking, Plan, PublisherFilter,
    Reader, Reliability, Writer, WriterGroup,
};
use taktgate_transcode::derive_type;
use taktgate_uadp::{DataSet, DataSetFieldContentMask, FieldEncoding, NetworkMessageContentMask};

use crate::model::{Choice, show};

pub(crate) struct Routes<'a>(pub(crate) &'a Plan);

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
    }

    fn write(self, f: &mut Formatter<'_>, label: &str) -> fmt::Result {
        writeln!(f, "  {label:<9}{}", self.0.join(", "))
    }
}

impl Display for Routes<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let plan = self.0;
        for reader in &plan.readers {
            self.reader(f, reader)?;
        }
        for group in &plan.writer_groups {
            self.writer_group(f, group)?;
        }
        self.types(f)?;
        let (readers, writers) = (plan.readers.len(), self.writers().count());
        writeln!(f, "routes: {readers} from UADP, {writers} from DDS")
    }
}

impl Routes<'_> {
    fn writers(&self) -> impl Iterator<Item = &Writer> {
        let messages = self.0.writer_groups.iter().flat_map(|g| &g.messages);
        messages.flat_map(|message| &message.writers)
    }

    fn reader(&self, f: &mut Formatter<'_>, reader: &Reader) -> fmt::Result {
        let connection = &self.0.connections[reader.connection];
        writeln!(f, "reader {}", reader.name)?;
        self.link(
            listen_url(connection.address),
            connection,
            connection.pipeline,
        )
        .write(f, "from")?;
        let publisher_id = match &reader.publisher_id {
            PublisherFilter::Any => None,
            PublisherFilter::Number(number) => Some(number.to_string()),
            PublisherFilter::Exact(id) => Some(id.to_string()),
        };
        Line::default()
            .or_any("publisher_id", publisher_id)
            .or_any("writer_group_id", reader.writer_group_id)
            .or_any("dataset_writer_id", reader.dataset_writer_id)
            .maybe("network_message_number", reader.network_message_number)
            .maybe("group_version", reader.group_version)
            .maybe("dataset_class_id", reader.dataset_class_id)
            .write(f, "match")?;
        Line::default()
            .text(&self.0.datasets[reader.dataset].name)
            .maybe("dataset_offset", reader.dataset_offset)
            .maybe("configured_size", reader.configured_size)
            .maybe("timeout", reader.message_receive_timeout.map(show))
            .write(f, "dataset")?;
        match &reader.to {
            None => Line::default()
                .text("nowhere: decoded and counted")
                .write(f, "to")?,
            Some(to) => {
                let reliable = to.endpoint.reliability == Reliability::Reliable;
                self.topic(&to.endpoint).write(f, "to")?;
                qos(&to.endpoint)
                    .text(to.representation.label())
                    .maybe("history_depth", reliable.then_some(to.history_depth))
                    .maybe(
                        "heartbeat_period",
                        reliable.then(|| show(to.heartbeat_period)),
                    )
                    .write(f, "qos")?;
            }
        }
        writeln!(f)
    }

    fn writer_group(&self, f: &mut Formatter<'_>, group: &WriterGroup) -> fmt::Result {
        let connection = &self.0.connections[group.connection];
        let sends = |flag| group.content_mask.contains(flag);
        let url = match group.destination {
            Destination::Udp(address) => format!("opc.udp://{address}"),
            Destination::Ethernet { mac, vlan } => ethernet_url(mac, vlan),
        };
        writeln!(f, "writer_group {}", group.name)?;
        self.link(url, connection, group.pipeline)
            .marking(group.marking)
            .write(f, "to")?;
        let publisher_id = group.publisher_id.as_ref();
        Line::default()
            .with("every", show(group.publishing_interval))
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
        let from = &writer.from;
        self.topic(&from.endpoint).write(f, "from")?;
        qos(&from.endpoint)
            .maybe("multicast", from.multicast)
            .maybe("timeout", from.timeout.map(show))
            .write(f, "qos")?;
        Line::default()
            .text(&self.0.datasets[writer.dataset].name)
            .text(encoding(writer.field_content_mask))
            .maybe("dataset_offset", writer.dataset_offset)
            .maybe("configured_size", writer.configured_size)
            .with("repeat", writer.repeat)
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
        match self.0.dataplane.cores.get(pipeline) {
            Some(core) => line.with("core", core),
            None => line.text("last core"),
        }
    }

    fn topic(&self, endpoint: &DdsEndpoint) -> Line {
        let participant = &self.0.participants[endpoint.participant];
        Line::default()
            .with("topic", &endpoint.topic)
            .with("type", &endpoint.type_name)
            .with("dds", &participant.name)
            .with("domain", participant.domain)
            .maybe("interface", participant.interface.as_ref())
    }

    /// Once for each name under which a dataset is announced.
    fn types(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let readers = self.0.readers.iter();
        let to = readers.filter_map(|r| Some((r.dataset, &r.to.as_ref()?.endpoint)));
        let from = self.writers().map(|w| (w.dataset, &w.from.endpoint));
        let mut shown = HashSet::new();
        for (index, endpoint) in to.chain(from) {
            let dataset = &self.0.datasets[index];
            if shown.insert((index, &endpoint.type_name))
                && let Ok(ty) = derive_type(&DataSet {
                    name: endpoint.type_name.clone(),
                    ..dataset.clone()
                })
            {
                writeln!(f, "// dataset {}\n{}", dataset.name, ty.to_idl())?;
            }
        }
        Ok(())
    }
}

fn qos(endpoint: &DdsEndpoint) -> Line {
    let partitions = Some(&endpoint.partitions).filter(|names| !names.is_empty());
    Line::default()
        .text(endpoint.reliability)
        .maybe("partition", partitions.map(|names| format!("{names:?}")))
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

fn listen_url(listen: Listen) -> String {
    match listen {
        Listen::Unicast { port } => format!("opc.udp://localhost:{port}"),
        Listen::Multicast(address) => format!("opc.udp://{address}"),
        Listen::Broadcast(address) => format!("opc.udp://{address} (broadcast)"),
        Listen::Ethernet { mac, vlan } => ethernet_url(mac, vlan),
    }
}

fn ethernet_url(mac: MacAddress, vlan: Option<u16>) -> String {
    match vlan {
        Some(id) => format!("opc.eth://{mac}:{id}"),
        None => format!("opc.eth://{mac}"),
    }
}
