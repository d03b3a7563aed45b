//! What disturbs the pipelines on their cores.

use taktgate_plan::plan::Wait;

use super::privileges::realtime_priority;
use super::{Case, Level, Use, Verdict, bad, good};
use crate::show::listed;

/// As the kernel's parameters take them.
fn list<'a>(cores: impl IntoIterator<Item = &'a usize>) -> String {
    let all: Vec<_> = cores.into_iter().map(usize::to_string).collect();
    all.join(",")
}

pub(super) fn isolation(case: &Case<'_>) -> Verdict {
    let (system, all) = (&case.facts.system, list(&case.cores));
    let outside = |set: &[usize]| {
        let cores = list(case.cores.iter().filter(|core| !set.contains(core)));
        (!cores.is_empty()).then_some(cores)
    };
    if let Some(absent) = outside(&system.online).filter(|_| !system.online.is_empty()) {
        let mend = format!("pick `dataplane.cores` from {}", list(&system.online));
        return bad(
            Level::Error,
            format!("this host has no core {absent} online"),
            mend,
        );
    }
    // The default core is the last that the process may use, which an isolated one is not.
    let pin = match case.plan.dataplane.cores[..] {
        [] => format!(", and set `dataplane.cores = [{all}]`"),
        _ => String::new(),
    };
    let boot = format!(
        "boot with `isolcpus=managed_irq,domain,{all} nohz_full={all} rcu_nocbs={all}`{pin}"
    );
    match (outside(&system.isolated), outside(&system.tickless)) {
        (Some(shared), _) => bad(
            Level::Warning,
            format!("other tasks may run on core {shared}"),
            boot,
        ),
        (None, Some(ticking)) => bad(
            Level::Warning,
            format!("the timer tick interrupts core {ticking}"),
            boot,
        ),
        (None, None) => good(format!("core {all} is isolated and tickless")),
    }
}

pub(super) fn governor(case: &Case<'_>) -> Verdict {
    let governors = case.facts.system.governors.iter();
    let ours: Vec<_> = governors
        .filter(|(core, _)| case.cores.contains(core))
        .collect();
    let slow = || ours.iter().filter(|(_, name)| *name != "performance");
    match slow().next() {
        _ if ours.is_empty() => good("the kernel does not scale the frequency"),
        None => good("the governor is performance"),
        Some((_, name)) => {
            let cores = list(slow().map(|it| it.0));
            bad(
                Level::Warning,
                format!("the governor of core {cores} is {name}, which slows an idle core down"),
                format!("`cpupower -c {cores} frequency-set -g performance`"),
            )
        }
    }
}

pub(super) fn throttling(case: &Case<'_>) -> Verdict {
    let mend = "`sysctl kernel.sched_rt_runtime_us=-1`";
    match case.facts.system.realtime_runtime {
        _ if realtime_priority(case) == 0 => good("the pipelines are not real-time threads"),
        None => good("real-time threads are not throttled"),
        Some(runtime) if case.plan.dataplane.wait == Wait::Spin => bad(
            Level::Error,
            format!("a spinning real-time pipeline is stopped after {runtime} us of each period"),
            format!("{mend}, or `realtime_priority = 0` on an isolated core"),
        ),
        Some(runtime) => bad(
            Level::Warning,
            format!("under full load a pipeline is stopped after {runtime} us of each period"),
            mend,
        ),
    }
}

pub(super) fn preemption(case: &Case<'_>) -> Verdict {
    if case.facts.system.preempt_rt {
        good("the kernel is PREEMPT_RT")
    } else if case.is_cyclic() {
        bad(
            Level::Warning,
            "the kernel is not PREEMPT_RT, so it can hold up a cycle for milliseconds",
            "boot a real-time kernel, such as Debian's linux-image-rt-amd64",
        )
    } else {
        good("nothing is sent on a cycle, so any kernel will do")
    }
}

/// A pipeline's core should take its own NICs' interrupts, if any, and no others.
pub(super) fn interrupts(case: &Case<'_>) -> Verdict {
    let system = &case.facts.system;
    let is_ours = |number| {
        (case.uses.iter().map(|it: &Use<'_>| it.nic)).any(|it| it.interrupts.contains(number))
    };
    let strays: Vec<_> = (system.interrupts.iter())
        .filter(|it| !is_ours(&it.number) && it.cores.iter().any(|core| case.cores.contains(core)))
        .collect();
    let others = list(
        system
            .online
            .iter()
            .filter(|core| !case.cores.contains(core)),
    );
    if others.is_empty() && !strays.is_empty() {
        let finding = "the pipelines take every core, so they take every interrupt too";
        return bad(
            Level::Warning,
            finding,
            "leave a core out of `dataplane.cores`",
        );
    }
    if !strays.is_empty() {
        let names = listed(
            strays
                .iter()
                .map(|it| format!("{} ({})", it.number, it.name)),
        );
        let numbers: Vec<_> = strays.iter().map(|it| it.number.to_string()).collect();
        return bad(
            Level::Warning,
            format!("other devices interrupt the pipelines: {names}"),
            format!(
                "`for n in {}; do echo {others} > /proc/irq/$n/smp_affinity_list; done`, or boot with `irqaffinity={others}`",
                numbers.join(" ")
            ),
        );
    }
    if system.irqbalance && case.cores.iter().any(|it| !system.isolated.contains(it)) {
        return bad(
            Level::Warning,
            "irqbalance may move interrupts to the pipelines' cores",
            format!(
                "stop it, or set `IRQBALANCE_BANNED_CPULIST={}`",
                list(&case.cores)
            ),
        );
    }
    good("no other device interrupts the pipelines")
}

/// With AF_XDP, pipeline `q mod n` serves queue `q`. On another pipeline's core, the queue's
/// interrupt disturbs that one for nothing.
pub(super) fn queue_interrupts(case: &Case<'_>, it: &Use<'_>) -> Verdict {
    let own = case.facts.system.interrupts.iter();
    let own = own.filter(|interrupt| it.nic.interrupts.contains(&interrupt.number));
    let misplaced = own.filter_map(|interrupt| {
        let queue: usize = interrupt.name.rsplit_once(['-', '.'])?.1.parse().ok()?;
        let home = *case.cores.get(queue.checked_rem(case.cores.len())?)?;
        let disturbs = |core: &usize| *core != home && case.cores.contains(core);
        (interrupt.cores.iter().any(disturbs)).then_some((interrupt, home))
    });
    let (names, mends): (Vec<_>, Vec<_>) = misplaced
        .map(|(it, home)| {
            (
                &it.name,
                format!("echo {home} > /proc/irq/{}/smp_affinity_list", it.number),
            )
        })
        .unzip();
    if names.is_empty() || !it.may_use_xdp() {
        return good("no queue interrupts a pipeline that does not serve it");
    }
    let finding = format!(
        "these interrupt a pipeline that does not serve them: {}",
        listed(names)
    );
    bad(Level::Warning, finding, format!("`{}`", mends.join("; ")))
}
