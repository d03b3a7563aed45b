//! The numbers of Annex B.

use crate::{ElementFlags, Extensibility, Primitive, TryConstruct};

pub(super) const NONE: u8 = 0x00;
pub(super) const STRING8: u8 = 0x20;
pub(super) const ALIAS: u8 = 0x30;
pub(super) const ENUM: u8 = 0x40;
pub(super) const BITMASK: u8 = 0x41;
pub(super) const STRUCTURE: u8 = 0x51;
pub(super) const UNION: u8 = 0x52;
pub(super) const BITSET: u8 = 0x53;
pub(super) const SEQUENCE: u8 = 0x60;
pub(super) const ARRAY: u8 = 0x61;
pub(super) const MAP: u8 = 0x62;

// With `LARGE` added, the bounds of these take four bytes and not one.
pub(super) const PLAIN_STRING8: u8 = 0x70;
pub(super) const PLAIN_STRING16: u8 = 0x72;
pub(super) const PLAIN_SEQUENCE: u8 = 0x80;
pub(super) const PLAIN_ARRAY: u8 = 0x90;
pub(super) const PLAIN_MAP: u8 = 0xa0;
pub(super) const LARGE: u8 = 0x01;

pub(super) const COMPONENT: u8 = 0xb0;
pub(super) const MINIMAL: u8 = 0xf1;
pub(super) const COMPLETE: u8 = 0xf2;
pub(super) const BOTH: u8 = 0xf3;

pub(super) const IS_EXTERNAL: u16 = 1 << 2;
pub(super) const IS_OPTIONAL: u16 = 1 << 3;
pub(super) const IS_MUST_UNDERSTAND: u16 = 1 << 4;
pub(super) const IS_KEY: u16 = 1 << 5;
pub(super) const IS_DEFAULT: u16 = 1 << 6;

pub(super) const IS_NESTED: u16 = 1 << 3;
pub(super) const IS_AUTOID_HASH: u16 = 1 << 4;

/// In the order of their kinds, from 1. XTypes 1.3 adds `int8` and `uint8`.
const NUMBERS: [Primitive; 13] = [
    Primitive::Boolean,
    Primitive::Octet,
    Primitive::Int16,
    Primitive::Int32,
    Primitive::Int64,
    Primitive::UInt16,
    Primitive::UInt32,
    Primitive::UInt64,
    Primitive::Float32,
    Primitive::Float64,
    Primitive::Float128,
    Primitive::Int8,
    Primitive::UInt8,
];

fn primitives() -> impl Iterator<Item = (u8, Primitive)> {
    let characters = [(0x10, Primitive::Char8), (0x11, Primitive::Char16)];
    (1..).zip(NUMBERS).chain(characters)
}

pub(super) fn primitive(kind: u8) -> Option<Primitive> {
    Some(primitives().find(|it| it.0 == kind)?.1)
}

pub(super) fn kind(primitive: Primitive) -> u8 {
    primitives()
        .find(|it| it.1 == primitive)
        .map_or(NONE, |it| it.0)
}

pub(super) fn flag(is_set: bool, flag: u16) -> u16 {
    if is_set { flag } else { 0 }
}

impl Extensibility {
    pub(super) fn flags(self) -> u16 {
        1 << self as u16
    }

    pub(super) fn from_flags(flags: u16) -> Self {
        let stated = [Self::Final, Self::Mutable]
            .into_iter()
            .find(|it| it.flags() & flags != 0);
        stated.unwrap_or(Self::Appendable)
    }
}

impl ElementFlags {
    pub(super) fn flags(self) -> u16 {
        (self.try_construct as u16 + 1) | flag(self.external, IS_EXTERNAL)
    }

    pub(super) fn from_flags(flags: u16) -> Self {
        Self {
            try_construct: match flags & 3 {
                2 => TryConstruct::UseDefault,
                3 => TryConstruct::Trim,
                _ => TryConstruct::Discard,
            },
            external: flags & IS_EXTERNAL != 0,
        }
    }
}
