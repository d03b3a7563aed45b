//! Flows against a broker in memory, on virtual time.

#![allow(clippy::unwrap_used)]

mod broker;
mod buffer;
mod crossing;
mod discovery;
mod readers;
mod rig;
mod uadp;
mod writers;
