//! Numbers, enumerations and flags on either side, and the conversions that lose nothing.

use std::ops::RangeInclusive;
use std::sync::Arc;

use taktgate_uadp::{BuiltinType, DataType};

use super::Literal;
use super::path::same_name;
use crate::Fault;
use crate::item::Primitive;

const NANOS_PER_TICK: i64 = 100;
const TICKS_PER_SECOND: i64 = 10_000_000;
/// A DateTime counts from 1601.
const SECONDS_BEFORE_1970: i64 = 11_644_473_600;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Boolean,
    Signed,
    Unsigned,
    Float,
}

/// How a value is held. Its bits are handled as a `u64` whose unused ones are zero.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Number {
    pub(crate) kind: Kind,
    pub(crate) size: u8,
}

impl Number {
    #[inline]
    pub(crate) fn primitive(self) -> Primitive {
        match self.kind {
            Kind::Boolean => Primitive::Boolean,
            _ => Primitive::Number(self.size),
        }
    }

    /// The integers that it holds with none missing in between.
    fn range(self) -> RangeInclusive<i128> {
        let bits = 8 * u32::from(self.size.min(8));
        match (self.kind, self.size) {
            (Kind::Boolean, _) => 0..=1,
            (Kind::Signed, _) => -(1 << (bits - 1))..=(1 << (bits - 1)) - 1,
            (Kind::Unsigned, _) => 0..=(1 << bits) - 1,
            (Kind::Float, 4) => -(1 << f32::MANTISSA_DIGITS)..=1 << f32::MANTISSA_DIGITS,
            (Kind::Float, _) => -(1 << f64::MANTISSA_DIGITS)..=1 << f64::MANTISSA_DIGITS,
        }
    }

    /// What the bits of anything but a float stand for.
    #[inline]
    pub(crate) fn integer(self, bits: u64) -> i128 {
        let unused = 64 - 8 * u32::from(self.size.min(8));
        match self.kind {
            Kind::Boolean => (bits != 0).into(),
            Kind::Signed => ((bits << unused).cast_signed() >> unused).into(),
            Kind::Unsigned | Kind::Float => bits.into(),
        }
    }

    /// The bits of an integer in its range. Those past its size are of no account.
    #[inline]
    #[expect(
        clippy::cast_possible_truncation,
        clippy::cast_sign_loss,
        reason = "the value is in range, and two's complement is wanted"
    )]
    pub(crate) fn bits(self, value: i128) -> u64 {
        match self.kind {
            Kind::Float => self.float_bits(value as i64 as f64),
            _ => value as u64,
        }
    }

    #[inline]
    #[expect(clippy::cast_possible_truncation, reason = "a float is asked for")]
    fn float_bits(self, value: f64) -> u64 {
        match self.size {
            4 => (value as f32).to_bits().into(),
            _ => value.to_bits(),
        }
    }
}

/// The named values of an enumeration.
#[derive(Debug)]
pub(crate) struct Literals {
    owner: String,
    /// The default comes first.
    pub(crate) named: Vec<(String, i32)>,
    sorted: Box<[i32]>,
}

impl Literals {
    pub(crate) fn new(owner: &str, named: Vec<(String, i32)>) -> Arc<Self> {
        let mut sorted: Box<[_]> = named.iter().map(|(_, value)| *value).collect();
        sorted.sort_unstable();
        Arc::new(Self {
            owner: owner.rsplit("::").next().unwrap_or(owner).to_owned(),
            named,
            sorted,
        })
    }

    /// IDL has literals in the scope around their type, so they often start with its name.
    fn short<'a>(&self, name: &'a str) -> &'a str {
        match name.split_at_checked(self.owner.len()) {
            Some((start, rest)) if start.eq_ignore_ascii_case(&self.owner) && !rest.is_empty() => {
                rest
            }
            _ => name,
        }
    }

    fn value(&self, name: &str) -> Option<i32> {
        let named = || self.named.iter();
        let found = named().find(|(known, _)| known == name).or_else(|| {
            named().find(|(known, _)| same_name(known, name) || same_name(self.short(known), name))
        });
        found.map(|(_, value)| *value)
    }

    /// Each value with that of the same name in `other`. Where the two share no name at all, or a
    /// name is given twice, the numbers are kept.
    fn translate(&self, other: &Self) -> Result<Vec<(i32, i32)>, String> {
        let by_name = |name: &str| other.value(name).or_else(|| other.value(self.short(name)));
        let is_clear = |it: &Self| {
            it.named
                .iter()
                .all(|(name, value)| it.value(name) == Some(*value))
        };
        let shares_names = self.named.iter().any(|(name, _)| by_name(name).is_some())
            && is_clear(self)
            && is_clear(other);
        let pairs = self.named.iter().map(|(name, value)| {
            let found = match shares_names {
                true => by_name(name),
                false => other.sorted.contains(value).then_some(*value),
            };
            let missing = || format!("{} has nothing for {name:?} ({value})", other.owner);
            Ok((*value, found.ok_or_else(missing)?))
        });
        pairs.collect()
    }
}

