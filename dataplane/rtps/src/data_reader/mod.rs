//! A reader with every policy of a [`Qos`].

mod instances;
mod update;
mod writers;

use std::time::Duration;

use instances::Instances;
pub use update::{Ignored, Subscriber, Update};
use writers::{RemoteWriter, Writers};

use crate::{
    Accepted, Change, EntityId, Guid, Instant, KeyHash, Liveliness, Outbox, Qos, Reader,
    ReaderConfig, Sample, Status, Submessage, Time,
};

/// What a reliable reader may hold of each writer's samples that overtook a lost one.
const REORDER_BYTES: usize = 128 << 10;
/// How many fragmented samples it puts together at once.
const REASSEMBLIES: usize = 4;

/// A reader whose writers are at addresses of type `A`.
///
/// It applies durability, ownership, deadline, liveliness, lifespan and destination order to what
/// a [`Reader`] delivers. It keeps no samples, so their history is its [`Subscriber`]'s. It
/// allocates only when it is made, and for a new writer. Any `&mut` method can move the
/// [`deadline`](Self::deadline).
#[derive(Debug)]
pub struct DataReader<A> {
    protocol: Reader<A>,
    judge: Judge,
    durable: bool,
}

/// Decides what a change means.
#[derive(Debug)]
struct Judge {
    keyed: bool,
    writers: Writers,
    instances: Option<Box<Instances>>,
}

impl<A: Copy + Eq> DataReader<A> {
    /// A reader with no writers, which follows instances only if a policy needs that.
    pub fn new(entity: EntityId, qos: &Qos) -> Self {
        Self::build(entity, qos, Instances::are_needed_for(qos))
    }

    /// A reader with no writers, which follows up to [`Qos::max_instances`] instances.
    pub fn with_instances(entity: EntityId, qos: &Qos) -> Self {
        Self::build(entity, qos, true)
    }

    fn build(entity: EntityId, qos: &Qos, follows: bool) -> Self {
        let protocol = Reader::new(ReaderConfig {
            entity,
            reliability: qos.reliability,
            reorder_bytes: REORDER_BYTES,
        });
        let keyed = entity.is_keyed();
        Self {
            protocol: protocol.reassembling(REASSEMBLIES, qos.max_sample_size),
            judge: Judge {
                keyed,
                writers: Writers::new(),
                instances: follows.then(|| Box::new(Instances::new(keyed, qos))),
            },
            durable: qos.is_durable(),
        }
    }

    /// Matches a writer that offers `qos`, or gives a matched one a new address and policies.
    pub fn add_writer(&mut self, now: Instant, guid: Guid, qos: &Qos, to: A) {
        let known = self.judge.writers.get(guid).is_some();
        self.protocol.reserve();
        self.protocol.add_writer(now, guid, to);
        if !known && qos.is_durable() && !self.durable {
            self.protocol.skip_history(guid);
        }
        let writer = self.judge.writers.put(now, guid, qos);
        if let Some(instances) = self.judge.instances.as_mut().filter(|_| known) {
            instances.rerank(writer);
        }
    }

    /// Forgets a writer.
    pub fn remove_writer(&mut self, guid: Guid, sub: &mut impl Subscriber) {
        self.protocol.remove_writer(guid);
        if let Some(writer) = self.judge.writers.remove(guid) {
            lose(self.judge.instances.as_deref_mut(), &writer, sub);
        }
    }

    /// Takes a submessage from a writer, at `now` and at `utc` nanoseconds since 1970.
    #[inline]
    pub fn handle(
        &mut self,
        (now, utc): (Instant, i64),
        submessage: &Submessage<'_>,
        outbox: &mut impl Outbox<A>,
        sub: &mut impl Subscriber,
    ) {
        self.pass_over(now, submessage);
        let (protocol, judge) = (&mut self.protocol, &mut self.judge);
        let deliver = |sample: Sample<'_>| {
            if let Err(why) = judge.judge((now, utc), &sample, sub) {
                sub.take(Update::Ignored(why));
            }
        };
        match protocol.handle(now, submessage, outbox, deliver) {
            Some(Accepted::Duplicate) => sub.take(Update::Ignored(Ignored::Duplicate)),
            Some(Accepted::NoRoom) => sub.take(Update::Ignored(Ignored::NoRoom)),
            Some(Accepted::Oversized) => sub.take(Update::Ignored(Ignored::Oversized)),
            _ => {}
        }
        while protocol.take_abandoned() {
            sub.take(Update::Ignored(Ignored::Incomplete));
        }
    }

    /// In place of [`handle`](Self::handle): takes a submessage only as a sign of life.
    #[inline]
    pub fn pass_over(&mut self, now: Instant, submessage: &Submessage<'_>) {
        if self.judge.writers.any_timed {
            self.judge.hear(now, submessage);
        }
    }

    /// Renews a writer's lease, for an assertion that its participant made: see
    /// [`Participant::poll_assertion`](crate::Participant::poll_assertion).
    pub fn renew(&mut self, now: Instant, writer: Guid) {
        let writers = &mut self.judge.writers;
        writers.renew(now, writer, Liveliness::ManualByParticipant);
    }

    /// Does what is due: requests for what is missing, leases and deadlines.
    pub fn poll(&mut self, now: Instant, outbox: &mut impl Outbox<A>, sub: &mut impl Subscriber) {
        self.protocol.poll(now, outbox);
        let (writers, instances) = (&mut self.judge.writers, &mut self.judge.instances);
        if let Some(instances) = instances {
            instances.review(now);
        }
        writers.expire(now, |writer| lose(instances.as_deref_mut(), writer, sub));
    }

    /// When to call [`poll`](Self::poll), which may be at once.
    #[inline]
    pub fn deadline(&self) -> Option<Instant> {
        let (protocol, judge) = (self.protocol.deadline(), &self.judge);
        if !judge.is_watchful() {
            return protocol;
        }
        let sweep = judge.instances.as_ref().map(|it| it.sweep.due);
        let others = protocol.into_iter().chain(sweep);
        others.fold(judge.writers.due, Instant::min).unless_never()
    }

    /// How many writers are matched.
    pub fn matched(&self) -> usize {
        self.judge.writers.len()
    }

    /// How many samples were passed over, after each writer's first, because they never came.
    #[inline]
    pub fn lost(&self) -> u64 {
        self.protocol.lost()
    }

    /// How many times an instance went a whole deadline period with no sample.
    pub fn deadlines_missed(&self) -> u64 {
        let instances = self.judge.instances.as_ref();
        instances.map_or(0, |instances| instances.deadlines_missed)
    }

    /// How many times a writer let its lease run out.
    pub fn liveliness_lost(&self) -> u64 {
        self.judge.writers.leases_lost
    }
}

