//! One topic: its reader, its writer, and what comes from DDS (9.3.4.2).

use std::cell::RefCell;
use std::sync::Arc;
use std::time::SystemTime;

use opcua::nodes::AccessLevel;
use taktgate_control_plan::server::Access;
use taktgate_control_plan::status::{Reasons, ServerTopic, State};
use taktgate_dds::{InstanceHandle, InstanceState, Participant, Reader, Sample, Writer};
use taktgate_rtps::Ownership;
use taktgate_xtypes::{ByteOrder, Encapsulation, Filter, Representation, Type, Value};
use tokio::task::JoinSet;

use super::instances::{Changed, Instance, Instances, Snapshot};
use super::key::Key;
use crate::mapping::Names;

/// 1970, in the 100 ns ticks that OPC UA counts from 1601.
const UNIX_EPOCH: i64 = 116_444_736_000_000_000;

/// A serialized sample, and what it holds.
type Decoded = (Arc<[u8]>, Arc<Value>);

pub(super) struct Topic {
    /// The path of its node.
    pub(super) id: String,
    pub(super) participant: String,
    pub(super) group: Option<String>,
    pub(super) dds: taktgate_dds::Topic,
    pub(super) ty: Type,
    pub(super) names: Names,
    pub(super) key: Key,
    pub(super) instances: Instances,
    pub(super) reader: Option<Arc<Reader>>,
    pub(super) writer: Option<Writer>,
    /// Whether the reader decides if a write of ours counts.
    pub(super) contested: bool,
    pub(super) written: u64,
    pub(super) intake: JoinSet<()>,
    filter: Option<Filter>,
    /// The GUID prefix of our participant, as text.
    own_prefix: String,
    /// Clients ask for the members of one sample in a row.
    decoded: RefCell<Option<Decoded>>,
    received: u64,
    dropped: Reasons,
}

/// Nanoseconds since 1970.
pub(super) fn utc() -> i64 {
    let elapsed = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    i64::try_from(elapsed.as_nanos()).unwrap_or(i64::MAX)
}

fn ticks(nanos: i64) -> i64 {
    UNIX_EPOCH + nanos / 100
}

impl Snapshot {
    /// An instance that has had no sample.
    fn blank(data: Arc<[u8]>) -> Self {
        let now = ticks(utc());
        Self {
            data,
            has_value: false,
            state: InstanceState::NoWriters,
            valid_data: false,
            new_view: true,
            was_read: false,
            source_time: now,
            server_time: now,
        }
    }

    /// What a sample makes of it. Without `data`, the value stays.
    pub(super) fn next(&self, data: Option<Arc<[u8]>>, state: InstanceState, time: i64) -> Self {
        let reborn = state == InstanceState::Alive && self.state != state;
        Self {
            has_value: self.has_value || data.is_some(),
            valid_data: data.is_some(),
            data: data.unwrap_or_else(|| Arc::clone(&self.data)),
            state,
            new_view: self.new_view || reborn,
            was_read: false,
            source_time: ticks(time),
            server_time: ticks(utc()),
        }
    }
}

impl Topic {
    /// Makes its endpoints, and the instances that are there from the start.
    pub(super) fn open(
        id: String,
        (name, participant): (&str, &Participant),
        dds: taktgate_dds::Topic,
        names: Names,
        access: &Access,
    ) -> Result<Self, String> {
        let ty = Type::Struct(Arc::clone(&dds.ty));
        let filter = access.read.as_ref().map(|read| read.filter_for(&ty));
        let mut topic = Self {
            id,
            participant: name.into(),
            group: None,
            key: Key::of(&dds.ty),
            filter: filter.transpose()?.flatten(),
            dds,
            ty,
            names,
            instances: Instances::new(access),
            reader: None,
            writer: None,
            contested: (access.read.as_ref())
                .is_some_and(|it| it.qos.ownership == Ownership::Exclusive),
            written: 0,
            intake: JoinSet::new(),
            own_prefix: participant.status().guid_prefix,
            decoded: RefCell::default(),
            received: 0,
            dropped: Reasons::new(),
        };
        for instance in access.write.iter().flat_map(|write| &write.instances) {
            let sample = instance.sample(&topic.ty);
            topic.pin(sample.map_err(|why| format!("a preregistered instance: {why}"))?)?;
        }
        if topic.key.is_empty() {
            topic.pin(
                topic
                    .ty
                    .default_value()
                    .ok_or("its type has too many values")?,
            )?;
        }
        let text = |error: taktgate_dds::Error| error.to_string();
        if let Some(read) = &access.read {
            topic.reader = Some(Arc::new(
                participant.reader(&topic.dds, &read.qos).map_err(text)?,
            ));
        }
        if let Some(write) = &access.write {
            topic.writer = Some(participant.writer(&topic.dds, &write.qos).map_err(text)?);
        }
        Ok(topic)
    }

