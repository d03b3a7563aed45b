//! Packet sockets, for `opc.eth` and for frames whose tag we write ourselves.

use std::io;

use libc::{BPF_ABS, BPF_ALU, BPF_AND, BPF_H, BPF_JEQ, BPF_JMP, BPF_LD, BPF_RET, BPF_W};
use socket2::{Domain, SockFilter, Socket, Type};

use crate::host::InterfaceInfo;
use crate::wire::{ETHERTYPE_UADP, ETHERTYPE_VLAN, VID_MASK};
use crate::xdp::COPY_MARK;
use crate::{MacAddress, sys};

/// A socket that hears nothing until it is bound to a protocol.
pub(super) fn packet_socket() -> io::Result<Socket> {
    Socket::new(Domain::PACKET, Type::RAW.nonblocking(), None)
}

pub(super) fn bind(socket: &Socket, interface: u32, protocol: u16) -> io::Result<()> {
    let address = libc::sockaddr_ll {
        sll_family: sys::short(libc::AF_PACKET),
        sll_protocol: protocol.to_be(),
        sll_ifindex: interface.cast_signed(),
        sll_hatype: 0,
        sll_pkttype: 0,
        sll_halen: 0,
        sll_addr: [0; 8],
    };
    sys::bind(socket, &address)
}

/// Hears EtherType 0xB62C for one address and VLAN, except in frames that carry `own_mark`, and
/// in the copies that a mirror makes.
///
/// It is bound to every protocol, because only such a socket sees VLAN ids, and the frames that
/// other programs on this host send.
pub(crate) fn listen_ethernet(
    interface: &InterfaceInfo,
    mac: MacAddress,
    vid: u16,
    own_mark: u32,
) -> io::Result<Socket> {
    let socket = packet_socket()?;
    super::enlarge_receive_buffer(&socket);
    socket.attach_filter(&filter(mac, vid, own_mark))?;
    if interface.loopback {
        // There every frame passes twice.
        sys::set_option(
            &socket,
            libc::SOL_PACKET,
            libc::PACKET_IGNORE_OUTGOING,
            &1_i32,
        )?;
    }
    if mac.is_multicast() {
        let [a, b, c, d, e, f] = mac.0;
        let membership = libc::packet_mreq {
            mr_ifindex: interface.index.cast_signed(),
            mr_type: sys::short(libc::PACKET_MR_MULTICAST),
            mr_alen: 6,
            mr_address: [a, b, c, d, e, f, 0, 0],
        };
        sys::set_option(
            &socket,
            libc::SOL_PACKET,
            libc::PACKET_ADD_MEMBERSHIP,
            &membership,
        )?;
    }
    bind(&socket, interface.index, sys::short(libc::ETH_P_ALL))?;
    Ok(socket)
}

/// Classic BPF. A received frame has its tag beside it, and an outgoing one may have it inside.
fn filter(mac: MacAddress, vid: u16, own_mark: u32) -> Vec<SockFilter> {
    const INSIDE: u8 = 14;
    const MASK: u8 = 17;
    const COMPARE: u8 = 18;
    const DROP: u8 = 20;
    // Each step is an operation, its operand, and for a test where to go if true and if false.
    // `None` is the next step.
    let load = |size, offset| (BPF_LD | size | BPF_ABS, offset, None, None);
    let ancillary = |item: i32| load(BPF_W, (libc::SKF_AD_OFF + item).cast_unsigned());
    let test = |value, equal, unequal| (BPF_JMP | BPF_JEQ, value, equal, unequal);
    let require = |value| test(value, None, Some(DROP));
    let [a, b, c, d, e, f] = mac.0;
    let steps: [(u32, u32, Option<u8>, Option<u8>); DROP as usize + 1] = [
        load(BPF_W, 0),
        require(u32::from_be_bytes([a, b, c, d])),
        load(BPF_H, 4),
        require(u32::from_be_bytes([0, 0, e, f])),
        ancillary(libc::SKF_AD_MARK),
        test(own_mark, Some(DROP), None),
        test(COPY_MARK, Some(DROP), None),
        load(BPF_H, 12),
        test(ETHERTYPE_VLAN.into(), Some(INSIDE), None),
        require(ETHERTYPE_UADP.into()),
        ancillary(libc::SKF_AD_VLAN_TAG_PRESENT),
        test(0, Some(COMPARE), None),
        ancillary(libc::SKF_AD_VLAN_TAG),
        test(0, Some(MASK), Some(MASK)),
        // INSIDE
        load(BPF_H, 16),
        require(ETHERTYPE_UADP.into()),
        load(BPF_H, 14),
        // MASK
        (BPF_ALU | BPF_AND, VID_MASK.into(), None, None),
        // COMPARE
        require(vid.into()),
        (BPF_RET, u32::MAX, None, None),
        // DROP
        (BPF_RET, 0, None, None),
    ];
    let assemble =
        |(next, (operation, operand, equal, unequal)): (u8, (u32, u32, Option<u8>, Option<u8>))| {
            let skip = |target: Option<u8>| target.map_or(0, |target| target - next);
            SockFilter::new(
                sys::short(operation.cast_signed()),
                skip(equal),
                skip(unequal),
                operand,
            )
        };
    (1..).zip(steps).map(assemble).collect()
}
