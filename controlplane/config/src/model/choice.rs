//! Enumerated values and flags, by the names that users write.

use taktgate_plan::plan::{
    Backend, Clock, DeltaAfterGap, LaunchTime, Mode, Policy, Quirks, Reliability, Representation,
    Wait,
};
use taktgate_uadp::{
    BuiltinType, DataSetFieldContentMask, DataSetMessageContentMask, FieldEncoding,
    NetworkMessageContentMask,
};

use super::Text;
use crate::error::{Mistake, quoted};
use crate::suggest::{folded, hint, listed, nearest};

/// A header layout of Part 14, Annex A.2 and A.3.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Layout {
    PeriodicFixed,
    Dynamic,
    JsonMinimal,
    JsonDataSetMessage,
    JsonNetworkMessage,
}

/// DataSetOrdering (Part 14, 6.3.1.1.3).
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum DataSetOrdering {
    Undefined,
    AscendingWriterId,
    AscendingWriterIdSingle,
}

/// The type of a PublisherId.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum IdType {
    Byte,
    UInt16,
    UInt32,
    UInt64,
    String,
}

/// The type of the DDS member that carries a PublisherId.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum IdMemberType {
    UInt64,
    String,
}

/// What carries the bits of an option set.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct OptionSetBase(pub(crate) BuiltinType);

/// One of a few named values. Case, `_` and `-` do not matter in a name.
pub(crate) trait Choice: Copy + PartialEq + 'static {
    /// What one is called in a message.
    const KIND: &'static str;
    const NAMES: &'static [(&'static str, Self)];

    fn names() -> impl Iterator<Item = &'static str> + Clone {
        Self::NAMES.iter().map(|(name, _)| *name)
    }

    fn choose(text: &str) -> Result<Self, Mistake> {
        let exact = Self::NAMES.iter().find(|(name, _)| *name == text);
        let found = exact.or_else(|| {
            let word = folded(text);
            Self::NAMES.iter().find(|(name, _)| folded(name) == word)
        });
        found.map(|&(_, value)| value).ok_or_else(|| {
            Mistake::new(
                format!("unknown {} {}", Self::KIND, quoted(text)),
                hint(text, "use one of", Self::names()),
            )
        })
    }

    /// Empty for a combination of flags.
    fn label(self) -> &'static str {
        let found = Self::NAMES.iter().find(|(_, value)| *value == self);
        found.map_or("", |(name, _)| name)
    }
}

macro_rules! choices {
    ($($ty:ty, $kind:literal { $($name:literal => $value:expr,)* })*) => {$(
        impl Choice for $ty {
            const KIND: &'static str = $kind;
            const NAMES: &'static [(&'static str, Self)] = &[$(($name, $value),)*];
        }
    )*};
}
pub(super) use choices;

choices! {
    Option<Backend>, "back end" {
        "auto" => None,
        "af_xdp" => Some(Backend::AfXdp),
        "io_uring" => Some(Backend::IoUring),
        "socket" => Some(Backend::Socket),
    }
    Option<LaunchTime>, "kind of launch time" {
        "auto" => None,
        "software" => Some(LaunchTime::Software),
        "txtime" => Some(LaunchTime::Txtime),
        "af_xdp" => Some(LaunchTime::AfXdp),
    }
    Wait, "way to wait" {
        "sleep" => Self::Sleep,
        "spin" => Self::Spin,
    }
    Clock, "clock" {
        "tai" => Self::Tai,
        "realtime" => Self::Realtime,
    }
    Reliability, "reliability" {
        "reliable" => Self::Reliable,
        "best_effort" => Self::BestEffort,
    }
    Representation, "data representation" {
        "xcdr1" => Self::Xcdr1,
        "xcdr2" => Self::Xcdr2,
    }
    Layout, "layout" {
        "periodic-fixed" => Self::PeriodicFixed,
        "dynamic" => Self::Dynamic,
        "json-minimal" => Self::JsonMinimal,
        "json-dataset-message" => Self::JsonDataSetMessage,
        "json-network-message" => Self::JsonNetworkMessage,
    }
    DataSetOrdering, "dataset ordering" {
        "undefined" => Self::Undefined,
        "ascending_writer_id" => Self::AscendingWriterId,
        "ascending_writer_id_single" => Self::AscendingWriterIdSingle,
    }
    FieldEncoding, "field encoding" {
        "variant" => Self::Variant,
        "raw_data" => Self::RawData,
        "data_value" => Self::DataValue,
    }
    IdType, "PublisherId type" {
        "Byte" => Self::Byte,
        "UInt16" => Self::UInt16,
        "UInt32" => Self::UInt32,
        "UInt64" => Self::UInt64,
        "String" => Self::String,
    }
    IdMemberType, "member type" {
        "UInt64" => Self::UInt64,
        "String" => Self::String,
    }
    OptionSetBase, "option set type" {
        "Byte" => Self(BuiltinType::Byte),
        "UInt16" => Self(BuiltinType::UInt16),
        "UInt32" => Self(BuiltinType::UInt32),
        "UInt64" => Self(BuiltinType::UInt64),
        "ExtensionObject" => Self(BuiltinType::ExtensionObject),
    }
    DeltaAfterGap, "rule for delta frames" {
        "auto" => Self::Auto,
        "wait" => Self::Wait,
        "merge" => Self::Merge,
    }
    Policy, "security policy" {
        "aes128-ctr" => Self::Aes128Ctr,
        "aes256-ctr" => Self::Aes256Ctr,
    }
    Option<Mode>, "security mode" {
        "none" => None,
        "sign" => Some(Mode::Sign),
        "sign_and_encrypt" => Some(Mode::SignAndEncrypt),
    }
    NetworkMessageContentMask, "NetworkMessage flag" {
        "PublisherId" => Self::PUBLISHER_ID,
        "GroupHeader" => Self::GROUP_HEADER,
        "WriterGroupId" => Self::WRITER_GROUP_ID,
        "GroupVersion" => Self::GROUP_VERSION,
        "NetworkMessageNumber" => Self::NETWORK_MESSAGE_NUMBER,
        "SequenceNumber" => Self::SEQUENCE_NUMBER,
        "PayloadHeader" => Self::PAYLOAD_HEADER,
        "Timestamp" => Self::TIMESTAMP,
        "PicoSeconds" => Self::PICO_SECONDS,
        "DataSetClassId" => Self::DATASET_CLASS_ID,
        "PromotedFields" => Self::PROMOTED_FIELDS,
    }
    DataSetMessageContentMask, "DataSetMessage flag" {
        "Timestamp" => Self::TIMESTAMP,
        "PicoSeconds" => Self::PICO_SECONDS,
        "Status" => Self::STATUS,
        "MajorVersion" => Self::MAJOR_VERSION,
        "MinorVersion" => Self::MINOR_VERSION,
        "SequenceNumber" => Self::SEQUENCE_NUMBER,
    }
    DataSetFieldContentMask, "field flag" {
        "StatusCode" => Self::STATUS_CODE,
        "SourceTimestamp" => Self::SOURCE_TIMESTAMP,
        "ServerTimestamp" => Self::SERVER_TIMESTAMP,
        "SourcePicoSeconds" => Self::SOURCE_PICO_SECONDS,
        "ServerPicoSeconds" => Self::SERVER_PICO_SECONDS,
        "RawData" => Self::RAW_DATA,
    }
}

