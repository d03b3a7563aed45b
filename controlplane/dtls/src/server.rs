//! The sessions of the clients that call one port.

use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use dimpl::Config;
use taktgate_control_plan::flows::dtls;
use taktgate_ports::Session;
use tokio::net::UdpSocket;
use tokio::time::{MissedTickBehavior, interval};
use tracing::{debug, warn};

use crate::association::{Association, End, MAX_DATAGRAM, NO_PEER, Role};
use crate::lock;
use crate::setup::{HANDSHAKE_TIMEOUT, Setup};

/// Of open sessions, and again of handshakes. One more displaces the one that has been silent longest.
const MAX_SESSIONS: usize = 256;
/// A client that only listens and then dies leaves its session behind, and each is sent everything.
const MAX_PER_HOST: usize = 8;
const TICK: Duration = Duration::from_millis(100);
/// Strangers cannot flood the log.
const LOG_PAUSE: Duration = Duration::from_secs(5);

/// The first byte of a record (RFC 9147, 4.1).
const HANDSHAKE: u8 = 22;
const ENCRYPTED: std::ops::Range<u8> = 32..64;
/// The first byte after a plain record's header.
const MESSAGE_TYPE_AT: usize = 13;
const CLIENT_HELLO: u8 = 1;

type Table<'a> = HashMap<SocketAddr, Association<'a>>;

pub(crate) struct Server<'a> {
    setup: &'a Setup<'a>,
    verifies: bool,
    config: Arc<Config>,
    socket: Arc<UdpSocket>,
    clients: Mutex<Clients<'a>>,
}

/// A handshake replaces the session of its address only once it has succeeded (RFC 9147, 5.11), so
/// a stranger can displace no session.
#[derive(Default)]
struct Clients<'a> {
    open: Table<'a>,
    handshakes: Table<'a>,
    logged: Option<Instant>,
}

impl<'a> Server<'a> {
    pub(crate) fn bind(setup: &'a Setup<'a>, settings: &dtls::Server) -> Result<Self, String> {
        let (address, verifies) = (settings.listen, settings.verify_client_certificate);
        Ok(Self {
            setup,
            verifies,
            config: Setup::config(&settings.cipher_suites, verifies)?,
            socket: setup
                .bind(address)
                .map_err(|error| format!("cannot listen on {address}: {error}"))?,
            clients: Mutex::default(),
        })
    }

    /// To each client on `host`, or on any. It counts as sent if one has got it.
    pub(crate) fn send(
        &self,
        host: Option<IpAddr>,
        message: &[u8],
        session: &Session,
    ) -> Result<(), &'static str> {
        let mut outcome = Err(NO_PEER);
        lock(&self.clients).open.retain(|address, client| {
            if host.is_some_and(|host| host != address.ip().to_canonical()) {
                return true;
            }
            let sent = client.send(message, session);
            outcome = outcome.or(if matches!(sent, Ok(true)) {
                Ok(())
            } else {
                Err("send_failed")
            });
            sent.is_ok()
        });
        outcome
    }

    /// Gives why the socket has failed.
    pub(crate) async fn serve(&self, session: &Session) -> String {
        let (mut datagram, mut ticks) = (vec![0; MAX_DATAGRAM], interval(TICK));
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            tokio::select! {
                received = self.socket.recv_from(&mut datagram) => match received {
                    Ok((len, from)) => self.receive(&datagram[..len], from, session),
                    Err(error) => return format!("cannot receive: {error}"),
                },
                _ = ticks.tick() => self.tick(session),
            }
        }
    }

    fn tick(&self, session: &Session) {
        let (clients, now) = (&mut *lock(&self.clients), Instant::now());
        clients
            .open
            .retain(|_, it| it.due > now || it.tick(session).is_ok());
        clients.handshakes.retain(|_, it| {
            let goes_on =
                it.heard + HANDSHAKE_TIMEOUT > now && (it.due > now || it.tick(session).is_ok());
            if !goes_on {
                session.count("handshake_failed");
            }
            goes_on
        });
    }

    fn receive(&self, datagram: &[u8], from: SocketAddr, session: &Session) {
        let clients = &mut *lock(&self.clients);
        let is_encrypted = datagram.first().is_some_and(|it| ENCRYPTED.contains(it));
        let is_hello = datagram.first() == Some(&HANDSHAKE)
            && datagram.get(MESSAGE_TYPE_AT) == Some(&CLIENT_HELLO);
        // While a client starts over, a record may be for either session. The other cannot decrypt it.
        let open = clients.open.get_mut(&from).filter(|_| is_encrypted);
        let was_taken = open.is_some();
        if open.is_some_and(|it| it.receive(datagram, session).is_err()) {
            clients.open.remove(&from);
        }
        let mut handshake = match clients.handshakes.remove(&from) {
            Some(handshake) => handshake,
            None if is_hello => {
                let (role, queue) = (
                    Role::Called {
                        verifies: self.verifies,
                    },
                    from.ip().to_canonical().to_string(),
                );
                Association::new(
                    self.setup,
                    &self.config,
                    role,
                    self.socket.clone(),
                    from,
                    queue,
                )
            }
            None if was_taken => return,
            None => return session.count("no_session"),
        };
        match handshake.receive(datagram, session) {
            Ok(()) if handshake.is_open => {
                debug!(
                    "connection {:?} has a DTLS session with {from}",
                    self.setup.name
                );
                admit(&mut clients.open, from, handshake);
                session.peer_joined();
            }
            Ok(()) => admit(&mut clients.handshakes, from, handshake),
            Err(End::Closed) => {}
            Err(End::Untrusted(why)) => self.refuse(clients, from, "untrusted", &why, session),
            Err(End::Failed(why)) => self.refuse(clients, from, "handshake_failed", &why, session),
        }
    }

    fn refuse(
        &self,
        clients: &mut Clients,
        from: SocketAddr,
        reason: &'static str,
        why: &str,
        session: &Session,
    ) {
        session.count(reason);
        if clients.logged.is_none_or(|it| it.elapsed() >= LOG_PAUSE) {
            clients.logged = Some(Instant::now());
            warn!(
                "connection {:?} has refused the DTLS client {from}: {why}",
                self.setup.name
            );
        }
    }
}

fn admit<'a>(table: &mut Table<'a>, from: SocketAddr, new: Association<'a>) {
    table.remove(&from);
    let is_crowded = table.keys().filter(|it| it.ip() == from.ip()).count() >= MAX_PER_HOST;
    if is_crowded || table.len() >= MAX_SESSIONS {
        let rivals = table
            .iter()
            .filter(|(it, _)| !is_crowded || it.ip() == from.ip());
        if let Some((&quietest, _)) = rivals.min_by_key(|(_, it)| it.heard) {
            table.remove(&quietest);
        }
    }
    table.insert(from, new);
}
