//! The answers to peers' requests for our types.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use taktgate_xtypes::lookup::{Operation, Request};
use taktgate_xtypes::{Equivalence, Type, TypeIdentifier, TypeObject, TypeObjects};

use crate::EntityId;
use crate::discovery::limits::MAX_SERVED_OBJECT_BYTES;

/// What an identifier and its padding add to an object in a reply, at most.
const ENTRY_BYTES: usize = 40;
/// The most types whose dependencies one request gets.
const MAX_ROOTS: usize = 16;
/// The most replies to one request. They hold more than the largest type has.
const MAX_REPLIES: usize = 48;

/// The types of our endpoints.
#[derive(Debug, Default)]
pub(super) struct Server {
    endpoints: HashMap<EntityId, Arc<TypeObjects>>,
    /// Which endpoints have each TypeObject or recursion.
    index: BTreeMap<TypeIdentifier, BTreeSet<EntityId>>,
}

fn ids(types: &TypeObjects) -> impl Iterator<Item = TypeIdentifier> {
    let lists = [Equivalence::Minimal, Equivalence::Complete].map(|it| types.list(it));
    lists.into_iter().flatten().map(|object| object.id.whole())
}

impl Server {
    pub(super) fn add(&mut self, entity: EntityId, types: Arc<TypeObjects>) {
        for id in ids(&types) {
            self.index.entry(id).or_default().insert(entity);
        }
        self.endpoints.insert(entity, types);
    }

    pub(super) fn remove(&mut self, entity: EntityId) {
        for id in self
            .endpoints
            .remove(&entity)
            .as_deref()
            .into_iter()
            .flat_map(ids)
        {
            if let Some(users) = self.index.get_mut(&id)
                && users.remove(&entity)
                && users.is_empty()
            {
                self.index.remove(&id);
            }
        }
    }

    fn owner(&self, id: TypeIdentifier) -> Option<&TypeObjects> {
        Some(self.endpoints.get(self.index.get(&id.whole())?.first()?)?)
    }

    /// The type of one of our endpoints, if `id` is that of its complete TypeObject.
    pub(super) fn own_type(&self, id: TypeIdentifier) -> Option<&Type> {
        let types = self
            .owner(id)
            .filter(|types| types.id(Equivalence::Complete) == id);
        types.map(TypeObjects::ty)
    }

    /// Several, if one datagram cannot hold it all. None, if we have none of the types: requests
    /// go to every participant, and not all of them say whom they mean.
    pub(super) fn replies(&self, request: &Request) -> Vec<Vec<u8>> {
        let asked: BTreeSet<_> = request.types.iter().copied().collect();
        let known = asked
            .into_iter()
            .filter_map(|id| Some((id, self.owner(id)?)));
        let known: Vec<_> = known.collect();
        let objects: Vec<&TypeObject> = match request.operation {
            Operation::Types => known
                .iter()
                .flat_map(|(id, types)| types.find(*id))
                .collect(),
            Operation::Dependencies => {
                let roots = known.iter().take(MAX_ROOTS);
                roots
                    .flat_map(|(id, types)| types.dependencies(*id))
                    .collect()
            }
        };
        let (mut batches, mut bytes, mut seen) = (vec![Vec::new()], 0, BTreeSet::new());
        for object in objects.into_iter().filter(|object| seen.insert(object.id)) {
            let is_sent = request.operation == Operation::Types;
            let len = ENTRY_BYTES + if is_sent { object.bytes.len() } else { 0 };
            match batches.last_mut() {
                Some(batch) if batch.is_empty() || bytes + len <= MAX_SERVED_OBJECT_BYTES => {
                    batch.push(object);
                    bytes += len;
                }
                _ => {
                    batches.push(vec![object]);
                    bytes = len;
                }
            }
        }
        let batches = batches
            .iter()
            .take(if known.is_empty() { 0 } else { MAX_REPLIES });
        batches.map(|batch| request.reply(batch)).collect()
    }
}
