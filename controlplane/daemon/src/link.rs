//! Lines of JSON over Unix sockets, which is how the processes talk to each other.

use std::io::{self, BufRead, IoSliceMut, Read, Write};
use std::mem::MaybeUninit;
use std::os::fd::OwnedFd;
use std::os::unix::net;
use std::path::Path;
use std::time::Duration;

use rustix::net::{RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, recvmsg};
use serde::Serialize;
use serde::de::DeserializeOwned;
use taktgate_engine::crossing::LEASE;
use taktgate_engine::link::{MAX_LINE, Request, Response};
use taktgate_engine::plan::MAX_PIPELINES;
use tokio::io::{
    AsyncBufRead, AsyncBufReadExt, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader,
};
use tokio::net::UnixStream;
use tokio::time::timeout;

use crate::state_dir::{DATAPLANE_SOCKET, StateDir};

pub(crate) fn encode(message: &impl Serialize) -> io::Result<Vec<u8>> {
    let mut line = serde_json::to_vec(message)?;
    line.push(b'\n');
    Ok(line)
}

/// Decodes what a read of at most `limit` bytes, up to a newline, gave.
pub(crate) fn decode<T: DeserializeOwned>(line: &[u8], limit: u64) -> io::Result<T> {
    if line.ends_with(b"\n") {
        Ok(serde_json::from_slice(line)?)
    } else if line.len() as u64 == limit {
        let fault = format!("the message is longer than {limit} bytes");
        Err(io::Error::new(io::ErrorKind::InvalidData, fault))
    } else {
        let fault = "the connection closed before a whole message came";
        Err(io::Error::new(io::ErrorKind::UnexpectedEof, fault))
    }
}

pub(crate) fn no_answer(patience: Duration) -> io::Error {
    let fault = format!("no answer within {patience:?}");
    io::Error::new(io::ErrorKind::TimedOut, fault)
}

pub(crate) async fn send(
    stream: &mut (impl AsyncWrite + Unpin),
    message: &impl Serialize,
) -> io::Result<()> {
    stream.write_all(&encode(message)?).await
}

pub(crate) async fn receive<T: DeserializeOwned>(
    stream: &mut (impl AsyncBufRead + Unpin),
    limit: u64,
) -> io::Result<T> {
    let mut line = Vec::new();
    stream.take(limit).read_until(b'\n', &mut line).await?;
    decode(&line, limit)
}

/// A connection to the data plane. That serves one at a time and both other processes ask it, so
/// this must be dropped soon.
pub(crate) struct Conversation(BufReader<UnixStream>);

impl Conversation {
    pub(crate) async fn open(dir: &StateDir) -> io::Result<Self> {
        let stream = UnixStream::connect(dir.entry(DATAPLANE_SOCKET)).await?;
        Ok(Self(BufReader::new(stream)))
    }

    pub(crate) async fn ask(&mut self, request: &Request) -> io::Result<Response> {
        send(&mut self.0, request).await?;
        receive(&mut self.0, MAX_LINE).await
    }
}

/// Puts one request to the data plane.
pub(crate) async fn ask_dataplane(
    dir: &StateDir,
    request: &Request,
    patience: Duration,
) -> io::Result<Response> {
    let exchange = async { Conversation::open(dir).await?.ask(request).await };
    (timeout(patience, exchange).await).unwrap_or_else(|_| Err(no_answer(patience)))
}

/// Puts a request whose answer has descriptors, which tokio cannot receive. It blocks.
pub(crate) fn ask_for_descriptors(
    socket: &Path,
    request: &Request,
) -> io::Result<(Vec<u8>, Vec<OwnedFd>)> {
    let mut stream = net::UnixStream::connect(socket)?;
    stream.set_read_timeout(Some(LEASE))?;
    stream.write_all(&encode(request)?)?;

    // They come with the first byte.
    let mut line = vec![0];
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(3 * MAX_PIPELINES))];
    let mut ancillary = RecvAncillaryBuffer::new(&mut space);
    let first = &mut [IoSliceMut::new(&mut line)];
    recvmsg(&stream, first, &mut ancillary, RecvFlags::CMSG_CLOEXEC)?;
    let mut descriptors = Vec::new();
    for message in ancillary.drain() {
        if let RecvAncillaryMessage::ScmRights(rights) = message {
            descriptors.extend(rights);
        }
    }
    io::BufReader::new(stream.take(MAX_LINE)).read_until(b'\n', &mut line)?;
    Ok((line, descriptors))
}
