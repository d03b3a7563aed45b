//! An RTPS participant with no I/O and no clock.
