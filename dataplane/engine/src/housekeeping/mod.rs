//! The data plane's slow work, on a thread of its own: DDS discovery, routes and neighbours, keys
//! and nonces, and what the pipelines set aside.
//!
//! It may allocate, log and block. Pipelines hear from it only through their command queues.

mod activity;
mod capture;
mod clock;
mod courier;
mod domain;
mod endpoint;
mod keys;
mod launch;
mod locators;
mod mailbox;
mod mailroom;
mod near_miss;
mod nonces;
mod paths;
mod requests;
mod rewiring;
mod schedules;
mod sockets;
pub(crate) mod thread;
mod topics;
mod unmatched;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

pub use locators::{Locators, destinations};
pub(crate) use mailbox::Mailbox;
pub(crate) use near_miss::similar_topics;
pub use nonces::Nonces;
pub use sockets::DiscoverySockets;
use taktgate_io::{Marking, Network, Path, Waker};
use taktgate_rtps::{GuidPrefix, Instant};
pub use unmatched::{Filters, Unmatched};

use self::capture::Capture;
use self::clock::Timekeeper;
use self::courier::Courier;
use self::domain::Domain;
use self::keys::Keys;
use self::launch::Launches;
use self::mailroom::Mailroom;
use self::paths::{Paths, Way};
use self::requests::Learnt;
use self::topics::Learners;
use crate::link::Failure;
use crate::pipeline::Counters;
use crate::pipeline::command::{Command, PathId};
use crate::pipeline::notice::Board;
use crate::plan::MAX_NETWORK_MESSAGE;
use crate::setup::Wiring;

/// How often it looks at the host and at the nonces, in nanoseconds.
const HOST_PERIOD: u64 = 250_000_000;
/// The longest that it waits, which bounds how long a request's consequences can wait for it.
const LONGEST_WAIT: u64 = 50_000_000;
/// How soon it looks again while a pipeline's queue is full, or a capture runs.
const BUSY_PERIOD: u64 = 1_000_000;

pub(crate) struct Housekeeper {
    wiring: Arc<Wiring>,
    pub(crate) network: Network,
    /// By participant.
    pub(crate) domains: Vec<Domain>,
    /// By pipeline, once they have been built.
    pub(crate) counters: Vec<Counters>,
    pub(crate) mailroom: Mailroom,
    /// By the reader's index in the Plan.
    pub(crate) learnt: HashMap<usize, Learnt>,
    pub(crate) learners: Learners,
    pub(crate) clock: Timekeeper,
    courier: Courier,
    /// Ends its wait.
    bell: Waker,
    launches: Launches,
    pub(crate) keys: Keys,
    capture: Option<Capture>,
    /// By pipeline.
    paths: Vec<Paths>,
    /// By pipeline, then by the group's place there.
    group_paths: Vec<Vec<PathId>>,
    /// By connection.
    discovery_paths: Vec<Vec<PathId>>,
    host_due: u64,
    buffer: Box<[u8]>,
}

impl Housekeeper {
    /// Leaves in each mailbox what its pipeline needs for the first cycle.
    pub(crate) fn new(
        wiring: &Arc<Wiring>,
        network: Network,
        (mailboxes, boards): (Vec<Mailbox>, Vec<Board>),
        nonces: Arc<Nonces>,
    ) -> Result<Self, Failure> {
        let (plan, now) = (&wiring.plan, taktgate_tsn::monotonic_nanos());
        let domains = (0..plan.participants.len())
            .map(|index| Domain::new(index, wiring, &network, Instant(now)));
        let paths = mailboxes.into_iter().enumerate();
        let mut paths: Vec<_> = paths
            .map(|(pipeline, mailbox)| Paths::new(pipeline, mailbox))
            .collect();
        network.refresh();
        let unwakeable = |error| Failure::host(format!("cannot make an eventfd: {error}"));
        let bell = Waker::new().map_err(unwakeable)?;
        boards.iter().for_each(|it| it.ring_for_actions(&bell));
        let mut keeper = Self {
            wiring: Arc::clone(wiring),
            domains: domains.collect::<Result<_, _>>()?,
            network,
            counters: Vec::new(),
            mailroom: Mailroom::new(plan, boards),
            learnt: HashMap::new(),
            learners: Learners::new(wiring),
            clock: Timekeeper::new(&plan.dataplane, &mut paths)?,
            courier: Courier::default(),
            bell,
            launches: Launches::default(),
            keys: Keys::new(nonces),
            capture: None,
            paths,
            group_paths: Vec::new(),
            discovery_paths: Vec::new(),
            host_due: now + HOST_PERIOD,
            buffer: vec![0; MAX_NETWORK_MESSAGE].into(),
        };
        let issue = keeper.keys.issue(wiring)?;
        keeper.keys.install(issue, &mut keeper.paths);
        keeper.check_launch_times(wiring)?;
        keeper.lay_paths(wiring);
        keeper.deliver();
        Ok(keeper)
    }

