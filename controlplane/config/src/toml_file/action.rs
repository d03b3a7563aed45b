//! The tables of Actions.

use super::inner_field;
use super::table::Table;
use crate::model::action::{self, Action, Execute, Requestor, Target, Topics};

pub(super) fn action(table: &mut Table<'_>, settings: &mut Action) {
    table.list("request", &mut settings.request, inner_field);
    table.list("targets", &mut settings.targets, target);
}

fn target(table: &mut Table<'_>, settings: &mut Target) {
    keys!(table, settings: id, name, description, object_id, method_id);
}

pub(super) fn execute(table: &mut Table<'_>, settings: &mut Execute) {
    keys!(table, settings: opcua_connection, max_request_age, response_addresses);
    topics(table, &mut settings.topics);
    bounds(table, &mut settings.table);
}

pub(super) fn requestor(table: &mut Table<'_>, settings: &mut Requestor) {
    keys!(table, settings: publisher_id, writer_group_name, response_address);
    let (group, writer) = (&mut settings.group, &mut settings.writer);
    keys!(table, group: connection, address, writer_group_id, group_version, publishing_interval,
        network_message_content_mask, max_network_message_size, security_group, security_mode,
        priority_label, qos_category);
    keys!(table, writer: dataset, dataset_writer_id, dataset_message_content_mask);
    let (requests, metadata) = (&mut group.broker, &mut writer.broker);
    keys!(table, requests: queue_name, delivery_guarantee);
    keys!(table, metadata: metadata_queue_name, json_dataset_message_content_mask);
    bounds(table, &mut settings.table);
    table.table("from", &mut settings.from, topics);
}

fn topics(table: &mut Table<'_>, settings: &mut Topics) {
    keys!(table, settings: dds, request_topic, reply_topic);
    let qos = &mut settings.qos;
    keys!(table, qos: qos_profile, reliability, partition, data_representation, max_sample_size,
        type_information);
}

fn bounds(table: &mut Table<'_>, settings: &mut action::Table) {
    keys!(table, settings: timeout, remember, max_concurrent_requests, max_remembered_requests);
}
