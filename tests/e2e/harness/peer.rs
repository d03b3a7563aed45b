//! The programs of `tests/peers`.

use std::env;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Command;

use super::{Program, Station};

#[derive(Clone, Copy)]
pub(crate) enum Stack {
    Open62541,
    Cyclone,
    FastDds,
    Asyncua,
}

/// A file that `tests/peers/build` has made.
pub(crate) fn built(file: &str) -> PathBuf {
    let default = || Path::new(env!("CARGO_MANIFEST_DIR")).join("target/peers");
    let cache = env::var_os("TAKTGATE_PEERS").map_or_else(default, PathBuf::from);
    cache.join(file)
}

pub(crate) fn python(script: &str) -> Command {
    let mut command = Command::new(built("venv/bin/python"));
    command.arg(Path::new(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/peers")).join(script));
    command
}

impl Stack {
    fn command(self) -> Command {
        match self {
            Self::Open62541 => Command::new(built("bin/open62541")),
            Self::Cyclone => Command::new(built("bin/cyclone")),
            Self::FastDds => Command::new(built("bin/fastdds")),
            Self::Asyncua => python("asyncua_peer.py"),
        }
    }

    /// Starts a peer with the options of `tests/peers/README.md`, and waits until it is ready.
    #[track_caller]
    pub(crate) fn start(self, station: &Station, arguments: &str) -> Peer {
        let mut command = self.command();
        command.args(arguments.split_whitespace());
        Peer::start(station, command)
    }
}

/// A sample as a peer wrote or read it.
#[derive(Clone, Debug)]
pub(crate) struct Sample {
    /// The source timestamp, in nanoseconds since 1970.
    pub(crate) time: i64,
    /// `name=value` for each field.
    pub(crate) values: String,
}

fn parse_samples(lines: &[String], dataset: &str) -> Vec<Sample> {
    let prefix = format!("sample {dataset} ");
    let samples = lines.iter().filter_map(|line| line.strip_prefix(&prefix));
    samples
        .map(|line| {
            let (time, values) = line.split_once(' ').unwrap();
            Sample {
                time: time.parse().unwrap(),
                values: values.into(),
            }
        })
        .collect()
}

pub(crate) struct Peer {
    pub(crate) program: Program,
    requested: usize,
}

impl Peer {
    #[track_caller]
    pub(crate) fn start(station: &Station, mut command: Command) -> Self {
        command.args(["--interface", station.interface]);
        let program = Program::start(Some(&station.ns), &mut command);
        program.wait_for_line("ready");
        Self {
            program,
            requested: 0,
        }
    }

    /// Has a writer send its next `count` samples, and returns at once.
    pub(crate) fn write(&mut self, count: usize) {
        writeln!(self.program.process.stdin.as_mut().unwrap(), "{count}").unwrap();
        self.requested += count;
    }

    /// All that a writer was asked for, once it has sent that.
    #[track_caller]
    pub(crate) fn written(&self, dataset: &str) -> Vec<Sample> {
        self.at_least(dataset, self.requested)
    }

    /// The samples so far, once there are `count`.
    #[track_caller]
    pub(crate) fn at_least(&self, dataset: &str, count: usize) -> Vec<Sample> {
        let what = format!("{count} samples of {dataset}");
        self.program.wait_for(&what, |lines| {
            Some(parse_samples(lines, dataset)).filter(|samples| samples.len() >= count)
        })
    }

    /// The samples so far, once one has the counter of `last`.
    #[track_caller]
    pub(crate) fn up_to(&self, dataset: &str, last: &Sample) -> Vec<Sample> {
        let counter = last.values.split_inclusive(' ').next().unwrap();
        let is_last = |sample: &Sample| sample.values.starts_with(counter);
        let what = format!("{dataset} with {counter}");
        self.program.wait_for(&what, |lines| {
            Some(parse_samples(lines, dataset)).filter(|samples| samples.iter().any(is_last))
        })
    }

    /// Asserts that a reader gets these samples and no others, in order, and returns its own.
    #[track_caller]
    pub(crate) fn expect(&self, dataset: &str, sent: &[Sample]) -> Vec<Sample> {
        let received = self.up_to(dataset, sent.last().unwrap());
        assert_same_values(&received, sent);
        received
    }

    /// The same for a subscriber, which may get each sample in several cycles.
    #[track_caller]
    pub(crate) fn expect_repeated(&self, dataset: &str, sent: &[Sample]) {
        let mut received = self.up_to(dataset, sent.last().unwrap());
        received.dedup_by(|a, b| a.values == b.values);
        assert_same_values(&received, sent);
    }

    /// Waits until a DDS peer has exactly `count` endpoints matched.
    #[track_caller]
    pub(crate) fn wait_matched(&self, count: usize) {
        let expected = format!("matched {count}");
        self.program.wait_for(&expected, |lines| {
            let latest = lines.iter().rfind(|line| line.starts_with("matched "))?;
            (*latest == expected).then_some(())
        });
    }
}

#[track_caller]
pub(crate) fn assert_same_values(received: &[Sample], sent: &[Sample]) {
    for (index, (received, sent)) in received.iter().zip(sent).enumerate() {
        assert_eq!(received.values, sent.values, "sample {index}");
    }
    assert_eq!(received.len(), sent.len(), "samples received and sent");
}

/// RTPS counts in binary fractions of a second, so a nanosecond may be lost at each end.
#[track_caller]
pub(crate) fn assert_same_times(received: &[Sample], sent: &[Sample]) {
    for (received, sent) in received.iter().zip(sent) {
        assert!(
            received.time.abs_diff(sent.time) <= 2,
            "{received:?} was sent at {}",
            sent.time
        );
    }
}
