//! What a gateway shows to those who watch it: metrics, health checks, a page, and a log line for
//! each change of state.
//!
//! All of it is made from the status, as JSON, and none of it can change the gateway. Start from
//! [`run`], and from [`Source`], which is where it gets the status.

#![forbid(unsafe_code)]

mod changes;
mod http;
mod layout;
mod metrics;
mod view;

use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::rc::Rc;

use serde_json::Value;
use taktgate_plan::plan::Plan;
use tokio::sync::watch;
use tokio::task::LocalSet;

pub use crate::metrics::metrics;
use crate::view::View;

/// The gateway that is watched. Each call must end within a few seconds.
pub trait Source: 'static {
    /// What `taktgate status --json` prints.
    fn status(&self) -> impl Future<Output = io::Result<Value>>;

    /// What the data plane runs.
    fn plan(&self) -> impl Future<Output = io::Result<Plan>>;
}

/// Logs the changes of state, and serves HTTP wherever `listen` says, until its sender is gone.
///
/// Rendering a large status blocks, so this needs a thread of its own.
pub async fn run(source: impl Source, mut listen: watch::Receiver<Option<SocketAddr>>) {
    let view = Rc::new(View::new(source));
    let serving = async {
        loop {
            let address = *listen.borrow_and_update();
            tokio::select! {
                never = serve(address, &view) => match never {},
                changed = listen.changed() => if changed.is_err() {
                    return;
                },
            }
        }
    };
    let both = async {
        tokio::select! {
            () = serving => {}
            never = changes::log(&view) => match never {},
        }
    };
    LocalSet::new().run_until(both).await;
}

async fn serve(address: Option<SocketAddr>, view: &Rc<View<impl Source>>) -> Infallible {
    match address {
        Some(address) => http::serve(address, view).await,
        None => std::future::pending().await,
    }
}
