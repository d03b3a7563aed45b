//! The interfaces, and their queues.

use taktgate_plan::plan::{LaunchTime, Listen};

use super::{Case, Level, Use, Verdict, bad, good};
use crate::apply::{is_in_place, port_of};
use crate::kernel::ethtool::Filter;
use crate::port::Port;
use crate::show::commands::{ethtool, quote};
use crate::show::{Rate, listed};

/// `NETDEV_XDP_ACT_REDIRECT` and `NETDEV_XDP_ACT_XSK_ZEROCOPY`.
pub(super) const REDIRECT: u64 = 1 << 1;
pub(super) const ZERO_COPY: u64 = 1 << 3;
/// What drivers can do in Linux 6.1, for kernels that do not say.
const ZERO_COPY_DRIVERS: [&str; 7] = [
    "i40e",
    "ice",
    "igc",
    "ixgbe",
    "mlx5_core",
    "st_gmac",
    "intel-eth-pci",
];
const NATIVE_DRIVERS: [&str; 8] = [
    "bnxt_en",
    "ena",
    "igb",
    "mlx4_en",
    "mvneta",
    "sfc",
    "veth",
    "virtio_net",
];
const APPLY: &str = "`taktgate tsn apply` with the same files";

pub(super) fn absent(ports: &[Port]) -> Verdict {
    let names = listed(ports.iter().map(|port| &port.info.name));
    bad(
        Level::Error,
        "this host has no such interface",
        format!("name one of {names}"),
    )
}

pub(super) fn unnamed([table, name]: [&str; 2], ports: &[Port]) -> Verdict {
    let finding =
        format!("{table} {name:?} names no interface, and there is not just one that is up");
    Verdict {
        finding,
        ..absent(ports)
    }
}

pub(super) fn schedule(case: &Case<'_>) -> Verdict {
    match case.schedule {
        Ok(schedule) => {
            let count: usize = schedule.links.iter().map(|link| link.streams.len()).sum();
            good(format!("all {count} cyclic streams fit"))
        }
        Err(refusal) => {
            // Without a schedule the gateway still runs, unless it needs gates or etf.
            let shapings = case.plan.interfaces.iter().map(|it| it.shaping);
            let mut needs =
                shapings.map(|it| it.gates || it.launch_time == Some(LaunchTime::Txtime));
            let level = if needs.any(|it| it) {
                Level::Error
            } else {
                Level::Warning
            };
            let first = refusal.faults.first().map(|fault| fault.message.clone());
            bad(
                level,
                first.unwrap_or_default(),
                "`taktgate tsn plan` shows each fault, and offsets that fit",
            )
        }
    }
}

pub(super) fn link(case: &Case<'_>, it: &Use<'_>) -> Verdict {
    let port = &it.nic.port;
    let own = case.plan.interfaces.iter().find(|own| own.name == it.name);
    match (own.and_then(|own| own.link_speed), port.speed) {
        _ if !port.info.up => bad(
            Level::Error,
            "it is down",
            format!("`ip link set dev {} up`", quote(it.name)),
        ),
        _ if !port.info.carrier => bad(
            Level::Error,
            "it has no carrier",
            "check the cable and the other end",
        ),
        (Some(planned), Some(speed)) if speed < planned => bad(
            Level::Error,
            format!(
                "it runs at {}, and the slots are sized for {}",
                Rate(speed),
                Rate(planned)
            ),
            "check the cable and the other end, or lower `link_speed`",
        ),
        (_, Some(speed)) => good(format!("it is up, at {}", Rate(speed))),
        (_, None) => good("it is up"),
    }
}

pub(super) fn xdp(case: &Case<'_>, it: &Use<'_>) -> Verdict {
    let (info, driver) = (&it.nic.port.info, it.nic.driver.as_str());
    let features = match it.nic.xdp_features {
        // A veth reports what it can do only once a program is attached.
        Some(features) if driver != "veth" => features,
        _ if ZERO_COPY_DRIVERS.contains(&driver) => REDIRECT | ZERO_COPY,
        _ if NATIVE_DRIVERS.contains(&driver) => REDIRECT,
        _ => 0,
    };
    let most = taktgate_io::xdp::MAX_ZERO_COPY_MTU;
    match info.xdp_program.filter(|_| !case.facts.running) {
        _ if !it.may_use_xdp() => good("AF_XDP is not used"),
        Some(id) => bad(
            it.without_xdp(),
            format!("another XDP program (id {id}) is attached"),
            format!(
                "stop its owner, or `ip link set dev {} xdp off`",
                quote(it.name)
            ),
        ),
        None if features & REDIRECT == 0 => bad(
            Level::Warning,
            match it.io {
                Some(_) => format!(
                    "the driver {driver:?} has no native XDP, so the slower generic mode is used"
                ),
                None => {
                    format!("the driver {driver:?} has no native XDP, so kernel sockets are used")
                }
            },
            "use a NIC whose driver has it, such as igc, or set `io = \"io_uring\"`",
        ),
        None if features & ZERO_COPY == 0 => good("native, in copy mode"),
        None if info.mtu as usize > most => bad(
            Level::Warning,
            format!("the MTU of {} rules out zero-copy", info.mtu),
            format!(
                "`ip link set dev {} mtu 1500`; the most is {most}",
                quote(it.name)
            ),
        ),
        None => good("native, with zero-copy"),
    }
}

