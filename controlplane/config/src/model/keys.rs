//! The settings of security groups, key services and push targets (Part 14, 6.2.5 and 6.2.12).

use std::path::PathBuf;

use taktgate_control_plan::{ChannelPolicy, Node};
use taktgate_plan::plan::Policy;

use super::bridge::EndpointUrl;
use super::choice::choices;
use super::component::{Component, Folder, Prose};
use super::duration::{HOUR, MILLISECOND};
use super::setting::tables;
use super::{Choice, Entry, List, Locate, Name, Period, Setting, U16, U32};
use crate::source::Origin;

pub(crate) type KeyServices = List<KeyService, 16>;
pub(crate) type RetryInterval = Period<MILLISECOND, { 24 * HOUR }>;

tables! {
    SecurityGroup {
        component: Component,
        policy: Setting<Policy>,
        token_id: Setting<U32>,
        first_token_id: Setting<U32>,
        key_file: Setting<PathBuf>,
        key_service: Setting<KeyServices>,
        security_group_id: Setting<Name>,
        key_lifetime: Setting<Period<MILLISECOND, { 8_760 * HOUR }>>,
        max_future_key_count: Setting<U32>,
        max_past_key_count: Setting<U32>,
        folder: Setting<Folder>,
        role_permissions: Setting<Vec<Entry<RolePermission>>>,
    }

    RolePermission {
        role: Setting<Node>,
        permissions: Setting<U32>,
    }

    PushTarget {
        component: Component,
        application_uri: Setting<Prose>,
        endpoint_url: Setting<EndpointUrl>,
        security_policy: Setting<ChannelPolicy>,
        user_token: Setting<UserToken>,
        requested_key_count: Setting<U16>,
        retry_interval: Setting<RetryInterval>,
        security_groups: Setting<List<Name, 0xffff>>,
        folder: Setting<Folder>,
    }
}

/// An entry of SecurityKeyServices (Table 39).
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct KeyService {
    pub(crate) url: Option<String>,
    pub(crate) application_uri: Option<String>,
    pub(crate) discovery_urls: Vec<String>,
    pub(crate) security_policy: Option<ChannelPolicy>,
    pub(crate) user_token: Option<UserToken>,
    /// The service calls SetSecurityKeys, and is not asked.
    pub(crate) push: bool,
}

/// UserTokenType, with its numbers.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum UserToken {
    Anonymous,
    UserName,
    Certificate,
    IssuedToken,
}

choices! {
    UserToken, "kind of user token" {
        "anonymous" => Self::Anonymous,
        "user_name" => Self::UserName,
        "certificate" => Self::Certificate,
        "issued_token" => Self::IssuedToken,
    }
}
