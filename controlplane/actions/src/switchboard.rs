//! Gives the messages of one connection to the responders and requestors that they are for.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};

use taktgate_control_plan::actions::Connection;
use taktgate_control_plan::flows::Encoding;
use taktgate_control_plan::status::Reasons;
use taktgate_ports::{Attachment, Incoming, Kind, Listener, count, lock};
use taktgate_pubsub::{Body, Collector, Keyring};
use taktgate_uadp::plain::Message;
use taktgate_uadp::{NetworkKind, PublisherId, Quirks};

use crate::herald::Herald;
use crate::wire::{Heard, id_text};
use crate::{Carrier, Port, Requestor, Responder, Task, now};

/// The longest message that is read. JSON takes several times the room of UADP.
const MAX_MESSAGE: usize = 4 << 20;

/// It also announces the responders. Dropping it ends both.
pub struct Switchboard {
    board: Arc<Board>,
    _subscriptions: Option<Attachment>,
    _herald: Task,
}

pub(crate) struct Board {
    connection: Connection,
    responders: Vec<Responder>,
    requestors: Vec<Requestor>,
    herald: Arc<Herald>,
    dropped: Mutex<Reasons>,
}

/// Whom a message of requests or responses is for.
struct Address<'a> {
    is_request: bool,
    publisher: &'a PublisherId,
    writers: &'a [u16],
    correlation: Option<&'a [u8]>,
}

impl Switchboard {
    /// Starts on the current runtime.
    pub fn start(port: Port, responders: Vec<Responder>, requestors: Vec<Requestor>) -> Self {
        let herald = Arc::new(Herald::new(&port, &responders));
        let board = Arc::new(Board {
            connection: port.connection,
            responders,
            requestors,
            herald: Arc::clone(&herald),
            dropped: Mutex::default(),
        });
        let subscriptions = match &port.carrier {
            Carrier::Broker(link) => Some(link.listen(board.subscriptions(), board.clone())),
            Carrier::Datagrams(courier) => {
                let asked = board.requestors.iter().map(|it| &it.shared.plan.writer);
                let mut all = asked.chain(board.responders.iter().map(|it| &it.shared.plan.writer));
                all.next()
                    .inspect(|it| courier.attach(&it.connection, &board));
                None
            }
        };
        Self {
            board,
            _subscriptions: subscriptions,
            _herald: Task::spawn(herald.run()),
        }
    }

    /// The messages that reached no responder or requestor, by reason.
    pub fn dropped(&self) -> Reasons {
        lock(&self.board.dropped).clone()
    }
}

impl Listener for Board {
    fn hear(&self, incoming: &Incoming<'_>) {
        // An empty message only clears what the broker retains.
        if !incoming.body.is_empty() {
            self.take(incoming.body, None, incoming.retained);
        }
    }
}

impl Board {
    fn subscriptions(&self) -> Vec<taktgate_ports::Subscription> {
        let requests = self.responders.iter().filter_map(|responder| {
            let wire = &lock(&responder.shared.inner).wire;
            Some(wire.subscription(wire.queue(Kind::ActionRequest)?))
        });
        let responses = self.requestors.iter().flat_map(Requestor::subscriptions);
        Vec::from_iter(requests.chain(responses).collect::<BTreeSet<_>>())
    }

    pub(crate) fn take(&self, bytes: &[u8], source: Option<SocketAddr>, retained: bool) {
        let taken = match self.connection.encoding {
            _ if bytes.len() > MAX_MESSAGE => Err("oversized"),
            Encoding::Uadp => self.take_uadp(bytes, source, retained),
            Encoding::Json => self.take_json(bytes, retained),
        };
        taken.unwrap_or_else(|reason| self.refuse(reason));
    }

    pub(crate) fn refuse(&self, reason: &str) {
        count(&mut lock(&self.dropped), reason, 1);
    }

