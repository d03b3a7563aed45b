//! The clock, and what synchronises it.

use taktgate_plan::plan::Clock;
use taktgate_tsn::Fault;

use super::{Case, Level, Use, Verdict, bad, good};
use crate::kernel::qdisc::{self, Qdisc};

/// TAI has been this many seconds ahead of UTC since 2017.
const LEAST_TAI_OFFSET: i64 = 37;

pub(super) fn tai_offset(case: &Case<'_>) -> Verdict {
    let kernel = case.facts.tai_offset;
    let reading = case.facts.ptp.iter().flatten().next();
    let mend =
        "run `phc2sys -a -r`, which sets it from ptp4l, or give chrony `leapsectz right/UTC`";
    let shaped = case.uses.iter().filter_map(|it| it.link);
    let mut shaped = shaped.filter(|link| link.gates.is_some() || link.etf_delta.is_some());
    let matters =
        case.is_cyclic() && case.plan.dataplane.clock == Clock::Tai || shaped.next().is_some();
    match reading.and_then(|reading| reading.utc_offset) {
        _ if !matters => good(format!("it is {kernel} s, and nothing follows CLOCK_TAI")),
        Some(ptp) if i64::from(ptp) != kernel => {
            let finding =
                format!("the kernel has TAI {kernel} s ahead of UTC, and PTP has it {ptp} s");
            bad(Level::Error, finding, mend)
        }
        None if kernel < LEAST_TAI_OFFSET => {
            let finding =
                format!("the kernel has TAI {kernel} s ahead of UTC, so CLOCK_TAI is not TAI");
            bad(Level::Warning, finding, mend)
        }
        _ => good(format!("TAI is {kernel} s ahead of UTC")),
    }
}

pub(super) fn ptp(case: &Case<'_>) -> Verdict {
    let (Some(settings), Some(answer)) = (&case.plan.dataplane.ptp, &case.facts.ptp) else {
        return if case.is_cyclic() {
            let finding = "nothing tells whether the cycles are in step with the cell's";
            bad(
                Level::Warning,
                finding,
                "run ptp4l and phc2sys, and add a [ptp] table",
            )
        } else {
            good("nothing is sent on a cycle")
        };
    };
    let (fault, detail) = match answer {
        Err(error) => (
            Fault::NoAnswer,
            format!("{}: {error}", settings.socket.display()),
        ),
        Ok(reading) => {
            let (offset, master) = (reading.offset_ns, &reading.grandmaster);
            let detail = format!("{offset} ns from the grandmaster {master}");
            match reading.fault(settings) {
                Some(fault) => (fault, detail),
                None => return good(format!("synchronised, {detail}")),
            }
        }
    };
    let mend = match fault {
        Fault::NoAnswer => {
            "start ptp4l, match `ptp.socket` and `ptp.domain` to it, and let this user write to the socket"
        }
        Fault::NoMaster => {
            "check the link, the domain and the profile; if this host gives the time, set `ptp.grandmaster = true`"
        }
        Fault::NoMeasurement => {
            "wait a few seconds; then check that both ends use one delay mechanism"
        }
        Fault::Offset => {
            "wait for the servo, and use hardware time stamps; or raise `ptp.max_offset`"
        }
    };
    bad(Level::Error, format!("{fault} ({detail})"), mend)
}

/// Offloaded gates and launch times follow the NIC's own clock.
pub(super) fn hardware_clock(case: &Case<'_>, it: &Use<'_>) -> Verdict {
    let settings = case.plan.scheduling.interfaces.get(it.name);
    match (it.nic.ptp_clock, case.plan.dataplane.clock) {
        _ if !settings.is_some_and(|it| it.offload) => good("nothing is offloaded to it"),
        (None, _) => bad(
            Level::Error,
            "the NIC has no PTP clock to time its frames by",
            "set `offload = false`, or use a NIC such as an i225 or i226",
        ),
        (Some(own), Clock::Ptp(used)) if own != used => bad(
            Level::Warning,
            format!("the NIC follows /dev/ptp{own}, and the cycles follow /dev/ptp{used}"),
            format!("set `clock = \"/dev/ptp{own}\"`, or keep the two in step with phc2sys"),
        ),
        (Some(own), _) => good(format!("the NIC follows /dev/ptp{own}")),
    }
}

/// etf drops every frame that has no launch time, and ptp4l gives none.
pub(super) fn ptp_queue(case: &Case<'_>, it: &Use<'_>) -> Verdict {
    let planned = it.link.map(qdisc::wanted).unwrap_or_default();
    let planned: Vec<_> = planned.into_iter().map(|wanted| wanted.qdisc).collect();
    let priorities = match &case.facts.system.ptp4l_priorities[..] {
        [] => &[0],
        some => some,
    };
    for (tree, tense) in [(&it.nic.qdiscs, "has"), (&planned, "would get")] {
        if let Some(priority) = priorities.iter().find(|&&it| meets_etf(tree, it)) {
            return bad(
                Level::Error,
                format!(
                    "PTP's socket priority {priority} leads to a queue that {tense} etf, which drops its frames"
                ),
                "give ptp4l a `socket_priority` that no stream's label has, and run `taktgate tsn apply`",
            );
        }
    }
    good("PTP shares no queue with etf")
}

fn meets_etf(tree: &[Qdisc], priority: u32) -> bool {
    let queues = tree.first().and_then(|root| root.queues_of(priority));
    let mut etfs = tree.iter().filter(|qdisc| qdisc.kind == "etf");
    etfs.any(|etf| {
        etf.queue()
            .zip(queues.as_ref())
            .is_none_or(|(queue, all)| all.contains(&queue))
    })
}
