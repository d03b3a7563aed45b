//! What one of our PublisherIds announces, and when (Part 14, 7.2.4.6.12.2).

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use opcua_types::{self as ua, StatusCode};
use taktgate_plan::plan::{Plan, Writer, WriterGroup};
use taktgate_uadp::{DateTime, PublisherId};
use tracing::warn;

use super::outbox::{Address, Outbox};
use super::settings::{self, writers};
use crate::{Announcement, Cycle, Descriptions, Probe};

/// The least time between two announcements of the same thing.
const HOLD_OFF: Duration = Duration::from_millis(500);
/// The most refusals that wait or are held off at once. Further unknown writers get no answer.
const MAX_REFUSALS: usize = 64;

/// A kind of announcement, and what it is about.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Topic {
    MetaData(u16),
    /// The settings of a writer. Those of one group go out together.
    Writer(u16),
    /// The settings of a group, by its index in the Plan, with none of its writers.
    Group(usize),
    Connections {
        fitting: bool,
        groups: bool,
        writers: bool,
    },
    Endpoints,
    Application,
    Status,
}

/// One PublisherId on one connection.
#[derive(Debug)]
pub(super) struct Publisher {
    pub(super) connection: usize,
    pub(super) id: PublisherId,
    /// Indices in the Plan.
    groups: Vec<usize>,
    /// The group of each DataSetWriterId.
    writers: BTreeMap<u16, usize>,
    /// Each with the security group that signed the probe, which signs a refusal.
    pending: BTreeMap<Topic, Option<usize>>,
    held_until: BTreeMap<Topic, Duration>,
    rate: Option<Duration>,
    next_round: Option<Duration>,
}

impl Publisher {
    pub(super) fn all(plan: &Plan, now: Duration) -> Vec<Self> {
        let mut all = Vec::<Self>::new();
        for (index, group) in plan.writer_groups.iter().enumerate() {
            let discovery = &plan.connections[group.connection].discovery;
            let (Some(discovery), Some(id)) = (discovery, &group.publisher_id) else {
                continue;
            };
            let same = |it: &Self| (it.connection, &it.id) == (group.connection, id);
            let at = all.iter().position(same).unwrap_or_else(|| {
                all.push(Self {
                    connection: group.connection,
                    id: id.clone(),
                    groups: Vec::new(),
                    writers: BTreeMap::new(),
                    pending: BTreeMap::new(),
                    held_until: BTreeMap::new(),
                    rate: discovery.announce_rate.map(|rate| rate.max(HOLD_OFF)),
                    next_round: Some(now),
                });
                all.len() - 1
            });
            all[at].groups.push(index);
        }
        for publisher in &mut all {
            publisher.list_writers(plan);
        }
        all
    }

    /// Metadata names no group, so an id that has two datasets cannot be announced truthfully.
    fn list_writers(&mut self, plan: &Plan) {
        let mut datasets = BTreeMap::new();
        for &at in &self.groups {
            for (_, writer) in writers(&plan.writer_groups[at]) {
                let id = writer.dataset_writer_id;
                match datasets.get(&id) {
                    None => {
                        datasets.insert(id, writer.dataset);
                        self.writers.insert(id, at);
                    }
                    Some(&first) if first == writer.dataset => {}
                    Some(_) => {
                        self.writers.remove(&id);
                        warn!(
                            "writer {}: DataSetWriterId {id} has another dataset in another \
                             group, so neither is announced",
                            writer.name
                        );
                    }
                }
            }
        }
    }

    /// Announces the datasets of these writers unasked.
    pub(super) fn announce(&mut self, plan: &Plan, which: impl Fn(&Writer) -> bool) {
        let all = self
            .groups
            .iter()
            .flat_map(|&at| writers(&plan.writer_groups[at]));
        for (_, writer) in all.filter(|(_, writer)| which(writer)) {
            self.pending
                .entry(Topic::MetaData(writer.dataset_writer_id))
                .or_default();
        }
    }

