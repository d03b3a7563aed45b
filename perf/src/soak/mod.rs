//! The soak: steady traffic both ways through the real gateway, one fault after another, and exact
//! books. `docs/faults.md` gives the method.

mod books;
mod faults;
mod traffic;

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::Path;
use std::time::{Duration, Instant};
use std::{fmt, fs, thread};

use anyhow::{Context, Result, anyhow, bail, ensure};
use serde::Serialize;
use taktgate_daemon::{Gateway, Report};

use self::books::Books;
use self::faults::{Fault, Target};
use self::traffic::Traffic;
use crate::rig::stage::Stage;
use crate::time::parse_duration;

/// How long a recovery may take, and how long the books may take to balance.
const PATIENCE: Duration = Duration::from_secs(30);
/// How much a process may grow between the first round and the last, in KiB.
const SLACK: u64 = 4096;
const PROCESSES: [&str; 3] = ["supervisor", "data plane", "control plane"];

/// How long and how hard to soak.
#[derive(clap::Args)]
pub struct Soak {
    /// How long to go on. Each fault is injected at least once, however short this is
    #[arg(long, short, default_value = "20m", value_parser = |text: &str| parse_duration(text, Duration::from_secs(366 * 86_400)))]
    duration: Duration,
    /// How long the traffic runs for each fault
    #[arg(long, default_value = "5s", value_parser = |text: &str| parse_duration(text, Duration::from_secs(3600)))]
    episode: Duration,
    /// Samples a second, in each direction
    #[arg(long, default_value_t = 1000, value_parser = clap::value_parser!(u32).range(1..=20_000))]
    rate: u32,
    /// The gateway's back end
    #[arg(long, default_value = "af_xdp", value_parser = ["af_xdp", "io_uring", "socket"])]
    io: String,
}

/// What a soak has found. Its books have balanced after every fault.
#[derive(Default, Serialize)]
pub struct Soaked {
    seconds: u64,
    faults: BTreeMap<&'static str, Row>,
    /// Resident KiB of each process: after the first round that restarts none, and after the last.
    memory: BTreeMap<&'static str, [u64; 2]>,
}

/// All episodes of one fault. Datagrams of both directions are added up, junk included.
#[derive(Default, Serialize)]
struct Row {
    episodes: u64,
    sent: u64,
    forwarded: u64,
    dropped: u64,
    /// Sent while the data plane or the link was down, when nothing could count them.
    lost_in_outage: u64,
    missed_cycles: u64,
    /// The longest time between two samples at the DDS reader.
    longest_gap_ms: u128,
}

struct Run<'a> {
    soak: &'a Soak,
    target: Target<'a>,
    traffic: Traffic,
    /// At the end of the last episode.
    books: Books,
    result: Soaked,
    start: Instant,
}

impl Soak {
    /// Soaks the `taktgate` at `executable`, with a line on standard error for each round. It fails
    /// at the first fault after which the books do not balance, or the gateway does not recover.
    pub fn run(&self, executable: &Path) -> Result<Soaked> {
        let stage = Stage::new(1)?;
        let configuration = faults::configuration(&stage.forwarder, &self.io);
        let gateway = Gateway::start(executable, &configuration, Some(&stage.forwarder.namespace))?;
        let soak = || {
            let run = Run {
                soak: self,
                traffic: Traffic::open(&stage.load, self.rate)?,
                target: Target {
                    gateway: &gateway,
                    stage: &stage,
                    configuration: &configuration,
                    // Any longer, and the supervisor might take it for hung.
                    pause: (self.duration / 20)
                        .max(self.episode)
                        .min(Duration::from_secs(15)),
                },
                books: Books::default(),
                result: Soaked::default(),
                start: Instant::now(),
            };
            run.all()
        };
        let result = stage.load.namespace.run(soak)?.map_err(|error| {
            let log = gateway.log();
            let mut last: Vec<_> = log.lines().rev().take(20).collect();
            last.reverse();
            anyhow!(
                "{error:#}\nThe gateway's log ends with:\n{}",
                last.join("\n")
            )
        })?;
        gateway.stop()?;
        Ok(result)
    }
}

