//! The content masks, with which a publisher chooses the optional parts of its messages.

use bitflags::bitflags;
use serde::{Deserialize, Serialize};

use crate::FieldEncoding;

bitflags! {
    /// UadpNetworkMessageContentMask (Part 14, 6.3.1.1.4).
    #[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
    pub struct NetworkMessageContentMask: u32 {
        /// The PublisherId.
        const PUBLISHER_ID = 1 << 0;
        /// The GroupHeader, which holds the next four.
        const GROUP_HEADER = 1 << 1;
        /// The WriterGroupId.
        const WRITER_GROUP_ID = 1 << 2;
        /// The GroupVersion.
        const GROUP_VERSION = 1 << 3;
        /// The NetworkMessageNumber.
        const NETWORK_MESSAGE_NUMBER = 1 << 4;
        /// The SequenceNumber of the NetworkMessage.
        const SEQUENCE_NUMBER = 1 << 5;
        /// The DataSetWriterIds, and with them the sizes of the DataSetMessages.
        const PAYLOAD_HEADER = 1 << 6;
        /// The time at which the NetworkMessage was made.
        const TIMESTAMP = 1 << 7;
        /// The fine part of that time.
        const PICO_SECONDS = 1 << 8;
        /// The DataSetClassId.
        const DATASET_CLASS_ID = 1 << 9;
        /// The PromotedFields.
        const PROMOTED_FIELDS = 1 << 10;
    }

    /// UadpDataSetMessageContentMask (Part 14, Table 100).
    #[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
    pub struct DataSetMessageContentMask: u32 {
        /// The time at which the DataSetMessage was made.
        const TIMESTAMP = 1 << 0;
        /// The fine part of that time; ignored without it.
        const PICO_SECONDS = 1 << 1;
        /// The overall status.
        const STATUS = 1 << 2;
        /// ConfigurationVersion.MajorVersion.
        const MAJOR_VERSION = 1 << 3;
        /// ConfigurationVersion.MinorVersion.
        const MINOR_VERSION = 1 << 4;
        /// The DataSetMessageSequenceNumber.
        const SEQUENCE_NUMBER = 1 << 5;
    }

    /// DataSetFieldContentMask (Part 14, Table 32).
    #[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
    pub struct DataSetFieldContentMask: u32 {
        /// Each field's StatusCode.
        const STATUS_CODE = 1 << 0;
        /// Each field's SourceTimestamp.
        const SOURCE_TIMESTAMP = 1 << 1;
        /// Each field's ServerTimestamp.
        const SERVER_TIMESTAMP = 1 << 2;
        /// The fine part of the SourceTimestamp; ignored without it.
        const SOURCE_PICO_SECONDS = 1 << 3;
        /// The fine part of the ServerTimestamp; ignored without it.
        const SERVER_PICO_SECONDS = 1 << 4;
        /// Bare values. Overrides all other bits.
        const RAW_DATA = 1 << 5;
    }
}

impl NetworkMessageContentMask {
    /// The UADP-Periodic-Fixed layout (Table A.2).
    pub const fn periodic_fixed() -> Self {
        Self::from_bits_retain(0x3f)
    }

    /// The UADP-Dynamic layout (Table A.8).
    pub const fn dynamic() -> Self {
        Self::from_bits_retain(0x41)
    }
}

impl DataSetMessageContentMask {
    /// The UADP-Periodic-Fixed layout (Table A.6).
    pub const fn periodic_fixed() -> Self {
        Self::from_bits_retain(0x24)
    }

    /// The UADP-Dynamic layout (Table A.12).
    pub const fn dynamic() -> Self {
        Self::from_bits_retain(0x35)
    }
}

impl DataSetFieldContentMask {
    /// How fields are encoded under this mask.
    pub const fn encoding(self) -> FieldEncoding {
        if self.contains(Self::RAW_DATA) {
            FieldEncoding::RawData
        } else if self.intersects(Self::all()) {
            FieldEncoding::DataValue
        } else {
            FieldEncoding::Variant
        }
    }
}
