//! The contract between the control plane and the data plane, as plain data.
//!
//! Nothing here does anything. Start from [`plan::Plan`], which says what the data plane is to do,
//! and [`status::Status`], which says how that goes. [`link`] has the messages that carry them.

#![forbid(unsafe_code)]

pub mod actions;
pub mod crossing;
mod dds_security;
pub mod keys;
pub mod link;
pub mod plan;
mod scheduling;
mod secret;
mod sizes;
pub mod status;
mod timing;
mod typing;
