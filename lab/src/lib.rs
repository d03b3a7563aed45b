//! Private networks on one host: anonymous network namespaces, veth pairs between them, and
//! processes inside them.
//!
//! A namespace has no name in the file system. It lives while a handle, thread, socket or process
//! refers to it, so nothing is left behind however its owner ends. The crate runs no other program
//! and never changes the namespace that it was called from. It needs `CAP_SYS_ADMIN` and
//! `CAP_NET_ADMIN`, and sets up IPv6 only on an [`End`] that asks for it.
//!
//! Start from [`Namespace`] and [`End`]:
//!
//! ```no_run
//! use std::net::{Ipv4Addr, UdpSocket};
//! use taktgate_lab::{End, Namespace, veth};
//!
//! let (cell, gateway) = (Namespace::new()?, Namespace::new()?);
//! veth(
//!     End::new(&cell, "plc0", Ipv4Addr::new(10, 0, 0, 2), 24),
//!     End::new(&gateway, "cell0", Ipv4Addr::new(10, 0, 0, 1), 24),
//! )?;
//! // A socket stays in the namespace where it was made.
//! let socket = cell.run(|| UdpSocket::bind("10.0.0.2:0"))??;
//! socket.send_to(b"hello", "10.0.0.1:4840")?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod error;
mod link;
mod namespace;
mod netlink;
mod process;

pub use error::Error;
pub use link::{End, veth};
pub use namespace::Namespace;
pub use process::Process;
pub use rustix::process::Signal;
