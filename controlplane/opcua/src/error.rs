use std::fmt::Display;

use opcua::types::StatusCode;

/// The most characters of a message, since servers choose parts of it.
const MAX_LENGTH: usize = 1_000;

/// What went wrong and, where that is known, what to do. It is one line with no control character.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[error("{text}")]
pub struct Error {
    status: StatusCode,
    text: String,
}

impl Error {
    /// Escapes `text`, and cuts it if it is long.
    pub fn new(status: StatusCode, text: impl Display) -> Self {
        let mut shown = String::new();
        for c in text.to_string().chars().take(MAX_LENGTH) {
            match c {
                '"' | '\'' | '\\' => shown.push(c),
                _ => shown.extend(c.escape_debug()),
            }
        }
        Self {
            status,
            text: shown,
        }
    }

    /// The StatusCode that says it best.
    pub fn status(&self) -> StatusCode {
        self.status
    }

    /// Puts what was being done before the cause.
    pub fn during(self, action: impl Display) -> Self {
        Self::new(self.status, format_args!("{action}: {self}"))
    }

    /// Puts what to do after the cause.
    pub(crate) fn help(self, help: impl Display) -> Self {
        Self::new(self.status, format_args!("{self}; {help}"))
    }
}

impl From<StatusCode> for Error {
    fn from(status: StatusCode) -> Self {
        Self::new(status, status)
    }
}

impl From<opcua::types::Error> for Error {
    fn from(error: opcua::types::Error) -> Self {
        Self::new(error.status(), error)
    }
}

impl From<openssl::error::ErrorStack> for Error {
    fn from(error: openssl::error::ErrorStack) -> Self {
        Self::new(StatusCode::BadSecurityChecksFailed, error)
    }
}
