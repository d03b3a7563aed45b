//! From the status to Prometheus's text format, by the [`catalog`].

mod catalog;

use std::collections::BTreeMap;
use std::fmt;

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, MetricEncoder, NoLabelSet, prometheus_text};
use prometheus_client::metrics::MetricType;
use prometheus_client::registry::Registry;
use serde_json::Value;
use taktgate_plan::status::Percentiles;

use self::catalog::{Kind, SECTIONS, Section};

const STATES: [&str; 3] = ["PreOperational", "Operational", "Error"];
const PERCENTILES: [(&str, &str); 4] = [
    ("50", "p50_ns"),
    ("99", "p99_ns"),
    ("99.9", "p999_ns"),
    ("100", "max_ns"),
];
const NANOS_PER_SECOND: f64 = 1e9;

type Labels = Vec<(&'static str, String)>;

/// The metrics of what `taktgate status --json` prints, in Prometheus's text format.
pub fn metrics(status: &Value) -> String {
    let mut families = Families::default();
    for section in SECTIONS {
        let path = Vec::from_iter(section.path.split_terminator('/'));
        visit(status, &path, &Labels::new(), &mut |item, labels| {
            families.add(section, item, labels);
        });
    }
    let mut registry = Registry::default();
    registry.register_collector(Box::new(families));
    let mut text = String::new();
    // Writing to a string cannot fail.
    let _ = prometheus_text::encode(&mut text, &registry);
    text
}

/// Calls `found` with each item at `path`, and with the keys that stood for its `{labels}`.
fn visit(
    value: &Value,
    path: &[&'static str],
    labels: &Labels,
    found: &mut impl FnMut(&Value, &Labels),
) {
    let Some((step, rest)) = path.split_first() else {
        return found(value, labels);
    };
    let Some(label) = step.strip_prefix('{').and_then(|it| it.strip_suffix('}')) else {
        return (value.get(step).into_iter()).for_each(|inner| visit(inner, rest, labels, found));
    };
    for (key, inner) in entries(value) {
        visit(inner, rest, &with(labels, label, &key), found);
    }
}

/// Those of a map, or of a list by their index.
fn entries(value: &Value) -> impl Iterator<Item = (String, &Value)> {
    let named = value.as_object().into_iter().flatten();
    let listed = value.as_array().into_iter().flatten().enumerate();
    (named.map(|(key, inner)| (key.clone(), inner)))
        .chain(listed.map(|(index, inner)| (index.to_string(), inner)))
}

fn with(labels: &Labels, label: &'static str, text: &str) -> Labels {
    // The format escapes only the line feed, and `curl` would pass the others on to a terminal.
    let text = text.chars().fold(String::new(), |mut shown, character| {
        match character.is_control() {
            true => shown.extend(character.escape_unicode()),
            false => shown.push(character),
        }
        shown
    });
    let others = labels.iter().filter(|it| it.0 != label).cloned();
    others.chain([(label, text)]).collect()
}

#[derive(Debug)]
enum Sample {
    Counter(u64),
    Gauge(f64),
    Histogram {
        sum: f64,
        count: u64,
        buckets: Vec<(f64, u64)>,
    },
}

/// The help and the samples of each metric, by its name.
#[derive(Debug, Default)]
struct Families(BTreeMap<String, (String, Vec<(Labels, Sample)>)>);

impl Families {
    fn add(&mut self, section: &Section, item: &Value, labels: &Labels) {
        let tagged = |labels, &tag: &&'static str| Some(with(&labels, tag, item[tag].as_str()?));
        let Some(labels) = section.tags.iter().try_fold(labels.clone(), tagged) else {
            return;
        };
        for &(key, name, kind, help) in section.members {
            let name = format!("taktgate_{}{name}", section.prefix);
            let samples = samples(kind, item, &item[key], &labels);
            if matches!(kind, Kind::Histogram) {
                let help = format!("{help} Percentiles since the start; 100 is the largest.");
                let name = format!("{name}_percentile_seconds");
                self.extend(name, &help, percentiles(&item[key], &labels));
            }
            let unit = match kind {
                Kind::Histogram | Kind::Seconds(_) => "_seconds",
                _ => "",
            };
            self.extend(name + unit, help, samples);
        }
    }

    fn extend(&mut self, name: String, help: &str, samples: Vec<(Labels, Sample)>) {
        let family = self.0.entry(name);
        (family.or_insert_with(|| (help.into(), Vec::new())).1).extend(samples);
    }
}

/// A member that is null has none, unless its kind asks whether it is.
fn samples(kind: Kind, item: &Value, member: &Value, labels: &Labels) -> Vec<(Labels, Sample)> {
    let flag = |truth: bool| Sample::Gauge(u8::from(truth).into());
    let single = match kind {
        Kind::Counter => member.as_u64().map(Sample::Counter),
        Kind::Gauge => (member.as_f64().map(Sample::Gauge)).or(member.as_bool().map(flag)),
        Kind::Seconds(per_second) => member.as_f64().map(|it| Sample::Gauge(it / per_second)),
        Kind::Size => (!member.is_null()).then(|| Sample::Gauge(entries(member).count() as f64)),
        Kind::Present => Some(flag(!member.is_null())),
        Kind::Absent => Some(flag(member.is_null())),
        Kind::Histogram => histogram(member),
        Kind::CounterBy(label) => {
            let counts = entries(member).filter_map(|(key, count)| {
                Some((with(labels, label, &key), Sample::Counter(count.as_u64()?)))
            });
            return counts.collect();
        }
        Kind::State if member.is_null() => None,
        Kind::State => {
            let others = STATES.into_iter().filter(|state| member != state);
            let states = others.chain(member.as_str());
            let sample = |state| (with(labels, "state", state), flag(member == state));
            return states.map(sample).collect();
        }
        Kind::Info(keys) => {
            let known = keys.iter().filter_map(|&key| match &item[key] {
                Value::Null => None,
                Value::String(text) => Some((key, text.clone())),
                other => Some((key, other.to_string())),
            });
            let labels = known.fold(labels.clone(), |all, (key, text)| with(&all, key, &text));
            return vec![(labels, flag(true))];
        }
    };
    Vec::from_iter(single.map(|sample| (labels.clone(), sample)))
}

fn histogram(times: &Value) -> Option<Sample> {
    let mut below = 0;
    let buckets = times["buckets"].as_array()?.iter().enumerate();
    let buckets = buckets.map(|(index, count)| {
        let before = std::mem::replace(&mut below, count.as_u64().unwrap_or(0));
        let bound = Percentiles::bound(index) as f64 / NANOS_PER_SECOND;
        (bound, below.saturating_sub(before))
    });
    Some(Sample::Histogram {
        sum: times["sum_ns"].as_f64()? / NANOS_PER_SECOND,
        count: times["count"].as_u64()?,
        buckets: buckets.collect(),
    })
}

fn percentiles(times: &Value, labels: &Labels) -> Vec<(Labels, Sample)> {
    let samples = PERCENTILES.into_iter().filter_map(|(percentile, key)| {
        let seconds = Sample::Gauge(times[key].as_f64()? / NANOS_PER_SECOND);
        Some((with(labels, "percentile", percentile), seconds))
    });
    samples.collect()
}

impl Collector for Families {
    fn encode(&self, mut encoder: DescriptorEncoder<'_>) -> fmt::Result {
        for (name, (help, samples)) in &self.0 {
            let kind = match samples.first() {
                None => continue,
                Some((_, Sample::Counter(_))) => MetricType::Counter,
                Some((_, Sample::Gauge(_))) => MetricType::Gauge,
                Some((_, Sample::Histogram { .. })) => MetricType::Histogram,
            };
            let mut family = encoder.encode_descriptor(name, help, None, kind)?;
            for (labels, sample) in samples {
                match labels.is_empty() {
                    true => sample.encode(&mut family)?,
                    false => sample.encode(&mut family.encode_family(labels)?)?,
                }
            }
        }
        Ok(())
    }
}

impl Sample {
    fn encode(&self, encoder: &mut MetricEncoder<'_>) -> fmt::Result {
        match self {
            Self::Counter(count) => encoder.encode_counter::<NoLabelSet, _, f64>(count, None),
            Self::Gauge(value) => encoder.encode_gauge(value),
            Self::Histogram {
                sum,
                count,
                buckets,
            } => encoder.encode_histogram::<NoLabelSet>(*sum, *count, buckets, None),
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn each_kind_has_its_lines_and_a_name_stays_in_its_label() {
        let text = metrics(&json!({
            "clock": { "last_step_ns": -1_500_000_000, "synchronised": null },
            "pipelines": [{ "residence": {
                "count": 4, "sum_ns": 2_000_000_000, "max_ns": 1_000_000_000, "buckets": [1, 3],
            } }],
            "readers": { "a\"} 1\n\u{1b}\\": { "received": u64::MAX } },
            "writers": { "w": { "state": "Error", "dropped": { "expired": 2 } } },
        }));
        for line in [
            "taktgate_clock_last_step_seconds -1.5",
            r#"taktgate_pipeline_residence_seconds_bucket{pipeline="0",le="1.024e-06"} 3"#,
            r#"taktgate_pipeline_residence_seconds_bucket{pipeline="0",le="+Inf"} 4"#,
            r#"taktgate_reader_received_total{reader="a\"} 1\\u{a}\\u{1b}\\"} 18446744073709551615"#,
            r#"taktgate_writer_state{writer="w",state="Error"} 1"#,
            r#"taktgate_writer_state{writer="w",state="Operational"} 0"#,
            r#"taktgate_writer_dropped_total{writer="w",reason="expired"} 2"#,
        ] {
            let found = |it: &str| it.trim_end_matches(".0") == line;
            assert!(text.lines().any(found), "no {line} in\n{text}");
        }
        assert!(!text.contains("taktgate_clock_synchronised"));
    }
}
