//! The Plan in the words of Part 14's configuration structures (6.2 to 6.4).

use std::net::SocketAddr;
use std::time::Duration;

use opcua_types as ua;
use taktgate_plan::plan::{
    Connection, Destination, Listen, Mode, NetworkMessage, Plan, Writer, WriterGroup,
};
use taktgate_uadp::{DataSetMessageContentMask, NetworkMessageContentMask, PublisherId};

use crate::Announcement;
use crate::metadata::publisher_variant;

pub(super) fn writers(group: &WriterGroup) -> impl Iterator<Item = (&NetworkMessage, &Writer)> {
    let messages = group.messages.iter();
    messages.flat_map(|message| message.writers.iter().map(move |writer| (message, writer)))
}

pub(super) fn transport_profile(connection: &Connection) -> &'static str {
    match connection.address {
        Listen::Ethernet { .. } => "http://opcfoundation.org/UA-Profile/Transport/pubsub-eth-uadp",
        _ => "http://opcfoundation.org/UA-Profile/Transport/pubsub-udp-uadp",
    }
}

pub(super) fn endpoints(endpoints: &[ua::EndpointDescription]) -> Announcement {
    Announcement::Endpoints {
        endpoints: endpoints.into(),
        status: match endpoints {
            [] => ua::StatusCode::BadNotSupported,
            _ => ua::StatusCode::Good,
        },
    }
}

/// A publisher's ApplicationDescription: that of the gateway's server, if it has `endpoints`.
pub fn application(id: &PublisherId, endpoints: &[ua::EndpointDescription]) -> Announcement {
    if let Some(endpoint) = endpoints.first() {
        return Announcement::Application {
            description: Box::new(endpoint.server.clone()),
            capabilities: Vec::new(),
        };
    }
    let name = match id {
        PublisherId::String(name) => hex::encode(name),
        number => number.as_ref().as_u64().unwrap_or_default().to_string(),
    };
    Announcement::Application {
        description: Box::new(ua::ApplicationDescription {
            application_uri: format!("urn:taktgate:publisher:{name}").into(),
            product_uri: "urn:taktgate".into(),
            application_name: "Taktgate".into(),
            // The one type that does not promise a server.
            application_type: ua::ApplicationType::Client,
            ..Default::default()
        }),
        capabilities: Vec::new(),
    }
}

pub(super) fn connection(
    connection: &Connection,
    id: &PublisherId,
    groups: impl Iterator<Item = ua::WriterGroupDataType>,
) -> ua::PubSubConnectionDataType {
    let url = connection.discovery.as_ref().map(|it| it.url.clone());
    ua::PubSubConnectionDataType {
        name: connection.name.as_str().into(),
        enabled: true,
        publisher_id: publisher_variant(id),
        transport_profile_uri: transport_profile(connection).into(),
        address: address(url.unwrap_or_default()),
        writer_groups: Some(groups.collect()),
        ..Default::default()
    }
}

/// The settings of `group`, with those of the writers whose id is `included`.
pub(super) fn group(
    plan: &Plan,
    group: &WriterGroup,
    included: impl Fn(u16) -> bool,
) -> ua::WriterGroupDataType {
    let connection = &plan.connections[group.connection];
    let size = (group.max_network_message_size).unwrap_or(connection.max_network_message_size);
    let listed = writers(group).filter(|(_, it)| included(it.dataset_writer_id));
    ua::WriterGroupDataType {
        name: group.name.as_str().into(),
        enabled: true,
        security_mode: match group.security.map(|it| it.mode) {
            None => ua::MessageSecurityMode::None,
            Some(Mode::Sign) => ua::MessageSecurityMode::Sign,
            Some(Mode::SignAndEncrypt) => ua::MessageSecurityMode::SignAndEncrypt,
        },
        security_group_id: (group.security)
            .map(|it| plan.security_groups[it.group].name.clone())
            .into(),
        max_network_message_size: size.try_into().unwrap_or(u32::MAX),
        writer_group_id: group.writer_group_id,
        publishing_interval: milliseconds(group.publishing_interval),
        keep_alive_time: group.keep_alive_time.map_or(0.0, milliseconds),
        header_layout_uri: header_layout(group).map(String::from).into(),
        transport_settings: transport_settings(connection, group),
        message_settings: message_settings(group),
        data_set_writers: Some(listed.map(|(of, it)| writer(plan, of, it)).collect()),
        ..Default::default()
    }
}

