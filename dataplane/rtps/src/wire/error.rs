//! Why bytes could not be read.

/// A message that cannot be read any further.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{fault} at byte {offset}")]
pub struct WireError {
    /// What is wrong.
    pub fault: Fault,
    /// Where: from the start of the datagram, or of the serialized payload in discovery data.
    pub offset: usize,
}

/// What is wrong with a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    /// The first four bytes are not "RTPS".
    #[error("not an RTPS message")]
    NotRtps,
    /// The major version is not 2.
    #[error("unsupported RTPS version {0}.{1}")]
    Version(u8, u8),
    /// The datagram ends before its header or a submessage does.
    #[error("the message is cut off")]
    CutOff,
    /// A submessage or parameter is whole, and too short for what it must hold.
    #[error("a field runs past the end of its submessage or parameter")]
    Overrun,
    /// A sequence number is negative, above 2^62, or zero where it must name a sample.
    #[error("invalid sequence number")]
    SequenceNumber,
    /// A set claims more than 256 numbers, or has members and no base.
    #[error("invalid sequence number set")]
    SequenceSet,
    /// A HEARTBEAT's range ends before it starts.
    #[error("lastSN is below firstSN - 1")]
    HeartbeatRange,
    /// A DATA claims to carry both a sample and a key.
    #[error("both the data flag and the key flag are set")]
    DataAndKey,
    /// `octetsToInlineQos` points into the fixed fields.
    #[error("octetsToInlineQos is too small")]
    InlineQosOffset,
    /// A DATA_FRAG's fragments do not lie within its sample.
    #[error("invalid fragment numbers or sizes")]
    Fragment,
    /// Discovery data is not a parameter list.
    #[error("encapsulation {0:#06x} is not a parameter list")]
    Encapsulation(u16),
    /// Discovery data lacks this parameter.
    #[error("parameter {0:#06x} is missing")]
    MissingParameter(u16),
    /// This parameter has a value that it cannot have.
    #[error("parameter {0:#06x} has an invalid value")]
    InvalidParameter(u16),
    /// This parameter is unknown, and marked as one that must be understood.
    #[error("parameter {0:#06x} must be understood, and is unknown")]
    UnknownParameter(u16),
}

/// The reason under which a drop is counted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum ErrorClass {
    /// Another protocol, or another major version.
    Foreign,
    /// The end is missing.
    Truncated,
    /// It breaks a rule of the protocol.
    Malformed,
}

impl WireError {
    /// The reason under which to count the drop.
    pub fn class(&self) -> ErrorClass {
        match self.fault {
            Fault::NotRtps | Fault::Version(..) => ErrorClass::Foreign,
            Fault::CutOff => ErrorClass::Truncated,
            _ => ErrorClass::Malformed,
        }
    }
}

impl Fault {
    pub(crate) fn at(self, offset: usize) -> WireError {
        WireError {
            fault: self,
            offset,
        }
    }
}
