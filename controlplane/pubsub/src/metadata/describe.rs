//! From a dataset to DataSetMetaData.

use std::collections::HashMap;

use opcua_types::{self as ua, DataTypeId, StructureType};
use taktgate_uadp::{DataSet, DataType, Field, Structure, StructureKind};

use super::{KEY_PROPERTY, NAMESPACE, guid_into, node_id_into, standard};

/// The index of [`NAMESPACE`]: the first of the array.
const OWN: u16 = 1;

/// The DataSetMetaData of `dataset`, from which [`to_dataset`](crate::to_dataset) gives it back.
///
/// Its types are numbered in namespace 1. A key field has the Property `1:Key`.
pub fn from_dataset(dataset: &DataSet) -> ua::DataSetMetaDataType {
    let mut types = Types::default();
    let fields: Vec<_> = (dataset.fields.iter())
        .map(|field| types.field(&dataset.name, field))
        .collect();
    // A configured encoding id may be in any namespace, whose URI the dataset does not have.
    let encodings = (types.structures.iter())
        .map(|structure| structure.structure_definition.default_encoding_id.namespace);
    let others = (OWN + 1..=encodings.max().unwrap_or(0))
        .map(|index| format!("urn:taktgate:namespace:{index}").into());
    ua::DataSetMetaDataType {
        namespaces: Some([NAMESPACE.into()].into_iter().chain(others).collect()),
        structure_data_types: Some(types.structures),
        enum_data_types: Some(types.enumerations),
        simple_data_types: Some(Vec::new()),
        name: dataset.name.as_str().into(),
        description: ua::LocalizedText::null(),
        fields: Some(fields),
        data_set_class_id: guid_into(dataset.class_id.unwrap_or_default()),
        configuration_version: ua::ConfigurationVersionDataType {
            major_version: dataset.major_version,
            minor_version: dataset.minor_version,
        },
    }
}

#[derive(Default)]
struct Types<'a> {
    ids: HashMap<&'a DataType, ua::NodeId>,
    structures: Vec<ua::StructureDescription>,
    enumerations: Vec<ua::EnumDescription>,
}

impl<'a> Types<'a> {
    fn field(&mut self, dataset: &str, field: &'a Field) -> ua::FieldMetaData {
        let mut field_flags = ua::DataSetFieldFlags::empty();
        field_flags.set(ua::DataSetFieldFlags::PromotedField, field.promoted);
        let key = ua::KeyValuePair {
            key: ua::QualifiedName::new(OWN, KEY_PROPERTY),
            value: true.into(),
        };
        ua::FieldMetaData {
            name: field.name.as_str().into(),
            description: ua::LocalizedText::null(),
            field_flags,
            built_in_type: field.data_type.builtin().id(),
            data_type: self.id(&field.data_type),
            value_rank: rank(field),
            array_dimensions: Some(field.array_dimensions.clone()),
            max_string_length: field.max_string_length,
            data_set_field_id: field_id(dataset, &field.name),
            properties: Some(field.key.then_some(key).into_iter().collect()),
        }
    }

    /// Describes a type the first time that it is met.
    fn id(&mut self, data_type: &'a DataType) -> ua::NodeId {
        if let Some(id) = self.ids.get(data_type) {
            return id.clone();
        }
        let id = match data_type {
            DataType::Builtin(builtin) => return ua::NodeId::new(0, u32::from(builtin.id())),
            DataType::Structure(structure) => self.structure(structure),
            DataType::Enumeration(enumeration) => self.named(data_type, &enumeration.values),
            DataType::OptionSet(set) => self.named(data_type, &set.bits),
        };
        self.ids.insert(data_type, id.clone());
        id
    }

    fn structure(&mut self, structure: &'a Structure) -> ua::NodeId {
        let member = |field: &'a Field| ua::StructureField {
            name: field.name.as_str().into(),
            description: ua::LocalizedText::null(),
            data_type: self.id(&field.data_type),
            value_rank: rank(field),
            array_dimensions: Some(field.array_dimensions.clone()),
            max_string_length: field.max_string_length,
            is_optional: field.optional,
        };
        let fields = structure.fields.iter().map(member).collect();
        let (structure_type, base) = match structure.kind {
            StructureKind::Plain => (StructureType::Structure, DataTypeId::Structure),
            StructureKind::WithOptionalFields => (
                StructureType::StructureWithOptionalFields,
                DataTypeId::Structure,
            ),
            StructureKind::Union => (StructureType::Union, DataTypeId::Union),
        };
        let encoding = structure
            .encoding_id
            .as_ref()
            .map(node_id_into)
            .unwrap_or_default();
        // A standard encoding belongs to a standard type.
        let id = (standard::STRUCTURES.iter())
            .find(|known| known.structure_definition.default_encoding_id == encoding)
            .map(|known| known.data_type_id.clone())
            .filter(|id| self.structures.iter().all(|it| it.data_type_id != *id))
            .unwrap_or_else(|| self.next_id());
        self.structures.push(ua::StructureDescription {
            data_type_id: id.clone(),
            name: ua::QualifiedName::new(id.namespace, structure.name.as_str()),
            structure_definition: ua::StructureDefinition {
                default_encoding_id: encoding,
                base_data_type: base.into(),
                structure_type,
                fields: Some(fields),
            },
        });
        id
    }

    fn named<T: Copy + Into<i64>>(&mut self, of: &DataType, values: &[(String, T)]) -> ua::NodeId {
        let field = |(name, value): &(String, T)| ua::EnumField {
            value: (*value).into(),
            display_name: name.as_str().into(),
            description: ua::LocalizedText::null(),
            name: name.as_str().into(),
        };
        let id = self.next_id();
        self.enumerations.push(ua::EnumDescription {
            data_type_id: id.clone(),
            name: ua::QualifiedName::new(OWN, of.name()),
            enum_definition: ua::EnumDefinition {
                fields: Some(values.iter().map(field).collect()),
            },
            built_in_type: of.builtin().id(),
        });
        id
    }

    /// A String, so that it cannot be taken for one of the numeric encoding ids.
    fn next_id(&self) -> ua::NodeId {
        ua::NodeId::new(OWN, format!("type{}", self.ids.len() + 1))
    }
}

fn rank(field: &Field) -> i32 {
    match field.array_dimensions.len() {
        0 => -1,
        rank => rank.try_into().unwrap_or(i32::MAX),
    }
}

/// The id must outlast restarts and a change of position, so it is the names' 128-bit FNV-1a hash.
fn field_id(dataset: &str, field: &str) -> ua::Guid {
    const BASIS: u128 = 0x6c62_272e_07bb_0142_62b8_2175_6295_c58d;
    const PRIME: u128 = 1 << 88 | 0x13b;
    let bytes = dataset.bytes().chain([0]).chain(field.bytes());
    let hash = bytes.fold(BASIS, |hash, byte| {
        (hash ^ u128::from(byte)).wrapping_mul(PRIME)
    });
    ua::Guid::from_bytes(hash.to_be_bytes())
}
