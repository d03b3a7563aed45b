//! The tables of an OPC UA server.

use super::qos;
use super::subscription::scalar_text;
use super::table::Table;
use super::value::{FromToml, Value};
use crate::error::Mistake;
use crate::model::Name;
use crate::model::server::{
    Access, Domain, Instance, Literal, ReadAccess, Server, Topic, TopicGroup, User, WriteAccess,
};

pub(super) fn server(table: &mut Table<'_>, settings: &mut Server) {
    keys!(table, settings: endpoint, allow_unsecured, allow_sign_only, require_crl,
        anonymous_roles, discovery_server, discovery_security_mode, max_sessions,
        max_subscriptions, max_monitored_items, max_queue_memory);
    table.key_file("configuration_file", &mut settings.configuration_file);
    table.tables::<Name, _>("user", &mut settings.user, user);
    table.tables::<Name, _>("dds", &mut settings.dds, domain);
}

fn user(table: &mut Table<'_>, settings: &mut User) {
    keys!(table, settings: password_hash, roles);
    table.key_file("certificate_file", &mut settings.certificate_file);
    table.misplaced(
        &["password", "password_file"],
        "put what `taktgate hash-password` prints in `password_hash`",
    );
}

fn domain(table: &mut Table<'_>, settings: &mut Domain) {
    keys!(table, settings: max_topics);
    table.tables::<Name, _>("topic", &mut settings.topic, topic);
    table.tables::<Name, _>("topic_group", &mut settings.topic_group, group);
}

fn topic(table: &mut Table<'_>, settings: &mut Topic) {
    table.setting("type", &mut settings.data_type);
    keys!(table, settings: registered_type_name, type_name);
    access(table, &mut settings.access);
}

fn group(table: &mut Table<'_>, settings: &mut TopicGroup) {
    keys!(table, settings: allow_topic_name_filter, deny_topic_name_filter,
        allow_type_name_filter, deny_type_name_filter);
    access(table, &mut settings.access);
}

fn access(table: &mut Table<'_>, settings: &mut Access) {
    keys!(table, settings: max_instances, remove_after);
    table.table("read_access", &mut settings.read_access, read_access);
    table.table("write_access", &mut settings.write_access, write_access);
}

fn read_access(table: &mut Table<'_>, settings: &mut ReadAccess) {
    keys!(table, settings: enabled, historical_access, history_memory, filter, filter_parameters);
    qos::policies(table, &mut settings.qos);
}

fn write_access(table: &mut Table<'_>, settings: &mut WriteAccess) {
    keys!(table, settings: enabled);
    table.tables::<Name, _>("instance", &mut settings.instance, instance);
    qos::policies(table, &mut settings.qos);
}

fn instance(table: &mut Table<'_>, settings: &mut Instance) {
    keys!(table, settings: fields);
}

impl FromToml for Literal {
    fn from_toml(value: Value<'_>) -> Result<Self, Mistake> {
        let text = (value.toml.as_str().map(str::to_owned)).or(scalar_text(value));
        (text.map(Self)).ok_or_else(|| value.mismatch("a string, a number, true or false"))
    }
}
