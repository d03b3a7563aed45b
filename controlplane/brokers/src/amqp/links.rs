//! Attaches links. Each has a session of its own, because brokers end a whole session over one.

use fe2o3_amqp::connection::ConnectionHandle;
use fe2o3_amqp::link::receiver::CreditMode;
use fe2o3_amqp::link::{ReceiverAttachError, SenderAttachError, SessionStopReason};
use fe2o3_amqp::session::SessionHandle;
use fe2o3_amqp::types::definitions::{ReceiverSettleMode, SenderSettleMode};
use fe2o3_amqp::types::messaging::{Source, Target, TerminusDurability};
use fe2o3_amqp::{Receiver, Sender, Session};
use taktgate_ports::{Destination, Guarantee, Subscription, lock};
use tokio::sync::Mutex;
use uuid::Uuid;

use super::gate::Gate;
use super::message::fields;
use super::{Amqp, describe};
use crate::patiently;

/// How many messages the broker may send ahead on a link.
const CREDIT: u32 = 512;

/// An open connection.
pub(super) struct Links<'a> {
    pub(super) amqp: &'a Amqp,
    pub(super) gate: &'a Gate,
    pub(super) connection: Mutex<ConnectionHandle<()>>,
}

/// Dropping it detaches the link and ends its session.
pub(super) struct Attached<'a, T> {
    pub(super) link: T,
    _name: Name<'a>,
    _session: SessionHandle<()>,
}

/// A link, or why the broker does not give it.
pub(super) type Answer<'a, T> = Result<Attached<'a, T>, String>;

/// The name of a link, which the gate knows for as long as this is kept.
struct Name<'a>(String, &'a Gate);

impl<'a> Name<'a> {
    fn new(gate: &'a Gate, queue: &str) -> Self {
        let name = Uuid::new_v4().to_string();
        lock(&gate.links).entry(name.clone()).or_default().queue = queue.into();
        Self(name, gate)
    }

    /// Takes the link into use, if the broker's answer meets `guarantee`.
    fn take(&self, guarantee: Guarantee, is_sending: bool) -> Result<(), String> {
        let mut links = lock(&self.1.links);
        let link = links.entry(self.0.clone()).or_default();
        match (guarantee, &link.modes) {
            (Guarantee::AtMostOnce | Guarantee::BestEffort, _) => {}
            (_, Some((SenderSettleMode::Settled, _)))
            | (Guarantee::ExactlyOnce, Some((_, ReceiverSettleMode::First))) => {
                return Err(format!("the broker does not offer {guarantee:?}"));
            }
            _ => {}
        }
        link.is_sending = is_sending;
        link.ended.take().map_or(Ok(()), Err)
    }
}

impl Drop for Name<'_> {
    fn drop(&mut self) {
        lock(&self.1.links).remove(&self.0);
    }
}

/// Part 14, 7.3.4.5.
fn settlement(guarantee: Guarantee) -> (SenderSettleMode, ReceiverSettleMode) {
    match guarantee {
        Guarantee::AtMostOnce | Guarantee::BestEffort => {
            (SenderSettleMode::Settled, ReceiverSettleMode::First)
        }
        Guarantee::AtLeastOnce => (SenderSettleMode::Unsettled, ReceiverSettleMode::First),
        Guarantee::ExactlyOnce => (SenderSettleMode::Unsettled, ReceiverSettleMode::Second),
    }
}

/// RabbitMQ makes the queue that a link names, and makes it durable only for such a terminus.
fn durability(guarantee: Guarantee) -> TerminusDurability {
    match guarantee >= Guarantee::AtLeastOnce {
        true => TerminusDurability::Configuration,
        false => TerminusDurability::None,
    }
}

impl<'a> Links<'a> {
    /// Fails if the connection does.
    pub(super) async fn sender(&self, to: &Destination) -> Result<Answer<'a, Sender>, String> {
        let (mut session, name) = (self.begin(to).await?, Name::new(self.gate, &to.queue));
        let guarantee = self.amqp.guarantee(to);
        let (ours, theirs) = settlement(guarantee);
        let target = Target::builder().address(&to.queue);
        let builder = Sender::builder()
            .name(&name.0)
            .target(target.durable(durability(guarantee)).build())
            .sender_settle_mode(ours)
            .receiver_settle_mode(theirs)
            .properties(fields(self.amqp.properties.of(to, &["link"])));
        let link = patiently(async { Ok(builder.attach(&mut session).await) }).await?;
        let link = link.map_err(|error| match error {
            SenderAttachError::RemoteClosedWithError(it)
            | SenderAttachError::SessionStopped(SessionStopReason::RemoteEndedWithError(it)) => {
                describe(&it)
            }
            other => other.to_string(),
        });
        let link = link.and_then(|link| name.take(guarantee, true).map(|()| link));
        self.answer(link, session, name).await
    }

    /// Fails if the connection does.
    pub(super) async fn receiver(
        &self,
        Subscription { queue, guarantee }: &Subscription,
    ) -> Result<Answer<'a, Receiver>, String> {
        let nowhere = Destination::default();
        let (mut session, name) = (self.begin(&nowhere).await?, Name::new(self.gate, queue));
        let (theirs, ours) = settlement(*guarantee);
        let source = Source::builder().address(queue);
        let builder = Receiver::builder()
            .name(&name.0)
            .source(source.durable(durability(*guarantee)).build())
            .sender_settle_mode(theirs)
            .receiver_settle_mode(ours)
            .credit_mode(CreditMode::Auto(CREDIT))
            .auto_accept(false)
            .properties(fields(self.amqp.properties.of_connection("link")));
        let link = patiently(async { Ok(builder.attach(&mut session).await) }).await?;
        let link = link.map_err(|error| match error {
            ReceiverAttachError::RemoteClosedWithError(it)
            | ReceiverAttachError::SessionStopped(SessionStopReason::RemoteEndedWithError(it)) => {
                describe(&it)
            }
            other => other.to_string(),
        });
        let link = link.and_then(|link| name.take(*guarantee, false).map(|()| link));
        self.answer(link, session, name).await
    }

    async fn begin(&self, to: &Destination) -> Result<SessionHandle<()>, String> {
        let properties = fields(self.amqp.properties.of(to, &["session"]));
        let (builder, connection) = (Session::builder(), &mut *self.connection.lock().await);
        let begun = builder.properties(properties).begin(connection);
        let failed = |error| format!("the broker begins no session: {error}");
        patiently(async { begun.await.map_err(failed) }).await
    }

    async fn answer<T>(
        &self,
        link: Result<T, String>,
        _session: SessionHandle<()>,
        _name: Name<'a>,
    ) -> Result<Answer<'a, T>, String> {
        match link {
            Ok(link) => Ok(Ok(Attached {
                link,
                _session,
                _name,
            })),
            Err(why) => {
                // A broker that is shutting down has not refused anything.
                self.begin(&Destination::default()).await?;
                Ok(Err(format!("the link is refused: {why}")))
            }
        }
    }
}
