//! A pipeline: one pinned thread that runs each frame to completion.
//!
//! Nothing in this module locks or logs. It allocates and frees only while it is built, and for a
//! command from housekeeping.

mod build;
pub(crate) mod command;
mod context;
mod crossing;
mod estimate;
pub(crate) mod handover;
mod keyring;
pub(crate) mod notice;
mod outbox;
mod overload;
mod publish;
mod replan;
mod rest;
mod ring;
mod routes;
mod subscribe;
pub(crate) mod thread;
mod timers;
#[cfg(test)]
mod virtual_time;

use std::sync::Arc;
use std::time::Duration;

pub(crate) use build::{Blueprint, Counters};
use crossbeam_queue::ArrayQueue;
pub(crate) use keyring::{Doubt, Keyring, ReadyKey, identify};
pub(crate) use publish::{Seal, Writer};
pub(crate) use replan::Replan;
pub(crate) use subscribe::Reader;
pub use subscribe::Replays;
use taktgate_io::Receiver;
pub(crate) use taktgate_plan::keys::Lease;

use self::command::Command;
use self::context::Context;
use self::crossing::Arrivals;
use self::estimate::Estimate;
use self::handover::{Inbound, Outbound};
use self::overload::Overload;
use self::publish::Publisher;
use self::rest::Rest;
use self::routes::Routes;
use crate::counters::{PipelineCounters, Reason};

/// The most frames in a burst. Their samples share outgoing frames, and one system call.
const BURST: usize = 64;
/// The most timers or commands that are handled between two bursts.
const CHORES: usize = 8;
/// Bounds on the expected cost of one frame, timer or command, in nanoseconds.
const ITEM_COST: std::ops::RangeInclusive<u64> = 100..=20_000;
/// Where slots leave no gaps, a few frames are received after a send all the same, this often.
const LONGEST_FAST: u64 = 200_000;
/// The longest sleep, which bounds how late a step of the clock is noticed.
const LONGEST_SLEEP: u64 = 100_000_000;

pub(crate) struct Pipeline {
    receiver: Receiver,
    inbound: Inbound,
    outbound: Outbound,
    arrivals: Option<Box<Arrivals>>,
    commands: Arc<ArrayQueue<Command>>,
    routes: Routes,
    publisher: Publisher,
    cx: Context,
    counters: Arc<PipelineCounters>,
    histograms: bool,
    /// How long before a slot it stops sleeping. `None` if it never sleeps.
    spin_margin: Option<u64>,
    item_cost: Estimate,
    overload: Option<Overload>,
    /// Of a sleeping pipeline that the kernel would throttle.
    rest: Option<Rest>,
    served_at: u64,
}

impl Pipeline {
    /// Starts the cycles, with the commands that are waiting in force.
    pub(crate) fn begin(&mut self) {
        self.obey(usize::MAX);
        self.publisher.align(0, &self.cx);
    }

    /// Makes it pause under a flood, unless it never sleeps.
    pub(crate) fn avoid_throttling(&mut self) {
        self.rest = self.spin_margin.map(|_| Rest::new(self.cx.now));
    }

    /// Does the most urgent piece of work, or waits for one.
    #[inline]
    pub(crate) fn turn(&mut self) {
        self.cx.tick();
        let slack = self.publisher.slack(&mut self.cx);
        if self.rest.is_some() && self.pause(slack.unwrap_or(u64::MAX)) {
            return;
        }
        match slack {
            Some(0) => {
                let Routes {
                    writers, readers, ..
                } = &mut self.routes;
                self.publisher.send_due(writers, readers, &mut self.cx);
                if self.cx.now - self.served_at > LONGEST_FAST {
                    self.cx.tick();
                    self.serve(CHORES);
                }
            }
            Some(slack) => {
                // Only as much work is taken on as will be over before the next slot. A burst gets
                // half of that, so that it still ends in time if it costs twice what the last did.
                let affordable = usize::try_from(slack / self.item_cost.get());
                let budget = affordable.map_or(BURST, |items| items.div_ceil(2).min(BURST));
                if budget > 0 && self.serve(budget) == 0 {
                    self.idle(slack);
                }
            }
            None => {
                if self.serve(BURST) == 0 {
                    self.idle(u64::MAX);
                }
            }
        }
    }

