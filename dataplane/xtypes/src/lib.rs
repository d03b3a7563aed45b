//! DDS types and their XCDR encodings (DDS-XTypes, 7.2 and 7.4).
//!
//! Start from [`StructType`], which describes a topic's type and gives its IDL, and
//! [`Encapsulation`], the header of a serialized sample. [`Value`] is a sample as a tree; it
//! allocates, and is the reference that compiled programs are tested against.
//!
//! The model covers primitives, strings, sequences, arrays and final structures. It has no
//! appendable or mutable types, unions, enums, maps, optional members or TypeObjects, and parses
//! no IDL. The crate does no I/O and reads no clock. No serialized input makes it panic.

#![forbid(unsafe_code)]

mod decode;
mod encapsulation;
mod encode;
mod error;
mod idl;
mod key;
mod size;
mod types;
mod value;

pub use encapsulation::{ByteOrder, Encapsulation, Representation};
pub use error::{Error, ErrorKind};
pub use key::KeyHasher;
pub use types::{Member, Primitive, StructType, Type};
pub use value::Value;
