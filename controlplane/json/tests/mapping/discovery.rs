//! The discovery messages.

use serde_json::{Value as Json, json};
use taktgate_json::{Discovery, Message};
use taktgate_pubsub::{Announcement, Cycle, from_dataset, to_dataset, ua};
use taktgate_uadp::{
    BuiltinType, DataSet, DataType, DateTime, Enumeration, Field, Structure, StructureKind,
};

const TIME: DateTime = DateTime::from_unix_nanos(1_700_000_000_000_000_000);

fn parse(text: &Json) -> Discovery {
    match Message::parse(text.to_string().as_bytes(), None).unwrap() {
        Message::Discovery(it) => *it,
        other => panic!("{other:?}"),
    }
}

/// Asserts that it reads back, and gives its JSON.
fn written(announcement: Announcement) -> Json {
    let message = Discovery {
        message_id: "m1".into(),
        publisher_id: "line".into(),
        timestamp: Some(TIME),
        writer_group_name: None,
        dataset_writer_name: None,
        announcement,
    };
    let text = serde_json::from_slice(&message.to_bytes().unwrap()).unwrap();
    assert_eq!(parse(&text).announcement, message.announcement, "{text:#}");
    text
}

fn dataset() -> DataSet {
    let mode = Enumeration {
        name: "Mode".into(),
        values: vec![("Off".into(), 0), ("On".into(), 1)],
    };
    let point = Structure {
        name: "Point".into(),
        kind: StructureKind::Plain,
        fields: vec![
            Field::new("x", BuiltinType::Float),
            Field::new("mode", mode),
        ],
        encoding_id: Some("ns=1;i=5".parse().unwrap()),
    };
    let id = Field {
        key: true,
        ..Field::new("id", BuiltinType::UInt16)
    };
    let path = Field {
        array_dimensions: vec![4],
        ..Field::new("path", point)
    };
    DataSet {
        name: "Robot".into(),
        fields: vec![id, path],
        major_version: 3,
        minor_version: 4,
        class_id: None,
    }
}

fn meta_data(text: &Json) -> DataSet {
    let Announcement::MetaData { meta_data, .. } = parse(text).announcement else {
        panic!("no metadata in {text}");
    };
    to_dataset(&meta_data).unwrap()
}

#[test]
fn metadata() {
    let text = written(Announcement::MetaData {
        dataset_writer_id: 4,
        meta_data: from_dataset(&dataset()).into(),
        status: ua::StatusCode::Good,
    });
    assert_eq!(
        (&text["MessageType"], &text["DataSetWriterId"]),
        (&json!("ua-metadata"), &json!(4))
    );
    let (id, path) = (
        &text["MetaData"]["Fields"][0],
        &text["MetaData"]["Fields"][1],
    );
    assert_eq!(
        (&id["DataType"], &id["BuiltInType"], &id["ValueRank"]),
        (&json!("i=5"), &json!(5), &json!(-1))
    );
    let key = json!([{"Key": "nsu=urn:taktgate:types;Key", "Value": {"UaType": 1, "Value": true}}]);
    assert_eq!(id["Properties"], key);
    assert_eq!(
        path["DataType"],
        text["MetaData"]["StructureDataTypes"][0]["DataTypeId"]
    );
    assert_eq!(meta_data(&text), dataset());
}

#[test]
fn metadata_of_1_04_and_with_unlisted_namespaces() {
    for (point, float, name, kind) in [
        (
            json!("nsu=urn:robots;i=9"),
            json!("i=10"),
            json!("nsu=urn:robots;Point"),
            json!(0),
        ),
        (
            json!({"Id": 9, "Namespace": 2}),
            json!({"Id": 10}),
            json!({"Name": "Point", "Uri": 2}),
            json!(0),
        ),
        (
            json!({"Id": 9, "Namespace": "urn:robots"}),
            json!({"Id": 10}),
            json!({"Name": "Point"}),
            json!("Structure_0"),
        ),
    ] {
        let vendor = json!({"UaType": 22, "Value": {"UaTypeId": "nsu=urn:vendor;i=1", "x": 1}});
        let dataset = meta_data(&json!({
            "MessageId": "m", "MessageType": "ua-metadata", "PublisherId": "p", "DataSetWriterId": 1,
            "MetaData": {
                "Name": "Robot",
                "StructureDataTypes": [{
                    "DataTypeId": point, "Name": name,
                    "StructureDefinition": {
                        "StructureType": kind,
                        "Fields": [{"Name": "x", "DataType": float, "ValueRank": -1}],
                    },
                }],
                "Fields": [{
                    "Name": "at", "BuiltInType": 22, "DataType": point, "ValueRank": -1,
                    "Properties": [{"Key": "Vendor", "Value": vendor}],
                }],
            },
        }));
        let DataType::Structure(it) = &dataset.fields[0].data_type else {
            panic!("{point} was not resolved");
        };
        assert_eq!(
            (&*it.name, &it.fields[..]),
            ("Point", &[Field::new("x", BuiltinType::Float)][..])
        );
    }
}

