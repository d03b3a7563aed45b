//! A [`Report`] for people.

mod text;

use std::fmt::{self, Display};

use taktgate_engine::status::{Endpoint, Reasons, State, Status};

pub use self::text::{Count, Nanoseconds};
use self::text::{Table, printable};
use crate::report::{Processes, Report};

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
        let health = error.clone().unwrap_or_else(|| health(status));
        writeln!(f, "{}", printable(&format!("taktgate {version}: {health}")))?;
        let tables: [&dyn Display; _] = [
            &processes(&self.0.processes),
            &interfaces(status),
            &pipelines(status),
            &connections(status),
            &participants(status),
            &peers(status),
            &readers(status),
            &writer_groups(status),
            &writers(status),
            &timing(status),
        ];
        tables.iter().try_for_each(|table| table.fmt(f))
    }
}

fn health(status: &Status) -> String {
    let readers = status.readers.values().map(|reader| reader.state);
    let states = readers.chain(status.writers.values().map(|writer| writer.state));
    let working = states.clone().filter(|&state| state == State::Operational);
    format!(
        "{} of {} routes operational",
        working.count(),
        states.count()
    )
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
    for (name, connection) in &status.connections {
        let (received, dropped) = (Count(connection.received), total(&connection.dropped));
        table.row([name, &connection.interface, &received, &dropped]);
        table.note("dropped", &list(&connection.dropped));
        if connection.shared {
            table.note(
                "shared",
                "another program here listens too, so frames pass the kernel",
            );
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
            &or_dash(dds.map(|dds| &dds.topic)),
            &or_dash(dds.map(|dds| dds.matched)),
            &Count(reader.received),
            &Count(reader.forwarded),
            &total(&reader.dropped),
            &Count(reader.lost),
        ]);
        table.note("dropped", &list(&reader.dropped));
        let others = [
            ("keep-alives", reader.keep_alives),
            ("publisher restarts", reader.restarts),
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
        ">SENT",
        ">MISSED CYCLES",
        ">DROPPED",
    ]);
    for (name, group) in &status.writer_groups {
        table.row([
            name,
            &format_args!("{:?}", group.state),
            &group.path,
            &Count(group.sent),
            &Count(group.missed_cycles),
            &total(&group.dropped),
        ]);
        table.note("dropped", &list(&group.dropped));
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
        table.row([
            name,
            &format_args!("{:?}", writer.state),
            &writer.dds.topic,
            &writer.dds.matched,
            &Count(writer.received),
            &total(&writer.dropped),
            &Count(writer.sent),
            &Count(writer.sent_invalid),
        ]);
        table.note("dropped", &list(&writer.dropped));
        table.note("also", &counts([("keep-alives", writer.keep_alives)]));
        endpoint_notes(&mut table, &writer.dds);
    }
    table
}

fn endpoint_notes<const N: usize>(table: &mut Table<N>, dds: &Endpoint) {
    table.note(
        "on DDS",
        &counts([("resent", dds.resent), ("lost", dds.lost)]),
    );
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
