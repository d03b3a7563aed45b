//! From messages to a list and a configuration, with no sockets.

use std::time::Duration;

use serde_json::{Value as Json, json};
use taktgate_config::Configuration;
use taktgate_plan::plan::{Mode, Plan, PublisherFilter};
use taktgate_pubsub::{Announcement, from_dataset, ua};
use taktgate_uadp::plain::{DataSetMessage, Layout, Message, Value, Variant};
use taktgate_uadp::{
    BuiltinType, DataSet, DataSetHeader, Field, FieldEncoding, PublisherId, Quirks,
};

use super::streams::{MAX_STREAMS, Streams};
use super::wire::Way;
use super::{Findings, Url};
use crate::input::frame::Address;

const VECTORS: &str = include_str!("../../../dataplane/uadp/tests/vectors/uadp.jsonl");

pub(super) fn way() -> Way {
    way_to("239.0.0.1:4840")
}

fn way_to(destination: &str) -> Way {
    let to = destination.parse().unwrap();
    Way {
        url: Url::udp(to, false),
        source: Address::Udp("10.0.0.2:50000".parse().unwrap()),
        destination: Address::Udp(to),
        vlan: None,
    }
}

fn hear(way: Way, messages: &[Vec<u8>]) -> Findings {
    let mut streams = Streams::new(Vec::new(), 1);
    for (tick, message) in (0..).zip(messages) {
        streams.handle(way, message, Duration::from_millis(10) * tick);
    }
    Findings {
        interface: "cell0".to_owned(),
        dds_interface: "cell0".to_owned(),
        dds_has_address: true,
        streams: streams.finish(),
        ..Findings::default()
    }
}

fn load(config: &str) -> Plan {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, config).unwrap();
    match Configuration::load(&[file.path().to_owned()]) {
        Ok(configuration) => configuration.plan().clone(),
        Err(errors) => panic!("{errors}\n{config}"),
    }
}

fn vectors() -> impl Iterator<Item = (Json, Vec<u8>)> {
    VECTORS.lines().map(|line| {
        let vector: Json = serde_json::from_str(line).unwrap();
        let bytes = hex::decode(vector["hex"].as_str().unwrap()).unwrap();
        (vector, bytes)
    })
}

fn vector(name: &str) -> Vec<u8> {
    vectors()
        .find(|(vector, _)| vector["name"] == name)
        .unwrap()
        .1
}

fn dataset(name: &str) -> DataSet {
    DataSet {
        name: name.to_owned(),
        fields: vec![Field::new(name, BuiltinType::Int32)],
        ..DataSet::default()
    }
}

fn announcement(id: &PublisherId, writer: u16, dataset: &DataSet) -> Vec<u8> {
    let announcement = Announcement::MetaData {
        dataset_writer_id: writer,
        meta_data: Box::new(from_dataset(dataset)),
        status: ua::StatusCode::Good,
    };
    announcement.encode(id, 0, 4096, None).unwrap().remove(0)
}

fn raw(id: &PublisherId, writer_ids: Option<Vec<u16>>, count: usize) -> Vec<u8> {
    let part = DataSetMessage {
        header: DataSetHeader {
            valid: true,
            encoding: FieldEncoding::RawData,
            ..DataSetHeader::default()
        },
        fields: vec![(0, Variant::Scalar(Value::Int32(5)).into())],
    };
    let message = Message {
        publisher_id: Some(id.clone()),
        writer_ids,
        messages: vec![part; count],
        ..Message::default()
    };
    let fields = dataset("x").fields;
    let layout = Layout {
        fields: Some(&fields),
        configured_size: 0,
    };
    message.encode(&vec![layout; count]).unwrap()
}

#[test]
fn every_vector_gives_a_valid_configuration() {
    for (vector, bytes) in vectors().filter(|(vector, _)| vector["recoverable"] != false) {
        let plan = load(&hear(way(), &[bytes]).to_config());
        assert!(!plan.readers.is_empty(), "{}", vector["name"]);
    }
}

#[test]
fn key_frames_give_types_and_a_rate() {
    let findings = hear(way(), &vec![vector("open62541/publisher_id_byte"); 3]);
    let plan = load(&findings.to_config());
    assert_eq!(
        plan.readers[0].publisher_id,
        PublisherFilter::Exact(PublisherId::Byte(42))
    );
    assert_eq!(
        plan.readers[0].to.as_ref().unwrap().endpoint.topic,
        "publisher_42_writer_1"
    );
    assert_eq!(
        plan.datasets[0].fields[1],
        Field::new("field_2", BuiltinType::Double)
    );
    let mut line = Vec::new();
    findings.write_json(&mut line).unwrap();
    let publisher = &serde_json::from_slice::<Json>(&line).unwrap()["publishers"][0];
    assert_eq!(publisher["rate"], json!(100.0));
    assert_eq!(publisher["dataset"]["origin"], "inferred");
}

