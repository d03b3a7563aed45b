//! Safe forms of the system calls that `std` and `socket2` lack.

use std::ffi::{c_int, c_void};
use std::io;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd, RawFd};
use std::time::{Duration, Instant};

/// Turns a negative return value into `errno`.
#[inline]
pub(crate) fn check<T: PartialOrd + Default>(returned: T) -> io::Result<T> {
    if returned < T::default() {
        Err(io::Error::last_os_error())
    } else {
        Ok(returned)
    }
}

/// Takes ownership of the descriptor that a system call returned.
///
/// # Safety
/// `returned` is negative, or a descriptor that nothing else owns.
pub(crate) unsafe fn adopt(returned: RawFd) -> io::Result<OwnedFd> {
    // SAFETY: the caller's promise.
    check(returned).map(|fd| unsafe { OwnedFd::from_raw_fd(fd) })
}

/// The size of a kernel structure, in the width that system calls take.
#[expect(clippy::cast_possible_truncation, reason = "checked at compile time")]
pub(crate) const fn size32<T>() -> u32 {
    const { assert!(size_of::<T>() <= u32::MAX as usize) };
    size_of::<T>() as u32
}

/// An `AF_*` or `ETH_P_*` constant, in the width that socket addresses hold.
#[expect(
    clippy::cast_possible_truncation,
    clippy::cast_sign_loss,
    reason = "all are below 2^16"
)]
pub(crate) const fn short(constant: c_int) -> u16 {
    constant as u16
}

/// Sets a socket option that the kernel copies and does not keep.
pub(crate) fn set_option<T>(
    fd: &impl AsRawFd,
    level: c_int,
    name: c_int,
    value: &T,
) -> io::Result<()> {
    let value = std::ptr::from_ref(value).cast::<c_void>();
    // SAFETY: the kernel reads at most the given size from a live reference.
    check(unsafe { libc::setsockopt(fd.as_raw_fd(), level, name, value, size32::<T>()) }).map(drop)
}

/// Reads a socket option made of integers. What an older kernel leaves out reads as zero.
pub(crate) fn option<T: zerocopy::FromBytes>(
    fd: &impl AsRawFd,
    level: c_int,
    name: c_int,
) -> io::Result<T> {
    let mut value = T::new_zeroed();
    let mut len = size32::<T>();
    // SAFETY: the kernel writes at most `len` bytes, and any bytes are a valid `T`.
    check(unsafe {
        libc::getsockopt(
            fd.as_raw_fd(),
            level,
            name,
            (&raw mut value).cast(),
            &raw mut len,
        )
    })?;
    Ok(value)
}

/// Binds to an address of a family that `socket2` does not know.
pub(crate) fn bind<T>(fd: &impl AsRawFd, address: &T) -> io::Result<()> {
    // SAFETY: the kernel reads at most the given size from a live reference.
    check(unsafe {
        libc::bind(
            fd.as_raw_fd(),
            std::ptr::from_ref(address).cast(),
            size32::<T>(),
        )
    })
    .map(drop)
}

pub(crate) fn readable(fd: RawFd) -> libc::pollfd {
    libc::pollfd {
        fd,
        events: libc::POLLIN,
        revents: 0,
    }
}

/// The longest single sleep. It keeps the kernel's deadline arithmetic far from overflow.
pub(crate) const LONGEST_SLEEP: Duration = Duration::from_secs(86_400);

/// Sleeps until one of `fds` is ready, a signal comes, or the time is up.
pub(crate) fn poll(fds: &mut [libc::pollfd], timeout: Duration) {
    let timeout = timeout.min(LONGEST_SLEEP);
    let timeout = libc::timespec {
        tv_sec: timeout.as_secs().cast_signed(),
        tv_nsec: timeout.subsec_nanos().into(),
    };
    // SAFETY: both pointers come from live references, and the count is the slice's.
    unsafe {
        libc::ppoll(
            fds.as_mut_ptr(),
            fds.len() as libc::nfds_t,
            &raw const timeout,
            std::ptr::null(),
        )
    };
}

/// Repeats `attempt` for up to half a second while it fails with `errno`.
///
/// The kernel frees the queue and the locked memory of a closed AF_XDP socket some milliseconds
/// late, and a restarted gateway can be quicker than that.
pub(crate) fn retry_briefly<T>(
    errno: c_int,
    mut attempt: impl FnMut() -> io::Result<T>,
) -> io::Result<T> {
    let deadline = Instant::now() + Duration::from_millis(500);
    loop {
        match attempt() {
            Err(error) if error.raw_os_error() == Some(errno) && Instant::now() < deadline => {
                std::thread::sleep(Duration::from_millis(5));
            }
            outcome => return outcome,
        }
    }
}

/// The number by which `/proc` lists a socket.
pub(crate) fn inode(socket: &impl AsRawFd) -> io::Result<u64> {
    // SAFETY: zeros are a valid `stat`.
    let mut status: libc::stat = unsafe { std::mem::zeroed() };
    // SAFETY: the kernel writes one `stat`.
    check(unsafe { libc::fstat(socket.as_raw_fd(), &raw mut status) })?;
    Ok(status.st_ino)
}
