//! The Security Key Service in the address space (Part 14, clause 8, and SetSecurityKeys).
//!
//! The groups, push targets and folders are a view of the configuration, which the methods edit.
//! The keys themselves are `taktgate_keys`'s, and are no node's value.

mod changes;
mod folders;
mod manager;
mod methods;
mod tree;

pub(crate) use self::manager::manager;
pub(crate) use self::tree::{Thing, id_of};
