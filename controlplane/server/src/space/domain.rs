//! Which topics of a domain are shown: those that are named, and those that a group takes.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use taktgate_control_plan::server::{self, Access, NameFilter};
use taktgate_control_plan::status::{ServerTopic, State as Health};
use taktgate_dds::{DiscoveredTopic, Participant};
use taktgate_rtps::wildcard_matches;
use taktgate_xtypes::{StructType, Type};
use tokio::time::{sleep, timeout};

use super::topic::Topic;
use super::{Space, State, id};
use crate::mapping::{Names, definitions};

/// The least and the most time between two looks at the peers' topics.
const PAUSE: Duration = Duration::from_millis(100);
const PERIOD: Duration = Duration::from_secs(2);

pub(crate) struct Domain {
    space: Arc<Space>,
    /// That of its participant.
    name: String,
    /// That of its node.
    path: String,
    settings: server::Domain,
    participant: Result<Participant, String>,
}

/// A topic that is to be shown.
struct Wanted<'a> {
    access: &'a Access,
    group: Option<&'a str>,
    /// Each name under which its type is announced, and the type or why it cannot be had.
    types: Vec<(&'a str, Result<&'a Arc<StructType>, &'a str>)>,
}

fn takes(filter: &NameFilter, name: &str) -> bool {
    let matches = |patterns: &[String]| patterns.iter().any(|it| wildcard_matches(it, name));
    matches(&filter.allow) && !matches(&filter.deny)
}

/// Stacks differ in the annotations that they announce, which change nothing here.
fn are_alike(one: &Arc<StructType>, other: &Arc<StructType>) -> bool {
    let shown = |ty: &Arc<_>| definitions(&Type::Struct(Arc::clone(ty)), &Names::default());
    one == other || one.extensibility == other.extensibility && shown(one) == shown(other)
}

impl Domain {
    /// Adds its node, and the topics that need no discovery.
    pub(crate) fn open(
        space: &Arc<Space>,
        name: &str,
        settings: &server::Domain,
        participant: &Result<Participant, String>,
    ) -> Self {
        let domain = Self {
            space: Arc::clone(space),
            name: name.into(),
            path: format!("Domain_{}", settings.id),
            settings: settings.clone(),
            participant: participant.clone(),
        };
        space
            .state()
            .nodes
            .fixed
            .add_domain(&domain.path, settings.id);
        domain.reconcile(&[]);
        domain
    }

    pub(crate) async fn follow(self) {
        let Ok(participant) = &self.participant else {
            return;
        };
        let mut topics = self.settings.topics.values();
        let learns = !self.settings.groups.is_empty() || topics.any(|topic| topic.ty.is_none());
        let mut news = participant.topics_changed();
        loop {
            news.mark_unchanged();
            self.reconcile(&if learns {
                participant.topics()
            } else {
                Vec::new()
            });
            sleep(PAUSE).await;
            _ = timeout(PERIOD, news.changed()).await;
        }
    }

