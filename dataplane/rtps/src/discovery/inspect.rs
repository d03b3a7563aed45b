//! Discovery data as plain values, for tools that show what is on the wire.

use std::net::SocketAddrV4;
use std::time::Duration;

use super::builtin::{PUBLICATIONS, SUBSCRIPTIONS};
use super::directory::instance;
use super::parameters::pid;
use super::sedp::EndpointData;
use super::spdp::{self, ParticipantData};
use crate::{Change, Data, Guid, GuidPrefix, Reliability, WireError};

/// What a DATA of SPDP or SEDP says.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Announcement {
    /// A participant is there.
    Participant(ParticipantInfo),
    /// A participant has left.
    ParticipantGone(GuidPrefix),
    /// A writer or reader is there.
    Endpoint(EndpointInfo),
    /// A writer or reader has been deleted.
    EndpointGone(Guid),
}

/// What a participant says of itself. Of its locators, only those for UDP over IPv4 are listed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ParticipantInfo {
    /// Its name in the protocol.
    pub prefix: GuidPrefix,
    /// Whose stack it runs: see [`vendor_name`](crate::vendor_name).
    pub vendor: [u8; 2],
    /// The name that its application gave it, which may be empty.
    pub name: String,
    /// Its domain. Stacks that leave it out tell it only by their ports.
    pub domain: Option<u32>,
    /// Its domain tag, which is usually empty.
    pub domain_tag: String,
    /// How long to wait for a sign of life. Infinity is `Duration::MAX`.
    pub lease: Duration,
    /// Where it receives discovery traffic.
    pub metatraffic_unicast: Vec<SocketAddrV4>,
    /// The groups on which it receives discovery traffic.
    pub metatraffic_multicast: Vec<SocketAddrV4>,
    /// Where it receives user traffic, unless an endpoint says otherwise.
    pub default_unicast: Vec<SocketAddrV4>,
    /// The groups on which it receives user traffic, unless an endpoint says otherwise.
    pub default_multicast: Vec<SocketAddrV4>,
}

/// What a participant says of one of its writers or readers.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct EndpointInfo {
    /// Its name, whose entity id tells whether it writes or reads.
    pub guid: Guid,
    /// The topic's name.
    pub topic: String,
    /// The name of the topic's type.
    pub type_name: String,
    /// All its policies.
    pub qos: crate::Qos,
    /// What it offers or requests.
    pub reliability: Reliability,
    /// Whether its durability is above volatile.
    pub durable: bool,
    /// None at all is the default partition.
    pub partitions: Vec<String>,
    /// Data representations (0 is XCDR1, 2 is XCDR2). None at all is XCDR1.
    pub representations: Vec<i16>,
    /// Its own locators, without its participant's.
    pub unicast: Vec<SocketAddrV4>,
    /// Its own groups, without its participant's.
    pub multicast: Vec<SocketAddrV4>,
}

impl Announcement {
    /// Reads `data`, or gives `None` if it is not a change of SPDP or SEDP. `vendor` is that of its
    /// [`Message`](crate::Message). An error's offset counts from the serialized payload.
    pub fn parse(data: &Data<'_>, vendor: [u8; 2]) -> Result<Option<Self>, WireError> {
        let writer = data.writer.entity;
        let is_spdp = writer == spdp::WRITER;
        let is_sedp = [PUBLICATIONS.writer, SUBSCRIPTIONS.writer].contains(&writer);
        let Some(change) = data.change().filter(|_| is_spdp || is_sedp) else {
            return Ok(None);
        };
        Ok(Some(match change {
            Change::Alive(payload) if is_spdp => {
                Self::Participant(ParticipantData::parse(payload, vendor)?.describe())
            }
            Change::Alive(payload) => Self::Endpoint(
                EndpointData::parse(payload, writer == PUBLICATIONS.writer)?.describe(),
            ),
            _ if is_spdp => Self::ParticipantGone(instance(change, pid::PARTICIPANT_GUID)?.prefix),
            _ => Self::EndpointGone(instance(change, pid::ENDPOINT_GUID)?),
        }))
    }
}

impl ParticipantData {
    fn describe(self) -> ParticipantInfo {
        ParticipantInfo {
            prefix: self.prefix,
            vendor: self.vendor,
            name: self.name,
            domain: self.domain,
            domain_tag: self.domain_tag,
            lease: self.lease,
            metatraffic_unicast: self.metatraffic.unicast,
            metatraffic_multicast: self.metatraffic.multicast,
            default_unicast: self.default.unicast,
            default_multicast: self.default.multicast,
        }
    }
}

impl EndpointData {
    pub(super) fn describe(self) -> EndpointInfo {
        EndpointInfo {
            guid: self.guid,
            topic: self.topic,
            type_name: self.type_name,
            qos: self.policies.qos.clone(),
            reliability: self.policies.qos.reliability,
            durable: self.policies.qos.is_durable(),
            partitions: self.policies.qos.partitions,
            representations: self.policies.qos.representations,
            unicast: self.locators.unicast,
            multicast: self.locators.multicast,
        }
    }
}
