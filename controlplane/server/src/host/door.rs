//! Where clients connect.
//!
//! `async-opcua` trusts a client whose certificate is in a folder, and knows no chain, revocation
//! list or limit on connections. So it listens on the loopback interface, behind this door. The
//! door reads the certificate from the clear header of OpenSecureChannel, has the [`Pki`] judge it,
//! and keeps it in that folder while the connection lasts. Whether the client holds the key of the
//! certificate is for the library to find out.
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
use taktgate_opcua::{Error, Rules};
use tempfile::TempDir;
use tokio::io::{AsyncWriteExt, copy, copy_bidirectional_with_sizes};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::task::{JoinSet, spawn_blocking};
use tokio::time::{sleep, timeout};

use super::wire::{
    MAX_CHUNK, chunk, error_message, is_discovery, sender_certificate, whole_message, with_nonce,
};
use super::{Shared, failure};
use crate::lock;

/// How long a client has for Hello and OpenSecureChannel.
const PATIENCE: Duration = Duration::from_secs(10);
/// How long a connection may last that is only for discovery.
const DISCOVERY: Duration = Duration::from_secs(30);
/// How often the certificate of a connected client is judged again.
const REVIEW: Duration = Duration::from_secs(10);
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

pub(super) struct Door {
    shared: Arc<Shared>,
    guests: Guests,
    inside: SocketAddr,
    /// Strangers get one thread for their certificates, however many they are.
    judge: Arc<Semaphore>,
}

impl Door {
    pub(super) fn new(shared: Arc<Shared>, guests: Guests, inside: SocketAddr) -> Self {
        Self {
            shared,
            guests,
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
                        connections.spawn(async move { door.pass(client, from).await });
                    }
                    // Out of descriptors, most likely.
                    Err(_) => sleep(Duration::from_millis(100)).await,
                },
            }
            lock(&self.shared.status).connections = connections.len();
        }
    }

    async fn pass(&self, mut client: TcpStream, from: SocketAddr) -> io::Result<()> {
        let (mut server, open) = timeout(PATIENCE, self.greet(&mut client)).await??;
        let offered = sender_certificate(&open).ok_or(io::ErrorKind::InvalidData)?;
        if offered.is_empty() {
            server.write_all(&open).await?;
            return match self
                .shared
                .settings
                .security_modes
                .contains(&ChannelMode::None)
            {
                true => pass_unsecured(client, server).await,
                false => timeout(DISCOVERY, self.pass_discovery(client, server, from)).await?,
            };
        }
        let _visit = match (self.check(offered).await).and_then(|der| self.guests.admit(&der)) {
            Ok(visit) => visit,
            Err(error) => return self.turn_away(&mut client, from, error).await,
        };
        server.write_all(&open).await?;
        let distrust = async {
            loop {
                sleep(REVIEW).await;
                if let Err(error) = self.check(offered).await {
                    break error.during(format_args!("the client at {from} is cut off"));
                }
            }
        };
        let traffic = copy_bidirectional_with_sizes(&mut client, &mut server, MAX_CHUNK, MAX_CHUNK);
        tokio::select! {
            ended = traffic => drop(ended?),
            error = distrust => self.shared.refuse("certificate", &error),
        }
        Ok(())
    }

    /// Anybody may ask for the endpoints. The library would let them create sessions too, which they
    /// could not activate, but which would count against the limit.
    async fn pass_discovery(
        &self,
        mut client: TcpStream,
        mut server: TcpStream,
        from: SocketAddr,
    ) -> io::Result<()> {
        loop {
            client.write_all(&whole_message(&mut server).await?).await?;
            let request = chunk(&mut client).await?;
            if request.starts_with(b"CLO") {
                return Ok(());
            } else if !is_discovery(&request) {
                let text =
                    format!("the client at {from} is refused: it has the security mode none");
                let error = Error::new(StatusCode::BadSecurityModeRejected, text);
                self.shared.refuse("unsecured", &error);
                return client.write_all(&error_message(error.status())).await;
            }
            server.write_all(&request).await?;
        }
    }

    /// Passes Hello and its answer, and gives the chunk that follows.
    async fn greet(&self, client: &mut TcpStream) -> io::Result<(TcpStream, Vec<u8>)> {
        let hello = chunk(client).await?;
        let mut server = TcpStream::connect(self.inside).await?;
        client.set_nodelay(true)?;
        server.set_nodelay(true)?;
        server.write_all(&hello).await?;
        client.write_all(&chunk(&mut server).await?).await?;
        Ok((server, chunk(client).await?))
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

    async fn turn_away(
        &self,
        client: &mut TcpStream,
        from: SocketAddr,
        error: Error,
    ) -> io::Result<()> {
        // Part 4, 6.1.3: a stranger is not told what is wrong with its chain.
        let told = match error.status() {
            status @ StatusCode::BadCertificateTimeInvalid => status,
            _ => StatusCode::BadSecurityChecksFailed,
        };
        let error = error.during(format_args!("the client at {from} is refused"));
        self.shared.refuse("certificate", &error);
        client.write_all(&error_message(told)).await
    }
}

async fn pass_unsecured(mut client: TcpStream, mut server: TcpStream) -> io::Result<()> {
    let ((mut requests, mut to_client), (mut responses, mut to_server)) =
        (client.split(), server.split());
    let respond = async {
        loop {
            to_client
                .write_all(&with_nonce(chunk(&mut responses).await?))
                .await?;
        }
    };
    tokio::select! {
        ended = copy(&mut requests, &mut to_server) => ended.map(drop),
        ended = respond => ended,
    }
}

fn unwritable(error: io::Error) -> Error {
    failure(error).during("cannot write to the state directory")
}
