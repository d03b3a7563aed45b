//! What a pipeline sets aside for housekeeping: traffic that is rare, or slow to handle.

use std::hash::BuildHasher;
use std::net::{IpAddr, Ipv6Addr, SocketAddr, SocketAddrV6};
use std::sync::{Arc, OnceLock};

use rustc_hash::FxBuildHasher;
use taktgate_io::Waker;

use super::ring::{Consumer, Producer, ring};

const RING_BYTES: usize = 1 << 20;
/// A stream is noted at most this often, in nanoseconds.
const PERIOD: u64 = 250_000_000;
/// Each kind of notice has this many rate limits, which bounds what any traffic can cause.
const LIMITS: usize = 1024;

const DISCOVERY: u32 = 0;
const UNMATCHED: u32 = 1;
const WANTED: u32 = 2;
const ACTION: u32 = 3;

/// An IPv6 or IPv4-mapped address, a port that is 0 for no address, and a scope.
type PackedAddress = [u8; 22];

/// Indices are those of the Plan.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Notice<'a> {
    /// A probe or an announcement.
    Discovery {
        connection: usize,
        datagram: &'a [u8],
    },
    /// For the connection's responders and requestors, which must not wait for it.
    Action {
        connection: usize,
        source: Option<SocketAddr>,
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
    /// Wakes housekeeping.
    bell: Arc<OnceLock<Waker>>,
}

/// Housekeeping's end.
pub(crate) struct Board(Consumer, Arc<OnceLock<Waker>>);

pub(crate) fn channel() -> (Notices, Board) {
    let (ring, consumer) = ring(RING_BYTES);
    let open_at = vec![0; 2 * LIMITS].into();
    let bell = Arc::<OnceLock<Waker>>::default();
    let board = Board(consumer, Arc::clone(&bell));
    (
        Notices {
            ring,
            open_at,
            bell,
        },
        board,
    )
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
            Notice::Action {
                connection,
                source,
                datagram,
            } => {
                let posted = self.push(ACTION, connection, &pack(source), datagram);
                self.bell.get().inspect(|bell| bell.wake());
                return posted;
            }
            Notice::Unmatched { connection, stream } => {
                (UNMATCHED, connection, stream.writer, stream.header)
            }
            Notice::Wanted { reader, stream } => (WANTED, reader, stream.writer, stream.header),
        };
        let [low, high] = writer.unwrap_or(0).to_le_bytes();
        let head = [writer.is_some().into(), low, high];
        self.push(kind, index, &head, bytes)
    }

    fn push(&mut self, kind: u32, index: usize, head: &[u8], bytes: &[u8]) -> bool {
        u32::try_from(index << 2).is_ok_and(|tag| self.ring.push(tag | kind, head, bytes))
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
    /// Has `bell` rung for each notice that must not wait.
    pub(crate) fn ring_for_actions(&self, bell: &Waker) {
        self.1.get_or_init(|| bell.clone());
    }

    /// Lends the next notice to `handle`. False if there is none.
    pub(crate) fn take(&mut self, handle: impl FnOnce(Notice<'_>)) -> bool {
        let read = |tag: u32, record: &[u8]| {
            let index = (tag >> 2) as usize;
            if let (ACTION, Some((&source, datagram))) = (tag & 3, record.split_first_chunk()) {
                return handle(Notice::Action {
                    connection: index,
                    source: unpack(source),
                    datagram,
                });
            }
            let Some((&[known, low, high], bytes)) = record.split_first_chunk() else {
                return;
            };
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

fn pack(address: Option<SocketAddr>) -> PackedAddress {
    let mut packed = PackedAddress::default();
    let (ip, port, scope) = match address {
        Some(SocketAddr::V4(it)) => (it.ip().to_ipv6_mapped(), it.port(), 0),
        Some(SocketAddr::V6(it)) => (*it.ip(), it.port(), it.scope_id()),
        None => return packed,
    };
    packed[..16].copy_from_slice(&ip.octets());
    packed[16..18].copy_from_slice(&port.to_le_bytes());
    packed[18..].copy_from_slice(&scope.to_le_bytes());
    packed
}

fn unpack([ip @ .., low, high, a, b, c, d]: PackedAddress) -> Option<SocketAddr> {
    let (port, scope) = (
        u16::from_le_bytes([low, high]),
        u32::from_le_bytes([a, b, c, d]),
    );
    (port != 0).then(|| match Ipv6Addr::from(ip).to_canonical() {
        IpAddr::V4(ip) => (ip, port).into(),
        IpAddr::V6(ip) => SocketAddrV6::new(ip, port, 0, scope).into(),
    })
}
