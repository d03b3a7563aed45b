//! The nodes of a SubscribedDataSetMirror, and of the DataTypes that it needs (Part 14, 9.1.9.3).

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use opcua::types::{
    DataSetMetaDataType, DataTypeId, EnumDescription, EnumValueType, ExtensionObject,
    FieldMetaData, NodeClass, NodeId, ObjectTypeId, QualifiedName, ReferenceTypeId, StatusCode,
    StructureDescription, StructureType, SubscribedDataSetMirrorDataType,
};
use taktgate_control_plan::variables::{FOLDERS, NAMESPACE};
use taktgate_uadp::{BuiltinType, Field};

use super::namespaces::Translation;
use super::store::{Cell, Store, group, id, node, property};
use crate::items::fault;
use crate::space::{Node, escape};

/// The most nodes in the store before it refuses a mirror, whose metadata may come from a peer.
const MAX_NODES: usize = 1_000_000;

#[derive(Default)]
pub(super) struct Mirrors {
    /// By the SubscribedDataSet object that holds each.
    shown: HashMap<NodeId, Shown>,
    /// How many mirrors use each DataType.
    types: HashMap<NodeId, usize>,
}

#[derive(Default)]
struct Shown {
    nodes: Vec<NodeId>,
    types: HashSet<NodeId>,
}

/// What a mirror is made from.
pub(super) struct Model<'a> {
    pub(super) settings: &'a SubscribedDataSetMirrorDataType,
    pub(super) meta: &'a DataSetMetaDataType,
    /// Those of `meta`, in its order.
    pub(super) fields: &'a [Field],
    pub(super) namespaces: &'a Translation,
}

/// The NodeId of the object that holds the variables of the mirror with this ParentNodeName.
pub(crate) fn mirror_id(parent_node_name: &str) -> NodeId {
    id(&format!("{}.{}", FOLDERS[1], escape(parent_node_name, &[])))
}

impl Model<'_> {
    /// A type's id in the server. One whose namespace is unknown belongs to this mirror alone.
    fn type_id(&self, theirs: &NodeId) -> NodeId {
        match self.namespaces.known(theirs.namespace) {
            Some(namespace) if namespace != NAMESPACE => NodeId {
                namespace,
                identifier: theirs.identifier.clone(),
            },
            _ => self.own_id(&format!("@Types.{}", escape(&theirs.to_string(), &[]))),
        }
    }

    fn own_id(&self, way: &str) -> NodeId {
        let parent = mirror_id(self.settings.parent_node_name.as_ref());
        id(&format!("{}.{way}", group(&parent)))
    }

    fn structure(&self, theirs: &NodeId) -> Option<&StructureDescription> {
        (self.meta.structure_data_types.iter().flatten()).find(|it| it.data_type_id == *theirs)
    }

    /// That which the values of a structure are given.
    fn encoding(&self, structure: &StructureDescription) -> NodeId {
        match &structure.structure_definition.default_encoding_id {
            id if id.is_null() || *id == ObjectTypeId::DataTypeEncodingType => {
                self.part_of(&structure.data_type_id, "DefaultBinary")
            }
            id => self.type_id(id),
        }
    }

    fn part_of(&self, data_type: &NodeId, name: &str) -> NodeId {
        let ours = escape(&self.type_id(data_type).to_string(), &[]);
        id(&format!("{}.@Types.{ours}.{name}", FOLDERS[1]))
    }

    fn type_node(&self, theirs: &NodeId, name: &QualifiedName) -> Node {
        node(
            self.type_id(theirs),
            name.name.as_ref(),
            NodeClass::DataType,
        )
    }
}

