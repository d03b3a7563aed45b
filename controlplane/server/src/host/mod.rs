//! A server without its nodes: endpoints, certificates, users, roles and limits.

mod capabilities;
mod channels;
mod config;
mod door;
mod front;
mod gate;
mod inside;
mod namespaces;
mod registration;
mod trial;
mod users;
mod wire;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use opcua::server::ServerBuilder;
use opcua::server::diagnostics::DiagnosticsNodeManagerBuilder;
use opcua::server::node_manager::memory::{CoreNodeManagerBuilder, InMemoryNodeManagerBuilder};
use opcua::types::{BuildInfo, EndpointDescription, StatusCode};
use taktgate_control_plan::server::Host as Settings;
use taktgate_control_plan::status::{self, State};
use taktgate_opcua::{Error, Pki};
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::task::spawn_blocking;
use tokio::time::sleep;
use tokio_util::sync::{CancellationToken, DropGuard};
use tracing::{info, warn};

use self::capabilities::Capabilities;
pub(crate) use self::capabilities::MAX_HISTORY_VALUES;
use self::channels::Channels;
use self::config::Address;
pub(crate) use self::config::MAX_MESSAGE;
use self::door::{Door, Guests};
use self::front::Front;
use self::gate::Own;
use self::inside::Inside;
pub(crate) use self::namespaces::namespace_uris;
pub(crate) use self::namespaces::{KEYS, PUBSUB};
pub(crate) use self::users::Users;
pub use self::users::hash_password;
use crate::lock;

/// Short, since the port may still be held by the server that a reload has replaced.
const RETRY: Duration = Duration::from_millis(250);

/// The endpoints of each server that listens, by its URL.
pub type Endpoints = watch::Sender<BTreeMap<String, Vec<EndpointDescription>>>;

/// Takes a server's endpoints off that list when it is dropped.
struct Listing<'a>(&'a Shared);

impl Drop for Listing<'_> {
    fn drop(&mut self) {
        (self.0.endpoints).send_modify(|all| drop(all.remove(&self.0.settings.endpoint)));
    }
}

/// It listens until it is dropped.
pub(crate) struct Host {
    shared: Arc<Shared>,
    _stop: DropGuard,
}

struct Shared {
    name: String,
    settings: Settings,
    pki: Pki,
    scratch: PathBuf,
    status: Mutex<status::Server>,
    channels: Channels,
    endpoints: Endpoints,
    stop: CancellationToken,
}

impl Host {
    /// `nodes` adds the node managers, which must ask [`Users`] what a session may do.
    pub(crate) fn start(
        name: &str,
        settings: &Settings,
        pki: Pki,
        scratch: &Path,
        endpoints: Endpoints,
        nodes: impl Fn(ServerBuilder, Arc<Users>) -> ServerBuilder + Send + Sync + 'static,
    ) -> Self {
        let stop = CancellationToken::new();
        let status = status::Server {
            state: State::PreOperational,
            endpoint: settings.endpoint.clone(),
            error: None,
            connections: 0,
            refused: status::Reasons::new(),
            last_refusal: None,
            registration: None,
            monitored_items: 0,
            topics: Default::default(),
        };
        let shared = Arc::new(Shared {
            name: name.into(),
            settings: settings.clone(),
            pki,
            scratch: scratch.into(),
            status: Mutex::new(status),
            channels: Channels::default(),
            endpoints,
            stop: stop.clone(),
        });
        let (theirs, nodes) = (Arc::clone(&shared), Arc::new(nodes));
        tokio::spawn(stop.clone().run_until_cancelled_owned(async move {
            loop {
                if let Err(error) = serve(&theirs, nodes.clone()).await {
                    theirs.fail(&error);
                }
                sleep(RETRY).await;
            }
        }));
        Self {
            shared,
            _stop: stop.drop_guard(),
        }
    }

    pub(crate) fn status(&self) -> status::Server {
        lock(&self.shared.status).clone()
    }
}

