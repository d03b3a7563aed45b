//! The peer `cyclone_echo.py`, for types that the compiled peers do not have.

use std::path::Path;

use serde_json::Value;

use super::peer::python;
use super::{Peer, Station};

pub(crate) struct Echo(Peer);

impl Echo {
    /// Reads the first topic, and writes each sample to the second if there is one.
    /// Waits until it has a match on each.
    #[track_caller]
    pub(crate) fn start(station: &Station, idl: &Path, topics: &[&str]) -> Self {
        let mut command = python("cyclone_echo.py");
        command.arg("--idl").arg(idl);
        for (option, topic) in ["--read", "--write"].iter().zip(topics) {
            command.args([option, topic]);
        }
        let peer = Peer::start(station, command);
        peer.wait_matched(topics.len());
        Self(peer)
    }

    /// Waits for the sample at `index`, which has its `instance` and its `value`.
    #[track_caller]
    pub(crate) fn sample(&self, index: usize) -> Value {
        self.0
            .program
            .wait_for(&format!("sample {index}"), |lines| {
                let line = lines
                    .iter()
                    .filter(|line| line.starts_with('{'))
                    .nth(index)?;
                Some(serde_json::from_str(line).unwrap())
            })
    }
}
