//! The settings of OPC UA servers, and of what they show of DDS.

use std::fmt;
use std::path::PathBuf;

use taktgate_control_plan::ChannelMode;
use taktgate_control_plan::server::Role;

use super::bridge::EndpointUrl;
use super::duration::HOUR;
use super::setting::tables;
use super::{
    Choice, Entries, Entry, Labels, List, Locate, Name, Number, Period, Qos, Setting, Text,
};
use crate::error::Mistake;
use crate::source::Origin;

pub(crate) type Roles = List<Role, 5>;
pub(crate) type Patterns = List<Name, 256>;

tables! {
    Server {
        configuration_file: Setting<PathBuf>,
        endpoint: Setting<EndpointUrl>,
        allow_unsecured: Setting<bool>,
        allow_sign_only: Setting<bool>,
        require_crl: Setting<bool>,
        anonymous_roles: Setting<Roles>,
        discovery_server: Setting<EndpointUrl>,
        discovery_security_mode: Setting<ChannelMode>,
        max_sessions: Setting<Number<usize, 1, 10_000>>,
        max_subscriptions: Setting<Number<usize, 1, 1_000>>,
        max_monitored_items: Setting<Number<usize, 1, 10_000_000>>,
        max_queue_memory: Setting<Number<usize, { 1 << 20 }, { 1 << 40 }>>,
        user: Entries<User>,
        dds: Entries<Domain>,
    }

    User {
        password_hash: Setting<PasswordHash>,
        certificate_file: Setting<PathBuf>,
        roles: Setting<Roles>,
    }

    Domain {
        max_topics: Setting<Number<usize, 1, 65_535>>,
        topic: Entries<Topic>,
        topic_group: Entries<TopicGroup>,
    }

    Topic {
        data_type: Setting<Name>,
        registered_type_name: Setting<Name>,
        type_name: Setting<Name>,
        access: Access,
    }

    TopicGroup {
        allow_topic_name_filter: Setting<Patterns>,
        deny_topic_name_filter: Setting<Patterns>,
        allow_type_name_filter: Setting<Patterns>,
        deny_type_name_filter: Setting<Patterns>,
        access: Access,
    }

    /// What topics and topic groups have in common.
    Access {
        max_instances: Setting<Number<usize, 1, { 1 << 20 }>>,
        remove_after: Setting<Period<0, { 8_760 * HOUR }>>,
        read_access: Option<Entry<ReadAccess>>,
        write_access: Option<Entry<WriteAccess>>,
    }

    ReadAccess {
        enabled: Setting<bool>,
        historical_access: Setting<bool>,
        history_memory: Setting<Number<usize, 4_096, { 1 << 40 }>>,
        filter: Setting<Literal>,
        filter_parameters: Setting<List<Literal, 100>>,
        qos: Qos,
    }

    WriteAccess {
        enabled: Setting<bool>,
        instance: Entries<Instance>,
        qos: Qos,
    }

    Instance {
        fields: Setting<Labels<Literal>>,
    }
}

/// Text whose meaning depends on a DDS type.
#[derive(Debug, PartialEq)]
pub(crate) struct Literal(pub(crate) String);

/// It is checked with its user, so that no mistake quotes what may be a password.
#[derive(PartialEq)]
pub(crate) struct PasswordHash(pub(crate) String);

impl fmt::Debug for PasswordHash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("PasswordHash(..)")
    }
}

impl Text for PasswordHash {
    const EXPECTED: &'static str = "what `taktgate hash-password` prints, in quotes";

    fn parse(text: &str) -> Result<Self, Mistake> {
        Ok(Self(text.trim().into()))
    }
}

impl Choice for Role {
    const KIND: &'static str = "role";
    const NAMES: &'static [(&'static str, Self)] = &[
        ("observer", Self::Observer),
        ("operator", Self::Operator),
        ("configure_admin", Self::ConfigureAdmin),
        ("security_key_admin", Self::SecurityKeyAdmin),
        ("security_key_access", Self::SecurityKeyAccess),
        ("security_key_push", Self::SecurityKeyPush),
    ];
}

impl Text for Role {
    const EXPECTED: &'static str = "a role, such as \"observer\"";

    fn parse(text: &str) -> Result<Self, Mistake> {
        Self::choose(text)
    }
}
