//! The port on which `async-opcua` listens, and which only the door can reach.
//!
//! The library takes nothing but a TCP listener, and any local user can connect to one. So the kernel
//! is told to drop each segment that is not signed with a key of this process. A socket filter would
//! take a capability.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};

use taktgate_io::sign_segments;
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tracing::warn;

const BACKLOG: u32 = 128;

pub(super) struct Inside {
    address: SocketAddr,
    /// `None` if the kernel cannot sign.
    key: Option<[u8; 32]>,
}

impl Inside {
    /// The listener is the library's.
    pub(super) fn open() -> io::Result<(Self, TcpListener)> {
        let (socket, mut key) = (TcpSocket::new_v4()?, [0; 32]);
        opcua::crypto::random::bytes(&mut key);
        let signed = sign_segments(&socket, &key).inspect_err(|error| {
            warn!("a server's loopback port is open to local users, for want of TCP-MD5: {error}");
        });
        socket.bind((Ipv4Addr::LOCALHOST, 0).into())?;
        let inside = Self {
            address: socket.local_addr()?,
            key: signed.is_ok().then_some(key),
        };
        Ok((inside, socket.listen(BACKLOG)?))
    }

    pub(super) async fn connect(&self) -> io::Result<TcpStream> {
        let socket = TcpSocket::new_v4()?;
        if let Some(key) = &self.key {
            sign_segments(&socket, key)?;
        }
        socket.connect(self.address).await
    }
}
