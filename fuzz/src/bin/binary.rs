//! OPC UA Binary: values in Variants and DataValues, and the structures of discovery.
//!
//! Input: what it is (by two bits: a Variant, a DataValue, a probe or an announcement), and that.

#![no_main]

use std::sync::LazyLock;
use std::time::Duration;

use taktgate_pubsub::{Announcement, Body, Collector, Keyring, to_dataset};
use taktgate_transcode::frames::Frames;
use taktgate_transcode::{Layout, Members, ToDds, derive_type};
use taktgate_uadp::plain::{self, DataSetMessage};
use taktgate_uadp::{BuiltinType, DataSet, Field, FieldEncoding, Quirks, json};
use taktgate_xtypes::Representation;

static ANY: LazyLock<Layout> = LazyLock::new(|| {
    let fields = vec![Field::new("any", BuiltinType::Variant)];
    Layout::compile(
        &DataSet {
            fields,
            ..DataSet::default()
        },
        Quirks::empty(),
    )
    .unwrap()
});

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Some((what, bytes)) = data.split_first() else {
        return;
    };
    match what & 3 {
        0 => value(FieldEncoding::Variant, bytes),
        1 => value(FieldEncoding::DataValue, bytes),
        kind => discovery(&[&[0x91, 0x80, (kind - 1) << 2, 7], bytes].concat()),
    }
});

/// A value that the plain codec reads has the length that the compiled one finds, and reads back.
fn value(encoding: FieldEncoding, bytes: &[u8]) {
    let prefix = [1 | (encoding as u8) << 1, 1, 0];
    let decode =
        |bytes: &[u8]| DataSetMessage::decode(&[&prefix, bytes].concat(), plain::Layout::default());
    let measured = ANY.field_len(0, encoding, bytes);
    if decode(bytes).is_err() {
        return;
    }
    let len = measured.unwrap();
    assert!(decode(&bytes[..len - 1]).is_err());
    let message = decode(&bytes[..len]).unwrap();
    assert!(json::dataset_message(&message).is_object());
    let canonical = message.encode(plain::Layout::default()).unwrap();
    let again = decode(&canonical[prefix.len()..]).unwrap();
    assert_eq!(again.encode(plain::Layout::default()).unwrap(), canonical);
}

/// Metadata goes as far as a learning reader takes it.
fn discovery(datagram: &[u8]) {
    let result = Collector::default().push(datagram, &Keyring::default(), Duration::ZERO);
    let Ok(Some(message)) = result else { return };
    assert!(message.to_json().is_object());
    if let Body::Announcement { announcement, .. } = &message.body
        && let Announcement::MetaData { meta_data, .. } = announcement
        && let Ok(dataset) = to_dataset(meta_data)
    {
        let members = &Members::default();
        _ = Frames::compile(&dataset, Quirks::empty());
        _ = ToDds::compile(&dataset, members, Representation::Xcdr2, Quirks::empty());
        _ = derive_type(&dataset, members).map(|derived| derived.to_idl());
    }
}