impl Store {
    /// Gives each field's variable, and the encoding of its values if they are structures.
    pub(super) fn show_mirror(
        &mut self,
        holder: &NodeId,
        model: &Model<'_>,
    ) -> Result<Vec<(NodeId, Option<NodeId>)>, StatusCode> {
        let name = model.settings.parent_node_name.as_ref();
        if self.graph.nodes.contains_key(&mirror_id(name)) {
            return Err(StatusCode::BadBrowseNameDuplicated);
        } else if self.graph.nodes.len() > MAX_NODES {
            return Err(StatusCode::BadResourceUnavailable);
        }
        let mut shown = Shown::default();
        self.add_types(model, &mut shown);
        let stand_in = Node::new(holder.clone(), "SubscribedDataSet", NodeClass::Object).standard();
        let stand_in = stand_in.of_type(ObjectTypeId::SubscribedDataSetMirrorType);
        self.graph.nodes.insert(holder.clone(), stand_in);
        let parent = node(mirror_id(name), name, NodeClass::Object);
        let parent = (self.graph).add(holder.clone(), ReferenceTypeId::HasComponent, parent);
        (self.graph).link(id(FOLDERS[1]), ReferenceTypeId::Organizes, parent.clone());
        shown.nodes.push(parent.clone());
        let fields = model.meta.fields.iter().flatten().zip(model.fields);
        let variables = fields.map(|field| self.add_variable(&parent, field, model, &mut shown));
        let variables = variables.collect();
        let rules: Arc<[_]> = model
            .settings
            .role_permissions
            .clone()
            .unwrap_or_default()
            .into();
        if !rules.is_empty() {
            (self.rules).extend(
                shown
                    .nodes
                    .iter()
                    .map(|id| (id.clone(), Arc::clone(&rules))),
            );
            self.restrict_items();
        }
        self.tell(&shown.nodes);
        self.mirrors.shown.insert(holder.clone(), shown);
        Ok(variables)
    }

    pub(super) fn hide_mirror(&mut self, holder: &NodeId) {
        let Some(shown) = self.mirrors.shown.remove(holder) else {
            return;
        };
        self.graph.remove(holder);
        let had_rules = shown.nodes.iter().any(|id| self.rules.contains_key(id));
        for id in &shown.nodes {
            self.cells.remove(id);
            self.rules.remove(id);
        }
        if had_rules {
            self.restrict_items();
        }
        for id in &shown.types {
            match self.mirrors.types.get_mut(id) {
                Some(users) if *users > 1 => *users -= 1,
                _ => {
                    self.mirrors.types.remove(id);
                    self.graph.remove(id);
                }
            }
        }
        self.tell(&shown.nodes);
    }

    fn add_variable(
        &mut self,
        parent: &NodeId,
        (meta, field): (&FieldMetaData, &Field),
        model: &Model<'_>,
        shown: &mut Shown,
    ) -> (NodeId, Option<NodeId>) {
        let step = escape(&field.name, &[]);
        let data_type = Some(model.type_id(&meta.data_type)).filter(|id| {
            !id.is_null() && (id.namespace < NAMESPACE || self.graph.nodes.contains_key(id))
        });
        let builtin = NodeId::new(0, u32::from(field.data_type.builtin().id()));
        let variable = Node {
            data_type: data_type.unwrap_or(builtin),
            dimensions: field.array_dimensions.clone(),
            ..node(model.own_id(&step), &field.name, NodeClass::Variable)
        };
        let own = (self.graph).add(parent.clone(), ReferenceTypeId::HasComponent, variable);
        for pair in meta.properties.iter().flatten() {
            let namespace = model.namespaces.known(pair.key.namespace_index);
            let name = QualifiedName::new(namespace.unwrap_or(NAMESPACE), pair.key.name.clone());
            let place = model.own_id(&format!("{step}.@{}", escape(name.name.as_ref(), &[])));
            if !self.graph.nodes.contains_key(&place) {
                let data_type = pair.value.data_type().map(|it| it.node_id);
                let data_type = data_type.unwrap_or(DataTypeId::BaseDataType.into());
                shown.nodes.push(place.clone());
                (self.graph)
                    .add_property(&own, property(place, name, data_type, pair.value.clone()));
            }
        }
        let is_any = field.data_type == BuiltinType::Variant && meta.value_rank == -1;
        let cell = Cell {
            value: fault(StatusCode::BadWaitingForInitialData),
            field: field.clone(),
            rank: if is_any { -2 } else { meta.value_rank },
            description: meta.description.clone(),
        };
        self.cells.insert(own.clone(), cell);
        shown.nodes.push(own.clone());
        (
            own,
            model
                .structure(&meta.data_type)
                .map(|it| model.encoding(it)),
        )
    }

