//! Any node of the address space, for the gateway itself. It reads with an observer's rights.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::sync::{Arc, Mutex, MutexGuard, Weak};

use opcua::server::node_manager::ParsedWriteValue;
use opcua::types::{
    AttributeId, DataValue, Identifier, NodeId, ObjectId, QualifiedName, ReferenceTypeId,
    StatusCode, Variant,
};
use taktgate_control_plan::variables::NAMESPACE;
use taktgate_control_plan::{BrowseName, Namespace, Node as Named};
use taktgate_pubsub::node_id_into;

use super::events::Listener;
use super::namespaces::Namespaces;
use super::rights::Rights;
use super::store::{self, Store};
use super::{Bells, Served, standard};
use crate::browse::Visitor;
use crate::space::{self, Node};
use crate::{lock, mapping};

const UNKNOWN: StatusCode = StatusCode::BadNodeIdUnknown;

pub(super) struct Directory {
    store: Mutex<Store>,
    pub(super) namespaces: Mutex<Namespaces>,
    /// A node that several have is that of the first.
    pub(super) servers: Mutex<BTreeMap<String, Arc<Served>>>,
    pub(super) bells: Arc<Bells>,
    pub(super) listeners: Mutex<Vec<Weak<Listener>>>,
}

/// Finds the child of a name, or with no name the supertype.
struct Finder<'a> {
    name: Option<(Option<u16>, &'a str)>,
    found: Option<NodeId>,
}

impl Visitor for Finder<'_> {
    fn wants(&self, kind: ReferenceTypeId, forward: bool) -> bool {
        use ReferenceTypeId::{HasSubtype, HasTypeDefinition};
        match self.name {
            Some(_) => forward && !matches!(kind, HasSubtype | HasTypeDefinition),
            None => !forward && kind == HasSubtype,
        }
    }

    fn visit(&mut self, _: ReferenceTypeId, _: bool, target: &Node) -> ControlFlow<()> {
        let is_it = |(namespace, name): (Option<u16>, &str)| {
            target.name.name.as_ref() == name
                && namespace.is_none_or(|it| it == target.name.namespace_index)
        };
        if !self.name.is_none_or(is_it) {
            return ControlFlow::Continue(());
        }
        self.found = Some(target.id.clone());
        ControlFlow::Break(())
    }

    fn only(&self) -> Option<&str> {
        self.name.map(|it| it.1)
    }
}

impl Default for Directory {
    fn default() -> Self {
        let bells = Arc::new(Bells::default());
        Self {
            store: Mutex::new(Store::new(Arc::clone(&bells))),
            namespaces: Mutex::default(),
            servers: Mutex::default(),
            bells,
            listeners: Mutex::default(),
        }
    }
}

/// The name under which the [`Bells`] ring for a node, if they do.
pub(super) fn group(id: &NodeId) -> Option<&str> {
    match id.namespace {
        mapping::NAMESPACE => Some(space::group(id)),
        NAMESPACE => Some(store::group(id)),
        _ => None,
    }
}

