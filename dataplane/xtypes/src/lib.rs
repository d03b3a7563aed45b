//! DDS types and their XCDR encodings (DDS-XTypes, 7.2 and 7.4).
//!
//! Start from [`StructType`], which describes a topic's type and gives its IDL, and
//! [`Encapsulation`], the header of a serialized sample. [`Value`] is a sample as a tree; it
//! allocates, and is the reference that compiled programs are tested against.
//!
//! The model covers primitives, strings, sequences, arrays, enums, bitmasks, final and appendable
//! unions, and structures of every extensibility, with inheritance and optional members. It has no
//! maps, wide characters, recursive types or TypeObjects, and parses no IDL. Mutable types and
//! optional members are encoded in XCDR2 only, and a sample is read as the type that it was written
//! as. The crate does no I/O and reads no clock. No serialized input makes it panic.

#![forbid(unsafe_code)]

mod decode;
mod encapsulation;
mod encode;
mod error;
mod idl;
mod key;
mod member_header;
mod size;
mod types;
mod value;

pub use encapsulation::{ByteOrder, Encapsulation, Representation};
pub use error::{Error, ErrorKind};
pub use key::KeyHasher;
pub use member_header::{MemberHeader, MemberLength};
pub use types::{
    BitmaskType, Case, EnumType, Extensibility, Member, Primitive, StructType, Type, UnionType,
};
pub use value::Value;
