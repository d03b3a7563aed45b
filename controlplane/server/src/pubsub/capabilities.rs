//! What can be configured (9.1.12).

use taktgate_control_plan::{flows, keys, limits};

use super::member::{Member, Members};

/// The value for a number that only memory limits.
const UNLIMITED: usize = 0;

pub(super) fn transport_profiles() -> Vec<String> {
    let names = [
        "udp-uadp",
        "eth-uadp",
        "dtls-uadp",
        "mqtt-uadp",
        "mqtt-json",
        "amqp-uadp",
        "amqp-json",
    ];
    let uri = |name| format!("http://opcfoundation.org/UA-Profile/Transport/pubsub-{name}");
    names.map(uri).into()
}

pub(super) fn members<'a>() -> Members<'a> {
    let numbers = [
        ("MaxPubSubConnections", UNLIMITED),
        ("MaxWriterGroups", UNLIMITED),
        ("MaxReaderGroups", UNLIMITED),
        ("MaxDataSetWriters", limits::MAX_ROUTES),
        ("MaxDataSetReaders", limits::MAX_ROUTES),
        ("MaxFieldsPerDataSet", limits::MAX_FIELDS),
        ("MaxDataSetWritersPerGroup", limits::MAX_ROUTES),
        ("MaxSecurityGroups", keys::MAX_SERVED),
        ("MaxPushTargets", keys::MAX_SERVED),
        ("MaxPublishedDataSets", UNLIMITED),
        ("MaxStandaloneSubscribedDataSets", UNLIMITED),
        ("MaxNetworkMessageSizeDatagram", limits::MAX_NETWORK_MESSAGE),
        ("MaxNetworkMessageSizeBroker", flows::MAX_BROKER_MESSAGE),
    ];
    let numbers = numbers.map(|(name, most)| {
        Member::variable(name, move || u32::try_from(most).unwrap_or(u32::MAX))
    });
    let keys = [
        "SupportSecurityKeyPull",
        "SupportSecurityKeyPush",
        "SupportSecurityKeyServer",
    ];
    let keys = keys.map(|name| Member::variable(name, || true));
    numbers.into_iter().chain(keys).collect()
}
