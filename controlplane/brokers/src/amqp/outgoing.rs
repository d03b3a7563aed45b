//! Our messages, from their transfer until the broker has settled them.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use fe2o3_amqp::Sender;
use fe2o3_amqp::link::SendError;
use fe2o3_amqp::types::messaging::Outcome;
use futures::stream::FuturesUnordered;
use futures::{FutureExt, StreamExt};
use taktgate_ports::{BoxFuture, Destination, Guarantee, Message, Session, Ticket};
use tokio::time::Instant;
use uuid::Uuid;

use super::RETRY;
use super::links::{Answer, Links};
use crate::WINDOW;
use crate::probation::{Probation, is_same};
use crate::reason::{OVERSIZED, REFUSED};

/// The most bytes that wait in the library for the socket.
const MAX_BACKLOG: usize = 1 << 20;
/// What the header of a message is allowed, where the broker has a limit.
const HEADER_ROOM: usize = 512;
/// The queue of a response is a peer's choice, so the links have a bound.
const MAX_LINKS: usize = 1024;
/// A node whose link ends so often in a row is barred, so that it does not keep the others from
/// their connection. It is more than one bad message can cause.
const BARRED_AFTER: u8 = 8;
const BARRED_FOR: Duration = Duration::from_secs(60);

/// The ends of a node's link, since a message last came through.
struct Failures {
    count: u8,
    last: Instant,
    why: String,
}

/// What one connection leaves to the next.
#[derive(Default)]
pub(super) struct Ledger {
    /// The messages that the broker has not settled, with their ids.
    flights: BTreeMap<Ticket, (Message, Uuid)>,
    /// Those of the last connection. They keep their ids, by which receivers can tell repeats.
    earlier: Vec<(Message, Uuid)>,
    probation: Probation,
    failures: HashMap<String, Failures>,
}

impl Ledger {
    /// To be called between connections.
    pub(super) fn recall(&mut self) {
        let flights: Vec<_> = std::mem::take(&mut self.flights).into_values().collect();
        if let Some((oldest, _)) = flights.first() {
            self.probation.hung_up(oldest, flights.len());
        }
        self.earlier.splice(..0, flights);
        self.earlier.truncate(WINDOW);
    }

    /// Notes that the link to `queue` has ended the connection.
    pub(super) fn blame(&mut self, queue: String, why: String) {
        (self.failures).retain(|_, it| it.last.elapsed() < 2 * BARRED_FOR);
        let before = self.failures.get(&queue).map_or(0, |it| it.count);
        let (count, last) = (before.saturating_add(1), Instant::now());
        self.failures.insert(queue, Failures { count, last, why });
    }

    fn barred(&self, queue: &str) -> Option<String> {
        let it = self.failures.get(queue)?;
        (it.count >= BARRED_AFTER && it.last.elapsed() < BARRED_FOR).then(|| it.why.clone())
    }

    fn id_of(&mut self, message: &Message) -> Uuid {
        let at = self.earlier.iter().position(|it| is_same(&it.0, message));
        at.map_or_else(Uuid::new_v4, |at| self.earlier.remove(at).1)
    }
}

type Settlement = (Ticket, Result<Outcome, SendError>);

struct Outlets<'a> {
    links: &'a Links<'a>,
    session: &'a Session,
    ledger: &'a mut Ledger,
    /// Each with the time of the broker's answer.
    senders: HashMap<(String, u8), (Answer<'a, Sender>, Instant)>,
    settlements: FuturesUnordered<BoxFuture<'static, Settlement>>,
}

