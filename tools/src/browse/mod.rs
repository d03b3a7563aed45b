//! `taktgate browse`: a server's address space as a tree, or as a configuration.

mod emit;
mod show;

use std::collections::HashSet;

use futures::{StreamExt, stream};
use opcua::types::{
    AttributeId, NodeClass, NodeId, ObjectId, ReadValueId, ReferenceTypeId, StatusCode,
    Variant as UaVariant,
};
use taktgate_control_plan::{Node, OpcUaConnection};
use taktgate_opcua::{Error, Pki, Resolver, Session, plain};
use taktgate_uadp::plain::Variant;
use taktgate_uadp::{BuiltinType, DataType};

pub use self::emit::ConnectionFiles;

/// The most nodes in a tree.
const MAX_NODES: usize = 200_000;
/// How many Browse requests are under way at once. Small servers have few continuation points.
const CONCURRENCY: usize = 2;
/// How many variables are read at once. Their values must fit one message.
const VARIABLES_PER_READ: usize = 100;

/// A part of a server's address space, with the values that it had.
#[derive(Debug)]
pub struct Tree {
    /// The root comes first, and each node before its children.
    nodes: Vec<Entry>,
    /// Whether the limit of 200,000 nodes has left some out.
    pub is_cut: bool,
}

#[derive(Debug)]
struct Entry {
    name: String,
    id: NodeId,
    /// The id with its namespace's URI.
    portable: Node,
    class: NodeClass,
    is_property: bool,
    variable: Option<Variable>,
    children: Vec<usize>,
    /// Why its children are not there.
    unopened: Option<String>,
}

#[derive(Debug)]
struct Variable {
    data_type: DataType,
    value: Result<Variant, StatusCode>,
}

impl Tree {
    /// Connects, and follows hierarchical references from `root` for `depth` levels. A node that
    /// is reached twice is listed once. The standard's Server object is opened only as the root.
    pub fn browse(
        settings: &OpcUaConnection,
        pki: &Pki,
        root: &Node,
        depth: usize,
    ) -> Result<Self, Error> {
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build();
        let runtime = runtime.map_err(|error| Error::new(StatusCode::BadInternalError, error))?;
        runtime.block_on(async {
            let session = Session::open(settings, pki).await;
            let session = session.map_err(|error| error.during(&settings.endpoint_url))?;
            let tree = Self::walk(&session, root, depth).await;
            session.close().await;
            tree
        })
    }

    async fn walk(session: &Session, root: &Node, depth: usize) -> Result<Self, Error> {
        let mut resolver = Resolver::new(session).await?;
        let id = resolver.node(root).await?;
        let attributes = [AttributeId::BrowseName, AttributeId::NodeClass];
        let [name, class] = session.attributes(&id, attributes).await?;
        let (Some(UaVariant::QualifiedName(name)), Some(UaVariant::Int32(class))) =
            (&name.value, class.value)
        else {
            return Err(Error::from(name.status()).during(root));
        };
        let entry = |name: &str, id: NodeId, class, is_property| Entry {
            name: name.into(),
            portable: resolver.portable(&id),
            id,
            class,
            is_property,
            variable: None,
            children: Vec::new(),
            unopened: None,
        };
        let mut seen = HashSet::from([id.clone()]);
        let mut nodes = vec![entry(name.name.as_ref(), id, class.try_into()?, false)];
        let mut level = 0..1;
        for _ in 0..depth {
            let parents: Vec<_> = level.clone().map(|at| (at, nodes[at].id.clone())).collect();
            let mut browsed = stream::iter(parents)
                .map(async |(at, id)| match at > 0 && id == ObjectId::Server {
                    true => (
                        at,
                        Err(Error::new(StatusCode::Good, "browse i=2253 to see inside")),
                    ),
                    false => (at, session.children(&id).await),
                })
                .buffered(CONCURRENCY);
            while nodes.len() < MAX_NODES
                && let Some((parent, children)) = browsed.next().await
            {
                nodes[parent].unopened = children.as_ref().err().map(Error::to_string);
                for child in children.unwrap_or_default() {
                    let (id, place) = (child.node_id.node_id, nodes.len());
                    if place < MAX_NODES && seen.insert(id.clone()) {
                        let is_property = child.reference_type_id == ReferenceTypeId::HasProperty;
                        let name = child.browse_name.name.as_ref();
                        nodes.push(entry(name, id, child.node_class, is_property));
                        nodes[parent].children.push(place);
                    }
                }
            }
            level = level.end..nodes.len();
        }
        let variables = nodes
            .iter_mut()
            .filter(|it| it.class == NodeClass::Variable);
        for batch in Vec::from_iter(variables).chunks_mut(VARIABLES_PER_READ) {
            read(session, batch).await?;
        }
        let is_cut = nodes.len() == MAX_NODES;
        Ok(Self { nodes, is_cut })
    }
}

async fn read(session: &Session, variables: &mut [&mut Entry]) -> Result<(), Error> {
    let wanted = variables.iter().flat_map(|entry| {
        [AttributeId::DataType, AttributeId::Value].map(|it| ReadValueId::new(entry.id.clone(), it))
    });
    let values = session.read(&Vec::from_iter(wanted)).await?;
    for (entry, [type_id, value]) in variables.iter_mut().zip(values.as_chunks().0) {
        let data_type = match &type_id.value {
            Some(UaVariant::NodeId(id)) => session.data_type(id).await.ok(),
            _ => None,
        };
        let mut value = match value.status() {
            status if status.is_bad() => Err(status),
            _ => (plain(value).map(|it| it.value.unwrap_or_default())).map_err(|it| it.status()),
        };
        if let Ok(value) = &mut value {
            // A structure that is not described shows as bytes.
            let _ = session.expand(value, Some(&entry.id)).await;
        }
        let data_type = data_type.unwrap_or(BuiltinType::Variant.into());
        entry.variable = Some(Variable { data_type, value });
    }
    Ok(())
}
