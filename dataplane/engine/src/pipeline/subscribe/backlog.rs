//! The DataSetMessages that a reader could not decode for want of metadata.
//!
//! A publisher may send its key frame right after its metadata, and only delta frames for minutes
//! after that. Going over these once the metadata is in force restores the key frame.

use super::sources::Source;

const BYTES: usize = 256 << 10;
const MESSAGES: usize = 1024;

#[derive(Debug)]
pub(super) struct Backlog {
    bytes: Vec<u8>,
    /// The source of each message, and where it ends.
    ends: Vec<(Source, usize)>,
}

impl Backlog {
    pub(super) fn new() -> Self {
        Self {
            bytes: Vec::with_capacity(BYTES),
            ends: Vec::with_capacity(MESSAGES),
        }
    }

    /// When it is full it starts over, so what it holds always runs up to the present.
    pub(super) fn push(&mut self, source: Source, message: &[u8]) {
        if self.ends.len() == MESSAGES || self.bytes.len() + message.len() > BYTES {
            self.bytes.clear();
            self.ends.clear();
        }
        self.bytes.extend_from_slice(message);
        self.ends.push((source, self.bytes.len()));
    }

    pub(super) fn messages(&self) -> impl Iterator<Item = (Source, &[u8])> {
        let mut start = 0;
        let cut =
            move |&(source, end)| (source, &self.bytes[std::mem::replace(&mut start, end)..end]);
        self.ends.iter().map(cut)
    }
}
