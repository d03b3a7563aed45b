//! Which pipeline runs each connection's readers, and each WriterGroup.

use std::collections::HashMap;

use taktgate_plan::plan::Plan;

use crate::Configuration;
use crate::error::{Mistake, Report};
use crate::model::{Core, Located, Model, Setting};

/// What a pipeline runs, by its name.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Work<'m> {
    Connection(&'m str),
    WriterGroup(&'m str),
}

/// Work that shares a pipeline, because a reader hands its samples to a writer with no queue.
struct Team<'m> {
    members: Vec<Work<'m>>,
    core: Option<&'m Located<Core>>,
    /// Once it has been assigned.
    pipeline: Option<Option<usize>>,
}

/// Deals work out to the pipelines.
pub(super) struct Pipelines<'m> {
    cores: &'m [Located<Core>],
    /// Whether `cores` is all that the user meant to give.
    certain: bool,
    dealt: usize,
    teams: Vec<Team<'m>>,
    team_of: HashMap<Work<'m>, usize>,
}

impl Configuration {
    /// Leaves each connection and writer group that names no core on the pipeline that it has in
    /// `running`. Dealt out anew, routes that have not changed would move for one that is added.
    pub fn keep_pipelines(&mut self, running: &Plan) {
        if running.dataplane.cores != self.plan.dataplane.cores {
            return;
        }
        let connections = running.connections.iter();
        let connections = connections.map(|it| (Work::Connection(&it.name), it.pipeline));
        let groups = running.writer_groups.iter();
        let groups = groups.map(|it| (Work::WriterGroup(&it.name), it.pipeline));
        let before: HashMap<_, _> = connections.chain(groups).collect();
        let mut pipelines = Pipelines::new(&self.model, &mut Report::default());
        let mut keep = |work, core, pipeline: &mut usize| {
            let team = pipelines.team(work, core);
            let team = &pipelines.teams[team];
            let had = team.members.iter().find_map(|work| before.get(work));
            *pipeline = *had.filter(|_| team.core.is_none()).unwrap_or(pipeline);
        };
        for it in &mut self.plan.connections {
            if let Some((name, entry)) = self.model.connection.get_key_value(&it.name) {
                keep(Work::Connection(name), &entry.core, &mut it.pipeline);
            }
        }
        for it in &mut self.plan.writer_groups {
            if let Some((name, entry)) = self.model.writer_group.get_key_value(&it.name) {
                keep(Work::WriterGroup(name), &entry.core, &mut it.pipeline);
            }
        }
    }
}

impl<'m> Pipelines<'m> {
    pub(super) fn new(model: &'m Model, report: &mut Report) -> Self {
        let entry = model.dataplane.as_ref();
        let mut pipelines = Self {
            cores: entry.map_or(&[], |entry| entry.cores.items()),
            certain: entry.is_none_or(|entry| !entry.incomplete),
            dealt: 0,
            teams: Vec::new(),
            team_of: HashMap::new(),
        };
        let ties = model.writer.values().filter_map(|writer| {
            let reader = model.reader.get(writer.from.as_ref()?.reader.text()?)?;
            let connection = model.connection.get_key_value(reader.connection.text()?)?;
            let group = (model.writer_group).get_key_value(writer.writer_group.text()?)?;
            Some((writer, connection, group))
        });
        for (writer, connection, group) in ties {
            let a = pipelines.team(Work::Connection(connection.0), &connection.1.core);
            let b = pipelines.team(Work::WriterGroup(group.0), &group.1.core);
            if let Err([theirs, ours]) = pipelines.join(a, b) {
                let cause = format!(
                    "{} would run on core {}, and the reader that feeds it on core {}",
                    writer.title, ours.value.0, theirs.value.0
                );
                let help = "a group runs where its readers' connections do: remove one `core`";
                let mistake = Mistake::new(cause, help).at(ours.origin);
                report.add(mistake.and(theirs.origin, "this places the reader"));
            }
        }
        pipelines
    }

    /// The pipeline on the team's core, or with none given the next in turn.
    pub(super) fn assign(
        &mut self,
        work: Work<'m>,
        core: &'m Setting<Core>,
        report: &mut Report,
    ) -> Option<usize> {
        let team = self.team(work, core);
        let pipeline = match self.teams[team] {
            Team {
                pipeline: Some(assigned),
                ..
            } => assigned,
            Team {
                core: Some(core), ..
            } => self.on(core, report),
            Team { core: None, .. } => {
                self.dealt += 1;
                Some((self.dealt - 1) % self.cores.len().max(1))
            }
        };
        *self.teams[team].pipeline.insert(pipeline)
    }

    fn team(&mut self, work: Work<'m>, core: &'m Setting<Core>) -> usize {
        *self.team_of.entry(work).or_insert_with(|| {
            self.teams.push(Team {
                members: vec![work],
                core: core.located(),
                pipeline: None,
            });
            self.teams.len() - 1
        })
    }

    /// Fails with the two cores, if they differ.
    fn join(&mut self, a: usize, b: usize) -> Result<(), [&'m Located<Core>; 2]> {
        let core = match [a, b].map(|team| self.teams[team].core) {
            _ if a == b => return Ok(()),
            [Some(a), Some(b)] if a != b => return Err([a, b]),
            [a, b] => a.or(b),
        };
        let mut pair = [a, b];
        pair.sort_by_key(|&team| self.teams[team].members.len());
        let [small, large] = pair;
        let moved = std::mem::take(&mut self.teams[small].members);
        self.team_of.extend(moved.iter().map(|&work| (work, large)));
        self.teams[large].members.extend(moved);
        self.teams[large].core = core;
        Ok(())
    }

    fn on(&self, core: &Located<Core>, report: &mut Report) -> Option<usize> {
        let found = self.cores.iter().position(|known| known == core);
        if found.is_none() && self.certain {
            let number = core.value.0;
            let known: Vec<_> = self.cores.iter().map(|core| core.value.0).collect();
            let help = match known[..] {
                [] => format!("add `cores = [{number}]` to [dataplane]"),
                _ => format!("`dataplane.cores` is {known:?}"),
            };
            let cause = format!("no pipeline runs on core {number}");
            report.add(Mistake::new(cause, help).at(core.origin));
        }
        found
    }
}
