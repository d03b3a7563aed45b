//! The rig: forwarders between a source and a sink, in namespaces of its own.
//!
//! `perf/README.md` gives the method, and why it is fair.

mod bridged;
mod broker;
pub(crate) mod cases;
mod dialogue;
mod drive;
mod forwarder;
pub(crate) mod host;
mod items;
mod kernel_sink;
mod load;
mod served;
mod session;
pub(crate) mod stage;

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::builder::RangedU64ValueParser;
use clap::value_parser;
use indicatif::{ProgressBar, ProgressStyle};

use self::cases::{Case, Measure, Subject};
use self::host::Cores;
use self::session::Session;
use crate::report::{Method, Results, Series};
use crate::time::{nanos, parse_duration};

/// A veth queue holds 256 frames, and frees their places 16 at a time.
const WIDEST_WINDOW: i64 = 240;
/// For each ordinary round, the histograms are compared in this many pairs of fresh gateways, so
/// that the luck of one process's memory layout does not decide.
const FRESH_PAIRS: u32 = 4;
/// Each such pair shares the time of one round out into this many turns for each gateway.
const TURNS: u32 = 30;

/// What the rig measures, and for how long.
#[derive(clap::Args)]
pub struct Options {
    /// What to measure [default: the first five]
    #[arg(long = "measure", short, value_delimiter = ',', value_name = "LIST")]
    measures: Vec<Measure>,
    /// What to measure it on [default: the usual subjects of each measure]
    #[arg(long = "subject", short, value_delimiter = ',', value_name = "LIST")]
    subjects: Vec<Subject>,
    /// Make every measure and subject the default. It takes about twelve minutes
    #[arg(long)]
    all: bool,
    /// How many rounds each median is taken over
    #[arg(long, short, default_value_t = 5, value_parser = value_parser!(u32).range(1..=1000))]
    rounds: u32,
    /// How long each subject runs in each round
    #[arg(long, short, default_value = "1500ms", value_parser = |text: &str| parse_duration(text, Duration::from_secs(600)))]
    duration: Duration,
    /// The most samples in flight
    #[arg(long, default_value_t = 224, value_parser = value_parser!(u32).range(1..=WIDEST_WINDOW))]
    window: u32,
    /// How long before the slot the phased source sends
    #[arg(long, default_value = "30us", value_parser = |text: &str| parse_duration(text, cases::CYCLE))]
    lead: Duration,
    /// The cores of the load and of the forwarder [default: the first and the last]
    #[arg(long, num_args = 2, value_names = ["LOAD", "FORWARDER"], value_parser = RangedU64ValueParser::<usize>::new().range(..1024))]
    cores: Vec<usize>,
    /// Leave receive work on the sender's core, where NAPI threads cannot be pinned. Rates are then
    /// not comparable with others
    #[arg(long)]
    inline_receive: bool,
    /// The program that perf/peer/build makes [default: peers/bin/bridge in the target directory]
    #[arg(long, env = "TAKTGATE_BENCH_PEER", value_name = "PROGRAM")]
    peer: Option<PathBuf>,
}

impl Options {
    /// Says what is wrong with a selection that names nothing, or a subject in vain.
    pub fn check(&self) -> Result<(), String> {
        let cases = self.cases();
        let is_idle = |subject: &&Subject| cases.iter().all(|case| case.subject != **subject);
        match self.subjects.iter().find(is_idle) {
            Some(subject) => Err(format!(
                "none of the chosen measures applies to `{subject}`"
            )),
            None => Ok(()),
        }
    }

    fn cases(&self) -> Vec<Case> {
        Case::select(&self.measures, &self.subjects, self.all)
    }
}

pub(crate) struct Rig {
    options: Options,
    executable: PathBuf,
    peer: Option<PathBuf>,
    cores: Cores,
}

