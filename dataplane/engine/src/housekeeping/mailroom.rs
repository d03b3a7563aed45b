//! Sorts what the pipelines set aside, and holds the control plane's part until it asks.

use taktgate_uadp::NetworkHeader;

use super::courier::Courier;
use super::unmatched::{Unmatched, owned};
use crate::actions::Arrival;
use crate::counters::{Drops, Reason};
use crate::link::{Heard, Inbox, Wanted};
use crate::pipeline::notice::{Board, Notice};
use crate::plan::Plan;
use crate::setup::Wiring;

/// The most that waits for the control plane, counting each entry as at least [`ENTRY_BYTES`].
const INBOX_BYTES: usize = 4 << 20;
const ENTRY_BYTES: usize = 256;
/// The most notices taken from one pipeline before the other work gets its turn.
const NOTICES_PER_TURN: usize = 8192;
/// More than a board holds.
const BACKLOG: usize = 1 << 18;

pub(crate) struct Mailroom {
    boards: Vec<Board>,
    inbox: Inbox,
    inbox_bytes: usize,
    /// By connection.
    pub(crate) unmatched: Vec<Unmatched>,
    /// By connection.
    pub(crate) dropped: Vec<Drops>,
}

impl Mailroom {
    pub(super) fn new(plan: &Plan, boards: Vec<Board>) -> Self {
        Self {
            boards,
            inbox: Inbox {
                run: taktgate_tsn::monotonic_nanos(),
                ..Inbox::default()
            },
            inbox_bytes: 0,
            unmatched: plan
                .connections
                .iter()
                .map(|_| Unmatched::default())
                .collect(),
            dropped: plan.connections.iter().map(|_| Drops::default()).collect(),
        }
    }

    /// Starts a new run once every pipeline has the new Plan. What waits may have the indices of the
    /// old one, and is dropped.
    pub(super) fn rewire(&mut self, wiring: &Wiring) {
        for board in &mut self.boards {
            let _ = (0..BACKLOG).all(|_| board.take(|_| {}));
        }
        let mut next = Self::new(&wiring.plan, std::mem::take(&mut self.boards));
        for index in 0..wiring.plan.connections.len() {
            if let Some(was) = wiring.heritage.connections.was(index) {
                std::mem::swap(&mut next.dropped[index], &mut self.dropped[was]);
            }
        }
        *self = next;
    }

    pub(super) fn collect(&mut self, plan: &Plan, courier: &Courier, now: u64) {
        let mut boards = std::mem::take(&mut self.boards);
        for board in &mut boards {
            let taken = std::iter::repeat_with(|| {
                board.take(|notice| self.sort(notice, plan, courier, now))
            });
            taken
                .take(NOTICES_PER_TURN)
                .take_while(|&taken| taken)
                .for_each(drop);
        }
        self.boards = boards;
    }

    pub(super) fn take_inbox(&mut self) -> Inbox {
        self.inbox_bytes = 0;
        Inbox {
            run: self.inbox.run,
            messages: std::mem::take(&mut self.inbox.messages),
            wanted: std::mem::take(&mut self.inbox.wanted),
            datasets: 0,
        }
    }

    fn sort(&mut self, notice: Notice<'_>, plan: &Plan, courier: &Courier, now: u64) {
        let parse = |connection: usize, bytes| {
            NetworkHeader::parse(bytes, plan.connections[connection].tolerate)
        };
        match notice {
            Notice::Discovery {
                connection,
                datagram,
            } => {
                if self.make_room(datagram.len()) {
                    let message = datagram.to_vec();
                    self.inbox.messages.push(Heard {
                        connection,
                        message,
                    });
                } else {
                    self.dropped[connection].count(Reason::InboxFull);
                }
            }
            Notice::Action {
                connection,
                source,
                datagram,
            } => {
                let arrival = Arrival {
                    connection: plan.connections[connection].name.clone(),
                    source,
                    time: now,
                    message: datagram.to_vec(),
                };
                if !courier.pass_on(&arrival) {
                    self.dropped[connection].count(Reason::InboxFull);
                }
            }
            Notice::Unmatched { connection, stream } => {
                if let Ok((header, _)) = parse(connection, stream.header) {
                    self.unmatched[connection].note(&header, stream.writer, now);
                }
            }
            Notice::Wanted { reader, stream } => {
                // A reader asks again for as long as it lacks the metadata.
                if let Ok((header, _)) = parse(plan.readers[reader].connection, stream.header)
                    && self.make_room(0)
                {
                    self.inbox.wanted.push(Wanted {
                        reader,
                        publisher_id: header.publisher_id.map(owned),
                        dataset_writer_id: stream.writer,
                    });
                }
            }
        }
    }

    fn make_room(&mut self, bytes: usize) -> bool {
        let total = self.inbox_bytes + bytes.max(ENTRY_BYTES);
        if total <= INBOX_BYTES {
            self.inbox_bytes = total;
        }
        total <= INBOX_BYTES
    }
}
