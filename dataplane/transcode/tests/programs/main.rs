//! The compiled programs against the plain codecs, other implementations' bytes, and bad input.

#![allow(clippy::unwrap_used)]

#[path = "../../../uadp/tests/codec/corpus.rs"]
mod corpus;
mod derived_type;
mod faults;
mod generate;
mod properties;
mod reference;
mod vectors;
