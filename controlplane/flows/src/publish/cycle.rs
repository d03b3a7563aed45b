//! One turn of a WriterGroup.

use std::sync::Arc;

use taktgate_control_plan::flows::{self as plan, GroupMapping, WriterMapping};
use taktgate_engine::status;
use taktgate_keys::{Keys, NoKey};
use taktgate_ports::{Destination, Kind, Link, Message, count, oversize};
use taktgate_uadp::plain::Variant;
use taktgate_uadp::{DataSet, Guid};
use tokio::time::Instant;

use super::json::Json;
use super::metadata::Announcer;
use super::shape::{Scratch, Shape};
use super::uadp::Uadp;
use super::writer::{Frame, Rules, Writer};
use super::{Outlet, Queues};
use crate::Reason;
use crate::herald::retained;

/// What a UADP payload header can list.
const MAX_PARTS: usize = 255;
/// DataSetMessages share a NetworkMessage up to this size, which every broker takes.
const PACKED_SIZE: usize = 65_000;
/// What a DataSetMessage adds to a NetworkMessage beside itself, at most.
const PART_OVERHEAD: usize = 4;

/// An encoded DataSetMessage.
pub(super) struct Part {
    /// Index among the group's routes.
    route: usize,
    pub(super) writer_id: u16,
    pub(super) sequence_number: u16,
    /// Its DataSetOffset, or 0.
    pub(super) offset: u16,
    pub(super) class_id: Option<Guid>,
    pub(super) promoted: Vec<(String, Variant)>,
    pub(super) body: Vec<u8>,
}

impl AsRef<[u8]> for Part {
    fn as_ref(&self) -> &[u8] {
        &self.body
    }
}

/// What a message mapping allows under a group's masks.
#[derive(Clone, Copy)]
pub(super) struct Packing {
    pub(super) single: bool,
    /// Whether the DataSetMessages of a NetworkMessage must be of one class.
    pub(super) by_class: bool,
    /// Whether subscribers find each DataSetMessage by its place.
    pub(super) fixed: bool,
    pub(super) keep_alives: bool,
    /// The length of a NetworkMessage with no DataSetMessage.
    pub(super) overhead: usize,
}

enum Mapping {
    Json(Json),
    Uadp(Uadp),
}

struct Route {
    writer: Arc<Writer>,
    /// For the NetworkMessages that hold nothing of another writer.
    own: Arc<Destination>,
    shape: Option<Shape>,
    announcer: Option<Announcer>,
}

pub(super) struct Cycle {
    link: Link,
    mapping: Mapping,
    packing: Packing,
    rules: Rules,
    priority: u8,
    /// The configured size, and the same within what the last session allowed.
    limits: (usize, usize),
    shared: Arc<Destination>,
    /// Those on the group's queue come first, by their ids.
    routes: Vec<Route>,
    scratch: Scratch,
    /// Whether it has had its last turn.
    ended: bool,
    counts: status::WriterGroup,
}

