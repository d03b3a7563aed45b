//! The settings of an AMQP connection (Part 14, 7.3.4).

use std::collections::BTreeMap;

use opcua_types::VariantScalarTypeId as Type;
use taktgate_control_plan::broker::{Amqp, SaslMechanism};
use taktgate_control_plan::flows::Guarantee;

use super::Members;
use super::properties::Vocabulary;
use crate::error::{Mistake, Report};
use crate::model::broker::Queue;
use crate::resolve::flows::{guarantee, queue_name};

/// 7.3.4.4 and Table 199.
const VOCABULARY: Vocabulary = Vocabulary {
    names: &[
        (&["connection", "session", "link"], &[]),
        (
            &["message"],
            &[
                ("to", Type::String),
                ("user-id", Type::ByteString),
                ("reply-to", Type::String),
                ("correlation-id", Type::ByteString),
                ("absolute-expiry-time", Type::Double),
                ("group-id", Type::String),
                ("reply-to-group-id", Type::String),
                ("creation-time", Type::Boolean),
                ("content-encoding", Type::String),
            ],
        ),
    ],
    any_namespace: true,
};

pub(in crate::resolve::flows) fn amqp(members: &Members<'_>, report: &mut Report) -> Option<Amqp> {
    let (url, access) = (members.url(report)?, members.access());
    let broker = members.broker(&url, &VOCABULARY, report);
    let node = url.path.strip_prefix('/');
    let node = node.filter(|it| !it.is_empty() && broker.websocket.is_none());
    if node.is_none() {
        require_queues(members, report);
    }
    Some(Amqp {
        broker,
        mechanism: mechanism(members, report),
        virtual_host: access.virtual_host.text().unwrap_or(url.host).into(),
        node: node.map(Into::into),
        guarantees: guarantees(members, node),
    })
}

fn mechanism(members: &Members<'_>, report: &mut Report) -> SaslMechanism {
    let (entry, access) = (members.connection, members.access());
    let login = access.user_name.origin().or(access.password_file.origin());
    let mechanism = access.sasl_mechanism.get().unwrap_or(match login {
        Some(_) => SaslMechanism::Plain,
        None => SaslMechanism::Anonymous,
    });
    let (profile, needs): (_, &[_]) = match mechanism {
        SaslMechanism::Anonymous => ("anonymous", &[]),
        SaslMechanism::Plain => (
            "plain",
            &[
                ("user_name", access.user_name.origin(), "\"gateway\""),
                ("password_file", access.password_file.origin(), "\"gw.pw\""),
            ],
        ),
        SaslMechanism::External => (
            "external",
            &[(
                "certificate_file",
                access.certificate_file.origin(),
                "\"gw.pem\"",
            )],
        ),
    };
    for &(key, origin, example) in needs {
        entry.require(origin, key, example, report);
    }
    if login.is_some() && mechanism != SaslMechanism::Plain {
        let help = "remove it, or set `sasl_mechanism = \"plain\"`";
        report.add(Mistake::new("this mechanism has no user name or password", help).at(login));
    }
    members.check_profiles(&[profile], report);
    mechanism
}

/// The highest guarantee of the data that goes to each node.
fn guarantees(members: &Members<'_>, node: Option<&str>) -> BTreeMap<String, Guarantee> {
    let mut all = BTreeMap::new();
    for (_, writer) in &members.writers {
        let group = writer.writer_group.text();
        let group = group.and_then(|it| members.model.writer_group.get(it));
        let queues = || {
            [&writer.broker]
                .into_iter()
                .chain(group.map(|it| &it.broker))
        };
        let name = queues().find_map(|it| queue_name(&it.queue_name));
        let guarantee = queues().find_map(guarantee).unwrap_or_default();
        if let Some(name) = name.or(node.map(Into::into)) {
            let highest = all.entry(name).or_insert(guarantee);
            *highest = guarantee.max(*highest);
        }
    }
    all
}

/// AMQP has no standard names to fall back on.
fn require_queues(members: &Members<'_>, report: &mut Report) {
    let name = |queue: &Queue| queue_name(&queue.queue_name);
    for (group_name, group) in &members.groups {
        let writers = members.writers.iter().map(|it| it.1);
        let mut writers = writers.filter(|it| it.writer_group.text() == Some(group_name));
        if writers.any(|it| name(&it.broker).is_none()) {
            group.require(name(&group.broker), "queue_name", "\"line4\"", report);
        }
    }
    for reader in &members.readers {
        reader.require(name(&reader.broker), "queue_name", "\"line4\"", report);
    }
}
