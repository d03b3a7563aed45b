//! The type model and its codec against other implementations, bad input, and itself.

#![allow(clippy::unwrap_used)]

mod bad_input;
mod build;
mod dynamic;
mod evolution;
mod idl;
mod library;
mod mutation;
mod properties;
mod vectors;