    fn take_uadp(
        &self,
        bytes: &[u8],
        source: Option<SocketAddr>,
        retained: bool,
    ) -> Result<(), &'static str> {
        let header = Message::decode_header(bytes, Quirks::empty()).or(Err("malformed"))?;
        let publisher = header.publisher_id.as_ref();
        if let Some(action) = &header.action {
            let address = Address {
                is_request: action.request,
                publisher: publisher.ok_or("unmatched")?,
                writers: header.writer_ids.as_deref().unwrap_or_default(),
                correlation: action.correlation_data.as_deref(),
            };
            return self.deliver(&address, Heard::Uadp(bytes, source), retained);
        }
        match (header.kind, publisher) {
            (NetworkKind::Announcement, Some(publisher)) => {
                self.learners(publisher)
                    .for_each(|it| it.hear_announcement(bytes));
            }
            // A probe is never in chunks, and what it asks for is no secret.
            (NetworkKind::Probe, Some(id)) if self.is_ours(id) && bytes[2] & 1 == 0 => {
                let probe = Collector::default().push(bytes, &Keyring::default(), now());
                if let Ok(Some(Body::Probe(probe))) = probe.map(|it| Some(it?.body)) {
                    self.herald.answer(&probe, source);
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn take_json(&self, bytes: &[u8], retained: bool) -> Result<(), &'static str> {
        match taktgate_json::Message::parse(bytes, None).or(Err("malformed"))? {
            taktgate_json::Message::Action(header, messages) => {
                let writers = messages.iter().filter_map(|it| it.header.dataset_writer_id);
                let address = Address {
                    is_request: header.is_request,
                    publisher: &PublisherId::String(header.publisher_id.to_string()),
                    writers: &writers.collect::<Vec<_>>(),
                    correlation: header.correlation_data.as_deref(),
                };
                self.deliver(&address, Heard::Json(&header, &messages), retained)
            }
            taktgate_json::Message::Discovery(it) => {
                let publisher = PublisherId::String(it.publisher_id);
                self.learners(&publisher)
                    .for_each(|learner| learner.learn(&it.announcement));
                Ok(())
            }
            taktgate_json::Message::Data(..) => Err("unmatched"),
        }
    }

    fn deliver(
        &self,
        to: &Address<'_>,
        heard: Heard<'_>,
        retained: bool,
    ) -> Result<(), &'static str> {
        let taken = match to.is_request {
            // It would come again with each new session.
            true if retained => return Err("retained"),
            true if self.is_ours(to.publisher) => {
                let is_for = |it: &&Responder| {
                    to.writers
                        .contains(&it.shared.plan.writer.dataset_writer_id)
                };
                self.responders
                    .iter()
                    .filter(is_for)
                    .map(|it| it.hear(heard))
                    .count()
            }
            true => 0,
            false => {
                let asker = self
                    .requestors
                    .iter()
                    .find(|it| it.has_sent(to.correlation));
                asker.into_iter().map(|it| it.hear(heard)).count()
            }
        };
        (taken > 0).then_some(()).ok_or("unmatched")
    }

    fn is_ours(&self, id: &PublisherId) -> bool {
        self.is_same(id, &self.connection.publisher_id, false)
    }

    fn is_same(&self, heard: &PublisherId, known: &PublisherId, any_width: bool) -> bool {
        match (self.connection.encoding, heard.as_ref().as_u64()) {
            (Encoding::Json, _) => id_text(heard) == id_text(known),
            (_, number @ Some(_)) if any_width => number == known.as_ref().as_u64(),
            _ => heard == known,
        }
    }

    /// The requestors that learn their Action from this publisher.
    fn learners(&self, publisher: &PublisherId) -> impl Iterator<Item = &Requestor> {
        let asks =
            |it: &Requestor| self.is_same(publisher, &it.shared.plan.writer.publisher_id, true);
        self.requestors
            .iter()
            .filter(move |it| it.learns() && asks(it))
    }
}
