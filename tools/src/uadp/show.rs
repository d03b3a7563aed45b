//! A [`Reading`] as JSON and as lines.

use serde_json::{Value as Json, json};
use taktgate_pubsub::{Announcement, Body};
use taktgate_uadp::plain::Security;
use taktgate_uadp::{DataSet, Field, FieldEncoding, MessageKind, NetworkKind, Quirks};

use super::{Content, Part, Reading, values};
use crate::text::{self, Page, facts, flag, join, named};

impl Reading {
    pub(crate) fn to_json(&self, content: &Content) -> Json {
        let mut json = taktgate_uadp::json::message(&self.message);
        if self.unverified {
            json["unverified"] = json!(true);
        }
        match content {
            Content::Partial => return json,
            Content::Data(parts) => json["messages"] = parts.iter().map(Part::to_json).collect(),
            Content::Discovery(body, _) => {
                let (kind, body) = discovery_json(body);
                json[kind] = body;
            }
        }
        // The whole is shown, so the bytes of its last part would say nothing more.
        if let Some(Json::Object(chunk)) = json.get_mut("chunk") {
            chunk.remove("data");
        }
        json
    }

    pub(crate) fn show(&self, page: &mut Page) {
        let message = &self.message;
        let group = message.group.unwrap_or_default();
        let header = facts([
            Some("UADP".to_owned()),
            named("publisher", message.publisher_id.as_ref()),
            named("group", group.writer_group_id),
            named("group version", group.group_version),
            named("message", group.network_message_number),
            named("sequence", group.sequence_number),
            named("class", message.dataset_class_id),
            (message.timestamp).map(|time| values::stamp(time, message.picoseconds)),
            message.security.as_ref().and_then(|s| self.security(s)),
        ]);
        page.line(1, header);
        if let Some(fields) = &message.promoted_fields {
            let fields = fields.iter().map(|field| values::variant(field, None));
            page.line(1, format!("promoted: {}", join(fields, ", ")));
        }
        if let Some(action) = &message.action {
            page.line(1, super::actions::describe(action));
        }
        if let Some(chunk) = &message.chunk {
            let of = match (message.kind, message.writer_ids.as_deref()) {
                (NetworkKind::Probe | NetworkKind::Announcement, _) => "announcement".to_owned(),
                (_, Some([id])) => format!("writer {id}, sequence"),
                _ => "sequence".to_owned(),
            };
            let (len, at, total) = (chunk.data.len(), chunk.offset, chunk.total_size);
            let number = chunk.sequence_number;
            page.line(
                1,
                format!("chunk of {of} {number}: {len} of {total} bytes, at {at}"),
            );
        }
        match &self.content {
            Ok(Content::Data(parts)) => parts.iter().for_each(|part| part.show(page)),
            Ok(Content::Discovery(body, Some(Ok(known)))) => {
                let id = writer_of(body).map(|id| format!("metadata of writer {id}"));
                page.line(
                    1,
                    facts([id, Some(describe(&known.dataset)), tolerated(known.quirks)]),
                );
                let row = |field: &Field| [field.name.clone(), type_of(field)];
                page.table(2, known.dataset.fields.iter().map(row));
            }
            Ok(Content::Discovery(body, learnt)) => {
                let (kind, json) = discovery_json(body);
                page.line(1, kind);
                let members = json.as_object().into_iter().flatten();
                page.table(
                    2,
                    members.map(|(name, value)| [name.clone(), text::compact(value)]),
                );
                if let Some(Err(why)) = learnt {
                    page.line(1, format!("this metadata is not used: {why}"));
                }
            }
            Ok(Content::Partial) | Err(_) => {}
        }
    }

    fn security(&self, security: &Security) -> Option<String> {
        let mode = if security.encrypted {
            "signed and encrypted"
        } else {
            "signed"
        };
        security.signed.then(|| {
            facts([
                Some(format!("{mode} with token {}", security.token_id)),
                flag(self.unverified, "NOT VERIFIED for want of its key"),
                flag(!self.unverified && self.content.is_ok(), "verified"),
                flag(security.force_key_reset, "key reset"),
            ])
        })
    }
}

