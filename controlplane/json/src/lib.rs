//! The JSON message mapping (Part 14, 7.2.5), on the JSON encodings of Part 6, 5.4 and Annex H.
//!
//! Start from [`Codec`], which writes and reads the messages of one dataset, and
//! [`Message::parse`], which tells what has arrived. Any of the four encodings can be written, and
//! reading takes them all, with no need to say which.
//!
//! ```
//! # use taktgate_json::*;
//! # use taktgate_uadp::{BuiltinType, DataSet, Field, plain::{Value, Variant}};
//! let fields = vec![Field::new("speed", BuiltinType::Double)];
//! let codec = Codec::new(DataSet { fields, ..DataSet::default() }.into());
//! let sample = [(0, Variant::Scalar(Value::Double(1.5)).into())];
//!
//! let (mut one, mut whole) = (Vec::new(), Vec::new());
//! codec.write(&mut one, Masks::MINIMAL, &DataSetHeader::default(), &sample);
//! NetworkHeader::default().write(&mut whole, Masks::MINIMAL.network, &[one]);
//! assert_eq!(whole, br#"{"speed":1.5}"#);
//!
//! let Message::Data(_, messages) = Message::parse(&whole, None)? else { panic!() };
//! assert_eq!(codec.read(&messages[0].payload)?, sample);
//! # Ok::<(), Error>(())
//! ```
//!
//! The crate does no I/O and reads no clock. No input makes any function panic. A message nests
//! [`MAX_NESTING`] deep and holds [`MAX_VALUES`] values at most. Its size is the caller's to limit.

#![forbid(unsafe_code)]

mod action;
mod codec;
mod discovery;
mod error;
mod header;
mod masks;
mod message;
mod read;
mod standard;
mod text;
mod tree;
mod write;

pub use action::{ActionHeader, ActionMessage, ActionPart};
pub use codec::{Codec, Payload};
pub use discovery::Discovery;
pub use error::Error;
pub use header::{DataSetHeader, NetworkHeader};
pub use masks::{DataSetMask, Masks, NetworkMask};
pub use message::{DataSetMessage, Message};
pub use write::verbose_text;

/// How many arrays and objects may lie one within the other.
pub const MAX_NESTING: usize = 64;

/// The most values in a message, and again the most defaults that its payloads may stand for.
pub const MAX_VALUES: usize = 1 << 20;
