//! Frames in and out through AF_XDP, io_uring or plain sockets.

mod address;

pub use address::{Backend, Destination, FlowId, Listen, MacAddress, Marking, ParseMacError};
