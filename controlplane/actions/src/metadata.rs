//! Actions in the words of Part 14's structures (6.2.3.10 and Table 84), and back.

use std::net::SocketAddr;
use std::time::Duration;

use opcua::types as ua;
use taktgate_control_plan::actions::{self as plan, Connection, Mapping, Signature, Target, Way};
use taktgate_control_plan::flows::Guarantee;
use taktgate_control_plan::{Namespace, Node};
use taktgate_plan::plan::{Destination, Mode};
use taktgate_ports::{Kind, lock};
use taktgate_pubsub::{Announcement, from_dataset, node_id_into, publisher_variant, to_dataset};
use taktgate_uadp::NodeId;

use crate::Responder;
use crate::wire::Wire;

const LAYOUTS: &str = "http://opcfoundation.org/UA/PubSub-Layouts/";
/// The NetworkMessage header, the DataSetMessage header and the PublisherId.
const JSON_NETWORK_MASK: i32 = 0xb;

/// The ActionMetaData.
pub(crate) fn describe(responder: &plan::Responder) -> Announcement {
    let signature = &responder.signature;
    let mut request = from_dataset(&signature.request);
    let mut namespaces = request.namespaces.clone().unwrap_or_default();
    let methods = signature.targets.iter().map(|target| {
        let (object, method) = target.method.as_ref()?;
        Some(ua::ActionMethodDataType {
            object_id: node_id(object, &mut namespaces)?,
            method_id: node_id(method, &mut namespaces)?,
        })
    });
    let methods: Option<Vec<_>> = methods.collect();
    if methods.is_some() {
        request.namespaces = Some(namespaces);
    }
    let target = |it: &Target| ua::ActionTargetDataType {
        action_target_id: it.id,
        name: it.name.as_str().into(),
        description: it
            .description
            .as_deref()
            .map_or_else(ua::LocalizedText::null, Into::into),
    };
    Announcement::ActionMetaData {
        dataset_writer_id: responder.writer.dataset_writer_id,
        targets: signature.targets.iter().map(target).collect(),
        request: request.into(),
        response: from_dataset(&signature.response).into(),
        methods: methods.unwrap_or_default(),
    }
}

/// `None` for a path, or an index, which mean nothing without their server. The first of
/// `namespaces` has the index 1.
fn node_id(node: &Node, namespaces: &mut Vec<ua::UAString>) -> Option<ua::NodeId> {
    let (namespace, identifier) = match node {
        Node::Id(Namespace::Index(0), identifier) => (0, identifier.clone()),
        Node::Id(Namespace::Uri(uri), identifier) => {
            if !namespaces.iter().any(|it| it.as_ref() == uri) {
                namespaces.push(uri.as_str().into());
            }
            let position = namespaces.iter().position(|it| it.as_ref() == uri)?;
            (u16::try_from(position + 1).ok()?, identifier.clone())
        }
        _ => return None,
    };
    Some(node_id_into(&NodeId {
        namespace,
        identifier,
    }))
}

/// What `announcement` says of the Action of `writer`, if it is its ActionMetaData.
pub(crate) fn signature(
    announcement: &Announcement,
    writer: u16,
) -> Option<Result<Signature, String>> {
    let Announcement::ActionMetaData {
        dataset_writer_id,
        targets,
        request,
        response,
        ..
    } = announcement
    else {
        return None;
    };
    let target = |it: &ua::ActionTargetDataType| Target {
        id: it.action_target_id,
        name: it.name.as_ref().into(),
        description: None,
        method: None,
    };
    let read = || {
        Ok(Signature {
            request: to_dataset(request).map_err(|error| format!("in its request, {error}"))?,
            response: to_dataset(response).map_err(|error| format!("in its response, {error}"))?,
            targets: targets.iter().map(target).collect(),
        })
    };
    (*dataset_writer_id == writer).then(read)
}

/// The ActionResponder message.
pub(crate) fn settings(connection: &Connection, responders: &[Responder]) -> Announcement {
    let mut groups = Vec::<ua::WriterGroupDataType>::new();
    for responder in responders {
        let (plan, wire) = (&responder.shared.plan, &lock(&responder.shared.inner).wire);
        let known = groups
            .iter()
            .position(|it| it.name.as_ref() == plan.writer.group_name);
        let index = known.unwrap_or_else(|| {
            groups.push(group(wire));
            groups.len() - 1
        });
        groups[index]
            .data_set_writers
            .get_or_insert_default()
            .push(writer(plan, wire));
    }
    Announcement::ActionResponder(vec![ua::PubSubConnectionDataType {
        name: connection.name.as_str().into(),
        enabled: true,
        publisher_id: publisher_variant(&connection.publisher_id),
        transport_profile_uri: connection.transport_profile.as_str().into(),
        address: address(&connection.url),
        writer_groups: Some(groups),
        ..Default::default()
    }])
}

