//! What the demo shows, as lines of at most 79 columns. Colour appears only on a terminal.

use std::time::Duration;

use console::style;
use taktgate_daemon::{Count, Nanoseconds, Report};
use taktgate_engine::status::{Percentiles, Status};
use taktgate_lab::Error::MissingCapability;

use crate::ledger::{Ledgers, Tally};
use crate::machine::{AXES, Command, Feedback};
use crate::network::Network;
use crate::verdict::{TO_CELL, TO_DDS};

const WIDTH: usize = 79;

/// The demo at one moment.
#[derive(Clone)]
pub(crate) struct Scene {
    pub(crate) elapsed: Duration,
    pub(crate) to_dds: Tally,
    pub(crate) to_cell: Tally,
    feedback: Option<Feedback>,
    command: Option<Command>,
    status: Status,
}

impl Scene {
    pub(crate) fn of(ledgers: &Ledgers, report: Report, elapsed: Duration) -> Self {
        Self {
            elapsed,
            to_dds: ledgers.to_dds.tally(),
            to_cell: ledgers.to_cell.tally(),
            feedback: ledgers.to_dds.newest(),
            command: ledgers.to_cell.newest(),
            status: report.status,
        }
    }

    /// Right values a second in each direction, since `earlier` or the start.
    pub(crate) fn rates_since(&self, earlier: Option<&Self>) -> [f64; 2] {
        let counts = |scene: &Self| [scene.to_dds.right, scene.to_cell.right];
        let (then, before) = earlier.map_or_else(Default::default, |e| (e.elapsed, counts(e)));
        let seconds = (self.elapsed - then).as_secs_f64().max(f64::EPSILON);
        [0, 1].map(|way| (counts(self)[way] - before[way]) as f64 / seconds)
    }
}

pub(crate) fn title() -> Vec<String> {
    let title = format!(
        "{}: a simulated cell and a DDS application around the real gateway",
        style("Taktgate demo").bold()
    );
    vec![title, String::new()]
}

pub(crate) fn setting(network: &Network, status: &Status) -> Vec<String> {
    let [cell, plant] = [&network.cell, &network.application].map(|host| {
        let interface = status.interfaces.get(host.gateway_interface);
        let backend = interface.map(|interface| interface.io.to_string());
        style(format!("{:^19}", backend.unwrap_or_default())).green()
    });
    let gateway = style("taktgate").bold().cyan();
    let mut lines = vec![
        "  ┌────────┐   OPC UA PubSub   ┌──────────┐        DDS        ┌─────────────┐".into(),
        format!("  │  cell  │◀───── 1 kHz ─────▶│ {gateway} │◀───── 1 kHz ─────▶│ application │"),
        format!("  └────────┘{cell}└──────────┘{plant}└─────────────┘"),
        String::new(),
    ];
    let domain = network.domain;
    let place = match &network.refusal {
        None => "three private namespaces, joined by veth pairs".into(),
        Some(MissingCapability(missing)) => format!(
            "loopback only, DDS domain {domain}. For AF_XDP in private namespaces, run as root with {missing}"
        ),
        Some(why) => format!("loopback only, DDS domain {domain}: {why}"),
    };
    lines.extend(fact("Network", &place));
    let mut interfaces: Vec<(String, String)> = Vec::new();
    for (name, interface) in &status.interfaces {
        let how = format!(
            "{} ({}): {}",
            interface.io, interface.mode, interface.reason
        );
        match interfaces.last_mut() {
            Some((names, same)) if *same == how => *names += &format!(" and {name}"),
            _ => interfaces.push((name.clone(), how)),
        }
    }
    for (names, how) in interfaces {
        lines.extend(fact("Back end", &format!("on {names}, {how}")));
    }
    for pipeline in &status.pipelines {
        let scheduling = match pipeline.realtime_priority {
            0 => "ordinary scheduling".into(),
            priority => format!("SCHED_FIFO {priority}"),
        };
        let text = format!("pinned to core {}, {scheduling}", pipeline.core);
        lines.extend(fact("Pipeline", &text));
    }
    if cfg!(debug_assertions) {
        lines.extend(fact("Build", "unoptimised, so slow; use --release"));
    }
    lines.push(String::new());
    lines
}

/// A label, and text wrapped beside it.
fn fact(label: &str, text: &str) -> Vec<String> {
    let mut lines = Vec::new();
    let mut line = format!("  {:<9}", style(label).dim());
    for word in text.split_whitespace() {
        if console::measure_text_width(&line) + 1 + word.chars().count() > WIDTH {
            lines.push(std::mem::replace(&mut line, " ".repeat(11)));
        }
        line.extend([" ", word]);
    }
    lines.push(line);
    lines
}

pub(crate) fn waiting() -> Vec<String> {
    vec![format!("  {}", style("Waiting for DDS discovery…").dim())]
}

pub(crate) fn live(scene: &Scene, rates: [f64; 2], duration: Duration) -> Vec<String> {
    let mut lines = figures(scene, rates);
    let done = scene.elapsed.div_duration_f64(duration);
    let filled = steps(done, 52);
    lines.push(format!(
        "  {}{}  {:.1} s of {} s",
        style("━".repeat(filled)).cyan(),
        style("─".repeat(52 - filled)).dim(),
        scene.elapsed.as_secs_f64(),
        duration.as_secs_f64(),
    ));
    lines
}

