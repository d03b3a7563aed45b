//! OPC UA Binary (Part 6) and the UADP message mapping (Part 14, 7.2.4).
//!
//! Start from [`NetworkHeader`], which reads a received frame in place, and [`DataSet`], which
//! describes the fields in it. Headers, [`security`] and [`chunk`]s work in both directions with no
//! allocation for a message. The [`plain`] module has whole messages as value trees, and allocates.
//!
//! The crate does no I/O and reads no clock. The bodies of discovery messages are left as bytes.
//! Only [`plain`] reads an Action message beyond its header. No input makes any function panic.

#![forbid(unsafe_code)]

mod builtin;
pub mod chunk;
mod cursor;
mod data_type;
mod dataset;
mod dataset_header;
mod date_time;
mod error;
mod guid;
#[cfg(feature = "json")]
pub mod json;
mod masks;
mod network_header;
mod network_message;
mod node_id;
pub mod plain;
mod promoted;
mod publisher_id;
mod quirks;
pub mod security;
mod security_header;
mod sequence;

pub use builtin::BuiltinType;
pub use data_type::{DataType, Enumeration, OptionSet, Structure, StructureKind};
pub use dataset::{DataSet, Field};
pub use dataset_header::{DataSetHeader, FieldEncoding, MessageKind};
pub use date_time::DateTime;
pub use error::{Error, ErrorClass, ErrorKind};
pub use guid::{Guid, ParseGuidError};
pub use masks::{DataSetFieldContentMask, DataSetMessageContentMask, NetworkMessageContentMask};
pub use network_header::{GroupHeader, NetworkHeader, NetworkKind};
pub use network_message::{NetworkMessage, emit_sizes, sizes_len};
pub use node_id::{Identifier, NodeId, ParseNodeIdError};
pub use publisher_id::{PublisherId, PublisherIdRef};
pub use quirks::{Quirk, Quirks};
pub use security_header::SecurityHeader;
pub use sequence::{SequenceOrder, sequence_order};
