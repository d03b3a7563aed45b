//! A connection in the words of Part 14's structures (6.2 to 6.4).

use std::time::Duration;

use taktgate_control_plan::flows::{self as plan, Family, GroupMapping, WriterMapping};
use taktgate_engine::plan::Mode;
use taktgate_ports::{Guarantee, Link};
use taktgate_pubsub::{publisher_variant, ua};

use crate::publish::Queues;

/// With no address, readers or properties (Table 189), and with the queues that are in use.
pub(crate) fn connection(settings: &plan::Connection, link: &Link) -> ua::PubSubConnectionDataType {
    let endpoint = &settings.endpoint;
    let protocol = match endpoint.protocol.family() {
        Family::Mqtt => "mqtt",
        Family::Amqp => "amqp",
        Family::Dtls => "dtls",
    };
    let encoding = endpoint.encoding.name();
    let groups = settings.writer_groups.values();
    let groups = groups.map(|it| group(it, &Queues::new(link, endpoint, it)));
    ua::PubSubConnectionDataType {
        name: settings.name.as_str().into(),
        enabled: true,
        publisher_id: (endpoint.publisher_id.as_ref().map(publisher_variant)).unwrap_or_default(),
        transport_profile_uri: format!(
            "http://opcfoundation.org/UA-Profile/Transport/pubsub-{protocol}-{encoding}"
        )
        .into(),
        writer_groups: Some(groups.collect()),
        ..Default::default()
    }
}

fn group(group: &plan::WriterGroup, queues: &Queues<'_>) -> ua::WriterGroupDataType {
    let (message_settings, security) = match &group.mapping {
        GroupMapping::Json(mask) => {
            let settings = ua::JsonWriterGroupMessageDataType {
                network_message_content_mask: ua::JsonNetworkMessageContentMask::from_bits_truncate(
                    mask.cast_signed(),
                ),
            };
            (ua::ExtensionObject::new(settings), None)
        }
        GroupMapping::Uadp(uadp) => {
            let settings = ua::UadpWriterGroupMessageDataType {
                group_version: uadp.group_version,
                data_set_ordering: match uadp.single {
                    true => ua::DataSetOrderingType::AscendingWriterIdSingle,
                    false => ua::DataSetOrderingType::AscendingWriterId,
                },
                network_message_content_mask: ua::UadpNetworkMessageContentMask::from_bits_truncate(
                    uadp.content_mask.bits().cast_signed(),
                ),
                // Negative means none.
                sampling_offset: -1.0,
                publishing_offset: Some(Vec::new()),
            };
            (ua::ExtensionObject::new(settings), uadp.security.as_ref())
        }
    };
    ua::WriterGroupDataType {
        name: group.name.as_str().into(),
        enabled: true,
        security_mode: match security.map(|it| it.mode) {
            None => ua::MessageSecurityMode::None,
            Some(Mode::Sign) => ua::MessageSecurityMode::Sign,
            Some(Mode::SignAndEncrypt) => ua::MessageSecurityMode::SignAndEncrypt,
        },
        security_group_id: security.map(|it| it.group.clone()).into(),
        max_network_message_size: (group.max_network_message_size.try_into()).unwrap_or(u32::MAX),
        writer_group_id: group.writer_group_id,
        publishing_interval: milliseconds(group.publishing_interval),
        keep_alive_time: milliseconds(group.keep_alive_time),
        priority: group.priority,
        transport_settings: ua::ExtensionObject::new(ua::BrokerWriterGroupTransportDataType {
            queue_name: queues.data().into(),
            requested_delivery_guarantee: guarantee(group.guarantee),
            ..Default::default()
        }),
        message_settings,
        data_set_writers: Some(
            group
                .writers
                .values()
                .map(|it| writer(it, queues))
                .collect(),
        ),
        ..Default::default()
    }
}

fn writer(writer: &plan::Writer, queues: &Queues<'_>) -> ua::DataSetWriterDataType {
    ua::DataSetWriterDataType {
        name: writer.name.as_str().into(),
        enabled: true,
        data_set_writer_id: writer.dataset_writer_id,
        data_set_field_content_mask: ua::DataSetFieldContentMask::from_bits_truncate(
            writer.field_content_mask.bits().cast_signed(),
        ),
        key_frame_count: writer.key_frame_count,
        data_set_name: writer.dataset.as_ref().map(|it| it.name.clone()).into(),
        transport_settings: ua::ExtensionObject::new(ua::BrokerDataSetWriterTransportDataType {
            queue_name: writer.queue.clone().into(),
            requested_delivery_guarantee: match writer.queue {
                Some(_) => guarantee(writer.guarantee),
                None => ua::BrokerTransportQualityOfService::NotSpecified,
            },
            meta_data_queue_name: queues.metadata(writer).into(),
            meta_data_update_time: milliseconds(writer.metadata_update_time),
            ..Default::default()
        }),
        message_settings: match writer.mapping {
            WriterMapping::Json(mask) => {
                ua::ExtensionObject::new(ua::JsonDataSetWriterMessageDataType {
                    data_set_message_content_mask:
                        ua::JsonDataSetMessageContentMask::from_bits_truncate(mask.cast_signed()),
                })
            }
            WriterMapping::Uadp {
                content_mask,
                configured_size,
                dataset_offset,
            } => ua::ExtensionObject::new(ua::UadpDataSetWriterMessageDataType {
                data_set_message_content_mask:
                    ua::UadpDataSetMessageContentMask::from_bits_truncate(
                        content_mask.bits().cast_signed(),
                    ),
                configured_size,
                network_message_number: 0,
                data_set_offset: dataset_offset,
            }),
        },
        ..Default::default()
    }
}

fn guarantee(guarantee: Guarantee) -> ua::BrokerTransportQualityOfService {
    match guarantee {
        Guarantee::AtMostOnce => ua::BrokerTransportQualityOfService::AtMostOnce,
        Guarantee::BestEffort => ua::BrokerTransportQualityOfService::BestEffort,
        Guarantee::AtLeastOnce => ua::BrokerTransportQualityOfService::AtLeastOnce,
        Guarantee::ExactlyOnce => ua::BrokerTransportQualityOfService::ExactlyOnce,
    }
}

fn milliseconds(duration: Option<Duration>) -> f64 {
    duration.unwrap_or_default().as_nanos() as f64 / 1e6
}
