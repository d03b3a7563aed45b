//! The discovery of a running Plan.

mod cache;
mod outbox;
mod probes;
mod publisher;
mod settings;
mod subscriber;

use std::sync::Arc;
use std::time::Duration;

use opcua_types::EndpointDescription;
use taktgate_plan::link::{Heard, Inbox, Request};
use taktgate_plan::plan::{Plan, SecurityGroup};
use taktgate_plan::status::Status;
use taktgate_uadp::{DataSet, DateTime};
use tracing::debug;

use self::outbox::Outbox;
use self::publisher::Publisher;
pub use self::settings::application;
use self::subscriber::Subscriber;
use crate::{Announcement, Body, Collector, Descriptions, Keyring, Probe};

/// Learns the datasets that a Plan's readers lack, and announces its writers.
///
/// Input is the `handle_*` methods, and output is [`poll`](Self::poll), which should follow them
/// and be called every few tens of milliseconds. Its requests are for the data plane, in order.
#[derive(Debug)]
pub struct Agent {
    plan: Plan,
    keys: Keyring,
    /// One for each connection, so that no network can displace another's chunks.
    collectors: Vec<Collector>,
    subscriber: Subscriber,
    publishers: Vec<Publisher>,
    outbox: Outbox,
    endpoints: Vec<EndpointDescription>,
    /// A copy of its own, so that it can tell what changes.
    descriptions: Descriptions,
    /// How many of the datasets that writers have learnt it has asked for.
    datasets: usize,
}

impl Agent {
    /// An agent with an empty Plan. `seed` should be random: it spreads the probes of subscribers
    /// that start together.
    pub fn new(seed: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        Self {
            plan: Plan::default(),
            keys: Keyring::default(),
            collectors: Vec::new(),
            subscriber: Subscriber::new(random.fork()),
            publishers: Vec::new(),
            outbox: Outbox::new(random),
            endpoints: Vec::new(),
            descriptions: Descriptions::default(),
            datasets: 0,
        }
    }

    /// Starts over, for a data plane that has just started `plan` and has learnt nothing yet.
    /// Metadata heard before is kept, and used at once.
    pub fn start(&mut self, plan: Plan, now: Duration) {
        self.plan = plan;
        self.datasets = 0;
        self.collectors.clear();
        (self.collectors).resize_with(self.plan.connections.len(), Collector::default);
        self.publishers = Publisher::all(&self.plan, now);
        self.outbox.requests.clear();
        self.load_keys();
        self.subscriber.start(&self.plan, now, &mut self.outbox);
    }

    /// Takes new keys for the Plan's security groups, and disturbs nothing else.
    pub fn set_keys(&mut self, groups: Vec<SecurityGroup>) {
        self.plan.security_groups = groups;
        self.load_keys();
    }

    /// Takes the endpoints of the gateway's OPC UA servers, for the probes that ask for them.
    pub fn set_endpoints(&mut self, endpoints: Vec<EndpointDescription>) {
        self.endpoints = endpoints;
    }

    /// Takes the configured metadata, and announces what has changed in it. It may come after its
    /// Plan. Costs little if nothing has.
    pub fn follow(&mut self, descriptions: &Descriptions) {
        let (old, new) = self.descriptions.copy(descriptions);
        if !Arc::ptr_eq(&old, &new) {
            for publisher in &mut self.publishers {
                publisher.announce(&self.plan, |it| {
                    old.metadata.get(&it.name) != new.metadata.get(&it.name)
                });
                if old.names != new.names {
                    publisher.announce_settings();
                }
            }
        }
    }

    /// Takes what the data plane has set aside while it ran the Plan of the last
    /// [`start`](Self::start). What cannot be read is logged at debug level, and changes nothing.
    pub fn handle_inbox(&mut self, inbox: &Inbox, now: Duration) {
        if std::mem::replace(&mut self.datasets, inbox.datasets) < inbox.datasets {
            self.outbox.requests.push(Request::Datasets);
        }
        for heard in &inbox.messages {
            self.handle_message(heard, now);
        }
        for wanted in &inbox.wanted {
            (self.subscriber).handle_wanted(&self.plan, wanted, now, &mut self.outbox);
        }
    }

    /// Takes the answer to a [`Request::Status`] that [`poll`](Self::poll) gave.
    pub fn handle_status(&mut self, status: &Status) {
        self.subscriber.handle_status(&self.plan, status);
    }

    /// Takes the answer to a [`Request::Datasets`], and announces what is new in it.
    pub fn handle_datasets(&mut self, datasets: Vec<(usize, DataSet)>) {
        for (index, dataset) in datasets {
            if let Some(place) = self
                .plan
                .datasets
                .get_mut(index)
                .filter(|it| **it != dataset)
            {
                *place = dataset;
                self.publishers
                    .iter_mut()
                    .for_each(|it| it.announce(&self.plan, |writer| writer.dataset == index));
            }
        }
    }

    /// What is due: `Learn`, `Send` and, rarely, `Status` and `Datasets`. `utc` is for status announcements.
    #[must_use]
    pub fn poll(&mut self, now: Duration, utc: DateTime) -> Vec<Request> {
        self.subscriber.poll(&self.plan, now, &mut self.outbox);
        for publisher in &mut self.publishers {
            publisher.poll(
                (&self.plan, &self.endpoints, &self.descriptions),
                now,
                utc,
                &mut self.outbox,
            );
        }
        std::mem::take(&mut self.outbox.requests)
    }

    fn load_keys(&mut self) {
        self.keys = Keyring::new(&self.plan.security_groups);
        self.outbox.set_keys(&self.plan.security_groups);
    }

    fn handle_message(&mut self, heard: &Heard, now: Duration) {
        let Some(collector) = self.collectors.get_mut(heard.connection) else {
            return;
        };
        let message = match collector.push(&heard.message, &self.keys, now) {
            Ok(Some(message)) => message,
            Ok(None) => return,
            Err(error) => {
                let name = &self.plan.connections[heard.connection].name;
                return debug!("connection {name}: dropped a discovery message: {error}");
            }
        };
        match (message.body, message.publisher_id) {
            (Body::Probe(probe), asked) => {
                let here = |it: &&mut Publisher| it.connection == heard.connection;
                for publisher in self.publishers.iter_mut().filter(here) {
                    if probe == Probe::FindApplications || asked.as_ref() == Some(&publisher.id) {
                        publisher.handle_probe(&self.plan, &probe, message.verified_by.first());
                    }
                }
                if let (Probe::MetaData { dataset_writer_ids }, Some(asked)) = (probe, asked) {
                    let probes = &mut self.subscriber.probes;
                    probes.asked_by_another(heard.connection, &asked, &dataset_writer_ids, now);
                }
            }
            (
                Body::Announcement {
                    announcement:
                        Announcement::MetaData {
                            dataset_writer_id,
                            meta_data,
                            status,
                        },
                    ..
                },
                Some(publisher),
            ) => {
                let announced = subscriber::Announced {
                    connection: heard.connection,
                    source: cache::Source {
                        publisher,
                        writer: dataset_writer_id,
                    },
                    verified_by: &message.verified_by,
                    meta_data: &meta_data,
                    status,
                };
                (self.subscriber).handle_meta_data(&self.plan, &announced, now, &mut self.outbox);
            }
            (Body::Announcement { .. }, _) => {}
        }
    }
}
