//! A configuration that routes what was found into DDS.

use std::collections::HashSet;

use taktgate_config::{TypeNames, dataset_to_toml, toml_string, valid_name};
use taktgate_uadp::{DataSet, PublisherId, Quirks};

use super::Findings;
use super::list::mode_name;
use super::streams::{Place, Stream};
use crate::input::frame::Address;
use crate::text::{join, safe};

/// The name of the DDS participant.
const PARTICIPANT: &str = "plant";
/// The longest name that is made up here, before its suffix.
const MAX_NAME: usize = 64;

#[derive(Default)]
struct Toml {
    text: String,
    types: TypeNames,
    /// In lower case, since DDS types and topics that differ only in case confuse tools.
    readers: HashSet<String>,
}

impl Findings {
    /// A commented TOML file with a reader and a DDS topic for each writer that was found.
    pub fn to_config(&self) -> String {
        let mut toml = Toml::default();
        toml.comment(&format!(
            "What `taktgate discover` heard on {}.",
            self.interface
        ));
        toml.comment("`taktgate check FILE` shows its routes and DDS types, and `taktgate run FILE` runs it.");
        toml.line("");
        toml.line(&format!("[dds.{PARTICIPANT}]"));
        toml.line(&format!("domain = {}", self.domain));
        let mut dds_interface = self.dds_interface.as_str();
        if !self.dds_has_address {
            toml.comment(&format!("{dds_interface} has no IPv4 address, so DDS stays on this host until you name another."));
            dds_interface = "lo";
        }
        toml.line(&format!("interface = {}\n", toml_string(dds_interface)));
        for (index, streams) in self
            .streams
            .chunk_by(|a, b| a.key.url == b.key.url)
            .enumerate()
        {
            let connection = match index {
                0 => "cell".to_owned(),
                _ => format!("cell_{}", index + 1),
            };
            toml.connection(&connection, &self.interface, streams);
            for stream in streams {
                let name = toml.reader_name(stream);
                let dataset = toml.dataset(stream, &name);
                toml.security_group(stream, &name);
                toml.comment(&stream.identity());
                toml.comment(&stream.manner());
                self.warnings(stream)
                    .for_each(|warning| toml.comment(&warning));
                let has_company = streams.iter().any(|other| shares_message(stream, other));
                toml.reader(stream, &name, &connection, dataset, has_company);
            }
        }
        format!("{}\n", toml.text.trim_end())
    }

    /// What would keep the reader of `stream` from working.
    fn warnings(&self, stream: &Stream) -> impl Iterator<Item = String> {
        let (way, interface) = (stream.way, &self.interface);
        let udp = match way.destination {
            Address::Udp(to) => Some(to.ip()),
            Address::Ethernet(_) => None,
        };
        let vlan = way.vlan.filter(|vlan| vlan.id != 0 && udp.is_some());
        let elsewhere = udp
            .filter(|ip| way.url.is_unicast() && !ip.is_loopback() && !self.addresses.contains(ip));
        let warnings = [
            vlan.map(|vlan| {
                format!(
                    "If nothing arrives, give the connection an interface in VLAN {}.",
                    vlan.id
                )
            }),
            elsewhere.map(|ip| format!("It is sent to {ip}, which is no address of {interface}.")),
            (stream.fault.as_ref())
                .map(|fault| format!("Its last message could not be read: {fault}.")),
        ];
        warnings.into_iter().flatten()
    }
}

impl Toml {
    fn line(&mut self, line: &str) {
        self.text.extend([line, "\n"]);
    }

    /// Nothing in `text` can end the comment.
    fn comment(&mut self, text: &str) {
        self.line(&format!("# {}", safe(text)));
    }

    fn connection(&mut self, name: &str, interface: &str, streams: &[Stream]) {
        self.line(&format!("[connection.{name}]"));
        self.line(&format!("address = \"{}\"", streams[0].key.url));
        self.line(&format!("interface = {}", toml_string(interface)));
        let quirks: Quirks = streams.iter().map(Stream::quirks).collect();
        if !quirks.is_empty() {
            for quirk in Quirks::LIST
                .iter()
                .filter(|quirk| quirks.contains(quirk.flag))
            {
                self.comment(&format!("{}: {}", quirk.name, quirk.description));
            }
            self.line(&format!(
                "tolerate = [{}]",
                join(quirks.names().map(toml_string), ", ")
            ));
        }
        self.line("");
    }

    /// An identifier, which needs no quotes in TOML and which every DDS takes as a topic.
    fn reader_name(&mut self, stream: &Stream) -> String {
        let announced = stream
            .announced
            .as_ref()
            .map(|known| identifier(&known.dataset.name));
        let stem = announced
            .filter(|name| !name.is_empty())
            .unwrap_or_else(|| {
                let publisher = stream.key.publisher.as_ref().map(|id| match id {
                    PublisherId::String(text) => identifier(text),
                    number => number.as_ref().as_u64().unwrap_or_default().to_string(),
                });
                let writer = stream.writer_id.map(|id| format!("writer_{id}"));
                let group = stream
                    .key
                    .group
                    .filter(|_| writer.is_none())
                    .map(|id| format!("group_{id}"));
                identifier(&join(
                    [Some("publisher".to_owned()), publisher, group, writer]
                        .into_iter()
                        .flatten(),
                    "_",
                ))
            });
        let mut name = stem.clone();
        for suffix in 2.. {
            if self.readers.insert(name.to_ascii_lowercase()) {
                break;
            }
            name = format!("{stem}_{suffix}");
        }
        name
    }

