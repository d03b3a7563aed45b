//! Damaged files give errors, and never a panic or a control character.

use pcap_file::DataLink;
use taktgate_tools::DecodeOptions;
use taktgate_uadp::FieldEncoding;

use crate::captures::{fragments, pcap};
use crate::messages::RTPS;
use crate::recording::recording;
use crate::{axis, decode, encode, key_frame, metadata, vectors};

fn mutate(random: &mut fastrand::Rng, file: &[u8]) -> Vec<u8> {
    let mut file = file.to_vec();
    for _ in 0..random.u8(1..4) {
        let at = random.usize(..file.len());
        match random.u8(..8) {
            0 => file.truncate(at + 1),
            1 => file.insert(at, random.u8(..)),
            2 | 3 => file[at] = [0, 0x7f, 0x80, 0xff][random.usize(..4)],
            _ => file[at] ^= 1 << random.u8(..8),
        }
    }
    file
}

/// `before` is read whole, and then `rounds` mutations of `file`, each followed by `after`.
fn survive(
    mut options: DecodeOptions,
    before: &[Vec<u8>],
    file: &[u8],
    after: &[Vec<u8>],
    rounds: usize,
) {
    let mut random = fastrand::Rng::with_seed(file.len() as u64);
    let mut files = before.to_vec();
    for _ in 0..rounds {
        files.push(mutate(&mut random, file));
        files.extend_from_slice(after);
    }
    for json in [false, true] {
        options.json = json;
        let (out, _) = decode(&options, &files);
        assert!(!out.contains(|c: char| c.is_control() && c != '\n'));
    }
}

#[test]
fn uadp() {
    for vector in vectors::all() {
        let configured = DecodeOptions {
            plan: vectors::plan_for(&vector),
            ..DecodeOptions::default()
        };
        for options in [configured, DecodeOptions::default()] {
            survive(options, &[], &vectors::bytes(&vector), &[], 40);
        }
    }
}

#[test]
fn metadata_and_what_is_read_by_it() {
    let mut frame = key_frame(FieldEncoding::RawData);
    let named = encode(&frame);
    frame.writer_ids = None;
    let data = [named, encode(&frame)];
    for message in [metadata(&axis(), 1400), metadata(&axis(), 60)].concat() {
        survive(DecodeOptions::default(), &[], &message, &data, 300);
    }
    for message in &data {
        survive(
            DecodeOptions::default(),
            &metadata(&axis(), 1400),
            message,
            &[],
            300,
        );
    }
}

#[test]
fn rtps_as_binary_and_as_hex() {
    for line in RTPS.concat().lines().filter(|line| !line.starts_with('#')) {
        survive(
            DecodeOptions::default(),
            &[],
            &hex::decode(line).unwrap(),
            &[],
            60,
        );
        survive(DecodeOptions::default(), &[], line.as_bytes(), &[], 10);
    }
}

#[test]
fn capture_files() {
    let fragmented = [false, true].map(|v6| pcap(DataLink::RAW, &fragments(v6, 1)));
    for file in fragmented.into_iter().chain([recording()]) {
        survive(DecodeOptions::default(), &[], &file, &[], 600);
    }
}
