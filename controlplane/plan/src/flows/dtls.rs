//! A connection over DTLS (Part 14, 6.4.1.7 and 7.3.2.4).

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// The most bytes in one record, and so in one NetworkMessage.
pub const MAX_RECORD: usize = 1 << 14;

/// It is a server, a client of some peers, or both.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Dtls {
    /// The interface that its sockets are bound to.
    pub interface: Option<String>,
    /// Present if peers may call it.
    pub server: Option<Server>,
    /// By the `address` of a WriterGroup or reader. The empty one serves those that have none.
    pub peers: BTreeMap<String, Peer>,
    /// Whether a server's certificate must list the host that was called.
    pub check_host_name: bool,
    /// Whether each authority needs a current revocation list.
    pub require_crl: bool,
    /// After this much silence of a server, a new handshake shows whether it still knows us.
    pub idle_timeout: Option<Duration>,
}

/// The side that waits for handshakes.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Server {
    /// Where it listens.
    pub listen: SocketAddr,
    /// What it accepts.
    pub cipher_suites: Vec<CipherSuite>,
    /// Whether a client must show a trusted certificate.
    pub verify_client_certificate: bool,
}

/// The other end of a WriterGroup or reader.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Peer {
    /// We call it.
    Server {
        /// A name or an address.
        host: String,
        /// Its UDP port.
        port: u16,
        /// The one that we offer.
        cipher_suite: CipherSuite,
    },
    /// It calls us from this address, on any port.
    Client(IpAddr),
}

/// A cipher suite of TLS 1.3.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[expect(missing_docs, reason = "`name` gives each one's")]
pub enum CipherSuite {
    Aes128Gcm,
    Aes256Gcm,
    ChaCha20Poly1305,
}

impl CipherSuite {
    /// Those that Taktgate has.
    pub const ALL: [Self; 3] = [Self::Aes128Gcm, Self::Aes256Gcm, Self::ChaCha20Poly1305];

    /// As in RFC 8446.
    pub fn name(self) -> &'static str {
        match self {
            Self::Aes128Gcm => "TLS_AES_128_GCM_SHA256",
            Self::Aes256Gcm => "TLS_AES_256_GCM_SHA384",
            Self::ChaCha20Poly1305 => "TLS_CHACHA20_POLY1305_SHA256",
        }
    }
}
