//! A UDP socket whose datagrams carry the time stamps of the NIC, or else of the kernel.

use std::io::IoSliceMut;
use std::net::{SocketAddrV4, UdpSocket};
use std::os::fd::{AsFd, AsRawFd};

use anyhow::{Context, Result};
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::socket::{
    ControlMessageOwned, MsgFlags, TimestampingFlag as Flag, Timestamps, recvmsg, setsockopt,
    sockopt,
};
use nix::sys::time::TimeValLike;
use taktgate_tsn::{tai_nanos, utc_nanos};

const SECOND: i64 = 1_000_000_000;
/// A longer time is taken for a difference between clocks, such as that of UTC from TAI.
pub(super) const LONGEST: i64 = 10 * SECOND;

/// When a datagram came or went.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Stamp {
    /// Nanoseconds of TAI, which a NIC's clock keeps under PTP.
    pub(super) time: i64,
    pub(super) hardware: bool,
}

impl Stamp {
    /// Whether its clock agrees with this host's.
    pub(super) fn is_recent(&self) -> bool {
        (tai_nanos().cast_signed() - self.time).abs() < LONGEST
    }

    /// The kernel's stamps are in UTC, which is `tai_offset` behind.
    fn choose(stamps: &Timestamps, tai_offset: i64) -> Option<Self> {
        let (time, hardware) = match [stamps.hw_raw, stamps.system].map(|it| it.num_nanoseconds()) {
            [0, 0] => return None,
            [0, utc] => (utc + tai_offset, false),
            [time, _] => (time, true),
        };
        Some(Self { time, hardware })
    }
}

pub(super) struct Stamped {
    socket: UdpSocket,
    tai_offset: i64,
    buffer: Vec<u8>,
    control: Vec<u8>,
}

/// One message of the receive queue or of the error queue.
#[derive(Default)]
struct Entry {
    len: usize,
    stamp: Option<Stamp>,
    /// How many datagrams were sent before the one that `stamp` is of.
    sent_before: Option<u32>,
}

impl Stamped {
    /// Asks for both kinds of stamp. Whether the NIC makes any is the interface's setting, which
    /// this leaves alone.
    pub(super) fn new(socket: UdpSocket) -> Result<Self> {
        let flags = Flag::SOF_TIMESTAMPING_RAW_HARDWARE
            | Flag::SOF_TIMESTAMPING_RX_HARDWARE
            | Flag::SOF_TIMESTAMPING_TX_HARDWARE
            | Flag::SOF_TIMESTAMPING_SOFTWARE
            | Flag::SOF_TIMESTAMPING_RX_SOFTWARE
            | Flag::SOF_TIMESTAMPING_TX_SOFTWARE
            | Flag::SOF_TIMESTAMPING_OPT_ID
            | Flag::SOF_TIMESTAMPING_OPT_TSONLY;
        setsockopt(&socket, sockopt::Timestamping, &flags).context("cannot turn on time stamps")?;
        let ahead = tai_nanos().cast_signed() - utc_nanos();
        Ok(Self {
            socket,
            tai_offset: (ahead + SECOND / 2).div_euclid(SECOND) * SECOND,
            buffer: vec![0; 65_536],
            control: vec![0; 256],
        })
    }

    pub(super) fn send(&self, datagram: &[u8], to: SocketAddrV4) -> Result<()> {
        self.socket
            .send_to(datagram, to)
            .with_context(|| format!("cannot send to {to}"))?;
        Ok(())
    }

    /// Sleeps until a datagram is there, for at most 10 ms.
    pub(super) fn wait(&self) {
        // An interruption is only an early return.
        let _ = poll(
            &mut [PollFd::new(self.socket.as_fd(), PollFlags::POLLIN)],
            10u8,
        );
    }

    pub(super) fn receive(&mut self) -> Result<Option<(&[u8], Option<Stamp>)>> {
        let entry = self.next(MsgFlags::empty())?;
        Ok(entry.map(|entry| (&self.buffer[..entry.len], entry.stamp)))
    }

    /// Enters the stamps of sent datagrams, in the order in which those were sent.
    pub(super) fn collect_sent(&mut self, stamps: &mut [Option<Stamp>]) -> Result<()> {
        while let Some(entry) = self.next(MsgFlags::MSG_ERRQUEUE)? {
            if let Some(slot) = entry
                .sent_before
                .and_then(|index| stamps.get_mut(index as usize))
                && !slot.is_some_and(|stamp| stamp.hardware)
            {
                *slot = entry.stamp;
            }
        }
        Ok(())
    }

    fn next(&mut self, queue: MsgFlags) -> Result<Option<Entry>> {
        let (fd, mut slices) = (self.socket.as_raw_fd(), [IoSliceMut::new(&mut self.buffer)]);
        let message = match recvmsg::<()>(fd, &mut slices, Some(&mut self.control), queue) {
            Err(Errno::EAGAIN | Errno::EINTR) => return Ok(None),
            other => other.context("cannot receive")?,
        };
        let mut entry = Entry {
            len: message.bytes,
            ..Entry::default()
        };
        for control in message.cmsgs()? {
            match control {
                ControlMessageOwned::ScmTimestampsns(stamps) => {
                    entry.stamp = Stamp::choose(&stamps, self.tai_offset);
                }
                ControlMessageOwned::Ipv4RecvErr(error, _) => {
                    entry.sent_before = Some(error.ee_data)
                }
                _ => {}
            }
        }
        Ok(Some(entry))
    }
}

#[cfg(test)]
mod tests {
    use nix::sys::time::TimeSpec;

    use super::*;

    #[test]
    fn a_hardware_stamp_is_preferred_and_a_software_one_becomes_tai() {
        let choose = |hardware, software| {
            let [hw_raw, system, hw_trans] = [hardware, software, 0].map(TimeSpec::nanoseconds);
            Stamp::choose(
                &Timestamps {
                    system,
                    hw_trans,
                    hw_raw,
                },
                37,
            )
            .map(|it| (it.time, it.hardware))
        };
        assert_eq!(choose(500, 100), Some((500, true)));
        assert_eq!(choose(0, 100), Some((137, false)));
        assert_eq!(choose(0, 0), None);
    }
}
