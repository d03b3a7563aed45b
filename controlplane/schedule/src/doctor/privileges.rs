//! What the process may do.

use rustix::thread::CapabilitySet as Set;
use taktgate_io::xdp;
use taktgate_plan::plan::{LaunchTime, Listen, Marking, Wait};

use super::{Case, Level, Use, Verdict, bad, good};

/// What a pipeline asks for when the Plan gives no priority.
const DEFAULT_REALTIME_PRIORITY: u8 = 50;
/// The highest socket priority that anyone may set, and the lowest port that anyone may bind.
const FREE_PRIORITY: u32 = 6;
const FREE_PORT: u16 = 1024;

pub(super) fn capabilities(case: &Case<'_>) -> Verdict {
    let mut held = case.facts.capabilities;
    if held.contains(Set::SYS_ADMIN) {
        held |= Set::BPF;
    }
    let mut needs = needs(case);
    needs.retain(|&(set, ..)| !held.contains(set));
    let Some(level) = needs.iter().map(|need| need.1).max() else {
        return good("this process has all that the configuration needs");
    };
    let names = |set: Set| -> Vec<_> {
        let missing = (set - held).iter_names();
        missing.map(|(name, _)| format!("CAP_{name}")).collect()
    };
    let mut reasons: Vec<_> = (needs.iter())
        .map(|&(set, _, purpose)| format!("{} for {purpose}", names(set).join(", ")))
        .collect();
    reasons.sort();
    reasons.dedup();
    let all = names(needs.iter().map(|need| need.0).collect()).join(" ");
    bad(
        level,
        format!("this process lacks {}", reasons.join("; ")),
        format!("run as root, or give the service `AmbientCapabilities={all}`"),
    )
}

/// Each capability, how much its lack matters, and what it is for.
fn needs(case: &Case<'_>) -> Vec<(Set, Level, &'static str)> {
    let mut needs = Vec::new();
    let mut need = |wanted: bool, set, level, purpose| {
        needs.extend(wanted.then_some((set, level, purpose)));
    };
    for it in &case.uses {
        let for_xdp = Set::NET_ADMIN | Set::NET_RAW | Set::BPF;
        need(it.may_use_xdp(), for_xdp, it.without_xdp(), "AF_XDP");
        need(
            it.routes.has_ethernet,
            Set::NET_RAW,
            Level::Error,
            "opc.eth",
        );
        let tags = markings(it).any(|marking| marking.pcp.is_some());
        need(tags, Set::NET_RAW, Level::Error, "a PCP");
        let urgent = markings(it).any(|marking| marking.priority() > FREE_PRIORITY);
        need(
            urgent,
            Set::NET_ADMIN,
            Level::Error,
            "a socket priority above 6",
        );
        let mut interfaces = case.plan.interfaces.iter();
        let txtime = interfaces
            .any(|own| own.name == it.name && own.shaping.launch_time == Some(LaunchTime::Txtime));
        need(txtime, Set::NET_ADMIN, Level::Error, "SO_TXTIME");
    }
    let low_port = case.plan.readers.iter().any(|reader| {
        let port = match case.plan.connections[reader.connection].address {
            Listen::Unicast { port } | Listen::Unicast6 { port } => port,
            Listen::Multicast(group) | Listen::Broadcast(group) => group.port(),
            Listen::Multicast6(group) => group.port(),
            Listen::Ethernet { .. } => FREE_PORT,
        };
        port < FREE_PORT
    });
    need(
        low_port,
        Set::NET_BIND_SERVICE,
        Level::Error,
        "a port below 1024",
    );
    let level = (case.plan.dataplane.realtime_priority).map_or(Level::Warning, |_| Level::Error);
    let limit = case.facts.rtprio.unwrap_or(u64::MAX);
    need(
        u64::from(realtime_priority(case)) > limit,
        Set::SYS_NICE,
        level,
        "SCHED_FIFO",
    );
    needs
}

fn markings<'a>(it: &'a Use<'_>) -> impl Iterator<Item = Marking> + 'a {
    let routes = &it.routes;
    (routes.groups.iter().map(|group| group.marking))
        .chain(routes.released.iter().map(|(_, to, _)| to.endpoint.marking))
        .chain(routes.acyclic.iter().map(|sender| sender.1))
}

/// The SCHED_FIFO priority that the pipelines ask for, or 0.
pub(super) fn realtime_priority(case: &Case<'_>) -> u8 {
    let settings = &case.plan.dataplane;
    let asks = case.is_cyclic() && settings.wait == Wait::Sleep;
    (settings.realtime_priority).unwrap_or(u8::from(asks) * DEFAULT_REALTIME_PRIORITY)
}

pub(super) fn memlock(case: &Case<'_>) -> Verdict {
    let users = || case.uses.iter().filter(|it| it.may_use_xdp());
    let each = users().map(|it| xdp::locked_bytes(it.nic.port.rx_queues.into(), case.cores.len()));
    let needed = (each.sum::<usize>() as u64).div_ceil(1024);
    let Some(level) = users().map(Use::without_xdp).max() else {
        return good("only AF_XDP locks memory, and it is not used");
    };
    match case.facts.memlock.map(|bytes| bytes / 1024) {
        Some(limit) if limit < needed && !case.facts.capabilities.contains(Set::IPC_LOCK) => bad(
            level,
            format!("AF_XDP locks {needed} KiB, and the limit is {limit} KiB"),
            format!(
                "`ulimit -l {needed}`, or give the service `LimitMEMLOCK=infinity` or CAP_IPC_LOCK"
            ),
        ),
        _ => good(format!("the {needed} KiB of AF_XDP may be locked")),
    }
}
