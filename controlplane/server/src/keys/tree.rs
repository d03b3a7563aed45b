//! The nodes and references of the groups, push targets and folders of one configuration.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use opcua::types::{
    DataTypeId, DateTime, ExtensionObject, NodeClass, NodeId, ObjectId, ObjectTypeId,
    PubSubKeyPushTargetDataType, QualifiedName, ReferenceTypeId, SecurityGroupDataType, VariableId,
    VariableTypeId, Variant,
};
use taktgate_control_plan::keys::{Keys as Settings, Policy};
use taktgate_edit::Document;

use super::folders::{Path, Side, path_of};
use super::methods::Method;
use crate::host::KEYS;
use crate::space::Node;

/// The first is the default (8.5.1).
pub(super) const POLICIES: [Policy; 2] = [Policy::Aes256Ctr, Policy::Aes128Ctr];
pub(super) const POLICIES_ID: VariableId =
    VariableId::PublishSubscribe_SecurityGroups_SupportedSecurityPolicyUris;

/// An Object that has methods of ours.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Thing {
    /// PublishSubscribe.
    Service,
    Folder(Side, Path),
    /// By its SecurityGroupId.
    Group(String),
    /// By its ApplicationUri.
    Target(String),
}

impl Thing {
    pub(crate) fn id(&self) -> NodeId {
        use std::slice::from_ref;
        let (kind, names) = match self {
            Self::Service => return ObjectId::PublishSubscribe.into(),
            Self::Folder(Side::Groups, path) if path.is_empty() => {
                return ObjectId::PublishSubscribe_SecurityGroups.into();
            }
            Self::Folder(Side::Targets, path) if path.is_empty() => {
                return ObjectId::PublishSubscribe_KeyPushTargets.into();
            }
            Self::Folder(Side::Groups, path) => ("SecurityGroups", &path[..]),
            Self::Folder(Side::Targets, path) => ("KeyPushTargets", &path[..]),
            Self::Group(id) => ("SecurityGroup", from_ref(id)),
            Self::Target(uri) => ("PushTarget", from_ref(uri)),
        };
        NodeId::new(KEYS, crate::pubsub::join(kind, names))
    }
}

/// The SecurityGroupId, which is the name where it is left out.
pub(crate) fn id_of(group: &SecurityGroupDataType) -> &str {
    match group.security_group_id.as_ref() {
        "" => group.name.as_ref(),
        id => id,
    }
}

pub(super) fn milliseconds(duration: Duration) -> f64 {
    duration.as_secs_f64() * 1e3
}

/// Its type, whether it is forward, and its target.
type Reference = (ReferenceTypeId, bool, Arc<Node>);

#[derive(Default)]
pub(super) struct Tree {
    pub(super) nodes: HashMap<NodeId, Arc<Node>>,
    /// Of the top folders, only those that the standard's own nodes lack.
    pub(super) references: HashMap<NodeId, Vec<Reference>>,
    pub(super) things: HashMap<NodeId, Thing>,
    /// The variables that give a time of a push target: its URI, and which of the two.
    pub(super) times: HashMap<NodeId, (String, usize)>,
}

fn standard(id: impl Into<NodeId>, name: &str, class: NodeClass) -> Node {
    Node::new(id.into(), name, class).standard()
}

impl Tree {
    /// What the configuration leaves to the service is shown as `settings` have it.
    pub(super) fn new(document: &Document, settings: &Settings) -> Self {
        let mut tree = Self::default();
        tree.things.insert(Thing::Service.id(), Thing::Service);
        for side in [Side::Groups, Side::Targets] {
            tree.folder(side, Path::new());
            (side.folders(document).into_iter()).for_each(|path| tree.folder(side, path));
        }
        let top = Thing::Folder(Side::Groups, Path::new()).id();
        let uris = Variant::from(POLICIES.map(|it| it.uri().to_owned()).to_vec());
        let name = "SupportedSecurityPolicyUris";
        tree.variable(&top, POLICIES_ID.into(), (name, DataTypeId::String, uris));
        for group in document.security_groups.iter().flatten() {
            tree.group(group, settings);
        }
        for target in document.pub_sub_key_push_targets.iter().flatten() {
            tree.target(target, settings);
        }
        tree
    }

    fn refer(&mut self, from: &NodeId, kind: ReferenceTypeId, to: Node) {
        let references = self.references.entry(from.clone()).or_default();
        references.push((kind, true, Arc::new(to)));
    }

    fn link(&mut self, from: &NodeId, kind: ReferenceTypeId, to: &NodeId) -> Option<()> {
        let (source, target) = (self.nodes.get(from)?, self.nodes.get(to)?);
        for (id, forward, other) in [(from, true, target), (to, false, source)] {
            let references = self.references.entry(id.clone()).or_default();
            references.push((kind, forward, Arc::clone(other)));
        }
        Some(())
    }

