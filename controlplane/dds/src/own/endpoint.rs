//! One writer or reader, and the endpoints on its topic.

use std::collections::BTreeMap;
use std::net::SocketAddrV4;
use std::sync::Arc;

use taktgate_engine::participant::{Locators, destinations};
use taktgate_rtps::{
    Change, DataReader, DataWriter, EntityId, Guid, Ignored, Instant, KeyHash, Qos, Repairs,
    Status, Submessage, Subscriber, Time, Update, WriteError, Written,
};

use super::outbox::Outbox;
use crate::inbox::{Inbox, Origin};
use crate::stack::{Action, Outgoing};
use crate::topic::encapsulation;
use crate::{Error, InstanceHandle, InstanceState, Topic};

pub(super) struct Endpoint {
    pub(super) entity: EntityId,
    pub(super) topic: Topic,
    pub(super) qos: Qos,
    pub(super) matched: BTreeMap<Guid, Locators>,
    /// Why each other endpoint on the topic does not match.
    pub(super) incompatible: BTreeMap<Guid, String>,
    /// Its entry among the timers.
    pub(super) armed: Option<Instant>,
    repairs: (u64, u64),
    role: Role,
}

enum Role {
    Writes(Box<DataWriter<SocketAddrV4>>),
    Reads(DataReader<SocketAddrV4>, Arc<Inbox>),
}

impl Endpoint {
    /// A reader if it has an `inbox`.
    pub(super) fn new(key: u32, topic: &Topic, qos: &Qos, inbox: Option<Arc<Inbox>>) -> Self {
        let keyed = topic.ty.is_keyed();
        let (entity, role);
        if let Some(inbox) = inbox {
            entity = EntityId::reader(key, keyed);
            role = Role::Reads(DataReader::with_instances(entity, qos), inbox);
        } else {
            entity = EntityId::writer(key, keyed);
            role = Role::Writes(Box::new(DataWriter::new(entity, qos)));
        }
        Self {
            entity,
            topic: topic.clone(),
            qos: qos.clone(),
            matched: BTreeMap::new(),
            incompatible: BTreeMap::new(),
            armed: None,
            repairs: (0, 0),
            role,
        }
    }

    /// Matches an endpoint that offers or requests `qos`, or gives it new locators.
    pub(super) fn add(&mut self, now: Instant, remote: Guid, qos: &Qos, locators: Locators) {
        let to = locators.direct;
        self.incompatible.remove(&remote);
        self.matched.insert(remote, locators);
        match &mut self.role {
            Role::Writes(writer) => writer.add_reader(now, remote, qos, to),
            Role::Reads(reader, _) => reader.add_writer(now, remote, qos, to),
        }
        self.aim();
    }

    pub(super) fn remove(&mut self, remote: Guid) {
        self.incompatible.remove(&remote);
        if self.matched.remove(&remote).is_none() {
            return;
        }
        match &mut self.role {
            Role::Writes(writer) => writer.remove_reader(remote),
            Role::Reads(reader, inbox) => {
                reader.remove_writer(remote, &mut Intake(&self.topic, inbox));
            }
        }
        self.aim();
    }

    fn aim(&mut self) {
        if let Role::Writes(writer) = &mut self.role {
            writer.set_destinations(&Vec::from_iter(destinations(self.matched.values())));
        }
    }

    pub(super) fn publish(
        &mut self,
        now: Instant,
        change: Outgoing<'_>,
        outbox: &mut Outbox,
    ) -> Result<(), Error> {
        let Role::Writes(writer) = &mut self.role else {
            return Ok(());
        };
        let (instance, time, payload) = (change.instance.0, change.timestamp, change.payload);
        let refused = |error| match error {
            WriteError::TooManyInstances => Error::TooManyInstances,
            WriteError::Backlog | WriteError::Oversized => Error::Full,
        };
        let status = match change.action {
            Action::Dispose => Status::DISPOSED,
            Action::Unregister => Status::UNREGISTERED,
            Action::Write => {
                let written = writer.write(now, instance, time, payload, outbox);
                if written.map_err(refused)? == Written::Registered
                    && self.qos.instance_timeout.is_some()
                {
                    let ty = &self.topic.ty;
                    let key = ty.encode_key(&ty.decode(payload)?, encapsulation(&self.qos))?;
                    writer.set_key(&instance, key);
                }
                return Ok(());
            }
        };
        (writer.retire(now, instance, time, status, payload, outbox)).map_err(refused)
    }

