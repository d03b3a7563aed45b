//! The project's speed targets, and whether a run met them.

use serde::Serialize;

use super::Figure::{self, *};
use super::{Series, statistics};
use crate::rig::cases::Measure::{self, *};
use crate::rig::cases::Subject::{self, *};

use self::Bound::{AtLeast, AtMost};

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Bound {
    AtLeast(f64),
    AtMost(f64),
}

impl Bound {
    fn admits(self, value: f64) -> bool {
        match self {
            AtLeast(least) => value >= least,
            AtMost(most) => value <= most,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Verdict {
    Met,
    Missed,
    /// The bound lies within the confidence interval.
    Unresolved,
    /// A round that it rests on had a fault.
    Void,
}

#[derive(Serialize)]
pub(super) struct Target {
    pub(super) name: &'static str,
    pub(super) value: f64,
    /// With 95% confidence.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) interval: Option<[f64; 2]>,
    pub(super) target: Bound,
    pub(super) verdict: Verdict,
    /// It rests on a rate that was not the limit of its forwarder.
    pub(super) unsaturated: bool,
}

/// A number, and whether every round behind it was free of faults.
#[derive(Clone, Copy)]
struct Value {
    number: f64,
    interval: Option<[f64; 2]>,
    sound: bool,
    unsaturated: bool,
}

impl Value {
    fn with(self, other: Self, combine: impl Fn(f64, f64) -> f64) -> Self {
        Self {
            number: combine(self.number, other.number),
            interval: None,
            sound: self.sound && other.sound,
            unsaturated: self.unsaturated || other.unsaturated,
        }
    }
}

fn ratio(a: Option<Value>, b: Option<Value>) -> Option<Value> {
    Some(a?.with(b?, |a, b| a / b))
}

struct Run<'a>(&'a [Series]);

impl Run<'_> {
    fn series(&self, measure: Measure, subject: Subject) -> Option<&Series> {
        let (measure, subject) = (measure.to_string(), subject.to_string());
        self.0
            .iter()
            .find(|it| it.measure == measure && it.subject == subject)
    }

    fn get(&self, measure: Measure, subject: Subject, figure: Figure) -> Option<Value> {
        let series = self.series(measure, subject)?;
        Some(Value {
            number: series.figures.get(&figure).copied().unwrap_or(f64::NAN),
            interval: None,
            sound: series.tally.is_clean(),
            unsaturated: figure == SamplesPerS && series.is_unsaturated(),
        })
    }

    /// The figure of whichever form of the peer did best.
    fn peer(&self, measure: Measure, figure: Figure, best: fn(f64, f64) -> f64) -> Option<Value> {
        let forms = [Peer, PeerFragmenting, PeerUnbatched].into_iter();
        let values = forms.filter_map(|form| self.get(measure, form, figure));
        values.reduce(|a, b| a.with(b, best))
    }

    /// What one more route adds on the way to 10,000, against the same on the way to 2,500.
    /// Linear growth gives 1, and quadratic growth 4.
    fn growth(&self, figure: Figure) -> Option<Value> {
        let base = self.get(Scale, Routes10, figure)?;
        let each = |subject, routes: f64| {
            Some(
                self.get(Scale, subject, figure)?
                    .with(base, |all, base| (all - base) / (routes - 10.0)),
            )
        };
        ratio(each(Routes10000, 10_000.0), each(Routes2500, 2500.0))
    }

    /// Compares each round with its neighbour in time.
    fn histograms(&self) -> Option<Value> {
        let (on, off) = (
            self.series(Histograms, Gateway)?,
            self.series(Histograms, NoHistograms)?,
        );
        let pairs = on.rounds.iter().zip(&off.rounds);
        let ratios = pairs.filter_map(|(on, off)| {
            Some(on.figures.get(&SamplesPerS)? / off.figures.get(&SamplesPerS)?)
        });
        Some(Value {
            number: statistics::median(ratios.clone()).unwrap_or(f64::NAN),
            interval: statistics::median_interval(ratios),
            sound: on.tally.is_clean() && off.tally.is_clean(),
            unsaturated: on.is_unsaturated() || off.is_unsaturated(),
        })
    }

    /// The p99 error against the offset with the default way to wait, in microseconds.
    fn offset_error(&self, measure: Measure) -> Option<Value> {
        let error = self.get(measure, Sleeping, P99Ns)?;
        Some(error.with(error, |nanos, _| nanos / 1e3))
    }

    fn against_publisher(&self, measure: Measure) -> Option<Value> {
        ratio(
            self.get(measure, Sleeping, P99Ns),
            self.get(measure, PeerPublisher, PeriodP99Ns),
        )
    }

    /// A figure under the flood and without it. A flood of which nothing was shed was no overload.
    fn flooded(
        &self,
        measure: Measure,
        figure: Figure,
        compare: fn(f64, f64) -> f64,
    ) -> Option<Value> {
        let (flooded, calm) = (
            self.get(measure, Flooded, figure)?,
            self.get(measure, Sleeping, figure)?,
        );
        let mut value = flooded.with(calm, compare);
        value.sound &= self.get(measure, Flooded, Shed)?.number > 0.0;
        Some(value)
    }

    fn faults(&self, measure: Measure) -> Option<Value> {
        let tally = self.series(measure, Gateway)?.tally;
        Some(Value {
            number: (tally.lost + tally.duplicates + tally.reordered + tally.wrong) as f64,
            interval: None,
            sound: true,
            unsaturated: false,
        })
    }
}

/// Gives the targets for which the run has the figures.
pub(super) fn judge(series: &[Series]) -> Vec<Target> {
    let run = Run(series);
    let rate = |subject| run.get(Rate, subject, SamplesPerS);
    let dds_rate = |subject| run.get(DdsRate, subject, SamplesPerS);
    let cost = |measure, subject| run.get(measure, subject, CostNs);
    let p50 = |subject| run.get(Latency, subject, P50Ns);
    let memory = |figure| run.get(Memory, Gateway, figure);
    let served = |figure| {
        let each = |subject| run.get(Instances, subject, figure);
        ratio(each(Served100000), each(Served10000))
    };
    let (peer_rate, peer_p50) = (
        run.peer(Rate, SamplesPerS, f64::max),
        run.peer(Latency, P50Ns, f64::min),
    );
    #[rustfmt::skip]
    let targets = [
        ("Rate: gateway / fastest peer", ratio(rate(Gateway), peer_rate), AtLeast(4.0)),
        ("Rate: gateway / floor", ratio(rate(Gateway), rate(Floor)), AtLeast(0.9)),
        ("Rate: io-uring / relay", ratio(rate(IoUring), rate(Relay)), AtLeast(1.0)),
        ("Rate: reliable / best effort", ratio(rate(Reliable), rate(Gateway)), AtLeast(0.8)),
        ("Rate: mutable / final", ratio(rate(Mutable), rate(Gateway)), AtLeast(0.8)),
        ("Rate from DDS: mutable / final", ratio(dds_rate(Mutable), dds_rate(Gateway)), AtLeast(0.8)),
        ("Rate: histograms on / off", run.histograms(), AtLeast(0.97)),
        ("Latency p50: gateway / floor", ratio(p50(Gateway), p50(Floor)), AtMost(1.25)),
        ("Latency p50: gateway / fastest peer", ratio(p50(Gateway), peer_p50), AtMost(0.5)),
        // The first two again, in a form that holds even where the load set a rate.
        ("Cost: fastest peer / gateway", ratio(run.peer(Rate, CostNs, f64::min), cost(Rate, Gateway)), AtLeast(4.0)),
        ("Cost: floor / gateway", ratio(cost(Rate, Floor), cost(Rate, Gateway)), AtLeast(0.9)),
        ("Cost: DDS into UADP / UADP into DDS", ratio(cost(DdsRate, Gateway), cost(Rate, Gateway)), AtMost(1.5)),
        ("Cost: 10,000 routes / 10", ratio(cost(Rate, Routes10000), cost(Rate, Routes10)), AtMost(1.5)),
        ("Time to ready for each route: at 10,000 / at 2,500", run.growth(ReadyNs), AtMost(1.5)),
        ("Time to match for each route: at 10,000 / at 2,500", run.growth(MatchedNs), AtMost(1.5)),
        ("Memory for each route: at 10,000 / at 2,500", run.growth(ResidentMib), AtMost(1.5)),
        ("Memory with 100 routes, MiB", memory(ResidentMib), AtMost(64.0)),
        ("Memory: after / before 10 million samples", ratio(memory(ResidentMib), memory(ResidentBeforeMib)), AtMost(1.01)),
        ("Offset p99 at 1 ms, µs", run.offset_error(Offset), AtMost(25.0)),
        ("Offset p99 at 1 ms: gateway / open62541's period error", run.against_publisher(Offset), AtMost(0.1)),
        ("Offset p99 at 1 ms: flooded / calm", run.flooded(Offset, P99Ns, |a, b| a / b), AtMost(2.0)),
        ("Missed cycles at 1 ms: flooded - calm", run.flooded(Offset, MissedCycles, |a, b| a - b), AtMost(0.0)),
        ("Offset p99 at 250 µs, µs", run.offset_error(FastOffset), AtMost(25.0)),
        ("Offset p99 at 250 µs: gateway / open62541's period error", run.against_publisher(FastOffset), AtMost(0.1)),
        ("Offset p99 at 250 µs: flooded / calm", run.flooded(FastOffset, P99Ns, |a, b| a / b), AtMost(2.0)),
        ("Missed cycles at 250 µs: flooded - calm", run.flooded(FastOffset, MissedCycles, |a, b| a - b), AtMost(0.0)),
        ("Time to serve each instance: at 100,000 / at 10,000", served(FillEachNs), AtMost(1.5)),
        ("Time to browse each instance: at 100,000 / at 10,000", served(BrowseEachNs), AtMost(1.5)),
        ("Memory for each instance: at 100,000 / at 10,000", served(BytesEach), AtMost(1.5)),
        ("Samples taken in by the server, of 50,000 a second", run.get(Intake, Served100000, SamplesPerS), AtLeast(49_000.0)),
        ("Messages to MQTT, of 20,000 a second", run.get(Broker, Mqtt, MessagesPerS), AtLeast(19_600.0)),
        ("Faults with two pipelines", run.faults(Pipelines), AtMost(0.0)),
    ];
    let judge = |(name, value, target): (_, Option<Value>, Bound)| {
        let Value {
            number,
            interval,
            sound,
            unsaturated,
        } = value?;
        let verdict = match interval
            .unwrap_or([number; 2])
            .map(|end| target.admits(end))
        {
            _ if !sound => Verdict::Void,
            [true, true] => Verdict::Met,
            [false, false] => Verdict::Missed,
            _ => Verdict::Unresolved,
        };
        Some(Target {
            name,
            value: number,
            interval,
            target,
            verdict,
            unsaturated,
        })
    };
    targets.into_iter().filter_map(judge).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ledger::Tally;
    use crate::report::Round;
    use crate::rig::cases::Case;

    /// A rate of 0 stands for a round that lost a sample.
    fn rates(measure: Measure, subject: Subject, rates: &[f64]) -> Series {
        let mut series = Series::of_case(Case { measure, subject });
        for &rate in rates {
            let mut round = Round::begin();
            round.end(Tally {
                sent: 9,
                lost: u64::from(rate == 0.0),
                ..Tally::default()
            });
            round
                .figures
                .extend((rate > 0.0).then_some((SamplesPerS, rate)));
            series.rounds.push(round);
        }
        series.summed_up()
    }

    fn verdicts(series: &[Series]) -> Vec<(f64, Verdict)> {
        judge(series)
            .iter()
            .filter(|it| it.name.starts_with("Rate"))
            .map(|it| (it.value, it.verdict))
            .collect()
    }

    #[test]
    fn the_gateway_is_held_against_the_fastest_peer() {
        let series = [
            rates(Rate, Gateway, &[900.0, 100.0, 600.0]),
            rates(Rate, Floor, &[500.0]),
            rates(Rate, Peer, &[100.0]),
            rates(Rate, PeerFragmenting, &[200.0]),
        ];
        assert_eq!(
            verdicts(&series),
            [(3.0, Verdict::Missed), (1.2, Verdict::Met)]
        );
    }

    #[test]
    fn a_round_with_a_loss_voids_the_target() {
        let series = [
            rates(Rate, Gateway, &[600.0, 0.0]),
            rates(Rate, Floor, &[500.0]),
        ];
        assert_eq!(verdicts(&series), [(1.2, Verdict::Void)]);
    }

    #[test]
    fn noise_wider_than_the_margin_resolves_nothing() {
        let against_100 = |on: [f64; 2]| {
            verdicts(&[
                rates(Histograms, Gateway, &on.repeat(10)),
                rates(Histograms, NoHistograms, &[100.0; 20]),
            ])[0]
                .1
        };
        assert_eq!(against_100([98.0, 101.0]), Verdict::Met);
        assert_eq!(against_100([90.0, 110.0]), Verdict::Unresolved);
        assert_eq!(against_100([90.0, 95.0]), Verdict::Missed);
    }
}
