//! The keys of QoS policies and profiles.

use taktgate_rtps::History;

use super::table::Table;
use super::value::{FromToml, Value};
use crate::error::Mistake;
use crate::model::{Depth, Qos, QosProfile};
use crate::suggest::folded;

/// The QoS keys of an endpoint, which stand among its other keys.
pub(super) fn policies(table: &mut Table<'_>, settings: &mut Qos) {
    keys!(table, settings: qos_profile);
    own_policies(table, settings);
}

pub(super) fn profile(table: &mut Table<'_>, settings: &mut QosProfile) {
    table.setting("base", &mut settings.common.qos_profile);
    keys!(table, settings: default);
    own_policies(table, &mut settings.common);
    table.table("datawriter", &mut settings.datawriter, own_policies);
    table.table("datareader", &mut settings.datareader, own_policies);
}

fn own_policies(table: &mut Table<'_>, settings: &mut Qos) {
    keys!(table, settings: reliability, partition, data_representation, durability, history,
        deadline, latency_budget, liveliness, lease_duration, lifespan, ownership,
        ownership_strength, destination_order, autodispose, instance_timeout, history_depth,
        max_instances, max_sample_size, fragment_size, heartbeat_period);
    keys!(table, settings: type_information, type_coercion, ignore_sequence_bounds,
        ignore_string_bounds, ignore_member_names, prevent_type_widening, force_type_validation);
}

impl FromToml for History {
    fn from_toml(value: Value<'_>) -> Result<Self, Mistake> {
        match value.toml.as_str() {
            Some(text) if folded(text) == "keepall" => Ok(Self::KeepAll),
            Some(_) => Err(Mistake::new(
                "this is not a history",
                "give the number of samples to keep of each instance, or \"keep_all\"",
            )),
            None => Depth::from_toml(value).map(|depth| Self::KeepLast(depth.0)),
        }
    }
}
