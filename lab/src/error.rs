use std::io;

use rustix::thread::{CapabilitySet, capabilities};

/// Why a namespace, link or process could not be set up.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The calling thread lacks a capability.
    #[error("a private network needs {0}: run as root, or grant the capability")]
    MissingCapability(&'static str),
    /// The kernel refused a step.
    #[error("cannot {action}: {cause}")]
    Refused {
        /// The step, as a verb phrase.
        action: String,
        /// The kernel's answer.
        cause: io::Error,
    },
}

pub(crate) fn require_capabilities() -> Result<(), Error> {
    let held = capabilities(None)
        .doing("read this thread's capabilities")?
        .effective;
    let missing = match (
        held.contains(CapabilitySet::SYS_ADMIN),
        held.contains(CapabilitySet::NET_ADMIN),
    ) {
        (true, true) => return Ok(()),
        (true, false) => "CAP_NET_ADMIN",
        (false, true) => "CAP_SYS_ADMIN",
        (false, false) => "CAP_SYS_ADMIN and CAP_NET_ADMIN",
    };
    Err(Error::MissingCapability(missing))
}

/// Names the step that a system error belongs to.
pub(crate) trait Doing<T> {
    fn doing(self, action: impl Into<String>) -> Result<T, Error>;
}

impl<T, E: Into<io::Error>> Doing<T> for Result<T, E> {
    fn doing(self, action: impl Into<String>) -> Result<T, Error> {
        self.map_err(|cause| Error::Refused {
            action: action.into(),
            cause: cause.into(),
        })
    }
}
