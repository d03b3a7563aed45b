//! Which records a raw HistoryRead gives (Part 11, 4.4 and 6.5.3.2).

use std::collections::VecDeque;

use opcua::types::{DateTime, ReadRawModifiedDetails, StatusCode};

use super::instances::Record;

const SECOND: i64 = 10_000_000;

/// What is left of one read. It is also its continuation point.
#[derive(Clone)]
pub(super) struct Query {
    /// Where it starts, which is the later time if it runs backwards.
    from: i64,
    to: Option<i64>,
    backwards: bool,
    bounds: bool,
    /// The most values in one response. With no `to`, the most in all.
    count: Option<usize>,
    progress: Progress,
}

#[derive(Clone, Copy, PartialEq)]
enum Progress {
    Start,
    /// It has said that there is no first bound.
    Unbounded,
    /// It has given the record of this [`Record::order`].
    After(i64, u64),
    Done,
}

pub(super) enum Entry<'a> {
    Record(&'a Record),
    /// A bound that does not exist, and the time to give it.
    Missing(i64),
}

impl Query {
    pub(super) fn new(details: &ReadRawModifiedDetails) -> Result<Self, StatusCode> {
        if details.is_read_modified {
            return Err(StatusCode::BadHistoryOperationUnsupported);
        }
        let given = |time: &DateTime| Some(time.ticks()).filter(|ticks| *ticks > 0);
        let count = Some(details.num_values_per_node as usize).filter(|count| *count > 0);
        let (from, to, backwards) = match (given(&details.start_time), given(&details.end_time)) {
            (Some(start), Some(end)) => (start, Some(end), end < start),
            (Some(start), None) if count.is_some() => (start, None, false),
            (None, Some(end)) if count.is_some() => (end, None, true),
            _ => return Err(StatusCode::BadHistoryOperationInvalid),
        };
        Ok(Self {
            from,
            to,
            backwards,
            bounds: details.return_bounds,
            count,
            progress: Progress::Start,
        })
    }

    /// Gives `take` the entries of one response, for as long as it returns true. Says whether more
    /// are to come.
    pub(super) fn page<'a>(
        &mut self,
        history: &'a VecDeque<Record>,
        mut take: impl FnMut(Entry<'a>) -> bool,
    ) -> bool {
        let mut given = 0;
        while self.count.is_none_or(|count| given < count) {
            let Some(entry) = self.next(history) else {
                return false;
            };
            given += 1;
            if !take(entry) {
                break;
            }
        }
        if let (None, Some(count)) = (self.to, &mut self.count) {
            *count -= given;
        }
        self.count != Some(0) && self.clone().next(history).is_some()
    }

    fn next<'a>(&mut self, history: &'a VecDeque<Record>) -> Option<Entry<'a>> {
        // Positions and times are turned so that the read runs upwards.
        let (backwards, len) = (self.backwards, history.len());
        let sign = if backwards { -1 } else { 1 };
        let get = |at: usize| match backwards {
            true => history.get(len.checked_sub(at + 1)?),
            false => history.get(at),
        };
        let before = |order: (i64, u64), inclusive: bool| match backwards {
            true => {
                len - history
                    .partition_point(|it| it.order() < order || !inclusive && it.order() == order)
            }
            false => {
                history.partition_point(|it| it.order() < order || inclusive && it.order() == order)
            }
        };
        let first = before((self.from, if backwards { u64::MAX } else { 0 }), false);
        let time = |record: &Record| record.snapshot.source_time;
        let at = match self.progress {
            Progress::Done => return None,
            Progress::After(time, serial) => before((time, serial), true),
            Progress::Start if self.bounds && get(first).is_none_or(|it| time(it) != self.from) => {
                let bound = first.checked_sub(1).and_then(get);
                self.progress = bound.map_or(Progress::Unbounded, |it| {
                    Progress::After(time(it), it.serial)
                });
                return Some(bound.map_or(Entry::Missing(self.from), Entry::Record));
            }
            Progress::Start | Progress::Unbounded => first,
        };
        let latest = match std::mem::replace(&mut self.progress, Progress::Done) {
            Progress::After(time, _) => time,
            _ => self.from,
        };
        let Some(record) = get(at) else {
            let missing = self.to.unwrap_or(latest.saturating_add(sign * SECOND));
            return self.bounds.then_some(Entry::Missing(missing));
        };
        let within = |to: i64| sign * time(record) < sign * to || time(record) == self.from;
        if self.to.is_none_or(within) {
            self.progress = Progress::After(time(record), record.serial);
        } else if !self.bounds {
            return None;
        }
        Some(Entry::Record(record))
    }
}