    pub(super) fn assert_liveliness(&mut self, outbox: &mut Outbox) {
        if let Role::Writes(writer) = &mut self.role {
            writer.assert_liveliness(outbox);
        }
    }

    /// Takes an assertion that a remote writer's participant has made.
    pub(super) fn renew(&mut self, now: Instant, writer: Guid) {
        if let Role::Reads(reader, _) = &mut self.role {
            reader.renew(now, writer);
        }
    }

    pub(super) fn handle(
        &mut self,
        (now, utc): (Instant, i64),
        submessage: &Submessage<'_>,
        outbox: &mut Outbox,
    ) {
        match &mut self.role {
            Role::Writes(writer) => {
                tally(&mut self.repairs, writer.handle(now, submessage, outbox))
            }
            Role::Reads(reader, inbox) => {
                reader.handle(
                    (now, utc),
                    submessage,
                    outbox,
                    &mut Intake(&self.topic, inbox),
                );
            }
        }
    }

    pub(super) fn poll(&mut self, now: Instant, outbox: &mut Outbox) {
        match &mut self.role {
            Role::Writes(writer) => tally(&mut self.repairs, writer.poll(now, outbox)),
            Role::Reads(reader, inbox) => reader.poll(now, outbox, &mut Intake(&self.topic, inbox)),
        }
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        match &self.role {
            Role::Writes(writer) => writer.deadline(),
            Role::Reads(reader, _) => reader.deadline(),
        }
    }

    pub(super) fn status(&self, participant: &str) -> taktgate_plan::status::Endpoint {
        let ((resent, lost), deadlines_missed, liveliness_lost) = match &self.role {
            Role::Writes(writer) => (self.repairs, writer.deadlines_missed(), 0),
            Role::Reads(it, _) => ((0, it.lost()), it.deadlines_missed(), it.liveliness_lost()),
        };
        let incompatible = self.incompatible.iter();
        taktgate_plan::status::Endpoint {
            participant: participant.to_owned(),
            topic: self.topic.name.clone(),
            matched: self.matched.len(),
            incompatible: incompatible
                .map(|(guid, why)| (guid.to_string(), why.clone()))
                .collect(),
            resent,
            lost,
            deadlines_missed,
            liveliness_lost,
            similar_topics: Vec::new(),
        }
    }
}

fn tally((resent, lost): &mut (u64, u64), repairs: Repairs) {
    *resent += u64::from(repairs.resent);
    *lost += u64::from(repairs.lost);
}

/// Puts what a reader delivers into its inbox.
struct Intake<'a>(&'a Topic, &'a Inbox);

impl Subscriber for Intake<'_> {
    fn key_hash(&mut self, change: &Change<'_>) -> Option<KeyHash> {
        let of_sample = |sample| Some(self.0.instance_of_sample(sample).ok()?.0);
        match *change {
            Change::Alive(sample) => of_sample(sample),
            Change::NotAlive {
                key_hash,
                key,
                sample,
                ..
            } => {
                let of_key = key.and_then(|key| Some(self.0.instance_of_key(key).ok()?.0));
                of_key.or_else(|| of_sample(sample?)).or(key_hash)
            }
        }
    }

    fn take(&mut self, update: Update<'_>) {
        let origin = |instance, writer, timestamp: Option<Time>| Origin {
            instance: InstanceHandle(instance),
            writer,
            timestamp: timestamp.map(Time::to_unix_nanos),
        };
        let inbox = self.1;
        match update {
            Update::Value {
                writer,
                instance,
                timestamp,
                payload,
                ..
            } => inbox.value(origin(instance, writer, timestamp), payload.to_vec()),
            Update::Disposed {
                writer,
                instance,
                timestamp,
            } => inbox.end(origin(instance, writer, timestamp), InstanceState::Disposed),
            Update::NoWriters(instance) => {
                let origin = origin(instance, Guid::default(), None);
                inbox.end(origin, InstanceState::NoWriters);
            }
            // A reader that follows instances gives neither.
            Update::Unregistered(..) | Update::WriterLost(_) => {}
            Update::Ignored(why) => inbox.refuse(match why {
                Ignored::Duplicate => "duplicate",
                Ignored::NoRoom => "reorder_full",
                Ignored::Oversized => "oversized",
                Ignored::Incomplete => "incomplete",
                Ignored::NoKey => "malformed",
                Ignored::Expired => "expired",
                Ignored::NotOwner => "not_owner",
                Ignored::Outdated => "outdated",
                Ignored::TooManyInstances => "too_many_instances",
            }),
        }
    }
}
