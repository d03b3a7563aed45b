//! The content masks of the JSON mapping (Part 14, 6.3.2), and the layouts of Annex A.3.

use bitflags::bitflags;
use serde::{Deserialize, Serialize};
use taktgate_uadp::DataSetFieldContentMask;

bitflags! {
    /// JsonNetworkMessageContentMask (Table 106).
    #[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
    pub struct NetworkMask: u32 {
        /// The object around `Messages`.
        const NETWORK_MESSAGE_HEADER = 1 << 0;
        /// The object around each `Payload`.
        const DATASET_MESSAGE_HEADER = 1 << 1;
        /// One DataSetMessage in place of an array.
        const SINGLE_DATASET_MESSAGE = 1 << 2;
        /// The PublisherId.
        const PUBLISHER_ID = 1 << 3;
        /// The DataSetClassId.
        const DATASET_CLASS_ID = 1 << 4;
        /// Not used by the standard.
        const REPLY_TO = 1 << 5;
        /// The name of the WriterGroup.
        const WRITER_GROUP_NAME = 1 << 6;
    }

    /// JsonDataSetMessageContentMask (Table 110).
    #[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
    pub struct DataSetMask: u32 {
        /// The DataSetWriterId.
        const DATASET_WRITER_ID = 1 << 0;
        /// Both versions of the dataset.
        const META_DATA_VERSION = 1 << 1;
        /// The writer's sequence number.
        const SEQUENCE_NUMBER = 1 << 2;
        /// The time at which the DataSetMessage was made.
        const TIMESTAMP = 1 << 3;
        /// The overall status, unless it is Good.
        const STATUS = 1 << 4;
        /// Key frame, delta frame, event or keep-alive.
        const MESSAGE_TYPE = 1 << 5;
        /// The name of the DataSetWriter.
        const DATASET_WRITER_NAME = 1 << 6;
        /// Values carry their types: the compact or the reversible encoding.
        const FIELD_ENCODING1 = 1 << 7;
        /// The PublisherId, where there is no NetworkMessage header.
        const PUBLISHER_ID = 1 << 8;
        /// The name of the WriterGroup, unless the NetworkMessage header has it.
        const WRITER_GROUP_NAME = 1 << 9;
        /// The minor version alone, unless both are there.
        const MINOR_VERSION = 1 << 10;
        /// The encodings of 1.05: verbose or compact.
        const FIELD_ENCODING2 = 1 << 11;
    }
}

/// All that decides the shape of a writer's messages.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Masks {
    /// That of its WriterGroup.
    pub network: NetworkMask,
    /// Its own.
    pub dataset: DataSetMask,
    /// That of its fields.
    pub field: DataSetFieldContentMask,
}

impl Masks {
    /// JSON-Minimal (A.3.2).
    pub const MINIMAL: Self = Self::from_bits(0x4, 0x800, 0x20);
    /// JSON-DataSetMessage (A.3.3), with its defaults.
    pub const SINGLE: Self = Self::from_bits(0x6, 0xd1d, 0);
    /// JSON-NetworkMessage (A.3.4), with its defaults.
    pub const MULTIPLE: Self = Self::from_bits(0xb, 0xc1d, 0);

    /// The masks with these numbers.
    pub const fn from_bits(network: u32, dataset: u32, field: u32) -> Self {
        Self {
            network: NetworkMask::from_bits_truncate(network),
            dataset: DataSetMask::from_bits_truncate(dataset),
            field: DataSetFieldContentMask::from_bits_truncate(field),
        }
    }

    /// Table 111.
    pub(crate) fn encoding(self) -> Encoding {
        let has = |bit| self.dataset.contains(bit);
        match (
            has(DataSetMask::FIELD_ENCODING1),
            has(DataSetMask::FIELD_ENCODING2),
        ) {
            (false, true) => Encoding::Verbose,
            (true, true) => Encoding::Compact,
            (false, false) => Encoding::NonReversible,
            (true, false) => Encoding::Reversible,
        }
    }
}

/// The two encodings of 1.05, and the two of 1.04.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Encoding {
    Verbose,
    Compact,
    NonReversible,
    Reversible,
}

impl Encoding {
    pub(crate) fn is_current(self) -> bool {
        matches!(self, Self::Verbose | Self::Compact)
    }

    /// Whether it is meant for people, and so spells out names and defaults.
    pub(crate) fn is_wordy(self) -> bool {
        matches!(self, Self::Verbose | Self::NonReversible)
    }
}
