//! Tells systemd how the gateway goes, as in sd_notify(3). With no `NOTIFY_SOCKET` it does nothing.

use std::convert::Infallible;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::time::Duration;
use std::{env, future, io};

use tokio::sync::watch;
use tokio::time::sleep;
use tracing::warn;

pub(super) struct Notifier(Option<(UnixDatagram, SocketAddr)>);

impl Notifier {
    pub(super) fn from_env() -> Self {
        let Some(name) = env::var_os("NOTIFY_SOCKET") else {
            return Self(None);
        };
        let open = || {
            let address = match name.as_bytes() {
                [b'@', name @ ..] => SocketAddr::from_abstract_name(name)?,
                _ => SocketAddr::from_pathname(&name)?,
            };
            let socket = UnixDatagram::unbound()?;
            socket.set_nonblocking(true)?;
            io::Result::Ok((socket, address))
        };
        let opened =
            open().inspect_err(|error| warn!("cannot use NOTIFY_SOCKET {name:?}: {error}"));
        Self(opened.ok())
    }

    pub(super) fn tell(&self, state: &str) {
        if let Some((socket, address)) = &self.0
            && let Err(error) = socket.send_to_addr(state.as_bytes(), address)
        {
            warn!("cannot tell the service manager {state}: {error}");
        }
    }

    /// Feeds the watchdog, if there is one, for as long as `progress` keeps changing.
    pub(super) async fn feed_watchdog(&self, mut progress: watch::Receiver<()>) -> Infallible {
        let micros = env::var("WATCHDOG_USEC").ok();
        if let Some(micros) = micros.and_then(|text| text.parse().ok()) {
            while progress.changed().await.is_ok() {
                self.tell("WATCHDOG=1");
                sleep(Duration::from_micros(micros) / 10).await;
            }
        }
        future::pending().await
    }
}
