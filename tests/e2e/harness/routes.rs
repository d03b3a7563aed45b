//! The peers at both ends of the routes that [`Config`](super::Config) makes.

use std::path::Path;
use std::process::Command;

use super::{Gateway, Peer, Sample, Site, Stack, Station, built};

/// Enough for every length of array and most lengths of string.
const SAMPLES: usize = 12;

fn dataset_options(datasets: &[&str]) -> String {
    let options: Vec<_> = datasets.iter().map(|d| format!("--dataset {d}")).collect();
    options.join(" ")
}

impl Gateway {
    /// Starts a DDS peer on one of the gateway's topics, and waits until each has matched the other.
    #[track_caller]
    pub(crate) fn matched_peer(&self, endpoint: &str, start: impl FnOnce() -> Peer) -> Peer {
        let matched = format!("{endpoint}/dds/matched");
        let before = self.number(&matched);
        let peer = start();
        peer.wait_matched(1);
        self.wait_eq(&matched, before + 1);
        peer
    }

    /// A matched reader of `in/DATASET`.
    #[track_caller]
    pub(crate) fn reader(&self, stack: Stack, at: &Station, dataset: &str, options: &str) -> Peer {
        let arguments = format!("read --dataset {dataset} --topic in/{dataset} {options}");
        let endpoint = format!("/readers/{dataset}");
        self.matched_peer(&endpoint, || stack.start(at, &arguments))
    }

    /// A matched writer of `out/DATASET`.
    #[track_caller]
    pub(crate) fn writer(&self, stack: Stack, at: &Station, dataset: &str, options: &str) -> Peer {
        let arguments = format!("write --dataset {dataset} --topic out/{dataset} {options}");
        let endpoint = format!("/writers/{dataset}");
        self.matched_peer(&endpoint, || stack.start(at, &arguments))
    }
}

impl Station {
    /// A reader of `in/Axis` or a writer of `out/Axis`, with an identity for DDS Security or none.
    #[track_caller]
    pub(crate) fn secured_peer(&self, writes: bool, identity: Option<&Path>) -> Peer {
        let (role, topic) = if writes {
            ("write", "out/Axis")
        } else {
            ("read", "in/Axis")
        };
        let mut command = Command::new(built("bin/secured"));
        command.args([role, "--dataset", "Axis", "--topic", topic]);
        if let Some(identity) = identity {
            command.arg("--security").arg(identity);
        }
        Peer::start(self, command)
    }

    /// An open62541 publisher for the gateway's readers.
    #[track_caller]
    pub(crate) fn publisher(&self, datasets: &[&str], options: &str) -> Peer {
        let datasets = dataset_options(datasets);
        Stack::Open62541.start(self, &format!("write {datasets} {options}"))
    }

    /// An open62541 subscriber to the gateway's writers.
    #[track_caller]
    pub(crate) fn subscriber(&self, datasets: &[&str], options: &str) -> Peer {
        let datasets = dataset_options(datasets);
        Stack::Open62541.start(self, &format!("read --publisher-id 7 {datasets} {options}"))
    }
}

/// An open62541 publisher in the cell, and a DDS reader of each of its datasets in the plant.
pub(crate) struct Inbound<'a> {
    pub(crate) datasets: &'a [&'a str],
    /// The publisher's options.
    pub(crate) uadp: &'a str,
    pub(crate) stack: Stack,
    /// The readers' options.
    pub(crate) dds: &'a str,
}

impl Inbound<'_> {
    pub(crate) const AXIS: Self = Self {
        datasets: &["Axis"],
        uadp: "",
        stack: Stack::Cyclone,
        dds: "",
    };

    /// Asserts that the values cross, and returns what was received and sent of the last dataset.
    #[track_caller]
    pub(crate) fn cross(&self, site: &Site, gateway: &Gateway) -> (Vec<Sample>, Vec<Sample>) {
        let start = |dataset: &&str| gateway.reader(self.stack, &site.plant, dataset, self.dds);
        let readers: Vec<_> = self.datasets.iter().map(start).collect();
        let mut publisher = site.cell.publisher(self.datasets, self.uadp);
        publisher.write(SAMPLES);
        let mut last = Default::default();
        for (dataset, reader) in self.datasets.iter().zip(&readers) {
            let sent = publisher.written(dataset);
            last = (reader.expect(dataset, &sent), sent);
            gateway.wait_eq(&format!("/readers/{dataset}/forwarded"), SAMPLES);
        }
        last
    }
}

/// A DDS writer of each dataset in the plant, and an open62541 subscriber in the cell.
pub(crate) struct Outbound<'a> {
    pub(crate) datasets: &'a [&'a str],
    /// The subscriber's options.
    pub(crate) uadp: &'a str,
    pub(crate) stack: Stack,
    /// The writers' options.
    pub(crate) dds: &'a str,
}

impl Outbound<'_> {
    pub(crate) const AXIS: Self = Self {
        datasets: &["Axis"],
        uadp: "",
        stack: Stack::Cyclone,
        dds: "",
    };

    /// Asserts that the values cross.
    #[track_caller]
    pub(crate) fn cross(&self, site: &Site, gateway: &Gateway) {
        let subscriber = site.cell.subscriber(self.datasets, self.uadp);
        let start = |dataset: &&str| gateway.writer(self.stack, &site.plant, dataset, self.dds);
        let mut writers: Vec<_> = self.datasets.iter().map(start).collect();
        for (dataset, writer) in self.datasets.iter().zip(&mut writers) {
            cross_in_step(dataset, writer, &[&subscriber]);
            gateway.wait_eq(&format!("/writers/{dataset}/accepted"), SAMPLES);
        }
    }
}

/// Asserts that `Axis` crosses both ways, with these options for open62541.
#[track_caller]
pub(crate) fn cross_with(site: &Site, gateway: &Gateway, uadp: &str) {
    let inbound = Inbound {
        uadp,
        ..Inbound::AXIS
    };
    let outbound = Outbound {
        uadp,
        ..Outbound::AXIS
    };
    inbound.cross(site, gateway);
    outbound.cross(site, gateway);
}

/// A cycle carries only the latest sample, so each is written once the one before has arrived.
#[track_caller]
pub(crate) fn cross_in_step(dataset: &str, writer: &mut Peer, subscribers: &[&Peer]) {
    for _ in 0..SAMPLES {
        writer.write(1);
        let sent = writer.written(dataset);
        for subscriber in subscribers {
            subscriber.expect_repeated(dataset, &sent);
        }
    }
}
