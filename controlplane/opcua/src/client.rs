//! Keeps a session with one server.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use opcua::types::StatusCode;
use taktgate_control_plan::OpcUaConnection;
use taktgate_control_plan::status::{self, State};
use tokio::sync::watch;
use tokio::time::{Instant, sleep};
use tracing::{info, warn};

use crate::publish::Feeds;
use crate::{Error, Pki, Session};

const FIRST_DELAY: Duration = Duration::from_millis(100);
/// Servers lock an account after a few wrong passwords in a short time.
const DELAY_AFTER_DENIAL: Duration = Duration::from_secs(30);
/// A session that lasted this long starts the delays over.
const STEADY: Duration = Duration::from_secs(10);

/// A connection that is made again whenever it is lost. It closes when the last clone is dropped.
#[derive(Clone)]
pub struct Client {
    link: watch::Receiver<Link>,
    endpoint_url: Arc<str>,
}

#[derive(Default)]
struct Link {
    /// `None` during the first attempt.
    session: Option<Result<Arc<Session>, Error>>,
    connects: u64,
}

impl Client {
    /// Starts to connect, on the current tokio runtime. `name` is for the log.
    pub fn start(name: &str, settings: &OpcUaConnection, pki: Pki) -> Self {
        let (sender, link) = watch::channel(Link::default());
        let keeper = Keeper {
            name: name.into(),
            settings: settings.clone(),
            pki,
            link: sender,
        };
        tokio::spawn(async move {
            tokio::select! {
                never = keeper.keep() => match never {},
                () = keeper.link.closed() => {}
            }
            if let Some(Ok(session)) = keeper.link.send_replace(Link::default()).session {
                session.close().await;
            }
        });
        Self {
            link,
            endpoint_url: settings.endpoint_url.as_str().into(),
        }
    }

    /// The session of this moment, or why there is none.
    pub fn session(&self) -> Result<Arc<Session>, Error> {
        let session = self.link.borrow().session.clone();
        session.unwrap_or_else(|| Err(Error::new(StatusCode::BadNotConnected, "still connecting")))
    }

    /// Waits for a session.
    pub async fn connected(&self) -> Arc<Session> {
        let mut link = self.link.clone();
        loop {
            if let Some(Ok(session)) = &link.borrow_and_update().session {
                return Arc::clone(session);
            }
            if link.changed().await.is_err() {
                return std::future::pending().await;
            }
        }
    }

    /// How the connection is.
    pub fn status(&self) -> status::OpcUaConnection {
        let link = self.link.borrow();
        let (state, security, error) = match &link.session {
            None => (State::PreOperational, None, None),
            Some(Ok(session)) => (State::Operational, Some(session.security.clone()), None),
            Some(Err(error)) => (State::Error, None, Some(error.to_string())),
        };
        status::OpcUaConnection {
            state,
            endpoint_url: self.endpoint_url.to_string(),
            security,
            connects: link.connects,
            error,
        }
    }
}

struct Keeper {
    name: String,
    settings: OpcUaConnection,
    pki: Pki,
    link: watch::Sender<Link>,
}

impl Keeper {
    async fn keep(&self) -> Infallible {
        let feeds = Arc::<Feeds>::default();
        let (mut ticket, mut delay, mut garbled) = (None, Duration::ZERO, false);
        loop {
            let opened = Session::resume(&self.settings, &self.pki, &mut ticket, feeds.clone());
            let pause = match opened.await {
                Ok(session) => {
                    let (session, since) = (Arc::new(session), Instant::now());
                    feeds.recover(&session, garbled).await;
                    let Err(error) = self.serve(&session).await;
                    garbled = error.status() == StatusCode::BadDecodingError;
                    self.down(error);
                    session.channel.abort();
                    feeds.interrupt().await;
                    if since.elapsed() >= STEADY {
                        delay = Duration::ZERO;
                    }
                    Duration::ZERO
                }
                Err(error) => {
                    let denied = error.status() == StatusCode::BadUserAccessDenied;
                    self.down(error);
                    DELAY_AFTER_DENIAL * u32::from(denied)
                }
            };
            delay = (delay * 2).clamp(FIRST_DELAY, self.settings.max_reconnect_delay);
            sleep(delay.max(pause)).await;
        }
    }

    async fn serve(&self, session: &Arc<Session>) -> Result<Infallible, Error> {
        let (name, url) = (&self.name, &self.settings.endpoint_url);
        info!(
            "opcua_connection {name}: connected to {url}, with the security {}",
            session.security
        );
        self.link.send_modify(|link| {
            link.session = Some(Ok(Arc::clone(session)));
            link.connects += 1;
        });
        let period = (self.settings.timeout / 2).min(self.settings.session_timeout / 4);
        // The keys are renewed with a request, in the last quarter of their life.
        let period = period.min(self.settings.secure_channel_lifetime / 8);
        tokio::select! {
            biased;
            error = session.channel.ended() => Err(error),
            ended = session.watch_server(period) => ended,
            ended = session.feeds.publish(session) => ended,
        }
    }

    /// Logs only what differs from the last attempt.
    fn down(&self, error: Error) {
        if self
            .link
            .borrow()
            .session
            .as_ref()
            .and_then(|it| it.as_ref().err())
            != Some(&error)
        {
            warn!("opcua_connection {}: {error}", self.name);
        }
        (self.link).send_modify(|link| link.session = Some(Err(error)));
    }
}
