//! Why a dataset cannot be compiled, and why a program stops.

/// A dataset for which there is no program.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum CompileError {
    /// A key field has a union or an optional member in its type.
    #[error(
        "field {field:?} cannot be a key, since its DDS type has a union or an optional member"
    )]
    UnsupportedKey {
        /// The field's name.
        field: String,
    },
    /// A field's type is contradictory, or past a limit.
    #[error("field {field:?} cannot be forwarded: {reason}")]
    Unmappable {
        /// The field's name.
        field: String,
        /// What is wrong with it, or with a type within it.
        reason: String,
    },
    /// XCDR1 was asked for, and peers do not agree on how it encodes a field's type.
    #[error("field {field:?} has optional members in DDS, which need the representation XCDR2")]
    NeedsXcdr2 {
        /// The name of the first such field.
        field: String,
    },
    /// There are more fields than a FieldCount can count.
    #[error("field {field:?} is one too many: a DataSetMessage holds 65535 at most")]
    TooManyFields {
        /// The name of the first field past the limit.
        field: String,
    },
    /// RawData padding would make every message absurdly long.
    #[error(
        "padding field {field:?} to its greatest size takes a RawData message past {limit} bytes"
    )]
    TooLarge {
        /// The name of the field at which the limit is passed.
        field: String,
        /// The limit.
        limit: usize,
    },
    /// The dataset and a user's type do not fit together.
    #[error(transparent)]
    Mismatch(Box<crate::Mismatch>),
}

impl CompileError {
    /// The name of the field at fault.
    pub fn field(&self) -> &str {
        match self {
            Self::UnsupportedKey { field }
            | Self::Unmappable { field, .. }
            | Self::NeedsXcdr2 { field }
            | Self::TooManyFields { field }
            | Self::TooLarge { field, .. } => field,
            Self::Mismatch(mismatch) => &mismatch.target,
        }
    }
}

/// Why a message or sample was not transcoded. The first fault in wire order is reported, and the
/// output buffer then holds nothing of use.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, thiserror::Error)]
pub enum Fault {
    /// The input ends before its last field does.
    #[error("the input is cut off")]
    Truncated,
    /// An impossible length, a reserved bit, or a String that is not UTF-8 or holds a NUL.
    #[error("the input is malformed")]
    Malformed,
    /// The field count, a Variant's type or rank, an ExtensionObject's id or length, or the
    /// encapsulation is not the expected one.
    #[error("the input is of another type")]
    TypeMismatch,
    /// A string or array is longer than its field allows, or values are nested too deeply.
    #[error("a string or array exceeds its bound")]
    BoundExceeded,
    /// An enumeration has a value that its definition does not list.
    #[error("an enumeration has an unknown value")]
    UnknownEnumValue,
    /// A field has a Bad status, or no value.
    #[error("a field is Bad or Null")]
    BadStatus,
    /// A field has an Uncertain status.
    #[error("a field is Uncertain")]
    UncertainStatus,
    /// The output buffer is too small; a larger one may do.
    #[error("no room in the output buffer")]
    NoRoom,
}
