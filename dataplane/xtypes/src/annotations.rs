//! The built-in annotations that have no field of their own in a type or member (7.3.1.2.1).

use md5::{Digest, Md5};
use serde::{Deserialize, Serialize};

/// The greatest member id.
pub const MAX_MEMBER_ID: u32 = 0x0fff_ffff;

/// The member id that `@hashid` and `@autoid(HASH)` give to a name.
pub fn hashed_id(name: &str) -> u32 {
    u32::from_le_bytes(name_hash(name)) & MAX_MEMBER_ID
}

/// What a minimal TypeObject keeps of a name.
pub(crate) fn name_hash(name: &str) -> [u8; 4] {
    let digest = Md5::digest(name);
    std::array::from_fn(|at| digest[at])
}

pub(crate) fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// What a reader does with a value that its own type cannot hold (7.2.2.7).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum TryConstruct {
    /// What contains the value cannot be constructed either.
    #[default]
    Discard,
    /// It takes the default.
    UseDefault,
    /// It cuts a string, sequence or map to its bound.
    Trim,
}

/// What is said of the elements of a collection.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct ElementFlags {
    /// `@try_construct`
    pub try_construct: TryConstruct,
    /// `@external`, which does not change the encoding.
    pub external: bool,
}

/// What is said of a member or an alias. Values are text, as
/// [`Type::parse_value`](crate::Type::parse_value) takes it.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct MemberAnnotations {
    /// `@must_understand`
    pub must_understand: bool,
    /// `@external`, which does not change the encoding.
    pub external: bool,
    /// `@try_construct`
    pub try_construct: TryConstruct,
    /// `@default`
    pub default: Option<String>,
    /// `@min`, or the start of a `@range`.
    pub min: Option<String>,
    /// `@max`, or the end of a `@range`.
    pub max: Option<String>,
    /// `@unit`
    pub unit: Option<String>,
    /// The argument of `@hashid`, empty if it has none.
    pub hash_id: Option<String>,
}

/// What is said of a named type.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct TypeAnnotations {
    /// `@nested`: it is not meant to be the type of a topic.
    pub nested: bool,
    /// `@autoid(HASH)`. The members hold the ids that it gave them.
    pub autoid_hash: bool,
    /// `@verbatim`
    pub verbatim: Option<Verbatim>,
}

/// Text for a code generator to copy (7.2.2.4.5).
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Verbatim {
    /// Where it goes.
    pub placement: String,
    /// The language that it is for, or `*`.
    pub language: String,
    /// The text.
    pub text: String,
}
