//! The threads of the cell and of the application.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result, anyhow};

use crate::machine::CYCLE;

/// The longest that a step should wait for input, so that it notices the end.
pub(crate) const STEP_PATIENCE: Duration = Duration::from_millis(50);

/// Threads that each repeat one step until this is dropped.
#[derive(Default)]
pub(crate) struct Workers {
    stop: Arc<AtomicBool>,
    threads: Vec<JoinHandle<Result<()>>>,
}

impl Workers {
    pub(crate) fn repeat(
        &mut self,
        name: &'static str,
        mut step: impl FnMut() -> Result<()> + Send + 'static,
    ) -> Result<()> {
        let stop = Arc::clone(&self.stop);
        let thread = thread::Builder::new().name(name.into()).spawn(move || {
            while !stop.load(Ordering::Relaxed) {
                step().with_context(|| format!("the {name} failed"))?;
            }
            Ok(())
        })?;
        self.threads.push(thread);
        Ok(())
    }

    /// Gives the error of a thread that has ended.
    pub(crate) fn check(&mut self) -> Result<()> {
        match self.threads.iter().position(JoinHandle::is_finished) {
            Some(index) => (self.threads.swap_remove(index).join())
                .unwrap_or_else(|_| Err(anyhow!("a thread of the demo panicked"))),
            None => Ok(()),
        }
    }
}

impl Drop for Workers {
    fn drop(&mut self) {
        self.stop.store(true, Ordering::Relaxed);
        for thread in self.threads.drain(..) {
            let _ = thread.join();
        }
    }
}

/// Sleeps until `offset` into the next of the gateway's cycles, which count from the epoch.
pub(crate) fn sleep_until_phase(offset: Duration) {
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    let past = now.saturating_sub(offset).as_nanos() % CYCLE.as_nanos();
    thread::sleep(CYCLE - Duration::from_nanos_u128(past));
}
