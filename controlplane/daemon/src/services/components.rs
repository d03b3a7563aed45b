//! What the configuration adds to the states in the status (Part 14, 6.2.1 and 6.2.2).

use std::collections::HashMap;
use std::time::Instant;

use taktgate_control_plan::component::{Component, Idle, Kind};
use taktgate_engine::status::{State, Status};

/// For each component with an ErrorDelay: its last state before Error, and when that was first seen.
#[derive(Default)]
pub(super) struct Components(HashMap<(Kind, String), (State, Option<Instant>)>);

impl Components {
    /// Adds those that do not run, and holds back each Error for its component's ErrorDelay.
    pub(super) fn report(&mut self, all: &[Component], status: &mut Status, now: Instant) {
        let mut before = std::mem::take(&mut self.0);
        for component in all {
            if let Some(idle) = &component.idle {
                add(component, idle, status);
            } else if let Some(delay) = component.error_delay
                && let Some(state) = state(component, status)
            {
                let key = (component.kind, component.table.clone());
                let (mut good, since) = before.remove(&key).unwrap_or_default();
                let since = (*state == State::Error).then(|| since.unwrap_or(now));
                match since {
                    None => good = *state,
                    Some(since) if now - since < delay => *state = good,
                    Some(_) => {}
                }
                self.0.insert(key, (good, since));
            }
        }
    }
}

fn state<'s>(component: &Component, status: &'s mut Status) -> Option<&'s mut State> {
    let table = &component.table;
    match component.kind {
        Kind::Connection => status.connections.get_mut(table)?.state.as_mut(),
        Kind::WriterGroup => Some(&mut status.writer_groups.get_mut(table)?.state),
        Kind::Writer => Some(&mut status.writers.get_mut(table)?.state),
        Kind::Reader => Some(&mut status.readers.get_mut(table)?.state),
        Kind::ReaderGroup | Kind::PublishedDataSet => None,
    }
}

fn add(component: &Component, idle: &Idle, status: &mut Status) {
    let table = component.table.clone();
    let (state, waiting_for) = match component.kind {
        Kind::Connection => {
            status.connections.entry(table).or_default().state = Some(idle.state);
            return;
        }
        Kind::WriterGroup => {
            let group = status.writer_groups.entry(table).or_default();
            (&mut group.state, &mut group.waiting_for)
        }
        Kind::Writer => {
            let writer = status.writers.entry(table).or_default();
            (&mut writer.state, &mut writer.waiting_for)
        }
        Kind::Reader => {
            let reader = status.readers.entry(table).or_default();
            (&mut reader.state, &mut reader.waiting_for)
        }
        Kind::ReaderGroup | Kind::PublishedDataSet => return,
    };
    *state = idle.state;
    waiting_for.clone_from(&idle.reason);
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn an_error_shows_only_once_it_has_lasted_its_delay() {
        let all = [Component {
            kind: Kind::Reader,
            path: Vec::new(),
            table: "axis".into(),
            idle: None,
            error_delay: Some(Duration::from_secs(5)),
        }];
        let (mut components, start) = (Components::default(), Instant::now());
        let (good, bad) = (State::Operational, State::Error);
        for (second, is, shown) in [
            (0, good, good),
            (1, bad, good),
            (5, bad, good),
            (6, good, good),
            (7, bad, good),
            (12, bad, bad),
            (13, good, good),
        ] {
            let mut status = Status::default();
            status.readers.entry("axis".into()).or_default().state = is;
            components.report(&all, &mut status, start + Duration::from_secs(second));
            assert_eq!(status.readers["axis"].state, shown, "at {second} s");
        }
    }
}
