//! The thread that has a participant's sockets.

use std::io::ErrorKind;
use std::net::{SocketAddr, SocketAddrV4, UdpSocket};
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use taktgate_engine::participant::DiscoverySockets;
use taktgate_plan::plan::MAX_NETWORK_MESSAGE;
use tokio::sync::watch;

use super::domain::Domain;
use super::outbox::Datagrams;
use super::{Shared, now};
use crate::{lock, utc};

/// The most datagrams taken from a socket before timers and writers get their turn.
const DATAGRAMS_PER_TURN: usize = 64;
/// The shortest time between two notices that the topics may have changed.
const NOTICE_PERIOD: Duration = Duration::from_millis(100);

pub(super) struct Thread {
    pub(super) discovery: DiscoverySockets,
    pub(super) data: UdpSocket,
    pub(super) changed: watch::Sender<()>,
}

impl Thread {
    pub(super) fn run(&self, shared: &Shared) {
        let (mut buffer, mut unsent) = (vec![0; MAX_NETWORK_MESSAGE], Datagrams::new());
        let (mut noticed, mut notice_due) = (0, now());
        loop {
            // What is written from here on wakes the next wait.
            shared.woken.store(false, SeqCst);
            let stop = shared.stop.load(SeqCst);
            let mut domain = lock(&shared.domain);
            self.receive(&mut domain, &mut buffer);
            let mut due = domain.advance(now());
            if unsent.is_empty() {
                unsent = domain.outbox.take();
            }
            if domain.news != noticed {
                if notice_due <= now() {
                    (noticed, notice_due) = (domain.news, now() + NOTICE_PERIOD);
                    self.changed.send_replace(());
                } else {
                    due = due.map(|due| due.min(notice_due));
                }
            }
            if stop {
                domain.discovery.leave(now());
            }
            let announcements =
                Vec::from_iter(std::iter::from_fn(|| domain.discovery.poll_transmit()));
            let more = !domain.outbox.is_empty();
            drop(domain);

            self.send(&mut unsent);
            for (to, datagram) in announcements {
                self.discovery.send(&datagram, to);
            }
            if stop {
                return;
            }
            if !more || !unsent.is_empty() {
                self.wait(shared, due.map(|due| due.since(now())), !unsent.is_empty());
            }
        }
    }

    fn receive(&self, domain: &mut Domain, buffer: &mut [u8]) {
        let time = (now(), utc());
        for socket in self.discovery.all() {
            each(socket, buffer, |datagram, from| {
                domain.receive_discovery(time.0, datagram, from);
            });
        }
        // A writer's first samples often come right behind its announcement.
        domain.advance(time.0);
        each(&self.data, buffer, |datagram, _| {
            domain.receive(time, datagram)
        });
    }

    /// Leaves in `datagrams` those for which the socket has no room yet.
    fn send(&self, datagrams: &mut Datagrams) {
        while let Some((to, datagram)) = datagrams.front() {
            match self.data.send_to(datagram, to) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => return,
                Err(error) => tracing::debug!("cannot send DDS samples to {to}: {error}"),
                Ok(_) => {}
            }
            datagrams.pop_front();
        }
    }

    fn wait(&self, shared: &Shared, longest: Option<Duration>, for_room: bool) {
        let mut data = PollFlags::IN;
        data.set(PollFlags::OUT, for_room);
        let mut watched = vec![
            PollFd::new(&shared.bell, PollFlags::IN),
            PollFd::new(&self.data, data),
        ];
        watched.extend((self.discovery.all()).map(|socket| PollFd::new(socket, PollFlags::IN)));
        let longest = longest.and_then(|longest| Timespec::try_from(longest).ok());
        // An interrupted wait is only a short one, and a bell that has not rung stays silent.
        _ = poll(&mut watched, longest.as_ref());
        if !watched[0].revents().is_empty() {
            _ = rustix::io::read(&shared.bell, &mut [0; 8]);
        }
    }
}

fn each(socket: &UdpSocket, buffer: &mut [u8], mut handle: impl FnMut(&[u8], SocketAddrV4)) {
    for _ in 0..DATAGRAMS_PER_TURN {
        let Ok((len, SocketAddr::V4(from))) = socket.recv_from(buffer) else {
            return;
        };
        handle(&buffer[..len], from);
    }
}
