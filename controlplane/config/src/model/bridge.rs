//! The settings of OPC UA connections and service sets.

use std::path::PathBuf;

use taktgate_control_plan::{ChannelMode, ChannelPolicy};

use super::duration::{HOUR, MILLISECOND, SECOND};
use super::setting::tables;
use super::{Choice, Locate, Name, Number, Period, Setting, Text};
use crate::error::{Mistake, is_control, quoted};
use crate::source::Origin;

/// Part 6, 7.1.2.3, sets the least.
type BufferSize = Number<usize, 8_192, { 16 << 20 }>;

tables! {
    OpcUaConnection {
        endpoint_url: Setting<EndpointUrl>,
        timeout: Setting<Period<{ 100 * MILLISECOND }, HOUR>>,
        secure_channel_lifetime: Setting<Period<SECOND, { 24 * HOUR }>>,
        session_timeout: Setting<Period<SECOND, { 24 * HOUR }>>,
        max_reconnect_delay: Setting<Period<{ 100 * MILLISECOND }, HOUR>>,
        protocol_version: Setting<Number<u8, 0, 0>>,
        send_buffer_size: Setting<BufferSize>,
        recv_buffer_size: Setting<BufferSize>,
        max_message_size: Setting<Number<usize, 0, { 256 << 20 }>>,
        max_chunk_count: Setting<Number<usize, 0, 65_536>>,
        security_mode: Setting<ChannelMode>,
        security_policy: Setting<ChannelPolicy>,
        user_name: Setting<Name>,
        password_file: Setting<PathBuf>,
        user_certificate_file: Setting<PathBuf>,
        user_key_file: Setting<PathBuf>,
        check_host_name: Setting<bool>,
        require_crl: Setting<bool>,
        allow_plain_password: Setting<bool>,
    }

    ServiceSet {
        opcua_connection: Setting<Name>,
        dds: Setting<Name>,
        view: Setting<bool>,
        query: Setting<bool>,
        attribute: Setting<bool>,
        method: Setting<bool>,
        service_name: Setting<Name>,
        timeout: Setting<Period<{ 100 * MILLISECOND }, HOUR>>,
        max_concurrent_requests: Setting<Number<usize, 1, 256>>,
        max_queued_requests: Setting<Number<usize, 0, 2_048>>,
    }
}

impl Choice for ChannelMode {
    const KIND: &'static str = "security mode";
    const NAMES: &'static [(&'static str, Self)] = &[
        ("none", Self::None),
        ("sign", Self::Sign),
        ("sign_and_encrypt", Self::SignAndEncrypt),
    ];
}

impl Choice for ChannelPolicy {
    const KIND: &'static str = "security policy";
    const NAMES: &'static [(&'static str, Self)] = &[
        ("Aes256_Sha256_RsaPss", Self::Aes256Sha256RsaPss),
        ("Basic256Sha256", Self::Basic256Sha256),
        ("Aes128_Sha256_RsaOaep", Self::Aes128Sha256RsaOaep),
    ];
}

impl Text for ChannelMode {
    const EXPECTED: &'static str = "\"none\", \"sign\" or \"sign_and_encrypt\"";

    fn parse(text: &str) -> Result<Self, Mistake> {
        Self::choose(text)
    }
}

impl Text for ChannelPolicy {
    const EXPECTED: &'static str = "a security policy, such as \"Basic256Sha256\"";

    fn parse(text: &str) -> Result<Self, Mistake> {
        Self::choose(text.trim_start_matches("http://opcfoundation.org/UA/SecurityPolicy#"))
    }
}

/// The `opc.tcp` URL of a server.
#[derive(Debug, PartialEq)]
pub(crate) struct EndpointUrl(pub(crate) String);

impl Text for EndpointUrl {
    const EXPECTED: &'static str = "a URL in quotes, such as \"opc.tcp://10.0.0.5:4840\"";

    fn parse(text: &str) -> Result<Self, Mistake> {
        let rest = text.strip_prefix("opc.tcp://").unwrap_or_default();
        let authority = rest.split('/').next().unwrap_or_default();
        if authority.contains('@') {
            let help = "give the user in `user_name`, and the password in a `password_file`";
            return Err(Mistake::new("an endpoint URL cannot hold a login", help));
        }
        let (host, port) = match authority.rsplit_once(':') {
            Some((host, port)) if !port.ends_with(']') => (host, port),
            _ => (authority, "4840"),
        };
        // Part 6, 7.1.2.3, limits the URL of a Hello message.
        if host.is_empty()
            || host.contains(':') && !host.starts_with('[')
            || !port.parse().is_ok_and(|port: u16| port != 0)
            || text.len() > 4_096
            || text.contains(|c: char| c.is_whitespace() || is_control(c))
        {
            return Err(Mistake::new(
                format!("{} is not the URL of an OPC UA server", quoted(text)),
                "write opc.tcp://HOST:PORT, and the path if the server has one",
            ));
        }
        Ok(Self(text.into()))
    }
}
