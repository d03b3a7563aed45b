//! The codec against other implementations' bytes, against bad input, and against itself.

#![allow(clippy::unwrap_used)]

mod actions;
mod bad_input;
mod chunks;
mod corpus;
mod deviations;
mod kinds;
mod properties;
mod raw_data;
mod reading;
mod security;
mod vectors;
