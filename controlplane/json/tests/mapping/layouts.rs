//! Headers, layouts and Action messages.

use serde_json::{Value as Json, json};
use taktgate_json::{
    ActionHeader, ActionPart, Codec, DataSetHeader, Masks, Message, NetworkHeader, NetworkMask,
};
use taktgate_pubsub::ua::ActionState;
use taktgate_uadp::plain::{DataValue, Value};
use taktgate_uadp::{BuiltinType, DateTime, Field, MessageKind};

use crate::{codec, scalar};

const TIME: DateTime = DateTime::from_unix_nanos(1_700_000_000_500_000_000);
const STAMP: &str = "2023-11-14T22:13:20.5Z";

fn pump() -> Codec {
    codec(vec![
        Field::new("on", BuiltinType::Boolean),
        Field::new("flow", BuiltinType::Double),
    ])
}

fn sample() -> Vec<(u16, DataValue)> {
    vec![
        (0, scalar(Value::Boolean(true))),
        (1, scalar(Value::Double(2.5))),
    ]
}

fn header(kind: MessageKind) -> DataSetHeader<'static> {
    DataSetHeader {
        kind,
        dataset_writer_id: Some(4),
        dataset_writer_name: Some("pump".into()),
        publisher_id: Some("line".into()),
        writer_group_name: Some("fast".into()),
        sequence_number: Some(70_000),
        major_version: Some(8),
        minor_version: Some(9),
        timestamp: Some(TIME),
        status: Some(0x4000_0000),
    }
}

fn message(masks: Masks, kind: MessageKind, fields: &[(u16, DataValue)]) -> Vec<u8> {
    let (mut one, mut whole) = (Vec::new(), Vec::new());
    pump().write(&mut one, masks, &header(kind), fields);
    let network = NetworkHeader {
        message_id: "m1".into(),
        publisher_id: Some("line".into()),
        writer_group_name: Some("fast".into()),
        dataset_class_id: None,
    };
    network.write(&mut whole, masks.network, &[one]);
    whole
}

fn json(bytes: &[u8]) -> Json {
    serde_json::from_slice(bytes).unwrap()
}

fn only<'a>(
    bytes: &'a [u8],
    mask: Option<NetworkMask>,
) -> (DataSetHeader<'a>, Vec<(u16, DataValue)>) {
    let Ok(Message::Data(_, mut messages)) = Message::parse(bytes, mask) else {
        panic!("no data in {}", String::from_utf8_lossy(bytes));
    };
    assert_eq!(messages.len(), 1);
    let message = messages.remove(0);
    (message.header, pump().read(&message.payload).unwrap())
}

#[test]
fn the_three_layouts_of_annex_a() {
    let key_frame = |masks| json(&message(masks, MessageKind::KeyFrame, &sample()));
    let payload = json!({"on": true, "flow": 2.5});
    assert_eq!(key_frame(Masks::MINIMAL), payload);
    let mut single = json!({
        "DataSetWriterId": 4, "SequenceNumber": 70_000, "MinorVersion": 9, "Timestamp": STAMP,
        "Status": {"Code": 0x4000_0000, "Symbol": "Uncertain"}, "Payload": payload,
    });
    assert_eq!(
        key_frame(Masks::MULTIPLE),
        json!({"MessageId": "m1", "MessageType": "ua-data", "PublisherId": "line", "Messages": [single]})
    );
    single["PublisherId"] = json!("line");
    assert_eq!(key_frame(Masks::SINGLE), single);
}

#[test]
fn every_mask_gives_its_members_and_reads_back() {
    for network in (0..0x80).filter(|it| it & 0x20 == 0) {
        let single_bits = (0..12).map(|bit| 1 << bit);
        for dataset in single_bits.chain([0, 0xfff, 0xffd]) {
            let masks = Masks::from_bits(network, dataset, 0);
            let bytes = message(masks, MessageKind::KeyFrame, &sample());
            let (outer, inner) = (network & 1 != 0, network & 2 != 0);
            let (has, has_outer) = (
                |bits| inner && dataset & bits != 0,
                |bit| outer && network & bit != 0,
            );
            let all = header(MessageKind::KeyFrame);
            let expected = DataSetHeader {
                kind: all.kind,
                dataset_writer_id: all.dataset_writer_id.filter(|_| has(0x1)),
                dataset_writer_name: all.dataset_writer_name.filter(|_| has(0x40)),
                publisher_id: all
                    .publisher_id
                    .filter(|_| has_outer(0x8) || !outer && has(0x100)),
                writer_group_name: all
                    .writer_group_name
                    .filter(|_| has_outer(0x40) || has(0x200)),
                sequence_number: all.sequence_number.filter(|_| has(0x4)),
                major_version: all.major_version.filter(|_| has(0x2)),
                minor_version: all.minor_version.filter(|_| has(0x402)),
                timestamp: all.timestamp.filter(|_| has(0x8)),
                status: all.status.filter(|_| has(0x10)),
            };
            for hint in [None, Some(masks.network)] {
                assert_eq!(
                    only(&bytes, hint),
                    (expected.clone(), sample()),
                    "{masks:?}"
                );
            }
            let whole = json(&bytes);
            assert_eq!(whole.get("DataSetClassId").is_some(), has_outer(0x10));
            let messages = if outer { &whole["Messages"] } else { &whole };
            assert_eq!(messages.is_object(), network & 4 != 0);
        }
    }
}

