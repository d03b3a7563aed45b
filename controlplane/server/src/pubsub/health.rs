//! The state machine of one component (6.2.1), and what it counts.

use std::time::{Duration, Instant};

use opcua::types::{DateTime, PubSubState as State};

use super::counters::{Counters, Kind, Meter};
use super::events::Occasion;
use super::sighting::Sighting;

/// The least time between two events for the failures of one group.
const FAILURE_PAUSE: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, Default)]
pub(super) struct Census {
    pub(super) configured: u16,
    pub(super) operational: u16,
}

/// What it knows of the components within it.
#[derive(Clone, Copy, Default)]
pub(super) struct Below {
    /// Whether one of the next layer has counted an error.
    pub(super) error: bool,
    pub(super) writers: Census,
    pub(super) readers: Census,
}

/// What a component passes on of the traffic since the last sighting.
#[derive(Clone, Copy, Default)]
pub(super) struct Growth {
    pub(super) received: u64,
    pub(super) unused: u64,
    pub(super) invalid: u64,
    pub(super) undecrypted: u64,
}

/// What has come since a ReaderGroup was added.
#[derive(Default)]
struct Intake {
    /// The NetworkMessages of its connection, and those of them that reached no reader.
    frames: (u64, u64),
    /// The DataSetMessages of its readers.
    messages: u64,
    counted: u64,
}

pub(super) struct Health {
    pub(super) state: State,
    pub(super) since: DateTime,
    pub(super) counters: Counters,
    pub(super) below: Below,
    /// Whether the status has shown it since it was last started.
    pub(super) sighted: bool,
    /// Of a ReaderGroup.
    intake: Intake,
    /// What will count its becoming Operational.
    cause: Kind,
    meters: [Meter; 4],
    failure_told: Option<Instant>,
}

pub(super) fn runs(state: State) -> bool {
    !matches!(state, State::Disabled | State::Paused)
}

/// The state that the configuration gives a component before anything is known of it.
pub(super) fn configured(enabled: bool, parent: Option<State>) -> State {
    match (enabled, parent.is_none_or(runs)) {
        (false, _) => State::Disabled,
        (true, false) => State::Paused,
        (true, true) => State::PreOperational,
    }
}

impl Census {
    pub(super) fn add(&mut self, other: Self) {
        self.configured = self.configured.saturating_add(other.configured);
        self.operational = self.operational.saturating_add(other.operational);
    }
}

impl Health {
    pub(super) fn new(state: State, now: DateTime) -> Self {
        Self {
            state,
            since: now,
            counters: Counters::default(),
            below: Below::default(),
            sighted: false,
            intake: Intake::default(),
            cause: Kind::StateOperationalByParent,
            meters: Default::default(),
            failure_told: None,
        }
    }

    /// Counts the change, if it is one.
    pub(super) fn enter(&mut self, state: State, now: DateTime, told: &mut Vec<(State, Occasion)>) {
        let old = std::mem::replace(&mut self.state, state);
        if old == state {
            return;
        }
        self.cause = match old {
            State::Disabled => Kind::StateOperationalByMethod,
            State::Paused => Kind::StateOperationalByParent,
            State::Error => Kind::StateOperationalFromError,
            _ => self.cause,
        };
        let kind = match state {
            State::Disabled => Some(Kind::StateDisabledByMethod),
            State::Paused => Some(Kind::StatePausedByParent),
            State::Error => Some(Kind::StateError),
            State::Operational => Some(self.cause),
            State::PreOperational => None,
        };
        if let Some(kind) = kind {
            self.counters.add(kind, 1, now);
        }
        self.since = now;
        if !runs(state) {
            self.rest();
        }
        told.push((state, Occasion::Change));
    }

    /// Takes what the status says of it, while it runs.
    pub(super) fn take(
        &mut self,
        sighting: &Sighting,
        now: DateTime,
        told: &mut Vec<(State, Occasion)>,
    ) -> Growth {
        let [received, unused, invalid, lapses] = &mut self.meters;
        let mut growth = Growth {
            received: received.read(sighting.received),
            unused: unused.read(sighting.unused),
            invalid: invalid.read(sighting.invalid),
            undecrypted: 0,
        };
        let signs = lapses.read(sighting.lapses.0);
        let lapses = signs.min(sighting.lapses.1);
        let state = sighting.state.unwrap_or(self.state);
        let stayed = (self.state, state) == (State::Operational, State::Operational);
        if stayed && lapses > 0 {
            // It was in Error between two sightings.
            for kind in [Kind::StateError, Kind::StateOperationalFromError] {
                self.counters.add(kind, lapses - 1, now);
            }
            self.enter(State::Error, now, told);
        }
        self.enter(state, now, told);
        for &(kind, total) in &sighting.totals {
            let more = self.counters.follow(kind, total, now);
            if kind == Kind::DecryptionErrors {
                growth.undecrypted = more;
            }
        }
        if let Some(failure) = sighting.failure.as_ref().filter(|_| signs > 0)
            && self
                .failure_told
                .is_none_or(|it| it.elapsed() >= FAILURE_PAUSE)
        {
            self.failure_told = Some(Instant::now());
            told.push((self.state, failure.clone()));
        }
        growth
    }

    /// Counts for a ReaderGroup, of which the pipelines know nothing. Its NetworkMessages are no more
    /// than either its connection or its readers have had.
    pub(super) fn take_in(&mut self, connection: Growth, readers: Growth, now: DateTime) {
        let Intake {
            frames,
            messages,
            counted,
        } = &mut self.intake;
        *frames = (frames.0 + connection.received, frames.1 + connection.unused);
        *messages += readers.received;
        let more = (frames.0.saturating_sub(frames.1).min(*messages)).saturating_sub(*counted);
        *counted += more;
        for (kind, amount) in [
            (Kind::ReceivedNetworkMessages, more),
            (Kind::ReceivedInvalidNetworkMessages, connection.invalid),
            (Kind::DecryptionErrors, readers.undecrypted),
        ] {
            self.counters.add(kind, amount, now);
        }
    }

    /// Its totals start from nothing when its route next runs.
    fn rest(&mut self) {
        (self.meters, self.sighted) = (Default::default(), false);
        self.counters.forget_totals();
    }
}
