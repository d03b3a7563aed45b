//! The data plane.

#![forbid(unsafe_code)]

pub mod link;
pub mod plan;
pub mod status;