fn header_layout(group: &WriterGroup) -> Option<&'static str> {
    let all = |mask| writers(group).all(|(_, writer)| writer.content_mask == mask);
    if group.content_mask == NetworkMessageContentMask::periodic_fixed() {
        all(DataSetMessageContentMask::periodic_fixed())
            .then_some("http://opcfoundation.org/UA/PubSub-Layouts/UADP-Periodic-Fixed")
    } else {
        (group.content_mask == NetworkMessageContentMask::dynamic()
            && all(DataSetMessageContentMask::dynamic()))
        .then_some("http://opcfoundation.org/UA/PubSub-Layouts/UADP-Dynamic")
    }
}

/// Only a group with an address of its own needs the newer structure, which older peers lack.
fn transport_settings(connection: &Connection, group: &WriterGroup) -> ua::ExtensionObject {
    let message_repeat_count = group.message_repeat_count;
    let message_repeat_delay = milliseconds(group.message_repeat_delay);
    let own = match (&connection.address, group.destination) {
        (Listen::Unicast { .. }, Destination::Udp(to)) => Some(SocketAddr::from(to)),
        (Listen::Unicast6 { .. }, Destination::Udp6(to)) => Some(SocketAddr::from(to)),
        _ => None,
    };
    match own {
        Some(to) => ua::ExtensionObject::new(ua::DatagramWriterGroupTransport2DataType {
            message_repeat_count,
            message_repeat_delay,
            address: address(format!("opc.udp://{to}")),
            ..Default::default()
        }),
        None => ua::ExtensionObject::new(ua::DatagramWriterGroupTransportDataType {
            message_repeat_count,
            message_repeat_delay,
        }),
    }
}

fn message_settings(group: &WriterGroup) -> ua::ExtensionObject {
    let ascending = writers(group).is_sorted_by_key(|(_, writer)| writer.dataset_writer_id);
    let offsets = group.messages.iter().map(|it| it.publishing_offset);
    ua::ExtensionObject::new(ua::UadpWriterGroupMessageDataType {
        group_version: group.group_version,
        data_set_ordering: match ascending {
            true if group.single => ua::DataSetOrderingType::AscendingWriterIdSingle,
            true => ua::DataSetOrderingType::AscendingWriterId,
            false => ua::DataSetOrderingType::Undefined,
        },
        network_message_content_mask: ua::UadpNetworkMessageContentMask::from_bits_truncate(
            group.content_mask.bits().cast_signed(),
        ),
        // Negative means none.
        sampling_offset: -1.0,
        publishing_offset: Some(offsets.map(milliseconds).collect()),
    })
}

fn writer(plan: &Plan, message: &NetworkMessage, writer: &Writer) -> ua::DataSetWriterDataType {
    ua::DataSetWriterDataType {
        name: writer.name.as_str().into(),
        enabled: true,
        data_set_writer_id: writer.dataset_writer_id,
        data_set_field_content_mask: ua::DataSetFieldContentMask::from_bits_truncate(
            writer.field_content_mask.bits().cast_signed(),
        ),
        key_frame_count: writer.key_frame_count,
        data_set_name: plan.datasets[writer.dataset].name.as_str().into(),
        message_settings: ua::ExtensionObject::new(ua::UadpDataSetWriterMessageDataType {
            data_set_message_content_mask: ua::UadpDataSetMessageContentMask::from_bits_truncate(
                writer.content_mask.bits().cast_signed(),
            ),
            configured_size: writer.configured_size.unwrap_or(0),
            network_message_number: message.number,
            data_set_offset: writer.dataset_offset.unwrap_or(0),
        }),
        ..Default::default()
    }
}

fn address(url: String) -> ua::ExtensionObject {
    ua::ExtensionObject::new(ua::NetworkAddressUrlDataType {
        network_interface: ua::UAString::null(),
        url: url.into(),
    })
}

fn milliseconds(duration: Duration) -> f64 {
    duration.as_nanos() as f64 / 1e6
}
