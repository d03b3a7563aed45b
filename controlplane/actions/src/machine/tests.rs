//! A requestor and a responder on a simulated link.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use opcua::types::StatusCode;
use taktgate_control_plan::actions::Limits;
use taktgate_uadp::plain::ActionState::{self, Done, Executing, Idle};

use super::*;
use crate::arguments::{Arguments, Outcome};

const INTERVAL: Duration = ms(10);
const TIMEOUT: Duration = ms(2000);
const LIMITS: Limits = Limits {
    max_concurrent_requests: 64,
    max_remembered_requests: 4096,
    remember: ms(1000),
};

const fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

#[derive(Clone)]
enum Packet {
    Request(u64, ActionState, Duration),
    Response(u64, ActionState, Option<Outcome>),
    /// The target has finished. This is no message, and is never lost.
    Finished(u64),
}

/// Chances in 100, the greatest delay, and how long the target takes.
#[derive(Clone, Copy, Default)]
struct Weather {
    loss: u8,
    duplication: u8,
    max_delay: u64,
    work: Duration,
}

struct Sim {
    now: Duration,
    calls: Calls<()>,
    executions: Executions<u64, u64>,
    weather: Weather,
    random: fastrand::Rng,
    in_flight: BTreeMap<(Duration, u64), Packet>,
    runs: HashMap<u64, u32>,
    results: HashMap<u64, Outcome>,
    /// Whether each message was a request, and its state.
    trace: Vec<(bool, ActionState)>,
}

/// A result that only this request has.
fn result_of(number: u64) -> Outcome {
    let bytes = number.to_le_bytes().into();
    Outcome::new(StatusCode::Good, Ok(Arguments { count: 1, bytes }))
}

impl Sim {
    fn new(interval: Option<Duration>, weather: Weather, seed: u64) -> Self {
        Self {
            now: Duration::ZERO,
            calls: Calls::new(1000, interval),
            executions: Executions::new(LIMITS, interval),
            weather,
            random: fastrand::Rng::with_seed(seed),
            in_flight: BTreeMap::new(),
            runs: HashMap::new(),
            results: HashMap::new(),
            trace: Vec::new(),
        }
    }

    fn call(&mut self) -> u64 {
        self.calls.start((), TIMEOUT, self.now).unwrap()
    }

    fn schedule(&mut self, after: Duration, packet: Packet) {
        let place = (self.now + after, self.random.u64(..));
        self.in_flight.insert(place, packet);
    }

    fn send(&mut self, packet: Packet) {
        let copies = 1 + u8::from(self.random.u8(..100) < self.weather.duplication);
        for _ in 0..copies {
            if self.random.u8(..100) >= self.weather.loss {
                let delay = ms(1 + self.random.u64(..=self.weather.max_delay));
                self.schedule(delay, packet.clone());
            }
        }
    }

    fn deliver(&mut self, packet: Packet) {
        let (executions, now) = (&mut self.executions, self.now);
        match packet {
            Packet::Request(number, Executing, timeout) => {
                match executions.handle_request(number, number, timeout, now) {
                    Admission::New => {
                        *self.runs.entry(number).or_default() += 1;
                        self.schedule(self.weather.work, Packet::Finished(number));
                    }
                    Admission::Busy => {
                        executions.complete(number, StatusCode::BadTooManyOperations.into(), now);
                    }
                    Admission::Repeat | Admission::Full => {}
                }
            }
            Packet::Request(number, ..) => executions.handle_idle(number, number, now),
            Packet::Finished(number) => executions.complete(number, result_of(number), now),
            Packet::Response(number, state, outcome) => {
                if self.calls.handle_response(number, state, now) {
                    assert_eq!(self.results.insert(number, outcome.unwrap()), None);
                }
            }
        }
    }

    fn run(&mut self, duration: Duration) {
        let end = self.now + duration;
        loop {
            for event in self.calls.poll(self.now) {
                match event {
                    Event::Send {
                        number,
                        state,
                        timeout,
                        ..
                    } => {
                        self.trace.push((true, state));
                        self.send(Packet::Request(number, state, timeout));
                    }
                    Event::TimedOut(number) => {
                        let outcome = StatusCode::BadTimeout.into();
                        assert_eq!(self.results.insert(number, outcome), None);
                    }
                }
            }
            for Reply { to, state, outcome } in self.executions.poll(self.now) {
                self.trace.push((false, state));
                self.send(Packet::Response(to, state, outcome.as_deref().cloned()));
            }
            let arrival = self.in_flight.first_key_value().map(|(place, _)| place.0);
            let due = [arrival, self.calls.deadline(), self.executions.deadline()];
            match due.into_iter().flatten().min().filter(|&next| next <= end) {
                Some(next) => self.now = next,
                None => return self.now = end,
            }
            if arrival == Some(self.now) {
                let (_, packet) = self.in_flight.pop_first().unwrap();
                self.deliver(packet);
            }
        }
    }

    fn is_at_rest(&self) -> bool {
        self.calls
            .deadline()
            .or(self.executions.deadline())
            .is_none()
    }
}

