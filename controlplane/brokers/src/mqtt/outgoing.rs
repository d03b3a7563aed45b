//! Our messages, from PUBLISH until the broker has confirmed them.

use std::collections::{BTreeSet, VecDeque};

use mqtt_v5::{ConnAck, Packet, PubRel, Publish, QoS};
use taktgate_control_plan::broker::is_mqtt_topic;
use taktgate_ports::{Kind, Message, Session, Ticket};
use uuid::Uuid;

use super::Mqtt;
use super::wire::Wire;
use crate::WINDOW;
use crate::probation::{Probation, is_same};
use crate::reason::{OVERSIZED, REFUSED};

/// The most messages in one write.
const BATCH: usize = 256;
/// A broker of 3.1.1 cannot tell its limit. Mosquitto's is this, and it drops what exceeds it.
const UNTOLD_QOS2_WINDOW: usize = 20;
const MAX_PACKET: usize = (1 << 28) - 1;
/// Reason codes from here on are failures.
const FAILURE: u8 = 0x80;

/// What the broker's CONNACK allows.
#[derive(Clone, Copy)]
pub(super) struct Limits {
    pub(super) max_packet: Option<usize>,
    pub(super) retains: bool,
    max_qos: QoS,
    window: Option<usize>,
}

impl Limits {
    pub(super) fn of(answer: &ConnAck) -> Self {
        let told = answer.properties.as_ref();
        let max_qos = told.and_then(|it| mqtt_v5::qos(it.max_qos?).ok());
        Self {
            max_packet: told.and_then(|it| it.max_packet_size?.try_into().ok()),
            retains: told.is_none_or(|it| it.retain_available != Some(0)),
            max_qos: max_qos.unwrap_or(QoS::ExactlyOnce),
            window: told.map(|it| it.receive_max.map_or(WINDOW, usize::from).clamp(1, WINDOW)),
        }
    }
}

/// The Packet Identifiers that are in use.
pub(super) struct Ids {
    used: BTreeSet<u16>,
    last: u16,
}

impl Default for Ids {
    fn default() -> Self {
        Self {
            used: BTreeSet::new(),
            // The broker may still hold some of an earlier process, and take new ones for repeats.
            last: Uuid::new_v4().as_fields().1,
        }
    }
}

impl Ids {
    pub(super) fn take(&mut self) -> Result<u16, String> {
        let mut after = (self.last..u16::MAX).chain(0..self.last).map(|it| it + 1);
        let free = after.find(|it| !self.used.contains(it));
        self.last = free.ok_or("the broker leaves 65,535 requests unanswered")?;
        self.used.insert(self.last);
        Ok(self.last)
    }

    pub(super) fn free(&mut self, id: u16) {
        self.used.remove(&id);
    }
}

/// A message that awaits PUBACK or PUBREC.
struct Flight {
    pkid: u16,
    qos: QoS,
    message: Message,
    ticket: Ticket,
}

/// What one connection leaves to the next.
#[derive(Default)]
pub(super) struct Ledger {
    ids: Ids,
    /// Oldest first.
    flights: VecDeque<Flight>,
    /// The messages of QoS 2 that await PUBCOMP.
    releasing: BTreeSet<u16>,
    probation: Probation,
}

pub(super) struct Sender<'a> {
    mqtt: &'a Mqtt,
    session: &'a Session,
    limits: Limits,
    ledger: &'a mut Ledger,
    /// What [`Self::resume`] has sent again, until the link hands it over anew.
    resumed: Vec<Message>,
    /// The messages of QoS 0 that are queued on the wire.
    unflushed: Vec<(Ticket, Message)>,
    /// The topics whose last message was refused.
    faulty: BTreeSet<String>,
}

impl<'a> Sender<'a> {
    pub(super) fn new(
        mqtt: &'a Mqtt,
        session: &'a Session,
        limits: Limits,
        ledger: &'a mut Ledger,
    ) -> Self {
        Self {
            mqtt,
            session,
            limits,
            ledger,
            resumed: Vec::new(),
            unflushed: Vec::new(),
            faulty: BTreeSet::new(),
        }
    }

    pub(super) fn ids(&mut self) -> &mut Ids {
        &mut self.ledger.ids
    }

    /// Goes on with the handshakes of QoS 2, under their identifiers, by which the broker tells
    /// what it has already (MQTT 5.0, 4.4). All else comes from the link again.
    pub(super) fn resume(&mut self, is_resumed: bool, wire: &mut Wire) -> Result<(), String> {
        let ledger = &mut *self.ledger;
        (ledger.flights).retain(|it| is_resumed && it.qos == QoS::ExactlyOnce);
        ledger.releasing.retain(|_| is_resumed);
        // One of them may be what ends the sessions, so they come anew, one at a time.
        let is_wary = ledger.probation.window(WINDOW) < WINDOW;
        ledger.flights.retain(|it| {
            // The link has dropped these, since a late request would move a machine.
            let is_late = matches!(
                it.message.to.kind,
                Kind::ActionRequest | Kind::ActionResponse
            );
            (ledger.releasing).extend((is_wary || is_late).then_some(it.pkid));
            !is_wary && !is_late
        });
        ledger.ids.used.clone_from(&ledger.releasing);
        for &pkid in &ledger.releasing {
            wire.queue(Packet::PubRel(PubRel::new(pkid, None)))?;
        }
        for flight in &ledger.flights {
            let mut publish = self.mqtt.publish(&flight.message);
            publish.retain &= self.limits.retains;
            (publish.pkid, publish.dup) = (flight.pkid, true);
            wire.queue(Packet::Publish(publish))?;
            ledger.ids.used.insert(flight.pkid);
            self.resumed.push(flight.message.clone());
        }
        Ok(())
    }

