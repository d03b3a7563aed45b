//! Routes whose far end is in the control plane, and the records that cross to it and back.
//!
//! Each pipeline that has such routes shares two rings with the control plane, which gets them and
//! the list of routes by [`Request::Crossing`](crate::link::Request::Crossing).

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use taktgate_rtps::{EntityId, Qos};
use taktgate_uadp::{DataSet, FieldEncoding, Quirks};
use taktgate_xtypes::StructType;

/// How long a pipeline trusts the control plane's samples after it last heard from it.
pub const LEASE: Duration = Duration::from_secs(3);

/// What crosses now.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Crossing {
    /// Changes with `routes`, and with the rings.
    pub version: Version,
    /// The pipelines that have rings. Three descriptors come with the response for each of them:
    /// the memory, the eventfd that wakes the control plane, and the one that wakes the pipeline.
    pub lanes: Vec<usize>,
    /// The greatest length of a record.
    pub max_record: usize,
    /// The routes whose type is known.
    pub routes: Vec<Route>,
    /// The tag and the pipeline of each DataSetWriter that takes [`Kind::Fields`].
    pub inlets: Vec<([u8; 4], usize)>,
    /// What the readers that have a tap and no configured dataset have learnt.
    pub lessons: Vec<Lesson>,
}

/// The dataset by which the records of a tap are read.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Lesson {
    /// The reader's tap, as the Plan has it.
    pub tap: [u8; 4],
    /// What its records carry in place of that. Each lesson has its own, whose last byte is 255.
    pub tag: [u8; 4],
    /// What the publisher has announced.
    pub dataset: DataSet,
    /// The publisher's deviations.
    pub quirks: Quirks,
}

/// Tells one [`Crossing`] from another.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Version {
    /// New with each set of rings.
    pub rings: u64,
    /// Counts the changes to the routes.
    pub routes: u64,
}

/// The far end of one DataSetReader or DataSetWriter.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Route {
    /// What its records carry. It is that of a DDS writer where the samples leave the pipeline.
    pub tag: [u8; 4],
    /// The pipeline that runs it.
    pub pipeline: usize,
    /// Its name in the configuration.
    pub name: String,
    /// The name of its participant.
    pub participant: String,
    /// The topic's name.
    pub topic: String,
    /// The name under which the type is announced.
    pub type_name: String,
    /// The type of its samples.
    pub ty: Arc<StructType>,
    /// What is offered or requested.
    pub qos: Qos,
}

impl Route {
    /// Whether it is a DataSetReader's, whose samples go from the pipeline to the control plane.
    pub fn leaves_pipeline(&self) -> bool {
        EntityId(self.tag).is_writer()
    }
}

/// What a [`Record`] says.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// The payload is a serialized sample.
    Sample,
    /// The route's source is alive, and has nothing new.
    KeepAlive,
    /// The route's latest sample has lost its source.
    Gone,
    /// For no route: the control plane is at work. It says so several times in each [`LEASE`].
    Present,
    /// For no route: the control plane is a new one, and vouches for no earlier sample.
    Arrived,
    /// The payload is the body of a key frame or an event, as the record's [`Form`] says.
    Fields,
}

/// What the header of a DataSetMessage says of its body.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Form {
    /// How the fields are encoded.
    pub encoding: FieldEncoding,
    /// Whether they are those of an event.
    pub event: bool,
    /// The high half of the StatusCode.
    pub status: u16,
}

/// One entry of a ring.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Record<'a> {
    /// What it says.
    pub kind: Kind,
    /// Of [`Kind::Fields`].
    pub form: Form,
    /// The [`Route::tag`] or the [`Lesson::tag`], or that of a tap or an inlet, whose last byte is 0.
    pub tag: [u8; 4],
    /// Of a sample: its source timestamp, in nanoseconds since 1970.
    pub timestamp: i64,
    /// Of a sample: its bytes, from the encapsulation header on.
    pub payload: &'a [u8],
}

impl<'a> Record<'a> {
    /// The length of what comes before the payload.
    pub const HEAD: usize = 16;
    const KINDS: [Kind; 6] = [
        Kind::Sample,
        Kind::KeepAlive,
        Kind::Gone,
        Kind::Present,
        Kind::Arrived,
        Kind::Fields,
    ];
    const ENCODINGS: [FieldEncoding; 3] = [
        FieldEncoding::Variant,
        FieldEncoding::RawData,
        FieldEncoding::DataValue,
    ];
    const EVENT: u8 = 0x80;

    /// A record with no sample.
    pub fn signal(kind: Kind, tag: [u8; 4]) -> Self {
        Self {
            kind,
            form: Form::default(),
            tag,
            timestamp: 0,
            payload: &[],
        }
    }

    /// What comes before the payload.
    #[inline]
    pub fn head(&self) -> [u8; Record::HEAD] {
        let mut head = [self.kind as u8; Record::HEAD];
        head[1] = self.form.encoding as u8 | if self.form.event { Self::EVENT } else { 0 };
        head[2..4].copy_from_slice(&self.form.status.to_ne_bytes());
        head[4..8].copy_from_slice(&self.tag);
        head[8..].copy_from_slice(&self.timestamp.to_ne_bytes());
        head
    }

    /// `None` if `bytes` are no record.
    #[inline]
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let (&[kind, form, low, high, a, b, c, d, timestamp @ ..], payload) =
            bytes.split_first_chunk::<{ Record::HEAD }>()?;
        Some(Self {
            kind: *Self::KINDS.get(usize::from(kind))?,
            form: Form {
                encoding: *Self::ENCODINGS.get(usize::from(form & !Self::EVENT))?,
                event: form & Self::EVENT != 0,
                status: u16::from_ne_bytes([low, high]),
            },
            tag: [a, b, c, d],
            timestamp: i64::from_ne_bytes(timestamp),
            payload,
        })
    }
}
