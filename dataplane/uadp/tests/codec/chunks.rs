//! Reassembly: any order, bounded memory, and no byte from the wrong chunk.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use taktgate_uadp::Quirks;
use taktgate_uadp::chunk::{Chunk, ChunkFault, MAX_CHUNKS, Reassembler};
use taktgate_uadp::plain::{Context, Message};

use crate::corpus::Vector;

const SECOND: u64 = 1_000_000_000;
const TEXT: &[u8] = b"0123456789";

fn part(sequence_number: u16, offset: u32, len: usize) -> Chunk<'static> {
    let data = &TEXT[offset as usize..][..len];
    Chunk {
        sequence_number,
        offset,
        total_size: 10,
        data,
    }
}

#[test]
fn a_secured_message_survives_being_chunked() {
    let vector = Vector::named("open62541/aes256_sign_encrypt_over_256_blocks");
    let message = vector.decode(&vector.bytes, Quirks::empty()).unwrap();
    let layouts = vector.layouts();
    let whole = message.messages[0].encode(layouts[0]).unwrap();
    let chunks: Vec<_> = Chunk::split(3, &whole, 1000).unwrap().collect();
    let mut reassembler = Reassembler::new(1, whole.len());
    let results = chunks.into_iter().rev().filter_map(|chunk| {
        let sent = Message {
            messages: Vec::new(),
            chunk: Some(chunk.into()),
            ..message.clone()
        };
        let got = vector
            .decode(&vector.encode(&sent).unwrap(), Quirks::empty())
            .unwrap();
        let whole = reassembler
            .push((), &got.chunk.as_ref()?.as_ref(), 0)
            .unwrap()?;
        Some(got.reassembled(whole, Context::from(&layouts[..])).unwrap())
    });
    assert_eq!(results.collect::<Vec<_>>(), [message]);
}

#[test]
fn a_chunk_that_does_not_fit_changes_nothing() {
    use ChunkFault::{Duplicate, Malformed, Oversized};
    let mut reassembler = Reassembler::new(1, 16);
    let middle = part(1, 4, 4);
    assert_eq!(reassembler.push((), &middle, 0), Ok(None));
    for (chunk, fault) in [
        (middle, Duplicate),
        (
            Chunk {
                data: b"abcd",
                ..middle
            },
            Malformed,
        ),
        (
            Chunk {
                total_size: 12,
                ..part(1, 0, 4)
            },
            Malformed,
        ),
        (part(1, 0, 2), Malformed),
        (part(1, 6, 4), Malformed),
        (part(1, 4, 6), Malformed),
        (part(1, 0, 10), Malformed),
        (part(2, 2, 4), Malformed),
        (part(2, 0, 0), Malformed),
        (
            Chunk {
                offset: 8,
                ..part(2, 0, 4)
            },
            Malformed,
        ),
        (
            Chunk {
                offset: u32::MAX,
                ..part(2, 0, 1)
            },
            Malformed,
        ),
        (
            Chunk {
                total_size: 17,
                ..part(2, 0, 4)
            },
            Oversized,
        ),
    ] {
        assert_eq!(reassembler.push((), &chunk, 0), Err(fault), "{chunk:?}");
    }
    assert_eq!(reassembler.push((), &part(1, 8, 2), 0), Ok(None));
    assert_eq!(reassembler.push((), &part(1, 8, 2), 0), Err(Duplicate));
    assert_eq!(reassembler.push((), &part(1, 0, 4), 0), Ok(Some(TEXT)));
    assert_eq!(reassembler.take_abandoned(), 0);
}

#[test]
fn the_number_of_chunks_is_bounded() {
    let mut reassembler = Reassembler::new(1, 1 << 20);
    let most = u32::try_from(MAX_CHUNKS).unwrap();
    let chunk = |total_size| Chunk {
        total_size,
        offset: most - 2,
        ..part(1, 0, 1)
    };
    assert_eq!(
        reassembler.push((), &chunk(most + 1), 0),
        Err(ChunkFault::Oversized)
    );
    assert_eq!(reassembler.push((), &chunk(most), 0), Ok(None));
}

