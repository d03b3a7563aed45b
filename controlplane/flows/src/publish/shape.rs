//! What is compiled once for each dataset that a writer sends.

use std::cell::OnceCell;
use std::sync::Arc;

use taktgate_engine::plan::MAX_DATASET_MESSAGE;
use taktgate_json::Codec;
use taktgate_ports::{Sample, now};
use taktgate_transcode::frames::Frames;
use taktgate_transcode::{Layout, Stamps};
use taktgate_uadp::plain::{DataValue, Variant};
use taktgate_uadp::{DataSet, DataSetFieldContentMask, FieldEncoding, Quirks};

use crate::{Reason, fields};

pub(super) struct Shape {
    pub(super) dataset: Arc<DataSet>,
    json: OnceCell<Codec>,
    uadp: OnceCell<Option<(Frames, Layout)>>,
}

/// Room that the writers of a group share.
#[derive(Default)]
pub(super) struct Scratch {
    pub(super) fields: Vec<(u16, DataValue)>,
    pub(super) input: Vec<u8>,
    pub(super) output: Vec<u8>,
}

impl Shape {
    pub(super) fn new(dataset: &Arc<DataSet>) -> Self {
        Self {
            dataset: Arc::clone(dataset),
            json: OnceCell::new(),
            uadp: OnceCell::new(),
        }
    }

    pub(super) fn json(&self) -> &Codec {
        (self.json).get_or_init(|| Codec::new(Arc::clone(&self.dataset)))
    }

    pub(super) fn uadp(&self) -> Result<&(Frames, Layout), Reason> {
        let (dataset, quirks) = (&self.dataset, Quirks::empty());
        let compile =
            || (Frames::compile(dataset, quirks).ok()).zip(Layout::compile(dataset, quirks).ok());
        self.uadp.get_or_init(compile).as_ref().ok_or("unsupported")
    }

    /// Leaves the body of a key frame in `scratch.output`, by Table 34. Gives its length, and the
    /// status for its header.
    pub(super) fn recode(
        &self,
        sample: &Sample,
        mask: DataSetFieldContentMask,
        scratch: &mut Scratch,
    ) -> Result<(usize, u32), Reason> {
        let (Scratch { input, output, .. }, (frames, _)) = (scratch, self.uadp()?);
        let stamps = Stamps {
            source: sample.timestamp,
            server: now(),
        };
        input.clear();
        fields::write(sample, input)?;
        let recoded = fields::transcode(output, 4 * MAX_DATASET_MESSAGE, |out| {
            frames.recode(
                FieldEncoding::DataValue,
                input,
                sample.status,
                mask,
                stamps,
                out,
            )
        })?;
        Ok((recoded.written, recoded.status))
    }

    /// With the last known value of each, whatever the kind of frame (7.3.5.8).
    pub(super) fn promoted(&self, sample: &Sample) -> Vec<(String, Variant)> {
        let all = self.dataset.fields.iter().zip(&sample.fields);
        all.filter(|(field, _)| field.promoted)
            .map(|(field, it)| (field.name.clone(), it.value.clone().unwrap_or_default()))
            .collect()
    }
}
