//! Clocks, cycle arithmetic and priorities.
