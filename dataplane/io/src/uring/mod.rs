//! The io_uring back end. It needs Linux 6.1.
//!
//! A pipeline has a ring for each direction, so a send never runs deferred receive work.

mod buffers;
mod receive;
mod send;

use std::io;

use io_uring::IoUring;
pub(crate) use receive::ReceiveRing;
pub(crate) use send::SendRing;

use crate::host::privilege;

/// Work is deferred until we enter the kernel, and a flag says when there is any.
fn ring(submissions: u32, completions: u32) -> io::Result<IoUring> {
    IoUring::builder()
        .setup_single_issuer()
        .setup_defer_taskrun()
        .setup_taskrun_flag()
        .setup_submit_all()
        .setup_cqsize(completions)
        .build(submissions)
}

/// Whether this process can have io_uring, or in words for the user why not.
pub(crate) fn probe() -> Result<(), String> {
    let Err(error) = ReceiveRing::new(0) else {
        return Ok(());
    };
    let sysctl = std::fs::read_to_string("/proc/sys/kernel/io_uring_disabled").unwrap_or_default();
    Err(match (error.raw_os_error(), sysctl.trim()) {
        (Some(libc::EPERM), value @ ("1" | "2")) => {
            format!("the sysctl kernel.io_uring_disabled is {value}")
        }
        (Some(libc::EINVAL), _) => {
            "the kernel lacks IORING_SETUP_DEFER_TASKRUN, which came in Linux 6.1".to_owned()
        }
        (Some(libc::ENOMEM), _) => format!(
            "its rings pass the memlock limit of {} KiB: raise the limit, or grant CAP_IPC_LOCK",
            privilege::memlock_limit() / 1024
        ),
        _ => privilege::explain("setting up io_uring", &error, &[]),
    })
}
