//! The `bpf` system call: maps, programs and links. Layouts are those of `linux/bpf.h`.

use std::ffi::c_int;
use std::io;
use std::marker::PhantomData;
use std::os::fd::{AsRawFd, OwnedFd, RawFd};

use zerocopy::{Immutable, IntoBytes};

use super::program::Instruction;
use crate::sys;

const MAP_CREATE: c_int = 0;
const MAP_UPDATE_ELEM: c_int = 2;
const MAP_DELETE_ELEM: c_int = 3;
const PROG_LOAD: c_int = 5;
const LINK_CREATE: c_int = 28;

const MAP_TYPE_HASH: u32 = 1;
const MAP_TYPE_XSKMAP: u32 = 17;
const PROG_TYPE_SCHED_CLS: u32 = 3;
const PROG_TYPE_XDP: u32 = 6;
const ATTACH_TYPE_XDP: u32 = 37;
const ATTACH_TYPE_TCX_EGRESS: u32 = 47;
const F_XDP_HAS_FRAGS: u32 = 1 << 5;

/// Where an XDP program runs. The values are `XDP_FLAGS_SKB_MODE` and `XDP_FLAGS_DRV_MODE`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Hook {
    Generic = 2,
    Native = 4,
}

/// # Safety
/// `attributes` has the layout that `command` takes, and the addresses in it are live.
unsafe fn bpf<T: IntoBytes + Immutable>(command: c_int, attributes: &T) -> c_int {
    // SAFETY: the caller's promise. None of our commands writes to its attributes.
    let returned = unsafe {
        libc::syscall(
            libc::SYS_bpf,
            command,
            attributes.as_bytes().as_ptr(),
            size_of::<T>(),
        )
    };
    c_int::try_from(returned).unwrap_or(-1)
}

fn address<T: ?Sized>(value: &T) -> u64 {
    std::ptr::from_ref(value).expose_provenance() as u64
}

/// A map from `K` to a 32-bit value.
pub(super) struct Map<K>(OwnedFd, PhantomData<K>);

#[derive(IntoBytes, Immutable)]
#[repr(C)]
struct Element {
    map: RawFd,
    padding: u32,
    key: u64,
    value: u64,
    flags: u64,
}

impl Map<u32> {
    /// A map from queue to AF_XDP socket.
    pub(super) fn sockets(queues: u32) -> io::Result<Self> {
        Self::create(MAP_TYPE_XSKMAP, queues)
    }
}

impl<K: IntoBytes + Immutable> Map<K> {
    pub(super) fn hash(capacity: u32) -> io::Result<Self> {
        Self::create(MAP_TYPE_HASH, capacity)
    }

    fn create(kind: u32, capacity: u32) -> io::Result<Self> {
        let attributes = [kind, sys::size32::<K>(), sys::size32::<c_int>(), capacity];
        // SAFETY: the attributes hold no address, and the descriptor is new.
        unsafe { sys::adopt(bpf(MAP_CREATE, &attributes)) }.map(|fd| Self(fd, PhantomData))
    }

    pub(super) fn insert(&self, key: &K, value: c_int) -> io::Result<()> {
        let element = Element {
            map: self.fd(),
            padding: 0,
            key: address(key),
            value: address(&value),
            flags: 0,
        };
        // SAFETY: key and value are live, and of the sizes that the map was created with.
        sys::check(unsafe { bpf(MAP_UPDATE_ELEM, &element) }).map(drop)
    }

    pub(super) fn remove(&self, key: &K) -> io::Result<()> {
        let element = Element {
            map: self.fd(),
            padding: 0,
            key: address(key),
            value: 0,
            flags: 0,
        };
        // SAFETY: the key is live, and of the size that the map was created with.
        sys::check(unsafe { bpf(MAP_DELETE_ELEM, &element) }).map(drop)
    }

    pub(super) fn fd(&self) -> RawFd {
        self.0.as_raw_fd()
    }
}

/// Loads an XDP program. `fragments` says that it copes with frames in several buffers.
pub(super) fn load(instructions: &[Instruction], fragments: bool) -> io::Result<OwnedFd> {
    let flags = if fragments { F_XDP_HAS_FRAGS } else { 0 };
    load_as(PROG_TYPE_XDP, ATTACH_TYPE_XDP, flags, instructions)
}

pub(super) fn load_for_egress(instructions: &[Instruction]) -> io::Result<OwnedFd> {
    load_as(PROG_TYPE_SCHED_CLS, ATTACH_TYPE_TCX_EGRESS, 0, instructions)
}

fn load_as(
    kind: u32,
    attach_type: u32,
    flags: u32,
    instructions: &[Instruction],
) -> io::Result<OwnedFd> {
    #[derive(IntoBytes, Immutable)]
    #[repr(C)]
    struct Load {
        kind: u32,
        count: u32,
        instructions: u64,
        licence: u64,
        log: [u32; 4],
        kernel_version: u32,
        flags: u32,
        name: [u8; 16],
        interface: u32,
        attach_type: u32,
    }
    let attributes = Load {
        kind,
        count: u32::try_from(instructions.len()).map_err(io::Error::other)?,
        instructions: address(instructions),
        licence: address(c"Apache-2.0"),
        log: [0; 4],
        kernel_version: 0,
        flags,
        name: *b"taktgate\0\0\0\0\0\0\0\0",
        interface: 0,
        attach_type,
    };
    // The verifier gives up with EAGAIN when a signal is pending.
    // SAFETY: the instructions and the licence are live, and the descriptor is new.
    sys::retry_briefly(libc::EAGAIN, || unsafe {
        sys::adopt(bpf(PROG_LOAD, &attributes))
    })
}

/// Attaches a program for as long as the returned link is open, so it goes when the process does.
pub(super) fn attach(program: &OwnedFd, interface: u32, hook: Hook) -> io::Result<OwnedFd> {
    link(program, interface, ATTACH_TYPE_XDP, hook as u32)
}

/// Likewise, after any programs that are there.
pub(super) fn attach_to_egress(program: &OwnedFd, interface: u32) -> io::Result<OwnedFd> {
    link(program, interface, ATTACH_TYPE_TCX_EGRESS, 0)
}

fn link(program: &OwnedFd, interface: u32, attach_type: u32, flags: u32) -> io::Result<OwnedFd> {
    let attributes = [
        program.as_raw_fd().cast_unsigned(),
        interface,
        attach_type,
        flags,
    ];
    // SAFETY: the attributes hold no address, and the descriptor is new.
    unsafe { sys::adopt(bpf(LINK_CREATE, &attributes)) }
}
