//! The measuring rig and its baselines.
//!
//! [`run`] puts the real gateway, and forwarders to compare it with, between a source and a sink in
//! namespaces of its own. It touches no interface of the host, and gates on no time.
//! A [`Tool`] is one part of it alone, on an interface that the user names.
//!
//! Start from [`Options`] and [`Results`]. `perf/README.md` gives the method.

mod alone;
mod baseline;
mod dds;
mod ledger;
pub mod message;
mod report;
mod rig;
mod soak;
mod time;

pub use alone::Tool;
pub use baseline::Baseline;
pub use dds::Publisher;
pub use report::Results;
pub use rig::{Options, run};
pub use soak::{Soak, Soaked};
