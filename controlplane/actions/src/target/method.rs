//! Targets that are Methods on an OPC UA server.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock, Mutex, Weak};
use std::time::Duration;

use opcua::core::ResponseMessage;
use opcua::types::{self as ua, BinaryDecodable, StatusCode};
use taktgate_control_plan::actions::{MAX_ARGUMENTS, Signature};
use taktgate_control_plan::status::State;
use taktgate_opcua::{Client, Resolver, Session};
use taktgate_ports::lock;

use crate::Obstacle;
use crate::arguments::{Arguments, Outcome};

/// It leaves every structure encoded, so the generated codecs see nothing of a peer's.
static CONTEXT: LazyLock<ua::ContextOwned> = LazyLock::new(|| {
    let options = ua::DecodingOptions {
        max_message_size: MAX_ARGUMENTS,
        max_string_length: MAX_ARGUMENTS,
        max_byte_string_length: MAX_ARGUMENTS,
        max_array_length: MAX_ARGUMENTS,
        ..Default::default()
    };
    let mut loaders = ua::TypeLoaderCollection::new_empty();
    loaders.add_type_loader(ua::FallbackTypeLoader);
    ua::ContextOwned::new(ua::NamespaceMap::new(), loaders, options)
});

/// The ids of a target's Object and Method in one session, or why it has none.
type Found = (Weak<Session>, Result<[ua::NodeId; 2], String>);

pub(crate) struct Methods {
    client: Client,
    signature: Signature,
    /// By target.
    found: Mutex<HashMap<u16, Found>>,
}

impl Methods {
    pub(super) fn new(client: Client, signature: Signature) -> Self {
        Self {
            client,
            signature,
            found: Mutex::default(),
        }
    }

    pub(super) async fn call(
        &self,
        target: u16,
        values: &Arguments,
        timeout: Duration,
    ) -> Result<Outcome, StatusCode> {
        let session = self
            .client
            .session()
            .or(Err(StatusCode::BadServerNotConnected))?;
        let [object_id, method_id] = self.nodes(&session, target).await?;
        let bytes = &mut &values.bytes[..];
        let inputs = (0..values.count).map(|_| ua::Variant::decode(bytes, &CONTEXT.context()));
        let inputs = inputs.collect::<Result<_, _>>();
        let mut request = ua::CallRequest {
            request_header: session.header(),
            methods_to_call: Some(vec![ua::CallMethodRequest {
                object_id,
                method_id,
                input_arguments: Some(inputs.or(Err(StatusCode::BadDecodingError))?),
            }]),
        };
        let milliseconds = u32::try_from(timeout.as_millis()).unwrap_or(u32::MAX);
        request.request_header.timeout_hint = milliseconds.max(1);
        let response = session.send(request).await.map_err(|it| it.status())?;
        let result = match (response.response_header().service_result, response) {
            (fault, _) if fault.is_bad() => return Err(fault),
            (_, ResponseMessage::Call(response)) => response.results.and_then(|mut it| it.pop()),
            _ => None,
        };
        let result = result.ok_or(StatusCode::BadUnknownResponse)?;
        let outputs = result.output_arguments.into_iter().flatten().map(|output| {
            let value = taktgate_opcua::plain(&ua::DataValue::value_only(output));
            value
                .map(|it| it.value.unwrap_or_default())
                .map_err(|it| it.status())
        });
        let outputs = outputs.collect::<Result<Vec<_>, _>>();
        let values = outputs.and_then(|it| Arguments::new(&it, &self.signature.response));
        Ok(Outcome::new(result.status_code, values))
    }

    /// Looks them up once in each session, and again after a failure.
    async fn nodes(&self, session: &Arc<Session>, id: u16) -> Result<[ua::NodeId; 2], StatusCode> {
        if let Some((of, Ok(nodes))) = lock(&self.found).get(&id)
            && of.as_ptr() == Arc::as_ptr(session)
        {
            return Ok(nodes.clone());
        }
        let target = self.signature.targets.iter().find(|it| it.id == id);
        let (object, method) =
            (target.and_then(|it| it.method.as_ref())).ok_or(StatusCode::BadNotFound)?;
        let find = async {
            let mut resolver = Resolver::new(session).await?;
            Ok([resolver.node(object).await?, resolver.node(method).await?])
        };
        let nodes: Result<_, taktgate_opcua::Error> = find.await;
        let noted = nodes
            .clone()
            .map_err(|error| format!("target {id}: {error}"));
        lock(&self.found).insert(id, (Arc::downgrade(session), noted));
        nodes.map_err(|error| error.status())
    }

    pub(super) fn obstacle(&self) -> Option<Obstacle> {
        let connection = self.client.status();
        if connection.state != State::Operational {
            let why = connection.error.as_deref().unwrap_or("it is connecting");
            return Some((connection.state, format!("its server is not there: {why}")));
        }
        let found = lock(&self.found);
        let current = found.values().filter(|(of, _)| of.strong_count() > 0);
        let fault = current.filter_map(|(_, nodes)| nodes.as_ref().err()).min();
        fault.map(|why| (State::Error, why.clone()))
    }
}
