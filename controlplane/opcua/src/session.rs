//! An activated session, for as long as its channel lasts.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use opcua::core::{RequestMessage, ResponseMessage};
use opcua::crypto::SecurityPolicy;
use opcua::types::{
    self as ua, AttributeId, CloseSessionRequest, NodeId, RequestHeader, ServerState, StatusCode,
    VariableId, Variant,
};
use taktgate_control_plan::OpcUaConnection;
use tokio::task::spawn_blocking;
use tokio::time::sleep;

use crate::channel::Channel;
use crate::data_types::Learnt;
use crate::endpoint::Endpoint;
use crate::login::{Handshake, Ticket};
use crate::publish::Feeds;
use crate::{Error, Pki, Service};

/// The most operations in one request, whatever the server would take.
const MAX_BATCH: usize = 1_000;

/// A session with a server. Once its connection is lost, each request fails.
pub struct Session {
    pub(crate) channel: Channel,
    pub(crate) ticket: Ticket,
    pub(crate) feeds: Arc<Feeds>,
    pub(crate) learnt: Learnt,
    pub(crate) security: String,
    application_uri: String,
    /// Whether it is the session of the ticket that was given.
    pub(crate) resumed: bool,
    /// When the server started, if it says.
    pub(crate) start_time: Option<Variant>,
    pub(crate) nodes_per_read: usize,
    items_per_call: usize,
}

impl Session {
    /// Makes one attempt to connect and log in. A [`Client`](crate::Client) keeps trying.
    pub async fn open(settings: &OpcUaConnection, pki: &Pki) -> Result<Self, Error> {
        Self::resume(settings, pki, &mut None, Arc::default()).await
    }

    /// Goes on with the session of `ticket` if the server still has it, and otherwise makes a new
    /// one. The server's certificate is checked each time.
    pub(crate) async fn resume(
        settings: &OpcUaConnection,
        pki: &Pki,
        ticket: &mut Option<Ticket>,
        feeds: Arc<Feeds>,
    ) -> Result<Self, Error> {
        let endpoint = Endpoint::find(settings, pki).await?;
        let identity = match (endpoint.policy, pki.clone()) {
            (SecurityPolicy::None, _) => None,
            (_, pki) => Some(
                (spawn_blocking(move || pki.identity()).await)
                    .or(Err(StatusCode::BadInternalError))??,
            ),
        };
        let explain = |error: Error| match identity {
            Some(_) if is_refusal(error.status()) => error.help(format_args!(
                "the server may not trust our certificate yet, which is {}",
                pki.own_certificate_path().display()
            )),
            _ => error,
        };
        let channel = Channel::open(settings, endpoint.description.clone(), pki).await;
        let channel = channel.map_err(|it| explain(it.during("the secure channel failed")))?;
        let handshake = Handshake {
            settings,
            endpoint: &endpoint,
            channel: &channel,
            identity: identity.as_ref(),
        };
        let old = match ticket {
            // Only a new session has the list of endpoints that shows a downgrade.
            Some(ticket) if endpoint.strength() >= ticket.strength => {
                handshake.activate(ticket).await.ok()
            }
            _ => None,
        };
        let resumed = old.is_some();
        let new = match old {
            Some(ticket) => ticket,
            None => handshake.new_session().await.map_err(explain)?,
        };
        let mut session = Self {
            channel,
            ticket: ticket.insert(new).clone(),
            feeds,
            learnt: Learnt::default(),
            security: endpoint.security(),
            application_uri: endpoint.description.server.application_uri.as_ref().into(),
            resumed,
            start_time: None,
            nodes_per_read: 1,
            items_per_call: 1,
        };
        session.read_capabilities().await?;
        Ok(session)
    }

    async fn read_capabilities(&mut self) -> Result<(), Error> {
        let limit = |value| match value {
            Some(Variant::UInt32(limit @ 1..)) => MAX_BATCH.min(limit as usize),
            _ => MAX_BATCH,
        };
        let read = VariableId::Server_ServerCapabilities_OperationLimits_MaxNodesPerRead;
        let items = VariableId::Server_ServerCapabilities_OperationLimits_MaxMonitoredItemsPerCall;
        self.nodes_per_read = limit(self.value_of(read).await?);
        self.items_per_call = limit(self.value_of(items).await?);
        self.start_time = (self.value_of(VariableId::Server_ServerStatus_StartTime)).await?;
        Ok(())
    }

    pub(crate) async fn value_of(&self, variable: VariableId) -> Result<Option<Variant>, Error> {
        let [value] = (self.attributes(&variable.into(), [AttributeId::Value])).await?;
        Ok(value.value)
    }

    /// The server's. On a secured channel, its certificate has the same.
    pub fn application_uri(&self) -> &str {
        &self.application_uri
    }

    /// The most monitored items to create with one request.
    pub fn items_per_call(&self) -> usize {
        self.items_per_call
    }

    /// The header for a request that is to go through [`send`](Self::send).
    pub fn header(&self) -> RequestHeader {
        (self.channel).header(&self.ticket.token, self.channel.timeout)
    }

    /// Sends a request of any service, and waits as long as its `timeout_hint` says. A ServiceFault
    /// is a response like any other.
    pub async fn send(
        &self,
        request: impl Into<RequestMessage>,
    ) -> Result<ResponseMessage, ua::Error> {
        let request = request.into();
        let patience = match request.request_header().timeout_hint {
            0 => self.channel.timeout,
            hint => Duration::from_millis(hint.into()),
        };
        self.channel.send(request, patience).await
    }

    /// Fills in the header, and gives the response unless its service result is Bad.
    pub async fn call<S: Service>(&self, request: S) -> Result<S::Response, Error> {
        (self
            .channel
            .call(request, self.token(), self.channel.timeout))
        .await
    }

    pub(crate) fn token(&self) -> &NodeId {
        &self.ticket.token
    }

    /// Ends the session and its subscriptions, so that they no longer take room in the server.
    pub async fn close(&self) {
        let request = CloseSessionRequest {
            delete_subscriptions: true,
            ..Default::default()
        };
        let _ = self.call(request).await;
        self.channel.close().await;
    }

    /// Asks for the server's state again and again. That keeps the session alive, and finds a
    /// server that has gone without closing the connection.
    pub(crate) async fn watch_server(&self, period: Duration) -> Result<Infallible, Error> {
        use ServerState::{Failed, Shutdown, Suspended};
        loop {
            sleep(period).await;
            let state = self.value_of(VariableId::Server_ServerStatus_State).await?;
            if let Some(Variant::Int32(state)) = state
                && let Ok(state @ (Failed | Shutdown | Suspended)) = ServerState::try_from(state)
            {
                let text = format!("the server's state is {state:?}");
                return Err(Error::new(StatusCode::BadServerHalted, text));
            }
        }
    }
}

/// Whether a server that does not trust a client may answer so. Some just hang up.
fn is_refusal(status: StatusCode) -> bool {
    [
        StatusCode::BadSecurityChecksFailed,
        StatusCode::BadCertificateUntrusted,
        StatusCode::BadCertificateInvalid,
        StatusCode::BadCommunicationError,
        StatusCode::BadConnectionClosed,
    ]
    .contains(&status)
}
