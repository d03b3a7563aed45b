//! Keys, signatures and encryption. The vectors show that the algorithms are the right ones.

use taktgate_uadp::chunk::{Chunk, Reassembler};
use taktgate_uadp::plain::{Context, Message, Security};
use taktgate_uadp::security::{Key, KeyData, Mode, Policy, SIGNATURE_LEN};
use taktgate_uadp::{ErrorKind, NetworkHeader, NetworkMessage, Quirks};

use crate::corpus::Vector;
use crate::reading::bytes;

const SIGNED: &str = "open62541/aes128_sign_variant";
const ENCRYPTED: &str = "open62541/aes256_sign_encrypt_variant";

fn key(policy: Policy, fill: u8) -> Key {
    let data = KeyData::new(policy, &vec![fill; policy.key_len()]).unwrap();
    Key::new(policy, &data).unwrap()
}

fn refusal(vector: &Vector, context: Context<'_>) -> Option<ErrorKind> {
    let result = Message::decode_with(&vector.bytes, context);
    result.err().map(|error| error.kind)
}

#[test]
fn no_bit_of_a_secured_message_can_change_unnoticed() {
    for vector in [SIGNED, ENCRYPTED].map(Vector::named) {
        let key = &vector.keys[0].1;
        assert!(key.verify(&vector.bytes));
        for bit in 0..8 * vector.bytes.len() {
            let mut bytes = vector.bytes.clone();
            bytes[bit / 8] ^= 1 << (bit % 8);
            assert!(!key.verify(&bytes), "bit {bit}");
            // A flag may turn it into another message, which then claims no security.
            if let Ok(message) = vector.decode(&bytes, Quirks::empty()) {
                assert!(message.security.is_none_or(|s| !s.signed), "bit {bit}");
            }
        }
        assert!((0..vector.bytes.len()).all(|len| !key.verify(&vector.bytes[..len])));
    }
}

#[test]
fn a_missing_key_is_told_from_a_wrong_one() {
    let vector = Vector::named(SIGNED);
    let (token, right) = vector.keys[0].clone();
    let wrong = key(Policy::Aes128Ctr, 1);
    for (keys, expected) in [
        (
            vec![(token + 1, right.clone())],
            Some(ErrorKind::UnknownKey),
        ),
        (vec![(token, wrong.clone())], Some(ErrorKind::Signature)),
        (vec![(token, wrong), (token, right)], None),
    ] {
        let context = Context {
            keys: &keys,
            ..Context::default()
        };
        assert_eq!(refusal(&vector, context), expected);
    }
}

#[test]
fn only_a_message_in_the_clear_is_read_unverified() {
    let (signed, encrypted) = (Vector::named(SIGNED), Vector::named(ENCRYPTED));
    let context = Context {
        unverified: true,
        ..Context::default()
    };
    assert_eq!(refusal(&signed, context), None);
    assert_eq!(refusal(&encrypted, context), Some(ErrorKind::UnknownKey));
    let keys = &[(signed.keys[0].0, key(Policy::Aes128Ctr, 1))];
    assert_eq!(
        refusal(&signed, Context { keys, ..context }),
        Some(ErrorKind::Signature)
    );
}

#[test]
fn the_view_for_unsecured_messages_refuses_secured_ones() {
    let error = NetworkMessage::parse(&Vector::named(SIGNED).bytes).unwrap_err();
    assert_eq!(error.kind, ErrorKind::Secured);
}

#[test]
fn a_message_is_opened_in_place() {
    let vector = Vector::named("open62541/aes128_sign_encrypt_two_messages");
    let (header, len) = NetworkHeader::parse(&vector.bytes, Quirks::empty()).unwrap();
    let security = header.security.unwrap();
    assert_eq!(security.mode(), Some(Mode::SignAndEncrypt));
    assert_eq!(security.sequence_number(), Some(0x0102_0304));
    let mut payload = vector.bytes[header.payload_range(len, vector.bytes.len()).unwrap()].to_vec();
    vector.keys[0]
        .1
        .crypt(security.message_nonce().unwrap(), &mut payload);

    let plain = vector.decode(&vector.bytes, Quirks::empty()).unwrap();
    let encoded = plain
        .messages
        .iter()
        .map(|m| m.encode(Default::default()).unwrap());
    let messages = header.messages(&payload).unwrap().unwrap();
    assert!(
        messages
            .map(|(id, bytes)| (id, bytes.to_vec()))
            .eq((1..).zip(encoded))
    );
}

