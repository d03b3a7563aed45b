//! The headers of NetworkMessages and DataSetMessages (Part 14, Tables 183 and 184).

use std::borrow::Cow;

use taktgate_uadp::{DateTime, Guid, MessageKind};

use crate::masks::{DataSetMask, Encoding, Masks, NetworkMask};
use crate::tree::Json;
use crate::write::Writer;
use crate::{Error, read};

const KINDS: [(MessageKind, &str); 4] = [
    (MessageKind::KeyFrame, "ua-keyframe"),
    (MessageKind::DeltaFrame, "ua-deltaframe"),
    (MessageKind::Event, "ua-event"),
    (MessageKind::KeepAlive, "ua-keepalive"),
];

/// What stands around the DataSetMessages. `None` is absent from the message.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct NetworkHeader<'a> {
    /// Unique in the world.
    pub message_id: Cow<'a, str>,
    /// A number is its digits.
    pub publisher_id: Option<Cow<'a, str>>,
    /// The name of the WriterGroup.
    pub writer_group_name: Option<Cow<'a, str>>,
    /// That of all its datasets.
    pub dataset_class_id: Option<Guid>,
}

impl NetworkHeader<'_> {
    /// Appends a NetworkMessage of what [`Codec::write`](crate::Codec::write) gave.
    ///
    /// Under SingleDataSetMessage there must be one; any other number makes an array after all.
    pub fn write(&self, out: &mut Vec<u8>, mask: NetworkMask, messages: &[impl AsRef<[u8]>]) {
        let w = &mut Writer::new(out, Encoding::Compact);
        let body = |w: &mut Writer| match messages {
            [one] if mask.contains(NetworkMask::SINGLE_DATASET_MESSAGE) => w.verbatim(one.as_ref()),
            _ => w.array(messages, |w, it| w.verbatim(it.as_ref())),
        };
        if !mask.contains(NetworkMask::NETWORK_MESSAGE_HEADER) {
            return body(w);
        }
        w.object(|w| {
            w.name("MessageId").plain(&self.message_id);
            w.name("MessageType").plain("ua-data");
            let publisher = self.publisher_id.as_ref();
            w.optional(
                "PublisherId",
                publisher.filter(|_| mask.contains(NetworkMask::PUBLISHER_ID)),
            );
            let group = self.writer_group_name.as_ref();
            w.optional(
                "WriterGroupName",
                group.filter(|_| mask.contains(NetworkMask::WRITER_GROUP_NAME)),
            );
            if mask.contains(NetworkMask::DATASET_CLASS_ID) {
                w.name("DataSetClassId")
                    .quoted(self.dataset_class_id.unwrap_or_default());
            }
            body(w.name("Messages"));
        });
    }

    pub(crate) fn read(json: &Json) -> Result<Self, Error> {
        Ok(Self {
            message_id: name(json, "MessageId")?.unwrap_or_default(),
            publisher_id: name(json, "PublisherId")?,
            writer_group_name: name(json, "WriterGroupName")?,
            dataset_class_id: json.read("DataSetClassId", read::guid)?,
        })
    }
}

/// What stands around a payload. `None` is absent from the message.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct DataSetHeader<'a> {
    /// A message that does not say is a key frame, or a keep-alive if it has no payload.
    pub kind: MessageKind,
    /// The DataSetWriterId.
    pub dataset_writer_id: Option<u16>,
    /// The name of the DataSetWriter.
    pub dataset_writer_name: Option<Cow<'a, str>>,
    /// A number is its digits. Reading fills it in from the [`NetworkHeader`].
    pub publisher_id: Option<Cow<'a, str>>,
    /// The name of the WriterGroup. Reading fills it in from the [`NetworkHeader`].
    pub writer_group_name: Option<Cow<'a, str>>,
    /// Counts the writer's messages.
    pub sequence_number: Option<u32>,
    /// ConfigurationVersion.MajorVersion.
    pub major_version: Option<u32>,
    /// ConfigurationVersion.MinorVersion.
    pub minor_version: Option<u32>,
    /// When the message was made.
    pub timestamp: Option<DateTime>,
    /// The overall StatusCode; Good if absent.
    pub status: Option<u32>,
}

