//! Limits of the configuration that the OPC UA server tells its clients.

pub use taktgate_plan::plan::MAX_NETWORK_MESSAGE;

/// The most readers and writers together.
pub const MAX_ROUTES: usize = 65_535;
/// The most fields of one dataset or structure.
pub const MAX_FIELDS: usize = 4_096;
