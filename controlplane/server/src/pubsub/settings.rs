//! The objects of addresses, and of each mapping's settings (9.1.5.7, 9.2 and 9.3).

use opcua::types::{self as ua, ExtensionObject, ObjectTypeId as Type, UAString};

use super::member::{Member, Members, fields};

/// A variable of SelectionListType.
pub(super) fn selection<'a>(
    name: &'static str,
    value: &'a UAString,
    (choices, restricted): (fn() -> Vec<String>, bool),
) -> Member<'a> {
    Member::field(name, value).with(move || {
        vec![
            Member::variable("Selections", choices),
            Member::variable("RestrictToList", move || restricted),
        ]
    })
}

fn interfaces() -> Vec<String> {
    let all = taktgate_io::interfaces().unwrap_or_default();
    all.into_iter().map(|it| it.name).collect()
}

/// One that is not set has null values.
pub(super) fn address<'a>(name: &'static str, address: &'a ExtensionObject) -> Member<'a> {
    static NONE: std::sync::LazyLock<ua::NetworkAddressUrlDataType> =
        std::sync::LazyLock::new(Default::default);
    let it: &ua::NetworkAddressUrlDataType = address.inner_as().unwrap_or(&*NONE);
    let members = move || {
        vec![
            // An interface may come later than its configuration.
            selection(
                "NetworkInterface",
                &it.network_interface,
                (interfaces, false),
            ),
            Member::field("Url", &it.url),
        ]
    };
    Member::object(name, members).of_type(Type::NetworkAddressUrlType)
}

fn with<'a>(mut members: Members<'a>, more: Member<'a>) -> Members<'a> {
    members.push(more);
    members
}

/// Gives the object for the first of these structures that `$settings` holds.
macro_rules! object {
    ($name:expr, $settings:expr; $($structure:ident as $ty:ident: |$it:ident| $members:expr,)*) => {
        $(if let Some($it) = $settings.inner_as::<ua::$structure>() {
            Some(Member::object($name, move || $members).of_type(Type::$ty))
        } else)* {
            None
        }
    };
}

/// `None` where the element has none, or a structure for which the standard has no ObjectType.
pub(super) fn transport(settings: &ExtensionObject) -> Option<Member<'_>> {
    object! {
        "TransportSettings", settings;
        DatagramConnectionTransportDataType as DatagramConnectionTransportType:
            |it| vec![address("DiscoveryAddress", &it.discovery_address)],
        DatagramConnectionTransport2DataType as DatagramConnectionTransportType: |it| with(
            fields!(it; DiscoveryAnnounceRate: discovery_announce_rate,
                DiscoveryMaxMessageSize: discovery_max_message_size, QosCategory: qos_category;
                DatagramQos: datagram_qos),
            address("DiscoveryAddress", &it.discovery_address),
        ),
        DatagramWriterGroupTransportDataType as DatagramWriterGroupTransportType: |it|
            fields!(it; MessageRepeatCount: message_repeat_count,
                MessageRepeatDelay: message_repeat_delay),
        DatagramWriterGroupTransport2DataType as DatagramWriterGroupTransportType: |it| with(
            fields!(it; MessageRepeatCount: message_repeat_count,
                MessageRepeatDelay: message_repeat_delay, QosCategory: qos_category,
                DiscoveryAnnounceRate: discovery_announce_rate, Topic: topic;
                DatagramQos: datagram_qos),
            address("Address", &it.address),
        ),
        DatagramDataSetReaderTransportDataType as DatagramDataSetReaderTransportType: |it| with(
            fields!(it; QosCategory: qos_category, Topic: topic; DatagramQos: datagram_qos),
            address("Address", &it.address),
        ),
        BrokerConnectionTransportDataType as BrokerConnectionTransportType: |it|
            fields!(it; ResourceUri: resource_uri,
                AuthenticationProfileUri: authentication_profile_uri),
        BrokerWriterGroupTransportDataType as BrokerWriterGroupTransportType: |it|
            fields!(it; QueueName: queue_name, ResourceUri: resource_uri,
                AuthenticationProfileUri: authentication_profile_uri,
                RequestedDeliveryGuarantee: requested_delivery_guarantee),
        BrokerDataSetWriterTransportDataType as BrokerDataSetWriterTransportType: |it|
            fields!(it; QueueName: queue_name, MetaDataQueueName: meta_data_queue_name,
                ResourceUri: resource_uri, AuthenticationProfileUri: authentication_profile_uri,
                RequestedDeliveryGuarantee: requested_delivery_guarantee,
                MetaDataUpdateTime: meta_data_update_time),
        BrokerDataSetReaderTransportDataType as BrokerDataSetReaderTransportType: |it|
            fields!(it; QueueName: queue_name, MetaDataQueueName: meta_data_queue_name,
                ResourceUri: resource_uri, AuthenticationProfileUri: authentication_profile_uri,
                RequestedDeliveryGuarantee: requested_delivery_guarantee),
    }
}

pub(super) fn message(settings: &ExtensionObject) -> Option<Member<'_>> {
    object! {
        "MessageSettings", settings;
        UadpWriterGroupMessageDataType as UadpWriterGroupMessageType: |it|
            fields!(it; GroupVersion: group_version, DataSetOrdering: data_set_ordering,
                NetworkMessageContentMask: network_message_content_mask,
                SamplingOffset: sampling_offset; PublishingOffset: publishing_offset),
        UadpDataSetWriterMessageDataType as UadpDataSetWriterMessageType: |it|
            fields!(it; DataSetMessageContentMask: data_set_message_content_mask,
                ConfiguredSize: configured_size, NetworkMessageNumber: network_message_number,
                DataSetOffset: data_set_offset),
        UadpDataSetReaderMessageDataType as UadpDataSetReaderMessageType: |it|
            fields!(it; GroupVersion: group_version, NetworkMessageNumber: network_message_number,
                DataSetOffset: data_set_offset, DataSetClassId: data_set_class_id,
                NetworkMessageContentMask: network_message_content_mask,
                DataSetMessageContentMask: data_set_message_content_mask,
                PublishingInterval: publishing_interval, ReceiveOffset: receive_offset,
                ProcessingOffset: processing_offset),
        JsonWriterGroupMessageDataType as JsonWriterGroupMessageType: |it|
            fields!(it; NetworkMessageContentMask: network_message_content_mask),
        JsonDataSetWriterMessageDataType as JsonDataSetWriterMessageType: |it|
            fields!(it; DataSetMessageContentMask: data_set_message_content_mask),
        JsonDataSetReaderMessageDataType as JsonDataSetReaderMessageType: |it|
            fields!(it; NetworkMessageContentMask: network_message_content_mask,
                DataSetMessageContentMask: data_set_message_content_mask),
    }
}
