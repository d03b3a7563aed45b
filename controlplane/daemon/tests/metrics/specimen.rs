//! A value of any type with nothing left out: each option is there, and each list and map has one
//! entry. So a member that is added to the status turns up in it by itself.

use std::iter;

use serde::de::value::{Error, MapDeserializer, SeqDeserializer};
use serde::de::{DeserializeOwned, Deserializer, IntoDeserializer, Visitor};

pub(crate) fn specimen<T: DeserializeOwned>() -> T {
    T::deserialize(Specimen).unwrap()
}

#[derive(Clone, Copy)]
struct Specimen;

impl IntoDeserializer<'_, Error> for Specimen {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

type Names = &'static [&'static str];

/// Methods that differ only in their arguments, and in what they give the visitor.
macro_rules! methods {
    ($visitor:ident; $($method:ident($($argument:tt: $ty:ty),*) => $visit:expr,)*) => {$(
        fn $method<V: Visitor<'de>>(self, $($argument: $ty,)* $visitor: V) -> Result<V::Value, Error> {
            $visit
        }
    )*};
}

impl<'de> Deserializer<'de> for Specimen {
    type Error = Error;

    methods! { visitor;
        deserialize_any() => visitor.visit_u64(1),
        deserialize_bool() => visitor.visit_bool(true),
        deserialize_str() => visitor.visit_str("x"),
        deserialize_string() => visitor.visit_str("x"),
        deserialize_option() => visitor.visit_some(Self),
        deserialize_seq() => visitor.visit_seq(SeqDeserializer::new(iter::once(Self))),
        deserialize_tuple(len: usize) => {
            visitor.visit_seq(SeqDeserializer::new(iter::repeat_n(Self, len)))
        },
        deserialize_map() => visitor.visit_map(MapDeserializer::new(iter::once((Self, Self)))),
        deserialize_struct(_: &'static str, fields: Names) => {
            visitor.visit_map(MapDeserializer::new(fields.iter().map(|field| (*field, Self))))
        },
        deserialize_enum(_: &'static str, variants: Names) => {
            visitor.visit_enum(variants[0].into_deserializer())
        },
    }

    serde::forward_to_deserialize_any! {
        i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char bytes byte_buf unit unit_struct newtype_struct
        tuple_struct identifier ignored_any
    }
}
