//! How a connection reaches its MQTT or AMQP broker (Part 14, 7.3.4 and 7.3.5).

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::Secret;
use crate::flows::Guarantee;

/// What both protocols need.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Broker {
    /// A name, or an IP address without brackets.
    pub host: String,
    /// Its TCP port.
    pub port: u16,
    /// The path of the WebSocket request, if the protocol runs in one.
    pub websocket: Option<String>,
    /// `None` for clear text.
    pub tls: Option<Tls>,
    /// Whom we log in as.
    pub user_name: Option<String>,
    /// Its password or token, in UTF-8.
    pub password: Option<Secret>,
    /// MQTT's Keep Alive, or AMQP's idle time-out.
    pub keep_alive: Duration,
    /// Whether bodies are sent compressed.
    pub gzip: bool,
    /// Those of the connection.
    pub properties: Vec<Property>,
    /// Those of each WriterGroup that has any.
    pub group_properties: BTreeMap<String, Vec<Property>>,
    /// Those of each DataSetWriter that has any.
    pub writer_properties: BTreeMap<String, Vec<Property>>,
}

/// Whom we trust, and who we are. All is in DER.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Tls {
    /// With none, the system's authorities are trusted.
    pub authorities: Vec<Vec<u8>>,
    /// Our certificate followed by its issuers, and its key in PKCS #8.
    pub identity: Option<(Vec<Vec<u8>>, Secret)>,
}

/// A KeyValuePair. One whose name Part 14 defines has the type that it gives.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Property {
    /// With its prefix, as in `message-RETAIN`.
    pub name: String,
    /// A Variant in OPC UA Binary.
    pub value: Vec<u8>,
}

/// The settings of an MQTT connection.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Mqtt {
    /// Where it goes.
    pub broker: Broker,
    /// `None` for the best that the broker has.
    pub version: Option<MqttVersion>,
    /// The first levels of the standard topics.
    pub topic_prefix: String,
    /// `None` for a random one.
    pub client_id: Option<String>,
    /// The seconds for which the broker keeps the session. In 3.1.1 all but 0 are for ever.
    pub session_expiry: u32,
    /// Whether any message is sent with QoS 2.
    pub exactly_once: bool,
    /// The Message Expiry Interval of retained messages, in 5.0.
    pub retain_time: Duration,
}

/// A version of MQTT.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum MqttVersion {
    /// 3.1.1.
    V311,
    /// 5.0.
    V5,
}

/// The settings of an AMQP connection.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Amqp {
    /// Where it goes.
    pub broker: Broker,
    /// How it logs in.
    pub mechanism: SaslMechanism,
    /// The `hostname` of its `open` frame.
    pub virtual_host: String,
    /// The node of those groups and readers that name none.
    pub node: Option<String>,
    /// That of the data that goes to each node.
    pub guarantees: BTreeMap<String, Guarantee>,
}

/// A SASL mechanism.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum SaslMechanism {
    /// No login.
    Anonymous,
    /// The user name and the password.
    Plain,
    /// The TLS client certificate.
    External,
}

/// A broker may hang up over a control character or a noncharacter (MQTT 5.0, 1.5.4).
pub fn is_forbidden_in_mqtt(c: char) -> bool {
    c.is_control() || matches!(c, '\u{fdd0}'..='\u{fdef}') || u32::from(c) & 0xfffe == 0xfffe
}

/// Whether one can subscribe to it (MQTT 5.0, 4.7).
pub fn is_mqtt_filter(text: &str) -> bool {
    let mut levels = text.rsplit('/').enumerate();
    u16::try_from(text.len()).is_ok_and(|length| length > 0)
        && !text.contains(is_forbidden_in_mqtt)
        && levels.all(|it| matches!(it, (0, "#") | (_, "+")) || !it.1.contains(['+', '#']))
}

/// Whether one can publish to it.
pub fn is_mqtt_topic(text: &str) -> bool {
    !text.contains(['+', '#']) && is_mqtt_filter(text)
}
