//! A sink on an ordinary socket.

use std::io::IoSliceMut;
use std::net::UdpSocket;
use std::os::fd::AsRawFd;
use std::time::Duration;

use anyhow::Result;
use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg, setsockopt, sockopt};
use nix::sys::time::TimeSpec;

use crate::time::{nanos, now};

const SECOND: u64 = 1_000_000_000;

pub(super) struct KernelSink {
    socket: UdpSocket,
    datagram: Vec<u8>,
    control: Vec<u8>,
    /// From the stamps' UTC to TAI: whole seconds.
    tai_offset: u64,
}

impl KernelSink {
    /// `socket` must not block.
    pub(super) fn new(socket: UdpSocket) -> Self {
        let ahead = now().saturating_sub(taktgate_tsn::utc_nanos().unsigned_abs());
        Self {
            socket,
            datagram: vec![0; 65_536],
            control: nix::cmsg_space!(TimeSpec),
            tai_offset: (ahead + SECOND / 2) / SECOND * SECOND,
        }
    }

    /// One that learns when each datagram reached its interface.
    pub(super) fn stamping(socket: UdpSocket) -> Result<Self> {
        setsockopt(&socket, sockopt::ReceiveTimestampns, &true)?;
        Ok(Self::new(socket))
    }

    pub(super) fn receive(&mut self) -> Option<(&[u8], Option<u64>)> {
        let (fd, parts) = (
            self.socket.as_raw_fd(),
            &mut [IoSliceMut::new(&mut self.datagram)],
        );
        let message = recvmsg::<()>(fd, parts, Some(&mut self.control), MsgFlags::empty()).ok()?;
        let stamp = message.cmsgs().ok()?.find_map(|it| match it {
            ControlMessageOwned::ScmTimestampns(utc) => {
                Some(nanos(Duration::from(utc)) + self.tai_offset)
            }
            _ => None,
        });
        let len = message.bytes;
        Some((&self.datagram[..len], stamp))
    }
}
