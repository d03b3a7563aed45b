//! One DDS endpoint of ours, and the remote endpoints on its topic.

use std::collections::BTreeMap;
use std::net::SocketAddrV4;

use taktgate_io::{Destination, FlowId, Marking, Network};
use taktgate_rtps::{Guid, GuidPrefix, RemoteEndpoint};

use super::locators::{self, Locators};
use super::paths::{Paths, Way};
use crate::pipeline::command::{Command, Destinations, PathId, Terms};
use crate::setup::Seat;

pub(crate) struct Endpoint {
    pub(super) seat: Seat,
    pub(super) topic: String,
    is_writer: bool,
    origin: Origin,
    matched: BTreeMap<Guid, (Locators, PathId)>,
    /// Of a writer.
    destinations: Destinations,
    /// Why each remote endpoint that does not match does not.
    pub(crate) incompatible: BTreeMap<Guid, String>,
}

/// What all of an endpoint's paths have in common.
#[derive(Debug, Clone, Copy)]
pub(super) struct Origin {
    pub(super) flow: FlowId,
    pub(super) marking: Marking,
    pub(super) prefix: GuidPrefix,
    /// Whether samples may go to a group that several readers share.
    pub(super) multicast: bool,
}

/// The means to change the endpoint's pipeline.
pub(super) struct Access<'a> {
    pub(super) paths: &'a mut Paths,
    pub(super) network: &'a Network,
    pub(super) now: u64,
}

impl Endpoint {
    pub(super) fn new(seat: Seat, is_writer: bool, topic: String, origin: Origin) -> Self {
        Self {
            seat,
            topic,
            is_writer,
            origin,
            matched: BTreeMap::new(),
            destinations: Destinations::new(),
            incompatible: BTreeMap::new(),
        }
    }

    /// Whether no peer at all is at the other end of its topic.
    pub(super) fn is_alone(&self) -> bool {
        self.matched.is_empty() && self.incompatible.is_empty()
    }

    pub(super) fn matched(&mut self, remote: &RemoteEndpoint, access: &mut Access<'_>) {
        let Some(&direct) = remote.unicast.first().or(remote.multicast.first()) else {
            self.unmatched(remote.guid, access);
            let reason = Locators::NONE.to_owned();
            self.incompatible.insert(remote.guid, reason);
            return;
        };
        self.incompatible.remove(&remote.guid);
        let path = self.acquire(direct, access);
        // What AF_XDP sends to a group does not come back to this host.
        let local = access.paths.get(path).is_ok_and(|path| path.is_local());
        let groups = (self.origin.multicast && !local).then(|| remote.multicast.clone());
        let locators = Locators {
            direct,
            groups: groups.unwrap_or_default(),
        };
        let before = self.matched.insert(remote.guid, (locators, path));
        self.tell_pipeline(remote.guid, Some((remote, path)), access);
        if let Some((_, path)) = before {
            access.paths.release(path);
        }
    }

    pub(super) fn unmatched(&mut self, remote: Guid, access: &mut Access<'_>) {
        self.incompatible.remove(&remote);
        if let Some((_, path)) = self.matched.remove(&remote) {
            self.tell_pipeline(remote, None, access);
            access.paths.release(path);
        }
    }

    fn tell_pipeline(
        &mut self,
        remote: Guid,
        terms: Option<(&RemoteEndpoint, PathId)>,
        access: &mut Access<'_>,
    ) {
        let terms = terms.map(|(remote, path)| {
            let qos = remote.qos.clone();
            Box::new(Terms { path, qos })
        });
        if !self.is_writer {
            let writer = self.seat.slot;
            access.paths.mailbox.post(Command::RemoteWriter {
                writer,
                remote,
                terms,
            });
            return;
        }
        let addresses = locators::destinations(self.matched.values().map(|(locators, _)| locators));
        let destinations: Destinations = addresses
            .into_iter()
            .map(|to| self.acquire(to, access))
            .collect();
        let before = std::mem::replace(&mut self.destinations, destinations.clone());
        access.paths.mailbox.post(Command::RemoteReader {
            reader: self.seat.slot,
            remote,
            terms,
            destinations,
        });
        before
            .into_iter()
            .for_each(|path| access.paths.release(path));
    }

    fn acquire(&self, to: SocketAddrV4, access: &mut Access<'_>) -> PathId {
        let way = Way {
            flow: self.origin.flow,
            destination: Destination::Udp(to),
            marking: self.origin.marking,
            sender: self.origin.prefix,
        };
        access.paths.acquire(way, access.network, access.now)
    }
}
