//! Configured DataSetMetaData, which says more than a [`DataSet`] holds.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use opcua_types::DataSetMetaDataType;
use taktgate_uadp::{DataSet, DataType, Field};

use super::{Names, from_dataset, to_dataset};

/// By the name of a writer.
type MetaData = HashMap<String, Arc<DataSetMetaDataType>>;

#[derive(Debug, Default)]
pub(crate) struct Described {
    pub(crate) metadata: MetaData,
    pub(crate) names: Names,
}

/// The metadata of writers' datasets with its descriptions, properties, ids and namespaces, for
/// their announcements, and the names in those. Clones are the same.
#[derive(Debug, Clone, Default)]
pub struct Descriptions(Arc<Mutex<Arc<Described>>>);

impl Descriptions {
    /// Replaces all.
    pub fn set(&self, metadata: MetaData, names: Names) {
        *self.lock() = Arc::new(Described { metadata, names });
    }

    /// Takes what `other` has now. Gives what it had, and what it has.
    pub(crate) fn copy(&self, other: &Self) -> (Arc<Described>, Arc<Described>) {
        let new = other.all();
        (std::mem::replace(&mut self.lock(), Arc::clone(&new)), new)
    }

    fn lock(&self) -> MutexGuard<'_, Arc<Described>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn all(&self) -> Arc<Described> {
        Arc::clone(&self.lock())
    }

    /// What `writer` announces of `dataset`: the configured metadata, unless that is of another
    /// dataset, as it may be during a change.
    pub fn of(&self, writer: &str, dataset: &DataSet) -> DataSetMetaDataType {
        let version = |it: &DataSet| (it.major_version, it.minor_version, it.class_id);
        let fits = |it: DataSet| {
            version(&it) == version(dataset) && are_alike(&it.fields, &dataset.fields)
        };
        match self.all().metadata.get(writer) {
            Some(configured) if to_dataset(configured).is_ok_and(fits) => (**configured).clone(),
            _ => from_dataset(dataset),
        }
    }
}

/// Equal but for the names of types, which a configuration may have changed to keep them apart.
fn are_alike(a: &[Field], b: &[Field]) -> bool {
    let alike = |(a, b): (&Field, &Field)| {
        let renamed = Field {
            data_type: b.data_type.clone(),
            ..a.clone()
        };
        renamed == *b
            && match (&a.data_type, &b.data_type) {
                (DataType::Structure(a), DataType::Structure(b)) => {
                    (a.kind, &a.encoding_id) == (b.kind, &b.encoding_id)
                        && are_alike(&a.fields, &b.fields)
                }
                (a, b) => a.builtin() == b.builtin(),
            }
    };
    a.len() == b.len() && a.iter().zip(b).all(alike)
}

#[cfg(test)]
mod tests {
    use taktgate_uadp::BuiltinType;

    use super::*;

    #[test]
    fn configured_metadata_is_announced_only_for_its_own_dataset() {
        let with = |builtin: BuiltinType, major_version| DataSet {
            fields: vec![Field::new("speed", builtin)],
            major_version,
            ..DataSet::default()
        };
        let (dataset, all) = (with(BuiltinType::Double, 1), Descriptions::default());
        let configured = DataSetMetaDataType {
            description: "Of the belt".into(),
            ..from_dataset(&dataset)
        };
        all.set(
            [("belt".to_owned(), Arc::new(configured.clone()))].into(),
            Names::default(),
        );
        assert_eq!(all.of("belt", &dataset), configured);
        assert_eq!(all.of("other", &dataset), from_dataset(&dataset));
        for changed in [with(BuiltinType::Float, 1), with(BuiltinType::Double, 2)] {
            assert_eq!(all.of("belt", &changed), from_dataset(&changed));
        }
    }
}
