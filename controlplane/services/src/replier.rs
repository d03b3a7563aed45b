//! One interface at work: takes its requests, and sees that each gets a reply.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use opcua::types::StatusCode;
use taktgate_control_plan::status::{Endpoint, Reasons};
use taktgate_dds::{Error, Guid, Participant, Qos, Reader, Reliability, Writer};
use taktgate_xtypes::Value;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep};

use crate::mapping::Fault;
use crate::operations::Request;
use crate::rpc::{Body, Caller, Exception, Protocol};
use crate::server::{Server, count};

/// The largest serialized request and reply. A value tree takes up to 32 times as much.
const MAX_REQUEST: usize = 1 << 20;
const MAX_REPLY: usize = 4 << 20;
/// The most replies that clients may have yet to acknowledge.
const MAX_UNACKNOWLEDGED: usize = 1024;
/// The most requests of one interface that have no reply yet, whether or not a server has them.
const MAX_OPEN: usize = 4096;
/// How long a reply waits until it can reach its client's reader, and for room in the history.
const PATIENCE: Duration = Duration::from_secs(3);
const RETRY: Duration = Duration::from_millis(5);

pub(crate) struct Replier {
    pub(crate) protocol: Protocol,
    servers: Arc<[Arc<Server>]>,
    requests: Reader,
    replies: Writer,
    /// What no service set can be held to account for.
    dropped: Mutex<Reasons>,
}

/// What is to become of a request.
enum Verdict {
    Forward(Arc<Server>, Request),
    Refuse(Exception, Fault),
}

impl Replier {
    pub(crate) fn new(
        participant: &Participant,
        protocol: Protocol,
        servers: Arc<[Arc<Server>]>,
    ) -> Result<Self, Error> {
        // Reliable, volatile and keeping all, as DDS-RPC's default is (7.10.2).
        let qos = Qos {
            max_samples: MAX_UNACKNOWLEDGED,
            max_sample_size: MAX_REPLY,
            ..Qos::new(Reliability::Reliable)
        };
        Ok(Self {
            replies: participant.writer(&protocol.reply, &qos)?,
            requests: participant.reader(&protocol.request, &qos)?,
            protocol,
            servers,
            dropped: Mutex::default(),
        })
    }

    /// Dropping the future ends the requests that are open.
    pub(crate) async fn serve(self: Arc<Self>) {
        let (mut batch, mut open) = (Vec::new(), JoinSet::new());
        loop {
            self.requests.take(&mut batch).await;
            for sample in batch.drain(..) {
                while open.try_join_next().is_some() {}
                if open.len() == MAX_OPEN {
                    open.join_next().await;
                }
                if let Some((caller, verdict)) = sample.data.and_then(|data| self.judge(&data)) {
                    open.spawn(Arc::clone(&self).answer(sample.info.writer, caller, verdict));
                }
                // A batch of large requests must not keep the subscriptions from their threads.
                tokio::task::yield_now().await;
            }
        }
    }

    pub(crate) fn endpoints(&self) -> [Endpoint; 2] {
        [self.requests.status(), self.replies.status()]
    }

    pub(crate) fn dropped(&self) -> impl Iterator<Item = (String, u64)> {
        let own = self.dropped.lock().unwrap_or_else(PoisonError::into_inner);
        own.clone().into_iter().chain(self.requests.dropped())
    }

    fn count(&self, reason: &str) {
        let mut dropped = self.dropped.lock().unwrap_or_else(PoisonError::into_inner);
        count(&mut dropped, reason);
    }

