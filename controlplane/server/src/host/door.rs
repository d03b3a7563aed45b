//! Where clients connect.
//!
//! `async-opcua` trusts a client whose certificate is in a folder, and knows no chain, revocation
//! list or limit on connections. So it listens on the loopback interface, behind this door. The
//! door reads the certificate from the clear header of OpenSecureChannel, has the [`Pki`] judge it,
//! and keeps it in that folder while the connection lasts. Each chunk from the client must pass the
//! [`Gate`] of its connection.
//!
//! [`Pki`]: taktgate_opcua::Pki

use std::collections::HashMap;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use std::{fs, io};

use opcua::crypto::{CertificateStore, X509};
use opcua::types::StatusCode;
use taktgate_control_plan::ChannelMode;
use taktgate_opcua::{Certificate, Error, Rules};
use tempfile::TempDir;
use tokio::io::{AsyncRead, AsyncWriteExt, BufReader, copy_buf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::task::{JoinSet, spawn_blocking};
use tokio::time::{sleep, timeout};

use super::channels::Channel;
use super::gate::{Gate, Own, misshapen};
use super::inside::Inside;
use super::wire::{MAX_CHUNK, chunk, error_message, is_discovery, whole_message, with_nonce};
use super::{Shared, failure};
use crate::lock;

/// How long a client has for Hello and OpenSecureChannel.
const PATIENCE: Duration = Duration::from_secs(10);
/// How long a connection may last that is only for discovery.
const DISCOVERY: Duration = Duration::from_secs(30);
/// How often the certificate of a connected client is judged again.
const REVIEW: Duration = Duration::from_secs(10);
/// Its header, five numbers, and the length of a URL.
const MIN_HELLO: usize = 32;
/// Connections beyond two for each session, for discovery and for clients that reconnect.
const SPARE_CONNECTIONS: usize = 16;

/// The library's trust list: the certificates of the clients that are connected.
pub(super) struct Guests {
    folder: TempDir,
    /// How many connections each file serves.
    visits: Mutex<HashMap<PathBuf, usize>>,
}

/// Keeps a certificate among the [`Guests`].
struct Visit<'a>(&'a Guests, PathBuf);

impl Guests {
    pub(super) fn new(scratch: &Path) -> Result<Self, Error> {
        let folder = fs::create_dir_all(scratch).and_then(|()| TempDir::new_in(scratch));
        Ok(Self {
            folder: folder.map_err(unwritable)?,
            visits: Mutex::default(),
        })
    }

    pub(super) fn path(&self) -> &Path {
        self.folder.path()
    }

    /// Puts a file where the library would store each certificate that it refuses, without limit,
    /// and would then go on refusing it.
    pub(super) fn keep_no_rejected(&self) -> Result<(), Error> {
        let rejected = CertificateStore::new(self.path()).rejected_certs_dir();
        (fs::remove_dir(&rejected).and_then(|()| fs::write(&rejected, []))).map_err(unwritable)
    }

    fn admit(&self, der: &[u8]) -> Result<Visit<'_>, Error> {
        let certificate = X509::from_der(der).or(Err(StatusCode::BadCertificateInvalid))?;
        let trusted = CertificateStore::new(self.path()).trusted_certs_dir();
        let file = trusted.join(CertificateStore::cert_file_name(&certificate));
        let mut visits = lock(&self.visits);
        if !visits.contains_key(&file) {
            fs::write(&file, der).map_err(unwritable)?;
        }
        *visits.entry(file.clone()).or_default() += 1;
        Ok(Visit(self, file))
    }
}

impl Drop for Visit<'_> {
    fn drop(&mut self) {
        let mut visits = lock(&self.0.visits);
        match visits.get_mut(&self.1) {
            Some(count @ 2..) => *count -= 1,
            _ => {
                visits.remove(&self.1);
                _ = fs::remove_file(&self.1);
            }
        }
    }
}

