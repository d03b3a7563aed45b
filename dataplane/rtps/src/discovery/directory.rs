//! The remote participants and their endpoints.

use std::collections::BTreeMap;
use std::net::SocketAddrV4;
use std::time::Duration;

use super::builtin::{PARTICIPANT_MESSAGES, PUBLICATIONS, SUBSCRIPTIONS};
use super::leases::Leases;
use super::limits::MAX_PEERS;
use super::lookup::Mail;
use super::matcher::Matcher;
use super::parameters::{Parameters, pid};
use super::sedp::EndpointData;
use super::spdp::{ParticipantData, vendor_name};
use super::{Event, Peer, Refused};
use crate::{Change, Fault, Guid, GuidPrefix, Instant, Sample, WireError};

/// A longer lease is cut to this, or peers that die with an infinite one would fill the table.
const LONGEST_LEASE: Duration = Duration::from_secs(3600);
/// A new peer is sent our announcement this many times at most, until it answers.
const GREETINGS: u8 = 5;
const GREETING_SPACING: Duration = Duration::from_millis(100);

#[derive(Debug)]
pub(super) struct RemoteParticipant {
    pub(super) data: ParticipantData,
    /// Where its announcements come from.
    source: SocketAddrV4,
    heard: Instant,
    greetings_left: u8,
    next_greeting: Instant,
}

impl RemoteParticipant {
    /// Where discovery traffic for it goes.
    pub(super) fn address(&self) -> SocketAddrV4 {
        let locators = &self.data.metatraffic;
        *locators
            .unicast
            .first()
            .or(locators.multicast.first())
            .unwrap_or(&self.source)
    }

    pub(super) fn describe(&self) -> Peer {
        Peer {
            prefix: self.data.prefix,
            vendor: vendor_name(self.data.vendor),
            name: self.data.name.clone(),
            metatraffic_unicast: self.data.metatraffic.unicast.clone(),
            default_unicast: self.data.default.unicast.clone(),
        }
    }

    pub(super) fn renew(&mut self, now: Instant) {
        self.heard = now;
    }

    pub(super) fn expiry(&self) -> Instant {
        self.heard + self.data.lease.min(LONGEST_LEASE)
    }

    pub(super) fn deadline(&self) -> Instant {
        self.expiry().min(self.next_greeting)
    }

    /// Whether to send it our announcement now.
    pub(super) fn take_greeting(&mut self, now: Instant) -> bool {
        let due = self.next_greeting <= now;
        if due {
            self.greetings_left = self.greetings_left.saturating_sub(1);
            self.next_greeting = if self.greetings_left == 0 {
                Instant::NEVER
            } else {
                now + GREETING_SPACING
            };
        }
        due
    }

    /// Notes that it has shown that it knows us.
    pub(super) fn stop_greeting(&mut self) {
        self.next_greeting = Instant::NEVER;
    }
}

#[derive(Debug, Default)]
pub(super) struct Directory {
    pub(super) peers: BTreeMap<GuidPrefix, RemoteParticipant>,
    pub(super) matcher: Matcher,
    pub(super) leases: Leases,
    pub(super) refused: Refused,
    /// For the TypeLookup service, with the senders.
    pub(super) mail: Vec<(GuidPrefix, Mail)>,
}

impl Directory {
    /// Adds or updates a participant. `None` if the table is full.
    pub(super) fn put_peer(
        &mut self,
        now: Instant,
        mut data: ParticipantData,
        from: SocketAddrV4,
    ) -> Option<&mut RemoteParticipant> {
        let prefix = data.prefix;
        let old = self.peers.get(&prefix);
        if old.is_none() && self.peers.len() >= MAX_PEERS {
            self.refused.participants += 1;
            return None;
        }
        // A peer with several addresses may send from each, and must not flap between them.
        let is_locator = |source: &SocketAddrV4| {
            data.metatraffic
                .unicast
                .iter()
                .any(|locator| locator.ip() == source.ip())
        };
        let source = old.map(|old| old.source).filter(is_locator).unwrap_or(from);
        data.metatraffic.rank(*source.ip());
        data.default.rank(*source.ip());

        let (greetings_left, next_greeting) = old.map_or((GREETINGS, now), |old| {
            (old.greetings_left, old.next_greeting)
        });
        let new = RemoteParticipant {
            data,
            source,
            heard: now,
            greetings_left,
            next_greeting,
        };
        match old {
            None => self
                .matcher
                .events
                .push_back(Event::PeerFound(new.describe())),
            Some(old) if old.data.default != new.data.default => {
                self.matcher.set_defaults(prefix, &new.data.default)
            }
            Some(_) => {}
        }
        self.peers.insert(prefix, new);
        self.peers.get_mut(&prefix)
    }

    pub(super) fn remove_peer(&mut self, prefix: GuidPrefix) -> Option<RemoteParticipant> {
        let peer = self.peers.remove(&prefix)?;
        self.matcher.remove_peer(prefix);
        self.matcher
            .events
            .push_back(Event::PeerLost(peer.describe()));
        Some(peer)
    }

    /// Takes in a sample from one of a peer's reliable built-in writers.
    pub(super) fn handle_sample(&mut self, sample: Sample<'_>) -> Result<(), WireError> {
        let Guid { prefix, entity } = sample.writer;
        let Some(peer) = self.peers.get(&prefix) else {
            return Ok(());
        };
        if let Change::Alive(payload) = sample.change
            && let Some(mail) = Mail::parse(entity, payload)
        {
            return mail.map(|mail| self.mail.push((prefix, mail)));
        }
        if let (true, Change::Alive(payload)) =
            (entity == PARTICIPANT_MESSAGES.writer, sample.change)
        {
            self.leases.handle_message(prefix, payload);
        }
        if ![PUBLICATIONS.writer, SUBSCRIPTIONS.writer].contains(&entity) {
            return Ok(());
        }
        // A participant speaks only for its own endpoints.
        let check_owner = |guid: Guid| {
            if guid.prefix == prefix {
                Ok(guid)
            } else {
                Err(Fault::InvalidParameter(pid::ENDPOINT_GUID).at(0))
            }
        };
        let Change::Alive(payload) = sample.change else {
            self.matcher
                .remove_remote(check_owner(instance(sample.change, pid::ENDPOINT_GUID)?)?);
            return Ok(());
        };
        let mut data = EndpointData::parse(payload, entity == PUBLICATIONS.writer)?;
        check_owner(data.guid)?;
        data.ty.stack = peer.data.stack;
        data.locators.rank(*peer.source.ip());
        if data.check_limits().is_err() {
            self.refused.oversized += 1;
        } else if !self.matcher.put_remote(data, &peer.data.default) {
            self.refused.endpoints += 1;
        }
        Ok(())
    }
}

/// The GUID that a change of a discovery topic is about: its key hash, or its parameter `id`.
pub(super) fn instance(change: Change<'_>, id: u16) -> Result<Guid, WireError> {
    match change {
        Change::NotAlive {
            key_hash: Some(hash),
            ..
        } => Ok(Guid::from_bytes(hash)),
        Change::Alive(payload)
        | Change::NotAlive {
            key: Some(payload), ..
        }
        | Change::NotAlive {
            sample: Some(payload),
            ..
        } => Parameters::parse(payload)?.find_guid(id),
        Change::NotAlive { .. } => Err(Fault::MissingParameter(id).at(0)),
    }
}
