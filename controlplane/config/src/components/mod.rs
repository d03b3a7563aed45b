//! The tree of PubSub components (Part 14, 6.2.1): who is whose parent, and which of them run.
//!
//! What does not run is taken out of the model, so that nothing after this needs to know of it.

mod held;
pub(crate) mod properties;
mod relax;
mod text;

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use taktgate_control_plan::ControlPlan;
use taktgate_control_plan::component::{Component, DEFAULT_READER_GROUP, Idle, Kind};
use taktgate_plan::status::State;

pub(crate) use self::text::NotRunning;
use crate::error::{Mistake, Report, quoted};
use crate::model::component::{self, ReaderGroup};
use crate::model::{DataSet, Entries, Entry, Model, Name, Reader, Setting, Writer};
use crate::source::Origin;
use crate::suggest::hint;

/// Lists the components, and leaves only those in `model` that are to run. One whose parent is
/// not known is left in it too, for its mistake to be found.
pub(crate) fn prepare(model: &mut Model, report: &mut Report) -> Vec<Component> {
    let root = model.pubsub.as_ref();
    let is_on = root.and_then(|it| it.component.enabled.get()) != Some(false);
    let is_lenient = root.and_then(|it| it.lenient.get()) == Some(true);
    if !is_on {
        report.warn("PubSub as a whole has `enabled = false`, so none of its connections runs");
    }
    text::warn_of_kept(model, report);
    properties::apply(model, report);
    relax::without_server(model, report);
    let mut tree = Tree {
        all: Vec::new(),
        places: HashMap::new(),
        origins: HashMap::new(),
        report,
    };
    tree.datasets(model);
    let unusable = relax::take_unusable(model, tree.report);
    let root = (Vec::new(), is_on);
    for (name, entry) in &model.connection {
        tree.add(
            Kind::Connection,
            (name, entry.origin),
            &entry.component,
            &root,
        );
    }
    tree.readers(model, &unusable);
    tree.writers(model, &unusable, is_lenient);
    let mut all = tree.all;
    let held = held::hold(model, &all);
    for component in all.iter().filter(|it| it.idle.is_some()) {
        let table = &component.table;
        match component.kind {
            Kind::Connection => {
                model.connection.remove(table);
                (model.requestor).retain(|_, it| it.group.connection.text() != Some(table));
            }
            Kind::WriterGroup => drop(model.writer_group.remove(table)),
            Kind::Writer if held.contains(table) => {}
            Kind::Writer => drop(model.writer.remove(table)),
            Kind::Reader => drop(model.reader.remove(table)),
            Kind::ReaderGroup | Kind::PublishedDataSet => {}
        }
    }
    if is_lenient || all.iter().any(|it| it.idle.is_some()) {
        relax::drop_idle_settings(model);
    }
    all.sort_by(|a, b| (a.kind, &a.path).cmp(&(b.kind, &b.path)));
    all
}

/// Completes the control plane's plan. A writer that only holds its place is fed by nothing.
pub(crate) fn finish(components: Vec<Component>, plan: &mut ControlPlan) {
    let writers = components.iter().filter(|it| it.kind == Kind::Writer);
    for writer in writers.filter(|it| it.idle.is_some()) {
        plan.flows.inlets.remove(&writer.table);
    }
    plan.components = components;
}

/// The path of a parent, and whether its children may run.
type Parent = (Vec<String>, bool);

struct Tree<'r> {
    all: Vec<Component>,
    /// The place in `all` of each table.
    places: HashMap<(Kind, String), usize>,
    origins: HashMap<(Kind, Vec<String>), Origin>,
    report: &'r mut Report,
}

