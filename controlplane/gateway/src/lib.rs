//! The bridges of the OPC UA/DDS Gateway specification that run in the control plane.
//!
//! Start from [`Subscription`], which carries a server's data changes and events into DDS (8.4).
//! It is given its OPC UA clients and its DDS participants, and runs until it is dropped.

#![forbid(unsafe_code)]

mod subscription;

pub use crate::subscription::Subscription;
