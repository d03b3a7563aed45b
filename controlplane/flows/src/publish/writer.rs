//! A DataSetWriter: keeps the samples of its source, and decides what each cycle sends of them.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use taktgate_control_plan::flows::{self as plan, Feed};
use taktgate_engine::status::{self, State};
use taktgate_ports::{Sample, Sink, code, count, lock, now};
use taktgate_uadp::{DataSet, DateTime, MessageKind};
use tokio::sync::Notify;
use tokio::time::Instant;

use crate::fields::weight;

/// The most memory that the samples in one writer's queue take.
const MAX_QUEUE_BYTES: usize = 64 << 20;

/// One DataSetMessage, before it is encoded.
pub(super) struct Frame {
    pub(super) kind: MessageKind,
    pub(super) sequence_number: u32,
    pub(super) timestamp: DateTime,
    /// Of a keep-alive, or in place of a stale one: a sample that has a status and no fields.
    pub(super) sample: Arc<Sample>,
    /// Of a delta frame: the indices of the fields that it has.
    pub(super) changed: Vec<u16>,
}

/// What a group asks of its writers.
#[derive(Clone, Copy)]
pub(super) struct Rules {
    pub(super) keep_alive_time: Option<Duration>,
    /// Whether each writer has a place in each NetworkMessage, even before its first sample.
    pub(super) fixed: bool,
    /// Whether a keep-alive would leave now. In a buffer it would only grow old.
    pub(super) connected: bool,
}

pub(crate) struct Writer {
    pub(super) settings: plan::Writer,
    state: Mutex<Memory>,
}

#[derive(Default)]
struct Memory {
    /// Tells a group with no PublishingInterval that there is news.
    bell: Option<Arc<Notify>>,
    dataset: Option<Arc<DataSet>>,
    latest: Option<Arc<Sample>>,
    /// The samples that have yet to be sent, each with its weight.
    unsent: VecDeque<(Arc<Sample>, usize)>,
    unsent_bytes: usize,
    /// When the latest sample goes stale by its age.
    good_until: Option<Instant>,
    /// Why it is stale already.
    lost: Option<u32>,
    /// What subscribers have, and how many cycles or messages ago its key frame was.
    base: Option<(Arc<Sample>, u32)>,
    /// Whether the last message said that the sample is stale.
    warned: bool,
    last_sent: Option<Instant>,
    sequence_number: u32,
    counts: status::Writer,
}

impl Writer {
    /// It goes on with the numbers of `predecessor`, so that subscribers need not start anew.
    pub(super) fn new(settings: &plan::Writer, predecessor: Option<&Self>) -> Self {
        let mut state = Memory {
            dataset: settings.dataset.clone().map(Arc::new),
            ..Memory::default()
        };
        if let Some(old) = predecessor.map(|it| lock(&it.state)) {
            (state.sequence_number, state.counts) = (old.sequence_number, old.counts.clone());
        }
        Self {
            settings: settings.clone(),
            state: Mutex::new(state),
        }
    }

    pub(super) fn ring(&self, bell: Option<&Arc<Notify>>) {
        lock(&self.state).bell = bell.cloned();
    }

    /// That of the next message, once it is known.
    pub(super) fn dataset(&self) -> Option<Arc<DataSet>> {
        lock(&self.state).dataset.clone()
    }

    /// Its source has learnt a dataset, which can be announced ahead of the first sample.
    pub(crate) fn expect(&self, dataset: &Arc<DataSet>) {
        let mut state = lock(&self.state);
        state.dataset = Some(Arc::clone(dataset));
        state.bell.iter().for_each(|bell| bell.notify_one());
    }

