//! The state machines of Tables 82 and 83. They do no I/O and read no clock: a time is a
//! [`Duration`](std::time::Duration) since any fixed instant.

mod calls;
mod executions;
#[cfg(test)]
mod tests;

pub(crate) use self::calls::{Calls, Event};
pub(crate) use self::executions::{Admission, Executions, Reply};

/// How often a message is sent with no word from the peer. A requestor that still waits asks
/// again by itself, and one forged request must not start an endless stream.
const MAX_UNANSWERED: u8 = 20;
