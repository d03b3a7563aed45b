//! The source, the sink and the reflector on their own, on the kernel sockets of a named interface.
//!
//! A sample is due at a multiple of the interval since TAI's epoch, and its counter is the low 32
//! bits of that multiple. So a sink on another host knows the intended send time from the values
//! alone, whatever a device in between does to headers and timestamps.

mod ends;
mod stamps;
mod times;

use std::io::{self, Write};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use self::ends::{Address, Inlet, Outlet, Place};
use self::stamps::Stamp;
use self::times::Times;
use crate::ledger::{Delivery, Ledger, Tally};
use crate::report::Results;
use crate::time::{Schedule, Slots, nanos, now, parse_duration};

/// Bounds the memory of a run, which keeps two stamps for each sample.
const MOST_SAMPLES: u32 = 10_000_000;
/// The source sleeps until this many nanoseconds before a sample is due, and then spins.
const SPIN_MARGIN: u64 = 200_000;
/// How long the source waits for its last samples to come back.
const PATIENCE: Duration = Duration::from_secs(1);
/// How long a NIC may take to report a send.
const LAST_STAMP: Duration = Duration::from_millis(20);

/// A part of the rig that runs alone. An ADDRESS is `IP:PORT` for UADP, or `dds:TOPIC`.
#[derive(clap::Subcommand)]
pub enum Tool {
    /// Send the rig's message on an interface, and time its leaving and any return
    Source(Source),
    /// Receive the rig's message on an interface, and time and check it
    Sink(Sink),
    /// Send each of the rig's messages on, such as back to a source
    Reflector(Reflector),
}

impl Tool {
    /// A sink or reflector says `listening` on standard error once it is.
    pub fn run(&self) -> Result<Results> {
        match self {
            Self::Source(source) => source.run(),
            Self::Sink(sink) => sink.run(),
            Self::Reflector(reflector) => reflector.run(),
        }
    }
}

fn count() -> clap::builder::RangedI64ValueParser<u32> {
    clap::value_parser!(u32).range(1..=i64::from(MOST_SAMPLES))
}

fn up_to_a_second(text: &str) -> Result<Duration, String> {
    parse_duration(text, Duration::from_secs(1))
}

fn up_to_a_day(text: &str) -> Result<Duration, String> {
    parse_duration(text, Duration::from_secs(24 * 3600))
}

fn counter_at(time: u64, period: u64) -> u32 {
    let [a, b, c, d, ..] = (time / period).to_le_bytes();
    u32::from_le_bytes([a, b, c, d])
}

/// Of the times at which a sample with this counter is due, the nearest to `near`.
fn due_time(counter: u32, period: u64, near: u64) -> i64 {
    let ahead = counter.wrapping_sub(counter_at(near, period)).cast_signed();
    ((near / period).cast_signed() + i64::from(ahead)) * period.cast_signed()
}

fn delivery(latest: bool) -> Delivery {
    if latest {
        Delivery::Latest
    } else {
        Delivery::Every { routes: 1 }
    }
}

fn say_listening() {
    let _ = writeln!(io::stderr(), "listening");
}

/// The settings of a source.
#[derive(clap::Args)]
pub struct Source {
    #[command(flatten)]
    place: Place,
    /// Where to send: IP:PORT for UADP, or dds:TOPIC
    #[arg(long, value_name = "ADDRESS")]
    to: Address,
    /// Where the samples come back, for the round trip: IP:PORT or dds:TOPIC
    #[arg(long, value_name = "ADDRESS")]
    from: Option<Address>,
    /// They come back through a cyclic publisher, which repeats the latest and may skip some
    #[arg(long, requires = "from")]
    latest: bool,
    /// How many samples to send
    #[arg(long, short, default_value_t = 10_000, value_parser = count())]
    count: u32,
    /// The time between samples
    #[arg(long, default_value = "1ms", value_parser = up_to_a_second)]
    interval: Duration,
}

