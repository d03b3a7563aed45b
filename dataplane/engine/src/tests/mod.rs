//! Tests that drive a whole pipeline from their own thread.

mod bridge;
mod crossing;
mod learning;
mod messages;
mod plans;
mod readers;
mod security;
mod shedding;
mod steady_state;
mod timing;
