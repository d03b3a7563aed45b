//! The responder's side (Table 83), and its memory of the requests that it has had.

use std::collections::{BTreeSet, HashMap};
use std::hash::Hash;
use std::sync::Arc;
use std::time::Duration;

use opcua::types::StatusCode;
use taktgate_control_plan::actions::Limits;
use taktgate_uadp::plain::ActionState;

use super::MAX_UNANSWERED;
use crate::arguments::Outcome;

/// The most bytes of results that are kept for repeats.
const MAX_KEPT_BYTES: usize = 16 << 20;

/// The requests known by a `K`, each of whose responses go by an `R`.
pub(crate) struct Executions<K, R> {
    limits: Limits,
    interval: Option<Duration>,
    entries: HashMap<K, Entry<R>>,
    timers: BTreeSet<(Duration, K)>,
    executing: usize,
    kept_bytes: usize,
    replies: Vec<Reply<R>>,
}

struct Entry<R> {
    phase: Phase<R>,
    /// When its requestor gives up.
    deadline: Duration,
    forget_at: Duration,
    /// Its place in the timers.
    due: Option<Duration>,
    /// Responses since its requestor was last heard.
    unanswered: u8,
}

enum Phase<R> {
    Executing(R),
    Done(R, Arc<Outcome>),
    /// The requestor has the result. What comes now was delayed on its way.
    Closed,
}

/// What a request turned out to be.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[must_use]
pub(crate) enum Admission {
    /// It is to be carried out, and then [completed](Executions::complete).
    New,
    /// It is new, and too many are under way. It is to be completed with a refusal.
    Busy,
    /// It has come before.
    Repeat,
    /// It cannot be remembered, and so gets no response: a copy of it might yet be carried out.
    Full,
}

/// A response to be sent. Only Done has an outcome.
pub(crate) struct Reply<R> {
    pub(crate) to: R,
    pub(crate) state: ActionState,
    pub(crate) outcome: Option<Arc<Outcome>>,
}

impl<R: Clone> Phase<R> {
    fn reply(&self) -> Option<Reply<R>> {
        let (to, state, outcome) = match self {
            Self::Executing(to) => (to, ActionState::Executing, None),
            Self::Done(to, outcome) => (to, ActionState::Done, Some(Arc::clone(outcome))),
            Self::Closed => return None,
        };
        let to = to.clone();
        Some(Reply { to, state, outcome })
    }

    fn kept_bytes(&self) -> usize {
        match self {
            Self::Done(_, outcome) => outcome.values.bytes.len(),
            _ => 0,
        }
    }
}

impl<K: Copy + Ord + Hash, R: Clone> Executions<K, R> {
    /// With no `interval`, each response is sent once.
    pub(crate) fn new(limits: Limits, interval: Option<Duration>) -> Self {
        Self {
            limits,
            interval,
            entries: HashMap::new(),
            timers: BTreeSet::new(),
            executing: 0,
            kept_bytes: 0,
            replies: Vec::new(),
        }
    }

    /// Takes a request in the state Executing, whose requestor waits for `timeout` more.
    pub(crate) fn handle_request(
        &mut self,
        key: K,
        to: R,
        timeout: Duration,
        now: Duration,
    ) -> Admission {
        let (deadline, forget_at) = (now + timeout, now + timeout + self.limits.remember);
        if let Some(entry) = self.entries.get_mut(&key) {
            entry.deadline = entry.deadline.max(deadline);
            (entry.forget_at, entry.unanswered) = (entry.forget_at.max(forget_at), 0);
            match &mut entry.phase {
                Phase::Executing(route) => {
                    *route = to;
                    if entry.due.is_some() {
                        return Admission::Repeat;
                    }
                }
                Phase::Done(route, _) => {
                    *route = to;
                    self.replies.extend(entry.phase.reply());
                }
                Phase::Closed => {}
            }
            self.arm(key, now);
            return Admission::Repeat;
        }
        if self.entries.len() >= self.limits.max_remembered_requests {
            return Admission::Full;
        }
        let entry = Entry {
            phase: Phase::Executing(to),
            deadline,
            forget_at,
            due: None,
            unanswered: 0,
        };
        self.entries.insert(key, entry);
        self.arm(key, now);
        self.executing += 1;
        match self.executing > self.limits.max_concurrent_requests {
            true => Admission::Busy,
            false => Admission::New,
        }
    }

    /// Takes a request in the state Idle. One that is not known is answered too, since its
    /// requestor repeats it until then.
    pub(crate) fn handle_idle(&mut self, key: K, to: R, now: Duration) {
        if let Some(entry) = self.entries.get_mut(&key) {
            if matches!(entry.phase, Phase::Executing(_)) {
                return;
            }
            self.kept_bytes -= std::mem::replace(&mut entry.phase, Phase::Closed).kept_bytes();
            self.arm(key, now);
        }
        self.replies.push(Reply {
            to,
            state: ActionState::Idle,
            outcome: None,
        });
    }

    /// Ends an execution. With no room to keep the result, a repeat is told that it is lost.
    pub(crate) fn complete(&mut self, key: K, outcome: Outcome, now: Duration) {
        let Some(entry) = self.entries.get_mut(&key) else {
            return;
        };
        let Phase::Executing(to) = &entry.phase else {
            return;
        };
        let (to, done) = (to.clone(), Phase::Done(to.clone(), outcome.into()));
        self.replies.extend(done.reply());
        entry.phase = match self.kept_bytes + done.kept_bytes() <= MAX_KEPT_BYTES {
            true => done,
            false => Phase::Done(to, Arc::new(StatusCode::BadDataLost.into())),
        };
        entry.unanswered = 1;
        self.kept_bytes += entry.phase.kept_bytes();
        self.executing -= 1;
        self.arm(key, now);
    }

    /// The responses that are due.
    pub(crate) fn poll(&mut self, now: Duration) -> Vec<Reply<R>> {
        while let Some(&(_, key)) = self.timers.first().filter(|(due, _)| *due <= now) {
            self.timers.pop_first();
            let Some(entry) = self.entries.get_mut(&key) else {
                continue;
            };
            entry.due = None;
            if now >= entry.forget_at && !matches!(entry.phase, Phase::Executing(_)) {
                self.kept_bytes -= entry.phase.kept_bytes();
                self.entries.remove(&key);
                continue;
            }
            if now < entry.deadline {
                self.replies.extend(entry.phase.reply());
                entry.unanswered += 1;
            }
            self.arm(key, now);
        }
        std::mem::take(&mut self.replies)
    }

    /// When [`poll`](Self::poll) next has work that no other call has given it.
    pub(crate) fn deadline(&self) -> Option<Duration> {
        self.timers.first().map(|&(due, _)| due)
    }

    fn arm(&mut self, key: K, now: Duration) {
        let Some(entry) = self.entries.get_mut(&key) else {
            return;
        };
        let repeat = self.interval.map(|interval| now + interval);
        let repeat = repeat.filter(|&at| at < entry.deadline && entry.unanswered < MAX_UNANSWERED);
        let due = match entry.phase {
            Phase::Executing(_) => repeat,
            Phase::Done(..) => repeat.or(Some(entry.forget_at)),
            Phase::Closed => Some(entry.forget_at),
        };
        if let Some(old) = std::mem::replace(&mut entry.due, due) {
            self.timers.remove(&(old, key));
        }
        self.timers.extend(due.map(|due| (due, key)));
    }
}
