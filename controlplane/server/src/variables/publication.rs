//! What variables and events have in common as the source of a writer.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use opcua::types::{self as ua, PublishedDataSetDataType, QualifiedName, StatusCode};
use taktgate_control_plan::status::Published;
use taktgate_ports::{Sample, Source, now};
use taktgate_pubsub::values::{constant, elements, fit};
use taktgate_uadp::plain::{DataValue, Value};
use taktgate_uadp::{DataSet, DataType, Field};

use super::namespaces::Translation;
use crate::lock;

/// A dataset, and what its writer adds.
#[derive(PartialEq)]
pub(super) struct Settings {
    pub(super) dataset: Arc<PublishedDataSetDataType>,
    pub(super) publisher_id: ua::Variant,
    pub(super) dataset_writer_id: u16,
    pub(super) publishing_interval: Duration,
}

pub(super) struct Publication {
    pub(super) settings: Settings,
    pub(super) dataset: Arc<DataSet>,
    pub(super) namespaces: Translation,
    /// `None` once it has ended. Its task may still be running then.
    pub(super) source: Mutex<Option<Source>>,
    pub(super) status: Mutex<Published>,
}

/// A field that has no value.
pub(super) fn bad(status: StatusCode) -> DataValue {
    DataValue {
        status: Some(status.bits()),
        ..Default::default()
    }
}

impl Publication {
    /// The value of an extension field. That of a well-known one is the gateway's (Table 249).
    pub(super) fn extension(
        &self,
        name: &QualifiedName,
        field: &Field,
    ) -> Result<DataValue, StatusCode> {
        let Settings { dataset, .. } = &self.settings;
        let (meta, mut all) = (
            &dataset.data_set_meta_data,
            dataset.extension_fields.iter().flatten(),
        );
        let value = match (name.namespace_index, name.name.as_ref()) {
            (0, "PublisherId") => self.settings.publisher_id.clone(),
            (0, "DataSetName") => meta.name.clone().into(),
            (0, "DataSetClassId") => meta.data_set_class_id.clone().into(),
            (0, "MajorVersion") => meta.configuration_version.major_version.into(),
            (0, "MinorVersion") => meta.configuration_version.minor_version.into(),
            (0, "DataSetWriterId") => self.settings.dataset_writer_id.into(),
            // A pipeline repeats a sample in many messages, and numbers them by itself.
            (0, "MessageSequenceNumber") => return Err(StatusCode::BadNotSupported),
            _ => (all
                .find(|it| it.key == *name)
                .ok_or(StatusCode::BadNotFound)?
                .value)
                .clone(),
        };
        self.constant(&value, field)
    }

    /// A value of the configuration, as one of `field`.
    pub(super) fn constant(
        &self,
        value: &ua::Variant,
        field: &Field,
    ) -> Result<DataValue, StatusCode> {
        self.convert(ua::DataValue::value_only(constant(value, field)?), field)
    }

    /// A value of the address space, as one of `field`. It may be null.
    pub(super) fn convert(
        &self,
        mut value: ua::DataValue,
        field: &Field,
    ) -> Result<DataValue, StatusCode> {
        if value.status().is_bad() {
            return Err(value.status());
        }
        value.value = Some(match value.value.unwrap_or_default() {
            ua::Variant::Empty => ua::Variant::Empty,
            given => fit(given, field)?,
        });
        let mut value = taktgate_opcua::plain(&value).or(Err(StatusCode::BadEncodingError))?;
        let Some(variant) = &mut value.value else {
            return Ok(value);
        };
        if let DataType::Structure(structure) = &field.data_type {
            for element in elements(variant) {
                if let Value::ExtensionObject(object) = element {
                    *element = object
                        .decode_as(structure)
                        .ok_or(StatusCode::BadTypeMismatch)?;
                }
            }
        }
        self.namespaces.apply(variant);
        Ok(value)
    }

    /// Notes in the status how the source of a field does.
    pub(super) fn note(&self, field: &Field, fault: Option<StatusCode>) {
        let bad_fields = &mut lock(&self.status).bad_fields;
        match fault {
            Some(status) => bad_fields.insert(field.name.clone(), status.sub_code().name().into()),
            None => bad_fields.remove(&field.name),
        };
    }

    pub(super) fn send(&self, fields: Vec<DataValue>, event: bool) {
        lock(&self.status).samples += 1;
        let sample = Arc::new(Sample {
            dataset: Arc::clone(&self.dataset),
            fields,
            timestamp: now(),
            event,
            ..Default::default()
        });
        if let Some(source) = &*lock(&self.source) {
            source.publish(&[sample]);
        }
    }
}
