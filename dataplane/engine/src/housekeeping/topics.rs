//! Writers whose datasets come from the types that DDS discovery finds on their topics.

use std::collections::HashMap;
use std::sync::Arc;

use taktgate_rtps::Instant;
use taktgate_transcode::derive_dataset;
use taktgate_uadp::{DataSet, DateTime};
use taktgate_xtypes::Type;

use super::Housekeeper;
use crate::pipeline::Writer;
use crate::pipeline::command::Command;
use crate::plan::{self, Binding, Source, dataset_header_len};
use crate::setup::{Encoder, Seat, Wiring};

/// The type of a remote writer.
pub(super) struct Sighting {
    pub(super) topic: String,
    pub(super) type_name: String,
    /// Or why there is none.
    pub(super) ty: Result<Type, String>,
}

/// What a writer has learnt.
pub(crate) struct Lesson {
    /// The place in the Plan that was kept for it.
    pub(crate) index: usize,
    pub(crate) dataset: DataSet,
    pub(crate) encoder: Encoder,
}

#[derive(Default)]
pub(crate) struct Learners {
    /// By participant and topic.
    waiting: HashMap<(usize, String), Vec<Seat>>,
    /// An error says why the latest type was of no use.
    pub(crate) outcomes: HashMap<Seat, Result<Lesson, String>>,
}

impl Learners {
    pub(super) fn new(wiring: &Wiring) -> Self {
        let mut learners = Self::default();
        for (seat, writer) in wiring.writers() {
            if let Some(from) = writer.from.dds().filter(|from| from.learns) {
                let key = (from.endpoint.participant, from.endpoint.topic.clone());
                learners.waiting.entry(key).or_default().push(seat);
            }
        }
        learners
    }

    /// The writers that have a seat among `seats`, which are by key, keep what they have learnt.
    pub(super) fn rewire(&mut self, wiring: &Wiring, seats: &HashMap<u32, Seat>) {
        for (seat, mut outcome) in std::mem::replace(self, Self::new(wiring)).outcomes {
            let Some(&seat) = seats.get(&seat.key) else {
                continue;
            };
            if let Ok(lesson) = &mut outcome {
                let writer = wiring.shares[seat.pipeline].writers[seat.slot];
                lesson.index = writer.find(&wiring.plan).1.dataset;
                (self.waiting.values_mut()).for_each(|seats| seats.retain(|it| *it != seat));
            }
            self.outcomes.insert(seat, outcome);
        }
    }

    pub(crate) fn lessons(&self) -> impl Iterator<Item = &Lesson> {
        self.outcomes.values().flatten()
    }
}

impl Housekeeper {
    /// Each writer takes the first type that gives it a dataset, and keeps that.
    pub(super) fn learn_topics(&mut self, now: Instant) {
        for participant in 0..self.domains.len() {
            for seen in std::mem::take(&mut self.domains[participant].sightings) {
                let key = (participant, seen.topic.clone());
                let mut seats = self.learners.waiting.remove(&key).unwrap_or_default();
                seats.retain(|&seat| {
                    let outcome = self.teach(seat, &seen, now);
                    let waits = outcome.is_err();
                    self.learners.outcomes.insert(seat, outcome);
                    waits
                });
                if !seats.is_empty() {
                    self.learners.waiting.insert(key, seats);
                }
            }
        }
    }

    fn teach(&mut self, seat: Seat, seen: &Sighting, now: Instant) -> Result<Lesson, String> {
        let wiring = Arc::clone(&self.wiring);
        let (group, waiting) = wiring.shares[seat.pipeline].writers[seat.slot].find(&wiring.plan);
        let (name, type_name) = (&waiting.name, &seen.type_name);
        let taught = complete(waiting, seen).and_then(|(writer, lesson)| {
            let participant = writer
                .from
                .dds()
                .map_or(0, |from| from.endpoint.participant);
            self.domains[participant]
                .add_reader(
                    &wiring,
                    (seat, &writer, &lesson.encoder),
                    &self.network,
                    now,
                )
                .map_err(|failure| failure.message)?;
            Ok((writer, lesson))
        });
        let (writer, lesson) = taught.inspect_err(|why| {
            tracing::warn!("writer {name:?} cannot use the type {type_name:?}: {why:?}");
        })?;
        let fields = lesson.dataset.fields.len();
        tracing::info!("writer {name:?} has learnt the type {type_name:?}, of {fields} fields");
        let counters = Arc::clone(&self.counters[seat.pipeline].writers[seat.slot]);
        let timer = wiring.shares[seat.pipeline].readers.len() + seat.slot;
        let successor = Writer::new((group, &writer), &lesson.encoder, (seat, timer), counters);
        self.paths[seat.pipeline]
            .mailbox
            .post(Command::ReplaceWriter {
                writer: seat.slot,
                successor: Box::new(successor),
            });
        Ok(lesson)
    }
}

/// The writer as it would be with the type in its configuration.
fn complete(waiting: &plan::Writer, seen: &Sighting) -> Result<(plan::Writer, Lesson), String> {
    let ty = seen.ty.as_ref().map_err(String::clone)?;
    let ty = ty.as_struct().ok_or("it is not a struct")?;
    let mut writer = waiting.clone();
    let Source::Dds(from) = &mut writer.from else {
        return Err("the writer has no topic".into());
    };
    let endpoint = &mut from.endpoint;
    if let Some(wanted) = endpoint
        .type_name
        .as_ref()
        .filter(|&it| *it != seen.type_name)
    {
        return Err(format!("its name is {}, and not {wanted}", seen.type_name));
    }
    endpoint.type_name = Some(seen.type_name.clone());
    endpoint.binding = Some(Binding::by_name(Arc::clone(ty)));
    from.learns = false;
    let mut dataset = derive_dataset(ty, &endpoint.members).map_err(|error| error.to_string())?;
    // The next start may find another type, which subscribers must be able to tell.
    dataset.major_version = DateTime::from_unix_nanos(taktgate_tsn::utc_nanos()).version_time();
    dataset.minor_version = dataset.major_version;
    let encoder = Encoder::compile(&dataset, &writer).map_err(|error| error.to_string())?;
    let least = dataset_header_len(writer.content_mask, writer.key_frame_count)
        + encoder.default_body.len();
    let room = writer
        .configured_size
        .map_or(writer.from.max_dataset_message(), usize::from);
    if least > room {
        return Err(format!(
            "its DataSetMessage takes {least} bytes, and there is room for {room}"
        ));
    }
    let index = writer.dataset;
    Ok((
        writer,
        Lesson {
            index,
            dataset,
            encoder,
        },
    ))
}