    /// Gives the groups and the discovery of `wiring` their paths, and lets go of any before.
    fn lay_paths(&mut self, wiring: &Wiring) {
        let (plan, now) = (&wiring.plan, taktgate_tsn::monotonic_nanos());
        let way = |connection: usize, destination, marking| Way {
            flow: wiring.connection_flows[connection],
            destination,
            marking,
            sender: GuidPrefix::UNKNOWN,
        };
        let old_groups = std::mem::take(&mut self.group_paths);
        let old_discovery = std::mem::take(&mut self.discovery_paths);
        for (paths, share) in self.paths.iter_mut().zip(&wiring.shares) {
            let mut ids = Vec::new();
            for (group, it) in share
                .groups
                .iter()
                .map(|&at| &plan.writer_groups[at])
                .enumerate()
            {
                let path = paths.acquire(
                    way(it.connection, it.destination, it.marking),
                    &self.network,
                    now,
                );
                paths.mailbox.post(Command::SetGroupPath { group, path });
                ids.push(path);
            }
            self.group_paths.push(ids);
        }
        for (index, connection) in plan.connections.iter().enumerate() {
            let paths = &mut self.paths[connection.pipeline];
            let destinations = connection.discovery.iter().flat_map(|it| &it.destinations);
            let path = |&to| paths.acquire(way(index, to, Marking::default()), &self.network, now);
            self.discovery_paths.push(destinations.map(path).collect());
        }
        let homes = self.wiring.plan.connections.iter().map(|it| it.pipeline);
        for (pipeline, ids) in (0..).zip(old_groups).chain(homes.zip(old_discovery)) {
            ids.into_iter()
                .for_each(|id| self.paths[pipeline].release(id));
        }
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
                domain.receive(&mut self.buffer, self.capture.as_mut(), Instant(now));
            }
            domain.advance(&mut self.paths, &self.network, Instant(now));
            if domain.activity.is_due(&self.counters, now) {
                domain.participant.assert_liveliness(Instant(now));
            }
        }
        self.learn_topics(Instant(now));
        self.mailroom.collect(&self.wiring.plan, &self.courier, now);
        if !congested {
            self.dispatch_actions(now);
        }
        self.tend_capture(now);
        self.clock.tend(now, &mut self.paths);
        self.follow_keys(now);
        let host_changed = now >= self.host_due && self.look_around(now);

        let mut deadline = now
            + if self.capture.is_some() {
                BUSY_PERIOD
            } else {
                LONGEST_WAIT
            };
        deadline = deadline.min(self.keys.due);
        for paths in &mut self.paths {
            paths.refresh(&self.network, now, host_changed);
            paths.mailbox.deliver();
            let retry = if paths.mailbox.is_waiting() {
                now + BUSY_PERIOD
            } else {
                u64::MAX
            };
            deadline = deadline.min(paths.deadline()).min(retry);
        }
        // Replies leave after the commands, so a pipeline tends to know a peer before it sends.
        for domain in &mut self.domains {
            domain.transmit(self.capture.as_mut());
            deadline = domain
                .participant
                .deadline()
                .map_or(deadline, |due| due.0.min(deadline))
                .min(domain.activity.deadline());
        }
        Duration::from_nanos(deadline.saturating_sub(taktgate_tsn::monotonic_nanos()))
    }

    fn tend_capture(&mut self, now: u64) {
        if self
            .capture
            .take_if(|capture| now >= capture.ends_at)
            .is_some()
        {
            self.network.stop_capture();
        }
        if let Some(capture) = &mut self.capture {
            capture.collect(&self.wiring, &self.network);
        }
    }

    fn is_congested(&self) -> bool {
        self.paths.iter().any(|paths| paths.mailbox.is_congested())
    }

    /// Handles to wait on without holding the housekeeper.
    fn sockets(&self) -> Vec<Arc<DiscoverySockets>> {
        self.domains
            .iter()
            .map(|it| Arc::clone(&it.sockets))
            .collect()
    }

    fn leave(&mut self) {
        let now = Instant(taktgate_tsn::monotonic_nanos());
        self.domains.iter_mut().for_each(|domain| domain.leave(now));
    }

    /// Says whether an interface has changed, or a flow has gained or lost listeners on this host.
    pub(crate) fn look_around(&mut self, now: u64) -> bool {
        self.host_due = now + HOST_PERIOD;
        let counters =
            |pipeline: usize, group: usize| Some(&*self.counters.get(pipeline)?.groups[group]);
        self.keys.end_grace(now, &mut self.paths);
        self.keys.top_up(counters, &mut self.paths);
        self.watch_launch_times(now);
        self.network.refresh()
    }
}
