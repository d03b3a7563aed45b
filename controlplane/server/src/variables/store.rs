//! The nodes of declared variables and of mirrors, and their values. All servers show the same.

use std::collections::{BTreeMap, HashMap};
use std::ops::ControlFlow;
use std::sync::Arc;

use opcua::nodes::AccessLevel;
use opcua::server::node_manager::ParsedWriteValue;
use opcua::types::{
    AttributeId, BinaryDecodable, ContextOwned, DataTypeId, DataValue, DateTime, DecodingOptions,
    ExtensionObject, Identifier, LocalizedText, NamespaceMap, NodeClass, NodeId, ObjectId,
    ObjectTypeId, PermissionType, QualifiedName, Range, ReferenceTypeId, RolePermissionType,
    StatusCode, VariableTypeId, Variant,
};
use taktgate_control_plan::variables::{FOLDERS, NAMESPACE, Variable};
use taktgate_pubsub::values::{default_value, fit, variant_into};
use taktgate_uadp::Field;

use super::Bells;
use super::mirror::Mirrors;
use super::rights::Rights;
use crate::browse::Visitor;
use crate::host::MAX_MESSAGE;
use crate::items::{Items, fault};
use crate::space::{Fixed, Node, splice};

pub(super) struct Store {
    pub(super) graph: Fixed,
    pub(super) cells: HashMap<NodeId, Cell>,
    /// The RolePermissions of the nodes that have any.
    pub(super) rules: HashMap<NodeId, Arc<[RolePermissionType]>>,
    pub(super) mirrors: Mirrors,
    /// Those of each server, by the number of its manager.
    pub(super) items: HashMap<u64, Items>,
    declared: BTreeMap<String, Variable>,
    bells: Arc<Bells>,
}

pub(super) struct Cell {
    /// A Bad one keeps its last value, so that a part of that can be written.
    pub(super) value: DataValue,
    pub(super) field: Field,
    pub(super) rank: i32,
    pub(super) description: LocalizedText,
}

pub(super) fn id(path: &str) -> NodeId {
    NodeId::new(NAMESPACE, path.to_owned())
}

/// Each variable changes by itself.
pub(super) fn group(id: &NodeId) -> &str {
    match &id.identifier {
        Identifier::String(path) => path.as_ref(),
        _ => "",
    }
}

/// With a BrowseName in the namespace of its id.
pub(super) fn node(id: NodeId, name: &str, class: NodeClass) -> Node {
    Node {
        name: QualifiedName::new(id.namespace, name),
        ..Node::new(id, name, class)
    }
}

pub(super) fn property(id: NodeId, name: QualifiedName, data_type: NodeId, value: Variant) -> Node {
    let rank = match &value {
        Variant::Array(array) => array.dimensions.as_ref().map_or(1, Vec::len),
        _ => 0,
    };
    Node {
        name,
        data_type,
        dimensions: vec![0; rank],
        value,
        ..Node::new(id, "", NodeClass::Variable).of_type(VariableTypeId::PropertyType)
    }
}

impl Store {
    pub(super) fn new(bells: Arc<Bells>) -> Self {
        use NodeClass::{Object, ObjectType, VariableType};
        let mut graph = Fixed::standard();
        let mirror = ObjectTypeId::SubscribedDataSetMirrorType;
        let known: [(NodeId, _, _); _] = [
            (ObjectTypeId::FolderType.into(), "FolderType", ObjectType),
            (mirror.into(), "SubscribedDataSetMirrorType", ObjectType),
            (
                VariableTypeId::AnalogItemType.into(),
                "AnalogItemType",
                VariableType,
            ),
        ];
        (graph.nodes).extend(known.map(|(id, name, class)| (id.clone(), node(id, name, class))));
        for name in FOLDERS {
            let folder = node(id(name), name, Object).of_type(ObjectTypeId::FolderType);
            graph.add(ObjectId::ObjectsFolder, ReferenceTypeId::Organizes, folder);
        }
        Self {
            graph,
            cells: HashMap::new(),
            rules: HashMap::new(),
            mirrors: Mirrors::default(),
            items: HashMap::new(),
            declared: BTreeMap::new(),
            bells,
        }
    }

