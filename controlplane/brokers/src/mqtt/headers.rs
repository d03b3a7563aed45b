//! What CONNECT (Part 14, 7.3.5.4) and PUBLISH (7.3.5.8) say beside the body.

use bytes::Bytes;
use mqtt_v5::{
    Connect, ConnectAuth, ConnectProperties, LastWill, LastWillProperties, Packet, Publish,
    PublishProperties, QoS,
};
use taktgate_control_plan::broker::MqttVersion;
use taktgate_control_plan::flows::Encoding;
use taktgate_ports::{Guarantee, Kind, Message};
use taktgate_uadp::plain::{Value, Variant};

use super::{Mqtt, topics};
use crate::body;

/// The User Property that has the MessageType (Table 207).
pub(super) const MESSAGE_TYPE: &str = "UAMessageType";

/// 7.3.5.5.
pub(super) fn qos(guarantee: Guarantee) -> QoS {
    match guarantee {
        Guarantee::AtMostOnce | Guarantee::BestEffort => QoS::AtMostOnce,
        Guarantee::AtLeastOnce => QoS::AtLeastOnce,
        Guarantee::ExactlyOnce => QoS::ExactlyOnce,
    }
}

fn user_property(name: &str, value: &Variant) -> Option<(String, String)> {
    let text = match value {
        Variant::Scalar(Value::String(text)) => text.clone().unwrap_or_default(),
        value => taktgate_json::verbose_text(value),
    };
    topics::property_text(name).zip(topics::property_text(&text))
}

impl Mqtt {
    pub(super) fn connect(&self, version: MqttVersion, will: Option<&Message>) -> Packet {
        let (settings, broker) = (&self.settings, &self.settings.broker);
        // Nobody would ever take up, or end, the session of a random name.
        let would_leak = version == MqttVersion::V311 && settings.client_id.is_none();
        let connect = Connect {
            keep_alive: (broker.keep_alive.as_millis().div_ceil(1000).try_into())
                .unwrap_or(u16::MAX),
            client_id: self.client_id.clone(),
            clean_start: settings.session_expiry == 0 || would_leak,
            properties: Some(self.connect_properties()),
        };
        let password = (broker.password.as_ref()).map(|it| Bytes::copy_from_slice(it.expose()));
        let auth = match (broker.user_name.clone(), password) {
            (None, None) => ConnectAuth::None,
            (Some(username), None) => ConnectAuth::Username { username },
            (None, Some(password)) => ConnectAuth::Password { password },
            (Some(username), Some(password)) => {
                ConnectAuth::UsernamePassword { username, password }
            }
        };
        Packet::Connect(connect, will.map(|it| self.will(it)), auth)
    }

    /// Table 202.
    fn connect_properties(&self) -> ConnectProperties {
        let mut all = ConnectProperties::new();
        all.session_expiry_interval = Some(self.settings.session_expiry).filter(|&it| it > 0);
        for (name, value) in self.properties.of_connection("connection") {
            match (name, value) {
                ("ClientID" | "Session Expiry Interval", _) => {}
                ("Receive Maximum", &Variant::Scalar(Value::UInt16(it))) => {
                    all.receive_maximum = Some(it);
                }
                ("Maximum Packet Size", &Variant::Scalar(Value::UInt32(it))) => {
                    all.max_packet_size = Some(it);
                }
                ("Topic Alias Maximum", &Variant::Scalar(Value::UInt16(it))) => {
                    all.topic_alias_max = Some(it);
                }
                ("Request Response Information", &Variant::Scalar(Value::Boolean(it))) => {
                    all.request_response_info = Some(it.into());
                }
                ("Request Problem Information", &Variant::Scalar(Value::Boolean(it))) => {
                    all.request_problem_info = Some(it.into());
                }
                _ => all.user_properties.extend(user_property(name, value)),
            }
        }
        all
    }

    /// The highest Topic Alias that the broker may use.
    pub(super) fn max_alias(&self) -> u16 {
        self.connect_properties().topic_alias_max.unwrap_or(0)
    }

    fn will(&self, message: &Message) -> LastWill {
        let publish = self.publish(message);
        LastWill {
            topic: publish.topic,
            message: publish.payload,
            qos: publish.qos,
            retain: publish.retain,
            properties: publish.properties.map(|it| LastWillProperties {
                delay_interval: None,
                payload_format_indicator: None,
                message_expiry_interval: it.message_expiry_interval,
                content_type: it.content_type,
                response_topic: None,
                correlation_data: None,
                user_properties: it.user_properties,
            }),
        }
    }

    /// Tables 207 and 208. It has no Packet Identifier yet.
    pub(super) fn publish(&self, message: &Message) -> Publish {
        let (to, gzip) = (&*message.to, self.settings.broker.gzip);
        let content_type = match self.encoding {
            Encoding::Json if gzip => "application/json+gzip",
            encoding => body::mime_type(encoding),
        };
        let (mut retain, mut expiry) = (to.retain, None);
        let mut user_properties = vec![(MESSAGE_TYPE.into(), body::type_name(to.kind))];
        let prefixes: &[_] = match to.kind {
            // Its name is the prefix of the properties of CONNECT.
            Kind::Connection => &["message"],
            kind => &["message", kind.name()],
        };
        for (name, value) in self.properties.of(to, prefixes) {
            match (name, value) {
                ("RETAIN", &Variant::Scalar(Value::Boolean(it))) => {
                    retain |= it && to.kind == Kind::Data;
                }
                ("Message Expiry Interval", &Variant::Scalar(Value::UInt32(it))) => {
                    expiry = Some(it);
                }
                _ => user_properties.extend(user_property(name, value)),
            }
        }
        let promoted = message.promoted.iter();
        user_properties.extend(promoted.filter_map(|(name, value)| user_property(name, value)));
        // What the link sends again must last until then.
        if to.retain || retain && expiry.is_none() {
            let seconds = self.settings.retain_time.as_millis().div_ceil(1000);
            expiry = expiry.max(seconds.try_into().ok());
        }
        let properties = PublishProperties {
            message_expiry_interval: expiry,
            user_properties,
            content_type: Some(content_type.into()),
            ..PublishProperties::default()
        };
        let payload = body::pack(&message.body, gzip);
        Publish {
            retain,
            ..Publish::new(&to.queue, qos(to.guarantee), payload, Some(properties))
        }
    }
}
