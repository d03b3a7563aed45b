//! The `tc` and `ethtool` commands that do what `tsn apply` does.

use crate::kernel::qdisc::{self, Wanted};
use crate::link::Link;
use crate::schedule::Schedule;

impl Schedule {
    /// A POSIX shell script that installs the schedule.
    pub fn commands(&self) -> String {
        let lines = self.links.iter().flat_map(of_link);
        lines.map(|line| line + "\n").collect()
    }
}

pub(super) fn of_link(link: &Link) -> Vec<String> {
    let (name, wanted) = (&link.name, qdisc::wanted(link));
    let mut lines = Vec::new();
    if !wanted.is_empty() {
        // It fails where there is only the kernel's default.
        lines.push(format!("{} 2>/dev/null || true", clear(name)));
    }
    lines.extend(qdisc::in_order(&wanted, |it| &it.qdisc).map(|wanted| tc(name, wanted)));
    if !link.rules.is_empty() {
        lines.push(ethtool("-K", name, "ntuple on"));
    }
    lines.extend((link.rules.iter()).map(|rule| ethtool("-N", name, &rule.to_string())));
    lines
}

pub(crate) fn clear(interface: &str) -> String {
    format!("tc qdisc del dev {} root", quote(interface))
}

pub(crate) fn tc(interface: &str, Wanted { qdisc, words }: &Wanted) -> String {
    let (interface, place) = (quote(interface), qdisc.place());
    format!(
        "tc qdisc replace dev {interface} {place} {} {words}",
        qdisc.kind
    )
}

pub(crate) fn ethtool(option: &str, interface: &str, words: &str) -> String {
    format!("ethtool {option} {} {words}", quote(interface))
}

/// One word for a shell. Only a NUL cannot be quoted, and no name holds one.
pub(crate) fn quote(word: &str) -> String {
    shlex::try_quote(word).unwrap_or_default().into_owned()
}
