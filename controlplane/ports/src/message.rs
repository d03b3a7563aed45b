//! Messages as a transport sees them: a body, and where it goes.

use std::sync::Arc;

use bytes::Bytes;
use taktgate_uadp::plain::Variant;

use crate::Guarantee;

/// The MessageType (Part 14, 7.2.2).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[expect(missing_docs, reason = "each is the MessageType of that name")]
pub enum Kind {
    #[default]
    Data,
    MetaData,
    Application,
    Endpoints,
    Status,
    Connection,
    ActionRequest,
    ActionResponse,
    ActionMetaData,
    ActionResponder,
}

impl Kind {
    /// Every kind.
    pub const ALL: [Self; 10] = [
        Self::Data,
        Self::MetaData,
        Self::Application,
        Self::Endpoints,
        Self::Status,
        Self::Connection,
        Self::ActionRequest,
        Self::ActionResponse,
        Self::ActionMetaData,
        Self::ActionResponder,
    ];

    /// Its topic level (Table 204). With `ua-` before it, its name in headers.
    pub fn name(self) -> &'static str {
        match self {
            Self::Data => "data",
            Self::MetaData => "metadata",
            Self::Application => "application",
            Self::Endpoints => "endpoints",
            Self::Status => "status",
            Self::Connection => "connection",
            Self::ActionRequest => "action-request",
            Self::ActionResponse => "action-response",
            Self::ActionMetaData => "action-metadata",
            Self::ActionResponder => "action-responder",
        }
    }
}

/// A place in the standard topic tree (7.3.5.7).
#[derive(Debug, Clone, Copy)]
pub struct Topic<'a> {
    /// What is sent there.
    pub kind: Kind,
    /// The publisher, and then perhaps the WriterGroup and the DataSetWriter.
    pub levels: &'a [Level<'a>],
}

/// One level of a [`Topic`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Level<'a> {
    /// Any text, which the transport keeps from changing the structure.
    Name(&'a str),
    /// In a filter: any one level.
    Any,
    /// At the end of a filter: any number of levels, or none.
    Rest,
}

/// Where and how messages are sent.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Destination {
    /// What they are.
    pub kind: Kind,
    /// The topic or node of a broker. For DTLS the peer's URL, or empty.
    pub queue: String,
    /// When a message counts as sent.
    pub guarantee: Guarantee,
    /// Whether the broker keeps the last one for those who come later.
    pub retain: bool,
    /// The name of the WriterGroup that sends them.
    pub writer_group: Option<String>,
    /// The name of the DataSetWriter, if they hold nothing of another.
    pub writer: Option<String>,
}

/// A message on its way out.
#[derive(Debug, Clone, PartialEq)]
pub struct Message {
    /// Where it goes.
    pub to: Arc<Destination>,
    /// The NetworkMessage. A retained message with none clears its queue.
    pub body: Bytes,
    /// The promoted fields, by name, if it holds one DataSetMessage.
    pub promoted: Vec<(String, Variant)>,
}

impl Message {
    /// One with no promoted fields.
    pub fn new(to: impl Into<Arc<Destination>>, body: impl Into<Bytes>) -> Self {
        Self {
            to: to.into(),
            body: body.into(),
            promoted: Vec::new(),
        }
    }
}

/// A queue, or a filter for several, from which messages are wanted.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Subscription {
    /// As in [`Destination::queue`].
    pub queue: String,
    /// What is asked of the broker.
    pub guarantee: Guarantee,
}

/// A message that has arrived.
#[derive(Debug, Clone, Copy)]
pub struct Incoming<'a> {
    /// Where it was sent.
    pub queue: &'a str,
    /// What its header says that it is.
    pub kind: Option<Kind>,
    /// The NetworkMessage, no longer compressed.
    pub body: &'a [u8],
    /// Whether the broker had kept it from before the subscription.
    pub retained: bool,
}
