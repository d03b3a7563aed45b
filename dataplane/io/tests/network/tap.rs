//! A packet socket that sends whole frames, and shows received ones with their VLAN tags.

use std::io;
use std::os::fd::AsRawFd;

use socket2::{Domain, Socket, Type};

use crate::rig::{PATIENCE, uninterrupted};

pub(crate) struct Tap(Socket);

pub(crate) struct Seen {
    /// PCP and VLAN id.
    pub(crate) tag: Option<(u16, u16)>,
    /// The frame, less a tag that the kernel took off.
    pub(crate) bytes: Vec<u8>,
}

impl Tap {
    pub(crate) const ALL: u16 = 3;

    pub(crate) fn open(interface: &str, protocol: u16) -> Self {
        let index = taktgate_io::interfaces()
            .unwrap()
            .iter()
            .find(|info| info.name == interface)
            .unwrap()
            .index;
        let socket = Socket::new(Domain::PACKET, Type::RAW, None).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        let address = libc::sockaddr_ll {
            sll_family: libc::AF_PACKET.try_into().unwrap(),
            sll_protocol: protocol.to_be(),
            sll_ifindex: index.cast_signed(),
            sll_hatype: 0,
            sll_pkttype: 0,
            sll_halen: 0,
            sll_addr: [0; 8],
        };
        let (fd, on) = (socket.as_raw_fd(), 1_i32);
        // SAFETY: both pointers are to live values of the given sizes.
        unsafe {
            assert_eq!(
                libc::setsockopt(
                    fd,
                    libc::SOL_PACKET,
                    libc::PACKET_AUXDATA,
                    (&raw const on).cast(),
                    4
                ),
                0
            );
            assert_eq!(
                libc::bind(
                    fd,
                    (&raw const address).cast(),
                    size_of_val(&address).try_into().unwrap()
                ),
                0
            );
        }
        Self(socket)
    }

    pub(crate) fn send(&self, frame: &[u8]) {
        self.0.send(frame).unwrap();
    }

    /// The next frame that has these bytes in it.
    pub(crate) fn find(&self, needle: &[u8]) -> Seen {
        loop {
            let seen = self.next();
            if seen
                .bytes
                .windows(needle.len())
                .any(|window| window == needle)
            {
                return seen;
            }
        }
    }

    pub(crate) fn next(&self) -> Seen {
        #[repr(C)]
        struct Control(libc::cmsghdr, libc::tpacket_auxdata);
        let mut bytes = vec![0_u8; 16_384];
        let mut vector = libc::iovec {
            iov_base: bytes.as_mut_ptr().cast(),
            iov_len: bytes.len(),
        };
        // SAFETY: zeros are valid for both.
        let (mut control, mut message): (Control, libc::msghdr) = unsafe { std::mem::zeroed() };
        message.msg_iov = &raw mut vector;
        message.msg_iovlen = 1;
        message.msg_control = (&raw mut control).cast();
        message.msg_controllen = size_of::<Control>();
        let len = uninterrupted(|| {
            // SAFETY: the message points to live buffers of the given sizes.
            let len = unsafe { libc::recvmsg(self.0.as_raw_fd(), &raw mut message, 0) };
            len.try_into().map_err(|_| io::Error::last_os_error())
        });
        bytes.truncate(len);
        let is_tagged = control.1.tp_status & libc::TP_STATUS_VLAN_VALID != 0;
        Seen {
            tag: is_tagged.then_some((control.1.tp_vlan_tci >> 13, control.1.tp_vlan_tci & 0xfff)),
            bytes,
        }
    }
}
