//! The gateway's status in the terms of 9.1.11.

use opcua::types::{PubSubState, StatusCode};
use taktgate_control_plan::component::{Component, Kind as Sort};
use taktgate_control_plan::status::{ControlStatus, Reasons, State};
use taktgate_plan::status::{self, Status};

use super::counters::Kind;
use super::events::Occasion;

const INVALID: &[&str] = &[
    "truncated",
    "oversized",
    "foreign",
    "malformed",
    "unsupported",
];
const UNDECRYPTED: &[&str] = &["insecure", "unknown_key", "bad_signature", "replay"];
const UNSEALED: &[&str] = &["no_nonce", "no_key"];
/// Drops that the configuration asks for, and copies of what has been taken.
const HARMLESS: &[&str] = &["duplicate", "filtered", "not_owner"];

/// The status of both planes at one moment.
pub struct Report {
    /// With the routes of the control plane in it.
    pub routes: Status,
    /// For the Actions.
    pub control: ControlStatus,
    /// Whether the data plane's routes are missing because it has given no status.
    pub is_down: bool,
}

/// What the status says of one component. All numbers are totals.
#[derive(Default)]
pub(super) struct Sighting {
    /// `None` for one that only the configuration gives.
    pub(super) state: Option<PubSubState>,
    pub(super) why: Option<String>,
    pub(super) totals: Vec<(Kind, u64)>,
    /// A number that grows only with a time in Error, and the most such times that one growth proves.
    pub(super) lapses: (u64, u64),
    /// What keeps a group from sending, if anything has.
    pub(super) failure: Option<Occasion>,
    /// A connection's NetworkMessages, or a reader's DataSetMessages.
    pub(super) received: u64,
    /// Those of a connection that reached no reader, and those of them that could not be read.
    pub(super) unused: u64,
    pub(super) invalid: u64,
}

fn sum(reasons: &Reasons, which: &[&str]) -> u64 {
    which.iter().filter_map(|it| reasons.get(*it)).sum()
}

fn sum_but(reasons: &Reasons, which: &[&str]) -> u64 {
    reasons.values().sum::<u64>() - sum(reasons, which)
}

impl Sighting {
    pub(super) fn of(state: State, why: Option<&String>) -> Self {
        let state = match state {
            State::PreOperational => Some(PubSubState::PreOperational),
            State::Operational => Some(PubSubState::Operational),
            State::Error => Some(PubSubState::Error),
            _ => None,
        };
        Self {
            state,
            why: why.cloned(),
            ..Self::default()
        }
    }
}

impl Report {
    pub(super) fn sight(&self, component: &Component) -> Option<Sighting> {
        let name = &component.table;
        let mut sighting = match component.kind {
            Sort::Connection => self.routes.connections.get(name).map(connection),
            Sort::WriterGroup => self.routes.writer_groups.get(name).map(group),
            Sort::Reader => self.routes.readers.get(name).map(reader),
            Sort::Writer => self.routes.writers.get(name).map(writer).or_else(|| {
                let it = self.control.responders.get(name)?;
                Some(Sighting {
                    totals: vec![(Kind::FailedDataSetMessages, sum_but(&it.dropped, HARMLESS))],
                    ..Sighting::of(it.state, it.error.as_ref())
                })
            }),
            _ => None,
        }?;
        if component.error_delay.is_some() {
            // A short error is meant to change no state.
            sighting.lapses.1 = 0;
        }
        Some(sighting)
    }
}

fn connection(it: &status::Connection) -> Sighting {
    Sighting {
        received: it.received,
        unused: sum_but(&it.dropped, &["inbox_full"]) + it.discovery_received,
        invalid: sum(&it.dropped, INVALID),
        ..Sighting::of(it.state.unwrap_or(State::Operational), it.error.as_ref())
    }
}

fn group(it: &status::WriterGroup) -> Sighting {
    let unsealed = sum(&it.dropped, UNSEALED);
    let unsent = sum_but(&it.dropped, UNSEALED);
    let failure = match it.oversize {
        Some(size) => Some(Occasion::Oversize(size)),
        None if it.dropped.is_empty() => None,
        None => {
            let error = match it.dropped.len() == 1 && unsealed > 0 {
                true => StatusCode::BadSecurityChecksFailed,
                false => StatusCode::BadCommunicationError,
            };
            let counts = it
                .dropped
                .iter()
                .map(|(why, count)| format!("{why} {count}"));
            Some(Occasion::Failure(error, Vec::from_iter(counts).join(", ")))
        }
    };
    Sighting {
        totals: vec![
            (Kind::SentNetworkMessages, it.sent),
            (Kind::FailedTransmissions, unsent + it.missed_cycles),
            (Kind::EncryptionErrors, unsealed),
        ],
        lapses: (unsent + unsealed, 1),
        failure,
        ..Sighting::of(it.state, it.error.as_ref())
    }
}

fn writer(it: &status::Writer) -> Sighting {
    let failed = it.sent_invalid + sum_but(&it.dropped, HARMLESS);
    Sighting {
        totals: vec![(Kind::FailedDataSetMessages, failed)],
        lapses: (it.sent_invalid, 1),
        ..Sighting::of(it.state, it.error.as_ref())
    }
}

fn reader(it: &status::Reader) -> Sighting {
    let undecrypted = sum(&it.dropped, UNDECRYPTED);
    Sighting {
        totals: vec![
            (
                Kind::FailedDataSetMessages,
                sum_but(&it.dropped, HARMLESS) - undecrypted,
            ),
            (Kind::DecryptionErrors, undecrypted),
        ],
        lapses: (it.interruptions, u64::MAX),
        received: it.received,
        ..Sighting::of(it.state, it.error.as_ref())
    }
}
