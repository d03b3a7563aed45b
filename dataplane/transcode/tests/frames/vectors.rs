//! Messages made by open62541 and asyncua.

use taktgate_transcode::Stamps;
use taktgate_transcode::frames::{Delta, Frames, Scratch};
use taktgate_uadp::plain::{DataSetMessage, Message};
use taktgate_uadp::{
    DataSet, DataSetFieldContentMask as Mask, DataSetHeader, FieldEncoding, MessageKind,
    NetworkMessage, Quirks,
};

use crate::corpus::Vector;
use crate::plain;

/// The first DataSetMessage of a vector.
struct Frame {
    vector: Vector,
    dataset: DataSet,
    message: DataSetMessage,
    body: Vec<u8>,
}

fn frames(quirks: Quirks, wanted: impl Fn(&Vector) -> bool) -> Vec<Frame> {
    let vectors = Vector::all()
        .into_iter()
        .filter(|vector| !vector.is_secured() && wanted(vector));
    let frames = vectors.map(|vector| {
        let layout = vector.layouts()[0];
        let payload = NetworkMessage::parse(&vector.bytes).unwrap().payload();
        Frame {
            dataset: plain::dataset(layout.fields.unwrap()),
            message: DataSetMessage::decode_with(payload, layout, quirks).unwrap(),
            body: payload[DataSetHeader::parse(payload).unwrap().1..].to_vec(),
            vector,
        }
    });
    frames.collect()
}

#[test]
fn delta_frames_change_the_fields_that_they_name_and_no_other() {
    let deltas = frames(Quirks::empty(), |v| {
        v.json["expect"]["messages"][0]["type"] == "delta_frame"
    });
    assert_eq!(deltas.len(), 6);
    for Frame {
        vector,
        dataset,
        message,
        body,
    } in deltas
    {
        let (encoding, name) = (message.header.encoding, &vector.name);
        let frames = Frames::compile(&dataset, Quirks::empty()).unwrap();
        // No field is Null, so that it would show if one were wiped.
        let old = plain::fields(&dataset, FieldEncoding::RawData, &[0; 256]);
        let mut new = old.clone();
        let is_sorted = message.fields.is_sorted_by_key(|(index, _)| index);
        for (index, field) in message.fields {
            new[usize::from(index)] = field;
        }
        let [old, new] = [old, new].map(|fields| plain::key_body(&dataset, encoding, &fields));
        let mut out = [0; 256];
        let merged = frames
            .merge(encoding, &old, &body, &mut out, &mut Scratch::new(32))
            .unwrap();
        assert_eq!(out[..merged.written], new, "{name}");
        if let Delta::Written(len) = frames.delta(encoding, &old, &new, &mut out).unwrap() {
            assert_eq!(
                body[..merged.read] == out[..len],
                vector.conforms() && is_sorted,
                "{name}"
            );
        }
    }
}

#[test]
fn promoted_fields_are_those_of_open62541() {
    let promoting = frames(Quirks::empty(), |v| {
        v.conforms() && v.json["expect"].get("promoted_fields").is_some()
    });
    assert_eq!(promoting.len(), 1);
    for Frame {
        vector,
        mut dataset,
        message,
        body,
    } in promoting
    {
        let promoted = Message::decode(&vector.bytes, &vector.layouts())
            .unwrap()
            .promoted_fields
            .unwrap();
        for (field, (_, value)) in dataset.fields.iter_mut().zip(message.fields) {
            field.promoted = promoted.contains(&value.value.unwrap());
        }
        let (frames, mut out) = (
            Frames::compile(&dataset, Quirks::empty()).unwrap(),
            [0; 256],
        );
        let len = frames
            .promote(message.header.encoding, &body, &mut out)
            .unwrap();
        let sent = NetworkMessage::parse(&vector.bytes)
            .unwrap()
            .header
            .promoted_fields;
        assert_eq!(Some(&out[..len]), sent, "{}", vector.name);
    }
}

#[test]
fn deviating_key_frames_are_recoded_into_conforming_ones() {
    for (name, quirks, mask) in [
        (
            "asyncua/raw_padded_string",
            Quirks::UNPADDED_RAW_STRINGS,
            Mask::RAW_DATA,
        ),
        (
            "open62541/raw_matrix_2x3",
            Quirks::RAW_MATRIX_WITHOUT_RANK,
            Mask::RAW_DATA,
        ),
        (
            "asyncua/data_value_all_members",
            Quirks::DATA_VALUE_ORDER,
            Mask::all() - Mask::RAW_DATA,
        ),
    ] {
        let Frame {
            dataset,
            message,
            body,
            ..
        } = frames(quirks, |vector| vector.name == name).remove(0);
        assert_eq!(message.header.kind, MessageKind::KeyFrame);
        let (frames, mut out) = (Frames::compile(&dataset, quirks).unwrap(), [0; 256]);
        let recoded = frames
            .recode(mask.encoding(), &body, 0, mask, Stamps::default(), &mut out)
            .unwrap();
        let fields: Vec<_> = message.fields.into_iter().map(|(_, field)| field).collect();
        assert_eq!(
            out[..recoded.written],
            plain::key_body(&dataset, mask.encoding(), &fields),
            "{name}"
        );
    }
}
