//! Bodies, which may be compressed on the wire.

use std::borrow::Cow;
use std::io::Read;

use bytes::Bytes;
use flate2::Compression;
use flate2::bufread::{GzEncoder, MultiGzDecoder};
use taktgate_control_plan::flows::Encoding;
use taktgate_ports::{Incoming, Kind, Session};

use crate::reason::{MALFORMED, OVERSIZED};

/// Neither JSON nor UADP starts so, which tells gzip even where there are no headers.
const GZIP_MAGIC: [u8; 2] = [0x1f, 0x8b];

/// The body as it is sent. An empty one, which clears a topic, stays empty.
pub(crate) fn pack(body: &Bytes, gzip: bool) -> Bytes {
    if !gzip || body.is_empty() {
        return body.clone();
    }
    let mut packed = Vec::new();
    match GzEncoder::new(&body[..], Compression::fast()).read_to_end(&mut packed) {
        Ok(_) => packed.into(),
        Err(_) => body.clone(),
    }
}

fn unpack(body: &[u8], limit: usize) -> Result<Cow<'_, [u8]>, &'static str> {
    let mut unpacked = Cow::Borrowed(body);
    if body.starts_with(&GZIP_MAGIC) {
        let (mut decoder, mut plain) = (MultiGzDecoder::new(body).take(limit as u64 + 1), vec![]);
        decoder.read_to_end(&mut plain).map_err(|_| MALFORMED)?;
        unpacked = plain.into();
    }
    (unpacked.len() <= limit)
        .then_some(unpacked)
        .ok_or(OVERSIZED)
}

/// Passes on a message whose body is as it came, or counts it. Returns whether it passed.
pub(crate) fn deliver(session: &Session, packed: Incoming<'_>, limit: usize) -> bool {
    let body = unpack(packed.body, limit).inspect_err(|reason| session.count(reason));
    body.map(|body| {
        session.deliver(&Incoming {
            body: &body,
            ..packed
        });
    })
    .is_ok()
}

/// Part 14, 7.3.4.8 and 7.3.5.9.
pub(crate) fn mime_type(encoding: Encoding) -> &'static str {
    match encoding {
        Encoding::Json => "application/json",
        Encoding::Uadp => "application/opcua+uadp",
    }
}

/// A message's type, as headers have it.
pub(crate) fn type_name(kind: Kind) -> String {
    ["ua-", kind.name()].concat()
}

pub(crate) fn type_named(name: &str) -> Option<Kind> {
    let name = name.strip_prefix("ua-")?;
    Kind::ALL.into_iter().find(|kind| kind.name() == name)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn decompression_ends_at_the_limit() {
        let packed = pack(&vec![b' '; 100_000].into(), true);
        assert!(packed.len() < 2000);
        assert_eq!(unpack(&packed, 100_000).unwrap().len(), 100_000);
        assert_eq!(unpack(&packed, 99_999), Err(OVERSIZED));
        assert_eq!(unpack(&packed.repeat(2), 150_000), Err(OVERSIZED));
        assert_eq!(unpack(&packed[..50], 100_000), Err(MALFORMED));
    }
}
