//! The changes as `taktgate status` and `taktgate changes` show them.

use serde::{Deserialize, Serialize};
use taktgate_edit::{Change, Fate};
use tracing::warn;

use super::Setup;

/// The most changes that the status lists, and that are logged.
const BRIEF: usize = 100;

/// How the configuration differs from the files.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Changes {
    /// How many elements differ from the files.
    pub in_force: usize,
    /// How many changes are kept, and have no effect.
    pub set_aside: usize,
    /// Those that need attention come first.
    pub elements: Vec<ChangeReport>,
}

/// What clients have done to one element.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct ChangeReport {
    /// Such as `reader`.
    pub kind: String,
    /// Its names, outermost first, with `/` between them.
    pub path: String,
    /// `added`, `modified` or `removed`.
    pub change: String,
    /// What a modification has changed.
    pub parameters: Vec<String>,
    /// Whether it is stored.
    pub persisted: bool,
    /// Which side has won.
    pub state: ChangeState,
    /// Why it is not wholly in force.
    pub reason: Option<String>,
}

/// Which side has won.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ChangeState {
    /// The configuration would be invalid with it, or would not suit the host.
    Unfit,
    /// The files have changed the same thing since.
    Overridden,
    /// The files have changed some of the same parameters since.
    PartlyOverridden,
    /// The change holds.
    InForce,
    /// No gateway runs, so there are no files to compare it with.
    Stored,
}

impl Changes {
    pub(crate) fn of(setup: &Setup) -> Self {
        let report = |(change, fate): (_, &Fate)| match fate.clone() {
            Fate::InForce => report(change, ChangeState::InForce, None),
            Fate::PartlyOverridden(why) => report(change, ChangeState::PartlyOverridden, Some(why)),
            Fate::Overridden(why) => report(change, ChangeState::Overridden, Some(why)),
            Fate::Unfit(why) => report(change, ChangeState::Unfit, Some(why)),
        };
        let mut elements: Vec<_> = setup.changes().map(report).collect();
        elements.sort_by_key(|it| it.state);
        let in_force = setup.changes().filter(|(_, fate)| fate.holds()).count();
        Self {
            in_force,
            set_aside: elements.len() - in_force,
            elements,
        }
    }

    pub(super) fn at_rest(changes: &[Change]) -> Self {
        Self {
            elements: (changes
                .iter()
                .map(|it| report(it, ChangeState::Stored, None)))
            .collect(),
            ..Self::default()
        }
    }

    /// Logs those that are not wholly in force.
    pub(crate) fn warn(&self) {
        for ChangeReport {
            kind, path, reason, ..
        } in self.elements.iter().take(BRIEF)
        {
            if let Some(why) = reason {
                warn!("the stored change to {kind} {path:?} does not hold: {why}");
            }
        }
    }

    /// With no more elements than the status lists.
    pub(crate) fn brief(&self) -> Self {
        Self {
            elements: self.elements.iter().take(BRIEF).cloned().collect(),
            ..*self
        }
    }
}

fn report(change: &Change, state: ChangeState, reason: Option<String>) -> ChangeReport {
    ChangeReport {
        kind: change.element().kind().into(),
        path: change.element().path(),
        change: change.verb().into(),
        parameters: change.parameters(),
        persisted: change.is_persisted(),
        state,
        reason,
    }
}
