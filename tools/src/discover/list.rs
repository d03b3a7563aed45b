//! What was found, for people and as JSON.

use std::io::{self, Write};

use serde_json::{Value as Json, json};
use taktgate_plan::plan::Mode;
use taktgate_uadp::plain::Message;
use taktgate_uadp::{DataSet, Field};

use super::Findings;
use super::streams::{Place, Stream};
use crate::text::{self, Page, count, facts, join, named, present};
use crate::uadp::{self, type_of};

/// The most fields shown of one dataset. JSON and the configuration have all.
const MAX_FIELDS: usize = 12;

impl Findings {
    /// Writes the publishers, participants and topics as lines for people.
    pub fn write_list(&self, out: &mut impl Write) -> io::Result<()> {
        let mut page = Page::default();
        page.line(
            0,
            format!(
                "UADP on {}: {}",
                self.interface,
                count(self.streams.len(), "writer")
            ),
        );
        for streams in self.streams.chunk_by(|a, b| a.key.url == b.key.url) {
            page.line(1, streams[0].key.url.to_string());
            streams.iter().for_each(|stream| stream.show(&mut page));
        }
        if let Some(census) = &self.census {
            let (domain, interface) = (self.domain, &self.dds_interface);
            let peers = count(census.participants.len(), "participant");
            let topics = count(census.topics.len(), "topic");
            page.line(
                0,
                format!("DDS domain {domain} on {interface}: {peers}, {topics}"),
            );
            page.table(
                1,
                census.participants.iter().map(|peer| {
                    let address = peer.metatraffic_unicast.first().map(ToString::to_string);
                    [
                        format!("participant {}", peer.prefix),
                        address.unwrap_or_default(),
                        peer.vendor.clone(),
                        peer.name.clone(),
                    ]
                }),
            );
            page.table(
                1,
                census.topics.iter().map(|((topic, type_name), endpoints)| {
                    [
                        format!("topic {topic}"),
                        type_name.clone(),
                        count(endpoints.writers, "writer"),
                        count(endpoints.readers, "reader"),
                    ]
                }),
            );
        }
        out.write_all(page.finish().as_bytes())
    }

    /// Writes the same as one line of JSON.
    pub fn write_json(&self, out: &mut impl Write) -> io::Result<()> {
        let dds = self.census.as_ref().map(|census| {
            let participants = census.participants.iter().map(|peer| {
                json!({
                    "guid_prefix": peer.prefix.to_string(),
                    "vendor": peer.vendor,
                    "name": peer.name,
                    "addresses": peer.metatraffic_unicast,
                })
            });
            let topics = census.topics.iter().map(|((topic, type_name), endpoints)| {
                json!({
                    "topic": topic,
                    "type_name": type_name,
                    "writers": endpoints.writers,
                    "readers": endpoints.readers,
                })
            });
            json!({
                "domain": self.domain,
                "interface": self.dds_interface,
                "participants": participants.collect::<Json>(),
                "topics": topics.collect::<Json>(),
            })
        });
        let publishers: Json = self.streams.iter().map(Stream::to_json).collect();
        let json = json!({ "interface": self.interface, "publishers": publishers, "dds": dds });
        text::write_json(out, &present(json))
    }
}

impl Stream {
    /// The dataset, and where it is from.
    fn dataset(&self) -> Option<(DataSet, &'static str)> {
        let announced = (self.announced.as_ref()).map(|known| (known.dataset.clone(), "metadata"));
        announced.or_else(|| Some((self.inferred()?, "inferred")))
    }

