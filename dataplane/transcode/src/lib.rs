//! Compiled programs that move the fields of a UADP DataSetMessage into a DDS sample, and back.
//!
//! Start from [`ToDds`] and [`ToUadp`]. Both are compiled once from a dataset, for the DDS type
//! that [`derive_type`] gives it, and may then be shared by any number of routes and threads.
//! Running one allocates nothing, moves each value once, and cannot be made to panic.
//!
//! A program is a list of segments. Neighbouring fields of fixed size form one segment, which runs
//! as a block: one bounds check, a masked comparison of all its type tags, and tables of moves
//! whose offsets, alignment and byte order were worked out beforehand. Strings and arrays go field
//! by field, as does a run that is not in the shape its block expects.
//!
//! Fields may be numbers, Boolean, DateTime, Guid, StatusCode, String, ByteString, and
//! one-dimensional arrays of these. Message headers are not this crate's business, nor are delta
//! frames or DDS types other than the derived one.

#![forbid(unsafe_code)]

mod binary;
mod block;
mod cursor;
mod derive;
mod error;
pub mod frames;
mod item;
mod keys;
mod layout;
mod limits;
mod measure;
mod members;
mod schema;
mod to_dds;
mod to_uadp;
mod variant;
mod xcdr;

pub use derive::{derive_type, needs_xcdr2};
pub use error::{CompileError, Fault};
pub use keys::Keys;
pub use layout::Layout;
pub use limits::{MAX_EXPANDED_FIELDS, MAX_STRUCTURE_DEPTH};
pub use members::{Encoded, Envelope, Member, Members};
pub use to_dds::{Moved, ToDds};
pub use to_uadp::{Stamps, ToUadp};