#[test]
fn raw_data_is_left_to_learn_unless_metadata_comes() {
    let id = PublisherId::UInt16(7);
    let data = raw(&id, Some(vec![3]), 1);
    assert_eq!(
        load(&hear(way(), std::slice::from_ref(&data)).to_config()).readers[0].dataset,
        None
    );
    let heard = [
        data,
        announcement(&id, 3, &dataset("Axis")),
        announcement(&id, 4, &dataset("Quiet")),
    ];
    let plan = load(&hear(way(), &heard).to_config());
    assert_eq!(plan.datasets, [dataset("Axis"), dataset("Quiet")]);
    assert_eq!(plan.readers[1].dataset_writer_id, Some(4));
}

#[test]
fn metadata_divides_a_fixed_layout() {
    let id = PublisherId::UInt16(7);
    let data = raw(&id, None, 2);
    let heard = [
        data.clone(),
        announcement(&id, 5, &dataset("B")),
        announcement(&id, 3, &dataset("A")),
        data,
    ];
    let plan = load(&hear(way(), &heard).to_config());
    let readers: Vec<_> = plan
        .readers
        .iter()
        .map(|r| (r.name.as_str(), r.dataset_writer_id))
        .collect();
    assert_eq!(readers, [("A", Some(3)), ("B", Some(5))]);
}

#[test]
fn a_deviation_in_the_header_is_tolerated() {
    let plan = load(&hear(way(), &[vector("asyncua/publisher_id_uint64")]).to_config());
    assert_eq!(
        plan.connections[0].tolerate,
        Quirks::RESERVED_PUBLISHER_ID_TYPE
    );
}

#[test]
fn the_commented_security_lines_work_once_uncommented() {
    let (_, sealed) = vectors()
        .find(|(v, _)| v["expect"]["security"]["encrypted"] == true)
        .unwrap();
    let key = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&key, "ab".repeat(68)).unwrap();
    let config = hear(way(), &[sealed]).to_config();
    let lines = config.lines().map(|line| match line.strip_prefix("# ") {
        Some(rest) if rest.starts_with("key_file") => format!("key_file = {:?}", key.path()),
        Some(rest) if rest.starts_with('[') || rest.contains(" = ") => rest.to_owned(),
        _ => line.to_owned(),
    });
    let plan = load(&lines.collect::<Vec<_>>().join("\n"));
    assert_eq!(plan.readers[0].security.unwrap().mode, Mode::SignAndEncrypt);
}

#[test]
fn names_from_the_network_stay_text() {
    let text = "a\"\n[dds.evil]\r\x1b[2J\u{202e}'''";
    let id = PublisherId::String(text.to_owned());
    let findings = hear(
        way(),
        &[
            announcement(&id, 1, &dataset(text)),
            raw(&id, Some(vec![1]), 1),
        ],
    );
    let mut shown = findings.to_config();
    assert_eq!(load(&shown).participants.len(), 1);
    let mut list = Vec::new();
    findings.write_list(&mut list).unwrap();
    findings.write_json(&mut list).unwrap();
    shown.push_str(&String::from_utf8(list).unwrap());
    assert!(!shown.contains(['\x1b', '\r', '\u{202e}']), "{shown:?}");
}

#[test]
fn noise_on_other_ports_is_no_publisher_and_uadp_there_is() {
    let mut random = fastrand::Rng::with_seed(4);
    let noise = |_| std::iter::repeat_with(|| random.u8(..)).take(100).collect();
    let mut heard: Vec<Vec<u8>> = (0..20_000).map(noise).collect();
    let way = way_to("239.9.9.9:5004");
    assert!(!hear(way, &heard).has_publishers());
    heard.extend(vec![vector("open62541/publisher_id_byte"); 2]);
    assert_eq!(hear(way, &heard).streams.len(), 1);
}

#[test]
fn the_list_is_bounded() {
    let heard: Vec<_> = (1..2000)
        .map(|id| raw(&PublisherId::UInt16(id), Some(vec![1]), 1))
        .collect();
    assert_eq!(hear(way(), &heard).streams.len(), MAX_STREAMS);
}
