//! One secure channel, from its TCP connection to its end.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use opcua::client::transport::{
    StreamConnection, StreamConnector, TransportConfiguration, TransportPollResult,
};
use opcua::client::{AsyncSecureChannel, SessionRetryPolicy};
use opcua::core::comms::tcp_codec::TcpCodec;
use opcua::core::comms::url::hostname_port_from_url;
use opcua::core::constants::DEFAULT_OPC_UA_SERVER_PORT;
use opcua::core::{RequestMessage, ResponseMessage};
use opcua::sync::RwLock;
use opcua::types::{
    self as ua, ContextOwned, DateTime, DecodingOptions, DepthGauge, EndpointDescription,
    NamespaceMap, NodeId, RequestHeader, StatusCode,
};
use taktgate_control_plan::OpcUaConnection;
use tokio::net::TcpStream;
use tokio::net::tcp::{OwnedReadHalf, OwnedWriteHalf};
use tokio::sync::watch;
use tokio::task::JoinHandle;
use tokio::time::timeout;
use tokio_util::codec::FramedRead;

use crate::guard::{Guard, Guarded};
use crate::{Error, Pki, Service, lenient};

/// The smallest chunk that a server may be limited to (Part 6, 7.1.2.3).
const MIN_CHUNK: usize = 8_192;
/// The most elements of an array. One takes far more memory decoded than on the wire.
const MAX_ARRAY: usize = 1 << 20;
/// How many values may lie one within the other.
const MAX_DEPTH: u64 = 32;

pub(crate) struct Channel {
    inner: Arc<AsyncSecureChannel>,
    guard: Arc<Guard>,
    transport: JoinHandle<()>,
    ended: watch::Receiver<Option<StatusCode>>,
    pub(crate) timeout: Duration,
}

impl Channel {
    /// The caller has checked the certificate of `endpoint`.
    pub(crate) async fn open(
        settings: &OpcUaConnection,
        endpoint: EndpointDescription,
        pki: &Pki,
    ) -> Result<Self, Error> {
        let guard = Arc::new(Guard::new(&endpoint, settings.recv_buffer_size, pki)?);
        let inner = Arc::new(unconnected(settings, endpoint, pki));
        let connect = |url, options| connect(url, options, Arc::clone(&guard));
        let connector = StreamConnector::new(connect, settings.endpoint_url.clone());
        let opening = timeout(settings.timeout, inner.connect_no_retry(&connector));
        let opened = opening.await.map_err(|_| silent(settings.timeout))?;
        let mut events = opened.map_err(|error| guard.explain(error))?;
        let (end, ended) = watch::channel(None);
        let channel = Arc::clone(&inner);
        let transport = tokio::spawn(async move {
            loop {
                // The library allows for the server's clock when it renews its keys, which is
                // needed, but then also shifts each DateTime that it decodes.
                (channel.encoding_context().write().options_mut()).client_offset =
                    Default::default();
                if let TransportPollResult::Closed(status) = events.poll().await {
                    end.send_replace(Some(status));
                    break;
                }
            }
        });
        Ok(Self {
            inner,
            guard,
            transport,
            ended,
            timeout: settings.timeout,
        })
    }

    pub(crate) fn header(&self, token: &NodeId, patience: Duration) -> RequestHeader {
        RequestHeader {
            authentication_token: token.clone(),
            timestamp: DateTime::now(),
            request_handle: self.inner.request_handle(),
            timeout_hint: milliseconds(patience),
            ..Default::default()
        }
    }

    pub(crate) async fn send(
        &self,
        request: RequestMessage,
        patience: Duration,
    ) -> Result<ResponseMessage, ua::Error> {
        // The library's own time-out does not run while it waits to write.
        match timeout(patience, self.inner.send(request, patience)).await {
            Ok(outcome) => outcome,
            Err(_) => Err(ua::Error::new(StatusCode::BadTimeout, silent(patience))),
        }
    }

