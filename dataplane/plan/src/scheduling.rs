//! What only working out and installing a schedule needs. The data plane reads none of it.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use taktgate_io::Marking;

/// The settings of `tsn plan` and `tsn apply`.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Scheduling {
    /// The global PriorityMappingTable.
    pub classes: Vec<Class>,
    /// By the interface's name.
    pub interfaces: BTreeMap<String, Queueing>,
    /// The readers whose samples are released by a ProcessingOffset, not by their DDS writer's cycle.
    pub processing: BTreeSet<String>,
}

/// An entry of a PriorityMappingTable, whether or not a route uses it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Class {
    /// Its name in the configuration.
    pub name: String,
    /// What it maps to.
    pub marking: Marking,
    /// The bits a second that a credit-based shaper keeps for it, and holds it to.
    pub reserved_bandwidth: Option<u64>,
}

/// How the queues of one interface are set up. What is `None` is worked out.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Queueing {
    /// Its own PriorityMappingTable. If this is empty, the global one applies.
    pub classes: Vec<Class>,
    /// Whether the NIC does the work of taprio, etf and cbs.
    pub offload: bool,
    /// Whether no gate may open more than once in a cycle.
    pub gates_open_once: Option<bool>,
    /// How long all gates are closed before a slot.
    pub guard_band: Option<Duration>,
    /// How much longer a slot lasts than its frames.
    pub slot_margin: Option<Duration>,
    /// How long before its launch time etf lets a frame go.
    pub etf_delta: Option<Duration>,
    /// Whether received flows are steered to their queues. With `None` they are where the NIC can.
    pub steering: Option<bool>,
    /// How many addresses each DDS sample is sent to.
    pub dds_destinations: Option<u8>,
}
