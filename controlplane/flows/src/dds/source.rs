//! The DDS reader of a DataSetWriter.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use taktgate_control_plan::flows::Dds;
use taktgate_dds::{self as dds, DiscoveredTopic, InstanceHandle, Participant, Qos};
use taktgate_engine::plan::{Binding, DdsEndpoint, DdsReader, Filter, MAX_DATASET_MESSAGE};
use taktgate_engine::status::{self, State};
use taktgate_ports::{Sample, code, count, lock, now};
use taktgate_transcode::{Stamps, ToUadp, derive_dataset};
use taktgate_uadp::{DataSet, DataSetFieldContentMask, DateTime, FieldEncoding, Quirks};
use tokio::task::JoinSet;
use tokio::time::sleep;

use super::{Joined, absent, topic};
use crate::publish::Writer;
use crate::{Reason, fields};

/// On the fast path a route has no such limit, so it is a high one.
const MAX_INSTANCES: usize = 1 << 20;
/// After a batch, samples gather for this long, so that no thread is woken for each.
const GATHER: Duration = Duration::from_millis(1);
/// The most samples that are decoded before other tasks get a turn.
const SLICE: usize = 512;

/// Dropping it withdraws the reader.
pub(crate) struct DdsSource {
    shared: Arc<Mutex<Shared>>,
    absent: status::Endpoint,
    _task: JoinSet<()>,
}

#[derive(Default)]
struct Shared {
    reader: Option<Arc<dds::Reader>>,
    /// Why there is none.
    error: Option<String>,
    /// Why the latest type that discovery gave cannot be used.
    type_error: Option<String>,
    dropped: status::Reasons,
}

/// What turns a topic's samples into a dataset's.
struct Intake {
    reader: Arc<dds::Reader>,
    dataset: Arc<DataSet>,
    program: ToUadp,
    filter: Option<Box<Filter>>,
    body: Vec<u8>,
    scratch: Vec<u8>,
}

impl DdsSource {
    /// With no `dataset`, it waits for discovery to give the topic's type.
    pub(crate) fn start(
        from: &Dds<DdsReader>,
        dataset: Option<Arc<DataSet>>,
        participant: Joined,
        writer: Arc<Writer>,
    ) -> Self {
        let (shared, mut task) = (Arc::new(Mutex::new(Shared::default())), JoinSet::new());
        let (settings, state) = (from.settings.clone(), Arc::clone(&shared));
        task.spawn(async move {
            let intake = match (participant, dataset) {
                (Err(why), _) => Err(why),
                (Ok(it), Some(dataset)) => Intake::open(&it, &settings, dataset),
                (Ok(it), None) => learn(&it, &settings, &state).await,
            };
            match intake {
                Ok(intake) => intake.run(&writer, &state).await,
                Err(why) => lock(&state).error = Some(why),
            }
        });
        Self {
            shared,
            absent: absent(&from.participant, &from.settings.endpoint),
            _task: task,
        }
    }

    /// Completes the status of its writer.
    pub(crate) fn report(&self, status: &mut status::Writer) {
        let shared = lock(&self.shared);
        let reader = shared.reader.as_ref();
        status.dds = Some(reader.map_or_else(|| self.absent.clone(), |it| it.status()));
        let lost = reader.map(|it| it.dropped()).unwrap_or_default();
        for (reason, times) in lost.iter().chain(&shared.dropped) {
            count(&mut status.dropped, reason, *times);
        }
        status.type_error.clone_from(&shared.type_error);
        status.waiting_for = status.dataset.is_none().then(|| "type".to_owned());
        if shared.error.is_some() {
            (status.state, status.error) = (State::Error, shared.error.clone());
        }
    }
}

/// Takes the first type of the topic that gives a dataset, and keeps that.
async fn learn(
    participant: &Participant,
    settings: &DdsReader,
    shared: &Mutex<Shared>,
) -> Result<Intake, String> {
    let mut changes = participant.topics_changed();
    loop {
        changes.mark_unchanged();
        let topics = participant.topics().into_iter();
        for seen in topics.filter(|it| it.name == settings.endpoint.topic && it.writers > 0) {
            let intake = complete(settings, &seen)
                .and_then(|(settings, it)| Intake::open(participant, &settings, Arc::new(it)));
            lock(shared).type_error = intake.as_ref().err().cloned();
            if intake.is_ok() {
                return intake;
            }
        }
        (changes.changed().await).map_err(|_| "its participant has left the domain")?;
    }
}

