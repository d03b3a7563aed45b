//! What a participant on rustdds cannot do. Such a setting is refused, and never ignored.

use taktgate_plan::plan::{self, DdsSecurity, Qos};

use crate::error::{Mistake, Report};
use crate::model::{self, Endpoint, Entry};
use crate::source::Origin;

const SECURED: &str = "a participant under DDS Security runs on rustdds";
const SERVES: &str = "services run on rustdds";

fn refuse(why: &str, setting: &str, origin: Option<Origin>, report: &mut Report) {
    if origin.is_some() {
        let cause = format!("{why}, and rustdds has no {setting}");
        report.add(Mistake::new(cause, "remove that setting").at(origin));
    }
}

fn check_discovery(why: &str, entry: &model::Participant, report: &mut Report) {
    let off = entry.multicast.origin();
    let off = off.filter(|_| entry.multicast.get() == Some(false));
    refuse(why, "`multicast = false`", off, report);
    refuse(why, "`initial_peers`", entry.initial_peers.origin(), report);
}

/// For a participant that has a service set. Its other settings hold for its topics.
pub(super) fn check_serving(entry: &model::Participant, report: &mut Report) {
    if entry.security.is_none() {
        check_discovery(SERVES, entry, report);
    }
}

/// For a participant under DDS Security.
pub(super) fn check_secured(entry: &model::Participant, report: &mut Report) {
    check_discovery(SECURED, entry, report);
    refuse(
        SECURED,
        "`lease_duration`",
        entry.lease_duration.origin(),
        report,
    );
    refuse(
        SECURED,
        "`priority_label`",
        entry.priority_label.origin(),
        report,
    );
}

/// For a route's `to` or `from`.
pub(super) fn check_route(
    participant: &plan::Participant,
    entry: &Entry<Endpoint>,
    report: &mut Report,
) {
    if participant.security.is_some() {
        refuse(
            SECURED,
            "`priority_label`",
            entry.priority_label.origin(),
            report,
        );
        refuse(
            SECURED,
            "`multicast` group",
            entry.multicast.origin(),
            report,
        );
    }
}

/// For a writer or a reader of any participant, which is declared at `origin`.
pub(super) fn check_qos(
    participant: &plan::Participant,
    qos: &Qos,
    (writes, keyed): (bool, bool),
    origin: Origin,
    report: &mut Report,
) {
    let refusal = DdsSecurity::refusal(qos, writes, keyed);
    if let Some(setting) = refusal.filter(|_| participant.security.is_some()) {
        refuse(SECURED, setting, Some(origin), report);
    }
}