impl DataSetHeader<'_> {
    pub(crate) fn write_members(&self, w: &mut Writer, masks: Masks, message_type: &str) {
        let has = |bit| masks.dataset.contains(bit);
        let outside = |bits| {
            masks
                .network
                .contains(NetworkMask::NETWORK_MESSAGE_HEADER | bits)
        };
        let publisher = has(DataSetMask::PUBLISHER_ID) && !outside(NetworkMask::empty());
        let group = has(DataSetMask::WRITER_GROUP_NAME) && !outside(NetworkMask::WRITER_GROUP_NAME);

        let id = self.dataset_writer_id;
        w.optional(
            "DataSetWriterId",
            id.filter(|_| has(DataSetMask::DATASET_WRITER_ID)),
        );
        let name = self.dataset_writer_name.as_ref();
        w.optional(
            "DataSetWriterName",
            name.filter(|_| has(DataSetMask::DATASET_WRITER_NAME)),
        );
        w.optional(
            "PublisherId",
            self.publisher_id.as_ref().filter(|_| publisher),
        );
        w.optional(
            "WriterGroupName",
            self.writer_group_name.as_ref().filter(|_| group),
        );
        let number = self.sequence_number;
        w.optional(
            "SequenceNumber",
            number.filter(|_| has(DataSetMask::SEQUENCE_NUMBER)),
        );
        if has(DataSetMask::META_DATA_VERSION) {
            w.name("MetaDataVersion").object(|w| {
                w.optional("MajorVersion", self.major_version);
                w.optional("MinorVersion", self.minor_version);
            });
        } else if has(DataSetMask::MINOR_VERSION) {
            w.optional("MinorVersion", self.minor_version);
        }
        w.optional_time(
            "Timestamp",
            self.timestamp.filter(|_| has(DataSetMask::TIMESTAMP)),
        );
        if let Some(code) = self
            .status
            .filter(|&code| code != 0 && has(DataSetMask::STATUS))
        {
            w.name("Status").status(code);
        }
        w.optional(
            "MessageType",
            has(DataSetMask::MESSAGE_TYPE).then_some(message_type),
        );
    }

    /// Leaves the kind at its default.
    pub(crate) fn read(json: &Json) -> Result<Self, Error> {
        // A compact structure leaves out a member that is zero.
        let version = |part| {
            json.read("MetaDataVersion", |it| {
                Ok(it.object()?.read(part, Json::integer)?.unwrap_or(0))
            })
        };
        Ok(Self {
            kind: MessageKind::default(),
            dataset_writer_id: json.read("DataSetWriterId", Json::integer)?,
            dataset_writer_name: name(json, "DataSetWriterName")?,
            publisher_id: name(json, "PublisherId")?,
            writer_group_name: name(json, "WriterGroupName")?,
            sequence_number: json.read("SequenceNumber", Json::integer)?,
            major_version: version("MajorVersion")?,
            minor_version: version("MinorVersion")?.or(json.read("MinorVersion", Json::integer)?),
            timestamp: json.read("Timestamp", read::date_time)?,
            status: json.read("Status", read::status)?,
        })
    }
}

pub(crate) fn kind_name(kind: MessageKind) -> &'static str {
    KINDS
        .iter()
        .find(|(it, _)| *it == kind)
        .map_or("", |(_, name)| name)
}

pub(crate) fn kind(json: &Json) -> Result<MessageKind, Error> {
    let text = json.text()?;
    let known = KINDS.iter().find(|(_, name)| *name == text);
    known
        .map(|(kind, _)| *kind)
        .ok_or(Error::Unsupported("this MessageType"))
}

/// Whether a DataSetMessage header has a member of this name.
pub(crate) fn is_member(name: &str) -> bool {
    matches!(
        name,
        "DataSetWriterId"
            | "DataSetWriterName"
            | "PublisherId"
            | "WriterGroupName"
            | "SequenceNumber"
            | "MetaDataVersion"
            | "MinorVersion"
            | "Timestamp"
            | "Status"
            | "MessageType"
            | "Payload"
    )
}

/// A string. Some publishers give a numeric id as a number.
pub(crate) fn name<'a>(json: &Json, member: &str) -> Result<Option<Cow<'a, str>>, Error> {
    json.read(member, |it| match it {
        Json::Natural(number) => Ok(number.to_string().into()),
        _ => it.string().map(Cow::Owned),
    })
}