/// The values that a number may have.
#[derive(Debug, Clone)]
pub(crate) enum Domain {
    All,
    Listed(Arc<Literals>),
    /// Flags that do not fill their holder.
    AtMost(u64),
}

#[derive(Debug, Clone)]
pub(crate) struct Scalar {
    pub(crate) number: Number,
    pub(crate) domain: Domain,
}

impl Scalar {
    pub(crate) fn new(kind: Kind, size: u8) -> Self {
        Self {
            number: Number { kind, size },
            domain: Domain::All,
        }
    }

    /// `None` for a type that is no single number.
    pub(crate) fn of(data_type: &DataType) -> Option<Self> {
        use BuiltinType as B;
        let mut scalar = match data_type.builtin() {
            B::Boolean => Self::new(Kind::Boolean, 1),
            B::SByte => Self::new(Kind::Signed, 1),
            B::Int16 => Self::new(Kind::Signed, 2),
            B::Int32 => Self::new(Kind::Signed, 4),
            B::Int64 | B::DateTime => Self::new(Kind::Signed, 8),
            B::Byte => Self::new(Kind::Unsigned, 1),
            B::UInt16 => Self::new(Kind::Unsigned, 2),
            B::UInt32 | B::StatusCode => Self::new(Kind::Unsigned, 4),
            B::UInt64 => Self::new(Kind::Unsigned, 8),
            B::Float => Self::new(Kind::Float, 4),
            B::Double => Self::new(Kind::Float, 8),
            _ => return None,
        };
        if let DataType::Enumeration(listed) = data_type
            && !listed.values.is_empty()
        {
            scalar.domain = Domain::Listed(Literals::new(&listed.name, listed.values.clone()));
        }
        Some(scalar)
    }

    #[inline]
    pub(crate) fn allows(&self, bits: u64) -> bool {
        match &self.domain {
            Domain::All => true,
            Domain::AtMost(most) => bits <= *most,
            Domain::Listed(literals) => i32::try_from(self.number.integer(bits))
                .is_ok_and(|value| literals.sorted.binary_search(&value).is_ok()),
        }
    }

    /// A discriminator as the labels of a union have it.
    #[inline]
    pub(crate) fn label(&self, bits: u64) -> i64 {
        self.number.bits(self.number.integer(bits)).cast_signed()
    }

    pub(crate) fn default_bits(&self) -> u64 {
        match &self.domain {
            Domain::Listed(literals) => {
                let first = literals.named.first();
                self.number.bits(first.map_or(0, |it| it.1).into())
            }
            _ => 0,
        }
    }

    /// The lowest and highest of its integers.
    pub(crate) fn range(&self) -> RangeInclusive<i128> {
        match &self.domain {
            Domain::All => self.number.range(),
            Domain::AtMost(most) => 0..=i128::from(*most),
            Domain::Listed(literals) => {
                let ends = [literals.sorted.first(), literals.sorted.last()];
                let [low, high] = ends.map(|end| i128::from(end.copied().unwrap_or(0)));
                low..=high
            }
        }
    }

    /// The bits of a constant, if it is one of its values. A fraction is rounded to a float.
    pub(crate) fn constant(&self, literal: &Literal) -> Option<u64> {
        let (number, kind) = (self.number, self.number.kind);
        let value = match (literal, &self.domain) {
            _ if number.size > 8 => return None,
            (Literal::Boolean(truth), _) if kind == Kind::Boolean => (*truth).into(),
            (Literal::Integer(value), _) if kind != Kind::Boolean => *value,
            (Literal::Text(name), Domain::Listed(literals)) => literals.value(name)?.into(),
            (Literal::Float(bits), _) if kind == Kind::Float => {
                let value = f64::from_bits(*bits);
                let fits = number.size == 8 || !value.is_finite() || value.abs() <= f32::MAX.into();
                return fits.then(|| number.float_bits(value));
            }
            _ => return None,
        };
        let bits = number.bits(value);
        (self.range().contains(&value) && self.allows(bits)).then_some(bits)
    }
}

