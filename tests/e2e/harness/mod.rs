//! What the tests are written in. Start from [`Site`], [`Config`] and [`Gateway`].

mod axis;
pub(crate) mod broker;
mod capture;
mod config;
mod echo;
mod gateway;
mod peer;
mod program;
mod routes;
pub(crate) mod rustdds;
mod site;
pub(crate) mod uadp;

use std::thread;
use std::time::{Duration, Instant};

pub(crate) use axis::Axis;
pub(crate) use capture::{Capture, Frame};
pub(crate) use config::Config;
pub(crate) use echo::Echo;
pub(crate) use gateway::{Gateway, Installation, signal};
pub(crate) use peer::{Peer, Sample, Stack, assert_same_times, assert_same_values, built, python};
pub(crate) use program::Program;
pub(crate) use routes::{Inbound, Outbound, cross_in_step, cross_with};
pub(crate) use site::{GROUP, Site, Station, allowed_cores};

/// How long anything may take. Only a failing test waits this long.
const PATIENCE: Duration = Duration::from_secs(30);

/// Asks `probe` until it has an answer.
#[track_caller]
pub(crate) fn wait_for<T>(what: &str, probe: impl FnMut() -> Option<T>) -> T {
    wait_within(PATIENCE, what, probe)
}

#[track_caller]
fn wait_within<T>(limit: Duration, what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(answer) = probe() {
            return answer;
        }
        assert!(start.elapsed() < limit, "timed out waiting for {what}");
        let pause = start.elapsed() / 4;
        thread::sleep(pause.clamp(Duration::from_millis(2), Duration::from_millis(100)));
    }
}

/// Asks `holds` until it does.
#[track_caller]
pub(crate) fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    wait_for(what, || holds().then_some(()));
}
