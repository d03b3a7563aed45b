//! Turns time stamps into results, and says what kind they were.

use super::stamps::{LONGEST, Stamp};
use crate::ledger::Tally;
use crate::report::{Results, Round, Series};
use crate::time::{Histogram, histogram};

/// The times that one run of a tool measures.
pub(super) struct Times {
    round: Round,
    series: Vec<(&'static str, Histogram)>,
    /// Whether it has seen software stamps, and hardware ones.
    kinds: [bool; 2],
    implausible: u64,
}

impl Times {
    pub(super) fn begin() -> Self {
        Self {
            round: Round::begin(),
            series: Vec::new(),
            kinds: [false; 2],
            implausible: 0,
        }
    }

    pub(super) fn named(&mut self, name: &'static str) -> &mut Histogram {
        let at = self.series.iter().position(|(known, _)| *known == name);
        let at = at.unwrap_or_else(|| {
            self.series.push((name, histogram()));
            self.series.len() - 1
        });
        &mut self.series[at].1
    }

    /// Records the time from `start`, in TAI, until `end`.
    pub(super) fn record(&mut self, name: &'static str, start: i64, end: Option<Stamp>) {
        let Some(end) = end else { return };
        self.kinds[usize::from(end.hardware)] = true;
        match end.time - start {
            time @ 0..LONGEST => self.named(name).saturating_record(time.cast_unsigned()),
            _ => self.implausible += 1,
        }
    }

    /// Records the time between two stamps of one clock.
    pub(super) fn between(&mut self, name: &'static str, start: Option<Stamp>, end: Option<Stamp>) {
        if let Some(start) = start {
            self.record(
                name,
                start.time,
                end.filter(|end| end.hardware == start.hardware),
            );
        }
    }

    pub(super) fn end(mut self, tool: &str, title: &str, tally: Tally) -> Results {
        self.round.end(tally);
        if self.series.is_empty() {
            self.named("untimed");
        }
        let series = self.series.into_iter().map(|(name, times)| {
            let (mut series, mut round) = (Series::new(tool, title, name), self.round.clone());
            round.set_times(times);
            series.rounds.push(round);
            series
        });
        let mut notes = Vec::new();
        if self.kinds[0] {
            notes.push(
                "A NIC stamps only once that is turned on, as by `hwstamp_ctl -i IF -t 1 -r 1`."
                    .into(),
            );
        }
        if self.implausible > 0 {
            notes.push(format!(
                "{} times were negative or over 10 s, and are left out. Every host and NIC must keep \
                 the same TAI, as under ptp4l and phc2sys, and every tool have the same --interval.",
                self.implausible
            ));
        }
        let kind = match self.kinds {
            [false, false] => "none",
            [true, false] => "software",
            [false, true] => "hardware",
            [true, true] => "hardware and software",
        };
        Results::of_tool(kind, series.collect(), notes)
    }
}
