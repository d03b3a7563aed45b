//! The two forwarders that decode nothing, and the bare cyclic senders. Each runs in a process of
//! its own, in the rig's namespace, prints `ready`, and works until it is killed.

use std::io::{IoSlice, IoSliceMut};
use std::net::{SocketAddrV4, UdpSocket};
use std::num::NonZeroU64;
use std::os::fd::AsRawFd;
use std::time::Duration;

use anyhow::Result;
use nix::errno::Errno;
use nix::sys::socket::{MsgFlags, MultiHeaders, recvmmsg, sendmmsg, setsockopt, sockopt};
use rustix::thread::{ClockId, Timespec, clock_nanosleep_absolute};
use taktgate_io::xdp::Filter;

use crate::message::{self, UADP_LEN};
use crate::rig::stage::{CELL, DATA_PORT, PLANT, UADP_PORT, UDP_OFFSET, listen};

/// As in the gateway.
const BURST: usize = 64;
/// The gateway's default, in nanoseconds.
const SPIN_MARGIN: u64 = 100_000;

/// How the rig starts a baseline.
#[derive(clap::Args)]
pub struct Baseline {
    kind: Kind,
    cell_interface: String,
    plant_interface: String,
    #[arg(long)]
    spin: bool,
    /// In nanoseconds.
    #[arg(long, default_value = "1000000")]
    cycle: NonZeroU64,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Kind {
    Floor,
    Relay,
    Nanosleep,
    SleepAndSpin,
}

impl Baseline {
    /// Returns only if it fails.
    pub fn run(&self) -> Result<()> {
        match self.kind {
            Kind::Floor => self.floor(),
            Kind::Relay => self.relay(),
            Kind::Nanosleep => self.cyclic(0),
            Kind::SleepAndSpin => self.cyclic(SPIN_MARGIN),
        }
    }

    /// Sleeps until `margin` before each slot and spins from there, at the priority that a sleeping
    /// gateway takes.
    fn cyclic(&self, margin: u64) -> Result<()> {
        let outlet = UdpSocket::bind(SocketAddrV4::new(CELL.forwarder, 0))?;
        let (message, sink) = (
            message::uadp(1, 0, 0),
            SocketAddrV4::new(CELL.load, DATA_PORT),
        );
        taktgate_io::thread::set_realtime(50)?;
        println!("ready");
        loop {
            let slot = (crate::time::now() + 1).next_multiple_of(self.cycle.get());
            clock_nanosleep_absolute(
                ClockId::Tai,
                &Timespec::try_from(Duration::from_nanos(slot - margin))?,
            )?;
            while crate::time::now() < slot {}
            outlet.send_to(&message, sink)?;
        }
    }

    /// It neither checks nor computes a checksum.
    fn floor(&self) -> Result<()> {
        let cell = Filter::attach(&self.cell_interface, &[listen(UADP_PORT)])?;
        let plant = Filter::attach(&self.plant_interface, &[])?;
        let ((mut rx, _), (_, mut tx)) = (cell.open(0)?, plant.open(0)?);
        let mut template = [0; UDP_OFFSET + UADP_LEN];
        PLANT
            .towards_load(DATA_PORT)
            .finish(&mut template, UADP_LEN);
        template[UDP_OFFSET - 2..UDP_OFFSET].fill(0);
        println!("ready");
        loop {
            let frames = rx.receive(BURST, |frame| {
                tx.write(|out| {
                    out[..frame.len()].copy_from_slice(frame);
                    out[..UDP_OFFSET].copy_from_slice(&template[..UDP_OFFSET]);
                    frame.len()
                });
            });
            tx.kick();
            if frames == 0 && !self.spin {
                rx.wait(Duration::from_millis(100));
            }
        }
    }

    fn relay(&self) -> Result<()> {
        let inlet = UdpSocket::bind(SocketAddrV4::new(CELL.forwarder, UADP_PORT))?;
        setsockopt(&inlet, sockopt::RcvBufForce, &(4 << 20))?;
        let outlet = UdpSocket::bind(SocketAddrV4::new(PLANT.forwarder, 0))?;
        setsockopt(&outlet, sockopt::SndBufForce, &(4 << 20))?;
        outlet.connect(SocketAddrV4::new(PLANT.load, DATA_PORT))?;
        let waiting = if self.spin {
            MsgFlags::MSG_DONTWAIT
        } else {
            MsgFlags::MSG_WAITFORONE
        };
        let [mut incoming, mut outgoing] =
            [(); 2].map(|()| MultiHeaders::<()>::preallocate(BURST, None));
        let mut buffers = vec![[0; 512]; BURST];
        let mut lens = Vec::with_capacity(BURST);
        println!("ready");
        loop {
            let mut unused = buffers.iter_mut();
            let mut slices: [_; BURST] =
                std::array::from_fn(|_| [IoSliceMut::new(unused.next().map_or(&mut [], |it| it))]);
            lens.clear();
            match recvmmsg(inlet.as_raw_fd(), &mut incoming, &mut slices, waiting, None) {
                Ok(messages) => lens.extend(messages.map(|message| message.bytes)),
                Err(Errno::EAGAIN | Errno::EINTR) => continue,
                Err(error) => return Err(error.into()),
            }
            let slices: [_; BURST] = std::array::from_fn(|at| {
                [IoSlice::new(
                    &buffers[at][..lens.get(at).map_or(0, |&len| len)],
                )]
            });
            let (fd, burst) = (outlet.as_raw_fd(), &slices[..lens.len()]);
            sendmmsg(
                fd,
                &mut outgoing,
                burst,
                [None; BURST],
                [],
                MsgFlags::empty(),
            )?;
        }
    }
}
