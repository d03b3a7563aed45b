//! `<opcua_connection>` (Table 8.10). What the specification leaves to vendors has its TOML name.

use std::path::PathBuf;

use roxmltree::Node;

use super::{Xml, boolean, milliseconds, number};
use crate::model::bridge::{EndpointUrl, OpcUaConnection};
use crate::model::{Entry, Setting, Text};

pub(super) fn connection(
    xml: &mut Xml<'_>,
    node: Node<'_, '_>,
    entry: &mut Entry<OpcUaConnection>,
) {
    xml.attributes(node, &["name", "server_endpoint_url"]);
    let it = &mut entry.settings;
    let url = xml.attribute(node, "server_endpoint_url", |url| {
        EndpointUrl::parse(url.trim())
    });
    xml.set(&mut it.endpoint_url, url);
    children!(xml, node, |child| {
        "endpoint_url" => xml.take(child, &mut it.endpoint_url, Text::parse),
        "timeout" => xml.take(child, &mut it.timeout, milliseconds),
        "secure_channel_lifetime" => xml.take(child, &mut it.secure_channel_lifetime, milliseconds),
        "local_connection" => local_connection(xml, child, it),
        "session_timeout" => xml.take(child, &mut it.session_timeout, milliseconds),
        "max_reconnect_delay" => xml.take(child, &mut it.max_reconnect_delay, milliseconds),
        "security_mode" => xml.take(child, &mut it.security_mode, Text::parse),
        "security_policy" => xml.take(child, &mut it.security_policy, Text::parse),
        "user_name" => xml.take(child, &mut it.user_name, Text::parse),
        "password_file" => file(xml, child, &mut it.password_file),
        "user_certificate_file" => file(xml, child, &mut it.user_certificate_file),
        "user_key_file" => file(xml, child, &mut it.user_key_file),
        "check_host_name" => xml.take(child, &mut it.check_host_name, boolean),
        "require_crl" => xml.take(child, &mut it.require_crl, boolean),
        "allow_plain_password" => xml.take(child, &mut it.allow_plain_password, boolean),
    });
}

fn local_connection(xml: &mut Xml<'_>, node: Node<'_, '_>, it: &mut OpcUaConnection) {
    children!(xml, node, |child| {
        "protocol_version" => xml.take(child, &mut it.protocol_version, number),
        "send_buffer_size" => xml.take(child, &mut it.send_buffer_size, number),
        "recv_buffer_size" => xml.take(child, &mut it.recv_buffer_size, number),
        "max_message_size" => xml.take(child, &mut it.max_message_size, number),
        "max_chunk_count" => xml.take(child, &mut it.max_chunk_count, number),
    });
}

fn file(xml: &mut Xml<'_>, node: Node<'_, '_>, setting: &mut Setting<PathBuf>) {
    let directory = xml.directory;
    xml.take(node, setting, |text| Ok(directory.join(text)));
}