fn group(wire: &Wire) -> ua::WriterGroupDataType {
    let writer = &wire.writer;
    let (layout, message_settings) = match writer.mapping {
        Mapping::Json(_) => {
            let mask = ua::JsonNetworkMessageContentMask::from_bits_truncate(JSON_NETWORK_MASK);
            let settings = ua::JsonWriterGroupMessageDataType {
                network_message_content_mask: mask,
            };
            ("JSON-NetworkMessage", ua::ExtensionObject::new(settings))
        }
        Mapping::Uadp {
            network,
            group_version,
            ..
        } => {
            let mask = network.bits().cast_signed();
            let settings = ua::UadpWriterGroupMessageDataType {
                group_version,
                network_message_content_mask: ua::UadpNetworkMessageContentMask::from_bits_truncate(
                    mask,
                ),
                sampling_offset: -1.0,
                ..Default::default()
            };
            ("UADP-Dynamic", ua::ExtensionObject::new(settings))
        }
    };
    let transport_settings = match writer.way {
        Way::Broker { guarantee, .. } => {
            ua::ExtensionObject::new(ua::BrokerWriterGroupTransportDataType {
                queue_name: wire.queue(Kind::ActionRequest).into(),
                requested_delivery_guarantee: quality(guarantee),
                ..Default::default()
            })
        }
        Way::Datagram {
            destination,
            unicast,
            ..
        } => {
            let own = match destination.filter(|_| unicast) {
                Some(Destination::Udp(to)) => Some(SocketAddr::from(to)),
                Some(Destination::Udp6(to)) => Some(SocketAddr::from(to)),
                _ => None,
            };
            ua::ExtensionObject::new(ua::DatagramWriterGroupTransport2DataType {
                address: own
                    .map(|to| address(&format!("opc.udp://{to}")))
                    .unwrap_or_default(),
                ..Default::default()
            })
        }
    };
    ua::WriterGroupDataType {
        name: writer.group_name.as_str().into(),
        enabled: true,
        security_mode: match writer.security.as_ref().map(|it| it.mode) {
            None => ua::MessageSecurityMode::None,
            Some(Mode::Sign) => ua::MessageSecurityMode::Sign,
            Some(Mode::SignAndEncrypt) => ua::MessageSecurityMode::SignAndEncrypt,
        },
        security_group_id: writer.security.as_ref().map(|it| it.group.clone()).into(),
        max_network_message_size: writer
            .max_network_message_size
            .try_into()
            .unwrap_or(u32::MAX),
        writer_group_id: writer.writer_group_id,
        publishing_interval: milliseconds(writer.publishing_interval),
        header_layout_uri: format!("{LAYOUTS}{layout}").into(),
        transport_settings,
        message_settings,
        ..Default::default()
    }
}

fn writer(responder: &plan::Responder, wire: &Wire) -> ua::DataSetWriterDataType {
    let message_settings = match wire.writer.mapping {
        Mapping::Json(mask) => ua::ExtensionObject::new(ua::JsonDataSetWriterMessageDataType {
            data_set_message_content_mask: ua::JsonDataSetMessageContentMask::from_bits_truncate(
                mask.cast_signed(),
            ),
        }),
        Mapping::Uadp { dataset, .. } => {
            ua::ExtensionObject::new(ua::UadpDataSetWriterMessageDataType {
                data_set_message_content_mask:
                    ua::UadpDataSetMessageContentMask::from_bits_truncate(
                        dataset.bits().cast_signed(),
                    ),
                ..Default::default()
            })
        }
    };
    let transport_settings = wire.queue(Kind::ActionMetaData).map(|queue| {
        ua::ExtensionObject::new(ua::BrokerDataSetWriterTransportDataType {
            meta_data_queue_name: queue.into(),
            meta_data_update_time: milliseconds(responder.announce_rate),
            ..Default::default()
        })
    });
    ua::DataSetWriterDataType {
        name: wire.writer.name.as_str().into(),
        enabled: true,
        data_set_writer_id: wire.writer.dataset_writer_id,
        data_set_name: responder.signature.request.name.as_str().into(),
        transport_settings: transport_settings.unwrap_or_default(),
        message_settings,
        ..Default::default()
    }
}

fn quality(guarantee: Guarantee) -> ua::BrokerTransportQualityOfService {
    match guarantee {
        Guarantee::AtMostOnce => ua::BrokerTransportQualityOfService::AtMostOnce,
        Guarantee::BestEffort => ua::BrokerTransportQualityOfService::BestEffort,
        Guarantee::AtLeastOnce => ua::BrokerTransportQualityOfService::AtLeastOnce,
        Guarantee::ExactlyOnce => ua::BrokerTransportQualityOfService::ExactlyOnce,
    }
}

fn address(url: &str) -> ua::ExtensionObject {
    ua::ExtensionObject::new(ua::NetworkAddressUrlDataType {
        network_interface: ua::UAString::null(),
        url: url.into(),
    })
}

fn milliseconds(duration: Option<Duration>) -> f64 {
    duration.map_or(0.0, |it| it.as_secs_f64() * 1e3)
}