#[test]
fn status() {
    let cycle = Some(Cycle {
        next_report_time: TIME,
        timestamp: TIME,
    });
    let (state, stamp) = (ua::PubSubState::Operational, "2023-11-14T22:13:20Z");
    let mut expected = json!({
        "MessageId": "m1", "MessageType": "ua-status", "PublisherId": "line", "IsCyclic": false, "Status": 2,
    });
    assert_eq!(
        written(Announcement::Status { state, cycle: None }),
        expected
    );
    expected["IsCyclic"] = json!(true);
    (expected["Timestamp"], expected["NextReportTime"]) = (json!(stamp), json!(stamp));
    assert_eq!(written(Announcement::Status { state, cycle }), expected);
}

#[test]
fn application_and_endpoints() {
    let server = ua::ApplicationDescription {
        application_uri: "urn:line".into(),
        application_type: ua::ApplicationType::ClientAndServer,
        discovery_urls: Some(vec!["opc.tcp://line".into()]),
        ..Default::default()
    };
    let text = written(Announcement::Application {
        description: server.clone().into(),
        capabilities: vec!["DA".into()],
    });
    let expected = json!({"ApplicationUri": "urn:line", "ApplicationType": 2, "DiscoveryUrls": ["opc.tcp://line"]});
    assert_eq!(
        (&text["Description"], &text["ServerCapabilities"]),
        (&expected, &json!(["DA"]))
    );

    let token = ua::UserTokenPolicy {
        token_type: ua::UserTokenType::UserName,
        ..Default::default()
    };
    let endpoint = ua::EndpointDescription {
        server,
        server_certificate: vec![1_u8].into(),
        security_mode: ua::MessageSecurityMode::Sign,
        user_identity_tokens: Some(vec![token]),
        security_level: 9,
        ..Default::default()
    };
    let text = written(Announcement::Endpoints {
        endpoints: vec![endpoint],
        status: ua::StatusCode::Good,
    });
    let expected = json!([{
        "Server": expected, "ServerCertificate": "AQ==", "SecurityMode": 2,
        "UserIdentityTokens": [{"TokenType": 1}], "SecurityLevel": 9,
    }]);
    assert_eq!(text["Endpoints"], expected);
}

#[test]
fn connections_and_actions() {
    use ua::ExtensionObject as Object;
    let writer = ua::DataSetWriterDataType {
        data_set_writer_id: 4,
        transport_settings: Object::from_message(ua::BrokerDataSetWriterTransportDataType {
            queue_name: "q".into(),
            meta_data_update_time: 5.0,
            ..Default::default()
        }),
        message_settings: Object::from_message(ua::UadpDataSetWriterMessageDataType {
            data_set_offset: 3,
            ..Default::default()
        }),
        ..Default::default()
    };
    let group = ua::WriterGroupDataType {
        publishing_interval: 10.0,
        transport_settings: Object::from_message(ua::BrokerWriterGroupTransportDataType::default()),
        message_settings: Object::from_message(ua::JsonWriterGroupMessageDataType {
            network_message_content_mask: ua::JsonNetworkMessageContentMask::from_bits_truncate(11),
        }),
        data_set_writers: Some(vec![writer]),
        ..Default::default()
    };
    let readers = ua::ReaderGroupDataType {
        data_set_readers: Some(vec![Default::default()]),
        ..Default::default()
    };
    let connections = vec![ua::PubSubConnectionDataType {
        publisher_id: "line".into(),
        address: Object::from_message(ua::NetworkAddressUrlDataType::default()),
        writer_groups: Some(vec![group]),
        reader_groups: Some(vec![readers]),
        ..Default::default()
    }];
    let text = written(Announcement::Connections(connections.clone()));
    let group = &text["Connection"]["WriterGroups"][0];
    assert_eq!(
        group["MessageSettings"],
        json!({"UaTypeId": "i=15657", "NetworkMessageContentMask": 11})
    );
    let queue = json!({"UaTypeId": "i=15669", "QueueName": "q", "MetaDataUpdateTime": 5.0});
    assert_eq!(group["DataSetWriters"][0]["TransportSettings"], queue);
    assert_eq!(
        written(Announcement::ActionResponder(connections))["MessageType"],
        "ua-action-responder"
    );

    let text = written(Announcement::ActionMetaData {
        dataset_writer_id: 4,
        targets: vec![ua::ActionTargetDataType {
            action_target_id: 1,
            name: "left".into(),
            ..Default::default()
        }],
        request: from_dataset(&dataset()).into(),
        response: from_dataset(&DataSet::default()).into(),
        methods: vec![ua::ActionMethodDataType {
            object_id: ua::NodeId::new(2, 1_u32),
            method_id: ua::NodeId::new(2, "Go"),
        }],
    });
    assert_eq!(
        text["ActionTargets"],
        json!([{"ActionTargetId": 1, "Name": "left"}])
    );
    assert_eq!(
        text["ActionMethods"],
        json!([{"ObjectId": "ns=2;i=1", "MethodId": "ns=2;s=Go"}])
    );
}
