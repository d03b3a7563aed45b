//! A stream of bytes in the binary frames of a WebSocket (RFC 6455).
//!
//! The library's own socket holds each message whole, or fails over a large one, which a broker
//! would then send again. So only its keys and frame headers are used, and payloads pass through.

use std::io::{self, Cursor};

use tokio::io::{
    AsyncBufRead, AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader,
    DuplexStream, split,
};
use tokio::sync::watch;
use tungstenite::handshake::client::generate_key;
use tungstenite::handshake::derive_accept_key;
use tungstenite::protocol::frame::coding::{Control, Data, OpCode};
use tungstenite::protocol::frame::{Frame, FrameHeader};
use uuid::Uuid;

use super::Io;

/// The most bytes in a frame of ours.
pub(super) const CHUNK: usize = 64 << 10;
const MAX_RESPONSE: u64 = 16 << 10;
const MAX_CONTROL_PAYLOAD: u64 = 125;

/// The opening handshake (4.1).
pub(super) async fn upgrade(
    mut io: Box<dyn Io>,
    host: &str,
    path: &str,
    protocol: &str,
) -> io::Result<BufReader<Box<dyn Io>>> {
    let key = generate_key();
    let request = format!(
        "GET {path} HTTP/1.1\r\nHost: {host}\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n\
         Sec-WebSocket-Key: {key}\r\nSec-WebSocket-Version: 13\r\n\
         Sec-WebSocket-Protocol: {protocol}\r\n\r\n"
    );
    io.write_all(request.as_bytes()).await?;
    io.flush().await?;
    let mut io = BufReader::new(io);
    let mut lines = (&mut io).take(MAX_RESPONSE).lines();
    let status = lines.next_line().await?.unwrap_or_default();
    if status.split(' ').nth(1) != Some("101") {
        return Err(io::Error::other(format!("the answer is {status:.80?}")));
    }
    let (expected, mut is_accepted) = (derive_accept_key(key.as_bytes()), false);
    while let Some((name, value)) = (lines.next_line().await?.as_deref()).and_then(header) {
        is_accepted |= name.eq_ignore_ascii_case("Sec-WebSocket-Accept") && value == expected;
    }
    match is_accepted {
        true => Ok(io),
        false => Err(io::Error::other("the answer does not accept our key")),
    }
}

fn header(line: &str) -> Option<(&str, &str)> {
    line.split_once(':').map(|it| (it.0, it.1.trim()))
}

/// Carries bytes between the WebSocket and `inner` until either ends.
pub(super) async fn carry(socket: impl Io, inner: DuplexStream) -> io::Result<()> {
    let ((from_socket, to_socket), (from_inner, to_inner)) = (split(socket), split(inner));
    let (pings, pongs) = watch::channel(Vec::new());
    tokio::select! {
        outcome = receive(BufReader::new(from_socket), to_inner, pings) => outcome,
        outcome = send(from_inner, to_socket, pongs) => outcome,
    }
}

async fn receive(
    mut socket: impl AsyncBufRead + Unpin,
    mut inner: impl AsyncWrite + Unpin,
    pings: watch::Sender<Vec<u8>>,
) -> io::Result<()> {
    loop {
        let (header, length) = read_header(&mut socket).await?;
        let mut payload = (&mut socket).take(length);
        match header.opcode {
            _ if header.mask.is_some() => break,
            OpCode::Data(_) => _ = tokio::io::copy_buf(&mut payload, &mut inner).await?,
            OpCode::Control(Control::Close) => break,
            OpCode::Control(_) if length > MAX_CONTROL_PAYLOAD => break,
            OpCode::Control(control) => {
                let mut bytes = Vec::new();
                payload.read_to_end(&mut bytes).await?;
                if control == Control::Ping {
                    pings.send_replace(bytes);
                }
            }
        }
    }
    Ok(())
}

async fn read_header(socket: &mut (impl AsyncRead + Unpin)) -> io::Result<(FrameHeader, u64)> {
    let mut bytes = Vec::new();
    loop {
        bytes.push(socket.read_u8().await?);
        let header = FrameHeader::parse(&mut Cursor::new(&bytes)).map_err(io::Error::other)?;
        if let Some(header) = header {
            return Ok(header);
        }
    }
}

async fn send(
    mut inner: impl AsyncRead + Unpin,
    mut socket: impl AsyncWrite + Unpin,
    mut pongs: watch::Receiver<Vec<u8>>,
) -> io::Result<()> {
    let (mut chunk, mut bytes) = (vec![0; CHUNK], Vec::new());
    loop {
        let mut frame = tokio::select! {
            Ok(()) = pongs.changed() => Frame::pong(pongs.borrow_and_update().clone()),
            length = inner.read(&mut chunk) => match length? {
                0 => return Ok(()),
                length => Frame::message(chunk[..length].to_vec(), OpCode::Data(Data::Binary), true),
            },
        };
        frame.header_mut().mask = Some(Uuid::new_v4().as_fields().0.to_be_bytes());
        bytes.clear();
        frame.format(&mut bytes).map_err(io::Error::other)?;
        socket.write_all(&bytes).await?;
        socket.flush().await?;
    }
}
