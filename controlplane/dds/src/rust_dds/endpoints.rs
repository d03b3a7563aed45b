//! The writers and readers of rustdds, whose types differ by key and encoding, behind two traits.

use rustdds::dds::{CreateResult, ReadResult, WriteError};
use rustdds::mio1::event::Source;
use rustdds::policy::{self, DataRepresentation};
use rustdds::{
    Duration, GUID, Publisher, QosPolicies, RTPSEntity, ReadCondition, Subscriber, Timestamp,
    TopicKind, WriteOptions, WriteOptionsBuilder, no_key, with_key,
};
use taktgate_rtps::{
    DestinationOrder, Guid, History, Liveliness, Ownership, Qos, Reliability, Time,
};

use super::raw::{Decoder, Encoder, Instance, Keys, Raw};
use crate::inbox::{Inbox, Origin};
use crate::stack::{Action, Outgoing};
use crate::{Error, InstanceHandle, InstanceState, Topic};

const AT_ONCE: std::time::Duration = std::time::Duration::ZERO;

pub(super) trait Sends: Send + Sync {
    fn guid(&self) -> Guid;
    fn send(&self, change: Outgoing<'_>) -> Result<(), Error>;
    fn assert_liveliness(&self);
    /// Uses up a sequence number, of which every reader gets only a GAP.
    fn skip_number(&self);
    /// Whether each reliable reader has acknowledged all that was written.
    fn is_acknowledged(&self) -> bool;
}

pub(super) trait Takes: Send {
    fn guid(&self) -> Guid;
    fn source(&mut self) -> &mut dyn Source;
    /// Moves all that has arrived into `inbox`.
    fn drain(&mut self, inbox: &Inbox);
}

pub(super) fn guid(guid: GUID) -> Guid {
    Guid::from_bytes(guid.to_bytes())
}

/// A writer of samples that start with `encapsulation_id`, which is little-endian.
pub(super) fn writer(
    publisher: &Publisher,
    topic: &rustdds::Topic,
    encapsulation_id: u8,
) -> CreateResult<Box<dyn Sends>> {
    fn create<const ID: u8>(
        publisher: &Publisher,
        topic: &rustdds::Topic,
    ) -> CreateResult<Box<dyn Sends>> {
        Ok(match topic.kind() {
            TopicKind::WithKey => {
                Box::new(publisher.create_datawriter::<Raw, Encoder<ID>>(topic, None)?)
            }
            TopicKind::NoKey => {
                Box::new(publisher.create_datawriter_no_key::<Raw, Encoder<ID>>(topic, None)?)
            }
        })
    }
    match encapsulation_id {
        0x03 => create::<0x03>(publisher, topic),
        0x07 => create::<0x07>(publisher, topic),
        0x09 => create::<0x09>(publisher, topic),
        0x0b => create::<0x0b>(publisher, topic),
        _ => create::<0x01>(publisher, topic),
    }
}

pub(super) fn reader(
    subscriber: &Subscriber,
    theirs: &rustdds::Topic,
    ours: &Topic,
) -> CreateResult<Box<dyn Takes>> {
    Ok(match theirs.kind() {
        TopicKind::WithKey => Box::new(KeyedReader {
            reader: subscriber.create_datareader(theirs, None)?,
            keys: Some(Keys::new(ours)),
        }),
        TopicKind::NoKey => {
            Box::new(subscriber.create_simple_datareader_no_key::<Raw, Decoder>(theirs, None)?)
        }
    })
}

fn timestamp(time: Time) -> Option<Timestamp> {
    let ticks = u64::from(time.seconds) << 32 | u64::from(time.fraction);
    Some(Timestamp::from_ticks(ticks))
}

fn origin(instance: InstanceHandle, writer: GUID, written: Option<Timestamp>) -> Origin {
    let nanos = |written: Timestamp| {
        let [a, b, c, d, fraction @ ..] = written.to_ticks().to_be_bytes();
        let time = Time {
            seconds: u32::from_be_bytes([a, b, c, d]),
            fraction: u32::from_be_bytes(fraction),
        };
        time.to_unix_nanos()
    };
    Origin {
        instance,
        writer: guid(writer),
        timestamp: written.map(nanos),
    }
}

fn raw(change: Outgoing<'_>) -> Raw {
    Raw {
        bytes: change.payload.to_vec(),
        instance: change.instance,
    }
}

/// A sample for a reader that cannot exist.
fn unaddressed() -> (Raw, WriteOptions) {
    let nothing = Raw {
        bytes: Vec::new(),
        instance: InstanceHandle([0; 16]),
    };
    let options = WriteOptionsBuilder::new().to_single_reader(GUID::GUID_UNKNOWN);
    (nothing, options.build())
}

/// The writers wait for nothing and serializing cannot fail, so only a full history is left.
fn full<T>(_: WriteError<T>) -> Error {
    Error::Full
}

impl<const ID: u8> Sends for with_key::DataWriter<Raw, Encoder<ID>> {
    fn guid(&self) -> Guid {
        guid(RTPSEntity::guid(self))
    }

    fn send(&self, change: Outgoing<'_>) -> Result<(), Error> {
        let time = timestamp(change.timestamp);
        if change.action == Action::Write {
            return self.write(raw(change), time).map_err(full);
        }
        let instance = Instance(change.instance.0, change.payload.to_vec());
        self.dispose(&instance, time).map_err(full)
    }

    fn assert_liveliness(&self) {
        // It fails only while the participant shuts down.
        _ = Self::assert_liveliness(self);
    }

    fn skip_number(&self) {
        let (nothing, options) = unaddressed();
        _ = self.write_with_options(nothing, options);
    }

