//! AMQP 1.0, on `fe2o3-amqp`.

mod encoding;
mod gate;
mod incoming;
mod links;
mod message;
mod outgoing;

use std::pin::pin;
use std::time::Duration;

use fe2o3_amqp::Connection;
use fe2o3_amqp::connection::ConnectionHandle;
use fe2o3_amqp::types::definitions::Error;
use fe2o3_amqp::types::sasl::{SaslCode, SaslInit, SaslMechanisms, SaslOutcome};
use taktgate_control_plan::broker::{self, SaslMechanism};
use taktgate_control_plan::flows::{Encoding, Endpoint};
use taktgate_ports::{BoxFuture, Destination, Guarantee, Kind, Session, Terms, Topic, Transport};
use tokio::io::{AsyncWriteExt, DuplexStream, duplex, split};
use tokio::sync::Mutex;
use tokio::time::timeout;
use uuid::Uuid;

use self::encoding::split_value;
use self::gate::{Gate, HEADER, MAX_FRAME, read_frame, seal};
use self::links::Links;
use self::outgoing::Ledger;
use crate::properties::Properties;
use crate::stream::{self, Io, Stream, broken};
use crate::{LINGER, PATIENCE, patiently};

/// How long a link that the broker has refused is left alone.
const RETRY: Duration = Duration::from_secs(5);
const SASL_HEADER: &[u8] = b"AMQP\x03\x01\0\0";
const SASL_FRAME: [u8; HEADER] = [0, 0, 0, 0, 2, 1, 0, 0];

/// A client of one AMQP broker.
pub struct Amqp {
    settings: broker::Amqp,
    properties: Properties,
    encoding: Encoding,
    max_body: usize,
    container_id: String,
    ledger: Mutex<Ledger>,
}

/// A broker's error in a line.
fn describe(error: &Error) -> String {
    let description = error.description.as_deref().unwrap_or_default();
    format!("{:?} {description:.300}", error.condition)
}

impl Amqp {
    /// It connects when it is run.
    pub fn new(endpoint: &Endpoint, settings: &broker::Amqp) -> Self {
        Self {
            settings: settings.clone(),
            properties: Properties::new(&settings.broker),
            encoding: endpoint.encoding,
            max_body: endpoint.max_network_message_size,
            container_id: format!("taktgate-{}", Uuid::new_v4()),
            ledger: Mutex::default(),
        }
    }

    /// Metadata goes on the link of its node's data. That keeps their order, and RabbitMQ refuses
    /// a second link that differs in durability.
    fn guarantee(&self, to: &Destination) -> Guarantee {
        let of_data = self.settings.guarantees.get(&to.queue);
        *(of_data.filter(|_| to.kind != Kind::Data)).unwrap_or(&to.guarantee)
    }

    async fn connect(&self) -> Result<Stream, String> {
        let mut stream = stream::connect(&self.settings.broker, "amqp").await?;
        self.log_in(&mut stream.io).await?;
        Ok(stream)
    }

    /// AMQP 1.0, 5.3. The library allows EXTERNAL only over TLS that it has set up itself.
    async fn log_in(&self, io: &mut impl Io) -> Result<(), String> {
        let broker = &self.settings.broker;
        let user = broker.user_name.as_deref().unwrap_or_default().as_bytes();
        let password = broker.password.as_ref().map_or(&[][..], |it| it.expose());
        let (mechanism, response) = match self.settings.mechanism {
            SaslMechanism::Anonymous => ("ANONYMOUS", Vec::new()),
            SaslMechanism::External => ("EXTERNAL", Vec::new()),
            SaslMechanism::Plain => ("PLAIN", [&[], user, password].join(&0)),
        };
        send(io, SASL_HEADER).await?;
        let mut frame = Vec::new();
        read_frame(io, &mut frame).await?;
        if frame != SASL_HEADER {
            return Err("the broker does not offer SASL".into());
        }
        let offer: SaslMechanisms = sasl_frame(io).await?;
        let offered: Vec<_> = offer
            .sasl_server_mechanisms
            .iter()
            .map(|it| &*it.0)
            .collect();
        if !offered.contains(&mechanism) {
            let offered = offered.join(", ");
            return Err(format!("the broker offers {offered:.200}, not {mechanism}"));
        }
        let init = serde_amqp::to_vec(&SaslInit {
            mechanism: mechanism.into(),
            initial_response: Some(response.into()),
            hostname: Some(broker.host.clone()),
        });
        frame = [&SASL_FRAME[..], &init.map_err(|it| it.to_string())?].concat();
        seal(&mut frame);
        send(io, &frame).await?;
        match sasl_frame(io).await.map(|it: SaslOutcome| it.code) {
            Ok(SaslCode::Ok) => Ok(()),
            Ok(code) => Err(format!("the broker refuses the login: {code:?}")),
            Err(error) => Err(format!("the broker refuses the login: {error}")),
        }
    }

