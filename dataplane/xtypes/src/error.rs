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
    /// The encapsulation is not that of a final type.
    #[error("the encapsulation is neither CDR nor plain CDR2")]
    Encapsulation,
    /// A string is not UTF-8, holds a NUL, or does not end in one.
    #[error("a string is not UTF-8 with one NUL at its end")]
    String,
    /// A string or sequence is longer than its type allows.
    #[error("a string or sequence exceeds its bound")]
    BoundExceeded,
    /// The elements of a collection run past the end that its DHEADER gives.
    #[error("a collection is longer than its DHEADER says")]
    Delimiter,
    /// The value to be written is not of the type.
    #[error("the value does not fit the type")]
    TypeMismatch,
}
