//! Message security, key services, security groups, push targets and DTLS (Part 14, 6.2.5, 6.2.12
//! and 6.4.1.7).

use std::collections::HashMap;

use opcua_types::{self as ua, MessageSecurityMode, UaEnum};
use taktgate_control_plan::ChannelPolicy;
use taktgate_part14::items;
use taktgate_plan::plan::{Mode, Policy};

use super::element::Element;
use super::keys::Keys;
use super::tree::{self, Table, Tree};
use crate::model::keys::{KeyService, UserToken};
use crate::model::{Choice, Text};
use crate::toml_file::parse_value;

const POLICY_URI: &str = "http://opcfoundation.org/UA/SecurityPolicy#";
const POLICIES: [(Policy, &str); 2] = [
    (Policy::Aes128Ctr, "PubSub-Aes128-CTR"),
    (Policy::Aes256Ctr, "PubSub-Aes256-CTR"),
];

type Services = Option<Vec<ua::EndpointDescription>>;

/// What the tables of security groups tell those who use them.
#[derive(Default)]
pub(super) struct GroupIds {
    /// The SecurityGroupIds that differ from the names of their tables.
    by_table: HashMap<String, String>,
    /// `None` for an id that several tables have.
    by_id: HashMap<String, Option<String>>,
    key_services: HashMap<String, Tree>,
}

impl GroupIds {
    pub(super) fn add<'a>(&mut self, groups: impl Iterator<Item = (&'a String, &'a Table)>) {
        for (name, group) in groups {
            if let Some(services) = group.get("key_service") {
                self.key_services.insert(name.clone(), services.clone());
            }
            let id = group.get("security_group_id").and_then(Tree::text);
            self.by_table.extend(id.map(|id| (name.clone(), id.into())));
            let owner = self.by_id.entry(id.unwrap_or(name).into());
            (owner.or_insert(Some(name.clone()))).take_if(|owner| owner != name);
        }
    }

    fn id<'a>(&'a self, table: &'a str) -> &'a str {
        self.by_table.get(table).map_or(table, String::as_str)
    }

    fn table<'a>(&'a self, id: &'a str) -> &'a str {
        self.by_id.get(id).and_then(Option::as_deref).unwrap_or(id)
    }
}

/// Whether the table of a security group is a SecurityGroupDataType.
pub(super) fn is_served(group: &Table) -> bool {
    group.contains_key("key_lifetime")
}

/// The parameters that groups and readers have in common.
pub(super) struct Secured {
    pub(super) mode: MessageSecurityMode,
    pub(super) id: ua::UAString,
    pub(super) services: Services,
}

impl Keys {
    pub(super) fn set_security(
        &mut self,
        (mode, id, services): (MessageSecurityMode, &ua::UAString, &Services),
        ids: &GroupIds,
    ) {
        self.set_key_services(services);
        let mode = match mode {
            MessageSecurityMode::Sign => Mode::Sign,
            MessageSecurityMode::SignAndEncrypt => Mode::SignAndEncrypt,
            // Whoever names a group and forgets the mode does not mean clear text.
            MessageSecurityMode::Invalid if !id.is_empty() => Mode::SignAndEncrypt,
            MessageSecurityMode::Invalid | MessageSecurityMode::None => return,
        };
        self.set("security_mode", Some(mode).label());
        self.set_text("security_group", ids.table(id.as_ref()));
    }

    /// `absent` is the mode of a table that says nothing of security.
    pub(super) fn security(&mut self, ids: &GroupIds, absent: MessageSecurityMode) -> Secured {
        let group = self.text("security_group");
        // The key stays where the id alone would lead to another group's keys.
        let unclear = group.as_deref().filter(|it| ids.table(ids.id(it)) != *it);
        self.set_some("security_group", unclear);
        if let Some(services) = group.as_ref().and_then(|name| ids.key_services.get(name)) {
            (self.0.entry("key_service".into())).or_insert_with(|| services.clone());
        }
        Secured {
            mode: match (self.take::<Option<Mode>>("security_mode"), &group) {
                (None, None) => absent,
                (Some(None), _) => MessageSecurityMode::None,
                (Some(Some(Mode::Sign)), _) => MessageSecurityMode::Sign,
                _ => MessageSecurityMode::SignAndEncrypt,
            },
            id: group.map(|name| ids.id(&name).to_owned()).into(),
            services: self.key_services(),
        }
    }