    pub(crate) fn accept(&self, samples: impl Iterator<Item = Arc<Sample>>) {
        let state = &mut *lock(&self.state);
        let before = state.counts.accepted;
        for sample in samples {
            let queued = self.settings.queue_size.map(|_| weight(&sample));
            state.counts.accepted += 1;
            state.unsent_bytes += queued.unwrap_or(0);
            state.unsent.push_back((sample, queued.unwrap_or(0)));
            let most = self.settings.queue_size.unwrap_or(1);
            while state.unsent.len() > most
                || (state.unsent_bytes > MAX_QUEUE_BYTES && state.unsent.len() > 1)
            {
                state.unsent_bytes -= state.unsent.pop_front().map_or(0, |it| it.1);
                if queued.is_some() {
                    count(&mut state.counts.dropped, "queue_full", 1);
                }
            }
        }
        if state.counts.accepted > before {
            state.latest = state.unsent.back().map(|it| Arc::clone(&it.0));
            state.dataset = state.latest.as_ref().map(|it| Arc::clone(&it.dataset));
            state.good_until = self.settings.timeout.map(|it| Instant::now() + it);
            state.lost = None;
            state.bell.iter().for_each(|bell| bell.notify_one());
        }
    }

    /// A value with a time-out keeps its time, which lets a source restart without a gap.
    pub(crate) fn source_gone(&self, status: u32) {
        if self.settings.timeout.is_none() {
            lock(&self.state).lost = Some(status | code::BAD);
        }
    }

    /// Appends what this cycle sends, and says when a keep-alive will be due.
    pub(super) fn cycle(&self, rules: Rules, frames: &mut Vec<Frame>) -> Option<Instant> {
        let (state, time) = (&mut *lock(&self.state), Instant::now());
        let (settings, before) = (&self.settings, frames.len());
        let quiet = |since: Instant| rules.keep_alive_time.is_some_and(|it| time >= since + it);
        let silent_too_long = quiet(*state.last_sent.get_or_insert(time));
        let staleness = state.staleness(settings, time);
        let fresh = std::mem::take(&mut state.unsent);
        state.unsent_bytes = 0;
        match (staleness, state.latest.clone()) {
            _ if settings.from == Feed::Heartbeat => frames.extend(state.bare(None, code::GOOD)),
            _ if settings.queue_size.is_some() => {
                let samples = fresh.into_iter().map(|(sample, _)| sample);
                frames.extend(samples.filter_map(|it| state.frame(settings, it, true)));
            }
            (_, None) if !rules.fixed => {}
            // A keep-alive would vouch for the last value, so a stale writer repeats its warning.
            (Some(_), _) if !settings.repeat && state.warned && !silent_too_long => {}
            (Some(status), _) => frames.extend(state.bare(None, status)),
            (None, Some(latest)) if settings.repeat || !fresh.is_empty() => {
                frames.extend(state.frame(settings, latest, !fresh.is_empty()));
            }
            (None, _) => {}
        }
        if frames.len() == before && silent_too_long && rules.connected {
            let status = staleness.unwrap_or(code::GOOD);
            frames.extend(state.bare(Some(MessageKind::KeepAlive), status));
        }
        if frames.len() > before || silent_too_long {
            state.last_sent = Some(time);
        }
        Some(state.last_sent? + rules.keep_alive_time?)
    }

    /// Sends nothing but what is queued, as the last cycle before the end does.
    pub(super) fn drain(&self, frames: &mut Vec<Frame>) {
        let state = &mut *lock(&self.state);
        if self.settings.queue_size.is_some() {
            state.unsent_bytes = 0;
            let samples = std::mem::take(&mut state.unsent).into_iter();
            frames.extend(samples.filter_map(|it| state.frame(&self.settings, it.0, true)));
        }
    }

    /// A message has not left, so the next one must not build on it.
    pub(super) fn start_over(&self) {
        lock(&self.state).base = None;
    }

    /// `received` is left for the caller, who knows of more that was dropped.
    pub(super) fn status(&self) -> status::Writer {
        let state = lock(&self.state);
        let started = state.latest.is_some() || self.settings.from == Feed::Heartbeat;
        let overtaken = state.counts.dropped.get("queue_full").unwrap_or(&0);
        status::Writer {
            state: match (started, state.staleness(&self.settings, Instant::now())) {
                (false, _) => State::PreOperational,
                (true, None) => State::Operational,
                (true, Some(_)) => State::Error,
            },
            dataset: state.dataset.as_ref().map(|it| it.name.clone()),
            accepted: state.counts.accepted - overtaken,
            ..state.counts.clone()
        }
    }
}

