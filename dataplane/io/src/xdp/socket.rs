//! An AF_XDP socket on one queue, in two halves that share no chunk.

use std::io;
use std::ops::Range;
use std::os::fd::{AsRawFd, OwnedFd, RawFd};
use std::sync::Arc;
use std::time::Duration;

use super::Lack;
use super::ring::{Consumer, Descriptor, Offsets, Producer};
use super::umem::{Metadata, Umem, address_of, chunk_of};
use crate::host::privilege::{self, Capability};
use crate::memory::CHUNK;
use crate::{kernel, sys};

/// In copy mode the kernel sends this many frames for each system call (`TX_BATCH_SIZE`).
const COPY_BATCH: usize = 32;
/// `XDP_TXMD_FLAGS_LAUNCH_TIME`.
const LAUNCH_TIME: u64 = 1 << 2;

/// Where a socket goes, and how many chunks each half gets. Both counts are powers of two.
pub(super) struct Binding {
    pub(super) interface: u32,
    pub(super) queue: u32,
    pub(super) rx_chunks: u32,
    pub(super) tx_chunks: u32,
    pub(super) allow_zero_copy: bool,
    /// Whether sent frames may have metadata before them.
    pub(super) metadata: bool,
}

/// What the two halves and the housekeeping thread share.
pub(crate) struct Handle {
    fd: OwnedFd,
    umem: Umem,
    zero_copy: bool,
}

impl Handle {
    /// Frames that the filter sent here and that found no room.
    pub(crate) fn overflows(&self) -> u64 {
        let statistics = sys::option::<[u64; 6]>(&self.fd, libc::SOL_XDP, libc::XDP_STATISTICS);
        statistics.map_or(0, |[rx_dropped, _, _, rx_ring_full, ..]| {
            rx_dropped + rx_ring_full
        })
    }
}

fn create() -> Result<OwnedFd, Lack> {
    // SAFETY: the descriptor is new.
    unsafe {
        sys::adopt(libc::socket(
            libc::AF_XDP,
            libc::SOCK_RAW | libc::SOCK_CLOEXEC,
            0,
        ))
    }
    .map_err(|error| {
        Lack(match error.raw_os_error() {
            Some(libc::EAFNOSUPPORT) => {
                "the kernel lacks CONFIG_XDP_SOCKETS, or a sandbox hides the AF_XDP address family"
                    .to_owned()
            }
            _ => privilege::explain(
                "opening an AF_XDP socket",
                &error,
                &[Capability::NetRaw, Capability::NetAdmin, Capability::Bpf],
            ),
        })
    })
}

/// Whether a socket can be had at all. Asking first spares the link the bounce of an attachment.
pub(crate) fn probe() -> Result<(), Lack> {
    create().map(drop)
}

pub(super) fn open(binding: &Binding) -> Result<(Rx, Tx), Lack> {
    let Binding {
        rx_chunks,
        tx_chunks,
        queue,
        ..
    } = *binding;
    let fd = create()?;
    let umem = Umem::register(&fd, rx_chunks + tx_chunks, binding.metadata)?;
    let (arrived, mut fill, outgoing, completed) =
        map_rings(&fd, rx_chunks, tx_chunks).map_err(|error| {
            Lack(format!(
                "the kernel refused the rings of queue {queue}: {error}"
            ))
        })?;
    (0..rx_chunks).for_each(|chunk| fill.push(address_of(chunk)));
    fill.publish();
    // Copy mode charges frames in flight to the send buffer.
    kernel::enlarge_send_buffer(&fd);
    let zero_copy = bind(&fd, binding).map_err(|error| {
        Lack(match error.raw_os_error() {
            Some(libc::EBUSY) => format!("another AF_XDP socket holds queue {queue}"),
            _ => format!("binding to queue {queue} failed: {error}"),
        })
    })?;
    let handle = Arc::new(Handle {
        fd,
        umem,
        zero_copy,
    });
    let rx = Rx {
        arrived,
        fill,
        handle: handle.clone(),
    };
    let free = (rx_chunks..rx_chunks + tx_chunks).collect();
    Ok((
        rx,
        Tx {
            outgoing,
            completed,
            free,
            queued: 0,
            backlog: 0,
            lost: 0,
            handle,
        },
    ))
}

type Rings = (
    Consumer<Descriptor>,
    Producer<u64>,
    Producer<Descriptor>,
    Consumer<u64>,
);

