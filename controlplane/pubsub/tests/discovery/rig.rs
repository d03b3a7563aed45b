//! An agent with a clock and a data plane that are only pretended.

use std::fs;
use std::time::Duration;

use taktgate_config::Configuration;
use taktgate_plan::link::{Heard, Inbox, Request, Wanted};
use taktgate_plan::plan::Plan;
use taktgate_pubsub::{
    Agent, Announcement, Body, Collector, Error, Keyring, Message, from_dataset, ua,
};
use taktgate_uadp::{BuiltinType, DataSet, DateTime, Field, PublisherId};

pub(crate) const US: PublisherId = PublisherId::UInt16(7);
pub(crate) const PLC: PublisherId = PublisherId::UInt16(9);

/// `tables` beside a connection `c`, a DDS participant `d` and a security group `s` of two keys.
pub(crate) fn plan(tables: &str) -> Plan {
    let dir = tempfile::tempdir().unwrap();
    fs::write(dir.path().join("key"), "11".repeat(52) + &"22".repeat(52)).unwrap();
    let common = r#"
        dds.d.domain = 0
        security_group.s = { policy = "aes128-ctr", token_id = 1, key_file = "key" }
        connection.c.address = "opc.udp://239.0.0.1:4840"
        connection.c.publisher_id = { type = "UInt16", value = 7 }
        connection.c.discovery = true
    "#;
    let file = dir.path().join("test.toml");
    fs::write(&file, [common, tables].concat()).unwrap();
    let loaded = Configuration::load(&[file]).unwrap_or_else(|errors| panic!("{errors}"));
    loaded.plan().clone()
}

pub(crate) fn dataset(name: &str, version: u32) -> DataSet {
    DataSet {
        name: name.into(),
        fields: vec![Field::new("a", BuiltinType::Double)],
        major_version: version,
        minor_version: version,
        class_id: None,
    }
}

pub(crate) fn meta_data(writer: u16, meta_data: ua::DataSetMetaDataType) -> Announcement {
    Announcement::MetaData {
        dataset_writer_id: writer,
        meta_data: meta_data.into(),
        status: ua::StatusCode::Good,
    }
}

pub(crate) fn datagram(publisher: &PublisherId, announcement: &Announcement) -> Vec<u8> {
    let datagrams = announcement.encode(publisher, 0, usize::MAX, None);
    datagrams.unwrap().remove(0)
}

pub(crate) fn decode(datagram: &[u8]) -> Result<Option<Message>, Error> {
    Collector::default().push(datagram, &Keyring::default(), Duration::ZERO)
}

pub(crate) fn announcement(message: &Message) -> &Announcement {
    match &message.body {
        Body::Announcement { announcement, .. } => announcement,
        Body::Probe(probe) => panic!("{probe:?}"),
    }
}

pub(crate) struct Rig {
    pub(crate) agent: Agent,
    pub(crate) plan: Plan,
    pub(crate) ms: u64,
    /// Each with the millisecond at which it left.
    pub(crate) sent: Vec<(u64, Message)>,
    pub(crate) datagrams: Vec<Vec<u8>>,
    pub(crate) learnt: Vec<Result<DataSet, String>>,
    pub(crate) asked_for_status: usize,
    collector: Collector,
}

impl Rig {
    pub(crate) fn new(tables: &str) -> Self {
        Self::seeded(plan(tables), 1)
    }

    pub(crate) fn seeded(plan: Plan, seed: u64) -> Self {
        let mut rig = Self {
            agent: Agent::new(seed),
            plan,
            ms: 0,
            sent: Vec::new(),
            datagrams: Vec::new(),
            learnt: Vec::new(),
            asked_for_status: 0,
            collector: Collector::default(),
        };
        rig.restart();
        rig
    }

    pub(crate) fn restart(&mut self) {
        self.agent.start(self.plan.clone(), self.now());
        self.poll();
    }

    pub(crate) fn run(&mut self, ms: u64) {
        for _ in 0..ms / 10 {
            self.ms += 10;
            self.poll();
        }
    }

    pub(crate) fn hear(&mut self, datagrams: impl IntoIterator<Item = Vec<u8>>) {
        let heard = |message| Heard {
            connection: 0,
            message,
        };
        self.deliver(&Inbox {
            messages: datagrams.into_iter().map(heard).collect(),
            ..Inbox::default()
        });
    }

    pub(crate) fn hear_of(&mut self, publisher: &PublisherId, writer: u16, dataset: &DataSet) {
        self.hear([datagram(
            publisher,
            &meta_data(writer, from_dataset(dataset)),
        )]);
    }

    /// The first reader fails to decode a message.
    pub(crate) fn want(&mut self, publisher: &PublisherId, writer: Option<u16>) {
        self.deliver(&Inbox {
            wanted: vec![Wanted {
                reader: 0,
                publisher_id: Some(publisher.clone()),
                dataset_writer_id: writer,
            }],
            ..Inbox::default()
        });
    }

    pub(crate) fn times(&self) -> Vec<u64> {
        self.sent.iter().map(|(ms, _)| *ms).collect()
    }

    fn now(&self) -> Duration {
        Duration::from_millis(self.ms)
    }

    fn deliver(&mut self, inbox: &Inbox) {
        self.agent.handle_inbox(inbox, self.now());
        self.poll();
    }

    fn poll(&mut self) {
        let now = self.now();
        for request in self.agent.poll(now, DateTime(1000)) {
            match request {
                Request::Learn { dataset, .. } => self.learnt.push(dataset),
                Request::Status => self.asked_for_status += 1,
                Request::Send { message, .. } => {
                    let keys = Keyring::new(&self.plan.security_groups);
                    let whole = self.collector.push(&message, &keys, now).unwrap();
                    self.sent.extend(whole.map(|whole| (self.ms, whole)));
                    self.datagrams.push(message);
                }
                other => panic!("{other:?}"),
            }
        }
    }
}
