//! What can go wrong in set-up. On a pipeline nothing fails: it is counted.

use std::io;

use crate::Backend;

/// Why a network, a pipeline or a path could not be had.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// No interface has this name.
    #[error("there is no interface {name}; this host has {}", known.join(", "))]
    NoSuchInterface {
        /// The name asked for.
        name: String,
        /// The names that exist.
        known: Vec<String>,
    },
    /// A back end was asked for by name, and cannot be had.
    #[error("{interface} cannot use {backend}: {reason}")]
    Unavailable {
        /// The interface's name.
        interface: String,
        /// The back end asked for.
        backend: Backend,
        /// The capability, limit or kernel feature that is missing.
        reason: String,
    },
    /// Another socket holds a port.
    #[error("UDP port {port} is in use on {interface}")]
    AddressInUse {
        /// The interface's name.
        interface: String,
        /// The port asked for.
        port: u16,
    },
    /// The request contradicts itself or passes a limit.
    #[error("{0}")]
    Invalid(String),
    /// The kernel refused something else.
    #[error("cannot {action}: {cause}")]
    System {
        /// What was tried.
        action: String,
        /// The kernel's answer.
        cause: io::Error,
    },
}

impl Error {
    /// Whether another port may succeed.
    pub fn is_address_in_use(&self) -> bool {
        matches!(self, Self::AddressInUse { .. })
    }

    pub(crate) fn system(action: impl Into<String>) -> impl FnOnce(io::Error) -> Self {
        move |cause| Self::System {
            action: action.into(),
            cause,
        }
    }
}
