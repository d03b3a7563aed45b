//! What can be measured, and on what.

use std::fmt;
use std::time::Duration;

use clap::ValueEnum;
use serde::Serialize;
use taktgate_io::Backend;
use taktgate_rtps::Reliability;

/// The period of the source where latency is measured, and the cycle of the WriterGroup.
pub(crate) const CYCLE: Duration = Duration::from_millis(1);
const FAST_CYCLE: Duration = Duration::from_micros(250);
/// The readers that each take every frame of low priority, so that one source outruns the pipeline.
pub(crate) const LOW_READERS: u16 = 24;
pub(crate) const LOW_TOPIC: &str = "bench/low";
/// The WriterGroup's cycle under a flood, where its messages are what opens the window.
pub(crate) const FLOOD_CYCLE: Duration = Duration::from_micros(100);

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Measure {
    /// Loss-free rate, UADP into DDS
    Rate,
    /// Loss-free rate, DDS into UADP
    DdsRate,
    /// One-way latency at 1 kHz, UADP into DDS
    Latency,
    /// One-way latency at 1 kHz, DDS into UADP, with the wait for the slot
    DdsLatency,
    /// Error against PublishingOffset at the receiver, in a 1 ms cycle
    Offset,
    /// Error against PublishingOffset at the receiver, in a 250 µs cycle
    FastOffset,
    /// Rate with the gateway's histograms on and off, in many short rounds
    Histograms,
    /// Start-up time and memory by the number of routes
    Scale,
    /// Resident memory with 100 routes, before and after one round of 10 million samples
    Memory,
    /// Two pipelines on a two-queue veth, with half of the frames on the other's queue
    Pipelines,
    /// One-way latency at 1 kHz, beside OPC UA items that change at 10 Hz
    Subscription,
    /// One-way latency at 1 kHz, beside DDS samples that go to an MQTT broker as JSON
    Broker,
    /// Time and memory for each instance in the OPC UA server
    Instances,
    /// 50,000 samples a second into the OPC UA server, and their age at a subscribed client
    Intake,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Subject {
    /// The gateway on AF_XDP
    Gateway,
    /// Bare AF_XDP that only rewrites headers
    Floor,
    /// recvmmsg and sendmmsg, decoding nothing
    Relay,
    /// open62541 into Cyclone DDS, with each burst batched into frames
    Peer,
    /// The peer, batching into datagrams of up to 64 kB that IP fragments
    PeerFragmenting,
    /// The peer with a frame for each sample
    PeerUnbatched,
    /// The gateway with messages signed and encrypted by PubSub-Aes256-CTR
    Secured,
    /// The fragmenting peer with the same, through open62541's security policy
    PeerSecured,
    /// The gateway on io_uring
    IoUring,
    /// The gateway on plain sockets
    Socket,
    /// The gateway with a reliable reader
    Reliable,
    /// The gateway with a user's mutable type, in XCDR2
    Mutable,
    /// The gateway with the source just ahead of the slot
    Phased,
    /// The gateway with wait = "sleep", where it otherwise spins
    Sleeping,
    /// The sleeping gateway with more traffic of low priority than it can forward
    Flooded,
    /// A bare clock_nanosleep sender under SCHED_FIFO
    Nanosleep,
    /// The same, waking early and spinning to the slot as the gateway does
    SleepAndSpin,
    /// open62541's cyclic publisher
    PeerPublisher,
    /// The gateway with histograms = false
    NoHistograms,
    /// The gateway with 10 routes
    #[value(name = "routes-10")]
    #[serde(rename = "routes-10")]
    Routes10,
    /// The gateway with 2,500 routes
    #[value(name = "routes-2500")]
    #[serde(rename = "routes-2500")]
    Routes2500,
    /// The gateway with 5,000 routes
    #[value(name = "routes-5000")]
    #[serde(rename = "routes-5000")]
    Routes5000,
    /// The gateway with 10,000 routes
    #[value(name = "routes-10000")]
    #[serde(rename = "routes-10000")]
    Routes10000,
    /// The sleeping gateway with 200 items, 100 in each sample
    #[value(name = "items-200")]
    #[serde(rename = "items-200")]
    Items200,
    /// The sleeping gateway with 10,000 items, 100 in each sample
    #[value(name = "items-10000")]
    #[serde(rename = "items-10000")]
    Items10000,
    /// The sleeping gateway with 10,000 items, each an instance of its own
    #[value(name = "instances-10000")]
    #[serde(rename = "instances-10000")]
    Instances10000,
    /// The sleeping gateway with 20,000 messages a second of QoS 0
    Mqtt,
    /// The same with QoS 1
    MqttQos1,
    /// The sleeping gateway with as many messages of QoS 0 as come through
    MqttFlatOut,
    /// As many as Mosquitto passes on from a publisher that only prints them
    Mosquitto,
    /// The OPC UA server with 10,000 instances
    #[value(name = "served-10000")]
    #[serde(rename = "served-10000")]
    Served10000,
    /// The OPC UA server with 100,000 instances
    #[value(name = "served-100000")]
    #[serde(rename = "served-100000")]
    Served100000,
}

/// The items of an OPC UA subscription.
#[derive(Clone, Copy)]
pub(crate) struct Items {
    pub(crate) count: u32,
    pub(crate) per_sample: u32,
}

/// The messages that go through an MQTT broker.
#[derive(Clone, Copy)]
pub(crate) struct Telemetry {
    /// In a second, or 0 for as many as come through.
    pub(crate) rate: u32,
    /// The gateway's, or `None` if they do not go through it.
    pub(crate) guarantee: Option<&'static str>,
}

impl Measure {
    /// Its usual subjects, and those that run only on request.
    fn subjects(self) -> [&'static [Subject]; 2] {
        use Subject::*;
        match self {
            Self::Rate => [
                &[Gateway, Floor, Relay, Peer, PeerFragmenting],
                &[
                    PeerUnbatched,
                    IoUring,
                    Socket,
                    Reliable,
                    Mutable,
                    Secured,
                    PeerSecured,
                    Routes10,
                    Routes10000,
                ],
            ],
            Self::Latency => [
                &[Gateway, Floor, Relay, Peer],
                &[
                    PeerUnbatched,
                    IoUring,
                    Socket,
                    Sleeping,
                    Secured,
                    PeerSecured,
                ],
            ],
            Self::DdsLatency => [&[Gateway, Phased], &[]],
            Self::Offset | Self::FastOffset => [
                &[
                    Gateway,
                    Sleeping,
                    Flooded,
                    SleepAndSpin,
                    Nanosleep,
                    PeerPublisher,
                ],
                &[],
            ],
            Self::Histograms => [&[Gateway, NoHistograms], &[]],
            Self::Scale => [&[Routes10, Routes2500, Routes5000, Routes10000], &[]],
            Self::DdsRate => [&[Gateway], &[Mutable]],
            Self::Memory | Self::Pipelines => [&[Gateway], &[]],
            Self::Instances | Self::Intake => [&[Served10000, Served100000], &[]],
            Self::Subscription => [&[Sleeping, Items10000], &[Items200, Instances10000]],
            Self::Broker => [&[Sleeping, Mqtt, Mosquitto], &[MqttQos1, MqttFlatOut]],
        }
    }

    fn is_usual(self) -> bool {
        self.is_timed() && self != Self::FastOffset && !self.is_accompanied()
            || matches!(self, Self::Rate | Self::DdsRate)
    }

    /// Whether it paces its samples and fills a histogram.
    pub(crate) fn is_timed(self) -> bool {
        matches!(self, Self::Latency | Self::DdsLatency)
            || self.is_accompanied()
            || self.is_offset()
    }

    /// Whether the control plane has work on the pipeline's core.
    fn is_accompanied(self) -> bool {
        matches!(self, Self::Subscription | Self::Broker)
    }

    pub(crate) fn is_offset(self) -> bool {
        matches!(self, Self::Offset | Self::FastOffset)
    }

    pub(crate) fn title(self) -> String {
        let help = self
            .to_possible_value()
            .and_then(|value| value.get_help().cloned());
        help.unwrap_or_default().to_string()
    }
}

impl Subject {
    pub(crate) fn is_peer(self) -> bool {
        matches!(
            self,
            Self::Peer
                | Self::PeerFragmenting
                | Self::PeerUnbatched
                | Self::PeerSecured
                | Self::PeerPublisher
        )
    }

    /// Whether it takes a program that `perf/peer/build` makes.
    pub(crate) fn needs_peer(self) -> bool {
        self.is_peer()
            || self.items().is_some()
            || self.served().is_some()
            || self.telemetry().is_some()
    }

    pub(crate) fn telemetry(self) -> Option<Telemetry> {
        let (rate, guarantee) = match self {
            Self::Mqtt => (20_000, Some("best_effort")),
            Self::MqttQos1 => (20_000, Some("at_least_once")),
            Self::MqttFlatOut => (0, Some("best_effort")),
            Self::Mosquitto => (0, None),
            _ => return None,
        };
        Some(Telemetry { rate, guarantee })
    }

    /// The instances in the OPC UA server.
    pub(crate) fn served(self) -> Option<u32> {
        match self {
            Self::Served10000 => Some(10_000),
            Self::Served100000 => Some(100_000),
            _ => None,
        }
    }

    pub(crate) fn items(self) -> Option<Items> {
        let (count, per_sample) = match self {
            Self::Items200 => (200, 100),
            Self::Items10000 => (10_000, 100),
            Self::Instances10000 => (10_000, 1),
            _ => return None,
        };
        Some(Items { count, per_sample })
    }

    /// Whether it sends on a cycle by itself, and forwards nothing.
    pub(crate) fn only_sends(self) -> bool {
        matches!(
            self,
            Self::Nanosleep | Self::SleepAndSpin | Self::PeerPublisher
        )
    }

    pub(crate) fn is_secured(self) -> bool {
        matches!(self, Self::Secured | Self::PeerSecured)
    }
}

fn write_name(value: &impl ValueEnum, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    value
        .to_possible_value()
        .map_or(Ok(()), |value| f.pad(value.get_name()))
}

impl fmt::Display for Measure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_name(self, f)
    }
}

