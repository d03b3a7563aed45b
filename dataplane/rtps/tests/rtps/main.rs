//! The protocol on a simulated link with virtual time, and against bytes from real peers.

#![allow(clippy::unwrap_used)]

mod captured;
mod discovery;
mod fragments;
mod hostile;
mod inspect;
mod link;
mod network;
mod pair;
mod policies;
mod reader;
mod removal;
mod stream;
mod topic;
mod typing;
mod wire;
mod writer;
