use std::time::Duration;

use serde_json::json;
use taktgate_pubsub::{
    Announcement, Body, Collector, Cycle, Error, Keyring, Probe, Signer, from_dataset, ua,
};
use taktgate_uadp::security::Key;
use taktgate_uadp::{DateTime, PublisherId};

use crate::metadata::everything;
use crate::rig::{PLC, announcement, datagram, dataset, decode, meta_data, plan};

fn bytes(spaced: &str) -> Vec<u8> {
    hex::decode(spaced.replace(' ', "")).unwrap()
}

/// One of each kind, with something in every array, so that the guard meets every shape.
pub(crate) fn every_announcement() -> Vec<Announcement> {
    let endpoint = ua::EndpointDescription {
        endpoint_url: "opc.tcp://plc".into(),
        user_identity_tokens: Some(vec![Default::default()]),
        ..Default::default()
    };
    let inner = ua::DiagnosticInfo {
        symbolic_id: Some(1),
        additional_info: Some("why".into()),
        inner_diagnostic_info: Some(Box::default()),
        ..Default::default()
    };
    let opaque = ua::ByteStringBody::new(vec![1, 2].into(), ua::NodeId::new(3, "x"));
    let values: [ua::Variant; _] = [
        ua::Variant::Empty,
        vec![1.5_f64, 2.5].into(),
        ua::LocalizedText::new("en", "bar").into(),
        ua::QualifiedName::new(2, "q").into(),
        ua::ExpandedNodeId::new_with_namespace("urn:x", 70_000_u32).into(),
        ua::DataValue::new_at(5_u8, ua::DateTime::from(1_i64 << 57)).into(),
        inner.into(),
        ua::ExtensionObject::new(ua::Range::default()).into(),
        ua::ExtensionObject::new(ua::EUInformation::default()).into(),
        ua::ExtensionObject::new(opaque).into(),
    ];
    let property = |value| ua::KeyValuePair {
        key: "p".into(),
        value,
    };
    let group = ua::WriterGroupDataType {
        security_key_services: Some(vec![endpoint.clone()]),
        group_properties: Some(values.map(property).into()),
        data_set_writers: Some(vec![Default::default()]),
        ..Default::default()
    };
    let connection = ua::PubSubConnectionDataType {
        writer_groups: Some(vec![group.clone()]),
        reader_groups: Some(vec![ua::ReaderGroupDataType {
            data_set_readers: Some(vec![Default::default()]),
            ..Default::default()
        }]),
        ..Default::default()
    };
    let mut described = from_dataset(&everything());
    described.simple_data_types = Some(vec![Default::default()]);
    let status = |cycle| Announcement::Status {
        state: ua::PubSubState::Paused,
        cycle,
    };
    vec![
        Announcement::Endpoints {
            endpoints: vec![endpoint],
            status: ua::StatusCode::Good,
        },
        meta_data(3, described.clone()),
        Announcement::WriterConfiguration {
            writers: vec![(3, ua::StatusCode::Good), (4, ua::StatusCode::BadNotFound)],
            group: group.into(),
        },
        Announcement::Connections(vec![connection.clone(), connection.clone()]),
        Announcement::Application {
            description: Box::default(),
            capabilities: vec!["DA".into()],
        },
        status(None),
        status(Some(Cycle {
            next_report_time: DateTime(9),
            timestamp: DateTime(8),
        })),
        Announcement::ActionResponder(vec![connection]),
        Announcement::ActionMetaData {
            dataset_writer_id: 3,
            targets: vec![Default::default()],
            request: described.into(),
            response: Box::default(),
            methods: vec![Default::default()],
        },
    ]
}

#[test]
fn every_probe_has_the_bytes_of_its_tables() {
    let probes = [
        (Probe::Endpoints, "01 01"),
        (
            Probe::MetaData {
                dataset_writer_ids: vec![1, 0x203],
            },
            "01 02 02000000 0100 0302",
        ),
        (
            Probe::WriterConfiguration {
                dataset_writer_ids: vec![5],
            },
            "01 03 01000000 0500",
        ),
        (
            Probe::GroupConfiguration {
                writer_group_id: 6,
                include_writers: true,
            },
            "01 04 0600 01",
        ),
        (
            Probe::Connections {
                transport_profile_uris: vec!["u".into()],
                include_groups: true,
                include_writers: false,
            },
            "01 05 01000000 01000000 75 01 00",
        ),
    ];
    for (probe, payload) in probes {
        let mut wire = bytes(&format!("91 91 04 0900 00 00000000 00 {payload}"));
        assert_eq!(probe.encode(Some(&PLC), None).unwrap(), wire);
        wire.resize(46, 0);
        let message = decode(&wire).unwrap().unwrap();
        assert_eq!(
            (message.publisher_id, message.body),
            (Some(PLC), Body::Probe(probe))
        );
    }
    let wire = bytes("91 94 04 ffffffff 00 00000000 00 02");
    assert_eq!(Probe::FindApplications.encode(None, None).unwrap(), wire);
    let json = decode(&wire).unwrap().unwrap().to_json();
    assert_eq!(json, json!({ "probe": { "type": "find_applications" } }));
}

