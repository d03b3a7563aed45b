//! The Document in force, and how each of its components fares.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use opcua::types::{
    DataSetMetaDataType, DateTime, PubSubDiagnosticsCounterClassification as Class, PubSubState,
};
use taktgate_control_plan::component::Component;
use taktgate_control_plan::status::State;
use taktgate_edit::Document;

use super::events::{Notice, Occasion, notice};
use super::health::{Below, Census, Growth, Health, configured, runs};
use super::index::{Index, Place};
use super::sighting::{Report, Sighting};

pub(super) struct Model {
    pub(super) index: Index,
    /// Of each of the index's components.
    pub(super) health: Vec<Health>,
    /// Grows with each new Document, and with what readers learn.
    pub(super) edition: u64,
    /// Whether the data plane has given a status yet. The two planes start side by side.
    has_started: bool,
    /// The time between two reports.
    pub(super) period: Duration,
    /// What the plan says of each component, by its path.
    pub(super) planned: HashMap<String, Component>,
    /// The metadata that readers have from their publishers, by their names in the status.
    pub(super) learnt: HashMap<String, DataSetMetaDataType>,
}

impl Model {
    pub(super) fn new(period: Duration) -> Self {
        Self {
            index: Index::new(Arc::default()),
            health: Vec::new(),
            edition: 0,
            has_started: false,
            period,
            planned: HashMap::new(),
            learnt: HashMap::new(),
        }
    }

    pub(super) fn learnt(&self, path: &str) -> Option<&DataSetMetaDataType> {
        self.learnt.get(&self.planned.get(path)?.table)
    }

    /// Components that keep their names keep their counters.
    pub(super) fn adopt(&mut self, document: Arc<Document>) -> Vec<Notice> {
        let old = std::mem::replace(&mut self.index, Index::new(document));
        let mut before: Vec<_> = self.health.drain(..).map(Some).collect();
        let (now, mut notices, mut told) = (DateTime::now(), Vec::new(), Vec::new());
        for (at, component) in self.index.components.iter().enumerate() {
            let state = configured(
                component.enabled,
                component.parent.map(|it| self.health[it].state),
            );
            let was = old.entries.get(&component.path).and_then(|it| it.component);
            let kept = was.and_then(|it| before.get_mut(it)?.take());
            let mut health = kept.unwrap_or_else(|| Health::new(state, now));
            if !runs(state) || !runs(health.state) {
                health.enter(state, now, &mut told);
            }
            self.health.push(health);
            notices.extend(
                told.drain(..)
                    .filter_map(|it| notice(&self.index, at, it, None)),
            );
        }
        // 9.1.3.5: a component is disabled before it is removed.
        for (at, health) in before.into_iter().enumerate() {
            if health.is_some_and(|it| it.state != PubSubState::Disabled) {
                notices.extend(notice(
                    &old,
                    at,
                    (PubSubState::Disabled, Occasion::Change),
                    None,
                ));
            }
        }
        self.edition += 1;
        self.sum_up();
        notices
    }

    pub(super) fn take(&mut self, report: &Report) -> Vec<Notice> {
        self.has_started |= !report.is_down;
        if !self.has_started {
            return Vec::new();
        }
        let (now, mut notices, mut told) = (DateTime::now(), Vec::new(), Vec::new());
        let components = &self.index.components;
        // What each has had itself, and what those within it have.
        let mut growths = vec![[Growth::default(); 2]; components.len()];
        for (at, component) in components.iter().enumerate() {
            if !runs(self.health[at].state) {
                continue;
            }
            let sighting = self
                .planned
                .get(&*component.path)
                .and_then(|it| report.sight(it));
            let health = &mut self.health[at];
            let why = match sighting {
                Some(sighting) => {
                    health.sighted = true;
                    growths[at][0] = health.take(&sighting, now, &mut told);
                    sighting.why
                }
                None => {
                    let parent = component.parent.map(|it| &self.health[it]);
                    let sighting = unseen(component.place, &self.health[at], parent, report);
                    if let Some(state) = sighting.state {
                        self.health[at].enter(state, now, &mut told);
                    }
                    sighting.why
                }
            };
            if let Some(parent) = component.parent {
                growths[parent][1].received += growths[at][0].received;
                growths[parent][1].undecrypted += growths[at][0].undecrypted;
            }
            notices.extend(
                told.drain(..)
                    .filter_map(|it| notice(&self.index, at, it, why.as_deref())),
            );
        }
        for (at, component) in components.iter().enumerate() {
            if let (Place::ReaderGroup(..), Some(connection)) = (component.place, component.parent)
                && runs(self.health[at].state)
            {
                self.health[at].take_in(growths[connection][0], growths[at][1], now);
            }
        }
        self.sum_up();
        notices
    }

