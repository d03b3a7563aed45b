//! The requestor's side (Table 82).

use std::collections::{BTreeSet, HashMap};
use std::time::Duration;

use taktgate_uadp::plain::ActionState;

use super::MAX_UNANSWERED;

/// The most calls that have their result and still tell the responder so.
const MAX_CLOSING: usize = 4096;

/// The calls that are under way, each with the `R` that it asks for. Their numbers never repeat.
pub(crate) struct Calls<R> {
    interval: Option<Duration>,
    max_pending: usize,
    last_number: u64,
    entries: HashMap<u64, Entry<R>>,
    timers: BTreeSet<(Duration, u64)>,
    pending: usize,
    events: Vec<Event<R>>,
}

struct Entry<R> {
    request: R,
    /// What its messages say: Executing until it has its result, and then Idle.
    state: ActionState,
    deadline: Duration,
    /// Its place in the timers.
    due: Duration,
    /// Whether the responder has said in this interval that it is at work.
    heard: bool,
    /// Its messages in this state.
    sent: u8,
}

/// What the owner is to do.
pub(crate) enum Event<R> {
    Send {
        number: u64,
        request: R,
        state: ActionState,
        /// What is left of the time-out, so that a late copy gives the responder no more.
        timeout: Duration,
        is_repeat: bool,
    },
    /// The call has ended with no result. It may have been carried out.
    TimedOut(u64),
}

impl<R: Clone> Calls<R> {
    /// With no `interval`, each request is sent once and no result is acknowledged.
    pub(crate) fn new(max_pending: usize, interval: Option<Duration>) -> Self {
        Self {
            interval,
            max_pending,
            last_number: 0,
            entries: HashMap::new(),
            timers: BTreeSet::new(),
            pending: 0,
            events: Vec::new(),
        }
    }

    /// The number of the new call, or `None` if too many are under way.
    pub(crate) fn start(&mut self, request: R, timeout: Duration, now: Duration) -> Option<u64> {
        if self.pending >= self.max_pending {
            return None;
        }
        (self.pending, self.last_number) = (self.pending + 1, self.last_number + 1);
        let entry = Entry {
            request,
            state: ActionState::Executing,
            deadline: now + timeout,
            due: now,
            heard: false,
            sent: 0,
        };
        self.advance(self.last_number, entry, now);
        Some(self.last_number)
    }

    /// Takes a response, and says whether it is the result that the call waited for.
    pub(crate) fn handle_response(
        &mut self,
        number: u64,
        state: ActionState,
        now: Duration,
    ) -> bool {
        let Some(entry) = self.entries.get_mut(&number) else {
            return false;
        };
        match (entry.state, state) {
            (ActionState::Executing, ActionState::Executing) => entry.heard = true,
            (ActionState::Executing, ActionState::Done) => {
                let has_room = self.entries.len() - self.pending < MAX_CLOSING;
                if let Some(mut entry) = self.remove(number).filter(|_| self.interval.is_some()) {
                    (entry.state, entry.heard, entry.sent) = (ActionState::Idle, false, 0);
                    if !has_room {
                        entry.deadline = now;
                    }
                    self.advance(number, entry, now);
                }
                return true;
            }
            (ActionState::Idle, ActionState::Idle) => drop(self.remove(number)),
            _ => {}
        }
        false
    }

    /// Gives up a call at once.
    pub(crate) fn cancel(&mut self, number: u64) {
        self.remove(number);
    }

    pub(crate) fn poll(&mut self, now: Duration) -> Vec<Event<R>> {
        while let Some(&(_, number)) = self.timers.first().filter(|(due, _)| *due <= now) {
            self.timers.pop_first();
            let Some(entry) = self.entries.remove(&number) else {
                continue;
            };
            match entry.state {
                ActionState::Executing if now >= entry.deadline => {
                    self.pending -= 1;
                    self.events.push(Event::TimedOut(number));
                }
                ActionState::Idle if now >= entry.deadline || entry.sent >= MAX_UNANSWERED => {}
                _ => self.advance(number, entry, now),
            }
        }
        std::mem::take(&mut self.events)
    }

    /// When [`poll`](Self::poll) next has work that no other call has given it.
    pub(crate) fn deadline(&self) -> Option<Duration> {
        self.timers.first().map(|&(due, _)| due)
    }

    /// Starts an interval, with a message unless the last one has brought word.
    fn advance(&mut self, number: u64, mut entry: Entry<R>, now: Duration) {
        if !std::mem::take(&mut entry.heard) {
            self.events.push(Event::Send {
                number,
                request: entry.request.clone(),
                state: entry.state,
                timeout: entry.deadline.saturating_sub(now),
                is_repeat: entry.sent > 0,
            });
            entry.sent = entry.sent.saturating_add(1);
        }
        entry.due = (self.interval).map_or(entry.deadline, |it| entry.deadline.min(now + it));
        self.timers.insert((entry.due, number));
        self.entries.insert(number, entry);
    }

    fn remove(&mut self, number: u64) -> Option<Entry<R>> {
        let entry = self.entries.remove(&number)?;
        self.timers.remove(&(entry.due, number));
        self.pending -= usize::from(entry.state == ActionState::Executing);
        Some(entry)
    }
}
