//! The routes in the control plane, as text for people.

use std::fmt::{self, Formatter};

use taktgate_control_plan::flows::{
    self as plan, Dds, Feed, GroupMapping, Guarantee, Security, WriterMapping,
};
use taktgate_plan::plan::{DdsEndpoint, DeltaAfterGap};
use taktgate_uadp::DataSet;

use super::{Line, Routes, encoding, flags, map, members, publisher_id, qos, topic};
use crate::model::broker::{JsonDataSetMask, JsonNetworkMask};
use crate::model::{Choice, show};

impl Routes<'_> {
    pub(super) fn flows(&self, f: &mut Formatter<'_>) -> fmt::Result {
        for (name, connection) in &self.control.flows.connections {
            let endpoint = &connection.endpoint;
            writeln!(f, "connection {name}")?;
            Line::default()
                .text(&endpoint.url)
                .text(endpoint.encoding.name())
                .maybe("publisher_id", endpoint.publisher_id.as_ref())
                .text("in the control plane")
                .write(f, "to")?;
            Line::default()
                .with(
                    "max_network_message_size",
                    endpoint.max_network_message_size,
                )
                .with("buffer_messages", endpoint.buffer_messages)
                .with("buffer_size", endpoint.buffer_bytes)
                .with("discovery", connection.discovery)
                .write(f, "limits")?;
            writeln!(f)?;
            for (reader, settings) in &connection.readers {
                writeln!(f, "reader {reader}")?;
                self.remote_reader(f, name, settings)?;
            }
            for (group, settings) in &connection.writer_groups {
                writeln!(f, "writer_group {group}")?;
                remote_group(f, name, settings)?;
                for (writer, settings) in &settings.writers {
                    writeln!(f, "writer {writer}")?;
                    self.remote_writer(f, group, settings)?;
                }
            }
        }
        Ok(())
    }

    fn remote_reader(
        &self,
        f: &mut Formatter<'_>,
        connection: &str,
        reader: &plan::Reader,
    ) -> fmt::Result {
        (place(connection, reader.queue.as_deref(), reader.guarantee))
            .maybe(
                "metadata_queue_name",
                reader.metadata_queue.as_deref().map(str::escape_debug),
            )
            .write(f, "from")?;
        security(reader.security.as_ref()).write(f, "security")?;
        Line::default()
            .or_any("publisher_id", publisher_id(&reader.publisher_id))
            .maybe("writer_group_id", reader.writer_group_id)
            .or_any("dataset_writer_id", reader.dataset_writer_id)
            .maybe("network_message_number", reader.network_message_number)
            .maybe("dataset_class_id", reader.dataset_class_id)
            .maybe("group_version", reader.group_version)
            .write(f, "match")?;
        let after_gap = Some(reader.delta_after_gap).filter(|&it| it != DeltaAfterGap::Auto);
        Line::default()
            .text(
                reader
                    .dataset
                    .as_ref()
                    .map_or("learnt from the publisher's metadata", |it| &it.name),
            )
            .maybe("dataset_offset", reader.dataset_offset)
            .maybe("configured_size", reader.configured_size)
            .maybe(
                "message_receive_timeout",
                reader.message_receive_timeout.map(show),
            )
            .maybe("delta_after_gap", after_gap.map(Choice::label))
            .write(f, "dataset")?;
        if let Some(to) = &reader.to {
            let endpoint = &to.settings.endpoint;
            self.remote_topic(f, (to, endpoint), reader.dataset.as_ref(), "to")?;
            qos(endpoint).write(f, "qos")?;
        }
        writeln!(f)
    }

    fn remote_topic<T>(
        &self,
        f: &mut Formatter<'_>,
        (dds, endpoint): (&Dds<T>, &DdsEndpoint),
        dataset: Option<&DataSet>,
        label: &str,
    ) -> fmt::Result {
        if let Some(participant) = self.control.participants.get(&dds.participant) {
            topic(endpoint, participant, dataset).write(f, label)?;
        }
        members(endpoint).write(f, "members")?;
        map(endpoint).write(f, "map")
    }

    fn remote_writer(
        &self,
        f: &mut Formatter<'_>,
        group: &str,
        writer: &plan::Writer,
    ) -> fmt::Result {
        match &writer.from {
            Feed::Dds(from) => {
                let (settings, dataset) = (&from.settings, writer.dataset.as_ref());
                self.remote_topic(f, (from, &settings.endpoint), dataset, "from")?;
                let filter = settings
                    .filter
                    .as_ref()
                    .map(|it| format!("{:?}", it.expression()));
                (qos(&settings.endpoint).maybe("filter", filter)).write(f, "qos")?;
            }
            Feed::Source(origin) => Line::default().text(origin).write(f, "from")?,
            Feed::Heartbeat => (Line::default().text("nothing: a heartbeat")).write(f, "from")?,
        }
        let line = Line::default()
            .text(
                writer
                    .dataset
                    .as_ref()
                    .map_or("learnt from its source", |it| &it.name),
            )
            .text(encoding(writer.field_content_mask));
        let line = match writer.key_frame_count {
            0 => line.text("events"),
            count => line.maybe("key_frame_count", Some(count).filter(|&it| it > 1)),
        };
        let line = match writer.queue_size {
            Some(size) => line.text("every sample").with("queue_size", size),
            None => line.text("the latest sample").with("repeat", writer.repeat),
        };
        (line.maybe("timeout", writer.timeout.map(show))).write(f, "dataset")?;
        match writer.mapping {
            WriterMapping::Json(mask) => json_flags(JsonDataSetMask::NAMES, |it| it.0 & mask),
            WriterMapping::Uadp { content_mask, .. } => flags(content_mask),
        }
        .write(f, "header")?;
        let own = writer.queue.as_deref();
        Line::default()
            .with("writer_group", group)
            .with("dataset_writer_id", writer.dataset_writer_id)
            .maybe("queue_name", own.map(str::escape_debug))
            .maybe(
                "delivery_guarantee",
                own.map(|_| guarantee(writer.guarantee)),
            )
            .maybe(
                "metadata_queue_name",
                writer.metadata_queue.as_deref().map(str::escape_debug),
            )
            .maybe(
                "metadata_update_time",
                writer.metadata_update_time.map(show),
            )
            .write(f, "to")?;
        writeln!(f)
    }
}

