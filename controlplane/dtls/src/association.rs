//! One DTLS session with one peer, from its first datagram to its last.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;

use dimpl::{Config, Dtls, Output};
use socket2::SockRef;
use taktgate_control_plan::flows::dtls::MAX_RECORD;
use taktgate_ports::{Incoming, Session};
use tokio::net::UdpSocket;

use crate::setup::Setup;

/// The reason for dropping a message that has nobody to go to.
pub(crate) const NO_PEER: &str = "no_peer";
/// Holds any UDP datagram.
pub(crate) const MAX_DATAGRAM: usize = 1 << 16;

/// What a peer may send before it is trusted, repeats included.
const MAX_HANDSHAKE: usize = 1 << 16;

/// Why a session has ended.
pub(crate) enum End {
    /// The peer has said goodbye.
    Closed,
    /// Its certificate is not trusted.
    Untrusted(String),
    Failed(String),
}

impl From<dimpl::Error> for End {
    fn from(error: dimpl::Error) -> Self {
        Self::Failed(error.to_string())
    }
}

/// What we ask of the peer.
pub(crate) enum Role<'a> {
    /// It is a server, on this host.
    Caller(&'a str),
    /// It is a client, with or without a certificate.
    Called { verifies: bool },
}

/// It says goodbye when it is dropped.
pub(crate) struct Association<'a> {
    dtls: Dtls,
    setup: &'a Setup<'a>,
    role: Role<'a>,
    pub(crate) socket: Arc<UdpSocket>,
    peer: SocketAddr,
    /// What its messages are passed on under.
    queue: String,
    certificate: Option<Vec<u8>>,
    /// The handshake is over, and the peer is trusted.
    pub(crate) is_open: bool,
    /// When [`Self::tick`] has work.
    pub(crate) due: Instant,
    /// When it began, or the peer last sent a message.
    pub(crate) heard: Instant,
    /// Whether the socket has refused a datagram since this was cleared.
    refused: bool,
    /// How much has come before it was open.
    handshake_bytes: usize,
    buffer: Vec<u8>,
}

impl<'a> Association<'a> {
    pub(crate) fn new(
        setup: &'a Setup<'a>,
        config: &Arc<Config>,
        role: Role<'a>,
        socket: Arc<UdpSocket>,
        peer: SocketAddr,
        queue: String,
    ) -> Self {
        let now = Instant::now();
        let mut dtls = Dtls::new_13(config.clone(), setup.identity.clone(), now);
        dtls.set_active(matches!(role, Role::Caller(_)));
        Self {
            dtls,
            setup,
            role,
            socket,
            peer,
            queue,
            certificate: None,
            is_open: false,
            due: now,
            heard: now,
            refused: false,
            handshake_bytes: 0,
            buffer: Vec::new(),
        }
    }

    pub(crate) fn tick(&mut self, session: &Session) -> Result<(), End> {
        let outcome = self.dtls.handle_timeout(Instant::now());
        self.settle(outcome, session)
    }

    pub(crate) fn receive(&mut self, datagram: &[u8], session: &Session) -> Result<(), End> {
        if !self.is_open {
            self.handshake_bytes += datagram.len();
            if self.handshake_bytes > MAX_HANDSHAKE {
                return Err(End::Failed(format!(
                    "the handshake is past {MAX_HANDSHAKE} bytes"
                )));
            }
            // The library panics if the peer's certificate does not fit.
            self.buffer
                .resize(self.buffer.len().max(self.handshake_bytes), 0);
        }
        self.tick(session)?;
        let outcome = self.dtls.handle_packet(datagram);
        self.settle(outcome, session)
    }

    /// Gives whether the socket has taken it.
    pub(crate) fn send(&mut self, message: &[u8], session: &Session) -> Result<bool, End> {
        self.tick(session)?;
        self.refused = false;
        let outcome = self.dtls.send_application_data(message).map(drop);
        self.settle(outcome, session).map(|()| !self.refused)
    }

    /// An error may leave an alert to send, and its cause matters more than what follows from it.
    fn settle(&mut self, outcome: Result<(), dimpl::Error>, session: &Session) -> Result<(), End> {
        let drained = self.drain(Some(session).filter(|_| outcome.is_ok()));
        outcome.map_err(End::from).and(drained)
    }

    /// With no session, it only sends.
    fn drain(&mut self, session: Option<&Session>) -> Result<(), End> {
        loop {
            match self.dtls.poll_output(&mut self.buffer) {
                Output::Timeout(due) => {
                    self.due = due;
                    return Ok(());
                }
                Output::BufferTooSmall { needed } => self.buffer.resize(needed, 0),
                Output::Packet(datagram) => {
                    match SockRef::from(&*self.socket).send_to(datagram, &self.peer.into()) {
                        Ok(_) => {}
                        Err(error) if error.kind() == io::ErrorKind::ConnectionRefused => {
                            return Err(End::Failed(error.to_string()));
                        }
                        Err(_) => self.refused = true,
                    }
                }
                Output::PeerCert(der) => self.certificate = Some(der.into()),
                Output::Connected if session.is_some() => {
                    self.judge().map_err(End::Untrusted)?;
                    self.is_open = true;
                }
                Output::ApplicationData(body) => match session.filter(|_| self.is_open) {
                    Some(session) if body.len() > MAX_RECORD => session.count("oversized"),
                    Some(session) => {
                        self.heard = Instant::now();
                        session.deliver(&Incoming {
                            queue: &self.queue,
                            kind: None,
                            body,
                            retained: false,
                        });
                    }
                    None => {}
                },
                Output::CloseNotify if session.is_some() => return Err(End::Closed),
                _ => {}
            }
        }
    }

    /// The library has checked only that the peer holds the certificate's key.
    fn judge(&self) -> Result<(), String> {
        let certificate = self.certificate.as_deref().unwrap_or_default();
        match self.role {
            Role::Caller(host) => self.setup.judge(certificate, Some(host)),
            Role::Called { verifies: true } => self.setup.judge(certificate, None),
            Role::Called { verifies: false } => Ok(()),
        }
    }
}

impl Drop for Association<'_> {
    fn drop(&mut self) {
        if self.dtls.close().is_ok() {
            // Nothing is left to do about a goodbye that is lost.
            let _ = self.drain(None);
        }
    }
}