    fn is_acknowledged(&self) -> bool {
        matches!(self.wait_for_acknowledgments(AT_ONCE), Ok(true))
    }
}

impl<const ID: u8> Sends for no_key::DataWriter<Raw, Encoder<ID>> {
    fn guid(&self) -> Guid {
        guid(RTPSEntity::guid(self))
    }

    fn send(&self, change: Outgoing<'_>) -> Result<(), Error> {
        if change.action != Action::Write {
            return Err(Error::Unsupported(
                "end the instance of a topic with no key",
            ));
        }
        let time = timestamp(change.timestamp);
        self.write(raw(change), time).map_err(full)
    }

    fn assert_liveliness(&self) {
        _ = Self::assert_liveliness(self);
    }

    fn skip_number(&self) {
        let (nothing, options) = unaddressed();
        _ = self.write_with_options(nothing, options);
    }

    fn is_acknowledged(&self) -> bool {
        matches!(self.wait_for_acknowledgments(AT_ONCE), Ok(true))
    }
}

struct KeyedReader {
    reader: with_key::DataReader<Raw, Decoder>,
    keys: Option<Keys>,
}

impl Takes for KeyedReader {
    fn guid(&self) -> Guid {
        guid(self.reader.guid())
    }

    fn source(&mut self) -> &mut dyn Source {
        &mut self.reader
    }

    fn drain(&mut self, inbox: &Inbox) {
        let mut take = || self.reader.take(usize::MAX, ReadCondition::any());
        let samples = Keys::lend(&mut self.keys, || persist(inbox, &mut take));
        for sample in samples.unwrap_or_default() {
            let info = sample.sample_info();
            let instance = InstanceHandle(sample.key().0);
            let origin = origin(instance, info.writer_guid(), info.source_timestamp());
            match sample.into_value() {
                with_key::Sample::Value(raw) => inbox.value(origin, raw.bytes),
                // It does not tell an unregistration from a disposal.
                with_key::Sample::Dispose(_) => inbox.end(origin, InstanceState::Disposed),
            }
        }
    }
}

impl Takes for no_key::SimpleDataReader<Raw, Decoder> {
    fn guid(&self) -> Guid {
        guid(Self::guid(self))
    }

    fn source(&mut self) -> &mut dyn Source {
        self
    }

    fn drain(&mut self, inbox: &Inbox) {
        self.drain_read_notifications();
        while let Some(Some(change)) = persist(inbox, || self.try_take_one()) {
            let written = change.write_options.source_timestamp();
            let origin = origin(change.sample.instance, change.writer_guid, written);
            inbox.value(origin, change.sample.bytes);
        }
    }
}

/// Takes again after each sample that cannot be read, which a reader passes over as it fails.
fn persist<T>(inbox: &Inbox, mut take: impl FnMut() -> ReadResult<T>) -> Option<T> {
    loop {
        match take() {
            Err(rustdds::dds::ReadError::Deserialization { .. }) => inbox.refuse("malformed"),
            taken => return taken.ok(),
        }
    }
}

/// What rustdds can honour of `qos`: see [`taktgate_plan::plan::DdsSecurity::refusal`].
pub(super) fn policies(qos: &Qos, writes: bool) -> QosPolicies {
    let duration = |time: Option<_>| time.map_or(Duration::INFINITE, Duration::from_std);
    let count = |count: usize| i32::try_from(count).unwrap_or(i32::MAX);
    let lease_duration = duration(qos.liveliness_lease);
    let policies = QosPolicies::builder()
        .reliability(match qos.reliability {
            Reliability::BestEffort => policy::Reliability::BestEffort,
            Reliability::Reliable => policy::Reliability::Reliable {
                max_blocking_time: Duration::ZERO,
            },
        })
        .durability(if qos.is_durable() {
            policy::Durability::TransientLocal
        } else {
            policy::Durability::Volatile
        })
        // Its depth counts the samples of all instances together.
        .history(match qos.history {
            History::KeepLast(depth) if writes && qos.is_durable() => policy::History::KeepLast {
                depth: count(depth as usize),
            },
            _ => policy::History::KeepAll,
        })
        .resource_limits(policy::ResourceLimits {
            max_samples: count(qos.max_samples),
            max_instances: count(qos.max_instances),
            max_samples_per_instance: count(qos.max_samples),
        })
        .deadline(policy::Deadline(duration(qos.deadline)))
        .latency_budget(policy::LatencyBudget {
            duration: Duration::from_std(qos.latency_budget),
        })
        .liveliness(match qos.liveliness {
            Liveliness::Automatic => policy::Liveliness::Automatic { lease_duration },
            Liveliness::ManualByParticipant => {
                policy::Liveliness::ManualByParticipant { lease_duration }
            }
            Liveliness::ManualByTopic => policy::Liveliness::ManualByTopic { lease_duration },
        })
        .ownership(match qos.ownership {
            Ownership::Shared => policy::Ownership::Shared,
            Ownership::Exclusive => policy::Ownership::Exclusive {
                strength: qos.ownership_strength,
            },
        })
        .destination_order(match qos.destination_order {
            DestinationOrder::ByReceptionTimestamp => {
                policy::DestinationOrder::ByReceptionTimestamp
            }
            DestinationOrder::BySourceTimestamp => policy::DestinationOrder::BySourceTimeStamp,
        });
    let policies = match qos.lifespan {
        Some(lifespan) => policies.lifespan(policy::Lifespan {
            duration: Duration::from_std(lifespan),
        }),
        None => policies,
    };
    policies
        .build()
        .with_data_representation(DataRepresentation {
            value: qos.representations.clone(),
        })
}
