//! Tools to see the wire and OPC UA servers: decode, discover, capture, browse and cert.
//!
//! Start from [`Decoder`], which shows the messages in files, and [`Discovery`], which finds who
//! is on a network. [`capture()`] writes the frames that a gateway hands over, and [`Tree`] holds
//! what an OPC UA server has.
//!
//! Nothing here is on the path of a frame, so all of it allocates, within stated limits. No input
//! causes a panic, and text from the network never reaches a terminal unescaped.

mod browse;
mod capture;
mod certificates;
mod decode;
mod discover;
mod input;
mod rtps;
mod sample;
mod text;
mod uadp;

pub use browse::{ConnectionFiles, Tree};
pub use capture::{Captured, capture};
pub use certificates::{describe_certificate, describe_dtls_certificate, list_certificates};
pub use decode::{DecodeOptions, Decoder, Tally};
pub use discover::{DiscoverError, DiscoverOptions, Discovery, Findings, Url};
pub use taktgate_uadp::Quirks;

/// Why a message could not be read.
#[derive(Debug, Clone, PartialEq, Eq)]
struct Unreadable {
    reason: String,
    /// Where the item at fault starts in the message.
    offset: usize,
}

impl Unreadable {
    fn new(reason: impl ToString, offset: usize) -> Self {
        Self {
            reason: reason.to_string(),
            offset,
        }
    }
}

impl From<taktgate_uadp::Error> for Unreadable {
    fn from(error: taktgate_uadp::Error) -> Self {
        Self::new(error.kind, error.offset)
    }
}

impl From<taktgate_rtps::WireError> for Unreadable {
    fn from(error: taktgate_rtps::WireError) -> Self {
        Self::new(error.fault, error.offset)
    }
}