fn lose(instances: Option<&mut Instances>, writer: &RemoteWriter, sub: &mut impl Subscriber) {
    match instances {
        Some(instances) => instances.lose(writer, sub),
        None => sub.take(Update::WriterLost(writer.guid)),
    }
}

impl Judge {
    #[inline]
    fn judge(
        &mut self,
        (now, utc): (Instant, i64),
        sample: &Sample<'_>,
        sub: &mut impl Subscriber,
    ) -> Result<(), Ignored> {
        let (writer, timestamp) = (sample.writer, sample.timestamp);
        let instance = if self.keyed {
            sub.key_hash(&sample.change).ok_or(Ignored::NoKey)?
        } else {
            KeyHash::default()
        };
        let payload = match sample.change {
            Change::Alive(payload) => payload,
            Change::NotAlive { status, .. } => {
                self.retire(now, (instance, status), sample, sub);
                return Ok(());
            }
        };
        let valid_for = if self.is_watchful() {
            self.admit((now, utc), writer, instance, timestamp)?
        } else {
            None
        };
        sub.take(Update::Value {
            writer,
            instance,
            timestamp,
            valid_for,
            payload,
        });
        Ok(())
    }

    /// Whether any policy needs more than the sample itself.
    #[inline]
    fn is_watchful(&self) -> bool {
        self.writers.any_timed || self.instances.is_some()
    }

    /// Renews the sender's lease, if the submessage is sign enough for its kind of liveliness.
    #[inline(never)]
    fn hear(&mut self, now: Instant, submessage: &Submessage<'_>) {
        let proves = match submessage {
            Submessage::Data(_) | Submessage::DataFrag(_) => Liveliness::ManualByTopic,
            Submessage::Heartbeat(beat) if beat.liveliness => Liveliness::ManualByTopic,
            _ => Liveliness::Automatic,
        };
        self.writers.renew(now, submessage.endpoints().0, proves);
    }

    /// Decides whether a value counts, and gives what is left of its lifespan.
    #[inline(never)]
    fn admit(
        &mut self,
        (now, utc): (Instant, i64),
        writer: Guid,
        instance: KeyHash,
        timestamp: Option<Time>,
    ) -> Result<Option<Duration>, Ignored> {
        let Some(remote) = self.writers.get(writer) else {
            return Ok(None);
        };
        let age = timestamp.map_or(0, |time| utc.saturating_sub(time.to_unix_nanos()));
        let age = Duration::from_nanos(age.try_into().unwrap_or(0));
        let left = |lifespan: Duration| lifespan.checked_sub(age).ok_or(Ignored::Expired);
        let valid_for = remote.lifespan.map(left).transpose()?;
        if let Some(instances) = &mut self.instances {
            instances.admit(now, (instance, false), remote, timestamp)?;
        }
        Ok(valid_for)
    }

    #[cold]
    fn retire(
        &mut self,
        now: Instant,
        (instance, status): (KeyHash, Status),
        sample: &Sample<'_>,
        sub: &mut impl Subscriber,
    ) {
        let (writer, timestamp) = (sample.writer, sample.timestamp);
        let mut followed = self.instances.as_mut().zip(self.writers.get(writer));
        if status.contains(Status::DISPOSED)
            && followed.as_mut().is_none_or(|(instances, remote)| {
                let admitted = instances.admit(now, (instance, true), remote, timestamp);
                admitted.is_ok()
            })
        {
            sub.take(Update::Disposed {
                writer,
                instance,
                timestamp,
            });
        }
        match followed {
            _ if !status.contains(Status::UNREGISTERED) => {}
            Some((instances, remote)) => instances.unregister(instance, remote, sub),
            None => sub.take(Update::Unregistered(writer, instance)),
        }
    }
}
