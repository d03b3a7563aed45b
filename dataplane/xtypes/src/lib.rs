//! The DDS type system and its encodings (DDS-XTypes, 7.2 to 7.6).
//!
//! Start from [`Type`], which a [`Library`] links and checks, and [`DynamicData`], a sample of a
//! type that is known only at run time. Its [`Value`] is a tree; it allocates, and is the reference
//! that compiled programs are tested against. [`TypeObjects`] and [`TypeAssembler`] take types to
//! and from the form that peers exchange, and [`assignable`] says whether two of them match.
//!
//! The crate parses no type files and keeps no custom annotations. It does no I/O and reads no
//! clock. No serialized input makes it panic.

#![forbid(unsafe_code)]

mod aggregated;
mod annotations;
mod assignable;
pub mod builtin;
mod decode;
mod defaults;
mod dynamic;
mod encapsulation;
mod encode;
mod enumerated;
mod error;
mod filter;
mod forward;
mod graph;
pub mod idl;
mod input;
mod json;
mod key;
mod library;
mod member_header;
mod output;
mod primitive;
mod rules;
mod size;
mod stored;
mod type_object;
mod types;
mod value;

pub use aggregated::{Case, Extensibility, Member, StructType, UnionType};
pub use annotations::{
    ElementFlags, MAX_MEMBER_ID, MemberAnnotations, TryConstruct, TypeAnnotations, Verbatim,
    hashed_id,
};
pub use assignable::{Mismatch, Strictness, TypeConsistency, assignable, assignable_as};
pub use dynamic::DynamicData;
pub use encapsulation::{ByteOrder, Encapsulation, Representation};
pub use enumerated::{Bitfield, BitmaskType, BitsetType, EnumType};
pub use error::{DataError, Error, ErrorKind, TypeError};
pub use filter::{Filter, FilterError};
pub use forward::Forward;
pub use key::KeyHasher;
pub use library::Library;
pub use member_header::{MemberHeader, MemberLength};
pub use primitive::Primitive;
pub use rules::{MAX_DEPTH, MAX_EXPANDED, MAX_RECURSION, MAX_TYPES};
pub use type_object::{
    Equivalence, MAX_TYPE_BYTES, TypeAssembler, TypeIdentifier, TypeInformation, TypeObject,
    TypeObjects, lookup,
};
pub use types::{AliasType, Type};
pub use value::{MAX_VALUES, Value};