impl Choice for Quirks {
    const KIND: &'static str = "deviation";
    const NAMES: &'static [(&'static str, Self)] = &{
        let mut names = [("", Self::empty()); Self::LIST.len()];
        let mut index = 0;
        while index < names.len() {
            names[index] = (Self::LIST[index].name, Self::LIST[index].flag);
            index += 1;
        }
        names
    };
}

impl Text for Clock {
    const EXPECTED: &'static str = "\"tai\", \"realtime\", or a PTP device such as \"/dev/ptp0\"";

    fn parse(text: &str) -> Result<Self, Mistake> {
        if !text.starts_with('/') && !text.starts_with("ptp") {
            return Self::choose(text);
        }
        let index = text.strip_prefix("/dev/ptp").and_then(|n| n.parse().ok());
        index.map(Self::Ptp).ok_or_else(|| {
            let help =
                "write \"/dev/ptp\" and the number that `ethtool -T` gives for the interface";
            Mistake::new(format!("{} is not a PTP device", quoted(text)), help)
        })
    }
}

/// What IEC 61131-3, IDL and C call the built-in types. These are suggested and not accepted,
/// since the three disagree on the width of an `int`.
const OTHER_TYPE_NAMES: [(&[&str], BuiltinType); 11] = [
    (&["bool", "bit"], BuiltinType::Boolean),
    (&["sint", "int8"], BuiltinType::SByte),
    (&["usint", "uint8", "octet"], BuiltinType::Byte),
    (&["short"], BuiltinType::Int16),
    (&["word", "unsignedshort"], BuiltinType::UInt16),
    (&["dint", "long"], BuiltinType::Int32),
    (&["udint", "dword", "unsignedlong"], BuiltinType::UInt32),
    (&["lint", "longlong"], BuiltinType::Int64),
    (&["ulint", "lword"], BuiltinType::UInt64),
    (&["real", "float32", "f32"], BuiltinType::Float),
    (&["lreal", "float64", "f64"], BuiltinType::Double),
];

/// The built-in type of this name, however it is spelt.
pub(crate) fn builtin_type(text: &str) -> Option<BuiltinType> {
    let same = |ty: &BuiltinType| {
        let letters = text
            .chars()
            .filter(|&c| !matches!(c, '_' | '-') && !c.is_whitespace());
        let lower = |c: char| c.to_ascii_lowercase();
        letters.map(lower).eq(ty.name().chars().map(lower))
    };
    BuiltinType::ALL.into_iter().find(same)
}

/// `own` are the names of the type tables.
pub(crate) fn unknown_type<'a>(text: &str, own: impl Iterator<Item = &'a str>) -> Mistake {
    let word = folded(text);
    let other = OTHER_TYPE_NAMES.iter().find(|(n, _)| n.contains(&&*word));
    let known = own.chain(BuiltinType::ALL.map(BuiltinType::name));
    let help = match other
        .map(|(_, ty)| ty.name())
        .or_else(|| nearest(text, known))
    {
        _ if word.ends_with(']') => "give the element's type, and `array_dimensions`".into(),
        Some(name) => format!("did you mean {}?", quoted(name)),
        None => format!(
            "name a [structure], [union], [enumeration] or [option_set] table, or one of {}",
            listed(BuiltinType::ALL.map(BuiltinType::name).into_iter())
        ),
    };
    Mistake::new(format!("unknown type {}", quoted(text)), help)
}
