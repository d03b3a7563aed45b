//! DDS Security: a participant's files, and what the stack that has the plug-ins cannot do.

use serde::{Deserialize, Serialize};
use taktgate_rtps::{DestinationOrder, Durability, History, Liveliness, Ownership, Qos};

use crate::secret::Secret;

/// What the built-in plug-ins of DDS Security 1.1 need (9.3.1 and 9.4.1), as the files hold it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct DdsSecurity {
    /// The certificate of the authority that vouches for participants, in PEM.
    pub identity_ca: Vec<u8>,
    /// Ours, in PEM.
    pub identity_certificate: Vec<u8>,
    /// Its key, in PEM, as PKCS #8 with no password.
    pub private_key: Secret,
    /// The certificate of the authority that signed the two documents, in PEM.
    pub permissions_ca: Vec<u8>,
    /// How the domain is protected, in S/MIME.
    pub governance: Vec<u8>,
    /// What we may write and read, in S/MIME.
    pub permissions: Vec<u8>,
}

impl DdsSecurity {
    /// The first setting of `qos` that rustdds would not honour, for a writer or for a reader.
    pub fn refusal(qos: &Qos, writes: bool, keyed: bool) -> Option<&'static str> {
        let (reads, plain) = (!writes, Qos::new(qos.reliability));
        let keeps_last = qos.is_durable() && matches!(qos.history, History::KeepLast(_));
        let by_source = qos.destination_order == DestinationOrder::BySourceTimestamp;
        let watches = qos.liveliness != Liveliness::Automatic || qos.liveliness_lease.is_some();
        let refusals = [
            (qos.partitions.iter().any(|it| !it.is_empty()), "partition"),
            (
                qos.durability > Durability::TransientLocal,
                "durability above transient_local",
            ),
            (
                writes && keyed && keeps_last,
                "durable keep_last history for each instance",
            ),
            (qos.instance_timeout.is_some(), "instance_timeout"),
            (qos.fragment_size.is_some(), "fragment_size"),
            (
                qos.heartbeat_period != plain.heartbeat_period,
                "heartbeat_period",
            ),
            (
                reads && qos.ownership == Ownership::Exclusive,
                "exclusive ownership for readers",
            ),
            (reads && qos.deadline.is_some(), "deadline for readers"),
            (reads && watches, "liveliness for readers"),
            (reads && by_source, "destination_order for readers"),
        ];
        let mut refusals = refusals.into_iter();
        refusals.find_map(|(refused, setting)| refused.then_some(setting))
    }
}
