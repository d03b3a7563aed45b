//! Checks a host against a Plan, and says how to mend what it finds. It changes nothing.
//!
//! Facts are gathered first and judged after, so every judgement can be tested on any host.

mod cores;
mod facts;
mod network;
mod privileges;
#[cfg(test)]
mod tests;
mod time;

use std::{fmt, io};

use serde::Serialize;
use taktgate_plan::plan::{Backend, Plan};

use self::facts::{Facts, Nic};
use crate::link::Link;
use crate::schedule::{Refusal, Schedule};
use crate::stream::{self, Routes};

/// How much a finding matters.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Level {
    /// Nothing is wrong.
    Ok,
    /// The gateway runs, and is slower or less punctual than it could be.
    Warning,
    /// The gateway would not start, or would not do what the configuration says.
    Error,
}

/// The outcome of one check.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Finding {
    /// What was checked, such as `memlock`.
    pub check: &'static str,
    /// The interface, for a check of one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub interface: Option<String>,
    /// How much it matters.
    pub level: Level,
    /// What was found.
    pub finding: String,
    /// What to do, unless all is well.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mend: Option<String>,
}

/// All findings. It displays as a line for each, and one for each mend.
#[derive(Debug, Serialize)]
pub struct Report {
    version: u32,
    /// In the order of the checks.
    pub findings: Vec<Finding>,
}

impl Report {
    /// How many findings are at this level.
    pub fn count(&self, level: Level) -> usize {
        self.findings.iter().filter(|it| it.level == level).count()
    }
}

/// Examines this host, as the calling process sees it. If the gateway is `running`, an XDP
/// program is taken to be its own.
pub fn examine(plan: &Plan, running: bool) -> io::Result<Report> {
    Ok(Report {
        version: 1,
        findings: judge(plan, &Facts::gather(plan, running)?),
    })
}

/// What the checks look at.
struct Case<'a> {
    plan: &'a Plan,
    facts: &'a Facts,
    schedule: &'a Result<Schedule, Refusal>,
    /// The interfaces in use that the host has.
    uses: Vec<Use<'a>>,
    /// The cores of the pipelines.
    cores: Vec<usize>,
}

struct Use<'a> {
    name: &'a str,
    routes: Routes<'a>,
    nic: &'a Nic,
    /// The back end that it must have.
    io: Option<Backend>,
    /// Its schedule, if the Plan has one.
    link: Option<&'a Link>,
}

impl Case<'_> {
    /// Whether anything is sent on a cycle.
    fn is_cyclic(&self) -> bool {
        let mut readers = self.plan.readers.iter();
        !self.plan.writer_groups.is_empty() || readers.any(|it| it.timing.release.is_some())
    }
}

impl Use<'_> {
    fn may_use_xdp(&self) -> bool {
        self.io
            .map_or(self.nic.port.info.ethernet, |io| io == Backend::AfXdp)
    }

    /// How much it matters that AF_XDP cannot be had.
    fn without_xdp(&self) -> Level {
        self.io.map_or(Level::Warning, |_| Level::Error)
    }
}

/// A finding before it is filed under its check.
struct Verdict {
    level: Level,
    finding: String,
    mend: Option<String>,
}

fn good(finding: impl Into<String>) -> Verdict {
    Verdict {
        level: Level::Ok,
        finding: finding.into(),
        mend: None,
    }
}

fn bad(level: Level, finding: impl Into<String>, mend: impl Into<String>) -> Verdict {
    Verdict {
        level,
        finding: finding.into(),
        mend: Some(mend.into()),
    }
}

type HostCheck = (&'static str, fn(&Case<'_>) -> Verdict);
type InterfaceCheck = (&'static str, fn(&Case<'_>, &Use<'_>) -> Verdict);

const HOST_CHECKS: [HostCheck; 10] = [
    ("capabilities", privileges::capabilities),
    ("memlock", privileges::memlock),
    ("core_isolation", cores::isolation),
    ("interrupts", cores::interrupts),
    ("governor", cores::governor),
    ("realtime_throttling", cores::throttling),
    ("preempt_rt", cores::preemption),
    ("tai_offset", time::tai_offset),
    ("ptp", time::ptp),
    ("schedule", network::schedule),
];

const INTERFACE_CHECKS: [InterfaceCheck; 9] = [
    ("link", network::link),
    ("xdp", network::xdp),
    ("queues", network::queues),
    ("steering", network::steering),
    ("vlan_offload", network::vlan_offload),
    ("checksum_offload", network::checksum_offload),
    ("queue_interrupts", cores::queue_interrupts),
    ("ptp_clock", time::hardware_clock),
    ("ptp_queue", time::ptp_queue),
];

fn judge(plan: &Plan, facts: &Facts) -> Vec<Finding> {
    let ports: Vec<_> = facts.nics.iter().map(|nic| nic.port.clone()).collect();
    let schedule = Schedule::new(plan, &ports);
    let mut findings = Vec::new();
    let mut file = |check, interface: Option<&str>, verdict: Verdict| {
        findings.push(Finding {
            check,
            interface: interface.map(str::to_owned),
            level: verdict.level,
            finding: verdict.finding,
            mend: verdict.mend,
        });
    };
    let mut uses = Vec::new();
    let (routes, homeless) = stream::routes(plan, &ports);
    for it in homeless.iter().filter(|it| !it.routed) {
        file("link", None, network::unnamed(it.table, &ports));
    }
    for (name, routes) in routes {
        let Some(nic) = facts.nics.iter().find(|nic| nic.port.info.name == name) else {
            file("link", Some(name), network::absent(&ports));
            continue;
        };
        let own = plan.interfaces.iter().find(|it| it.name == name);
        let mut links = schedule.iter().flat_map(|schedule| &schedule.links);
        uses.push(Use {
            name,
            routes,
            nic,
            io: own.map_or(plan.dataplane.io, |own| own.io),
            link: links.find(|link| link.name == name),
        });
    }
    let case = Case {
        plan,
        facts,
        schedule: &schedule,
        uses,
        cores: match &plan.dataplane.cores[..] {
            [] => facts.allowed_cores.last().copied().into_iter().collect(),
            given => given.to_vec(),
        },
    };
    for (check, judge) in HOST_CHECKS {
        file(check, None, judge(&case));
    }
    for interface in &case.uses {
        for (check, judge) in INTERFACE_CHECKS {
            file(check, Some(interface.name), judge(&case, interface));
        }
    }
    findings
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let subject = |it: &Finding| match &it.interface {
            Some(interface) => format!("{interface} {}", it.check),
            None => it.check.to_owned(),
        };
        let widths = self.findings.iter().map(|it| subject(it).chars().count());
        let width = widths.max().unwrap_or(0);
        // Names of drivers and interrupts come from outside.
        let plain = |text: &str| text.replace(char::is_control, "\u{fffd}");
        for finding in &self.findings {
            let level = match finding.level {
                Level::Ok => "ok",
                Level::Warning => "warning",
                Level::Error => "ERROR",
            };
            let (subject, text) = (plain(&subject(finding)), plain(&finding.finding));
            writeln!(f, "{level:7}  {subject:width$}  {text}")?;
            if let Some(mend) = &finding.mend {
                writeln!(f, "{:7}  {:width$}  mend: {}", "", "", plain(mend))?;
            }
        }
        let [errors, warnings] = [Level::Error, Level::Warning].map(|level| self.count(level));
        writeln!(f, "\nerrors: {errors}, warnings: {warnings}")
    }
}
