//! The nodes of DataTypes and VariableTypes (9.2.3, 9.2.4).

use std::collections::HashMap;

use md5::{Digest, Md5};
use opcua::types::{
    DataTypeId, EnumDefinition, EnumField, EnumValueType, ExtensionObject, LocalizedText,
    NodeClass, NodeId, ObjectId, ObjectTypeId, ReferenceTypeId, StructureDefinition,
    StructureField, StructureType, VariableTypeId,
};
use taktgate_xtypes::Type;

use super::fixed::{BITMASK, Fixed};
use super::id;
use super::node::Node;
use crate::mapping::{Definition, Field, Names, definitions, value_rank};

/// Types stay once they are there, since clients have read them. Peers cannot add them for ever.
const MAX_NODES: usize = 200_000;

/// The types that have nodes, by the id of their DataType.
#[derive(Default)]
pub(super) struct Types(HashMap<NodeId, Definition>);

impl Types {
    /// Adds the nodes that `ty` needs, and says what they are called.
    pub(super) fn add(&mut self, fixed: &mut Fixed, ty: &Type) -> Result<Names, String> {
        let mut names = Names::default();
        let mut all = definitions(ty, &names)?;
        let known = |label: &str| self.0.get(&names.id(label, "DataType"));
        if (all.iter()).any(|(label, new)| known(label).is_some_and(|old| old != new)) {
            names.suffix = format!("_{}", hex::encode(&Md5::digest(format!("{all:?}"))[..8]));
            all = definitions(ty, &names)?;
        }
        all.retain(|label, _| !self.0.contains_key(&names.id(label, "DataType")));
        if !all.is_empty() && fixed.nodes.len() > MAX_NODES {
            return Err(format!("types and topics have {MAX_NODES} nodes already"));
        }
        for (label, definition) in all {
            add_nodes(fixed, &names, &label, &definition);
            self.0.insert(names.id(&label, "DataType"), definition);
        }
        Ok(names)
    }
}

fn add_nodes(fixed: &mut Fixed, names: &Names, label: &str, definition: &Definition) {
    let named = |kind, class| {
        Node::new(
            names.id(label, kind),
            &names.browse_name(label, kind),
            class,
        )
    };
    let node = named("DataType", NodeClass::DataType);
    let (id, path) = (node.id.clone(), node.path().to_owned());
    let encoding = names.encoding(label);
    match definition {
        Definition::Enumeration(literals) => add_enumeration(fixed, node, literals),
        // Its definition is that of the structure which it is on the wire, from which generic
        // clients can decode it.
        Definition::OptionSet(bits) => {
            let fields = ["Value", "ValidBits"].map(|name| StructureField {
                name: name.into(),
                data_type: DataTypeId::ByteString.into(),
                value_rank: -1,
                ..Default::default()
            });
            let kind = (id::node(BITMASK), StructureType::Structure);
            add_structure(fixed, node, encoding, kind, fields.into());
            let bits: Vec<_> = bits.iter().map(|it| LocalizedText::new("", it)).collect();
            let property =
                Node::property(&path, "OptionSetValues", DataTypeId::LocalizedText, bits);
            fixed.add_property(&id, property.standard());
        }
        Definition::Structure {
            kind,
            fields,
            has_members,
        } => {
            let base = match kind {
                StructureType::Union => DataTypeId::Union,
                _ => DataTypeId::Structure,
            };
            let described = fields.iter().map(structure_field).collect();
            add_structure(fixed, node, encoding, (base.into(), *kind), described);
            if *has_members {
                let mut node = named("VariableType", NodeClass::VariableType);
                node.data_type = id;
                add_variable_type(fixed, node, fields);
            }
        }
    }
}

fn add_enumeration(fixed: &mut Fixed, mut node: Node, literals: &[(String, i32)]) {
    let fields = literals.iter().map(|(name, value)| EnumField {
        value: (*value).into(),
        display_name: LocalizedText::new("", name),
        description: LocalizedText::null(),
        name: name.into(),
    });
    let values = fields.clone().map(|field| {
        ExtensionObject::from_message(EnumValueType {
            value: field.value,
            display_name: field.display_name,
            description: field.description,
        })
    });
    let values: Vec<_> = values.collect();
    let values = Node::property(node.path(), "EnumValues", DataTypeId::EnumValueType, values);
    let fields = Some(fields.collect());
    node.definition = Some(EnumDefinition { fields }.into());
    let id = fixed.add(DataTypeId::Enumeration, ReferenceTypeId::HasSubtype, node);
    fixed.add_property(&id, values.standard());
}

fn structure_field(field: &Field) -> StructureField {
    let field = field.clone().flattened();
    StructureField {
        name: field.name.into(),
        data_type: field.data_type,
        value_rank: value_rank(&field.dimensions),
        array_dimensions: Some(field.dimensions).filter(|it| !it.is_empty()),
        is_optional: field.optional,
        ..Default::default()
    }
}

fn add_structure(
    fixed: &mut Fixed,
    mut node: Node,
    encoding: NodeId,
    (base, structure_type): (NodeId, StructureType),
    fields: Vec<StructureField>,
) {
    let definition = StructureDefinition {
        default_encoding_id: encoding.clone(),
        base_data_type: base.clone(),
        structure_type,
        fields: Some(fields),
    };
    node.definition = Some(definition.into());
    let id = fixed.add(base, ReferenceTypeId::HasSubtype, node);
    let encoding = Node::new(encoding, "Default Binary", NodeClass::Object).standard();
    let encoding = encoding.of_type(ObjectTypeId::DataTypeEncodingType);
    fixed.add(id, ReferenceTypeId::HasEncoding, encoding);
}

/// Table 9.16.
fn add_variable_type(fixed: &mut Fixed, node: Node, fields: &[Field]) {
    let (path, base) = (node.path().to_owned(), VariableTypeId::BaseDataVariableType);
    let ty = fixed.add(base, ReferenceTypeId::HasSubtype, node);
    for field in fields {
        let id = id::node(&format!("{path}.{}", id::escape(&field.name, &[])));
        let class = match field.is_object {
            true => NodeClass::Object,
            false => NodeClass::Variable,
        };
        let member = Node {
            data_type: field.data_type.clone(),
            dimensions: field.dimensions.clone(),
            ..Node::new(id, &field.name, class)
        };
        let member = fixed.add(ty.clone(), ReferenceTypeId::HasComponent, member);
        let rule = match field.optional {
            true => ObjectId::ModellingRule_Optional,
            false => ObjectId::ModellingRule_Mandatory,
        };
        fixed.set_rule(member, rule);
    }
}
