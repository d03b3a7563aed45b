//! Responders and requestors of Actions (Part 14, 6.2.11.2). Maps are keyed by the configuration's
//! names; a `name` within is the one on the wire.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use taktgate_plan::plan::{Destination, Marking, Qos};
use taktgate_uadp::{
    BuiltinType, DataSet, DataSetMessageContentMask, Field, NetworkMessageContentMask, PublisherId,
};

use crate::Node;
use crate::flows::{Encoding, Guarantee, Security};

/// The most bytes in the fields of one request or response, as Variants.
pub const MAX_ARGUMENTS: usize = 256 << 10;

/// All that has to do with Actions.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Actions {
    /// The connections that have one of the others.
    pub connections: BTreeMap<String, Connection>,
    /// By the name of their DataSetWriter.
    pub responders: BTreeMap<String, Responder>,
    /// Those that ask another publisher.
    pub requestors: BTreeMap<String, Requestor>,
}

/// A PubSubConnection, as far as its Actions go.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Connection {
    /// Its Name.
    pub name: String,
    /// Its address.
    pub url: String,
    /// The TransportProfileUri.
    pub transport_profile: String,
    /// The message mapping.
    pub encoding: Encoding,
    /// Ours, as a responder and as a requestor.
    pub publisher_id: PublisherId,
    /// Whether its responders announce themselves.
    pub announces: bool,
    /// `None` on a broker.
    pub discovery: Option<Discovery>,
}

/// Where the announcements of a connection on a pipeline go.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Discovery {
    /// Beside those of its WriterGroups.
    pub destinations: Vec<Destination>,
    /// Longer announcements are sent in chunks.
    pub max_message_size: usize,
}

/// The DataSetWriter of an Action, and how its messages travel. Both ends describe it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Writer {
    /// A key of [`Actions::connections`].
    pub connection: String,
    /// The responder's.
    pub publisher_id: PublisherId,
    /// The Name of the WriterGroup.
    pub group_name: String,
    /// Its id, or 0.
    pub writer_group_id: u16,
    /// The Name of the DataSetWriter.
    pub name: String,
    /// Its id.
    pub dataset_writer_id: u16,
    /// How often a message is repeated. `None` where the transport loses none.
    pub publishing_interval: Option<Duration>,
    /// Longer UADP is sent in chunks.
    pub max_network_message_size: usize,
    /// How UADP is secured.
    pub security: Option<Security>,
    /// Which headers are sent.
    pub mapping: Mapping,
    /// Where messages go.
    pub way: Way,
}

/// The message settings of a [`Writer`].
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Mapping {
    /// The JsonDataSetMessageContentMask.
    Json(u32),
    /// Those of UADP.
    Uadp {
        /// It has the PublisherId and the PayloadHeader.
        network: NetworkMessageContentMask,
        /// It has the Status.
        dataset: DataSetMessageContentMask,
        /// Sent if the mask asks for it.
        group_version: u32,
    },
}

/// The transport settings of a [`Writer`].
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Way {
    /// Through a pipeline.
    Datagram {
        /// The connection's address if all hear that, or else the peer's if it is known.
        destination: Option<Destination>,
        /// Whether the connection is one of unicast UDP.
        unicast: bool,
        /// The priority of its frames.
        marking: Marking,
    },
    /// Through a broker. A queue that is `None` is the transport's standard one.
    Broker {
        /// Where requests go.
        queue: Option<String>,
        /// Where the ActionMetaData goes.
        metadata_queue: Option<String>,
        /// The RequestedDeliveryGuarantee.
        guarantee: Guarantee,
    },
}

/// What an Action takes and gives, and what it can be done to.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Signature {
    /// The fields of a request.
    pub request: DataSet,
    /// The fields of a response. Its name and version are the request's.
    pub response: DataSet,
    /// Their ids differ.
    pub targets: Vec<Target>,
}

/// An Action target.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Target {
    /// The ActionTargetId.
    pub id: u16,
    /// Its Name.
    pub name: String,
    /// For people to read.
    pub description: Option<String>,
    /// The Object and the Method that it stands for.
    pub method: Option<(Node, Node)>,
}

impl Signature {
    /// How many members of a DDS request or reply come before the fields.
    pub const HEADER_MEMBERS: usize = 3;

    /// The datasets from which the DDS types of a request and of a reply are derived.
    pub fn dds_datasets(&self) -> [DataSet; 2] {
        let wrap = |dataset: &DataSet, suffix: &str, (third, ty): (&str, BuiltinType)| {
            let header: [_; Self::HEADER_MEMBERS] = [
                Field::new("client_id", BuiltinType::UInt64),
                Field::new("request_id", BuiltinType::UInt64),
                Field::new(third, ty),
            ];
            let fields = dataset.fields.iter().map(|field| Field {
                key: false,
                ..field.clone()
            });
            DataSet {
                name: format!("{}_{suffix}", dataset.name),
                fields: header.into_iter().chain(fields).collect(),
                ..DataSet::default()
            }
        };
        [
            wrap(&self.request, "Request", ("target_id", BuiltinType::UInt16)),
            wrap(&self.response, "Reply", ("status", BuiltinType::UInt32)),
        ]
    }
}

/// Carries out the requests for one DataSetWriter.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Responder {
    /// Its messages.
    pub writer: Writer,
    /// Its Action.
    pub signature: Signature,
    /// How often the ActionMetaData is sent unasked.
    pub announce_rate: Option<Duration>,
    /// What does the work. With `None` each request is refused.
    pub executor: Option<Executor>,
    /// The longest that an execution may take.
    pub timeout: Duration,
    /// Its table.
    pub limits: Limits,
    /// A request must have a timestamp that is no further than this from our clock.
    pub max_request_age: Option<Duration>,
    /// Patterns, one of which a ResponseAddress must match. With none, the transport's rule holds.
    pub response_addresses: Vec<String>,
}

/// The bounds of a table of requests.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Limits {
    /// The most that are under way. More are refused.
    pub max_concurrent_requests: usize,
    /// The most that are known at once. More are dropped.
    pub max_remembered_requests: usize,
    /// How long a request is known after its time-out has passed.
    pub remember: Duration,
}

/// What a [`Responder`] hands its requests to.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Executor {
    /// The server of this OPC UA connection has the Method of each target.
    Method(String),
    /// A DDS application.
    Dds(Box<Topics>),
}

/// A DDS request topic and its reply topic.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Topics {
    /// A key of [`ControlPlan::participants`](crate::ControlPlan::participants).
    pub participant: String,
    /// The name of the topic of requests, and the QoS of our end.
    pub request: (String, Qos),
    /// Likewise for replies.
    pub reply: (String, Qos),
}

/// Asks one DataSetWriter of another publisher.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Requestor {
    /// Its messages.
    pub writer: Writer,
    /// With `None` it waits for the responder's ActionMetaData.
    pub signature: Option<Signature>,
    /// The ResponseAddress. `None` is the transport's standard one.
    pub response_address: Option<String>,
    /// How long it waits for a result.
    pub timeout: Duration,
    /// Its tables.
    pub limits: Limits,
    /// Where DDS applications ask.
    pub from: Option<Box<Topics>>,
}