/// Turns the bits of one number into those of another.
#[derive(Debug)]
pub(crate) struct Cast {
    pub(crate) from: Number,
    pub(crate) to: Number,
    /// For an enumeration on either side: all that may come, in order, and what each becomes.
    table: Option<Box<[(i32, i32)]>>,
    range: RangeInclusive<i128>,
    /// What it is, if its bits stay as they are and all of them are allowed.
    pub(crate) copy: Option<Primitive>,
}

impl Cast {
    /// An integer may go into a narrower one only if it is `checked`, value by value.
    pub(crate) fn new(from: &Scalar, to: &Scalar, checked: bool) -> Result<Self, String> {
        let (source, target) = (from.number, to.number);
        let (needed, room) = (from.range(), target.range());
        let fits = room.contains(needed.start()) && room.contains(needed.end());
        let is_integer = matches!(target.kind, Kind::Signed | Kind::Unsigned);
        let is_listed = matches!(to.domain, Domain::Listed(_));
        let lossless = match (source.kind, target.kind) {
            _ if source.size.max(target.size) > 8 => false,
            (Kind::Float, kind) => kind == Kind::Float && source.size <= target.size,
            (kind, Kind::Boolean) => kind == Kind::Boolean,
            _ => fits || is_listed || (checked && is_integer),
        };
        if !lossless {
            return Err("not every value would be kept".into());
        }
        let table = match (&from.domain, &to.domain) {
            (Domain::Listed(from), Domain::Listed(to)) => Some(from.translate(to)?),
            (Domain::Listed(listed), _) | (_, Domain::Listed(listed)) => {
                Some(listed.sorted.iter().map(|&it| (it, it)).collect())
            }
            _ => None,
        };
        let is_copy = source == target && table.is_none() && matches!(to.domain, Domain::All);
        Ok(Self {
            from: source,
            to: target,
            table: table.map(|mut pairs| {
                pairs.sort_by_key(|pair| pair.0);
                pairs.dedup_by_key(|pair| pair.0);
                pairs.into()
            }),
            range: to.range(),
            copy: is_copy.then(|| source.primitive()),
        })
    }

    #[inline]
    pub(crate) fn apply(&self, bits: u64) -> Result<u64, Fault> {
        if self.from.kind == Kind::Float {
            return Ok(match u32::try_from(bits) {
                Ok(single) if self.from.size < self.to.size => {
                    f64::from(f32::from_bits(single)).to_bits()
                }
                _ => bits,
            });
        }
        let mut value = self.from.integer(bits);
        if let Some(table) = &self.table {
            let found = table.binary_search_by_key(&value, |pair| pair.0.into());
            value = table[found.map_err(|_| Fault::UnknownEnumValue)?].1.into();
        }
        match self.range.contains(&value) {
            true => Ok(self.to.bits(value)),
            false => Err(Fault::BoundExceeded),
        }
    }
}

/// The bits of a number of up to eight bytes.
#[inline(always)]
pub(crate) fn read_bits(bytes: &[u8], is_big_endian: bool) -> u64 {
    let shift_in = |bits: u64, byte: &u8| bits << 8 | u64::from(*byte);
    match is_big_endian {
        true => bytes.iter().fold(0, shift_in),
        false => bytes.iter().rev().fold(0, shift_in),
    }
}

/// A DateTime as seconds since 1970, and nanoseconds. The null time is zero for both.
#[inline]
pub(crate) fn split_time(ticks: i64) -> [i64; 2] {
    if ticks <= 0 {
        return [0, 0];
    }
    [
        ticks / TICKS_PER_SECOND - SECONDS_BEFORE_1970,
        ticks % TICKS_PER_SECOND * NANOS_PER_TICK,
    ]
}

/// The way back. What is finer than a tick is cut off.
#[inline]
pub(crate) fn join_time([seconds, nanos]: [i64; 2]) -> Result<i64, Fault> {
    if [seconds, nanos] == [0, 0] {
        return Ok(0);
    }
    let seconds = i128::from(seconds) + i128::from(SECONDS_BEFORE_1970);
    let ticks =
        seconds * i128::from(TICKS_PER_SECOND) + i128::from(nanos.div_euclid(NANOS_PER_TICK));
    let ticks = i64::try_from(ticks).ok().filter(|&ticks| ticks >= 0);
    ticks.ok_or(Fault::BoundExceeded)
}

/// Between a Guid in OPC UA Binary and the order of RFC 9562, either way.
#[inline]
pub(crate) fn swap_guid(mut guid: [u8; 16]) -> [u8; 16] {
    for number in [0..4, 4..6, 6..8] {
        guid[number].reverse();
    }
    guid
}