    /// A variable whose type and bounds stay keeps its value.
    pub(super) fn declare(&mut self, wanted: &BTreeMap<String, Variable>) {
        let old = std::mem::replace(&mut self.declared, wanted.clone());
        let (mut former, mut changed) = (HashMap::new(), Vec::new());
        for (name, _) in old.iter().filter(|it| wanted.get(it.0) != Some(it.1)) {
            self.graph.remove(&id(name));
            former.extend(self.cells.remove_entry(&id(name)));
            changed.push(id(name));
        }
        for (name, new) in wanted.iter().filter(|it| old.get(it.0) != Some(it.1)) {
            let kept = former.remove(&id(name)).filter(|it| it.field == new.field);
            self.add(new, kept.map_or_else(|| first_value(new), |it| it.value));
            changed.push(id(name));
        }
        self.tell(&changed);
    }

    fn add(&mut self, variable: &Variable, value: DataValue) {
        let Variable { field, .. } = variable;
        let mut node = Node {
            data_type: NodeId::new(0, u32::from(field.data_type.builtin().id())),
            dimensions: field.array_dimensions.clone(),
            ..node(id(&field.name), &field.name, NodeClass::Variable)
        };
        if variable.writable {
            node.access |= AccessLevel::CURRENT_WRITE
                | AccessLevel::STATUS_WRITE
                | AccessLevel::TIMESTAMP_WRITE;
        }
        if variable.eu_range.is_some() {
            node.type_definition = VariableTypeId::AnalogItemType.into();
        }
        let is_any = node.data_type == DataTypeId::BaseDataType && node.dimensions.is_empty();
        let cell = Cell {
            value,
            field: field.clone(),
            rank: if is_any {
                -2
            } else {
                crate::mapping::value_rank(&node.dimensions)
            },
            description: (variable.description.as_deref())
                .map_or_else(LocalizedText::null, Into::into),
        };
        let own = (self.graph).add(id(FOLDERS[0]), ReferenceTypeId::Organizes, node);
        if let Some((low, high)) = variable.eu_range {
            let range = ExtensionObject::from_message(Range { low, high }).into();
            let place = id(&format!("{}.{}.@EURange", FOLDERS[0], field.name));
            let range = property(place, "EURange".into(), DataTypeId::Range.into(), range);
            self.graph.add_property(&own, range);
        }
        self.cells.insert(own, cell);
    }

    /// Whether clients may write it, if it is a declared variable.
    pub(super) fn is_writable(&self, id: &NodeId) -> Option<bool> {
        let declared = self.declared.get(group(id));
        declared
            .filter(|_| id.namespace == NAMESPACE)
            .map(|it| it.writable)
    }

    pub(super) fn allows(&self, id: &NodeId, rights: Rights, wanted: PermissionType) -> bool {
        (self.rules.get(id)).is_none_or(|rules| rights.granted(rules).contains(wanted))
    }

    /// Items outlast a change of their nodes' RolePermissions.
    pub(super) fn restrict_items(&mut self) {
        for items in self.items.values_mut() {
            items.restrict(|id, roles| {
                let granted = self.rules.get(id).map(|rules| Rights(roles).granted(rules));
                granted.is_none_or(|it| it.contains(PermissionType::Read))
            });
        }
    }

    pub(super) fn attribute(
        &self,
        id: &NodeId,
        attribute: AttributeId,
        rights: Rights,
    ) -> Result<DataValue, StatusCode> {
        use AttributeId as A;
        let node = (self.graph.nodes.get(id)).ok_or(StatusCode::BadNodeIdUnknown)?;
        let needed = match attribute {
            A::Value => PermissionType::Read,
            A::RolePermissions => PermissionType::ReadRolePermissions,
            _ => PermissionType::Browse,
        };
        if !self.allows(id, rights, needed) {
            return Err(StatusCode::BadUserAccessDenied);
        }
        let listed = |rules: Vec<_>| {
            let objects = rules
                .into_iter()
                .map(ExtensionObject::from_message::<RolePermissionType>);
            Variant::from(objects.collect::<Vec<_>>())
        };
        let value = match (attribute, self.cells.get(id), self.rules.get(id)) {
            (A::Value, Some(cell), _) => return Ok(cell.present()),
            (A::Value, None, _) => return node.attribute(attribute, false).map(DataValue::new_now),
            (A::ValueRank, Some(cell), _) => cell.rank.into(),
            (A::Description, Some(cell), _) => cell.description.clone().into(),
            (A::RolePermissions, _, Some(rules)) => listed(rules.to_vec()),
            (A::UserRolePermissions, _, Some(rules)) => {
                listed(rights.own(rules).cloned().collect())
            }
            (A::UserAccessLevel, Some(_), rules) if rules.is_some() || !rights.operates() => {
                u8::from(self.allows(id, rights, PermissionType::Read)).into()
            }
            _ => node.attribute(attribute, rights.operates())?,
        };
        Ok(DataValue {
            value: Some(value),
            ..fault(StatusCode::Good)
        })
    }

