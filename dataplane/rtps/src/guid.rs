//! The names of participants and endpoints (RTPS 2.3, 9.3.1).

use std::fmt;

/// Names a participant.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct GuidPrefix(pub [u8; 12]);

impl GuidPrefix {
    /// No participant in particular: as a destination, whoever receives the message.
    pub const UNKNOWN: Self = Self([0; 12]);
}

/// Names an endpoint within its participant: three bytes of key, then the kind.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct EntityId(pub [u8; 4]);

const WRITER_WITH_KEY: u8 = 0x02;
const WRITER_NO_KEY: u8 = 0x03;
const READER_NO_KEY: u8 = 0x04;
const READER_WITH_KEY: u8 = 0x07;
/// The bits of a kind that tell user, built-in and vendor-specific entities apart.
const ORIGIN: u8 = 0xc0;

impl EntityId {
    /// No endpoint in particular: as a destination, every matched one.
    pub const UNKNOWN: Self = Self([0; 4]);

    /// A user writer. Only the low 24 bits of `key` are used.
    pub const fn writer(key: u32, keyed: bool) -> Self {
        Self::new(
            key,
            if keyed {
                WRITER_WITH_KEY
            } else {
                WRITER_NO_KEY
            },
        )
    }

    /// A user reader. Only the low 24 bits of `key` are used.
    pub const fn reader(key: u32, keyed: bool) -> Self {
        Self::new(
            key,
            if keyed {
                READER_WITH_KEY
            } else {
                READER_NO_KEY
            },
        )
    }

    pub(crate) const fn new(key: u32, kind: u8) -> Self {
        let [_, a, b, c] = key.to_be_bytes();
        Self([a, b, c, kind])
    }

    /// The 24-bit key.
    pub const fn key(self) -> u32 {
        let [a, b, c, _] = self.0;
        u32::from_be_bytes([0, a, b, c])
    }

    /// Whether this names a writer.
    pub const fn is_writer(self) -> bool {
        matches!(self.0[3] & !ORIGIN, WRITER_WITH_KEY | WRITER_NO_KEY)
    }

    /// Whether this names a reader.
    pub const fn is_reader(self) -> bool {
        matches!(self.0[3] & !ORIGIN, READER_WITH_KEY | READER_NO_KEY)
    }

    /// Whether the endpoint's topic has a key.
    pub const fn is_keyed(self) -> bool {
        matches!(self.0[3] & !ORIGIN, WRITER_WITH_KEY | READER_WITH_KEY)
    }

    /// Whether an application made the entity, and not the protocol or a vendor's stack.
    pub const fn is_user(self) -> bool {
        self.0[3] & ORIGIN == 0
    }
}

/// Names an endpoint within its domain.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Guid {
    /// The participant.
    pub prefix: GuidPrefix,
    /// The endpoint within it.
    pub entity: EntityId,
}

impl Guid {
    /// Reads the 16 bytes of the wire form, which are the same in both byte orders.
    pub const fn from_bytes(bytes: [u8; 16]) -> Self {
        let [prefix @ .., a, b, c, kind] = bytes;
        Self {
            prefix: GuidPrefix(prefix),
            entity: EntityId([a, b, c, kind]),
        }
    }

    /// The wire form.
    pub fn to_bytes(self) -> [u8; 16] {
        let mut bytes = [0; 16];
        bytes[..12].copy_from_slice(&self.prefix.0);
        bytes[12..].copy_from_slice(&self.entity.0);
        bytes
    }
}

impl fmt::Display for GuidPrefix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|byte| write!(f, "{byte:02x}"))
    }
}

impl fmt::Display for EntityId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:08x}", u32::from_be_bytes(self.0))
    }
}

impl fmt::Display for Guid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.prefix, self.entity)
    }
}

macro_rules! debug_as_display {
    ($($name:ty),*) => {$(
        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Display::fmt(self, f)
            }
        }
    )*};
}
debug_as_display!(GuidPrefix, EntityId, Guid);