impl Run<'_> {
    /// A restart would hide a leak, so the faults that cause one come first and last.
    fn all(mut self) -> Result<Soaked> {
        self.recover()?;
        self.books = self.books_at_rest()?;
        self.round(&Fault::RESTARTS)?;
        self.round(&[Fault::ControlPlaneStopped])?;
        let first = self.round(&Fault::ORDINARY)?;
        let mut last = self.round(&Fault::ORDINARY)?;
        while self.start.elapsed() < self.soak.duration {
            last = self.round(&Fault::ORDINARY)?;
        }
        for (name, (first, last)) in PROCESSES.into_iter().zip(first.into_iter().zip(last)) {
            ensure!(
                last <= first + SLACK,
                "the {name} has grown from {first} to {last} KiB"
            );
            self.result.memory.insert(name, [first, last]);
        }
        self.round(&Fault::RESTARTS)?;
        self.result.seconds = self.start.elapsed().as_secs();
        Ok(self.result)
    }

    /// Gives the memory of the processes at its end.
    fn round(&mut self, faults: &[Fault]) -> Result<[u64; 3]> {
        for &fault in faults {
            self.episode(fault)
                .with_context(|| format!("after the fault `{}`", fault.name()))?;
        }
        let all = self.status()?.processes;
        let pids = [
            Some(all.supervisor.pid),
            all.dataplane.pid,
            all.controlplane.pid,
        ];
        let [a, b, c] = pids.map(|pid| resident(pid.unwrap_or_default()));
        let (memory, seconds) = ([a?, b?, c?], self.start.elapsed().as_secs());
        // The result does not depend on anybody watching.
        let _ = writeln!(
            io::stderr(),
            "{seconds:>6} s: the books balance; resident KiB {memory:?}"
        );
        Ok(memory)
    }

    fn episode(&mut self, fault: Fault) -> Result<()> {
        let (start, processes) = (Instant::now(), self.status()?.processes);
        self.traffic.begin();
        let (target, traffic, length) = (&self.target, &mut self.traffic, self.soak.episode);
        let junk = thread::scope(|scope| {
            let injection = scope.spawn(|| {
                thread::sleep(length / 4);
                fault.inject(target, &processes)
            });
            while !injection.is_finished() || start.elapsed() < length {
                traffic.turn(true)?;
            }
            injection
                .join()
                .map_err(|_| anyhow!("the fault could not be injected"))?
        })?;
        self.traffic.junk += junk;
        self.recover()?;
        let books = if fault.is_outage() {
            self.books_at_rest()?
        } else {
            self.balanced_books()?
        };
        let (since, row) = (
            books.since(&self.books),
            self.result.faults.entry(fault.name()).or_default(),
        );
        self.books = books;
        row.episodes += 1;
        row.sent += since.sent();
        row.longest_gap_ms = row.longest_gap_ms.max(self.traffic.longest_gap.as_millis());
        ensure!(
            since.wrong == 0,
            "{} samples were wrong, repeated or out of order",
            since.wrong
        );
        if fault.is_outage() {
            // What came in by DDS was counted by a process that may be gone.
            row.sent -= since.dds_sent;
            row.forwarded += since.arrived;
            row.lost_in_outage += since.uadp_sent - since.arrived;
            return Ok(());
        }
        row.forwarded += since.forwarded + since.accepted;
        row.dropped += since.uadp_dropped + since.dds_dropped;
        row.missed_cycles += since.missed_cycles;
        let dropped = since.uadp_dropped + since.dds_dropped;
        ensure!(
            dropped == 0 || fault == Fault::Flood,
            "samples were dropped: {since:?}"
        );
        ensure!(
            since.cycle_gaps == 0,
            "the cycle's sequence numbers have gaps"
        );
        let dataplane = self.status()?.processes.dataplane;
        ensure!(
            dataplane == processes.dataplane,
            "the data plane has restarted: {dataplane:?}"
        );
        Ok(())
    }

    /// Keeps the traffic up until a new sample has crossed each way.
    fn recover(&mut self) -> Result<()> {
        let (deadline, first) = (Instant::now() + PATIENCE, self.traffic.next);
        while self.traffic.newest.iter().any(|&it| it < Some(first)) {
            ensure!(
                Instant::now() < deadline,
                "no sample has crossed for {PATIENCE:?}"
            );
            self.traffic.turn(true)?;
        }
        Ok(())
    }

    fn balanced_books(&mut self) -> Result<Books> {
        let deadline = Instant::now() + PATIENCE;
        loop {
            let books = self.read_books(Duration::from_millis(20))?;
            match books.since(&self.books) {
                since if since.balances() => return Ok(books),
                since => ensure!(
                    Instant::now() < deadline,
                    "the books do not balance: {since:?}"
                ),
            }
        }
    }

    /// The books once nothing is on its way any more.
    fn books_at_rest(&mut self) -> Result<Books> {
        let mut before = Books::default();
        for _ in 0..100 {
            let books = self.read_books(Duration::from_millis(200))?;
            before.missed_cycles = books.missed_cycles;
            if books == before {
                return Ok(books);
            }
            before = books;
        }
        bail!("the counters do not come to rest")
    }

    fn read_books(&mut self, after: Duration) -> Result<Books> {
        let until = Instant::now() + after;
        while Instant::now() < until {
            self.traffic.turn(false)?;
        }
        Books::read(&self.status()?, &self.traffic, self.target.stage)
    }

    fn status(&mut self) -> Result<Report> {
        let deadline = Instant::now() + PATIENCE;
        loop {
            match self.target.gateway.status() {
                Ok(report) if report.error.is_none() => return Ok(report),
                last => ensure!(Instant::now() < deadline, "there is no status: {last:?}"),
            }
            self.traffic.turn(false)?;
        }
    }
}

/// In KiB, without the pages of files, which come and go with the host's cache.
fn resident(pid: u32) -> Result<u64> {
    let status = fs::read_to_string(format!("/proc/{pid}/status"))?;
    let line = status.lines().find_map(|it| it.strip_prefix("RssAnon:"));
    let number = line.and_then(|it| it.split_whitespace().next()?.parse().ok());
    number.context("the kernel gives no RssAnon")
}

impl fmt::Display for Soaked {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(
            f,
            "{} s of faults, and the books balanced after each\n",
            self.seconds
        )?;
        writeln!(
            f,
            "fault                   times       sent  forwarded    dropped  in outage  missed cycles  longest gap"
        )?;
        for (name, row) in &self.faults {
            writeln!(
                f,
                "{name:<22} {:>6} {:>10} {:>10} {:>10} {:>10} {:>14} {:>9} ms",
                row.episodes,
                row.sent,
                row.forwarded,
                row.dropped,
                row.lost_in_outage,
                row.missed_cycles,
                row.longest_gap_ms
            )?;
        }
        writeln!(f, "\nresident KiB      first     last")?;
        let mut memory = self.memory.iter();
        memory.try_for_each(|(name, [first, last])| writeln!(f, "{name:<14} {first:>8} {last:>8}"))
    }
}
