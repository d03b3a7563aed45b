//! The DataTypes that a topic's type needs.

use std::collections::{BTreeMap, HashSet};

use opcua::types::{NodeId, StructureType};
use taktgate_xtypes::Type;

use super::{Names, built_in, element, entry_label, is_collection, is_object, label};

/// The bits of an EncodingMask (Part 6, 5.2.7).
const MAX_OPTIONAL: usize = 32;

/// All that clients are told of one type.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Definition {
    Enumeration(Vec<(String, i32)>),
    /// The name of each bit.
    OptionSet(Vec<String>),
    Structure {
        kind: StructureType,
        fields: Vec<Field>,
        /// Whether its fields are variables too, as those of a DDS structure are.
        has_members: bool,
    },
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Field {
    pub(crate) name: String,
    pub(crate) data_type: NodeId,
    /// As its variable has them.
    pub(crate) dimensions: Vec<u32>,
    pub(crate) optional: bool,
    pub(crate) is_object: bool,
}

impl Field {
    fn new(names: &Names, name: &str, ty: &Type) -> Self {
        let (data_type, dimensions) = names.shape(ty);
        Self {
            name: name.into(),
            data_type,
            dimensions,
            optional: false,
            is_object: is_object(ty),
        }
    }

    /// As it is within the one value of a structure, where few clients can decode a matrix, and
    /// open62541 refuses an array of a stated length.
    pub(crate) fn flattened(mut self) -> Self {
        self.dimensions.truncate(1);
        self.dimensions.fill(0);
        self
    }
}

/// Each type in `ty` by its label, or why OPC UA cannot have it.
pub(crate) fn definitions(
    ty: &Type,
    names: &Names,
) -> Result<BTreeMap<String, Definition>, String> {
    let mut all = Definitions {
        names,
        found: BTreeMap::new(),
        seen: HashSet::new(),
        waiting: vec![ty],
    };
    while let Some(ty) = all.waiting.pop() {
        all.single(ty.resolved())?;
    }
    Ok(all.found)
}

struct Definitions<'a> {
    names: &'a Names,
    found: BTreeMap<String, Definition>,
    seen: HashSet<String>,
    /// Types that occur as single values.
    waiting: Vec<&'a Type>,
}

impl<'a> Definitions<'a> {
    fn single(&mut self, ty: &'a Type) -> Result<(), String> {
        let is_known = |seen: &mut HashSet<_>| !seen.insert(label(ty));
        if built_in(ty).is_some() || !is_collection(ty) && is_known(&mut self.seen) {
            return Ok(());
        }
        let definition = match ty {
            Type::Enum(ty) => Definition::Enumeration(ty.literals.clone()),
            Type::Bitmask(ty) => {
                let name = |bit| match ty.flags.iter().find(|flag| flag.1 == bit) {
                    Some((name, _)) => name.clone(),
                    None => format!("UndefinedPosition_{bit}"),
                };
                Definition::OptionSet((0..ty.bit_bound).map(name).collect())
            }
            Type::Bitset(ty) => {
                let fields = ty.fields.iter();
                plain(
                    fields.map(|it| Field::new(self.names, &it.name, &Type::Primitive(it.holder))),
                )
            }
            Type::Union(ty) => Definition::Structure {
                kind: StructureType::Union,
                fields: (ty.cases.iter().map(|it| self.field(&it.name, &it.ty)))
                    .collect::<Result<_, _>>()?,
                has_members: false,
            },
            Type::Struct(ty) => {
                let mut fields = Vec::new();
                for member in ty.all_members() {
                    let (field, optional) =
                        (self.field(&member.name, &member.ty)?, member.optional);
                    fields.push(Field { optional, ..field });
                }
                let kind = match fields.iter().filter(|field| field.optional).count() {
                    0 => StructureType::Structure,
                    1..=MAX_OPTIONAL => StructureType::StructureWithOptionalFields,
                    count => {
                        let (name, most) = (&ty.name, MAX_OPTIONAL);
                        return Err(format!(
                            "{name} has {count} optional members, and OPC UA allows {most}"
                        ));
                    }
                };
                Definition::Structure {
                    kind,
                    fields,
                    has_members: true,
                }
            }
            Type::Forward(_) => return Err(format!("the type {ty} is not defined")),
            _ => plain([self.field("Elements", ty)?]),
        };
        self.define(label(ty), definition)
    }

    fn field(&mut self, name: &str, ty: &'a Type) -> Result<Field, String> {
        if let Type::Map { key, element, .. } = ty.resolved() {
            let entry = plain([self.field("Key", key)?, self.field("Value", element)?]);
            self.define(entry_label(key, element), entry)?;
        } else {
            self.waiting.push(element(ty).unwrap_or(ty));
        }
        Ok(Field::new(self.names, name, ty))
    }

    fn define(&mut self, label: String, definition: Definition) -> Result<(), String> {
        match self.found.insert(label.clone(), definition.clone()) {
            Some(other) if other != definition => Err(format!("two of its types are {label}")),
            _ => Ok(()),
        }
    }
}

/// A structure of our own making. Arrays that differ only in their shape share one.
fn plain(fields: impl IntoIterator<Item = Field>) -> Definition {
    Definition::Structure {
        kind: StructureType::Structure,
        fields: fields.into_iter().map(Field::flattened).collect(),
        has_members: false,
    }
}
