//! Casts OPC UA values to DDS types that the user chose (gateway specification, 8.4.3.3).
//!
//! Start from [`Target`], which is one member of a topic's type, and [`Misfit`], which says why a
//! value is not for it. This is for the control plane: it works on value trees, and allocates.
//! Nothing is cut short or wrapped around. Only a Double is rounded, into a `float`.

#![forbid(unsafe_code)]

mod cast;
mod source;
mod target;

use std::fmt;

pub use crate::target::{Target, unassigned};

/// Why a value does not fit. It may quote text that a server chose.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Misfit {
    /// The way from the member to the part at fault, as in `.points[2].x`.
    within: String,
    cause: String,
}

impl Misfit {
    fn new(cause: impl fmt::Display) -> Self {
        Self {
            within: String::new(),
            cause: cause.to_string(),
        }
    }

    fn within(mut self, step: impl fmt::Display) -> Self {
        self.within.insert_str(0, &step.to_string());
        self
    }
}

impl fmt::Display for Misfit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.within.as_str() {
            "" => f.write_str(&self.cause),
            within => write!(f, "{}, at {}", self.cause, within.trim_start_matches('.')),
        }
    }
}

impl std::error::Error for Misfit {}
