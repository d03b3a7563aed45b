//! The methods, and the channel and the role that each takes (8.8).

use opcua::server::node_manager::RequestContext;
use opcua::types::{
    ByteString, MessageSecurityMode, MethodId, NodeId, PubSubKeyPushTargetDataType,
    SecurityGroupDataType, StatusCode, UAString, Variant,
};
use taktgate_control_plan::keys::Grantee;
use taktgate_control_plan::server::Role;
use taktgate_edit::{Refusal, arguments};
use taktgate_keys::Batch;
use taktgate_opcua::Error;

use super::changes;
use super::folders::{Side, field_of};
use super::manager::Manager;
use super::tree::{Thing, Tree, milliseconds};

/// Each has its BrowseName.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Method {
    GetSecurityKeys,
    SetSecurityKeys,
    GetSecurityGroup,
    AddSecurityGroup,
    RemoveSecurityGroup,
    AddSecurityGroupFolder,
    RemoveSecurityGroupFolder,
    InvalidateKeys,
    ForceKeyRotation,
    AddPushTarget,
    RemovePushTarget,
    AddPushTargetFolder,
    RemovePushTargetFolder,
    ConnectSecurityGroups,
    DisconnectSecurityGroups,
    TriggerKeyUpdate,
}

impl Method {
    /// Each with its node in its type, and the one that the standard has at or below PublishSubscribe.
    #[rustfmt::skip]
    pub(super) const ALL: [(Self, MethodId, Option<MethodId>); 16] = {
        use MethodId as M;
        [
            (Self::GetSecurityKeys, M::PubSubKeyServiceType_GetSecurityKeys, Some(M::PublishSubscribe_GetSecurityKeys)),
            (Self::SetSecurityKeys, M::PublishSubscribeType_SetSecurityKeys, Some(M::PublishSubscribe_SetSecurityKeys)),
            (Self::GetSecurityGroup, M::PubSubKeyServiceType_GetSecurityGroup, Some(M::PublishSubscribe_GetSecurityGroup)),
            (Self::AddSecurityGroup, M::SecurityGroupFolderType_AddSecurityGroup, Some(M::PublishSubscribe_SecurityGroups_AddSecurityGroup)),
            (Self::RemoveSecurityGroup, M::SecurityGroupFolderType_RemoveSecurityGroup, Some(M::PublishSubscribe_SecurityGroups_RemoveSecurityGroup)),
            (Self::AddSecurityGroupFolder, M::SecurityGroupFolderType_AddSecurityGroupFolder, None),
            (Self::RemoveSecurityGroupFolder, M::SecurityGroupFolderType_RemoveSecurityGroupFolder, None),
            (Self::InvalidateKeys, M::SecurityGroupType_InvalidateKeys, None),
            (Self::ForceKeyRotation, M::SecurityGroupType_ForceKeyRotation, None),
            (Self::AddPushTarget, M::PubSubKeyPushTargetFolderType_AddPushTarget, Some(M::PublishSubscribe_KeyPushTargets_AddPushTarget)),
            (Self::RemovePushTarget, M::PubSubKeyPushTargetFolderType_RemovePushTarget, Some(M::PublishSubscribe_KeyPushTargets_RemovePushTarget)),
            (Self::AddPushTargetFolder, M::PubSubKeyPushTargetFolderType_AddPushTargetFolder, None),
            (Self::RemovePushTargetFolder, M::PubSubKeyPushTargetFolderType_RemovePushTargetFolder, None),
            (Self::ConnectSecurityGroups, M::PubSubKeyPushTargetType_ConnectSecurityGroups, None),
            (Self::DisconnectSecurityGroups, M::PubSubKeyPushTargetType_DisconnectSecurityGroups, None),
            (Self::TriggerKeyUpdate, M::PubSubKeyPushTargetType_TriggerKeyUpdate, None),
        ]
    };

    pub(super) fn of(id: &NodeId) -> Option<Self> {
        let id = id.as_method_id().ok()?;
        let mut all = Self::ALL.into_iter();
        all.find_map(|(it, declared, own)| (declared == id || own == Some(id)).then_some(it))
    }

    pub(super) fn belongs_to(self, thing: &Thing) -> bool {
        use Method::*;
        match self {
            GetSecurityKeys | SetSecurityKeys | GetSecurityGroup => *thing == Thing::Service,
            AddSecurityGroup
            | RemoveSecurityGroup
            | AddSecurityGroupFolder
            | RemoveSecurityGroupFolder => matches!(thing, Thing::Folder(Side::Groups, _)),
            AddPushTarget | RemovePushTarget | AddPushTargetFolder | RemovePushTargetFolder => {
                matches!(thing, Thing::Folder(Side::Targets, _))
            }
            InvalidateKeys | ForceKeyRotation => matches!(thing, Thing::Group(_)),
            ConnectSecurityGroups | DisconnectSecurityGroups | TriggerKeyUpdate => {
                matches!(thing, Thing::Target(_))
            }
        }
    }
}

