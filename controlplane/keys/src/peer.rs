//! GetSecurityKeys and SetSecurityKeys on another server.

use std::sync::Arc;
use std::time::Duration;

use opcua::types::{
    ByteString, CallMethodRequest, CallRequest, MethodId, ObjectId, StatusCode, Variant,
};
use taktgate_control_plan::keys::{MAX_KEY_COUNT, Peer};
use taktgate_control_plan::status::State;
use taktgate_opcua::{Client, Error, Session};
use tokio::time::sleep;

use crate::batch::Batch;

/// Waits only for the first attempt to connect, so that a service which is down delays no other.
pub(crate) async fn session(peer: &Peer, client: Option<Client>) -> Result<Arc<Session>, Error> {
    let client = client.ok_or(StatusCode::BadShutdown)?;
    while client.status().state == State::PreOperational {
        sleep(Duration::from_millis(10)).await;
    }
    let session = client.session()?;
    match (&peer.application_uri, session.application_uri()) {
        (Some(wanted), found) if wanted != found => Err(Error::new(
            StatusCode::BadCertificateUriInvalid,
            format!("the server there is {found:?}, and not {wanted:?}"),
        )),
        _ => Ok(session),
    }
}

async fn call(
    session: &Session,
    method: MethodId,
    inputs: Vec<Variant>,
) -> Result<Vec<Variant>, Error> {
    let request = CallRequest {
        methods_to_call: Some(vec![CallMethodRequest {
            object_id: ObjectId::PublishSubscribe.into(),
            method_id: method.into(),
            input_arguments: Some(inputs),
        }]),
        ..Default::default()
    };
    let results = session.call(request).await?.results;
    let result = results.into_iter().flatten().next();
    let result = result.ok_or(StatusCode::BadUnknownResponse)?;
    let meaning = match result.status_code {
        status if !status.is_bad() => return Ok(result.output_arguments.unwrap_or_default()),
        StatusCode::BadNotFound => "it has no security group with that id",
        StatusCode::BadUserAccessDenied => "our login lacks the role for that security group",
        _ => "it refuses",
    };
    let status = result.status_code;
    Err(Error::new(status, format!("{meaning} ({status})")))
}

/// The current key of a group, and as many future ones as the service gives.
pub(crate) async fn pull(session: &Session, id: &str) -> Result<Batch, Error> {
    let inputs = vec![id.into(), 0_u32.into(), MAX_KEY_COUNT.into()];
    let outputs = call(session, MethodId::PublishSubscribe_GetSecurityKeys, inputs).await?;
    if let Ok(
        [
            Variant::String(policy),
            Variant::UInt32(first),
            keys,
            Variant::Double(left),
            Variant::Double(lifetime),
        ],
    ) = <[_; 5]>::try_from(outputs)
        && let Ok(keys) = keys.try_cast_to::<Vec<ByteString>>()
    {
        return Batch::parse(policy.as_ref(), first, keys, [left, lifetime]);
    }
    let text = "its answer does not have the arguments of GetSecurityKeys";
    Err(Error::new(StatusCode::BadTypeMismatch, text))
}

pub(crate) async fn push(session: &Session, id: &str, batch: &Batch) -> Result<(), Error> {
    let mut keys = batch.expose().into_iter();
    let inputs = vec![
        id.into(),
        batch.policy.uri().into(),
        batch.first_token_id.into(),
        keys.next().unwrap_or_default().into(),
        keys.collect::<Vec<_>>().into(),
        (batch.time_to_next_key.as_secs_f64() * 1e3).into(),
        (batch.key_lifetime.as_secs_f64() * 1e3).into(),
    ];
    (call(session, MethodId::PublishSubscribe_SetSecurityKeys, inputs).await).map(drop)
}