    /// A Bad service result is an error.
    pub(crate) async fn call<S: Service>(
        &self,
        mut request: S,
        token: &NodeId,
        patience: Duration,
    ) -> Result<S::Response, Error> {
        *request.header() = self.header(token, patience);
        let response = self.send(request.into(), patience).await;
        let response = response.map_err(|error| self.guard.explain(error))?;
        match response.response_header().service_result {
            status if status.is_bad() => Err(status.into()),
            _ => S::response(response).ok_or(StatusCode::BadUnknownResponse.into()),
        }
    }

    pub(crate) async fn ended(&self) -> Error {
        let mut ended = self.ended.clone();
        let status = ended.wait_for(Option::is_some).await.map(|status| *status);
        let status = status.ok().flatten().filter(StatusCode::is_bad);
        let status = status.unwrap_or(StatusCode::BadConnectionClosed);
        self.guard.explain(status).during("the connection was lost")
    }

    pub(crate) async fn close(&self) {
        let closing = async {
            self.inner.close_channel().await;
            self.ended().await
        };
        let _ = timeout(self.timeout, closing).await;
    }

    /// Fails each request that waits, and all later ones.
    pub(crate) fn abort(&self) {
        self.transport.abort();
    }
}

impl Drop for Channel {
    fn drop(&mut self) {
        self.abort();
    }
}

fn unconnected(
    settings: &OpcUaConnection,
    endpoint: EndpointDescription,
    pki: &Pki,
) -> AsyncSecureChannel {
    let max_message_size = settings.max_message_size;
    let max_chunk_count = (settings.max_chunk_count).unwrap_or(max_message_size / MIN_CHUNK + 1);
    let options = DecodingOptions {
        max_message_size,
        max_chunk_count,
        max_string_length: max_message_size,
        max_byte_string_length: max_message_size,
        max_array_length: MAX_ARRAY,
        decoding_depth_gauge: DepthGauge::new(MAX_DEPTH),
        ..Default::default()
    };
    let context = ContextOwned::new(NamespaceMap::new(), lenient::loaders(), options);
    let ignore_clock_skew = true;
    AsyncSecureChannel::new(
        Arc::new(RwLock::new(pki.store())),
        endpoint.into(),
        SessionRetryPolicy::never(),
        ignore_clock_skew,
        Arc::default(),
        TransportConfiguration {
            send_buffer_size: settings.send_buffer_size,
            recv_buffer_size: settings.recv_buffer_size,
            max_message_size,
            max_chunk_count,
        },
        milliseconds(settings.secure_channel_lifetime),
        Arc::new(RwLock::new(context)),
    )
}

/// The host and the port of an `opc.tcp` URL. An IPv6 address loses its brackets.
pub(crate) fn address(url: &str) -> Result<(String, u16), Error> {
    let (host, port) = hostname_port_from_url(url, DEFAULT_OPC_UA_SERVER_PORT)
        .map_err(|status| Error::new(status, format!("{url:?} is not an opc.tcp URL")))?;
    Ok((host.trim_matches(['[', ']']).into(), port))
}

/// Unlike the library's, this tries each address of a name, and sends small requests at once.
async fn connect(
    url: String,
    options: DecodingOptions,
    guard: Arc<Guard>,
) -> Result<StreamConnection<Guarded<OwnedReadHalf>, OwnedWriteHalf>, ua::Error> {
    let address = address(&url).map_err(|error| ua::Error::new(error.status(), error))?;
    let failed = |error: io::Error| ua::Error::new(StatusCode::BadNotConnected, error);
    let stream = TcpStream::connect(address).await.map_err(failed)?;
    stream.set_nodelay(true).map_err(failed)?;
    let (reader, writer) = stream.into_split();
    let reader = FramedRead::new(Guarded::new(reader, guard), TcpCodec::new(options));
    Ok(StreamConnection::new(reader, writer, url))
}

fn silent(patience: Duration) -> Error {
    let text = format!("the server gave no answer within {patience:?}");
    Error::new(StatusCode::BadTimeout, text)
}

pub(crate) fn milliseconds(duration: Duration) -> u32 {
    duration.as_millis().try_into().unwrap_or(u32::MAX)
}