/// The status and the output arguments.
type Answer = (StatusCode, Vec<Variant>);

const DONE: Answer = (StatusCode::Good, Vec::new());

fn refusal(error: Error) -> Refusal {
    Refusal::new(error.status(), error.to_string())
}

impl Manager {
    fn grants(&self, context: &RequestContext, grantee: &Grantee) -> bool {
        match grantee {
            Grantee::Anonymous => true,
            Grantee::AuthenticatedUser => !context.token.is_anonymous(),
            Grantee::Role(role) => self.users.has(&context.token, *role),
            Grantee::User(name) => self.users.name(&context.token) == Some(name.as_str()),
        }
    }

    /// Whether the session has the role for `method`. For GetSecurityKeys, that of any group will do.
    pub(super) fn may_call(&self, context: &RequestContext, method: Method) -> bool {
        let has = |role| self.users.has(&context.token, role);
        match method {
            Method::SetSecurityKeys => has(Role::SecurityKeyPush),
            Method::GetSecurityKeys => {
                let settings = self.keys.settings();
                let mut grantees = settings.served.values().flat_map(|it| &it.grantees);
                has(Role::SecurityKeyAccess) || grantees.any(|it| self.grants(context, it))
            }
            _ => has(Role::SecurityKeyAdmin),
        }
    }

    pub(super) async fn answer(
        &self,
        context: &RequestContext,
        (object, method): (&NodeId, Method),
        inputs: &[Variant],
    ) -> Result<Answer, Refusal> {
        let has_keys = matches!(method, Method::GetSecurityKeys | Method::SetSecurityKeys);
        let channel = self.users.channel(context);
        let channel =
            channel.filter(|it| !has_keys || it.mode == MessageSecurityMode::SignAndEncrypt);
        let channel = channel.ok_or(StatusCode::BadSecurityModeInsufficient)?;
        if !self.may_call(context, method) {
            return Err(StatusCode::BadUserAccessDenied.into());
        }
        let tree = self.view.tree();
        let thing = tree
            .things
            .get(object)
            .ok_or(StatusCode::BadNodeIdUnknown)?;
        if !method.belongs_to(thing) {
            return Err(StatusCode::BadMethodInvalid.into());
        }
        match thing {
            Thing::Service => match method {
                Method::GetSecurityKeys => self.get_keys(context, inputs).await,
                Method::SetSecurityKeys => self.set_keys(&channel.application_uri, inputs).await,
                _ => {
                    let (id,): (UAString,) = arguments(inputs)?;
                    let group = Thing::Group(id.as_ref().into()).id();
                    tree.things.get(&group).ok_or(StatusCode::BadNoMatch)?;
                    Ok((StatusCode::Good, vec![group.into()]))
                }
            },
            Thing::Folder(side, path) => self.on_folder((*side, path), method, &tree, inputs).await,
            Thing::Group(id) => {
                arguments::<()>(inputs)?;
                let outcome = match method {
                    Method::InvalidateKeys => self.keys.invalidate(id).await,
                    _ => self.keys.rotate(id).await,
                };
                outcome.map(|()| DONE).map_err(refusal)
            }
            Thing::Target(uri) => self.on_target(uri, method, &tree, inputs).await,
        }
    }

    async fn get_keys(
        &self,
        context: &RequestContext,
        inputs: &[Variant],
    ) -> Result<Answer, Refusal> {
        let (id, starting_token_id, count): (UAString, u32, u32) = arguments(inputs)?;
        let settings = self.keys.settings();
        let (_, group) = settings
            .serving(id.as_ref())
            .ok_or(StatusCode::BadNotFound)?;
        if !group.grantees.iter().any(|it| self.grants(context, it)) {
            return Err(StatusCode::BadUserAccessDenied.into());
        }
        let batch = self.keys.issue(&group.id, starting_token_id, count).await;
        let batch = batch.map_err(refusal)?;
        let outputs = vec![
            batch.policy.uri().into(),
            batch.first_token_id.into(),
            batch.expose().into(),
            milliseconds(batch.time_to_next_key).into(),
            milliseconds(batch.key_lifetime).into(),
        ];
        Ok((StatusCode::Good, outputs))
    }

    async fn set_keys(&self, pusher: &str, inputs: &[Variant]) -> Result<Answer, Refusal> {
        type Inputs = (
            UAString,
            UAString,
            u32,
            ByteString,
            Vec<ByteString>,
            f64,
            f64,
        );
        let (id, policy, token_id, current, mut keys, left, lifetime): Inputs = arguments(inputs)?;
        keys.insert(0, current);
        let batch = Batch::parse(policy.as_ref(), token_id, keys, [left, lifetime]);
        let accepted = self
            .keys
            .accept(id.as_ref(), pusher, batch.map_err(refusal)?);
        accepted.await.map(|()| DONE).map_err(refusal)
    }

