//! WriterGroups and DataSetWriters (Part 14, 6.2.4, 6.2.6 and 6.3).

use opcua_types::{self as ua, ExtensionObject, UaEnum};
use taktgate_control_plan::flows::MAX_BROKER_MESSAGE;
use taktgate_part14::items;
use taktgate_plan::plan::MAX_NETWORK_MESSAGE;

use super::element::Element;
use super::keys::{Keys, duration, millis};
use super::masks::{Masks, group_layout, layout_of, layout_uri};
use super::security::{GroupIds, Secured};
use super::transport::Mapping;
use super::tree::Tree;
use crate::model::DataSetOrdering;

impl Element for ua::WriterGroupDataType {
    type Context<'a> = (Mapping, &'a GroupIds);

    const HAS: (bool, bool) = (true, true);

    fn to_keys(&self, (mapping, ids): Self::Context<'_>) -> Result<Keys, String> {
        let mut keys = Keys::default();
        keys.set_enabled(self.enabled);
        keys.set_number("writer_group_id", self.writer_group_id);
        keys.set_period("publishing_interval", self.publishing_interval);
        keys.set_period("keep_alive_time", self.keep_alive_time);
        keys.set_number("priority", self.priority);
        keys.set_texts("locale_ids", &self.locale_ids);
        // No message is larger, so a larger limit is none.
        let most = if mapping.is_broker {
            MAX_BROKER_MESSAGE
        } else {
            MAX_NETWORK_MESSAGE
        };
        let size = self.max_network_message_size;
        if usize::try_from(size).is_ok_and(|size| size <= most) {
            keys.set_number("max_network_message_size", size);
        }
        let services = &self.security_key_services;
        keys.set_security((self.security_mode, &self.security_group_id, services), ids);
        let masks = Masks(layout_of(&self.header_layout_uri, mapping));
        masks.set_layout(&mut keys);
        let (message, transport) = (&self.message_settings, &self.transport_settings);
        if mapping.is_json {
            if let Some(json) = message.inner_as::<ua::JsonWriterGroupMessageDataType>() {
                masks.set_json_network(&mut keys, json.network_message_content_mask);
            }
        } else if let Some(uadp) = message.inner_as::<ua::UadpWriterGroupMessageDataType>() {
            masks.set_network(&mut keys, uadp.network_message_content_mask);
            keys.set_number("group_version", uadp.group_version);
            if uadp.data_set_ordering != ua::DataSetOrderingType::Undefined {
                let ordering = uadp.data_set_ordering as i32;
                keys.set_choice("dataset_ordering", ordering, |it: DataSetOrdering| {
                    it as i32
                });
            }
            keys.set_offset("sampling_offset", uadp.sampling_offset);
            let offsets = items(&uadp.publishing_offset).iter();
            keys.set_list("publishing_offset", offsets.map_while(|it| duration(*it)));
        }
        if mapping.is_broker {
            if let Some(it) = transport.inner_as::<ua::BrokerWriterGroupTransportDataType>() {
                let texts = [
                    &it.queue_name,
                    &it.resource_uri,
                    &it.authentication_profile_uri,
                ];
                keys.set_queue(texts, it.requested_delivery_guarantee);
            }
        } else if let Some(it) = transport.inner_as::<ua::DatagramWriterGroupTransportDataType>() {
            set_repeats(&mut keys, it.message_repeat_count, it.message_repeat_delay);
        } else if let Some(it) = transport.inner_as::<ua::DatagramWriterGroupTransport2DataType>() {
            set_repeats(&mut keys, it.message_repeat_count, it.message_repeat_delay);
            keys.set_url("address", &it.address);
            keys.set_qos(&it.qos_category, &it.datagram_qos);
        }
        Ok(keys)
    }

    fn from_keys(keys: &mut Keys, (mapping, ids): Self::Context<'_>) -> Self {
        let masks = Masks(group_layout(keys, mapping));
        keys.0.shift_remove("layout");
        let message_settings = if mapping.is_json {
            ExtensionObject::new(ua::JsonWriterGroupMessageDataType {
                network_message_content_mask: masks.json_network(keys),
            })
        } else {
            let ordering = keys.take::<DataSetOrdering>("dataset_ordering");
            let ordering = ordering.and_then(|it| UaEnum::from_repr(it as i32).ok());
            let offsets = keys.list("publishing_offset");
            ExtensionObject::new(ua::UadpWriterGroupMessageDataType {
                group_version: keys.number("group_version"),
                data_set_ordering: ordering.unwrap_or_default(),
                network_message_content_mask: masks.network(keys),
                sampling_offset: keys.offset("sampling_offset"),
                publishing_offset: Some(offsets.iter().map(millis).collect()),
            })
        };
        let transport_settings = if mapping.is_broker {
            ExtensionObject::new(keys.queue())
        } else {
            datagram_group(keys)
        };
        let Secured { mode, id, services } = keys.security(ids, ua::MessageSecurityMode::None);
        Self {
            enabled: keys.enabled(),
            security_mode: mode,
            security_group_id: id,
            security_key_services: services,
            max_network_message_size: keys.number("max_network_message_size"),
            writer_group_id: keys.number("writer_group_id"),
            publishing_interval: keys.period("publishing_interval"),
            keep_alive_time: keys.period("keep_alive_time"),
            priority: keys.number("priority"),
            locale_ids: keys.texts("locale_ids"),
            header_layout_uri: layout_uri(masks.0),
            transport_settings,
            message_settings,
            ..Self::default()
        }
    }

    fn properties(&mut self) -> Option<&mut Option<Vec<ua::KeyValuePair>>> {
        Some(&mut self.group_properties)
    }
}

