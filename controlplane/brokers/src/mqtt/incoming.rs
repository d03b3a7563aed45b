//! Subscriptions, and the messages that they bring.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;
use mqtt_v5::{
    Packet, PubAck, PubComp, PubRec, Publish, QoS, SubAck, Subscribe, SubscribeFilter,
    SubscribeReasonCode, Unsubscribe,
};
use taktgate_control_plan::broker::is_mqtt_filter;
use taktgate_ports::{Incoming, Session, Subscription};

use super::Mqtt;
use super::headers::{MESSAGE_TYPE, qos};
use super::outgoing::Ids;
use super::wire::Wire;
use crate::body;
use crate::reason::MALFORMED;

/// The messages of QoS 2 that have been passed on, and that the broker may still send again.
pub(super) type Unreleased = BTreeSet<u16>;

pub(super) struct Receiver<'a> {
    session: &'a Session,
    max_body: usize,
    unreleased: &'a mut Unreleased,
    subscribed: BTreeMap<String, QoS>,
    /// The subscriptions that have no answer yet.
    asked: BTreeMap<u16, (String, QoS)>,
    aliases: BTreeMap<u16, Bytes>,
    max_alias: u16,
}

impl<'a> Receiver<'a> {
    pub(super) fn new(
        mqtt: &Mqtt,
        session: &'a Session,
        unreleased: &'a mut Unreleased,
        is_resumed: bool,
    ) -> Self {
        if !is_resumed {
            unreleased.clear();
        }
        Self {
            session,
            max_body: mqtt.max_body,
            unreleased,
            subscribed: BTreeMap::new(),
            asked: BTreeMap::new(),
            aliases: BTreeMap::new(),
            max_alias: mqtt.max_alias(),
        }
    }

    /// Each filter has a packet of its own, so that their number meets no limit of the broker's.
    pub(super) fn subscribe(
        &mut self,
        wanted: Vec<Subscription>,
        ids: &mut Ids,
        wire: &mut Wire,
    ) -> Result<(), String> {
        let mut old = std::mem::take(&mut self.subscribed);
        for Subscription { queue, guarantee } in wanted {
            if !is_mqtt_filter(&queue) {
                let why = "it is not an MQTT topic filter".into();
                self.session.fault(&queue, Some(why));
                continue;
            }
            let qos = qos(guarantee);
            if old.remove(&queue) != Some(qos) {
                let (pkid, filter) = (ids.take()?, SubscribeFilter::new(&queue, qos));
                let subscribe = Subscribe::new(filter, None);
                wire.queue(Packet::Subscribe(Subscribe { pkid, ..subscribe }))?;
                self.asked.insert(pkid, (queue.clone(), qos));
            }
            self.subscribed.insert(queue, qos);
        }
        for filter in old.into_keys() {
            self.session.fault(&filter, None);
            let (pkid, unsubscribe) = (ids.take()?, Unsubscribe::new(filter, None));
            wire.queue(Packet::Unsubscribe(Unsubscribe {
                pkid,
                ..unsubscribe
            }))?;
        }
        Ok(())
    }

    pub(super) fn subscribed(&mut self, answer: &SubAck, ids: &mut Ids) {
        let Some((filter, qos)) = self.asked.remove(&answer.pkid) else {
            return;
        };
        ids.free(answer.pkid);
        let why = match answer.return_codes.first() {
            Some(&SubscribeReasonCode::Success(granted)) => {
                (granted < qos).then(|| format!("the broker grants only QoS {}", granted as u8))
            }
            Some(code) => Some(format!("the broker refuses the subscription: {code:?}")),
            None => Some("the broker refuses the subscription".into()),
        };
        self.session.fault(&filter, why);
    }

    /// Passes a message on, or counts it for the reason `skipped`, and then acknowledges it.
    pub(super) fn take(
        &mut self,
        mut publish: Publish,
        skipped: Option<&'static str>,
        wire: &mut Wire,
    ) -> Result<(), String> {
        self.resolve_alias(&mut publish);
        let Publish { qos, pkid, .. } = publish;
        if qos != QoS::ExactlyOnce || self.unreleased.insert(pkid) {
            match (skipped, str::from_utf8(&publish.topic)) {
                (None, Ok(queue)) if !queue.is_empty() => self.deliver(queue, &publish),
                (reason, _) => self.session.count(reason.unwrap_or(MALFORMED)),
            }
        }
        match qos {
            QoS::AtMostOnce => Ok(()),
            QoS::AtLeastOnce => wire.queue(Packet::PubAck(PubAck::new(pkid, None))),
            QoS::ExactlyOnce => wire.queue(Packet::PubRec(PubRec::new(pkid, None))),
        }
    }

    fn resolve_alias(&mut self, publish: &mut Publish) {
        let alias = publish.properties.as_ref().and_then(|it| it.topic_alias);
        match alias.filter(|&it| it <= self.max_alias) {
            Some(alias) if publish.topic.is_empty() => {
                publish.topic = self.aliases.get(&alias).cloned().unwrap_or_default();
            }
            // A copy does not keep the whole packet.
            Some(alias) => _ = self.aliases.insert(alias, publish.topic.to_vec().into()),
            None => {}
        }
    }

    fn deliver(&self, queue: &str, publish: &Publish) {
        let mut properties = publish.properties.iter().flat_map(|it| &it.user_properties);
        let kind = properties.find(|it| it.0 == MESSAGE_TYPE);
        let incoming = Incoming {
            queue,
            kind: kind.and_then(|it| body::type_named(&it.1)),
            body: &publish.payload,
            retained: publish.retain,
        };
        body::deliver(self.session, incoming, self.max_body);
    }

    pub(super) fn release(&mut self, pkid: u16, wire: &mut Wire) -> Result<(), String> {
        self.unreleased.remove(&pkid);
        wire.queue(Packet::PubComp(PubComp::new(pkid, None)))
    }
}
