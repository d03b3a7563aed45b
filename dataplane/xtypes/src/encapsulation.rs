//! The four bytes in front of a serialized sample (7.6.2.1.2).

use serde::{Deserialize, Serialize};

use crate::{Error, ErrorKind, Extensibility};

// The identifiers that peers use, which are those of XTypes 1.3. Bit 0 says little-endian.
const CDR: u8 = 0x00;
const PL_CDR: u8 = 0x02;
const CDR2: u8 = 0x06;
const D_CDR2: u8 = 0x08;
const PL_CDR2: u8 = 0x0a;

#[inline]
const fn id(representation: Representation, extensibility: Extensibility) -> u8 {
    match (representation, extensibility) {
        (Representation::Xcdr1, Extensibility::Mutable) => PL_CDR,
        (Representation::Xcdr1, _) => CDR,
        (Representation::Xcdr2, Extensibility::Final) => CDR2,
        (Representation::Xcdr2, Extensibility::Appendable) => D_CDR2,
        (Representation::Xcdr2, Extensibility::Mutable) => PL_CDR2,
    }
}

/// A version of the extended CDR encoding.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Representation {
    /// Classic CDR, as far as final types go.
    Xcdr1,
    /// Aligns to four bytes at most, and delimits collections of anything but primitives.
    Xcdr2,
}

impl Representation {
    /// The alignment of a primitive of `size` bytes, counted from the end of the header.
    #[inline]
    pub const fn alignment(self, size: usize) -> usize {
        match self {
            Self::Xcdr2 if size > 4 => 4,
            _ if size > 8 => 8,
            _ => size,
        }
    }
}

/// The order of the bytes in a number.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum ByteOrder {
    /// Most significant first.
    Big,
    /// Least significant first.
    Little,
}

/// How a sample is serialized.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Encapsulation {
    /// The version of the encoding.
    pub representation: Representation,
    /// The order of every number in the sample.
    pub byte_order: ByteOrder,
}

impl Encapsulation {
    /// The length of the header.
    pub const LEN: usize = 4;

    /// Every encapsulation, in the order of [`index`](Self::index).
    pub const ALL: [Self; 4] = [
        Self::new(Representation::Xcdr1, ByteOrder::Big),
        Self::new(Representation::Xcdr1, ByteOrder::Little),
        Self::new(Representation::Xcdr2, ByteOrder::Big),
        Self::new(Representation::Xcdr2, ByteOrder::Little),
    ];

    /// The encoding from which a key hash is made, whatever that of the sample.
    pub const KEY_HASH: Self = Self::new(Representation::Xcdr2, ByteOrder::Big);

    /// The encapsulation with these two properties.
    #[inline]
    pub const fn new(representation: Representation, byte_order: ByteOrder) -> Self {
        Self {
            representation,
            byte_order,
        }
    }

    /// The position in [`ALL`](Self::ALL), for tables with an entry for each.
    #[inline]
    pub const fn index(self) -> usize {
        2 * self.representation as usize + self.byte_order as usize
    }

    /// Splits the payload of a final type into its encapsulation and its body.
    ///
    /// The options are ignored and end padding stays on the body: a final type knows where it
    /// ends, and not every writer declares its padding.
    #[inline]
    pub fn parse(payload: &[u8]) -> Result<(Self, &[u8]), Error> {
        Self::parse_as(payload, Extensibility::Final)
    }

    /// As [`parse`](Self::parse), for a type of any extensibility.
    ///
    /// In XCDR1 only the end of the body says which members an appendable type has, so there the
    /// padding that the options declare is cut off.
    #[inline]
    pub fn parse_as(payload: &[u8], extensibility: Extensibility) -> Result<(Self, &[u8]), Error> {
        let error = |kind| Error { kind, offset: 0 };
        let (&[high, low, _, options], mut body) = payload
            .split_first_chunk()
            .ok_or(error(ErrorKind::Truncated))?;
        let representation = match (high, low & !1) {
            (0, low) if low == id(Representation::Xcdr1, extensibility) => Representation::Xcdr1,
            (0, low) if low == id(Representation::Xcdr2, extensibility) => Representation::Xcdr2,
            _ => return Err(error(ErrorKind::Encapsulation)),
        };
        let byte_order = if low & 1 == 0 {
            ByteOrder::Big
        } else {
            ByteOrder::Little
        };
        let is_open =
            extensibility == Extensibility::Appendable && representation == Representation::Xcdr1;
        // Padding can be declared and not sent: DATA_FRAG carries a sample at its exact size.
        if is_open && body.len().is_multiple_of(4) {
            body = &body[..body.len().saturating_sub(usize::from(options & 3))];
        }
        Ok((Self::new(representation, byte_order), body))
    }

    /// The header for a final type and a body of `body_len` bytes. It declares the zero bytes that the caller
    /// must add to bring the body to a multiple of four.
    #[inline]
    pub const fn header(self, body_len: usize) -> [u8; Self::LEN] {
        self.header_as(body_len, Extensibility::Final)
    }

    /// As [`header`](Self::header), for a type of any extensibility.
    #[inline]
    pub const fn header_as(self, body_len: usize, extensibility: Extensibility) -> [u8; Self::LEN] {
        let id = id(self.representation, extensibility);
        let padding = body_len.wrapping_neg().to_le_bytes()[0] & 3;
        [0, id | self.byte_order as u8, 0, padding]
    }
}
