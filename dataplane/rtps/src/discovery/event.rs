//! What discovery tells its owner.

use std::net::SocketAddrV4;

use taktgate_xtypes::Type;

use crate::{EntityId, Guid, GuidPrefix, Qos};

/// A change in who is there and what matches.
#[derive(Clone, Debug, PartialEq, Eq)]
#[allow(clippy::large_enum_variant, reason = "a match is the usual event")]
pub enum Event {
    /// A remote endpoint matches one of ours. Sent again if its locators change.
    Matched {
        /// Ours.
        local: EntityId,
        /// The peer's.
        remote: RemoteEndpoint,
    },
    /// Ends a `Matched` or an `Incompatible`, and comes between the two if one becomes the other.
    Unmatched {
        /// Ours.
        local: EntityId,
        /// The peer's.
        remote: Guid,
    },
    /// A remote endpoint has the topic of one of ours and does not match it. Sent again if the
    /// reason changes.
    Incompatible {
        /// Ours.
        local: EntityId,
        /// The peer's.
        remote: Guid,
        /// Each policy or property that stands in the way, with both values.
        reason: String,
    },
    /// The lookup of a remote endpoint's type has ended. Only for a topic that is
    /// [wanted](crate::Participant::want_types), or on which an endpoint of ours announces a type.
    TypeLearnt {
        /// A writer or reader.
        remote: Guid,
        /// The name of its topic.
        topic: String,
        /// The name under which it announces its type.
        type_name: String,
        /// The type, or why it is not known. Its names are made up if the peer tells only hashes.
        ty: Result<Type, String>,
    },
    /// A participant has appeared. This comes before any event about its endpoints.
    PeerFound(Peer),
    /// A participant has left, or its lease has run out. Its endpoints are unmatched by now.
    PeerLost(Peer),
}

/// A matched writer or reader of a peer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RemoteEndpoint {
    /// Its name.
    pub guid: Guid,
    /// What it offers or requests.
    pub qos: Qos,
    /// Its own locators or else its participant's, the likeliest to work first.
    pub unicast: Vec<SocketAddrV4>,
    /// The groups on which it receives: its participant's if it names no locator at all.
    pub multicast: Vec<SocketAddrV4>,
}

/// A remote participant.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Peer {
    /// Its name in the protocol.
    pub prefix: GuidPrefix,
    /// The DDS stack that it runs.
    pub vendor: String,
    /// The name that its application gave it, which may be empty.
    pub name: String,
    /// Where it receives discovery traffic, the likeliest to work first.
    pub metatraffic_unicast: Vec<SocketAddrV4>,
    /// Where it receives user traffic, unless an endpoint says otherwise.
    pub default_unicast: Vec<SocketAddrV4>,
}

/// How many announcements went past the [`limits`](crate::limits), and were dropped.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Refused {
    /// Of a new participant, while the table was full.
    pub participants: u64,
    /// Of a new endpoint, while the table was full.
    pub endpoints: u64,
    /// With names, lists or fragmented samples that were too long.
    pub oversized: u64,
}

impl Refused {
    /// All of them.
    pub fn total(&self) -> u64 {
        self.participants + self.endpoints + self.oversized
    }
}
