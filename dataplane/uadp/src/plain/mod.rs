//! Whole messages as value trees, of every kind, secured or not, with values of every type.
//!
//! This is the codec for whatever may allocate, and the reference that compiled programs are
//! tested against. Start from [`Message`].
//!
//! Values nest [`MAX_DEPTH`] deep at most. No length is believed beyond the bytes that are there,
//! so memory is proportional to the input. A RawData field is padded by 16 MiB at most.

mod action;
mod dataset_message;
mod decode;
mod encode;
mod message;
mod padding;
mod parts;
mod raw;
mod standalone;
mod value;

pub use crate::{Identifier, NodeId};
pub use action::{Action, ActionMessage, ActionState};
pub use dataset_message::{DataSetMessage, Layout};
pub use message::{Context, Message};
pub use parts::{Discovery, OwnedChunk, Security};
pub use value::{
    Array, Body, DataValue, DiagnosticInfo, ExpandedNodeId, ExtensionObject, LocalizedText,
    QualifiedName, StructureValue, Value, Variant,
};

/// How many values may lie one within the other.
pub const MAX_DEPTH: usize = 32;

/// The bits of the encoding masks (Part 6, 5.2.2).
mod mask {
    pub(super) mod variant {
        pub(crate) const TYPE: u8 = 0x3f;
        pub(crate) const DIMENSIONS: u8 = 0x40;
        pub(crate) const ARRAY: u8 = 0x80;
    }

    pub(super) mod data_value {
        pub(crate) const VALUE: u8 = 0x01;
        pub(crate) const STATUS: u8 = 0x02;
        pub(crate) const SOURCE_TIMESTAMP: u8 = 0x04;
        pub(crate) const SERVER_TIMESTAMP: u8 = 0x08;
        pub(crate) const SOURCE_PICOSECONDS: u8 = 0x10;
        pub(crate) const SERVER_PICOSECONDS: u8 = 0x20;
        pub(crate) const RESERVED: u8 = 0xc0;
    }

    pub(super) mod node_id {
        pub(crate) const TWO_BYTE: u8 = 0;
        pub(crate) const FOUR_BYTE: u8 = 1;
        pub(crate) const NUMERIC: u8 = 2;
        pub(crate) const STRING: u8 = 3;
        pub(crate) const GUID: u8 = 4;
        pub(crate) const OPAQUE: u8 = 5;
        pub(crate) const SERVER_INDEX: u8 = 0x40;
        pub(crate) const NAMESPACE_URI: u8 = 0x80;
    }

    pub(super) mod localized_text {
        pub(crate) const LOCALE: u8 = 0x01;
        pub(crate) const TEXT: u8 = 0x02;
        pub(crate) const RESERVED: u8 = 0xfc;
    }

    pub(super) mod body {
        pub(crate) const NONE: u8 = 0;
        pub(crate) const BINARY: u8 = 1;
        pub(crate) const XML: u8 = 2;
    }

    /// The bit of LocalizedText is below that of Locale, though the member comes after it.
    pub(super) mod diagnostic {
        pub(crate) const SYMBOLIC_ID: u8 = 0x01;
        pub(crate) const NAMESPACE_URI: u8 = 0x02;
        pub(crate) const LOCALIZED_TEXT: u8 = 0x04;
        pub(crate) const LOCALE: u8 = 0x08;
        pub(crate) const ADDITIONAL_INFO: u8 = 0x10;
        pub(crate) const INNER_STATUS: u8 = 0x20;
        pub(crate) const INNER: u8 = 0x40;
        pub(crate) const RESERVED: u8 = 0x80;
    }
}

/// The depth left for the values within a value at `offset`.
fn descend(depth: usize, offset: usize) -> Result<usize, crate::Error> {
    depth
        .checked_sub(1)
        .ok_or(crate::ErrorKind::Nesting.at(offset))
}