impl Shared {
    fn fail(&self, error: &Error) {
        let (mut status, error) = (lock(&self.status), Some(error.to_string()));
        if status.error != error {
            let why = error.as_deref().unwrap_or_default();
            warn!("opcua_server {:?}: {why}; it will try again", self.name);
        }
        (status.state, status.error) = (State::Error, error);
    }

    /// Counts a connection or a login that is turned away. Strangers cannot flood the log: of each
    /// reason it has the first few, and then ever fewer.
    fn refuse(&self, reason: &str, why: &Error) {
        let mut status = lock(&self.status);
        let count = status.refused.entry(reason.into()).or_default();
        *count += 1;
        if *count <= 16 || count.is_power_of_two() {
            warn!("opcua_server {:?}: {why}", self.name);
        }
        status.last_refusal = Some(why.to_string());
    }
}

async fn serve(
    shared: &Arc<Shared>,
    nodes: Arc<dyn Fn(ServerBuilder, Arc<Users>) -> ServerBuilder + Send + Sync>,
) -> Result<(), Error> {
    let address = Address::of(&shared.settings.endpoint)?;
    let outer = TcpListener::bind((address.host.as_str(), address.port)).await;
    let outer = outer.map_err(|it| failure(it).during(format!("cannot listen on {address}")))?;
    let (inside, inner) = Inside::open()
        .map_err(|it| failure(it).during("cannot listen on the loopback interface"))?;

    let (theirs, port, stop) = (Arc::clone(shared), address.port, shared.stop.child_token());
    let _connections = stop.clone().drop_guard();
    // A new key and the standard's nodes each take their time.
    let build = spawn_blocking(move || {
        let (identity, guests) = (theirs.pki.identity()?, Guests::new(&theirs.scratch)?);
        let users = Arc::new(Users::new(Arc::clone(&theirs)));
        let builder = ServerBuilder::from_config(config::of(&theirs, &address, &identity, &guests))
            .token(stop)
            .build_info(BuildInfo {
                product_uri: config::PRODUCT_URI.into(),
                product_name: "Taktgate".into(),
                software_version: env!("CARGO_PKG_VERSION").into(),
                ..Default::default()
            })
            .with_authenticator(users.clone())
            .without_node_managers()
            .with_node_manager(Front::new)
            .with_node_manager(InMemoryNodeManagerBuilder::new(CoreNodeManagerBuilder))
            .with_node_manager(Capabilities::new)
            .with_node_manager(DiagnosticsNodeManagerBuilder);
        let (server, handle) = nodes(builder, users).build().map_err(failure)?;
        guests.keep_no_rejected()?;
        Ok::<_, Error>((server, handle, guests, identity))
    });
    let (server, handle, guests, identity) = build.await.map_err(failure)??;

    let own = Own {
        identity,
        options: handle.info().config.decoding_options(),
    };
    let door = Arc::new(Door::new(Arc::clone(shared), guests, own, inside));
    let open = async {
        // The library has put the port that it listens on into its endpoints' URLs.
        (handle.info().port).store(port, Relaxed);
        let (url, _listing) = (&shared.settings.endpoint, Listing(shared));
        let own = handle
            .info()
            .endpoints(&url.into(), &None)
            .unwrap_or_default();
        (shared.endpoints).send_modify(|all| drop(all.insert(url.clone(), own)));
        registration::keep(shared, handle.info().registered_server());
        info!(
            "opcua_server {:?} listens on {}",
            shared.name, shared.settings.endpoint
        );
        {
            let mut status = lock(&shared.status);
            (status.state, status.error) = (State::Operational, None);
        }
        door.serve(outer).await
    };
    let started = async {
        while handle.info().port.load(Relaxed) == 0 {
            sleep(Duration::from_millis(1)).await;
        }
        open.await
    };
    tokio::select! {
        ended = server.run_with(inner) => ended.map_err(failure),
        () = started => Ok(()),
    }
}

fn failure(cause: impl std::fmt::Display) -> Error {
    Error::new(StatusCode::BadInternalError, cause)
}
