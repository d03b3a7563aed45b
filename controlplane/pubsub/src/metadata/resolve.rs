//! From DataSetMetaData to a dataset.

use std::collections::{HashMap, HashSet};
use std::hash::Hash;

use opcua_types::{self as ua, StructureType};
use taktgate_uadp::{
    BuiltinType, DataSet, DataType, Enumeration, Field, Guid, OptionSet, Structure, StructureKind,
};

use super::{KEY_PROPERTY, NAMESPACE, guid_from, node_id_from, standard};
use crate::binary::{items, text};

/// The most types on the way from a field to a built-in type, base types included.
const MAX_DEPTH: usize = 16;
const MAX_RANK: usize = 32;
const MAX_OPTIONAL: usize = 32;
/// The most that a dataset may weigh with every use of a type written out: each field, member and
/// named value counts [`ITEM_WEIGHT`] and the bytes of its name.
const MAX_WEIGHT: usize = 4 << 20;
const ITEM_WEIGHT: usize = 64;

/// Why DataSetMetaData gives no dataset. Names are quoted and escaped.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum MetaDataError {
    /// One field is at fault.
    #[error("field {name:?} {fault}")]
    Field {
        /// The field's name, cut to 100 characters.
        name: String,
        /// What is wrong, as a verb phrase.
        fault: String,
    },
    /// It is past the limit that [`to_dataset`] states.
    #[error("the dataset is too large, with its types written out")]
    TooLarge,
}

/// The dataset that `meta_data` describes.
///
/// A structure that cannot be resolved stays an ExtensionObject: one that is not described, holds
/// itself, or nests more than 16 deep. That can be decoded unless it is sent as RawData. Any other
/// unknown type becomes the field's BuiltInType, and a field of no fixed rank becomes a Variant.
///
/// The limit is 65,535 fields, and about 50,000 fields, members and named values in all, where a
/// type counts each time that it is used.
pub fn to_dataset(meta_data: &ua::DataSetMetaDataType) -> Result<DataSet, MetaDataError> {
    weighed_dataset(meta_data).map(|(dataset, _)| dataset)
}

/// As [`to_dataset`], with about the bytes that the dataset takes.
pub fn weighed_dataset(
    meta_data: &ua::DataSetMetaDataType,
) -> Result<(DataSet, usize), MetaDataError> {
    let mut resolver = Resolver::new(meta_data);
    let mut names = HashSet::new();
    let mut fields = Vec::new();
    for field in items(&meta_data.fields) {
        let name = text(&field.name);
        let resolved = match names.insert(name) {
            true => resolver.field(field),
            false => Err("has the name of an earlier one".into()),
        };
        if resolver.weight > MAX_WEIGHT || fields.len() == usize::from(u16::MAX) {
            return Err(MetaDataError::TooLarge);
        }
        fields.push(resolved.map_err(|fault| MetaDataError::Field {
            name: name.chars().take(100).collect(),
            fault,
        })?);
    }
    let dataset = DataSet {
        name: text(&meta_data.name).into(),
        fields,
        major_version: meta_data.configuration_version.major_version,
        minor_version: meta_data.configuration_version.minor_version,
        class_id: Some(guid_from(&meta_data.data_set_class_id)).filter(|id| *id != Guid::default()),
    };
    let weight = resolver.weight + dataset.name.len();
    Ok((dataset, weight))
}

