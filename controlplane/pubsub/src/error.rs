use taktgate_uadp::chunk::ChunkFault;

use crate::MAX_ANNOUNCEMENT;

/// Why a discovery message could not be read or written.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The NetworkMessage around it is at fault.
    #[error(transparent)]
    Frame(#[from] taktgate_uadp::Error),
    /// The NetworkMessage carries DataSetMessages.
    #[error("not a discovery message")]
    NotDiscovery,
    /// It is encrypted, and no key at hand verifies it.
    #[error("encrypted, and no key with SecurityTokenId {0} verifies it")]
    Encrypted(u32),
    /// A chunk contradicts itself or the others of its announcement.
    #[error("the chunk does not fit the others of its announcement")]
    Chunk,
    /// It is larger than [`MAX_ANNOUNCEMENT`].
    #[error("the announcement is larger than {MAX_ANNOUNCEMENT} bytes")]
    Oversized,
    /// The headers alone fill a message of this size.
    #[error("{0} bytes leave no room beside the headers of a discovery message")]
    NoRoom(usize),
    /// The payload breaks the encoding's rules, or a limit.
    #[error("{reason} (at byte {offset} of the payload)")]
    Payload {
        /// What is wrong.
        reason: String,
        /// Counted from the start of the payload, after reassembly.
        offset: usize,
    },
}

impl Error {
    /// Where the item at fault starts: in the payload for [`Error::Payload`], else in the datagram.
    pub fn offset(&self) -> usize {
        match self {
            Self::Frame(error) => error.offset,
            Self::Payload { offset, .. } => *offset,
            _ => 0,
        }
    }

    pub(crate) fn payload(reason: impl ToString, offset: usize) -> Self {
        Self::Payload {
            reason: reason.to_string(),
            offset,
        }
    }
}

impl From<ChunkFault> for Error {
    fn from(fault: ChunkFault) -> Self {
        match fault {
            ChunkFault::Oversized => Self::Oversized,
            _ => Self::Chunk,
        }
    }
}
