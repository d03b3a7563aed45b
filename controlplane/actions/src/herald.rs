//! Announces the responders of one connection (Part 14, 7.2.4.6.10 and .11, 7.2.5.5.7 and .8).

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use taktgate_control_plan::actions::{Connection, Way};
use taktgate_control_plan::flows::Encoding;
use taktgate_json::Discovery;
use taktgate_ports::{Attachment, Kind, Message, lock};
use taktgate_pubsub::{Announcement, Probe};
use tokio::sync::Notify;
use tracing::warn;

use crate::wire::{Peer, Seal, Wire, id_text, message_id};
use crate::{Carrier, Port, Responder, metadata, now, wait};

/// The least time between two announcements of one kind (7.2.4.6.12.2), which is also the wait
/// for a data plane or a key.
const HOLD_OFF: Duration = Duration::from_millis(500);
/// How often a retained announcement is checked to be signed with the current key.
const KEY_PERIOD: Duration = Duration::from_secs(1);
/// The most hosts that one announcement answers.
const MAX_ASKERS: usize = 16;

pub(crate) struct Herald {
    connection: Connection,
    /// With the SequenceNumber of the next announcement.
    notices: Mutex<(Vec<Notice>, u16)>,
    changed: Notify,
}

struct Notice {
    /// Whose transport and keys it takes.
    responder: Responder,
    kind: Kind,
    announcement: Announcement,
    due: Option<Duration>,
    last: Duration,
    /// Those that have probed by unicast since then.
    askers: Vec<Peer>,
    /// What the broker keeps, and the SecurityTokenId that signed it.
    retained: Option<(Attachment, Option<u32>)>,
}

impl Herald {
    pub(crate) fn new(port: &Port, responders: &[Responder]) -> Self {
        let notice = |responder: &Responder, kind, announcement| Notice {
            responder: responder.clone(),
            kind,
            announcement,
            due: Some(Duration::ZERO),
            last: Duration::ZERO,
            askers: Vec::new(),
            retained: None,
        };
        let mut notices = Vec::new();
        if let Some(first) = responders.first().filter(|_| port.connection.announces) {
            let each = |it: &Responder| {
                notice(
                    it,
                    Kind::ActionMetaData,
                    metadata::describe(&it.shared.plan),
                )
            };
            notices.extend(responders.iter().map(each));
            let settings = metadata::settings(&port.connection, responders);
            notices.push(notice(first, Kind::ActionResponder, settings));
        }
        Self {
            connection: port.connection.clone(),
            notices: Mutex::new((notices, 0)),
            changed: Notify::new(),
        }
    }

    /// No probe is defined for Actions, so those for metadata and for connections serve.
    pub(crate) fn answer(&self, probe: &Probe, source: Option<SocketAddr>) {
        for notice in &mut lock(&self.notices).0 {
            let writer = &notice.responder.shared.plan.writer;
            let is_asked = match (probe, notice.kind) {
                (
                    Probe::MetaData {
                        dataset_writer_ids: ids,
                    },
                    Kind::ActionMetaData,
                ) => ids.is_empty() || ids.contains(&writer.dataset_writer_id),
                (
                    Probe::Connections {
                        transport_profile_uris: uris,
                        ..
                    },
                    Kind::ActionResponder,
                ) => uris.is_empty() || uris.contains(&self.connection.transport_profile),
                _ => false,
            };
            if is_asked && self.connection.discovery.is_some() {
                let asker = lock(&notice.responder.shared.inner)
                    .wire
                    .requestor(None, source, &[]);
                let has_room = notice.askers.len() < MAX_ASKERS;
                let asker = asker.filter(|it| has_room && !notice.askers.contains(it));
                notice.askers.extend(asker);
                notice.due = Some(notice.last + HOLD_OFF);
                self.changed.notify_one();
            }
        }
    }

    pub(crate) async fn run(self: Arc<Self>) {
        loop {
            let deadline = {
                let (notices, number) = &mut *lock(&self.notices);
                notices
                    .iter_mut()
                    .filter_map(|it| self.tend(it, number, now()))
                    .min()
            };
            wait(deadline, &self.changed).await;
        }
    }

