//! Delta frames, promoted fields and recoding, against the plain codec and other publishers' bytes.

#![allow(clippy::unwrap_used)]

#[path = "../../../uadp/tests/codec/corpus.rs"]
mod corpus;
mod deltas;
mod generate;
mod plain;
mod recoding;
mod vectors;
