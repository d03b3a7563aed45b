//! Any node, its value and its references, from its NodeId.

use std::ops::ControlFlow;

use opcua::nodes::AccessLevel;
use opcua::types::{
    AttributeId, DataTypeId, DataValue, LocalizedText, NodeClass, NodeId,
    ReferenceTypeId as Reference, StatusCode, VariableTypeId, Variant,
};
use taktgate_edit::{Editor, Nodes};

use super::index::{Entry, Link, Place};
use super::member::{Member, Members};
use super::model::Model;
use super::standard::{Declared, Standard};
use super::{id, properties};
use crate::browse::Visitor;
use crate::space::Node;

/// The way to a component's DiagnosticsLevel, which is no part of the configuration.
pub(super) const LEVEL: [&str; 2] = ["Diagnostics", "DiagnosticsLevel"];

/// Whether the value at `path` may change while the Document does not.
pub(super) fn is_live(path: &str) -> bool {
    matches!(
        id::split(path).1[..],
        ["Status" | "Diagnostics" | "OpenCount", ..]
    )
}

/// The address space as one session sees it at one moment.
#[derive(Clone, Copy)]
pub(super) struct View<'a> {
    pub(super) model: &'a Model,
    pub(super) standard: &'a Standard,
    pub(super) editor: &'a Editor,
    pub(super) nodes: &'a dyn Nodes,
    /// Whether the session may change the configuration.
    pub(super) configures: bool,
}

/// A node that exists.
pub(super) struct Found<'a> {
    path: String,
    /// The object that it is, or is within.
    pub(super) entry: &'a Entry,
    /// From there to the node.
    pub(super) way: Vec<&'static str>,
    pub(super) member: Member<'a>,
    /// The reference from the node whose member it is.
    kind: Option<Reference>,
    /// The standard's declarations of it, the most specific first, and then its types.
    pub(super) sources: Vec<&'a Declared>,
}

/// How far the references of a node have been given.
#[derive(Default)]
pub(super) struct Cursor {
    /// Of those that come before the links.
    own: usize,
    /// The last link. Others may come and go without one being skipped or repeated.
    link: Option<Link>,
}

