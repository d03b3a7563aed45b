//! Signs, numbers and queues what the agent sends.

use std::collections::HashMap;

use taktgate_plan::link::Request;
use taktgate_plan::plan::{Plan, SecurityGroup};
use taktgate_uadp::{DataSet, PublisherId, Quirks};
use tracing::{debug, warn};

use crate::{Announcement, Probe, Signer};

/// Where a message goes, whose id it carries, and which security group signs it.
#[derive(Clone, Copy)]
pub(super) struct Address<'a> {
    pub(super) connection: usize,
    pub(super) publisher: &'a PublisherId,
    pub(super) group: Option<usize>,
}

#[derive(Debug)]
pub(super) struct Outbox {
    pub(super) requests: Vec<Request>,
    signers: Vec<Option<Signer>>,
    /// The next SequenceNumber of each of our PublisherIds. It runs on from Plan to Plan.
    sequence_numbers: HashMap<PublisherId, u16>,
    random: fastrand::Rng,
}

impl Outbox {
    pub(super) fn new(random: fastrand::Rng) -> Self {
        Self {
            requests: Vec::new(),
            signers: Vec::new(),
            sequence_numbers: HashMap::new(),
            random,
        }
    }

    pub(super) fn set_keys(&mut self, groups: &[SecurityGroup]) {
        let signer = |group| Signer::new(group, self.random.u64(..));
        self.signers = groups.iter().map(signer).collect();
    }

    /// Takes the place of what the reader has yet to be given, so that the queue stays bounded.
    pub(super) fn learn(
        &mut self,
        reader: usize,
        dataset: Result<DataSet, String>,
        tolerate: Quirks,
    ) {
        self.requests
            .retain(|it| !matches!(it, Request::Learn { reader: of, .. } if *of == reader));
        self.requests.push(Request::Learn {
            reader,
            dataset,
            tolerate,
        });
    }

    pub(super) fn announce(&mut self, plan: &Plan, to: Address<'_>, announcement: &Announcement) {
        let next = self
            .sequence_numbers
            .entry(to.publisher.clone())
            .or_default();
        let signer = to.group.and_then(|at| self.signers.get_mut(at)?.as_mut());
        match announcement.encode(to.publisher, *next, limit(plan, to), signer) {
            Ok(messages) => {
                *next = next.wrapping_add(1);
                messages.into_iter().for_each(|it| self.send(to, it));
            }
            Err(error) => {
                let name = &plan.connections[to.connection].name;
                warn!("connection {name}: cannot send an announcement: {error}");
            }
        }
    }

    /// Asks for the metadata of `writers`, in as few probes as hold them. None asks for all.
    pub(super) fn probe(&mut self, plan: &Plan, to: Address<'_>, writers: &[u16]) {
        let probe = Probe::MetaData {
            dataset_writer_ids: writers.into(),
        };
        let signer = to.group.and_then(|at| self.signers.get_mut(at)?.as_mut());
        match probe.encode(Some(to.publisher), signer) {
            Ok(message) if message.len() <= limit(plan, to) => self.send(to, message),
            Ok(_) if writers.len() > 1 => {
                let (first, second) = writers.split_at(writers.len() / 2);
                self.probe(plan, to, first);
                self.probe(plan, to, second);
            }
            _ => debug!(
                "no probe fits a message with the PublisherId {}",
                to.publisher
            ),
        }
    }

    /// What should have been signed goes nowhere while its group has no key.
    fn send(&mut self, to: Address<'_>, message: Vec<u8>) {
        if (to.group).is_some_and(|at| self.signers.get(at).is_none_or(Option::is_none)) {
            return;
        }
        self.requests.push(Request::Send {
            connection: to.connection,
            message,
        });
    }
}

fn limit(plan: &Plan, to: Address<'_>) -> usize {
    let connection = &plan.connections[to.connection];
    let discovery = connection.discovery.as_ref();
    (discovery.map_or(0, |it| it.max_message_size)).min(connection.max_network_message_size)
}