    pub(super) fn set_key_services(&mut self, services: &Services) {
        let service = |endpoint: &ua::EndpointDescription| {
            let (mut keys, server) = (Self::default(), &endpoint.server);
            keys.set_text("url", &endpoint.endpoint_url);
            keys.set_text("application_uri", &server.application_uri);
            if items(&server.discovery_urls) != std::slice::from_ref(&endpoint.endpoint_url) {
                keys.set_texts("discovery_urls", &server.discovery_urls);
            }
            keys.set_channel_policy(&endpoint.security_policy_uri);
            if let Some(token) = items(&endpoint.user_identity_tokens).first() {
                keys.set_choice("user_token", token.token_type as i32, |it: UserToken| {
                    it as i32
                });
            }
            keys.set_flag(
                "push",
                server.application_type == ua::ApplicationType::Client,
            );
            keys
        };
        self.set_list("key_service", items(services).iter().map(service));
    }

    pub(super) fn key_services(&mut self) -> Services {
        let endpoint = |service: KeyService| {
            // Table 39 has a client look only at the DiscoveryUrls, and open62541 only at the URL.
            let urls = match service.discovery_urls.is_empty() {
                true => Vec::from_iter(service.url.clone()),
                false => service.discovery_urls,
            };
            ua::EndpointDescription {
                endpoint_url: service.url.into(),
                server: ua::ApplicationDescription {
                    application_uri: service.application_uri.into(),
                    application_type: match service.push {
                        true => ua::ApplicationType::Client,
                        false => ua::ApplicationType::Server,
                    },
                    discovery_urls: Some(urls.into_iter().map(Into::into).collect()),
                    ..Default::default()
                },
                security_mode: MessageSecurityMode::SignAndEncrypt,
                security_policy_uri: channel_policy_uri(service.security_policy),
                user_identity_tokens: service.user_token.map(|token| vec![token_policy(token)]),
                ..Default::default()
            }
        };
        let list = self.list("key_service");
        let services = list.iter().filter_map(|it| parse_value(&it.to_string()));
        Some(services.map(endpoint).collect())
    }

    /// A URI that is not known is passed on, to be refused in the table's own words.
    fn set_channel_policy(&mut self, uri: &ua::UAString) {
        let known = ChannelPolicy::parse(uri.as_ref()).map(Choice::label);
        self.set_text("security_policy", known.unwrap_or(uri.as_ref()));
    }

    pub(super) fn set_role_permissions(&mut self, all: &Option<Vec<ua::RolePermissionType>>) {
        let entry = |given: &ua::RolePermissionType| {
            let mut keys = Self::default();
            keys.set_node("role", &given.role_id);
            keys.set(
                "permissions",
                Tree::Integer(given.permissions.bits().into()),
            );
            keys
        };
        self.set_list("role_permissions", items(all).iter().map(entry));
    }

    pub(super) fn role_permissions(&mut self) -> Option<Vec<ua::RolePermissionType>> {
        Some(
            self.each("role_permissions", |_, keys| ua::RolePermissionType {
                role_id: keys.node("role"),
                permissions: ua::PermissionType::from_bits_truncate(keys.number("permissions")),
            }),
        )
    }
}

fn channel_policy_uri(policy: Option<ChannelPolicy>) -> ua::UAString {
    (policy.map(|policy| format!("{POLICY_URI}{}", policy.label()))).into()
}

fn token_policy(token: UserToken) -> ua::UserTokenPolicy {
    ua::UserTokenPolicy {
        token_type: UaEnum::from_repr(token as i32).unwrap_or_default(),
        ..Default::default()
    }
}

pub(super) fn dtls_keys(settings: &ua::DtlsPubSubConnectionDataType) -> Keys {
    let mut keys = Keys::default();
    keys.set_text("client_cipher_suite", &settings.client_cipher_suite);
    keys.set_texts("server_cipher_suites", &settings.server_cipher_suites);
    keys.set_flag("zero_rtt", settings.zero_rtt);
    keys.set_node("certificate_group_id", &settings.certificate_group_id);
    keys.set(
        "verify_client_certificate",
        settings.verify_client_certificate,
    );
    keys
}

/// The structure cannot leave VerifyClientCertificate open, so each `dtls` of a connection or a
/// WriterGroup gets the value that holds for it.
pub(super) fn settle_verification(file: &mut Table) {
    const KEY: &str = "verify_client_certificate";
    for kind in ["connection", "writer_group"] {
        let open = tree::named(file, kind).filter(|it| it.1.contains_key("dtls"));
        let settled = open.filter_map(|(name, table)| {
            let connection = table.get("connection").and_then(Tree::text);
            let of_parent =
                connection.and_then(|it| tree::get(file, &["connection", it, "dtls", KEY]));
            let value = of_parent.or(tree::get(file, &["pubsub", "dtls", KEY]))?;
            Some(tree::nested(&[kind, name, "dtls", KEY], value.clone()))
        });
        for table in Vec::from_iter(settled) {
            tree::merge(file, table);
        }
    }
}