#[test]
fn a_copy_is_encrypted_like_the_original_at_every_length() {
    let from: Vec<u8> = (0..=255).cycle().take(1100).collect();
    for key in Policy::ALL.map(|policy| key(policy, 3)) {
        let mut whole = from.clone();
        key.crypt([9; 8], &mut whole);
        assert_ne!(whole, from);
        for len in 0..from.len() {
            let mut to = vec![0xee; len + 1];
            key.crypt_to([9; 8], &from[..len], &mut to);
            assert_eq!((&to[..len], to[len]), (&whole[..len], 0xee));
        }
    }
}

#[test]
fn securing_opening_and_reassembling_allocate_nothing() {
    let key = key(Policy::Aes256Ctr, 3);
    let (mut message, mut reassembler) = ([7; 200], Reassembler::new(2, 200));
    let allocations = allocation_counter::measure(|| {
        key.crypt([1; 8], &mut message);
        key.sign(&mut message);
        for chunk in Chunk::split(1, &message, 64).unwrap() {
            let whole = reassembler.push((), &chunk, 0).unwrap();
            assert_eq!(
                whole.is_some_and(|whole| key.verify(whole)),
                chunk.offset == 192
            );
        }
    });
    assert_eq!(allocations.count_total, 0);
}

#[test]
fn a_footer_is_signed_and_left_in_the_clear() {
    let keys = &[(4, key(Policy::Aes256Ctr, 2))];
    let context = Context {
        keys,
        ..Context::default()
    };
    let mut message = Message::decode(&bytes("81 80 08 02 0900 abcd"), &[]).unwrap();
    message.security = Some(Security {
        footer: Some(b"foot".to_vec()),
        force_key_reset: true,
        ..Security::new(Mode::SignAndEncrypt, 4, [1; 8])
    });
    let wire = message.encode_with(context).unwrap();
    assert!(wire.starts_with(&bytes("81 90 08 0f 04000000 08 0101010101010101 0400")));
    assert!(wire[..wire.len() - SIGNATURE_LEN].ends_with(b"foot"));
    assert_eq!(Message::decode_with(&wire, context), Ok(message));
}

#[test]
fn encryption_needs_a_nonce_of_eight_bytes() {
    let keys = &[(4, key(Policy::Aes128Ctr, 2))];
    let mut wire = [
        bytes("81 10 03 04000000 04 01020304 01"),
        vec![0; SIGNATURE_LEN],
    ]
    .concat();
    keys[0].1.sign(&mut wire);
    let result = Message::decode_with(
        &wire,
        Context {
            keys,
            ..Context::default()
        },
    );
    assert_eq!(result.unwrap_err().kind, ErrorKind::Nonce);
}

#[test]
fn key_data_has_the_length_of_its_policy() {
    let error = KeyData::new(Policy::Aes256Ctr, &[0; 52]).unwrap_err();
    assert_eq!(
        error.to_string(),
        "a key for PubSub-Aes256-CTR has 68 bytes, not 52"
    );
    let data = KeyData::new(Policy::Aes128Ctr, &[0; 52]).unwrap();
    assert_eq!(Key::new(Policy::Aes256Ctr, &data).unwrap_err(), error);
}

#[test]
fn keys_are_serialized_and_never_printed() {
    let data = |fill| KeyData::new(Policy::Aes128Ctr, &[fill; 52]).unwrap();
    let copy: KeyData = serde_json::from_value(serde_json::to_value(data(7)).unwrap()).unwrap();
    assert_eq!(copy, data(7));
    assert_ne!(copy, data(8));
    let key = key(Policy::Aes128Ctr, 7);
    assert_eq!(format!("{copy:#?} {key:#?}"), "KeyData(..) Key(..)");
}
