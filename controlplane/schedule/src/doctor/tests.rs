//! Each check on a host that is in order, and on that host with one thing wrong.

use std::fs;

use rustix::thread::CapabilitySet;
use taktgate_config::Configuration;
use taktgate_io::InterfaceInfo;
use taktgate_tsn::{PortState, Reading};
use tempfile::TempDir;

use super::Level::{Error, Warning};
use super::facts::{Interrupt, System};
use super::network::{REDIRECT, ZERO_COPY};
use super::*;
use crate::kernel::ethtool::Filter;
use crate::kernel::qdisc;
use crate::port::Port;

const CELL: &str = include_str!("../../../../examples/scheduled-cell.toml");

fn plan(edits: &[(&str, &str)]) -> Plan {
    let text = edits.iter().fold(CELL.to_owned(), |text, (from, to)| {
        assert!(text.contains(from), "{from}");
        text.replacen(from, to, 1)
    });
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, text).unwrap();
    Configuration::load(&[file.path().into()])
        .unwrap()
        .plan()
        .clone()
}

fn interrupt(number: u32, name: &str, core: usize) -> Interrupt {
    Interrupt {
        number,
        name: name.to_owned(),
        cores: vec![core],
    }
}

/// A tuned host with two i226s, on which the example is installed.
fn host() -> Facts {
    let nic = |name: &str, interrupts| Nic {
        port: Port {
            info: InterfaceInfo {
                name: name.to_owned(),
                mtu: 1500,
                up: true,
                carrier: true,
                ethernet: true,
                ..InterfaceInfo::default()
            },
            speed: Some(1_000_000_000),
            tx_queues: 4,
            rx_queues: 4,
        },
        driver: "igc".to_owned(),
        xdp_features: Some(REDIRECT | ZERO_COPY),
        checksums: [true; 2],
        ptp_clock: Some(0),
        filters: Some(Vec::new()),
        interrupts,
        ..Nic::default()
    };
    let mut nics = vec![nic("eth1", vec![40, 41]), nic("eth2", vec![])];
    let schedule = Schedule::new(&plan(&[]), &[]).unwrap();
    let link = &schedule.links[0];
    nics[0].qdiscs = qdisc::wanted(link).into_iter().map(|it| it.qdisc).collect();
    nics[0].filters = Some(link.rules.iter().map(Filter::new).collect());
    Facts {
        running: false,
        capabilities: CapabilitySet::all(),
        memlock: Some(8 << 20),
        rtprio: Some(0),
        allowed_cores: vec![0, 1],
        system: System {
            online: vec![0, 1, 2, 3],
            isolated: vec![2, 3],
            tickless: vec![2, 3],
            governors: [(0, "powersave".to_owned()), (3, "performance".to_owned())].into(),
            realtime_runtime: None,
            preempt_rt: true,
            irqbalance: true,
            ptp4l_priorities: vec![0],
            interrupts: vec![interrupt(9, "nvme0q1", 0), interrupt(40, "eth1-TxRx-0", 3)],
        },
        tai_offset: 37,
        ptp: Some(Ok(Reading {
            port_state: PortState::Slave,
            offset_ns: 40,
            last_sync_ns: 1,
            grandmaster: "001122.fffe.334455".to_owned(),
            utc_offset: Some(37),
        })),
        nics,
    }
}

fn reading(facts: &mut Facts) -> &mut Reading {
    facts.ptp.iter_mut().flatten().next().unwrap()
}

#[test]
fn a_host_that_is_in_order_passes_every_check() {
    let findings = judge(&plan(&[]), &host());
    assert_eq!(
        findings.len(),
        HOST_CHECKS.len() + 2 * INTERFACE_CHECKS.len()
    );
    for finding in findings {
        assert_eq!(
            (finding.level, &finding.mend),
            (Level::Ok, &None),
            "{finding:?}"
        );
    }
}

