//! The data plane: pinned pipelines that carry UADP into DDS and DDS into cyclic UADP, and the
//! housekeeping thread that finds their peers.
//!
//! It reads no configuration file and has no async runtime. Start from [`plan::Plan`], which says
//! what to do, and [`serve`], which is the whole process.

#![forbid(unsafe_code)]

#[cfg(feature = "bench")]
#[doc(hidden)]
pub mod bench;
mod counters;
pub mod crossing;
mod dataplane;
mod housekeeping;
pub mod participant;
mod pipeline;
mod pulse;
mod report;
mod server;
mod setup;
#[cfg(test)]
mod tests;
mod time;

pub use housekeeping::{Filters, Nonces, Unmatched};
pub use pipeline::Replays;
pub use server::serve;
pub use taktgate_plan::{actions, keys, link, plan, status};
