//! What a reader or writer must know about the fields of a DataSetMessage.

use serde::{Deserialize, Serialize};

use crate::{DataType, Guid};

/// The part of a FieldMetaData or StructureField that decides how a field is encoded.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Field {
    /// Unique within the dataset or structure.
    pub name: String,
    /// The type of the value, or of each element.
    pub data_type: DataType,
    /// Empty for a scalar; otherwise the greatest length of each dimension, 0 meaning any.
    /// Two or more make a matrix.
    pub array_dimensions: Vec<u32>,
    /// The greatest length in bytes of a String or ByteString, 0 meaning any.
    pub max_string_length: u32,
    /// Whether the field is part of the key of the DDS type. Only in a dataset.
    pub key: bool,
    /// Whether the field is repeated among the PromotedFields. Only in a dataset.
    pub promoted: bool,
    /// Whether the field may be absent. Only in a structure with optional fields.
    pub optional: bool,
}

impl Field {
    /// A scalar with no length limit that is neither key, promoted nor optional.
    pub fn new(name: impl Into<String>, data_type: impl Into<DataType>) -> Self {
        Self {
            name: name.into(),
            data_type: data_type.into(),
            array_dimensions: Vec::new(),
            max_string_length: 0,
            key: false,
            promoted: false,
            optional: false,
        }
    }
}

/// The part of a DataSetMetaData that decides how messages are encoded and matched.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct DataSet {
    /// Also the name of the derived DDS type.
    pub name: String,
    /// In wire order. A dataset with none gives heartbeats.
    pub fields: Vec<Field>,
    /// ConfigurationVersion.MajorVersion.
    pub major_version: u32,
    /// ConfigurationVersion.MinorVersion.
    pub minor_version: u32,
    /// The DataSetClassId.
    pub class_id: Option<Guid>,
}