pub(super) fn queues(case: &Case<'_>, it: &Use<'_>) -> Verdict {
    let (port, pipelines) = (&it.nic.port, case.cores.len());
    let installed = listed(it.nic.qdiscs.iter().map(|qdisc| &qdisc.kind));
    if let Some(link) = it.link {
        if port_of(link).is_err() {
            let wanted = link.queues.as_ref().map_or(0, |queues| queues.list.len());
            let finding = format!(
                "the schedule needs {wanted} transmit queues, and it uses {}",
                port.tx_queues
            );
            let command = ethtool("-L", it.name, &format!("combined {wanted}"));
            return bad(
                Level::Error,
                finding,
                format!("`{command}`, or lower `queues`"),
            );
        }
        if !is_in_place(link, &it.nic.qdiscs) {
            let finding = match installed.as_str() {
                "" => "the schedule is not installed".to_owned(),
                other => format!("what is installed ({other}) differs from the schedule"),
            };
            return bad(Level::Error, finding, APPLY);
        }
    }
    if it.may_use_xdp() && usize::from(port.tx_queues) < pipelines {
        return bad(
            Level::Warning,
            format!(
                "it has {} queues for {pipelines} pipelines, so some send through the kernel",
                port.tx_queues
            ),
            format!(
                "`{}`",
                ethtool("-L", it.name, &format!("combined {pipelines}"))
            ),
        );
    }
    match installed.as_str() {
        "" => good(format!("{} in use", port.tx_queues)),
        kinds => good(format!("{} in use, with {kinds}", port.tx_queues)),
    }
}

pub(super) fn steering(case: &Case<'_>, it: &Use<'_>) -> Verdict {
    // With one queue there is nowhere else to go.
    let link = it.link.filter(|link| !link.rules.is_empty());
    let Some(link) =
        link.filter(|link| it.nic.port.rx_queues > 1 || link.settings.steering.is_some())
    else {
        return good("no flow needs a queue of its own");
    };
    let level = link
        .settings
        .steering
        .map_or(Level::Warning, |_| Level::Error);
    let Some(filters) = &it.nic.filters else {
        let mend = "use a NIC with ntuple filters, or set `steering = false`";
        return bad(
            level,
            "the driver has no steering rules, so flows share its queues",
            mend,
        );
    };
    for rule in &link.rules {
        let (wanted, name) = (Filter::new(rule), &rule.connection);
        if !(filters.iter()).any(|held| held.matches_as(&wanted) && held.queue == wanted.queue) {
            let finding = format!("no rule steers connection {name:?} to queue {}", rule.queue);
            return bad(level, finding, APPLY);
        }
        let served = usize::from(rule.queue) % case.cores.len().max(1);
        let mut connections = case.plan.connections.iter();
        if it.may_use_xdp() && connections.any(|it| it.name == *name && it.pipeline != served) {
            let core = case.cores[served];
            return bad(
                Level::Warning,
                format!(
                    "queue {} is served on core {core}, so each frame of {name:?} is handed over",
                    rule.queue
                ),
                format!("give the connection `core = {core}`, or its label another `queue`"),
            );
        }
    }
    good("each flow is steered to its queue")
}

pub(super) fn vlan_offload(_: &Case<'_>, it: &Use<'_>) -> Verdict {
    let mut addresses = it
        .routes
        .readers
        .iter()
        .map(|(_, connection)| connection.address);
    let tagged = addresses.any(|it| {
        matches!(
            it,
            Listen::Ethernet {
                vlan: Some(1..),
                ..
            }
        )
    });
    if tagged && it.may_use_xdp() && it.nic.strips_vlan_tags {
        return bad(
            Level::Warning,
            "the NIC takes VLAN tags off before XDP sees them, so tagged flows go through the kernel",
            format!("`{}`", ethtool("-K", it.name, "rxvlan off")),
        );
    }
    good("no VLAN tag is hidden from XDP")
}

pub(super) fn checksum_offload(_: &Case<'_>, it: &Use<'_>) -> Verdict {
    let [receiving, sending] = it.nic.checksums;
    if it.nic.driver == "veth" && it.may_use_xdp() && sending {
        // The other end cannot be seen from here, and most likely has the same default.
        return bad(
            Level::Warning,
            "a veth with checksum offload passes on unfinished UDP checksums, which AF_XDP must drop",
            format!(
                "`{}`, and the same on its other end",
                ethtool("-K", it.name, "tx off")
            ),
        );
    }
    if !receiving && !it.may_use_xdp() && it.nic.port.info.ethernet {
        return bad(
            Level::Warning,
            "the kernel works out the checksum of every datagram that it receives",
            format!("`{}`", ethtool("-K", it.name, "rx on")),
        );
    }
    good("it suits the back end")
}
