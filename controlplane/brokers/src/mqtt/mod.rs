//! MQTT 3.1.1 and 5.0.
//!
//! The packets are `rumqttc`'s and the session is our own. That library's event loop ends the
//! connection over a packet that is too large in either direction, and then meets it again.

mod headers;
mod inbox;
mod incoming;
mod outgoing;
mod topics;
mod v311;
mod wire;

use std::time::Duration;

use mqtt_v5::{ConnAck, ConnectReturnCode, Disconnect, DisconnectReasonCode, Packet};
use taktgate_control_plan::broker::{self, MqttVersion};
use taktgate_control_plan::flows::{Encoding, Endpoint};
use taktgate_ports::{BoxFuture, Message, Retention, Session, Terms, Topic, Transport};
use tokio::sync::Mutex;
use tokio::time::{Instant, MissedTickBehavior, interval_at};
use uuid::Uuid;

use self::inbox::Arrival;
use self::incoming::{Receiver, Unreleased};
use self::outgoing::{Ledger, Limits, Sender};
use self::wire::{Progress, Wire};
use crate::properties::Properties;
use crate::{PATIENCE, patiently, stream};

/// What the topic and the properties of a message are allowed, where the broker has a limit.
const HEADER_ROOM: usize = 512;

/// A client of one MQTT broker.
pub struct Mqtt {
    settings: broker::Mqtt,
    properties: Properties,
    encoding: Encoding,
    max_body: usize,
    client_id: String,
    /// Our half of the MQTT session, which may outlast a connection.
    state: Mutex<(Ledger, Unreleased)>,
}

/// A connection that the broker has accepted.
struct Opened {
    wire: Wire,
    answer: ConnAck,
    has_will: bool,
}

impl Mqtt {
    /// It connects when it is run.
    pub fn new(endpoint: &Endpoint, settings: &broker::Mqtt) -> Self {
        // Every broker takes 23 letters and digits.
        let random = || format!("taktgate{:015x}", Uuid::new_v4().as_u64_pair().1 << 4 >> 4);
        Self {
            settings: settings.clone(),
            properties: Properties::new(&settings.broker),
            encoding: endpoint.encoding,
            max_body: endpoint.max_network_message_size,
            client_id: settings.client_id.clone().unwrap_or_else(random),
            state: Mutex::default(),
        }
    }

    /// Asks for less, where the broker lacks 5.0 or cannot keep the will.
    async fn open(&self, mut will: Option<Message>) -> Result<Opened, String> {
        use ConnectReturnCode as Code;
        let mut version = self.settings.version.unwrap_or(MqttVersion::V5);
        loop {
            let stream = stream::connect(&self.settings.broker, "mqtt").await?;
            let mut wire = Wire::new(stream, version, self.max_body);
            wire.queue(self.connect(version, will.as_ref()))?;
            let may_fall_back = self.settings.version.is_none() && version == MqttVersion::V5;
            let answer = match wire.first_packet().await {
                Ok(Arrival::Packet(Packet::ConnAck(answer))) => answer,
                Ok(_) => return Err("the broker did not start with CONNACK".into()),
                // Some hang up in place of refusing the version.
                Err(_) if may_fall_back => {
                    version = MqttVersion::V311;
                    continue;
                }
                Err(error) => return Err(error),
            };
            match answer.code {
                Code::Success => {
                    let has_will = will.is_some();
                    return Ok(Opened {
                        wire,
                        answer,
                        has_will,
                    });
                }
                Code::UnsupportedProtocolVersion if may_fall_back => version = MqttVersion::V311,
                Code::RetainNotSupported | Code::QoSNotSupported if will.is_some() => will = None,
                code => return Err(format!("the broker refuses the connection: {code:?}")),
            }
        }
    }

    fn terms(&self, opened: &Opened, limits: Limits) -> Terms {
        // What fits after compression cannot be told beforehand.
        let max_packet = limits.max_packet.filter(|_| !self.settings.broker.gzip);
        Terms {
            max_message_size: max_packet.map(|it| it - HEADER_ROOM.min(it / 2)),
            retention: match opened.wire.version {
                _ if !limits.retains => Retention::None,
                MqttVersion::V311 => Retention::UntilCleared,
                MqttVersion::V5 => Retention::For(self.settings.retain_time),
            },
            has_will: opened.has_will,
        }
    }

