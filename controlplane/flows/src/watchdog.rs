//! The MessageReceiveTimeout (Part 14, 6.2.9.6).

use std::sync::{Arc, Mutex};
use std::time::Duration;

use taktgate_ports::{Source, code, lock};
use tokio::sync::Notify;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until};

/// Withdraws a source's last sample when its reader falls silent, and when it is dropped.
pub(crate) struct Watchdog {
    shared: Arc<Shared>,
    _task: JoinSet<()>,
}

struct Shared {
    source: Source,
    heard: Mutex<Heard>,
    revived: Notify,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Heard {
    Never,
    At(Instant),
    TooLongAgo,
}

impl Watchdog {
    pub(crate) fn new(source: Source, timeout: Option<Duration>) -> Self {
        let shared = Arc::new(Shared {
            source,
            heard: Mutex::new(Heard::Never),
            revived: Notify::new(),
        });
        let mut task = JoinSet::new();
        if let Some(timeout) = timeout {
            task.spawn(watch(Arc::clone(&shared), timeout));
        }
        Self {
            shared,
            _task: task,
        }
    }

    /// Notes a message, and gives the source on which to pass it on.
    pub(crate) fn feed(&self) -> &Source {
        let before = std::mem::replace(&mut *lock(&self.shared.heard), Heard::At(Instant::now()));
        if !matches!(before, Heard::At(_)) {
            self.shared.revived.notify_one();
        }
        &self.shared.source
    }

    /// Withdraws the last sample now, and waits as for the first.
    pub(crate) fn reset(&self) {
        let mut heard = lock(&self.shared.heard);
        if let Heard::At(_) = std::mem::replace(&mut *heard, Heard::Never) {
            self.shared.source.lose(code::BAD_NO_COMMUNICATION);
        }
    }

    pub(crate) fn heard(&self) -> Heard {
        *lock(&self.shared.heard)
    }

    /// Why one of the source's sinks cannot use what it gets.
    pub(crate) fn fault(&self) -> Option<String> {
        self.shared.source.fault()
    }
}

impl Drop for Watchdog {
    fn drop(&mut self) {
        self.reset();
    }
}

async fn watch(shared: Arc<Shared>, timeout: Duration) {
    loop {
        let before = *lock(&shared.heard);
        let Heard::At(time) = before else {
            shared.revived.notified().await;
            continue;
        };
        sleep_until(time + timeout).await;
        // The lock keeps a new sample from coming between the look and the word.
        let mut heard = lock(&shared.heard);
        if *heard == before {
            *heard = Heard::TooLongAgo;
            shared.source.lose(code::BAD_NO_COMMUNICATION);
        }
    }
}