    fn wanted<'a>(&'a self, discovered: &'a [DiscoveredTopic]) -> BTreeMap<&'a str, Wanted<'a>> {
        let mut all = BTreeMap::new();
        for (name, topic) in &self.settings.topics {
            let ty = topic.ty.as_ref().and_then(Type::as_struct);
            let given = ty.map(|ty| (topic.type_name.as_deref().unwrap_or(&ty.name), Ok(ty)));
            let wanted = Wanted {
                access: &topic.access,
                group: None,
                types: given.into_iter().collect(),
            };
            all.insert(name.as_str(), wanted);
        }
        for found in discovered {
            let (name, type_name) = (found.name.as_str(), found.type_name.as_str());
            let mut groups = self.settings.groups.iter();
            let (access, group) = match self.settings.topics.get(name) {
                Some(topic) if topic.ty.is_some() => continue,
                Some(topic) if topic.type_name.as_ref().is_some_and(|it| it != type_name) => {
                    continue;
                }
                Some(topic) => (&topic.access, None),
                None => {
                    match groups.find(|it| takes(&it.topics, name) && takes(&it.types, type_name)) {
                        Some(group) => (&group.access, Some(group.name.as_str())),
                        None => continue,
                    }
                }
            };
            let types = Vec::new();
            let wanted = all.entry(name).or_insert(Wanted {
                access,
                group,
                types,
            });
            // The rights of one group must not pass to a type that only another one takes.
            if wanted.group == group {
                let registered = self.settings.types.get(type_name).and_then(Type::as_struct);
                let ty = found
                    .ty
                    .as_ref()
                    .or_else(|why| registered.ok_or(why.as_str()));
                wanted.types.push((type_name, ty));
            }
        }
        all
    }

    fn reconcile(&self, discovered: &[DiscoveredTopic]) {
        let (wanted, mut absent) = (self.wanted(discovered), BTreeMap::new());
        let mut found = self.drop_deserted(&wanted.keys().copied().collect());
        for (name, wanted) in &wanted {
            let mut state = self.space.state();
            if let Err((health, why)) = self.show(&mut state, name, wanted, &mut found) {
                let status = ServerTopic {
                    group: wanted.group.map(str::to_owned),
                    type_name: wanted.types.first().map(|it| it.0.into()),
                    ..ServerTopic::new(health, Some(why))
                };
                absent.insert((*name).to_owned(), status);
            }
        }
        self.space.state().absent.insert(self.name.clone(), absent);
    }

    /// Removes the topics of groups with `remove_after` that have no peer and no instance left.
    /// Gives how many topics the groups still have.
    fn drop_deserted(&self, wanted: &BTreeSet<&str>) -> usize {
        let mut state = self.space.state();
        let own = (state.nodes.topics.values())
            .filter(|it| it.participant == self.name && it.group.is_some());
        let forgets = |topic: &Topic| {
            let mut groups = self.settings.groups.iter();
            groups.any(|it| {
                Some(&it.name) == topic.group.as_ref() && it.access.remove_after.is_some()
            })
        };
        let (deserted, kept): (Vec<_>, Vec<_>) = own.partition(|it| {
            !wanted.contains(&*it.dds.name) && forgets(it) && it.instances.is_idle()
        });
        let (deserted, kept): (Vec<_>, _) = (
            deserted.iter().map(|it| it.id.clone()).collect(),
            kept.len(),
        );
        deserted.iter().for_each(|path| state.remove_topic(path));
        kept
    }

    /// `found` counts the topics of the groups.
    fn show(
        &self,
        state: &mut State,
        name: &str,
        wanted: &Wanted<'_>,
        found: &mut usize,
    ) -> Result<(), (Health, String)> {
        let failed = |why: String| (Health::Error, why);
        let participant = self
            .participant
            .as_ref()
            .map_err(|why| failed(why.clone()))?;
        let path = format!("{}.{}", self.path, id::escape(name, &[]));
        let mut usable = wanted
            .types
            .iter()
            .filter_map(|(name, ty)| Some((*name, ty.ok()?)));
        let first = usable.clone().next();
        if let Some(shown) = state.nodes.topics.get(&path) {
            // It stays until all peers have moved on to another type.
            let stays = |(name, ty)| name == shown.dds.type_name && are_alike(ty, &shown.dds.ty);
            if first.is_none() || usable.any(stays) {
                return Ok(());
            }
            *found -= usize::from(shown.group.is_some());
            state.remove_topic(&path);
        }
        let (type_name, ty) = first.ok_or_else(|| match wanted.types.first() {
            Some((_, Err(why))) => failed(format!("its type cannot be had: {why}")),
            _ => (Health::PreOperational, "no peer has announced it".into()),
        })?;
        if state.closed {
            return Ok(());
        } else if wanted.group.is_some() && *found >= self.settings.max_topics {
            return Err(failed(format!(
                "the groups have {found} topics, which is `max_topics`"
            )));
        }
        let nodes = &mut state.nodes;
        let names = nodes
            .types
            .add(&mut nodes.fixed, &Type::Struct(Arc::clone(ty)));
        let dds = taktgate_dds::Topic {
            type_name: type_name.into(),
            ..taktgate_dds::Topic::new(name, Arc::clone(ty))
        };
        let open = |names| {
            Topic::open(
                path.clone(),
                (&self.name, participant),
                dds,
                names,
                wanted.access,
            )
        };
        let mut topic = names.and_then(open).map_err(failed)?;
        topic.group = wanted.group.map(str::to_owned);
        if let Some(reader) = topic.reader.clone() {
            (topic.intake).spawn(Arc::clone(&self.space).take_in(path.clone(), reader));
        }
        *found += usize::from(topic.group.is_some());
        nodes.fixed.add_topic(&topic);
        nodes.topics.insert(path.clone(), topic);
        nodes.reshaped = true;
        state.watches.notify_topic(nodes, &path);
        Ok(())
    }
}

impl State {
    fn remove_topic(&mut self, path: &str) {
        self.nodes.topics.remove(path);
        self.nodes.fixed.remove(&id::node(path));
        self.nodes.reshaped = true;
        self.watches.notify_topic(&self.nodes, path);
    }
}
