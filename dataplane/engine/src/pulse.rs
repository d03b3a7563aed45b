//! Shows the supervisor that the pipelines turn, whatever the other threads are waiting for.

use std::io::{self, ErrorKind, Write};
use std::os::unix::net::UnixStream;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::Duration;

use crate::pipeline::thread::Signs;

const PERIOD: Duration = Duration::from_millis(100);

/// The pipelines, each with its count of turns at the last beat.
type Watched = Vec<(Weak<Signs>, u64)>;

#[derive(Clone, Default)]
pub(crate) struct Pulse(Arc<Mutex<Watched>>);

impl Pulse {
    /// Watches these pipelines until they end, and no others.
    pub(crate) fn watch(&self, pipelines: impl Iterator<Item = Weak<Signs>>) {
        *self.pipelines() = pipelines.map(|signs| (signs, 0)).collect();
    }

    /// Beats on `stream` until that is closed.
    pub(crate) fn beat_on(&self, mut stream: UnixStream) -> io::Result<()> {
        let pulse = self.clone();
        let beat = move || {
            loop {
                if pulse.all_moved()
                    && let Err(error) = stream.write(b".")
                    && !matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted)
                {
                    return;
                }
                std::thread::sleep(PERIOD);
            }
        };
        let thread = std::thread::Builder::new().name("pulse".to_owned());
        thread.spawn(beat).map(drop)
    }

    fn all_moved(&self) -> bool {
        let mut pipelines = self.pipelines();
        let turns = |signs: &Weak<Signs>| signs.upgrade().map(|it| it.turns.get());
        let moved = (pipelines.iter()).all(|(signs, before)| turns(signs) != Some(*before));
        if moved {
            for (signs, before) in pipelines.iter_mut() {
                *before = turns(signs).unwrap_or(0);
            }
        }
        moved
    }

    fn pipelines(&self) -> MutexGuard<'_, Watched> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_pipeline_that_stands_still_stops_the_pulse_until_it_ends() {
        let (pulse, [busy, stuck]) = (Pulse::default(), [(); 2].map(|()| Arc::<Signs>::default()));
        pulse.watch([&busy, &stuck].into_iter().map(Arc::downgrade));
        busy.turns.add(1);
        stuck.turns.add(1);
        assert!(pulse.all_moved());
        busy.turns.add(1);
        assert!(!pulse.all_moved());
        drop(stuck);
        assert!(pulse.all_moved());
    }
}
