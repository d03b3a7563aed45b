//! The type model and its codec against other implementations, bad input, and itself.

#![allow(clippy::unwrap_used)]

mod bad_input;
mod build;
mod idl;
mod properties;
mod vector_types;
mod vectors;