impl<'a> View<'a> {
    pub(super) fn find(self, id: &NodeId) -> Option<Found<'a>> {
        self.at(self.standard.path(id)?)
    }

    fn at(self, path: &str) -> Option<Found<'a>> {
        let (object, names) = id::split(path);
        let (object, entry) = self.model.index.entries.get_key_value(object)?;
        let member = self.object(object, entry);
        let types = member
            .ty
            .into_iter()
            .flat_map(|ty| self.standard.lineage(&ty.into()));
        let top = Found {
            path: object.to_string(),
            entry,
            way: Vec::new(),
            kind: None,
            sources: types.collect(),
            member,
        };
        (names.into_iter()).try_fold(top, |owner, name| self.member(&owner, name))
    }

    pub(super) fn member(self, owner: &Found<'a>, name: &str) -> Option<Found<'a>> {
        let member = self.members(owner).into_iter().find(|it| it.name == name)?;
        self.enter(owner, member)
    }

    fn members(self, owner: &Found<'a>) -> Members<'a> {
        match &owner.member.members {
            Some(members) => members(),
            // Of these, a node has those that are declared.
            None => super::member::methods(&["InputArguments", "OutputArguments"]),
        }
    }

    fn enter(self, owner: &Found<'a>, member: Member<'a>) -> Option<Found<'a>> {
        let declarations = self.standard.members(&owner.sources, member.name);
        let (kind, first) = *declarations.first()?;
        let ty = (member.ty).map_or_else(|| first.node.type_definition.clone(), NodeId::from);
        let declarations = declarations.into_iter().map(|it| it.1);
        Some(Found {
            path: format!("{}.{}", owner.path, member.name),
            entry: owner.entry,
            way: [&owner.way[..], &[member.name]].concat(),
            kind: Some(kind),
            sources: declarations.chain(self.standard.lineage(&ty)).collect(),
            member,
        })
    }

    /// All of it but its value.
    pub(super) fn node(self, found: &Found<'a>) -> Node {
        let id = self.standard.id(&found.path);
        let mut node = match found.sources.first().filter(|_| found.kind.is_some()) {
            Some(declared) => Node {
                id,
                ..declared.node.clone()
            },
            None => Node {
                name: found.entry.name.clone(),
                ..unnamed(id, found)
            },
        };
        if let Some(ty) = found.member.ty {
            node.type_definition = ty.into();
        }
        let is_parameter = |element| taktgate_edit::is_writable(element, &found.way);
        let changes = match node.class {
            NodeClass::Variable => {
                found.way == LEVEL || found.entry.element.as_ref().is_some_and(is_parameter)
            }
            class => class == NodeClass::Method,
        };
        node.access.set(AccessLevel::CURRENT_WRITE, changes);
        node
    }

    pub(super) fn attribute(self, node: &NodeId, id: AttributeId) -> Result<DataValue, StatusCode> {
        let found = &self.find(node).ok_or(StatusCode::BadNodeIdUnknown)?;
        let value = match (id, &found.member.value) {
            (AttributeId::Value, Some(value)) => return Ok(value()),
            (AttributeId::Description, _) if let Place::Property(at) = found.entry.place => {
                LocalizedText::new("en", properties::ALL[at].description).into()
            }
            (AttributeId::MinimumSamplingInterval, Some(_)) if is_live(&found.path) => {
                (self.model.period.as_secs_f64() * 1e3).into()
            }
            _ => {
                let reads_file = found.entry.place == Place::File
                    && taktgate_edit::only_reads(found.member.name, &[Variant::Byte(1)]);
                self.node(found)
                    .attribute(id, self.configures || reads_file)?
            }
        };
        let mut value = DataValue::new_now(value);
        (value.source_timestamp, value.source_picoseconds) = (None, None);
        Ok(value)
    }

    /// Gives all references but those between two of the standard's nodes, which its manager gives.
    pub(super) fn browse(
        self,
        found: &Found<'a>,
        cursor: &mut Cursor,
        visitor: &mut impl Visitor,
    ) -> ControlFlow<()> {
        let own = self.node(found);
        let name = visitor.only().map(str::to_owned);
        let is_named = |it: &str| name.as_ref().is_none_or(|name| name == it);

        let ty = self
            .standard
            .get(&own.type_definition)
            .filter(|it| is_named(it.node.name.name.as_ref()));
        let ty = ty.map(|it| (Reference::HasTypeDefinition, true, it.node.clone()));
        let owner = found
            .kind
            .filter(|&kind| visitor.wants(kind, false))
            .and_then(|kind| {
                let owner = self.at(found.path.rsplit_once('.')?.0)?;
                Some((kind, false, self.node(&owner)))
            });
        let members = self
            .members(found)
            .into_iter()
            .filter(|it| is_named(it.name));
        let members = members.filter_map(|it| {
            let member = self.enter(found, it)?;
            Some((member.kind?, true, self.node(&member)))
        });
        for (kind, forward, target) in ty.into_iter().chain(owner).chain(members).skip(cursor.own) {
            if (own.id.namespace, target.id.namespace) != (0, 0) && visitor.wants(kind, forward) {
                visitor.visit(kind, forward, &target)?;
            }
            cursor.own += 1;
        }

        let links = self.model.index.links(&found.path);
        let given = links.partition_point(|it| Some(&it.0) <= cursor.link.as_ref());
        let ending = name.as_deref().map(id::escape).unwrap_or_default();
        for (link, kind) in links[given..]
            .iter()
            .filter(|it| it.0.target.ends_with(&ending))
        {
            if visitor.wants(*kind, link.forward)
                && let Some(target) = self.at(&link.target)
            {
                visitor.visit(*kind, link.forward, &self.node(&target))?;
            }
            cursor.link = Some(link.clone());
        }
        ControlFlow::Continue(())
    }
}

/// A node that the configuration names, and no declaration.
fn unnamed(id: NodeId, found: &Found<'_>) -> Node {
    let Some(value) = &found.member.value else {
        return Node::new(id, "", NodeClass::Object);
    };
    let mut node = Node::new(id, "", NodeClass::Variable);
    node.data_type = NodeId::from(match found.entry.place {
        Place::Class(_) => DataTypeId::DataSetMetaDataType,
        Place::Property(at) => properties::ALL[at].data_type,
        _ => {
            node.type_definition = VariableTypeId::PropertyType.into();
            DataTypeId::BaseDataType
        }
    });
    if let Some(Variant::Array(array)) = value().value {
        node.dimensions = vec![0; array.dimensions.map_or(1, |it| it.len())];
    }
    node
}
