//! The real binary between real peers, in network namespaces that each test makes for itself.
//!
//! `tests/run` builds the peers and runs everything. A test that fails prints the log and status of
//! its gateway, and the last output of its peers.
#![allow(clippy::unwrap_used)]

/// Makes three tests of each function that takes the name of a back end.
macro_rules! on_each_backend {
    ($($test:ident),+ $(,)?) => {$(
        mod $test {
            on_each_backend!(@one $test af_xdp);
            on_each_backend!(@one $test io_uring);
            on_each_backend!(@one $test socket);
        }
    )+};
    (@one $test:ident $io:ident) => {
        #[test]
        #[ignore = "needs root and the peers"]
        fn $io() {
            super::$test(stringify!($io));
        }
    };
}

mod harness;

mod actions;
mod asyncua;
mod bad_input;
mod bench;
mod brokers;
mod changes;
mod commands;
mod conformance;
mod cycle;
mod dds;
mod dds_security;
mod discovery;
mod dtls;
mod faults;
mod flows;
mod keys;
mod layouts;
mod matrix;
mod messages;
mod monitoring;
mod opcua;
mod part14_files;
mod peers;
mod priority;
mod processes;
mod pubsub_model;
mod qemu;
mod qos;
mod real_devices;
mod reliability;
mod reload;
mod ros2;
mod security;
mod sequence;
mod server;
mod services;
mod staleness;
mod standby;
mod timing;
mod tools;
mod transports;
mod tsn;
mod type_files;
mod type_lookup;
mod types;
