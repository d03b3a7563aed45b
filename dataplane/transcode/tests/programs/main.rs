//! The compiled programs against the plain codecs, other implementations' bytes, and bad input.

#![allow(clippy::unwrap_used)]

mod bound;
mod conversions;
#[path = "../../../uadp/tests/codec/corpus.rs"]
mod corpus;
mod cyclone;
mod derived_type;
mod faults;
mod generate;
mod mapping;
mod padding;
mod properties;
mod reference;
mod short;
mod status;
mod user_types;
mod values;
mod vectors;
