//! The control plane's ends of the pipelines' readers and writers.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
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
    /// What a full ring has kept from the pipeline. A source that gives only changes would not say
    /// it again, and the pipeline would go on sending an older sample as Good.
    owed: Mutex<Option<News>>,
    /// A writer with a time-out keeps a withdrawn sample until then, which no keep-alive may put off.
    is_withdrawn: AtomicBool,
    dropped: Mutex<Reasons>,
}

enum News {
    Sample(Arc<Sample>),
    Gone,
}

impl Inlet {
    /// One that gives `push` a record with this tag for each sample of `source`.
    pub fn new(tag: [u8; 4], source: &Source, push: Push) -> Self {
        let sink = Arc::new(Feeder {
            tag,
            push,
            owed: Mutex::default(),
            is_withdrawn: AtomicBool::new(false),
            dropped: Mutex::default(),
        });
        Self {
            _attachment: source.subscribe(Arc::clone(&sink) as _),
            sink,
        }
    }

    /// Says again what a full ring kept it from saying, and must not be lost.
    pub fn retry(&self) {
        let owed = &mut *lock(&self.sink.owed);
        *owed = match owed.take() {
            Some(News::Sample(sample)) => {
                let crossed = self.sink.send(&sample, &mut Vec::new());
                crossed.err().map(|_| News::Sample(sample))
            }
            Some(News::Gone) => self.sink.withdraw(),
            None => None,
        };
    }

    /// The samples that did not cross.
    pub fn dropped(&self) -> Reasons {
        lock(&self.sink.dropped).clone()
    }
}

impl Feeder {
    fn send(&self, sample: &Sample, body: &mut Vec<u8>) -> Result<(), Reason> {
        body.clear();
        fields::write(sample, body)?;
        (self.push)(&Record {
            form: Form {
                encoding: FieldEncoding::DataValue,
                event: sample.event,
                status: (sample.status >> 16) as u16,
            },
            timestamp: fields::unix_nanos(sample.timestamp),
            payload: body,
            ..Record::signal(Kind::Fields, self.tag)
        })?;
        self.is_withdrawn.store(false, Relaxed);
        Ok(())
    }

    /// Makes the pipeline's sample stale, and gives what is then owed.
    fn withdraw(&self) -> Option<News> {
        self.is_withdrawn.store(true, Relaxed);
        let told = (self.push)(&Record::signal(Kind::Gone, self.tag));
        told.err().map(|_| News::Gone)
    }
}

impl Sink for Feeder {
    fn take(&self, samples: &[Arc<Sample>]) {
        let (owed, mut body) = (&mut *lock(&self.owed), Vec::new());
        for sample in samples {
            let crossed = self.send(sample, &mut body);
            *owed = match crossed.inspect_err(|it| count(&mut lock(&self.dropped), it, 1)) {
                Ok(()) => None,
                Err(_) if sample.event => continue,
                Err("crossing_full") => Some(News::Sample(Arc::clone(sample))),
                Err(_) => self.withdraw(),
            };
        }
    }

    fn renew(&self) {
        if lock(&self.owed).is_none() && !self.is_withdrawn.load(Relaxed) {
            _ = (self.push)(&Record::signal(Kind::KeepAlive, self.tag));
        }
    }

    fn lose(&self, _: u32) {
        let owed = &mut *lock(&self.owed);
        *owed = self.withdraw();
    }
}