    /// A served group of this name would take over the routes that get their keys elsewhere.
    fn require_unused(&self, name: &str) -> Result<(), Refusal> {
        let settings = self.keys.settings();
        let mut received = settings.received.iter();
        if settings.files.contains_key(name) || received.any(|it| it.0 == name || it.1.id == name) {
            let reason = "a group of that name has a key file, or another key service";
            return Err(Refusal::new(StatusCode::BadNodeIdExists, reason));
        }
        Ok(())
    }

    async fn on_folder(
        &self,
        (side, path): (Side, &Vec<String>),
        method: Method,
        tree: &Tree,
        inputs: &[Variant],
    ) -> Result<Answer, Refusal> {
        match method {
            Method::AddSecurityGroup => {
                let (name, key_lifetime, security_policy_uri, future, past): (
                    UAString,
                    _,
                    _,
                    _,
                    _,
                ) = arguments(inputs)?;
                self.require_unused(name.as_ref())?;
                let group = SecurityGroupDataType {
                    name: name.clone(),
                    security_group_folder: field_of(path),
                    key_lifetime,
                    security_policy_uri,
                    max_future_key_count: future,
                    max_past_key_count: past,
                    security_group_id: name.clone(),
                    ..Default::default()
                };
                let status = (self.editor.change(|it| changes::add_group(it, &group))).await?;
                let id = Thing::Group(name.as_ref().into()).id();
                Ok((status, vec![name.into(), id.into()]))
            }
            Method::AddPushTarget => {
                let (uri, endpoint_url, policy, token, count, retry_interval): (
                    UAString,
                    _,
                    _,
                    Option<_>,
                    _,
                    _,
                ) = arguments(inputs)?;
                let target = PubSubKeyPushTargetDataType {
                    application_uri: uri.clone(),
                    push_target_folder: field_of(path),
                    endpoint_url,
                    security_policy_uri: policy,
                    user_token_type: token.unwrap_or_default(),
                    requested_key_count: count,
                    retry_interval,
                    ..Default::default()
                };
                let status = (self.editor.change(|it| changes::add_target(it, &target))).await?;
                Ok((status, vec![Thing::Target(uri.as_ref().into()).id().into()]))
            }
            Method::AddSecurityGroupFolder | Method::AddPushTargetFolder => {
                let (name,): (UAString,) = arguments(inputs)?;
                let path = [&path[..], &[name.as_ref().into()]].concat();
                (self
                    .editor
                    .change(|it| changes::add_folder(it, side, &path)))
                .await?;
                Ok((
                    StatusCode::Good,
                    vec![Thing::Folder(side, path).id().into()],
                ))
            }
            _ => {
                let (id,): (NodeId,) = arguments(inputs)?;
                let thing = match (method, tree.things.get(&id)) {
                    (Method::RemoveSecurityGroup, Some(it @ Thing::Group(_)))
                    | (Method::RemovePushTarget, Some(it @ Thing::Target(_))) => it,
                    (Method::RemoveSecurityGroup | Method::RemovePushTarget, _) => {
                        return Err(stranger(tree, &id).into());
                    }
                    (_, Some(it @ Thing::Folder(of, inner)))
                        if *of == side && inner.len() > path.len() && inner.starts_with(path) =>
                    {
                        it
                    }
                    _ => return Err(StatusCode::BadNodeIdUnknown.into()),
                };
                let removal = self.editor.change(|document| {
                    changes::remove(document, side, thing);
                    Ok(DONE)
                });
                removal.await
            }
        }
    }

    async fn on_target(
        &self,
        uri: &str,
        method: Method,
        tree: &Tree,
        inputs: &[Variant],
    ) -> Result<Answer, Refusal> {
        if method == Method::TriggerKeyUpdate {
            arguments::<()>(inputs)?;
            self.keys.push(uri);
            return Ok(DONE);
        }
        let (groups,): (Vec<NodeId>,) = arguments(inputs)?;
        let wanted = method == Method::ConnectSecurityGroups;
        let change = self.editor.change(|document| {
            let each = groups.iter().map(|node| match tree.things.get(node) {
                Some(Thing::Group(id)) => changes::connect(document, uri, id, wanted),
                _ => stranger(tree, node),
            });
            Ok(each.collect::<Vec<_>>())
        });
        let results = change.await?;
        if results.contains(&StatusCode::GoodEntryReplaced) {
            self.keys.push(uri);
        }
        Ok((StatusCode::Good, vec![results.into()]))
    }
}

/// The status for a node that is not of the kind that a method takes.
fn stranger(tree: &Tree, id: &NodeId) -> StatusCode {
    let is_standard = id.as_object_id().is_ok() || id.as_variable_id().is_ok();
    match is_standard || tree.nodes.contains_key(id) {
        true => StatusCode::BadNodeIdInvalid,
        false => StatusCode::BadNodeIdUnknown,
    }
}
