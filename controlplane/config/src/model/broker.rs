//! The settings of brokers (Part 14, 6.4.2) and of the JSON mapping (6.3.2).

use std::path::PathBuf;

use taktgate_control_plan::broker::SaslMechanism;

use super::choice::choices;
use super::component::Prose;
use super::duration::{HOUR, SECOND};
use super::setting::tables;
use super::{Choice, Layout, Locate, Name, Number, Period, Setting, Text};
use crate::error::{Mistake, quoted};
use crate::source::Origin;

tables! {
    /// What a connection has.
    Broker {
        encoding: Setting<Encoding>,
        protocol: Setting<Protocol>,
        resource_uri: Setting<Prose>,
        authentication_profile_uri: Setting<Prose>,
        buffer_messages: Setting<Number<usize, 1, 100_000_000>>,
        buffer_size: Setting<Number<usize, 1024, { 16 << 30 }>>,
        access: Access,
    }

    /// What a connection to a broker needs, and Part 14 has no parameter for.
    Access {
        user_name: Setting<Name>,
        password_file: Setting<PathBuf>,
        ca_file: Setting<PathBuf>,
        certificate_file: Setting<PathBuf>,
        private_key_file: Setting<PathBuf>,
        keep_alive: Setting<Period<SECOND, { 18 * HOUR }>>,
        compression: Setting<Compression>,
        retain_time: Setting<Period<{ 2 * SECOND }, { 366 * 24 * HOUR }>>,
        sasl_mechanism: Setting<SaslMechanism>,
        virtual_host: Setting<Name>,
    }

    /// What a writer group, a writer or a reader has. Each takes only some of the keys.
    Queue {
        queue_name: Setting<Prose>,
        resource_uri: Setting<Prose>,
        authentication_profile_uri: Setting<Prose>,
        delivery_guarantee: Setting<Guarantee>,
        metadata_queue_name: Setting<Prose>,
        metadata_update_time: Setting<Period<0, { 24 * HOUR }>>,
        samples: Setting<Samples>,
        queue_size: Setting<Number<usize, 1, 1_000_000>>,
        layout: Setting<Layout>,
        json_network_message_content_mask: Setting<JsonNetworkMask>,
        json_dataset_message_content_mask: Setting<JsonDataSetMask>,
    }
}

/// The message mapping.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Encoding {
    Uadp,
    Json,
}

/// Which of its source's samples a writer sends.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Samples {
    Latest,
    All,
}

impl Text for Samples {
    const EXPECTED: &'static str = "\"latest\" or \"all\"";

    fn parse(text: &str) -> Result<Self, Mistake> {
        match text {
            "latest" => Ok(Self::Latest),
            "all" => Ok(Self::All),
            _ => Err(Mistake::new(
                format!("{} is no choice of samples", quoted(text)),
                format!("write {}", Self::EXPECTED),
            )),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Compression {
    None,
    Gzip,
}

/// What a WebSocket carries.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Protocol {
    Mqtt,
    Amqp,
}

/// BrokerTransportQualityOfService (6.4.2.1), with its numbers.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Guarantee {
    BestEffort = 1,
    AtLeastOnce,
    AtMostOnce,
    ExactlyOnce,
}

/// The bits of a JsonNetworkMessageContentMask.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct JsonNetworkMask(pub(crate) u32);

/// The bits of a JsonDataSetMessageContentMask.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct JsonDataSetMask(pub(crate) u32);

impl FromIterator<Self> for JsonNetworkMask {
    fn from_iter<I: IntoIterator<Item = Self>>(flags: I) -> Self {
        Self(flags.into_iter().fold(0, |bits, flag| bits | flag.0))
    }
}

impl FromIterator<Self> for JsonDataSetMask {
    fn from_iter<I: IntoIterator<Item = Self>>(flags: I) -> Self {
        Self(flags.into_iter().fold(0, |bits, flag| bits | flag.0))
    }
}

impl Layout {
    /// The masks of Annex A.3 with no option set. A UADP layout counts as the fullest one.
    pub(crate) fn json_masks(self) -> (JsonNetworkMask, JsonDataSetMask) {
        let (network, dataset) = match self {
            Self::JsonMinimal => (0x4, 0x800),
            Self::JsonDataSetMessage => (0x6, 0xd1d),
            Self::JsonNetworkMessage | Self::PeriodicFixed | Self::Dynamic => (0xb, 0xc1d),
        };
        (JsonNetworkMask(network), JsonDataSetMask(dataset))
    }
}

choices! {
    Compression, "compression" {
        "none" => Self::None,
        "gzip" => Self::Gzip,
    }
    SaslMechanism, "SASL mechanism" {
        "anonymous" => Self::Anonymous,
        "plain" => Self::Plain,
        "external" => Self::External,
    }
    Encoding, "encoding" {
        "json" => Self::Json,
        "uadp" => Self::Uadp,
    }
    Protocol, "protocol" {
        "mqtt" => Self::Mqtt,
        "amqp" => Self::Amqp,
    }
    Guarantee, "delivery guarantee" {
        "best_effort" => Self::BestEffort,
        "at_least_once" => Self::AtLeastOnce,
        "at_most_once" => Self::AtMostOnce,
        "exactly_once" => Self::ExactlyOnce,
    }
    JsonNetworkMask, "JSON NetworkMessage flag" {
        "NetworkMessageHeader" => Self(1),
        "DataSetMessageHeader" => Self(1 << 1),
        "SingleDataSetMessage" => Self(1 << 2),
        "PublisherId" => Self(1 << 3),
        "DataSetClassId" => Self(1 << 4),
        "ReplyTo" => Self(1 << 5),
        "WriterGroupName" => Self(1 << 6),
    }
    JsonDataSetMask, "JSON DataSetMessage flag" {
        "DataSetWriterId" => Self(1),
        "MetaDataVersion" => Self(1 << 1),
        "SequenceNumber" => Self(1 << 2),
        "Timestamp" => Self(1 << 3),
        "Status" => Self(1 << 4),
        "MessageType" => Self(1 << 5),
        "DataSetWriterName" => Self(1 << 6),
        "FieldEncoding1" => Self(1 << 7),
        "PublisherId" => Self(1 << 8),
        "WriterGroupName" => Self(1 << 9),
        "MinorVersion" => Self(1 << 10),
        "FieldEncoding2" => Self(1 << 11),
    }
}
