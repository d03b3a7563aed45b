//! The bounds on what peers can make a [`Participant`](crate::Participant) hold.
//!
//! What goes past one of them is counted in [`Refused`](crate::Refused).

/// Remote participants.
pub const MAX_PEERS: usize = 512;
/// Remote endpoints, of all peers together.
pub const MAX_REMOTE_ENDPOINTS: usize = 65_536;
/// Locators in one list. The least preferred of a longer list are dropped, and not counted.
pub const MAX_LOCATORS: usize = 8;
/// Bytes in the name of a topic or a type. A participant's name is cut to this.
pub const MAX_NAME_BYTES: usize = 256;
/// Partitions of one endpoint.
pub const MAX_PARTITIONS: usize = 64;
/// Bytes in all the partition names of one endpoint.
pub const MAX_PARTITION_BYTES: usize = 4096;
/// Data representations of one endpoint.
pub const MAX_REPRESENTATIONS: usize = 8;
/// Bytes in a discovery sample that comes in fragments.
pub const MAX_FRAGMENTED_BYTES: usize = 65_536;
/// Such samples that are being put together at once, for each built-in topic. Others wait.
pub const MAX_REASSEMBLIES: usize = 128;
/// Removed writers of ours, and removed readers, whose disposal waits for a peer to acknowledge it.
/// Older ones are forgotten, and not counted: that peer keeps those endpoints until we leave.
pub const MAX_DISPOSALS: usize = 8192;
/// Bytes in the TypeObjects of all the types that are learnt from peers. A lookup that would go
/// past it fails, and is not counted.
pub const MAX_LEARNT_BYTES: usize = 8 << 20;
/// How long a peer has for each step of a type lookup. After that the type goes by its name.
pub const LOOKUP_PATIENCE: std::time::Duration = std::time::Duration::from_secs(5);
/// Bytes in one TypeObject of ours, which a reply carries in one datagram.
pub const MAX_SERVED_OBJECT_BYTES: usize = 60_000;
