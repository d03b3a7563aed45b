//! Writes to the Variables that show an element's parameters (9.1.2).

use opcua_types::{self as ua, QualifiedName, StatusCode, Variant};

use crate::arguments::Argument;
use crate::item::{Item, inside, items, same, set_value, value_of};
use crate::methods::{check_variable, holder};
use crate::refusal::{Refusal, Result};
use crate::tree::{Tree, unknown};
use crate::{Element, Nodes};

struct Parameter {
    is_of: fn(&Element) -> bool,
    /// BrowseNames, with `/` between them.
    path: &'static str,
    /// `None` if the element has settings of another mapping, and else whether the type is right.
    set: fn(&mut Item, &Variant) -> Option<bool>,
}

/// Stores a value in a field. `as` names the structure in an ExtensionObject on the way to it.
macro_rules! assign {
    ($it:ident, $value:ident, $field:ident) => {
        Some(Argument::of($value).map(|new| $it.$field = new).is_some())
    };
    ($it:ident, $value:ident, $field:ident as Url . $part:ident) => {{
        // An address that is not set has its Variables all the same.
        let mut url: Url = $it.$field.inner_as().cloned().unwrap_or_default();
        let fits = assign!(url, $value, $part);
        $it.$field = match url == Url::default() {
            true => ua::ExtensionObject::null(),
            false => ua::ExtensionObject::new(url),
        };
        fits
    }};
    ($it:ident, $value:ident, $field:ident as $ty:ident . $($rest:tt)+) => {
        inside(&mut $it.$field, |inner: &mut $ty| assign!(inner, $value, $($rest)+))
    };
}

macro_rules! parameters {
    ($($kind:ident { $($path:literal [$($place:tt)+])* })*) => {
        &[$($(Parameter {
            is_of: |element| matches!(element, Element::$kind { .. }),
            path: $path,
            set: |item, value| match item {
                Item::$kind(it) => assign!(it, value, $($place)+),
                _ => None,
            },
        },)*)*]
    };
}

use ua::{
    BrokerConnectionTransportDataType as BrokerConnection,
    BrokerDataSetReaderTransportDataType as BrokerReader,
    BrokerDataSetWriterTransportDataType as BrokerWriter,
    BrokerWriterGroupTransportDataType as BrokerGroup,
    DatagramConnectionTransport2DataType as DatagramConnection2,
    DatagramConnectionTransportDataType as DatagramConnection,
    DatagramDataSetReaderTransportDataType as DatagramReader,
    DatagramWriterGroupTransport2DataType as DatagramGroup2,
    DatagramWriterGroupTransportDataType as DatagramGroup,
    JsonDataSetReaderMessageDataType as JsonReader, JsonDataSetWriterMessageDataType as JsonWriter,
    JsonWriterGroupMessageDataType as JsonGroup, NetworkAddressUrlDataType as Url,
    PublishedDataItemsDataType as DataItems, PublishedEventsDataType as Events,
    TargetVariablesDataType as Targets, UadpDataSetReaderMessageDataType as UadpReader,
    UadpDataSetWriterMessageDataType as UadpWriter, UadpWriterGroupMessageDataType as UadpGroup,
};

