//! OPC UA servers, and what they show of DDS (gateway specification, chapter 9).

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use taktgate_plan::plan::Qos;
use taktgate_xtypes::{Filter, Type, Value};

use crate::{ChannelMode, OpcUaConnection, Secret};

/// One server.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Server {
    /// Its endpoints, users and limits.
    pub host: Host,
    /// What it shows of each of [`ControlPlan::participants`](crate::ControlPlan::participants).
    pub domains: BTreeMap<String, Domain>,
}

/// All of a server but its address space.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Host {
    /// The `opc.tcp` URL that it listens on.
    pub endpoint: String,
    /// The modes of its endpoints.
    pub security_modes: Vec<ChannelMode>,
    /// Whether each authority in a chain needs a current revocation list.
    pub require_crl: bool,
    /// With none, there is no anonymous login.
    pub anonymous_roles: BTreeSet<Role>,
    /// By the name with which they log in.
    pub users: BTreeMap<String, User>,
    /// Where it registers.
    pub discovery_server: Option<OpcUaConnection>,
    /// The most sessions at once.
    pub max_sessions: usize,
    /// The most subscriptions of one session.
    pub max_subscriptions: usize,
    /// The most monitored items of all sessions together.
    pub max_monitored_items: usize,
    /// The most bytes of the values that wait in their queues.
    pub max_queue_memory: usize,
}

/// What a session may do.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Role {
    /// Browse, read and subscribe.
    Observer,
    /// That, and write and call.
    Operator,
    /// Change the configuration.
    ConfigureAdmin,
    /// Manage security groups.
    SecurityKeyAdmin,
    /// Fetch keys.
    SecurityKeyAccess,
    /// Give keys.
    SecurityKeyPush,
}

/// Somebody who may log in.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct User {
    /// Argon2, as a PHC string.
    pub password_hash: Option<Secret>,
    /// In DER.
    pub certificate: Option<Vec<u8>>,
    /// What the user may do.
    pub roles: BTreeSet<Role>,
}

/// A DDS domain in the address space.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Domain {
    /// The DomainId.
    pub id: u16,
    /// By their names in DDS.
    pub topics: BTreeMap<String, Topic>,
    /// A topic that is not among `topics` belongs to the first that takes it.
    pub groups: Vec<TopicGroup>,
    /// The participant's registered types, for topics whose peers give only the name of one.
    pub types: BTreeMap<String, Type>,
    /// The most topics that the groups add.
    pub max_topics: usize,
}

/// A topic that is named.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Topic {
    /// The name under which its type is announced. `None` takes the peers'.
    pub type_name: Option<String>,
    /// A structure. `None` is learnt from discovery.
    pub ty: Option<Type>,
    /// What clients can do with it.
    pub access: Access,
}

/// Topics that are found by discovery. The filters are patterns with `*` and `?`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct TopicGroup {
    /// For the status.
    pub name: String,
    /// Filters on the names of topics.
    pub topics: NameFilter,
    /// Filters on the names of types.
    pub types: NameFilter,
    /// What clients can do with each.
    pub access: Access,
}

/// Takes a name that matches one of `allow` and none of `deny`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct NameFilter {
    /// Patterns.
    pub allow: Vec<String>,
    /// Patterns.
    pub deny: Vec<String>,
}

/// What clients can do with a topic.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Access {
    /// `None` if it cannot be read.
    pub read: Option<ReadAccess>,
    /// `None` if it cannot be written.
    pub write: Option<WriteAccess>,
    /// The most instance nodes.
    pub max_instances: usize,
    /// How long the node of an instance outlives it. `None` is until its room is needed.
    pub remove_after: Option<Duration>,
}

/// A topic's reader.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ReadAccess {
    /// Its HISTORY limits what HistoryRead gives.
    pub qos: Qos,
    /// The bytes that the topic's history may take, if it has one.
    pub history_memory: Option<usize>,
    /// A content filter and its parameters.
    pub filter: Option<(String, Vec<String>)>,
}

/// A topic's writer.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct WriteAccess {
    /// Its policies.
    pub qos: Qos,
    /// The instances that are there from the start.
    pub instances: Vec<Preregistered>,
}

/// The members that are given of an instance, each as its path and the text of its value.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Preregistered(pub Vec<(String, String)>);

impl ReadAccess {
    /// The content filter for samples of `ty`, or what is wrong with it.
    pub fn filter_for(&self, ty: &Type) -> Result<Option<Filter>, String> {
        let compile = |(text, parameters): &(String, Vec<String>)| {
            let parameters: Vec<_> = parameters.iter().map(String::as_str).collect();
            Filter::compile(ty, text, &parameters).map_err(|error| format!("the filter: {error}"))
        };
        self.filter.as_ref().map(compile).transpose()
    }
}

impl Preregistered {
    /// A sample of `ty` with defaults in the other members, or what stands in the way.
    pub fn sample(&self, ty: &Type) -> Result<Value, String> {
        let mut sample = (ty.default_value()).ok_or("its type has too many values")?;
        for (path, text) in &self.0 {
            let (ty, value) = (path.split('.').try_fold((ty, &mut sample), member))
                .ok_or_else(|| format!("its type has no member {path:?}"))?;
            *value = (ty.parse_value(text))
                .ok_or_else(|| format!("{text:?} is no value for {path:?}, of type {ty}"))?;
        }
        Ok(sample)
    }
}

fn member<'a>(
    (ty, value): (&'a Type, &'a mut Value),
    name: &str,
) -> Option<(&'a Type, &'a mut Value)> {
    if *value == Value::Absent {
        *value = ty.default_value()?;
    }
    let Value::Struct(values) = value else {
        return None;
    };
    let mut members = ty.as_struct()?.all_members().into_iter().zip(values);
    let (member, value) = members.find(|(member, _)| member.name == name)?;
    Some((&member.ty, value))
}
