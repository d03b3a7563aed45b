//! The record of what was sent in each direction, against which all that arrives is checked.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use anyhow::Result;
use hdrhistogram::Histogram;
use taktgate_engine::status::Percentiles;

use crate::machine::{Command, Feedback, Sample};

/// How many sent values are kept: a minute's worth. One that comes later cannot be checked, and
/// counts as wrong.
const MEMORY: usize = 60_000;
/// A longer latency is recorded as this.
const LONGEST_NS: u64 = 60_000_000_000;

/// The outcome so far in one direction.
#[derive(Debug, Clone, Default)]
pub(crate) struct Tally {
    /// Values sent while the ledger was open.
    pub(crate) sent: u64,
    /// Those of them that arrived unchanged, each counted once.
    pub(crate) right: u64,
    /// Arrivals, at any time, that are not what was sent.
    pub(crate) wrong: u64,
    pub(crate) first_wrong: Option<String>,
    /// Whether the direction still worked after the ledger was closed.
    pub(crate) drained: bool,
    pub(crate) latency: Percentiles,
}

/// One direction, shared by its sender and its receiver. It is open from the start, when the
/// motion begins.
pub(crate) struct Ledger<T>(Mutex<Book<T>>);

struct Book<T> {
    start: Instant,
    next: u64,
    /// The numbers that count.
    window: Range<u64>,
    /// The newest first.
    sent: VecDeque<(T, Instant)>,
    newest: Option<T>,
    right: u64,
    wrong: u64,
    first_wrong: Option<String>,
    latency: Histogram<u64>,
}

impl<T: Sample> Ledger<T> {
    pub(crate) fn new() -> Result<Self> {
        Ok(Self(Mutex::new(Book {
            start: Instant::now(),
            next: 0,
            window: 0..u64::MAX,
            sent: VecDeque::with_capacity(MEMORY),
            newest: None,
            right: 0,
            wrong: 0,
            first_wrong: None,
            latency: Histogram::new_with_max(LONGEST_NS, 2)?,
        })))
    }

    fn book(&self) -> MutexGuard<'_, Book<T>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Gives the next value, which the caller sends at once.
    pub(crate) fn issue(&self) -> T {
        let mut book = self.book();
        let value = T::at(book.next, book.start.elapsed().as_secs_f64());
        book.next += 1;
        if book.sent.len() == MEMORY {
            book.sent.pop_back();
        }
        book.sent.push_front((value.clone(), Instant::now()));
        value
    }

    pub(crate) fn receive(&self, value: T, arrival: Instant) {
        let outcome = self.book().check(value, arrival);
        if let Err(why) = outcome {
            self.reject(why);
        }
    }

    /// Records an arrival that is not a right value.
    pub(crate) fn reject(&self, why: String) {
        let mut book = self.book();
        book.wrong += 1;
        book.first_wrong.get_or_insert(why);
    }

    /// Counts afresh from the next value. Wrong ones are not forgotten.
    pub(crate) fn open(&self) {
        let mut book = self.book();
        book.window = book.next..u64::MAX;
        book.right = 0;
        book.latency.reset();
    }

    pub(crate) fn close(&self) {
        let mut book = self.book();
        book.window.end = book.next;
    }

    pub(crate) fn newest(&self) -> Option<T> {
        self.book().newest.clone()
    }

    pub(crate) fn tally(&self) -> Tally {
        let book = self.book();
        Tally {
            sent: book.next.min(book.window.end) - book.window.start,
            right: book.right,
            wrong: book.wrong,
            first_wrong: book.first_wrong.clone(),
            drained: book.has_reached(book.window.end),
            latency: Percentiles {
                count: book.latency.len(),
                p50_ns: book.latency.value_at_quantile(0.5),
                p99_ns: book.latency.value_at_quantile(0.99),
                p999_ns: book.latency.value_at_quantile(0.999),
                max_ns: book.latency.max(),
                ..Percentiles::default()
            },
        }
    }
}

impl<T: Sample> Book<T> {
    fn has_reached(&self, number: u64) -> bool {
        (self.newest.as_ref()).is_some_and(|newest| newest.number() >= number)
    }

    fn find(&self, number: u64) -> Option<&(T, Instant)> {
        let age = self.next.checked_sub(number)?.checked_sub(1)?;
        self.sent.get(usize::try_from(age).ok()?)
    }

    fn check(&mut self, value: T, arrival: Instant) -> Result<(), String> {
        let number = value.number();
        let latency = match self.find(number) {
            Some((sent, departure)) if *sent == value => arrival.duration_since(*departure),
            Some((sent, _)) => return Err(format!("sent {sent:?}, but received {value:?}")),
            None => return Err(format!("received {value:?}, of which there is no record")),
        };
        // A cyclic writer repeats its last value until it has a newer one.
        if self.has_reached(number) {
            return Ok(());
        }
        self.newest = Some(value);
        if self.window.contains(&number) {
            self.right += 1;
            (self.latency).saturating_record(latency.as_nanos().try_into().unwrap_or(LONGEST_NS));
        }
        Ok(())
    }
}

/// Both directions.
pub(crate) struct Ledgers {
    pub(crate) to_dds: Arc<Ledger<Feedback>>,
    pub(crate) to_cell: Arc<Ledger<Command>>,
}

impl Ledgers {
    pub(crate) fn new() -> Result<Self> {
        Ok(Self {
            to_dds: Ledger::new()?.into(),
            to_cell: Ledger::new()?.into(),
        })
    }

    pub(crate) fn open(&self) {
        self.to_dds.open();
        self.to_cell.open();
    }

    pub(crate) fn close(&self) {
        self.to_dds.close();
        self.to_cell.close();
    }

    pub(crate) fn any_wrong(&self) -> bool {
        !self.both(|tally| tally.wrong == 0)
    }

    pub(crate) fn both(&self, holds: impl Fn(Tally) -> bool) -> bool {
        holds(self.to_dds.tally()) && holds(self.to_cell.tally())
    }
}
