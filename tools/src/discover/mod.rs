//! `taktgate discover`: the publishers and topics that can be heard on an interface.

mod dds;
mod emit;
mod infer;
mod list;
mod probes;
mod streams;
mod tap;
#[cfg(test)]
mod tests;
mod url;
mod wire;

use std::net::IpAddr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use taktgate_io::InterfaceInfo;

use self::dds::{Census, Visitor};
use self::streams::{MAX_STREAMS, Stream, Streams};
pub use self::url::Url;
use self::wire::Wire;
use crate::text::{count, join, safe};

/// The longest sleep, and so how late a probe or the end may be.
const TICK: Timespec = Timespec {
    tv_sec: 0,
    tv_nsec: 10_000_000,
};

/// Where to listen.
#[derive(Debug, Clone, Default)]
pub struct DiscoverOptions {
    /// The interface of the publishers.
    pub interface: String,
    /// Only publishers to these are listed. With none, all that can be heard are.
    pub addresses: Vec<Url>,
    /// The interface of DDS, if that is another.
    pub dds_interface: Option<String>,
    /// The DDS domain.
    pub domain: u16,
    /// Sends no probe and no DDS announcement.
    pub passive: bool,
}

/// Why nothing can be listened to.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct DiscoverError(String);

/// The sockets of one search. They take nothing from other programs, and attach nothing.
pub struct Discovery {
    wire: Wire,
    visitor: Option<Visitor>,
    streams: Streams,
    passive: bool,
    notes: Vec<String>,
    findings: Findings,
}

/// What a search found: up to 1,024 DataSetWriters, and a DDS domain.
#[derive(Debug, Default)]
pub struct Findings {
    interface: String,
    addresses: Vec<IpAddr>,
    has_xdp: bool,
    streams: Vec<Stream>,
    domain: u16,
    dds_interface: String,
    dds_has_address: bool,
    census: Option<Census>,
    notes: Vec<String>,
}

impl Discovery {
    /// Opens the sockets. From then on, what arrives is kept for [`listen`](Self::listen).
    pub fn open(options: &DiscoverOptions) -> Result<Self, DiscoverError> {
        let all = taktgate_io::interfaces()
            .map_err(|error| DiscoverError(format!("cannot list the interfaces: {error}")))?;
        let interface = find(&all, &options.interface)?;
        let dds = find(
            &all,
            options.dds_interface.as_ref().unwrap_or(&options.interface),
        )?;
        let given: Vec<_> = (options.addresses.iter())
            .map(|url| url.on_host(&interface.addresses))
            .collect();
        let mut notes = Vec::new();
        let wire = Wire::open(interface, &given, &mut notes)?;
        if !interface.carrier {
            notes.push(format!("{} has no link", interface.name));
        }
        let visitor = Visitor::join(dds, options.domain, options.passive).inspect_err(|error| {
            notes.push(format!("cannot look for DDS on {}: {error}", dds.name))
        });
        let v4 = interface.addresses.iter().copied().map(IpAddr::from);
        let v6 = interface.addresses6.iter().copied().map(IpAddr::from);
        Ok(Self {
            wire,
            visitor: visitor.ok(),
            streams: Streams::new(given, fastrand::u64(..)),
            passive: options.passive,
            notes,
            findings: Findings {
                interface: interface.name.clone(),
                addresses: v4.chain(v6).collect(),
                has_xdp: interface.xdp_program.is_some(),
                domain: options.domain,
                dds_interface: dds.name.clone(),
                dds_has_address: !dds.addresses.is_empty(),
                ..Findings::default()
            },
        })
    }

    /// What is listened to, and what cannot be.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// Listens and asks until `duration` has passed or `stop` is set.
    pub fn listen(mut self, duration: Duration, stop: &AtomicBool) -> Findings {
        let started = Instant::now();
        let mut unsent = None;
        while started.elapsed() < duration && !stop.load(Ordering::Relaxed) {
            let now = started.elapsed();
            self.wire.receive(now, |way, bytes| {
                self.streams.handle(way, bytes, started.elapsed())
            });
            if !self.passive {
                for (way, probe) in self.streams.due(now) {
                    unsent = self.wire.ask(way, &probe).err().or(unsent);
                }
            }
            if let Some(visitor) = &mut self.visitor {
                visitor.turn(now);
            }
            self.wait();
        }
        let unreadable = self.streams.unreadable.take();
        let notes = [
            unsent.map(|error| format!("a probe could not be sent: {error}")),
            unreadable.map(|(n, last)| format!("could not read {}; the last was {last}", count(n, "datagram"))),
            (self.streams.overflowed).then(|| format!("only {MAX_STREAMS} writers are listed; narrow it with --address")),
            self.findings.has_xdp.then(|| format!(
                "{} has an XDP program; what a gateway takes through AF_XDP is not heard here, and `taktgate status` shows it",
                self.findings.interface
            )),
        ];
        Findings {
            streams: self.streams.finish(),
            census: self.visitor.map(|visitor| visitor.leave(started.elapsed())),
            notes: notes.iter().flatten().map(|note| safe(note)).collect(),
            ..self.findings
        }
    }

    fn wait(&self) {
        let dds = self.visitor.iter().flat_map(Visitor::descriptors);
        let all = self.wire.descriptors().into_iter().chain(dds);
        let mut all: Vec<_> = all
            .map(|fd| PollFd::from_borrowed_fd(fd, PollFlags::IN))
            .collect();
        // A signal only ends the wait early.
        let _ = poll(&mut all, Some(&TICK));
    }
}

impl Findings {
    /// Whether a UADP publisher was heard.
    pub fn has_publishers(&self) -> bool {
        !self.streams.is_empty()
    }

    /// Whether a DDS participant was heard.
    pub fn has_participants(&self) -> bool {
        (self.census.as_ref()).is_some_and(|census| !census.participants.is_empty())
    }

    /// Why the findings may be incomplete.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }
}

fn find<'a>(all: &'a [InterfaceInfo], name: &str) -> Result<&'a InterfaceInfo, DiscoverError> {
    match all.iter().find(|interface| interface.name == name) {
        Some(interface) if interface.up => Ok(interface),
        Some(_) => Err(format!(
            "{name} is down; `ip link set {name} up` brings it up"
        )),
        None => {
            let names = join(all.iter().map(|interface| &interface.name), ", ");
            Err(format!(
                "there is no interface {name:?}; this host has {names}"
            ))
        }
    }
    .map_err(DiscoverError)
}
