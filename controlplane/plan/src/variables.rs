//! Variables that the configuration declares, as sources and targets of datasets.

use serde::{Deserialize, Serialize};
use taktgate_uadp::Field;

/// The URI of their namespace, which is also that of mirrors.
pub const NAMESPACE_URI: &str = "urn:taktgate:variables";
/// Its index in each of our servers.
pub const NAMESPACE: u16 = 5;
/// The NodeIds of the two folders. With a `.` after them, they start those of other nodes too.
pub const FOLDERS: [&str; 2] = ["Variables", "Mirrors"];

/// A variable that only holds what it was last given.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Variable {
    /// Its name, built-in type and bounds.
    pub field: Field,
    /// Its first value: a Variant in OPC UA Binary, which suits `field`.
    pub value: Option<Vec<u8>>,
    /// Whether an operator may write it. A reader always may.
    pub writable: bool,
    /// The low and high ends of its EURange.
    pub eu_range: Option<(f64, f64)>,
    /// For people.
    pub description: Option<String>,
}
