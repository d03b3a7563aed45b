//! What a reader or writer must know about the fields of a DataSetMessage.

use serde::{Deserialize, Serialize};

use crate::{BuiltinType, Guid};

/// The part of a FieldMetaData that decides how a field is encoded.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Field {
    /// Unique within the dataset.
    pub name: String,
    /// The type of the value, or of each element.
    pub data_type: BuiltinType,
    /// Empty for a scalar; otherwise the greatest length of each dimension, 0 meaning any.
    pub array_dimensions: Vec<u32>,
    /// The greatest length in bytes of a String or ByteString, 0 meaning any.
    pub max_string_length: u32,
    /// Whether the field is part of the key of the DDS type.
    pub key: bool,
}

impl Field {
    /// A scalar with no length limit that is not a key.
    pub fn scalar(name: impl Into<String>, data_type: BuiltinType) -> Self {
        Self {
            name: name.into(),
            data_type,
            array_dimensions: Vec::new(),
            max_string_length: 0,
            key: false,
        }
    }
}

/// The part of a DataSetMetaData that decides how messages are encoded and matched.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct DataSet {
    /// Also the name of the derived DDS type.
    pub name: String,
    /// In wire order.
    pub fields: Vec<Field>,
    /// ConfigurationVersion.MajorVersion.
    pub major_version: u32,
    /// ConfigurationVersion.MinorVersion.
    pub minor_version: u32,
    /// The DataSetClassId.
    pub class_id: Option<Guid>,
}
