//! Keeps a session with one server.

use std::convert::Infallible;
use std::future::pending;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use dimpl::Config;
use taktgate_control_plan::flows::dtls::Peer;
use taktgate_ports::{Backoff, Session};
use tokio::io::Interest;
use tokio::net::{UdpSocket, lookup_host};
use tokio::time::{sleep, sleep_until};
use tracing::info;

use crate::association::{Association, End, MAX_DATAGRAM, NO_PEER, Role};
use crate::lock;
use crate::setup::Setup;

/// How soon a timer or a failure that sending has caused is noticed.
const LOOK: Duration = Duration::from_millis(250);

type Slot<'a> = Mutex<Result<Association<'a>, End>>;

pub(crate) struct Client<'a> {
    setup: &'a Setup<'a>,
    pub(crate) queue: &'a str,
    host: &'a str,
    port: u16,
    config: Arc<Config>,
    /// The session that is in use, or why there is none.
    current: Slot<'a>,
}

impl<'a> Client<'a> {
    /// `None` for a peer that calls us.
    pub(crate) fn new(
        setup: &'a Setup<'a>,
        queue: &'a str,
        peer: &'a Peer,
    ) -> Result<Option<Self>, String> {
        let Peer::Server {
            host,
            port,
            cipher_suite,
        } = peer
        else {
            return Ok(None);
        };
        Ok(Some(Self {
            setup,
            queue,
            host,
            port: *port,
            config: Setup::config(&[*cipher_suite], false)?,
            current: Mutex::new(Err(End::Closed)),
        }))
    }

    pub(crate) fn send(&self, message: &[u8], session: &Session) -> Result<(), &'static str> {
        match step(&self.current, |it| it.send(message, session)) {
            Some(true) => Ok(()),
            Some(false) => Err("send_failed"),
            None => Err(NO_PEER),
        }
    }

    pub(crate) async fn keep(&self, session: &Session) -> Infallible {
        let mut backoff = Backoff::default();
        for attempt in 0.. {
            let began = Instant::now();
            let (why, lasted) = match self.connect(attempt, session).await {
                Ok(first) => (
                    self.stay(first, attempt, session).await,
                    Some(began.elapsed()),
                ),
                Err(why) => (why, None),
            };
            *lock(&self.current) = Err(End::Closed);
            session.fault(
                self.queue,
                Some(format!("no DTLS session with {}: {why}", self.host)),
            );
            sleep(backoff.after(lasted)).await;
        }
        pending().await
    }

    /// Uses `first` and its successors, and gives why that has ended.
    async fn stay(&self, first: Association<'a>, attempt: usize, session: &Session) -> String {
        info!(
            "connection {:?} has a DTLS session with {}",
            self.setup.name, self.host
        );
        session.fault(self.queue, None);
        let mut next = first;
        loop {
            *lock(&self.current) = Ok(next);
            session.peer_joined();
            tokio::select! {
                end = drive(&self.current, session, |_| false) => return end.unwrap_or_default(),
                renewed = self.renew(attempt, session) => match renewed {
                    Ok(renewed) => next = renewed,
                    Err(why) => return why,
                },
            }
        }
    }

    /// A server that has restarted drops our records in silence, so only a handshake can tell.
    async fn renew(&self, attempt: usize, session: &Session) -> Result<Association<'a>, String> {
        let Some(idle) = self.setup.settings.idle_timeout else {
            return pending().await;
        };
        loop {
            let heard = lock(&self.current).as_ref().map(|it| it.heard).ok();
            match heard.map(|heard| heard + idle) {
                Some(due) if due <= Instant::now() => return self.connect(attempt, session).await,
                Some(due) => sleep_until(due.into()).await,
                None => return pending().await,
            }
        }
    }

    /// Each attempt takes the next of the host's addresses.
    async fn connect(&self, attempt: usize, session: &Session) -> Result<Association<'a>, String> {
        let found = lookup_host((self.host, self.port))
            .await
            .map_err(|error| error.to_string())?;
        let found: Vec<_> = found.collect();
        let peer = *found
            .get(attempt % found.len().max(1))
            .ok_or("the name has no address")?;
        let any = match peer {
            SocketAddr::V4(_) => (Ipv4Addr::UNSPECIFIED, 0).into(),
            SocketAddr::V6(_) => (Ipv6Addr::UNSPECIFIED, 0).into(),
        };
        let socket = self.setup.bind(any).map_err(|error| error.to_string())?;
        socket
            .connect(peer)
            .await
            .map_err(|error| error.to_string())?;
        let role = Role::Caller(self.host);
        let new = Association::new(
            self.setup,
            &self.config,
            role,
            socket,
            peer,
            self.queue.into(),
        );
        let slot = Mutex::new(Ok(new));
        match drive(&slot, session, |it| it.is_open).await {
            Some(why) => Err(why),
            None => {
                std::mem::replace(&mut *lock(&slot), Err(End::Closed)).map_err(|it| explain(&it))
            }
        }
    }
}

/// `None` if there is no session, or `act` has ended it.
fn step<'a, T>(
    slot: &Slot<'a>,
    act: impl FnOnce(&mut Association<'a>) -> Result<T, End>,
) -> Option<T> {
    let slot = &mut *lock(slot);
    let outcome = act(slot.as_mut().ok()?);
    outcome.map_err(|end| *slot = Err(end)).ok()
}

/// Gives a session its datagrams and timers until it is `done`, or else why it has ended.
async fn drive<'a>(
    slot: &Slot<'a>,
    session: &Session,
    done: fn(&Association<'a>) -> bool,
) -> Option<String> {
    let mut datagram = vec![0; MAX_DATAGRAM];
    loop {
        let (socket, due) = match &*lock(slot) {
            Ok(it) if done(it) => return None,
            Ok(it) => (it.socket.clone(), it.due.min(Instant::now() + LOOK)),
            Err(end) => return Some(explain(end)),
        };
        tokio::select! {
            received = receive(&socket, &mut datagram) => step(slot, |it| match received {
                Ok(len) => it.receive(&datagram[..len], session),
                Err(error) => Err(End::Failed(error.to_string())),
            }),
            () = sleep_until(due.into()) => step(slot, |it| it.tick(session)),
        };
    }
}

/// Unlike `recv`, it also wakes for the error by which a host says that the port is closed.
async fn receive(socket: &UdpSocket, datagram: &mut [u8]) -> std::io::Result<usize> {
    let closed = socket.async_io(Interest::ERROR, || {
        Err(socket
            .take_error()?
            .unwrap_or_else(|| std::io::ErrorKind::WouldBlock.into()))
    });
    tokio::select! {
        received = socket.recv(datagram) => received,
        error = closed => error,
    }
}

fn explain(end: &End) -> String {
    match end {
        End::Closed => {
            "it has closed the session: it has stopped, or does not trust our certificate".into()
        }
        End::Untrusted(why) | End::Failed(why) => why.clone(),
    }
}
