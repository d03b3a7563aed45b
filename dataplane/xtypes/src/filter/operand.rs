//! What a filter compares.

use std::cmp::Ordering;

use crate::{ByteOrder, Value};

/// A constant, in the form of the field that it is compared with.
#[derive(Debug, Clone)]
pub(super) enum Literal {
    Null,
    Integer(i128),
    Float(f64),
    Text(String),
    Present,
}

#[derive(Clone)]
pub(super) enum Operand<'a> {
    Null,
    /// Also a Boolean, a character, an enum or a bitmask.
    Integer(i128),
    Float(f64),
    Text(Text<'a>),
    /// A structure, a union or a collection, of which only its presence counts.
    Present,
}

/// The characters of a string.
#[derive(Clone)]
pub(super) enum Text<'a> {
    Narrow(std::str::Chars<'a>),
    /// UTF-16.
    Wide(&'a [[u8; 2]], ByteOrder),
}

impl Iterator for Text<'_> {
    type Item = char;

    fn next(&mut self) -> Option<char> {
        let (units, order) = match self {
            Self::Narrow(chars) => return chars.next(),
            Self::Wide(units, order) => (units, *order),
        };
        let numbers = units.iter().map(|&unit| match order {
            ByteOrder::Big => u16::from_be_bytes(unit),
            ByteOrder::Little => u16::from_le_bytes(unit),
        });
        let c = (char::decode_utf16(numbers).next()?).unwrap_or(char::REPLACEMENT_CHARACTER);
        *units = &units[c.len_utf16()..];
        Some(c)
    }
}

impl From<Operand<'_>> for Literal {
    fn from(operand: Operand<'_>) -> Self {
        match operand {
            Operand::Null => Self::Null,
            Operand::Integer(number) => Self::Integer(number),
            Operand::Float(number) => Self::Float(number),
            Operand::Text(text) => Self::Text(text.collect()),
            Operand::Present => Self::Present,
        }
    }
}

impl Literal {
    pub(super) fn operand(&self) -> Operand<'_> {
        match self {
            Self::Null => Operand::Null,
            Self::Present => Operand::Present,
            Self::Integer(number) => Operand::Integer(*number),
            Self::Float(number) => Operand::Float(*number),
            Self::Text(text) => Operand::Text(Text::Narrow(text.chars())),
        }
    }
}

impl<'a> Operand<'a> {
    pub(super) fn of(value: &'a Value) -> Self {
        match value {
            Value::Absent => Self::Null,
            Value::String(text) => Self::Text(Text::Narrow(text.chars())),
            _ => Self::of_number(value),
        }
    }

    pub(super) fn of_number(value: &Value) -> Self {
        let number = value.as_integer().map(Self::Integer);
        (number.or_else(|| value.as_float().map(Self::Float))).unwrap_or(Self::Present)
    }

    pub(super) fn compare(&self, other: &Self) -> Option<Ordering> {
        match (self, other) {
            (Self::Integer(a), Self::Integer(b)) => Some(a.cmp(b)),
            (Self::Float(a), Self::Float(b)) => a.partial_cmp(b),
            (Self::Integer(a), Self::Float(b)) => (*a as f64).partial_cmp(b),
            (Self::Float(a), Self::Integer(b)) => a.partial_cmp(&(*b as f64)),
            (Self::Text(a), Self::Text(b)) => Some(a.clone().cmp(b.clone())),
            _ => None,
        }
    }

    /// In the pattern, `%` stands for any characters and `_` for one. The time is at most the
    /// product of the two lengths, since only the last `%` is ever tried again.
    pub(super) fn is_like(&self, pattern: &Self) -> bool {
        let (Self::Text(mut text), Self::Text(mut pattern)) = (self.clone(), pattern.clone())
        else {
            return false;
        };
        let mut retry: Option<(Text<'_>, Text<'_>)> = None;
        loop {
            let wanted = pattern.next();
            if wanted == Some('%') {
                retry = Some((text.clone(), pattern.clone()));
                continue;
            }
            match (wanted, text.next(), &mut retry) {
                (None, None, _) => return true,
                (Some(wanted), Some(c), _) if wanted == '_' || wanted == c => {}
                (_, Some(_), Some((start, rest))) => {
                    start.next();
                    (text, pattern) = (start.clone(), rest.clone());
                }
                _ => return false,
            }
        }
    }
}
