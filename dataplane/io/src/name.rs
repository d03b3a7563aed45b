//! Socket addresses in the form that the kernel reads and writes.

use std::net::{SocketAddr, SocketAddrV4, SocketAddrV6};

use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes};

use crate::sys;

const INET: [u8; 2] = sys::short(libc::AF_INET).to_ne_bytes();
const INET6: [u8; 2] = sys::short(libc::AF_INET6).to_ne_bytes();

/// A `sockaddr_in` or `sockaddr_in6`, made once so that a send only copies it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(crate) struct Name {
    bytes: [u8; size_of::<libc::sockaddr_in6>()],
    len: u32,
}

impl Name {
    /// The arguments of a system call.
    #[inline]
    pub(crate) fn raw(&self) -> (*const libc::sockaddr, u32) {
        (self.bytes.as_ptr().cast(), self.len)
    }

    /// `None` if it is all zeros.
    pub(crate) fn address(&self) -> Option<SocketAddr> {
        parse(&self.bytes)
    }
}

impl From<SocketAddr> for Name {
    fn from(address: SocketAddr) -> Self {
        let mut name = Self::new_zeroed();
        name.bytes[2..4].copy_from_slice(&address.port().to_be_bytes());
        match address {
            SocketAddr::V4(address) => {
                name.bytes[..2].copy_from_slice(&INET);
                name.bytes[4..8].copy_from_slice(&address.ip().octets());
                name.len = sys::size32::<libc::sockaddr_in>();
            }
            SocketAddr::V6(address) => {
                name.bytes[..2].copy_from_slice(&INET6);
                name.bytes[8..24].copy_from_slice(&address.ip().octets());
                name.bytes[24..].copy_from_slice(&address.scope_id().to_ne_bytes());
                name.len = sys::size32::<libc::sockaddr_in6>();
            }
        }
        name
    }
}

/// Reads an address that the kernel wrote.
pub(crate) fn parse(bytes: &[u8]) -> Option<SocketAddr> {
    let (&[a, b, high, low], rest) = bytes.split_first_chunk()?;
    let port = u16::from_be_bytes([high, low]);
    match [a, b] {
        INET => Some(SocketAddrV4::new((*rest.first_chunk::<4>()?).into(), port).into()),
        INET6 => {
            let [_, _, _, _, ip @ .., a, b, c, d] = *rest.first_chunk::<24>()?;
            let scope = u32::from_ne_bytes([a, b, c, d]);
            Some(SocketAddrV6::new(ip.into(), port, 0, scope).into())
        }
        _ => None,
    }
}
