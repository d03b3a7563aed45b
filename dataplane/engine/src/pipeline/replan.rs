//! A running pipeline takes a new Plan.
//!
//! All of the new Plan is built on another thread. The pipeline only exchanges the two, and moves
//! the routes that have not changed from the old one into the new.

use std::mem::swap;

use super::build::Equipment;
use super::command::Command;
use super::crossing::{Arrivals, Fed};
use super::routes::Routes;
use super::{Counters, Pipeline, thread};
use crate::crossing::{Entrance, Exit};
use crate::setup::{Heritage, Pasts, RoutePasts, Wiring};

/// A slot that is nearer than this is sent before the change is made, in nanoseconds.
const ROOM: u64 = 500_000;

type Lane = (Option<Box<Exit>>, Option<Box<Arrivals>>);

pub(crate) struct Replan {
    equipment: Equipment,
    heritage: Heritage,
    pub(crate) pipeline: usize,
    /// By the old slot of each writer that has not changed: its new one.
    writer_slots: Vec<Option<usize>>,
    /// New ends of the rings to the control plane, unless the old ones stay.
    lane: Option<Lane>,
    /// What must be in force along with the Plan: its keys and its paths.
    pub(crate) commands: Vec<Command>,
    /// The thread's SCHED_FIFO priority, before and after.
    pub(crate) realtime_priority: u8,
    wants_realtime: bool,
}

impl Replan {
    pub(crate) fn new(wiring: &Wiring, pipeline: usize, counters: &Counters) -> Self {
        let pasts = &wiring.heritage.routes[pipeline].writers;
        let mut writer_slots = Vec::new();
        for slot in 0..pasts.0.len() {
            if let Some(old) = pasts.kept(slot) {
                writer_slots.resize(writer_slots.len().max(old + 1), None);
                writer_slots[old] = Some(slot);
            }
        }
        Self {
            equipment: Equipment::new(wiring, pipeline, counters),
            heritage: wiring.heritage.clone(),
            pipeline,
            writer_slots,
            lane: None,
            commands: Vec::new(),
            realtime_priority: 0,
            wants_realtime: thread::wants_realtime(wiring, pipeline),
        }
    }

    pub(crate) fn set_lane(&mut self, lane: Option<(Exit, Entrance)>) {
        let (exit, entrance) = lane.unzip();
        let arrivals = entrance.map(|it| Box::new(Arrivals::new(it, Fed::default())));
        self.lane = Some((exit.map(Box::new), arrivals));
    }
}

impl Pipeline {
    /// Sends the next slot if that is near, so that slow work has the whole gap after it.
    pub(super) fn let_slot_pass(&mut self) {
        self.cx.outbox.flush();
        loop {
            self.cx.tick();
            match self.publisher.slack(&mut self.cx) {
                Some(0) => break,
                Some(..ROOM) => {}
                _ => return,
            }
        }
        let Routes {
            writers, readers, ..
        } = &mut self.routes;
        self.publisher.send_due(writers, readers, &mut self.cx);
        self.cx.tick();
    }

    /// Leaves the old Plan in `next`.
    pub(super) fn replan(&mut self, next: &mut Replan) {
        let (old, pasts) = (&mut next.equipment, &next.heritage.routes[next.pipeline]);
        swap(&mut self.routes, &mut old.routes);
        swap(&mut self.publisher, &mut old.publisher);
        swap(&mut self.overload, &mut old.overload);
        self.cx.exchange(&mut old.workspace);
        (self.histograms, self.spin_margin, self.cx.floor) = (old.histograms, old.spin_margin, 0);
        if let Some((exit, arrivals)) = &mut next.lane {
            swap(&mut self.cx.exit, exit);
            swap(&mut self.arrivals, arrivals);
        }
        if let Some(arrivals) = &mut self.arrivals {
            swap(&mut arrivals.fed, &mut old.fed);
        }

        self.inherit_routes(old, pasts);
        (self.routes).inherit_connections(&mut old.routes, &next.heritage);
        (self.routes).inherit_feeds(
            &mut old.routes,
            &next.heritage.participants,
            &next.writer_slots,
        );
        self.publisher.inherit(&mut old.publisher, pasts, &self.cx);
        next.commands.drain(..).for_each(|it| self.apply(it));
        self.publisher.follow_paths(&self.cx);
        if next.wants_realtime && next.realtime_priority == 0 {
            next.realtime_priority = thread::try_realtime();
            thread::mind_throttling(self, next.realtime_priority);
        }
    }

    fn inherit_routes(&mut self, old: &mut Equipment, pasts: &RoutePasts) {
        let mut move_timer = |from, to| {
            if let Some(deadline) = old.workspace.timers.deadline(from) {
                self.cx.timers.arm(to, deadline);
            }
        };
        for (slot, reader) in self.routes.readers.iter_mut().enumerate() {
            match pasts.readers.kept(slot) {
                Some(was) => {
                    reader.take_over(&mut old.routes.readers[was], slot);
                    move_timer(was, slot);
                }
                None => reader.start_afresh(),
            }
        }
        let (first, old_first) = (self.routes.readers.len(), old.routes.readers.len());
        for (slot, writer) in self.routes.writers.iter_mut().enumerate() {
            match pasts.writers.0[slot] {
                Some(past) if past.same => {
                    writer.take_over(&mut old.routes.writers[past.at], first + slot);
                    move_timer(old_first + past.at, first + slot);
                }
                Some(past) => writer.replace(&old.routes.writers[past.at]),
                None => {}
            }
        }
    }
}

impl Routes {
    fn inherit_connections(&mut self, old: &mut Self, heritage: &Heritage) {
        for (index, connection) in self.connections.iter_mut().enumerate() {
            let was = heritage.connections.was(index);
            if let (Some(new), Some(old)) =
                (connection, was.and_then(|at| old.connections[at].as_mut()))
            {
                new.inherit(old, &heritage.security_groups);
            }
        }
    }

    fn inherit_feeds(&mut self, old: &mut Self, pasts: &Pasts, writer_slots: &[Option<usize>]) {
        for (index, participant) in self.participants.iter_mut().enumerate() {
            let Some(was) = pasts.kept(index) else {
                continue;
            };
            swap(&mut participant.fed_by, &mut old.participants[was].fed_by);
            participant.fed_by.retain(|_, fed| {
                fed.retain(|(slot, _)| {
                    let moved = writer_slots.get(*slot).copied().flatten();
                    moved.map(|moved| *slot = moved).is_some()
                });
                !fed.is_empty()
            });
        }
    }
}