    /// Handles a datagram as if it had arrived.
    #[cfg(any(test, feature = "bench"))]
    #[inline]
    pub(crate) fn inject(&mut self, flow: taktgate_io::FlowId, datagram: &[u8]) {
        self.routes.receive(flow, datagram, &mut self.cx);
    }

    /// Handles a burst of frames, then timers and commands. Says how many there were in all.
    #[inline]
    fn serve(&mut self, budget: usize) -> usize {
        self.served_at = self.cx.now;
        let frames = self.receive(budget);
        // One chore always runs, or a flood would keep heartbeats and new peers waiting for ever.
        let chores = (budget - frames.min(budget)).clamp(1, CHORES);
        let crossed = (self.arrivals.as_mut()).map_or(0, |it| {
            it.receive(chores, &mut self.routes.writers, &mut self.cx)
        });
        let items = frames + crossed + self.run_timers(chores) + self.obey(chores);
        self.cx.outbox.flush();
        if items > 0 && (self.histograms || self.publisher.has_slots()) {
            let took = taktgate_tsn::monotonic_nanos() - self.cx.now;
            // Frames that are shed cost too little to say what the next ones will.
            if self.cx.floor == 0 {
                self.item_cost.observe(took / items as u64);
            }
            if self.histograms && frames > 0 {
                self.counters.residence.record(took, frames as u64);
            }
        }
        if let Some(overload) = &mut self.overload {
            self.cx.floor = overload.observe(self.cx.now, frames, budget);
        }
        items
    }

    #[inline]
    fn receive(&mut self, budget: usize) -> usize {
        let Self {
            routes,
            cx,
            counters,
            ..
        } = self;
        let handed = self.inbound.receive(budget.div_ceil(2), |flow, datagram| {
            routes.receive(flow, datagram, cx);
        });
        let own =
            self.receiver
                .receive_from(cx.now, (budget - handed).max(1), |flow, datagram, from| {
                    let listeners = routes.flows.get(usize::from(flow.0));
                    if let Some(listeners) = listeners.filter(|it| it.is_shared) {
                        for &owner in &listeners.elsewhere {
                            if self.outbound.push(owner, flow, datagram) {
                                counters.handed_over.add(1);
                            } else {
                                counters.dropped.count(Reason::HandoverFull);
                            }
                        }
                        if !listeners.pass_actions(datagram, from, cx) {
                            counters.dropped.count(Reason::InboxFull);
                        }
                    }
                    routes.receive(flow, datagram, cx);
                });
        if own > 0 {
            counters.received.add(own as u64);
            self.outbound.wake();
        }
        handed + own
    }

    #[inline]
    fn run_timers(&mut self, most: usize) -> usize {
        let mut ran = 0;
        while ran < most
            && let Some(timer) = self.cx.timers.take_due(self.cx.now)
        {
            self.routes.poll(timer, &mut self.cx);
            ran += 1;
        }
        ran
    }

    #[inline]
    fn obey(&mut self, most: usize) -> usize {
        let mut obeyed = 0;
        // `is_empty` only loads, where `pop` on an empty queue also takes a full fence.
        while obeyed < most
            && !self.commands.is_empty()
            && let Some(command) = self.commands.pop()
        {
            self.apply(command);
            obeyed += 1;
        }
        obeyed
    }

