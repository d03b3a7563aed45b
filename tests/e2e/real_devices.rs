//! The messages of two Siemens devices, from the directory that `TAKTGATE_SAMPLES` names.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{env, fs, thread};

use serde_json::Value;
use toml::Table;

use crate::harness::{Echo, GROUP, Gateway, Installation, Site};
use crate::part14_files::decoded;

const DEVICES: [&str; 2] = ["TypeA", "TypeB"];

fn files_under(path: PathBuf) -> Vec<PathBuf> {
    if !path.is_dir() {
        return vec![path];
    }
    let entries = fs::read_dir(path).unwrap();
    entries
        .flat_map(|entry| files_under(entry.unwrap().path()))
        .collect()
}

/// One file and what `decode` makes of it.
struct Recorded {
    datagram: Vec<u8>,
    decoded: Value,
}

/// In the order in which they were sent, which the files' numbers give.
fn recording(device: &str) -> Vec<Recorded> {
    let samples = env::var_os("TAKTGATE_SAMPLES").expect("TAKTGATE_SAMPLES is not set");
    let mut files = files_under(Path::new(&samples).join("siemens").join(device));
    files.sort_by(|a, b| a.file_name().cmp(&b.file_name()));
    let names = Vec::from_iter(files.iter().map(|file| file.to_str().unwrap()));
    let decoded = Installation::new().decode(&names);
    assert_eq!(decoded.len(), files.len());
    let pairs = files.iter().zip(decoded);
    let recorded = pairs.map(|(file, decoded)| Recorded {
        datagram: fs::read(file).unwrap(),
        decoded,
    });
    recorded.collect()
}

impl Recorded {
    /// Its DataSetWriterId and fields, unless it is an announcement.
    fn data(&self) -> Option<(i64, &Vec<Value>)> {
        let message = self.decoded["messages"].get(0)?;
        let writer_id = self.decoded["payload_header"][0].as_i64().unwrap();
        Some((writer_id, message["values"].as_array().unwrap()))
    }
}

#[test]
#[ignore = "needs the samples"]
fn all_81_messages_decode() {
    let all = Vec::from_iter(DEVICES.into_iter().flat_map(recording));
    assert_eq!(all.len(), 81);
    let data = Vec::from_iter(all.iter().filter_map(Recorded::data));
    assert_eq!(data.len(), 76, "all but the five parts of announcements");
    assert!(data.iter().all(|(_, fields)| !fields.is_empty()));
}

/// Runs `discover` while the recording is played again and again. It gives the DDS peers their IDL.
fn discover(site: &Site, installation: &Installation, recording: &[Recorded]) -> Table {
    let command = "discover --interface cell0 --dds-interface plant0 --duration 3s --emit-config";
    let arguments = Vec::from_iter(command.split(' '));
    let mut discover = installation.start(Some(&site.cell_port.ns), &arguments);
    let socket = site.cell.socket();
    for recorded in recording.iter().cycle().take(3000) {
        if discover.process.try_wait().unwrap().is_some() {
            break;
        }
        socket.send_to(&recorded.datagram, GROUP).unwrap();
        thread::sleep(Duration::from_millis(10));
    }
    assert!(discover.wait().success());
    let emitted = discover.lines().join("\n");
    installation.write("found.toml", &emitted);
    emitted.parse().unwrap()
}

/// Only the addresses, ids and topics: no dataset, no type and no tolerance.
fn without_datasets(found: &Table) -> Table {
    let mut config = found.clone();
    config.retain(|table, _| ["dds", "connection", "reader"].contains(&table));
    for (table, key) in [("connection", "tolerate"), ("reader", "dataset")] {
        for (_, entry) in config[table].as_table_mut().unwrap() {
            entry.as_table_mut().unwrap().remove(key);
        }
    }
    config
}

/// The DDS member of a field, by docs/types.md.
fn member<'a>(structure: &'a Value, field: &str) -> &'a Value {
    let mut name = field.replace(|c: char| !c.is_ascii_alphanumeric(), "_");
    if !name.starts_with(|c: char| c.is_ascii_alphabetic()) {
        name.insert(0, 'x');
    }
    let member = structure.get(&name);
    member.unwrap_or_else(|| panic!("no member {name} in {structure}"))
}

/// Compares a DDS member with the value that `decode` shows.
fn assert_same(dds: &Value, ua: &Value, path: &str) {
    match (dds, ua) {
        (Value::Object(members), Value::Object(fields)) => {
            assert_eq!(members.len(), fields.len(), "{path}");
            for (name, field) in fields {
                assert_same(member(dds, name), field, &format!("{path}.{name}"));
            }
        }
        (Value::Array(octets), Value::String(hex)) => {
            let digits = octets
                .iter()
                .map(|octet| format!("{:02x}", octet.as_u64().unwrap()));
            assert_eq!(String::from_iter(digits), *hex, "{path}");
        }
        (Value::Number(wide), Value::String(text)) => assert_eq!(wide.to_string(), *text, "{path}"),
        (Value::String(text), Value::Null) => assert_eq!(text, "", "{path}"),
        _ => assert_eq!(dds, ua, "{path}"),
    }
}