#[test]
fn the_message_that_has_waited_longest_makes_room() {
    let mut reassembler = Reassembler::new(2, 16);
    for (now, key) in (0..).zip("abc".chars()) {
        assert_eq!(reassembler.push(key, &part(1, 0, 5), now), Ok(None));
    }
    assert_eq!(
        [reassembler.take_abandoned(), reassembler.take_abandoned()],
        [1, 0]
    );
    assert_eq!(reassembler.push('b', &part(1, 5, 5), 3), Ok(Some(TEXT)));
    assert_eq!(reassembler.push('a', &part(1, 5, 5), 4), Ok(None));
    assert_eq!(reassembler.push('c', &part(1, 5, 5), 5), Ok(Some(TEXT)));
    assert_eq!(reassembler.take_abandoned(), 0);
}

#[test]
fn a_late_chunk_is_not_joined_to_an_old_message() {
    let mut reassembler = Reassembler::new(2, 16);
    assert_eq!(reassembler.push((), &part(1, 0, 5), 0), Ok(None));
    assert_eq!(reassembler.push((), &part(1, 5, 5), 3 * SECOND), Ok(None));
    reassembler.expire(4 * SECOND);
    assert_eq!(reassembler.take_abandoned(), 1);
    reassembler.expire(6 * SECOND);
    assert_eq!(reassembler.take_abandoned(), 1);
}

#[test]
fn a_sequence_number_can_be_used_again_but_a_repeat_is_known() {
    let mut reassembler = Reassembler::new(2, 16);
    let whole = part(0, 0, 10);
    assert_eq!(reassembler.push((), &whole, 0), Ok(Some(TEXT)));
    assert_eq!(reassembler.push((), &whole, 1), Err(ChunkFault::Duplicate));
    assert_eq!(reassembler.push((), &whole, SECOND / 2), Ok(Some(TEXT)));
    let data = b"abcdefghij";
    assert_eq!(
        reassembler.push((), &Chunk { data, ..whole }, SECOND / 2),
        Ok(Some(&data[..]))
    );
    assert_eq!(reassembler.take_abandoned(), 0);
}

#[test]
fn repeats_of_several_finished_messages_are_known() {
    let mut reassembler = Reassembler::new(3, 16);
    for number in 0..3 {
        assert_eq!(
            reassembler.push((), &part(number, 0, 10), 0),
            Ok(Some(TEXT))
        );
    }
    for number in 0..3 {
        assert_eq!(
            reassembler.push((), &part(number, 0, 10), 1),
            Err(ChunkFault::Duplicate)
        );
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 512,
        rng_seed: RngSeed::Fixed(158),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn interleaved_messages_come_out_whole_and_once(
        messages in vec((vec(any::<u8>(), 1..200), 1..80_usize), 1..4),
        order in vec(any::<u16>(), 97),
    ) {
        let numbered = (0..).zip(&messages);
        let chunks = numbered.flat_map(|(number, (bytes, size))| Chunk::split(number, bytes, *size).unwrap());
        let mut twice: Vec<_> = order.iter().cycle().zip(chunks.flat_map(|chunk| [chunk; 2])).collect();
        twice.sort_by_key(|(place, _)| **place);
        let mut reassembler = Reassembler::new(3, 200);
        let mut seen = Vec::new();
        for (_, chunk) in twice {
            let mut wire = vec![0; Chunk::HEADER_LEN + chunk.data.len()];
            prop_assert_eq!(chunk.emit(&mut wire), Ok(wire.len()));
            match reassembler.push((), &Chunk::parse(&wire)?, 0) {
                Ok(whole) => seen.extend(whole.map(|whole| (chunk.sequence_number, whole.to_vec()))),
                Err(fault) => prop_assert_eq!(fault, ChunkFault::Duplicate),
            }
        }
        seen.sort();
        prop_assert!(seen.iter().map(|(_, bytes)| bytes).eq(messages.iter().map(|(bytes, _)| bytes)));
        prop_assert_eq!(reassembler.take_abandoned(), 0);
    }
}