impl Source {
    fn run(&self) -> Result<Results> {
        let mut inlet = self
            .from
            .as_ref()
            .map(|from| Inlet::open(&self.place, from))
            .transpose()?;
        let mut outlet = Outlet::open(&self.place, &self.to, inlet.as_mut())?;
        let mut returned = vec![None; self.count as usize];
        outlet.sent.reserve(returned.len());
        taktgate_io::thread::minimise_timer_slack();

        let (mut times, period) = (Times::begin(), nanos(self.interval));
        let schedule = Schedule {
            first: (now() + SPIN_MARGIN).next_multiple_of(period),
            period,
        };
        let mut ledger = Ledger::new(counter_at(schedule.first, period), delivery(self.latest));
        let mut collect = |inlet: &mut Inlet, ledger: &mut Ledger| {
            inlet.receive(|counter, stamp| {
                // A cyclic publisher sends invalid messages until its first sample.
                if counter.is_some() || !self.latest || ledger.in_flight() < ledger.sent() {
                    ledger
                        .note_arrival(counter)
                        .for_each(|index| returned[index as usize] = stamp);
                }
            })
        };
        for due in (0..self.count).map(|index| schedule.due(index)) {
            std::thread::sleep(Duration::from_nanos(
                due.saturating_sub(now() + SPIN_MARGIN),
            ));
            while now() < due {}
            outlet.send(counter_at(due, period))?;
            ledger.note_sent(1);
            outlet.tend()?;
            inlet
                .as_mut()
                .map_or(Ok(()), |inlet| collect(inlet, &mut ledger))?;
        }
        let deadline = Instant::now() + PATIENCE;
        while let Some(inlet) = inlet
            .as_mut()
            .filter(|_| ledger.in_flight() > 0 && Instant::now() < deadline)
        {
            inlet.socket.wait();
            collect(inlet, &mut ledger)?;
        }
        std::thread::sleep(LAST_STAMP);
        outlet.tend()?;

        for ((index, left), back) in (0..).zip(outlet.sent).zip(returned) {
            let due = schedule.due(index).cast_signed();
            times.record("send-error", due, left);
            times.record("round-trip", due, back);
            times.between("round-trip-from-stamp", left, back);
        }
        let mut tally = ledger.tally();
        if inlet.is_none() {
            tally.lost = 0;
        }
        Ok(times.end(
            "source",
            "At the source, from the intended send time",
            tally,
        ))
    }
}

/// The settings of a sink.
#[derive(clap::Args)]
pub struct Sink {
    #[command(flatten)]
    place: Place,
    /// Where to listen: IP:PORT for UADP, or dds:TOPIC
    #[arg(long, value_name = "ADDRESS")]
    from: Address,
    /// How many samples to expect. Without it, a loss at the start or the end goes unseen
    #[arg(long, short, value_parser = count())]
    count: Option<u32>,
    /// The longest time to listen
    #[arg(long, short, default_value = "30s", value_parser = up_to_a_day)]
    duration: Duration,
    /// The source's interval
    #[arg(long, default_value = "1ms", value_parser = up_to_a_second)]
    interval: Duration,
    /// The sender is a cyclic publisher with this PublishingInterval, which repeats the latest
    /// sample: also measure its error against its PublishingOffset
    #[arg(long, value_parser = up_to_a_second)]
    cycle: Option<Duration>,
    /// That PublishingOffset [default: 0]
    #[arg(long, requires = "cycle", value_parser = humantime::parse_duration)]
    offset: Option<Duration>,
}

