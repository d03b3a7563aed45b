//! The compiled programs of a Plan. Routes that would compile the same share one.

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::Arc;

use taktgate_transcode::frames::Frames;
use taktgate_transcode::{CompileError, Keys, Layout, ToDds, ToUadp, derive_type, needs_xcdr2};
use taktgate_uadp::{DataSet, DataSetFieldContentMask, FieldEncoding};
use taktgate_xtypes::StructType;

use crate::link::Failure;
use crate::plan::{self, MAX_DATASET_MESSAGE, Members, Plan, Quirks, Representation, Source};

/// What a DataSetReader runs.
pub(crate) struct Decoder {
    pub(crate) to_dds: Arc<ToDds>,
    pub(crate) frames: Arc<Frames>,
    pub(crate) keys: Option<Arc<Keys>>,
    pub(crate) dds_type: StructType,
    pub(crate) representation: Representation,
    pub(crate) dataset_name: String,
    pub(crate) field_count: usize,
    pub(crate) major_version: u32,
    pub(crate) minor_version: u32,
    /// The most that the fields of a key frame take, in any encoding.
    pub(crate) longest_body: usize,
}

/// What a DataSetWriter runs.
pub(crate) struct Encoder {
    pub(crate) to_uadp: Arc<ToUadp>,
    pub(crate) frames: Arc<Frames>,
    pub(crate) keys: Option<Arc<Keys>>,
    pub(crate) dds_type: StructType,
    /// Whether the type has no XCDR1 form.
    pub(crate) needs_xcdr2: bool,
    /// The fields of a sample of defaults.
    pub(crate) default_body: Arc<[u8]>,
    pub(crate) longest_body: usize,
}

pub(crate) struct Programs {
    /// By reader. One that learns its dataset has none.
    pub(crate) decoders: Vec<Option<Arc<Decoder>>>,
    encoders: HashMap<EncoderKey, Arc<Encoder>>,
}

type EncoderKey = (usize, Members, DataSetFieldContentMask);

impl Decoder {
    pub(crate) fn compile(
        dataset: &DataSet,
        to: Option<&plan::DdsWriter>,
        quirks: Quirks,
    ) -> Result<Self, CompileError> {
        let members = to.map(|to| to.endpoint.members.clone()).unwrap_or_default();
        let representation = match to {
            Some(to) if !needs_xcdr2(dataset) => to.representation,
            _ => Representation::Xcdr2,
        };
        let layout = Layout::compile(dataset, quirks)?;
        let encodings = [
            FieldEncoding::Variant,
            FieldEncoding::RawData,
            FieldEncoding::DataValue,
        ];
        Ok(Self {
            to_dds: Arc::new(ToDds::compile(dataset, &members, representation, quirks)?),
            frames: Arc::new(Frames::compile(dataset, quirks)?),
            keys: Keys::compile(dataset, &members)?.map(Arc::new),
            dds_type: derive_type(dataset, &members)?,
            representation,
            dataset_name: dataset.name.clone(),
            field_count: dataset.fields.len(),
            major_version: dataset.major_version,
            minor_version: dataset.minor_version,
            longest_body: encodings
                .map(|it| longest_body(&layout, it))
                .into_iter()
                .max()
                .unwrap_or(0),
        })
    }
}

impl Encoder {
    fn compile(
        dataset: &DataSet,
        members: &Members,
        mask: DataSetFieldContentMask,
    ) -> Result<Self, CompileError> {
        let to_uadp = ToUadp::compile(dataset, members, mask)?;
        let layout = Layout::compile(dataset, Quirks::empty())?;
        Ok(Self {
            frames: Arc::new(Frames::compile(dataset, Quirks::empty())?),
            keys: Keys::compile(dataset, members)?.map(Arc::new),
            dds_type: derive_type(dataset, members)?,
            needs_xcdr2: needs_xcdr2(dataset),
            default_body: to_uadp.invalid_body().into(),
            longest_body: longest_body(&layout, mask.encoding()),
            to_uadp: Arc::new(to_uadp),
        })
    }
}

fn longest_body(layout: &Layout, encoding: FieldEncoding) -> usize {
    layout
        .max_len(encoding)
        .map_or(MAX_DATASET_MESSAGE, |len| len.min(MAX_DATASET_MESSAGE))
}

impl Programs {
    pub(super) fn compile(plan: &Plan) -> Result<Self, Failure> {
        let (mut shared, mut decoders, mut encoders) = (HashMap::new(), Vec::new(), HashMap::new());
        for reader in &plan.readers {
            let (to, quirks) = (
                reader.to.as_ref(),
                plan.connections[reader.connection].tolerate,
            );
            let decoder = reader.dataset.map(|dataset| {
                let key = (
                    dataset,
                    quirks,
                    to.map(|to| (&to.endpoint.members, to.representation)),
                );
                once(&mut shared, key, &plan.datasets[dataset], |dataset| {
                    Decoder::compile(dataset, to, quirks)
                })
            });
            decoders.push(decoder.transpose()?);
        }
        let messages = plan.writer_groups.iter().flat_map(|group| &group.messages);
        for (dataset, members, mask) in messages
            .flat_map(|message| &message.writers)
            .map(encoder_key)
        {
            let compile = |dataset: &DataSet| Encoder::compile(dataset, &members, mask);
            once(
                &mut encoders,
                (dataset, members.clone(), mask),
                &plan.datasets[dataset],
                compile,
            )?;
        }
        Ok(Self { decoders, encoders })
    }

    /// For a writer of the Plan that was compiled.
    pub(crate) fn encoder(&self, writer: &plan::Writer) -> &Encoder {
        &self.encoders[&encoder_key(writer)]
    }
}

fn once<K: Hash + Eq, T>(
    compiled: &mut HashMap<K, Arc<T>>,
    key: K,
    dataset: &DataSet,
    compile: impl FnOnce(&DataSet) -> Result<T, CompileError>,
) -> Result<Arc<T>, Failure> {
    if let Some(program) = compiled.get(&key) {
        return Ok(Arc::clone(program));
    }
    let fault = |error: CompileError| {
        Failure::setting(error.to_string(), ["dataset", dataset.name.as_str()])
    };
    let program = Arc::new(compile(dataset).map_err(fault)?);
    compiled.insert(key, Arc::clone(&program));
    Ok(program)
}

fn encoder_key(writer: &plan::Writer) -> EncoderKey {
    let members = match &writer.from {
        Source::Dds(from) => from.endpoint.members.clone(),
        Source::Reader { .. } | Source::Heartbeat => Members::default(),
    };
    (writer.dataset, members, writer.field_content_mask)
}
