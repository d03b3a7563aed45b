//! Reading and browsing, and from the nodes that users name to a server's NodeIds.

use std::collections::HashMap;

use opcua::types::{
    self as ua, AttributeId, BrowseDescription, BrowseDirection, BrowseNextRequest, BrowseRequest,
    BrowseResultMask, DataValue, NodeId, ObjectId, QualifiedName, ReadRequest, ReadValueId,
    ReferenceDescription, ReferenceTypeId, StatusCode, TimestampsToReturn, VariableId, Variant,
};
use taktgate_control_plan::{BrowseName, Namespace, Node};

use crate::{Error, Session};

/// The most references of one node, which also bounds the BrowseNext requests for them.
const MAX_REFERENCES: usize = 200_000;

impl Session {
    /// One result for each node, in as many requests as the server's limit needs.
    pub async fn read(&self, nodes: &[ReadValueId]) -> Result<Vec<DataValue>, Error> {
        let mut values = Vec::with_capacity(nodes.len());
        for batch in nodes.chunks(self.nodes_per_read) {
            let request = ReadRequest {
                timestamps_to_return: TimestampsToReturn::Neither,
                nodes_to_read: Some(batch.to_vec()),
                ..Default::default()
            };
            let results = self.call(request).await?.results;
            let results = results.filter(|results| results.len() == batch.len());
            values.extend(results.ok_or(StatusCode::BadUnknownResponse)?);
        }
        Ok(values)
    }

    /// Some attributes of one node.
    pub async fn attributes<const N: usize>(
        &self,
        node: &NodeId,
        attributes: [AttributeId; N],
    ) -> Result<[DataValue; N], Error> {
        let nodes = attributes.map(|attribute| ReadValueId::new(node.clone(), attribute));
        let values = self.read(&nodes).await?.try_into();
        values.or(Err(StatusCode::BadUnknownResponse.into()))
    }

    /// The references of one kind and its subtypes, to nodes of this server.
    pub(crate) async fn browse(
        &self,
        node: &NodeId,
        browse_direction: BrowseDirection,
        kind: ReferenceTypeId,
    ) -> Result<Vec<ReferenceDescription>, Error> {
        let request = BrowseRequest {
            nodes_to_browse: Some(vec![BrowseDescription {
                node_id: node.clone(),
                browse_direction,
                reference_type_id: kind.into(),
                include_subtypes: true,
                node_class_mask: 0,
                result_mask: BrowseResultMask::All as u32,
            }]),
            ..Default::default()
        };
        let mut results = self.call(request).await?.results;
        let (mut references, mut effort) = (Vec::new(), 0);
        while effort <= MAX_REFERENCES {
            let result = results.and_then(|mut results| results.pop());
            let result = result.ok_or(StatusCode::BadUnknownResponse)?;
            if result.status_code.is_bad() {
                return Err(result.status_code.into());
            }
            let more = result.references.unwrap_or_default();
            effort += more.len().max(1);
            references.extend(more.into_iter().filter(|it| it.node_id.server_index == 0));
            if result.continuation_point.is_null_or_empty() {
                return Ok(references);
            }
            let request = BrowseNextRequest {
                continuation_points: Some(vec![result.continuation_point]),
                ..Default::default()
            };
            results = self.call(request).await?.results;
        }
        let text = format!("{node} has more than {MAX_REFERENCES} references");
        Err(Error::new(StatusCode::BadTooManyMatches, text))
    }

    /// The targets of a node's hierarchical references.
    pub async fn children(&self, node: &NodeId) -> Result<Vec<ReferenceDescription>, Error> {
        let kind = ReferenceTypeId::HierarchicalReferences;
        self.browse(node, BrowseDirection::Forward, kind).await
    }
}

/// The children of a node by name, each with the namespace of that name.
type Children = HashMap<String, Vec<(u16, NodeId)>>;

