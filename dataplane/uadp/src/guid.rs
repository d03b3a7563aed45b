//! The Guid of Part 6, 5.1.3.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};

/// A globally unique identifier, written as `72962b91-fa75-4ae6-8d28-b404dc7daf63`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Guid {
    /// The first group of the text form.
    pub data1: u32,
    /// The second group.
    pub data2: u16,
    /// The third group.
    pub data3: u16,
    /// The last two groups.
    pub data4: [u8; 8],
}

impl Guid {
    /// Reads the binary encoding.
    #[inline]
    pub const fn from_le_bytes(bytes: [u8; 16]) -> Self {
        let [a, b, c, d, e, f, g, h, data4 @ ..] = bytes;
        Self {
            data1: u32::from_le_bytes([a, b, c, d]),
            data2: u16::from_le_bytes([e, f]),
            data3: u16::from_le_bytes([g, h]),
            data4,
        }
    }

    /// The binary encoding.
    #[inline]
    pub fn to_le_bytes(self) -> [u8; 16] {
        let mut bytes = [0; 16];
        bytes[..4].copy_from_slice(&self.data1.to_le_bytes());
        bytes[4..6].copy_from_slice(&self.data2.to_le_bytes());
        bytes[6..8].copy_from_slice(&self.data3.to_le_bytes());
        bytes[8..].copy_from_slice(&self.data4);
        bytes
    }
}

impl fmt::Display for Guid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let tail = u64::from_be_bytes(self.data4);
        write!(
            f,
            "{:08x}-{:04x}-{:04x}-",
            self.data1, self.data2, self.data3
        )?;
        write!(f, "{:04x}-{:012x}", tail >> 48, tail & 0xffff_ffff_ffff)
    }
}

/// The text is not a [`Guid`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("a Guid is five groups of 8, 4, 4, 4 and 12 hexadecimal digits, joined by hyphens")]
pub struct ParseGuidError;

impl FromStr for Guid {
    type Err = ParseGuidError;

    fn from_str(text: &str) -> Result<Self, ParseGuidError> {
        if !text.split('-').map(str::len).eq([8, 4, 4, 4, 12]) {
            return Err(ParseGuidError);
        }
        let mut number = 0_u128;
        for digit in text.chars().filter(|&c| c != '-') {
            number = number << 4 | u128::from(digit.to_digit(16).ok_or(ParseGuidError)?);
        }
        let [a, b, c, d, e, f, g, h, data4 @ ..] = number.to_be_bytes();
        Ok(Self {
            data1: u32::from_be_bytes([a, b, c, d]),
            data2: u16::from_be_bytes([e, f]),
            data3: u16::from_be_bytes([g, h]),
            data4,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_and_binary_forms_differ_in_byte_order() {
        let guid: Guid = "01020304-0506-0708-090A-0B0C0D0E0F10".parse().unwrap();
        assert_eq!(
            guid.to_le_bytes(),
            [4, 3, 2, 1, 6, 5, 8, 7, 9, 10, 11, 12, 13, 14, 15, 16]
        );
        assert_eq!(guid.to_string(), "01020304-0506-0708-090a-0b0c0d0e0f10");
    }

    #[test]
    fn other_text_is_refused() {
        for text in [
            "",
            "0102030405060708090a0b0c0d0e0f10",
            "+1020304-0506-0708-090a-0b0c0d0e0f10",
        ] {
            assert_eq!(text.parse::<Guid>(), Err(ParseGuidError));
        }
    }
}