impl Directory {
    pub(super) fn store(&self) -> MutexGuard<'_, Store> {
        lock(&self.store)
    }

    pub(super) fn servers(&self) -> Vec<Arc<Served>> {
        lock(&self.servers).values().cloned().collect()
    }

    /// The values of one manager are all of one moment, so the members of an instance agree.
    pub(super) fn read(
        &self,
        wanted: &[(&NodeId, AttributeId)],
    ) -> Vec<Result<DataValue, StatusCode>> {
        let mut results = vec![Err(UNKNOWN); wanted.len()];
        if wanted.iter().any(|it| it.0.namespace >= NAMESPACE) {
            let (store, own) = (self.store(), results.iter_mut().zip(wanted));
            for (result, &(id, attribute)) in own.filter(|it| it.1.0.namespace >= NAMESPACE) {
                *result = store.attribute(id, attribute, Rights::OBSERVER);
            }
        }
        for server in self.servers() {
            let open = results.iter_mut().zip(wanted);
            let (dds, rest): (Vec<_>, Vec<_>) = open
                .filter(|(result, (id, _))| {
                    matches!(result, Err(UNKNOWN)) && id.namespace < NAMESPACE
                })
                .partition(|(_, (id, _))| id.namespace == mapping::NAMESPACE);
            if !dds.is_empty() {
                server.space.read(dds);
            }
            for (result, &(id, attribute)) in rest {
                let others = lock(&server.others).clone();
                *result = match others.and_then(|it| it.attribute(id, attribute)) {
                    Some(value) if value.status().is_bad() => Err(value.status()),
                    Some(value) => Ok(value),
                    None => standard::attribute(&server, id, attribute),
                };
            }
        }
        results
    }

    pub(super) fn attribute(
        &self,
        id: &NodeId,
        attribute: AttributeId,
    ) -> Result<Variant, StatusCode> {
        let value = self.read(&[(id, attribute)]).pop().ok_or(UNKNOWN)??;
        Ok(value.value.unwrap_or_default())
    }

    /// Whoever calls it has seen that the nodes are fit to be targets. The values for one DDS
    /// instance make one sample.
    pub(super) fn write(&self, writes: &[ParsedWriteValue]) -> Vec<StatusCode> {
        let mut results = vec![UNKNOWN; writes.len()];
        let is_own = |write: &ParsedWriteValue| write.node_id.namespace == NAMESPACE;
        if writes.iter().any(is_own) {
            let (mut store, own) = (self.store(), results.iter_mut().zip(writes));
            for (result, write) in own.filter(|it| is_own(it.1)) {
                *result = store.write(write).err().unwrap_or(StatusCode::Good);
            }
            let written = writes.iter().zip(&results).filter(|it| it.1.is_good());
            store.tell(written.map(|it| &it.0.node_id));
        }
        for server in self.servers() {
            let open = results.iter_mut().zip(writes);
            let (results, writes): (Vec<_>, Vec<_>) =
                open.filter(|it| *it.0 == UNKNOWN && !is_own(it.1)).unzip();
            if !writes.is_empty() {
                for (result, status) in results.into_iter().zip(server.space.write(&writes)) {
                    *result = status;
                }
            }
        }
        results
    }

    /// With no `namespace`, any will do.
    pub(super) fn child(&self, of: &NodeId, namespace: Option<u16>, name: &str) -> Option<NodeId> {
        let standard = |server: &Served| match namespace {
            None | Some(0) => standard::child(server, of, name),
            _ => None,
        };
        self.find(of, Some((namespace, name)), standard)
    }

    /// `ty` and then its supertypes.
    pub(super) fn lineage(&self, ty: &NodeId) -> impl Iterator<Item = NodeId> {
        let supertype = |ty: &NodeId| self.find(ty, None, |server| standard::supertype(server, ty));
        std::iter::successors(Some(ty.clone()), supertype)
    }

    fn find(
        &self,
        from: &NodeId,
        name: Option<(Option<u16>, &str)>,
        standard: impl Fn(&Served) -> Option<NodeId>,
    ) -> Option<NodeId> {
        let mut finder = Finder { name, found: None };
        _ = (self.store()).browse((from, Rights::OBSERVER), &mut 0, &mut finder);
        finder.found.take().or_else(|| {
            self.servers().iter().find_map(|server| {
                server.space.browse(from, &mut finder);
                finder.found.take().or_else(|| standard(server))
            })
        })
    }

    /// The name that the configuration means. A namespace's URI comes in braces before the text.
    pub(super) fn resolve_name(&self, name: &QualifiedName) -> QualifiedName {
        let braced = name.name.as_ref().strip_prefix('{');
        let parts = braced
            .filter(|_| name.namespace_index == 0)
            .and_then(|it| it.split_once('}'));
        let resolved = parts.and_then(|(uri, text)| {
            Some(QualifiedName::new(lock(&self.namespaces).index(uri)?, text))
        });
        resolved.unwrap_or_else(|| name.clone())
    }

    /// The node that the configuration means by `id`. A path or a namespace's URI comes as the text
    /// of a String NodeId in namespace 0.
    pub(super) fn resolve(&self, id: &NodeId) -> Result<NodeId, StatusCode> {
        let (0, Identifier::String(text)) = (id.namespace, &id.identifier) else {
            return Ok(id.clone());
        };
        let index = |namespace: &Namespace| match namespace {
            Namespace::Index(index) => Some(*index),
            Namespace::Uri(uri) => lock(&self.namespaces).index(uri),
        };
        let step = |from: NodeId, to: &BrowseName| match &to.namespace {
            Some(namespace) => self.child(&from, Some(index(namespace)?), &to.name),
            None => self.child(&from, None, &to.name),
        };
        let found = match text.as_ref().parse() {
            Ok(Named::Id(namespace, identifier)) => index(&namespace).map(|namespace| {
                node_id_into(&taktgate_uadp::NodeId {
                    namespace,
                    identifier,
                })
            }),
            Ok(Named::Path(path)) => path.iter().try_fold(ObjectId::RootFolder.into(), step),
            Err(_) => None,
        };
        found.ok_or(UNKNOWN)
    }
}