/// The settings as they would be with the type in the configuration.
fn complete(settings: &DdsReader, seen: &DiscoveredTopic) -> Result<(DdsReader, DataSet), String> {
    let (ty, mut settings) = (seen.ty.clone()?, settings.clone());
    let DdsEndpoint {
        type_name,
        binding,
        members,
        ..
    } = &mut settings.endpoint;
    if let Some(wanted) = type_name.as_ref().filter(|&it| *it != seen.type_name) {
        return Err(format!("its name is {}, and not {wanted}", seen.type_name));
    }
    let mut dataset = derive_dataset(&ty, members).map_err(|it| it.to_string())?;
    // The next start may find another type, which subscribers must be able to tell.
    dataset.major_version = now().version_time();
    dataset.minor_version = dataset.major_version;
    (*type_name, *binding) = (Some(seen.type_name.clone()), Some(Binding::by_name(ty)));
    Ok((settings, dataset))
}

impl Intake {
    fn open(
        participant: &Participant,
        settings: &DdsReader,
        dataset: Arc<DataSet>,
    ) -> Result<Self, String> {
        let (endpoint, mask) = (&settings.endpoint, DataSetFieldContentMask::STATUS_CODE);
        let program = match &endpoint.binding {
            Some(binding) => ToUadp::bind(&dataset, (binding, &endpoint.members), mask),
            None => ToUadp::compile(&dataset, &endpoint.members, mask),
        };
        let program = program.map_err(|it| it.to_string())?;
        let qos = Qos {
            max_instances: endpoint.qos.max_instances.max(MAX_INSTANCES),
            ..endpoint.qos.clone()
        };
        let reader = participant.reader(&topic(endpoint, &dataset)?, &qos);
        Ok(Self {
            reader: Arc::new(reader.map_err(|it| it.to_string())?),
            dataset,
            program,
            filter: settings.filter.clone(),
            body: Vec::new(),
            scratch: Vec::new(),
        })
    }

    async fn run(mut self, writer: &Writer, shared: &Mutex<Shared>) {
        lock(shared).reader = Some(Arc::clone(&self.reader));
        writer.expect(&self.dataset);
        let (mut batch, mut samples) = (Vec::new(), Vec::new());
        let mut latest: Option<InstanceHandle> = None;
        loop {
            self.reader.take(&mut batch).await;
            for slice in batch.chunks(SLICE) {
                let mut gone = false;
                for dds::Sample { data, info } in slice {
                    match data
                        .as_ref()
                        .map(|it| self.sample(it, info.source_timestamp))
                    {
                        None => gone |= latest == Some(info.instance),
                        Some(Err(reason)) => count(&mut lock(shared).dropped, reason, 1),
                        Some(Ok(sample)) => {
                            (latest, gone) = (Some(info.instance), false);
                            samples.push(Arc::new(sample));
                        }
                    }
                }
                writer.accept(samples.drain(..));
                if gone {
                    writer.source_gone(code::BAD_NO_COMMUNICATION);
                }
                if slice.len() == SLICE {
                    tokio::task::yield_now().await;
                }
            }
            batch.clear();
            sleep(GATHER).await;
        }
    }

    fn sample(&mut self, payload: &[u8], timestamp: i64) -> Result<Sample, Reason> {
        if let Some(filter) = &self.filter {
            let passes = filter.matches_payload(payload).ok_or("malformed")?;
            passes.then_some(()).ok_or("filtered")?;
        }
        let encoded = fields::transcode(&mut self.body, 4 * MAX_DATASET_MESSAGE, |out| {
            self.program.run(payload, Stamps::default(), out)
        })?;
        let body = (FieldEncoding::DataValue, &self.body[..encoded.len]);
        Ok(Sample {
            fields: fields::read_body(body, (&self.dataset, Quirks::empty()), &mut self.scratch)?,
            dataset: Arc::clone(&self.dataset),
            status: encoded.status,
            timestamp: (encoded.timestamp).unwrap_or(DateTime::from_unix_nanos(timestamp)),
            ..Sample::default()
        })
    }
}
