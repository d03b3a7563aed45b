//! A [`Report`] for people.

mod actions;
mod bridges;
mod changes;
mod keys;
mod rates;
mod servers;
mod subscriptions;
mod text;

use std::fmt::{self, Display};

use taktgate_engine::status::{Difference, Endpoint, Reasons, State, Status};

pub use self::rates::Rates;
pub use self::text::{Count, Nanoseconds};
use self::text::{Table, printable, shortened};
use crate::report::{Processes, Report};

/// The most unmatched streams shown for one connection.
const MAX_STREAMS: usize = 16;

/// Shows a [`Report`] as aligned tables, with control characters escaped.
#[derive(Debug, Clone, Copy)]
pub struct Summary<'a>(pub &'a Report);

impl Display for Summary<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Report {
            version,
            error,
            status,
            ..
        } = self.0;
        let health = error.clone().unwrap_or_else(|| {
            health(status) + &bridges::health(&self.0.control) + &changes::health(&self.0.changes)
        });
        writeln!(f, "{}", printable(&format!("taktgate {version}: {health}")))?;
        let tables: [&dyn Display; _] = [
            &processes(&self.0.processes),
            &self.0.changes,
            &clock(status),
            &interfaces(status),
            &pipelines(status),
            &connections(status),
            &links(status),
            &unmatched(status),
            &participants(status),
            &peers(status),
            &readers(status),
            &writer_groups(status),
            &writers(status),
            &timing(status),
            &bridges::Sections(&self.0.control),
        ];
        tables.iter().try_for_each(|table| table.fmt(f))
    }
}

fn health(status: &Status) -> String {
    let readers = status.readers.values().map(|reader| reader.state);
    let states = readers.chain(status.writers.values().map(|writer| writer.state));
    let working = states.clone().filter(|&state| state == State::Operational);
    let is_off = |state: &State| matches!(state, State::Disabled | State::Paused);
    let off = states.clone().filter(is_off).count();
    let (working, on) = (working.count(), states.count() - off);
    match off {
        0 => format!("{working} of {on} routes operational"),
        _ => format!("{working} of {on} routes operational, {off} disabled or paused"),
    }
}

fn processes(processes: &Processes) -> impl Display {
    let mut table = Table::new(["PROCESS", ">PID", ">RESTARTS"]);
    table.row([&"supervisor", &processes.supervisor.pid, &""]);
    for (name, plane) in [
        ("dataplane", &processes.dataplane),
        ("controlplane", &processes.controlplane),
    ] {
        table.row([&name, &or_dash(plane.pid), &Count(plane.restarts)]);
        let failure = plane.last_failure.iter().flat_map(|why| why.lines()).next();
        table.note("last failure", failure.unwrap_or_default());
    }
    table
}

fn clock(Status { clock, .. }: &Status) -> impl Display {
    let mut table = Table::new(["CLOCK", "SYNCHRONISED", "GRANDMASTER", ">OFFSET", ">STEPS"]);
    if !clock.name.is_empty() {
        let ptp = clock.ptp.as_ref();
        table.row([
            &clock.name,
            &or_dash(clock.synchronised.map(|is| if is { "yes" } else { "no" })),
            &or_dash(ptp.map(|ptp| &ptp.grandmaster)),
            &or_dash(ptp.map(|ptp| format!("{} ns", ptp.offset_ns))),
            &Count(clock.steps),
        ]);
        table.note(
            "why not",
            &clock.fault.map(|it| it.to_string()).unwrap_or_default(),
        );
    }
    table
}

fn interfaces(status: &Status) -> impl Display {
    let mut table = Table::new(["INTERFACE", "BACK END", "MODE", "WHY"]);
    for (name, interface) in &status.interfaces {
        table.row([name, &interface.io, &interface.mode, &interface.reason]);
        table.note("counters", &list(&interface.counters));
    }
    table
}

fn pipelines(status: &Status) -> impl Display {
    let mut table = Table::new([
        "PIPELINE",
        ">CORE",
        "SCHEDULING",
        ">RECEIVED",
        ">HANDED OVER",
    ]);
    for (index, pipeline) in status.pipelines.iter().enumerate() {
        let scheduling = match pipeline.realtime_priority {
            0 => "ordinary".into(),
            priority => format!("SCHED_FIFO {priority}"),
        };
        table.row([
            &index,
            &pipeline.core,
            &scheduling,
            &Count(pipeline.received),
            &Count(pipeline.handed_over),
        ]);
        table.note("dropped", &list(&pipeline.dropped));
    }
    table
}

