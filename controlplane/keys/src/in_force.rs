//! The keys of a Plan's security groups as they are at one moment, for PubSub discovery.

use std::collections::BTreeSet;

use taktgate_plan::plan::{Plan, SecurityGroup};
use tokio::sync::watch;

use crate::{Keys, Schedules, monotonic};

/// Follows the schedules of the groups that a Plan's routes use.
pub struct InForce {
    keys: Keys,
    schedules: watch::Receiver<Schedules>,
    groups: Vec<SecurityGroup>,
    /// Indices in `groups`.
    scheduled: BTreeSet<usize>,
    /// When what was last given stops being true.
    until: i64,
}

impl Keys {
    /// It has no groups until it [follows](InForce::follow) a Plan.
    pub fn in_force(&self) -> InForce {
        InForce {
            keys: self.clone(),
            schedules: self.schedules(),
            groups: Vec::new(),
            scheduled: BTreeSet::new(),
            until: i64::MAX,
        }
    }
}

impl InForce {
    /// Takes the groups of `plan` in place of any before.
    pub fn follow(&mut self, plan: &Plan) {
        let readers = plan.readers.iter().map(|it| it.security);
        let used = readers.chain(plan.writer_groups.iter().map(|it| it.security));
        let used = used.flatten().map(|it| it.group);
        self.scheduled = (used.filter(|&at| plan.security_groups[at].is_scheduled())).collect();
        (self.groups, self.until) = (plan.security_groups.clone(), i64::MIN);
    }

    /// The groups, if they may differ from the last time. Each is named by its SecurityGroupId, and
    /// one with no key to send with has the token id 0.
    pub fn changed(&mut self) -> Option<Vec<SecurityGroup>> {
        let now = monotonic();
        let has_news = !self.scheduled.is_empty() && self.schedules.has_changed().unwrap_or(false);
        if now < self.until && !has_news {
            return None;
        }
        let (schedules, settings) = (
            self.schedules.borrow_and_update().clone(),
            self.keys.settings(),
        );
        let mut groups = self.groups.clone();
        self.until = i64::MAX;
        for &index in &self.scheduled {
            let group = &mut groups[index];
            let Some(schedule) = schedules.get(&group.name).map(|it| &it.schedule) else {
                continue;
            };
            self.until = self
                .until
                .min(schedule.next_change(now).unwrap_or(i64::MAX));
            let sending = schedule.sending(now).map(|at| &schedule.keys[at]);
            if let Some(key) = sending {
                (group.policy, group.token_id) = (key.policy, key.token_id);
            }
            let accepted = schedule.accepted(now).map(|at| &schedule.keys[at]);
            group.keys = accepted.map(|it| (it.token_id, it.data.clone())).collect();
            let served = settings.served.get(&group.name).map(|it| &it.id);
            if let Some(id) = served.or(settings.received.get(&group.name).map(|it| &it.id)) {
                group.name.clone_from(id);
            }
        }
        Some(groups)
    }
}
