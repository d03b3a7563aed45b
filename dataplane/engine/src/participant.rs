//! What a DDS participant needs of its host. The control plane's participants take it from here too,
//! so that both planes choose interfaces, ports and destinations alike.

use std::net::Ipv4Addr;

use taktgate_io::InterfaceInfo;
use taktgate_rtps::{EntityId, Event, GuidPrefix, Typing};
use taktgate_xtypes::Type;

pub use crate::housekeeping::{DiscoverySockets, Locators, destinations};
use crate::link::Failure;
use crate::plan;
use crate::setup::host::{Interfaces, ipv4_address};

/// Where a participant is on this host.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Attachment {
    /// The kernel's name for its interface.
    pub interface: String,
    /// Its address there.
    pub address: Ipv4Addr,
    index: u32,
}

impl Attachment {
    /// Settles what `settings` leave to the host.
    pub fn of(settings: &plan::Participant) -> Result<Self, Failure> {
        let (interfaces, table) = (Interfaces::list()?, ["dds", settings.name.as_str()]);
        let interface = interfaces.choose(settings.interface.as_deref(), table)?;
        Ok(Self {
            interface: interface.name.clone(),
            address: ipv4_address(interface, table)?,
            index: interface.index,
        })
    }

    /// Whether its interface has gone, has been made anew, or has lost this address.
    pub fn is_lost(&self) -> bool {
        let has_it =
            |it: &InterfaceInfo| it.index == self.index && it.addresses.contains(&self.address);
        taktgate_io::interfaces().is_ok_and(|all| !all.iter().any(has_it))
    }
}

/// New at each start, so that peers see a restart as a new participant. The first two bytes are
/// the vendor id (RTPS 9.3.1.5).
pub fn random_prefix() -> Result<GuidPrefix, Failure> {
    let mut prefix = [0; 12];
    let unavailable = |error| Failure::host(format!("cannot get random bytes for a GUID: {error}"));
    getrandom::fill(&mut prefix[2..]).map_err(unavailable)?;
    Ok(GuidPrefix(prefix))
}

/// What an endpoint of `topic` announces of its type: nothing, with a warning, if that is too large.
pub fn typing(topic: &str, ty: &Type) -> Typing {
    Typing::of(ty).unwrap_or_else(|error| {
        tracing::warn!("topic {topic:?} matches by the name of its type: {error}");
        Typing::default()
    })
}

/// Logs what the participant `name` has found. Text from the network is quoted, which escapes it.
pub fn log_event<'a>(name: &str, event: &Event, topic_of: impl FnOnce(EntityId) -> &'a str) {
    match event {
        Event::PeerFound(peer) => {
            let (prefix, vendor) = (peer.prefix, &peer.vendor);
            tracing::info!("dds {name:?} found {prefix} ({vendor}) {:?}", peer.name);
        }
        Event::TypeLearnt { remote, ty, .. } => {
            let ty = ty.as_ref().map(ToString::to_string);
            tracing::debug!("dds {name:?}: the type of {remote} is {ty:?}");
        }
        Event::PeerLost(peer) => tracing::info!("dds {name:?} lost {}", peer.prefix),
        Event::Incompatible {
            local,
            remote,
            reason,
        } => {
            let topic = topic_of(*local);
            tracing::warn!("dds {name:?}: {remote} does not match on topic {topic:?}: {reason:?}");
        }
        _ => tracing::debug!("dds {name:?}: {event:?}"),
    }
}
