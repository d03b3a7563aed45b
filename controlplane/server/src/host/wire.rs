//! As much of UA-TCP and of secure channels as the door needs (Part 6).

use std::io;

use opcua::crypto::random;
use opcua::types::{ObjectId, StatusCode};
use tokio::io::{AsyncRead, AsyncReadExt};

/// The most that the library agrees to, and some more for a client that miscounts its padding.
pub(super) const MAX_CHUNK: usize = 65_536 + 1_024;
const HEADER: usize = 8;

/// One message of UA-TCP (Part 6, 7.1.2.2).
pub(super) async fn chunk(stream: &mut (impl AsyncRead + Unpin)) -> io::Result<Vec<u8>> {
    let mut header = [0; HEADER];
    stream.read_exact(&mut header).await?;
    let [.., a, b, c, d] = header;
    let size = u32::from_le_bytes([a, b, c, d]) as usize;
    if !(HEADER..=MAX_CHUNK).contains(&size) {
        return Err(io::ErrorKind::InvalidData.into());
    }
    let mut chunk = header.to_vec();
    chunk.resize(size, 0);
    stream.read_exact(&mut chunk[HEADER..]).await?;
    Ok(chunk)
}

/// All chunks up to a final one.
pub(super) async fn whole_message(stream: &mut (impl AsyncRead + Unpin)) -> io::Result<Vec<u8>> {
    let mut message = Vec::new();
    loop {
        let chunk = chunk(stream).await?;
        message.extend(&chunk);
        if chunk[3] != b'C' {
            return Ok(message);
        }
    }
}

/// Whether a chunk with no security is all of a request of the Discovery service set.
pub(super) fn is_discovery(chunk: &[u8]) -> bool {
    let requests = [
        ObjectId::GetEndpointsRequest_Encoding_DefaultBinary,
        ObjectId::FindServersRequest_Encoding_DefaultBinary,
        ObjectId::FindServersOnNetworkRequest_Encoding_DefaultBinary,
    ];
    body(chunk).is_some_and(|(id, _)| requests.map(|it| it as u32).contains(&id))
}

/// The type and the rest of a message that is one chunk with no security.
fn body(chunk: &[u8]) -> Option<(u32, &[u8])> {
    // The headers of the message, of security and of the sequence come first.
    match *chunk.strip_prefix(b"MSGF")?.get(20..)? {
        [1, 0, a, b, ref rest @ ..] => Some((u16::from_le_bytes([a, b]).into(), rest)),
        [2, 0, 0, a, b, c, d, ref rest @ ..] => Some((u32::from_le_bytes([a, b, c, d]), rest)),
        _ => None,
    }
}

/// Gives an ActivateSessionResponse with no security the nonce that Part 4, 5.7.3, demands. The
/// library leaves it out, and open62541 then ends the session.
pub(super) fn with_nonce(chunk: Vec<u8>) -> Vec<u8> {
    const NONCE: u8 = 32;
    let response = ObjectId::ActivateSessionResponse_Encoding_DefaultBinary as u32;
    // A bare ResponseHeader, and then the lengths of the nonce and of two arrays.
    if body(&chunk).is_none_or(|(id, rest)| id != response || rest.len() != 24 + 3 * 4) {
        return chunk;
    }
    let (head, tail) = (&chunk[HEADER..chunk.len() - 12], &chunk[chunk.len() - 8..]);
    let size = u32::try_from(chunk.len()).unwrap_or(0) + u32::from(NONCE);
    let nonce = random::byte_string(NONCE.into());
    [
        b"MSGF",
        &size.to_le_bytes(),
        head,
        &[NONCE, 0, 0, 0],
        nonce.as_ref(),
        tail,
    ]
    .concat()
}

/// With no reason in words (Part 6, 7.1.2.5).
pub(super) fn error_message(status: StatusCode) -> Vec<u8> {
    let words = [16, status.bits(), u32::MAX].map(u32::to_le_bytes);
    [b"ERRF", words.as_flattened()].concat()
}
