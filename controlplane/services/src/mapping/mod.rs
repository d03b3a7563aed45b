//! OPC UA's structures as values of the types in the IDL, and back.
//!
//! A DDS structure is the list of its members, so each mapping names the OPC UA fields in the IDL's
//! order.

mod builtin;
mod structures;
mod variant;

use opcua::types::StatusCode;
use taktgate_xtypes::Value;

pub(crate) use self::structures::{ReadDetails, UpdateDetails};

/// Why a request does not reach its server.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Fault {
    pub(crate) status: StatusCode,
    pub(crate) cause: String,
}

impl Fault {
    pub(crate) fn new(status: StatusCode, cause: impl Into<String>) -> Self {
        Self {
            status,
            cause: cause.into(),
        }
    }

    fn invalid(cause: impl Into<String>) -> Self {
        Self::new(StatusCode::BadInvalidArgument, cause)
    }

    /// The value is not what the IDL has at its place.
    pub(crate) fn misshapen() -> Self {
        Self::new(
            StatusCode::BadDecodingError,
            "the request does not follow the IDL",
        )
    }
}

/// What a request can hold.
pub(crate) trait FromDds: Sized {
    fn from_dds(value: Value) -> Result<Self, Fault>;
}

/// What a reply can hold.
pub(crate) trait ToDds {
    fn to_dds(self) -> Value;
}

/// The members of a structure that have yet to be read.
pub(crate) struct Members(std::vec::IntoIter<Value>);

impl Members {
    pub(crate) fn take<T: FromDds>(&mut self) -> Result<T, Fault> {
        T::from_dds(self.0.next().ok_or_else(Fault::misshapen)?)
    }
}

impl FromDds for Members {
    fn from_dds(value: Value) -> Result<Self, Fault> {
        match value {
            Value::Struct(members) => Ok(Self(members.into_iter())),
            _ => Err(Fault::misshapen()),
        }
    }
}

/// A union: its discriminator, and its member, which is absent where no case has that label.
pub(crate) struct Choice(pub(crate) i64, pub(crate) Value);

impl FromDds for Choice {
    fn from_dds(value: Value) -> Result<Self, Fault> {
        match value {
            Value::Union(label, member) => Ok(Self(label, member.map_or(Value::Absent, |it| *it))),
            _ => Err(Fault::misshapen()),
        }
    }
}

/// The union whose discriminator is `label`.
pub(crate) fn choice(label: i64, member: impl ToDds) -> Value {
    Value::Union(label, Some(Box::new(member.to_dds())))
}

impl FromDds for Value {
    fn from_dds(value: Value) -> Result<Self, Fault> {
        Ok(value)
    }
}

impl ToDds for Value {
    fn to_dds(self) -> Value {
        self
    }
}

impl<T: FromDds> FromDds for Vec<T> {
    fn from_dds(value: Value) -> Result<Self, Fault> {
        match value {
            Value::List(elements) => elements.into_iter().map(T::from_dds).collect(),
            _ => Err(Fault::misshapen()),
        }
    }
}

impl<T: ToDds> ToDds for Vec<T> {
    fn to_dds(self) -> Value {
        Value::List(self.into_iter().map(T::to_dds).collect())
    }
}

/// An OPC UA array, which may be null. DDS has only the empty sequence.
impl<T: FromDds> FromDds for Option<Vec<T>> {
    fn from_dds(value: Value) -> Result<Self, Fault> {
        Vec::from_dds(value).map(Some)
    }
}

impl<T: ToDds> ToDds for Option<Vec<T>> {
    fn to_dds(self) -> Value {
        self.unwrap_or_default().to_dds()
    }
}

impl<T: FromDds> FromDds for Box<T> {
    fn from_dds(value: Value) -> Result<Self, Fault> {
        T::from_dds(value).map(Self::new)
    }
}

impl<T: ToDds> ToDds for Box<T> {
    fn to_dds(self) -> Value {
        (*self).to_dds()
    }
}

/// An optional member.
struct Optional<T>(Option<T>);

impl<T: FromDds> FromDds for Optional<T> {
    fn from_dds(value: Value) -> Result<Self, Fault> {
        match value {
            Value::Absent => Ok(Self(None)),
            value => T::from_dds(value).map(Some).map(Self),
        }
    }
}

fn optional(member: Option<impl ToDds>) -> Value {
    member.map_or(Value::Absent, ToDds::to_dds)
}

macro_rules! primitives {
    ($($ty:ty => $variant:ident,)*) => {$(
        impl FromDds for $ty {
            fn from_dds(value: Value) -> Result<Self, Fault> {
                match value {
                    Value::$variant(value) => Ok(value),
                    _ => Err(Fault::misshapen()),
                }
            }
        }

        impl ToDds for $ty {
            fn to_dds(self) -> Value {
                Value::$variant(self)
            }
        }
    )*};
}

primitives! {
    bool => Boolean, i8 => Int8, u8 => UInt8, i16 => Int16, u16 => UInt16, i32 => Int32,
    u32 => UInt32, i64 => Int64, u64 => UInt64, f32 => Float32, f64 => Float64, String => String,
}