#[cfg(test)]
mod tests {
    use taktgate_dds::InstanceState;

    use super::super::instances::Snapshot;
    use super::*;

    /// Minutes past five, with -1 for "not given" and for a bound that is not found.
    fn read(start: i64, end: i64, count: u32, bounds: bool) -> Vec<Vec<i64>> {
        let ticks = |minute: i64| {
            if minute == -1 {
                0
            } else {
                (300 + minute) * 60 * SECOND
            }
        };
        let record = |minute: i64| Record {
            serial: minute.cast_unsigned() + 1,
            snapshot: Snapshot {
                data: [].into(),
                has_value: true,
                state: InstanceState::Alive,
                valid_data: true,
                new_view: false,
                was_read: false,
                source_time: ticks(minute),
                server_time: minute,
            },
        };
        let history = [0, 2, 3, 5, 6].map(record).into();
        let details = ReadRawModifiedDetails {
            is_read_modified: false,
            start_time: ticks(start).into(),
            end_time: ticks(end).into(),
            num_values_per_node: count,
            return_bounds: bounds,
        };
        let (mut query, mut pages) = (Query::new(&details).unwrap(), Vec::new());
        loop {
            let mut page = Vec::new();
            let more = query.page(&history, |entry| {
                page.push(match entry {
                    Entry::Record(record) => record.snapshot.server_time,
                    Entry::Missing(_) => -1,
                });
                true
            });
            pages.push(page);
            if !more {
                return pages;
            }
        }
    }

    #[test]
    fn bounds_lie_at_or_beyond_each_end() {
        type Minutes = &'static [i64];
        let cases: [(i64, i64, u32, Minutes, Minutes); _] = [
            (0, 5, 0, &[0, 2, 3, 5], &[0, 2, 3]),
            (1, 4, 0, &[0, 2, 3, 5], &[2, 3]),
            (5, 0, 0, &[5, 3, 2, 0], &[5, 3, 2]),
            (4, 1, 0, &[5, 3, 2, 0], &[3, 2]),
            (-2, 5, 0, &[-1, 0, 2, 3, 5], &[0, 2, 3]),
            (1, 7, 0, &[0, 2, 3, 5, 6, -1], &[2, 3, 5, 6]),
            (7, 8, 0, &[6, -1], &[]),
            (-3, -2, 0, &[-1, 0], &[]),
            (0, 0, 0, &[0, 2], &[0]),
            (1, 1, 0, &[0, 2], &[]),
            (0, -1, 3, &[0, 2, 3], &[0, 2, 3]),
            (0, -1, 6, &[0, 2, 3, 5, 6, -1], &[0, 2, 3, 5, 6]),
            (-1, 6, 6, &[6, 5, 3, 2, 0, -1], &[6, 5, 3, 2, 0]),
            (-1, 7, 2, &[-1, 6], &[6, 5]),
        ];
        for (start, end, count, with, without) in cases {
            assert_eq!(read(start, end, count, true), [with], "{start} {end}");
            assert_eq!(read(start, end, count, false), [without], "{start} {end}");
        }
    }

    #[test]
    fn pages_add_up_to_the_whole_and_none_is_empty() {
        for (start, end, bounds) in [(-2, 7, true), (7, -2, true), (1, 6, false), (6, 0, false)] {
            for count in 1..9 {
                let pages = read(start, end, count, bounds);
                assert_eq!([pages.concat()], *read(start, end, 0, bounds));
                assert!(
                    pages
                        .iter()
                        .all(|it| (1..=count as usize).contains(&it.len()))
                );
            }
        }
    }
}
