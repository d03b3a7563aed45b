//! Logs, on standard error.
//!
//! In the three processes of a gateway, a thread of its own writes them. Nothing else there ever
//! waits for a pipe that nobody reads, or for a disk.

mod format;
mod queue;

use std::backtrace::{Backtrace, BacktraceStatus};
use std::io::{self, IsTerminal, Write};
use std::sync::{Condvar, Mutex, MutexGuard, Once, OnceLock, PoisonError};
use std::time::{Duration, Instant};
use std::{env, panic, thread};

use tracing::{Event, Level, Subscriber};
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::layer::{Context, Layer};
use tracing_subscriber::prelude::*;

use self::format::{Entry, Format};
use self::queue::Queue;
use crate::exit::Failure;

/// How long a process that ends waits for its last entries to be written.
const FLUSH_PATIENCE: Duration = Duration::from_millis(500);
/// How often the writer looks for losses to report.
const TICK: Duration = Duration::from_secs(1);

static GATEWAY: OnceLock<Background> = OnceLock::new();

/// `process` is the name of a gateway's process, and `None` for any other command.
pub(crate) fn start(process: Option<&'static str>) -> Result<(), Failure> {
    let level = match setting("TAKTGATE_LOG") {
        None => LevelFilter::INFO,
        Some(text) => text.parse().map_err(|_| {
            Failure::Usage(format!(
                "TAKTGATE_LOG is {text:?}, and must be off, error, warn, info, debug or trace"
            ))
        })?,
    };
    let format = match setting("TAKTGATE_LOG_FORMAT").as_deref() {
        None | Some("text") => Format::Text {
            colour: io::stderr().is_terminal() && env::var_os("NO_COLOR").is_none(),
        },
        Some("journal") => Format::Journal,
        Some("json") => Format::Json,
        Some(text) => {
            return Err(Failure::Usage(format!(
                "TAKTGATE_LOG_FORMAT is {text:?}, and must be text, json or journal"
            )));
        }
    };
    if let Some(process) = process {
        let log = GATEWAY.get_or_init(|| Background::new(format, process));
        panic::set_hook(Box::new(move |panic| {
            let trace = Backtrace::capture();
            let message = match trace.status() {
                BacktraceStatus::Captured => format!("{panic}\n{trace}"),
                _ => panic.to_string(),
            };
            log.push(log.render(Level::ERROR, message));
            log.flush();
        }));
    }
    tracing_subscriber::registry()
        .with(Entries(format))
        .with(filter(level))
        .init();
    Ok(())
}

fn filter(level: LevelFilter) -> Targets {
    // What libraries log is of use only to someone who debugs them.
    let libraries = match level {
        LevelFilter::TRACE => level,
        _ => LevelFilter::OFF,
    };
    (Targets::new().with_target("taktgate", level))
        // Below this level it prints whole messages, and some of those carry keys.
        .with_target("rustdds", libraries.min(LevelFilter::WARN))
        // These trace the secrets of each secure channel, and its chunks in clear text.
        .with_target("opcua_core", libraries.min(LevelFilter::DEBUG))
        .with_target("hex", LevelFilter::OFF)
        // It traces each frame, and the first holds a broker's password.
        .with_target("tungstenite", libraries.min(LevelFilter::DEBUG))
        .with_default(libraries)
}

/// Writes what still waits, and then why the command failed, if it did.
pub(crate) fn finish(failure: Option<String>) {
    let Some(log) = GATEWAY.get() else {
        write(&failure.unwrap_or_default());
        return;
    };
    match (failure, log.format) {
        (Some(text), Format::Text { .. }) => log.push(text),
        (Some(text), _) => log.push(log.render(Level::ERROR, text)),
        (None, _) => {}
    }
    log.flush();
}

fn setting(name: &str) -> Option<String> {
    let value = env::var_os(name).filter(|value| !value.is_empty())?;
    Some(value.to_string_lossy().to_lowercase())
}

/// In one write, since the planes share standard error. Says whether it worked.
fn write(entry: &str) -> bool {
    io::stderr().write_all(entry.as_bytes()).is_ok()
}

struct Entries(Format);

impl<S: Subscriber> Layer<S> for Entries {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let Some(log) = GATEWAY.get() else {
            write(&Entry::of(event).render(self.0, "command"));
            return;
        };
        let place = event.metadata();
        let admit = || (log.state().queue).admit(place.callsite(), place.target(), Instant::now());
        // Whoever asks for more than `info` wants all of it.
        if *place.level() > Level::INFO || admit() {
            log.push(Entry::of(event).render(self.0, log.process));
        }
    }
}

struct Background {
    format: Format,
    process: &'static str,
    state: Mutex<State>,
    changed: Condvar,
    writer: Once,
}

#[derive(Default)]
struct State {
    queue: Queue,
    /// An entry has left the queue, and is not yet written.
    writing: bool,
}

impl Background {
    fn new(format: Format, process: &'static str) -> Self {
        Self {
            format,
            process,
            state: Mutex::default(),
            changed: Condvar::new(),
            writer: Once::new(),
        }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn render(&self, level: Level, message: String) -> String {
        Entry::new(level, message).render(self.format, self.process)
    }

    fn push(&'static self, entry: String) {
        // No sooner: a thread that began before the control plane gave up its capabilities would
        // keep them.
        self.writer.call_once(|| {
            let thread = thread::Builder::new().name("taktgate-log".into());
            let _ = thread.spawn(move || self.write_all());
        });
        self.state().queue.push(entry);
        self.changed.notify_all();
    }

    fn flush(&self) {
        let busy = |state: &mut State| state.writing || !state.queue.is_empty();
        drop((self.changed).wait_timeout_while(self.state(), FLUSH_PATIENCE, busy));
    }

    fn write_all(&self) {
        loop {
            let mut state = self.state();
            for message in state.queue.expire(Instant::now()) {
                state.queue.push(self.render(Level::WARN, message));
            }
            // The entry, and how many are lost if it cannot be written.
            let (entry, weight) = match state.queue.pop() {
                Some(entry) => (entry, 1),
                None if state.queue.lost > 0 => {
                    let lost = std::mem::take(&mut state.queue.lost);
                    let message = format!("lost {lost} log entries: standard error took no more");
                    (self.render(Level::WARN, message), lost)
                }
                None => {
                    drop(self.changed.wait_timeout(state, TICK));
                    continue;
                }
            };
            state.writing = true;
            drop(state);
            let written = write(&entry);
            let mut state = self.state();
            state.writing = false;
            self.changed.notify_all();
            if !written {
                state.queue.lost += weight;
                let idle = |state: &mut State| state.queue.is_empty();
                drop(self.changed.wait_timeout_while(state, TICK, idle));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_fullest_log_leaves_out_the_secrets_that_libraries_print() {
        let shows = |target, level| filter(LevelFilter::TRACE).would_enable(target, &level);
        assert!(!shows("opcua_core::comms::secure_channel", Level::TRACE));
        assert!(!shows("hex", Level::TRACE) && !shows("rustdds::security", Level::INFO));
        assert!(!shows("tungstenite::protocol::frame", Level::TRACE));
        assert!(shows("opcua_core::comms", Level::DEBUG) && shows("opcua_client", Level::TRACE));
    }
}
