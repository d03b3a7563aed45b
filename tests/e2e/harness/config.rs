//! The gateway's configuration, built from defaults that a test overrides.

use std::fmt;

use toml::{Table, Value};

use super::{GROUP, Site};

/// Each route has its dataset's name. The cell is publisher 1, and the gateway publisher 7.
#[derive(Clone)]
pub(crate) struct Config(Table);

impl Config {
    /// The connection `cell` and the participant `plant`, with no routes.
    pub(crate) fn new(site: &Site, io: &str) -> Self {
        Self(include_str!("../../peers/datasets.toml").parse().unwrap()).with(&format!(
            "dataplane.io = '{io}'
             dds.plant.interface = '{}'
             connection.cell = {{ address = 'opc.udp://{GROUP}', interface = '{}' }}",
            site.plant_port.interface, site.cell_port.interface,
        ))
    }

    /// Adds a reader for each dataset, with writer ids from 1, into the topic `in/DATASET`.
    pub(crate) fn inbound(self, datasets: &[&str]) -> Self {
        datasets.iter().zip(1..).fold(self, |config, (name, id)| {
            config.with(&format!(
                "[reader.{name}]
                 connection = 'cell'
                 publisher_id = 1
                 dataset_writer_id = {id}
                 dataset = '{name}'
                 to = {{ dds = 'plant', topic = 'in/{name}' }}"
            ))
        })
    }

    /// Adds the writer group `cycle`, and a writer for each dataset from the topic `out/DATASET`.
    pub(crate) fn outbound(self, datasets: &[&str]) -> Self {
        let group = self.with(
            "connection.cell.publisher_id = 7
             [writer_group.cycle]
             connection = 'cell'
             writer_group_id = 1
             publishing_interval = '10ms'",
        );
        datasets.iter().zip(1..).fold(group, |config, (name, id)| {
            config.with(&format!(
                "[writer.{name}]
                 writer_group = 'cycle'
                 dataset_writer_id = {id}
                 dataset = '{name}'
                 from = {{ dds = 'plant', topic = 'out/{name}' }}"
            ))
        })
    }

    pub(crate) fn both_ways(self, datasets: &[&str]) -> Self {
        self.inbound(datasets).outbound(datasets)
    }

    pub(crate) fn without_dataset(mut self, name: &str) -> Self {
        self.0["dataset"].as_table_mut().unwrap().remove(name);
        self
    }

    /// Adds or replaces keys.
    pub(crate) fn with(mut self, toml: &str) -> Self {
        merge(&mut self.0, toml.parse().unwrap());
        self
    }
}

impl fmt::Display for Config {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

fn merge(base: &mut Table, changes: Table) {
    for (key, change) in changes {
        match (base.get_mut(&key), change) {
            (Some(Value::Table(inner)), Value::Table(changes)) => merge(inner, changes),
            (_, change) => drop(base.insert(key, change)),
        }
    }
}
