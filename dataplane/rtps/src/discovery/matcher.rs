//! All known endpoints, indexed by topic, and the events that changes to them cause.

use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};

use taktgate_xtypes::TypeIdentifier;

use super::limits::MAX_REMOTE_ENDPOINTS;
use super::parameters::Locators;
use super::sedp::{EndpointData, EndpointError};
use super::{Event, RemoteEndpoint};
use crate::{EntityId, Guid, GuidPrefix};

/// Which pairs match is not stored: it is worked out from the old and the new state of whatever
/// changes, so memory grows with the endpoints and not with the pairs.
#[derive(Debug, Default)]
pub(super) struct Matcher {
    topics: HashMap<String, Topic>,
    local_topics: HashMap<EntityId, String>,
    remotes: BTreeMap<Guid, Remote>,
    pub(super) events: VecDeque<Event>,
    /// The remote endpoints whose types may have to be looked up.
    pub(super) unreviewed: Vec<Guid>,
    /// Those that no longer have the type that they may wait for.
    pub(super) abandoned: Vec<(Guid, TypeIdentifier)>,
}

#[derive(Debug, Default)]
struct Topic {
    locals: Vec<EndpointData>,
    remotes: BTreeSet<Guid>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
struct Remote {
    data: EndpointData,
    /// Its locators, with its participant's filled in.
    locators: Locators,
}

impl Remote {
    fn new(data: EndpointData, defaults: &Locators) -> Self {
        let mut locators = data.locators.clone();
        if locators.unicast.is_empty() {
            locators.unicast.clone_from(&defaults.unicast);
            if locators.multicast.is_empty() {
                locators.multicast.clone_from(&defaults.multicast);
            }
        }
        Self { data, locators }
    }

    /// How this stands to an endpoint of ours on its topic: `None` unless one writes and one reads,
    /// and while its type is being looked up.
    fn relation(&self, ours: &EndpointData) -> Option<Event> {
        let (local, remote) = (ours.guid.entity, self.data.guid);
        let mismatch = if !ours.ty.can_judge(&self.data.ty) {
            return None;
        } else if local.is_writer() && remote.entity.is_reader() {
            ours.mismatch(&self.data)
        } else if local.is_reader() && remote.entity.is_writer() {
            self.data.mismatch(ours)
        } else {
            return None;
        };
        Some(match mismatch {
            Some(reason) => Event::Incompatible {
                local,
                remote,
                reason,
            },
            None => Event::Matched {
                local,
                remote: RemoteEndpoint {
                    guid: remote,
                    qos: self.data.policies.qos.clone(),
                    unicast: self.locators.unicast.clone(),
                    multicast: self.locators.multicast.clone(),
                },
            },
        })
    }
}

impl Matcher {
    pub(super) fn add_local(&mut self, local: EndpointData) -> Result<(), EndpointError> {
        if self.local_topics.contains_key(&local.guid.entity) {
            return Err(EndpointError::InUse(local.guid.entity));
        }
        self.local_topics
            .insert(local.guid.entity, local.topic.clone());
        let topic = self.topics.entry(local.topic.clone()).or_default();
        let remotes = topic
            .remotes
            .iter()
            .filter_map(|guid| self.remotes.get(guid));
        self.events
            .extend(remotes.filter_map(|remote| remote.relation(&local)));
        self.unreviewed.extend(&topic.remotes);
        topic.locals.push(local);
        Ok(())
    }

    /// `None` if there is no such endpoint.
    pub(super) fn remove_local(&mut self, entity: EntityId) -> Option<Guid> {
        let name = self.local_topics.remove(&entity)?;
        let topic = self.topics.get_mut(&name)?;
        let place = topic
            .locals
            .iter()
            .position(|local| local.guid.entity == entity)?;
        let local = topic.locals.remove(place);
        let remotes = topic
            .remotes
            .iter()
            .filter_map(|guid| self.remotes.get(guid));
        let related = remotes.filter(|remote| remote.relation(&local).is_some());
        self.events.extend(related.map(|remote| Event::Unmatched {
            local: entity,
            remote: remote.data.guid,
        }));
        if topic.locals.is_empty() && topic.remotes.is_empty() {
            self.topics.remove(&name);
        }
        Some(local.guid)
    }

    pub(super) fn remotes(&self) -> impl Iterator<Item = &EndpointData> {
        self.remotes.values().map(|remote| &remote.data)
    }

