//! Part 14 configuration files (6.2.12), in OPC UA Binary and in XML.
//!
//! Start from [`Document`], the whole PubSub configuration, and from [`File`], which adds the
//! namespaces that its indices refer to. What the settings mean is not known here.
//!
//! The generated binary decoder believes lengths and follows any nesting, and the generated XML
//! codec drops entities, passes over unknown elements and gives a Variant no `Value`. So one
//! table of the structures' fields drives a walk that checks binary before it is decoded, and that
//! turns binary into XML and back. No input makes any function panic. A value holds up to 16 MiB
//! and 1,048,576 array elements, and nests up to 40 deep.

#![forbid(unsafe_code)]

mod binary;
mod file;
mod from_xml;
mod schema;
mod to_xml;

use std::fmt;
use std::ops::Range;

use opcua_types as ua;

pub use crate::binary::{decode_document, encode_document};
pub use crate::file::{File, decode, encode, is_binary_file, is_xml_root};
pub use crate::from_xml::{from_fields, variant_from_texts, variant_from_xml};
pub use crate::schema::Described;
pub use crate::to_xml::{fields, variant_to_xml};

/// A whole PubSub configuration.
///
/// It has no table of namespaces. A node in one that is known only by its URI has the String
/// NodeId `nsu=URI;...` in namespace 0, and such a QualifiedName is `{URI}Name` in namespace 0.
pub type Document = ua::PubSubConfiguration2DataType;

/// The most bytes of a value in OPC UA Binary.
pub const MAX_SIZE: usize = 16 << 20;
/// The most elements in all arrays of a value.
const MAX_ELEMENTS: usize = 1 << 20;
/// The most structures, Variants and ExtensionObjects that lie one within the other.
const MAX_DEPTH: usize = 40;

/// Why something cannot be read or written.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Error {
    /// One line, in which text from the input is quoted and escaped.
    pub reason: String,
    /// The bytes of the XML that are at fault. For binary, the reason gives the place.
    pub place: Option<Range<usize>>,
}

impl Error {
    fn new(reason: impl ToString) -> Self {
        Self {
            reason: reason.to_string(),
            place: None,
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.reason)
    }
}

impl std::error::Error for Error {}

/// A null array is an empty one.
pub fn items<T>(array: &Option<Vec<T>>) -> &[T] {
    array.as_deref().unwrap_or_default()
}
