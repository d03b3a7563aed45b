//! OPC UA client sessions, and the certificates that both ends of a channel need.
//!
//! Start from [`Client`], which keeps a [`Session`] with one server through outages, and from
//! [`Pki`], which holds our certificate and decides whose are trusted.
//!
//! `async-opcua` gives the secure channel, the cryptography and the messages. The session and the
//! Publish loop are ours, because its own cannot check a chain or a revocation list, and do not
//! say when notifications were lost.

#![forbid(unsafe_code)]

mod channel;
mod client;
mod data_types;
mod endpoint;
mod error;
mod guard;
mod keys;
mod lenient;
mod login;
mod nodes;
mod pki;
mod publish;
mod register;
mod service;
mod session;

pub use crate::client::Client;
pub use crate::data_types::plain;
pub use crate::error::Error;
pub use crate::keys::ChannelKeys;
pub use crate::nodes::Resolver;
pub use crate::pki::{Certificate, DtlsIdentity, Identity, Pki, Rules, Shelf};
pub use crate::publish::{Feed, FeedId, News};
pub use crate::register::register;
pub use crate::service::Service;
pub use crate::session::Session;