    #[cold]
    fn apply(&mut self, command: Command) {
        let (routes, cx) = (&mut self.routes, &mut self.cx);
        match command {
            // Housekeeping waits for both answers, and has room for them.
            Command::Refit(mut refit, back) => {
                self.let_slot_pass();
                let outcome = self.cx.outbox.refit(&mut refit, &mut self.receiver);
                drop(back.try_send((refit, outcome)));
            }
            Command::Replan(mut replan, back) => {
                self.let_slot_pass();
                self.replan(&mut replan);
                drop(back.try_send(replan));
            }
            Command::SetClock(fit) => {
                if let Some(step) = cx.clock.adopt(fit) {
                    self.publisher.align(step, cx);
                }
            }
            Command::Synchronised => self.publisher.synchronised(cx),
            Command::SetKeys(keyrings) => cx.keyrings = keyrings,
            Command::SetSeal { group, seal } => self.publisher.set_seal(group, seal),
            Command::AddLease { group, lease } => self.publisher.add_lease(group, lease),
            Command::Send {
                connection,
                path,
                message,
            } => {
                if let Some(connection) = &routes.connections[connection] {
                    connection
                        .counters
                        .discovery_sent
                        .add(cx.outbox.send_whole(path, &message).into());
                }
            }
            Command::SendAction { path, message } => {
                if !cx.outbox.send_whole(path, &message) {
                    self.counters.dropped.count(Reason::TransmitFull);
                }
            }
            Command::Relearn {
                reader,
                mut successor,
                same_type,
            } => {
                successor.succeed(&mut routes.readers[reader], same_type, cx);
                routes.readers[reader] = *successor;
            }
            Command::ReplaceWriter {
                writer,
                mut successor,
            } => {
                successor.succeed(&routes.writers[writer]);
                routes.writers[writer] = *successor;
            }
            Command::SetPath { id, path, sender } => {
                cx.outbox.set_path(id, path.map(|path| *path), sender);
                self.publisher.follow_paths(cx);
            }
            Command::SetGroupPath { group, path } => self.publisher.set_path(group, path),
            Command::RemoteReader {
                reader,
                remote,
                terms,
                destinations,
            } => {
                if let Some((dds, counters)) = routes.readers[reader].dds() {
                    dds.rematch(remote, terms.as_deref(), destinations, &counters.dds, cx);
                }
            }
            Command::RemoteWriter {
                writer,
                remote,
                terms,
            } => {
                routes.rematch_writer(writer, remote, terms.as_deref(), cx);
            }
            Command::RenewWriter { writer, remote } => {
                if let Some((dds, _)) = routes.writers[writer].dds() {
                    dds.renew(remote, cx);
                }
            }
        }
    }

    /// Sleeps until a frame comes, a timer fires, or the next slot is near.
    #[inline]
    fn idle(&mut self, slack: u64) {
        let Some(free) = self.free(slack) else {
            return;
        };
        let timer = self
            .cx
            .timers
            .next()
            .map_or(u64::MAX, |(at, _)| at.saturating_sub(self.cx.now));
        let sleep = free.min(timer).min(LONGEST_SLEEP);
        if sleep > 0 {
            self.receiver.wait(Duration::from_nanos(sleep));
            self.note_sleep();
        }
    }

    /// Sleeps through frames that are waiting, if it has worked too long. Says whether it did.
    #[inline]
    fn pause(&mut self, slack: u64) -> bool {
        let pause = || self.rest.as_ref()?.pause(self.cx.now, self.free(slack)?);
        let Some(pause) = pause() else {
            return false;
        };
        std::thread::sleep(Duration::from_nanos(pause));
        self.note_sleep();
        true
    }

    /// How much of the slack may be slept. `None` if it never sleeps.
    #[inline]
    fn free(&self, slack: u64) -> Option<u64> {
        // A real-time thread that never sleeps is throttled, so half of each gap stays free.
        Some(slack.saturating_sub(self.spin_margin?.min(self.publisher.gap() / 2)))
    }

    #[inline]
    fn note_sleep(&mut self) {
        if let Some(rest) = &mut self.rest {
            rest.slept(self.cx.now, taktgate_tsn::monotonic_nanos());
        }
    }
}
