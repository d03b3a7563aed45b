//! The settings of an MQTT connection (Part 14, 7.3.5).

use std::time::Duration;

use opcua_types::{Variant, VariantScalarTypeId as Type};
use taktgate_control_plan::broker::{Mqtt, MqttVersion, is_mqtt_filter, is_mqtt_topic};
use taktgate_uadp::PublisherId;

use super::properties::{Vocabulary, standard};
use super::{Members, Url};
use crate::error::{Mistake, Report, quoted};
use crate::model::broker::{Guarantee, Queue};
use crate::model::component::Prose;
use crate::model::{Address, Connection, Id, Located, Setting};

const DEFAULT_RETAIN_TIME: Duration = Duration::from_secs(3_600);
const DEFAULT_SESSION_EXPIRY: u32 = 3_600;

/// Tables 202 and 208.
const VOCABULARY: Vocabulary = Vocabulary {
    names: &[
        (
            &["connection"],
            &[
                ("ClientID", Type::String),
                ("Receive Maximum", Type::UInt16),
                ("Maximum Packet Size", Type::UInt32),
                ("Session Expiry Interval", Type::UInt32),
                ("Topic Alias Maximum", Type::UInt16),
                ("Request Response Information", Type::Boolean),
                ("Request Problem Information", Type::Boolean),
            ],
        ),
        (
            &[
                "message",
                "data",
                "metadata",
                "application",
                "endpoints",
                "status",
                "action-request",
                "action-response",
                "action-metadata",
                "action-responder",
            ],
            &[
                ("RETAIN", Type::Boolean),
                ("Message Expiry Interval", Type::UInt32),
            ],
        ),
    ],
    any_namespace: false,
};

pub(in crate::resolve::flows) fn mqtt(members: &Members<'_>, report: &mut Report) -> Option<Mqtt> {
    let (url, connection) = (members.url(report)?, members.connection);
    members.check_profiles(&["mqtt-username", "plain", "anonymous"], report);
    check_queues(members, report);
    let guarantee = |queue: &Queue| queue.delivery_guarantee.get();
    let exactly_once = (members.senders()).any(|it| guarantee(it) == Some(Guarantee::ExactlyOnce));
    // The broker must keep what comes while we are away, and remember what it has had.
    let needs_session = exactly_once
        || (members.receivers().filter_map(guarantee))
            .any(|it| matches!(it, Guarantee::AtLeastOnce | Guarantee::ExactlyOnce));
    let expiry = ("connection-Session Expiry Interval", Type::UInt32);
    // The vocabulary reports a wrong type.
    let expiry = standard(&connection.component, expiry, &mut Report::default());
    Some(Mqtt {
        broker: members.broker(&url, &VOCABULARY, report),
        version: version(connection, report),
        topic_prefix: topic_prefix(connection, report),
        client_id: client_id(members, &url, report),
        session_expiry: match expiry.map(|it| it.value) {
            Some(Variant::UInt32(seconds)) => seconds,
            _ if needs_session => DEFAULT_SESSION_EXPIRY,
            _ => 0,
        },
        exactly_once,
        retain_time: (members.access().retain_time.duration()).unwrap_or(DEFAULT_RETAIN_TIME),
    })
}

fn text(connection: &Connection, name: &str, report: &mut Report) -> Option<Located<String>> {
    let value = standard(&connection.component, (name, Type::String), report)?;
    Some(value.map(|it| match it {
        Variant::String(text) => text.as_ref().to_owned(),
        _ => String::new(),
    }))
}

fn version(connection: &Connection, report: &mut Report) -> Option<MqttVersion> {
    let version = text(connection, "MqttVersion", report)?;
    match version.value.as_str() {
        "3.1.1" => Some(MqttVersion::V311),
        "5.0" | "5" => Some(MqttVersion::V5),
        "BestAvailable" => None,
        other => {
            let cause = format!("{} is not a version of MQTT", quoted(other));
            let help = "write \"3.1.1\", \"5.0\" or \"BestAvailable\"";
            report.ok(Err(Mistake::new(cause, help).at(version.origin)))
        }
    }
}

fn not_a_topic(name: &str) -> Mistake {
    let cause = format!("{} is not an MQTT topic", quoted(name));
    let help = "only a reader's filter may hold `+` or `#`, and none a control character";
    Mistake::new(cause, help)
}

fn topic_prefix(connection: &Connection, report: &mut Report) -> String {
    let Some(prefix) = text(connection, "MqttTopicPrefix", report) else {
        return "opcua".into();
    };
    if !is_mqtt_topic(&prefix.value) {
        report.add(not_a_topic(&prefix.value).at(prefix.origin));
    }
    prefix.value.trim_end_matches('/').into()
}

fn check_queues(members: &Members<'_>, report: &mut Report) {
    fn names(queue: &Queue) -> impl Iterator<Item = &Located<Prose>> {
        let settings = [&queue.queue_name, &queue.metadata_queue_name].into_iter();
        (settings.filter_map(Setting::located)).filter(|it| !it.value.0.is_empty())
    }
    for name in members.senders().flat_map(names) {
        if !is_mqtt_topic(&name.value.0) {
            report.add(not_a_topic(&name.value.0).at(name.origin));
        }
    }
    for name in members.receivers().flat_map(names) {
        if !is_mqtt_filter(&name.value.0) {
            let cause = format!("{} is not an MQTT topic filter", quoted(&name.value.0));
            let help = "`+` stands for a whole level, and `#` for the last ones";
            report.add(Mistake::new(cause, help).at(name.origin));
        }
    }
}

/// The ClientID or else the PublisherId (7.3.5.4), and whether it is the former.
fn own_id(connection: &Connection) -> Option<(Located<String>, bool)> {
    let given = text(connection, "connection-ClientID", &mut Report::default());
    let derived = connection.publisher_id.located().map(|id| Located {
        value: match &id.value {
            Id::Bare(number) => number.to_string(),
            Id::Typed(PublisherId::String(text)) => text.clone(),
            Id::Typed(number) => number.as_ref().as_u64().unwrap_or_default().to_string(),
        },
        origin: id.origin,
    });
    let given = given.filter(|it| !it.value.is_empty());
    (given.map(|it| (it, true))).or(derived.map(|it| (it, false)))
}

/// A broker ends one of two sessions with the same id, so a second one gets its connection's name.
fn client_id(members: &Members<'_>, url: &Url<'_>, report: &mut Report) -> Option<String> {
    let (id, is_given) = own_id(members.connection)?;
    let others = (members.model.connection.iter()).filter(|it| it.0 != members.name);
    let twin = others.filter_map(|(name, other)| {
        let Address::Remote(remote) = other.address.value()? else {
            return None;
        };
        let (theirs, is_theirs_given) = own_id(other)?;
        let goes_first = (!is_theirs_given, name.as_str()) < (!is_given, members.name);
        let is_near = Url::of(remote)?.host == url.host && super::is_mqtt(other, remote);
        (goes_first && is_near && theirs == id).then_some((theirs.origin, Url::of(remote)?.port))
    });
    let twins: Vec<_> = twin.collect();
    if !is_given && !twins.is_empty() {
        return Some(format!("{}-{}", id.value, members.name));
    }
    if let Some(&(origin, _)) = twins.iter().find(|it| it.1 == url.port) {
        let cause = "two connections to one broker have the same ClientID";
        let mistake = Mistake::new(cause, "each would end the other's session, so change one");
        report.add(mistake.at(id.origin).and(origin, "the other"));
    }
    Some(id.value)
}
