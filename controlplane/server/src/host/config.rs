//! Our settings in the terms of `async-opcua`.

use std::fmt;
use std::net::IpAddr;

use opcua::core::comms::url::hostname_port_from_url;
use opcua::core::constants::DEFAULT_OPC_UA_SERVER_PORT;
use opcua::crypto::SecurityPolicy;
use opcua::server::{ServerConfig, ServerEndpoint};
use opcua::types::MessageSecurityMode;
use taktgate_control_plan::ChannelMode;
use taktgate_opcua::{Error, Identity};

use super::Shared;
use super::door::Guests;

pub(super) const PRODUCT_URI: &str = "urn:taktgate";
/// The largest request or response, in bytes.
pub(crate) const MAX_MESSAGE: usize = 16 << 20;
/// Those that are not deprecated (Part 7).
pub(super) const POLICIES: [SecurityPolicy; 3] = [
    SecurityPolicy::Aes256Sha256RsaPss,
    SecurityPolicy::Basic256Sha256,
    SecurityPolicy::Aes128Sha256RsaOaep,
];

/// The parts of an endpoint's URL.
pub(super) struct Address {
    /// An IPv6 address has no brackets.
    pub(super) host: String,
    pub(super) port: u16,
    path: String,
}

impl Address {
    pub(super) fn of(url: &str) -> Result<Self, Error> {
        let (host, port) = hostname_port_from_url(url, DEFAULT_OPC_UA_SERVER_PORT)?;
        Ok(Self {
            host: host.trim_matches(['[', ']']).into(),
            port,
            path: format!("/{}", url.splitn(4, '/').nth(3).unwrap_or_default()),
        })
    }

    /// The host that clients are told. One that stands for all addresses would lead them nowhere.
    fn announced_host(&self, identity: &Identity) -> String {
        match (self.host.parse(), identity.details.hosts.first()) {
            (Ok::<IpAddr, _>(address), Some(name)) if address.is_unspecified() => name.clone(),
            (Ok(IpAddr::V6(address)), _) => format!("[{address}]"),
            _ => self.host.clone(),
        }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "port {} of {}", self.port, self.host)
    }
}

pub(super) fn of(
    shared: &Shared,
    address: &Address,
    identity: &Identity,
    guests: &Guests,
) -> ServerConfig {
    let (settings, store) = (&shared.settings, shared.pki.store());
    let host = address.announced_host(identity);
    let mut config = ServerConfig {
        application_name: format!("Taktgate {}", shared.name),
        application_uri: identity.application_uri.clone(),
        product_uri: PRODUCT_URI.into(),
        certificate_path: Some(store.own_certificate_path()),
        private_key_path: Some(store.own_private_key_path()),
        pki_dir: guests.path().into(),
        discovery_urls: vec![format!("opc.tcp://{host}:{}{}", address.port, address.path)],
        subscription_poll_interval_ms: 10,
        max_secure_channel_token_lifetime_ms: 3_600_000,
        ..Default::default()
    };
    config.tcp_config.host = host;
    for &mode in &settings.security_modes {
        let (mode, policies): (_, &[_]) = match mode {
            ChannelMode::None => (MessageSecurityMode::None, &[SecurityPolicy::None]),
            ChannelMode::Sign => (MessageSecurityMode::Sign, &POLICIES),
            ChannelMode::SignAndEncrypt => (MessageSecurityMode::SignAndEncrypt, &POLICIES),
        };
        for &policy in policies {
            let mut endpoint = ServerEndpoint::new(&address.path, policy, mode, &[]);
            // A password is encrypted even where nothing else is.
            endpoint.password_security_policy = (policy == SecurityPolicy::None)
                .then(|| SecurityPolicy::Basic256Sha256.to_string());
            config.add_endpoint(&format!("{policy} {mode}"), endpoint);
        }
    }
    let limits = &mut config.limits;
    limits.max_sessions = settings.max_sessions;
    limits.max_message_size = MAX_MESSAGE;
    limits.max_chunk_count = MAX_MESSAGE / 8_000;
    limits.max_string_length = MAX_MESSAGE;
    limits.max_byte_string_length = MAX_MESSAGE;
    limits.max_array_length = taktgate_xtypes::MAX_VALUES;
    limits.max_browse_continuation_points = 1_000;
    limits.max_history_continuation_points = 1_000;
    limits.operational.max_monitored_items_per_call = 10_000;
    limits
        .operational
        .max_nodes_per_translate_browse_paths_to_node_ids = 1_000;
    limits.operational.max_subscriptions_per_call = 1_000;
    let subscriptions = &mut limits.subscriptions;
    subscriptions.max_subscriptions_per_session = settings.max_subscriptions;
    subscriptions.max_monitored_items_per_sub = settings.max_monitored_items;
    subscriptions.max_monitored_item_queue_size = 1_000;
    subscriptions.max_notifications_per_publish = 10_000;
    subscriptions.max_queued_notifications = 100;
    subscriptions.min_publishing_interval_ms = 10.0;
    // Changes are pushed, so a client can have each one.
    subscriptions.min_sampling_interval_ms = 0.0;
    config
}