    /// Each type stands right below a standard one, so that it can go without taking others along.
    fn add_types(&mut self, model: &Model<'_>, shown: &mut Shown) {
        for structure in model.meta.structure_data_types.iter().flatten() {
            let node = model.type_node(&structure.data_type_id, &structure.name);
            if self.needs(&node.id, shown) {
                self.add_structure(node, structure, model);
            }
        }
        for enumeration in model.meta.enum_data_types.iter().flatten() {
            let node = model.type_node(&enumeration.data_type_id, &enumeration.name);
            if self.needs(&node.id, shown) {
                self.add_enumeration(node, enumeration, model);
            }
        }
        for simple in model.meta.simple_data_types.iter().flatten() {
            let node = model.type_node(&simple.data_type_id, &simple.name);
            if self.needs(&node.id, shown) {
                self.add_subtype(simple.built_in_type, node);
            }
        }
    }

    /// Notes that a mirror uses a type, and says whether its node is still to be made.
    fn needs(&mut self, id: &NodeId, shown: &mut Shown) -> bool {
        let is_taken = self.graph.nodes.contains_key(id) && !self.mirrors.types.contains_key(id);
        if id.namespace < NAMESPACE || is_taken || !shown.types.insert(id.clone()) {
            return false;
        }
        let users = self.mirrors.types.entry(id.clone()).or_default();
        *users += 1;
        *users == 1
    }

    fn add_subtype(&mut self, built_in_type: u8, ours: Node) -> NodeId {
        let builtin = BuiltinType::from_id(built_in_type).unwrap_or(BuiltinType::Variant);
        let base = NodeId::new(0, u32::from(builtin.id()));
        let name = match builtin {
            BuiltinType::Variant => "BaseDataType",
            _ => builtin.name(),
        };
        let stand_in = || node(base.clone(), name, NodeClass::DataType);
        (self.graph.nodes.entry(base.clone())).or_insert_with(stand_in);
        self.graph.add(base, ReferenceTypeId::HasSubtype, ours)
    }

    fn add_structure(&mut self, mut ours: Node, theirs: &StructureDescription, model: &Model<'_>) {
        let mut definition = theirs.structure_definition.clone();
        let base = NodeId::from(match definition.structure_type {
            StructureType::Union | StructureType::UnionWithSubtypedValues => DataTypeId::Union,
            _ => DataTypeId::Structure,
        });
        let encoding = model.encoding(theirs);
        (definition.base_data_type, definition.default_encoding_id) =
            (base.clone(), encoding.clone());
        for field in definition.fields.iter_mut().flatten() {
            field.data_type = model.type_id(&field.data_type);
        }
        ours.definition = Some(definition.into());
        let own = self.graph.add(base, ReferenceTypeId::HasSubtype, ours);
        if encoding.namespace >= NAMESPACE && !self.graph.nodes.contains_key(&encoding) {
            let encoding = Node::new(encoding, "Default Binary", NodeClass::Object).standard();
            let encoding = encoding.of_type(ObjectTypeId::DataTypeEncodingType);
            self.graph.add(own, ReferenceTypeId::HasEncoding, encoding);
        }
    }

    /// An option set is described as one too.
    fn add_enumeration(&mut self, mut ours: Node, theirs: &EnumDescription, model: &Model<'_>) {
        ours.definition = Some(theirs.enum_definition.clone().into());
        if theirs.built_in_type != BuiltinType::Int32.id() {
            self.add_subtype(theirs.built_in_type, ours);
            return;
        }
        let own = (self.graph).add(DataTypeId::Enumeration, ReferenceTypeId::HasSubtype, ours);
        let values = theirs.enum_definition.fields.iter().flatten().map(|field| {
            ExtensionObject::from_message(EnumValueType {
                value: field.value,
                display_name: field.display_name.clone(),
                description: field.description.clone(),
            })
        });
        let (place, ty) = (
            model.part_of(&theirs.data_type_id, "EnumValues"),
            DataTypeId::EnumValueType,
        );
        let values = property(
            place,
            "EnumValues".into(),
            ty.into(),
            values.collect::<Vec<_>>().into(),
        );
        self.graph.add_property(&own, values);
    }
}
