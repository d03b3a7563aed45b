//! The qualities of service of a writer or reader (DDS 1.4, 2.2.3).

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use taktgate_xtypes::TypeConsistency;

/// Declares policies whose kinds are in the order of their numbers on the wire. That is also their
/// order of strength: an offer serves any request up to it.
macro_rules! kinds {
    ($($(#[$doc:meta])* $policy:ident { $($(#[$kind_doc:meta])* $kind:ident = $name:literal,)* })*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        #[serde(rename_all = "snake_case")]
        pub enum $policy {
            $($(#[$kind_doc])* $kind,)*
        }

        impl $policy {
            /// Each kind, with the name that users write and read.
            pub const NAMED: &'static [(&'static str, Self)] = &[$(($name, Self::$kind),)*];
        }

        impl fmt::Display for $policy {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(Self::NAMED[*self as usize].0)
            }
        }
    )*};
}

kinds! {
    /// Whether lost samples are sent again.
    Reliability {
        /// Each sample is sent once.
        BestEffort = "best_effort",
        /// A lost sample is sent again for as long as the writer's history holds it.
        Reliable = "reliable",
    }
    /// Whether a reader gets samples from before it was matched.
    Durability {
        /// It does not.
        Volatile = "volatile",
        /// It gets those in the writer's history.
        TransientLocal = "transient_local",
        /// They outlive the writer.
        Transient = "transient",
        /// They outlive the system.
        Persistent = "persistent",
    }
    /// What shows that a writer is alive, beside its samples.
    Liveliness {
        /// That its participant runs.
        Automatic = "automatic",
        /// That its participant's application is active.
        ManualByParticipant = "manual_by_participant",
        /// Only what the writer itself sends.
        ManualByTopic = "manual_by_topic",
    }
    /// Whose samples of an instance count. Both ends must have the same kind.
    Ownership {
        /// Every writer's.
        Shared = "shared",
        /// Only those of the strongest writer that is alive and keeps its deadline.
        Exclusive = "exclusive",
    }
    /// Which of two samples of an instance is the later.
    DestinationOrder {
        /// The one that arrives later.
        ByReceptionTimestamp = "by_reception_timestamp",
        /// The one that was written later.
        BySourceTimestamp = "by_source_timestamp",
    }
}

/// Which samples are kept, within [`Qos::max_samples`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum History {
    /// This many of each instance.
    KeepLast(u32),
    /// The newest, whatever their instance.
    KeepAll,
}

/// What a writer offers or a reader requests, and the resources that it may use.
///
/// A duration of `None` is infinite. Of a peer's endpoint, the fields from `autodispose` on are
/// not known, and have their defaults.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Qos {
    /// The RELIABILITY policy.
    pub reliability: Reliability,
    /// Names or wildcard patterns. None at all is the default partition, whose name is empty.
    pub partitions: Vec<String>,
    /// Data representations: a writer uses the first, and a reader accepts all. None at all is
    /// [`XCDR1`](Self::XCDR1).
    pub representations: Vec<i16>,
    /// The DURABILITY policy.
    pub durability: Durability,
    /// The HISTORY policy.
    pub history: History,
    /// The longest time between two samples of an instance.
    pub deadline: Option<Duration>,
    /// The delay that may be traded for throughput. It only decides who matches.
    pub latency_budget: Duration,
    /// The kind of the LIVELINESS policy.
    pub liveliness: Liveliness,
    /// How long a writer counts as alive after its last sign of life.
    pub liveliness_lease: Option<Duration>,
    /// Of a writer: how long after its source timestamp a sample is valid.
    pub lifespan: Option<Duration>,
    /// The OWNERSHIP policy.
    pub ownership: Ownership,
    /// Of a writer with exclusive ownership.
    pub ownership_strength: i32,
    /// The DESTINATION_ORDER policy.
    pub destination_order: DestinationOrder,
    /// Of a reader: which writers' types it takes.
    pub type_consistency: TypeConsistency,
    /// Of a writer: whether an instance that it unregisters is disposed too.
    pub autodispose: bool,
    /// Of a writer: it unregisters an instance that it has not written for this long.
    pub instance_timeout: Option<Duration>,
    /// Whether the endpoint announces its type. If not, it matches by the type's name.
    pub type_information: bool,
    /// The most samples in the history.
    pub max_samples: usize,
    /// The most instances, where a policy needs them told apart.
    pub max_instances: usize,
    /// The largest serialized sample.
    pub max_sample_size: usize,
    /// Of a writer: longer samples are sent in fragments of this size, a multiple of 4. With
    /// `None`, only a writer whose samples may outgrow a datagram sends fragments.
    pub fragment_size: Option<u16>,
    /// Of a writer: how often reliable readers with unacknowledged samples are asked.
    pub heartbeat_period: Duration,
}

impl Qos {
    /// The id of the first version of extended CDR (XTypes 7.6.2.1.1).
    pub const XCDR1: i16 = 0;
    /// The id of the second.
    pub const XCDR2: i16 = 2;
    /// The largest sample that one datagram holds beside the RTPS headers.
    pub const MAX_UNFRAGMENTED: usize = 64_000;

    /// The defaults of DDS, except that the history keeps all and nothing is disposed unasked.
    pub const fn new(reliability: Reliability) -> Self {
        Self {
            reliability,
            partitions: Vec::new(),
            representations: Vec::new(),
            durability: Durability::Volatile,
            history: History::KeepAll,
            deadline: None,
            latency_budget: Duration::ZERO,
            liveliness: Liveliness::Automatic,
            liveliness_lease: None,
            lifespan: None,
            ownership: Ownership::Shared,
            ownership_strength: 0,
            destination_order: DestinationOrder::ByReceptionTimestamp,
            type_consistency: TypeConsistency::DEFAULT,
            autodispose: false,
            instance_timeout: None,
            type_information: true,
            max_samples: 1024,
            max_instances: 1024,
            max_sample_size: Self::MAX_UNFRAGMENTED,
            fragment_size: None,
            heartbeat_period: Duration::from_millis(20),
        }
    }

    /// The size above which a writer sends a sample in fragments, if it ever does.
    pub fn fragment_size_in_use(&self) -> Option<u16> {
        /// With its headers and a key hash, it fills an Ethernet frame that has a VLAN tag.
        const USUAL: u16 = 1344;
        let outgrows_datagram = self.max_sample_size > Self::MAX_UNFRAGMENTED;
        (self.fragment_size.filter(|&size| size > 0)).or(outgrows_datagram.then_some(USUAL))
    }

    /// Whether the durability is above volatile.
    pub fn is_durable(&self) -> bool {
        self.durability > Durability::Volatile
    }
}
