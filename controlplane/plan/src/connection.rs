use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::Secret;

/// A session with an OPC UA server (gateway specification, Table 8.10).
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct OpcUaConnection {
    /// An `opc.tcp` URL. It is used as it is, whatever address the server gives for itself.
    pub endpoint_url: String,
    /// How long the server may take to answer.
    pub timeout: Duration,
    /// How long the keys of the channel are used.
    pub secure_channel_lifetime: Duration,
    /// How long the server is asked to keep the session through an outage.
    pub session_timeout: Duration,
    /// The longest wait between two attempts to connect.
    pub max_reconnect_delay: Duration,
    /// The largest chunk that is sent, in bytes.
    pub send_buffer_size: usize,
    /// The largest chunk that is taken, in bytes.
    pub recv_buffer_size: usize,
    /// The largest message, in bytes.
    pub max_message_size: usize,
    /// The most chunks of a message. `None` is as many as the largest message may need.
    pub max_chunk_count: Option<usize>,
    /// What the channel must give.
    pub security_mode: ChannelMode,
    /// `None` is the strongest that the server offers.
    pub security_policy: Option<ChannelPolicy>,
    /// Who the gateway is to the server.
    pub login: Login,
    /// Whether the server's certificate must name the URL's host.
    pub check_host_name: bool,
    /// Whether each authority in the server's chain needs a current revocation list.
    pub require_crl: bool,
    /// Whether a password may be sent so that others on the network can read it.
    pub allow_plain_password: bool,
}

impl OpcUaConnection {
    /// An anonymous, encrypted session, with every default.
    pub fn new(endpoint_url: String) -> Self {
        Self {
            endpoint_url,
            timeout: Duration::from_secs(5),
            secure_channel_lifetime: Duration::from_secs(3_600),
            session_timeout: Duration::from_secs(60),
            max_reconnect_delay: Duration::from_secs(5),
            send_buffer_size: 65_535,
            recv_buffer_size: 65_535,
            max_message_size: 16 << 20,
            max_chunk_count: None,
            security_mode: ChannelMode::SignAndEncrypt,
            security_policy: None,
            login: Login::Anonymous,
            check_host_name: true,
            require_crl: true,
            allow_plain_password: false,
        }
    }
}

/// A MessageSecurityMode.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum ChannelMode {
    /// Clear text, from a server that is not identified.
    None,
    /// Clear text that cannot be changed unnoticed.
    Sign,
    /// Signed and encrypted.
    SignAndEncrypt,
}

/// The RSA SecurityPolicies of Part 7 that are not deprecated, from the weakest to the strongest.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[expect(missing_docs, reason = "each is the policy of that name")]
pub enum ChannelPolicy {
    Aes128Sha256RsaOaep,
    Basic256Sha256,
    Aes256Sha256RsaPss,
}

/// A UserIdentityToken.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Login {
    /// No user.
    Anonymous,
    /// A user name and a password.
    UserName {
        /// The user.
        name: String,
        /// In UTF-8.
        password: Secret,
    },
    /// A user's X.509 certificate.
    Certificate {
        /// In DER or PEM.
        certificate: Vec<u8>,
        /// Its RSA key, in DER or PEM.
        key: Secret,
    },
}
