//! Security groups, and the Security Key Service that gives their keys (Part 14, 8).

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::time::Duration;

use serde::{Deserialize, Serialize};
pub use taktgate_plan::plan::Policy;
use taktgate_plan::plan::SecurityGroup;

use crate::server::Role;

/// The KeyLifetimes of the groups that we serve.
pub const LIFETIMES: RangeInclusive<Duration> =
    Duration::from_millis(100)..=Duration::from_hours(365 * 24);
/// The KeyLifetime of a group that AddSecurityGroup gives none.
pub const KEY_LIFETIME: Duration = Duration::from_hours(1);
/// How soon a pull or a push is tried again, unless the configuration says.
pub const RETRY_INTERVAL: Duration = Duration::from_secs(1);
/// The most future keys of a group, and the most past ones. With the current key and those on
/// their way out, the future ones fit a schedule.
pub const MAX_KEY_COUNT: u32 = 59;
/// The MaxFutureKeyCount of a group that gives none.
pub const FUTURE_KEY_COUNT: u32 = 8;
/// The fewest keys in a push (8.6.1).
pub const MIN_PUSHED_KEYS: u16 = 3;
/// The most groups that we serve, and the most push targets.
pub const MAX_SERVED: usize = 256;

/// All of them. Groups and targets are keyed by the names of their tables.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Keys {
    /// The groups that have a key file.
    pub files: BTreeMap<String, SecurityGroup>,
    /// The groups whose keys we make.
    pub served: BTreeMap<String, ServedGroup>,
    /// The groups whose keys we are given.
    pub received: BTreeMap<String, ReceivedGroup>,
    /// The servers that we push keys to.
    pub push_targets: BTreeMap<String, PushTarget>,
}

/// A SecurityGroup of our own service (6.2.12.2).
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ServedGroup {
    /// The SecurityGroupId.
    pub id: String,
    /// The algorithms.
    pub policy: Policy,
    /// How long each key is the current one.
    pub key_lifetime: Duration,
    /// How many keys are made ahead.
    pub max_future_key_count: u32,
    /// How many are kept after their time.
    pub max_past_key_count: u32,
    /// Who may fetch them.
    pub grantees: Vec<Grantee>,
}

/// A role that has the Call permission on a group.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Grantee {
    /// Every session.
    Anonymous,
    /// Every session that has a user.
    AuthenticatedUser,
    /// Those with this role.
    Role(Role),
    /// Those of this user.
    User(String),
}

/// A SecurityGroup of another service.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ReceivedGroup {
    /// The SecurityGroupId.
    pub id: String,
    /// With one, keys of the other policy are refused.
    pub policy: Option<Policy>,
    /// The services to pull from, in order of preference.
    pub services: Vec<Peer>,
    /// The ApplicationUris that may push. `None` is any.
    pub pushers: Option<Vec<String>>,
    /// The longest wait after a pull has failed.
    pub retry_interval: Duration,
    /// How long ForceKeyReset is sent before a key that subscribers cannot have yet (7.2.4.4.2).
    pub reset_notice: Duration,
}

/// A server that we exchange keys with.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Peer {
    /// Among the OPC UA connections. It signs and encrypts.
    pub connection: String,
    /// What its certificate must say.
    pub application_uri: Option<String>,
}

/// A PubSubKeyPushTarget (6.2.12.3).
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct PushTarget {
    /// It has an ApplicationUri.
    pub peer: Peer,
    /// The keys in each push, with the current one.
    pub requested_key_count: u16,
    /// The longest wait after a push has failed.
    pub retry_interval: Duration,
    /// Their keys in [`Keys::served`].
    pub security_groups: Vec<String>,
}

impl Keys {
    /// Whether there is a group of any kind with this name.
    pub fn has_group(&self, name: &str) -> bool {
        self.files.contains_key(name)
            || self.served.contains_key(name)
            || self.received.contains_key(name)
    }

    /// The served group with this SecurityGroupId, after its name.
    pub fn serving(&self, id: &str) -> Option<(&String, &ServedGroup)> {
        self.served.iter().find(|(_, group)| group.id == id)
    }

    /// The push target with this ApplicationUri, after its name.
    pub fn target(&self, uri: &str) -> Option<(&String, &PushTarget)> {
        let mut targets = self.push_targets.iter();
        targets.find(|(_, it)| it.peer.application_uri.as_deref() == Some(uri))
    }
}