fn connections(status: &Status) -> impl Display {
    let mut table = Table::new(["CONNECTION", "INTERFACE", ">RECEIVED", ">DROPPED"]);
    for (name, connection) in status.connections.iter().filter(|it| it.1.link.is_none()) {
        let (received, dropped) = (Count(connection.received), total(&connection.dropped));
        table.row([name, &connection.interface, &received, &dropped]);
        let state = connection.state.map(|state| format!("{state:?}"));
        table.note("state", &state.unwrap_or_default());
        table.note("dropped", &list(&connection.dropped));
        let discovery = [
            ("received", connection.discovery_received),
            ("sent", connection.discovery_sent),
        ];
        table.note("discovery", &counts(discovery));
        if connection.shared {
            table.note(
                "shared",
                "another program here listens too, so frames pass the kernel",
            );
        }
    }
    table
}

fn links(status: &Status) -> impl Display {
    let mut table = Table::new([
        "CONNECTION",
        "STATE",
        "ADDRESS",
        "ENCODING",
        ">RECEIVED",
        ">SENT",
        ">BUFFERED",
    ]);
    for (name, connection) in &status.connections {
        let Some(link) = &connection.link else {
            continue;
        };
        table.row([
            name,
            &format_args!("{:?}", connection.state.unwrap_or_default()),
            &link.url,
            &link.encoding,
            &Count(connection.received),
            &Count(link.sent),
            &Count(link.buffered as u64),
        ]);
        table.note("why", connection.error.as_deref().unwrap_or_default());
        table.note("dropped on receipt", &list(&connection.dropped));
        table.note("not sent", &list(&link.dropped));
        let reconnects = link.connects.saturating_sub(1);
        table.note("also", &counts([("reconnects", reconnects)]));
    }
    table
}

fn unmatched(status: &Status) -> impl Display {
    let mut table = Table::new([
        "UNMATCHED ON",
        "PUBLISHER",
        ">GROUP",
        ">MESSAGE",
        ">WRITER",
        ">HEARD",
        "NEAREST READER",
    ]);
    for (name, connection) in &status.connections {
        // Those that miss a reader narrowly are the likeliest mistakes.
        let mut streams: Vec<_> = connection.unmatched.iter().collect();
        streams.sort_by_key(|stream| stream.differences.len());
        for stream in streams.iter().take(MAX_STREAMS) {
            table.row([
                name,
                &or_dash(stream.publisher_id.as_deref().map(shortened)),
                &or_dash(stream.writer_group_id),
                &or_dash(stream.network_message_number),
                &or_dash(stream.dataset_writer_id),
                &format_args!("{} s ago", stream.age_ms / 1000),
                &or_dash(stream.nearest_reader.as_ref()),
            ]);
            for Difference {
                key,
                seen,
                expected,
            } in &stream.differences
            {
                table.note(
                    key,
                    &format!("seen {}, expected {expected}", shortened(seen)),
                );
            }
        }
        if streams.len() > MAX_STREAMS {
            let more = streams.len() - MAX_STREAMS;
            table.note("not shown", &format!("{more} more, which --json lists"));
        }
    }
    table
}

fn participants(status: &Status) -> impl Display {
    let mut table = Table::new([
        "PARTICIPANT",
        "INTERFACE",
        ">DOMAIN",
        "DISCOVERY",
        ">PEERS",
        ">RECEIVED",
        ">DROPPED",
    ]);
    for (name, participant) in &status.dds {
        table.row([
            name,
            &participant.interface,
            &participant.domain,
            &participant.discovery_locator,
            &participant.peers.len(),
            &Count(participant.received),
            &total(&participant.dropped),
        ]);
        table.note("dropped", &list(&participant.dropped));
    }
    table
}

