//! The compiled programs of a Plan. Routes with the same dataset and encoding share one.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::Arc;

use taktgate_transcode::{CompileError, Keys, ToDds, ToUadp};
use taktgate_uadp::DataSetFieldContentMask;

use crate::link::Failure;
use crate::plan::{self, Plan, Representation};

/// A program, and the fields that it would write for a sample of defaults.
type Publishing = (Arc<ToUadp>, Arc<[u8]>);

#[derive(Default)]
pub(crate) struct Programs {
    keys: Vec<Option<Arc<Keys>>>,
    to_dds: HashMap<(usize, Representation), Arc<ToDds>>,
    to_uadp: HashMap<(usize, DataSetFieldContentMask), Publishing>,
}

impl Programs {
    pub(super) fn compile(plan: &Plan) -> Result<Self, Failure> {
        let fault = |dataset: usize| {
            let name = plan.datasets[dataset].name.as_str();
            move |error: CompileError| Failure::setting(error.to_string(), ["dataset", name])
        };
        let mut programs = Self::default();
        for (index, dataset) in plan.datasets.iter().enumerate() {
            programs
                .keys
                .push(Keys::compile(dataset).map_err(fault(index))?.map(Arc::new));
        }
        for (dataset, representation) in plan.readers.iter().map(reader_key) {
            if let Entry::Vacant(entry) = programs.to_dds.entry((dataset, representation)) {
                let program = ToDds::compile(&plan.datasets[dataset], representation);
                entry.insert(Arc::new(program.map_err(fault(dataset))?));
            }
        }
        let messages = plan.writer_groups.iter().flat_map(|group| &group.messages);
        for (dataset, mask) in messages
            .flat_map(|message| &message.writers)
            .map(writer_key)
        {
            if let Entry::Vacant(entry) = programs.to_uadp.entry((dataset, mask)) {
                let program =
                    ToUadp::compile(&plan.datasets[dataset], mask).map_err(fault(dataset))?;
                let default_body = program.default_body().into();
                entry.insert((Arc::new(program), default_body));
            }
        }
        Ok(programs)
    }

    pub(crate) fn keys(&self, dataset: usize) -> Option<Arc<Keys>> {
        self.keys[dataset].clone()
    }

    /// For a reader of the Plan that was compiled.
    pub(crate) fn to_dds(&self, reader: &plan::Reader) -> Arc<ToDds> {
        Arc::clone(&self.to_dds[&reader_key(reader)])
    }

    /// For a writer of the Plan that was compiled.
    pub(crate) fn to_uadp(&self, writer: &plan::Writer) -> Publishing {
        self.to_uadp[&writer_key(writer)].clone()
    }
}

fn reader_key(reader: &plan::Reader) -> (usize, Representation) {
    let representation = reader.to.as_ref().map(|to| to.representation);
    (
        reader.dataset,
        representation.unwrap_or(Representation::Xcdr1),
    )
}

fn writer_key(writer: &plan::Writer) -> (usize, DataSetFieldContentMask) {
    (writer.dataset, writer.field_content_mask)
}