    /// Gives the references of `id` from number `cursor` on. `Break` says that more are to come.
    pub(super) fn browse(
        &self,
        (id, rights): (&NodeId, Rights),
        cursor: &mut usize,
        visitor: &mut impl Visitor,
    ) -> ControlFlow<()> {
        let visible = |id| {
            self.graph
                .nodes
                .get(id)
                .filter(|_| self.allows(id, rights, PermissionType::Browse))
        };
        let Some(node) = visible(id) else {
            return ControlFlow::Continue(());
        };
        let ty = (
            ReferenceTypeId::HasTypeDefinition,
            true,
            &node.type_definition,
        );
        let stored = self.graph.references.get(id).into_iter().flatten();
        let stored = stored.map(|it| (it.kind, it.forward, &it.target));
        let all = (id.namespace >= NAMESPACE)
            .then_some(ty)
            .into_iter()
            .chain(stored);
        for (kind, forward, target) in all.skip(*cursor) {
            if visitor.wants(kind, forward)
                && let Some(target) = visible(target)
            {
                visitor.visit(kind, forward, target)?;
            }
            *cursor += 1;
        }
        ControlFlow::Continue(())
    }

    /// Whoever calls it has seen to the right to write. Items are told by [`tell`](Self::tell).
    pub(super) fn write(&mut self, write: &ParsedWriteValue) -> Result<(), StatusCode> {
        let cell = (self.cells.get_mut(&write.node_id)).ok_or(StatusCode::BadNodeIdUnknown)?;
        let (given, status) = (
            write.value.value.clone().unwrap_or_default(),
            write.value.status(),
        );
        let value = match given {
            _ if status.is_bad() => cell.value.value.take(),
            Variant::Empty if write.index_range.is_none() => None,
            given if write.index_range.is_none() => Some(fit(given, &cell.field)?),
            part => {
                let whole = cell.value.value.clone().unwrap_or_default();
                if whole.scalar_type_id() != part.scalar_type_id() {
                    return Err(StatusCode::BadTypeMismatch);
                }
                Some(fit(splice(whole, &write.index_range, &part)?, &cell.field)?)
            }
        };
        let now = DateTime::now();
        cell.value = DataValue {
            value,
            status: Some(status),
            source_timestamp: write.value.source_timestamp.or(Some(now)),
            source_picoseconds: write.value.source_picoseconds,
            server_timestamp: Some(now),
            server_picoseconds: None,
        };
        Ok(())
    }

    /// Tells monitored items and samplers of variables that have changed, come or gone.
    pub(super) fn tell<'a>(&mut self, changed: impl IntoIterator<Item = &'a NodeId>) {
        let groups = changed.into_iter().map(group).collect::<Vec<_>>();
        for items in self.items.values_mut() {
            for group in &groups {
                items.notify(group, |id| present(&self.graph, &self.cells, id));
            }
        }
        self.bells.ring(groups.into_iter());
    }

    pub(super) fn catch_up(&mut self, manager: u64) {
        if let Some(items) = self.items.get_mut(&manager) {
            items.catch_up(|id| present(&self.graph, &self.cells, id));
        }
    }
}

fn present(graph: &Fixed, cells: &HashMap<NodeId, Cell>, id: &NodeId) -> DataValue {
    let property = || {
        graph
            .nodes
            .get(id)
            .map(|it| DataValue::new_now(it.value.clone()))
    };
    (cells.get(id).map(Cell::present).or_else(property))
        .unwrap_or_else(|| fault(StatusCode::BadNodeIdUnknown))
}

impl Cell {
    fn present(&self) -> DataValue {
        let value = self.value.value.as_ref();
        DataValue {
            value: value.filter(|_| !self.value.status().is_bad()).cloned(),
            ..self.value
        }
    }
}

/// The configured value, or else the default, of which nobody can say that it is right.
fn first_value(variable: &Variable) -> DataValue {
    let limits = DecodingOptions {
        max_string_length: MAX_MESSAGE,
        max_byte_string_length: MAX_MESSAGE,
        max_array_length: MAX_MESSAGE,
        ..Default::default()
    };
    let context = ContextOwned::new_default(NamespaceMap::new(), limits);
    let decode = |mut bytes: &[u8]| Variant::decode(&mut bytes, &context.context()).ok();
    match variable.value.as_deref().and_then(decode) {
        Some(value) => DataValue::new_now(value),
        None => DataValue {
            status: Some(StatusCode::UncertainInitialValue),
            ..DataValue::new_now(variant_into(&default_value(&variable.field)).unwrap_or_default())
        },
    }
}
