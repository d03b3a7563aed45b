//! What a driver offers AF_XDP, by the generic netlink family `netdev` (`linux/netdev.h`).

use std::io::Read;
use std::time::Duration;

use socket2::{Domain, Socket, Type};

use super::queueing::attribute;

const CONTROLLER: u16 = 16;
const GET_FAMILY: u8 = 3;
const FAMILY_ID: u16 = 1;
const FAMILY_NAME: u16 = 2;
const GET_DEVICE: u8 = 1;
const DEVICE_INDEX: u16 = 1;
const XDP_FEATURES: u16 = 3;
const XSK_FEATURES: u16 = 6;
const TX_LAUNCH_TIME_FIFO: u64 = 4;
/// The netlink header, and the generic one.
const HEADERS: usize = 20;

/// Whether the driver passes the launch time of AF_XDP's metadata to the NIC. No kernel before
/// 6.15 says so.
pub(crate) fn has_launch_time(interface: u32) -> bool {
    features(interface, XSK_FEATURES).is_some_and(|features| features & TX_LAUNCH_TIME_FIFO != 0)
}

/// The `NETDEV_XDP_ACT_*` bits of the interface with this index. No kernel before 6.3 says.
pub fn xdp_features(interface: u32) -> Option<u64> {
    features(interface, XDP_FEATURES)
}

fn features(interface: u32, kind: u16) -> Option<u64> {
    let family = ask(
        (CONTROLLER, GET_FAMILY),
        (FAMILY_NAME, b"netdev\0"),
        FAMILY_ID,
    )?;
    let command = (u16::from_ne_bytes(family), GET_DEVICE);
    ask(command, (DEVICE_INDEX, &interface.to_ne_bytes()), kind).map(u64::from_ne_bytes)
}

/// Sends a command that has one attribute, and gives one attribute of the answer.
fn ask<const N: usize>(
    (family, command): (u16, u8),
    (kind, value): (u16, &[u8]),
    wanted: u16,
) -> Option<[u8; N]> {
    let protocol = Some(libc::NETLINK_GENERIC.into());
    let socket = Socket::new(Domain::from(libc::AF_NETLINK), Type::RAW, protocol).ok()?;
    socket.set_read_timeout(Some(Duration::from_secs(5))).ok()?;
    let len = u16::try_from(4 + value.len()).ok()?;
    let request = [
        &(u32::from(len) + 20).to_ne_bytes()[..],
        &family.to_ne_bytes(),
        &netlink_packet_core::NLM_F_REQUEST.to_ne_bytes(),
        &[0; 8],
        &[command, 1, 0, 0],
        &len.to_ne_bytes(),
        &kind.to_ne_bytes(),
        value,
    ];
    socket.send(&request.concat()).ok()?;
    let mut answer = [0; 8192];
    let len = (&socket).read(&mut answer).ok()?;
    // A refusal comes under another type.
    let attributes = answer
        .get(HEADERS..len)
        .filter(|_| answer[4..6] == family.to_ne_bytes())?;
    attribute(attributes, wanted)?.try_into().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn generic_netlink_answers_and_loopback_has_no_launch_time() {
        let own = ask(
            (CONTROLLER, GET_FAMILY),
            (FAMILY_NAME, b"nlctrl\0"),
            FAMILY_ID,
        );
        assert_eq!(own, Some(CONTROLLER.to_ne_bytes()));
        assert!(!has_launch_time(1));
    }
}
