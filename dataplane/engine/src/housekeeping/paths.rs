//! The ways out of one pipeline, kept up to date as routes and neighbours change.

use std::collections::HashMap;

use taktgate_io::{Destination, FlowId, Marking, Network, Path};
use taktgate_rtps::GuidPrefix;

use super::mailbox::Mailbox;
use crate::pipeline::command::{Command, PathId};

/// How often a path is looked up again, in nanoseconds.
const SETTLED_PERIOD: u64 = 1_000_000_000;
/// While a neighbour is unknown, it is looked for after this long, then twice as long, and so on.
const FIRST_RETRY: u64 = 2_000_000;

/// What makes one path differ from another.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Way {
    pub(super) flow: FlowId,
    pub(super) destination: Destination,
    pub(super) marking: Marking,
    /// The participant whose RTPS messages take it.
    pub(super) sender: GuidPrefix,
}

pub(super) struct Paths {
    pipeline: usize,
    pub(super) mailbox: Mailbox,
    ids: HashMap<Way, PathId>,
    /// By [`PathId`]. An entry with no users is free.
    entries: Vec<Entry>,
    free: Vec<PathId>,
    deadline: u64,
}

struct Entry {
    way: Way,
    users: usize,
    path: Result<Path, String>,
    due: u64,
    retry: u64,
}

impl Paths {
    pub(super) fn new(pipeline: usize, mailbox: Mailbox) -> Self {
        Self {
            pipeline,
            mailbox,
            ids: HashMap::new(),
            entries: Vec::new(),
            free: Vec::new(),
            deadline: u64::MAX,
        }
    }

    /// The pipeline knows the path by the time that it gets any later command.
    pub(super) fn acquire(&mut self, way: Way, network: &Network, now: u64) -> PathId {
        if let Some(&id) = self.ids.get(&way) {
            self.entries[id.index()].users += 1;
            return id;
        }
        let entry = Entry {
            way,
            users: 1,
            path: Err(String::new()),
            due: now,
            retry: FIRST_RETRY,
        };
        let id = if let Some(id) = self.free.pop() {
            self.entries[id.index()] = entry;
            id
        } else {
            self.entries.push(entry);
            PathId(u32::try_from(self.entries.len() - 1).unwrap_or(u32::MAX))
        };
        self.ids.insert(way, id);
        self.look_up(id, network, now);
        id
    }

    /// To be called after the command that ends the pipeline's use of it has been posted.
    pub(super) fn release(&mut self, id: PathId) {
        let entry = &mut self.entries[id.index()];
        entry.users -= 1;
        if entry.users == 0 {
            self.ids.remove(&entry.way);
            self.free.push(id);
        }
    }

    pub(super) fn get(&self, id: PathId) -> Result<&Path, &str> {
        self.entries[id.index()]
            .path
            .as_ref()
            .map_err(String::as_str)
    }

    pub(super) fn deadline(&self) -> u64 {
        self.deadline
    }

    /// Looks up the paths that are due, or with `all` every one.
    pub(super) fn refresh(&mut self, network: &Network, now: u64, all: bool) {
        if now < self.deadline && !all {
            return;
        }
        self.deadline = u64::MAX;
        for id in self.ids.values().copied().collect::<Vec<_>>() {
            match self.entries[id.index()].due {
                due if due > now && !all => self.deadline = self.deadline.min(due),
                _ => self.look_up(id, network, now),
            }
        }
    }

    fn look_up(&mut self, id: PathId, network: &Network, now: u64) {
        let entry = &mut self.entries[id.index()];
        let Way {
            flow,
            destination,
            marking,
            sender,
        } = entry.way;
        let path = network.path(self.pipeline, flow, destination, marking);
        let path = path.map_err(|error| error.to_string());
        if path.as_ref().is_ok_and(Path::is_settled) {
            (entry.due, entry.retry) = (now + SETTLED_PERIOD, FIRST_RETRY);
        } else {
            (entry.due, entry.retry) = (now + entry.retry, (2 * entry.retry).min(SETTLED_PERIOD));
        }
        self.deadline = self.deadline.min(entry.due);
        if path == entry.path {
            return;
        }
        match &path {
            Err(error) => tracing::warn!("{error}"),
            Ok(path)
                if marking.pcp.is_some()
                    && path.is_settled()
                    && !path.is_local()
                    && !path.marks_pcp() =>
            {
                tracing::warn!(
                    "frames to {destination:?} leave through the kernel, which sets their PCP only on a VLAN device that maps their socket priority"
                );
            }
            Ok(_) => {}
        }
        entry.path = path.clone();
        let path = path.ok().map(Box::new);
        self.mailbox.post(Command::SetPath { id, path, sender });
    }
}
