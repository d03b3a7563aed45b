//! A packet socket that sees a copy of each frame on an interface, and takes none from anyone.

#![allow(unsafe_code, reason = "no safe wrapper has the options of packet(7)")]

use std::io::{self, ErrorKind};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};

use socket2::{Domain, Socket, Type};

use crate::input::frame::Vlan;

#[derive(Debug)]
pub(super) struct Tap(Socket);

/// What the kernel says of a frame.
pub(super) struct Tapped {
    pub(super) len: usize,
    /// The outer tag, which the kernel takes out of the frame.
    pub(super) vlan: Option<Vlan>,
    pub(super) outgoing: bool,
}

/// The one control message that is asked for.
#[repr(C)]
struct Control {
    header: libc::cmsghdr,
    data: libc::tpacket_auxdata,
}

impl Tap {
    /// Needs CAP_NET_RAW. The interface takes all multicast until the socket is closed.
    pub(super) fn open(index: u32) -> io::Result<Self> {
        let index = index.cast_signed();
        // With protocol 0 it hears nothing until it is bound to its interface.
        let tap = Self(Socket::new(Domain::PACKET, Type::RAW.nonblocking(), None)?);
        tap.0.set_recv_buffer_size(super::wire::RECEIVE_BUFFER)?;
        tap.set(libc::PACKET_AUXDATA, &1_i32)?;
        let membership = libc::packet_mreq {
            mr_ifindex: index,
            mr_type: narrow(libc::PACKET_MR_ALLMULTI)?,
            mr_alen: 0,
            mr_address: [0; 8],
        };
        tap.set(libc::PACKET_ADD_MEMBERSHIP, &membership)?;
        let address = libc::sockaddr_ll {
            sll_family: narrow(libc::AF_PACKET)?,
            sll_protocol: narrow::<u16>(libc::ETH_P_ALL)?.to_be(),
            sll_ifindex: index,
            sll_hatype: 0,
            sll_pkttype: 0,
            sll_halen: 0,
            sll_addr: [0; 8],
        };
        let len = narrow(size_of_val(&address))?;
        // SAFETY: the pointer and the length are those of `address`.
        checked(unsafe { libc::bind(tap.0.as_raw_fd(), (&raw const address).cast(), len) })?;
        Ok(tap)
    }

    /// `None` if no frame is waiting.
    pub(super) fn receive(&self, buffer: &mut [u8]) -> Option<Tapped> {
        // SAFETY: these C structures hold only integers and raw pointers, for which zero is valid.
        let (mut from, mut control, mut message): (libc::sockaddr_ll, Control, libc::msghdr) =
            unsafe { std::mem::zeroed() };
        let mut data = libc::iovec {
            iov_base: buffer.as_mut_ptr().cast(),
            iov_len: buffer.len(),
        };
        message.msg_name = (&raw mut from).cast();
        message.msg_namelen = narrow(size_of_val(&from)).ok()?;
        message.msg_iov = &raw mut data;
        message.msg_iovlen = 1;
        message.msg_control = (&raw mut control).cast();
        message.msg_controllen = narrow(size_of_val(&control)).ok()?;
        // SAFETY: each pointer in `message` is to a live value of the length given beside it.
        let len = unsafe { libc::recvmsg(self.0.as_raw_fd(), &raw mut message, 0) };
        let is_tagged = control.header.cmsg_type == libc::PACKET_AUXDATA
            && control.data.tp_status & libc::TP_STATUS_VLAN_VALID != 0;
        Some(Tapped {
            len: len.try_into().ok()?,
            vlan: is_tagged.then(|| Vlan::from_tci(control.data.tp_vlan_tci)),
            outgoing: from.sll_pkttype == libc::PACKET_OUTGOING,
        })
    }

    pub(super) fn send(&self, frame: &[u8]) -> io::Result<usize> {
        self.0.send(frame)
    }

    fn set<T>(&self, option: libc::c_int, value: &T) -> io::Result<()> {
        let (fd, len) = (self.0.as_raw_fd(), narrow(size_of::<T>())?);
        let value = std::ptr::from_ref(value).cast();
        // SAFETY: the pointer and the length are those of a live value, which is only read.
        checked(unsafe { libc::setsockopt(fd, libc::SOL_PACKET, option, value, len) })
    }
}

impl AsFd for Tap {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

fn narrow<T>(number: impl TryInto<T>) -> io::Result<T> {
    number
        .try_into()
        .map_err(|_| ErrorKind::InvalidInput.into())
}

fn checked(result: libc::c_int) -> io::Result<()> {
    match result {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}