impl Sink {
    fn run(&self) -> Result<Results> {
        let mut inlet = Inlet::open(&self.place, &self.from)?;
        say_listening();
        let (mut times, period) = (Times::begin(), nanos(self.interval));
        let (deadline, most) = (
            Instant::now() + self.duration,
            self.count.unwrap_or(MOST_SAMPLES),
        );
        // It starts with the first right sample, whose counter is beside it.
        let mut account: Option<(u32, Ledger)> = None;
        let (mut slots, mut early) = (None, 0u64);
        let is_complete =
            |(_, ledger): &(u32, Ledger)| ledger.sent() == most && ledger.in_flight() == 0;
        while Instant::now() < deadline && !account.as_ref().is_some_and(is_complete) {
            inlet.socket.wait();
            inlet.receive(|mut counter, stamp| {
                if account.is_none() {
                    account = counter
                        .map(|first| (first, Ledger::new(first, delivery(self.cycle.is_some()))));
                }
                let Some((first, ledger)) = &mut account else {
                    early += 1;
                    return;
                };
                if let Some(index) = counter.map(|counter| counter.wrapping_sub(*first)) {
                    match self.cycle {
                        _ if index < most => {}
                        // In a cycle, a sample past the end stands in for the last.
                        Some(_) if index.cast_signed() > 0 => {
                            counter = Some(first.wrapping_add(most - 1))
                        }
                        _ => return,
                    }
                    ledger.note_sent((index + 1).min(most).saturating_sub(ledger.sent()));
                }
                for index in ledger.note_arrival(counter) {
                    times.record(
                        "one-way",
                        due_time(first.wrapping_add(index), period, now()),
                        stamp,
                    );
                }
                if let Some((cycle, stamp)) = self.cycle.zip(stamp.filter(Stamp::is_recent)) {
                    let arrival = stamp.time.cast_unsigned();
                    let (cycle, offset) = (nanos(cycle), nanos(self.offset.unwrap_or_default()));
                    let slots = slots.get_or_insert_with(|| Slots::nearest(arrival, cycle, offset));
                    slots.record(arrival, times.named("offset-error"));
                }
            })?;
        }
        let Some((_, mut ledger)) = account else {
            anyhow::bail!(
                "no sample with the rig's values came in {:?}, and {early} with others",
                self.duration
            );
        };
        ledger.note_sent(self.count.map_or(0, |count| count - ledger.sent()));
        let mut tally = ledger.tally();
        // A cyclic publisher sends invalid messages until its first sample.
        tally.wrong += if self.cycle.is_none() { early } else { 0 };
        Ok(times.end("sink", "At the sink, from the intended send time", tally))
    }
}

/// The settings of a reflector.
#[derive(clap::Args)]
pub struct Reflector {
    #[command(flatten)]
    place: Place,
    /// Where to listen: IP:PORT for UADP, or dds:TOPIC
    #[arg(long, value_name = "ADDRESS")]
    from: Address,
    /// Where to send: IP:PORT or dds:TOPIC
    #[arg(long, value_name = "ADDRESS")]
    to: Address,
    /// The most samples to pass on
    #[arg(long, short, default_value_t = MOST_SAMPLES, value_parser = count())]
    count: u32,
    /// The longest time to listen
    #[arg(long, short, default_value = "30s", value_parser = up_to_a_day)]
    duration: Duration,
    /// Take a whole core, and never sleep
    #[arg(long)]
    spin: bool,
}

impl Reflector {
    fn run(&self) -> Result<Results> {
        let mut inlet = Inlet::open(&self.place, &self.from)?;
        let mut outlet = Outlet::open(&self.place, &self.to, Some(&mut inlet))?;
        say_listening();
        let (mut times, mut tally) = (Times::begin(), Tally::default());
        let (deadline, most) = (Instant::now() + self.duration, self.count as usize);
        let mut came = Vec::with_capacity(most);
        outlet.sent.reserve(most);
        while Instant::now() < deadline && came.len() < most {
            if !self.spin {
                inlet.socket.wait();
            }
            let mut outcome = Ok(());
            inlet.receive(|counter, stamp| match counter {
                Some(counter) if outcome.is_ok() && came.len() < most => {
                    outcome = outlet.send(counter);
                    came.push(stamp);
                }
                Some(_) => {}
                None => tally.wrong += 1,
            })?;
            outcome.and_then(|()| outlet.tend())?;
        }
        ensure!(
            !came.is_empty(),
            "no sample with the rig's values came in {:?}, and {} with others",
            self.duration,
            tally.wrong
        );
        std::thread::sleep(LAST_STAMP);
        outlet.tend()?;
        tally.sent = came.len() as u64;
        for (came, left) in came.into_iter().zip(outlet.sent) {
            times.between("residence", came, left);
        }
        Ok(times.end("reflector", "In the reflector, from stamp to stamp", tally))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_counter_gives_its_due_time_across_a_wrap() {
        let (period, wrap) = (1_000_000, 400 << 32);
        for due in [wrap - 1, wrap, wrap + 1].map(|slot| slot * period) {
            for near in [due - 5 * period, due + 1, due + 5 * period] {
                assert_eq!(
                    due_time(counter_at(due, period), period, near),
                    due.cast_signed()
                );
            }
        }
    }
}
