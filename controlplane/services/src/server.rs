//! One OPC UA server, as a service set offers it: its bounds and its counters.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use opcua::core::ResponseMessage;
use opcua::types::{DiagnosticBits, StatusCode};
use taktgate_control_plan::ServiceSet;
use taktgate_control_plan::status::Reasons;
use taktgate_opcua::Client;
use tokio::sync::Semaphore;
use tokio::time::{Instant, timeout_at};

use crate::mapping::Fault;
use crate::operations::Request;

/// A service set, and the way to its server.
pub struct Server {
    pub(crate) name: String,
    pub(crate) set: ServiceSet,
    endpoint_url: String,
    client: Client,
    /// One permit for each request that the server may have at once.
    turns: Semaphore,
    tally: Mutex<Tally>,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Tally {
    /// By operation.
    pub(crate) requests: BTreeMap<String, u64>,
    pub(crate) answered: u64,
    /// Requests that are at the server or wait for it.
    pub(crate) pending: usize,
    pub(crate) failed: Reasons,
}

pub(crate) fn count(counts: &mut BTreeMap<String, u64>, name: &str) {
    *counts.entry(name.to_owned()).or_default() += 1;
}

impl Server {
    /// The service set `name`, whose connection to `endpoint_url` is `client`.
    pub fn new(name: String, set: ServiceSet, endpoint_url: String, client: Client) -> Self {
        Self {
            name,
            turns: Semaphore::new(set.max_concurrent_requests),
            set,
            endpoint_url,
            client,
            tally: Mutex::default(),
        }
    }

    /// Whether a request's `server_id` means this server.
    pub(crate) fn is_called(&self, server_id: &str) -> bool {
        server_id == self.set.connection
            || server_id.trim_end_matches('/') == self.endpoint_url.trim_end_matches('/')
    }

    pub(crate) fn is_connected(&self) -> bool {
        self.client.session().is_ok()
    }

    pub(crate) fn tally(&self) -> MutexGuard<'_, Tally> {
        self.tally.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Takes a place for a request, which [`Self::forward`] gives back.
    pub(crate) fn admit(&self) -> Result<(), Fault> {
        let most = self.set.max_concurrent_requests + self.set.max_queued_requests;
        let mut tally = self.tally();
        if tally.pending == most {
            let cause = format!("{most} requests are pending already");
            return Err(Fault::new(StatusCode::BadResourceUnavailable, cause));
        }
        tally.pending += 1;
        Ok(())
    }

    /// Waits for its turn and for the response, until `deadline`. An error names its counter.
    pub(crate) async fn forward(
        &self,
        request: Request,
        deadline: Instant,
    ) -> Result<ResponseMessage, (&'static str, Fault)> {
        let outcome = timeout_at(deadline, self.exchange(request, deadline)).await;
        self.tally().pending -= 1;
        outcome.unwrap_or_else(|_| Err(self.late()))
    }

    fn late(&self) -> (&'static str, Fault) {
        let cause = format!("no response within {:?}", self.set.timeout);
        ("timeout", Fault::new(StatusCode::BadTimeout, cause))
    }

    async fn exchange(
        &self,
        request: Request,
        deadline: Instant,
    ) -> Result<ResponseMessage, (&'static str, Fault)> {
        let _turn = self.turns.acquire().await;
        let down = |why: taktgate_opcua::Error| {
            let fault = Fault::new(StatusCode::BadServerNotConnected, why.to_string());
            ("not_connected", fault)
        };
        let session = self.client.session().map_err(down)?;
        let mut header = session.header();
        let left = deadline.saturating_duration_since(Instant::now());
        // Zero would mean no limit.
        header.timeout_hint = u32::try_from(left.as_millis() + 1).unwrap_or(u32::MAX);
        // The interfaces have no parameter by which a client could ask for them.
        header.return_diagnostics = DiagnosticBits::all();
        let response = session.send(request(header)).await;
        response.map_err(|error| match error.status() {
            StatusCode::BadTimeout => self.late(),
            status => ("server_error", Fault::new(status, error.to_string())),
        })
    }
}
