//! A writer with every policy of a [`Qos`].

mod blocks;
mod instances;
mod store;

use instances::Instances;
use store::Store;

use crate::outbox::RETRY_DELAY;
use crate::wire::emit::{Beat, Link};
use crate::writer::{BURST_BYTES, BURST_SPACING, History, Readers};
use crate::{
    EntityId, Guid, Instant, KeyHash, Outbox, Qos, Reliability, Repairs, Status, Submessage, Time,
};

/// Reliable readers are told after every so many fragments, which is what one request can name.
const FRAGMENTS_PER_HEARTBEAT: u32 = 256;
/// The most instances that one poll unregisters.
const SILENT_PER_POLL: usize = 256;

/// Why a change was not written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum WriteError {
    /// It is longer than [`Qos::max_sample_size`].
    #[error("the sample is larger than `max_sample_size`")]
    Oversized,
    /// Its instance would be one more than [`Qos::max_instances`].
    #[error("the writer has `max_instances` instances")]
    TooManyInstances,
    /// The history is full of changes that wait behind a fragmented one.
    #[error("samples are written faster than they can be sent")]
    Backlog,
}

/// What a write did to its instance.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Written {
    /// It was known, or no policy needs instances told apart.
    Updated,
    /// It is new: see [`DataWriter::set_key`].
    Registered,
}

/// A writer whose readers are at addresses of type `A`.
///
/// It sends each change itself, from its history. Unlike a [`Writer`](crate::Writer) it costs a
/// copy, and has durability, a history of each instance, lifespan, deadline, disposal and
/// fragments. A full history drops its oldest change whatever has been acknowledged. It allocates
/// only when it is made, and for new readers and destinations. Any `&mut` method can move the
/// [`deadline`](Self::deadline).
#[derive(Debug)]
pub struct DataWriter<A> {
    store: Store,
    instances: Instances,
    /// The reliable ones.
    readers: Readers<A>,
    destinations: Vec<A>,
    /// How many fragments of the first unsent change have left.
    fragments_sent: u32,
    /// When the next burst of fragments may start, and what is left of the last.
    burst: (Instant, usize),
    /// The changes written since readers were last asked ahead of the period.
    unasked: usize,
    silent: Vec<KeyHash>,
    /// The latest source timestamp, and when it was given.
    stamped: (Time, Instant),
    entity: EntityId,
    qos: Qos,
}

impl<A: Copy + Eq> DataWriter<A> {
    /// A writer with no readers.
    pub fn new(entity: EntityId, qos: &Qos) -> Self {
        Self {
            store: Store::new(entity, qos),
            instances: Instances::new(entity.is_keyed(), qos),
            readers: Readers::new(qos.heartbeat_period, 0),
            destinations: Vec::new(),
            fragments_sent: 0,
            burst: (Instant(0), 0),
            unasked: 0,
            silent: Vec::with_capacity(qos.instance_timeout.map_or(0, |_| SILENT_PER_POLL)),
            stamped: (Time::default(), Instant(0)),
            entity,
            qos: qos.clone(),
        }
    }

    /// Whether `qos` asks for more than a [`Writer`](crate::Writer) does.
    pub fn is_needed_for(qos: &Qos) -> bool {
        qos.is_durable()
            || qos.history != crate::History::KeepAll
            || qos
                .deadline
                .or(qos.lifespan)
                .or(qos.instance_timeout)
                .is_some()
            || qos.fragment_size.is_some()
            || qos.max_sample_size != Qos::MAX_UNFRAGMENTED
    }

    /// Sets where each new change goes, so that it reaches every matched reader.
    pub fn set_destinations(&mut self, destinations: &[A]) {
        destinations.clone_into(&mut self.destinations);
    }

    /// Matches a reader that requests `qos`, or gives a matched one a new address. A reliable one
    /// that is durable is owed the history. A best-effort one leaves no trace.
    pub fn add_reader(&mut self, now: Instant, guid: Guid, qos: &Qos, to: A) {
        if qos.reliability.min(self.qos.reliability) == Reliability::BestEffort {
            return self.remove_reader(guid);
        }
        self.instances.expire(now, &mut self.store);
        let (link, late) = (
            self.link(guid, to),
            qos.is_durable() && self.qos.is_durable(),
        );
        self.readers.join(now, link, &self.store, late);
    }

