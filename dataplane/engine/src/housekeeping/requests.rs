//! What the control plane may ask of a running Plan.

use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use taktgate_plan::keys::KeySchedule;
use taktgate_rtps::Instant;
use taktgate_uadp::DataSet;

use super::Housekeeper;
use super::capture::Capture;
use crate::crossing::{Lesson, Route};
use crate::link::{self, Failure, Inbox};
use crate::pipeline::Reader;
use crate::pipeline::command::Command;
use crate::plan::{self, Quirks, SecurityGroup};
use crate::setup::Decoder;

/// What a reader has learnt.
#[derive(Default)]
pub(crate) struct Learnt {
    pub(crate) decoder: Option<Decoder>,
    /// Counts the DDS types that it has had: each is a new DDS writer.
    pub(crate) generation: u8,
    /// Why the latest metadata cannot be used.
    pub(crate) error: Option<String>,
    /// Of a reader with a tap: what the control plane is told, after its number.
    lesson: Option<(u32, Lesson)>,
}

/// Numbers the lessons of taps, so that no record is read by the dataset of another.
static LESSONS: AtomicU32 = AtomicU32::new(1);

impl Housekeeper {
    pub(crate) fn security_groups(&self) -> &[SecurityGroup] {
        &self.keys.settings
    }

    pub(crate) fn rotate_keys(&mut self, groups: Vec<SecurityGroup>) -> Result<(), Failure> {
        self.keys.rotate(groups, &mut self.paths)?;
        self.deliver();
        Ok(())
    }

    pub(crate) fn schedule_keys(
        &mut self,
        group: &str,
        version: u64,
        schedule: KeySchedule,
    ) -> Result<(), Failure> {
        self.keys.schedule(group, version, schedule)?;
        self.work();
        Ok(())
    }

    pub(crate) fn follow_keys(&mut self, now: u64) {
        self.keys.follow(now, &mut self.paths);
    }

    pub(crate) fn take_inbox(&mut self) -> Inbox {
        self.mailroom.collect(
            &self.wiring.plan,
            &self.courier,
            taktgate_tsn::monotonic_nanos(),
        );
        Inbox {
            datasets: self.learners.lessons().count(),
            ..self.mailroom.take_inbox()
        }
    }

    pub(crate) fn datasets(&self) -> Vec<(usize, DataSet)> {
        let lessons = self.learners.lessons();
        lessons.map(|it| (it.index, it.dataset.clone())).collect()
    }

    /// The routes that cross to the control plane, and how often they have changed.
    pub(crate) fn crossing(&self) -> (impl Iterator<Item = &Route>, u64) {
        let each = || self.domains.iter().map(|domain| &domain.crossing);
        (each().flat_map(|it| &it.0), each().map(|it| it.1).sum())
    }

    /// What the readers with a tap have learnt.
    pub(crate) fn lessons(&self) -> impl Iterator<Item = &(u32, Lesson)> {
        self.learnt.values().filter_map(|it| it.lesson.as_ref())
    }

    pub(crate) fn send_discovery(
        &mut self,
        connection: usize,
        message: &[u8],
    ) -> Result<(), Failure> {
        let settings = self
            .wiring
            .plan
            .connections
            .get(connection)
            .filter(|_| !self.is_congested());
        let pipeline = settings
            .ok_or_else(|| Failure::host("that connection cannot send now"))?
            .pipeline;
        for &path in &self.discovery_paths[connection] {
            let message = message.into();
            self.paths[pipeline].mailbox.post(Command::Send {
                connection,
                path,
                message,
            });
        }
        self.deliver();
        Ok(())
    }

    pub(crate) fn learn(
        &mut self,
        index: usize,
        dataset: Result<DataSet, String>,
        tolerate: Quirks,
    ) -> Result<(), Failure> {
        let wiring = Arc::clone(&self.wiring);
        let reader = wiring
            .plan
            .readers
            .get(index)
            .filter(|reader| reader.dataset.is_none());
        let reader =
            reader.ok_or_else(|| Failure::host("that reader does not learn its dataset"))?;
        let (seat, quirks) = (
            wiring.reader_seat(index),
            wiring.plan.connections[reader.connection].tolerate | tolerate,
        );
        let compile = |dataset: &DataSet| {
            Decoder::compile(dataset, reader.to.as_ref(), quirks).map_err(|error| error.to_string())
        };
        let learnt = self.learnt.entry(index).or_default();
        let decoder = match dataset.as_ref().map_err(String::clone).and_then(compile) {
            Ok(decoder) => decoder,
            Err(error) => {
                tracing::warn!(
                    "reader {:?} cannot use its publisher's metadata: {error:?}",
                    reader.name
                );
                learnt.error = Some(error.clone());
                return dataset.map_or(Ok(()), |_| Err(Failure::host(error)));
            }
        };
        tracing::info!(
            "reader {:?} has learnt dataset {:?}, of {} fields",
            reader.name,
            decoder.dataset_name,
            decoder.field_count
        );

        let (old, now) = (
            learnt.decoder.take(),
            Instant(taktgate_tsn::monotonic_nanos()),
        );
        let same_type = old
            .as_ref()
            .is_some_and(|old| old.dds_type == decoder.dds_type);
        let mut announced = Ok(());
        if let Some(to) = reader.to.as_ref().filter(|_| !same_type) {
            let domain = &mut self.domains[to.endpoint.participant];
            if let Some(old) = &old {
                let entity = seat.dds_writer(old.keys.is_some(), learnt.generation);
                domain.withdraw(entity, &mut self.paths, &self.network, now);
                learnt.generation = learnt.generation.wrapping_add(1);
            }
            announced = domain.add_writer(
                &wiring,
                (index, &decoder, learnt.generation),
                &self.network,
                now,
            );
        }
        let counters = Arc::clone(&self.counters[seat.pipeline].readers[seat.slot]);
        learnt.lesson = reader.tap.zip(dataset.ok()).map(|(tap, dataset)| {
            let number = LESSONS.fetch_add(1, Relaxed);
            let tag = (number | 0xff << 24).to_le_bytes();
            (
                number,
                Lesson {
                    tap,
                    tag,
                    dataset,
                    quirks,
                },
            )
        });
        let reader = &plan::Reader {
            tap: learnt.lesson.as_ref().map(|it| it.1.tag),
            ..reader.clone()
        };
        let successor = Reader::new(
            (index, reader),
            Some(&decoder),
            (seat, learnt.generation),
            &[],
            counters,
        );
        learnt.decoder = Some(decoder);
        learnt.error = announced
            .as_ref()
            .err()
            .map(|failure| failure.message.clone());
        self.paths[seat.pipeline].mailbox.post(Command::Relearn {
            reader: seat.slot,
            successor: Box::new(successor),
            same_type,
        });
        self.work();
        announced
    }

    pub(crate) fn capture(&mut self, id: u64, last: bool) -> Result<link::Capture, Failure> {
        let now = taktgate_tsn::monotonic_nanos();
        let capture = self
            .capture
            .get_or_insert_with(|| Capture::start(id, &self.network, now));
        if capture.id != id {
            return Err(Failure::host("another capture is running"));
        }
        if last {
            self.network.stop_capture();
        }
        capture.collect(&self.wiring, &self.network);
        let taken = capture.take(&self.network, taktgate_tsn::monotonic_nanos());
        self.capture.take_if(|_| last);
        Ok(taken)
    }

    pub(super) fn deliver(&mut self) {
        self.paths
            .iter_mut()
            .for_each(|paths| paths.mailbox.deliver());
    }
}