    /// Its methods are those of its type, so that their arguments are described once.
    fn object(&mut self, thing: Thing, name: &str, ty: ObjectTypeId) -> NodeId {
        let id = thing.id();
        let mut node = Node::new(id.clone(), name, NodeClass::Object).of_type(ty);
        node.name = QualifiedName::new(id.namespace, name);
        if id.namespace == KEYS {
            let ty = standard(ty, &format!("{ty:?}"), NodeClass::ObjectType);
            self.refer(&id, ReferenceTypeId::HasTypeDefinition, ty);
        }
        for (method, declaration, instance) in Method::ALL {
            if method.belongs_to(&thing) && (id.namespace == KEYS || instance.is_none()) {
                let method = standard(declaration, &format!("{method:?}"), NodeClass::Method);
                self.refer(&id, ReferenceTypeId::HasComponent, method);
            }
        }
        self.nodes.insert(id.clone(), Arc::new(node));
        self.things.insert(id.clone(), thing);
        id
    }

    fn variable(&mut self, owner: &NodeId, id: NodeId, property: (&str, DataTypeId, Variant)) {
        let (name, data_type, value) = property;
        let ty = VariableTypeId::PropertyType;
        let node = Node {
            data_type: data_type.into(),
            dimensions: value.is_array().then_some(0).into_iter().collect(),
            value,
            ..standard(id.clone(), name, NodeClass::Variable).of_type(ty)
        };
        self.nodes.insert(id.clone(), Arc::new(node));
        let ty = standard(ty, "PropertyType", NodeClass::VariableType);
        self.refer(&id, ReferenceTypeId::HasTypeDefinition, ty);
        self.link(owner, ReferenceTypeId::HasProperty, &id);
    }

    fn property(&mut self, owner: &NodeId, property: (&str, DataTypeId, Variant)) -> NodeId {
        let path = match &owner.identifier {
            opcua::types::Identifier::String(path) => path.as_ref(),
            _ => "",
        };
        let id = NodeId::new(KEYS, format!("{path}.{}", property.0));
        self.variable(owner, id.clone(), property);
        id
    }

    fn folder(&mut self, side: Side, mut path: Path) {
        let (top, ty) = match side {
            Side::Groups => ("SecurityGroups", ObjectTypeId::SecurityGroupFolderType),
            Side::Targets => (
                "KeyPushTargets",
                ObjectTypeId::PubSubKeyPushTargetFolderType,
            ),
        };
        let (thing, name) = (Thing::Folder(side, path.clone()), path.pop());
        let id = self.object(thing, name.as_deref().unwrap_or(top), ty);
        if name.is_some() {
            self.link(
                &Thing::Folder(side, path).id(),
                ReferenceTypeId::Organizes,
                &id,
            );
        }
    }

    fn group(&mut self, group: &SecurityGroupDataType, settings: &Settings) -> Option<()> {
        use DataTypeId as T;
        let (_, served) = settings.serving(id_of(group))?;
        let thing = Thing::Group(served.id.clone());
        let id = self.object(thing, group.name.as_ref(), ObjectTypeId::SecurityGroupType);
        for property in [
            ("SecurityGroupId", T::String, served.id.as_str().into()),
            (
                "KeyLifetime",
                T::Duration,
                milliseconds(served.key_lifetime).into(),
            ),
            ("SecurityPolicyUri", T::String, served.policy.uri().into()),
            (
                "MaxFutureKeyCount",
                T::UInt32,
                served.max_future_key_count.into(),
            ),
            (
                "MaxPastKeyCount",
                T::UInt32,
                served.max_past_key_count.into(),
            ),
        ] {
            self.property(&id, property);
        }
        let folder = Thing::Folder(Side::Groups, path_of(&group.security_group_folder));
        self.link(&folder.id(), ReferenceTypeId::HasComponent, &id)
    }

    fn target(&mut self, target: &PubSubKeyPushTargetDataType, settings: &Settings) -> Option<()> {
        use DataTypeId as T;
        let uri = target.application_uri.as_ref();
        let (_, planned) = settings.target(uri)?;
        let ty = ObjectTypeId::PubSubKeyPushTargetType;
        let id = self.object(Thing::Target(uri.into()), uri, ty);
        let token = ExtensionObject::from_message(target.user_token_type.clone());
        for property in [
            ("ApplicationUri", T::String, uri.into()),
            ("EndpointUrl", T::String, target.endpoint_url.clone().into()),
            (
                "SecurityPolicyUri",
                T::String,
                target.security_policy_uri.clone().into(),
            ),
            ("UserTokenType", T::UserTokenPolicy, token.into()),
            (
                "RequestedKeyCount",
                T::UInt16,
                planned.requested_key_count.into(),
            ),
            (
                "RetryInterval",
                T::Duration,
                milliseconds(planned.retry_interval).into(),
            ),
        ] {
            self.property(&id, property);
        }
        for (which, name) in ["LastPushExecutionTime", "LastPushErrorTime"]
            .iter()
            .enumerate()
        {
            let time = self.property(&id, (name, T::DateTime, DateTime::null().into()));
            self.times.insert(time, (uri.into(), which));
        }
        for group in (planned.security_groups.iter()).filter_map(|it| settings.served.get(it)) {
            let group = Thing::Group(group.id.clone()).id();
            self.link(&id, ReferenceTypeId::HasPushedSecurityGroup, &group);
        }
        let folder = Thing::Folder(Side::Targets, path_of(&target.push_target_folder));
        self.link(&folder.id(), ReferenceTypeId::HasComponent, &id)
    }
}