/// Measures the `taktgate` at `executable`, with a progress bar if standard error is a terminal.
/// The calling thread is left pinned.
pub fn run(options: Options, executable: &Path) -> Result<Results> {
    let rig = Rig {
        cores: Cores::choose(&options.cores)?,
        peer: options.peer.clone().or_else(|| find_peer(executable)),
        executable: executable.into(),
        options,
    };
    let (mut cases, mut notes) = (rig.options.cases(), Vec::new());
    if rig.peer.is_none() && cases.iter().any(|case| case.subject.needs_peer()) {
        const HOW: &str = "build it with perf/peer/build, or name it with --peer";
        ensure!(
            rig.options.subjects.is_empty(),
            "the peer was not found: {HOW}"
        );
        cases.retain(|case| !case.subject.needs_peer());
        notes.push(format!("The peer was not measured: {HOW}."));
    }
    let has_broker = |case: &Case| case.subject.telemetry().is_some();
    if !broker::is_installed() && rig.options.subjects.is_empty() && cases.iter().any(has_broker) {
        cases.retain(|case| !has_broker(case));
        notes.push("MQTT was not measured: install Mosquitto.".into());
    }
    if cfg!(debug_assertions) {
        notes.push("This is a debug build, so its figures mean nothing.".into());
    }
    // A lack of privilege is better told before the bar is drawn.
    stage::Stage::new(1)?;
    let method = Method {
        host: host::describe(),
        cores: rig.cores,
        rounds: rig.options.rounds,
        duration_ns: nanos(rig.options.duration),
        window: rig.options.window,
        lead_ns: nanos(rig.options.lead),
        inline_receive: rig.options.inline_receive,
    };
    Ok(Results::of_rig(method, rig.measure(&cases)?, notes))
}

/// Never looks in the working directory, since the rig runs as root.
fn find_peer(executable: &Path) -> Option<PathBuf> {
    let peers = std::env::var_os("TAKTGATE_PEERS").map(PathBuf::from);
    let peers = peers.or_else(|| Some(executable.parent()?.parent()?.join("peers")))?;
    Some(peers.join("bin/bridge")).filter(|program| program.is_file())
}

impl Rig {
    fn measure(&self, cases: &[Case]) -> Result<Vec<Series>> {
        let steps = self.steps(cases);
        let style = ProgressStyle::with_template("{bar:30} {percent:>3}%  {elapsed:>3}  {msg}")?;
        let bar = ProgressBar::new(steps.iter().flatten().count() as u64).with_style(style);
        let mut series: Vec<_> = cases.iter().map(|&case| Series::of_case(case)).collect();
        for step in steps {
            let mut sessions = Vec::new();
            for &at in &step {
                bar.set_message(cases[at].to_string());
                if let Some(instances) = cases[at].subject.served() {
                    let round = served::round(self, cases[at], instances);
                    (series[at].rounds).push(round.with_context(|| cases[at].to_string())?);
                    continue;
                }
                let session = Session::start(self, cases[at]);
                sessions.push((at, session.with_context(|| cases[at].to_string())?));
            }
            let turns = if cases[step[0]].measure == Measure::Histograms {
                TURNS
            } else {
                1
            };
            for _ in 0..turns {
                for (at, session) in &mut sessions {
                    let round = session.round(self.options.duration / turns);
                    series[*at]
                        .rounds
                        .push(round.with_context(|| cases[*at].to_string())?);
                }
                sessions.reverse();
            }
            bar.inc(step.len() as u64);
        }
        bar.finish_and_clear();
        Ok(series)
    }

    /// The indices of the cases that are up at the same time, step by step. Every second round
    /// runs backwards, so that a drift in the host's speed favours nobody.
    fn steps(&self, cases: &[Case]) -> Vec<Vec<usize>> {
        let (mut paired, mut single): (Vec<_>, Vec<_>) =
            (0..cases.len()).partition(|&at| cases[at].measure == Measure::Histograms);
        let mut steps = Vec::new();
        for _ in 0..self.options.rounds {
            steps.extend(single.iter().map(|&at| vec![at]));
            single.retain(|&at| cases[at].measure != Measure::Memory);
            single.reverse();
            for _ in 0..FRESH_PAIRS {
                steps.push(paired.clone());
                paired.reverse();
            }
        }
        steps.retain(|step| !step.is_empty());
        steps
    }
}
