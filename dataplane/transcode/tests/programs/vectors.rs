//! Messages made by open62541 and asyncua, through the compiled path and back.

use taktgate_transcode::{Fault, Stamps, ToDds, ToUadp};
use taktgate_uadp::{
    DataSet, DataSetFieldContentMask as Mask, DataSetHeader, FieldEncoding, MessageKind,
    NetworkMessage,
};
use taktgate_xtypes::Representation;

use crate::corpus::Vector;
use crate::reference;

struct KeyFrame {
    name: String,
    dataset: DataSet,
    encoding: FieldEncoding,
    body: Vec<u8>,
}

/// The key frames with a compiled mapping, found as a pipeline finds them.
fn key_frames() -> Vec<KeyFrame> {
    let mut frames = Vec::new();
    for vector in Vector::all()
        .iter()
        .filter(|vector| vector.conforms() && !vector.is_secured())
    {
        let message = NetworkMessage::parse(&vector.bytes).unwrap();
        let (mut delimited, mut rest) = (message.messages(), message.payload());
        for layout in vector.layouts() {
            let dataset = reference::dataset(layout.fields.unwrap());
            let bytes = delimited
                .as_mut()
                .map_or(rest, |messages| messages.next().unwrap().1);
            let (header, header_len) = DataSetHeader::parse(bytes).unwrap();
            if let (MessageKind::KeyFrame, Ok(program)) =
                (header.kind, ToDds::compile(&dataset, Representation::Xcdr1))
            {
                let len = header_len
                    + program
                        .measure(header.encoding, &bytes[header_len..])
                        .unwrap();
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
    let frames = key_frames();
    assert_eq!(frames.len(), 77);
    let mut faults = Vec::new();
    for KeyFrame {
        name,
        dataset,
        encoding,
        body,
    } in &frames
    {
        for representation in [Representation::Xcdr1, Representation::Xcdr2] {
            let mut out = [0xee; 2048];
            let result = ToDds::compile(dataset, representation)
                .unwrap()
                .run(*encoding, body, &mut out);
            let payload = result.map(|moved| out[..moved.written].to_vec());
            faults.extend(result.err().map(|fault| (name.as_str(), fault)));
            assert_eq!(
                payload.ok(),
                reference::to_dds(dataset, *encoding, body, representation),
                "{name}"
            );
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
    } in key_frames()
    {
        // A sample has no room for nulls, statuses or time stamps.
        let mask = match encoding {
            _ if name.contains("null") => continue,
            FieldEncoding::DataValue => continue,
            FieldEncoding::Variant => Mask::empty(),
            FieldEncoding::RawData => Mask::RAW_DATA,
        };
        if let Some(payload) = reference::to_dds(&dataset, encoding, &body, Representation::Xcdr2) {
            let mut out = [0xee; 2048];
            let len = ToUadp::compile(&dataset, mask)
                .unwrap()
                .run(&payload, Stamps::default(), &mut out)
                .unwrap();
            assert_eq!(out[..len], body, "{name}");
            checked += 1;
        }
    }
    assert_eq!(checked, 68);
}
