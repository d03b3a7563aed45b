//! What a Plan has in common with the one that ran before it.

use std::collections::{BTreeSet, HashMap};

use super::{Share, Wiring};
use crate::plan::{self, DdsEndpoint, Plan, Security, Source};

/// Where an item was in the Plan before: the one with its name, on its pipeline.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Past {
    /// Its slot, or its index in the Plan.
    pub(crate) at: usize,
    /// Whether it is the same, and so is all that it depends on.
    pub(crate) same: bool,
}

/// The past of each item of a list.
#[derive(Debug, Clone, Default)]
pub(crate) struct Pasts(pub(crate) Vec<Option<Past>>);

/// By their index in the Plan.
#[derive(Debug, Clone, Default)]
pub(crate) struct Heritage {
    pub(crate) security_groups: Pasts,
    pub(crate) participants: Pasts,
    pub(crate) connections: Pasts,
    /// By pipeline.
    pub(crate) routes: Vec<RoutePasts>,
}

/// By slot.
#[derive(Debug, Clone, Default)]
pub(crate) struct RoutePasts {
    pub(crate) readers: Pasts,
    pub(crate) groups: Pasts,
    pub(crate) writers: Pasts,
}

impl Pasts {
    /// `same` gives `None` for namesakes that have nothing to hand down.
    fn find<'a, T: Copy>(
        [new, old]: [Vec<T>; 2],
        name: impl Fn(T) -> &'a str,
        same: impl Fn(T, T) -> Option<bool>,
    ) -> Self {
        let places: HashMap<_, _> = old.iter().map(|&it| name(it)).zip(0_usize..).collect();
        let past = |item| {
            let at = *places.get(name(item))?;
            same(item, old[at]).map(|same| Past { at, same })
        };
        Self(new.into_iter().map(past).collect())
    }

    /// Where the item at `index` was.
    pub(crate) fn was(&self, index: usize) -> Option<usize> {
        self.0[index].map(|past| past.at)
    }

    /// Likewise, if it has not changed.
    pub(crate) fn kept(&self, index: usize) -> Option<usize> {
        self.0[index].filter(|past| past.same).map(|past| past.at)
    }

    pub(super) fn all_kept(&self) -> impl Iterator<Item = Option<usize>> {
        (0..self.0.len()).map(|index| self.kept(index))
    }
}

impl Heritage {
    pub(super) fn of(wiring: &Wiring, before: Option<&Wiring>) -> Self {
        let (no_plan, no_share) = (Plan::default(), Share::default());
        let plans @ [new, old] = [&wiring.plan, before.map_or(&no_plan, |it| &it.plan)];
        let participants = [Some(wiring), before].map(|wiring| {
            let both = wiring.map(|it| it.plan.participants.iter().zip(&it.participants));
            both.into_iter().flatten().collect()
        });
        let mut heritage = Self {
            security_groups: Pasts::find(
                plans.map(|plan| plan.security_groups.iter().collect()),
                |it| &it.name,
                |new, old| Some(new == old),
            ),
            participants: Pasts::find(
                participants,
                |(settings, _)| &settings.name,
                |new, old| Some(new.0 == old.0 && new.1.prefix == old.1.prefix),
            ),
            connections: Pasts::find(
                plans.map(|plan| plan.connections.iter().collect()),
                |it| &it.name,
                |new, old| (new.pipeline == old.pipeline).then(|| new == old),
            ),
            routes: Vec::new(),
        };
        for (pipeline, share) in wiring.shares.iter().enumerate() {
            let was = before.map_or(&no_share, |it| &it.shares[pipeline]);
            let comparison = Comparison {
                heritage: &heritage,
                new,
                old,
            };
            let routes = comparison.routes([(new, share), (old, was)]);
            heritage.routes.push(routes);
        }
        heritage
    }
}

/// Compares items of two Plans, by rewriting the indices of the new one as those of the old.
struct Comparison<'a> {
    heritage: &'a Heritage,
    new: &'a Plan,
    old: &'a Plan,
}