fn peers(status: &Status) -> impl Display {
    let mut table = Table::new(["PEER", "OF", "VENDOR", "LOCATORS"]);
    for (name, participant) in &status.dds {
        for peer in &participant.peers {
            let locators = peer.locators.join(", ");
            table.row([&peer.guid_prefix, name, &peer.vendor, &locators]);
            table.note("name", peer.name.as_deref().unwrap_or_default());
        }
    }
    table
}

fn readers(status: &Status) -> impl Display {
    let mut table = Table::new([
        "READER",
        "STATE",
        "DATASET",
        "TO TOPIC",
        ">MATCHED",
        ">RECEIVED",
        ">FORWARDED",
        ">DROPPED",
        ">LOST",
    ]);
    for (name, reader) in &status.readers {
        let dds = reader.dds.as_ref();
        table.row([
            name,
            &format_args!("{:?}", reader.state),
            &or_dash(reader.dataset.as_deref().map(shortened)),
            &or_dash(dds.map(|dds| &dds.topic)),
            &or_dash(dds.map(|dds| dds.matched)),
            &Count(reader.received),
            &Count(reader.forwarded),
            &total(&reader.dropped),
            &Count(reader.lost),
        ]);
        table.note("why", reader.error.as_deref().unwrap_or_default());
        let waiting_for = reader.waiting_for.as_deref().map(|what| match what {
            "metadata" => "the publisher's metadata",
            "key_frame" => "a key frame",
            other => other,
        });
        table.note("waiting for", waiting_for.unwrap_or_default());
        table.note(
            "metadata",
            reader.metadata_error.as_deref().unwrap_or_default(),
        );
        table.note("dropped", &list(&reader.dropped));
        let others = [
            ("keep-alives", reader.keep_alives),
            ("publisher restarts", reader.restarts),
            ("late", reader.late),
            ("lost on the way to the control plane", reader.crossing_full),
        ];
        table.note("also", &counts(others));
        if let Some(dds) = dds {
            endpoint_notes(&mut table, dds);
        }
    }
    table
}

fn writer_groups(status: &Status) -> impl Display {
    let mut table = Table::new([
        "WRITER GROUP",
        "STATE",
        "PATH",
        "LAUNCH TIME",
        ">SENT",
        ">MISSED CYCLES",
        ">DROPPED",
    ]);
    for (name, group) in &status.writer_groups {
        table.row([
            name,
            &format_args!("{:?}", group.state),
            &group.path,
            &or_dash(group.launch_time),
            &Count(group.sent),
            &Count(group.missed_cycles),
            &total(&group.dropped),
        ]);
        table.note("why", group.error.as_deref().unwrap_or_default());
        table.note(
            "waiting for",
            group.waiting_for.as_deref().unwrap_or_default(),
        );
        table.note(
            "launch time",
            group.launch_time_error.as_deref().unwrap_or_default(),
        );
        table.note("dropped", &list(&group.dropped));
        table.note("also", &counts([("repeats", group.repeated)]));
    }
    table
}

fn writers(status: &Status) -> impl Display {
    let mut table = Table::new([
        "WRITER",
        "STATE",
        "FROM TOPIC",
        ">MATCHED",
        ">RECEIVED",
        ">DROPPED",
        ">SENT",
        ">INVALID",
    ]);
    for (name, writer) in &status.writers {
        let dds = writer.dds.as_ref();
        table.row([
            name,
            &format_args!("{:?}", writer.state),
            &or_dash(dds.map(|dds| &dds.topic)),
            &or_dash(dds.map(|dds| dds.matched)),
            &Count(writer.received),
            &total(&writer.dropped),
            &Count(writer.sent),
            &Count(writer.sent_invalid),
        ]);
        table.note("why", writer.error.as_deref().unwrap_or_default());
        let waiting_for = writer.waiting_for.as_ref().map(|_| "the type of its topic");
        table.note("waiting for", waiting_for.unwrap_or_default());
        table.note("type", writer.type_error.as_deref().unwrap_or_default());
        table.note("dropped", &list(&writer.dropped));
        table.note(
            "of those sent",
            &counts([("delta frames", writer.sent_delta)]),
        );
        table.note("also", &counts([("keep-alives", writer.keep_alives)]));
        if let Some(dds) = dds {
            endpoint_notes(&mut table, dds);
        }
    }
    table
}

