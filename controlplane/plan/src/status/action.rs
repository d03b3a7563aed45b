use serde::{Deserialize, Serialize};

use super::{Endpoint, Reasons, State};

/// A responder or a requestor of an Action. `requests` add up to `succeeded`, `failed` and
/// `pending`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ActionEnd {
    /// Operational while a request could be carried out.
    pub state: State,
    /// Why it is not.
    pub error: Option<String>,
    /// Its key in the status's connections.
    pub connection: String,
    /// Requests, each counted once.
    pub requests: u64,
    /// Copies of them that a responder heard, or that a requestor sent.
    pub repeats: u64,
    /// Those whose result was Good or Uncertain.
    pub succeeded: u64,
    /// Those whose result was Bad, by the name of the StatusCode.
    pub failed: Reasons,
    /// Those that have no result yet.
    pub pending: usize,
    /// Messages and DDS samples that were refused or could not be sent, by reason.
    pub dropped: Reasons,
    /// Its ends of the request topic and of the reply topic.
    pub dds: Vec<Endpoint>,
}

impl ActionEnd {
    /// One that has had no request.
    pub fn new(connection: &str) -> Self {
        Self {
            state: State::Operational,
            error: None,
            connection: connection.into(),
            requests: 0,
            repeats: 0,
            succeeded: 0,
            failed: Reasons::new(),
            pending: 0,
            dropped: Reasons::new(),
            dds: Vec::new(),
        }
    }
}
