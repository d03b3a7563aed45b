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

mod aggregated;
mod annotations;
mod decode;
mod defaults;
mod encapsulation;
mod encode;
mod enumerated;
mod error;
mod forward;
mod graph;
mod idl;
mod key;
mod library;
mod member_header;
mod primitive;
mod rules;
mod size;
mod stored;
mod types;
mod value;

pub use aggregated::{Case, Extensibility, Member, StructType, UnionType};
pub use annotations::{
    ElementFlags, MAX_MEMBER_ID, MemberAnnotations, TryConstruct, TypeAnnotations, Verbatim,
    hashed_id,
};
pub use encapsulation::{ByteOrder, Encapsulation, Representation};
pub use enumerated::{Bitfield, BitmaskType, BitsetType, EnumType};
pub use error::{Error, ErrorKind, TypeError};
pub use forward::Forward;
pub use key::KeyHasher;
pub use library::Library;
pub use member_header::{MemberHeader, MemberLength};
pub use primitive::Primitive;
pub use rules::{MAX_DEPTH, MAX_EXPANDED, MAX_TYPES};
pub use types::{AliasType, Type};
pub use value::{MAX_VALUES, Value};
