//! A sample as a tree.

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
    /// A `uint16`.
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
    /// A `string`.
    String(String),
    /// The elements of a sequence, or those of an array with its dimensions flattened.
    List(Vec<Value>),
    /// The members of a structure, inherited ones first, in the order of declaration.
    Struct(Vec<Value>),
    /// The discriminator of a union, and the member that it selects, if any.
    Union(i64, Option<Box<Value>>),
    /// The number of an enum's literal.
    Enum(i32),
    /// The bits of a bitmask.
    Bitmask(u64),
    /// An optional member that is not there.
    Absent,
}