impl Part {
    fn to_json(&self) -> Json {
        let mut json = match &self.action {
            Some(action) => taktgate_uadp::json::action_message(action, &self.message),
            None => taktgate_uadp::json::dataset_message(&self.message),
        };
        if let (Some(raw), Some(members)) = (&self.raw, json.as_object_mut()) {
            members.remove("values");
            members.insert("raw".to_owned(), hex::encode(raw).into());
        }
        json
    }

    fn show(&self, page: &mut Page) {
        let (header, fields) = (self.message.header, &self.message.fields);
        let dataset = self.known.as_ref().map(|known| &known.dataset);
        let is_empty = header.valid && fields.is_empty() && self.raw.is_none();
        let kind = match header.kind {
            MessageKind::KeyFrame if is_empty => "heartbeat",
            MessageKind::KeyFrame => "key frame",
            MessageKind::DeltaFrame => "delta frame",
            MessageKind::Event => "event",
            MessageKind::KeepAlive => "keep-alive",
        };
        let line = facts([
            named("writer", self.writer_id),
            dataset.map(|dataset| format!("dataset {}", dataset.name)),
            Some(self.action.as_ref().map_or(kind.to_owned(), |it| {
                format!(
                    "target {}, request {}, {:?}",
                    it.target_id, it.request_id, it.state
                )
            })),
            flag(!header.valid, "INVALID"),
            flag(!is_empty, encoding(header.encoding)),
            named("sequence", header.sequence_number),
            named(
                "status",
                header
                    .status
                    .map(|high| values::status(u32::from(high) << 16)),
            ),
            named("major version", header.major_version),
            named("minor version", header.minor_version),
            (header.timestamp).map(|time| values::stamp(time, header.picoseconds)),
        ]);
        page.line(1, line);
        if self.outdated {
            page.line(2, "the dataset at hand is of another major version");
        }
        if let Some(raw) = &self.raw {
            let size = text::count(raw.len(), "byte");
            page.line(2, format!("{size}, which need metadata or --config:"));
            page.dump(2, raw);
        }
        let rows = fields.iter().map(|(index, value)| {
            let field = dataset.and_then(|dataset| dataset.fields.get(usize::from(*index)));
            let name = field.map_or_else(|| format!("[{index}]"), |field| field.name.clone());
            let data_type = field.map(|field| &field.data_type);
            [
                name,
                values::type_of(value, data_type),
                values::data_value(value, data_type),
            ]
        });
        page.table(2, rows);
    }
}

pub(crate) fn encoding(encoding: FieldEncoding) -> &'static str {
    match encoding {
        FieldEncoding::Variant => "Variant",
        FieldEncoding::RawData => "RawData",
        FieldEncoding::DataValue => "DataValue",
    }
}

fn describe(dataset: &DataSet) -> String {
    let (major, minor) = (dataset.major_version, dataset.minor_version);
    let fields = text::count(dataset.fields.len(), "field");
    format!(
        "dataset {}, {fields}, version {major}.{minor}",
        dataset.name
    )
}

fn tolerated(quirks: Quirks) -> Option<String> {
    (!quirks.is_empty()).then(|| format!("tolerating {}", join(quirks.names(), " and ")))
}

/// As in `String<16>[3]`, where `[]` is an array of any length.
pub(crate) fn type_of(field: &Field) -> String {
    let bound = match field.max_string_length {
        0 => String::new(),
        bound => format!("<{bound}>"),
    };
    let dimensions = field.array_dimensions.iter().map(|len| match len {
        0 => "[]".to_owned(),
        len => format!("[{len}]"),
    });
    format!("{}{bound}{}", field.data_type, join(dimensions, ""))
}

/// The writer whose metadata `body` is.
pub(crate) fn writer_of(body: &Body) -> Option<u16> {
    match body {
        Body::Announcement {
            announcement:
                Announcement::MetaData {
                    dataset_writer_id, ..
                },
            ..
        } => Some(*dataset_writer_id),
        _ => None,
    }
}

fn discovery_json(body: &Body) -> (&'static str, Json) {
    match body {
        Body::Probe(probe) => ("probe", probe.to_json()),
        Body::Announcement {
            sequence_number,
            announcement,
        } => {
            let mut json = announcement.to_json();
            json["sequence_number"] = json!(sequence_number);
            ("announcement", json)
        }
    }
}