/// Why a connection ends early.
enum End {
    Broken,
    /// With the reason under which it is counted.
    Refused(&'static str, Error),
}

impl End {
    fn bad_chunk(error: Error) -> Self {
        Self::Refused("bad_chunk", error)
    }
}

impl From<io::Error> for End {
    fn from(_: io::Error) -> Self {
        Self::Broken
    }
}

pub(super) struct Door {
    shared: Arc<Shared>,
    guests: Guests,
    own: Own,
    inside: Inside,
    /// Strangers get one thread for their certificates, however many they are.
    judge: Arc<Semaphore>,
}

impl Door {
    pub(super) fn new(shared: Arc<Shared>, guests: Guests, own: Own, inside: Inside) -> Self {
        Self {
            shared,
            guests,
            own,
            inside,
            judge: Arc::new(Semaphore::new(1)),
        }
    }

    /// Never ends. Its connections end when it is dropped.
    pub(super) async fn serve(self: Arc<Self>, listener: TcpListener) {
        let most = 2 * self.shared.settings.max_sessions + SPARE_CONNECTIONS;
        let mut connections = JoinSet::new();
        loop {
            tokio::select! {
                Some(_) = connections.join_next() => {}
                accepted = listener.accept() => match accepted {
                    Ok((mut client, from)) if connections.len() >= most => {
                        let text = format!("{from} is refused: there are {most} connections");
                        let error = Error::new(StatusCode::BadTcpServerTooBusy, text);
                        self.shared.refuse("too_many_connections", &error);
                        _ = client.write_all(&error_message(error.status())).await;
                    }
                    Ok((client, from)) => {
                        let door = Arc::clone(&self);
                        connections.spawn(async move { door.attend(client, from).await });
                    }
                    // Out of descriptors, most likely.
                    Err(_) => sleep(Duration::from_millis(100)).await,
                },
            }
            lock(&self.shared.status).connections = connections.len();
        }
    }

    async fn attend(&self, mut client: TcpStream, from: SocketAddr) {
        let Err(End::Refused(reason, error)) = self.pass(&mut client).await else {
            return;
        };
        // Part 4, 6.1.3: a stranger is not told what is wrong with its chain.
        let told = match error.status() {
            status @ StatusCode::BadCertificateTimeInvalid => status,
            _ if reason == "certificate" => StatusCode::BadSecurityChecksFailed,
            status => status,
        };
        let error = error.during(format_args!("the client at {from} is refused"));
        self.shared.refuse(reason, &error);
        _ = timeout(PATIENCE, client.write_all(&error_message(told))).await;
    }

    async fn pass(&self, client: &mut TcpStream) -> Result<(), End> {
        let (mut server, open) = within(PATIENCE, self.greet(client)).await?;
        let mut gate = Gate::new(&open, &self.own).map_err(End::bad_chunk)?;
        let offered = gate.certificate().map(<[u8]>::to_vec);
        let distrusted = |error| End::Refused("certificate", error);
        let _visit = match &offered {
            Some(offered) => {
                let der = self.check(offered).await.map_err(distrusted)?;
                Some(self.guests.admit(&der).map_err(distrusted)?)
            }
            None => None,
        };
        gate.pass(&open).map_err(End::bad_chunk)?;
        // Until it has opened the channel, the library takes any request in clear text.
        let opened = within(PATIENCE, exchange(&open, client, &mut server, b"OPNF")).await?;
        let Some(offered) = offered else {
            let modes = &self.shared.settings.security_modes;
            return match modes.contains(&ChannelMode::None) {
                true => relay(gate, client, server).await,
                false => within(DISCOVERY, relay_discovery(gate, client, server)).await,
            };
        };
        let uri = Certificate::from_der(&offered).and_then(|it| it.application_uri);
        let _entry = gate.mode().and_then(|mode| {
            let application_uri = uri.unwrap_or_default();
            (self.shared.channels).enter(
                &opened,
                Channel {
                    mode,
                    application_uri,
                },
            )
        });
        let distrust = async {
            loop {
                sleep(REVIEW).await;
                if let Err(error) = self.check(&offered).await {
                    break error.during("it is cut off");
                }
            }
        };
        tokio::select! {
            ended = relay(gate, client, server) => ended,
            error = distrust => Err(distrusted(error)),
        }
    }

