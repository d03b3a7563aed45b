//! Why a message cannot be read or written.

use crate::{MAX_NESTING, MAX_VALUES};

/// What is wrong with a message. Names from the message are quoted, escaped and cut short.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// It is not JSON, or an object has two members of one name.
    #[error("not JSON: {0}")]
    Syntax(String),
    /// It is past a limit.
    #[error("more than {MAX_VALUES} values, or more than {MAX_NESTING} levels")]
    TooComplex,
    /// A value is not what the mapping or the dataset asks for.
    #[error("{path}{reason}")]
    Value {
        /// The members that lead to it, each followed by a colon and a space.
        path: String,
        /// What was expected.
        reason: String,
    },
    /// It may be valid, but Taktgate has no use for it.
    #[error("{0} is not supported")]
    Unsupported(&'static str),
}

impl Error {
    /// The name of the counter for messages that are dropped over this.
    pub fn reason(&self) -> &'static str {
        match self {
            Self::Syntax(_) | Self::Value { .. } => "malformed",
            Self::TooComplex => "too_complex",
            Self::Unsupported(_) => "unsupported",
        }
    }

    pub(crate) fn expected(what: impl std::fmt::Display) -> Self {
        Self::Value {
            path: String::new(),
            reason: format!("expected {what}"),
        }
    }

    pub(crate) fn within(mut self, member: &str) -> Self {
        if let Self::Value { path, .. } = &mut self {
            let member = &member[..member.floor_char_boundary(100)];
            path.insert_str(0, &format!("{member:?}: "));
        }
        self
    }
}