    fn pin(&mut self, mut sample: Value) -> Result<(), String> {
        let (handle, data) = self.identify(&sample).map_err(|error| error.to_string())?;
        if self.instances.get_mut(handle).is_none() {
            self.add(handle, &mut sample, data).pinned = true;
        }
        Ok(())
    }

    /// The instance of a sample, and the sample serialized.
    pub(super) fn identify(
        &self,
        sample: &Value,
    ) -> Result<(InstanceHandle, Arc<[u8]>), taktgate_xtypes::Error> {
        let form = Encapsulation::new(Representation::Xcdr2, ByteOrder::Little);
        let data = self.ty.encode(sample, form)?;
        let handle = InstanceHandle(self.ty.key_hash(sample)?.unwrap_or_default());
        Ok((handle, data.into()))
    }

    /// Adds an instance that has had no sample.
    pub(super) fn add(
        &mut self,
        handle: InstanceHandle,
        sample: &mut Value,
        data: Arc<[u8]>,
    ) -> &mut Instance {
        let path = format!("{}.{}", self.id, self.key.name(sample, handle));
        self.instances
            .insert(handle, path.into(), Snapshot::blank(data))
    }

    pub(super) fn reads(&self, reader: &Arc<Reader>) -> bool {
        self.reader
            .as_ref()
            .is_some_and(|own| Arc::ptr_eq(own, reader))
    }

    pub(super) fn access(&self) -> AccessLevel {
        let mut access = AccessLevel::empty();
        access.set(AccessLevel::CURRENT_READ, self.reader.is_some());
        access.set(AccessLevel::CURRENT_WRITE, self.writer.is_some());
        access.set(
            AccessLevel::HISTORY_READ,
            self.instances.history_bytes().is_some(),
        );
        access
    }

    pub(super) fn decode(&self, data: &Arc<[u8]>) -> Option<Arc<Value>> {
        let mut decoded = self.decoded.borrow_mut();
        if !decoded.as_ref().is_some_and(|it| Arc::ptr_eq(&it.0, data)) {
            *decoded = Some((Arc::clone(data), Arc::new(self.ty.decode(data).ok()?)));
        }
        decoded.as_ref().map(|it| Arc::clone(&it.1))
    }

    pub(super) fn take(&mut self, sample: Sample, changed: &mut Changed) {
        if let Err(reason) = self.apply(sample, changed) {
            *self.dropped.entry(reason.into()).or_default() += 1;
        }
    }

    fn apply(
        &mut self,
        Sample { data, info }: Sample,
        changed: &mut Changed,
    ) -> Result<(), &'static str> {
        let (handle, time, data) = (info.instance, info.source_timestamp, data.map(Arc::from));
        let known = self.instances.get_mut(handle);
        // What a client did has been applied already. Its echo only puts the latest change back
        // over the samples that were queued before it.
        if let Some(instance) = known.filter(|it| time <= it.changed_at)
            && info.writer.prefix.to_string() == self.own_prefix
        {
            if time == instance.changed_at && instance.now.source_time != ticks(time) {
                let now = instance.now.next(data, info.state, time);
                self.instances.set(handle, now, changed);
            }
            return Ok(());
        }
        if let Some(data) = &data {
            self.admit(handle, data, changed)?;
            self.received += 1;
        }
        if let Some(instance) = self.instances.get_mut(handle) {
            let now = instance.now.next(data, info.state, time);
            self.instances.set(handle, now, changed);
            self.instances.record(handle);
        }
        Ok(())
    }

    /// Checks a value, and gives its instance a node if it has none.
    fn admit(
        &mut self,
        handle: InstanceHandle,
        data: &Arc<[u8]>,
        changed: &mut Changed,
    ) -> Result<(), &'static str> {
        // The reader has decoded each sample of a keyed topic, for its instance.
        if self.key.is_empty() {
            self.decode(data).ok_or("malformed")?;
        }
        if let Some(filter) = &self.filter
            && !filter.matches_payload(data).ok_or("malformed")?
        {
            return Err("filtered");
        }
        if self.instances.get_mut(handle).is_none() {
            let mut sample = self.ty.decode(data).or(Err("malformed"))?;
            if !self.instances.make_room(changed) {
                return Err("too_many_instances");
            }
            self.add(handle, &mut sample, Arc::clone(data));
        }
        Ok(())
    }

    pub(super) fn status(&self) -> ServerTopic {
        let mut dropped = self.dropped.clone();
        for (reason, count) in self.reader.iter().flat_map(|reader| reader.dropped()) {
            *dropped.entry(reason).or_default() += count;
        }
        ServerTopic {
            group: self.group.clone(),
            type_name: Some(self.dds.type_name.clone()),
            instances: self.instances.len(),
            received: self.received,
            written: self.written,
            dropped,
            history_bytes: self.instances.history_bytes().unwrap_or(0),
            reader: self.reader.as_deref().map(Reader::status),
            writer: self.writer.as_ref().map(Writer::status),
            ..ServerTopic::new(State::Operational, None)
        }
    }
}
