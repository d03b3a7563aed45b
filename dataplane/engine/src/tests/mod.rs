//! Tests that drive a whole pipeline from their own thread.

mod plans;
mod readers;
mod steady_state;
