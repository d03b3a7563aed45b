//! A gateway's flows, with the test in the place of its pipelines.

use std::fs;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use serde_json::Value as Json;
use taktgate_config::Configuration;
use taktgate_engine::keys::Lease;
use taktgate_engine::status::Status;
use taktgate_flows::{Context, Flows};
use taktgate_keys::Keys;
use taktgate_ports::{Attachment, Exchange, Origin, Sample, Sink, Source, lock, now};
use taktgate_uadp::DataSet;
use taktgate_uadp::plain::{DataValue, Value, Variant};
use tempfile::TempDir;

use crate::broker::{Broker, Client};

/// The reader `axis` is on a pipeline. The table of the connection `cloud` is left open.
const BASE: &str = "
[dataset.Axis]
fields = [
  { name = 'id', type = 'UInt16', key = true },
  { name = 'position', type = 'Double' },
  { name = 'label', type = 'String' },
]
[security_group.keys]
policy = 'aes256-ctr'
token_id = 5
key_file = 'cell.key'
[connection.cell]
address = 'opc.udp://localhost:4840'
[reader.axis]
connection = 'cell'
dataset = 'Axis'
[connection.cloud]
address = 'mqtt://broker.invalid'
publisher_id = 'line4'
";

/// The group `up` with these keys, and its writer `out` of the reader `axis` with those.
pub(crate) fn up(group: &str, writer: &str) -> String {
    format!(
        "[writer_group.up]\nconnection = 'cloud'\n{group}\n{}",
        out("out", 1, writer)
    )
}

pub(crate) fn out(name: &str, id: u16, keys: &str) -> String {
    let from = if keys.contains("from =") {
        ""
    } else {
        "from = { reader = 'axis' }"
    };
    format!("[writer.{name}]\nwriter_group = 'up'\ndataset_writer_id = {id}\n{from}\n{keys}\n")
}

/// A reader on `cloud` with these keys.
pub(crate) fn down(name: &str, keys: &str) -> String {
    format!("[reader.{name}]\nconnection = 'cloud'\n{keys}\n")
}

pub(crate) async fn pass(milliseconds: u64) {
    tokio::time::sleep(Duration::from_millis(milliseconds)).await;
}

pub(crate) struct Rig {
    pub(crate) broker: Arc<Broker>,
    pub(crate) flows: Flows,
    exchange: Exchange,
    keys: Keys,
    dir: TempDir,
    dataset: Arc<DataSet>,
}

/// What a reader has given: each sample's fields as text, and `lost` for a withdrawal.
#[derive(Default)]
pub(crate) struct Seen(Mutex<Vec<String>>);

impl Sink for Seen {
    fn take(&self, samples: &[Arc<Sample>]) {
        let field = |it: &DataValue| match (&it.value, it.status.unwrap_or(0)) {
            (Some(Variant::Scalar(Value::UInt16(it))), 0) => it.to_string(),
            (Some(Variant::Scalar(Value::Double(it))), 0) => it.to_string(),
            (Some(Variant::Scalar(Value::String(Some(it)))), 0) => it.clone(),
            (_, status) => format!("{status:#x}"),
        };
        let text = |it: &Arc<Sample>| Vec::from_iter(it.fields.iter().map(field)).join(" ");
        lock(&self.0).extend(samples.iter().map(text));
    }

    fn lose(&self, _: u32) {
        lock(&self.0).push("lost".into());
    }
}

pub(crate) struct Watch(
    Arc<Seen>,
    #[expect(dead_code, reason = "it is held")] Attachment,
);

impl Watch {
    pub(crate) fn take(&self) -> Vec<String> {
        std::mem::take(&mut lock(&self.0.0))
    }
}

impl Rig {
    /// `text` may start with more keys of the connection.
    pub(crate) async fn start(text: &str) -> Self {
        Self::on(Broker::new(), text).await
    }

    pub(crate) async fn on(broker: Arc<Broker>, text: &str) -> Self {
        let dir = tempfile::tempdir().unwrap();
        fs::write(
            dir.path().join("cell.key"),
            include_str!("../../../../examples/cell.key"),
        )
        .unwrap();
        let mut next = 1;
        let leases = move |_: &str, _: &_| {
            next += 1 << 24;
            Ok(Lease {
                prefix: 7,
                numbers: next..next + (1 << 24),
            })
        };
        let mut rig = Self {
            broker,
            flows: Flows::default(),
            exchange: Exchange::default(),
            keys: Keys::open(dir.path(), Box::new(leases)),
            dir,
            dataset: Arc::default(),
        };
        rig.load(text).await;
        rig
    }

    pub(crate) async fn load(&mut self, text: &str) {
        let path = self.dir.path().join("gateway.toml");
        fs::write(&path, format!("{BASE}{text}")).unwrap();
        let configuration = Configuration::load(&[path]).unwrap_or_else(|it| panic!("{it}"));
        let plan = configuration.control_plan();
        if self.dataset.fields.is_empty() {
            self.dataset = Arc::new(configuration.plan().datasets[0].clone());
        }
        self.keys.apply(&plan.keys, |_| None);
        let mut context = Context {
            exchange: &self.exchange,
            keys: &self.keys,
            descriptions: &Default::default(),
            transport: &mut |_, _| Arc::new(Client(Arc::clone(&self.broker))),
            participant: &mut |_| Err("no DDS here".into()),
        };
        self.flows.update(&plan.flows, &mut context);
        pass(1).await;
    }

    pub(crate) fn axis(&self) -> Source {
        self.exchange.source(&Origin::Reader("axis".into()))
    }

    pub(crate) fn sample(&self, id: u16, position: f64, label: &str) -> Sample {
        let values = [
            Value::UInt16(id),
            Value::Double(position),
            Value::String(Some(label.into())),
        ];
        Sample {
            dataset: Arc::clone(&self.dataset),
            fields: values.map(|it| Variant::Scalar(it).into()).into(),
            timestamp: now(),
            ..Sample::default()
        }
    }

    /// Has the pipeline's reader give a sample.
    pub(crate) fn give(&self, id: u16, position: f64, label: &str) {
        self.axis()
            .publish(&[Arc::new(self.sample(id, position, label))]);
    }

    pub(crate) fn watch(&self, reader: &str) -> Watch {
        let (seen, source) = (Arc::new(Seen::default()), Origin::Reader(reader.into()));
        let attachment = self
            .exchange
            .source(&source)
            .subscribe(Arc::clone(&seen) as _);
        Watch(seen, attachment)
    }

    /// The member of the status at this JSON pointer.
    pub(crate) fn status(&self, pointer: &str) -> Json {
        let mut status = Status::default();
        self.flows.report(&mut status);
        let status = serde_json::to_value(status).unwrap();
        status.pointer(pointer).cloned().unwrap_or_default()
    }

    /// The DataSetMessages of the JSON NetworkMessages that have been sent since the last time.
    pub(crate) fn sent(&self) -> Vec<Json> {
        let all = self.broker.take_json("data/#").into_iter();
        all.flat_map(|it| it["Messages"].as_array().unwrap().clone())
            .collect()
    }
}

/// The member at `pointer` of each.
pub(crate) fn each(all: &[Json], pointer: &str) -> Json {
    all.iter()
        .map(|it| it.pointer(pointer).cloned().unwrap_or_default())
        .collect()
}