/// One second, for a log.
pub(crate) fn line(scene: &Scene, [to_dds, to_cell]: [f64; 2]) -> String {
    let way = |name, rate: f64, tally: &Tally| {
        format!(
            "{name} {rate:4.0}/s, p50 {:>7}",
            Nanoseconds(tally.latency.p50_ns)
        )
    };
    format!(
        "{:>4} s  {}  {}  X {:+4.0}",
        scene.elapsed.as_secs(),
        way(TO_DDS, to_dds, &scene.to_dds),
        way(TO_CELL, to_cell, &scene.to_cell),
        (scene.feedback.as_ref()).map_or(f64::NAN, |feedback| feedback.position[0]),
    )
}

pub(crate) fn summary(scene: &Scene) -> Vec<String> {
    let mut lines = figures(scene, scene.rates_since(None));
    let delivered = format!(
        "{} of {} values reached DDS, and {} of {} the cell.",
        Count(scene.to_dds.right),
        Count(scene.to_dds.sent),
        Count(scene.to_cell.right),
        Count(scene.to_cell.sent),
    );
    let notes = [
        &delivered,
        "End to end includes the simulators' own stacks. Towards the cell it also",
        "includes the wait for the cycle, in which only the newest value is sent.",
    ];
    lines.extend(notes.map(|note| format!("  {}", style(note).dim())));
    lines.push(String::new());
    lines
}

pub(crate) fn success(scene: &Scene) -> Vec<String> {
    let (to_dds, to_cell) = (&scene.to_dds, &scene.to_cell);
    vec![format!(
        "{} The right values crossed both ways: {} checked, and none wrong.",
        style("✓").green().bold(),
        Count(to_dds.right + to_cell.right),
    )]
}

fn figures(scene: &Scene, rates: [f64; 2]) -> Vec<String> {
    let mut lines = match (&scene.feedback, &scene.command) {
        (Some(feedback), Some(command)) => axes(feedback, command),
        _ => Vec::new(),
    };
    let counts = format!("{:>8}{:>9}{:>6}", "rate", "right", "wrong");
    let times = format!("{:>9}{:>9}{:>9}{:>9}", "p50", "p99", "p99.9", "max");
    lines.push(heading(format!("{:<18}{counts}{times}", "End to end")));
    let ways = [(TO_DDS, &scene.to_dds), (TO_CELL, &scene.to_cell)];
    for ((name, tally), rate) in ways.into_iter().zip(rates) {
        let wrong = match tally.wrong {
            0 => style(Count(0)).green(),
            wrong => style(Count(wrong)).red().bold(),
        };
        let (right, latency) = (Count(tally.right), percentiles(&tally.latency));
        lines.push(format!(
            "  {name:<18}{rate:>6.0}/s {right:>8} {wrong:>5}{latency}"
        ));
    }
    lines.push(heading("Inside the gateway".into()));
    let residence =
        (scene.status.pipelines.iter()).map(|p| ("time to handle a frame", p.residence));
    let groups = scene.status.writer_groups.values();
    let send_error = groups.map(|group| ("send error against the cycle", group.send_error));
    for (name, times) in residence.chain(send_error) {
        lines.extend(times.map(|times| format!("  {name:<41}{}", percentiles(&times))));
    }
    lines.push(String::new());
    lines
}

fn axes(feedback: &Feedback, command: &Command) -> Vec<String> {
    let mut lines = vec![heading(format!(
        "{:<34}{:>12}{:>14}{:>17}",
        "Axes", "position", "velocity", "target"
    ))];
    for (index, axis) in AXES.iter().enumerate() {
        let (position, unit) = (feedback.position[index], axis.unit);
        let left = steps(f64::midpoint(position / axis.reach, 1.0), 28);
        lines.push(format!(
            "  {}  {}{}{}{:>12}{:>14}{:>17}",
            axis.name,
            style(format!("├{}", "─".repeat(left))).dim(),
            style("●").cyan(),
            style(format!("{}┤", "─".repeat(28 - left))).dim(),
            format!("{position:.2} {unit:<2}"),
            format!("{:.0} {:<4}", feedback.velocity[index], format!("{unit}/s")),
            format!("{:.2} {unit:<2}", command.target[index]),
        ));
    }
    let sources = format!("{:>60}{:>17}", "└ as read from DDS ───┘", "└ from UADP ┘");
    lines.extend([format!("  {}", style(sources).dim()), String::new()]);
    lines
}

fn heading(text: String) -> String {
    format!("  {}", style(text).bold())
}

fn percentiles(times: &Percentiles) -> String {
    [times.p50_ns, times.p99_ns, times.p999_ns, times.max_ns]
        .map(|nanos| format!("{:>9}", Nanoseconds(nanos)))
        .concat()
}

/// How many of `whole` steps a fraction from 0 to 1 covers.
fn steps(fraction: f64, whole: usize) -> usize {
    let covered = |&step: &usize| step as f64 + 0.5 < fraction * whole as f64;
    (0..whole).take_while(covered).count()
}
