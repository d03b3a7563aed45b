//! Datagrams in and out through AF_XDP, io_uring or plain sockets.
//!
//! Start from [`Network`], which the housekeeping thread opens and asks for [`Path`]s, and from
//! [`PipelineIo`], which each pipeline thread turns into a [`Receiver`] and a [`Sender`]. Those two
//! never allocate, wait for a lock, or log.
//!
//! Callers see the payloads of UDP over IPv4 or IPv6 and of EtherType 0xB62C, and this crate knows
//! nothing of what is in them. It reconfigures no interface, and leaves ARP, neighbour discovery,
//! IGMP, MLD, routing, IP fragments and extension headers to the kernel.

#![allow(unsafe_code, reason = "rings and buffers are shared with the kernel")]

mod address;
mod capture;
mod counters;
mod error;
mod host;
mod kernel;
mod launch;
mod memory;
mod name;
mod network;
mod own;
mod path;
mod pipeline;
mod receiver;
mod sender;
mod shared;
mod sys;
mod tcp_key;
pub mod thread;
mod uring;
mod wake;
mod wire;
pub mod xdp;

pub use address::{Backend, Destination, FlowId, Listen, MacAddress, Marking, ParseMacError};
pub use capture::Tapped;
pub use error::Error;
pub use host::{InterfaceInfo, interfaces, xdp_features};
pub use kernel::Refusals;
pub use launch::{Departure, LaunchTime, Shaping};
pub use network::{FlowSpec, InterfaceSpec, Network, NetworkSpec, Report, Usage};
pub use path::Path;
pub use pipeline::{PipelineIo, Refit};
pub use receiver::{Origin, Receiver};
pub use sender::{Frame, Sender};
pub use shared::{RingReader, RingWriter, SharedRings};
pub use tcp_key::sign_segments;
pub use wake::Waker;
pub use wire::{group_mac, udp_frame};
