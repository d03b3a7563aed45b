//! How a subscription mapping goes.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{Endpoint, Reasons, State};

/// A subscription mapping.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Subscription {
    /// Operational if each input is, and no output is in Error.
    pub state: State,
    /// Why it does not run at all.
    pub error: Option<String>,
    /// Its OPC UA subscriptions.
    pub inputs: BTreeMap<String, Input>,
    /// Its samples.
    pub outputs: BTreeMap<String, Output>,
}

/// An OPC UA subscription.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Input {
    /// Operational while the server monitors all of its items.
    pub state: State,
    /// Why it has no subscription, or cannot reach it.
    pub error: Option<String>,
    /// What the server granted.
    pub publishing_interval_ms: Option<f64>,
    /// The items in the configuration.
    pub items: usize,
    /// Those that the server has created.
    pub monitored: usize,
    /// What the server has against each of up to 32 items.
    pub refused: BTreeMap<String, String>,
    /// How often a subscription has been created.
    pub subscribes: u64,
    /// The values that have come.
    pub data_changes: u64,
    /// The events that have come.
    pub events: u64,
    /// The values before which the server's queue had overflowed.
    pub overflows: u64,
    /// The NotificationMessages that never came.
    pub lost_messages: u64,
}

impl Input {
    /// Before its first subscription.
    pub fn new(items: usize) -> Self {
        Self {
            state: State::PreOperational,
            error: None,
            publishing_interval_ms: None,
            items,
            monitored: 0,
            refused: BTreeMap::new(),
            subscribes: 0,
            data_changes: 0,
            events: 0,
            overflows: 0,
            lost_messages: 0,
        }
    }

    /// Its state while its subscription is within reach.
    pub fn settled(&self) -> State {
        match self.refused.is_empty() {
            true => State::Operational,
            false => State::Error,
        }
    }
}

/// A DDS output.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Output {
    /// Operational while its instance is alive, and PreOperational until its first values come.
    pub state: State,
    /// A member that keeps it from being written, and the status of that member's item.
    pub waiting_for: Option<String>,
    /// The samples that were written.
    pub written: u64,
    /// How often its instances were unregistered.
    pub withdrawn: u64,
    /// The values and events that did not become a sample.
    pub dropped: Reasons,
    /// The last value that did not fit, or the last sample that could not be written.
    pub last_error: Option<String>,
    /// Its writer, which other outputs may share.
    pub dds: Endpoint,
}