static PARAMETERS: &[Parameter] = parameters! {
    Root {
        "DefaultSecurityKeyServices" [default_security_key_services]
        "ConfigurationProperties" [configuration_properties]
    }
    PublishedDataSet {
        "PublishedData" [data_set_source as DataItems.published_data]
        "EventNotifier" [data_set_source as Events.event_notifier]
        "Filter" [data_set_source as Events.filter]
    }
    SubscribedDataSet {
        "DataSetMetaData" [data_set_meta_data]
        "SubscribedDataSet/TargetVariables" [subscribed_data_set as Targets.target_variables]
    }
    Connection {
        "PublisherId" [publisher_id]
        "TransportProfileUri" [transport_profile_uri]
        "ConnectionProperties" [connection_properties]
        "Address/Url" [address as Url.url]
        "Address/NetworkInterface" [address as Url.network_interface]
        "TransportSettings/DiscoveryAddress/Url" [transport_settings as DatagramConnection.discovery_address as Url.url]
        "TransportSettings/DiscoveryAddress/Url" [transport_settings as DatagramConnection2.discovery_address as Url.url]
        "TransportSettings/DiscoveryAddress/NetworkInterface" [transport_settings as DatagramConnection.discovery_address as Url.network_interface]
        "TransportSettings/DiscoveryAddress/NetworkInterface" [transport_settings as DatagramConnection2.discovery_address as Url.network_interface]
        "TransportSettings/DiscoveryAnnounceRate" [transport_settings as DatagramConnection2.discovery_announce_rate]
        "TransportSettings/DiscoveryMaxMessageSize" [transport_settings as DatagramConnection2.discovery_max_message_size]
        "TransportSettings/QosCategory" [transport_settings as DatagramConnection2.qos_category]
        "TransportSettings/DatagramQos" [transport_settings as DatagramConnection2.datagram_qos]
        "TransportSettings/ResourceUri" [transport_settings as BrokerConnection.resource_uri]
        "TransportSettings/AuthenticationProfileUri" [transport_settings as BrokerConnection.authentication_profile_uri]
    }
    ReaderGroup {
        "SecurityMode" [security_mode]
        "SecurityGroupId" [security_group_id]
        "SecurityKeyServices" [security_key_services]
        "MaxNetworkMessageSize" [max_network_message_size]
        "GroupProperties" [group_properties]
    }
    WriterGroup {
        "SecurityMode" [security_mode]
        "SecurityGroupId" [security_group_id]
        "SecurityKeyServices" [security_key_services]
        "MaxNetworkMessageSize" [max_network_message_size]
        "GroupProperties" [group_properties]
        "WriterGroupId" [writer_group_id]
        "PublishingInterval" [publishing_interval]
        "KeepAliveTime" [keep_alive_time]
        "Priority" [priority]
        "LocaleIds" [locale_ids]
        "HeaderLayoutUri" [header_layout_uri]
        "MessageSettings/GroupVersion" [message_settings as UadpGroup.group_version]
        "MessageSettings/DataSetOrdering" [message_settings as UadpGroup.data_set_ordering]
        "MessageSettings/NetworkMessageContentMask" [message_settings as UadpGroup.network_message_content_mask]
        "MessageSettings/NetworkMessageContentMask" [message_settings as JsonGroup.network_message_content_mask]
        "MessageSettings/SamplingOffset" [message_settings as UadpGroup.sampling_offset]
        "MessageSettings/PublishingOffset" [message_settings as UadpGroup.publishing_offset]
        "TransportSettings/MessageRepeatCount" [transport_settings as DatagramGroup.message_repeat_count]
        "TransportSettings/MessageRepeatCount" [transport_settings as DatagramGroup2.message_repeat_count]
        "TransportSettings/MessageRepeatDelay" [transport_settings as DatagramGroup.message_repeat_delay]
        "TransportSettings/MessageRepeatDelay" [transport_settings as DatagramGroup2.message_repeat_delay]
        "TransportSettings/Address/Url" [transport_settings as DatagramGroup2.address as Url.url]
        "TransportSettings/Address/NetworkInterface" [transport_settings as DatagramGroup2.address as Url.network_interface]
        "TransportSettings/QosCategory" [transport_settings as DatagramGroup2.qos_category]
        "TransportSettings/DatagramQos" [transport_settings as DatagramGroup2.datagram_qos]
        "TransportSettings/DiscoveryAnnounceRate" [transport_settings as DatagramGroup2.discovery_announce_rate]
        "TransportSettings/Topic" [transport_settings as DatagramGroup2.topic]
        "TransportSettings/QueueName" [transport_settings as BrokerGroup.queue_name]
        "TransportSettings/ResourceUri" [transport_settings as BrokerGroup.resource_uri]
        "TransportSettings/AuthenticationProfileUri" [transport_settings as BrokerGroup.authentication_profile_uri]
        "TransportSettings/RequestedDeliveryGuarantee" [transport_settings as BrokerGroup.requested_delivery_guarantee]
    }
    Reader {
        "PublisherId" [publisher_id]
        "WriterGroupId" [writer_group_id]
        "DataSetWriterId" [data_set_writer_id]
        "DataSetMetaData" [data_set_meta_data]
        "DataSetFieldContentMask" [data_set_field_content_mask]
        "MessageReceiveTimeout" [message_receive_timeout]
        "KeyFrameCount" [key_frame_count]
        "HeaderLayoutUri" [header_layout_uri]
        "SecurityMode" [security_mode]
        "SecurityGroupId" [security_group_id]
        "SecurityKeyServices" [security_key_services]
        "DataSetReaderProperties" [data_set_reader_properties]
        "SubscribedDataSet/TargetVariables" [subscribed_data_set as Targets.target_variables]
        "MessageSettings/GroupVersion" [message_settings as UadpReader.group_version]
        "MessageSettings/NetworkMessageNumber" [message_settings as UadpReader.network_message_number]
        "MessageSettings/DataSetOffset" [message_settings as UadpReader.data_set_offset]
        "MessageSettings/DataSetClassId" [message_settings as UadpReader.data_set_class_id]
        "MessageSettings/NetworkMessageContentMask" [message_settings as UadpReader.network_message_content_mask]
        "MessageSettings/NetworkMessageContentMask" [message_settings as JsonReader.network_message_content_mask]
        "MessageSettings/DataSetMessageContentMask" [message_settings as UadpReader.data_set_message_content_mask]
        "MessageSettings/DataSetMessageContentMask" [message_settings as JsonReader.data_set_message_content_mask]
        "MessageSettings/PublishingInterval" [message_settings as UadpReader.publishing_interval]
        "MessageSettings/ReceiveOffset" [message_settings as UadpReader.receive_offset]
        "MessageSettings/ProcessingOffset" [message_settings as UadpReader.processing_offset]
        "TransportSettings/Address/Url" [transport_settings as DatagramReader.address as Url.url]
        "TransportSettings/Address/NetworkInterface" [transport_settings as DatagramReader.address as Url.network_interface]
        "TransportSettings/QosCategory" [transport_settings as DatagramReader.qos_category]
        "TransportSettings/DatagramQos" [transport_settings as DatagramReader.datagram_qos]
        "TransportSettings/Topic" [transport_settings as DatagramReader.topic]
        "TransportSettings/QueueName" [transport_settings as BrokerReader.queue_name]
        "TransportSettings/MetaDataQueueName" [transport_settings as BrokerReader.meta_data_queue_name]
        "TransportSettings/ResourceUri" [transport_settings as BrokerReader.resource_uri]
        "TransportSettings/AuthenticationProfileUri" [transport_settings as BrokerReader.authentication_profile_uri]
        "TransportSettings/RequestedDeliveryGuarantee" [transport_settings as BrokerReader.requested_delivery_guarantee]
    }
    Writer {
        "DataSetWriterId" [data_set_writer_id]
        "DataSetFieldContentMask" [data_set_field_content_mask]
        "KeyFrameCount" [key_frame_count]
        "DataSetWriterProperties" [data_set_writer_properties]
        "MessageSettings/DataSetMessageContentMask" [message_settings as UadpWriter.data_set_message_content_mask]
        "MessageSettings/DataSetMessageContentMask" [message_settings as JsonWriter.data_set_message_content_mask]
        "MessageSettings/ConfiguredSize" [message_settings as UadpWriter.configured_size]
        "MessageSettings/NetworkMessageNumber" [message_settings as UadpWriter.network_message_number]
        "MessageSettings/DataSetOffset" [message_settings as UadpWriter.data_set_offset]
        "TransportSettings/QueueName" [transport_settings as BrokerWriter.queue_name]
        "TransportSettings/MetaDataQueueName" [transport_settings as BrokerWriter.meta_data_queue_name]
        "TransportSettings/MetaDataUpdateTime" [transport_settings as BrokerWriter.meta_data_update_time]
        "TransportSettings/ResourceUri" [transport_settings as BrokerWriter.resource_uri]
        "TransportSettings/AuthenticationProfileUri" [transport_settings as BrokerWriter.authentication_profile_uri]
        "TransportSettings/RequestedDeliveryGuarantee" [transport_settings as BrokerWriter.requested_delivery_guarantee]
    }
};

