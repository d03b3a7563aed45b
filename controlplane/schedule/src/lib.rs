//! From a Plan to a TSN schedule, and from that to the host's queues.
//!
//! [`Schedule::new`] works out each cyclic stream's frames and slots, and refuses what does not
//! fit. It does no I/O: the interfaces come to it as [`Port`]s. A schedule can be shown as text,
//! as commands, as JSON or as a [timeline](Schedule::timeline), and [`apply`] installs it.
//! [`watch`] keeps it working.
//! [`doctor`] checks the host against the Plan, and changes nothing.
//!
//! A schedule covers this host's own ports. It knows nothing of bridges, nor of other talkers.

mod apply;
pub mod doctor;
mod frames;
mod gates;
mod kernel;
mod link;
mod port;
mod queues;
mod schedule;
mod show;
mod sizes;
mod slots;
mod steering;
mod stream;
mod watch;

pub use apply::{Outcome, apply};
pub use port::Port;
pub use schedule::{Refusal, Schedule};
pub use watch::watch;
