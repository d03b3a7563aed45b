//! The processes of a running gateway, and the ways to reach them from outside.
//!
//! [`run`] is the supervisor. It reads the configuration, keeps the Plan in force, and starts the
//! two [`planes`] as children of the same executable. The control plane runs PubSub discovery, the
//! bridges, the OPC UA servers and HTTP, and serves the control socket, which [`status`] and
//! [`capture`] ask. Nothing here is on the fast path.
//!
//! Start from [`Report`], which is what a gateway says of itself, and [`Gateway`], which runs one
//! as a child process.

#![forbid(unsafe_code)]

mod changes;
mod client;
mod control;
mod discovery;
mod error;
mod gateway;
mod link;
mod monitor;
mod news;
pub mod planes;
mod report;
mod services;
mod state_dir;
mod summary;
mod supervisor;

pub use changes::{ChangeReport, ChangeState, Changes, changes, discard, load_stored};
pub use client::{call_action, capture, reload, status};
pub use error::Error;
pub use gateway::Gateway;
pub use report::{Plane, Processes, Report, Supervisor};
pub use state_dir::{default_state_dir, prepare_state_dir};
pub use summary::{Count, Nanoseconds, Rates, Summary};
pub use supervisor::run;
pub use taktgate_actions::{Call, CallResult};
