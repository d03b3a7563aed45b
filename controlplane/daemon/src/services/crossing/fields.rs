//! The routes that cross as UADP fields: taps on the pipelines' readers, and inlets to their writers.

use std::collections::HashMap;
use std::sync::Arc;

use taktgate_control_plan::flows::{self as plan, Flows};
use taktgate_engine::crossing::{Crossing, Lesson, Record};
use taktgate_engine::status::{State, Status};
use taktgate_flows::{Inlet, Tap};
use taktgate_ports::{Exchange, Source, count};

use super::Shared;

/// The most bytes of records that wait for the lesson by which they are read.
const MAX_EARLY: usize = 4 << 20;

#[derive(Default)]
pub(super) struct Fields {
    /// By tag, each after its reader's name and its settings.
    taps: HashMap<[u8; 4], (String, plan::Tap, Tap)>,
    inlets: HashMap<[u8; 4], Way>,
    /// The pipeline of each inlet that the data plane has.
    pipelines: HashMap<[u8; 4], usize>,
    max_record: usize,
    /// By their own tags.
    lessons: HashMap<[u8; 4], Lesson>,
    /// Records that came ahead of their lesson, and how many bytes they have.
    early: (Vec<Vec<u8>>, usize),
}

struct Way {
    writer: String,
    from: plan::Origin,
    source: Source,
    /// Once the data plane has the writer: its pipeline, and what feeds it.
    open: Option<(usize, Inlet)>,
}

impl Fields {
    /// Leaves alone each tap and inlet that is as it was.
    pub(super) fn update(&mut self, plan: &Flows, exchange: &Exchange, shared: &Arc<Shared>) {
        (self.taps).retain(|_, (name, settings, _)| plan.taps.get(name) == Some(settings));
        for (name, settings) in &plan.taps {
            self.taps.entry(settings.tag).or_insert_with(|| {
                let source = exchange.source(&plan::Origin::Reader(name.clone()));
                (name.clone(), settings.clone(), Tap::new(settings, source))
            });
        }
        let is_wanted =
            |tag, way: &Way| plan.inlets.get(&way.writer).is_some_and(|it| it.tag == tag);
        self.inlets.retain(|&tag, way| is_wanted(tag, way));
        for (name, settings) in &plan.inlets {
            self.inlets.entry(settings.tag).or_insert_with(|| Way {
                writer: name.clone(),
                from: settings.from.clone(),
                source: exchange.source(&settings.from),
                open: None,
            });
        }
        self.teach();
        self.connect(shared);
    }

    /// Takes the data plane's word on its writers. With `anew`, they have had no sample from us.
    pub(super) fn follow(&mut self, crossing: &Crossing, anew: bool, shared: &Arc<Shared>) {
        self.pipelines = crossing.inlets.iter().copied().collect();
        self.max_record = crossing.max_record;
        self.lessons = (crossing.lessons.iter().map(|it| (it.tag, it.clone()))).collect();
        self.teach();
        for bytes in std::mem::take(&mut self.early).0 {
            if let Some(record) =
                Record::parse(&bytes).filter(|it| !anew && self.lessons.contains_key(&it.tag))
            {
                self.deliver(&record);
            }
        }
        if anew {
            self.inlets.values_mut().for_each(|way| way.open = None);
        }
        self.connect(shared);
    }

    fn teach(&mut self) {
        for lesson in self.lessons.values() {
            if let Some((.., tap)) = self.taps.get_mut(&lesson.tap) {
                tap.learn(lesson);
            }
        }
    }

    /// An inlet that opens gets its source's last sample.
    fn connect(&mut self, shared: &Arc<Shared>) {
        for (&tag, way) in &mut self.inlets {
            let (pipeline, most) = (self.pipelines.get(&tag).copied(), self.max_record);
            if way.open.as_ref().map(|it| it.0) == pipeline {
                continue;
            }
            way.open = pipeline.map(|pipeline| {
                let shared = Arc::downgrade(shared);
                let push = move |record: &Record<'_>| {
                    (Record::HEAD + record.payload.len() <= most)
                        .then_some(())
                        .ok_or("oversized")?;
                    let crossed = shared
                        .upgrade()
                        .is_some_and(|it| it.send(pipeline, |exit| exit.push(record)));
                    crossed.then_some(()).ok_or("crossing_full")
                };
                (pipeline, Inlet::new(tag, &way.source, Box::new(push)))
            });
        }
    }

    pub(super) fn retry(&self) {
        let open = self.inlets.values().filter_map(|it| it.open.as_ref());
        open.for_each(|(_, inlet)| inlet.retry());
    }

    pub(super) fn deliver(&mut self, record: &Record<'_>) {
        let tag = self
            .lessons
            .get(&record.tag)
            .map_or(record.tag, |it| it.tap);
        match self.taps.get_mut(&tag) {
            Some((.., tap)) => tap.deliver(record),
            None if tag[3] == 0xff && self.early.1 < MAX_EARLY => {
                self.early.1 += Record::HEAD + record.payload.len();
                self.early
                    .0
                    .push([&record.head()[..], record.payload].concat());
            }
            None => {}
        }
    }

    /// Completes the data plane's account of these routes.
    pub(super) fn report(&self, status: &mut Status) {
        for (name, _, tap) in self.taps.values() {
            let (Some(reader), (dropped, fault)) = (status.readers.get_mut(name), tap.status())
            else {
                continue;
            };
            for (reason, times) in dropped {
                reader.forwarded = reader.forwarded.saturating_sub(times);
                count(&mut reader.dropped, &reason, times);
            }
            if fault.is_some() {
                (reader.state, reader.error) = (State::Error, fault);
            }
        }
        for way in self.inlets.values() {
            let Some(writer) = status.writers.get_mut(&way.writer) else {
                continue;
            };
            writer.from = Some(way.from.to_string());
            for (reason, times) in way.open.iter().flat_map(|(_, inlet)| inlet.dropped()) {
                writer.received += times;
                count(&mut writer.dropped, &reason, times);
            }
        }
    }
}
