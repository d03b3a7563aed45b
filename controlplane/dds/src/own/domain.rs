//! A participant's discovery and endpoints, with no socket and no clock.

use std::collections::{BTreeSet, HashMap};
use std::net::SocketAddrV4;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use taktgate_engine::participant::{Locators, log_event, typing};
use taktgate_plan::status::Reasons;
use taktgate_rtps::{
    EntityId, ErrorClass, Event, Guid, Instant, Liveliness, LocalEndpoint, Message, Participant,
    ParticipantConfig, Qos, WireError, incompatibilities,
};
use taktgate_xtypes::Type;

use super::endpoint::Endpoint;
use super::outbox::Outbox;
use crate::Error;
use crate::stack::Id;

pub(super) struct Domain {
    pub(super) name: String,
    pub(super) config: ParticipantConfig,
    pub(super) discovery: Participant,
    pub(super) outbox: Outbox,
    pub(super) endpoints: FxHashMap<Id, Endpoint>,
    /// Counts what may have changed the peers' topics.
    pub(super) news: u64,
    pub(super) received: u64,
    pub(super) dropped: Reasons,
    /// Our endpoints that each remote one matches.
    partners: HashMap<Guid, SmallVec<[Id; 1]>>,
    timers: BTreeSet<(Instant, Id)>,
}

impl Domain {
    pub(super) fn new(name: String, config: ParticipantConfig, now: Instant) -> Self {
        Self {
            name,
            discovery: Participant::new(config.clone(), now),
            outbox: Outbox::new(config.prefix),
            config,
            endpoints: FxHashMap::default(),
            news: 0,
            received: 0,
            dropped: Reasons::new(),
            partners: HashMap::new(),
            timers: BTreeSet::new(),
        }
    }

    pub(super) fn add(&mut self, now: Instant, endpoint: Endpoint) -> Result<Id, Error> {
        let (id, topic) = (Id(endpoint.entity.key()), &endpoint.topic);
        let announcement = LocalEndpoint {
            entity: endpoint.entity,
            topic: topic.name.clone(),
            type_name: topic.type_name.clone(),
            qos: endpoint.qos.clone(),
            unicast: self.config.default_unicast,
            multicast: None,
        };
        let typing = typing(&topic.name, &Type::Struct(topic.ty.clone()));
        (self.discovery.add_typed_endpoint(now, announcement, typing))
            .map_err(|error| Error::endpoint(topic, error))?;
        let opposites = self.endpoints.iter().filter(|(_, other)| {
            other.topic.name == topic.name
                && other.entity.is_writer() != endpoint.entity.is_writer()
        });
        let opposites: Vec<_> = opposites.map(|(&other, _)| other).collect();
        let writes = endpoint.entity.is_writer();
        self.endpoints.insert(id, endpoint);
        for other in opposites {
            self.match_own(now, if writes { [id, other] } else { [other, id] });
        }
        Ok(id)
    }

    /// Our own writers and readers meet at our own socket, so that every policy holds for them too.
    fn match_own(&mut self, now: Instant, ids: [Id; 2]) {
        let [writer, reader] = ids.map(|id| &self.endpoints[&id]);
        let mut causes = incompatibilities(&writer.qos, &reader.qos);
        if writer.topic != reader.topic {
            causes.push("type: the writer and the reader have different ones".into());
        }
        let mut offer = writer.qos.clone();
        if offer.liveliness != Liveliness::ManualByTopic {
            // What would renew it goes only to other participants.
            offer.liveliness_lease = None;
        }
        let ends = [
            (ids[0], self.guid(reader.entity), reader.qos.clone()),
            (ids[1], self.guid(writer.entity), offer),
        ];
        for (id, other, qos) in ends {
            if causes.is_empty() {
                let locators = Locators {
                    direct: self.config.default_unicast,
                    groups: Vec::new(),
                };
                self.pair(now, id, other, &qos, locators);
            } else {
                self.with(id, |it, _| it.incompatible.insert(other, causes.join("; ")));
            }
        }
    }

    pub(super) fn remove(&mut self, now: Instant, id: Id) {
        let Some(endpoint) = self.endpoints.remove(&id) else {
            return;
        };
        self.discovery.remove_endpoint(now, endpoint.entity);
        if let Some(due) = endpoint.armed {
            self.timers.remove(&(due, id));
        }
        for &other in endpoint.matched.keys().chain(endpoint.incompatible.keys()) {
            self.unpair(id, other);
            if other.prefix == self.config.prefix {
                self.unpair(Id(other.entity.key()), self.guid(endpoint.entity));
            }
        }
    }

