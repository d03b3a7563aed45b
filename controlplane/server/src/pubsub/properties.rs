//! The configuration properties that clients are told of (9.1.12.2).

use opcua::types::{DataTypeId, UAString, Variant};

pub(super) struct Property {
    /// The namespace index and the name of its key.
    pub(super) key: (u16, &'static str),
    pub(super) data_type: DataTypeId,
    pub(super) description: &'static str,
    /// The BrowseNames of the lists that may have it.
    pub(super) lists: &'static [&'static str],
}

const READER: &str = "DataSetReaderProperties";
const WRITER: &str = "DataSetWriterProperties";
const COMPONENTS: &[&str] = &["ConnectionProperties", "GroupProperties", READER, WRITER];

const fn binding(
    name: &'static str,
    lists: &'static [&'static str],
    description: &'static str,
) -> Property {
    Property {
        key: (1, name),
        data_type: DataTypeId::String,
        description,
        lists,
    }
}

pub(super) const ALL: [Property; 6] = [
    Property {
        key: (0, "NotPersisted"),
        data_type: DataTypeId::Boolean,
        description: "Whether changes to the component are left out of the store",
        lists: COMPONENTS,
    },
    Property {
        key: (0, "ErrorDelay"),
        data_type: DataTypeId::Duration,
        description: "How long an error lasts before the state shows it",
        lists: COMPONENTS,
    },
    binding(
        "taktgate:to.dds",
        &[READER],
        "The DDS participant that writes the reader's samples",
    ),
    binding(
        "taktgate:to.topic",
        &[READER],
        "The DDS topic that they are written to",
    ),
    binding(
        "taktgate:from.dds",
        &[WRITER],
        "The DDS participant that reads the writer's samples",
    ),
    binding(
        "taktgate:from.topic",
        &[WRITER],
        "The DDS topic that they are read from",
    ),
];

impl Property {
    pub(super) fn default_value(&self) -> Variant {
        match self.data_type {
            DataTypeId::Boolean => false.into(),
            DataTypeId::Duration => 0.0_f64.into(),
            _ => UAString::null().into(),
        }
    }
}