#[test]
fn each_fault_is_found_and_comes_with_its_mend() {
    type Fault<'a> = (
        &'a str,
        Level,
        &'a str,
        &'a [(&'a str, &'a str)],
        fn(&mut Facts),
    );
    let insists = [("offload = true", "offload = true\nio = 'af_xdp'")];
    let spins = [(
        "cores = [3]",
        "cores = [3]\nwait = 'spin'\nrealtime_priority = 80",
    )];
    let two_cores = [("cores = [3]", "cores = [2, 3]")];
    let second_core = [
        two_cores[0],
        ("publisher_id = 7", "publisher_id = 7\ncore = 3"),
    ];
    let low_port = [("opc.eth://01-00-5e-00-00-01:100", "opc.udp://239.0.0.1:840")];
    #[rustfmt::skip]
    let faults: &[Fault<'_>] = &[
        ("capabilities", Error, "=CAP_NET_RAW`", &[], |it| it.capabilities -= CapabilitySet::NET_RAW),
        ("capabilities", Error, "=CAP_NET_ADMIN`", &[], |it| it.capabilities -= CapabilitySet::NET_ADMIN),
        ("capabilities", Warning, "=CAP_BPF`", &[], |it| it.capabilities -= CapabilitySet::BPF | CapabilitySet::SYS_ADMIN),
        ("capabilities", Warning, "=CAP_SYS_NICE`", &[], |it| it.capabilities -= CapabilitySet::SYS_NICE),
        ("capabilities", Error, "=CAP_SYS_NICE`", &spins, |it| it.capabilities -= CapabilitySet::SYS_NICE),
        ("capabilities", Error, "BIND_SERVICE", &low_port, |it| it.capabilities -= CapabilitySet::NET_BIND_SERVICE),
        ("memlock", Warning, "ulimit -l 184", &[], |it| it.capabilities -= CapabilitySet::IPC_LOCK),
        ("memlock", Error, "LimitMEMLOCK", &insists, |it| it.capabilities -= CapabilitySet::IPC_LOCK),
        ("core_isolation", Error, "from 0,1", &[], |it| it.system.online = vec![0, 1]),
        ("core_isolation", Warning, "domain,3 ", &[], |it| it.system.isolated = vec![2]),
        ("core_isolation", Warning, "nohz_full=3 ", &[], |it| it.system.tickless.clear()),
        ("core_isolation", Warning, "cores = [1]", &[("cores = [3]", "")], |_| {}),
        ("interrupts", Warning, "in 9; do echo 0,1,2 >", &[], |it| it.system.interrupts[0].cores.push(3)),
        ("interrupts", Warning, "BANNED_CPULIST=3", &[], |it| it.system.isolated.clear()),
        ("interrupts", Warning, "leave a core", &[("cores = [3]", "cores = [0, 1, 2, 3]")], |_| {}),
        ("queue_interrupts", Warning, "echo 2 > /proc/irq/40/", &two_cores, |_| {}),
        ("governor", Warning, "-c 3 ", &[], |it| drop(it.system.governors.insert(3, "schedutil".into()))),
        ("realtime_throttling", Warning, "us=-1", &[], |it| it.system.realtime_runtime = Some(950_000)),
        ("realtime_throttling", Error, "us=-1", &spins, |it| it.system.realtime_runtime = Some(950_000)),
        ("preempt_rt", Warning, "real-time kernel", &[], |it| it.system.preempt_rt = false),
        ("tai_offset", Error, "phc2sys", &[], |it| it.tai_offset = 0),
        ("tai_offset", Warning, "phc2sys", &[], |it| (it.tai_offset, reading(it).utc_offset) = (0, None)),
        ("ptp", Warning, "[ptp]", &[], |it| it.ptp = None),
        ("ptp", Error, "start ptp4l", &[], |it| it.ptp = Some(Err("timed out".into()))),
        ("ptp", Error, "grandmaster", &[], |it| reading(it).port_state = PortState::Master),
        ("ptp", Error, "delay mechanism", &[], |it| reading(it).last_sync_ns = 0),
        ("ptp", Error, "max_offset", &[], |it| reading(it).offset_ns = -10_001),
        ("schedule", Error, "tsn plan", &[("\"300us\"", "\"250us\"")], |_| {}),
        ("link", Error, "one of eth1", &[], |it| it.nics.truncate(1)),
        ("link", Error, "one of eth1, eth2", &[("interface = \"eth2\"", "")], |_| {}),
        ("link", Error, "dev eth2 up", &[], |it| it.nics[1].port.info.up = false),
        ("link", Error, "cable", &[], |it| it.nics[0].port.info.carrier = false),
        ("link", Error, "link_speed", &[], |it| it.nics[0].port.speed = Some(100_000_000)),
        ("xdp", Warning, "xdp off", &[], |it| it.nics[0].port.info.xdp_program = Some(5)),
        ("xdp", Error, "xdp off", &insists, |it| it.nics[0].port.info.xdp_program = Some(5)),
        ("xdp", Warning, "io_uring", &[], |it| it.nics[0].xdp_features = Some(0)),
        ("xdp", Warning, "io_uring", &[], |it| (it.nics[0].xdp_features, it.nics[0].driver) = (None, "e1000".into())),
        ("xdp", Warning, "mtu 1500", &[], |it| it.nics[1].port.info.mtu = 9000),
        ("queues", Error, "-L eth1 combined 4", &[], |it| it.nics[0].port.tx_queues = 2),
        ("queues", Error, "tsn apply", &[], |it| it.nics[0].qdiscs.clear()),
        ("queues", Error, "tsn apply", &[("\"300us\"", "\"301us\"")], |_| {}),
        ("queues", Warning, "-L eth2 combined 2", &two_cores, |it| it.nics[1].port.tx_queues = 1),
        ("steering", Warning, "ntuple", &[], |it| it.nics[0].filters = None),
        ("steering", Warning, "tsn apply", &[], |it| it.nics[0].filters = Some(Vec::new())),
        ("steering", Error, "ntuple", &[("gates = true", "gates = true\nsteering = true")], |it| it.nics[0].filters = None),
        ("steering", Warning, "core = 2", &second_core, |_| {}),
        ("vlan_offload", Warning, "eth1 rxvlan off", &[], |it| it.nics[0].strips_vlan_tags = true),
        ("checksum_offload", Warning, "eth2 tx off", &[], |it| it.nics[1].driver = "veth".into()),
        ("checksum_offload", Warning, "eth2 rx on", &[("cores = [3]", "cores = [3]\nio = 'socket'")], |it| it.nics[1].checksums[0] = false),
        ("ptp_clock", Error, "offload = false", &[], |it| it.nics[0].ptp_clock = None),
        ("ptp_clock", Warning, "/dev/ptp0", &[("\"tai\"", "\"/dev/ptp1\"")], |_| {}),
        ("ptp_queue", Error, "socket_priority", &[], |it| it.system.ptp4l_priorities = vec![9]),
        ("ptp_queue", Error, "socket_priority", &[], |it| (it.system.ptp4l_priorities, it.nics[0].qdiscs) = (vec![8], vec![])),
    ];
    for &(check, level, mend, edits, spoil) in faults {
        let mut facts = host();
        spoil(&mut facts);
        let mut findings = judge(&plan(edits), &facts);
        findings.retain(|it| it.check == check && it.level != Level::Ok);
        let mends = |it: &Finding| it.mend.as_ref().is_some_and(|text| text.contains(mend));
        let found = matches!(&findings[..], [only] if only.level == level && mends(only));
        assert!(found, "{check}, {mend}: {findings:?}");
    }
    let checks = HOST_CHECKS
        .map(|it| it.0)
        .into_iter()
        .chain(INTERFACE_CHECKS.map(|it| it.0));
    checks.for_each(|check| assert!(faults.iter().any(|it| it.0 == check), "{check}"));
}

