//! The compiled programs of a Plan. Routes that would compile the same share one.

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::Arc;

use taktgate_transcode::frames::Frames;
use taktgate_transcode::{CompileError, Keys, Layout, ToDds, ToUadp, derive_type};
use taktgate_uadp::{DataSet, DataSetFieldContentMask, FieldEncoding};
use taktgate_xtypes::StructType;

use crate::link::Failure;
use crate::plan::{
    self, Binding, DdsEndpoint, MAX_DATASET_MESSAGE, Members, Plan, Quirks, Representation,
};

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
    pub(crate) major_version: u32,
    pub(crate) minor_version: u32,
    /// The fields of a sample of defaults.
    pub(crate) default_body: Arc<[u8]>,
    pub(crate) longest_body: usize,
}

pub(crate) struct Programs {
    /// By reader. One that learns its dataset has none.
    pub(crate) decoders: Vec<Option<Arc<Decoder>>>,
    encoders: HashMap<EncoderKey, Arc<Encoder>>,
}

type EncoderKey = (usize, Option<Typing>, DataSetFieldContentMask);
/// What an endpoint's type depends on, beside the dataset.
type Typing = (Option<Binding>, Members, bool);

fn typing(endpoint: &DdsEndpoint) -> Typing {
    (
        endpoint.binding.clone(),
        endpoint.members.clone(),
        endpoint.ros2,
    )
}

fn dds_type(dataset: &DataSet, endpoint: Option<&DdsEndpoint>) -> Result<StructType, CompileError> {
    endpoint.map_or_else(
        || derive_type(dataset, &Members::default()),
        |it| it.dds_type(dataset),
    )
}

fn keys(ty: &StructType) -> Result<Option<Arc<Keys>>, CompileError> {
    Ok(Keys::of(&ty.clone().into())?.map(Arc::new))
}

impl Decoder {
    pub(crate) fn compile(
        dataset: &DataSet,
        to: Option<&plan::DdsWriter>,
        quirks: Quirks,
    ) -> Result<Self, CompileError> {
        let endpoint = to.map(|to| &to.endpoint);
        let (binding, members, _) = endpoint.map(typing).unwrap_or_default();
        let dds_type = dds_type(dataset, endpoint)?;
        let representation = match to {
            Some(to) if binding.is_some() || !dds_type.needs_xcdr2() => to.representation,
            _ => Representation::Xcdr2,
        };
        let to_dds = match &binding {
            Some(binding) => ToDds::bind(dataset, (binding, &members), representation, quirks)?,
            None => ToDds::compile(dataset, &members, representation, quirks)?,
        };
        let layout = Layout::compile(dataset, quirks)?;
        let encodings = [
            FieldEncoding::Variant,
            FieldEncoding::RawData,
            FieldEncoding::DataValue,
        ];
        Ok(Self {
            to_dds: Arc::new(to_dds),
            frames: Arc::new(Frames::compile(dataset, quirks)?),
            keys: keys(&dds_type)?,
            dds_type,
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
    pub(crate) fn compile(dataset: &DataSet, writer: &plan::Writer) -> Result<Self, CompileError> {
        let (from, mask) = (writer.from.dds(), writer.field_content_mask);
        let endpoint = from.map(|from| &from.endpoint);
        let (binding, members, _) = endpoint.map(typing).unwrap_or_default();
        let to_uadp = match &binding {
            Some(binding) => ToUadp::bind(dataset, (binding, &members), mask)?,
            None => ToUadp::compile(dataset, &members, mask)?,
        };
        let (layout, dds_type) = (
            Layout::compile(dataset, Quirks::empty())?,
            dds_type(dataset, endpoint)?,
        );
        Ok(Self {
            frames: Arc::new(Frames::compile(dataset, Quirks::empty())?),
            keys: keys(&dds_type)?,
            needs_xcdr2: binding.is_none() && dds_type.needs_xcdr2(),
            dds_type,
            major_version: dataset.major_version,
            minor_version: dataset.minor_version,
            default_body: to_uadp.invalid_body().into(),
            // Its group's buffers are sized before a writer has learnt anything.
            longest_body: match from {
                Some(from) if from.learns => MAX_DATASET_MESSAGE,
                _ => longest_body(&layout, mask.encoding()),
            },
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
                    to.map(|to| (typing(&to.endpoint), to.representation)),
                );
                once(&mut shared, key, &plan.datasets[dataset], |dataset| {
                    Decoder::compile(dataset, to, quirks)
                })
            });
            decoders.push(decoder.transpose()?);
        }
        let messages = plan.writer_groups.iter().flat_map(|group| &group.messages);
        for writer in messages.flat_map(|message| &message.writers) {
            let compile = |dataset: &DataSet| Encoder::compile(dataset, writer);
            once(
                &mut encoders,
                encoder_key(writer),
                &plan.datasets[writer.dataset],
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
    let typing = writer.from.dds().map(|from| typing(&from.endpoint));
    (writer.dataset, typing, writer.field_content_mask)
}
