//! Requests and responses, whatever their mapping and transport.

mod address;
mod json;
mod seal;
mod uadp;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use opcua::types::StatusCode;
use taktgate_control_plan::actions::{Connection, Mapping, Signature, Way, Writer};
use taktgate_control_plan::status::State;
use taktgate_json::{ActionHeader, ActionMessage, Codec};
use taktgate_plan::actions::Dispatch;
use taktgate_plan::plan::Destination;
use taktgate_ports::{Kind, Link, Message};
use taktgate_uadp::plain::ActionState;
use taktgate_uadp::{DataSet, DateTime, PublisherId};

pub(crate) use self::json::message_id;
pub use self::seal::Seals;
pub(crate) use self::seal::{Nonce, Seal};
use crate::arguments::Arguments;
use crate::{Courier, Obstacle};

/// What takes a connection's messages.
#[derive(Clone, PartialEq)]
pub enum Carrier {
    /// The data plane.
    Datagrams(Courier),
    /// A broker.
    Broker(Link),
}

/// A connection, as its responders and requestors need it.
#[derive(Clone)]
pub struct Port {
    /// Its settings.
    pub connection: Connection,
    /// Its transport.
    pub carrier: Carrier,
    /// What secures its UADP.
    pub seals: Seals,
}

/// Where a message goes.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Peer {
    Datagram(Destination),
    Queue(String),
}

/// A NetworkMessage that has arrived, as far as it is read before it is known whose it is.
#[derive(Clone, Copy)]
pub(crate) enum Heard<'a> {
    Uadp(&'a [u8], Option<SocketAddr>),
    Json(&'a ActionHeader<'a>, &'a [ActionMessage<'a>]),
}

/// What the responses to a request repeat of it.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Ids {
    /// The responder's.
    pub(crate) publisher: PublisherId,
    pub(crate) requestor: Option<PublisherId>,
    pub(crate) correlation: Option<Vec<u8>>,
    pub(crate) target: u16,
    pub(crate) request: u16,
}

/// A request or a response that has arrived.
pub(crate) struct Letter {
    pub(crate) ids: Ids,
    pub(crate) state: ActionState,
    pub(crate) status: StatusCode,
    pub(crate) response_address: Option<String>,
    /// In milliseconds, and not checked.
    pub(crate) timeout_hint: Option<f64>,
    pub(crate) timestamp: Option<DateTime>,
    pub(crate) values: Result<Arguments, StatusCode>,
}

/// A request or a response to be sent.
pub(crate) struct Draft<'a> {
    pub(crate) ids: &'a Ids,
    pub(crate) state: ActionState,
    pub(crate) part: Part<'a>,
    pub(crate) values: &'a Arguments,
}

/// What only one of the two has.
#[derive(Clone, Copy)]
pub(crate) enum Part<'a> {
    Request {
        response_address: Option<&'a str>,
        timeout: Duration,
    },
    Response(StatusCode),
}

/// An Action's signature, ready for both mappings.
pub(crate) struct Contract {
    pub(crate) signature: Signature,
    request: Codec,
    response: Codec,
}

impl Contract {
    pub(crate) fn new(signature: Signature) -> Arc<Self> {
        Arc::new(Self {
            request: Codec::new(signature.request.clone().into()),
            response: Codec::new(signature.response.clone().into()),
            signature,
        })
    }

    pub(crate) fn codec(&self, is_request: bool) -> &Codec {
        if is_request {
            &self.request
        } else {
            &self.response
        }
    }

    pub(crate) fn has_target(&self, id: u16) -> bool {
        self.signature.targets.iter().any(|it| it.id == id)
    }
}

/// Refuses fields that were made for another MajorVersion of `dataset`.
fn check_version(major_version: Option<u32>, dataset: &DataSet) -> Result<(), StatusCode> {
    match (major_version.unwrap_or(0), dataset.major_version) {
        (theirs @ 1.., ours @ 1..) if theirs != ours => Err(StatusCode::BadConfigurationError),
        _ => Ok(()),
    }
}