/// Finds nodes in the address space as it is now. It browses each folder once.
pub struct Resolver<'a> {
    session: &'a Session,
    namespaces: Vec<String>,
    folders: HashMap<NodeId, Children>,
}

impl<'a> Resolver<'a> {
    /// Reads the NamespaceArray.
    pub async fn new(session: &'a Session) -> Result<Self, Error> {
        let uri = |value: &Variant| match value {
            Variant::String(uri) => uri.as_ref().to_owned(),
            _ => String::new(),
        };
        let namespaces = match session.value_of(VariableId::Server_NamespaceArray).await? {
            Some(Variant::Array(array)) => array.values.iter().map(uri).collect(),
            _ => Vec::new(),
        };
        Ok(Self {
            session,
            namespaces,
            folders: HashMap::new(),
        })
    }

    /// The server's id for a node. Only a path is checked to lead somewhere.
    pub async fn node(&mut self, node: &Node) -> Result<NodeId, Error> {
        let path = match node {
            Node::Path(path) => path,
            Node::Id(namespace, identifier) => {
                return Ok(taktgate_pubsub::node_id_into(&taktgate_uadp::NodeId {
                    namespace: self.index(namespace)?,
                    identifier: identifier.clone(),
                }));
            }
        };
        let mut at = ObjectId::RootFolder.into();
        for (depth, step) in path.iter().enumerate() {
            at = self
                .child(at, step)
                .await
                .map_err(|error| error.during(Node::Path(path[..=depth].to_vec())))?;
        }
        Ok(at)
    }

    /// The name of a field of an event. With no namespace it is one of the standard's.
    pub fn name(&self, name: &BrowseName) -> Result<QualifiedName, Error> {
        let namespace = name.namespace.as_ref().map_or(Ok(0), |it| self.index(it))?;
        Ok(QualifiedName::new(namespace, &name.name))
    }

    /// The form of an id that still holds when the server numbers its namespaces anew.
    pub fn portable(&self, id: &ua::NodeId) -> Node {
        let namespace = match self.namespaces.get(usize::from(id.namespace)) {
            Some(uri) if id.namespace != 0 && !uri.is_empty() => Namespace::Uri(uri.clone()),
            _ => Namespace::Index(id.namespace),
        };
        Node::Id(namespace, taktgate_pubsub::node_id_from(id).identifier)
    }

    fn index(&self, namespace: &Namespace) -> Result<u16, Error> {
        let uri = match namespace {
            Namespace::Index(index) => return Ok(*index),
            Namespace::Uri(uri) => uri,
        };
        let found = (0..=u16::MAX).zip(&self.namespaces).find(|it| it.1 == uri);
        found.map(|(index, _)| index).ok_or_else(|| {
            let known = self.namespaces.join(", ");
            let text = format!("the server has no namespace {uri}, only {known}");
            Error::new(StatusCode::BadNodeIdUnknown, text)
        })
    }

    async fn child(&mut self, parent: NodeId, step: &BrowseName) -> Result<NodeId, Error> {
        let wanted = step
            .namespace
            .as_ref()
            .map(|it| self.index(it))
            .transpose()?;
        if !self.folders.contains_key(&parent) {
            let mut children = Children::new();
            for child in self.session.children(&parent).await? {
                let found = (child.browse_name.namespace_index, child.node_id.node_id);
                let same_name = children.entry(child.browse_name.name.as_ref().into());
                same_name.or_default().push(found);
            }
            self.folders.insert(parent.clone(), children);
        }
        let named = self.folders[&parent].get(&step.name).into_iter().flatten();
        let mut fitting = named.filter(|(index, _)| wanted.is_none_or(|it| it == *index));
        let missing = || Error::new(StatusCode::BadNoMatch, "the server has no such node");
        let (_, id) = fitting.next().ok_or_else(missing)?;
        if fitting.any(|(_, other)| other != id) {
            let text = "several nodes have this name; give its namespace, or the node's id";
            return Err(Error::new(StatusCode::BadTooManyMatches, text));
        }
        Ok(id.clone())
    }
}
