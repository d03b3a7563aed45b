//! The tables of the bridges.

use super::server::server;
use super::subscription::subscription;
use super::table::Table;
use crate::model::bridge::{OpcUaConnection, ServiceSet};
use crate::model::{Model, Name};

pub(super) fn top(table: &mut Table<'_>, model: &mut Model) {
    table.tables::<Name, _>("opcua_connection", &mut model.opcua_connection, connection);
    table.tables::<Name, _>("service_set", &mut model.service_set, service_set);
    table.tables::<Name, _>("subscription", &mut model.subscription, subscription);
    table.tables::<Name, _>("opcua_server", &mut model.opcua_server, server);
}

fn connection(table: &mut Table<'_>, settings: &mut OpcUaConnection) {
    keys!(table, settings: endpoint_url, timeout, secure_channel_lifetime, session_timeout,
        max_reconnect_delay, protocol_version, send_buffer_size, recv_buffer_size,
        max_message_size, max_chunk_count, security_mode, security_policy, user_name,
        check_host_name, require_crl, allow_plain_password);
    table.key_file("password_file", &mut settings.password_file);
    table.key_file("user_certificate_file", &mut settings.user_certificate_file);
    table.key_file("user_key_file", &mut settings.user_key_file);
    table.misplaced(
        &["password"],
        "put it in a file, and name that in `password_file`",
    );
}

fn service_set(table: &mut Table<'_>, settings: &mut ServiceSet) {
    keys!(table, settings: opcua_connection, dds, view, query, attribute, method, service_name,
        timeout, max_concurrent_requests, max_queued_requests);
}
