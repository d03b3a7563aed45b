//! What participants say of themselves (RTPS 2.3, 8.5.3).

use std::net::SocketAddrV4;
use std::time::Duration;

use super::ParticipantConfig;
use super::builtin::OUR_ENDPOINTS;
use super::limits::MAX_NAME_BYTES;
use super::parameters::{Builder, Locators, Parameters, pid};
use super::stack::Stack;
use crate::wire::emit::discovery_data;
use crate::{EntityId, Guid, GuidPrefix, WireError};

pub(super) const PARTICIPANT: EntityId = EntityId::new(0x00_0001, 0xc1);
pub(super) const WRITER: EntityId = EntityId::new(0x00_0100, 0xc2);

const DEFAULT_LEASE: Duration = Duration::from_secs(100);

/// A peer's announcement.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct ParticipantData {
    pub(super) prefix: GuidPrefix,
    pub(super) vendor: [u8; 2],
    pub(super) name: String,
    pub(super) domain: Option<u32>,
    pub(super) domain_tag: String,
    pub(super) lease: Duration,
    pub(super) builtin_endpoints: u32,
    pub(super) stack: Stack,
    pub(super) metatraffic: Locators,
    pub(super) default: Locators,
}

impl ParticipantData {
    pub(super) fn parse(payload: &[u8], vendor: [u8; 2]) -> Result<Self, WireError> {
        let mut data = Self {
            prefix: GuidPrefix::UNKNOWN,
            vendor,
            name: String::new(),
            domain: None,
            domain_tag: String::new(),
            lease: DEFAULT_LEASE,
            builtin_endpoints: 0,
            stack: Stack::Other,
            metatraffic: Locators::default(),
            default: Locators::default(),
        };
        let (mut prefix, mut version) = (None, &[][..]);
        let mut parameters = Parameters::parse(payload)?;
        while let Some(mut p) = parameters.next()? {
            match p.id {
                pid::PARTICIPANT_GUID => prefix = Some(p.guid()?.prefix),
                pid::VENDOR_ID => data.vendor = p.value.array()?,
                pid::DOMAIN_ID => data.domain = Some(p.value.u32()?),
                pid::DOMAIN_TAG => data.domain_tag = p.string()?,
                pid::ENTITY_NAME => data.name = shorten(&p.string()?).to_owned(),
                pid::PARTICIPANT_LEASE_DURATION => data.lease = p.duration()?,
                pid::BUILTIN_ENDPOINT_SET => data.builtin_endpoints = p.value.u32()?,
                pid::METATRAFFIC_UNICAST_LOCATOR => p.locator(&mut data.metatraffic.unicast)?,
                pid::METATRAFFIC_MULTICAST_LOCATOR => p.locator(&mut data.metatraffic.multicast)?,
                pid::DEFAULT_UNICAST_LOCATOR => p.locator(&mut data.default.unicast)?,
                pid::DEFAULT_MULTICAST_LOCATOR => p.locator(&mut data.default.multicast)?,
                pid::CYCLONE_VERSION => version = p.value.rest(),
                _ => p.ignore()?,
            }
        }
        let prefix = prefix.filter(|&prefix| prefix != GuidPrefix::UNKNOWN);
        data.prefix = parameters.require(pid::PARTICIPANT_GUID, prefix)?;
        data.stack = Stack::of(data.vendor, version);
        Ok(data)
    }

    /// We never have a domain tag.
    pub(super) fn is_in(&self, domain: u32) -> bool {
        self.domain.is_none_or(|own| own == domain) && self.domain_tag.is_empty()
    }
}

/// The product that the OMG gave the vendor id to, or the id itself.
pub fn vendor_name(vendor: [u8; 2]) -> String {
    match vendor {
        [0x00, 0x00] => "unknown".into(),
        [0x01, 0x01] => "RTI Connext".into(),
        [0x01, 0x02] => "OpenSplice".into(),
        [0x01, 0x03] => "OpenDDS".into(),
        [0x01, 0x06] => "CoreDX".into(),
        [0x01, 0x0a] => "RTI Connext Micro".into(),
        [0x01, 0x0f] => "Fast DDS".into(),
        [0x01, 0x10] => "Cyclone DDS".into(),
        [0x01, 0x12] => "RustDDS".into(),
        [0x01, 0x14] => "Dust DDS".into(),
        [high, low] => format!("vendor {high}.{low}"),
    }
}

fn shorten(name: &str) -> &str {
    &name[..name.floor_char_boundary(MAX_NAME_BYTES)]
}

/// The DATA that announces us. It never changes, so its sequence number does not either.
pub(super) fn announcement(config: &ParticipantConfig, group: Option<SocketAddrV4>) -> Vec<u8> {
    let guid = Guid {
        prefix: config.prefix,
        entity: PARTICIPANT,
    };
    let mut list = Builder::new(pid::PARTICIPANT_GUID, guid);
    list.add_version_and_vendor();
    list.add(pid::DOMAIN_ID, |value| value.u32(config.domain));
    list.add(pid::ENTITY_NAME, |value| {
        value.string(shorten(&config.name))
    });
    list.add(pid::PARTICIPANT_LEASE_DURATION, |value| {
        value.duration(config.lease)
    });
    list.add(pid::BUILTIN_ENDPOINT_SET, |value| value.u32(OUR_ENDPOINTS));
    list.add_locator(pid::METATRAFFIC_UNICAST_LOCATOR, config.metatraffic_unicast);
    if let Some(group) = group {
        list.add_locator(pid::METATRAFFIC_MULTICAST_LOCATOR, group);
    }
    list.add_locator(pid::DEFAULT_UNICAST_LOCATOR, config.default_unicast);
    discovery_data(WRITER, 1, guid, true, &list.finish())
}

/// The DATA that withdraws us, and with us all our endpoints.
pub(super) fn goodbye(prefix: GuidPrefix) -> Vec<u8> {
    let guid = Guid {
        prefix,
        entity: PARTICIPANT,
    };
    discovery_data(
        WRITER,
        2,
        guid,
        false,
        &Builder::new(pid::PARTICIPANT_GUID, guid).finish(),
    )
}
