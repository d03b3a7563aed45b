//! Header layouts and content masks (Part 14, 6.2.4.2, 6.3 and Annex A).

use opcua_types as ua;
use taktgate_uadp::{
    DataSetFieldContentMask as FieldMask, DataSetMessageContentMask as HeaderMask, FieldEncoding,
    NetworkMessageContentMask as NetworkMask,
};

use super::keys::Keys;
use super::transport::Mapping;
use crate::model::broker::{JsonDataSetMask, JsonNetworkMask};
use crate::model::{Choice, Layout};

const LAYOUT_URI: &str = "http://opcfoundation.org/UA/PubSub-Layouts/";
const LAYOUTS: [(Layout, &str); 5] = [
    (Layout::PeriodicFixed, "UADP-Periodic-Fixed"),
    (Layout::Dynamic, "UADP-Dynamic"),
    (Layout::JsonMinimal, "JSON-Minimal"),
    (Layout::JsonDataSetMessage, "JSON-DataSetMessage"),
    (Layout::JsonNetworkMessage, "JSON-NetworkMessage"),
];
const NETWORK: &str = "network_message_content_mask";
const HEADER: &str = "dataset_message_content_mask";
const FIELD: &str = "dataset_field_content_mask";
const JSON_NETWORK: &str = "json_network_message_content_mask";
const JSON_HEADER: &str = "json_dataset_message_content_mask";

/// The layout that a HeaderLayoutUri names, if it is one of this mapping.
pub(super) fn layout_of(uri: &ua::UAString, mapping: Mapping) -> Option<Layout> {
    let name = uri.as_ref().strip_prefix(LAYOUT_URI)?;
    let found = LAYOUTS.iter().find(|(_, known)| *known == name);
    found
        .map(|it| it.0)
        .filter(|_| name.starts_with("JSON") == mapping.is_json)
}

pub(super) fn layout_uri(layout: Option<Layout>) -> ua::UAString {
    let found = LAYOUTS.iter().find(|(known, _)| Some(*known) == layout);
    found.map(|(_, name)| format!("{LAYOUT_URI}{name}")).into()
}

/// A group with neither a layout nor a mask has the mapping's usual layout.
pub(super) fn group_layout(group: &Keys, mapping: Mapping) -> Option<Layout> {
    let (mask, usual) = match mapping.is_json {
        true => (JSON_NETWORK, Layout::JsonNetworkMessage),
        false => (NETWORK, Layout::Dynamic),
    };
    (group.peek("layout")).or((!group.has(mask)).then_some(usual))
}

/// Whether a bare PublisherId is sent as a UInt64 by this group.
pub(super) fn has_wide_id(group: &Keys) -> bool {
    !group.has(NETWORK) && group.peek("layout") != Some(Layout::PeriodicFixed)
}

/// Clears each flag whose parent is not set, since it counts only with that.
fn pruned(mut bits: u32, parents: &[(u32, u32)]) -> u32 {
    for (flags, parent) in parents {
        bits &= if bits & parent == 0 { !flags } else { !0 };
    }
    bits
}

/// The masks that a table has no key for, and those that it has.
#[derive(Clone, Copy)]
pub(super) struct Masks(pub(super) Option<Layout>);

impl Masks {
    fn is_fixed(self) -> bool {
        self.0 == Some(Layout::PeriodicFixed)
    }

    fn json(self) -> (JsonNetworkMask, JsonDataSetMask) {
        self.0.unwrap_or(Layout::JsonNetworkMessage).json_masks()
    }

    fn usual_network(self) -> NetworkMask {
        match self.is_fixed() {
            true => NetworkMask::periodic_fixed(),
            false => NetworkMask::dynamic(),
        }
    }

    fn usual_header(self) -> HeaderMask {
        match self.is_fixed() {
            true => HeaderMask::periodic_fixed(),
            false => HeaderMask::dynamic(),
        }
    }

    fn usual_field(self) -> FieldMask {
        match self.0 {
            Some(Layout::PeriodicFixed | Layout::JsonMinimal) => FieldMask::RAW_DATA,
            _ => FieldMask::empty(),
        }
    }

    /// With no layout the key is always written, since its absence would mean one.
    fn or_none(self, bits: u32) -> u32 {
        self.0.map_or(u32::MAX, |_| bits)
    }

