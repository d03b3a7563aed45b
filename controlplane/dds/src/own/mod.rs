//! The stack on our own RTPS, which has XTypes, partitions and the whole life of instances.

mod domain;
mod endpoint;
mod outbox;
mod thread;

use std::io;
use std::os::fd::OwnedFd;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;

use rustix::event::{EventfdFlags, eventfd};
use taktgate_engine::participant::{self, Attachment, DiscoverySockets};
use taktgate_plan::{plan, status};
use taktgate_rtps::{GuidPrefix, Instant, Liveliness, Qos, Wanted};
use tokio::sync::watch;

use self::domain::Domain;
use self::endpoint::Endpoint;
use self::thread::Thread;
use crate::inbox::Inbox;
use crate::stack::{Id, Outgoing, Stack};
use crate::topic::gather;
use crate::{DiscoveredTopic, Error, Topic, lock};

/// An entity id has 24 bits for its key.
const KEYS: u32 = 1 << 24;

pub(crate) struct Own {
    shared: Arc<Shared>,
    interface: String,
    next_key: AtomicU32,
    thread: Option<JoinHandle<()>>,
}

struct Shared {
    domain: Mutex<Domain>,
    /// An eventfd that ends the thread's wait.
    bell: OwnedFd,
    /// Whether the thread is sure to take another turn, so that a burst of writes rings once.
    woken: AtomicBool,
    stop: AtomicBool,
}

fn now() -> Instant {
    Instant(taktgate_tsn::monotonic_nanos())
}

impl Own {
    pub(crate) fn join(
        settings: &plan::Participant,
        changed: watch::Sender<()>,
    ) -> Result<Self, Error> {
        let refused = |failure: taktgate_plan::link::Failure| Error::Join(failure.message);
        let Attachment {
            interface, address, ..
        } = Attachment::of(settings).map_err(refused)?;
        let discovery = DiscoverySockets::open(settings, address).map_err(refused)?;
        let config = discovery.config(settings, participant::random_prefix().map_err(refused)?);
        let start = || {
            let shared = Arc::new(Shared {
                domain: Mutex::new(Domain::new(settings.name.clone(), config, now())),
                bell: eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?,
                woken: AtomicBool::new(false),
                stop: AtomicBool::new(false),
            });
            let thread = Thread {
                data: discovery.open_data()?,
                discovery,
                changed,
            };
            let (theirs, builder) = (Arc::clone(&shared), std::thread::Builder::new());
            let thread =
                (builder.name("taktgate-dds".into())).spawn(move || thread.run(&theirs))?;
            io::Result::Ok(Self {
                shared,
                interface,
                next_key: AtomicU32::new(1),
                thread: Some(thread),
            })
        };
        start().map_err(|error| Error::join(settings, error))
    }

    /// Lets `change` work on the domain, and has the thread send what comes of it.
    fn change<T>(&self, change: impl FnOnce(&mut Domain) -> T) -> T {
        let outcome = change(&mut lock(&self.shared.domain));
        if !self.shared.woken.swap(true, SeqCst) {
            // This fails only if the counter is full, and then the thread wakes anyway.
            _ = rustix::io::write(&self.shared.bell, &1_u64.to_ne_bytes());
        }
        outcome
    }

    fn add(&self, topic: &Topic, qos: &Qos, inbox: Option<Arc<Inbox>>) -> Result<Id, Error> {
        let key = self.next_key.fetch_add(1, SeqCst);
        if key >= KEYS {
            return Err(Error::endpoint(
                topic,
                "the participant has no entity id left",
            ));
        }
        let endpoint = Endpoint::new(key, topic, qos, inbox);
        self.change(|domain| domain.add(now(), endpoint))
    }
}

impl Stack for Own {
    fn add_writer(&self, topic: &Topic, qos: &Qos) -> Result<Id, Error> {
        self.add(topic, qos, None)
    }

    fn add_reader(&self, topic: &Topic, qos: &Qos, inbox: Arc<Inbox>) -> Result<Id, Error> {
        self.add(topic, qos, Some(inbox))
    }

    fn remove(&self, id: Id) {
        self.change(|domain| domain.remove(now(), id));
    }

    fn publish(&self, writer: Id, change: Outgoing<'_>) -> Result<(), Error> {
        self.change(|domain| domain.with(writer, |it, outbox| it.publish(now(), change, outbox)))
            .unwrap_or(Ok(()))
    }

    fn assert_liveliness(&self, writer: Id) {
        self.change(|domain| {
            let kind = domain.with(writer, |writer, outbox| {
                writer.assert_liveliness(outbox);
                writer.qos.liveliness
            });
            if kind == Some(Liveliness::ManualByParticipant) {
                domain.discovery.assert_liveliness(now());
            }
        });
    }

    fn reaches(&self, writer: Id, participant: GuidPrefix) -> bool {
        let domain = lock(&self.shared.domain);
        let writer = domain.endpoints.get(&writer);
        writer.is_some_and(|it| it.matched.keys().any(|it| it.prefix == participant))
    }

    fn endpoint_status(&self, id: Id) -> status::Endpoint {
        let domain = lock(&self.shared.domain);
        let endpoint = domain.endpoints.get(&id);
        endpoint
            .map(|it| it.status(&domain.name))
            .unwrap_or_default()
    }

    fn topics(&self) -> Vec<DiscoveredTopic> {
        self.change(|domain| {
            domain.discovery.want_types(Wanted::All);
            gather(domain.discovery.remote_endpoints().map(|remote| {
                let ty = domain.discovery.remote_type(remote.guid);
                let ty = ty.unwrap_or_else(|| Err("its type is being looked up".to_owned()));
                let no_structure = || "its type is not a structure".to_owned();
                let ty = ty.and_then(|ty| ty.as_struct().cloned().ok_or_else(no_structure));
                let names = (remote.topic, remote.type_name);
                DiscoveredTopic::of_one(remote.guid, names, remote.qos, ty)
            }))
        })
    }

    fn status(&self) -> status::Participant {
        let domain = lock(&self.shared.domain);
        let mut dropped = domain.dropped.clone();
        let more = [
            ("limit", domain.discovery.refused().total()),
            ("transmit_full", domain.outbox.refused),
        ];
        let more = more.into_iter().filter(|&(_, count)| count > 0);
        dropped.extend(more.map(|(reason, count)| (reason.to_owned(), count)));
        status::Participant {
            interface: self.interface.clone(),
            domain: u16::try_from(domain.config.domain).unwrap_or(u16::MAX),
            guid_prefix: domain.config.prefix.to_string(),
            discovery_locator: domain.config.metatraffic_unicast.to_string(),
            data_locators: vec![domain.config.default_unicast.to_string()],
            received: domain.received,
            dropped,
            peers: domain.discovery.peers().map(status::Peer::from).collect(),
        }
    }
}

impl Drop for Own {
    fn drop(&mut self) {
        self.change(|_| self.shared.stop.store(true, SeqCst));
        if let Some(thread) = self.thread.take() {
            // A panic has been printed.
            _ = thread.join();
        }
    }
}