    /// How many more messages it takes.
    pub(super) fn room(&self) -> usize {
        let ledger = &*self.ledger;
        let untold = if self.mqtt.settings.exactly_once {
            UNTOLD_QOS2_WINDOW
        } else {
            WINDOW
        };
        let window = ledger
            .probation
            .window(self.limits.window.unwrap_or(untold));
        let open = ledger.flights.len() + ledger.releasing.len();
        window.saturating_sub(open).min(BATCH)
    }

    pub(super) fn send(
        &mut self,
        (ticket, message): (Ticket, Message),
        wire: &mut Wire,
    ) -> Result<(), String> {
        if let Some(at) = self.resumed.iter().position(|it| is_same(it, &message)) {
            self.resumed.swap_remove(at);
            let mut flights = self.ledger.flights.iter_mut();
            match flights.find(|it| is_same(&it.message, &message)) {
                Some(flight) => flight.ticket = ticket,
                None => self.session.settle(ticket, Ok(())),
            }
            return Ok(());
        }
        let mut publish = match self.prepare(&message) {
            Ok(publish) => publish,
            Err(reason) => {
                self.session.settle(ticket, Err(reason));
                return Ok(());
            }
        };
        if publish.qos == QoS::AtMostOnce {
            self.unflushed.push((ticket, message));
        } else {
            publish.pkid = self.ledger.ids.take()?;
            self.ledger.flights.push_back(Flight {
                pkid: publish.pkid,
                qos: publish.qos,
                message,
                ticket,
            });
        }
        wire.queue(Packet::Publish(publish))
    }

    /// Fails for a message over which the broker would hang up.
    fn prepare(&mut self, message: &Message) -> Result<Publish, &'static str> {
        let (to, Limits { max_qos, .. }) = (&*message.to, self.limits);
        if !is_mqtt_topic(&to.queue) || self.ledger.probation.is_refused(message) {
            return Err(REFUSED);
        }
        let mut publish = self.mqtt.publish(message);
        if publish.qos > max_qos && to.kind == Kind::Data {
            let why = format!("the broker has only QoS {}", max_qos as u8);
            self.session.fault(&to.queue, Some(why));
            return Err(REFUSED);
        } else if publish.qos > max_qos {
            publish.qos = max_qos;
        }
        publish.retain &= self.limits.retains;
        let size = publish.size() + size_of::<u16>();
        match size <= self.limits.max_packet.unwrap_or(MAX_PACKET) {
            true => Ok(publish),
            false => Err(OVERSIZED),
        }
    }

    pub(super) fn flushed(&mut self) {
        for (ticket, message) in self.unflushed.drain(..) {
            self.ledger.probation.confirmed(&message);
            self.session.settle(ticket, Ok(()));
        }
    }

    /// Takes a PUBACK, PUBREC or PUBCOMP.
    pub(super) fn confirm(&mut self, packet: Packet, wire: &mut Wire) -> Result<(), String> {
        match packet {
            Packet::PubAck(it) => {
                let refusal = (it.reason as u8 >= FAILURE).then(|| format!("{:?}", it.reason));
                self.land(it.pkid, refusal);
            }
            Packet::PubRec(it) if it.reason as u8 >= FAILURE => {
                self.land(it.pkid, Some(format!("{:?}", it.reason)));
            }
            Packet::PubRec(it) => {
                self.land(it.pkid, None);
                self.ledger.ids.used.insert(it.pkid);
                self.ledger.releasing.insert(it.pkid);
                wire.queue(Packet::PubRel(PubRel::new(it.pkid, None)))?;
            }
            Packet::PubComp(it) if self.ledger.releasing.remove(&it.pkid) => {
                self.ledger.ids.free(it.pkid);
            }
            Packet::PubComp(_) => {}
            other => return Err(format!("the broker sent {:?}", other.packet_type())),
        }
        Ok(())
    }

    fn land(&mut self, pkid: u16, refusal: Option<String>) {
        let ledger = &mut *self.ledger;
        let at = ledger.flights.iter().position(|it| it.pkid == pkid);
        let Some(flight) = at.and_then(|at| ledger.flights.remove(at)) else {
            return;
        };
        ledger.ids.free(pkid);
        ledger.probation.confirmed(&flight.message);
        let outcome = refusal.as_ref().map_or(Ok(()), |_| Err(REFUSED));
        self.session.settle(flight.ticket, outcome);
        // The queue of a response is a peer's choice, so only those of data are remembered.
        let to = &*flight.message.to;
        match refusal {
            Some(code) if to.kind == Kind::Data => {
                let why = format!("the broker refuses its messages: {code}");
                self.session.fault(&to.queue, Some(why));
                self.faulty.insert(to.queue.clone());
            }
            None if self.faulty.remove(&to.queue) => self.session.fault(&to.queue, None),
            _ => {}
        }
    }

    pub(super) fn hung_up(&mut self) {
        let ledger = &mut *self.ledger;
        let confirmable = ledger.flights.iter().map(|it| &it.message);
        let mut open = confirmable.chain(self.unflushed.iter().map(|it| &it.1));
        if let Some(oldest) = open.next() {
            ledger.probation.hung_up(oldest, 1 + open.count());
        }
    }
}