impl Tree<'_> {
    fn add(
        &mut self,
        kind: Kind,
        (table, origin): (&str, Origin),
        settings: &component::Component,
        (parent, may_run): &Parent,
    ) -> &mut Component {
        let state = match settings.enabled.get() {
            Some(false) => Some(State::Disabled),
            _ => (!may_run).then_some(State::Paused),
        };
        let path = [&parent[..], &[settings.name_or(table).to_owned()]].concat();
        let origin = settings.name.origin().unwrap_or(origin);
        if let Some(other) = self.origins.insert((kind, path.clone()), origin) {
            let cause = format!(
                "two {}s are named {}",
                kind.header(),
                quoted(&path.join("/"))
            );
            let mistake = Mistake::new(cause, "give one another `name`").at(origin);
            self.report.add(mistake.and(other, "the other"));
        }
        self.places.insert((kind, table.into()), self.all.len());
        self.all.push_mut(Component {
            kind,
            path,
            table: table.into(),
            idle: state.map(|state| Idle {
                state,
                reason: None,
            }),
            error_delay: settings
                .error_delay
                .duration()
                .filter(|it| *it > Duration::ZERO),
        })
    }

    fn get(&self, kind: Kind, table: &str) -> Option<&Component> {
        Some(&self.all[*self.places.get(&(kind, table.into()))?])
    }

    fn parent(&self, kind: Kind, table: &Setting<Name>) -> Option<Parent> {
        let parent = self.get(kind, table.text()?)?;
        Some((parent.path.clone(), parent.idle.is_none()))
    }

    /// Reports a setting that names no table, where nothing else will.
    fn check<T>(&mut self, kind: &str, setting: &Setting<Name>, tables: &Entries<T>) {
        if let Some(name) = setting.text().filter(|name| !tables.contains_key(*name)) {
            self.report.add_with(|| {
                let help = hint(
                    name,
                    "the configuration has",
                    tables.keys().map(String::as_str),
                );
                Mistake::new(format!("unknown {kind} {}", quoted(name)), help).at(setting.origin())
            });
        }
    }

    /// A dataset is published unless it only says what is received.
    fn datasets(&mut self, model: &Model) {
        let read = model.reader.values().map(|it| &it.dataset);
        let read = read.chain(model.subscribed_dataset.values().map(|it| &it.dataset));
        let read: HashSet<_> = read.filter_map(Setting::<Name>::text).collect();
        let written = model.writer.values().filter_map(|it| dataset_of(it, model));
        let written: HashSet<_> = written.collect();
        for (name, entry) in &model.dataset {
            let is_written = written.contains(name.as_str());
            let is_published = match entry.published.get() {
                Some(false) => is_written && !is_heartbeat(entry),
                Some(true) => true,
                None => {
                    let is_placed = entry.folder.origin().or(entry.extension_fields.origin());
                    is_written
                        || !read.contains(name.as_str())
                        || is_placed.is_some()
                        || has_source(entry)
                }
            };
            if is_published {
                let settings = component::Component {
                    name: entry.name.clone(),
                    ..Default::default()
                };
                self.add(
                    Kind::PublishedDataSet,
                    (name, entry.origin),
                    &settings,
                    &(Vec::new(), true),
                );
            }
        }
    }

    fn readers(&mut self, model: &mut Model, unusable: &HashSet<String>) {
        let mut defaults = HashMap::new();
        for (name, entry) in &model.reader_group {
            entry.require(
                entry.connection.text(),
                "connection",
                "\"cell\"",
                self.report,
            );
            self.check("connection", &entry.connection, &model.connection);
            if let Some(parent) = self.parent(Kind::Connection, &entry.connection) {
                self.add(
                    Kind::ReaderGroup,
                    (name, entry.origin),
                    &entry.component,
                    &parent,
                );
            }
            if entry.component.name_or(name) == DEFAULT_READER_GROUP {
                defaults.insert(entry.connection.text().map(str::to_owned), name.clone());
            }
        }
        for (name, entry) in &mut model.reader {
            self.check("reader_group", &entry.reader_group, &model.reader_group);
            let connection = entry.connection.text().map(str::to_owned);
            let table = entry.reader_group.text().map(str::to_owned).or_else(|| {
                let parent = self.parent(Kind::Connection, &entry.connection)?;
                let table = defaults.entry(connection).or_insert_with(|| {
                    let settings = component::Component {
                        name: Setting::new(Name(DEFAULT_READER_GROUP.into()), entry.origin),
                        ..Default::default()
                    };
                    let table = format!("{}/{DEFAULT_READER_GROUP}", parent.0.concat());
                    self.add(
                        Kind::ReaderGroup,
                        (&table, entry.origin),
                        &settings,
                        &parent,
                    );
                    table
                });
                Some(table.clone())
            });
            let group = table
                .as_ref()
                .and_then(|table| model.reader_group.get(table));
            if let Some(group) = group {
                self.report.ok(inherit(entry, group));
            }
            let Some(parent) = table.and_then(|table| self.get(Kind::ReaderGroup, &table)) else {
                entry.incomplete |= entry.reader_group.value().is_some();
                continue;
            };
            let parent = (parent.path.clone(), parent.idle.is_none());
            let reader = self.add(
                Kind::Reader,
                (name, entry.origin),
                &entry.component,
                &parent,
            );
            if entry.dataset.text().is_some_and(|it| unusable.contains(it)) {
                lacks(reader, State::Error, "usable metadata");
            } else if reader.idle.is_some() {
                self.check("dataset", &entry.dataset, &model.dataset);
            }
        }
    }

    fn writers(&mut self, model: &Model, unusable: &HashSet<String>, is_lenient: bool) {
        for (name, entry) in &model.writer_group {
            if let Some(parent) = self.parent(Kind::Connection, &entry.connection) {
                self.add(
                    Kind::WriterGroup,
                    (name, entry.origin),
                    &entry.component,
                    &parent,
                );
            }
        }
        // Whether any writer of each group runs.
        let mut groups = HashMap::<_, bool>::new();
        for (name, entry) in &model.writer {
            let Some(parent) = self.parent(Kind::WriterGroup, &entry.writer_group) else {
                groups.extend(entry.writer_group.text().map(|group| (group, true)));
                continue;
            };
            let relayed = entry.from.as_ref().and_then(|from| from.reader.text());
            let relayed = relayed.and_then(|reader| self.get(Kind::Reader, reader));
            let is_cut_off = relayed.is_some_and(|reader| reader.idle.is_some());
            let dataset = entry.dataset.text().and_then(|it| model.dataset.get(it));
            let has_none = dataset.is_some_and(|it| !is_heartbeat(it) && !has_source(it));
            let writer = self.add(
                Kind::Writer,
                (name, entry.origin),
                &entry.component,
                &parent,
            );
            let is_unusable = entry.dataset.text().is_some_and(|it| unusable.contains(it));
            if is_unusable {
                lacks(writer, State::Error, "usable metadata");
            } else if is_cut_off {
                lacks(writer, State::PreOperational, "reader");
            } else if is_lenient && has_none && entry.from.is_none() && writer.idle.is_none() {
                lacks(writer, State::PreOperational, "source");
                self.report.warn(&format!(
                    "{} has no source yet, so it does not run: give it `from`, in a TOML table of \
                     that name or in the properties `taktgate:from.dds` and `taktgate:from.topic`",
                    entry.title
                ));
            }
            let runs = self.all.last().is_some_and(|writer| writer.idle.is_none());
            *groups
                .entry(entry.writer_group.text().unwrap_or_default())
                .or_default() |= runs;
            if !runs && !is_unusable {
                self.check("dataset", &entry.dataset, &model.dataset);
            }
        }
        for group in self
            .all
            .iter_mut()
            .filter(|it| it.kind == Kind::WriterGroup)
        {
            if !groups.get(group.table.as_str()).unwrap_or(&!is_lenient) {
                lacks(group, State::Operational, "writers");
            }
        }
    }
}

