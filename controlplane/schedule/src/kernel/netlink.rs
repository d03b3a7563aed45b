//! Netlink requests with raw bodies. No crate knows the options of taprio, etf, cbs or mqprio.

use std::io;

use netlink_packet_core::{
    NLM_F_ACK, NLM_F_ACK_TLVS, NLM_F_REQUEST, NLMSG_DONE, NLMSG_ERROR, NLMSG_NOOP, NetlinkBuffer,
    NlasIterator,
};
use netlink_sys::{Socket, SocketAddr};

const HEADER_LEN: usize = 16;
/// The largest message of a dump.
const BUFFER_LEN: usize = 32 << 10;
/// NLMSGERR_ATTR_MSG.
const EXPLANATION: u16 = 1;

pub(crate) struct Netlink(Socket);

impl Netlink {
    pub(crate) fn open() -> io::Result<Self> {
        let socket = Socket::new(netlink_sys::protocols::NETLINK_ROUTE)?;
        socket.connect(&SocketAddr::new(0, 0))?;
        socket.set_cap_ack(true)?;
        socket.set_ext_ack(true)?;
        let netlink = Self(socket);
        // The kernel sizes a dump's messages by the largest buffer that it has been offered, and
        // leaves out what does not fit, as a long gate list would not.
        netlink.ask(NLMSG_NOOP, NLM_F_ACK, &[])?;
        Ok(netlink)
    }

    /// The bodies of the answers. `flags` must ask for a dump or an acknowledgement.
    pub(crate) fn ask(&self, kind: u16, flags: u16, body: &[u8]) -> io::Result<Vec<Vec<u8>>> {
        let mut request = [&[0; HEADER_LEN], body].concat();
        let len = u32::try_from(request.len()).map_err(io::Error::other)?;
        let mut header = NetlinkBuffer::new(&mut request);
        header.set_length(len);
        header.set_message_type(kind);
        header.set_flags(NLM_F_REQUEST | flags);
        self.0.send(&request, 0)?;

        let (mut answers, mut buffer) = (Vec::new(), Vec::with_capacity(BUFFER_LEN));
        loop {
            buffer.clear();
            self.0.recv(&mut buffer, 0)?;
            let mut rest = &buffer[..];
            while !rest.is_empty() {
                let message = NetlinkBuffer::new_checked(rest).map_err(io::Error::other)?;
                match message.message_type() {
                    NLMSG_ERROR | NLMSG_DONE => return verdict(&message).map(|()| answers),
                    _ => answers.push(message.payload().to_vec()),
                }
                let step = (message.length() as usize).next_multiple_of(4);
                rest = rest.get(step..).unwrap_or_default();
            }
        }
    }
}

/// What the kernel announces of links.
pub(crate) struct LinkEvents(Socket);

impl LinkEvents {
    pub(crate) fn open() -> io::Result<Self> {
        let mut socket = Socket::new(netlink_sys::protocols::NETLINK_ROUTE)?;
        socket.bind_auto()?;
        socket.add_membership(libc::RTNLGRP_LINK)?;
        socket.set_non_blocking(true)?;
        Ok(Self(socket))
    }

    /// Passes on each link's index, and whether it runs. Returns false if events were lost.
    pub(crate) fn drain(&self, mut each: impl FnMut(u32, bool)) -> bool {
        loop {
            // The header and `struct ifinfomsg`. The rest of the message is cut off.
            let mut words = [[0; 4]; 8];
            match self.0.recv(&mut words.as_flattened_mut(), 0) {
                Ok(_) => {
                    let [.., index, flags, _] = words.map(u32::from_ne_bytes);
                    each(index, flags & libc::IFF_RUNNING.cast_unsigned() != 0);
                }
                Err(error) => return error.raw_os_error() != Some(libc::ENOBUFS),
            }
        }
    }
}

/// An error keeps its kind, and carries the kernel's explanation if there is one.
fn verdict(message: &NetlinkBuffer<&[u8]>) -> io::Result<()> {
    let (code, rest) = message
        .payload()
        .split_first_chunk()
        .unwrap_or((&[0; 4], &[]));
    let error = match i32::from_ne_bytes(*code) {
        0.. => return Ok(()),
        code => io::Error::from_raw_os_error(code.saturating_neg()),
    };
    let details = rest
        .get(HEADER_LEN..)
        .filter(|_| message.flags() & NLM_F_ACK_TLVS != 0);
    Err(
        match details.and_then(|details| find(details, EXPLANATION)) {
            Some(explanation) => io::Error::new(error.kind(), text(explanation)),
            None => error,
        },
    )
}

/// An attribute, padded. No value here comes near the 64 KiB that one holds.
pub(crate) fn attribute(kind: u16, value: &[u8]) -> Vec<u8> {
    let len = u16::try_from(4 + value.len()).unwrap_or(u16::MAX);
    let mut bytes = [&len.to_ne_bytes(), &kind.to_ne_bytes(), value].concat();
    bytes.resize(bytes.len().next_multiple_of(4), 0);
    bytes
}

/// Each attribute's type, without flags, and value.
pub(crate) fn attributes(bytes: &[u8]) -> impl Iterator<Item = (u16, &[u8])> {
    NlasIterator::new(bytes).map_while(Result::ok).map(|nla| {
        let (kind, len) = (nla.kind(), usize::from(nla.length()));
        (kind, &nla.into_inner()[4..len])
    })
}

pub(crate) fn find(bytes: &[u8], kind: u16) -> Option<&[u8]> {
    attributes(bytes).find_map(|(found, value)| (found == kind).then_some(value))
}

/// A C string.
pub(crate) fn text(bytes: &[u8]) -> String {
    let end = bytes.iter().position(|&byte| byte == 0);
    String::from_utf8_lossy(&bytes[..end.unwrap_or(bytes.len())]).into_owned()
}
