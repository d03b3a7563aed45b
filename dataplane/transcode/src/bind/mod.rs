//! Binds a dataset to a user's DDS type: what each field or member is made of.
//!
//! The two may differ in order and nesting, so a program has two passes. The first walks the input
//! once and notes in *slots* where the wanted values lie. The second writes the output in its own
//! order, and moves each value once.

mod binder;
mod conversion;
pub(crate) mod gather;
pub(crate) mod number;
mod path;
pub(crate) mod record;
mod reverse;

use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use taktgate_uadp::BuiltinType;
use taktgate_xtypes::{StructType, Type};

pub(crate) use self::binder::{Direction, bind};
pub use self::reverse::derive_dataset;
use crate::{CompileError, Members};

/// A user's DDS type, and how it meets a dataset.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Binding {
    /// The topic's type.
    pub ty: Arc<StructType>,
    /// Paths on the side that is written, each with what it gets. All else goes by name. With
    /// `None`, a field that reaches no member is a mismatch.
    pub map: Option<Vec<(String, Mapped)>>,
}

impl Binding {
    /// Whether a sample may lack a member.
    pub fn has_optional(&self) -> bool {
        let has = |ty: &Type| {
            ty.as_struct()
                .is_some_and(|it| it.all_members().iter().any(|it| it.optional))
        };
        Type::Struct(Arc::clone(&self.ty)).contains(has)
    }

    /// By name alone.
    pub fn by_name(ty: impl Into<Arc<StructType>>) -> Self {
        Self {
            ty: ty.into(),
            map: None,
        }
    }
}

/// What a field or member gets.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Mapped {
    /// The value at this path on the side that is read.
    Path(String),
    /// Always the same.
    Constant(Literal),
}

/// A constant before it has a type.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Literal {
    /// For a Boolean.
    Boolean(bool),
    /// For any other number that holds it exactly.
    Integer(i128),
    /// The bits of an `f64`.
    Float(u64),
    /// For a string, or the name of a value of an enumeration.
    Text(String),
}

impl fmt::Display for Literal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Boolean(truth) => truth.fmt(f),
            Self::Integer(number) => number.fmt(f),
            Self::Float(bits) => write!(f, "{:?}", f64::from_bits(*bits)),
            Self::Text(text) => write!(f, "{text:?}"),
        }
    }
}

/// Why a dataset and a type do not fit together.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{cause}")]
pub struct Mismatch {
    /// Names the member or field.
    pub cause: String,
    /// The path of what was to be written, as the map has or would have it. May be empty.
    pub target: String,
    /// A name that was not found, and those that there are.
    pub unknown: Option<(String, Vec<String>)>,
}

impl Mismatch {
    pub(crate) fn new(target: &str, cause: impl Into<String>) -> Box<Self> {
        Box::new(Self {
            cause: cause.into(),
            target: target.to_owned(),
            unknown: None,
        })
    }
}

impl From<Box<Mismatch>> for CompileError {
    fn from(mismatch: Box<Mismatch>) -> Self {
        Self::Mismatch(mismatch)
    }
}

/// What the headers of a message say, as far as a member can carry it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Header {
    Status,
    Timestamp,
    ReceiveTimestamp,
    SequenceNumber,
    PublisherId,
    WriterGroupId,
    DataSetWriterId,
}

impl Header {
    /// Each that is bound, with its key in the configuration, its type, and its member's path.
    fn bound(members: &Members) -> impl Iterator<Item = (Self, &str, BuiltinType, &str)> {
        use BuiltinType::{DateTime, StatusCode, UInt16, UInt64};
        let all = [
            (Self::Status, "status", StatusCode),
            (Self::Timestamp, "timestamp", DateTime),
            (Self::ReceiveTimestamp, "receive_timestamp", DateTime),
            (Self::SequenceNumber, "sequence_number", UInt16),
            (Self::PublisherId, "publisher_id", UInt64),
            (Self::WriterGroupId, "writer_group_id", UInt16),
            (Self::DataSetWriterId, "dataset_writer_id", UInt16),
        ];
        let pairs = all.into_iter().zip(members.all());
        pairs.filter_map(|((header, key, ty), member)| Some((header, key, ty, &*member?.name)))
    }
}
