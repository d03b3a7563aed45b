//! Connections, and the transport settings of all that is in them (Part 14, 6.2.7 and 6.4).

use opcua_types::{self as ua, ExtensionObject, UaEnum, Variant};
use taktgate_part14::items;
use taktgate_uadp::PublisherId;

use super::element::{ERROR_DELAY, Element, SKS_RETRY};
use super::keys::Keys;
use super::tree::Tree;
use crate::model::broker::{Encoding, Guarantee, Protocol};
use crate::model::{Choice, Id, InterfaceName, Text};

const PROFILE: &str = "http://opcfoundation.org/UA-Profile/Transport/pubsub-";

/// Which settings the groups, writers and readers of a connection have.
#[derive(Clone, Copy)]
pub(super) struct Mapping {
    pub(super) is_broker: bool,
    pub(super) is_dtls: bool,
    pub(super) is_json: bool,
}

impl Mapping {
    pub(super) fn of(connection: &Keys) -> Self {
        let transport = transport(connection);
        let is_broker = matches!(transport, "mqtt" | "amqp");
        Self {
            is_broker,
            is_dtls: transport == "dtls",
            is_json: (connection.peek("encoding"))
                .map_or(is_broker, |it: Encoding| it == Encoding::Json),
        }
    }
}

/// As in a TransportProfileUri.
fn transport(connection: &Keys) -> &'static str {
    let url = connection.0.get("address").and_then(Tree::text);
    let scheme = url.and_then(|url| url.trim().split_once("://"));
    match scheme.map(|it| it.0.to_ascii_lowercase()).as_deref() {
        Some("opc.eth") => "eth",
        Some("opc.dtls") => "dtls",
        Some("mqtt" | "mqtts") => "mqtt",
        Some("amqp" | "amqps") => "amqp",
        Some("wss") => connection
            .peek("protocol")
            .unwrap_or(Protocol::Mqtt)
            .label(),
        _ => "udp",
    }
}

/// The type that a PublisherId gets which was given as a bare number that fits a UInt16.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Width {
    Narrow,
    Wide,
    /// No one type says all, so the key stays beside a UInt16.
    Open,
}

impl Keys {
    pub(super) fn set_publisher_id(&mut self, id: &Variant) -> Result<(), String> {
        let (ty, number) = match id {
            Variant::Empty => return Ok(()),
            Variant::String(text) => {
                self.set_text("publisher_id", text);
                return Ok(());
            }
            Variant::Byte(number) => ("Byte", i128::from(*number)),
            Variant::UInt16(number) => ("UInt16", i128::from(*number)),
            Variant::UInt32(number) => ("UInt32", i128::from(*number)),
            Variant::UInt64(number) => ("UInt64", i128::from(*number)),
            _ => return Err("a PublisherId is a Byte, UInt16, UInt32, UInt64 or String".into()),
        };
        let mut typed = Self::default();
        typed.set("type", ty);
        typed.set("value", Tree::Integer(number));
        self.set_some("publisher_id", (number != 0).then_some(typed));
        Ok(())
    }

    pub(super) fn publisher_id(&mut self, width: Width) -> Variant {
        let id = match self.peek::<Id>("publisher_id") {
            Some(id @ Id::Bare(1..)) if width == Width::Open => Some(id),
            _ => self.take("publisher_id"),
        };
        match id.filter(|id| !id.is_null()) {
            None => Variant::Empty,
            Some(Id::Bare(number)) => match u16::try_from(number) {
                Ok(narrow) if width != Width::Wide => narrow.into(),
                _ => number.into(),
            },
            Some(Id::Typed(PublisherId::Byte(id))) => id.into(),
            Some(Id::Typed(PublisherId::UInt16(id))) => id.into(),
            Some(Id::Typed(PublisherId::UInt32(id))) => id.into(),
            Some(Id::Typed(PublisherId::UInt64(id))) => id.into(),
            Some(Id::Typed(PublisherId::String(id))) => id.into(),
        }
    }

    pub(super) fn set_url(&mut self, key: &str, address: &ExtensionObject) {
        if let Some(address) = address.inner_as::<ua::NetworkAddressUrlDataType>() {
            self.set_text(key, &address.url);
        }
    }

    pub(super) fn url(&mut self, key: &str) -> ExtensionObject {
        let address = self.text(key).map(|url| ua::NetworkAddressUrlDataType {
            network_interface: ua::UAString::null(),
            url: url.into(),
        });
        address.map(ExtensionObject::new).unwrap_or_default()
    }

    pub(super) fn set_qos(&mut self, category: &ua::UAString, qos: &Option<Vec<ExtensionObject>>) {
        let label = items(qos).iter().find_map(|qos| {
            let sent = qos.inner_as::<ua::TransmitQosPriorityDataType>();
            let received = qos.inner_as::<ua::ReceiveQosPriorityDataType>();
            (sent.map(|it| &it.priority_label)).or(received.map(|it| &it.priority_label))
        });
        self.set_text("qos_category", category);
        self.set_text("priority_label", label.map_or("", AsRef::as_ref));
    }

    pub(super) fn transmit_qos(&mut self) -> Option<Vec<ExtensionObject>> {
        let label = self.text("priority_label").map(Into::into);
        let qos = label.map(|priority_label| ua::TransmitQosPriorityDataType { priority_label });
        qos.map(|qos| vec![ExtensionObject::new(qos)])
    }

    /// The settings that groups, writers and readers on a broker all have.
    pub(super) fn set_queue(
        &mut self,
        [queue, resource, profile]: [&ua::UAString; 3],
        guarantee: ua::BrokerTransportQualityOfService,
    ) {
        self.set_text("queue_name", queue);
        self.set_text("resource_uri", resource);
        self.set_text("authentication_profile_uri", profile);
        self.set_choice("delivery_guarantee", guarantee as i32, |it: Guarantee| {
            it as i32
        });
    }

