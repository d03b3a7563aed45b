//! Our ends of a DDS request topic and its reply topic.

use std::sync::Mutex;

use opcua::types::StatusCode;
use taktgate_control_plan::actions::{MAX_ARGUMENTS, Signature, Topics};
use taktgate_control_plan::status::ActionEnd;
use taktgate_dds::{Participant, Qos, Reader, Sample, Topic, Writer};
use taktgate_plan::plan::{Members, Representation};
use taktgate_ports::{count, lock};
use taktgate_transcode::{Envelope, Fault, Stamps, ToDds, ToUadp, derive_type};
use taktgate_uadp::plain::{ActionMessage, Value, Variant};
use taktgate_uadp::{DataSet, DataSetFieldContentMask, FieldEncoding, Quirks};

use crate::arguments::Arguments;

/// A sample, whose fields may not suit the Action.
type Received = (Header, Result<Arguments, StatusCode>);

/// The members that come before the fields.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Header {
    /// Its `client_id` and `request_id`.
    pub(crate) id: (u64, u64),
    /// The `target_id` of a request, or the `status` of a reply.
    pub(crate) third: u32,
}

pub(crate) struct Pair {
    pub(crate) writer: Writer,
    pub(crate) reader: Reader,
    /// Whether we write the requests.
    asks: bool,
    to_dds: ToDds,
    /// What a reply with no values has in their place.
    defaults: Vec<Variant>,
    to_uadp: ToUadp,
    /// The members of what we write and of what we read, and then the Action's fields in the latter.
    datasets: [DataSet; 3],
    buffer: Mutex<Box<[u8]>>,
}

impl Pair {
    pub(crate) fn open(
        participant: &Participant,
        topics: &Topics,
        signature: &Signature,
        asks: bool,
    ) -> Result<Self, String> {
        let [request, reply] = signature.dds_datasets();
        let (request, reply) = ((request, &topics.request), (reply, &topics.reply));
        let ((written, (to, offered)), (read, (from, requested)), fields) = match asks {
            true => (request, reply, &signature.response),
            false => (reply, request, &signature.request),
        };
        let (members, variants) = (Members::default(), DataSetFieldContentMask::empty());
        let compile = || {
            let types = [
                derive_type(&written, &members)?,
                derive_type(&read, &members)?,
            ];
            let representation = match offered.representations.first() {
                Some(&Qos::XCDR2) => Representation::Xcdr2,
                None if types[0].needs_xcdr2() => Representation::Xcdr2,
                _ => Representation::Xcdr1,
            };
            let to_dds = ToDds::compile(&written, &members, representation, Quirks::empty())?;
            let defaults = ToUadp::compile(&written, &members, variants)?.default_body();
            Ok((
                types,
                to_dds,
                defaults,
                ToUadp::compile(&read, &members, variants)?,
            ))
        };
        let ([written_type, read_type], to_dds, defaults, to_uadp) =
            compile().map_err(|error: taktgate_transcode::CompileError| error.to_string())?;
        let reader = participant.reader(&Topic::new(from, read_type.into()), requested);
        let writer = participant.writer(&Topic::new(to, written_type.into()), offered);
        let mut defaults = values(&defaults, &written).unwrap_or_default();
        defaults.drain(..Signature::HEADER_MEMBERS.min(defaults.len()));
        Ok(Self {
            reader: reader.map_err(|error| error.to_string())?,
            writer: writer.map_err(|error| error.to_string())?,
            asks,
            to_dds,
            defaults,
            to_uadp,
            datasets: [written, read, fields.clone()],
            buffer: Mutex::new(vec![0; 2 * MAX_ARGUMENTS].into()),
        })
    }

    /// With no `values`, each field has its default.
    pub(crate) fn write(
        &self,
        header: Header,
        values: Option<&Arguments>,
    ) -> Result<(), StatusCode> {
        let third = match u16::try_from(header.third) {
            Ok(target) if self.asks => Value::UInt16(target),
            _ => Value::UInt32(header.third),
        };
        let members = [
            Value::UInt64(header.id.0),
            Value::UInt64(header.id.1),
            third,
        ];
        let mut members = members.map(Variant::Scalar).to_vec();
        if values.is_none() {
            members.extend_from_slice(&self.defaults);
        }
        let mut message = ActionMessage::default();
        message
            .set_values(&members)
            .or(Err(StatusCode::BadEncodingError))?;
        let count = u16::try_from(self.datasets[0].fields.len()).unwrap_or(u16::MAX);
        let rest = values.map_or(&[][..], |it| &it.bytes);
        let body = [&count.to_le_bytes(), &message.body[..], rest].concat();

        let buffer = &mut lock(&self.buffer)[..];
        let len =
            match (self.to_dds).run(FieldEncoding::Variant, &body, &Envelope::default(), buffer) {
                Ok(moved) => moved.written,
                Err(Fault::NoRoom) => return Err(StatusCode::BadEncodingLimitsExceeded),
                Err(_) => return Err(StatusCode::BadTypeMismatch),
            };
        (self.writer.write_serialized(&buffer[..len], None)).map_err(|error| match error {
            taktgate_dds::Error::Oversized { .. } => StatusCode::BadEncodingLimitsExceeded,
            _ => StatusCode::BadResourceUnavailable,
        })
    }

    /// `Ok(None)` for a sample with no data.
    pub(crate) fn read(&self, sample: &Sample) -> Result<Option<Received>, &'static str> {
        let Some(data) = &sample.data else {
            return Ok(None);
        };
        let buffer = &mut lock(&self.buffer)[..];
        let len = match self.to_uadp.run(data, Stamps::default(), buffer) {
            Ok(encoded) => encoded.len,
            Err(Fault::NoRoom | Fault::BoundExceeded) => return Err("oversized"),
            Err(_) => return Err("malformed"),
        };
        let members = values(&buffer[..len], &self.datasets[1]).ok_or("malformed")?;
        let [
            Variant::Scalar(Value::UInt64(client)),
            Variant::Scalar(Value::UInt64(request)),
            Variant::Scalar(third),
            fields @ ..,
        ] = &members[..]
        else {
            return Err("malformed");
        };
        let third = match *third {
            Value::UInt16(target) => target.into(),
            Value::UInt32(status) => status,
            _ => return Err("malformed"),
        };
        let id = (*client, *request);
        Ok(Some((
            Header { id, third },
            Arguments::new(fields, &self.datasets[2]),
        )))
    }

    pub(crate) fn report(&self, status: &mut ActionEnd) {
        status.dds = vec![self.reader.status(), self.writer.status()];
        if self.asks {
            status.dds.reverse();
        }
        for (reason, number) in self.reader.dropped() {
            count(&mut status.dropped, &reason, number);
        }
    }
}

/// The Variants of a body, which starts with their count.
fn values(body: &[u8], dataset: &DataSet) -> Option<Vec<Variant>> {
    let (count, bytes) = body.split_first_chunk()?;
    let (count, bytes) = (u16::from_le_bytes(*count), bytes.to_vec());
    Some(Arguments { count, bytes }.values(dataset))
}