fn endpoint_notes<const N: usize>(table: &mut Table<N>, dds: &Endpoint) {
    table.note(
        "on DDS",
        &counts([("resent", dds.resent), ("lost", dds.lost)]),
    );
    for topic in &dds.similar_topics {
        table.note("no peer has this topic; did you mean", topic);
    }
    for (what, count) in [
        ("deadlines missed", dds.deadlines_missed),
        ("liveliness lost", dds.liveliness_lost),
    ] {
        if count > 0 {
            table.note(what, &count.to_string());
        }
    }
    for (guid, why) in &dds.incompatible {
        table.note(&format!("incompatible peer {guid}"), why);
    }
}

fn timing(status: &Status) -> impl Display {
    let residence = (status.pipelines.iter().enumerate())
        .map(|(index, pipeline)| (format!("residence, pipeline {index}"), pipeline.residence));
    let send_error = (status.writer_groups.iter())
        .map(|(name, group)| (format!("send error, {name}"), group.send_error));
    let mut table = Table::new(["TIMING", ">COUNT", ">P50", ">P99", ">P99.9", ">MAX"]);
    for (name, times) in residence.chain(send_error) {
        if let Some(times) = times.filter(|times| times.count > 0) {
            table.row([
                &name,
                &Count(times.count),
                &Nanoseconds(times.p50_ns),
                &Nanoseconds(times.p99_ns),
                &Nanoseconds(times.p999_ns),
                &Nanoseconds(times.max_ns),
            ]);
        }
    }
    table
}

fn or_dash(value: Option<impl Display>) -> String {
    value.map_or("-".into(), |value| value.to_string())
}

fn total(reasons: &Reasons) -> Count {
    Count(reasons.values().copied().fold(0, u64::saturating_add))
}

fn list(reasons: &Reasons) -> String {
    counts(reasons.iter().map(|(name, &count)| (name.as_str(), count)))
}

/// Leaves out what has not occurred.
fn counts<'a>(counts: impl IntoIterator<Item = (&'a str, u64)>) -> String {
    let occurred = counts.into_iter().filter(|&(_, count)| count > 0);
    let items = occurred.map(|(name, count)| format!("{name} {}", Count(count)));
    items.collect::<Vec<_>>().join(", ")
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_waiting_reader_and_the_streams_that_miss_it_are_explained() {
        let stream = |id: &str, differences: usize| {
            let difference = json!({ "key": "publisher_id", "seen": id, "expected": "UInt16 7" });
            json!({
                "publisher_id": id, "dataset_writer_id": 3, "age_ms": 2500,
                "nearest_reader": "axis", "differences": vec![difference; differences],
            })
        };
        let mut streams = vec![stream(&"x".repeat(1000), 2); MAX_STREAMS];
        streams.push(stream("String \u{1b}[2J", 1));
        let status = Status {
            connections: serde_json::from_value(json!({ "cell": {
                "interface": "eth1", "shared": false, "received": 9, "dropped": {},
                "discovery_received": 0, "discovery_sent": 4, "unmatched": streams,
            }}))
            .unwrap(),
            readers: serde_json::from_value(json!({ "axis": {
                "state": "PreOperational", "pipeline": 0, "waiting_for": "metadata",
                "metadata_error": "no\u{7}good", "received": 0, "forwarded": 0, "keep_alives": 0,
                "dropped": {}, "lost": 0, "restarts": 0,
            }}))
            .unwrap(),
            ..Status::default()
        };
        assert!(
            connections(&status)
                .to_string()
                .ends_with("  discovery: sent 4\n")
        );
        let notes = "  waiting for: the publisher's metadata\n  metadata: no\\u{7}good\n";
        assert!(readers(&status).to_string().ends_with(notes));

        let shown = unmatched(&status).to_string();
        let lines: Vec<_> = shown.lines().collect();
        let row = lines[2].split_whitespace().collect::<Vec<_>>().join(" ");
        assert_eq!(row, r"cell String \u{1b}[2J - - 3 2 s ago axis");
        assert_eq!(
            lines[3],
            r"  publisher_id: seen String \u{1b}[2J, expected UInt16 7"
        );
        assert!(shown.ends_with("  not shown: 1 more, which --json lists\n"));
        assert!(lines.iter().all(|line| line.len() < 140), "{shown}");
    }
}