#[derive(Clone, Copy)]
enum Description<'a> {
    Simple(&'a ua::SimpleTypeDescription),
    Structure(&'a ua::StructureDescription),
    Enumeration(&'a ua::EnumDescription),
}

struct Resolver<'a> {
    types: HashMap<&'a ua::NodeId, Description<'a>>,
    /// The index of [`NAMESPACE`], if the publisher has it.
    own_namespace: Option<usize>,
    /// The types being resolved, outermost first.
    path: Vec<&'a ua::NodeId>,
    /// Work that came to nothing counts too, so this bounds time as well as memory.
    weight: usize,
}

impl<'a> Resolver<'a> {
    fn new(meta_data: &'a ua::DataSetMetaDataType) -> Self {
        let simple = items(&meta_data.simple_data_types).iter();
        let structures =
            (standard::STRUCTURES.iter()).chain(items(&meta_data.structure_data_types));
        let enumerations = (standard::ENUMERATIONS.iter()).chain(items(&meta_data.enum_data_types));
        // Later ones win: the publisher's over the standard's, and an option set's bits over its
        // description as a structure.
        let types = (simple.map(|it| (&it.data_type_id, Description::Simple(it))))
            .chain(structures.map(|it| (&it.data_type_id, Description::Structure(it))))
            .chain(enumerations.map(|it| (&it.data_type_id, Description::Enumeration(it))));
        let mut namespaces = items(&meta_data.namespaces).iter();
        Self {
            types: types.collect(),
            // The array starts at index 1.
            own_namespace: namespaces
                .position(|uri| text(uri) == NAMESPACE)
                .map(|at| at + 1),
            path: Vec::new(),
            weight: 0,
        }
    }

    fn field(&mut self, field: &'a ua::FieldMetaData) -> Result<Field, String> {
        let name = text(&field.name);
        self.weigh(name.len());
        let carrier = BuiltinType::from_id(field.built_in_type);
        // The BuiltInType is what the wire has, so it wins where the two disagree.
        let data_type = match (self.data_type(&field.data_type), carrier) {
            (Some(resolved), None) => resolved,
            (Some(resolved), Some(carrier)) if resolved.builtin() == carrier => resolved,
            (_, Some(carrier)) => carrier.into(),
            (None, None) => {
                let id: String = node_id_from(&field.data_type)
                    .to_string()
                    .chars()
                    .take(100)
                    .collect();
                let number = field.built_in_type;
                return Err(format!(
                    "has the DataType {id:?}, which cannot be resolved, and no BuiltInType ({number})"
                ));
            }
        };
        let rank = field.value_rank;
        // An array of an abstract type arrives as an array of any of its subtypes.
        let abstract_type =
            data_type == BuiltinType::Variant && field.data_type != ua::DataTypeId::BaseDataType;
        let mut resolved = if matches!(rank, 0 | -2 | -3) || abstract_type {
            Field::new(name, BuiltinType::Variant)
        } else {
            let dimensions = self.dimensions(rank, &field.array_dimensions);
            let dimensions = dimensions.ok_or_else(|| format!("has the ValueRank {rank}"))?;
            shaped(name, data_type, dimensions, field.max_string_length)
        };
        resolved.promoted = (field.field_flags).contains(ua::DataSetFieldFlags::PromotedField);
        resolved.key = items(&field.properties).iter().any(|property| {
            self.own_namespace == Some(property.key.namespace_index.into())
                && text(&property.key.name) == KEY_PROPERTY
                && property.value == true.into()
        });
        Ok(resolved)
    }

    fn data_type(&mut self, id: &'a ua::NodeId) -> Option<DataType> {
        if let Some(builtin) = standard::builtin(id) {
            return Some(builtin.into());
        }
        let description = *self.types.get(id)?;
        self.weigh(id_len(id))?;
        if self.path.len() == MAX_DEPTH || self.path.contains(&id) {
            return None;
        }
        self.path.push(id);
        let resolved = match description {
            Description::Simple(simple) => BuiltinType::from_id(simple.built_in_type)
                .map(DataType::from)
                .or_else(|| self.data_type(&simple.base_data_type)),
            Description::Structure(structure) => self.structure(structure).map(DataType::from),
            Description::Enumeration(enumeration) => self.enumeration(enumeration),
        };
        self.path.pop();
        resolved
    }

    fn structure(&mut self, description: &'a ua::StructureDescription) -> Option<Structure> {
        let definition = &description.structure_definition;
        let (name, encoding) = (
            text(&description.name.name),
            &definition.default_encoding_id,
        );
        self.weigh(name.len() + id_len(encoding))?;
        let members = items(&definition.fields).iter();
        let members = members.map(|member| self.member(member, definition.structure_type));
        let mut fields = members.collect::<Option<Vec<_>>>()?;

        // The inherited fields should be listed first, but some publishers list only the new ones.
        let base = &definition.base_data_type;
        if let Some(Description::Structure(_)) = self.types.get(base)
            && let DataType::Structure(base) = self.data_type(base)?
            && base.fields.first().map(|it| &it.name) != fields.first().map(|it| &it.name)
        {
            fields.splice(..0, base.fields.iter().cloned());
        }

        let optional = fields.iter().filter(|field| field.optional).count();
        let kind = match definition.structure_type {
            StructureType::Union | StructureType::UnionWithSubtypedValues => StructureKind::Union,
            StructureType::StructureWithOptionalFields => StructureKind::WithOptionalFields,
            _ => StructureKind::Plain,
        };
        let most = if kind == StructureKind::WithOptionalFields {
            MAX_OPTIONAL
        } else {
            0
        };
        // Siemens devices give every structure the id of the encodings' ObjectType.
        let known = !encoding.is_null() && *encoding != ua::ObjectTypeId::DataTypeEncodingType;
        (optional <= most && distinct(fields.iter().map(|field| &field.name))).then(|| Structure {
            name: name.into(),
            kind,
            fields,
            encoding_id: known.then(|| node_id_from(encoding)),
        })
    }

    fn member(&mut self, member: &'a ua::StructureField, of: StructureType) -> Option<Field> {
        let name = text(&member.name);
        self.weigh(name.len() + id_len(&member.data_type))?;
        // In these two, IsOptional says that the value may be of a subtype (Part 3, 8.51).
        let subtyped = matches!(
            of,
            StructureType::StructureWithSubtypedValues | StructureType::UnionWithSubtypedValues
        );
        let data_type = match self.types.get(&member.data_type) {
            _ if !(subtyped && member.is_optional) => self.data_type(&member.data_type)?,
            Some(Description::Structure(_)) => BuiltinType::ExtensionObject.into(),
            _ => match self.data_type(&member.data_type)?.builtin() {
                BuiltinType::ExtensionObject => BuiltinType::ExtensionObject.into(),
                _ => BuiltinType::Variant.into(),
            },
        };
        let dimensions = self.dimensions(member.value_rank, &member.array_dimensions)?;
        Some(Field {
            optional: member.is_optional && of == StructureType::StructureWithOptionalFields,
            ..shaped(name, data_type, dimensions, member.max_string_length)
        })
    }

    /// Names that cannot be used leave the bare integer.
    fn enumeration(&mut self, description: &ua::EnumDescription) -> Option<DataType> {
        let name = text(&description.name.name).to_owned();
        self.weigh(name.len())?;
        let mut named = Vec::new();
        for field in items(&description.enum_definition.fields) {
            let name = if field.name.is_empty() {
                &field.display_name.text
            } else {
                &field.name
            };
            self.weigh(text(name).len())?;
            named.push((text(name), field.value));
        }
        let base = BuiltinType::from_id(description.built_in_type).unwrap_or(BuiltinType::Int32);
        let bits = match base {
            BuiltinType::Int32 => {
                let values = narrowed(&named);
                return Some(
                    values.map_or(base.into(), |values| Enumeration { name, values }.into()),
                );
            }
            BuiltinType::Byte | BuiltinType::UInt16 | BuiltinType::UInt32 | BuiltinType::UInt64 => {
                let width = 8 * base.fixed_size()?;
                narrowed(&named)
                    .filter(|bits| bits.iter().all(|&(_, bit)| usize::from(bit) < width))
            }
            // In a structure or as RawData it is inline, which an ExtensionObject is not.
            BuiltinType::ExtensionObject => Some(narrowed(&named).unwrap_or_default()),
            _ => None,
        };
        Some(bits.map_or(base.into(), |bits| OptionSet { name, base, bits }.into()))
    }

    /// ArrayDimensions that are not as many as the rank set no bounds.
    fn dimensions(&mut self, rank: i32, given: &Option<Vec<u32>>) -> Option<Vec<u32>> {
        if rank == -1 {
            return Some(Vec::new());
        }
        let rank = (usize::try_from(rank).ok()).filter(|rank| (1..=MAX_RANK).contains(rank))?;
        self.weight += rank * size_of::<u32>();
        let given = given.as_ref().filter(|given| given.len() == rank);
        Some(given.cloned().unwrap_or_else(|| vec![0; rank]))
    }

    fn weigh(&mut self, bytes: usize) -> Option<()> {
        self.weight += ITEM_WEIGHT + bytes;
        (self.weight <= MAX_WEIGHT).then_some(())
    }
}

fn shaped(name: &str, data_type: DataType, dimensions: Vec<u32>, max_string_length: u32) -> Field {
    let bounded = data_type == BuiltinType::String || data_type == BuiltinType::ByteString;
    Field {
        array_dimensions: dimensions,
        max_string_length: if bounded { max_string_length } else { 0 },
        ..Field::new(name, data_type)
    }
}

/// Gives `None` unless there are some, and all names and values differ and fit.
fn narrowed<T: TryFrom<i64>>(named: &[(&str, i64)]) -> Option<Vec<(String, T)>> {
    let usable = !named.is_empty()
        && distinct(named.iter().map(|(name, _)| name))
        && distinct(named.iter().map(|(_, value)| value));
    let narrow = |&(name, value): &(&str, i64)| Some((name.into(), value.try_into().ok()?));
    usable.then(|| named.iter().map(narrow).collect())?
}

fn distinct<T: Hash + Eq>(mut values: impl Iterator<Item = T>) -> bool {
    let mut seen = HashSet::new();
    values.all(|value| seen.insert(value))
}

fn id_len(id: &ua::NodeId) -> usize {
    match &id.identifier {
        ua::Identifier::String(name) => text(name).len(),
        ua::Identifier::ByteString(bytes) => bytes.as_ref().len(),
        _ => 0,
    }
}
