//! Results, and the forms in which they are given out.

mod files;
mod plot;
mod statistics;
mod table;
mod targets;

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, SystemTime};

use serde::Serialize;

use self::targets::Target;
use crate::ledger::Tally;
use crate::rig::cases::Case;
use crate::rig::host::Cores;
use crate::time::{Histogram, histogram};

/// Rises when a member of the JSON changes its meaning or goes.
const FORMAT: u32 = 1;
/// Below this share of its core, the forwarder was waiting for the load or for another program.
const SATURATED: f64 = 0.9;

/// The name of a number. In JSON it ends with its unit, and one with no unit is a count or a share.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Figure {
    /// Only a round with no fault has it.
    SamplesPerS,
    /// The run time of the forwarder's threads and NAPI threads, for each sample.
    CostNs,
    ForwarderBusy,
    LoadBusy,
    SamplesPerDatagram,
    Acknacks,
    P50Ns,
    P99Ns,
    P999Ns,
    MaxNs,
    /// Of the time between two arrivals, against the cycle.
    PeriodP99Ns,
    MissedCycles,
    /// Of the samples of low priority.
    Shed,
    ReadyNs,
    MatchedNs,
    ResidentBeforeMib,
    ResidentMib,
    /// Of all frames, those of the pipeline whose queue had the fewest.
    SmallestShare,
    HandedOver,
    /// From the first write until a client reads the last instance, for each instance.
    FillEachNs,
    BrowseEachNs,
    /// The control plane's growth, for each instance.
    BytesEach,
    /// The changes of OPC UA items that reached the DDS reader.
    ChangesPerS,
    /// The messages that reached the subscriber of the MQTT broker.
    MessagesPerS,
    /// The control plane's run time, as a share of one core.
    ControlBusy,
    ControlResidentMib,
}

type Figures = BTreeMap<Figure, f64>;

fn percentiles(times: &Histogram) -> impl Iterator<Item = (Figure, f64)> {
    let quantiles = [
        (Figure::P50Ns, 0.5),
        (Figure::P99Ns, 0.99),
        (Figure::P999Ns, 0.999),
        (Figure::MaxNs, 1.0),
    ];
    let known = quantiles.into_iter().filter(|_| !times.is_empty());
    known.map(|(figure, quantile)| (figure, times.value_at_quantile(quantile) as f64))
}

/// One run of one subject.
#[derive(Clone, Serialize)]
pub(crate) struct Round {
    #[serde(flatten)]
    pub(crate) tally: Tally,
    pub(crate) figures: Figures,
    #[serde(skip)]
    times: Option<Histogram>,
    #[serde(skip)]
    began: SystemTime,
    #[serde(skip)]
    lasted: Duration,
}

impl Round {
    pub(crate) fn begin() -> Self {
        Self {
            tally: Tally::default(),
            figures: Figures::new(),
            times: None,
            began: SystemTime::now(),
            lasted: Duration::ZERO,
        }
    }

    pub(crate) fn end(&mut self, tally: Tally) {
        self.tally = tally;
        self.lasted = self.began.elapsed().unwrap_or_default();
    }

    pub(crate) fn set(&mut self, figure: Figure, value: f64) {
        self.figures.insert(figure, value);
    }

    pub(crate) fn set_times(&mut self, times: Histogram) {
        self.figures.extend(percentiles(&times));
        self.times = Some(times);
    }
}

/// All the rounds of one subject in one measure.
#[derive(Serialize)]
pub(crate) struct Series {
    measure: String,
    subject: String,
    #[serde(skip)]
    title: String,
    #[serde(flatten)]
    tally: Tally,
    /// Medians over the rounds. Percentiles above the 50th are of all rounds together, since a
    /// median would drop the very stalls that they are to show.
    figures: Figures,
    pub(crate) rounds: Vec<Round>,
}

impl Series {
    pub(crate) fn new(measure: &str, title: &str, subject: &str) -> Self {
        Self {
            measure: measure.into(),
            subject: subject.into(),
            title: title.into(),
            tally: Tally::default(),
            figures: Figures::new(),
            rounds: Vec::new(),
        }
    }

    pub(crate) fn of_case(Case { measure, subject }: Case) -> Self {
        Self::new(&measure.to_string(), &measure.title(), &subject.to_string())
    }

    fn values(&self, figure: Figure) -> impl Iterator<Item = f64> {
        self.rounds
            .iter()
            .filter_map(move |round| round.figures.get(&figure).copied())
    }

    fn is_unsaturated(&self) -> bool {
        self.figures
            .get(&Figure::ForwarderBusy)
            .is_some_and(|&busy| busy < SATURATED)
    }

    fn times(&self) -> Histogram {
        let rounds = self.rounds.iter().filter_map(|round| round.times.as_ref());
        rounds.fold(histogram(), |all, times| all + times)
    }

    fn summed_up(mut self) -> Self {
        self.tally = self.rounds.iter().map(|round| round.tally).sum();
        let present: BTreeSet<_> = self
            .rounds
            .iter()
            .flat_map(|it| it.figures.keys())
            .collect();
        let median = |&figure| Some((figure, statistics::median(self.values(figure))?));
        self.figures = present.into_iter().filter_map(median).collect();
        self.figures.extend(percentiles(&self.times()).skip(1));
        self
    }
}

/// How the rig ran.
#[derive(Serialize)]
pub(crate) struct Method {
    pub(crate) host: String,
    pub(crate) cores: Cores,
    pub(crate) rounds: u32,
    pub(crate) duration_ns: u64,
    pub(crate) window: u32,
    pub(crate) lead_ns: u64,
    pub(crate) inline_receive: bool,
}

/// What was measured. It shows as tables, and serializes as the JSON of `--json`.
#[derive(Serialize)]
pub struct Results {
    format: u32,
    version: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    method: Option<Method>,
    /// Of a source, sink or reflector that ran alone.
    #[serde(skip_serializing_if = "Option::is_none")]
    time_stamps: Option<&'static str>,
    series: Vec<Series>,
    targets: Vec<Target>,
    notes: Vec<String>,
}

impl Results {
    fn new(series: Vec<Series>, notes: Vec<String>) -> Self {
        let series: Vec<_> = series.into_iter().map(Series::summed_up).collect();
        Self {
            format: FORMAT,
            version: env!("CARGO_PKG_VERSION"),
            method: None,
            time_stamps: None,
            targets: targets::judge(&series),
            series,
            notes,
        }
    }

    pub(crate) fn of_rig(method: Method, series: Vec<Series>, notes: Vec<String>) -> Self {
        Self {
            method: Some(method),
            ..Self::new(series, notes)
        }
    }

    pub(crate) fn of_tool(
        time_stamps: &'static str,
        series: Vec<Series>,
        notes: Vec<String>,
    ) -> Self {
        Self {
            time_stamps: Some(time_stamps),
            ..Self::new(series, notes)
        }
    }

    /// The series, a slice for each measure.
    fn measures(&self) -> impl Iterator<Item = &[Series]> {
        self.series.chunk_by(|a, b| a.measure == b.measure)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stall_in_one_round_reaches_the_tail_and_not_the_median() {
        let mut series = Series::new("latency", "", "gateway");
        for value in [10, 1000, 20] {
            let (mut round, mut times) = (Round::begin(), histogram());
            times.record_n(value, 100).unwrap();
            round.set_times(times);
            series.rounds.push(round);
        }
        let figures = series.summed_up().figures;
        assert_eq!(
            (figures[&Figure::P50Ns], figures[&Figure::P99Ns]),
            (20.0, 1000.0)
        );
    }
}