#[test]
fn a_reliable_transport_carries_two_messages() {
    let work = ms(500);
    let mut sim = Sim::new(
        None,
        Weather {
            work,
            ..Weather::default()
        },
        0,
    );
    let number = sim.call();
    sim.run(ms(5000));
    assert_eq!(sim.trace, [(true, Executing), (false, Done)]);
    assert_eq!(sim.results[&number], result_of(number));
    assert!(sim.is_at_rest());
}

#[test]
fn a_datagram_transport_follows_figure_27() {
    let work = ms(35);
    let mut sim = Sim::new(
        Some(INTERVAL),
        Weather {
            work,
            ..Weather::default()
        },
        0,
    );
    sim.call();
    sim.run(ms(5000));
    let asking = [(true, Executing); 2];
    let working = [(false, Executing); 3];
    let ending = [(false, Done), (true, Idle), (false, Idle)];
    assert_eq!(sim.trace, [&asking[..], &working, &ending].concat());
    assert!(sim.is_at_rest());
}

#[test]
fn each_request_runs_once_under_loss_duplication_and_reordering() {
    for seed in 0..20 {
        let weather = Weather {
            loss: 40,
            duplication: 40,
            max_delay: 80,
            work: ms(seed * 15),
        };
        let mut sim = Sim::new(Some(INTERVAL), weather, seed);
        for _ in 0..100 {
            sim.call();
            sim.run(ms(7));
        }
        sim.run(ms(10_000));
        for number in 1..=100 {
            assert_eq!(sim.runs[&number], 1, "seed {seed}");
            assert_eq!(sim.results[&number], result_of(number), "seed {seed}");
        }
        assert!(sim.is_at_rest());
    }
}

#[test]
fn a_request_that_times_out_has_run_once_at_most() {
    let weather = Weather {
        loss: 99,
        duplication: 50,
        max_delay: 900,
        work: ms(5),
    };
    let mut sim = Sim::new(Some(INTERVAL), weather, 1);
    (0..200).for_each(|_| _ = sim.call());
    sim.run(ms(10_000));
    let failed = sim.results.iter().filter(|(_, outcome)| outcome.is_bad());
    let ran_unseen = failed.filter(|(number, _)| sim.runs.contains_key(number));
    assert!(ran_unseen.count() > 0 && sim.results.len() == 200);
    assert!(sim.runs.values().all(|&runs| runs == 1) && sim.is_at_rest());
}

#[test]
fn a_refusal_stands_when_there_is_room_again() {
    let weather = Weather {
        duplication: 100,
        max_delay: 300,
        work: ms(250),
        ..Weather::default()
    };
    let mut sim = Sim::new(Some(INTERVAL), weather, 2);
    (0..200).for_each(|_| _ = sim.call());
    sim.run(ms(10_000));
    for (number, outcome) in &sim.results {
        assert_eq!(sim.runs.get(number), (!outcome.is_bad()).then_some(&1));
    }
    assert!((LIMITS.max_concurrent_requests..200).contains(&sim.runs.len()));
}

#[test]
fn responses_to_a_silent_requestor_end_and_resume() {
    let mut executions = Executions::new(LIMITS, Some(INTERVAL));
    let mut now = Duration::ZERO;
    for admission in [Admission::New, Admission::Repeat] {
        assert_eq!(executions.handle_request(1, (), ms(60_000), now), admission);
        executions.complete(1, result_of(1), now);
        let mut sent = 0;
        for _ in 0..100 {
            sent += executions.poll(now).len();
            now += INTERVAL;
        }
        assert!((20..=21).contains(&sent), "{sent}");
    }
}

#[test]
fn tables_are_bounded_and_forget_in_time() {
    let mut executions = Executions::new(LIMITS, None);
    let large = Outcome::new(
        StatusCode::Good,
        Ok(Arguments {
            count: 1,
            bytes: vec![0; 1 << 20],
        }),
    );
    let start = Duration::ZERO;
    for key in 0..4096 {
        assert_eq!(
            executions.handle_request(key, (), TIMEOUT, start),
            Admission::New
        );
        let outcome = if key < 17 {
            large.clone()
        } else {
            StatusCode::Good.into()
        };
        executions.complete(key, outcome, start);
    }
    assert_eq!(
        executions.handle_request(4096, (), TIMEOUT, start),
        Admission::Full
    );
    assert!(
        executions
            .poll(start)
            .iter()
            .all(|it| !it.outcome.as_ref().unwrap().is_bad())
    );
    for (key, status) in [(15, StatusCode::Good), (16, StatusCode::BadDataLost)] {
        assert_eq!(
            executions.handle_request(key, (), TIMEOUT, start),
            Admission::Repeat
        );
        assert_eq!(
            executions.poll(start)[0].outcome.as_ref().unwrap().status,
            status
        );
    }
    let end = TIMEOUT + LIMITS.remember;
    assert_eq!(executions.deadline(), Some(end));
    assert!(executions.poll(end).is_empty() && executions.deadline().is_none());
    assert_eq!(
        executions.handle_request(0, (), TIMEOUT, end),
        Admission::New
    );

    let mut calls = Calls::new(1, None);
    assert_eq!(calls.start((), TIMEOUT, start), Some(1));
    assert_eq!(calls.start((), TIMEOUT, start), None);
    calls.cancel(1);
    assert_eq!(calls.start((), TIMEOUT, start), Some(2));
}
