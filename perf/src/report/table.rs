//! Results for people.

use std::collections::BTreeSet;
use std::fmt::{self, Display, Formatter};
use std::time::Duration;

use taktgate_daemon::Count;

use super::targets::{Bound, Target};
use super::{Figure, Results, Series};

impl Display for Results {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "taktgate {}", self.version)?;
        if let Some(method) = &self.method {
            let (cores, duration) = (method.cores, Duration::from_nanos(method.duration_ns));
            writeln!(f, " on {}, over veth", method.host)?;
            write!(
                f,
                "Load on core {}, forwarder on core {}. ",
                cores.load, cores.forwarder
            )?;
            write!(
                f,
                "Medians of {} × {duration:?}; tails of all rounds together.",
                method.rounds
            )?;
            if method.inline_receive {
                write!(f, "\nReceive work ran on the sender's core.")?;
            }
        }
        if let Some(kind) = self.time_stamps {
            write!(f, ", time stamps: {kind}")?;
        }
        writeln!(f)?;
        self.measures().try_for_each(|series| measure(f, series))?;
        targets(f, &self.targets)?;
        if self.series.iter().any(Series::is_unsaturated) {
            writeln!(
                f,
                "\n* The forwarder's core had time to spare, so the load or another program set this rate."
            )?;
        }
        self.notes
            .iter()
            .try_for_each(|note| writeln!(f, "\n{note}"))
    }
}

fn mark(unsaturated: bool) -> &'static str {
    if unsaturated { " *" } else { "" }
}

fn measure(f: &mut Formatter<'_>, all: &[Series]) -> fmt::Result {
    let figures: BTreeSet<_> = all
        .iter()
        .flat_map(|it| it.figures.keys().copied())
        .collect();
    let lead = figures.first().copied().filter(|_| all[0].rounds.len() > 1);
    let mut heading = vec![String::new()];
    for &figure in &figures {
        heading.push(style(figure).0.into());
        heading.extend((Some(figure) == lead).then(|| "RANGE".into()));
    }
    heading.extend(["SAMPLES".into(), "FAULTS".into()]);
    let mut rows = vec![heading];
    for series in all {
        let mark = mark(series.is_unsaturated());
        let mut row = vec![format!("{}{mark}", series.subject)];
        for &figure in &figures {
            let show = |value: Option<f64>| value.map_or("-".into(), style(figure).1);
            row.push(show(series.figures.get(&figure).copied()));
            if Some(figure) == lead {
                let [least, most] =
                    [f64::min, f64::max].map(|end| show(series.values(figure).reduce(end)));
                row.push(format!("{least} to {most}"));
            }
        }
        row.extend([
            Count(series.tally.sent).to_string(),
            series.tally.to_string(),
        ]);
        rows.push(row);
    }
    grid(f, &all[0].title, &rows)
}

fn targets(f: &mut Formatter<'_>, targets: &[Target]) -> fmt::Result {
    let row = |target: &Target| {
        let value = match target.interval {
            Some([low, high]) => format!("{:.3} ({low:.3} to {high:.3})", target.value),
            None => format!("{:.2}", target.value),
        };
        let bound = match target.target {
            Bound::AtLeast(least) => format!("≥ {least}"),
            Bound::AtMost(most) => format!("≤ {most}"),
        };
        vec![
            target.name.into(),
            value,
            bound,
            format!("{:?}", target.verdict).to_lowercase() + mark(target.unsaturated),
        ]
    };
    match targets {
        [] => Ok(()),
        _ => grid(f, "Targets", &targets.iter().map(row).collect::<Vec<_>>()),
    }
}

/// The first and the last column go to the left, and the others to the right.
fn grid(f: &mut Formatter<'_>, title: &str, rows: &[Vec<String>]) -> fmt::Result {
    writeln!(f, "\n{title}")?;
    for row in rows {
        for (column, cell) in row.iter().enumerate() {
            let width = rows
                .iter()
                .map(|row| row[column].chars().count())
                .max()
                .unwrap_or(0);
            match column {
                0 => write!(f, "  {cell:width$}")?,
                _ if column + 1 == row.len() => writeln!(f, "  {cell}")?,
                _ => write!(f, "  {cell:>width$}")?,
            }
        }
    }
    Ok(())
}

fn style(figure: Figure) -> (&'static str, fn(f64) -> String) {
    let share = |value: f64| format!("{:.0}%", value * 100.0);
    let mib = |value| format!("{value:.2} MiB");
    match figure {
        Figure::SamplesPerS => ("SAMPLES/S", |value| format!("{:.0}k", value / 1e3)),
        Figure::CostNs => ("COST", time),
        Figure::ForwarderBusy => ("BUSY", share),
        Figure::LoadBusy => ("LOAD BUSY", share),
        Figure::SamplesPerDatagram => ("PACKED", |value| format!("{value:.1}")),
        Figure::Acknacks => ("ACKNACKS", |value| format!("{value:.0}")),
        Figure::P50Ns => ("P50", time),
        Figure::P99Ns => ("P99", time),
        Figure::P999Ns => ("P99.9", time),
        Figure::MaxNs => ("MAX", time),
        Figure::PeriodP99Ns => ("PERIOD P99", time),
        Figure::MissedCycles => ("MISSED", |value| format!("{value:.0}")),
        Figure::Shed => ("SHED", share),
        Figure::ReadyNs => ("READY", time),
        Figure::MatchedNs => ("ALL MATCHED", time),
        Figure::ResidentBeforeMib => ("BEFORE", mib),
        Figure::ResidentMib => ("RESIDENT", mib),
        Figure::SmallestShare => ("SMALLER QUEUE", share),
        Figure::HandedOver => ("HANDED OVER", share),
        Figure::FillEachNs => ("FILL, EACH", time),
        Figure::BrowseEachNs => ("BROWSE, EACH", time),
        Figure::BytesEach => ("BYTES, EACH", |value| format!("{value:.0}")),
        Figure::ChangesPerS => ("CHANGES/S", |value| format!("{:.1}k", value / 1e3)),
        Figure::MessagesPerS => ("MESSAGES/S", |value| format!("{:.1}k", value / 1e3)),
        Figure::ControlBusy => ("CONTROL CPU", share),
        Figure::ControlResidentMib => ("CONTROL MEMORY", mib),
    }
}

/// With three digits.
pub(super) fn time(nanos: f64) -> String {
    let (value, unit) = match nanos {
        ..999.5 => return format!("{nanos:.0} ns"),
        ..999.5e3 => (nanos / 1e3, "µs"),
        ..999.5e6 => (nanos / 1e6, "ms"),
        _ => (nanos / 1e9, "s"),
    };
    let decimals = usize::from(value < 99.95) + usize::from(value < 9.995);
    format!("{value:.decimals$} {unit}")
}
