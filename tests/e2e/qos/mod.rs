//! Each QoS policy against each DDS stack, in both directions.

/// Makes a test for each stack of each function that takes one.
macro_rules! on_each_stack {
    ($($test:ident),+ $(,)?) => {$(
        mod $test {
            on_each_stack!(@one $test cyclone_11 Cyclone11);
            on_each_stack!(@one $test cyclone_0_10 Cyclone010);
            on_each_stack!(@one $test fast_dds FastDds);
        }
    )+};
    (@one $test:ident $name:ident $stack:ident) => {
        #[test]
        #[ignore = "needs root and the peers"]
        fn $name() {
            super::$test(super::Stack::$stack);
        }
    };
}

mod behaviour;
mod large;
mod matching;

use std::io::Write;
use std::net::UdpSocket;
use std::process::Command;

use crate::harness::uadp::{Message, string};
use crate::harness::{Config, Gateway, Peer, Site, built, python};

#[derive(Clone, Copy, PartialEq)]
enum Stack {
    Cyclone11,
    Cyclone010,
    FastDds,
}

/// Routes of the dataset `Probe`. The reader with index `n` takes publisher `n + 1`.
struct Routes {
    config: Config,
    readers: Vec<String>,
    writers: usize,
}

/// `key=value` pairs, as the probes take them, as TOML keys.
fn keys(policies: &str) -> String {
    let key = |pair: &str| match pair.split_once('=').unwrap() {
        (key, bare) if bare == "true" || bare.parse::<u32>().is_ok() => format!(", {key} = {bare}"),
        (key, text) => format!(", {key} = '{text}'"),
    };
    policies.split_whitespace().map(key).collect()
}

impl Routes {
    /// Each stack meets another back end.
    fn new(site: &Site, stack: Stack) -> Self {
        let io = ["io_uring", "af_xdp", "socket"][stack as usize];
        let config = Config::new(site, io).with(
            "dds.plant.lease_duration = '60s'
             dataset.Probe.fields = [
               { name = 'name', type = 'String', key = true },
               { name = 'value', type = 'UInt32' },
               { name = 'blob', type = 'ByteString' },
             ]",
        );
        Self {
            config,
            readers: Vec::new(),
            writers: 0,
        }
    }

    fn add(&mut self, toml: &str) {
        self.config = self.config.clone().with(toml);
    }

    /// A route into the topic `in/TOPIC`, where the name is `TOPIC` or `TOPIC-suffix`.
    fn inbound(&mut self, name: &str, policies: &str) {
        self.readers.push(name.to_owned());
        let (id, topic, keys) = (self.readers.len(), topic(name), keys(policies));
        self.add(&format!(
            "[reader.{name}]
             connection = 'cell'
             publisher_id = {id}
             dataset = 'Probe'
             to = {{ dds = 'plant', topic = 'in/{topic}' {keys} }}"
        ));
    }

    /// A route from the topic `out/NAME`.
    fn outbound(&mut self, name: &str, policies: &str) {
        if self.writers == 0 {
            self.config = self.config.clone().outbound(&[]);
            self.add("writer_group.cycle.publishing_interval = '50ms'");
        }
        self.writers += 1;
        let (id, keys) = (self.writers, keys(policies));
        self.add(&format!(
            "[writer.{name}]
             writer_group = 'cycle'
             dataset_writer_id = {id}
             dataset = 'Probe'
             from = {{ dds = 'plant', topic = 'out/{name}' {keys} }}"
        ));
    }

    fn start(self, site: &Site, stack: Stack) -> Rig {
        let command = match stack {
            Stack::Cyclone11 => python("cyclone_probe.py"),
            Stack::Cyclone010 => Command::new(built("bin/cyclone_probe")),
            Stack::FastDds => Command::new(built("bin/fastdds_probe")),
        };
        Rig {
            gateway: Gateway::start(site, &self.config),
            peer: Peer::start(&site.plant, command),
            socket: site.cell.socket(),
            sequence_numbers: vec![0; self.readers.len()],
            readers: self.readers,
            config: self.config,
        }
    }
}

fn topic(name: &str) -> &str {
    name.split('-').next().unwrap()
}

/// The probes' `blob` for a sample with this value.
fn blob(value: u8, size: usize) -> Vec<u8> {
    let period = (0..=250).map(|index: u8| index.wrapping_add(value));
    period.cycle().take(size).collect()
}

/// A gateway between a probe and a publisher.
struct Rig {
    gateway: Gateway,
    config: Config,
    peer: Peer,
    socket: UdpSocket,
    readers: Vec<String>,
    sequence_numbers: Vec<u16>,
}

impl Rig {
    fn tell(&mut self, command: &str) {
        let input = self.peer.program.process.stdin.as_mut().unwrap();
        writeln!(input, "{command}").unwrap();
    }

    #[track_caller]
    fn hear(&self, line: &str) {
        self.peer.program.wait_for_line(line);
    }

    /// Gives the probe a reader called `name`, and waits until both ends have matched.
    #[track_caller]
    fn read(&mut self, name: &str, policies: &str) {
        self.tell(&format!("reader {name} in/{name} {policies}"));
        let routes = self.readers.iter().filter(|it| topic(it) == name);
        self.hear(&format!("matched {name} {}", routes.clone().count()));
        for route in routes {
            let matched = format!("/readers/{route}/dds/matched");
            self.gateway.wait_eq(&matched, 1);
        }
    }

    /// Gives the probe a writer called `TOPIC` or `TOPIC-suffix`, and waits likewise.
    #[track_caller]
    fn offer(&mut self, name: &str, policies: &str) {
        let matched = format!("/writers/{}/dds/matched", topic(name));
        let before = self.gateway.number(&matched);
        self.tell(&format!("writer {name} out/{} {policies}", topic(name)));
        self.hear(&format!("matched {name} 1"));
        self.gateway.wait_eq(&matched, before + 1);
    }

    /// The next message for a reader of the gateway's.
    fn message(&mut self, reader: &str, instance: &str, value: u8, size: usize) -> Message {
        let index = self.readers.iter().position(|it| it == reader).unwrap();
        self.sequence_numbers[index] += 1;
        Message {
            publisher_id: index as u64 + 1,
            fields: vec![
                [&[12], &string(instance.as_bytes())[..]].concat(),
                vec![7, value, 0, 0, 0],
                [&[15], &string(&blob(value, size))[..]].concat(),
            ],
            ..Message::axis(self.sequence_numbers[index])
        }
    }

    fn publish(&mut self, reader: &str, instance: &str, value: u8) {
        self.message(reader, instance, value, 0).send(&self.socket);
    }

    /// The instance and value of each sample that a reader of the probe has had, sorted.
    fn samples(&self, reader: &str) -> Vec<String> {
        let (lines, start) = (self.peer.program.lines(), format!("sample {reader} "));
        let samples = lines
            .iter()
            .filter_map(|it| it.strip_prefix(&start)?.strip_suffix(" 0"));
        let mut samples: Vec<_> = samples.map(str::to_owned).collect();
        samples.sort();
        samples
    }
}
