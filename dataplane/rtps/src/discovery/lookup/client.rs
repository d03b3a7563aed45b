//! Learning one peer's types, one at a time.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Weak};
use std::time::Duration;

use taktgate_xtypes::{Type, TypeAssembler, TypeIdentifier, TypeObject};

use crate::discovery::limits::{LOOKUP_PATIENCE, MAX_LEARNT_BYTES};
use crate::discovery::typing::Learnt;
use crate::{EntityId, Instant};

/// How long the first request waits for its reply. Each repeat waits twice as long.
const FIRST_WAIT: Duration = Duration::from_millis(250);
/// The most TypeObjects in one request, which keeps the reply within what we reassemble.
const MAX_ASKED: usize = 8;

/// The endpoints that waited for a lookup, and how it ended.
pub(super) type Outcome = (BTreeSet<EntityId>, Learnt);

/// What a peer says is never taken for another's type, so its hashes need no checking.
#[derive(Debug, Default)]
pub(super) struct Client {
    /// With the size of their TypeObjects. Each lasts as long as an endpoint has it.
    learnt: BTreeMap<TypeIdentifier, (Weak<Result<Type, String>>, usize)>,
    waiting: BTreeMap<TypeIdentifier, BTreeSet<EntityId>>,
    running: Option<Lookup>,
}

#[derive(Debug)]
struct Lookup {
    id: TypeIdentifier,
    assembler: TypeAssembler,
    /// The requests since the last reply that helped.
    attempts: u32,
    next_request: Instant,
    expiry: Instant,
}

impl Client {
    /// The type, if it is at hand. If not, `endpoint` waits for it.
    pub(super) fn want(&mut self, id: TypeIdentifier, endpoint: EntityId) -> Option<Learnt> {
        let known = self.learnt.get(&id).and_then(|(ty, _)| ty.upgrade());
        if known.is_none() {
            self.waiting.entry(id).or_default().insert(endpoint);
        }
        known
    }

    /// Notes that `endpoint` no longer has the type `id`.
    pub(super) fn forget(&mut self, id: TypeIdentifier, endpoint: EntityId) {
        if let Some(endpoints) = self.waiting.get_mut(&id)
            && endpoints.remove(&endpoint)
            && endpoints.is_empty()
        {
            self.waiting.remove(&id);
        }
    }

    /// The size of the TypeObjects behind all that it holds.
    pub(super) fn bytes(&mut self) -> usize {
        self.learnt.retain(|_, (ty, _)| ty.strong_count() > 0);
        let running = self.running.iter().map(|lookup| lookup.assembler.bytes());
        self.learnt
            .values()
            .map(|(_, bytes)| *bytes)
            .chain(running)
            .sum()
    }

    pub(super) fn deadline(&self) -> Instant {
        match &self.running {
            Some(lookup) => lookup.next_request.min(lookup.expiry),
            None if self.waiting.is_empty() => Instant::NEVER,
            None => Instant(0),
        }
    }

    /// Takes in a reply, with `held` bytes of TypeObjects learnt from all peers so far.
    pub(super) fn receive(
        &mut self,
        now: Instant,
        objects: &[TypeObject],
        held: usize,
    ) -> Option<Outcome> {
        let lookup = self.running.as_mut()?;
        let before = lookup.assembler.bytes();
        let added = lookup.assembler.add(objects);
        let bytes = lookup.assembler.bytes();
        let ty = match added {
            Err(error) => Err(format!("the peer's type is refused: {error}")),
            Ok(()) if bytes == before => return None,
            Ok(()) if held + bytes - before > MAX_LEARNT_BYTES => Err(format!(
                "the types learnt from peers take {MAX_LEARNT_BYTES} bytes already"
            )),
            Ok(()) if lookup.assembler.missing().is_empty() => {
                let ty = lookup.assembler.finish();
                ty.map_err(|error| format!("the peer's type is refused: {error}"))
            }
            Ok(()) => {
                (lookup.attempts, lookup.next_request) = (0, now);
                lookup.expiry = now + LOOKUP_PATIENCE;
                return None;
            }
        };
        let (id, ty) = (self.running.take()?.id, Arc::new(ty));
        self.learnt.insert(
            id,
            (Arc::downgrade(&ty), if ty.is_ok() { bytes } else { 0 }),
        );
        Some((self.waiting.remove(&id).unwrap_or_default(), ty))
    }

    /// Gives up on a peer that has left a lookup unanswered, and so on all that wait behind it.
    pub(super) fn expire(&mut self, now: Instant) -> Vec<Outcome> {
        if self
            .running
            .take_if(|lookup| lookup.expiry <= now)
            .is_none()
        {
            return Vec::new();
        }
        let failure = Arc::new(Err(
            "the peer does not answer TypeLookup requests".to_owned()
        ));
        let waiting = std::mem::take(&mut self.waiting).into_values();
        waiting
            .map(|endpoints| (endpoints, failure.clone()))
            .collect()
    }

    /// The TypeObjects to ask for now, if any.
    pub(super) fn request(&mut self, now: Instant) -> Option<Vec<TypeIdentifier>> {
        if self.running.is_none() {
            let id = *self.waiting.keys().next()?;
            self.running = Some(Lookup {
                id,
                assembler: TypeAssembler::new(id),
                attempts: 0,
                next_request: now,
                expiry: now + LOOKUP_PATIENCE,
            });
        }
        let lookup = self.running.as_mut().filter(|it| it.next_request <= now)?;
        let mut missing = lookup.assembler.missing();
        // Several objects may have made a reply that was too large for us.
        missing.truncate(if lookup.attempts == 0 { MAX_ASKED } else { 1 });
        lookup.next_request = now + FIRST_WAIT * (1 << lookup.attempts);
        lookup.attempts += 1;
        Some(missing)
    }
}
