//! A sample as a tree.

/// The most values in the tree of one sample, beyond one for each of its bytes.
pub const MAX_VALUES: usize = 1_000_000;

/// A value of some [`Type`](crate::Type).
#[derive(Debug, Clone, PartialEq)]
pub enum Value {
    /// A `boolean`.
    Boolean(bool),
    /// An `int8`.
    Int8(i8),
    /// A `uint8`, `octet` or `char`.
    UInt8(u8),
    /// An `int16`.
    Int16(i16),
    /// A `uint16` or `wchar`.
    UInt16(u16),
    /// An `int32`.
    Int32(i32),
    /// A `uint32`.
    UInt32(u32),
    /// An `int64`.
    Int64(i64),
    /// A `uint64`.
    UInt64(u64),
    /// A `float`.
    Float32(f32),
    /// A `double`.
    Float64(f64),
    /// The bits of a `long double`, an IEEE 754 binary128.
    Float128(u128),
    /// A `string` or `wstring`.
    String(String),
    /// The elements of a sequence, or those of an array with its dimensions flattened.
    List(Vec<Value>),
    /// The keys and elements of a map, in the order of the sample.
    Map(Vec<(Value, Value)>),
    /// The members of a structure, inherited ones first, in the order of declaration.
    Struct(Vec<Value>),
    /// The discriminator of a union, and the member that it selects, if any.
    Union(i64, Option<Box<Value>>),
    /// The number of an enum's literal.
    Enum(i32),
    /// The bits of a bitmask or bitset.
    Bitmask(u64),
    /// An optional member that is not there.
    Absent,
}

impl Value {
    /// The number of an integer, Boolean, character, enum, bitmask or bitset.
    pub fn as_integer(&self) -> Option<i128> {
        Some(match *self {
            Self::Boolean(v) => v.into(),
            Self::Int8(v) => v.into(),
            Self::UInt8(v) => v.into(),
            Self::Int16(v) => v.into(),
            Self::UInt16(v) => v.into(),
            Self::Int32(v) | Self::Enum(v) => v.into(),
            Self::UInt32(v) => v.into(),
            Self::Int64(v) => v.into(),
            Self::UInt64(v) | Self::Bitmask(v) => v.into(),
            _ => return None,
        })
    }

    /// A floating-point number as a `double`. A `long double` loses its last 60 bits.
    pub fn as_float(&self) -> Option<f64> {
        match *self {
            Self::Float32(v) => Some(v.into()),
            Self::Float64(v) => Some(v),
            Self::Float128(bits) => Some(float128_to(bits)),
            _ => None,
        }
    }
}

/// The exponent of a binary128 less that of the same number as a binary64.
const BIAS_GAP: u64 = 16383 - 1023;
const FRACTION: u64 = (1 << 52) - 1;

pub(crate) fn float128_from(number: f64) -> u128 {
    let bits = number.to_bits();
    let (exponent, fraction) = match (bits >> 52 & 0x7ff, bits & FRACTION) {
        (0, 0) => (0, 0),
        (0, fraction) => {
            let shift = u64::from(fraction.leading_zeros()) - 11;
            (BIAS_GAP + 1 - shift, fraction << shift & FRACTION)
        }
        (0x7ff, fraction) => (0x7fff, fraction),
        (exponent, fraction) => (exponent + BIAS_GAP, fraction),
    };
    u128::from(bits >> 63 << 15 | exponent) << 112 | u128::from(fraction) << 60
}

fn float128_to(bits: u128) -> f64 {
    let field = |shift: u32, mask: u64| u64::try_from(bits >> shift & u128::from(mask));
    let exponent = field(112, 0x7fff).unwrap_or(0);
    let fraction = field(60, FRACTION).unwrap_or(0);
    let magnitude = match exponent.checked_sub(BIAS_GAP + 1) {
        _ if exponent == 0x7fff && bits << 16 != 0 => f64::NAN,
        Some(0x7fe..) => f64::INFINITY,
        Some(less_one) => f64::from_bits((less_one + 1) << 52 | fraction),
        None => f64::from_bits((1 << 52 | fraction) >> (BIAS_GAP + 1 - exponent).min(63)),
    };
    if bits >> 127 == 0 {
        magnitude
    } else {
        -magnitude
    }
}
