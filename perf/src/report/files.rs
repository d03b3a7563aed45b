//! Results as files.

use std::fs;
use std::path::Path;
use std::time::SystemTime;

use anyhow::{Context, Result};
use hdrhistogram::serialization::V2DeflateSerializer;
use hdrhistogram::serialization::interval_log::IntervalLogWriterBuilder;

use super::{Results, Series, plot};

impl Results {
    /// Writes `results.json` into an existing directory, and for each measure of time
    /// `MEASURE.svg` and a `MEASURE-SUBJECT.hlog` for each subject. It replaces files of those names.
    pub fn write_to(&self, dir: &Path) -> Result<()> {
        let write = |name: &str, bytes: &[u8]| {
            let path = dir.join(name);
            fs::write(&path, bytes).with_context(|| format!("cannot write {}", path.display()))
        };
        write("results.json", &serde_json::to_vec_pretty(self)?)?;
        for measure in self.measures() {
            let timed: Vec<_> = measure.iter().filter(|it| !it.times().is_empty()).collect();
            for series in &timed {
                write(
                    &format!("{}-{}.hlog", series.measure, series.subject),
                    &interval_log(series)?,
                )?;
            }
            if let Some(first) = timed.first() {
                write(
                    &format!("{}.svg", first.measure),
                    plot::percentiles(&first.title, &timed).as_bytes(),
                )?;
            }
        }
        Ok(())
    }
}

/// An interval for each round.
fn interval_log(series: &Series) -> Result<Vec<u8>> {
    let start = series
        .rounds
        .first()
        .map_or(SystemTime::UNIX_EPOCH, |round| round.began);
    let (mut bytes, mut serializer) = (Vec::new(), V2DeflateSerializer::new());
    let mut log = IntervalLogWriterBuilder::new()
        .add_comment(&format!(
            "{}: {}, in nanoseconds",
            series.title, series.subject
        ))
        .with_start_time(start)
        .with_base_time(start)
        .begin_log_with(&mut bytes, &mut serializer)?;
    for round in &series.rounds {
        if let Some(times) = &round.times {
            let since = round.began.duration_since(start).unwrap_or_default();
            log.write_histogram(times, since, round.lasted, None)?;
        }
    }
    Ok(bytes)
}
