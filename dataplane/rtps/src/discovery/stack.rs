//! The DDS stacks whose ways with types call for care.

use taktgate_xtypes::Strictness;

/// Which stack a peer runs, as far as that bears on types.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Stack {
    #[default]
    Other,
    /// Cyclone DDS from version 11.
    Cyclone,
    /// Its hashes differ, and it can crash on a type that it lacks.
    OldCyclone,
    /// It has no assignability: it refuses any type whose hash is not its own, and its hashes are
    /// seldom ours. With no TypeInformation it goes by the type's name.
    FastDds,
}

/// Which of our endpoints' types a peer is told of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Edition {
    All,
    ForOldCyclone,
    NamesOnly,
}

impl Edition {
    pub(super) const EACH: [Self; 3] = [Self::All, Self::ForOldCyclone, Self::NamesOnly];
}

impl Stack {
    /// Cyclone DDS's `version` parameter ends in the text "host/version/system/system".
    pub(super) fn of(vendor: [u8; 2], version: &[u8]) -> Self {
        match vendor {
            [0x01, 0x0f] => Self::FastDds,
            [0x01, 0x10] if version.windows(3).any(|text| text == b"/0.") => Self::OldCyclone,
            [0x01, 0x10] => Self::Cyclone,
            _ => Self::Other,
        }
    }

    /// To come to the verdict that it comes to. Fast DDS is told no type, and so refuses nothing.
    pub(super) fn strictness(self) -> Strictness {
        match self {
            Self::FastDds => Strictness::Lenient,
            Self::Other | Self::OldCyclone => Strictness::Usual,
            Self::Cyclone => Strictness::Strict,
        }
    }

    pub(super) fn edition(self) -> Edition {
        match self {
            Self::Other | Self::Cyclone => Edition::All,
            Self::OldCyclone => Edition::ForOldCyclone,
            Self::FastDds => Edition::NamesOnly,
        }
    }
}