    /// Announces the settings of all its writers unasked.
    pub(super) fn announce_settings(&mut self) {
        for &id in self.writers.keys() {
            self.pending.entry(Topic::Writer(id)).or_default();
        }
    }

    pub(super) fn handle_probe(&mut self, plan: &Plan, probe: &Probe, signer: Option<&usize>) {
        let each = |ids: &[u16], topic: fn(u16) -> Topic| -> Vec<_> {
            match ids {
                [] => self.writers.keys().copied().map(topic).collect(),
                _ => ids.iter().copied().map(topic).collect(),
            }
        };
        let topics = match probe {
            Probe::Endpoints => vec![Topic::Endpoints],
            Probe::FindApplications => vec![Topic::Application],
            Probe::MetaData { dataset_writer_ids } => each(dataset_writer_ids, Topic::MetaData),
            Probe::WriterConfiguration { dataset_writer_ids } => {
                each(dataset_writer_ids, Topic::Writer)
            }
            Probe::GroupConfiguration {
                writer_group_id,
                include_writers,
            } => {
                let asked =
                    |&&at: &&usize| plan.writer_groups[at].writer_group_id == *writer_group_id;
                match self.groups.iter().find(asked) {
                    Some(&at) if *include_writers => writers(&plan.writer_groups[at])
                        .map(|(_, writer)| Topic::Writer(writer.dataset_writer_id))
                        .collect(),
                    Some(&at) => vec![Topic::Group(at)],
                    // Table 174 has a status for a writer, and none for a group.
                    None => Vec::new(),
                }
            }
            Probe::Connections {
                transport_profile_uris: uris,
                include_groups,
                include_writers,
            } => {
                let profile = settings::transport_profile(&plan.connections[self.connection]);
                vec![Topic::Connections {
                    fitting: uris.is_empty() || uris.iter().any(|uri| uri == profile),
                    groups: *include_groups,
                    writers: *include_groups && *include_writers,
                }]
            }
        };
        let busy = self.pending.keys().chain(self.held_until.keys());
        let mut refusals: BTreeSet<_> = busy.copied().filter(|&it| self.is_unknown(it)).collect();
        for topic in topics {
            if self.is_unknown(topic) && refusals.len() < MAX_REFUSALS {
                refusals.insert(topic);
            }
            if !self.is_unknown(topic) || refusals.contains(&topic) {
                let signed = self.pending.entry(topic).or_default();
                *signed = signed.or(signer.copied());
            }
        }
    }

    pub(super) fn poll(
        &mut self,
        (plan, endpoints, descriptions): (&Plan, &[ua::EndpointDescription], &Descriptions),
        now: Duration,
        utc: DateTime,
        outbox: &mut Outbox,
    ) {
        if let Some(due) = self.next_round.filter(|&due| due <= now) {
            // Rounds keep their rhythm, but those that were missed are not made up for.
            self.next_round =
                (self.rate).map(|rate| if now < due + rate { due } else { now } + rate);
            let each = |&id: &u16| [Topic::MetaData(id), Topic::Writer(id)];
            let round =
                (self.writers.keys().flat_map(each)).chain(self.rate.map(|_| Topic::Status));
            self.pending.extend(round.map(|topic| (topic, None)));
        }
        self.held_until.retain(|_, until| now < *until);
        let free = |topic: &Topic, _: &mut _| !self.held_until.contains_key(topic);
        let due: Vec<_> = self.pending.extract_if(.., free).collect();

        let names = &descriptions.all().names;
        let mut by_group = BTreeMap::<_, Vec<u16>>::new();
        for (topic, asker) in due {
            self.held_until.insert(topic, now + HOLD_OFF);
            let (signer, announcement) = match topic {
                Topic::Writer(id) => {
                    let group = self.writers.get(&id).copied().ok_or(asker);
                    by_group.entry(group).or_default().push(id);
                    continue;
                }
                Topic::Group(at) => {
                    by_group.entry(Ok(at)).or_default();
                    continue;
                }
                Topic::MetaData(id) => self.meta_data((plan, descriptions), id, asker),
                Topic::Connections {
                    fitting,
                    groups,
                    writers,
                } => {
                    let listed = self.own_groups(plan).filter(|_| groups);
                    let listed = listed.map(|group| settings::group(plan, group, |_| writers));
                    let listed = listed.map(|group| names.group(group));
                    let connection = &plan.connections[self.connection];
                    let ours = fitting.then(|| {
                        names.connection(settings::connection(connection, &self.id, listed))
                    });
                    (
                        self.signer(plan),
                        Announcement::Connections(Vec::from_iter(ours)),
                    )
                }
                Topic::Endpoints => (self.signer(plan), settings::endpoints(endpoints)),
                Topic::Application => (
                    self.signer(plan),
                    settings::application(&self.id, endpoints),
                ),
                Topic::Status => (self.signer(plan), self.status(now, utc)),
            };
            outbox.announce(plan, self.address(signer), &announcement);
        }
        for (group, ids) in by_group {
            let (signer, group, status) = match group.map(|at| &plan.writer_groups[at]) {
                Ok(group) => {
                    let settings = settings::group(plan, group, |id| ids.contains(&id));
                    (signer_of(group), names.group(settings), StatusCode::Good)
                }
                Err(asker) => (asker, Default::default(), StatusCode::BadNotFound),
            };
            let announcement = Announcement::WriterConfiguration {
                writers: ids.iter().map(|&id| (id, status)).collect(),
                group: Box::new(group),
            };
            outbox.announce(plan, self.address(signer), &announcement);
        }
    }

