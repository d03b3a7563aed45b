//! The tools through their public API.

#![allow(clippy::unwrap_used)]

mod actions;
mod captures;
mod discover;
mod messages;
mod mutation;
mod recording;
mod vectors;

use std::path::Path;

use serde_json::Value as Json;
use taktgate_config::Configuration;
use taktgate_plan::plan::Plan;
use taktgate_pubsub::{Announcement, from_dataset, ua};
use taktgate_tools::{DecodeOptions, Decoder, Tally};
use taktgate_uadp::plain::{DataSetMessage, Layout, Message, Value, Variant};
use taktgate_uadp::{BuiltinType, DataSet, DataSetHeader, Field, FieldEncoding, PublisherId};

const PUBLISHER: PublisherId = PublisherId::UInt16(7);

fn decode(options: &DecodeOptions, files: &[Vec<u8>]) -> (String, Tally) {
    let mut out = Vec::new();
    let mut decoder = Decoder::new(options, &mut out);
    for file in files {
        decoder.file("input", Ok(&file[..])).unwrap();
    }
    let tally = decoder.tally();
    (String::from_utf8(out).unwrap(), tally)
}

fn text(files: &[Vec<u8>]) -> String {
    decode(&DecodeOptions::default(), files).0
}

fn json_with(plan: Plan, files: &[Vec<u8>]) -> Vec<Json> {
    let options = DecodeOptions {
        plan,
        json: true,
        ..DecodeOptions::default()
    };
    let (out, tally) = decode(&options, files);
    let lines: Vec<Json> = out
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    let errors = lines.iter().filter(|line| line.get("error").is_some());
    assert_eq!(errors.count() as u64, tally.unreadable);
    lines
}

fn json(files: &[Vec<u8>]) -> Vec<Json> {
    json_with(Plan::default(), files)
}

fn plan_in(dir: &Path, config: &str) -> Plan {
    let path = dir.join("config.toml");
    std::fs::write(&path, config).unwrap();
    match Configuration::load(&[path]) {
        Ok(configuration) => configuration.plan().clone(),
        Err(errors) => panic!("{errors}\n{config}"),
    }
}

fn plan(config: &str) -> Plan {
    plan_in(tempfile::tempdir().unwrap().path(), config)
}

fn axis() -> DataSet {
    DataSet {
        name: "Axis".to_owned(),
        fields: vec![
            Field::new("id", BuiltinType::UInt16),
            Field::new("position", BuiltinType::Double),
        ],
        major_version: 3,
        ..DataSet::default()
    }
}

/// A key frame of [`axis`] from writer 1.
fn key_frame(encoding: FieldEncoding) -> Message {
    let values = [Value::UInt16(4), Value::Double(1.5)].map(|value| Variant::Scalar(value).into());
    Message {
        publisher_id: Some(PUBLISHER),
        writer_ids: Some(vec![1]),
        messages: vec![DataSetMessage {
            header: DataSetHeader {
                valid: true,
                encoding,
                major_version: Some(3),
                ..DataSetHeader::default()
            },
            fields: (0..).zip(values).collect(),
        }],
        ..Message::default()
    }
}

fn encode(message: &Message) -> Vec<u8> {
    let layout = Layout {
        fields: Some(&axis().fields),
        configured_size: 0,
    };
    message.encode(&[layout]).unwrap()
}

/// The announcement of `dataset` for writer 1, in messages of up to `limit` bytes.
fn metadata(dataset: &DataSet, limit: usize) -> Vec<Vec<u8>> {
    let announcement = Announcement::MetaData {
        dataset_writer_id: 1,
        meta_data: Box::new(from_dataset(dataset)),
        status: ua::StatusCode::Good,
    };
    announcement.encode(&PUBLISHER, 1, limit, None).unwrap()
}