    /// Sends it if it is due, and says when to look again.
    fn tend(&self, notice: &mut Notice, number: &mut u16, now: Duration) -> Option<Duration> {
        let shared = Arc::clone(&notice.responder.shared);
        let wire = &lock(&shared.inner).wire;
        let signer = |notice: &Notice| notice.retained.as_ref().and_then(|(_, token)| *token);
        let current = || wire.seal.as_ref()?.token_id();
        let is_outdated = signer(notice).is_some_and(|old| current().is_some_and(|it| it != old));
        if is_outdated || notice.due.is_some_and(|due| due <= now) {
            let pause = match self.send(notice, wire, *number) {
                Ok(()) => {
                    *number = number.wrapping_add(1);
                    shared.plan.announce_rate
                }
                Err("not_connected" | "no_key" | "transmit_full") => Some(HOLD_OFF),
                Err(reason) => {
                    let (name, kind) = (&wire.writer.connection, notice.kind.name());
                    warn!("connection {name}: cannot send an {kind} message: {reason}");
                    None
                }
            };
            (notice.last, notice.due) = (now, pause.map(|pause| now + pause));
        }
        let check = signer(notice).map(|_| now + KEY_PERIOD);
        notice.due.into_iter().chain(check).min()
    }

    fn send(&self, notice: &mut Notice, wire: &Wire, number: u16) -> Result<(), &'static str> {
        let mut messages = self.encode(&notice.announcement, wire, number)?;
        let mut token = None;
        if let Some(seal) = &wire.seal {
            for message in &mut messages {
                (*message, token) = seal.sign(message).map(|(bytes, id)| (bytes, Some(id)))?;
            }
        }
        if let Carrier::Broker(link) = &wire.port.carrier {
            let Some(queue) = wire.queue(notice.kind) else {
                return Ok(());
            };
            // A broker retains one message, and so could keep only one chunk.
            let [message] = <[_; 1]>::try_from(messages).or(Err("oversized"))?;
            let message = Message::new(wire.destination(notice.kind, &queue), message);
            notice.retained = Some((link.retain(message), token));
            return Ok(());
        }
        let mut peers = std::mem::take(&mut notice.askers);
        let listed = self
            .connection
            .discovery
            .iter()
            .flat_map(|it| &it.destinations);
        let own = match &wire.writer.way {
            Way::Datagram { destination, .. } => destination.as_ref(),
            Way::Broker { .. } => None,
        };
        for peer in listed.chain(own).copied().map(Peer::Datagram) {
            if !peers.contains(&peer) {
                peers.push(peer);
            }
        }
        let mut each = peers
            .iter()
            .flat_map(|peer| messages.iter().map(move |it| (it, peer)));
        each.try_for_each(|(message, peer)| wire.post(notice.kind, message.clone(), peer))
    }

    fn encode(
        &self,
        announcement: &Announcement,
        wire: &Wire,
        number: u16,
    ) -> Result<Vec<Vec<u8>>, &'static str> {
        let (connection, writer) = (&self.connection, &wire.writer);
        if connection.encoding == Encoding::Json {
            let message = Discovery {
                message_id: message_id(),
                publisher_id: id_text(&connection.publisher_id),
                timestamp: Some(taktgate_ports::now()),
                writer_group_name: Some(writer.group_name.clone()),
                dataset_writer_name: Some(writer.name.clone()),
                announcement: announcement.clone(),
            };
            return Ok(vec![message.to_bytes().or(Err("oversized"))?]);
        }
        let discovery = connection.discovery.as_ref();
        let limit = discovery.map_or(writer.max_network_message_size, |it| it.max_message_size);
        let limit = limit.saturating_sub(wire.seal.as_ref().map_or(0, |_| Seal::OVERHEAD));
        (announcement.encode(&connection.publisher_id, number, limit, None)).or(Err("oversized"))
    }
}
