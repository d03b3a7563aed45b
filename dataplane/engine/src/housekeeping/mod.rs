//! The data plane's slow work, on a thread of its own: DDS discovery, and routes and neighbours.
//!
//! It may allocate, log and block. Pipelines hear from it only through their command queues.

mod domain;
mod endpoint;
mod locators;
mod mailbox;
mod paths;
mod sockets;
pub(crate) mod thread;

use std::io;
use std::net::UdpSocket;
use std::time::Duration;

pub(crate) use domain::Domain;
pub(crate) use mailbox::Mailbox;
pub(crate) use sockets::DiscoverySockets;
use taktgate_io::{Network, Path};
use taktgate_rtps::{GuidPrefix, Instant};

use self::paths::{Paths, Way};
use crate::link::Failure;
use crate::pipeline::command::{Command, PathId};
use crate::plan::MAX_NETWORK_MESSAGE;
use crate::setup::Wiring;

/// How often it looks for programs on this host that listen to our groups, in nanoseconds.
const HOST_PERIOD: u64 = 250_000_000;
/// How soon it tries again to give commands to a pipeline whose queue was full.
const RETRY_PERIOD: u64 = 1_000_000;

pub(crate) struct Housekeeper {
    pub(crate) network: Network,
    /// By participant.
    pub(crate) domains: Vec<Domain>,
    /// By pipeline.
    paths: Vec<Paths>,
    /// By pipeline, then by the group's place there.
    group_paths: Vec<Vec<PathId>>,
    host_due: u64,
    buffer: Box<[u8]>,
}

impl Housekeeper {
    /// Leaves in each mailbox what its pipeline needs for the first cycle.
    pub(crate) fn new(
        wiring: &Wiring,
        network: Network,
        sockets: Vec<DiscoverySockets>,
        mailboxes: Vec<Mailbox>,
    ) -> Result<Self, Failure> {
        let now = taktgate_tsn::monotonic_nanos();
        let domains = sockets.into_iter().enumerate();
        let domains = domains
            .map(|(index, sockets)| Domain::new(index, wiring, sockets, &network, Instant(now)));
        let paths = mailboxes.into_iter().enumerate();
        let mut keeper = Self {
            domains: domains.collect::<Result<_, _>>()?,
            network,
            paths: paths
                .map(|(pipeline, mailbox)| Paths::new(pipeline, mailbox))
                .collect(),
            group_paths: Vec::new(),
            host_due: now,
            buffer: vec![0; MAX_NETWORK_MESSAGE].into(),
        };
        keeper.look_at_host(now);
        for (share, paths) in wiring.shares.iter().zip(&mut keeper.paths) {
            let mut ids = Vec::new();
            for (group, &index) in share.groups.iter().enumerate() {
                let settings = &wiring.plan.writer_groups[index];
                let way = Way {
                    flow: wiring.connection_flows[settings.connection],
                    destination: settings.destination,
                    marking: settings.marking,
                    sender: GuidPrefix::UNKNOWN,
                };
                let path = paths.acquire(way, &keeper.network, now);
                paths.mailbox.post(Command::SetGroupPath { group, path });
                ids.push(path);
            }
            paths.mailbox.deliver();
            keeper.group_paths.push(ids);
        }
        Ok(keeper)
    }

    /// The path of a pipeline's WriterGroup, or why it has none.
    pub(crate) fn group_path(&self, pipeline: usize, group: usize) -> Result<&Path, &str> {
        self.paths[pipeline].get(self.group_paths[pipeline][group])
    }

    /// Does all that is ready or due, and says how long it can then wait for a datagram.
    pub(crate) fn work(&mut self) -> Duration {
        let now = taktgate_tsn::monotonic_nanos();
        let congested = self.is_congested();
        for domain in &mut self.domains {
            if !congested {
                domain.receive(&mut self.buffer, Instant(now));
            }
            domain.advance(&mut self.paths, &self.network, Instant(now));
        }
        let host_changed = now >= self.host_due && self.look_at_host(now);
        let mut deadline = self.host_due;
        for paths in &mut self.paths {
            paths.refresh(&self.network, now, host_changed);
            paths.mailbox.deliver();
            let retry = if paths.mailbox.is_waiting() {
                now + RETRY_PERIOD
            } else {
                u64::MAX
            };
            deadline = deadline.min(paths.deadline()).min(retry);
        }
        // Replies leave after the commands, so a pipeline tends to know a peer before it sends.
        for domain in &mut self.domains {
            domain.transmit();
            deadline = domain
                .participant
                .deadline()
                .map_or(deadline, |due| due.0.min(deadline));
        }
        Duration::from_nanos(deadline.saturating_sub(taktgate_tsn::monotonic_nanos()))
    }

    fn is_congested(&self) -> bool {
        self.paths.iter().any(|paths| paths.mailbox.is_congested())
    }

    /// Handles to wait on without holding the housekeeper.
    fn sockets(&self) -> io::Result<Vec<UdpSocket>> {
        let sockets = self.domains.iter().flat_map(|domain| domain.sockets.all());
        sockets.map(UdpSocket::try_clone).collect()
    }

    /// Says goodbye, so that peers need not wait for our leases to end.
    fn leave(&mut self) {
        for domain in &mut self.domains {
            domain
                .participant
                .leave(Instant(taktgate_tsn::monotonic_nanos()));
            domain.transmit();
        }
    }

    /// Says whether an interface has changed, or a flow has gained or lost listeners on this host.
    fn look_at_host(&mut self, now: u64) -> bool {
        self.host_due = now + HOST_PERIOD;
        self.network.refresh()
    }
}
