//! OPC UA Binary (Part 6) and the UADP message mapping (Part 14, 7.2.4).
//!
//! Start from [`NetworkMessage`], which reads a received frame in place, and [`DataSet`], which
//! describes the fields in it. [`NetworkHeader`] and [`DataSetHeader`] also write. None of these
//! allocates. The [`plain`] module reads and writes whole messages as value trees, and does.
//!
//! The crate does no I/O and reads no clock. Secured, chunked, discovery and Action messages are
//! recognised and refused with [`ErrorClass::Unsupported`]. No input makes any function panic.

#![forbid(unsafe_code)]

mod builtin;
mod cursor;
mod data_type;
mod dataset;
mod dataset_header;
mod date_time;
mod error;
mod guid;
mod masks;
mod network_header;
mod network_message;
mod node_id;
pub mod plain;
mod publisher_id;
mod sequence;

pub use builtin::BuiltinType;
pub use data_type::{DataType, Enumeration, OptionSet, Structure, StructureKind};
pub use dataset::{DataSet, Field};
pub use dataset_header::{DataSetHeader, FieldEncoding, MessageKind};
pub use date_time::DateTime;
pub use error::{Error, ErrorClass, ErrorKind};
pub use guid::{Guid, ParseGuidError};
pub use masks::{DataSetFieldContentMask, DataSetMessageContentMask, NetworkMessageContentMask};
pub use network_header::{GroupHeader, NetworkHeader};
pub use network_message::{NetworkMessage, emit_sizes, sizes_len};
pub use node_id::{Identifier, NodeId, ParseNodeIdError};
pub use publisher_id::{PublisherId, PublisherIdRef};
pub use sequence::{SequenceOrder, sequence_order};
