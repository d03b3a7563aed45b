//! The TypeLookup service, as client and as server (DDS-XTypes, 7.6.2.3).

mod channel;
mod client;
mod server;

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddrV4;
use std::sync::Arc;

use channel::Channel;
use client::{Client, Outcome};
use server::Server;
use taktgate_xtypes::lookup::{Dialect, Operation, Reply, Request, RequestId};
use taktgate_xtypes::{Type, TypeObjects};

use super::builtin::{TYPE_REPLIES, TYPE_REQUESTS};
use super::parameters::pid;
use super::spdp::PARTICIPANT;

use super::transmit::Transmits;
use super::typing::Learnt;
use super::{Event, Participant};
use crate::{AckNack, EntityId, Fault, Guid, GuidPrefix, Instant, WireError};

/// The topics whose remote endpoints' types are looked up, beside those that we have endpoints on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Wanted {
    /// The one of this name.
    Topic(String),
    /// Every topic.
    All,
}

/// A request or reply that has come in.
#[derive(Debug)]
pub(super) enum Mail {
    Request(Request),
    Reply(Reply),
}

impl Mail {
    /// Reads a sample of `writer`, or gives `None` if that is not one of the service.
    pub(super) fn parse(writer: EntityId, payload: &[u8]) -> Option<Result<Self, WireError>> {
        let mail = match writer {
            _ if writer == TYPE_REQUESTS.writer => Request::parse(payload).map(Self::Request),
            _ if writer == TYPE_REPLIES.writer => Reply::parse(payload).map(Self::Reply),
            _ => return None,
        };
        Some(mail.map_err(|_| Fault::InvalidParameter(pid::TYPE_INFORMATION).at(0)))
    }
}

#[derive(Debug)]
pub(super) struct Service {
    requests: Channel,
    replies: Channel,
    server: Server,
    clients: BTreeMap<GuidPrefix, Client>,
    wanted: BTreeSet<String>,
    wants_all: bool,
}

impl Service {
    pub(super) fn new() -> Self {
        Self {
            requests: Channel::new(TYPE_REQUESTS),
            replies: Channel::new(TYPE_REPLIES),
            server: Server::default(),
            clients: BTreeMap::new(),
            wanted: BTreeSet::new(),
            wants_all: false,
        }
    }

    /// Connects to those of a peer's built-in `endpoints` that belong to the service.
    pub(super) fn connect(
        &mut self,
        now: Instant,
        prefix: GuidPrefix,
        endpoints: u32,
        to: SocketAddrV4,
    ) {
        self.requests.connect(now, prefix, endpoints, to);
        self.replies.connect(now, prefix, endpoints, to);
    }

    pub(super) fn remove_peer(&mut self, now: Instant, prefix: GuidPrefix, to: SocketAddrV4) {
        self.connect(now, prefix, 0, to);
        self.clients.remove(&prefix);
    }

    pub(super) fn serve(&mut self, entity: EntityId, types: Option<Arc<TypeObjects>>) {
        match types {
            Some(types) => self.server.add(entity, types),
            None => self.server.remove(entity),
        }
    }

    pub(super) fn handle_acknack(&mut self, now: Instant, acknack: &AckNack, out: &mut Transmits) {
        self.requests.handle_acknack(now, acknack, out);
        self.replies.handle_acknack(now, acknack, out);
    }

    pub(super) fn deadline(&self) -> Instant {
        let writers = self.requests.deadline().min(self.replies.deadline());
        self.clients
            .values()
            .map(Client::deadline)
            .fold(writers, Instant::min)
    }
}

impl Participant {
    /// Has an [`Event::TypeLearnt`] sent for each remote endpoint of more topics, from now on and
    /// for those that have had none yet.
    pub fn want_types(&mut self, wanted: Wanted) {
        match wanted {
            Wanted::All => {
                self.lookup.wants_all = true;
                self.directory.matcher.review_all();
            }
            Wanted::Topic(topic) => {
                self.directory.matcher.review(&topic);
                self.lookup.wanted.insert(topic);
            }
        }
        self.review_types();
    }

    /// Sends each [`Event::TypeLearnt`] of a topic's remote endpoints once more.
    pub fn repeat_types(&mut self, topic: &str) {
        self.directory.matcher.repeat_types(topic);
    }

    /// What the [`Event::TypeLearnt`] of a remote endpoint said, once it has had one.
    pub fn remote_type(&self, remote: Guid) -> Option<Result<Type, String>> {
        let data = self.directory.matcher.remote(remote)?;
        data.ty.learnt.as_deref().cloned()
    }

    /// Settles, or queues for a lookup, the types of the endpoints that are new or newly wanted.
    pub(super) fn review_types(&mut self) {
        for (remote, id) in std::mem::take(&mut self.directory.matcher.abandoned) {
            if let Some(client) = self.lookup.clients.get_mut(&remote.prefix) {
                client.forget(id, remote.entity);
            }
        }
        for remote in std::mem::take(&mut self.directory.matcher.unreviewed) {
            if let Some(ty) = self.find_type(remote) {
                self.settle(remote, ty);
            }
        }
    }