/// Of the first generation where that holds all, as a connection's.
fn datagram_group(keys: &mut Keys) -> ExtensionObject {
    let message_repeat_count = keys.number("message_repeat_count");
    let message_repeat_delay = keys.period("message_repeat_delay");
    let second = ua::DatagramWriterGroupTransport2DataType {
        address: keys.url("address"),
        qos_category: keys.string("qos_category"),
        datagram_qos: keys.transmit_qos(),
        ..Default::default()
    };
    match second == Default::default() {
        true => ExtensionObject::new(ua::DatagramWriterGroupTransportDataType {
            message_repeat_count,
            message_repeat_delay,
        }),
        false => ExtensionObject::new(ua::DatagramWriterGroupTransport2DataType {
            message_repeat_count,
            message_repeat_delay,
            ..second
        }),
    }
}

fn set_repeats(keys: &mut Keys, count: u8, delay: f64) {
    if count != 0 {
        keys.set_number("message_repeat_count", count);
        keys.set_period("message_repeat_delay", delay);
    }
}

/// What a writer's group and dataset tell.
#[derive(Clone, Copy)]
pub(super) struct Surroundings {
    pub(super) mapping: Mapping,
    pub(super) masks: Masks,
    /// Its dataset holds events, or is an Action.
    pub(super) is_acyclic: bool,
}

impl Element for ua::DataSetWriterDataType {
    type Context<'a> = Surroundings;

    fn to_keys(&self, around: Surroundings) -> Result<Keys, String> {
        let Surroundings { mapping, masks, .. } = around;
        let mut keys = Keys::default();
        keys.set_enabled(self.enabled);
        keys.set_number("dataset_writer_id", self.data_set_writer_id);
        masks.set_field(&mut keys, self.data_set_field_content_mask);
        if self.key_frame_count != u32::from(!around.is_acyclic) {
            let count = Tree::Integer(self.key_frame_count.into());
            keys.set("key_frame_count", count);
        }
        let (message, transport) = (&self.message_settings, &self.transport_settings);
        if mapping.is_json {
            if let Some(json) = message.inner_as::<ua::JsonDataSetWriterMessageDataType>() {
                masks.set_json_header(&mut keys, json.data_set_message_content_mask);
            }
        } else if let Some(uadp) = message.inner_as::<ua::UadpDataSetWriterMessageDataType>() {
            masks.set_header(&mut keys, uadp.data_set_message_content_mask);
            keys.set_number("configured_size", uadp.configured_size);
            keys.set_number("network_message_number", uadp.network_message_number);
            keys.set_number("dataset_offset", uadp.data_set_offset);
        }
        let broker = transport.inner_as::<ua::BrokerDataSetWriterTransportDataType>();
        if let Some(it) = broker.filter(|_| mapping.is_broker) {
            let texts = [
                &it.queue_name,
                &it.resource_uri,
                &it.authentication_profile_uri,
            ];
            keys.set_queue(texts, it.requested_delivery_guarantee);
            keys.set_text("metadata_queue_name", &it.meta_data_queue_name);
            keys.set_period("metadata_update_time", it.meta_data_update_time);
        }
        Ok(keys)
    }

    fn from_keys(keys: &mut Keys, around: Surroundings) -> Self {
        let Surroundings { mapping, masks, .. } = around;
        let message_settings = if mapping.is_json {
            ExtensionObject::new(ua::JsonDataSetWriterMessageDataType {
                data_set_message_content_mask: masks.json_header(keys),
            })
        } else {
            ExtensionObject::new(ua::UadpDataSetWriterMessageDataType {
                data_set_message_content_mask: masks.header(keys),
                configured_size: keys.number("configured_size"),
                network_message_number: keys.number("network_message_number"),
                data_set_offset: keys.number("dataset_offset"),
            })
        };
        let broker = mapping.is_broker.then(|| {
            let queue = keys.queue();
            ExtensionObject::new(ua::BrokerDataSetWriterTransportDataType {
                queue_name: queue.queue_name,
                resource_uri: queue.resource_uri,
                authentication_profile_uri: queue.authentication_profile_uri,
                requested_delivery_guarantee: queue.requested_delivery_guarantee,
                meta_data_queue_name: keys.string("metadata_queue_name"),
                meta_data_update_time: keys.period("metadata_update_time"),
            })
        });
        Self {
            enabled: keys.enabled(),
            data_set_writer_id: keys.number("dataset_writer_id"),
            data_set_field_content_mask: masks.field(keys),
            key_frame_count: match keys.has("key_frame_count") {
                true => keys.number("key_frame_count"),
                false => u32::from(!around.is_acyclic),
            },
            transport_settings: broker.unwrap_or_default(),
            message_settings,
            ..Self::default()
        }
    }

    fn properties(&mut self) -> Option<&mut Option<Vec<ua::KeyValuePair>>> {
        Some(&mut self.data_set_writer_properties)
    }
}