fn map_rings(fd: &OwnedFd, rx_size: u32, tx_size: u32) -> io::Result<Rings> {
    for (ring, size) in [
        (libc::XDP_RX_RING, rx_size),
        (libc::XDP_UMEM_FILL_RING, rx_size),
        (libc::XDP_TX_RING, tx_size),
        (libc::XDP_UMEM_COMPLETION_RING, tx_size),
    ] {
        sys::set_option(fd, libc::SOL_XDP, ring, &size)?;
    }
    let [rx, tx, fill, completion]: [Offsets; 4] =
        sys::option(fd, libc::SOL_XDP, libc::XDP_MMAP_OFFSETS)?;
    Ok((
        Consumer::map(fd, libc::XDP_PGOFF_RX_RING.cast_unsigned(), &rx, rx_size)?,
        Producer::map(fd, libc::XDP_UMEM_PGOFF_FILL_RING, &fill, rx_size)?,
        Producer::map(fd, libc::XDP_PGOFF_TX_RING.cast_unsigned(), &tx, tx_size)?,
        Consumer::map(
            fd,
            libc::XDP_UMEM_PGOFF_COMPLETION_RING,
            &completion,
            tx_size,
        )?,
    ))
}

/// Returns whether the NIC works on the UMEM itself, which the kernel prefers unless told to copy.
fn bind(fd: &OwnedFd, binding: &Binding) -> io::Result<bool> {
    let mode = if binding.allow_zero_copy {
        0
    } else {
        libc::XDP_COPY
    };
    let address = libc::sockaddr_xdp {
        sxdp_family: sys::short(libc::AF_XDP),
        sxdp_flags: libc::XDP_USE_NEED_WAKEUP | mode,
        sxdp_ifindex: binding.interface,
        sxdp_queue_id: binding.queue,
        sxdp_shared_umem_fd: 0,
    };
    sys::retry_briefly(libc::EBUSY, || sys::bind(fd, &address))?;
    let options: u32 = sys::option(fd, libc::SOL_XDP, libc::XDP_OPTIONS)?;
    Ok(options & libc::XDP_OPTIONS_ZEROCOPY != 0)
}

/// The receiving half of an AF_XDP socket.
pub struct Rx {
    arrived: Consumer<Descriptor>,
    fill: Producer<u64>,
    handle: Arc<Handle>,
}

impl Rx {
    /// Lends up to `budget` whole frames to `handle`, and returns how many. It never blocks.
    #[inline]
    pub fn receive(&mut self, budget: usize, mut handle: impl FnMut(&[u8])) -> usize {
        let count = self
            .arrived
            .drain(budget, |Descriptor { address, len, .. }| {
                let start = self.handle.umem.at(address, len as usize);
                // SAFETY: `at` checks the bounds, and the chunk is ours until it is on the fill ring.
                handle(unsafe { std::slice::from_raw_parts(start, len as usize) });
                self.fill.push(address_of(chunk_of(address)));
            });
        if count > 0 {
            self.fill.publish();
        }
        if self.handle.zero_copy && self.fill.needs_wakeup() {
            // SAFETY: no buffer is passed.
            unsafe { libc::recv(self.fd(), std::ptr::null_mut(), 0, libc::MSG_DONTWAIT) };
        }
        count
    }

    /// Sleeps until a frame is there or the time is up.
    pub fn wait(&mut self, timeout: Duration) {
        sys::poll(&mut [sys::readable(self.fd())], timeout);
    }

    /// Whether the NIC reads and writes our memory itself.
    pub fn is_zero_copy(&self) -> bool {
        self.handle.zero_copy
    }

    /// How many frames have found no room. This is a system call.
    pub fn overflows(&self) -> u64 {
        self.handle.overflows()
    }

    pub(crate) fn handle(&self) -> Arc<Handle> {
        self.handle.clone()
    }

    pub(crate) fn fd(&self) -> RawFd {
        self.handle.fd.as_raw_fd()
    }
}

/// The sending half of an AF_XDP socket.
pub struct Tx {
    outgoing: Producer<Descriptor>,
    completed: Consumer<u64>,
    /// A stack, so that the chunk used next is the one most likely to be in the cache.
    free: Vec<u32>,
    /// Frames that the kernel has not been shown.
    queued: usize,
    /// No fewer than the frames that the kernel was shown and has not taken.
    backlog: usize,
    lost: usize,
    handle: Arc<Handle>,
}

impl Tx {
    /// Queues the frame that `build` writes into a buffer of 2048 bytes and gives the length of.
    /// Returns false if every buffer is in flight, or that length is 0 or past the buffer.
    #[inline]
    pub fn write(&mut self, build: impl FnOnce(&mut [u8]) -> usize) -> bool {
        let Some(chunk) = self.take() else {
            return false;
        };
        let len = build(self.chunk(chunk));
        let fits = (1..=CHUNK).contains(&len);
        if fits {
            self.queue(chunk, 0..len);
        } else {
            self.release(chunk);
        }
        fits
    }

