use opcua_types::StatusCode;

/// Why a change was not made.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{status}: {reason}")]
pub struct Refusal {
    /// What the client is told.
    pub status: StatusCode,
    /// The cause, in words for people.
    pub reason: String,
}

impl Refusal {
    /// A refusal with a reason of its own.
    pub fn new(status: StatusCode, reason: impl Into<String>) -> Self {
        Self {
            status,
            reason: reason.into(),
        }
    }

    pub(crate) fn invalid(reason: impl Into<String>) -> Self {
        Self::new(StatusCode::BadInvalidArgument, reason)
    }

    pub(crate) fn state(reason: impl Into<String>) -> Self {
        Self::new(StatusCode::BadInvalidState, reason)
    }

    /// For a service whose word for one fault is another.
    pub(crate) fn replace(mut self, status: StatusCode, with: StatusCode) -> Self {
        if self.status == status {
            self.status = with;
        }
        self
    }
}

impl From<StatusCode> for Refusal {
    fn from(status: StatusCode) -> Self {
        Self::new(status, status.sub_code().description())
    }
}

pub(crate) type Result<T, E = Refusal> = std::result::Result<T, E>;