impl fmt::Display for Subject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_name(self, f)
    }
}

/// One line of the results.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub(crate) struct Case {
    pub(crate) measure: Measure,
    pub(crate) subject: Subject,
}

impl Case {
    /// An empty list stands for the usual ones, or with `all` for all.
    pub(crate) fn select(measures: &[Measure], subjects: &[Subject], all: bool) -> Vec<Self> {
        let mut cases = Vec::new();
        for &measure in Measure::value_variants() {
            if !(measures.contains(&measure) || measures.is_empty() && (all || measure.is_usual()))
            {
                continue;
            }
            let [usual, further] = measure.subjects();
            let wanted = |subject: &&Subject| match subjects {
                [] => all || usual.contains(subject),
                named => named.contains(subject),
            };
            let chosen = usual.iter().chain(further).filter(wanted);
            cases.extend(chosen.map(|&subject| Self { measure, subject }));
        }
        cases
    }

    /// The PublishingInterval, if samples go from DDS into UADP.
    pub(crate) fn cycle(self) -> Option<Duration> {
        match self.measure {
            Measure::DdsRate => Some(FLOOD_CYCLE),
            Measure::DdsLatency | Measure::Offset => Some(CYCLE),
            Measure::FastOffset => Some(FAST_CYCLE),
            _ => None,
        }
    }

