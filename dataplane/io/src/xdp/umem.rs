//! The memory that an AF_XDP socket's frames live in.

use std::os::fd::OwnedFd;

use super::Lack;
use crate::host::privilege;
use crate::memory::{CHUNK, Mapping};
use crate::sys;

/// `struct xsk_tx_metadata`: flags, two offsets for a checksum, and a launch time.
pub(super) type Metadata = [u64; 3];

/// `struct xdp_umem_reg`, with no padding for the kernel to read as a later field.
#[repr(C)]
struct Registration {
    address: u64,
    len: u64,
    chunk_size: u32,
    headroom: u32,
    flags: u32,
    tx_metadata_len: u32,
}

/// Chunks of [`CHUNK`] bytes. Each belongs at any time to the kernel or to one half of the socket.
pub(super) struct Umem(Mapping);

impl Umem {
    pub(super) fn register(socket: &OwnedFd, chunks: u32, metadata: bool) -> Result<Self, Lack> {
        let len = chunks as usize * CHUNK;
        let memory = Mapping::lazy(len, libc::MADV_HUGEPAGE).map_err(|error| {
            Lack(format!(
                "no memory for a UMEM of {} KiB: {error}",
                len / 1024
            ))
        })?;
        let registration = Registration {
            address: memory.at(0, len).expose_provenance() as u64,
            len: memory.len() as u64,
            chunk_size: sys::size32::<[u8; CHUNK]>(),
            headroom: 0,
            flags: u32::from(metadata) * libc::XDP_UMEM_TX_METADATA_LEN,
            tx_metadata_len: u32::from(metadata) * sys::size32::<Metadata>(),
        };
        // The kernel pins the pages, so it never writes to whatever is mapped here after us.
        let register = || sys::set_option(socket, libc::SOL_XDP, libc::XDP_UMEM_REG, &registration);
        match sys::retry_briefly(libc::ENOBUFS, register) {
            Ok(()) => Ok(Self(memory)),
            Err(error) if error.raw_os_error() == Some(libc::ENOBUFS) => Err(Lack(format!(
                "a queue's UMEM of {} KiB, with what this user has locked already, passes the memlock \
                 limit of {} KiB: raise the limit, or grant CAP_IPC_LOCK",
                len / 1024,
                privilege::memlock_limit() / 1024,
            ))),
            Err(error) => Err(Lack(format!("the kernel refused the UMEM: {error}"))),
        }
    }

    /// The start of `len` bytes at a descriptor's address. Panics unless they lie inside.
    #[inline]
    pub(super) fn at(&self, address: u64, len: usize) -> *mut u8 {
        self.0
            .at(usize::try_from(address).unwrap_or(usize::MAX), len)
    }
}

/// The address of a chunk's first byte.
#[inline]
pub(super) fn address_of(chunk: u32) -> u64 {
    u64::from(chunk) * CHUNK as u64
}

/// The chunk that an address lies in.
#[inline]
pub(super) fn chunk_of(address: u64) -> u32 {
    u32::try_from(address / CHUNK as u64).unwrap_or(u32::MAX)
}
