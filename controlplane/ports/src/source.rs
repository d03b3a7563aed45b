//! One source of samples, and the sinks that it feeds.

use std::sync::{Arc, Mutex};

use crate::{Attachment, Origin, Sample, lock};

/// The most events that wait for their writer, which is what a pipeline sends in one cycle.
const MAX_EARLY: usize = 64;

/// What takes samples. Its methods run on the source's thread, so they must not wait, nor call
/// that source.
pub trait Sink: Send + Sync {
    /// New samples, oldest first. Delta frames have been merged.
    fn take(&self, samples: &[Arc<Sample>]);

    /// The source has nothing new, and vouches for its last sample.
    fn renew(&self) {}

    /// The source has gone or timed out, for the reason that the Bad `status` gives.
    fn lose(&self, _status: u32) {}

    /// Why it cannot use what it gets. That puts a reader into Error.
    fn fault(&self) -> Option<String> {
        None
    }
}

/// Passes samples on to any number of sinks. Clones are the same source.
#[derive(Clone, Default)]
pub struct Source(Arc<Mutex<Fan>>);

#[derive(Default)]
struct Fan {
    sinks: Vec<Arc<dyn Sink>>,
    /// While the source stands by it.
    latest: Option<Arc<Sample>>,
    /// The events that found no sink, if it keeps them.
    early: Option<Vec<Arc<Sample>>>,
}

impl Source {
    /// That of a dataset exists for one writer, which on a pipeline subscribes a moment after it
    /// has started. So its events wait. Those of a reader would be old by the time a sink came.
    pub(crate) fn of(origin: &Origin) -> Self {
        let early = matches!(origin, Origin::DataSet(_)).then(Vec::new);
        let fan = Fan {
            early,
            ..Fan::default()
        };
        Self(Arc::new(Mutex::new(fan)))
    }

    /// Gives every sink these samples, oldest first.
    pub fn publish(&self, samples: &[Arc<Sample>]) {
        let Some(last) = samples.last() else { return };
        let mut fan = lock(&self.0);
        fan.latest = (!last.event).then(|| Arc::clone(last));
        fan.sinks.iter().for_each(|sink| sink.take(samples));
        if fan.sinks.is_empty()
            && let Some(early) = &mut fan.early
        {
            early.extend(samples.iter().filter(|it| it.event).cloned());
            early.drain(..early.len().saturating_sub(MAX_EARLY));
        }
    }

    /// Vouches for the last sample.
    pub fn renew(&self) {
        lock(&self.0).sinks.iter().for_each(|sink| sink.renew());
    }

    /// Withdraws the last sample, for the reason that the Bad `status` gives.
    pub fn lose(&self, status: u32) {
        let mut fan = lock(&self.0);
        fan.latest = None;
        fan.early.iter_mut().for_each(Vec::clear);
        fan.sinks.iter().for_each(|sink| sink.lose(status));
    }

    /// Feeds `sink`, which first gets the last sample unless that is an event or withdrawn.
    pub fn subscribe(&self, sink: Arc<dyn Sink>) -> Attachment {
        let mut fan = lock(&self.0);
        if let Some(early) = fan.early.as_mut().filter(|it| !it.is_empty()) {
            sink.take(&std::mem::take(early));
        }
        if fan.latest.is_some() {
            sink.take(fan.latest.as_slice());
        }
        fan.sinks.push(Arc::clone(&sink));
        let source = self.clone();
        Attachment::new(move || lock(&source.0).sinks.retain(|it| !Arc::ptr_eq(it, &sink)))
    }

    /// The first [fault](Sink::fault) among its sinks.
    pub fn fault(&self) -> Option<String> {
        lock(&self.0).sinks.iter().find_map(|sink| sink.fault())
    }

    /// Whether anyone else has it.
    pub(crate) fn is_shared(&self) -> bool {
        Arc::strong_count(&self.0) > 1
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    impl Sink for Mutex<usize> {
        fn take(&self, samples: &[Arc<Sample>]) {
            *lock(self) += samples.len();
        }
    }

    #[test]
    fn only_a_datasets_events_wait_and_only_for_its_first_sink() {
        let event = Arc::new(Sample {
            event: true,
            ..Sample::default()
        });
        for (origin, kept) in [
            (Origin::DataSet("a".into()), MAX_EARLY),
            (Origin::Reader("a".into()), 0),
        ] {
            let (source, taken) = (Source::of(&origin), Arc::new(Mutex::new(0_usize)));
            source.publish(&vec![Arc::clone(&event); MAX_EARLY + 1]);
            (0..2).for_each(|_| drop(source.subscribe(Arc::clone(&taken) as _)));
            assert_eq!(*lock(&taken), kept);
        }
    }
}