    /// Whether the peer packs a whole burst into one datagram. One sample needs no fragments.
    pub(crate) fn fragments(self) -> bool {
        matches!(
            self.subject,
            Subject::PeerFragmenting | Subject::PeerSecured
        ) && !self.measure.is_timed()
    }

    pub(crate) fn spins(self) -> bool {
        self.measure.is_timed()
            && !matches!(self.subject, Subject::Sleeping | Subject::Flooded)
            && !self.measure.is_accompanied()
            && !self.subject.only_sends()
    }

    /// Whether each side's receive work is in threads on its own core.
    pub(crate) fn threads_napi(self) -> bool {
        !self.measure.is_timed() && self.measure != Measure::Pipelines
    }

    /// The number of pipelines, of queues, and of connections.
    pub(crate) fn lanes(self) -> u16 {
        1 + u16::from(self.measure == Measure::Pipelines)
    }

    pub(crate) fn routes(self) -> u16 {
        match (self.measure, self.subject) {
            (_, Subject::Routes10) => 10,
            (_, Subject::Routes2500) => 2500,
            (_, Subject::Routes5000) => 5000,
            (_, Subject::Routes10000) => 10_000,
            (Measure::Memory, _) => 100,
            // One for each pairing of a queue and a pipeline.
            _ => self.lanes() * self.lanes(),
        }
    }

    pub(crate) fn backend(self) -> Backend {
        match self.subject {
            Subject::IoUring => Backend::IoUring,
            Subject::Socket => Backend::Socket,
            _ => Backend::AfXdp,
        }
    }

    /// Of the load's DDS endpoints.
    pub(crate) fn reliability(self) -> Reliability {
        match self.subject {
            Subject::Reliable => Reliability::Reliable,
            _ => Reliability::BestEffort,
        }
    }
}

impl fmt::Display for Case {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} of {}", self.measure, self.subject)
    }
}

pub(crate) fn topic(route: u16) -> String {
    format!("bench/{route}")
}
