//! The codec against other implementations' bytes, against bad input, and against itself.

#![allow(clippy::unwrap_used)]

mod bad_input;
mod corpus;
mod json;
mod properties;
mod raw_data;
mod vectors;