    /// Lets `step` work on an endpoint, and then sets its timer.
    pub(super) fn with<T>(
        &mut self,
        id: Id,
        step: impl FnOnce(&mut Endpoint, &mut Outbox) -> T,
    ) -> Option<T> {
        let endpoint = self.endpoints.get_mut(&id)?;
        let outcome = step(endpoint, &mut self.outbox);
        // A timer that fires early does no harm, and saves a move for each sample.
        if let Some(due) = endpoint.deadline()
            && endpoint.armed.is_none_or(|armed| due < armed)
        {
            if let Some(later) = endpoint.armed.replace(due) {
                self.timers.remove(&(later, id));
            }
            self.timers.insert((due, id));
        }
        Some(outcome)
    }

    pub(super) fn receive_discovery(&mut self, now: Instant, datagram: &[u8], from: SocketAddrV4) {
        self.news += 1;
        if let Err(error) = self.discovery.handle_datagram(now, datagram, from) {
            self.count(reason(&error));
        }
    }

    pub(super) fn receive(&mut self, time: (Instant, i64), datagram: &[u8]) {
        self.received += 1;
        match self.dispatch(time, datagram) {
            Ok(true) => {}
            Ok(false) => self.count("unmatched"),
            Err(error) => self.count(reason(&error)),
        }
    }

    /// Says whether any submessage was for an endpoint here.
    fn dispatch(&mut self, time: (Instant, i64), datagram: &[u8]) -> Result<bool, WireError> {
        let mut matched = false;
        for submessage in Message::parse(datagram)?.submessages(self.config.prefix) {
            let submessage = submessage?;
            let (remote, local) = submessage.endpoints();
            for id in self.partners.get(&remote).cloned().unwrap_or_default() {
                if local == EntityId::UNKNOWN || local.key() == id.0 {
                    self.with(id, |it, outbox| it.handle(time, &submessage, outbox));
                    matched = true;
                }
            }
        }
        Ok(matched)
    }

    /// Does what is due and takes in what discovery has found. Gives the time of the next such work.
    pub(super) fn advance(&mut self, now: Instant) -> Option<Instant> {
        if self.discovery.deadline().is_some_and(|due| due <= now) {
            self.discovery.poll(now);
        }
        while let Some(event) = self.discovery.poll_event() {
            log_event(&self.name, &event, |entity| {
                let endpoint = self.endpoints.get(&Id(entity.key()));
                endpoint.map_or("", |endpoint| &endpoint.topic.name)
            });
            self.news += 1;
            self.note(now, event);
        }
        while let Some((reader, writer)) = self.discovery.poll_assertion() {
            self.with(Id(reader.key()), |it, _| it.renew(now, writer));
        }
        let due: Vec<_> = self
            .timers
            .extract_if(..=(now, Id(u32::MAX)), |_| true)
            .collect();
        for (_, id) in due {
            self.with(id, |endpoint, outbox| {
                endpoint.armed = None;
                endpoint.poll(now, outbox);
            });
        }
        let next = self.timers.first().map(|timer| timer.0);
        next.into_iter().chain(self.discovery.deadline()).min()
    }

    fn note(&mut self, now: Instant, event: Event) {
        match event {
            Event::Matched { local, remote } => {
                let id = Id(local.key());
                let Some(&direct) = remote.unicast.first().or(remote.multicast.first()) else {
                    self.unpair(id, remote.guid);
                    let why = Locators::NONE.to_owned();
                    self.with(id, |it, _| it.incompatible.insert(remote.guid, why));
                    return;
                };
                let groups = self.config.multicast.then_some(remote.multicast);
                let groups = groups.unwrap_or_default();
                self.pair(
                    now,
                    id,
                    remote.guid,
                    &remote.qos,
                    Locators { direct, groups },
                );
            }
            Event::Unmatched { local, remote } => self.unpair(Id(local.key()), remote),
            Event::Incompatible {
                local,
                remote,
                reason,
            } => drop(self.with(Id(local.key()), |it, _| {
                it.incompatible.insert(remote, reason)
            })),
            _ => {}
        }
    }

    fn pair(&mut self, now: Instant, id: Id, remote: Guid, qos: &Qos, locators: Locators) {
        if let Some(()) = self.with(id, |it, _| it.add(now, remote, qos, locators)) {
            let partners = self.partners.entry(remote).or_default();
            partners.retain(|other| *other != id);
            partners.push(id);
        }
    }

    fn unpair(&mut self, id: Id, remote: Guid) {
        self.with(id, |endpoint, _| endpoint.remove(remote));
        if let Some(partners) = self.partners.get_mut(&remote) {
            partners.retain(|other| *other != id);
            if partners.is_empty() {
                self.partners.remove(&remote);
            }
        }
    }

    fn guid(&self, entity: EntityId) -> Guid {
        let prefix = self.config.prefix;
        Guid { prefix, entity }
    }

    fn count(&mut self, reason: &str) {
        *self.dropped.entry(reason.to_owned()).or_default() += 1;
    }
}

fn reason(error: &WireError) -> &'static str {
    match error.class() {
        ErrorClass::Foreign => "foreign",
        ErrorClass::Truncated => "truncated",
        ErrorClass::Malformed => "malformed",
    }
}
