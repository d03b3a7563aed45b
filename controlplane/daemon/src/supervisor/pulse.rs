//! Knows whether the pipelines progress, and tells a hung data plane from one that waits for a core.

use std::collections::HashMap;
use std::path::PathBuf;
use std::time::Duration;
use std::{fs, future, io};

use taktgate_engine::link::Request;
use tokio::io::AsyncReadExt;
use tokio::net::UnixStream;
use tokio::sync::watch;
use tokio::time::timeout;

use crate::link;
use crate::state_dir::{DATAPLANE_SOCKET, StateDir};

/// Silence is counted in these, so that a pause of the whole host counts as one.
const TICK: Duration = Duration::from_millis(100);
/// A tick in which the host keeps a thread waiting counts for one part in so many.
const INDULGENCE: u32 = 30;
/// A thread that has had this much processor time, in clock ticks of 10 ms, has had its chance.
const FAIR_SHARE: u64 = 5;

/// The pulse of one data plane process.
pub(super) struct Pulse<'a> {
    stream: UnixStream,
    pid: u32,
    progress: &'a watch::Sender<()>,
}

impl<'a> Pulse<'a> {
    /// `progress` is marked as changed with each beat.
    pub(super) async fn feel(
        dir: &StateDir,
        pid: u32,
        progress: &'a watch::Sender<()>,
    ) -> io::Result<Self> {
        let mut stream = UnixStream::connect(dir.entry(DATAPLANE_SOCKET)).await?;
        link::send(&mut stream, &Request::Pulse).await?;
        Ok(Self {
            stream,
            pid,
            progress,
        })
    }

    /// Waits until a pipeline has stood still for `limit`, and says so.
    pub(super) async fn stopped(&mut self, limit: Duration) -> String {
        let (mut silence, mut used) = (Duration::ZERO, HashMap::new());
        while silence < limit {
            match timeout(TICK, self.stream.read(&mut [0; 1024])).await {
                Ok(Ok(1..)) => {
                    self.progress.send_replace(());
                    silence = Duration::ZERO;
                    used.clear();
                }
                // The process is ending, and its exit says more.
                Ok(_) => future::pending().await,
                Err(_) if self.is_held_up(&mut used) => silence += TICK / INDULGENCE,
                Err(_) => silence += TICK,
            }
        }
        format!("hung: a pipeline stood still for {limit:?}")
    }

    /// Whether a thread that the pulse depends on waits for a core or for memory. `used` holds
    /// each one's processor time at the start of the silence.
    fn is_held_up(&self, used: &mut HashMap<PathBuf, u64>) -> bool {
        let tasks = fs::read_dir(format!("/proc/{}/task", self.pid));
        let mut held_up = false;
        for task in tasks.into_iter().flatten().flatten() {
            let stat = fs::read_to_string(task.path().join("stat")).unwrap_or_default();
            if let Some((wants_to_run, time)) = parse_stat(&stat) {
                let since = time.saturating_sub(*used.entry(task.path()).or_insert(time));
                held_up |= wants_to_run && since < FAIR_SHARE;
            }
        }
        held_up
    }
}

/// Of a pipeline or the pulse: whether it wants to run, and its processor time (proc_pid_stat(5)).
fn parse_stat(stat: &str) -> Option<(bool, u64)> {
    let (name, rest) = stat.split_once(" (")?.1.rsplit_once(") ")?;
    let fields: Vec<_> = rest.split(' ').collect();
    let time = |field: usize| fields.get(field - 3)?.parse::<u64>().ok();
    let state = (matches!(fields[0], "R" | "D"), time(14)? + time(15)?);
    (name == "pulse" || name.starts_with("pipeline")).then_some(state)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_threads_of_the_pulse_are_looked_at() {
        let stat = |name, state| format!("7 ({name}) {state} 1 1 1 0 -1 64 9 0 0 0 30 12 0 0 20");
        assert_eq!(parse_stat(&stat("pipeline-0", "R")), Some((true, 42)));
        assert_eq!(parse_stat(&stat("pulse", "T")), Some((false, 42)));
        assert_eq!(parse_stat(&stat("housekeeping", "D")), None);
    }
}
