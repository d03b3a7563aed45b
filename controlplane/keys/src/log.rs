//! How the groups and the push targets have fared, for the status and the log.

use std::collections::BTreeMap;
use std::time::Duration;

use opcua::types::DateTime;
use taktgate_control_plan::keys::Keys as Settings;
use taktgate_control_plan::status::{self, State};
use taktgate_opcua::Error;
use taktgate_plan::keys::KeySchedule;
use tracing::{info, warn};

#[derive(Debug, Clone, Default)]
struct Record {
    successes: u64,
    failures: u64,
    last_success: Option<DateTime>,
    last_failure: Option<DateTime>,
    error: Option<String>,
    service: Option<String>,
}

impl Record {
    /// Logs only what differs from the last time.
    fn note(&mut self, what: &str, name: &str, error: Option<&Error>) {
        let error = error.map(Error::to_string);
        match &error {
            _ if error == self.error => {}
            Some(why) => warn!("{what} {name:?}: {why}"),
            None => info!("{what} {name:?} works again"),
        }
        let (count, time) = match error {
            None => (&mut self.successes, &mut self.last_success),
            Some(_) => (&mut self.failures, &mut self.last_failure),
        };
        (*count, *time, self.error) = (*count + 1, Some(DateTime::now()), error);
    }
}

/// By the names of the tables.
#[derive(Default)]
pub(crate) struct Log {
    groups: BTreeMap<String, Record>,
    targets: BTreeMap<String, Record>,
}

impl Log {
    /// Keeps a record for each group and target of `settings`, and no other.
    pub(crate) fn follow(&mut self, settings: &Settings) {
        let keep = |old: &mut BTreeMap<String, Record>, names: Vec<&String>| {
            let kept = |name: &String| (name.clone(), old.remove(name).unwrap_or_default());
            *old = names.into_iter().map(kept).collect();
        };
        let groups = settings.served.keys().chain(settings.received.keys());
        keep(&mut self.groups, groups.collect());
        keep(&mut self.targets, settings.push_targets.keys().collect());
    }

    pub(crate) fn group_failed(&mut self, name: &str, error: &Error) {
        if let Some(record) = self.groups.get_mut(name) {
            record.note("security_group", name, Some(error));
        }
    }

    pub(crate) fn group_updated(&mut self, name: &str, service: Option<&str>) {
        let Some(record) = self.groups.get_mut(name) else {
            return;
        };
        record.note("security_group", name, None);
        if let Some(service) = service.filter(|_| record.service.as_deref() != service) {
            info!("security_group {name:?} has its keys from {service:?}");
            record.service = Some(service.into());
        }
    }

    pub(crate) fn pushed(&mut self, name: &str, outcome: Result<(), Error>) {
        if let Some(record) = self.targets.get_mut(name) {
            record.note("push_target", name, outcome.err().as_ref());
        }
    }

    pub(crate) fn push_times(&self, name: &str) -> [Option<DateTime>; 2] {
        let record = self.targets.get(name);
        record.map_or([None; 2], |it| [it.last_success, it.last_failure])
    }

    pub(crate) fn group(
        &self,
        (name, source): (&str, &str),
        schedule: &KeySchedule,
        now: i64,
    ) -> status::SecurityGroup {
        let record = self.groups.get(name).cloned().unwrap_or_default();
        let (keys, sending) = (&schedule.keys, schedule.sending(now));
        // Its lifetime ends as long before `accepted_until` as that is before `sent_until`.
        let ends = keys.last().map(|it| 2 * it.accepted_until - it.sent_until);
        let reserve = ends.map_or(0, |ends| (ends - now).max(0).cast_unsigned());
        let (state, lack) = match (ends, sending) {
            (None, _) if source == "served" => (State::Error, None),
            (None, _) => (State::PreOperational, Some("there are no keys yet")),
            (_, None) => (State::Error, Some("the keys have run out")),
            _ if reserve == 0 => (State::Error, Some("the last key has expired")),
            _ => (State::Operational, None),
        };
        let why = [lack.map(str::to_owned), record.error]
            .into_iter()
            .flatten();
        let ahead = keys.iter().skip(sending.map_or(keys.len(), |at| at + 1));
        status::SecurityGroup {
            state,
            source: source.into(),
            service: record.service,
            token_id: sending.map(|at| keys[at].token_id),
            future_keys: ahead.filter(|it| it.sent_until > now).count(),
            reserve_ms: (Duration::from_nanos(reserve).as_millis().try_into()).unwrap_or(u64::MAX),
            updates: record.successes,
            failures: record.failures,
            error: why.reduce(|lack, cause| format!("{lack}: {cause}")),
        }
    }

    pub(crate) fn targets(&self) -> BTreeMap<String, status::PushTarget> {
        let report = |record: &Record| status::PushTarget {
            state: match (&record.error, record.successes) {
                (Some(_), _) => State::Error,
                (None, 0) => State::PreOperational,
                (None, _) => State::Operational,
            },
            pushes: record.successes,
            failures: record.failures,
            error: record.error.clone(),
        };
        let each = self.targets.iter();
        each.map(|(name, it)| (name.clone(), report(it))).collect()
    }
}