#[test]
fn a_metadata_probe_with_no_probe_type_is_understood() {
    let message = decode(&bytes("91 81 04 0900 02 01000000 0500"))
        .unwrap()
        .unwrap();
    let dataset_writer_ids = vec![5];
    assert_eq!(
        message.body,
        Body::Probe(Probe::MetaData { dataset_writer_ids })
    );
}

#[test]
fn a_status_has_the_bytes_of_its_tables() {
    let wire =
        "91 91 08 0900 00 00000000 00 05 0000 0200 01 01000000 0900000000000000 0800000000000000";
    assert_eq!(datagram(&PLC, &every_announcement()[6]), bytes(wire));
}

#[test]
fn every_announcement_comes_back_under_its_number() {
    for (sent, number) in every_announcement().iter().zip([1, 2, 3, 4, 5, 5, 5, 6, 7]) {
        let wire = datagram(&PLC, sent);
        assert_eq!(wire[11], number);
        let message = decode(&wire).unwrap().unwrap();
        assert_eq!(datagram(&PLC, announcement(&message)), wire);
        assert_eq!(announcement(&message).to_json(), sent.to_json());
    }
}

#[test]
fn metadata_shows_as_json() {
    let wire = datagram(&PLC, &meta_data(3, from_dataset(&dataset("D", 4))));
    let json = decode(&wire).unwrap().unwrap().to_json();
    assert_eq!(
        json["publisher_id"],
        json!({ "type": "UInt16", "value": 9 })
    );
    let json = &json["announcement"];
    assert_eq!(
        (&json["type"], &json["dataset_writer_id"]),
        (&json!("meta_data"), &json!(3))
    );
    assert_eq!(
        json["meta_data"]["configuration_version"]["major_version"],
        4
    );
    assert_eq!(json["meta_data"]["fields"][0]["data_type"], "i=11");
}

#[test]
fn chunks_of_two_publishers_come_together_in_any_order() {
    let sent = meta_data(3, from_dataset(&everything()));
    let publishers = [PLC, PublisherId::String("other".into())];
    let chunks = publishers
        .iter()
        .map(|id| sent.encode(id, 5, 128, None).unwrap());
    let mut chunks: Vec<_> = chunks.flatten().collect();
    assert!(chunks.len() > 10 && chunks.iter().all(|chunk| chunk.len() <= 128));
    chunks.extend(chunks.clone());
    fastrand::Rng::with_seed(1).shuffle(&mut chunks);
    let (mut collector, keys) = (Collector::default(), Keyring::default());
    let push = |chunk: &Vec<u8>| collector.push(chunk, &keys, Duration::ZERO).unwrap();
    let whole: Vec<_> = chunks.iter().filter_map(push).collect();
    assert_eq!(
        whole.iter().map(announcement).collect::<Vec<_>>(),
        [&sent, &sent]
    );
    assert_eq!(sent.encode(&PLC, 5, 25, None), Err(Error::NoRoom(25)));
}

#[test]
fn an_unsigned_chunk_cannot_complete_a_signed_announcement() {
    let groups = plan(r#"reader.r.connection = "c""#).security_groups;
    let sent = meta_data(3, from_dataset(&everything()));
    let mut signer = Signer::new(&groups[0], 1);
    let mut signed = sent.encode(&PLC, 5, 240, signer.as_mut()).unwrap();
    // The nonce and the signature take 40 bytes, so these have the same offsets.
    let unsigned = sent.encode(&PLC, 5, 200, None).unwrap();
    assert_eq!(signed.len(), unsigned.len());
    let (mut collector, keys) = (Collector::default(), Keyring::new(&groups));
    let mut push = |chunk: &Vec<u8>| collector.push(chunk, &keys, Duration::ZERO).unwrap();
    let last = signed.pop().unwrap();
    assert!(
        signed
            .iter()
            .chain(unsigned.last())
            .all(|chunk| push(chunk).is_none())
    );
    assert_eq!(push(&last).unwrap().verified_by, [0]);
}

#[test]
fn an_encrypted_announcement_needs_its_key() {
    let groups = plan(r#"reader.r.connection = "c""#).security_groups;
    let key = Key::new(groups[0].policy, &groups[0].keys[1].1).unwrap();
    let mut payload = bytes("05 0000 0200 00 01000000");
    key.crypt([7; 8], &mut payload);
    let header = bytes("91 91 08 0900 03 02000000 08 0707070707070707");
    let mut wire = [header, payload, vec![0; 32]].concat();
    key.sign(&mut wire);
    assert_eq!(decode(&wire), Err(Error::Encrypted(2)));
    let message = Collector::default().push(&wire, &Keyring::new(&groups), Duration::ZERO);
    assert_eq!(
        announcement(&message.unwrap().unwrap()),
        &every_announcement()[5]
    );
}