    /// Works out what each component knows of those within it.
    pub(super) fn sum_up(&mut self) {
        (self.health.iter_mut()).for_each(|it| it.below = Below::default());
        for (at, component) in self.index.components.iter().enumerate().rev() {
            let (Some(parent), health) = (component.parent, &self.health[at]) else {
                continue;
            };
            let own = Census {
                configured: 1,
                operational: (health.state == PubSubState::Operational).into(),
            };
            let (writers, readers) = match component.place {
                Place::Writer(..) => (own, Census::default()),
                Place::Reader(..) => (Census::default(), own),
                _ => (health.below.writers, health.below.readers),
            };
            let has_errors = health.counters.total(Class::Error).value > 0;
            let below = &mut self.health[parent].below;
            below.error |= has_errors;
            below.writers.add(writers);
            below.readers.add(readers);
        }
    }
}

/// The state of an enabled component that the status does not list.
fn unseen(place: Place, own: &Health, parent: Option<&Health>, report: &Report) -> Sighting {
    match place {
        Place::ReaderGroup(..) => Sighting {
            state: parent.map(|it| it.state),
            ..Sighting::default()
        },
        _ if report.is_down => Sighting::of(State::Error, Some(&"the data plane is down".into())),
        // The Document that removes it is on its way.
        _ if own.sighted => Sighting::default(),
        Place::Reader(..) | Place::Writer(..) => Sighting::of(State::PreOperational, None),
        _ => Sighting::of(State::Operational, None),
    }
}

#[cfg(test)]
mod tests {
    use opcua::types::{DataSetReaderDataType, PubSubConnectionDataType, ReaderGroupDataType};
    use taktgate_plan::status::Reader;

    use super::*;
    use crate::pubsub::counters::Kind;

    const READER: usize = 3;

    fn document(connection: bool, reader: bool) -> Arc<Document> {
        let reader = DataSetReaderDataType {
            enabled: reader,
            ..Default::default()
        };
        let group = ReaderGroupDataType {
            enabled: true,
            data_set_readers: Some(vec![reader]),
            ..Default::default()
        };
        let connection = PubSubConnectionDataType {
            enabled: connection,
            reader_groups: Some(vec![group]),
            ..Default::default()
        };
        Arc::new(Document {
            enabled: true,
            connections: Some(vec![connection]),
            ..Default::default()
        })
    }

    fn model() -> Model {
        let mut model = Model::new(Duration::ZERO);
        model.adopt(document(true, true));
        let path = model.index.components[READER].path.to_string();
        let planned = Component {
            kind: taktgate_control_plan::component::Kind::Reader,
            path: Vec::new(),
            table: "r".into(),
            idle: None,
            error_delay: None,
        };
        model.planned.insert(path, planned);
        model
    }

    /// With no state, the data plane is down. Gives the number of events.
    fn report(model: &mut Model, state: Option<State>, interruptions: u64) -> usize {
        let mut report = Report {
            routes: Default::default(),
            control: Default::default(),
            is_down: state.is_none(),
        };
        let reader = state.map(|state| Reader {
            state,
            interruptions,
            ..Default::default()
        });
        (report.routes.readers).extend(reader.map(|it| ("r".into(), it)));
        model.take(&report).len()
    }

    /// Error, the three ways to Operational, Paused and Disabled.
    fn changes(model: &Model) -> Vec<u32> {
        let count = |&kind| model.health[READER].counters.get(kind).value;
        Kind::ALL[..6].iter().map(count).collect()
    }

    #[test]
    fn each_change_of_state_is_counted_by_its_cause() {
        let mut model = model();
        for (connection, reader, state) in [
            (true, false, PubSubState::Disabled),
            (false, true, PubSubState::Paused),
        ] {
            model.adopt(document(connection, reader));
            assert_eq!(model.health[READER].state, state);
            model.adopt(document(true, true));
            report(&mut model, Some(State::PreOperational), 0);
            report(&mut model, Some(State::Operational), 0);
        }
        assert_eq!(changes(&model), [0, 1, 1, 0, 1, 1]);
        report(&mut model, None, 0);
        assert!(model.health.iter().all(|it| it.state == PubSubState::Error));
        report(&mut model, Some(State::PreOperational), 0);
        report(&mut model, Some(State::Operational), 0);
        assert_eq!(changes(&model), [1, 1, 1, 1, 1, 1]);
    }

    #[test]
    fn errors_between_two_reports_are_counted_and_those_that_were_seen_only_once() {
        let mut model = model();
        assert_eq!(report(&mut model, None, 0), 0);
        report(&mut model, Some(State::Operational), 0);
        assert_eq!(report(&mut model, Some(State::Operational), 3), 2);
        assert_eq!(changes(&model), [3, 0, 1, 3, 0, 0]);
        report(&mut model, Some(State::Error), 3);
        report(&mut model, Some(State::Operational), 4);
        assert_eq!(report(&mut model, Some(State::Operational), 4), 0);
        assert_eq!(changes(&model), [4, 0, 1, 4, 0, 0]);
        assert!(model.health[READER - 1].below.error && !model.health[READER - 2].below.error);
    }
}
