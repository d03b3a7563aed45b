//! The DDS writer of a DataSetReader.

use std::sync::Arc;

use taktgate_control_plan::flows::Dds;
use taktgate_dds::{Qos, Topic, Writer};
use taktgate_engine::plan::{DdsWriter, Representation};
use taktgate_engine::status::Endpoint;
use taktgate_ports::{Sample, now};
use taktgate_transcode::{Envelope, ToDds};
use taktgate_uadp::{DataSet, FieldEncoding, PublisherId, Quirks};

use super::{Joined, absent, topic};
use crate::{Reason, fields};

pub(crate) struct DdsSink {
    settings: Dds<DdsWriter>,
    participant: Joined,
    /// The dataset that it last got, and how that fared.
    open: Option<(Arc<DataSet>, Result<Open, String>)>,
    body: Vec<u8>,
    payload: Vec<u8>,
}

struct Open {
    program: ToDds,
    topic: Topic,
    writer: Writer,
}

impl DdsSink {
    pub(crate) fn new(settings: &Dds<DdsWriter>, participant: Joined) -> Self {
        Self {
            settings: settings.clone(),
            participant,
            open: None,
            body: Vec::new(),
            payload: Vec::new(),
        }
    }

    /// Makes ready for samples of `dataset`. Its writer stays as long as the DDS type does.
    pub(crate) fn prepare(&mut self, dataset: &Arc<DataSet>) {
        if (self.open.as_ref()).is_none_or(|(known, _)| !Arc::ptr_eq(known, dataset)) {
            let old = self.open.take().and_then(|(_, open)| open.ok());
            self.open = Some((Arc::clone(dataset), self.open_for(dataset, old)));
        }
    }

    fn open_for(&self, dataset: &DataSet, old: Option<Open>) -> Result<Open, String> {
        let DdsWriter {
            endpoint,
            representation,
        } = &self.settings.settings;
        let topic = topic(endpoint, dataset)?;
        // Whether a derived type needs XCDR2 shows only once its dataset has been learnt.
        let representation = match endpoint.binding.is_none() && topic.ty.needs_xcdr2() {
            true => Representation::Xcdr2,
            false => *representation,
        };
        let (members, quirks) = (&endpoint.members, Quirks::empty());
        let program = match &endpoint.binding {
            Some(binding) => ToDds::bind(dataset, (binding, members), representation, quirks),
            None => ToDds::compile(dataset, members, representation, quirks),
        };
        let program = program.map_err(|it| it.to_string())?;
        let qos = Qos {
            representations: vec![match representation {
                Representation::Xcdr1 => Qos::XCDR1,
                Representation::Xcdr2 => Qos::XCDR2,
            }],
            ..endpoint.qos.clone()
        };
        let writer = match old.filter(|old| old.topic == topic) {
            Some(old) => old.writer,
            None => {
                (self.participant.clone()?.writer(&topic, &qos)).map_err(|it| it.to_string())?
            }
        };
        Ok(Open {
            program,
            topic,
            writer,
        })
    }

    pub(crate) fn write(&mut self, sample: &Sample) -> Result<(), Reason> {
        self.prepare(&sample.dataset);
        let Some((_, Ok(open))) = &self.open else {
            return Err("no_writer");
        };
        let sender = &sample.sender;
        let [low, high, ..] = sender.sequence_number.unwrap_or(0).to_le_bytes();
        let envelope = Envelope {
            status: sample.status,
            timestamp: sample.timestamp,
            receive_timestamp: now(),
            sequence_number: u16::from_le_bytes([low, high]),
            publisher_id: sender.publisher_id.as_ref().map(PublisherId::as_ref),
            writer_group_id: sender.writer_group_id.unwrap_or(0),
            dataset_writer_id: sender.dataset_writer_id.unwrap_or(0),
        };
        self.body.clear();
        fields::write(sample, &mut self.body)?;
        let most = self.settings.settings.endpoint.qos.max_sample_size;
        let moved = fields::transcode(&mut self.payload, most, |out| {
            (open.program).run(FieldEncoding::DataValue, &self.body, &envelope, out)
        })?;
        let (payload, timestamp) = (&self.payload[..moved.written], sample.timestamp);
        let written = (open.writer).write_serialized(payload, Some(fields::unix_nanos(timestamp)));
        written.map_err(|error| error.reason())
    }

    /// The publisher vouches for its last sample.
    pub(crate) fn renew(&self) {
        if let Some((_, Ok(open))) = &self.open {
            open.writer.assert_liveliness();
        }
    }

    /// Its endpoint, and why it has no writer.
    pub(crate) fn status(&self) -> (Endpoint, Option<String>) {
        let absent = || absent(&self.settings.participant, &self.settings.settings.endpoint);
        match &self.open {
            Some((_, Ok(open))) => (open.writer.status(), None),
            Some((_, Err(why))) => (absent(), Some(why.clone())),
            None => (absent(), self.participant.clone().err()),
        }
    }
}
