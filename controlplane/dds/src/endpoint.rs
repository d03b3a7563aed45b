//! Writers and readers. Dropping one withdraws it.

use std::sync::Arc;

use taktgate_plan::status;
use taktgate_rtps::{GuidPrefix, Qos, Time};
use taktgate_xtypes::{Encapsulation, Value};

use crate::inbox::Inbox;
use crate::stack::{Action, Id, Outgoing, Stack};
use crate::topic::encapsulation;
use crate::{Error, InstanceHandle, Sample, Topic, utc};

struct Handle {
    stack: Arc<dyn Stack>,
    id: Id,
}

impl Drop for Handle {
    fn drop(&mut self) {
        self.stack.remove(self.id);
    }
}

/// A DataWriter. A `timestamp` is in nanoseconds since 1970, and `None` is now.
pub struct Writer {
    handle: Handle,
    topic: Topic,
    encapsulation: Encapsulation,
    max_sample_size: usize,
}

impl Writer {
    pub(crate) fn new(stack: Arc<dyn Stack>, topic: &Topic, qos: &Qos) -> Result<Self, Error> {
        let id = stack.add_writer(topic, qos)?;
        Ok(Self {
            handle: Handle { stack, id },
            topic: topic.clone(),
            encapsulation: encapsulation(qos),
            max_sample_size: qos.max_sample_size,
        })
    }

    /// Gives an instance a new value.
    pub fn write(&self, sample: &Value, timestamp: Option<i64>) -> Result<(), Error> {
        let (instance, payload) = (self.topic.instance(sample)?, self.serialize(sample)?);
        self.publish(Action::Write, instance, &payload, timestamp)
    }

    /// `sample` in this writer's representation, from the encapsulation header on.
    pub fn serialize(&self, sample: &Value) -> Result<Vec<u8>, Error> {
        Ok(self.topic.ty.encode(sample, self.encapsulation)?)
    }

    /// Writes a sample that is as [`Self::serialize`] would give it.
    pub fn write_serialized(&self, sample: &[u8], timestamp: Option<i64>) -> Result<(), Error> {
        let instance = self.topic.instance_of_sample(sample)?;
        self.publish(Action::Write, instance, sample, timestamp)
    }

    /// The instance that has the key of `sample`. Readers hear of it with its first sample.
    pub fn register(&self, sample: &Value) -> Result<InstanceHandle, Error> {
        self.topic.instance(sample)
    }

    /// Deletes the instance that has the key of `sample`.
    pub fn dispose(&self, sample: &Value, timestamp: Option<i64>) -> Result<(), Error> {
        self.retire(Action::Dispose, sample, timestamp)
    }

    /// Says that this writer no longer writes the instance that has the key of `sample`. Under DDS
    /// Security that disposes it, because rustdds cannot unregister.
    pub fn unregister(&self, sample: &Value, timestamp: Option<i64>) -> Result<(), Error> {
        self.retire(Action::Unregister, sample, timestamp)
    }

    /// Renews a manual liveliness lease.
    pub fn assert_liveliness(&self) {
        self.handle.stack.assert_liveliness(self.handle.id);
    }

    /// Whether a reader of that participant will get what it writes from now on.
    pub fn reaches(&self, participant: GuidPrefix) -> bool {
        self.handle.stack.reaches(self.handle.id, participant)
    }

    /// Its matches, mismatches and repairs.
    pub fn status(&self) -> status::Endpoint {
        self.handle.stack.endpoint_status(self.handle.id)
    }

    fn retire(&self, action: Action, sample: &Value, timestamp: Option<i64>) -> Result<(), Error> {
        let key = self.topic.ty.encode_key(sample, self.encapsulation)?;
        self.publish(action, self.topic.instance(sample)?, &key, timestamp)
    }

    fn publish(
        &self,
        action: Action,
        instance: InstanceHandle,
        payload: &[u8],
        timestamp: Option<i64>,
    ) -> Result<(), Error> {
        if payload.len() > self.max_sample_size {
            return Err(Error::Oversized {
                len: payload.len(),
                limit: self.max_sample_size,
            });
        }
        let change = Outgoing {
            action,
            instance,
            payload,
            timestamp: Time::from_unix_nanos(timestamp.unwrap_or_else(utc)),
        };
        self.handle.stack.publish(self.handle.id, change)
    }
}

/// A DataReader. It queues all that arrives, whatever its HISTORY: that is for its owner to apply.
pub struct Reader {
    handle: Handle,
    inbox: Arc<Inbox>,
}

impl Reader {
    pub(crate) fn new(stack: Arc<dyn Stack>, topic: &Topic, qos: &Qos) -> Result<Self, Error> {
        let inbox = Arc::new(Inbox::new(qos));
        let id = stack.add_reader(topic, qos, Arc::clone(&inbox))?;
        Ok(Self {
            handle: Handle { stack, id },
            inbox,
        })
    }

    /// Waits for a sample, and appends all that are queued to `batch`. It may be cancelled.
    pub async fn take(&self, batch: &mut Vec<Sample>) {
        while !self.inbox.take(batch) {
            self.inbox.arrival().await;
        }
    }

    /// Appends the samples that are queued to `batch`. False if there are none.
    pub fn try_take(&self, batch: &mut Vec<Sample>) -> bool {
        self.inbox.take(batch)
    }

    /// Its matches, mismatches and losses.
    pub fn status(&self) -> status::Endpoint {
        self.handle.stack.endpoint_status(self.handle.id)
    }

    /// The samples that arrived and were not given, by reason.
    pub fn dropped(&self) -> status::Reasons {
        self.inbox.dropped()
    }
}
