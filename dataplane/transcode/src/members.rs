//! The members of a DDS type that carry what is not a field of the dataset.

use serde::{Deserialize, Serialize};
use taktgate_uadp::{BuiltinType, DateTime, Field, PublisherIdRef};

/// One extra member of the DDS type.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Member {
    /// Its name.
    pub name: String,
    /// Whether it is part of the key.
    pub key: bool,
}

/// The members that follow the dataset's fields, in this order. The default has none.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Members {
    /// A `uint32`: the worst StatusCode of the header and the fields.
    pub status: Option<Member>,
    /// An `int64` DateTime: when the publisher made the message.
    pub timestamp: Option<Member>,
    /// An `int64` DateTime: when the message arrived.
    pub receive_timestamp: Option<Member>,
    /// A `uint16`: the DataSetMessageSequenceNumber.
    pub sequence_number: Option<Member>,
    /// A `uint64`, or a `string`: the PublisherId.
    pub publisher_id: Option<Member>,
    /// A `uint16`: the WriterGroupId.
    pub writer_group_id: Option<Member>,
    /// A `uint16`: the DataSetWriterId.
    pub dataset_writer_id: Option<Member>,
    /// Whether `publisher_id` is a string, in which a number is written in decimal.
    pub publisher_id_as_string: bool,
}

impl Members {
    /// In the order of their declaration.
    pub(crate) fn all(&self) -> [Option<&Member>; 7] {
        let all = [
            &self.status,
            &self.timestamp,
            &self.receive_timestamp,
            &self.sequence_number,
            &self.publisher_id,
            &self.writer_group_id,
            &self.dataset_writer_id,
        ];
        all.map(Option::as_ref)
    }

    /// Each that is there, as the field that would give the same member.
    pub(crate) fn fields(&self) -> Vec<Field> {
        let publisher_id = if self.publisher_id_as_string {
            BuiltinType::String
        } else {
            BuiltinType::UInt64
        };
        use BuiltinType::{DateTime, StatusCode, UInt16};
        let types = [
            StatusCode,
            DateTime,
            DateTime,
            UInt16,
            publisher_id,
            UInt16,
            UInt16,
        ];
        let members = self.all().into_iter().zip(types);
        let fields = members.filter_map(|(member, builtin)| {
            member.map(|member| Field {
                key: member.key,
                ..Field::new(&member.name, builtin)
            })
        });
        fields.collect()
    }
}

/// What the headers say about one DataSetMessage.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Envelope<'a> {
    /// The header's Status as a whole StatusCode: its 16 bits are the high ones.
    pub status: u32,
    /// When the publisher made the message.
    pub timestamp: DateTime,
    /// When the message arrived.
    pub receive_timestamp: DateTime,
    /// The DataSetMessageSequenceNumber.
    pub sequence_number: u16,
    /// With none, the member is zero or empty. A String does not fit a member that is a number.
    pub publisher_id: Option<PublisherIdRef<'a>>,
    /// The WriterGroupId.
    pub writer_group_id: u16,
    /// The DataSetWriterId.
    pub dataset_writer_id: u16,
}

/// What a run of [`ToUadp`](crate::ToUadp) gave.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Encoded {
    /// The length of the body.
    pub len: usize,
    /// The StatusCode whose high 16 bits belong in the DataSetMessage header (Part 14, Table 34).
    pub status: u32,
    /// The `timestamp` member, if the type has one.
    pub timestamp: Option<DateTime>,
}
