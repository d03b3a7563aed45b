//! What OPC UA sessions hold: handles of the file, and reserved ids.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use crate::file::Handle;
use crate::ids::Id;

/// One OPC UA session. What it holds is freed when its last clone is dropped.
#[derive(Clone, Default)]
pub struct Session(Arc<Mutex<Holdings>>);

/// Who calls a method.
pub struct Caller {
    /// Its session.
    pub session: Session,
    /// Whether it may change security groups and push targets.
    pub security_key_admin: bool,
}

#[derive(Default)]
pub(crate) struct Holdings {
    pub(crate) handles: BTreeMap<u32, Handle>,
    pub(crate) reserved: BTreeSet<Id>,
}

impl Session {
    pub(crate) fn holdings(&self) -> MutexGuard<'_, Holdings> {
        lock(&self.0)
    }

    pub(crate) fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

/// The sessions that have held something.
#[derive(Default)]
pub(crate) struct Sessions(Vec<Weak<Mutex<Holdings>>>);

impl Sessions {
    pub(crate) fn enrol(&mut self, session: &Session) {
        self.0.retain(|it| it.strong_count() > 0);
        if !self.live().any(|it| it.is(session)) {
            self.0.push(Arc::downgrade(&session.0));
        }
    }

    pub(crate) fn live(&self) -> impl Iterator<Item = Session> {
        self.0.iter().filter_map(Weak::upgrade).map(Session)
    }

    /// The ids that sessions have reserved: those of `own`, and those of the others.
    pub(crate) fn reserved(&self, own: &Session) -> [BTreeSet<Id>; 2] {
        let mut reserved = [const { BTreeSet::new() }; 2];
        for session in self.live() {
            reserved[usize::from(!session.is(own))].extend(session.holdings().reserved.iter());
        }
        reserved
    }
}

pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
