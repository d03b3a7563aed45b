//! Discovery with no sockets, on virtual time.

#![allow(clippy::unwrap_used)]

mod bad_input;
mod messages;
mod metadata;
mod publisher;
mod rig;
mod subscriber;
