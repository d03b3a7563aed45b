//! What a kernel socket tells of a datagram only when it is asked to, as it is during a capture.

use std::ffi::c_int;
use std::net::SocketAddr;

use socket2::Socket;
use zerocopy::FromBytes;

use crate::kernel::Framing;
use crate::{name, sys};

/// Room for the one control message that a socket is asked for.
pub(crate) const CONTROL_LEN: usize = 64;

/// A control message has the level and the name of the option that asks for it.
type Kind = [c_int; 2];

const DESTINATION: Kind = [libc::SOL_IP, libc::IP_RECVORIGDSTADDR];
const DESTINATION6: Kind = [libc::SOL_IPV6, libc::IPV6_RECVORIGDSTADDR];
const AUXDATA: Kind = [libc::SOL_PACKET, libc::PACKET_AUXDATA];

/// A socket that refuses costs the capture a detail, and the traffic nothing.
pub(crate) fn ask_for_details(socket: &Socket, framing: Framing, wanted: bool) {
    let [level, name] = match framing {
        Framing::UdpPayload => DESTINATION,
        Framing::Udp6Payload => DESTINATION6,
        Framing::EthernetFrame => AUXDATA,
    };
    let _ = sys::set_option(socket, level, name, &c_int::from(wanted));
}

/// The data of the first control message, if that is of this kind.
fn data(control: &[u8], wanted: Kind) -> Option<&[u8]> {
    let (kind, data) = Kind::read_from_prefix(control.get(size_of::<usize>()..)?).ok()?;
    (kind == wanted).then_some(data)
}

/// The address and port that a datagram was sent to.
pub(super) fn destination(control: &[u8]) -> Option<SocketAddr> {
    name::parse(data(control, DESTINATION).or(data(control, DESTINATION6))?)
}

/// The tag that the kernel took out of a frame.
pub(super) fn tag(control: &[u8]) -> Option<[u8; 4]> {
    // A `struct tpacket_auxdata` starts with the status, and ends with the tag's two halves.
    let ([status, .., last], _) = <[u32; 5]>::read_from_prefix(data(control, AUXDATA)?).ok()?;
    let [tci, protocol]: [u16; 2] = zerocopy::transmute!(last);
    let tag = u32::from(protocol) << 16 | u32::from(tci);
    (status & libc::TP_STATUS_VLAN_VALID != 0).then_some(tag.to_be_bytes())
}
