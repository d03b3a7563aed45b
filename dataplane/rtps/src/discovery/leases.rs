//! The writer liveliness protocol (RTPS 2.3, 8.4.13): leases that a participant renews for its
//! writers, by messages of its own.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::builtin::PARTICIPANT_MESSAGES;
use super::{Event, Participant};
use crate::{EntityId, Guid, GuidPrefix, Instant, Liveliness, Qos};

/// The kinds of message, which follow the participant's prefix to make up their key.
const AUTOMATIC: EntityId = EntityId([0, 0, 0, 1]);
const MANUAL: EntityId = EntityId([0, 0, 0, 2]);
const CDR_LE: [u8; 4] = [0, 1, 0, 0];
/// Two messages in a row may be lost or late.
const MESSAGES_PER_LEASE: u32 = 4;
const SHORTEST_INTERVAL: Duration = Duration::from_micros(250);

#[derive(Debug, Default)]
pub(super) struct Leases {
    /// Of our writers with automatic liveliness, shortest first.
    own: BTreeSet<(Duration, EntityId)>,
    last_message: Instant,
    /// The remote writers whose participant renews their lease, with each reader of ours.
    remote: BTreeMap<(Guid, EntityId), Liveliness>,
    renewed: BTreeSet<(EntityId, Guid)>,
}

impl Leases {
    pub(super) fn add_local(&mut self, entity: EntityId, qos: &Qos) {
        if entity.is_writer() && qos.liveliness == Liveliness::Automatic {
            let lease = qos.liveliness_lease;
            self.own.extend(lease.map(|lease| (lease, entity)));
        }
    }

    pub(super) fn remove_local(&mut self, entity: EntityId) {
        self.own.retain(|&(_, own)| own != entity);
    }

    /// When our next automatic message is due.
    pub(super) fn deadline(&self) -> Instant {
        let interval = self.own.first().map(|own| own.0 / MESSAGES_PER_LEASE);
        (self.last_message).after(interval.map(|it| it.max(SHORTEST_INTERVAL)))
    }

    pub(super) fn observe(&mut self, event: &Event) {
        if let Event::Matched { local, remote } = event
            && local.is_reader()
            && remote.qos.liveliness_lease.is_some()
            && remote.qos.liveliness < Liveliness::ManualByTopic
        {
            let kind = remote.qos.liveliness;
            self.remote.insert((remote.guid, *local), kind);
        } else if let Event::Unmatched { local, remote } = *event {
            self.remote.remove(&(remote, local));
            self.renewed.remove(&(local, remote));
        }
    }

    /// Takes in the serialized payload of a peer's message.
    pub(super) fn handle_message(&mut self, prefix: GuidPrefix, payload: &[u8]) {
        match payload.get(16..20) {
            Some(kind) if kind == MANUAL.0 => self.renew(prefix, Liveliness::ManualByParticipant),
            _ => self.renew(prefix, Liveliness::Automatic),
        }
    }

    /// Renews the leases of a peer's writers whose kind of liveliness is up to `proves`.
    pub(super) fn renew(&mut self, prefix: GuidPrefix, proves: Liveliness) {
        let entity = EntityId::UNKNOWN;
        let later = self.remote.range((Guid { prefix, entity }, entity)..);
        let of_peer = later.take_while(|((writer, _), _)| writer.prefix == prefix);
        let served = of_peer.filter(|&(_, &kind)| kind <= proves);
        self.renewed
            .extend(served.map(|(&(writer, reader), _)| (reader, writer)));
    }
}

impl Participant {
    /// Renews the leases of our writers whose liveliness is manual by participant.
    pub fn assert_liveliness(&mut self, now: Instant) {
        if !self.left {
            self.write_message(now, MANUAL);
        }
    }

    /// The next reader of ours, and writer of a peer, for
    /// [`DataReader::renew`](crate::DataReader::renew). Each pair waits at most once.
    pub fn poll_assertion(&mut self) -> Option<(EntityId, Guid)> {
        self.directory.leases.renewed.pop_first()
    }

    pub(super) fn renew_own_leases(&mut self, now: Instant) {
        if self.directory.leases.deadline() <= now {
            self.directory.leases.last_message = now;
            self.write_message(now, AUTOMATIC);
        }
    }

    /// Unlike an announcement it cannot wait to be asked for.
    fn write_message(&mut self, now: Instant, kind: EntityId) {
        let key = Guid {
            prefix: self.config.prefix,
            entity: kind,
        };
        let no_data = [0; 4];
        let payload = [&CDR_LE[..], &key.to_bytes(), &no_data].concat();
        let data = self.builtin.write_message(now, key, &payload);
        for peer in self.directory.peers.values() {
            if PARTICIPANT_MESSAGES.is_read_by(peer.data.builtin_endpoints) {
                self.transmits.send(peer.address(), data);
            }
        }
    }
}
