//! Every submessage of a message, for tools that show what is on the wire.

use super::{Message, Submessage, Submessages, WireError, kind};
use crate::{GuidPrefix, Time};

/// A submessage of any kind, for any participant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Inspected<'a> {
    /// Where it starts in the datagram.
    pub offset: usize,
    /// Its SubmessageId.
    pub kind: u8,
    /// Its flags.
    pub flags: u8,
    /// What follows its four bytes of header.
    pub body: &'a [u8],
    /// What it says.
    pub content: Content<'a>,
}

/// What a submessage says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Content<'a> {
    /// It is meant for an endpoint.
    Endpoint(Submessage<'a>),
    /// INFO_TS: the source timestamp of those that follow, or that they have none.
    Timestamp(Option<Time>),
    /// INFO_SRC: the sender of those that follow.
    Source(GuidPrefix),
    /// INFO_DST: whom those that follow are for.
    Destination(GuidPrefix),
    /// It is of a kind that is not read here.
    Other,
}

impl<'a> Message<'a> {
    /// Every submessage, in order. An error is the last item.
    pub fn inspect(&self) -> impl Iterator<Item = Result<Inspected<'a>, WireError>> + use<'a> {
        let mut walk = self.submessages(GuidPrefix::UNKNOWN);
        std::iter::from_fn(move || {
            (!walk.rest.is_empty()).then(|| walk.inspect_next().inspect_err(|_| walk.rest = &[]))
        })
    }
}

impl<'a> Submessages<'a> {
    fn inspect_next(&mut self) -> Result<Inspected<'a>, WireError> {
        let offset = self.offset;
        let (kind, flags, mut cursor) = self.clone().split()?;
        let body = cursor.rest();
        let content = match (self.step()?, kind) {
            (Some(submessage), _) => Content::Endpoint(submessage),
            (None, kind::INFO_TS) => Content::Timestamp(self.timestamp),
            (None, kind::INFO_SRC) => Content::Source(self.source),
            (None, kind::INFO_DST) => Content::Destination(GuidPrefix(cursor.array()?)),
            (None, _) => Content::Other,
        };
        Ok(Inspected {
            offset,
            kind,
            flags,
            body,
            content,
        })
    }
}

impl Inspected<'_> {
    /// The name of its kind (RTPS 2.3, 9.4.5.1.1), unless that is a vendor's own or unknown.
    pub fn name(&self) -> Option<&'static str> {
        Some(match self.kind {
            kind::PAD => "PAD",
            kind::ACKNACK => "ACKNACK",
            kind::HEARTBEAT => "HEARTBEAT",
            kind::GAP => "GAP",
            kind::INFO_TS => "INFO_TS",
            kind::INFO_SRC => "INFO_SRC",
            kind::INFO_REPLY_IP4 => "INFO_REPLY_IP4",
            kind::INFO_DST => "INFO_DST",
            kind::INFO_REPLY => "INFO_REPLY",
            kind::NACK_FRAG => "NACK_FRAG",
            kind::HEARTBEAT_FRAG => "HEARTBEAT_FRAG",
            kind::DATA => "DATA",
            kind::DATA_FRAG => "DATA_FRAG",
            _ => return None,
        })
    }
}
