//! Decode, match and transcode of one message, through a pipeline's own code.
//!
//! If `TAKTGATE_BENCH_DECODE` names the `decode` program of `perf/peer/build`, open62541 decodes
//! the same bytes in the same run, and the ratios are printed at the end.

use std::hint::black_box;
use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, fs};

use anyhow::{Context, Result, anyhow, ensure};
use criterion::Criterion;
use taktgate_config::Configuration;
use taktgate_engine::bench::Bench;
use taktgate_perf::{Publisher, message};
use taktgate_rtps::GuidPrefix;

const COUNTER: u32 = 123_456_789;
/// Messages are renumbered this many at a time, outside the timing. They fit the first-level cache.
const BATCH: usize = 64;

const ROUTES: &str = "
[dataplane]
io = 'socket'
[dds.plant]
interface = 'lo'
domain = 99
multicast = false
[connection.cell]
address = 'opc.udp://localhost:48400'
interface = 'lo'
publisher_id = 2
[reader.sample]
connection = 'cell'
publisher_id = 1
writer_group_id = 1
dataset = 'Sample'
to = { dds = 'plant', topic = 'out' }
[reader.bare]
connection = 'cell'
publisher_id = 1
writer_group_id = 2
dataset = 'Sample'
[writer_group.cycle]
connection = 'cell'
writer_group_id = 1
address = 'opc.udp://localhost:48401'
publishing_interval = '1s'
layout = 'periodic-fixed'
[writer.sample]
writer_group = 'cycle'
dataset_writer_id = 1
dataset = 'Sample'
from = { dds = 'plant', topic = 'in' }
";

fn main() -> Result<()> {
    let mut criterion = Criterion::default().configure_from_args();
    let mut publisher = Publisher::new(GuidPrefix([7; 12]));
    let mut pipeline = pipeline(&publisher)?;
    let decoder = env::var_os("TAKTGATE_BENCH_DECODE");
    let mut sequences = [0u16; 2];
    let mut lines = Vec::new();

    let raw = |group| message::uadp(group, 0, COUNTER).to_vec();
    let variant = |group| message::uadp_variant(group, 0, COUNTER);
    for (encoding, [routed, bytes], target) in [
        ("raw_data", [1, 2].map(raw), 20.0),
        ("variant", [1, 2].map(variant), 10.0),
    ] {
        let mut ours = |name: &str, bytes: &[u8], sequence: &mut u16| {
            let mut renumber = |message: &mut [u8]| {
                *sequence = sequence.wrapping_add(1);
                message::renumber(message, *sequence);
            };
            measure(&mut criterion, &format!("{name}/{encoding}"), |count| {
                run(&mut pipeline, Bench::uadp, bytes, &mut renumber, count)
            })
        };
        // The first goes on to write the RTPS submessages around the sample.
        ours("uadp_into_rtps", &routed, &mut sequences[0]);
        let ours = ours("uadp_into_dds", &bytes, &mut sequences[1]);
        let theirs = decoder.as_ref().and_then(|program| {
            measure(
                &mut criterion,
                &format!("open62541_decode/{encoding}"),
                |count| {
                    open62541(program.as_ref(), &bytes, count)
                        .expect("open62541 decodes the message")
                },
            )
        });
        if let Some((ours, theirs)) = ours.zip(theirs) {
            let ratio = theirs / ours;
            let verdict = if ratio >= target { "met" } else { "missed" };
            lines.push(format!(
                "{encoding:8}  {ours:5.1} ns against open62541's {theirs:4.0} ns: {ratio:4.1} times faster  ≥ {target}  {verdict}"
            ));
        }
    }

    let mut bytes = vec![0; 256];
    let len = publisher.write(COUNTER, 0, &mut bytes);
    measure(&mut criterion, "dds_into_uadp/raw_data", |count| {
        let rewrite = |message: &mut [u8]| _ = publisher.write(COUNTER, 0, message);
        run(&mut pipeline, Bench::rtps, &bytes[..len], rewrite, count)
    });
    criterion.final_summary();
    lines.iter().for_each(|line| println!("{line}"));
    Ok(())
}

fn pipeline(publisher: &Publisher) -> Result<Bench> {
    let dir = tempfile::tempdir()?;
    let file = dir.path().join("bench.toml");
    fs::write(&file, message::dataset() + ROUTES)?;
    let configuration = Configuration::load(&[file]).map_err(|errors| anyhow!("{errors}"))?;
    Bench::new(configuration.plan().clone(), publisher.guid())
        .map_err(|failure| anyhow!("{failure:?}"))
}

/// Gives the median nanoseconds of one message, unless the benchmark was filtered out or only tried.
fn measure(
    criterion: &mut Criterion,
    name: &str,
    mut time: impl FnMut(u64) -> Duration,
) -> Option<f64> {
    let mut samples = Vec::new();
    criterion.bench_function(name, |bencher| {
        bencher.iter_custom(|count| {
            let elapsed = time(count);
            samples.push(elapsed.as_secs_f64() * 1e9 / count as f64);
            elapsed
        });
    });
    // Criterion's own sample is the last hundred calls, after those that warm up.
    let mut samples = samples.split_off(samples.len().checked_sub(100)?);
    samples.sort_by(f64::total_cmp);
    Some(samples[50])
}

/// Times `count` messages, and checks that each became a sample.
fn run(
    pipeline: &mut Bench,
    handle: impl Fn(&mut Bench, &[u8]),
    message: &[u8],
    mut renew: impl FnMut(&mut [u8]),
    count: u64,
) -> Duration {
    let (before, mut elapsed) = (pipeline.samples(), Duration::ZERO);
    let mut batch = vec![message.to_vec(); BATCH];
    for done in (0..count).step_by(BATCH) {
        let batch =
            &mut batch[..usize::try_from(count - done).map_or(BATCH, |left| left.min(BATCH))];
        batch.iter_mut().for_each(|message| renew(message));
        let start = Instant::now();
        batch
            .iter()
            .for_each(|message| handle(pipeline, black_box(message)));
        elapsed += start.elapsed();
    }
    assert_eq!(
        pipeline.samples() - before,
        count,
        "the pipeline dropped messages"
    );
    elapsed
}

fn open62541(program: &Path, message: &[u8], count: u64) -> Result<Duration> {
    let mut command = Command::new(program);
    let mut child = command
        .arg(count.to_string())
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()?;
    child.stdin.take().context("no pipe")?.write_all(message)?;
    let output = String::from_utf8(child.wait_with_output()?.stdout)?;
    let (nanos, counter) = output.trim().split_once(' ').context("no result")?;
    ensure!(
        counter.parse() == Ok(COUNTER),
        "it read the counter as {counter}"
    );
    Ok(Duration::from_nanos(nanos.parse()?))
}
