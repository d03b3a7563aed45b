//! The PublisherId of Part 14, Table 153. Ids are equal only if their types are.

use std::fmt;

use serde::{Deserialize, Serialize};

/// A configured PublisherId.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum PublisherId {
    /// One byte on the wire.
    Byte(u8),
    /// Two bytes on the wire.
    UInt16(u16),
    /// Four bytes on the wire.
    UInt32(u32),
    /// Eight bytes on the wire.
    UInt64(u64),
    /// Text.
    String(String),
}

/// A PublisherId as it stands in a message.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum PublisherIdRef<'a> {
    /// One byte on the wire.
    Byte(u8),
    /// Two bytes on the wire.
    UInt16(u16),
    /// Four bytes on the wire.
    UInt32(u32),
    /// Eight bytes on the wire.
    UInt64(u64),
    /// Text, not checked to be UTF-8. A null String is empty.
    String(&'a [u8]),
}

impl PublisherId {
    /// The same id, borrowed.
    #[inline]
    pub fn as_ref(&self) -> PublisherIdRef<'_> {
        match self {
            Self::Byte(id) => PublisherIdRef::Byte(*id),
            Self::UInt16(id) => PublisherIdRef::UInt16(*id),
            Self::UInt32(id) => PublisherIdRef::UInt32(*id),
            Self::UInt64(id) => PublisherIdRef::UInt64(*id),
            Self::String(id) => PublisherIdRef::String(id.as_bytes()),
        }
    }
}

impl PublisherIdRef<'_> {
    /// The number, whatever its width.
    #[inline]
    pub fn as_u64(self) -> Option<u64> {
        match self {
            Self::Byte(id) => Some(id.into()),
            Self::UInt16(id) => Some(id.into()),
            Self::UInt32(id) => Some(id.into()),
            Self::UInt64(id) => Some(id),
            Self::String(_) => None,
        }
    }
}

/// Bytes that are not UTF-8 become U+FFFD.
impl From<PublisherIdRef<'_>> for PublisherId {
    fn from(id: PublisherIdRef<'_>) -> Self {
        match id {
            PublisherIdRef::Byte(id) => Self::Byte(id),
            PublisherIdRef::UInt16(id) => Self::UInt16(id),
            PublisherIdRef::UInt32(id) => Self::UInt32(id),
            PublisherIdRef::UInt64(id) => Self::UInt64(id),
            PublisherIdRef::String(id) => Self::String(String::from_utf8_lossy(id).into_owned()),
        }
    }
}

/// A number shows its type, as in `7 (UInt16)`, since ids often differ in nothing else.
/// Text is quoted and escaped.
impl fmt::Display for PublisherIdRef<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Byte(id) => write!(f, "{id} (Byte)"),
            Self::UInt16(id) => write!(f, "{id} (UInt16)"),
            Self::UInt32(id) => write!(f, "{id} (UInt32)"),
            Self::UInt64(id) => write!(f, "{id} (UInt64)"),
            Self::String(id) => write!(f, "{:?}", String::from_utf8_lossy(id)),
        }
    }
}

impl fmt::Display for PublisherId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.as_ref().fmt(f)
    }
}