    /// Forgets a reader.
    pub fn remove_reader(&mut self, guid: Guid) {
        self.readers.remove(guid);
    }

    /// Writes a serialized sample of `instance`, which is all zeros where the topic has no key.
    /// One that goes whole is padded to a multiple of 4 bytes.
    pub fn write(
        &mut self,
        now: Instant,
        instance: KeyHash,
        timestamp: Time,
        payload: &[u8],
        outbox: &mut impl Outbox<A>,
    ) -> Result<Written, WriteError> {
        self.change(now, (instance, Status::ALIVE), timestamp, payload, outbox)
    }

    /// Disposes or unregisters an instance, whose serialized key is `key`. That may be empty, but
    /// Cyclone DDS cannot always tell an instance by its hash alone.
    pub fn retire(
        &mut self,
        now: Instant,
        instance: KeyHash,
        timestamp: Time,
        mut status: Status,
        key: &[u8],
        outbox: &mut impl Outbox<A>,
    ) -> Result<(), WriteError> {
        if self.qos.autodispose || status == Status::ALIVE {
            status = status | Status::DISPOSED;
        }
        self.change(now, (instance, status), timestamp, key, outbox)
            .map(drop)
    }

    /// Gives the serialized key with which an instance is unregistered after its time-out.
    pub fn set_key(&mut self, instance: &KeyHash, key: Vec<u8>) {
        if let Some(instance) = self.instances.table.get_mut(instance) {
            instance.key = key;
        }
    }

    fn change(
        &mut self,
        now: Instant,
        (instance, status): (KeyHash, Status),
        timestamp: Time,
        payload: &[u8],
        outbox: &mut impl Outbox<A>,
    ) -> Result<Written, WriteError> {
        let unregisters = status.contains(Status::UNREGISTERED);
        if payload.len() > self.qos.max_sample_size {
            return Err(WriteError::Oversized);
        }
        if !unregisters {
            self.instances.admit(&instance)?;
        }
        self.instances.expire(now, &mut self.store);
        while !self.store.has_room(payload.len()) {
            if !self.instances.evict(&mut self.store) {
                return Err(WriteError::Backlog);
            }
        }
        let times = (timestamp, now.after(self.qos.lifespan));
        self.store.push((instance, status), times, payload);
        self.stamped = (timestamp, now);
        let mut written = Written::Updated;
        if unregisters {
            self.instances.unregister(&instance, &mut self.store);
        } else if self.instances.touch(now, instance, status) {
            written = Written::Registered;
        }
        self.send(now, outbox);
        Ok(written)
    }

    /// Sends the changes that wait, in order, as far as the pace of fragments allows.
    fn send(&mut self, now: Instant, outbox: &mut impl Outbox<A>) {
        while self.store.unsent < self.store.next {
            let sequence = self.store.unsent;
            match self.store.fragments(sequence) {
                0 => self.send_whole(sequence, outbox),
                count if self.send_fragments(now, sequence, count, outbox) => {}
                _ => return,
            }
            (self.store.unsent, self.fragments_sent) = (sequence + 1, 0);
            self.instances.sent(sequence, &mut self.store);
            self.readers.written(now);
            self.unasked += 1;
            if self.unasked > self.qos.max_samples / 4 {
                self.unasked = 0;
                self.readers.hurry(now);
            }
        }
    }

    fn send_whole(&self, sequence: u64, outbox: &mut impl Outbox<A>) {
        let len = self.store.len_of(sequence);
        for link in self.links() {
            if let Some(buf) = len.and_then(|len| link.reserve(outbox, len)) {
                self.store.copy(sequence, EntityId::UNKNOWN, buf);
            }
        }
    }

