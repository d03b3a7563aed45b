//! MQTT through Mosquitto and AMQP through RabbitMQ, with other people's clients on the far side.
//!
//! The brokers are in the plant. Most samples come from the cell, through the reader `Axis`.

mod access;
mod amqp;
mod encodings;
mod kinds;
mod layouts;
mod limits;
mod masks;
mod mqtt;
mod open62541;
mod outage;

use std::io::Write;
use std::ops::RangeInclusive;
use std::process::Command;

use serde_json::{Value, json};

use crate::harness::broker::Heard;
use crate::harness::uadp::Message;
use crate::harness::{Axis, Config, Gateway, Program, Site};

/// The broker's address.
const HOST: &str = "10.2.0.2";

/// So that the buffer's messages can be counted in samples.
const ONE_EACH: &str = "layout = 'json-dataset-message'";

/// The reader `Axis`, from the cell into DDS.
fn base(site: &Site) -> Config {
    Config::new(site, "socket").inbound(&["Axis"])
}

/// A connection that publishes under its own name. `more` has further keys.
fn connection(name: &str, address: &str, more: &str) -> String {
    format!("[connection.{name}]\naddress = '{address}'\npublisher_id = '{name}'\n{more}\n")
}

/// A group and its writer, both called `name`, that send each sample of the reader `Axis`.
fn relay(name: &str, connection: &str, group_keys: &str) -> String {
    format!(
        "[writer_group.{name}]
         connection = '{connection}'
         writer_group_id = {id}
         {group_keys}
         [writer.{name}]
         writer_group = '{name}'
         dataset_writer_id = {id}
         dataset = 'Axis'
         from = {{ reader = 'Axis' }}\n",
        id = name
            .bytes()
            .fold(0, |id: u32, it| (id * 31 + u32::from(it)) % 60_000)
            + 1,
    )
}

/// A reader of `Axis` on a broker, into the DDS topic `in/Axis`.
fn reader(name: &str, connection: &str, queue: &str, more: &str) -> String {
    format!(
        "[reader.{name}]
         connection = '{connection}'
         queue_name = '{queue}'
         dataset = 'Axis'
         to = {{ dds = 'plant', topic = 'in/Axis' }}
         {more}\n"
    )
}

/// The payload of a JSON message of `Axis`.
fn payload(counter: u16) -> Value {
    let axis = Axis::new(counter);
    json!({ "counter": counter, "position": axis.position, "id": axis.id, "enabled": axis.enabled })
}

/// The counters in a JSON message of one DataSetMessage or several.
fn counters(body: &[u8]) -> Vec<u16> {
    let message: Value = serde_json::from_slice(body).unwrap();
    let messages = message["Messages"].as_array().into_iter().flatten();
    let messages = messages.chain([&message]);
    let counters = messages.filter_map(|it| it["Payload"]["counter"].as_u64());
    counters.map(|it| it.try_into().unwrap()).collect()
}

fn heard_counters(heard: &[Heard]) -> Vec<u16> {
    heard.iter().flat_map(|it| counters(&it.body)).collect()
}

/// Sends these samples from the cell, no faster than `writer` takes them.
#[track_caller]
fn feed(site: &Site, gateway: &Gateway, writer: &str, counters: RangeInclusive<u16>) {
    let (socket, accepted) = (site.cell.socket(), format!("/writers/{writer}/accepted"));
    let mut expected = gateway.number(&accepted);
    for burst in counters.collect::<Vec<_>>().chunks(50) {
        burst.iter().for_each(|&it| Message::axis(it).send(&socket));
        expected += burst.len() as u64;
        gateway.wait_at_least(&accepted, expected);
    }
}

#[track_caller]
fn wait_connected(gateway: &Gateway, connections: &[&str]) {
    for name in connections {
        gateway.wait_eq(&format!("/connections/{name}/state"), "Operational");
    }
}

#[track_caller]
fn wait_error(gateway: &Gateway, element: &str, text: &str) {
    let has_text = |error: &Value| error.as_str().is_some_and(|it| it.contains(text));
    gateway.wait(&format!("{element}/error"), has_text);
    gateway.wait_eq(&format!("{element}/state"), "Error");
}

/// What the system's `gzip` makes of `bytes`, with `-d` or `-9`.
fn gzip(option: &str, bytes: &[u8]) -> Vec<u8> {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(bytes).unwrap();
    let mut command = Command::new("gzip");
    let output = command.arg(option).stdin(file.reopen().unwrap()).output();
    let output = output.unwrap();
    assert!(output.status.success());
    output.stdout
}

/// The lines of JSON that a peer has printed and that `wanted` picks, once `enough` holds of them.
#[track_caller]
fn printed(
    peer: &Program,
    (key, wanted): (&str, &str),
    enough: impl Fn(&[Value]) -> bool,
) -> Vec<Value> {
    peer.wait_for(&format!("lines with {key} {wanted}"), |lines| {
        let lines = lines.iter().filter_map(|it| serde_json::from_str(it).ok());
        let picked: Vec<Value> = lines.filter(|it: &Value| it[key] == wanted).collect();
        enough(&picked).then_some(picked)
    })
}