    /// Sends what is queued, without blocking. What a busy driver leaves goes with the next kick.
    #[inline]
    pub fn kick(&mut self) {
        if self.queued + self.backlog == 0 {
            return;
        }
        self.outgoing.publish();
        if self.handle.zero_copy {
            self.kick_driver();
        } else {
            self.kick_copies();
        }
        self.reclaim();
    }

    /// How many queued frames the link has refused since the last call.
    #[inline]
    pub fn take_lost(&mut self) -> usize {
        std::mem::take(&mut self.lost)
    }

    fn kick_driver(&mut self) {
        // The driver sets its flag and then looks at the ring; we do the same the other way round.
        std::sync::atomic::fence(std::sync::atomic::Ordering::SeqCst);
        if self.outgoing.needs_wakeup() {
            // A failure leaves the frames on the ring, and so a backlog to be kicked again.
            let _ = self.enter();
        }
        self.queued = 0;
        self.backlog = usize::from(self.outgoing.has_backlog());
    }

    /// The consumer index is no guide to progress here: before Linux 6.17 it lags behind.
    fn kick_copies(&mut self) {
        let mut unseen = std::mem::take(&mut self.queued);
        self.backlog = (self.backlog + unseen).min(self.free.capacity());
        let mut batches = self.backlog.div_ceil(COPY_BATCH);
        let mut drops = self.backlog;
        while batches > 0 && drops > 0 {
            match self.enter().map_err(|error| error.raw_os_error()) {
                Ok(()) => {
                    self.backlog = 0;
                    return;
                }
                // The link dropped one frame, and the kernel stopped there.
                Err(Some(libc::EBUSY)) => {
                    self.lost += 1;
                    self.backlog -= 1;
                    drops -= 1;
                }
                // The interface is down or gone, and the kernel did not look at the ring. Frames
                // left on it would leave stale, in a burst, when the interface came back.
                Err(Some(libc::ENETDOWN | libc::ENXIO)) => return self.retract(unseen),
                Err(_) => batches -= 1,
            }
            unseen = 0;
        }
    }

    #[cold]
    fn retract(&mut self, frames: usize) {
        for _ in 0..frames {
            let descriptor = self.outgoing.retract();
            self.release(chunk_of(descriptor.address));
        }
        self.lost += frames;
        self.backlog -= frames;
    }

    fn enter(&self) -> io::Result<()> {
        let fd = self.handle.fd.as_raw_fd();
        // SAFETY: no buffer is passed.
        sys::check(unsafe { libc::send(fd, std::ptr::null(), 0, libc::MSG_DONTWAIT) }).map(drop)
    }

    #[inline]
    fn reclaim(&mut self) {
        let room = self.free.capacity() - self.free.len();
        self.completed
            .drain(room, |address| self.free.push(chunk_of(address)));
    }

    /// A chunk that is the caller's until it is queued or released.
    #[inline]
    pub(crate) fn take(&mut self) -> Option<u32> {
        if self.free.is_empty() {
            self.kick();
            self.reclaim();
        }
        self.free.pop()
    }

    /// The bytes of a chunk from [`Self::take`].
    #[inline]
    pub(crate) fn chunk(&mut self, chunk: u32) -> &mut [u8; CHUNK] {
        // SAFETY: `at` checks the bounds. A taken chunk is on no ring, and `self` stays borrowed.
        unsafe { &mut *self.handle.umem.at(address_of(chunk), CHUNK).cast() }
    }

    #[inline]
    pub(crate) fn queue(&mut self, chunk: u32, frame: Range<usize>) {
        self.push(chunk, frame, 0);
    }

    /// Queues a frame that the NIC holds until `time` on its own clock. The socket must have been
    /// opened for metadata.
    #[inline(never)]
    pub(crate) fn queue_for(&mut self, chunk: u32, frame: Range<usize>, time: u64) {
        // The metadata lies right before the frame, where long headers leave too little room. The
        // frame fits after it, since zero-copy is had only with frames well short of a chunk.
        const START: usize = size_of::<Metadata>();
        let (bytes, len) = (self.chunk(chunk), frame.len().min(CHUNK - START));
        bytes.copy_within(frame.start..frame.start + len, START);
        let metadata: Metadata = [LAUNCH_TIME, 0, time];
        bytes[..START].copy_from_slice(zerocopy::IntoBytes::as_bytes(&metadata));
        self.push(chunk, START..START + len, libc::XDP_TX_METADATA);
    }

    #[inline]
    fn push(&mut self, chunk: u32, frame: Range<usize>, options: u32) {
        self.outgoing.push(Descriptor {
            address: address_of(chunk) + frame.start as u64,
            len: u32::try_from(frame.len()).unwrap_or(0),
            options,
        });
        self.queued += 1;
    }

    #[inline]
    pub(crate) fn release(&mut self, chunk: u32) {
        self.free.push(chunk);
    }
}
