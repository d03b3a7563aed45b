//! The keys of brokers and of the JSON mapping, which stand among a table's other keys.

use super::table::Table;
use crate::model::broker::{Access, Broker, Queue};

pub(super) fn connection(table: &mut Table<'_>, settings: &mut Broker) {
    keys!(table, settings: encoding, protocol, resource_uri, authentication_profile_uri);
    keys!(table, settings: buffer_messages, buffer_size);
    access(table, &mut settings.access);
}

fn access(table: &mut Table<'_>, settings: &mut Access) {
    keys!(table, settings: user_name, keep_alive, compression, retain_time, sasl_mechanism,
        virtual_host);
    table.key_file("password_file", &mut settings.password_file);
    table.key_file("ca_file", &mut settings.ca_file);
    table.key_file("certificate_file", &mut settings.certificate_file);
    table.key_file("private_key_file", &mut settings.private_key_file);
    table.misplaced(
        &["password"],
        "put it in a file, and name that in `password_file`",
    );
}

fn queue(table: &mut Table<'_>, settings: &mut Queue) {
    keys!(table, settings: queue_name, resource_uri, authentication_profile_uri,
        delivery_guarantee);
}

pub(super) fn writer_group(table: &mut Table<'_>, settings: &mut Queue) {
    queue(table, settings);
    keys!(table, settings: json_network_message_content_mask);
}

pub(super) fn writer(table: &mut Table<'_>, settings: &mut Queue) {
    queue(table, settings);
    keys!(table, settings: metadata_queue_name, metadata_update_time,
        json_dataset_message_content_mask, samples, queue_size);
}

pub(super) fn reader(table: &mut Table<'_>, settings: &mut Queue) {
    queue(table, settings);
    keys!(table, settings: metadata_queue_name, layout, json_network_message_content_mask,
        json_dataset_message_content_mask);
}
