//! The kernel's interfaces for queues and NICs. All act in the calling thread's network namespace.

pub(crate) mod ethtool;
pub(crate) mod netlink;
pub(crate) mod qdisc;
