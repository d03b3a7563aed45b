//! Why a message could not be read or written, and where.

/// A failure at one place in a message.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("{kind} (at byte {offset})")]
pub struct Error {
    /// What is wrong.
    pub kind: ErrorKind,
    /// Where the item at fault starts, counted from the start of the bytes given.
    pub offset: usize,
}

impl Error {
    /// The same error, in a part that starts at `offset`.
    pub(crate) const fn after(self, offset: usize) -> Self {
        self.kind.at(offset + self.offset)
    }
}

/// The precise cause of an [`Error`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, thiserror::Error)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The bytes end before the item does.
    #[error("the message is cut off")]
    Truncated,
    /// The Sizes add up to more than the payload.
    #[error("the message is shorter than the sizes of its DataSetMessages")]
    SizesExceedPayload,
    /// The first byte does not say UADP version 1.
    #[error("not UADP version 1")]
    Version,
    /// A flag byte or encoding mask has a reserved bit set.
    #[error("a reserved bit is set")]
    ReservedBits,
    /// The PublisherId type is none of the five.
    #[error("reserved PublisherId type")]
    PublisherIdType,
    /// The NetworkMessage type is reserved.
    #[error("reserved NetworkMessage type")]
    NetworkMessageType,
    /// The DataSetMessage type is reserved.
    #[error("reserved DataSetMessage type")]
    DataSetMessageType,
    /// The field encoding is reserved, or not allowed for this type of DataSetMessage.
    #[error("reserved or misplaced field encoding")]
    FieldEncoding,
    /// A delta frame names a field that its dataset does not have.
    #[error("the FieldIndex is beyond the dataset")]
    FieldIndex,
    /// A message lacks the payload of its kind, or has that of another.
    #[error("the payload is not of the kind that the header says")]
    Payload,
    /// There are no DataSetMessages, more than 255, or several beside PromotedFields.
    #[error("impossible number of DataSetMessages")]
    MessageCount,
    /// A length is below -1, or too great for its field.
    #[error("impossible length")]
    Length,
    /// Text is not UTF-8.
    #[error("text is not UTF-8")]
    Utf8,
    /// A Variant names no built-in type, or holds a scalar Variant.
    #[error("impossible type in a Variant")]
    VariantType,
    /// The dimensions of a matrix do not multiply to its length.
    #[error("the dimensions do not match the array")]
    Dimensions,
    /// A NodeId or ExtensionObject has an unknown encoding byte.
    #[error("unknown encoding of a NodeId or ExtensionObject")]
    Encoding,
    /// Values are nested too deeply.
    #[error("values are nested too deeply")]
    Nesting,
    /// A string or array is longer than its field allows.
    #[error("longer than MaxStringLength or ArrayDimensions allow")]
    BoundExceeded,
    /// A value has another type or rank than its place requires.
    #[error("a value does not have the type of its field")]
    TypeMismatch,
    /// The output buffer is too small.
    #[error("no room in the output buffer")]
    NoRoom,
    /// RawData was met with no dataset to read it by.
    #[error("RawData cannot be read without its dataset")]
    UnknownDataSet,
    /// A probe or announcement has a payload header, and is no chunk.
    #[error("a discovery message has a payload header")]
    PayloadHeader,
    /// The SecurityFlags say encrypted, and not signed.
    #[error("the message is encrypted but not signed")]
    Unsigned,
    /// An encrypted message has a MessageNonce of another length than eight.
    #[error("the MessageNonce does not have 8 bytes")]
    Nonce,
    /// The signature is not that of this message under this key.
    #[error("the signature is wrong")]
    Signature,
    /// No key is known for the SecurityTokenId.
    #[error("no key is known for the SecurityTokenId")]
    UnknownKey,
    /// The message has a SecurityHeader, where only unsecured ones are read.
    #[error("a secured message was not expected")]
    Secured,
    /// The message is a chunk of a larger one, where only whole ones are read.
    #[error("a chunk was not expected")]
    Chunk,
    /// The message is a discovery probe or announcement, where only data is read.
    #[error("a discovery message was not expected")]
    Discovery,
    /// The message is an Action request or response, where only data is read.
    #[error("an Action message was not expected")]
    Action,
    /// The ActionState is none of the three.
    #[error("unknown ActionState")]
    ActionState,
}

/// The groups by which dropped messages are counted.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum ErrorClass {
    /// The bytes, or the room for them, end too soon.
    Truncated,
    /// Not UADP version 1.
    Foreign,
    /// Against the specification.
    Malformed,
    /// Valid, for all that is known, and beyond this crate.
    Unsupported,
}

impl ErrorKind {
    /// The group that this cause is counted in.
    #[inline]
    pub const fn class(self) -> ErrorClass {
        match self {
            Self::Truncated | Self::SizesExceedPayload | Self::NoRoom => ErrorClass::Truncated,
            Self::Version => ErrorClass::Foreign,
            Self::UnknownDataSet
            | Self::UnknownKey
            | Self::Secured
            | Self::Chunk
            | Self::Discovery
            | Self::Action => ErrorClass::Unsupported,
            _ => ErrorClass::Malformed,
        }
    }

    #[inline]
    pub(crate) const fn at(self, offset: usize) -> Error {
        Error { kind: self, offset }
    }
}