    /// Passes Hello and its answer, and gives the chunk that follows.
    async fn greet(&self, client: &mut TcpStream) -> Result<(TcpStream, Vec<u8>), End> {
        let hello = request(client).await?;
        if !hello.starts_with(b"HELF") || hello.len() < MIN_HELLO {
            return Err(End::bad_chunk(misshapen()));
        }
        let mut server = self.inside.connect().await?;
        client.set_nodelay(true)?;
        server.set_nodelay(true)?;
        exchange(&hello, client, &mut server, b"ACKF").await?;
        Ok((server, request(client).await?))
    }

    async fn check(&self, offered: &[u8]) -> Result<Vec<u8>, Error> {
        let turn = Arc::clone(&self.judge).acquire_owned().await;
        let (shared, offered) = (Arc::clone(&self.shared), offered.to_vec());
        let judgement = spawn_blocking(move || {
            let _turn = turn;
            let rules = Rules {
                host: None,
                application_uri: None,
                require_crl: shared.settings.require_crl,
            };
            shared.pki.check(&offered, &rules)
        });
        judgement.await.map_err(failure)?
    }
}

async fn within<T>(time: Duration, work: impl Future<Output = Result<T, End>>) -> Result<T, End> {
    timeout(time, work).await.unwrap_or(Err(End::Broken))
}

/// The client's next chunk.
async fn request(client: &mut (impl AsyncRead + Unpin)) -> Result<Vec<u8>, End> {
    chunk(client).await.map_err(|error| match error.kind() {
        io::ErrorKind::InvalidData => {
            let text = "it announced a chunk of an impossible size";
            End::bad_chunk(Error::new(StatusCode::BadTcpMessageTooLarge, text))
        }
        _ => End::Broken,
    })
}

/// Passes a request and its answer. The connection goes on only if that is of the `expected` type.
async fn exchange(
    request: &[u8],
    client: &mut TcpStream,
    server: &mut TcpStream,
    expected: &[u8],
) -> Result<Vec<u8>, End> {
    server.write_all(request).await?;
    let answer = whole_message(server).await?;
    client.write_all(&answer).await?;
    answer
        .starts_with(expected)
        .then_some(answer)
        .ok_or(End::Broken)
}

/// Anybody may ask for the endpoints. The library would let them create sessions too, which they
/// could not activate, but which would count against the limit.
async fn relay_discovery(
    mut gate: Gate<'_>,
    client: &mut TcpStream,
    mut server: TcpStream,
) -> Result<(), End> {
    loop {
        let next = request(client).await?;
        gate.pass(&next).map_err(End::bad_chunk)?;
        if next.starts_with(b"CLO") {
            return Ok(());
        } else if !is_discovery(&next) {
            let text = "it has the security mode none";
            let error = Error::new(StatusCode::BadSecurityModeRejected, text);
            return Err(End::Refused("unsecured", error));
        }
        exchange(&next, client, &mut server, b"MSG").await?;
    }
}

async fn relay(
    mut gate: Gate<'_>,
    client: &mut TcpStream,
    mut server: TcpStream,
) -> Result<(), End> {
    let ((mut requests, mut to_client), (responses, mut to_server)) =
        (client.split(), server.split());
    let is_secured = gate.certificate().is_some();
    let ask = async {
        loop {
            let next = request(&mut requests).await?;
            gate.pass(&next).map_err(End::bad_chunk)?;
            to_server.write_all(&next).await?;
        }
    };
    let respond = async {
        let mut responses = BufReader::with_capacity(MAX_CHUNK, responses);
        if is_secured {
            copy_buf(&mut responses, &mut to_client).await?;
            return Ok(());
        }
        loop {
            let response = with_nonce(chunk(&mut responses).await?);
            to_client.write_all(&response).await?;
        }
    };
    tokio::select! {
        ended = ask => ended,
        ended = respond => ended,
    }
}

fn unwritable(error: io::Error) -> Error {
    failure(error).during("cannot write to the state directory")
}