/// The far end of one of the gateway's readers.
struct Route {
    echo: Echo,
    field_names: Vec<String>,
    /// The last key frame with the delta frames since, as `decode` shows them.
    fields: Vec<Value>,
    received: usize,
}

impl Route {
    fn open(site: &Site, gateway: &Gateway, found: &Table, name: &str) -> Self {
        let reader = &found["reader"][name];
        let dataset = reader["dataset"].as_str().unwrap();
        gateway.get(&format!("/readers/{name}/dataset"));
        let idl = gateway.installation.idl("found.toml", dataset);
        let echo = Echo::start(
            &site.plant,
            &idl,
            &[reader["to"]["topic"].as_str().unwrap()],
        );
        gateway.wait_eq(&format!("/readers/{name}/dds/matched"), 1);
        let fields = found["dataset"][dataset]["fields"].as_array().unwrap();
        let name_of = |field: &toml::Value| field["name"].as_str().unwrap().to_owned();
        Self {
            echo,
            field_names: fields.iter().map(name_of).collect(),
            fields: vec![Value::Null; fields.len()],
            received: 0,
        }
    }

    fn expect(&mut self, changes: &[Value]) {
        for change in changes {
            let index = usize::try_from(change["index"].as_u64().unwrap()).unwrap();
            self.fields[index] = change["value"]["value"].clone();
        }
        let sample = self.echo.sample(self.received);
        for (name, field) in self.field_names.iter().zip(&self.fields) {
            let path = format!("sample {}: {name}", self.received);
            assert_same(member(&sample["value"], name), field, &path);
        }
        self.received += 1;
    }
}

/// Every key frame and delta frame must give a sample, with every value right.
fn replay(device: &str, writers: usize) {
    let (site, installation) = (Site::new(), Installation::new());
    let recording = recording(device);
    let found = discover(&site, &installation, &recording);
    installation.write("bare.toml", &without_datasets(&found).to_string());
    let run = installation.start(Some(&site.cell_port.ns), &["run", "bare.toml"]);
    let gateway = Gateway::once_ready(run, installation);

    // DDS is volatile, so the topics and their readers must exist before the key frames come.
    let socket = site.cell.socket();
    for announcement in recording
        .iter()
        .filter(|recorded| recorded.data().is_none())
    {
        socket.send_to(&announcement.datagram, GROUP).unwrap();
    }
    let mut routes = BTreeMap::new();
    for (name, reader) in found["reader"].as_table().unwrap() {
        let writer_id = reader["dataset_writer_id"].as_integer().unwrap();
        routes.insert(writer_id, Route::open(&site, &gateway, &found, name));
    }
    assert_eq!(routes.len(), writers);

    for recorded in &recording {
        socket.send_to(&recorded.datagram, GROUP).unwrap();
        if let Some((writer_id, changes)) = recorded.data() {
            routes.get_mut(&writer_id).unwrap().expect(changes);
        }
    }
}

#[test]
#[ignore = "needs root, the peers and the samples"]
fn an_a8000_reaches_cyclone_with_no_dataset_configured() {
    replay(DEVICES[0], 1);
}

#[test]
#[ignore = "needs root, the peers and the samples"]
fn a_siprotec_reaches_cyclone_with_no_dataset_configured() {
    replay(DEVICES[1], 3);
}

/// They name outside addresses, so they are never run.
#[test]
#[ignore = "needs the samples"]
fn other_stacks_configuration_files_load_and_are_exported_unchanged() {
    let samples =
        PathBuf::from(env::var_os("TAKTGATE_SAMPLES").expect("TAKTGATE_SAMPLES is not set"));
    for (file, said) in [
        (
            "open62541/check_publisher_configuration.bin",
            "\"Demo PDS\" cannot be used",
        ),
        (
            "open62541/check_subscriber_configuration.bin",
            "\"DataSet Reader 1\": Disabled",
        ),
        (
            "ua-netstandard/PublisherConfiguration.xml",
            "\"Writer 11\": it has no source",
        ),
    ] {
        let (installation, path) = (Installation::new(), samples.join(file));
        let name = path.to_str().unwrap();
        let checked = installation.output(None, &["check", name]);
        assert!(checked.contains(said), "{checked}");
        installation.output(None, &["export", name, "-o", "out.toml"]);
        let original = decoded(&path);
        for (from, to) in [
            (name, "out.bin"),
            (name, "out.xml"),
            ("out.toml", "again.bin"),
        ] {
            installation.output(None, &["export", from, "--first-generation", "-o", to]);
            assert_eq!(decoded(&installation.path(to)), original, "{file} as {to}");
        }
        installation.output(None, &["export", name, "-o", "second.bin"]);
        let mut second = decoded(&installation.path("second.bin"));
        assert_eq!(second["Type"], "PubSubConfiguration2DataType");
        second["Type"] = original["Type"].clone();
        assert_eq!(second, original, "{file}");
    }
}