fn matching<'a>(
    element: &'a Element,
    path: &'a [&str],
) -> impl Iterator<Item = &'static Parameter> + 'a {
    let named = |it: &Parameter| it.path.split('/').eq(path.iter().copied());
    (PARAMETERS.iter()).filter(move |it| (it.is_of)(element) && named(it))
}

/// Whether the Variable at `path` below `element` can be written while that is disabled.
pub fn is_writable(element: &Element, path: &[&str]) -> bool {
    match element {
        Element::ExtensionField(..) => path.is_empty(),
        _ => matching(element, path).next().is_some(),
    }
}

/// After an error, the tree is not to be used.
pub(crate) fn write(
    tree: &mut Tree,
    nodes: &dyn Nodes,
    (element, path): (&Element, &[&str]),
    value: &Variant,
) -> Result<()> {
    if !is_writable(element, path) {
        return Err(StatusCode::BadNotWritable.into());
    }
    if let Element::ExtensionField(dataset, namespace, name) = element {
        let owner = Element::PublishedDataSet(dataset.clone());
        require_disabled(tree, &owner)?;
        let dataset: &mut ua::PublishedDataSetDataType = tree.get_mut(&owner)?;
        let (fields, key) = (
            &mut dataset.extension_fields,
            QualifiedName::new(*namespace, name),
        );
        let old = value_of(items(fields), &key).ok_or_else(|| unknown(element))?;
        if !old.is_empty() && old.type_id() != value.type_id() {
            return Err(StatusCode::BadTypeMismatch.into());
        }
        set_value(fields, &key, Some(value.clone()));
        return Ok(());
    }
    require_disabled(tree, element)?;
    // Only an offset has a use for a negative Duration, which says that it is not set.
    let is_offset = path.last().is_some_and(|name| name.ends_with("Offset"));
    if matches!(*value, Variant::Double(it) if it.is_nan() || (it < 0.0 && !is_offset)) {
        return Err(StatusCode::BadOutOfRange.into());
    }
    let element = match path {
        ["DataSetMetaData" | "SubscribedDataSet", ..] => &holder(tree, element),
        _ => element,
    };
    let item = tree.item_mut(element)?;
    let old = item.clone();
    match matching(element, path).find_map(|it| (it.set)(item, value)) {
        Some(true) => {
            check_sources(nodes, &old, item).and_then(|()| check_targets(nodes, item, path))
        }
        Some(false) => Err(StatusCode::BadTypeMismatch.into()),
        None => Err(StatusCode::BadNotWritable.into()),
    }
}