/// Sends until the link closes.
pub(super) async fn run<'a>(
    links: &'a Links<'a>,
    session: &'a Session,
    ledger: &'a mut Ledger,
) -> Result<(), String> {
    let mut outlets = Outlets {
        links,
        session,
        ledger,
        senders: HashMap::new(),
        settlements: FuturesUnordered::new(),
    };
    let mut batch = Vec::new();
    loop {
        let window = outlets.ledger.probation.window(WINDOW);
        let has_room = outlets.ledger.flights.len() < window;
        tokio::select! {
            biased;
            Some(settlement) = outlets.settlements.next() => outlets.settle(settlement)?,
            // One at a time, so that what waits for credit can still be dropped as the oldest.
            goes_on = session.next(&mut batch, 1), if has_room => match batch.pop() {
                Some((ticket, message)) => outlets.send(ticket, message).await?,
                None if goes_on => {}
                None => return Ok(()),
            },
        }
    }
}

fn ended(error: &SendError) -> String {
    format!("a link has ended: {error}")
}

impl<'a> Outlets<'a> {
    async fn send(&mut self, ticket: Ticket, message: Message) -> Result<(), String> {
        let (links, to) = (self.links, &*message.to);
        let key = (to.queue.clone(), links.amqp.guarantee(to) as u8);
        let known = self.senders.get(&key);
        if known.is_none_or(|(answer, at)| answer.is_err() && at.elapsed() > RETRY) {
            let answer = self.attach(to).await?;
            self.senders.insert(key.clone(), (answer, Instant::now()));
        }
        let is_refused = self.ledger.probation.is_refused(&message);
        let Some((Ok(sender), _)) = self.senders.get_mut(&key).filter(|_| !is_refused) else {
            self.session.settle(ticket, Err(REFUSED));
            return Ok(());
        };
        let backlog = &links.gate.backlog;
        _ = backlog.subscribe().wait_for(|&it| it < MAX_BACKLOG).await;
        let id = self.ledger.id_of(&message);
        let transfer = links.amqp.write(&message, id);
        let size = transfer.body.0.len();
        match sender.link.send_batchable(transfer).await {
            Ok(outcome) => {
                backlog.send_modify(|it| *it += size);
                self.ledger.flights.insert(ticket, (message, id));
                (self.settlements).push(outcome.map(move |it| (ticket, it)).boxed());
            }
            Err(SendError::MessageSizeExceeded(_)) => self.session.settle(ticket, Err(OVERSIZED)),
            Err(error) => return Err(ended(&error)),
        }
        Ok(())
    }

    async fn attach(&mut self, to: &Destination) -> Result<Answer<'a, Sender>, String> {
        if self.senders.len() >= MAX_LINKS {
            while let Some(settlement) = self.settlements.next().await {
                self.settle(settlement)?;
            }
            self.senders.clear();
        }
        let answer = match self.ledger.barred(&to.queue) {
            Some(why) => Err(why),
            None => self.links.sender(to).await?,
        };
        (self.session).fault(&to.queue, answer.as_ref().err().cloned());
        let limit = answer
            .as_ref()
            .ok()
            .and_then(|it| it.link.max_message_size());
        // What fits after compression cannot be told beforehand.
        if let Some(Ok(limit)) = limit.map(usize::try_from)
            && !self.links.amqp.settings.broker.gzip
        {
            self.session.narrow(limit - HEADER_ROOM.min(limit / 2));
        }
        Ok(answer)
    }

    fn settle(&mut self, (ticket, outcome): Settlement) -> Result<(), String> {
        let outcome = match outcome {
            // A receiver may settle and name no outcome.
            Ok(Outcome::Accepted(_)) | Err(SendError::IllegalDeliveryState) => Ok(()),
            // Brokers release what they cannot route, and would do so again.
            Ok(_) => Err(REFUSED),
            Err(error) => return Err(ended(&error)),
        };
        if let Some((message, _)) = self.ledger.flights.remove(&ticket) {
            self.ledger.probation.confirmed(&message);
            if self.links.amqp.guarantee(&message.to) >= Guarantee::AtLeastOnce {
                self.ledger.failures.remove(&message.to.queue);
            }
        }
        self.session.settle(ticket, outcome);
        Ok(())
    }
}
