//! Changes to the PubSub configuration at run time (Part 14, clause 9).
//!
//! The configuration is a [`Document`]. Start from [`Editor`], with which the control plane calls
//! the standard's methods on it and hands the result to the supervisor, and from [`Change`], which
//! is how the supervisor keeps that result apart from the files.
//!
//! The crate has no nodes and does no I/O. It checks what the methods specify. Whether a
//! configuration can run is for the supervisor to say.

#![forbid(unsafe_code)]

mod arguments;
mod changes;
mod editor;
mod element;
mod file;
mod ids;
mod item;
mod methods;
mod nodes;
mod parameters;
mod refusal;
mod session;
mod sieve;
mod store;
mod tree;
mod update;
mod versions;

pub use opcua_types::StatusCode;
pub use taktgate_part14::Document;

pub use crate::arguments::{Argument, Arguments, arguments};
pub use crate::changes::{Change, Fate};
pub use crate::editor::{Editor, Proposal};
pub use crate::element::Element;
pub use crate::file::only_reads;
pub use crate::methods::folders::folders;
pub use crate::methods::priorities::{priority_interfaces, priority_table};
pub use crate::nodes::Nodes;
pub use crate::parameters::is_writable;
pub use crate::refusal::Refusal;
pub use crate::session::{Caller, Session};
pub use crate::sieve::Sieve;
pub use crate::store::{FormatError, Stored};
pub use crate::tree::Tree;
pub use crate::versions::{next_version, version_time};
