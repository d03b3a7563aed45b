//! What other implementations send against the specification.

use taktgate_uadp::plain::{DataSetMessage, Layout, Message};
use taktgate_uadp::{BuiltinType, ErrorKind, Field, NetworkHeader, Quirks};

use crate::corpus::Vector;
use crate::reading::bytes;

const BY_REQUEST: [(&str, Quirks); 7] = [
    (
        "asyncua/publisher_id_uint64",
        Quirks::RESERVED_PUBLISHER_ID_TYPE,
    ),
    ("asyncua/dynamic_layout", Quirks::RESERVED_PUBLISHER_ID_TYPE),
    ("asyncua/promoted_fields_one", Quirks::PROMOTED_FIELD_COUNT),
    ("asyncua/promoted_fields_two", Quirks::PROMOTED_FIELD_COUNT),
    ("asyncua/raw_padded_string", Quirks::UNPADDED_RAW_STRINGS),
    ("asyncua/data_value_all_members", Quirks::DATA_VALUE_ORDER),
    ("open62541/raw_matrix_2x3", Quirks::RAW_MATRIX_WITHOUT_RANK),
];

/// Their bytes lack something that the producer was given.
const LOSSY: [&str; 3] = [
    "open62541/raw_null_array",
    "open62541/live_second_message_of_interval",
    "open62541/live_promoted_fields_empty",
];

fn recoverable() -> Vec<Vector> {
    let mut vectors = Vector::all();
    vectors.retain(|vector| vector.json["recoverable"] == true);
    vectors
}

#[test]
fn recoverable_deviations_are_tolerated_unasked() {
    assert_eq!(recoverable().len(), 5);
    for vector in recoverable() {
        let read = vector.read(&vector.bytes, Quirks::empty());
        assert_eq!(read, Ok(vector.expected()), "{}", vector.name);
    }
}

#[test]
fn each_quirk_is_tolerated_with_its_own_flag_only() {
    for (name, quirk) in BY_REQUEST {
        let vector = Vector::named(name);
        let read = |quirks| vector.read(&vector.bytes, quirks);
        assert_eq!(read(quirk), Ok(vector.expected()), "{name}");
        assert_ne!(read(Quirks::empty()), Ok(vector.expected()), "{name}");
        for other in quirk.complement() {
            assert_ne!(read(other), Ok(vector.expected()), "{name}, {other:?}");
        }
    }
}

#[test]
fn the_remaining_deviations_are_read_as_they_stand() {
    let deviating = Vector::all().iter().filter(|v| !v.conforms()).count();
    assert_eq!(
        deviating,
        recoverable().len() + BY_REQUEST.len() + LOSSY.len()
    );
    for vector in LOSSY.map(Vector::named) {
        let message = vector.decode(&vector.bytes, Quirks::empty()).unwrap();
        assert_eq!(
            vector.encode(&message).unwrap(),
            vector.bytes,
            "{}",
            vector.name
        );
    }
}

#[test]
fn every_flag_is_listed_once_under_its_own_name() {
    assert_eq!(Quirks::LIST.len(), Quirks::all().iter().count());
    for (name, flag) in Quirks::all().iter_names() {
        let name = name.to_lowercase();
        assert_eq!(Quirks::named(&name), Some(flag));
        assert_eq!(flag.names().collect::<Vec<_>>(), [name]);
    }
    assert_eq!(Quirks::named("strict"), None);
}

#[test]
fn counted_promoted_fields_may_be_arrays_and_strings() {
    let fields = "83 02000000 0708  0c 01000000 61  00";
    let message = bytes(&format!("81 80 02 0300 {fields} 01 0000"));
    let (header, _) = NetworkHeader::parse(&message, Quirks::PROMOTED_FIELD_COUNT).unwrap();
    assert_eq!(header.promoted_fields.unwrap(), bytes(fields));
}

#[test]
fn a_raw_key_frame_may_count_its_fields_on_request() {
    let fields = ["a", "b"].map(|name| Field::new(name, BuiltinType::Byte));
    let layout = Layout {
        fields: Some(&fields),
        ..Layout::default()
    };
    let read = |text, quirks| {
        DataSetMessage::decode_with(&bytes(text), layout, quirks).map_err(|e| e.kind)
    };
    let plain = read("03 0708", Quirks::empty());
    assert_eq!(read("03 0200 0708", Quirks::RAW_FIELD_COUNT), plain);
    assert_ne!(read("03 0200 0708", Quirks::empty()), plain);
    assert_eq!(
        read("03 0300 070809", Quirks::RAW_FIELD_COUNT),
        Err(ErrorKind::TypeMismatch)
    );
}

#[test]
fn a_delta_frame_can_still_make_the_first_field_null() {
    let fields = ["a", "b", "c"].map(|name| Field::new(name, BuiltinType::Byte));
    let layout = Layout {
        fields: Some(&fields),
        ..Layout::default()
    };
    let indices = |text: &str| -> Vec<u16> {
        let message = DataSetMessage::decode(&bytes(text), layout).unwrap();
        message.fields.iter().map(|(index, _)| *index).collect()
    };
    assert_eq!(indices("8101 0200 0100 0307 0000 00"), [1, 0]);
    assert_eq!(indices("8101 0300 0100 0307 0200 0307 0000 00"), [1, 2]);
    assert_eq!(indices("8501 0300 0000 010307 0000 00 0000 00"), [0]);
}

#[test]
fn a_chunked_announcement_may_have_a_payload_header() {
    let wire = bytes("d1 80 09 07 0000  0500 00000000 04000000 04000000 02 0500 aa");
    let chunk = Message::decode(&wire, &[]).unwrap();
    assert_eq!(chunk.writer_ids, Some(vec![0]));
    assert_eq!(chunk.encode(&[]).unwrap(), wire);
    let whole = chunk.reassembled(&bytes("02 0500 aa"), Default::default());
    assert_eq!(
        whole.unwrap().encode(&[]).unwrap(),
        bytes("91 80 08 07 02 0500 aa")
    );
}
