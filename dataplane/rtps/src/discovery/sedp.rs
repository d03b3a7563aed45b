//! What participants say of their writers and readers (RTPS 2.3, 8.5.4).

use std::net::SocketAddrV4;

use super::limits::{MAX_NAME_BYTES, MAX_PARTITION_BYTES, MAX_PARTITIONS, MAX_REPRESENTATIONS};
use super::parameters::{Builder, Locators, Parameters, pid};
use super::policies::Policies;
use super::spdp::PARTICIPANT;
use super::stack::Edition;
use super::typing::{self, EndpointType, Typing};
use crate::{EntityId, Guid, GuidPrefix, Qos, Reliability, WireError};

/// A writer or reader of ours, as discovery announces it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LocalEndpoint {
    /// Its name, which also says whether it writes or reads and whether its topic has a key.
    pub entity: EntityId,
    /// The topic's name.
    pub topic: String,
    /// The name of the topic's type.
    pub type_name: String,
    /// What it offers or requests.
    pub qos: Qos,
    /// Where it receives.
    pub unicast: SocketAddrV4,
    /// A group on which it receives too.
    pub multicast: Option<SocketAddrV4>,
}

/// Why an endpoint cannot be announced.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum EndpointError {
    /// The entity id is not that of a user writer or reader.
    #[error("entity {0} is not a user writer or reader")]
    Kind(EntityId),
    /// The participant has an endpoint with this entity id.
    #[error("entity {0} is in use")]
    InUse(EntityId),
    /// The topic's or the type's name is empty or too long.
    #[error("a topic or type name must have 1 to {MAX_NAME_BYTES} bytes")]
    Name,
    /// The partitions are too many or too long.
    #[error(
        "an endpoint may have {MAX_PARTITIONS} partitions, of {MAX_PARTITION_BYTES} bytes in all"
    )]
    Partitions,
    /// The data representations are too many.
    #[error("an endpoint may have {MAX_REPRESENTATIONS} data representations")]
    Representations,
}

/// A writer or reader, ours or a peer's.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct EndpointData {
    pub(super) guid: Guid,
    pub(super) topic: String,
    pub(super) type_name: String,
    pub(super) ty: EndpointType,
    pub(super) policies: Policies,
    pub(super) locators: Locators,
}

impl EndpointData {
    pub(super) fn local(prefix: GuidPrefix, endpoint: LocalEndpoint, typing: &Typing) -> Self {
        Self {
            guid: Guid {
                prefix,
                entity: endpoint.entity,
            },
            topic: endpoint.topic,
            type_name: endpoint.type_name,
            ty: EndpointType::local(typing),
            policies: Policies::from(endpoint.qos),
            locators: Locators {
                unicast: vec![endpoint.unicast],
                multicast: endpoint.multicast.into_iter().collect(),
            },
        }
    }

    /// Reads a publication if `is_writer`, else a subscription. Their default reliability differs.
    pub(super) fn parse(payload: &[u8], is_writer: bool) -> Result<Self, WireError> {
        let (mut guid, mut topic, mut type_name) = (None, None, None);
        let mut policies = Policies::new(if is_writer {
            Reliability::Reliable
        } else {
            Reliability::BestEffort
        });
        let (mut locators, mut ty) = (Locators::default(), EndpointType::default());
        let mut parameters = Parameters::parse(payload)?;
        while let Some(mut p) = parameters.next()? {
            match p.id {
                pid::ENDPOINT_GUID => {
                    let invalid = p.invalid();
                    let entity = guid.insert(p.guid()?).entity;
                    // Vendors have kinds of their own, so only the opposite role is an error.
                    if (is_writer && entity.is_reader()) || (!is_writer && entity.is_writer()) {
                        return Err(invalid);
                    }
                }
                pid::TOPIC_NAME => topic = Some(p.string()?),
                pid::TYPE_NAME => type_name = Some(p.string()?),
                pid::UNICAST_LOCATOR => p.locator(&mut locators.unicast)?,
                pid::MULTICAST_LOCATOR => p.locator(&mut locators.multicast)?,
                pid::TYPE_INFORMATION => ty.read(&p),
                pid::TYPE_CONSISTENCY => {
                    policies.qos.type_consistency = typing::read_consistency(&mut p)?
                }
                _ => policies.read(&mut p)?,
            }
        }
        Ok(Self {
            guid: parameters.require(pid::ENDPOINT_GUID, guid)?,
            topic: parameters.require(pid::TOPIC_NAME, topic)?,
            type_name: parameters.require(pid::TYPE_NAME, type_name)?,
            ty,
            policies,
            locators,
        })
    }

    pub(super) fn check_limits(&self) -> Result<(), EndpointError> {
        let partitions = &self.policies.qos.partitions;
        let partition_bytes: usize = partitions.iter().map(String::len).sum();
        if [&self.topic, &self.type_name]
            .iter()
            .any(|name| !(1..=MAX_NAME_BYTES).contains(&name.len()))
        {
            Err(EndpointError::Name)
        } else if partitions.len() > MAX_PARTITIONS || partition_bytes > MAX_PARTITION_BYTES {
            Err(EndpointError::Partitions)
        } else if self.policies.qos.representations.len() > MAX_REPRESENTATIONS {
            Err(EndpointError::Representations)
        } else {
            Ok(())
        }
    }

    /// The serialized payload that announces an endpoint of ours.
    pub(super) fn serialize(&self, edition: Edition) -> Vec<u8> {
        let participant = Guid {
            entity: PARTICIPANT,
            ..self.guid
        };
        let mut list = Builder::new(pid::ENDPOINT_GUID, self.guid);
        list.add_version_and_vendor();
        list.add(pid::PARTICIPANT_GUID, |value| {
            value.bytes(&participant.to_bytes())
        });
        list.add(pid::TOPIC_NAME, |value| value.string(&self.topic));
        list.add(pid::TYPE_NAME, |value| value.string(&self.type_name));
        self.policies.write(&mut list);
        typing::write(self, &mut list, edition);
        for &locator in &self.locators.unicast {
            list.add_locator(pid::UNICAST_LOCATOR, locator);
        }
        for &locator in &self.locators.multicast {
            list.add_locator(pid::MULTICAST_LOCATOR, locator);
        }
        list.finish()
    }

    /// Why this writer and `reader`, which share a topic, do not match: every cause, or `None`.
    pub(super) fn mismatch(&self, reader: &Self) -> Option<String> {
        let mut causes = Vec::from_iter(typing::mismatch(self, reader));
        match (self.guid.entity.is_keyed(), reader.guid.entity.is_keyed()) {
            (true, false) => {
                causes.push("key: the writer's type has one, the reader's none".into())
            }
            (false, true) => {
                causes.push("key: the writer's type has none, the reader's one".into())
            }
            _ => {}
        }
        self.policies.check_offer(&reader.policies, &mut causes);
        (!causes.is_empty()).then(|| causes.join("; "))
    }
}
