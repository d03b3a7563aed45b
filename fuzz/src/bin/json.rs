//! The JSON message mapping: data in a field of each type and shape, Actions and discovery.
//!
//! Input: a message.

#![no_main]

use std::sync::LazyLock;

use taktgate_json::{Codec, DataSetHeader, Masks, Message, Payload};
use taktgate_pubsub::{Announcement, to_dataset};
use taktgate_uadp::{BuiltinType, DataSet, DataType, Enumeration, Field, Structure, StructureKind};

/// Each has the one field `v`.
static CODECS: LazyLock<Vec<Codec>> = LazyLock::new(|| {
    let structure = |kind, inner: DataType| {
        let optional = Field {
            optional: true,
            ..Field::new("Value", inner)
        };
        let fields = vec![Field::new("a", BuiltinType::Int32), optional];
        DataType::from(Structure {
            name: format!("{kind:?}"),
            kind,
            fields,
            encoding_id: None,
        })
    };
    let mode = Enumeration {
        name: "Mode".into(),
        values: vec![("On".into(), 1)],
    };
    let union = structure(StructureKind::Union, mode.into());
    let nested = structure(StructureKind::WithOptionalFields, union.clone());
    let types = BuiltinType::ALL
        .map(DataType::from)
        .into_iter()
        .chain([union, nested]);
    let fields = types.flat_map(|it| {
        (0..3).map(move |rank| Field {
            array_dimensions: vec![0; rank],
            ..Field::new("v", it.clone())
        })
    });
    fields
        .map(|it| {
            Codec::new(
                DataSet {
                    fields: vec![it],
                    ..DataSet::default()
                }
                .into(),
            )
        })
        .collect()
});

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    match Message::parse(data, None) {
        Ok(Message::Data(_, all)) => all.iter().take(4).for_each(|it| payload(&it.payload)),
        Ok(Message::Action(_, all)) => all.iter().take(4).for_each(|it| payload(&it.payload)),
        Ok(Message::Discovery(discovery)) => {
            if let Announcement::MetaData { meta_data, .. } = &discovery.announcement {
                _ = to_dataset(meta_data).map(|it| Codec::new(it.into()));
            }
            if let Ok(bytes) = discovery.to_bytes() {
                is_json(&bytes);
            }
        }
        Err(_) => {}
    }
});

/// Whatever is read can be written, in each encoding.
fn payload(payload: &Payload) {
    for codec in CODECS.iter() {
        let Ok(fields) = codec.read(payload) else {
            continue;
        };
        for encoding in [0, 0x80, 0x800, 0x880] {
            for content in [0, 0x1f, 0x20] {
                let mut out = Vec::new();
                codec.write(
                    &mut out,
                    Masks::from_bits(4, encoding, content),
                    &DataSetHeader::default(),
                    &fields,
                );
                is_json(&out);
            }
        }
    }
}

fn is_json(bytes: &[u8]) {
    let outcome = Message::parse(bytes, Some(Masks::MINIMAL.network));
    assert!(
        !matches!(outcome, Err(taktgate_json::Error::Syntax(_))),
        "{}",
        String::from_utf8_lossy(bytes)
    );
}