    pub(super) fn set_network(self, keys: &mut Keys, mask: ua::UadpNetworkMessageContentMask) {
        let in_group = NetworkMask::WRITER_GROUP_ID
            | NetworkMask::GROUP_VERSION
            | NetworkMask::NETWORK_MESSAGE_NUMBER
            | NetworkMask::SEQUENCE_NUMBER;
        let parents = [
            (in_group, NetworkMask::GROUP_HEADER),
            (NetworkMask::PICO_SECONDS, NetworkMask::TIMESTAMP),
        ];
        let parents = parents.map(|(flags, parent)| (flags.bits(), parent.bits()));
        let bits = pruned(mask.bits().cast_unsigned(), &parents);
        let usual = self.or_none(self.usual_network().bits());
        keys.set_mask(NETWORK, bits, usual, |it: NetworkMask| it.bits());
    }

    pub(super) fn network(self, keys: &mut Keys) -> ua::UadpNetworkMessageContentMask {
        let mask = keys.take(NETWORK).unwrap_or(self.usual_network());
        ua::UadpNetworkMessageContentMask::from_bits_truncate(mask.bits().cast_signed())
    }

    pub(super) fn set_header(self, keys: &mut Keys, mask: ua::UadpDataSetMessageContentMask) {
        let parents = [(
            HeaderMask::PICO_SECONDS.bits(),
            HeaderMask::TIMESTAMP.bits(),
        )];
        let bits = pruned(mask.bits().cast_unsigned(), &parents);
        keys.set_mask(
            HEADER,
            bits,
            self.usual_header().bits(),
            |it: HeaderMask| it.bits(),
        );
    }

    pub(super) fn header(self, keys: &mut Keys) -> ua::UadpDataSetMessageContentMask {
        let mask = keys.take(HEADER).unwrap_or(self.usual_header());
        ua::UadpDataSetMessageContentMask::from_bits_truncate(mask.bits().cast_signed())
    }

    pub(super) fn set_field(self, keys: &mut Keys, mask: ua::DataSetFieldContentMask) {
        let parents = [
            (FieldMask::SOURCE_PICO_SECONDS, FieldMask::SOURCE_TIMESTAMP),
            (FieldMask::SERVER_PICO_SECONDS, FieldMask::SERVER_TIMESTAMP),
        ];
        let parents = parents.map(|(flags, parent)| (flags.bits(), parent.bits()));
        let bits = match mask.contains(ua::DataSetFieldContentMask::RawData) {
            true => FieldMask::RAW_DATA.bits(),
            false => pruned(mask.bits().cast_unsigned(), &parents),
        };
        keys.set_mask(FIELD, bits, self.usual_field().bits(), |it: FieldMask| {
            it.bits()
        });
    }

    pub(super) fn field(self, keys: &mut Keys) -> ua::DataSetFieldContentMask {
        let encoding = keys.take("field_encoding").map(|encoding| match encoding {
            FieldEncoding::Variant => FieldMask::empty(),
            FieldEncoding::RawData => FieldMask::RAW_DATA,
            FieldEncoding::DataValue => FieldMask::STATUS_CODE | FieldMask::SOURCE_TIMESTAMP,
        });
        let mask = keys.take(FIELD).or(encoding).unwrap_or(self.usual_field());
        ua::DataSetFieldContentMask::from_bits_truncate(mask.bits().cast_signed())
    }

    pub(super) fn set_json_network(self, keys: &mut Keys, mask: ua::JsonNetworkMessageContentMask) {
        let (bits, usual) = (mask.bits().cast_unsigned(), self.or_none(self.json().0.0));
        keys.set_mask(JSON_NETWORK, bits, usual, |it: JsonNetworkMask| it.0);
    }

    pub(super) fn json_network(self, keys: &mut Keys) -> ua::JsonNetworkMessageContentMask {
        let mask = keys.take(JSON_NETWORK).unwrap_or(self.json().0);
        ua::JsonNetworkMessageContentMask::from_bits_truncate(mask.0.cast_signed())
    }

    pub(super) fn set_json_header(self, keys: &mut Keys, mask: ua::JsonDataSetMessageContentMask) {
        let (bits, usual) = (mask.bits().cast_unsigned(), self.json().1.0);
        keys.set_mask(JSON_HEADER, bits, usual, |it: JsonDataSetMask| it.0);
    }

    pub(super) fn json_header(self, keys: &mut Keys) -> ua::JsonDataSetMessageContentMask {
        let mask = keys.take(JSON_HEADER).unwrap_or(self.json().1);
        ua::JsonDataSetMessageContentMask::from_bits_truncate(mask.0.cast_signed())
    }

    pub(super) fn set_layout(self, keys: &mut Keys) {
        keys.set_some("layout", self.0.map(Choice::label));
    }

    /// Whether a reader says which headers it expects. Otherwise each message tells.
    pub(super) fn are_given(reader: &Keys) -> bool {
        reader.has("layout") || reader.has(JSON_NETWORK)
    }
}
