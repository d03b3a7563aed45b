//! Clocks and cycle arithmetic.
//!
//! This crate says what time it is and when a frame is due. It never sets a clock, and it neither
//! sleeps nor sends. Start from [`Clock`] and [`Cycle`].

#![forbid(unsafe_code)]

mod clock;
mod cycle;

pub use clock::{Clock, ClockTime, monotonic_nanos, utc_nanos};
pub use cycle::{Cycle, Turn};