    /// Says whether the last fragment has left.
    fn send_fragments(
        &mut self,
        now: Instant,
        sequence: u64,
        count: u32,
        outbox: &mut impl Outbox<A>,
    ) -> bool {
        if self.burst.0 <= now {
            self.burst = (now + BURST_SPACING, BURST_BYTES);
        }
        while self.fragments_sent < count && !self.destinations.is_empty() {
            if self.burst.1 == 0 {
                return false;
            }
            let number = self.fragments_sent + 1;
            let send = |link| self.store.send_fragment(sequence, number, &link, outbox);
            let sent: usize = self.links().filter_map(send).sum();
            if sent == 0 {
                self.burst = (now + RETRY_DELAY, 0);
                return false;
            }
            self.burst.1 = self.burst.1.saturating_sub(sent);
            self.fragments_sent = number;
            if number.is_multiple_of(FRAGMENTS_PER_HEARTBEAT) && !self.readers.is_empty() {
                let count = self.readers.next_count();
                for link in self.links() {
                    link.heartbeat_frag(outbox, sequence, number, count);
                }
            }
        }
        self.readers.hurry(now);
        true
    }

    /// Answers an ACKNACK or a NACK_FRAG, and ignores anything else.
    pub fn handle(
        &mut self,
        now: Instant,
        submessage: &Submessage<'_>,
        outbox: &mut impl Outbox<A>,
    ) -> Repairs {
        self.instances.expire(now, &mut self.store);
        let (readers, store) = (&mut self.readers, &self.store);
        match submessage {
            Submessage::AckNack(acknack) => readers.handle_acknack(now, acknack, store, outbox),
            Submessage::NackFrag(nack) => readers.handle_nack_frag(now, nack, store, outbox),
            _ => Repairs::default(),
        }
    }

    /// Does what is due: fragments, heartbeats, repairs, deadlines and time-outs.
    pub fn poll(&mut self, now: Instant, outbox: &mut impl Outbox<A>) -> Repairs {
        self.instances.expire(now, &mut self.store);
        self.send(now, outbox);
        if self.instances.sweep.due <= now {
            self.instances.review(now, &mut self.silent);
            self.unregister_silent(now, outbox);
        }
        self.readers.poll(now, &self.store, outbox)
    }

    fn unregister_silent(&mut self, now: Instant, outbox: &mut impl Outbox<A>) {
        // On the clock of the samples, so that readers which go by source timestamps take it.
        let elapsed = i64::try_from(now.since(self.stamped.1).as_nanos()).unwrap_or(i64::MAX);
        let time = Time::from_unix_nanos(self.stamped.0.to_unix_nanos().saturating_add(elapsed));
        while let Some(hash) = self.silent.pop() {
            let instance = self.instances.table.get_mut(&hash);
            let key = instance.map_or_else(Vec::new, |it| std::mem::take(&mut it.key));
            let retired = self.retire(now, hash, time, Status::UNREGISTERED, &key, outbox);
            if retired.is_err() {
                self.set_key(&hash, key);
            }
        }
    }

    /// When to call [`poll`](Self::poll), which may be at once.
    pub fn deadline(&self) -> Option<Instant> {
        let mut due = self.readers.deadline().min(self.instances.sweep.due);
        if self.store.unsent < self.store.next {
            due = due.min(self.burst.0);
        }
        due.unless_never()
    }

    /// Tells all readers that the writer is alive although it has nothing to write.
    pub fn assert_liveliness(&mut self, outbox: &mut impl Outbox<A>) {
        let first = self.readers.first_owed(&self.store);
        let (first, count) = (
            first.unwrap_or(self.store.unsent),
            self.readers.next_count(),
        );
        for link in self.links() {
            link.heartbeat(outbox, first..first, count, Beat::Liveliness);
        }
    }

    /// Whether every change has been sent, and acknowledged by every reliable reader.
    pub fn is_acknowledged(&self) -> bool {
        self.readers.acknowledged().min(self.store.unsent) == self.store.next
    }

    /// How many times an instance went a whole deadline period with no sample.
    pub fn deadlines_missed(&self) -> u64 {
        self.instances.deadlines_missed
    }

    fn link(&self, remote: Guid, to: A) -> Link<A> {
        let local = self.entity;
        Link { local, remote, to }
    }

    /// The ways to all readers.
    fn links(&self) -> impl Iterator<Item = Link<A>> {
        let destinations = self.destinations.iter();
        destinations.map(|&to| self.link(Guid::default(), to))
    }
}
