//! What the host says of itself. What cannot be read counts as absent.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;
use std::{fs, io};

use rustix::process::{Resource, getrlimit};
use rustix::thread::{CapabilitySet, CpuSet, capabilities, sched_getaffinity};
use taktgate_plan::plan::Plan;
use taktgate_tsn::{Ptp4l, Reading};

use crate::kernel::ethtool::{Ethtool, Filter};
use crate::kernel::qdisc::{Qdisc, Tree};
use crate::port::Port;

const PTP4L_PATIENCE: Duration = Duration::from_secs(1);

#[derive(Debug, Clone)]
pub(super) struct Facts {
    pub(super) running: bool,
    pub(super) capabilities: CapabilitySet,
    /// The soft limits. `None` is no limit.
    pub(super) memlock: Option<u64>,
    pub(super) rtprio: Option<u64>,
    pub(super) allowed_cores: Vec<usize>,
    pub(super) system: System,
    pub(super) tai_offset: i64,
    /// What ptp4l said, if the Plan names one.
    pub(super) ptp: Option<Result<Reading, String>>,
    pub(super) nics: Vec<Nic>,
}

/// What is read from `/proc` and `/sys`.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(super) struct System {
    pub(super) online: Vec<usize>,
    pub(super) isolated: Vec<usize>,
    pub(super) tickless: Vec<usize>,
    /// By core, where the frequency can be scaled.
    pub(super) governors: BTreeMap<usize, String>,
    /// The microseconds of each period that real-time threads may run, if that is limited.
    pub(super) realtime_runtime: Option<u64>,
    pub(super) preempt_rt: bool,
    pub(super) irqbalance: bool,
    /// The `socket_priority` of each ptp4l in this network namespace.
    pub(super) ptp4l_priorities: Vec<u32>,
    pub(super) interrupts: Vec<Interrupt>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Interrupt {
    pub(super) number: u32,
    /// Its handler's, such as `eth1-TxRx-0`.
    pub(super) name: String,
    pub(super) cores: Vec<usize>,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Nic {
    pub(super) port: Port,
    pub(super) driver: String,
    pub(super) xdp_features: Option<u64>,
    pub(super) strips_vlan_tags: bool,
    /// Receiving and sending.
    pub(super) checksums: [bool; 2],
    pub(super) ptp_clock: Option<u16>,
    pub(super) qdiscs: Vec<Qdisc>,
    /// The rules in force. `None` if it has no steering.
    pub(super) filters: Option<Vec<Filter>>,
    pub(super) interrupts: Vec<u32>,
}

impl Facts {
    pub(super) fn gather(plan: &Plan, running: bool) -> io::Result<Self> {
        let allowed = sched_getaffinity(None)?;
        let ask = |settings| Ptp4l::new(settings).query(PTP4L_PATIENCE);
        Ok(Self {
            running,
            capabilities: capabilities(None)?.effective,
            memlock: getrlimit(Resource::Memlock).current,
            rtprio: getrlimit(Resource::Rtprio).current,
            allowed_cores: (0..CpuSet::MAX_CPU)
                .filter(|&it| allowed.is_set(it))
                .collect(),
            system: System::read(Path::new("/")),
            tai_offset: taktgate_tsn::tai_offset(),
            ptp: (plan.dataplane.ptp.as_ref()).map(|it| ask(it).map_err(|error| error.to_string())),
            nics: (Port::list()?.into_iter().map(Nic::gather)).collect::<Result<_, _>>()?,
        })
    }
}

impl Nic {
    fn gather(port: Port) -> io::Result<Self> {
        let (nic, index) = (Ethtool::open(&port.info.name)?, port.info.index);
        let filters = nic.filters().ok();
        // A virtio NIC's interrupts belong to the PCI device above it.
        let device = Path::new("/sys/class/net")
            .join(&port.info.name)
            .join("device");
        let interrupts = ["msi_irqs", "../msi_irqs"].map(|it| numbers(&device.join(it)));
        let driver = nic.driver().unwrap_or_default();
        Ok(Self {
            xdp_features: taktgate_io::xdp_features(index),
            strips_vlan_tags: nic.strips_vlan_tags(),
            checksums: nic.checksums(),
            ptp_clock: nic.ptp_clock(),
            qdiscs: Tree::open(index)?.read()?,
            filters: filters.map(|it| if nic.steers() { it.list } else { Vec::new() }),
            interrupts: interrupts[usize::from(driver == "virtio_net")].clone(),
            driver,
            port,
        })
    }
}

impl System {
    /// From the `proc` and `sys` under `root`.
    pub(super) fn read(root: &Path) -> Self {
        let text = |path: &str| read(&root.join(path));
        let cpu = |file: &str| text(&format!("sys/devices/system/cpu/{file}"));
        let online = cores(&cpu("online"));
        let governors = online.iter().filter_map(|&core| {
            let governor = cpu(&format!("cpu{core}/cpufreq/scaling_governor"));
            (!governor.is_empty()).then_some((core, governor))
        });
        let interrupts = numbers(&root.join("proc/irq"))
            .into_iter()
            .filter_map(|number| {
                let directory = root.join(format!("proc/irq/{number}"));
                // Each handler has a directory, and an interrupt with none is not in use.
                let mut entries = fs::read_dir(&directory).ok()?.flatten();
                let handler = entries.find(|entry| entry.path().is_dir())?;
                let lists = ["effective_affinity_list", "smp_affinity_list"];
                let mut lists = lists.iter().map(|it| cores(&read(&directory.join(it))));
                Some(Interrupt {
                    number,
                    name: handler.file_name().display().to_string(),
                    cores: lists.find(|cores| !cores.is_empty())?,
                })
            });
        let processes = numbers(&root.join("proc")).into_iter();
        let processes = processes.map(|pid| root.join(format!("proc/{pid}")));
        let processes: Vec<_> = processes.map(|it| (read(&it.join("comm")), it)).collect();
        let network = |process: &Path| fs::read_link(process.join("ns/net")).ok();
        let here = network(&root.join("proc/self"));
        let ptp4ls = processes.iter().filter(|(name, process)| {
            name == "ptp4l" && network(process).is_none_or(|there| Some(there) == here)
        });
        let period = text("proc/sys/kernel/sched_rt_period_us").parse().ok();
        let runtime = text("proc/sys/kernel/sched_rt_runtime_us").parse().ok();
        Self {
            governors: governors.collect(),
            // A cpuset partition isolates cores too.
            isolated: [cpu("isolated"), text("sys/fs/cgroup/cpuset.cpus.isolated")]
                .iter()
                .flat_map(|list| cores(list))
                .collect(),
            tickless: cores(&cpu("nohz_full")),
            realtime_runtime: runtime.filter(|_| runtime != period),
            preempt_rt: text("sys/kernel/realtime") == "1"
                || text("proc/sys/kernel/version").contains("PREEMPT_RT"),
            irqbalance: processes.iter().any(|(name, _)| name == "irqbalance"),
            ptp4l_priorities: ptp4ls.map(|(_, it)| socket_priority(root, it)).collect(),
            interrupts: interrupts.collect(),
            online,
        }
    }
}

/// That of a ptp4l: from its command line, or else from the file that this names.
fn socket_priority(root: &Path, process: &Path) -> u32 {
    let line = read(&process.join("cmdline")).replace("--socket_priority=", "--socket_priority\0");
    let option = |name| line.split('\0').skip_while(|&word| word != name).nth(1);
    let file = option("-f").map(|path| match path.strip_prefix('/') {
        Some(absolute) => root.join(absolute),
        None => process.join("cwd").join(path),
    });
    let file = file.filter(|it| it.is_file()).map(|it| read(&it));
    let lines = file.iter().flat_map(|text| text.lines());
    let mut in_file = lines.filter_map(|line| line.trim().strip_prefix("socket_priority"));
    let given = option("--socket_priority").or(in_file.next_back());
    given.and_then(|it| it.trim().parse().ok()).unwrap_or(0)
}

/// The start of a file, trimmed. Empty if it cannot be read.
fn read(path: &Path) -> String {
    const MOST: u64 = 1 << 16;
    let text = fs::File::open(path).and_then(|file| io::read_to_string(io::Read::take(file, MOST)));
    text.unwrap_or_default().trim().to_owned()
}

/// The entries of a directory whose names are numbers, in order.
fn numbers(directory: &Path) -> Vec<u32> {
    let entries = fs::read_dir(directory).into_iter().flatten().flatten();
    let mut all: Vec<_> =
        (entries.filter_map(|it| it.file_name().to_str()?.parse().ok())).collect();
    all.sort_unstable();
    all
}

/// A list such as `0,2-3`.
fn cores(list: &str) -> Vec<usize> {
    let ranges = list.split(',').filter_map(|range| {
        let (first, last) = range.split_once('-').unwrap_or((range, range));
        Some(first.parse::<u16>().ok()?..=last.parse().ok()?)
    });
    ranges.flatten().map(usize::from).collect()
}
