//! How ROS 2 names its topics and types in DDS, and its default QoS.

use taktgate_plan::plan::{Qos, Reliability};
use taktgate_rtps::History;

use super::dataset::is_identifier;
use crate::error::{Mistake, quoted};
use crate::model::{Endpoint, Entry, Role};

/// The depth of `rmw_qos_profile_default`.
const DEPTH: u32 = 10;

pub(super) fn adjust(defaults: &mut Qos, role: Role) {
    defaults.reliability = Reliability::Reliable;
    // ROS 2 matches by name. Its middlewares differ in the TypeObjects that they make of a message.
    defaults.type_information = false;
    if role == Role::Writer {
        defaults.history = History::KeepLast(DEPTH);
    }
}

/// The names in DDS of the topic and the type. `own` is that of the type, if it is known yet.
pub(super) fn names(
    entry: &Entry<Endpoint>,
    ros_topic: &str,
    own: Option<&str>,
    role: Role,
) -> Result<(String, Option<String>), Mistake> {
    let topic = topic(ros_topic).map_err(|mistake| mistake.at(entry.topic.origin()))?;
    // Discovery gives a reader the name, and a publisher's metadata gives a writer none.
    let name = entry
        .type_name
        .text()
        .or(own)
        .or((role == Role::Writer).then_some(""));
    let place = entry.type_name.origin().or(entry.data_type.origin());
    let name = name.map(type_name).transpose();
    Ok((
        topic,
        name.map_err(|mistake| mistake.at(place).at(entry.origin))?,
    ))
}

/// `/cell/speed` becomes `rt/cell/speed`. There is no node, so every name counts from the root.
fn topic(name: &str) -> Result<String, Mistake> {
    if let Some(rest) = name.strip_prefix("rt/") {
        let cause = format!(
            "{} looks like a name in DDS, and not in ROS 2",
            quoted(name)
        );
        return Err(Mistake::new(
            cause,
            format!("write {}", quoted(&format!("/{rest}"))),
        ));
    }
    let path = name.strip_prefix('/').unwrap_or(name);
    let is_token = |token: &str| is_identifier(&token.replace('_', "x"));
    if !path.split('/').all(is_token) {
        return Err(Mistake::new(
            format!("{} cannot be the name of a ROS 2 topic", quoted(name)),
            "join words of letters, digits and `_` by `/`; none may start with a digit",
        ));
    }
    Ok(format!("rt/{path}"))
}

/// `pkg/msg/Name`, `pkg/Name` and `pkg::msg::Name` become `pkg::msg::dds_::Name_`.
fn type_name(name: &str) -> Result<String, Mistake> {
    let parts: Vec<_> = name.split("::").flat_map(|part| part.split('/')).collect();
    let (package, kind, message) = match parts[..] {
        [package, message] => (package, "msg", message),
        [package, kind, message] => (package, kind, message),
        [package, kind, "dds_", message] => (package, kind, message.trim_end_matches('_')),
        _ => ("", "", ""),
    };
    if ![package, kind, message].into_iter().all(is_identifier) {
        return Err(Mistake::new(
            match name {
                "" => "a ROS 2 topic needs the name of its message".into(),
                _ => format!("{} is not the name of a ROS 2 message", quoted(name)),
            },
            "give one with its package, as in `type_name = \"cell_msgs/msg/Axis\"`",
        ));
    }
    Ok(format!("{package}::{kind}::dds_::{message}_"))
}