    pub(super) fn remote(&self, guid: Guid) -> Option<&EndpointData> {
        Some(&self.remotes.get(&guid)?.data)
    }

    pub(super) fn has_typed_local(&self, topic: &str) -> bool {
        let mut locals = self.topics.get(topic).into_iter().flat_map(|it| &it.locals);
        locals.any(|local| local.ty.learnt.is_some())
    }

    pub(super) fn review(&mut self, topic: &str) {
        let remotes = self.topics.get(topic).map(|topic| &topic.remotes);
        self.unreviewed.extend(remotes.into_iter().flatten());
    }

    pub(super) fn repeat_types(&mut self, topic: &str) {
        let remotes = self.topics.get(topic).map(|topic| &topic.remotes);
        for remote in remotes.into_iter().flatten() {
            let data = &self.remotes[remote].data;
            let event = data.ty.learnt.as_deref().map(|ty| Event::TypeLearnt {
                remote: *remote,
                topic: data.topic.clone(),
                type_name: data.type_name.clone(),
                ty: ty.clone(),
            });
            self.events.extend(event);
        }
    }

    pub(super) fn review_all(&mut self) {
        self.unreviewed.extend(self.remotes.keys());
    }

    /// Adds or updates an endpoint whose participant has the locators `defaults`. False if the
    /// table is full.
    pub(super) fn put_remote(&mut self, mut data: EndpointData, defaults: &Locators) -> bool {
        let guid = data.guid;
        match self.remotes.get(&guid) {
            Some(old)
                if old.data.topic != data.topic || old.data.ty.announced != data.ty.announced =>
            {
                self.remove_remote(guid)
            }
            Some(old) => data.ty.learnt = data.ty.learnt.or(old.data.ty.learnt.clone()),
            None if self.remotes.len() >= MAX_REMOTE_ENDPOINTS => return false,
            None => {}
        }
        self.unreviewed
            .extend(data.ty.learnt.is_none().then_some(guid));
        let new = Remote::new(data, defaults);
        let old = self.remotes.get(&guid);
        let topic = self.topics.entry(new.data.topic.clone()).or_default();
        topic.remotes.insert(guid);
        for local in &topic.locals {
            let before = old.and_then(|old| old.relation(local));
            let Some(after) = new
                .relation(local)
                .filter(|after| before.as_ref() != Some(after))
            else {
                continue;
            };
            let is_match = |event: &Event| matches!(event, Event::Matched { .. });
            if before.is_some_and(|before| is_match(&before) != is_match(&after)) {
                self.events.push_back(Event::Unmatched {
                    local: local.guid.entity,
                    remote: guid,
                });
            }
            self.events.push_back(after);
        }
        self.remotes.insert(guid, new);
        true
    }

    pub(super) fn remove_remote(&mut self, guid: Guid) {
        let Some(remote) = self.remotes.remove(&guid) else {
            return;
        };
        self.abandoned
            .extend(remote.data.ty.announced.best().map(|id| (guid, id)));
        let Some(topic) = self.topics.get_mut(&remote.data.topic) else {
            return;
        };
        topic.remotes.remove(&guid);
        let related = topic
            .locals
            .iter()
            .filter(|local| remote.relation(local).is_some());
        self.events.extend(related.map(|local| Event::Unmatched {
            local: local.guid.entity,
            remote: guid,
        }));
        if topic.locals.is_empty() && topic.remotes.is_empty() {
            self.topics.remove(&remote.data.topic);
        }
    }

    pub(super) fn set_defaults(&mut self, peer: GuidPrefix, defaults: &Locators) {
        let endpoints: Vec<_> = self.of_peer(peer).cloned().collect();
        for data in endpoints {
            self.put_remote(data, defaults);
        }
    }

    pub(super) fn remove_peer(&mut self, peer: GuidPrefix) {
        let guids: Vec<_> = self.of_peer(peer).map(|data| data.guid).collect();
        for guid in guids {
            self.remove_remote(guid);
        }
    }

    fn of_peer(&self, prefix: GuidPrefix) -> impl Iterator<Item = &EndpointData> {
        let [first, last] = [0, u8::MAX].map(|byte| Guid {
            prefix,
            entity: EntityId([byte; 4]),
        });
        self.remotes
            .range(first..=last)
            .map(|(_, remote)| &remote.data)
    }
}
