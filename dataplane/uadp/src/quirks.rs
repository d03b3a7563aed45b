//! Deviations of other implementations that are tolerated only on request.

use bitflags::bitflags;
use serde::{Deserialize, Serialize};

bitflags! {
    /// Deviations that a receiver must skip, or cannot always tell from a conforming message.
    ///
    /// Those that do no harm need no flag: a FieldCount of zero in a heartbeat, missing padding at
    /// the end, surplus Null entries in a delta frame, PublisherId type bits with no PublisherId,
    /// and a payload header on a chunked announcement. No flag changes what is sent.
    #[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
    pub struct Quirks: u32 {
        /// The reserved PublisherId type 110 means UInt64.
        const RESERVED_PUBLISHER_ID_TYPE = 1 << 0;
        /// A PromotedFields Size that does not end with a Variant counts fields, not bytes.
        const PROMOTED_FIELD_COUNT = 1 << 1;
        /// The dimensions of a RawData matrix are not preceded by their Int32 count.
        const RAW_MATRIX_WITHOUT_RANK = 1 << 2;
        /// RawData strings are not padded to MaxStringLength.
        const UNPADDED_RAW_STRINGS = 1 << 3;
        /// A RawData string with a MaxStringLength is that many bytes, with no length before them.
        const RAW_STRINGS_WITHOUT_LENGTH = 1 << 4;
        /// In a DataValue, ServerTimestamp comes before SourcePicoseconds.
        const DATA_VALUE_ORDER = 1 << 5;
        /// A RawData key frame starts with a UInt16 FieldCount.
        const RAW_FIELD_COUNT = 1 << 6;
    }
}

/// One flag of [`Quirks`], as a user knows it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Quirk {
    /// The flag.
    pub flag: Quirks,
    /// Its name in a configuration or on a command line.
    pub name: &'static str,
    /// What is tolerated, and who sends it, in one line.
    pub description: &'static str,
}

impl Quirks {
    /// Every flag, with its name and description.
    pub const LIST: &[Quirk] = &[
        Quirk {
            flag: Self::RESERVED_PUBLISHER_ID_TYPE,
            name: "reserved_publisher_id_type",
            description: "the reserved PublisherId type 110 stands for UInt64 (asyncua)",
        },
        Quirk {
            flag: Self::PROMOTED_FIELD_COUNT,
            name: "promoted_field_count",
            description: "the Size of PromotedFields counts fields, not bytes (asyncua)",
        },
        Quirk {
            flag: Self::RAW_MATRIX_WITHOUT_RANK,
            name: "raw_matrix_without_rank",
            description: "a RawData matrix lacks the count of its dimensions (open62541)",
        },
        Quirk {
            flag: Self::UNPADDED_RAW_STRINGS,
            name: "unpadded_raw_strings",
            description: "RawData strings are not padded to MaxStringLength (asyncua)",
        },
        Quirk {
            flag: Self::RAW_STRINGS_WITHOUT_LENGTH,
            name: "raw_strings_without_length",
            description: "padded RawData strings have no length before them (UA-.NETStandard)",
        },
        Quirk {
            flag: Self::DATA_VALUE_ORDER,
            name: "data_value_order",
            description: "a DataValue has ServerTimestamp before SourcePicoseconds (asyncua)",
        },
        Quirk {
            flag: Self::RAW_FIELD_COUNT,
            name: "raw_field_count",
            description: "RawData key frames start with a FieldCount (Siemens SICAM and SIPROTEC)",
        },
    ];

    /// The flag with this name in [`LIST`](Self::LIST).
    pub fn named(name: &str) -> Option<Self> {
        let quirk = Self::LIST.iter().find(|quirk| quirk.name == name)?;
        Some(quirk.flag)
    }

    /// The names of the flags that are set.
    pub fn names(self) -> impl Iterator<Item = &'static str> {
        let set = Self::LIST.iter().filter(move |q| self.contains(q.flag));
        set.map(|quirk| quirk.name)
    }
}
