//! Why a sample could not be read or written, and where.

/// A failure at one place in a serialized sample.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("{kind} (at byte {offset})")]
pub struct Error {
    /// What is wrong.
    pub kind: ErrorKind,
    /// How far the codec had come, counting the encapsulation header.
    pub offset: usize,
}

/// The cause of an [`Error`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The bytes end before the sample does.
    #[error("the sample is cut off")]
    Truncated,
    /// The encapsulation is not one that the type can have.
    #[error("the encapsulation does not suit the type")]
    Encapsulation,
    /// The sample is beyond [`MAX_DEPTH`](crate::MAX_DEPTH) or [`MAX_VALUES`](crate::MAX_VALUES).
    #[error("the sample nests too deeply or has too many values")]
    Limit,
    /// A wide string is not UTF-16.
    #[error("a wide string is not UTF-16")]
    WideString,
    /// An enum has none of its literals' values, or a bitmask has a bit past its bound.
    #[error("an enum or bitmask has a value that its type has not")]
    UnknownValue,
    /// A mutable type has an unknown member that must be understood.
    #[error("a member is unknown and must be understood")]
    Member,
    /// A string is not UTF-8, holds a NUL, or does not end in one.
    #[error("a string is not UTF-8 with one NUL at its end")]
    String,
    /// A string or sequence is longer than its type allows.
    #[error("a string or sequence exceeds its bound")]
    BoundExceeded,
    /// The content of a value runs past the end that its DHEADER gives.
    #[error("a value is longer than its DHEADER says")]
    Delimiter,
    /// The value to be written is not of the type.
    #[error("the value does not fit the type")]
    TypeMismatch,
}

/// Why a type is not well-formed, or is beyond a limit.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{type_name}{}: {cause}", member.as_ref().map_or_else(String::new, |m| format!(".{m}")))]
pub struct TypeError {
    /// The scoped name of the type.
    pub type_name: String,
    /// The member, literal or flag at fault, if it is one.
    pub member: Option<String>,
    /// What is wrong.
    pub cause: String,
}

impl TypeError {
    pub(crate) fn new(ty: &crate::Type, cause: impl Into<String>) -> Self {
        Self {
            type_name: ty.to_string(),
            member: None,
            cause: cause.into(),
        }
    }
}

/// Why a value does not fit its type, or a path leads nowhere.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{path}{}{cause}", if path.is_empty() { "" } else { ": " })]
pub struct DataError {
    /// The part at fault, such as `pose.position[2]`. Empty if it is the whole.
    pub path: String,
    /// What is wrong.
    pub cause: String,
}

impl DataError {
    pub(crate) fn new(cause: impl Into<String>) -> Self {
        Self {
            path: String::new(),
            cause: cause.into(),
        }
    }

    pub(crate) fn no_member() -> Self {
        Self::new("the type has no such member")
    }

    pub(crate) fn too_large() -> Self {
        Self::new("the default value nests too deeply or is too large")
    }

    /// The same error, seen from the value that has the part `step`.
    pub(crate) fn within(self, step: &str) -> Self {
        let dot = if self.path.is_empty() || self.path.starts_with('[') {
            ""
        } else {
            "."
        };
        Self {
            path: format!("{step}{dot}{}", self.path),
            ..self
        }
    }
}
