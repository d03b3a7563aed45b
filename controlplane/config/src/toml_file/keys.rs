//! The tables of security groups, key services and push targets.

use super::component::stateless;
use super::table::Table;
use super::value::{FromToml, Value};
use crate::error::Mistake;
use crate::model::bridge::EndpointUrl;
use crate::model::component::Prose;
use crate::model::keys::{KeyService, PushTarget, RolePermission, SecurityGroup};

pub(super) fn security_group(table: &mut Table<'_>, settings: &mut SecurityGroup) {
    keys!(table, settings: policy, token_id, first_token_id);
    table.key_file("key_file", &mut settings.key_file);
    keys!(table, settings: key_service, security_group_id, key_lifetime, max_future_key_count,
        max_past_key_count, folder);
    let permissions = &mut settings.role_permissions;
    table.list("role_permissions", permissions, role_permission);
    stateless(table, &mut settings.component);
}

pub(super) fn role_permission(table: &mut Table<'_>, settings: &mut RolePermission) {
    keys!(table, settings: role, permissions);
}

pub(super) fn push_target(table: &mut Table<'_>, settings: &mut PushTarget) {
    keys!(table, settings: application_uri, endpoint_url, security_policy, user_token,
        requested_key_count, retry_interval, security_groups, folder);
    stateless(table, &mut settings.component);
}

impl FromToml for KeyService {
    fn from_toml(value: Value<'_>) -> Result<Self, Mistake> {
        let keys = [
            "url",
            "application_uri",
            "discovery_urls",
            "security_policy",
            "user_token",
            "push",
        ];
        let [url, uri, urls, policy, token, push] = match value.toml.as_table() {
            Some(table) => value.parts(table, keys, "a key service")?,
            None => [Some(value), None, None, None, None, None],
        };
        let endpoint = |url: Value<'_>| url.read::<EndpointUrl>().map(|url| url.value.0);
        let urls = urls.into_iter().flat_map(Value::items);
        Ok(Self {
            url: url.map(endpoint).transpose()?,
            application_uri: optional::<Prose>(uri)?.map(|uri| uri.0),
            discovery_urls: urls.map(endpoint).collect::<Result<_, _>>()?,
            security_policy: optional(policy)?,
            user_token: optional(token)?,
            push: optional(push)?.unwrap_or(false),
        })
    }
}

fn optional<T: FromToml>(part: Option<Value<'_>>) -> Result<Option<T>, Mistake> {
    part.map(|part| Ok(part.read()?.value)).transpose()
}