    fn layout(&self) -> &'static str {
        match self.key.place {
            Place::Named(_) => "dynamic",
            Place::Fixed(..) => "periodic-fixed",
        }
    }

    fn number(&self) -> Option<u16> {
        match self.key.place {
            Place::Named(_) => None,
            Place::Fixed(number, _) => number,
        }
    }

    /// Who sends it.
    pub(super) fn identity(&self) -> String {
        facts([
            named("publisher", self.key.publisher.as_ref()).or(Some("no PublisherId".to_owned())),
            named("group", self.key.group),
            named("message", self.number()),
            named("writer", self.writer_id),
        ])
    }

    /// How it is sent.
    pub(super) fn manner(&self) -> String {
        let is_heard = self.messages > 0;
        facts([
            named("from", Some(self.way.source)),
            (self.way.vlan).map(|vlan| format!("VLAN {} PCP {}", vlan.id, vlan.pcp)),
            is_heard.then(|| format!("{} layout", self.layout())),
            self.encoding
                .map(|encoding| uadp::encoding(encoding).to_owned()),
            Some(if is_heard {
                count(self.messages, "message")
            } else {
                "announced but silent".to_owned()
            }),
            self.rate().map(|rate| format!("{rate:.1} a second")),
            match self.security {
                Some((Mode::Sign, token)) => Some(format!("signed with token {token}")),
                Some((Mode::SignAndEncrypt, token)) => {
                    Some(format!("encrypted with token {token}"))
                }
                None => text::flag(is_heard, "not secured"),
            },
        ])
    }

    fn show(&self, page: &mut Page) {
        page.line(2, self.identity());
        page.line(3, self.manner());
        if !self.quirks().is_empty() {
            page.line(
                3,
                format!("needs tolerate: {}", join(self.quirks().names(), ", ")),
            );
        }
        if let Some(fault) = &self.fault {
            page.line(3, format!("its last message could not be read: {fault}"));
        }
        let Some((dataset, origin)) = self.dataset() else {
            return page.line(
                3,
                "dataset unknown: no metadata came, and its messages do not tell",
            );
        };
        let fields = count(dataset.fields.len(), "field");
        page.line(
            3,
            match &self.announced {
                Some(_) => format!("dataset {}, from {origin}: {fields}", dataset.name),
                None => format!("dataset {origin} from its messages: {fields}"),
            },
        );
        let shown = dataset.fields.iter().take(MAX_FIELDS);
        page.table(4, shown.map(|field| [field.name.clone(), type_of(field)]));
        if let Some(more @ 1..) = dataset.fields.len().checked_sub(MAX_FIELDS) {
            page.line(4, format!("and {more} more"));
        }
    }

    fn to_json(&self) -> Json {
        let header = Message {
            publisher_id: self.key.publisher.clone(),
            ..Message::default()
        };
        let field = |field: &Field| {
            json!({
                "name": field.name,
                "type": field.data_type.name(),
                "array_dimensions": field.array_dimensions,
                "max_string_length": field.max_string_length,
            })
        };
        let dataset = self.dataset().map(|(dataset, origin)| {
            present(json!({
                "origin": origin,
                "name": self.announced.as_ref().map(|_| &dataset.name),
                "fields": dataset.fields.iter().map(field).collect::<Json>(),
            }))
        });
        present(json!({
            "address": self.key.url.to_string(),
            "source": self.way.source.to_string(),
            "vlan": self.way.vlan.map(|vlan| vlan.id),
            "pcp": self.way.vlan.map(|vlan| vlan.pcp),
            "publisher_id": taktgate_uadp::json::message(&header)["publisher_id"],
            "writer_group_id": self.key.group,
            "network_message_number": self.number(),
            "dataset_writer_id": self.writer_id,
            "layout": (self.messages > 0).then(|| self.layout()),
            "encoding": self.encoding.map(|encoding| match encoding {
                taktgate_uadp::FieldEncoding::Variant => "variant",
                taktgate_uadp::FieldEncoding::RawData => "raw",
                taktgate_uadp::FieldEncoding::DataValue => "data_value",
            }),
            "messages": self.messages,
            "rate": self.rate(),
            "security": self.security.map(|(mode, token)| json!({ "mode": mode_name(mode), "token_id": token })),
            "tolerate": self.quirks().names().collect::<Json>(),
            "dataset": dataset,
            "error": self.fault,
        }))
    }
}

/// As a configuration has it.
pub(super) fn mode_name(mode: Mode) -> &'static str {
    match mode {
        Mode::Sign => "sign",
        Mode::SignAndEncrypt => "sign_and_encrypt",
    }
}