/// A dataset has no state. It counts as disabled while none of its users runs.
fn require_disabled(tree: &mut Tree, element: &Element) -> Result<()> {
    let users = tree.users(element);
    let mut enabled = |element: &Element| -> Result<bool> {
        Ok(tree.item_mut(element)?.enabled_mut().is_some_and(|it| *it))
    };
    let runs = |user: &&Element| user.lineage().all(|it| enabled(&it) == Ok(true));
    let running = users.iter().find(runs);
    match running.or(enabled(element)?.then_some(element)) {
        Some(it) => Err(Refusal::state(format!("{it} is not disabled"))),
        None => Ok(()),
    }
}

fn check_sources(nodes: &dyn Nodes, old: &Item, new: &Item) -> Result<()> {
    let (Item::PublishedDataSet(old), Item::PublishedDataSet(new)) = (old, new) else {
        return Ok(());
    };
    if let Some(events) = new.data_set_source.inner_as::<Events>() {
        nodes.check_events(&events.event_notifier, &events.filter)?;
    }
    let sources = [old, new].map(|it| it.data_set_source.inner_as::<DataItems>());
    let [before, after] = sources.map(|it| it.map_or(&[][..], |it| items(&it.published_data)));
    if before.len() != after.len() {
        let reason = "only AddVariables and RemoveVariables change the number of variables";
        return Err(Refusal::new(StatusCode::BadOutOfRange, reason));
    }
    let fields = items(&new.data_set_meta_data.fields);
    for ((before, after), field) in before.iter().zip(after).zip(fields) {
        if !same(before, after) {
            check_variable(nodes, after, field)?;
        }
    }
    Ok(())
}

fn check_targets(nodes: &dyn Nodes, item: &Item, path: &[&str]) -> Result<()> {
    let (meta, subscribed) = match (item, path) {
        (Item::Reader(it), [.., "TargetVariables"]) => {
            (&it.data_set_meta_data, &it.subscribed_data_set)
        }
        (Item::SubscribedDataSet(it), [.., "TargetVariables"]) => {
            (&it.data_set_meta_data, &it.subscribed_data_set)
        }
        _ => return Ok(()),
    };
    let lists = subscribed.inner_as::<Targets>().into_iter();
    let mut targets = lists.flat_map(|it| items(&it.target_variables));
    Ok(targets.try_for_each(|target| nodes.check_target(target, meta))?)
}
