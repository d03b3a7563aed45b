//! The datasets as a Part 14 configuration describes them, whichever plane uses them.

use std::collections::HashMap;

use taktgate_uadp::{DataSet, Field};

use super::binding::Implied;
use super::dataset::class_id;
use super::types::Types;
use crate::error::Report;
use crate::model::Model;

#[derive(Debug, Default)]
pub(crate) struct Described {
    /// By the name of the table.
    pub(crate) datasets: HashMap<String, DataSet>,
    /// The request of each that is an Action.
    pub(crate) requests: HashMap<String, DataSet>,
    /// What a DDS type gives, by the name of the writer.
    pub(crate) implied: HashMap<String, DataSet>,
}

impl Described {
    /// Of a model in which no mistake was found.
    pub(crate) fn new(model: &Model) -> Self {
        let (mut all, report) = (Self::default(), &mut Report::default());
        let mut types = Types::new(model, report);
        for (name, entry) in &model.dataset {
            let mut fields = |list| types.fields(entry, list, report).map(|it| it.value);
            let dataset = DataSet {
                name: name.clone(),
                fields: fields(&entry.fields).unwrap_or_default(),
                major_version: entry.major_version.number().unwrap_or(0),
                minor_version: entry.minor_version.number().unwrap_or(0),
                class_id: class_id(entry.dataset_class_id.get()),
            };
            all.datasets.insert(name.clone(), dataset);
            if let Some(action) = &entry.action {
                let fields = fields(&action.request).unwrap_or_default();
                all.requests.insert(name.clone(), request(name, fields));
            }
        }
        let implied = Implied::new(model, report);
        for name in model.writer.keys() {
            if let Some((_, dataset)) = implied
                .get(name)
                .flatten()
                .filter(|it| !it.1.is_heartbeat())
            {
                all.implied.insert(name.clone(), dataset.plan.clone());
            }
        }
        all
    }
}

/// The request of the Action whose dataset has this name.
pub(crate) fn request(dataset: &str, fields: Vec<Field>) -> DataSet {
    DataSet {
        name: format!("{dataset}Request"),
        fields,
        ..DataSet::default()
    }
}