impl Comparison<'_> {
    fn routes(&self, shares: [(&Plan, &Share); 2]) -> RoutePasts {
        RoutePasts {
            readers: Pasts::find(
                shares.map(|(plan, it)| it.readers.iter().map(|&at| &plan.readers[at]).collect()),
                |it| &it.name,
                |new, old| Some(self.reader(new.clone(), old).is_some()),
            ),
            groups: Pasts::find(
                shares.map(|(plan, it)| {
                    it.groups
                        .iter()
                        .map(|&at| &plan.writer_groups[at])
                        .collect()
                }),
                |it| &it.name,
                |new, old| Some(self.group([new.clone(), old.clone()]).is_some()),
            ),
            writers: Pasts::find(
                shares.map(|(plan, it)| it.writers.iter().map(|at| at.find(plan)).collect()),
                |(_, writer)| &writer.name,
                |new, old| Some(self.writer((new.0, new.1.clone()), old).is_some()),
            ),
        }
    }

    fn reader(&self, mut new: plan::Reader, old: &plan::Reader) -> Option<()> {
        let quirks = self.new.connections[new.connection].tolerate;
        (quirks == self.old.connections[old.connection].tolerate).then_some(())?;
        new.connection = self.heritage.connections.was(new.connection)?;
        if let Some(dataset) = &mut new.dataset {
            self.dataset(dataset, old.dataset?)?;
        }
        self.security(&mut new.security)?;
        // A tap comes and goes as a relay does, unless it needs a lesson of its own.
        new.tap = if new.dataset.is_some() {
            old.tap
        } else {
            new.tap
        };
        if let Some(to) = &mut new.to {
            self.endpoint(&mut to.endpoint)?;
        }
        (new == *old).then_some(())
    }

    /// Leaves the writers out of it.
    fn group(&self, [mut new, mut old]: [plan::WriterGroup; 2]) -> Option<()> {
        new.connection = self.heritage.connections.was(new.connection)?;
        self.security(&mut new.security)?;
        for message in new.messages.iter_mut().chain(&mut old.messages) {
            message.writers.clear();
        }
        (new == old).then_some(())
    }

    fn writer(
        &self,
        (group, mut new): (&plan::WriterGroup, plan::Writer),
        (old_group, old): (&plan::WriterGroup, &plan::Writer),
    ) -> Option<()> {
        self.dataset(&mut new.dataset, old.dataset)?;
        match (&mut new.from, &old.from) {
            (Source::Dds(from), _) => self.endpoint(&mut from.endpoint)?,
            (Source::Reader { reader, .. }, &Source::Reader { reader: was, .. }) => {
                (self.new.readers[*reader].name == self.old.readers[was].name).then_some(())?;
                *reader = was;
            }
            _ => {}
        }
        (group.name == old_group.name && new == *old).then_some(())
    }

    fn dataset(&self, index: &mut usize, old: usize) -> Option<()> {
        (self.new.datasets[*index] == self.old.datasets[old]).then(|| *index = old)
    }

    fn security(&self, security: &mut Option<Security>) -> Option<()> {
        if let Some(security) = security {
            security.group = self.heritage.security_groups.was(security.group)?;
        }
        Some(())
    }

    fn endpoint(&self, endpoint: &mut DdsEndpoint) -> Option<()> {
        endpoint.participant = self.heritage.participants.kept(endpoint.participant)?;
        Some(())
    }
}

impl Wiring {
    /// A line for each table that has been added, changed or removed since `before`.
    pub(crate) fn changes(&self, before: &Self) -> Vec<String> {
        let [new, old] = [self, before].map(Self::tables);
        let names = |tables: &[(Table<'_>, bool)]| -> BTreeSet<_> {
            (tables
                .iter()
                .map(|((kind, name), _)| (*kind, name.to_string())))
            .collect()
        };
        let (is, was) = (names(&new), names(&old));
        let mut lines = Vec::new();
        for ((kind, name), _) in new.into_iter().filter(|(_, same)| !same) {
            let existed = was.contains(&(kind, name.to_owned()));
            let verb = if existed { "changed" } else { "added" };
            lines.push(format!("{verb} {kind} {name:?}"));
        }
        let gone = was.difference(&is);
        lines.extend(gone.map(|(kind, name)| format!("removed {kind} {name:?}")));
        lines
    }

    /// Each with whether it is as it was.
    fn tables(&self) -> Vec<(Table<'_>, bool)> {
        let (plan, heritage, mut all) = (&self.plan, &self.heritage, Vec::new());
        let groups = plan.security_groups.iter().map(|it| &it.name);
        all.extend(list("security_group", groups, &heritage.security_groups));
        let participants = plan.participants.iter().map(|it| &it.name);
        all.extend(list("dds", participants, &heritage.participants));
        let connections = plan.connections.iter().map(|it| &it.name);
        all.extend(list("connection", connections, &heritage.connections));
        for (share, pasts) in self.shares.iter().zip(&heritage.routes) {
            let readers = share.readers.iter().map(|&at| &plan.readers[at].name);
            all.extend(list("reader", readers, &pasts.readers));
            let groups = share.groups.iter().map(|&at| &plan.writer_groups[at].name);
            all.extend(list("writer_group", groups, &pasts.groups));
            let writers = share.writers.iter().map(|at| &at.find(plan).1.name);
            all.extend(list("writer", writers, &pasts.writers));
        }
        all
    }
}

/// Its kind and its name.
type Table<'a> = (&'static str, &'a str);

fn list<'a>(
    kind: &'static str,
    names: impl Iterator<Item = &'a String>,
    pasts: &Pasts,
) -> impl Iterator<Item = (Table<'a>, bool)> {
    let tables = names.map(move |name| (kind, name.as_str()));
    tables.zip(pasts.all_kept().map(|kept| kept.is_some()))
}
