//! The schedule as tables.

use std::fmt;

use super::{Rate, Time, commands, decimal, listed};
use crate::frames::wire_time;
use crate::link::Link;
use crate::schedule::Schedule;
use crate::sizes::Bound;
use crate::stream::Stream;

impl fmt::Display for Schedule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (at, link) in self.links.iter().enumerate() {
            writeln!(f, "{}{}", if at == 0 { "" } else { "\n" }, heading(link))?;
            let columns = [
                "stream",
                "queue",
                "every",
                "frames",
                "longest",
                "on the wire",
                "slots",
            ];
            let streams = link.streams.iter().enumerate();
            table(f, columns, streams.map(|it| stream(link, it)))?;
            table(
                f,
                ["queue", "socket priorities", "shaper", "labels"],
                queues(link),
            )?;
            if let Some(gates) = &link.gates {
                let rows = gates.timed().map(|(start, entry)| {
                    let open = (0..u32::BITS).filter(|queue| entry.open >> queue & 1 == 1);
                    let open = match entry.open {
                        0 => "none: guard band".to_owned(),
                        _ => words(open),
                    };
                    [Time(start).to_string(), Time(entry.len).to_string(), open]
                });
                let title = format!("gates, every {}: from", Time(gates.cycle));
                table(f, [&title, "for", "open queues"], rows)?;
            }
            let notes = link.notes.iter().map(|note| format!("note: {note}"));
            for lines in [commands::of_link(link), notes.collect()] {
                if !lines.is_empty() {
                    writeln!(f, "\n  {}", lines.join("\n  "))?;
                }
            }
        }
        (self.notes.iter()).try_for_each(|note| writeln!(f, "note: {note}"))
    }
}

/// One line on an interface.
pub(super) fn heading(link: &Link) -> String {
    let Some(speed) = link.speed.filter(|_| link.load() > 0) else {
        return format!("{}: nothing is sent on a cycle", link.name);
    };
    let share = decimal((link.load() * 10_000).div_ceil(speed), 2);
    let (speed, load) = (Rate(speed), Rate(link.load()));
    format!(
        "{}: {speed}, of which {load} ({share}%) are taken",
        link.name
    )
}

fn stream(link: &Link, (index, stream): (usize, &Stream)) -> [String; 7] {
    let frames = stream.frames();
    let most = if stream.bound == Bound::Exact {
        ""
    } else {
        "≤ "
    };
    let slots = link.slots.iter().filter(|slot| slot.stream == index);
    let slots =
        slots.map(|slot| format!("{} to {}", Time(slot.start), Time(slot.start + slot.len)));
    let wire = link
        .speed
        .map_or(0, |speed| wire_time(frames.wire_bytes, speed));
    [
        stream.title(),
        (link.queue_of(stream)).map_or("-".to_owned(), |queue| queue.to_string()),
        Time(stream.interval).to_string(),
        format!("{most}{}", frames.count),
        format!(
            "{most}{} B",
            stream.carrier.frame_len(frames.longest_payload)
        ),
        format!("{most}{}", Time(wire)),
        match link.reservation_of(stream) {
            Some(_) => "none: shaped".to_owned(),
            None => listed(slots),
        },
    ]
}

fn queues(link: &Link) -> impl Iterator<Item = [String; 4]> {
    link.queues.iter().flat_map(move |queues| {
        queues.list.iter().enumerate().map(move |(number, queue)| {
            let priorities = (0..)
                .zip(queues.map)
                .filter(|it| usize::from(it.1) == number);
            let priorities = match words(priorities.map(|it| it.0)) {
                _ if number == queues.best_effort() => "all others".to_owned(),
                none if none.is_empty() => "-".to_owned(),
                some => some,
            };
            let shaper = match (queue.reserved, link.etf_delta.filter(|_| queue.scheduled)) {
                (Some(rate), _) => format!("cbs {}", Rate(rate)),
                (None, Some(delta)) => format!("etf {}", Time(delta)),
                (None, None) => "-".to_owned(),
            };
            [
                number.to_string(),
                priorities,
                shaper,
                listed(&queue.labels),
            ]
        })
    })
}

fn words(numbers: impl Iterator<Item = u32>) -> String {
    let all: Vec<_> = numbers.map(|number| number.to_string()).collect();
    all.join(" ")
}

/// After an empty line, if it has rows.
fn table<const N: usize>(
    f: &mut fmt::Formatter<'_>,
    columns: [&str; N],
    rows: impl Iterator<Item = [String; N]>,
) -> fmt::Result {
    let rows: Vec<_> = [columns.map(str::to_owned)]
        .into_iter()
        .chain(rows)
        .collect();
    if rows.len() == 1 {
        return Ok(());
    }
    let widths: [_; N] = std::array::from_fn(|at| {
        let cells = rows.iter().map(|row| row[at].chars().count());
        cells.max().unwrap_or(0)
    });
    writeln!(f)?;
    rows.iter().try_for_each(|row| {
        let cells = (row.iter().zip(widths)).map(|(cell, width)| format!("  {cell:width$}"));
        writeln!(f, "{}", cells.collect::<String>().trim_end())
    })
}