    async fn open(&self, stream: DuplexStream) -> Result<ConnectionHandle<()>, String> {
        let idle = self.settings.broker.keep_alive.max(PATIENCE).as_millis();
        let builder = Connection::builder()
            .container_id(&self.container_id)
            .hostname(self.settings.virtual_host.as_str())
            .max_frame_size(MAX_FRAME)
            .channel_max(u16::MAX)
            .idle_time_out(u32::try_from(idle).unwrap_or(u32::MAX))
            .properties(message::fields(self.properties.of_connection("connection")));
        let opened = builder.open_with_stream(stream).await;
        opened.map_err(|error| format!("the broker refuses the connection: {error}"))
    }

    /// Everything that the library does, on its end of the gate.
    async fn converse(
        &self,
        session: &Session,
        gate: &Gate,
        stream: DuplexStream,
        ledger: &mut Ledger,
    ) -> Result<ConnectionHandle<()>, String> {
        let links = Links {
            amqp: self,
            gate,
            connection: Mutex::new(patiently(self.open(stream)).await?),
        };
        session.opened(Terms::default());
        tokio::select! {
            // Receivers go first, so that the answer to a message of ours finds them.
            biased;
            Err(error) = incoming::run(&links, session) => return Err(error),
            outcome = outgoing::run(&links, session, ledger) => outcome?,
        }
        Ok(links.connection.into_inner())
    }

    async fn carry(&self, session: &Session) -> Result<(), String> {
        let mut stream = patiently(self.connect()).await?;
        let ledger = &mut *self.ledger.lock().await;
        ledger.recall();
        let (gate, (ours, theirs)) = (Gate::new(self.max_body), duplex(MAX_FRAME as usize));
        let (from_broker, to_broker) = split(&mut stream.io);
        let (from_library, to_library) = split(ours);
        let mut frames = pin!(async {
            tokio::select! {
                outcome = gate.inward(session, from_broker, to_library) => outcome,
                outcome = gate.outward(from_library, to_broker) => outcome.map_err(broken),
            }
        });
        let mut connection = tokio::select! {
            biased;
            outcome = &mut frames => {
                if let Some((queue, why)) = gate.culprit.get().cloned() {
                    ledger.blame(queue, why);
                }
                let silent = || "the broker is silent, or breaks the protocol".into();
                return Err(outcome.err().unwrap_or_else(silent));
            }
            connection = self.converse(session, &gate, theirs, ledger) => connection?,
        };
        _ = timeout(LINGER, async { tokio::join!(frames, connection.close()) }).await;
        Ok(())
    }
}

async fn send(io: &mut impl Io, bytes: &[u8]) -> Result<(), String> {
    io.write_all(bytes).await.map_err(broken)?;
    io.flush().await.map_err(broken)
}

async fn sasl_frame<T: serde_amqp::serde::de::DeserializeOwned>(
    io: &mut impl Io,
) -> Result<T, String> {
    let mut frame = Vec::new();
    read_frame(io, &mut frame).await?;
    let body = split_value(&frame[HEADER..]).and_then(|it| serde_amqp::from_slice(it.0).ok());
    body.ok_or_else(|| "the broker sent a SASL frame that does not fit".into())
}

impl Transport for Amqp {
    fn run<'a>(&'a self, session: &'a Session) -> BoxFuture<'a, Result<(), String>> {
        Box::pin(self.carry(session))
    }

    /// AMQP has no standard names, so there is only the node of the address.
    fn queue(&self, topic: &Topic<'_>) -> Option<String> {
        (self.settings.node.clone()).filter(|_| topic.kind == Kind::Data)
    }
}
