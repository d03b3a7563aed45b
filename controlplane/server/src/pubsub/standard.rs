//! What the standard's NodeSet declares, which gives our nodes their attributes and references.

use std::collections::{HashMap, HashSet};

use opcua::nodes::{DefaultTypeTree, NodeType};
use opcua::server::address_space::AddressSpace;
use opcua::types::{
    BrowseDirection, DataEncoding, NodeClass, NodeId, NumericRange, ObjectId, ObjectTypeId as Type,
    ReferenceTypeId as Reference, TimestampsToReturn,
};

use super::id;
use crate::space::Node;

/// The types whose methods we serve. A client may call one by the NodeId that it has there.
const WITH_METHODS: [Type; 16] = [
    Type::PublishSubscribeType,
    Type::PubSubConnectionType,
    Type::WriterGroupType,
    Type::ReaderGroupType,
    Type::DataSetReaderType,
    Type::DataSetFolderType,
    Type::SubscribedDataSetFolderType,
    Type::PublishedDataItemsType,
    Type::PublishedEventsType,
    Type::ExtensionFieldsType,
    Type::TargetVariablesType,
    Type::PubSubStatusType,
    Type::PubSubDiagnosticsType,
    Type::FileType,
    Type::PubSubConfigurationType,
    Type::PriorityMappingTableType,
];
/// The members of PublishSubscribe that are the key service's.
const KEY_SERVICE: [&str; 5] = [
    "GetSecurityKeys",
    "GetSecurityGroup",
    "SetSecurityKeys",
    "SecurityGroups",
    "KeyPushTargets",
];

pub(super) struct Declared {
    pub(super) node: Node,
    /// Its components and properties, by name.
    members: HashMap<String, (Reference, u32)>,
    supertype: Option<u32>,
}

#[derive(Default)]
pub(super) struct Standard {
    nodes: HashMap<u32, Declared>,
    /// The paths of those of our nodes that have a NodeId of the standard's.
    paths: HashMap<u32, String>,
    ids: HashMap<String, u32>,
    /// The methods of [`WITH_METHODS`].
    methods: HashSet<u32>,
}

fn number(id: &NodeId) -> Option<u32> {
    id.as_u32().filter(|_| id.namespace == 0)
}

impl Standard {
    pub(super) fn new(space: &AddressSpace, types: &DefaultTypeTree) -> Self {
        let mut standard = Self::default();
        let tops = [ObjectId::PublishSubscribe, ObjectId::MappingTables].map(|it| it as u32);
        let mut waiting = Vec::from(tops.map(|it| (it, None)));
        waiting.push((Type::BaseObjectType as u32, None));
        waiting.push((opcua::types::VariableTypeId::BaseVariableType as u32, None));
        while let Some((id, supertype)) = waiting.pop() {
            if !standard.nodes.contains_key(&id)
                && let Some(declared) = declare(space, types, (id, supertype), &mut waiting)
            {
                standard.nodes.insert(id, declared);
            }
        }
        for (id, path) in id::STANDARD {
            standard.name(id as u32, path.into());
        }
        let mut waiting = Vec::from(WITH_METHODS.map(|it| it as u32));
        while let Some(id) = waiting.pop() {
            if (standard.nodes.get(&id)).is_some_and(|it| it.node.class == NodeClass::Method) {
                standard.methods.insert(id);
            }
            waiting.extend(standard.our_members(id).into_iter().map(|it| it.1));
        }
        standard
    }

    fn our_members(&self, id: u32) -> Vec<(String, u32)> {
        let all = self.nodes.get(&id).into_iter().flat_map(|it| &it.members);
        (all.filter(|(name, _)| !KEY_SERVICE.contains(&name.as_str())))
            .map(|(name, (_, id))| (name.clone(), *id))
            .collect()
    }

    fn name(&mut self, id: u32, path: String) {
        for (name, member) in self.our_members(id) {
            if id::STANDARD.iter().all(|it| it.0 as u32 != member) {
                self.name(member, format!("{path}.{name}"));
            }
        }
        self.ids.insert(path.clone(), id);
        self.paths.insert(id, path);
    }

    /// `None` if it is none of ours. The node need not exist.
    pub(super) fn path<'a>(&'a self, id: &'a NodeId) -> Option<&'a str> {
        match number(id) {
            Some(id) => self.paths.get(&id).map(String::as_str),
            None => id::path(id).filter(|path| !self.ids.contains_key(*path)),
        }
    }

    pub(super) fn id(&self, path: &str) -> NodeId {
        (self.ids.get(path)).map_or_else(|| id::node(path), |&id| NodeId::new(0, id))
    }

    pub(super) fn get(&self, id: &NodeId) -> Option<&Declared> {
        self.nodes.get(&number(id)?)
    }

    pub(super) fn is_method_of_a_type(&self, id: &NodeId) -> bool {
        number(id).is_some_and(|id| self.methods.contains(&id))
    }

    /// A type and its supertypes.
    pub(super) fn lineage(&self, ty: &NodeId) -> impl Iterator<Item = &Declared> + use<'_> {
        std::iter::successors(self.get(ty), |it| self.nodes.get(&it.supertype?))
    }

    /// What each of `owners` declares of its member `name`.
    pub(super) fn members<'a>(
        &'a self,
        owners: &[&'a Declared],
        name: &str,
    ) -> Vec<(Reference, &'a Declared)> {
        let found = owners.iter().filter_map(|it| it.members.get(name));
        (found.filter_map(|(kind, id)| Some((*kind, self.nodes.get(id)?)))).collect()
    }
}

/// Adds its members and subtypes to `waiting`.
fn declare(
    space: &AddressSpace,
    types: &DefaultTypeTree,
    (id, supertype): (u32, Option<u32>),
    waiting: &mut Vec<(u32, Option<u32>)>,
) -> Option<Declared> {
    let own = NodeId::new(0, id);
    let found = space.find(&own)?;
    let (name, class) = (&found.as_node().browse_name().name, found.node_class());
    let mut node = Node::new(own.clone(), name.as_ref(), class).standard();
    if let NodeType::Variable(variable) = found {
        node.data_type = variable.data_type();
        node.dimensions = vec![0; usize::try_from(variable.value_rank()).unwrap_or(0)];
        let whole = &NumericRange::None;
        let value = variable.value(
            TimestampsToReturn::Neither,
            whole,
            &DataEncoding::Binary,
            0.0,
        );
        node.value = value.value.unwrap_or_default();
    }
    let mut members = HashMap::new();
    let any = None::<(NodeId, bool)>;
    for reference in space.find_references(&own, any, types, BrowseDirection::Forward) {
        let kind = reference.reference_type.as_reference_type_id();
        let (Ok(kind), Some(target)) = (kind, number(reference.target_node)) else {
            continue;
        };
        match kind {
            Reference::HasTypeDefinition => node.type_definition = reference.target_node.clone(),
            Reference::HasSubtype => waiting.push((target, Some(id))),
            Reference::HasComponent | Reference::HasProperty => {
                if let Some(member) = space.find(reference.target_node) {
                    let name = member.as_node().browse_name().name.to_string();
                    members.insert(name, (kind, target));
                    waiting.push((target, None));
                }
            }
            _ => {}
        }
    }
    Some(Declared {
        node,
        members,
        supertype,
    })
}
