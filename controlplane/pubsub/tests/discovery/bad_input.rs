use taktgate_pubsub::{Announcement, Body, Error, to_dataset};

use crate::messages::every_announcement;
use crate::rig::{PLC, datagram, decode};

/// Why a connection is refused whose PublisherId is this Variant.
fn refusal(variant: &[u8]) -> String {
    let mut wire = datagram(&PLC, &Announcement::Connections(vec![Default::default()]));
    // After the headers, the count, the name and Enabled.
    wire.splice(23..24, variant.iter().copied());
    decode(&wire).unwrap_err().to_string()
}

#[test]
fn nesting_is_bounded_on_every_path() {
    let data_values = [23, 1].repeat(30_000);
    let diagnostics = [vec![25], vec![0x40; 60_000]].concat();
    let variants = [0x98, 1, 0, 0, 0].repeat(10_000);
    for variant in [data_values, diagnostics, variants] {
        assert!(refusal(&variant).contains("nested too deeply"));
    }
}

#[test]
fn no_length_is_believed_beyond_the_message() {
    let starts: [&[u8]; _] = [
        &[12],
        &[0x86],
        &[22, 0, 5, 1],
        &[22, 0, 5, 2],
        &[17, 3, 0, 0],
    ];
    for start in starts {
        let refusal = refusal(&[start, &i32::MAX.to_le_bytes()].concat());
        assert!(refusal.contains("a length of 2147483647"), "{refusal}");
    }
}

#[test]
fn what_would_decode_to_far_more_than_it_takes_is_refused() {
    let empty_values = [
        vec![0x97],
        200_000_i32.to_le_bytes().into(),
        vec![0; 200_000],
    ];
    assert!(refusal(&empty_values.concat()).contains("array elements"));
    assert!(refusal(&[0x80, 9, 0, 0, 0]).contains("impossible type"));
    assert!(refusal(&[0xc6, 0, 0, 0, 0]).contains("dimensions and no elements"));
}

#[test]
fn other_messages_are_named() {
    assert_eq!(decode(&[0x01, 0x01, 0, 0]), Err(Error::NotDiscovery));
    let error = decode(&[0x91, 0x80, 0x08, 1, 99, 0, 0]).unwrap_err();
    assert_eq!(
        error.to_string(),
        "unknown AnnouncementType 99 (at byte 0 of the payload)"
    );
}

#[test]
fn every_cut_is_an_error() {
    for announcement in every_announcement() {
        let wire = datagram(&PLC, &announcement);
        assert!((0..wire.len()).all(|len| decode(&wire[..len]).is_err()));
    }
}

#[test]
fn damaged_messages_cause_no_panic() {
    let mut random = fastrand::Rng::with_seed(4);
    let mut survivors = 0;
    for announcement in every_announcement() {
        let wire = datagram(&PLC, &announcement);
        for _ in 0..1500 {
            let mut damaged = wire.clone();
            for _ in 0..random.usize(1..4) {
                let byte = [0, 1, 0x7f, 0x80, 0xff, random.u8(..)][random.usize(..6)];
                damaged[random.usize(..wire.len())] = byte;
            }
            let Ok(Some(message)) = decode(&damaged) else {
                continue;
            };
            survivors += usize::from(message.to_json().is_object());
            if let Body::Announcement {
                announcement: Announcement::MetaData { meta_data, .. },
                ..
            } = message.body
                && let Ok(dataset) = to_dataset(&meta_data)
            {
                assert_eq!(
                    dataset.fields.len(),
                    meta_data.fields.unwrap_or_default().len()
                );
            }
        }
    }
    assert!(survivors > 1000, "{survivors}");
}
