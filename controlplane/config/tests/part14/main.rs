//! Part 14 configuration files, `export`, and Documents in place of the files' PubSub side.

#![allow(clippy::unwrap_used)]

mod changes;
#[path = "../common/mod.rs"]
mod common;
mod limits;
mod round_trips;
mod secured;

use std::fs;
use std::path::{Path, PathBuf};

use common::{CELL, edited, load};
use opcua_types::{self as ua, ExtensionObject};
use taktgate_config::{Configuration, Document, ExportFormat, Generation};
use taktgate_control_plan::component::Kind;
use taktgate_part14::{File, fields, items};
use taktgate_plan::plan::{Mode, PublisherFilter};
use taktgate_plan::status::State;

const ALL_KEYS: &str = include_str!("../part14.toml");
const BINARY: ExportFormat = ExportFormat::Binary(Generation::Second);
const XML: ExportFormat = ExportFormat::Xml(Generation::Second);
const FORMATS: [ExportFormat; 3] = [BINARY, XML, ExportFormat::Toml];

fn export(configuration: &Configuration, format: ExportFormat) -> Vec<u8> {
    configuration.export(format).unwrap().bytes
}

fn must_load(files: &[impl AsRef<[u8]>]) -> Configuration {
    load(files).unwrap_or_else(|errors| panic!("{errors}"))
}

fn file(document: &Document) -> Vec<u8> {
    taktgate_part14::encode(&File::new(document, Vec::new()).unwrap()).unwrap()
}

#[track_caller]
fn assert_same(a: &Document, b: &Document) {
    for (a, b) in fields(a).unwrap().iter().zip(fields(b).unwrap()) {
        assert_eq!(*a, b);
    }
}

fn cell(document: &mut Document) -> &mut ua::PubSubConnectionDataType {
    &mut document.connections.as_mut().unwrap()[0]
}

fn group(document: &mut Document) -> &mut ua::WriterGroupDataType {
    &mut cell(document).writer_groups.as_mut().unwrap()[0]
}

fn readers(document: &mut Document) -> &mut Vec<ua::DataSetReaderDataType> {
    let groups = cell(document).reader_groups.as_mut().unwrap();
    groups[0].data_set_readers.as_mut().unwrap()
}

fn property(name: &str, value: impl Into<ua::Variant>) -> ua::KeyValuePair {
    ua::KeyValuePair {
        key: ua::QualifiedName::new(0, name),
        value: value.into(),
    }
}

fn state(configuration: &Configuration, kind: Kind, table: &str) -> Option<State> {
    let mut all = configuration.control_plan().components.iter();
    let found = all.find(|it| it.kind == kind && it.table == table).unwrap();
    found.idle.as_ref().map(|idle| idle.state)
}

/// Asserts that each export, and a change to another element, leave the plans as they are.
#[track_caller]
fn assert_comes_back(original: &Configuration) {
    let same = original.with_document(&original.document()).unwrap();
    let exported = FORMATS.map(|format| must_load(&[export(original, format)]));
    for again in exported.iter().chain([&same]) {
        assert_eq!(again.plan(), original.plan());
        assert_eq!(again.control_plan(), original.control_plan());
    }
}
