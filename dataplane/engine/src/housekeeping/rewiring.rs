//! Changes the Plan of running pipelines: all of it, or none.
//!
//! All that can fail comes first, and only adds to what runs. Then each pipeline takes the new Plan
//! in one command, and last the sockets that only the old one had are closed.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, TryRecvError, sync_channel};
use std::time::Duration;

use taktgate_io::{Refit, Usage, Waker};
use taktgate_rtps::Instant;

use super::domain::Domain;
use super::keys::Issue;
use super::{BUSY_PERIOD, Housekeeper};
use crate::link::Failure;
use crate::pipeline::command::Command;
use crate::pipeline::{Counters, Replan};
use crate::setup::{Seat, Wiring};

impl Housekeeper {
    pub(crate) fn waker(&self, pipeline: usize) -> Waker {
        self.paths[pipeline].mailbox.waker()
    }

    /// `replans` and `counters` are by pipeline. Gives back the former, with the old Plan in them.
    pub(crate) fn rewire(
        &mut self,
        wiring: &Arc<Wiring>,
        replans: Vec<Replan>,
        counters: Vec<Counters>,
    ) -> Result<Vec<Replan>, Failure> {
        let old = Arc::clone(&self.wiring);
        let (domains, issue) = self.prepare(wiring).inspect_err(|_| {
            self.close_all_but(&old.usage);
            if let Err(failure) = self.open(&old) {
                tracing::error!("cannot take back a port of the running configuration: {failure}");
            }
        })?;
        self.hand_down(wiring, domains);
        self.courier.forget_paths(u64::MAX, &mut self.paths);

        let marks: Vec<_> = self.paths.iter().map(|it| it.mailbox.posted()).collect();
        self.keys.install(issue, &mut self.paths);
        self.lay_paths(wiring);
        let (back, spent) = sync_channel(replans.len());
        let count = replans.len();
        for ((paths, mark), mut replan) in self.paths.iter_mut().zip(marks).zip(replans) {
            replan.commands = paths.mailbox.recall(mark);
            (replan.commands).extend(self.clock.released.then_some(Command::Synchronised));
            paths
                .mailbox
                .post(Command::Replan(Box::new(replan), back.clone()));
        }
        drop(back);
        let mut spent: Vec<_> = self
            .gather(&spent, count)
            .into_iter()
            .map(|it| *it)
            .collect();
        spent.sort_by_key(|it| it.pipeline);

        (self.wiring, self.counters) = (Arc::clone(wiring), counters);
        self.mailroom.rewire(wiring);
        self.launches.rewire(wiring);
        self.close_all_but(&wiring.usage);
        self.work();
        Ok(spent)
    }

    /// Gives a domain for each participant. That of one which stays has only served as a trial.
    fn prepare(&mut self, wiring: &Wiring) -> Result<(Vec<Domain>, Issue), Failure> {
        self.close_all_but(&self.wiring.making_room_for(wiring));
        self.open(wiring)?;
        // An interface that has come back need not have its queues yet.
        if wiring.plan.writer_groups != self.wiring.plan.writer_groups {
            self.check_launch_times(wiring)?;
        }
        let now = Instant(taktgate_tsn::monotonic_nanos());
        let domain = |index| Domain::new(index, wiring, &self.network, now);
        let domains = (0..wiring.participants.len()).map(domain);
        Ok((domains.collect::<Result<_, _>>()?, self.keys.issue(wiring)?))
    }

    /// Moves what discovery knows of the routes that stay to their new places.
    fn hand_down(&mut self, wiring: &Wiring, mut domains: Vec<Domain>) {
        let (now, seats) = (Instant(taktgate_tsn::monotonic_nanos()), wiring.seats());
        let pasts = &wiring.heritage.participants;
        for (was, mut domain) in std::mem::take(&mut self.domains).into_iter().enumerate() {
            domain.reseat(&seats, &mut self.paths, &self.network, now);
            match (0..domains.len()).find(|&index| pasts.kept(index) == Some(was)) {
                Some(index) => {
                    if let Err(failure) = domain.add_endpoints(index, wiring, &self.network, now) {
                        tracing::error!("a route cannot join DDS: {failure}");
                    }
                    domains[index] = domain;
                }
                None => domain.leave(now),
            }
        }
        self.domains = domains;
        self.learners.rewire(wiring, &seats[1]);
        let index_of = |seat: &Seat| wiring.shares[seat.pipeline].readers[seat.slot];
        for (was, learnt) in std::mem::take(&mut self.learnt) {
            let seat = seats[0].get(&self.wiring.reader_seat(was).key);
            self.learnt
                .extend(seat.map(|seat| (index_of(seat), learnt)));
        }
    }

    fn open(&mut self, wiring: &Wiring) -> Result<(), Failure> {
        let refits = self.network.extend(&wiring.network, &wiring.usage)?;
        self.refit(refits)?;
        self.network.refresh();
        self.refresh_paths();
        Ok(())
    }

    fn close_all_but(&mut self, usage: &Usage) {
        let refits = self.network.retain(usage);
        // No path may name a socket by the time that it is closed.
        self.refresh_paths();
        if let Err(failure) = self.refit(refits) {
            tracing::error!("cannot close a socket: {failure}");
        }
    }

    fn refresh_paths(&mut self) {
        let now = taktgate_tsn::monotonic_nanos();
        for paths in &mut self.paths {
            paths.refresh(&self.network, now, true);
        }
    }

    fn refit(&mut self, refits: Vec<Refit>) -> Result<(), Failure> {
        let count = refits.len();
        let (back, outcomes) = sync_channel(count);
        for (paths, refit) in self.paths.iter_mut().zip(refits) {
            paths
                .mailbox
                .post(Command::Refit(Box::new(refit), back.clone()));
        }
        drop(back);
        let mut outcomes = self.gather(&outcomes, count).into_iter();
        Ok(outcomes.try_for_each(|(_, outcome)| outcome)?)
    }

    /// Waits for the pipelines' answers. One that hangs is the supervisor's business.
    fn gather<T>(&mut self, answers: &Receiver<T>, count: usize) -> Vec<T> {
        let mut all = Vec::new();
        while all.len() < count {
            self.deliver();
            // A pipeline that had to wake this thread would take a lock to do so.
            match answers.try_recv() {
                Ok(answer) => all.push(answer),
                Err(TryRecvError::Empty) => std::thread::sleep(Duration::from_nanos(BUSY_PERIOD)),
                Err(TryRecvError::Disconnected) => break,
            }
        }
        all
    }
}
