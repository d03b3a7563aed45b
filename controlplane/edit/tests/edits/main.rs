//! The methods, the file object and the stored changes, with no server and no supervisor.

#![allow(clippy::unwrap_used)]

mod changes;
mod file;
mod methods;
mod rig;