impl Cycle {
    pub(super) fn new<'w>(
        name: &str,
        settings: &plan::WriterGroup,
        writers: impl Iterator<Item = &'w Arc<Writer>>,
        (link, endpoint, voice): Outlet<'_>,
        keys: &Keys,
    ) -> Self {
        let queues = Queues::new(link, endpoint, settings);
        let shared = Destination {
            queue: queues.data(),
            guarantee: settings.guarantee,
            writer_group: Some(name.to_owned()),
            ..Destination::default()
        };
        let route = |((name, it), writer): ((&String, &plan::Writer), &Arc<Writer>)| {
            let own = Destination {
                queue: it.queue.clone().unwrap_or_else(|| shared.queue.clone()),
                guarantee: it.guarantee,
                writer: Some(name.clone()),
                ..shared.clone()
            };
            let announcer = voice.map(|voice| {
                let to = Destination {
                    writer_group: own.writer_group.clone(),
                    writer: own.writer.clone(),
                    ..retained(Kind::MetaData, queues.metadata(it))
                };
                Announcer::new(voice, to, &settings.name)
            });
            Route {
                writer: Arc::clone(writer),
                own: Arc::new(own),
                shape: None,
                announcer,
            }
        };
        let mut routes: Vec<_> = settings.writers.iter().zip(writers).map(route).collect();
        routes.sort_by_key(|it| {
            let settings = &it.writer.settings;
            (settings.queue.is_some(), settings.dataset_writer_id)
        });
        let mapping = match &settings.mapping {
            GroupMapping::Json(mask) => Mapping::Json(Json::new(*mask, endpoint, settings)),
            GroupMapping::Uadp(it) => {
                Mapping::Uadp(Uadp::new(name, it, settings.writer_group_id, keys))
            }
        };
        let packing = match &mapping {
            Mapping::Json(it) => it.packing(),
            Mapping::Uadp(it) => it.packing(),
        };
        let mut cycle = Self {
            link: link.clone(),
            mapping,
            packing,
            rules: Rules {
                keep_alive_time: settings.keep_alive_time.filter(|_| packing.keep_alives),
                fixed: packing.fixed,
                connected: false,
            },
            priority: settings.priority,
            limits: (
                settings.max_network_message_size,
                settings.max_network_message_size,
            ),
            shared: Arc::new(shared),
            routes,
            scratch: Scratch::default(),
            ended: false,
            counts: status::WriterGroup::default(),
        };
        cycle.announce();
        cycle
    }

    /// Whether these are its writers, and no others.
    pub(super) fn has<'w>(&self, writers: impl Iterator<Item = &'w Arc<Writer>>) -> bool {
        let mut theirs: Vec<_> = writers.map(Arc::as_ptr).collect();
        let mut own: Vec<_> = self
            .routes
            .iter()
            .map(|it| Arc::as_ptr(&it.writer))
            .collect();
        theirs.sort_unstable();
        own.sort_unstable();
        theirs == own
    }

    /// Goes on with the counts and numbers of `old`, which sends nothing more.
    pub(super) fn succeed(&mut self, old: &mut Self) {
        old.routes.clear();
        self.counts = std::mem::take(&mut old.counts);
        if let (Mapping::Uadp(new), Mapping::Uadp(old)) = (&mut self.mapping, &old.mapping) {
            new.sequence_number = old.sequence_number;
        }
    }

    pub(super) fn miss(&mut self, cycles: u32) {
        self.counts.missed_cycles += u64::from(cycles);
    }

    /// Sends what is due, and says when something next will be even if no sample comes.
    pub(super) fn turn(&mut self) -> Option<Instant> {
        if self.ended {
            return None;
        }
        let terms = *self.link.terms().borrow();
        if let Some(terms) = terms {
            self.limits.1 = self
                .limits
                .0
                .min(terms.max_message_size.unwrap_or(usize::MAX));
        }
        self.rules.connected = terms.is_some();
        let (rules, mut due) = (self.rules, None);
        self.send(|writer, frames| due = due.into_iter().chain(writer.cycle(rules, frames)).min());
        self.announce();
        let announcers = self
            .routes
            .iter()
            .filter_map(|it| it.announcer.as_ref()?.due);
        announcers.chain(due).min()
    }

    /// Sends what is queued, and nothing after that.
    pub(super) fn end(&mut self) {
        if !std::mem::replace(&mut self.ended, true) {
            self.send(Writer::drain);
        }
    }

    fn announce(&mut self) {
        for index in 0..self.routes.len() {
            if let Some(dataset) = self.routes[index].writer.dataset() {
                self.announce_one(index, &dataset);
            }
        }
    }

    fn announce_one(&mut self, index: usize, dataset: &Arc<DataSet>) {
        let Route {
            writer, announcer, ..
        } = &mut self.routes[index];
        let uadp = match &mut self.mapping {
            Mapping::Uadp(uadp) => Some(uadp),
            Mapping::Json(_) => None,
        };
        if let Some(announcer) = announcer {
            announcer.follow(
                (&writer.settings, dataset),
                uadp,
                (&self.link, self.limits.1),
            );
        }
    }

    fn send(&mut self, mut ask: impl FnMut(&Writer, &mut Vec<Frame>)) {
        let (mut frames, mut parts) = (Vec::new(), Vec::new());
        for index in 0..self.routes.len() {
            ask(&self.routes[index].writer, &mut frames);
            for frame in frames.drain(..) {
                match self.encode(index, &frame) {
                    Ok(part) => parts.push(part),
                    Err(reason) => self.give_up([index], reason),
                }
            }
        }
        if let Mapping::Uadp(uadp) = &mut self.mapping {
            uadp.message_number = 0;
        }
        let (mut rest, mut messages) = (&mut parts[..], Vec::new());
        while !rest.is_empty() {
            let (together, later) = rest.split_at_mut(self.fitting(rest));
            if let Err(reason) = self.pack(together, &mut messages) {
                self.give_up(together.iter().map(|it| it.route), reason);
                let bytes =
                    together.iter().map(|it| it.body.len()).sum::<usize>() + self.packing.overhead;
                self.counts.oversize =
                    (reason == "oversized").then(|| oversize(bytes, self.limits.1));
            }
            rest = later;
        }
        if !messages.is_empty() {
            self.link.send_all(messages, self.priority);
        }
    }

    fn give_up(&mut self, routes: impl IntoIterator<Item = usize>, reason: Reason) {
        for route in routes {
            self.routes[route].writer.start_over();
        }
        count(&mut self.counts.dropped, reason, 1);
        self.counts.oversize = None;
    }

    fn encode(&mut self, index: usize, frame: &Frame) -> Result<Part, Reason> {
        let dataset = &frame.sample.dataset;
        let known = self.routes[index].shape.as_ref();
        if known.is_none_or(|it| !Arc::ptr_eq(&it.dataset, dataset)) {
            self.routes[index].shape = None;
            self.announce_one(index, dataset);
        }
        let Route { writer, shape, .. } = &mut self.routes[index];
        let (writer, shape) = (
            &writer.settings,
            &*shape.get_or_insert_with(|| Shape::new(dataset)),
        );
        let body = match &self.mapping {
            Mapping::Json(json) => json.dataset_message((writer, shape), frame, &mut self.scratch),
            Mapping::Uadp(_) => Uadp::dataset_message((writer, shape), frame, &mut self.scratch),
        };
        let [low, high, ..] = frame.sequence_number.to_le_bytes();
        Ok(Part {
            route: index,
            writer_id: writer.dataset_writer_id,
            sequence_number: u16::from_le_bytes([low, high]),
            offset: match writer.mapping {
                WriterMapping::Uadp { dataset_offset, .. } => dataset_offset,
                WriterMapping::Json(_) => 0,
            },
            class_id: dataset.class_id,
            promoted: shape.promoted(&frame.sample),
            body: body?,
        })
    }

    /// How many of `parts`, which are not none, go into the next NetworkMessage.
    fn fitting(&self, parts: &[Part]) -> usize {
        let (first, packing) = (&parts[0], self.packing);
        let is_shared = |part: &Part| self.routes[part.route].writer.settings.queue.is_none();
        let mut size = packing.overhead + first.body.len() + PART_OVERHEAD;
        let joins = |part: &&Part| {
            size += part.body.len() + PART_OVERHEAD;
            // Promoted fields are sent only with a lone DataSetMessage (7.3.5.8).
            let is_sociable = first.promoted.is_empty() && part.promoted.is_empty();
            let fits = is_sociable && size <= self.limits.1.min(PACKED_SIZE);
            (part.route == first.route || is_shared(first) && is_shared(part))
                && (!packing.by_class || part.class_id == first.class_id)
                && !packing.single
                && (fits || packing.fixed)
        };
        let most = if packing.fixed {
            usize::MAX
        } else {
            MAX_PARTS - 1
        };
        1 + parts[1..].iter().take(most).take_while(joins).count()
    }

    fn pack(&mut self, parts: &mut [Part], messages: &mut Vec<Message>) -> Result<(), Reason> {
        let limit = self.limits.1;
        let bodies = match &mut self.mapping {
            Mapping::Uadp(uadp) => uadp.network_messages(parts, limit)?,
            Mapping::Json(json) => match json.network_message(parts) {
                body if body.len() <= limit => vec![body],
                _ => return Err("oversized"),
            },
        };
        let to = match parts.iter().all(|it| it.route == parts[0].route) {
            true => &self.routes[parts[0].route].own,
            false => &self.shared,
        };
        let promoted = match parts {
            [lone] => std::mem::take(&mut lone.promoted),
            _ => Vec::new(),
        };
        messages.extend(bodies.into_iter().map(|body| Message {
            promoted: promoted.clone(),
            ..Message::new(Arc::clone(to), body)
        }));
        Ok(())
    }

    /// All but what the link knows.
    pub(super) fn status(&self) -> status::WriterGroup {
        let lack = match &self.mapping {
            Mapping::Uadp(uadp) => uadp.token.as_ref().and_then(|it| it.as_ref().err()),
            Mapping::Json(_) => None,
        };
        let waits = matches!(lack, Some(NoKey::NotYet));
        status::WriterGroup {
            path: self.shared.queue.clone(),
            waiting_for: waits.then(|| "keys".to_owned()),
            error: lack.filter(|_| !waits).map(ToString::to_string),
            ..self.counts.clone()
        }
    }
}
