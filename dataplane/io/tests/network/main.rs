//! The back ends against the kernel's own sockets: on loopback, and across veth in namespaces.

#![allow(clippy::unwrap_used)]
#![allow(unsafe_code, reason = "a capture and a counting allocator")]

/// Makes a test on each back end from each function of a `Backend`.
macro_rules! on_each_backend {
    ($($scenario:ident),* $(,)?) => {$(
        mod $scenario {
            use taktgate_io::Backend;

            #[test]
            #[ignore = "needs root"]
            fn af_xdp() {
                super::$scenario(Backend::AfXdp);
            }

            #[test]
            #[ignore = "needs root"]
            fn io_uring() {
                super::$scenario(Backend::IoUring);
            }

            #[test]
            #[ignore = "needs root"]
            fn socket() {
                super::$scenario(Backend::Socket);
            }
        }
    )*};
}

mod af_xdp;
mod capture;
mod ethernet;
mod ipv6;
mod load;
mod loopback;
mod rig;
mod selection;
mod tap;
mod udp;
