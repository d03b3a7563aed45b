//! Reads RTPS as an onlooker does, with the topics that SEDP has named before.
//!
//! Fragmented samples are not put together.

mod show;

use std::collections::HashMap;

use serde_json::{Value as Json, json};
use taktgate_config::topic_types;
use taktgate_rtps::{
    Announcement, Content, Data, EndpointInfo, EntityId, Guid, GuidPrefix, Inspected, Message,
    ParticipantInfo, Payload, Reliability, SequenceSet, Submessage, vendor_name,
};
use taktgate_typefiles::Library;
use taktgate_xtypes::Type;

pub(crate) use self::show::show;
use crate::text::present;
use crate::{DecodeOptions, Unreadable, sample};

/// The most endpoints whose topic is kept.
const MAX_ENDPOINTS: usize = 65_536;
/// The longest topic name that is kept. DDS allows 256 bytes.
const MAX_TOPIC: usize = 1024;

pub(crate) fn is_rtps(datagram: &[u8]) -> bool {
    datagram.starts_with(b"RTPS")
}

#[derive(Debug)]
pub(crate) struct Onlooker {
    /// By topic.
    types: HashMap<String, Type>,
    library: Library,
    /// The types of the library that writers have named.
    announced: HashMap<Guid, Type>,
    fallback: Option<Type>,
    topics: HashMap<Guid, String>,
}

impl Onlooker {
    pub(crate) fn new(options: &DecodeOptions) -> Self {
        let types = topic_types(&options.plan).map(|(topic, ty)| (topic.to_owned(), ty.into()));
        Self {
            types: types.collect(),
            library: options.library.clone(),
            announced: HashMap::new(),
            fallback: options.sample_type.clone(),
            topics: HashMap::new(),
        }
    }

    /// The message as far as it can be read, and why no further.
    pub(crate) fn read(
        &mut self,
        datagram: &[u8],
    ) -> Result<(Json, Option<Unreadable>), Unreadable> {
        let message = Message::parse(datagram)?;
        let mut submessages = Vec::new();
        let mut destination = GuidPrefix::UNKNOWN;
        let outcome = message.inspect().try_for_each(|submessage| {
            let submessage = submessage?;
            if let Content::Destination(prefix) = submessage.content {
                destination = prefix;
            }
            let mut json = self.describe(&submessage, destination);
            let mut outcome = Ok(());
            if let Content::Endpoint(Submessage::Data(data)) = &submessage.content {
                outcome = self.add_payload(data, message.vendor, datagram, &mut json);
            }
            submessages.push(json);
            outcome
        });
        let json = json!({
            "protocol": "rtps",
            "guid_prefix": message.prefix.to_string(),
            "vendor": vendor_name(message.vendor),
            "submessages": submessages,
        });
        Ok((json, outcome.err()))
    }

    fn describe(&self, submessage: &Inspected<'_>, destination: GuidPrefix) -> Json {
        let mut json = match submessage.content {
            Content::Timestamp(time) => {
                json!({ "timestamp": time.map(|time| time.to_unix_nanos().to_string()) })
            }
            Content::Source(prefix) | Content::Destination(prefix) => {
                json!({ "guid_prefix": prefix.to_string() })
            }
            Content::Other => json!({ "length": submessage.body.len() }),
            Content::Endpoint(content) => self.describe_endpoint(&content, destination),
        };
        let unnamed = || format!("{:#04x}", submessage.kind);
        json["kind"] = json!(submessage.name().map_or_else(unnamed, str::to_owned));
        present(json)
    }

    fn describe_endpoint(&self, submessage: &Submessage<'_>, destination: GuidPrefix) -> Json {
        let numbers = |set: &SequenceSet| set.iter().map(|n| n.get()).collect::<Json>();
        let there = |entity| Guid {
            prefix: destination,
            entity,
        };
        let (writer, reader, mut json) = match submessage {
            Submessage::Data(data) => (
                data.writer,
                there(data.reader),
                json!({
                    "sequence_number": data.sequence.get(),
                    "key_hash": data.key_hash.map(hex::encode),
                    "not_alive": (data.status != taktgate_rtps::Status::ALIVE).then_some(true),
                }),
            ),
            Submessage::DataFrag(part) => (
                part.writer,
                there(part.reader),
                json!({
                    "sequence_number": part.sequence.get(),
                    "first_fragment": part.first_fragment,
                    "fragment_size": part.fragment_size,
                    "sample_size": part.sample_size,
                }),
            ),
            Submessage::Heartbeat(beat) => (
                beat.writer,
                there(beat.reader),
                json!({
                    "first": beat.first.get(),
                    "last": beat.last.get(),
                    "count": beat.count,
                    "final": beat.is_final,
                    "liveliness": beat.liveliness,
                }),
            ),
            Submessage::Gap(gap) => (
                gap.writer,
                there(gap.reader),
                json!({
                    "start": gap.start.get(),
                    "base": gap.list.base().get(),
                    "list": numbers(&gap.list),
                }),
            ),
            Submessage::HeartbeatFrag(beat) => (
                beat.writer,
                there(beat.reader),
                json!({
                    "sequence_number": beat.sequence.get(),
                    "last_fragment": beat.last_fragment,
                    "count": beat.count,
                }),
            ),
            Submessage::NackFrag(nack) => (
                there(nack.writer),
                nack.reader,
                json!({
                    "sequence_number": nack.sequence.get(),
                    "missing": numbers(&nack.missing),
                    "count": nack.count,
                }),
            ),
            Submessage::AckNack(ack) => (
                there(ack.writer),
                ack.reader,
                json!({
                    "base": ack.missing.base().get(),
                    "missing": numbers(&ack.missing),
                    "count": ack.count,
                    "final": ack.is_final,
                }),
            ),
        };
        json["writer"] = json!(writer.entity.to_string());
        json["reader"] = json!(reader.entity.to_string());
        let learnt = self
            .topics
            .get(&writer)
            .or_else(|| self.topics.get(&reader));
        json["topic"] = json!(builtin_topic(writer.entity).or(learnt.map(String::as_str)));
        json
    }

