//! Compiled programs that move the fields of a UADP DataSetMessage into a DDS sample, and back.
//!
//! Start from [`ToDds`] and [`ToUadp`]. Both are compiled once from a dataset, for the DDS type
//! that [`derive_type`] gives it or for a user's type with its [`Binding`], and may then be shared
//! by any number of routes and threads.
//! Running one allocates nothing, moves each value once, and cannot be made to panic.
//!
//! A program is a list of segments. Neighbouring fields of fixed size, structures of such fields
//! included, form one segment, which runs as a block: one bounds check, a masked comparison of all
//! its type tags, and tables of moves whose offsets, alignment and byte order were worked out
//! beforehand. Other fields go one by one, as does a run that is not in the shape its block expects.
//!
//! For a user's type the output is a list of such runs too, with its headers as constants. Where
//! order or sizes vary, a pass over the input first finds where each value lies.
//!
//! Fields may have any type; `docs/types.md` gives the mapping and its limits. [`Layout`] measures
//! them, and [`frames`] works on whole bodies. Message headers are not this crate's business.

#![forbid(unsafe_code)]

mod binary;
mod bind;
mod block;
mod cursor;
mod derive;
mod error;
pub mod frames;
mod item;
mod keys;
mod layout;
mod limits;
mod members;
mod schema;
mod status;
mod to_dds;
mod to_uadp;
mod variant;
mod wire;
mod xcdr;

pub use bind::{Binding, Literal, Mapped, Mismatch, derive_dataset};
pub use derive::{derive_type, needs_xcdr2, ros2_member_names};
pub use error::{CompileError, Fault};
pub use keys::Keys;
pub use layout::Layout;
pub use limits::{MAX_EXPANDED_FIELDS, MAX_STRUCTURE_DEPTH};
pub use members::{Encoded, Envelope, Member, Members};
pub use to_dds::{Moved, ToDds};
pub use to_uadp::{Stamps, ToUadp};