/// A PublisherId as JSON and topics have it.
pub(crate) fn id_text(id: &PublisherId) -> String {
    match id {
        PublisherId::String(text) => text.clone(),
        number => number.as_ref().as_u64().unwrap_or_default().to_string(),
    }
}

/// Reads and sends the messages of one end.
pub(crate) struct Wire {
    pub(crate) port: Port,
    pub(crate) writer: Writer,
    pub(crate) seal: Option<Seal>,
    uadp: uadp::Framer,
}

impl Wire {
    pub(crate) fn new(port: Port, writer: Writer) -> Self {
        Self {
            seal: port.seals.of(&writer),
            uadp: uadp::Framer::default(),
            port,
            writer,
        }
    }

    /// The requests or responses in `heard` that are for this writer. `is_fresh` judges the nonce
    /// of a signed message, which comes with the RequestorId.
    pub(crate) fn read(
        &mut self,
        heard: Heard<'_>,
        contract: &Contract,
        is_fresh: impl FnOnce(&Nonce, Option<&PublisherId>) -> bool,
    ) -> Result<Vec<Letter>, &'static str> {
        let writer = self.writer.dataset_writer_id;
        match heard {
            Heard::Json(header, messages) => Ok(json::read(header, messages, writer, contract)),
            Heard::Uadp(bytes, _) => {
                let (message, nonce) = seal::open(self.seal.as_ref(), bytes, false)?;
                let requestor = uadp::requestor(&message)?;
                if nonce.is_some_and(|nonce| !is_fresh(&nonce, requestor.as_ref())) {
                    return Err("replay");
                }
                self.uadp.read(message, requestor, writer, contract)
            }
        }
    }

    pub(crate) fn send(
        &mut self,
        draft: &Draft<'_>,
        contract: &Contract,
        to: &Peer,
    ) -> Result<(), &'static str> {
        let kind = match draft.part {
            Part::Request { .. } => Kind::ActionRequest,
            Part::Response(_) => Kind::ActionResponse,
        };
        let messages = match self.writer.mapping {
            Mapping::Json(mask) => vec![json::write(draft, mask, &self.writer, contract)],
            Mapping::Uadp { .. } => {
                (self.uadp).write(draft, &self.writer, contract, self.seal.as_ref())?
            }
        };
        messages.into_iter().try_for_each(|message| {
            if message.len() > self.writer.max_network_message_size {
                return Err("oversized");
            }
            self.post(kind, message, to)
        })
    }

    /// Sends a NetworkMessage as it is.
    pub(crate) fn post(&self, kind: Kind, message: Vec<u8>, to: &Peer) -> Result<(), &'static str> {
        match (&self.port.carrier, &self.writer.way, to) {
            (Carrier::Datagrams(courier), Way::Datagram { marking, .. }, Peer::Datagram(to)) => {
                courier.send(&Dispatch {
                    connection: self.writer.connection.clone(),
                    destination: *to,
                    marking: *marking,
                    message,
                })
            }
            (Carrier::Broker(link), _, Peer::Queue(queue)) if link.is_open() => {
                link.send(Message::new(self.destination(kind, queue), message));
                Ok(())
            }
            _ => Err("not_connected"),
        }
    }

    /// Why no message could be sent now.
    pub(crate) fn obstacle(&self) -> Option<Obstacle> {
        let lack = || self.seal.as_ref()?.lack();
        match &self.port.carrier {
            Carrier::Datagrams(courier) if !courier.is_open() => {
                Some((State::PreOperational, "it waits for the data plane".into()))
            }
            Carrier::Datagrams(_) => lack(),
            Carrier::Broker(link) => {
                let mut status = link.status();
                if status.state != State::Operational {
                    let why = status.error.as_deref().unwrap_or("it is connecting");
                    return Some((status.state, format!("the broker is not there: {why}")));
                }
                let Some(queue) = self.queue(Kind::ActionRequest) else {
                    let why = "its broker has no standard queue for requests: set `queue_name`";
                    return Some((State::Error, why.into()));
                };
                let fault = status.faults.remove(&queue);
                fault.map(|why| (State::Error, why)).or_else(lack)
            }
        }
    }
}
