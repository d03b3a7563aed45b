//! Clocks, their synchronisation, and cycle arithmetic.
//!
//! This crate says what time it is, whether that can be trusted, and when a frame is due. It never
//! sets a clock, and it speaks no PTP on the network. Start from [`TimeBase`] and [`Cycle`].

#![forbid(unsafe_code)]

mod clock;
mod cycle;
mod device;
mod ptp4l;
mod time_base;

pub use clock::{Clock, ClockTime, monotonic_nanos, tai_nanos, tai_offset, utc_nanos};
pub use cycle::{Cycle, Phase, Turn};
pub use device::Device;
pub use ptp4l::{Fault, PortState, Ptp, Ptp4l, Reading};
pub use time_base::{Fit, TimeBase};