impl Sink for Writer {
    fn take(&self, samples: &[Arc<Sample>]) {
        self.accept(samples.iter().cloned());
    }

    fn renew(&self) {
        let (state, time) = (&mut *lock(&self.state), Instant::now());
        if state.staleness(&self.settings, time).is_none() {
            state.good_until = self.settings.timeout.map(|it| time + it);
        }
    }

    fn lose(&self, status: u32) {
        self.source_gone(status);
    }
}

impl Memory {
    /// The Bad status that says why there is no value to send, if there is none.
    fn staleness(&self, settings: &plan::Writer, time: Instant) -> Option<u32> {
        match &self.latest {
            _ if settings.key_frame_count == 0 || settings.from == Feed::Heartbeat => None,
            None => Some(code::BAD_WAITING_FOR_INITIAL_DATA),
            Some(_) if self.good_until.is_some_and(|end| time >= end) => {
                Some(code::BAD_NO_COMMUNICATION)
            }
            Some(_) => self.lost,
        }
    }

    /// A message with no values: a key frame, unless it has another `kind`.
    fn bare(&mut self, kind: Option<MessageKind>, status: u32) -> Option<Frame> {
        let sample = Sample {
            dataset: self.dataset.clone()?,
            status,
            timestamp: now(),
            ..Sample::default()
        };
        // A keep-alive has the number of the next message, and uses up none.
        let sequence_number = self.sequence_number;
        if kind.is_none() {
            self.sequence_number = sequence_number.wrapping_add(1);
            (self.base, self.warned) = (None, status != code::GOOD);
        }
        match (kind, status) {
            (Some(_), _) => self.counts.keep_alives += 1,
            (None, code::GOOD) => self.counts.sent += 1,
            (None, _) => self.counts.sent_invalid += 1,
        }
        Some(Frame {
            kind: kind.unwrap_or_default(),
            sequence_number,
            timestamp: sample.timestamp,
            sample: Arc::new(sample),
            changed: Vec::new(),
        })
    }

    /// `None` if nothing has changed, and no key frame is due.
    fn frame(&mut self, settings: &plan::Writer, sample: Arc<Sample>, new: bool) -> Option<Frame> {
        let base = self.base.take().filter(|(base, age)| {
            let comparable =
                base.status == sample.status && base.fields.len() == sample.fields.len();
            comparable
                && age + 1 < settings.key_frame_count
                && Arc::ptr_eq(&base.dataset, &sample.dataset)
        });
        let changed = base.as_ref().map(|(base, _)| changes(base, &sample));
        let (kind, changed) = match changed {
            _ if settings.key_frame_count == 0 => (Some(MessageKind::Event), Vec::new()),
            Some(none) if none.is_empty() && settings.queue_size.is_none() => (None, none),
            Some(some) if (1..sample.fields.len()).contains(&some.len()) => {
                (Some(MessageKind::DeltaFrame), some)
            }
            _ => (Some(MessageKind::KeyFrame), Vec::new()),
        };
        if settings.key_frame_count > 1 {
            let age = base.filter(|_| kind != Some(MessageKind::KeyFrame));
            self.base = Some((Arc::clone(&sample), age.map_or(0, |it| it.1 + 1)));
        }
        let (kind, sequence_number) = (kind?, self.sequence_number);
        (self.sequence_number, self.warned) = (sequence_number.wrapping_add(1), false);
        match code::severity(sample.status) {
            code::BAD => self.counts.sent_invalid += 1,
            _ => self.counts.sent += 1,
        }
        self.counts.sent_delta += u64::from(kind == MessageKind::DeltaFrame);
        Some(Frame {
            kind,
            sequence_number,
            timestamp: if new { sample.timestamp } else { now() },
            sample,
            changed,
        })
    }
}

/// The fields whose value or status differs. A new time alone is no change.
fn changes(old: &Sample, new: &Sample) -> Vec<u16> {
    let pairs = (0..=u16::MAX).zip(old.fields.iter().zip(&new.fields));
    let differing = pairs.filter(|(_, (a, b))| (&a.value, a.status) != (&b.value, b.status));
    differing.map(|(index, _)| index).collect()
}