    fn add_payload(
        &mut self,
        data: &Data<'_>,
        vendor: [u8; 2],
        datagram: &[u8],
        json: &mut Json,
    ) -> Result<(), Unreadable> {
        let start = match data.payload {
            Payload::Key(bytes) | Payload::Sample(bytes) => bytes
                .as_ptr()
                .addr()
                .saturating_sub(datagram.as_ptr().addr()),
            Payload::None => 0,
        };
        let announcement = Announcement::parse(data, vendor)
            .map_err(|error| Unreadable::new(error.fault, start + error.offset))?;
        let (name, value) = match (announcement, data.payload) {
            (Some(Announcement::Participant(info)), _) => ("participant", participant(&info)),
            (Some(Announcement::Endpoint(info)), _) => {
                self.learn(&info);
                ("endpoint", endpoint(&info))
            }
            (Some(Announcement::ParticipantGone(prefix)), _) => ("gone", json!(prefix.to_string())),
            (Some(Announcement::EndpointGone(guid)), _) => ("gone", json!(guid.to_string())),
            (None, Payload::None) => return Ok(()),
            (None, Payload::Key(key)) => ("key", json!(hex::encode(key))),
            (None, Payload::Sample(bytes)) => {
                let by_topic = json["topic"].as_str().and_then(|it| self.types.get(it));
                let is_builtin = data.writer.entity.0[3] & 0xc0 != 0;
                let fallback = self.fallback.as_ref().filter(|_| !is_builtin);
                match by_topic.or(self.announced.get(&data.writer)).or(fallback) {
                    None => ("payload", json!(hex::encode(bytes))),
                    Some(ty) => ("value", ty.to_json(&sample::decode(ty, bytes, start)?)),
                }
            }
        };
        json[name] = value;
        Ok(())
    }

    fn learn(&mut self, info: &EndpointInfo) {
        if self.topics.len() < MAX_ENDPOINTS && info.topic.len() <= MAX_TOPIC {
            self.topics.insert(info.guid, info.topic.clone());
            if let Some(ty) = self.library.get(&info.type_name) {
                self.announced.insert(info.guid, ty.clone());
            }
        }
    }
}

/// The topics of the predefined writers (RTPS 2.3, 9.3.1.3).
fn builtin_topic(writer: EntityId) -> Option<&'static str> {
    match u32::from_be_bytes(writer.0) {
        0x0001_00c2 => Some("DCPSParticipant"),
        0x0000_02c2 => Some("DCPSTopic"),
        0x0000_03c2 => Some("DCPSPublication"),
        0x0000_04c2 => Some("DCPSSubscription"),
        0x0002_00c2 => Some("DCPSParticipantMessage"),
        _ => None,
    }
}

fn participant(info: &ParticipantInfo) -> Json {
    present(json!({
        "guid_prefix": info.prefix.to_string(),
        "vendor": vendor_name(info.vendor),
        "name": info.name,
        "domain": info.domain,
        "domain_tag": info.domain_tag,
        "lease_seconds": (info.lease != std::time::Duration::MAX).then_some(info.lease.as_secs_f64()),
        "metatraffic_unicast": info.metatraffic_unicast,
        "metatraffic_multicast": info.metatraffic_multicast,
        "default_unicast": info.default_unicast,
        "default_multicast": info.default_multicast,
    }))
}

pub(crate) fn endpoint(info: &EndpointInfo) -> Json {
    json!({
        "guid": info.guid.to_string(),
        "role": if info.guid.entity.is_writer() { "writer" } else { "reader" },
        "topic": info.topic,
        "type_name": info.type_name,
        "keyed": info.guid.entity.is_keyed(),
        "reliability": match info.reliability {
            Reliability::Reliable => "reliable",
            Reliability::BestEffort => "best_effort",
        },
        "durable": info.durable,
        "partitions": info.partitions,
        "representations": info.representations,
        "unicast": info.unicast,
        "multicast": info.multicast,
    })
}
