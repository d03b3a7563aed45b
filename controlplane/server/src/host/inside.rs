//! The port on which `async-opcua` listens, and which only the door can reach.
//!
//! The library takes nothing but a TCP listener, and any local user can connect to one. So a socket
//! filter drops each segment that is not from one source port, and we hold that port on every
//! address: the kernel lets only sockets of our own user share it.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::atomic::{AtomicU32, Ordering};

use socket2::{SockFilter, SockRef};
use tokio::net::{TcpListener, TcpSocket, TcpStream};

const BACKLOG: u32 = 128;
/// Connections differ in their source address, since they cannot in their port. These are the
/// addresses from 127.1.0.0 to 127.128.255.255.
const FIRST_SOURCE: u32 = Ipv4Addr::new(127, 1, 0, 0).to_bits();
const SOURCES: u32 = 1 << 23;

/// Classic BPF: `ldh [k]`, `jeq #k` and `ret #k`.
const LOAD_HALF: u16 = 0x28;
const JUMP_IF_EQUAL: u16 = 0x15;
const RETURN: u16 = 0x06;

pub(super) struct Inside {
    address: SocketAddr,
    /// Bound to the source port, and never used.
    _holder: TcpSocket,
    source_port: u16,
    connections: AtomicU32,
}

impl Inside {
    /// The listener is the library's.
    pub(super) fn open() -> io::Result<(Self, TcpListener)> {
        let holder = TcpSocket::new_v4()?;
        holder.bind((Ipv4Addr::UNSPECIFIED, 0).into())?;
        holder.set_reuseport(true)?;
        let source_port = holder.local_addr()?.port();

        let socket = TcpSocket::new_v4()?;
        // A TCP socket's filter sees the segment from its header on, which starts with that port.
        let filtered = SockRef::from(&socket).attach_filter(&[
            SockFilter::new(LOAD_HALF, 0, 0, 0),
            SockFilter::new(JUMP_IF_EQUAL, 0, 1, source_port.into()),
            SockFilter::new(RETURN, 0, 0, u32::MAX),
            SockFilter::new(RETURN, 0, 0, 0),
        ]);
        match filtered {
            // Newer kernels ask for CAP_NET_ADMIN, which the control plane has given up.
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {
                tracing::warn!("this kernel leaves a server's loopback port open to local users");
            }
            other => other?,
        }
        socket.bind((Ipv4Addr::LOCALHOST, 0).into())?;
        let inside = Self {
            address: socket.local_addr()?,
            _holder: holder,
            source_port,
            connections: AtomicU32::new(0),
        };
        Ok((inside, socket.listen(BACKLOG)?))
    }

    pub(super) async fn connect(&self) -> io::Result<TcpStream> {
        let number = self.connections.fetch_add(1, Ordering::Relaxed) % SOURCES;
        let socket = TcpSocket::new_v4()?;
        socket.set_reuseport(true)?;
        socket.bind((Ipv4Addr::from_bits(FIRST_SOURCE + number), self.source_port).into())?;
        socket.connect(self.address).await
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[tokio::test]
    async fn only_the_door_gets_in() {
        let (inside, listener) = Inside::open().unwrap();
        let stranger =
            std::net::TcpStream::connect_timeout(&inside.address, Duration::from_millis(200));
        assert_eq!(stranger.unwrap_err().kind(), io::ErrorKind::TimedOut);

        let imitator = TcpSocket::new_v4().unwrap();
        imitator.set_reuseaddr(true).unwrap();
        let taken = imitator.bind((Ipv4Addr::new(127, 200, 0, 1), inside.source_port).into());
        assert_eq!(taken.unwrap_err().kind(), io::ErrorKind::AddrInUse);

        for ours in [
            inside.connect().await.unwrap(),
            inside.connect().await.unwrap(),
        ] {
            assert_eq!(
                listener.accept().await.unwrap().1,
                ours.local_addr().unwrap()
            );
        }
    }
}
