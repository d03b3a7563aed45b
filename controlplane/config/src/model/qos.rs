//! The QoS of a DDS endpoint, and the profiles that it can take it from.

use std::time::Duration;

use taktgate_plan::plan::{MAX_SAMPLE, Representation};
use taktgate_rtps::{DestinationOrder, Durability, History, Liveliness, Ownership, Reliability};

use super::duration::{HOUR, MICROSECOND, MILLISECOND};
use super::setting::tables;
use super::{Choice, Entry, List, Locate, Name, Number, Partition, Period, Setting, Text};
use crate::error::Mistake;
use crate::source::Origin;
use crate::suggest::folded;

/// A number of samples.
pub(crate) type Depth = Number<u32, 1, 65_536>;

tables! {
    /// The policies that one table or element gives. Any DDS endpoint embeds one.
    Qos {
        qos_profile: Setting<Name>,
        reliability: Setting<Reliability>,
        partition: Setting<List<Partition, 16>>,
        data_representation: Setting<List<Representation, 2>>,
        durability: Setting<Durability>,
        history: Setting<History>,
        deadline: Setting<Span<{ 100 * MICROSECOND }>>,
        latency_budget: Setting<Span<0>>,
        liveliness: Setting<Liveliness>,
        lease_duration: Setting<Span<MILLISECOND>>,
        lifespan: Setting<Span<MICROSECOND>>,
        ownership: Setting<Ownership>,
        ownership_strength: Setting<i32>,
        destination_order: Setting<DestinationOrder>,
        type_information: Setting<bool>,
        type_coercion: Setting<bool>,
        ignore_sequence_bounds: Setting<bool>,
        ignore_string_bounds: Setting<bool>,
        ignore_member_names: Setting<bool>,
        prevent_type_widening: Setting<bool>,
        force_type_validation: Setting<bool>,
        autodispose: Setting<bool>,
        instance_timeout: Setting<Span<MILLISECOND>>,
        history_depth: Setting<Depth>,
        max_instances: Setting<Number<usize, 1, { 1 << 20 }>>,
        max_sample_size: Setting<Number<usize, 64, { MAX_SAMPLE as u64 }>>,
        fragment_size: Setting<Number<u16, 256, 64_000>>,
        heartbeat_period: Setting<Period<{ 100 * MICROSECOND }, HOUR>>,
    }

    /// The `qos_profile` of `common` is the profile's base.
    QosProfile {
        default: Setting<bool>,
        common: Qos,
        datawriter: Option<Entry<Qos>>,
        datareader: Option<Entry<Qos>>,
        topic: Option<Entry<Qos>>,
        publisher: Option<Entry<Qos>>,
        subscriber: Option<Entry<Qos>>,
        filtered: Setting<Vec<Filtered>>,
    }
}

/// Which end of a topic an endpoint is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    Writer,
    Reader,
}

/// Policies for the topics that match a pattern, in place of a profile's `datawriter` or
/// `datareader`, or with no role of its `topic`.
#[derive(Debug, PartialEq)]
pub(crate) struct Filtered {
    pub(crate) role: Option<Role>,
    pub(crate) topic_filter: Name,
    pub(crate) qos: Qos,
}

/// A duration of at least `MIN` nanoseconds and at most a year, or `None` for an infinite one.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Span<const MIN: u64>(pub(crate) Option<Duration>);

impl<const MIN: u64> Text for Span<MIN> {
    const EXPECTED: &'static str = "a duration in quotes, such as \"10ms\", or \"infinite\"";

    fn parse(text: &str) -> Result<Self, Mistake> {
        if folded(text) == "infinite" {
            return Ok(Self(None));
        }
        Period::<MIN, { 365 * 24 * HOUR }>::parse(text).map(|period| Self(Some(period.0)))
    }
}

macro_rules! policy_choices {
    ($($policy:ty: $kind:literal),*) => {$(
        impl Choice for $policy {
            const KIND: &'static str = $kind;
            const NAMES: &'static [(&'static str, Self)] = Self::NAMED;
        }
    )*};
}

policy_choices!(Durability: "durability", Liveliness: "liveliness", Ownership: "ownership",
    DestinationOrder: "destination order");

impl Qos {
    /// Where the settings are that only a writer has.
    pub(crate) fn of_writers(&self) -> [Option<Origin>; 6] {
        [
            self.lifespan.origin(),
            self.ownership_strength.origin(),
            self.autodispose.origin(),
            self.instance_timeout.origin(),
            self.fragment_size.origin(),
            self.heartbeat_period.origin(),
        ]
    }

    /// Where the settings of TypeConsistencyEnforcement are, which only a reader has.
    pub(crate) fn of_readers(&self) -> [Option<Origin>; 6] {
        [
            self.type_coercion.origin(),
            self.ignore_sequence_bounds.origin(),
            self.ignore_string_bounds.origin(),
            self.ignore_member_names.origin(),
            self.prevent_type_widening.origin(),
            self.force_type_validation.origin(),
        ]
    }

    /// Where one of its settings is, if it has any.
    pub(crate) fn any_origin(&self) -> Option<Origin> {
        let of_both = [
            self.qos_profile.origin(),
            self.reliability.origin(),
            self.partition.origin(),
            self.data_representation.origin(),
            self.durability.origin(),
            self.history.origin(),
            self.deadline.origin(),
            self.latency_budget.origin(),
            self.liveliness.origin(),
            self.lease_duration.origin(),
            self.ownership.origin(),
            self.destination_order.origin(),
            self.type_information.origin(),
            self.history_depth.origin(),
            self.max_instances.origin(),
            self.max_sample_size.origin(),
        ];
        let of_one = self.of_writers().into_iter().chain(self.of_readers());
        of_both.into_iter().chain(of_one).flatten().min()
    }
}