    /// `None` for a request that gets no reply from here.
    fn judge(&self, sample: &[u8]) -> Option<(Caller, Verdict)> {
        let Some(call) = self.protocol.read(sample, MAX_REQUEST) else {
            self.count("malformed");
            return None;
        };
        let instance = call.instance_name;
        let addressed = |server: &&Arc<Server>| instance.is_empty() || server.name == instance;
        let servers: Vec<_> = self.servers.iter().filter(addressed).collect();
        if servers.is_empty() {
            self.count("other_instance");
            return None;
        }
        let verdict = match call.body {
            Ok(body) => self.direct(body, &servers),
            Err((exception, fault)) => {
                self.count(match exception {
                    Exception::UnknownOperation => "unknown_operation",
                    Exception::OutOfResources => "oversized",
                    _ => "malformed",
                });
                Verdict::Refuse(exception, fault)
            }
        };
        Some((call.caller, verdict))
    }

    /// Finds the server that a request is for, and a place in its queue.
    fn direct(&self, body: Body, servers: &[&Arc<Server>]) -> Verdict {
        let interface = self.protocol.interface;
        let called = servers.iter().filter(|it| it.is_called(&body.server_id));
        let Some(&server) = called.max_by_key(|it| (interface.is_enabled)(&it.set)) else {
            self.count("unknown_server");
            let known: Vec<_> = servers.iter().map(|it| &it.set.connection).collect();
            let cause = format!("no server has this server_id. There are {known:?}");
            let fault = Fault::new(StatusCode::BadServerUriInvalid, cause);
            return Verdict::Refuse(Exception::InvalidArgument, fault);
        };
        count(&mut server.tally().requests, body.operation.name);
        let refuse = |reason, exception, fault| {
            count(&mut server.tally().failed, reason);
            Verdict::Refuse(exception, fault)
        };
        if !(interface.is_enabled)(&server.set) {
            let cause = format!("the {} service set is off for this server", interface.name);
            let fault = Fault::new(StatusCode::BadServiceUnsupported, cause);
            return refuse("disabled", Exception::Unsupported, fault);
        }
        match (body.operation.request)(body.parameters) {
            Ok(request) => match server.admit() {
                Ok(()) => Verdict::Forward(Arc::clone(server), request),
                Err(fault) => refuse("queue_full", Exception::OutOfResources, fault),
            },
            Err(fault) => refuse("invalid_argument", Exception::InvalidArgument, fault),
        }
    }

    async fn answer(self: Arc<Self>, client: Guid, caller: Caller, verdict: Verdict) {
        let reply = match verdict {
            Verdict::Refuse(exception, fault) => caller.refuse(exception, fault),
            Verdict::Forward(server, request) => {
                let deadline = Instant::now() + server.set.timeout;
                match server.forward(request, deadline).await {
                    Ok(response) => {
                        server.tally().answered += 1;
                        caller.answer(response)
                    }
                    Err((reason, fault)) => {
                        count(&mut server.tally().failed, reason);
                        caller.refuse(Exception::Ok, fault)
                    }
                }
            }
        };
        let status = match self.send(client, &reply).await {
            Ok(()) => return,
            Err(Error::Full) => return self.count("history_full"),
            Err(error @ Error::Oversized { .. }) => (StatusCode::BadResponseTooLarge, error),
            // Such as a string with a NUL in it, which DDS cannot carry.
            Err(error) => (StatusCode::BadEncodingError, error),
        };
        self.count("bad_response");
        let excuse = caller.refuse(Exception::Ok, Fault::new(status.0, status.1.to_string()));
        if let Err(error) = self.send(client, &excuse).await {
            self.count(error.reason());
        }
    }

    async fn send(&self, client: Guid, reply: &Value) -> Result<(), Error> {
        let deadline = Instant::now() + PATIENCE;
        // A request can overtake the discovery of its client's reader, which would miss the reply.
        while !self.replies.reaches(client.prefix) && Instant::now() < deadline {
            sleep(RETRY).await;
        }
        let reply = self.replies.serialize(reply)?;
        loop {
            match self.replies.write_serialized(&reply, None) {
                Err(Error::Full) if Instant::now() < deadline => sleep(RETRY).await,
                outcome => return outcome,
            }
        }
    }
}