#[test]
fn the_system_is_read_from_proc_and_sys() {
    let root = TempDir::new().unwrap();
    assert_eq!(System::read(root.path()), System::default());
    for (path, text) in [
        ("sys/devices/system/cpu/online", "0-3\n"),
        ("sys/devices/system/cpu/isolated", "2\n"),
        ("sys/fs/cgroup/cpuset.cpus.isolated", "3\n"),
        ("sys/devices/system/cpu/nohz_full", "2,3\n"),
        (
            "sys/devices/system/cpu/cpu0/cpufreq/scaling_governor",
            "powersave\n",
        ),
        (
            "sys/devices/system/cpu/cpu3/cpufreq/scaling_governor",
            "performance\n",
        ),
        ("proc/sys/kernel/version", "#1 SMP PREEMPT_RT Debian\n"),
        ("proc/sys/kernel/sched_rt_period_us", "1000000\n"),
        ("proc/sys/kernel/sched_rt_runtime_us", "950000\n"),
        ("proc/irq/3/smp_affinity_list", "0-3\n"),
        ("proc/irq/9/nvme0q1/.keep", ""),
        ("proc/irq/9/smp_affinity_list", "0\n"),
        ("proc/irq/40/eth1-TxRx-0/.keep", ""),
        ("proc/irq/40/smp_affinity_list", "0-3\n"),
        ("proc/irq/40/effective_affinity_list", "3\n"),
        ("proc/11/comm", "irqbalance\n"),
        ("proc/12/comm", "ptp4l\n"),
        ("proc/12/cmdline", "ptp4l\0-f\0/etc/gptp.cfg\0"),
        ("proc/13/comm", "ptp4l\n"),
        (
            "proc/13/cmdline",
            "ptp4l\0-f\0/etc/gptp.cfg\0--socket_priority=2\0",
        ),
        (
            "etc/gptp.cfg",
            "[global]\n#socket_priority 1\nsocket_priority\t5\n",
        ),
    ] {
        let path = root.path().join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }
    let expected = System {
        realtime_runtime: Some(950_000),
        ptp4l_priorities: vec![5, 2],
        ..host().system
    };
    assert_eq!(System::read(root.path()), expected);
}
