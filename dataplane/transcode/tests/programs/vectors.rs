//! Messages made by open62541 and asyncua, through the compiled path and back.

use taktgate_transcode::{Fault, Layout, needs_xcdr2};
use taktgate_uadp::{
    DataSet, DataSetFieldContentMask as Mask, DataSetHeader, FieldEncoding, MessageKind,
    NetworkMessage, Quirks,
};
use taktgate_xtypes::Representation;

use crate::corpus::Vector;
use crate::reference;
use crate::short::{self, to_dds, to_uadp};

const NONE: Quirks = Quirks::empty();

struct KeyFrame {
    name: String,
    dataset: DataSet,
    encoding: FieldEncoding,
    body: Vec<u8>,
}

fn conforming() -> Vec<KeyFrame> {
    key_frames(|vector| vector.conforms() && !vector.is_secured(), NONE)
}

/// The key frames of the `chosen` vectors, found as a pipeline finds them.
fn key_frames(chosen: impl Fn(&Vector) -> bool, quirks: Quirks) -> Vec<KeyFrame> {
    let mut frames = Vec::new();
    for vector in Vector::all().iter().filter(|vector| chosen(vector)) {
        let message = NetworkMessage::parse(&vector.bytes).unwrap();
        let (mut delimited, mut rest) = (message.messages(), message.payload());
        for layout in vector.layouts() {
            let dataset = reference::dataset(layout.fields.unwrap());
            let bytes = delimited
                .as_mut()
                .map_or(rest, |messages| messages.next().unwrap().1);
            let (header, header_len) = DataSetHeader::parse(bytes).unwrap();
            if header.kind == MessageKind::KeyFrame {
                let fields = Layout::compile(&dataset, quirks).unwrap();
                let body_len = fields.body_len(header.encoding, &bytes[header_len..]);
                let len = header_len + body_len.unwrap();
                let body = bytes[header_len..len].to_vec();
                frames.push(KeyFrame {
                    name: vector.name.clone(),
                    dataset,
                    encoding: header.encoding,
                    body,
                });
                rest = &bytes[len.max(layout.configured_size.into())..];
            }
        }
    }
    frames
}

#[test]
fn key_frames_become_the_samples_that_the_plain_codecs_give() {
    let frames = conforming();
    assert_eq!(frames.len(), 86);
    let mut faults = Vec::new();
    for KeyFrame {
        name,
        dataset,
        encoding,
        body,
    } in &frames
    {
        for representation in [Representation::Xcdr1, Representation::Xcdr2] {
            if representation == Representation::Xcdr1 && needs_xcdr2(dataset) {
                continue;
            }
            let payload = short::sample(&to_dds(dataset, representation, NONE), *encoding, body);
            faults.extend(payload.as_ref().err().map(|&fault| (name.as_str(), fault)));
            let expected = reference::to_dds(dataset, *encoding, body, representation, NONE);
            assert_eq!(payload.ok(), expected, "{name}");
        }
    }
    faults.dedup();
    assert_eq!(
        faults,
        [
            ("open62541/variant_null", Fault::BadStatus),
            (
                "open62541/variant_bad_status_in_place_of_value",
                Fault::BadStatus
            ),
            (
                "open62541/variant_uncertain_as_data_value",
                Fault::UncertainStatus
            ),
            ("open62541/data_value_member_subsets", Fault::BadStatus),
        ]
    );
}

#[test]
fn samples_become_the_producers_bytes_again() {
    let mut checked = 0;
    for KeyFrame {
        name,
        dataset,
        encoding,
        body,
    } in conforming()
    {
        // A sample has no room for nulls, statuses or time stamps.
        let mask = match encoding {
            _ if name.contains("null") => continue,
            FieldEncoding::DataValue => continue,
            FieldEncoding::Variant => Mask::empty(),
            FieldEncoding::RawData => Mask::RAW_DATA,
        };
        let payload = reference::to_dds(&dataset, encoding, &body, Representation::Xcdr2, NONE);
        if let Some(payload) = payload {
            assert_eq!(
                short::body(&to_uadp(&dataset, mask), &payload),
                Ok(body),
                "{name}"
            );
            checked += 1;
        }
    }
    assert_eq!(checked, 76);
}

#[test]
fn deviating_values_are_read_on_request() {
    for (name, quirks) in [
        ("asyncua/raw_padded_string", Quirks::UNPADDED_RAW_STRINGS),
        ("open62541/raw_matrix_2x3", Quirks::RAW_MATRIX_WITHOUT_RANK),
    ] {
        let frame = key_frames(|vector| vector.name == name, quirks).remove(0);
        let (dataset, xcdr2) = (&frame.dataset, Representation::Xcdr2);
        let payload = short::sample(&to_dds(dataset, xcdr2, quirks), frame.encoding, &frame.body);
        let expected = reference::to_dds(dataset, frame.encoding, &frame.body, xcdr2, quirks);
        assert_eq!(payload, Ok(expected.unwrap()), "{name}");
    }
}