pub(super) fn take_dtls(keys: &mut Keys) -> ua::DtlsPubSubConnectionDataType {
    ua::DtlsPubSubConnectionDataType {
        client_cipher_suite: keys.string("client_cipher_suite"),
        server_cipher_suites: keys.texts("server_cipher_suites"),
        zero_rtt: keys.flag("zero_rtt"),
        certificate_group_id: keys.node("certificate_group_id"),
        verify_client_certificate: keys.take("verify_client_certificate").unwrap_or(true),
    }
}

impl Element for ua::SecurityGroupDataType {
    /// Its name.
    type Context<'a> = &'a str;

    const DURATIONS: &'static [(&'static str, &'static str)] = &[];

    fn to_keys(&self, name: &str) -> Result<Keys, String> {
        let mut keys = Keys::default();
        let uri = self.security_policy_uri.as_ref();
        let policy = (POLICIES.iter()).find(|it| uri.strip_prefix(POLICY_URI) == Some(it.1));
        keys.set_text("policy", policy.map_or(uri, |it| it.0.label()));
        keys.set_offset("key_lifetime", self.key_lifetime.max(0.0));
        keys.set_number("max_future_key_count", self.max_future_key_count);
        keys.set_number("max_past_key_count", self.max_past_key_count);
        if self.security_group_id.as_ref() != name {
            keys.set_text("security_group_id", &self.security_group_id);
        }
        keys.set_folder(&self.security_group_folder);
        keys.set_role_permissions(&self.role_permissions);
        Ok(keys)
    }

    fn from_keys(keys: &mut Keys, name: &str) -> Self {
        let policy = keys.take("policy").unwrap_or(Policy::Aes256Ctr);
        let policy = POLICIES.iter().find(|it| it.0 == policy);
        Self {
            name: name.into(),
            security_group_folder: keys.folder(),
            key_lifetime: keys.period("key_lifetime"),
            security_policy_uri: policy.map(|it| format!("{POLICY_URI}{}", it.1)).into(),
            max_future_key_count: keys.number("max_future_key_count"),
            max_past_key_count: keys.number("max_past_key_count"),
            security_group_id: keys.text("security_group_id").unwrap_or(name.into()).into(),
            role_permissions: keys.role_permissions(),
            group_properties: None,
        }
    }

    fn properties(&mut self) -> Option<&mut Option<Vec<ua::KeyValuePair>>> {
        Some(&mut self.group_properties)
    }
}

impl Element for ua::PubSubKeyPushTargetDataType {
    type Context<'a> = ();

    const DURATIONS: &'static [(&'static str, &'static str)] = &[];

    fn to_keys(&self, (): ()) -> Result<Keys, String> {
        let mut keys = Keys::default();
        keys.set_text("application_uri", &self.application_uri);
        keys.set_text("endpoint_url", &self.endpoint_url);
        keys.set_channel_policy(&self.security_policy_uri);
        if self.user_token_type.token_type != ua::UserTokenType::Anonymous {
            let token = self.user_token_type.token_type as i32;
            keys.set_choice("user_token", token, |it: UserToken| it as i32);
        }
        keys.set_number("requested_key_count", self.requested_key_count);
        keys.set_period("retry_interval", self.retry_interval);
        keys.set_texts("security_groups", &self.security_groups);
        keys.set_folder(&self.push_target_folder);
        Ok(keys)
    }

    fn from_keys(keys: &mut Keys, (): ()) -> Self {
        Self {
            application_uri: keys.string("application_uri"),
            push_target_folder: keys.folder(),
            endpoint_url: keys.string("endpoint_url"),
            security_policy_uri: channel_policy_uri(keys.take("security_policy")),
            user_token_type: token_policy(keys.take("user_token").unwrap_or(UserToken::Anonymous)),
            requested_key_count: keys.number("requested_key_count"),
            retry_interval: keys.period("retry_interval"),
            push_target_properties: None,
            security_groups: keys.texts("security_groups"),
        }
    }

    fn properties(&mut self) -> Option<&mut Option<Vec<ua::KeyValuePair>>> {
        Some(&mut self.push_target_properties)
    }
}
