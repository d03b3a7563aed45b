//! What the sessions of a connection share: our certificate, the trust list, and socket options.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use dimpl::crypto::{Dtls13CipherSuite, rust_crypto};
use dimpl::{Config, DtlsCertificate};
use socket2::{Domain, Socket, Type};
use taktgate_control_plan::flows::dtls::{CipherSuite, Dtls};
use taktgate_opcua::{Pki, Rules};
use tokio::net::UdpSocket;

pub(crate) const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
const FIRST_RETRANSMISSION: Duration = Duration::from_millis(250);
const RETRANSMISSIONS: usize = 6;
/// The kernel cuts it down to `net.core.rmem_max`.
const RECEIVE_BUFFER: usize = 4 << 20;
/// Records that came in one datagram, or ahead of their turn.
const RECORDS_QUEUED: usize = 128;

pub(crate) struct Setup<'a> {
    pub(crate) name: &'a str,
    pub(crate) settings: &'a Dtls,
    pub(crate) identity: DtlsCertificate,
    pki: &'a Pki,
}

impl<'a> Setup<'a> {
    pub(crate) fn new(name: &'a str, settings: &'a Dtls, pki: &'a Pki) -> Result<Self, String> {
        let ours = pki.dtls_identity().map_err(|error| error.to_string())?;
        // The library would panic over a key that it cannot read.
        (rust_crypto::default_provider()
            .key_provider
            .load_private_key(&ours.key))
        .map_err(|error| format!("cannot use the key of our DTLS certificate: {error}"))?;
        let identity = DtlsCertificate {
            certificate: ours.certificate,
            private_key: ours.key,
        };
        Ok(Self {
            name,
            settings,
            identity,
            pki,
        })
    }

    pub(crate) fn config(
        suites: &[CipherSuite],
        asks_for_certificate: bool,
    ) -> Result<Arc<Config>, String> {
        let suites = suites.iter().map(|it| match it {
            CipherSuite::Aes128Gcm => Dtls13CipherSuite::AES_128_GCM_SHA256,
            CipherSuite::Aes256Gcm => Dtls13CipherSuite::AES_256_GCM_SHA384,
            CipherSuite::ChaCha20Poly1305 => Dtls13CipherSuite::CHACHA20_POLY1305_SHA256,
        });
        let config = Config::builder()
            .dtls13_cipher_suites(&suites.collect::<Vec<_>>())
            .require_client_certificate(asks_for_certificate)
            .use_server_cookie(true)
            .handshake_timeout(HANDSHAKE_TIMEOUT)
            .flight_start_rto(FIRST_RETRANSMISSION)
            .flight_retries(RETRANSMISSIONS)
            .max_queue_rx(RECORDS_QUEUED);
        config
            .build()
            .map(Arc::new)
            .map_err(|error| error.to_string())
    }

    /// `host` is the one that we have called.
    pub(crate) fn judge(&self, certificate: &[u8], host: Option<&str>) -> Result<(), String> {
        let rules = Rules {
            host: host.filter(|_| self.settings.check_host_name),
            application_uri: None,
            require_crl: self.settings.require_crl,
        };
        self.pki
            .check_for_dtls(certificate, &rules)
            .map_err(|error| error.to_string())
    }

    pub(crate) fn bind(&self, address: SocketAddr) -> io::Result<Arc<UdpSocket>> {
        let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
        if let Some(interface) = &self.settings.interface {
            socket.bind_device(Some(interface.as_bytes()))?;
        }
        socket.set_recv_buffer_size(RECEIVE_BUFFER)?;
        socket.set_nonblocking(true)?;
        socket.bind(&address.into())?;
        UdpSocket::from_std(socket.into()).map(Arc::new)
    }
}