/// Stops a component that would run.
fn lacks(component: &mut Component, state: State, what: &str) {
    let reason = Some(what.into());
    component.idle.get_or_insert(Idle { state, reason });
}

fn dataset_of<'m>(writer: &'m Writer, model: &'m Model) -> Option<&'m str> {
    let relayed = || {
        model
            .reader
            .get(writer.from.as_ref()?.reader.text()?)?
            .dataset
            .text()
    };
    writer.dataset.text().or_else(relayed)
}

fn is_heartbeat(dataset: &DataSet) -> bool {
    dataset.action.is_none() && dataset.fields.value().is_some_and(Vec::is_empty)
}

fn has_source(dataset: &DataSet) -> bool {
    dataset.action.is_some() || dataset.source != Default::default()
}

/// A reader has its group's connection, and each security setting that it does not give (6.2.9.9).
fn inherit(reader: &mut Entry<Reader>, group: &Entry<ReaderGroup>) -> Result<(), Mistake> {
    let settings = &mut reader.settings;
    if settings.security_mode.get() != Some(None) {
        // With keys of its own and no mode it has the highest, as in no group.
        if settings.security_group.value().is_none() {
            settings.security_mode.inherit(&group.security_mode);
        }
        settings.security_group.inherit(&group.security_group);
        settings.key_service.inherit(&group.key_service);
    }
    let Some(connection) = group.connection.located() else {
        reader.incomplete = true;
        return Ok(());
    };
    (settings.connection.merge(connection.clone())).map_err(|own| {
        let cause = format!(
            "{} is on another connection than {}",
            reader.title, group.title
        );
        let mistake = Mistake::new(cause, "remove this: a reader has its group's").at(own);
        mistake.and(connection.origin, "the group's")
    })
}
