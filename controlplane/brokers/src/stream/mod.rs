//! The stream of bytes to a broker: TCP, perhaps under TLS, perhaps in a WebSocket.

mod tls;
mod websocket;

use taktgate_control_plan::broker::Broker;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::task::JoinSet;

pub(crate) trait Io: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Io for T {}

pub(crate) struct Stream {
    pub(crate) io: Box<dyn Io>,
    /// What carries its bytes through a WebSocket, for as long as this is kept.
    _carrier: JoinSet<()>,
}

/// `protocol` is the name of the WebSocket subprotocol.
pub(crate) async fn connect(broker: &Broker, protocol: &str) -> Result<Stream, String> {
    let failed = |error| format!("cannot connect to {}: {error}", authority(broker));
    let socket = TcpStream::connect((broker.host.as_str(), broker.port)).await;
    let socket = socket.map_err(failed)?;
    socket.set_nodelay(true).map_err(failed)?;
    let mut io: Box<dyn Io> = match &broker.tls {
        Some(tls) => Box::new(tls::connect(socket, &broker.host, tls).await?),
        None => Box::new(socket),
    };
    let mut _carrier = JoinSet::new();
    if let Some(path) = &broker.websocket {
        let upgraded = websocket::upgrade(io, &authority(broker), path, protocol).await;
        let upgraded = upgraded.map_err(|error| format!("WebSocket: {error}"))?;
        let (ours, theirs) = tokio::io::duplex(websocket::CHUNK);
        _carrier.spawn(async { _ = websocket::carry(upgraded, theirs).await });
        io = Box::new(ours);
    }
    Ok(Stream { io, _carrier })
}

fn authority(Broker { host, port, .. }: &Broker) -> String {
    match host.contains(':') {
        true => format!("[{host}]:{port}"),
        false => format!("{host}:{port}"),
    }
}

/// The text for a stream that has failed.
pub(crate) fn broken(error: std::io::Error) -> String {
    match error.kind() {
        std::io::ErrorKind::UnexpectedEof => "the broker has closed the connection".into(),
        _ => format!("the connection has failed: {error}"),
    }
}