    /// Writes the dataset's tables, and gives its name and whether it has fields.
    fn dataset(&mut self, stream: &Stream, reader: &str) -> Option<(String, bool)> {
        let (dataset, origin) = match &stream.announced {
            Some(known) => (known.dataset.clone(), "From the publisher's metadata."),
            None => (
                DataSet {
                    name: reader.to_owned(),
                    ..stream.inferred()?
                },
                "Inferred from key frames, which have no names: rename the fields as you like.",
            ),
        };
        match dataset_to_toml(&dataset, &mut self.types) {
            Ok(tables) => {
                if !tables.text.is_empty() {
                    self.comment(origin);
                    self.text.push_str(&tables.text);
                }
                Some((tables.name, !dataset.fields.is_empty()))
            }
            Err(errors) => {
                let errors = errors.to_string();
                let why = errors.lines().next().unwrap_or_default();
                self.comment(&format!(
                    "A configuration cannot hold the dataset of {reader}: {why}"
                ));
                None
            }
        }
    }

    fn security_group(&mut self, stream: &Stream, reader: &str) {
        let Some((_, token)) = stream.security else {
            return;
        };
        self.comment(&format!(
            "The messages of {reader} are secured, and it drops them until it has their key."
        ));
        self.comment(
            "Put that in the key file, check the policy, which is not on the wire, and uncomment",
        );
        self.comment("this table and the reader's two security lines.");
        self.comment(&format!("[security_group.{reader}]"));
        self.comment("policy = \"aes256-ctr\"");
        self.comment(&format!("token_id = {token}"));
        self.comment(&format!("key_file = \"{reader}.key\""));
        self.line("");
    }

    /// `has_company` says that it shares a NetworkMessage that has no payload header.
    fn reader(
        &mut self,
        stream: &Stream,
        name: &str,
        connection: &str,
        dataset: Option<(String, bool)>,
        has_company: bool,
    ) {
        self.line(&format!("[reader.{name}]"));
        self.line(&format!("connection = \"{connection}\""));
        match stream.key.publisher.as_ref().map(publisher_id) {
            Some(Some(id)) => self.line(&format!("publisher_id = {id}")),
            Some(None) => {
                self.comment("A configuration cannot hold its PublisherId, so any matches.")
            }
            None => {}
        }
        let (number, order) = match stream.key.place {
            Place::Fixed(number, position) => (number, has_company.then_some(position + 1)),
            Place::Named(_) => (None, None),
        };
        if stream.writer_id.is_none() && order.is_some() {
            self.comment(
                "The messages have no DataSetWriterId. This one only gives the order within them.",
            );
        }
        let ids = [
            ("writer_group_id", stream.key.group),
            ("network_message_number", number),
            ("dataset_writer_id", stream.writer_id.or(order)),
            ("dataset_offset", stream.offset),
        ];
        for (key, value) in ids {
            if let Some(value @ 1..) = value {
                self.line(&format!("{key} = {value}"));
            }
        }
        match &dataset {
            Some((dataset, _)) => self.line(&format!("dataset = {}", toml_string(dataset))),
            None => {
                self.comment("With no `dataset`, the reader waits for the publisher's metadata.")
            }
        }
        if let Some((mode, _)) = stream.security {
            self.comment(&format!("security_group = \"{name}\""));
            self.comment(&format!("security_mode = \"{}\"", mode_name(mode)));
        }
        match dataset {
            Some((_, false)) => {
                self.comment("Heartbeats have no fields, so they are only counted.")
            }
            _ => self.line(&format!(
                "to = {{ dds = \"{PARTICIPANT}\", topic = \"{name}\" }}"
            )),
        }
        self.line("");
    }
}

fn shares_message(a: &Stream, b: &Stream) -> bool {
    matches!((a.key.place, b.key.place), (Place::Fixed(m, i), Place::Fixed(n, j)) if m == n && i != j)
        && (&a.key.publisher, a.key.group) == (&b.key.publisher, b.key.group)
}

/// ASCII letters, digits and single underscores, starting with a letter.
fn identifier(text: &str) -> String {
    let words = text.split(|c: char| !c.is_ascii_alphanumeric());
    let mut name = join(words.filter(|word| !word.is_empty()), "_");
    if name.starts_with(|c: char| c.is_ascii_digit()) {
        name.insert(0, 'x');
    }
    name.truncate(MAX_NAME);
    name
}

/// The type is given, since publishers may differ in nothing else.
fn publisher_id(id: &PublisherId) -> Option<String> {
    let width = match id {
        PublisherId::String(text) => return (valid_name(text) == *text).then(|| toml_string(text)),
        PublisherId::Byte(_) => "Byte",
        PublisherId::UInt16(_) => "UInt16",
        PublisherId::UInt32(_) => "UInt32",
        PublisherId::UInt64(_) => "UInt64",
    };
    let value = id.as_ref().as_u64().filter(|value| *value != 0)?;
    Some(format!("{{ type = \"{width}\", value = {value} }}"))
}
