//! NetworkMessages: headers, security, chunks and the plain codec.
//!
//! Input: the quirks, three bytes that only `programs` reads, a dataset, and datagrams.

#![no_main]

use std::sync::LazyLock;

use taktgate_fuzz::{Input, dataset};
use taktgate_uadp::chunk::Reassembler;
use taktgate_uadp::plain::{Context, Layout, Message};
use taktgate_uadp::security::{Key, KeyData, Policy};
use taktgate_uadp::{NetworkHeader, NetworkMessage, Quirks, json};

static KEYS: LazyLock<[(u32, Key); 2]> = LazyLock::new(|| {
    let key = |policy: Policy| {
        let data = KeyData::new(policy, &vec![1; policy.key_len()]).unwrap();
        Key::new(policy, &data).unwrap()
    };
    [
        (7, key(Policy::Aes128Ctr)),
        (0x0102_0304, key(Policy::Aes256Ctr)),
    ]
});

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let mut input = Input(data);
    let [quirks, layouts, size, _] = [(); 4].map(|()| input.byte());
    let dataset = dataset(input.record());
    let layout = Layout {
        fields: Some(&dataset.fields),
        configured_size: size.into(),
    };
    let context = Context {
        layouts: &[layout; 3][..usize::from(layouts % 4)],
        keys: &*KEYS,
        quirks: Quirks::from_bits_truncate(quirks.into()),
        unverified: false,
    };
    let mut reassembler = Reassembler::new(2, 300);
    for (now, datagram) in (0..).step_by(100_000_000).zip(input) {
        check_header(datagram, context.quirks);
        let datagram = secured(datagram, context.quirks);
        let message = match Message::decode_with(&datagram, context) {
            Ok(message) => message,
            Err(error) => {
                assert!(error.offset <= datagram.len());
                continue;
            }
        };
        check_message(&message, context);
        if let Some(chunk) = &message.chunk
            && let Ok(Some(whole)) = reassembler.push(message.kind, &chunk.as_ref(), now)
        {
            assert_eq!(whole.len(), chunk.total_size as usize);
            assert!(whole[chunk.offset as usize..].starts_with(&chunk.data));
            if let Ok(message) = message.reassembled(whole, context) {
                check_message(&message, context);
            }
        }
    }
});

/// The view agrees with the general parser, and a header that is written reads back.
fn check_header(datagram: &[u8], quirks: Quirks) {
    if let Ok(view) = NetworkMessage::parse(datagram) {
        let (header, len) = NetworkHeader::parse(datagram, Quirks::empty()).unwrap();
        let payload = &datagram[header.payload_range(len, datagram.len()).unwrap()];
        let messages = header.messages(payload).unwrap();
        assert_eq!(header, view.header);
        assert!(
            messages
                .into_iter()
                .flatten()
                .eq(view.messages().into_iter().flatten())
        );
    }
    let Ok((mut header, len)) = NetworkHeader::parse(datagram, quirks) else {
        return;
    };
    header.picoseconds = header.timestamp.and(header.picoseconds);
    let mut out = vec![0; header.encoded_len()];
    assert!(out.len() <= len);
    if let Ok(written) = header.emit(&mut out) {
        assert_eq!(
            NetworkHeader::parse(&out, Quirks::empty()),
            Ok((header, written))
        );
    }
}

/// Encrypts and signs a datagram that claims to be so, since no fuzzer will guess a signature.
fn secured(datagram: &[u8], quirks: Quirks) -> Vec<u8> {
    let mut copy = datagram.to_vec();
    if let Ok((header, len)) = NetworkHeader::parse(datagram, quirks)
        && let Some(security) = header.security.filter(|security| security.signed)
        && let Ok(payload) = header.payload_range(len, datagram.len())
        && let Some((_, key)) = KEYS.iter().find(|(token, _)| *token == security.token_id)
    {
        if let Some(nonce) = security.message_nonce().filter(|_| security.encrypted) {
            key.crypt(nonce, &mut copy[payload]);
        }
        key.sign(&mut copy);
        assert!(key.verify(&copy));
    }
    copy
}

/// What is written reads back as what writes the same. Bytes are compared, since NaN is not NaN.
fn check_message(message: &Message, context: Context<'_>) {
    assert!(json::message(message).is_object());
    let context = Context {
        quirks: Quirks::empty(),
        ..context
    };
    // An invalid message may have lost its fields.
    if message.messages.iter().all(|message| message.header.valid)
        && let Ok(bytes) = message.encode_with(context)
    {
        let again = Message::decode_with(&bytes, context).unwrap();
        assert_eq!(again.encode_with(context).unwrap(), bytes);
    }
}
