//! ReaderGroups and DataSetReaders (Part 14, 6.2.8, 6.2.9 and 6.3).

use opcua_types::{self as ua, ExtensionObject, MessageSecurityMode};

use super::element::Element;
use super::keys::Keys;
use super::masks::{Masks, layout_of, layout_uri};
use super::metadata::FieldIds;
use super::security::{GroupIds, Secured};
use super::transport::{Mapping, Width};

impl Element for ua::ReaderGroupDataType {
    type Context<'a> = &'a GroupIds;

    fn to_keys(&self, ids: &GroupIds) -> Result<Keys, String> {
        let mut keys = Keys::default();
        keys.set_enabled(self.enabled);
        let services = &self.security_key_services;
        keys.set_security((self.security_mode, &self.security_group_id, services), ids);
        Ok(keys)
    }

    fn from_keys(keys: &mut Keys, ids: &GroupIds) -> Self {
        let Secured { mode, id, services } = keys.security(ids, MessageSecurityMode::None);
        Self {
            enabled: keys.enabled(),
            security_mode: mode,
            security_group_id: id,
            security_key_services: services,
            ..Self::default()
        }
    }

    fn properties(&mut self) -> Option<&mut Option<Vec<ua::KeyValuePair>>> {
        Some(&mut self.group_properties)
    }
}

impl Element for ua::DataSetReaderDataType {
    type Context<'a> = (Mapping, &'a GroupIds, &'a FieldIds);

    fn to_keys(&self, (mapping, ids, fields): Self::Context<'_>) -> Result<Keys, String> {
        let mut keys = Keys::default();
        keys.set_enabled(self.enabled);
        keys.set_publisher_id(&self.publisher_id)?;
        keys.set_number("writer_group_id", self.writer_group_id);
        keys.set_number("dataset_writer_id", self.data_set_writer_id);
        keys.set_period("message_receive_timeout", self.message_receive_timeout);
        let services = &self.security_key_services;
        keys.set_security((self.security_mode, &self.security_group_id, services), ids);
        // Invalid leaves the choice to the group, and None overrides it (6.2.9.9).
        if self.security_mode == MessageSecurityMode::None {
            keys.set("security_mode", "none");
        }
        let (message, transport) = (&self.message_settings, &self.transport_settings);
        if mapping.is_json {
            let masks = Masks(layout_of(&self.header_layout_uri, mapping));
            masks.set_layout(&mut keys);
            if let Some(json) = message.inner_as::<ua::JsonDataSetReaderMessageDataType>() {
                masks.set_json_network(&mut keys, json.network_message_content_mask);
                masks.set_json_header(&mut keys, json.data_set_message_content_mask);
            }
        } else if let Some(uadp) = message.inner_as::<ua::UadpDataSetReaderMessageDataType>() {
            keys.set_number("group_version", uadp.group_version);
            keys.set_number("network_message_number", uadp.network_message_number);
            keys.set_number("dataset_offset", uadp.data_set_offset);
            keys.set_guid("dataset_class_id", &uadp.data_set_class_id);
            if uadp.publishing_interval > 0.0
                && uadp.receive_offset.max(uadp.processing_offset) >= 0.0
            {
                keys.set_period("publishing_interval", uadp.publishing_interval);
                keys.set_offset("receive_offset", uadp.receive_offset);
                keys.set_offset("processing_offset", uadp.processing_offset);
            }
        }
        if mapping.is_broker {
            if let Some(it) = transport.inner_as::<ua::BrokerDataSetReaderTransportDataType>() {
                let texts = [
                    &it.queue_name,
                    &it.resource_uri,
                    &it.authentication_profile_uri,
                ];
                keys.set_queue(texts, it.requested_delivery_guarantee);
                keys.set_text("metadata_queue_name", &it.meta_data_queue_name);
            }
        } else if let Some(it) = transport.inner_as::<ua::DatagramDataSetReaderTransportDataType>()
        {
            keys.set_qos(&it.qos_category, &it.datagram_qos);
            if mapping.is_dtls {
                keys.set_url("address", &it.address);
            }
        }
        let subscribed = &self.subscribed_data_set;
        match subscribed.inner_as::<ua::StandaloneSubscribedDataSetRefDataType>() {
            Some(standalone) => keys.set_text("subscribed_dataset", &standalone.data_set_name),
            None => keys.set_sink(subscribed, fields)?,
        }
        Ok(keys)
    }

    fn from_keys(keys: &mut Keys, (mapping, ids, fields): Self::Context<'_>) -> Self {
        let says_json = Masks::are_given(keys);
        let masks = Masks(keys.take("layout"));
        let message_settings = match (mapping.is_json, says_json) {
            (true, false) => ExtensionObject::null(),
            (true, true) => ExtensionObject::new(ua::JsonDataSetReaderMessageDataType {
                network_message_content_mask: masks.json_network(keys),
                data_set_message_content_mask: masks.json_header(keys),
            }),
            (false, _) => ExtensionObject::new(ua::UadpDataSetReaderMessageDataType {
                group_version: keys.number("group_version"),
                network_message_number: keys.number("network_message_number"),
                data_set_offset: keys.number("dataset_offset"),
                data_set_class_id: keys.guid("dataset_class_id"),
                publishing_interval: keys.period("publishing_interval"),
                receive_offset: keys.offset("receive_offset"),
                processing_offset: keys.offset("processing_offset"),
                ..Default::default()
            }),
        };
        let transport_settings = if mapping.is_broker {
            let queue = keys.queue();
            ExtensionObject::new(ua::BrokerDataSetReaderTransportDataType {
                queue_name: queue.queue_name,
                resource_uri: queue.resource_uri,
                authentication_profile_uri: queue.authentication_profile_uri,
                requested_delivery_guarantee: queue.requested_delivery_guarantee,
                meta_data_queue_name: keys.string("metadata_queue_name"),
            })
        } else {
            let label = keys.text("priority_label").map(Into::into);
            let qos = label.map(|priority_label| ua::ReceiveQosPriorityDataType { priority_label });
            let datagram = ua::DatagramDataSetReaderTransportDataType {
                address: keys.url("address"),
                qos_category: keys.string("qos_category"),
                datagram_qos: qos.map(|qos| vec![ExtensionObject::new(qos)]),
                topic: ua::UAString::null(),
            };
            let datagram = Some(datagram).filter(|it| *it != Default::default());
            datagram.map(ExtensionObject::new).unwrap_or_default()
        };
        let standalone = keys.text("subscribed_dataset").map(|name| {
            let data_set_name = name.into();
            ExtensionObject::new(ua::StandaloneSubscribedDataSetRefDataType { data_set_name })
        });
        let Secured { mode, id, services } = keys.security(ids, MessageSecurityMode::Invalid);
        Self {
            enabled: keys.enabled(),
            publisher_id: keys.publisher_id(Width::Open),
            writer_group_id: keys.number("writer_group_id"),
            data_set_writer_id: keys.number("dataset_writer_id"),
            message_receive_timeout: keys.period("message_receive_timeout"),
            header_layout_uri: layout_uri(masks.0),
            security_mode: mode,
            security_group_id: id,
            security_key_services: services,
            transport_settings,
            message_settings,
            subscribed_data_set: standalone.unwrap_or_else(|| keys.sink(fields)),
            ..Self::default()
        }
    }

    fn properties(&mut self) -> Option<&mut Option<Vec<ua::KeyValuePair>>> {
        Some(&mut self.data_set_reader_properties)
    }
}
