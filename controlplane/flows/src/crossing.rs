//! The control plane's ends of the pipelines' readers and writers.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};

use taktgate_control_plan::flows as plan;
use taktgate_engine::crossing::{Form, Kind, Lesson, Record};
use taktgate_engine::status::Reasons;
use taktgate_ports::{Attachment, Sample, Sink, Source, code, count, lock};
use taktgate_uadp::{DataSet, DateTime, FieldEncoding, Quirks};

use crate::watchdog::Watchdog;
use crate::{Reason, fields};

/// Makes a pipeline's reader a source.
pub struct Tap {
    /// Once it is known, with the publisher's deviations.
    dataset: Option<(Arc<DataSet>, Quirks)>,
    watchdog: Watchdog,
    scratch: Vec<u8>,
    dropped: Reasons,
}

impl Tap {
    /// One that feeds `source`. It must be made inside a tokio runtime.
    pub fn new(settings: &plan::Tap, source: Source) -> Self {
        Self {
            dataset: settings
                .dataset
                .clone()
                .map(|it| (Arc::new(it), settings.tolerate)),
            watchdog: Watchdog::new(source, settings.message_receive_timeout),
            scratch: Vec::new(),
            dropped: Reasons::new(),
        }
    }

    /// Takes what its reader has learnt.
    pub fn learn(&mut self, lesson: &Lesson) {
        let known = self
            .dataset
            .take()
            .map(|it| it.0)
            .filter(|it| **it == lesson.dataset);
        let dataset = known.unwrap_or_else(|| Arc::new(lesson.dataset.clone()));
        self.dataset = Some((dataset, lesson.quirks));
    }

    /// Takes a record of its reader.
    pub fn deliver(&mut self, record: &Record<'_>) {
        match record.kind {
            Kind::Fields => match self.sample(record) {
                Ok(sample) => self.watchdog.feed().publish(&[Arc::new(sample)]),
                Err(reason) => count(&mut self.dropped, reason, 1),
            },
            Kind::KeepAlive => self.watchdog.feed().renew(),
            _ => {}
        }
    }

    fn sample(&mut self, record: &Record<'_>) -> Result<Sample, Reason> {
        let (form, (dataset, quirks)) = (record.form, self.dataset.as_ref().ok_or("no_metadata")?);
        let status = u32::from(form.status) << 16;
        let fields = match code::severity(status) {
            code::BAD => vec![fields::bad(status); dataset.fields.len()],
            _ => fields::read_body(
                (form.encoding, record.payload),
                (dataset, *quirks),
                &mut self.scratch,
            )?,
        };
        Ok(Sample {
            dataset: Arc::clone(dataset),
            fields,
            status,
            timestamp: DateTime::from_unix_nanos(record.timestamp),
            event: form.event,
            ..Sample::default()
        })
    }

    /// The samples that crossed and could not be read, and why a sink cannot use the others.
    pub fn status(&self) -> (Reasons, Option<String>) {
        (self.dropped.clone(), self.watchdog.fault())
    }
}

/// Queues a record for a pipeline, or gives the reason why not.
type Push = Box<dyn Fn(&Record<'_>) -> Result<(), Reason> + Send + Sync>;

/// Makes a pipeline's writer a sink, until it is dropped.
pub struct Inlet {
    sink: Arc<Feeder>,
    _attachment: Attachment,
}

struct Feeder {
    tag: [u8; 4],
    push: Push,
    /// Whether the pipeline has yet to be told that its sample has lost its source.
    owes_word: AtomicBool,
    dropped: Mutex<Reasons>,
}

impl Inlet {
    /// One that gives `push` a record with this tag for each sample of `source`.
    pub fn new(tag: [u8; 4], source: &Source, push: Push) -> Self {
        let sink = Arc::new(Feeder {
            tag,
            push,
            owes_word: AtomicBool::new(false),
            dropped: Mutex::default(),
        });
        Self {
            _attachment: source.subscribe(Arc::clone(&sink) as _),
            sink,
        }
    }

    /// Says again what a full ring kept it from saying, and must not be lost.
    pub fn retry(&self) {
        if self.sink.owes_word.load(Relaxed) {
            self.sink.lose(code::BAD_NO_COMMUNICATION);
        }
    }

    /// The samples that did not cross.
    pub fn dropped(&self) -> Reasons {
        lock(&self.sink.dropped).clone()
    }
}

impl Sink for Feeder {
    fn take(&self, samples: &[Arc<Sample>]) {
        let mut body = Vec::new();
        for sample in samples {
            body.clear();
            let crossed = fields::write(sample, &mut body).and_then(|()| {
                (self.push)(&Record {
                    form: Form {
                        encoding: FieldEncoding::DataValue,
                        event: sample.event,
                        status: (sample.status >> 16) as u16,
                    },
                    timestamp: fields::unix_nanos(sample.timestamp),
                    payload: &body,
                    ..Record::signal(Kind::Fields, self.tag)
                })
            });
            match crossed {
                Ok(()) => self.owes_word.store(false, Relaxed),
                Err(reason) => count(&mut lock(&self.dropped), reason, 1),
            }
        }
    }

    fn renew(&self) {
        _ = (self.push)(&Record::signal(Kind::KeepAlive, self.tag));
    }

    fn lose(&self, _: u32) {
        let told = (self.push)(&Record::signal(Kind::Gone, self.tag));
        self.owes_word.store(told.is_err(), Relaxed);
    }
}