    async fn carry(&self, session: &Session) -> Result<(), String> {
        let (ledger, unreleased) = &mut *self.state.lock().await;
        let opened = patiently(self.open(session.will())).await?;
        let (limits, is_resumed) = (Limits::of(&opened.answer), opened.answer.session_present);
        session.opened(self.terms(&opened, limits));
        let imposed = opened.answer.properties.and_then(|it| it.server_keep_alive);
        let imposed = imposed.map(|it| Duration::from_secs(it.into()));
        let keep_alive = imposed.filter(|it| !it.is_zero());
        let keep_alive = keep_alive.unwrap_or(self.settings.broker.keep_alive);

        let mut wire = opened.wire;
        let mut sender = Sender::new(self, session, limits, ledger);
        sender.resume(is_resumed, &mut wire)?;
        let receiver = Receiver::new(self, session, unreleased, is_resumed);
        let outcome = pump(session, &mut wire, &mut sender, receiver, keep_alive).await;
        if outcome.is_ok() {
            let goodbye = Disconnect::new(DisconnectReasonCode::NormalDisconnection);
            wire.queue(Packet::Disconnect(goodbye))?;
            wire.linger().await;
        } else if wire.has_hung_up {
            sender.hung_up();
        }
        outcome
    }
}

/// Carries messages both ways until the link closes.
async fn pump(
    session: &Session,
    wire: &mut Wire,
    sender: &mut Sender<'_>,
    mut receiver: Receiver<'_>,
    keep_alive: Duration,
) -> Result<(), String> {
    let (mut subscriptions, mut batch) = (session.subscriptions(), Vec::new());
    let mut pings = interval_at(Instant::now() + keep_alive / 2, keep_alive / 2);
    pings.set_missed_tick_behavior(MissedTickBehavior::Delay);
    let silence = (keep_alive * 3 / 2).max(PATIENCE);
    loop {
        while let Some(arrival) = wire.inbox.next()? {
            match arrival {
                Arrival::Skipped(it, reason) => receiver.take(it, Some(reason), wire)?,
                Arrival::Packet(Packet::Publish(it)) => receiver.take(it, None, wire)?,
                Arrival::Packet(Packet::PubRel(it)) => receiver.release(it.pkid, wire)?,
                Arrival::Packet(Packet::SubAck(it)) => receiver.subscribed(&it, sender.ids()),
                Arrival::Packet(Packet::UnsubAck(it)) => sender.ids().free(it.pkid),
                Arrival::Packet(Packet::PingResp) => {}
                Arrival::Packet(Packet::Disconnect(it)) => {
                    wire.has_hung_up = it.reason_code != DisconnectReasonCode::SessionTakenOver;
                    return Err(format!("the broker has left: {:?}", it.reason_code));
                }
                Arrival::Packet(packet) => sender.confirm(packet, wire)?,
            }
        }
        let room = if wire.is_flushed() { sender.room() } else { 0 };
        tokio::select! {
            // Subscriptions go first, so that the answer to a message of ours finds them.
            biased;
            Ok(()) = subscriptions.changed() => {
                let wanted = subscriptions.borrow_and_update().clone();
                receiver.subscribe(wanted, sender.ids(), wire)?;
            }
            _ = pings.tick() => wire.ping(silence)?,
            goes_on = session.next(&mut batch, room), if room > 0 => match goes_on {
                true => batch.drain(..).try_for_each(|it| sender.send(it, wire))?,
                false => return Ok(()),
            },
            progress = wire.advance() => match progress? {
                Progress::Flushed => sender.flushed(),
                Progress::Read => {}
            },
        }
    }
}

impl Transport for Mqtt {
    fn run<'a>(&'a self, session: &'a Session) -> BoxFuture<'a, Result<(), String>> {
        Box::pin(self.carry(session))
    }

    fn queue(&self, topic: &Topic<'_>) -> Option<String> {
        let root = format!("{}/{}", self.settings.topic_prefix, self.encoding.name());
        Some(topics::name(&root, topic))
    }

    fn matches(&self, filter: &str, queue: &str) -> bool {
        topics::matches(filter, queue)
    }
}
