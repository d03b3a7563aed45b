//! Scheduling of the calling thread.

use std::io;

use crate::sys;

/// Runs this thread under `SCHED_FIFO`. Threads and processes that it starts do not inherit that.
///
/// # Errors
/// The priority is not 1 to 99, or neither `CAP_SYS_NICE` nor `RLIMIT_RTPRIO` allows it.
pub fn set_realtime(priority: u8) -> io::Result<()> {
    let parameters = libc::sched_param {
        sched_priority: priority.into(),
    };
    let policy = libc::SCHED_FIFO | libc::SCHED_RESET_ON_FORK;
    // SAFETY: the kernel only reads `parameters`.
    sys::check(unsafe { libc::sched_setscheduler(0, policy, &raw const parameters) }).map(drop)
}

/// Stops the kernel from ending this thread's sleeps up to 50 µs late to save wake-ups.
pub fn minimise_timer_slack() {
    let nanoseconds: libc::c_ulong = 1;
    // SAFETY: this request takes an integer, and accepts any.
    unsafe { libc::prctl(libc::PR_SET_TIMERSLACK, nanoseconds) };
}

/// Whether the kernel limits the time of real-time threads, as it does unless told not to.
pub fn is_realtime_throttled() -> bool {
    let runtime = std::fs::read_to_string("/proc/sys/kernel/sched_rt_runtime_us");
    !runtime.is_ok_and(|runtime| runtime.trim() == "-1")
}
