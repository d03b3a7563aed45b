//! Cores, and what the kernel knows of threads.

use std::fs;

use anyhow::{Context, Result, bail};
use nix::libc;
use rustix::thread::{CpuSet, Pid, sched_getaffinity, sched_setaffinity};
use serde::Serialize;

/// The two cores of the rig.
#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct Cores {
    pub(crate) load: usize,
    pub(crate) forwarder: usize,
}

impl Cores {
    /// The two that are `named`, or else the first and the last that this process may use.
    pub(crate) fn choose(named: &[usize]) -> Result<Self> {
        let allowed = sched_getaffinity(None)?;
        let mut cores: Vec<_> = (0..CpuSet::MAX_CPU)
            .filter(|&it| allowed.is_set(it))
            .collect();
        if !named.is_empty() {
            cores = named.into();
        }
        match cores[..] {
            [load, .., forwarder] if load != forwarder => Ok(Self { load, forwarder }),
            _ => bail!("the rig needs two cores, one for the load and one for the forwarder"),
        }
    }
}

/// Pins a thread, or with `None` this one.
pub(crate) fn pin(thread: Option<u32>, core: usize) -> Result<()> {
    let mut set = CpuSet::new();
    set.set(core);
    let thread = thread.and_then(|id| Pid::from_raw(id.cast_signed()));
    sched_setaffinity(thread, &set).with_context(|| format!("cannot pin a thread to core {core}"))
}

/// Puts a thread ahead of all ordinary ones.
#[allow(unsafe_code)]
pub(crate) fn set_realtime(thread: u32) -> Result<()> {
    let parameters = libc::sched_param { sched_priority: 1 };
    // SAFETY: the kernel only reads `parameters`.
    let outcome = unsafe {
        libc::sched_setscheduler(
            thread.cast_signed(),
            libc::SCHED_FIFO,
            &raw const parameters,
        )
    };
    nix::Error::result(outcome)
        .map(drop)
        .context("cannot run a thread under SCHED_FIFO")
}

fn numbered_entries(dir: &str) -> Result<impl Iterator<Item = u32> + use<>> {
    let entries = fs::read_dir(dir).with_context(|| format!("cannot read {dir}"))?;
    Ok(entries.filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok()))
}

pub(crate) fn threads_of(process: u32) -> Result<Vec<u32>> {
    Ok(numbered_entries(&format!("/proc/{process}/task"))?.collect())
}

/// The kernel threads that do the receive work of `interface`.
pub(crate) fn napi_threads(interface: &str) -> Result<Vec<u32>> {
    let name = format!("napi/{interface}-");
    let is_named = |id: &u32| {
        fs::read_to_string(format!("/proc/{id}/comm")).is_ok_and(|comm| comm.starts_with(&name))
    };
    Ok(numbered_entries("/proc")?.filter(is_named).collect())
}

/// The nanoseconds for which these threads have run, with any softirq that interrupted them.
pub(crate) fn run_time(threads: &[u32]) -> Result<u64> {
    let of = |id| -> Option<u64> {
        let text = fs::read_to_string(format!("/proc/{id}/task/{id}/schedstat")).ok()?;
        text.split(' ').next()?.parse().ok()
    };
    let total = threads.iter().filter_map(of).reduce(|a, b| a + b);
    total.context("cannot read the forwarder's schedstat: it has ended, or the kernel lacks CONFIG_SCHED_INFO")
}

pub(crate) fn resident_mib(process: u32) -> Result<f64> {
    let rss = field(&format!("/proc/{process}/smaps_rollup"), "Rss");
    let kib = rss.and_then(|text| text.strip_suffix(" kB")?.parse::<f64>().ok());
    Ok(kib.context("cannot read the data plane's resident memory")? / 1024.0)
}

/// The processor and the kernel.
pub(crate) fn describe() -> String {
    let processor = field("/proc/cpuinfo", "model name");
    let kernel = fs::read_to_string("/proc/sys/kernel/osrelease").unwrap_or_default();
    let processor = processor.as_deref().unwrap_or(std::env::consts::ARCH);
    format!("{processor}, Linux {}", kernel.trim())
}

fn field(file: &str, name: &str) -> Option<String> {
    let text = fs::read_to_string(file).ok()?;
    let mut pairs = text.lines().filter_map(|line| line.split_once(':'));
    Some(pairs.find(|(key, _)| key.trim() == name)?.1.trim().into())
}
