//! From the bytes of a file to datagrams.

pub(crate) mod capture;
mod fragments;
pub(crate) mod frame;
pub(crate) mod pasted;