#[test]
fn deltas_events_and_keep_alives() {
    let masks = Masks::from_bits(0x6, 0x825, 0x1);
    let changed = &sample()[1..];
    for (kind, name, fields, payload) in [
        (
            MessageKind::DeltaFrame,
            "ua-deltaframe",
            changed,
            json!({"flow": {"Value": 2.5}}),
        ),
        (
            MessageKind::Event,
            "ua-event",
            &sample(),
            json!({"on": true, "flow": 2.5}),
        ),
        (MessageKind::KeepAlive, "ua-keepalive", &[], json!(null)),
    ] {
        let bytes = message(masks, kind, fields);
        assert_eq!(
            (&json(&bytes)["MessageType"], &json(&bytes)["Payload"]),
            (&json!(name), &payload)
        );
        let (header, read) = only(&bytes, None);
        assert_eq!((header.kind, &read[..]), (kind, fields));
    }
    assert_eq!(
        only(br#"{"DataSetWriterId":4}"#, None).0.kind,
        MessageKind::KeepAlive
    );
}

#[test]
fn what_other_publishers_write_in_headers() {
    let text = "\u{feff}{\"MessageId\":\"x\",\"MessageType\":\"ua-data\",\"PublisherId\":12,\"Vendor\":1,\"Messages\":
        [{\"DataSetWriterId\":\"4\",\"Status\":1073741824,\"Timestamp\":\"2023-11-14T23:13:20.500+01:00\",
        \"MetaDataVersion\":{\"MajorVersion\":3},\"Payload\":{\"extra\":[],\"flow\":3}}]}";
    let (header, fields) = only(text.as_bytes(), None);
    let expected = DataSetHeader {
        dataset_writer_id: Some(4),
        publisher_id: Some("12".into()),
        major_version: Some(3),
        minor_version: Some(0),
        timestamp: Some(TIME),
        status: Some(0x4000_0000),
        ..DataSetHeader::default()
    };
    assert_eq!(
        (header, fields),
        (expected, vec![(1, scalar(Value::Double(3.0)))])
    );
}

#[test]
fn a_known_mask_keeps_fields_from_being_taken_for_headers() {
    let codec = codec(vec![Field::new("MessageType", BuiltinType::String)]);
    let bytes = br#"{"MessageType":"ua-status"}"#;
    let Ok(Message::Data(_, messages)) = Message::parse(bytes, Some(Masks::MINIMAL.network)) else {
        panic!("it was taken for a status");
    };
    assert_eq!(codec.read(&messages[0].payload).unwrap().len(), 1);
}

#[test]
fn actions() {
    for (is_request, state, name) in [
        (true, ActionState::Executing, "Executing_1"),
        (false, ActionState::Done, "Done_2"),
    ] {
        let outer = ActionHeader {
            is_request,
            message_id: "m1".into(),
            publisher_id: "line".into(),
            requestor_id: "mes".into(),
            timestamp: Some(TIME),
            response_address: is_request.then(|| "answers".into()),
            correlation_data: Some(vec![1, 2, 3]),
            timeout_hint: is_request.then_some(500.0),
        };
        let inner = DataSetHeader {
            dataset_writer_id: Some(4),
            status: (!is_request).then_some(0),
            ..Default::default()
        };
        let action = ActionPart {
            action_target_id: 2,
            request_id: 77,
            state,
        };
        let (mut one, mut whole) = (Vec::new(), Vec::new());
        pump().write_action(
            &mut one,
            Masks::MULTIPLE.dataset,
            is_request,
            &inner,
            action,
            &sample(),
        );
        outer.write(&mut whole, &[one]);

        let mut expected = json!({
            "MessageId": "m1", "MessageType": "ua-action-response", "PublisherId": "line",
            "Timestamp": STAMP, "CorrelationData": "AQID", "RequestorId": "mes",
            "Messages": [{
                "DataSetWriterId": 4, "ActionTargetId": 2, "RequestId": 77, "ActionState": name,
                "Payload": {"on": true, "flow": 2.5},
            }],
        });
        if is_request {
            expected["MessageType"] = json!("ua-action-request");
            (expected["ResponseAddress"], expected["TimeoutHint"]) =
                (json!("answers"), json!(500.0));
        } else {
            expected["Messages"][0]["Status"] = json!({});
        }
        assert_eq!(json(&whole), expected);
        let Ok(Message::Action(read, messages)) = Message::parse(&whole, None) else {
            panic!("no Action in {expected}");
        };
        assert_eq!(
            (read, &messages[0].header, messages[0].action),
            (outer, &inner, action)
        );
        assert_eq!(pump().read(&messages[0].payload).unwrap(), sample());
    }
}
