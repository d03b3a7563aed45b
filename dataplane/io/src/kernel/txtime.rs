//! `SO_TXTIME`: a launch time beside each datagram, and the reports of those that etf dropped.

use std::io;
use std::os::fd::AsRawFd;

use socket2::Socket;

use crate::sys;

/// From `linux/errqueue.h`.
const ORIGIN_TXTIME: u8 = 6;
const CODE_MISSED: u8 = 2;
/// The most reports that are read at once.
const MOST_REPORTS: usize = 16_384;

/// etf takes frames only from a socket that has its clock, and that is always TAI.
pub(crate) fn enable(socket: &Socket) -> io::Result<()> {
    let settings = libc::sock_txtime {
        clockid: libc::CLOCK_TAI,
        flags: libc::SOF_TXTIME_REPORT_ERRORS,
    };
    // Reports are charged to the receive buffer.
    super::enlarge_receive_buffer(socket);
    sys::set_option(socket, libc::SOL_SOCKET, libc::SO_TXTIME, &settings)
}

/// The control message that carries a launch time.
#[derive(Clone, Copy)]
#[repr(C)]
pub(super) struct Control {
    header: libc::cmsghdr,
    time: [u8; 8],
}

impl Control {
    #[inline]
    pub(super) fn new(tai: u64) -> Self {
        // SAFETY: zeros are a valid `cmsghdr`.
        let mut header: libc::cmsghdr = unsafe { std::mem::zeroed() };
        header.cmsg_len = size_of::<Self>() as _;
        (header.cmsg_level, header.cmsg_type) = (libc::SOL_SOCKET, libc::SCM_TXTIME);
        let time = tai.to_ne_bytes();
        Self { header, time }
    }

    /// The message is good for as long as `self` stays where it is.
    #[inline]
    pub(super) fn attach(&self, message: &mut libc::msghdr) {
        message.msg_control = std::ptr::from_ref(self).cast_mut().cast();
        message.msg_controllen = size_of::<Self>() as _;
    }
}

/// Frames that etf dropped.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Refusals {
    /// Their time passed while they were queued.
    pub late: u64,
    /// Their time had passed, or a later frame had left, when they were handed over.
    pub invalid: u64,
}

/// The control message of a report. UDP adds an address.
#[repr(C)]
struct Report {
    header: libc::cmsghdr,
    error: libc::sock_extended_err,
    offender: [u8; 32],
}

impl Refusals {
    /// Empties a socket's error queue into these counts.
    pub(crate) fn collect(&mut self, socket: &Socket) {
        for _ in 0..MOST_REPORTS {
            // SAFETY: zeros are valid for both.
            let (mut message, mut report): (libc::msghdr, Report) = unsafe { std::mem::zeroed() };
            message.msg_control = (&raw mut report).cast();
            message.msg_controllen = size_of::<Report>() as _;
            let flags = libc::MSG_ERRQUEUE | libc::MSG_DONTWAIT;
            // SAFETY: the kernel writes only into `message`, and at most the size of `report`.
            if unsafe { libc::recvmsg(socket.as_raw_fd(), &raw mut message, flags) } < 0 {
                return;
            }
            match (report.error.ee_origin, report.error.ee_code) {
                (ORIGIN_TXTIME, CODE_MISSED) => self.late += 1,
                (ORIGIN_TXTIME, _) => self.invalid += 1,
                _ => {}
            }
        }
    }
}