    fn meta_data(
        &self,
        (plan, descriptions): (&Plan, &Descriptions),
        id: u16,
        asker: Option<usize>,
    ) -> (Option<usize>, Announcement) {
        let found = self.writers.get(&id).and_then(|&at| {
            let group = &plan.writer_groups[at];
            let (_, writer) = writers(group).find(|(_, it)| it.dataset_writer_id == id)?;
            let dataset = &plan.datasets[writer.dataset];
            let learns = writer.from.dds().is_some_and(|from| from.learns);
            Some(match learns && dataset.fields.is_empty() {
                true => (
                    signer_of(group),
                    Default::default(),
                    StatusCode::BadWaitingForInitialData,
                ),
                false => (
                    signer_of(group),
                    descriptions.of(&writer.name, dataset),
                    StatusCode::Good,
                ),
            })
        });
        let (signer, meta_data, status) =
            found.unwrap_or((asker, Default::default(), StatusCode::BadNotFound));
        let announcement = Announcement::MetaData {
            dataset_writer_id: id,
            meta_data: Box::new(meta_data),
            status,
        };
        (signer, announcement)
    }

    fn status(&self, now: Duration, utc: DateTime) -> Announcement {
        let cycle = self.next_round.map(|next| {
            let ticks = i64::try_from(next.saturating_sub(now).as_nanos() / 100);
            Cycle {
                next_report_time: DateTime(utc.0.saturating_add(ticks.unwrap_or(i64::MAX))),
                timestamp: utc,
            }
        });
        Announcement::Status {
            state: ua::PubSubState::Operational,
            cycle,
        }
    }

    fn is_unknown(&self, topic: Topic) -> bool {
        matches!(topic, Topic::MetaData(id) | Topic::Writer(id) if !self.writers.contains_key(&id))
    }

    fn own_groups<'a>(&self, plan: &'a Plan) -> impl Iterator<Item = &'a WriterGroup> {
        self.groups.iter().map(|&at| &plan.writer_groups[at])
    }

    /// What is about no one group is signed as the first secured one is.
    fn signer(&self, plan: &Plan) -> Option<usize> {
        self.own_groups(plan).find_map(signer_of)
    }

    fn address(&self, group: Option<usize>) -> Address<'_> {
        Address {
            connection: self.connection,
            publisher: &self.id,
            group,
        }
    }
}

fn signer_of(group: &WriterGroup) -> Option<usize> {
    group.security.map(|security| security.group)
}