    fn find_type(&mut self, remote: Guid) -> Option<Learnt> {
        let (matcher, lookup) = (&self.directory.matcher, &mut self.lookup);
        let data = matcher.remote(remote).filter(|it| it.ty.learnt.is_none())?;
        let peer = &self.directory.peers.get(&remote.prefix)?.data;
        let topic = &data.topic;
        if !(lookup.wants_all || lookup.wanted.contains(topic) || matcher.has_typed_local(topic)) {
            return None;
        }
        let has_service = TYPE_REQUESTS.is_read_by(peer.builtin_endpoints)
            && TYPE_REPLIES.is_written_by(peer.builtin_endpoints);
        let ty = match data.ty.announced.best() {
            None => Err("the peer announces no TypeInformation"),
            Some(id) if let Some(ty) = lookup.server.own_type(id) => Ok(ty.clone()),
            Some(_) if !has_service => Err("the peer has no TypeLookup service"),
            Some(id) => {
                let client = lookup.clients.entry(remote.prefix);
                return client.or_default().want(id, remote.entity);
            }
        };
        Some(Arc::new(ty.map_err(str::to_owned)))
    }

    fn settle(&mut self, remote: Guid, ty: Learnt) -> Option<()> {
        let matcher = &mut self.directory.matcher;
        let mut data = matcher.remote(remote)?.clone();
        matcher.events.push_back(Event::TypeLearnt {
            remote,
            topic: data.topic.clone(),
            type_name: data.type_name.clone(),
            ty: Result::clone(&ty),
        });
        data.ty.learnt = Some(ty);
        matcher.put_remote(
            data,
            &self.directory.peers.get(&remote.prefix)?.data.default,
        );
        Some(())
    }

    fn conclude(&mut self, prefix: GuidPrefix, (endpoints, ty): Outcome) {
        for entity in endpoints {
            self.settle(Guid { prefix, entity }, ty.clone());
        }
    }

    /// Acts on the announcements, requests and replies that a datagram brought.
    pub(super) fn handle_mail(&mut self, now: Instant) {
        self.review_types();
        for (sender, mail) in std::mem::take(&mut self.directory.mail) {
            let Some(from) = self.directory.peers.get(&sender).map(|peer| peer.address()) else {
                continue;
            };
            match mail {
                Mail::Request(request) => {
                    for reply in self.lookup.server.replies(&request) {
                        self.lookup
                            .replies
                            .write(now, &reply, (sender, from), &mut self.transmits);
                    }
                }
                Mail::Reply(reply) => self.handle_reply(now, &reply, from),
            }
        }
    }

    /// Cyclone DDS answers from the first participant in its process, whichever was asked. So a
    /// reply serves every lookup at its sender's address.
    fn handle_reply(&mut self, now: Instant, reply: &Reply, from: SocketAddrV4) {
        let peers = &self.directory.peers;
        let clients = self.lookup.clients.iter().filter(|(prefix, client)| {
            client.deadline() != Instant::NEVER
                && peers.get(prefix).is_some_and(|it| it.address() == from)
        });
        for prefix in clients.map(|(prefix, _)| *prefix).collect::<Vec<_>>() {
            let held = self.lookup.clients.values_mut().map(Client::bytes).sum();
            let client = self.lookup.clients.get_mut(&prefix);
            if let Some(outcome) = client.and_then(|it| it.receive(now, &reply.objects, held)) {
                self.conclude(prefix, outcome);
            }
        }
    }

    pub(super) fn poll_lookups(&mut self, now: Instant) {
        let Service {
            requests,
            replies,
            clients,
            ..
        } = &mut self.lookup;
        let mut failed = Vec::new();
        for (&prefix, client) in clients {
            failed.extend(
                client
                    .expire(now)
                    .into_iter()
                    .map(|outcome| (prefix, outcome)),
            );
            if let Some(types) = client.request(now)
                && let Some(peer) = self.directory.peers.get(&prefix)
            {
                let writer = Guid {
                    prefix: self.config.prefix,
                    entity: TYPE_REQUESTS.writer,
                };
                let request = Request {
                    id: RequestId {
                        writer: writer.to_bytes(),
                        sequence: requests.next(),
                    },
                    dialect: Dialect::Standard,
                    operation: Operation::Types,
                    types,
                };
                let payload = request.serialize(
                    Guid {
                        prefix,
                        entity: PARTICIPANT,
                    }
                    .to_bytes(),
                );
                requests.write(now, &payload, (prefix, peer.address()), &mut self.transmits);
            }
        }
        requests.poll(now, &mut self.transmits);
        replies.poll(now, &mut self.transmits);
        for (prefix, outcome) in failed {
            self.conclude(prefix, outcome);
        }
    }
}
