//! RegisterServer (Part 4, 5.5.5), which takes a secure channel and no session.

use opcua::types::{NodeId, RegisterServerRequest, RegisteredServer};
use taktgate_control_plan::OpcUaConnection;

use crate::channel::Channel;
use crate::endpoint::Endpoint;
use crate::{Error, Pki};

/// Tells the discovery server of `settings` about `server`, once.
pub async fn register(
    settings: &OpcUaConnection,
    pki: &Pki,
    server: RegisteredServer,
) -> Result<(), Error> {
    let endpoint = Endpoint::find(settings, pki).await?;
    let channel = Channel::open(settings, endpoint.description, pki).await?;
    let request = RegisterServerRequest {
        request_header: Default::default(),
        server,
    };
    let outcome = (channel.call(request, &NodeId::null(), settings.timeout)).await;
    channel.close().await;
    (outcome.map(drop)).map_err(|error| error.during("RegisterServer failed"))
}