fn remote_group(f: &mut Formatter<'_>, connection: &str, group: &plan::WriterGroup) -> fmt::Result {
    place(connection, group.queue.as_deref(), group.guarantee).write(f, "to")?;
    let cycle = match group.publishing_interval {
        Some(interval) => Line::default().with("every", show(interval)),
        None => Line::default().text("none: each sample leaves as it comes"),
    };
    cycle
        .maybe("keep_alive_time", group.keep_alive_time.map(show))
        .maybe("priority", Some(group.priority).filter(|&it| it > 0))
        .with("max_network_message_size", group.max_network_message_size)
        .write(f, "cycle")?;
    match &group.mapping {
        GroupMapping::Json(mask) => {
            json_flags(JsonNetworkMask::NAMES, |it| it.0 & mask).write(f, "header")?
        }
        GroupMapping::Uadp(uadp) => {
            flags(uadp.content_mask).write(f, "header")?;
            security(uadp.security.as_ref()).write(f, "security")?;
        }
    }
    writeln!(f)
}

fn place(connection: &str, queue: Option<&str>, asked: Guarantee) -> Line {
    let line = Line::default().with("connection", connection);
    match queue {
        Some(queue) => line.text(queue.escape_debug()),
        None => line.text("its standard queue"),
    }
    .text(guarantee(asked))
}

fn guarantee(guarantee: Guarantee) -> &'static str {
    match guarantee {
        Guarantee::AtMostOnce => "at_most_once",
        Guarantee::BestEffort => "best_effort",
        Guarantee::AtLeastOnce => "at_least_once",
        Guarantee::ExactlyOnce => "exactly_once",
    }
}

fn security(security: Option<&Security>) -> Line {
    security.map_or_else(Line::default, |it| {
        (Line::default().text(Some(it.mode).label())).with("security_group", &it.group)
    })
}

fn json_flags<M>(names: &[(&str, M)], set: impl Fn(&M) -> u32) -> Line {
    let given = names.iter().filter(|(_, flag)| set(flag) != 0);
    Line(given.map(|(name, _)| (*name).to_owned()).collect())
}
