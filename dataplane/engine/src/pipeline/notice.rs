//! What a pipeline sets aside for housekeeping: traffic that is rare, or slow to handle.

use std::hash::BuildHasher;

use rustc_hash::FxBuildHasher;

use super::ring::{Consumer, Producer, ring};

const RING_BYTES: usize = 1 << 20;
/// A stream is noted at most this often, in nanoseconds.
const PERIOD: u64 = 250_000_000;
/// Each kind of notice has this many rate limits, which bounds what any traffic can cause.
const LIMITS: usize = 1024;

const DISCOVERY: u32 = 0;
const UNMATCHED: u32 = 1;
const WANTED: u32 = 2;

/// Indices are those of the Plan.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Notice<'a> {
    /// A probe or an announcement.
    Discovery {
        connection: usize,
        datagram: &'a [u8],
    },
    /// No reader takes this stream.
    Unmatched {
        connection: usize,
        stream: Stream<'a>,
    },
    /// A reader lacks the metadata of this stream.
    Wanted { reader: usize, stream: Stream<'a> },
}

/// The source of a DataSetMessage.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Stream<'a> {
    /// The header of its NetworkMessage.
    pub(crate) header: &'a [u8],
    pub(crate) writer: Option<u16>,
}

/// The pipeline's end.
pub(crate) struct Notices {
    ring: Producer,
    /// When each rate limit next lets a notice through.
    open_at: Box<[u64]>,
}

/// Housekeeping's end.
pub(crate) struct Board(Consumer);

pub(crate) fn channel() -> (Notices, Board) {
    let (ring, consumer) = ring(RING_BYTES);
    let open_at = vec![0; 2 * LIMITS].into();
    (Notices { ring, open_at }, Board(consumer))
}

impl Notices {
    /// False if there is no room.
    #[cold]
    pub(super) fn post(&mut self, notice: Notice<'_>) -> bool {
        let (kind, index, writer, bytes) = match notice {
            Notice::Discovery {
                connection,
                datagram,
            } => (DISCOVERY, connection, None, datagram),
            Notice::Unmatched { connection, stream } => {
                (UNMATCHED, connection, stream.writer, stream.header)
            }
            Notice::Wanted { reader, stream } => (WANTED, reader, stream.writer, stream.header),
        };
        let [low, high] = writer.unwrap_or(0).to_le_bytes();
        let head = [writer.is_some().into(), low, high];
        u32::try_from(index << 2).is_ok_and(|tag| self.ring.push(tag | kind, &head, bytes))
    }

    /// Posts a notice that is repeated for as long as it holds, unless one about the same
    /// `subject` went lately.
    #[cold]
    pub(super) fn remind(&mut self, subject: impl std::hash::Hash, notice: Notice<'_>, now: u64) {
        let limit = usize::try_from(FxBuildHasher.hash_one(subject) % LIMITS as u64).unwrap_or(0);
        // Foreign streams must not use up a reader's turn to ask.
        let limit = 2 * limit + usize::from(matches!(notice, Notice::Wanted { .. }));
        if now >= self.open_at[limit] {
            self.open_at[limit] = now + PERIOD;
            self.post(notice);
        }
    }
}

impl Board {
    /// Lends the next notice to `handle`. False if there is none.
    pub(crate) fn take(&mut self, handle: impl FnOnce(Notice<'_>)) -> bool {
        let read = |tag: u32, record: &[u8]| {
            let Some((&[known, low, high], bytes)) = record.split_first_chunk() else {
                return;
            };
            let index = (tag >> 2) as usize;
            let stream = Stream {
                header: bytes,
                writer: (known != 0).then(|| u16::from_le_bytes([low, high])),
            };
            handle(match tag & 3 {
                DISCOVERY => Notice::Discovery {
                    connection: index,
                    datagram: bytes,
                },
                UNMATCHED => Notice::Unmatched {
                    connection: index,
                    stream,
                },
                _ => Notice::Wanted {
                    reader: index,
                    stream,
                },
            });
        };
        self.0.take(read).is_some()
    }
}