    pub(super) fn queue(&mut self) -> ua::BrokerWriterGroupTransportDataType {
        let guarantee = self.take::<Guarantee>("delivery_guarantee");
        let guarantee = guarantee.and_then(|it| UaEnum::from_repr(it as i32).ok());
        ua::BrokerWriterGroupTransportDataType {
            queue_name: self.string("queue_name"),
            resource_uri: self.string("resource_uri"),
            authentication_profile_uri: self.string("authentication_profile_uri"),
            requested_delivery_guarantee: guarantee.unwrap_or_default(),
        }
    }

    pub(super) fn set_enabled(&mut self, enabled: bool) {
        self.set_some("enabled", (!enabled).then_some(false));
    }

    pub(super) fn enabled(&mut self) -> bool {
        self.take("enabled").unwrap_or(true)
    }
}

impl Element for ua::PubSubConnectionDataType {
    type Context<'a> = Width;

    const DURATIONS: &'static [(&'static str, &'static str)] = &[ERROR_DELAY, SKS_RETRY];
    const HAS: (bool, bool) = (true, true);

    fn to_keys(&self, _: Width) -> Result<Keys, String> {
        let mut keys = Keys::default();
        keys.set_enabled(self.enabled);
        keys.set_url("address", &self.address);
        keys.set_publisher_id(&self.publisher_id)?;
        let (profile, settings) = (
            self.transport_profile_uri.as_ref(),
            &self.transport_settings,
        );
        if Mapping::of(&keys).is_broker {
            keys.set(
                "encoding",
                if profile.ends_with("-uadp") {
                    "uadp"
                } else {
                    "json"
                },
            );
            let is_amqp = profile.contains("-amqp-") && transport(&keys) != "amqp";
            keys.set_some("protocol", is_amqp.then_some("amqp"));
            if let Some(broker) = settings.inner_as::<ua::BrokerConnectionTransportDataType>() {
                keys.set_text("resource_uri", &broker.resource_uri);
                let profile = &broker.authentication_profile_uri;
                keys.set_text("authentication_profile_uri", profile);
            }
            return Ok(keys);
        }
        // One that Linux could not have is left for a table of the user's to give.
        let address = self.address.inner_as::<ua::NetworkAddressUrlDataType>();
        let interface = address.map(|it| it.network_interface.as_ref());
        keys.set_some(
            "interface",
            interface.filter(|it| InterfaceName::parse(it).is_ok()),
        );
        if let Some(first) = settings.inner_as::<ua::DatagramConnectionTransportDataType>() {
            keys.set_url("discovery_address", &first.discovery_address);
        }
        if let Some(datagram) = settings.inner_as::<ua::DatagramConnectionTransport2DataType>() {
            keys.set_url("discovery_address", &datagram.discovery_address);
            let rate = f64::from(datagram.discovery_announce_rate);
            keys.set_period("discovery_announce_rate", 1e3 * rate);
            let size = datagram.discovery_max_message_size;
            keys.set_number("discovery_max_message_size", size);
            keys.set_qos(&datagram.qos_category, &datagram.datagram_qos);
        }
        Ok(keys)
    }

    fn from_keys(keys: &mut Keys, width: Width) -> Self {
        let (mapping, transport) = (Mapping::of(keys), transport(keys));
        let encoding = if mapping.is_json { "json" } else { "uadp" };
        keys.0
            .retain(|key, _| key != "encoding" && key != "protocol");
        let transport_settings = if mapping.is_broker {
            ExtensionObject::new(ua::BrokerConnectionTransportDataType {
                resource_uri: keys.string("resource_uri"),
                authentication_profile_uri: keys.string("authentication_profile_uri"),
            })
        } else {
            datagram_connection(keys)
        };
        Self {
            enabled: keys.enabled(),
            publisher_id: keys.publisher_id(width),
            transport_profile_uri: format!("{PROFILE}{transport}-{encoding}").into(),
            address: ExtensionObject::new(ua::NetworkAddressUrlDataType {
                network_interface: match mapping.is_broker {
                    true => ua::UAString::null(),
                    false => keys.string("interface"),
                },
                url: keys.string("address"),
            }),
            transport_settings,
            ..Self::default()
        }
    }

    fn properties(&mut self) -> Option<&mut Option<Vec<ua::KeyValuePair>>> {
        Some(&mut self.connection_properties)
    }
}

/// Of the first generation where that holds all, since more tools can read it.
fn datagram_connection(keys: &mut Keys) -> ExtensionObject {
    let discovery_address = keys.url("discovery_address");
    let second = ua::DatagramConnectionTransport2DataType {
        discovery_address: ExtensionObject::null(),
        discovery_announce_rate: announce_rate(keys),
        discovery_max_message_size: keys.number("discovery_max_message_size"),
        qos_category: keys.string("qos_category"),
        datagram_qos: keys.transmit_qos(),
    };
    match second == Default::default() {
        true => ExtensionObject::new(ua::DatagramConnectionTransportDataType { discovery_address }),
        false => ExtensionObject::new(ua::DatagramConnectionTransport2DataType {
            discovery_address,
            ..second
        }),
    }
}

/// In whole seconds. The key stays if it has a fraction.
fn announce_rate(keys: &mut Keys) -> u32 {
    const KEY: &str = "discovery_announce_rate";
    let rate = keys.peek::<crate::model::Period<0, { u64::MAX }>>(KEY);
    let rate = rate.map(|it| it.0).unwrap_or_default();
    if rate.subsec_nanos() == 0 {
        keys.0.shift_remove(KEY);
    }
    rate.as_secs().try_into().unwrap_or(u32::MAX)
}
