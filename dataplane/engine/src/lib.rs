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
mod dataplane;
mod housekeeping;
pub mod link;
mod pipeline;
pub mod plan;
mod report;
mod server;
mod setup;
pub mod status;
#[cfg(test)]
mod tests;
mod time;

pub use server::serve;
