//! Values that come from elsewhere than a message, such as a client's subscription.

use std::sync::Arc;

use super::decode::{self, Scope};
use super::{DataValue, ExtensionObject, MAX_DEPTH, StructureValue, Value, Variant, encode, raw};
use crate::cursor::Reader;
use crate::{Error, Quirks, Structure};

impl DataValue {
    /// Reads the DataValue that `bytes` start with.
    pub fn parse(bytes: &[u8]) -> Result<Self, Error> {
        decode::data_value(&mut Reader::new(bytes), Scope::new(Quirks::empty()))
    }

    /// Appends it to `out`.
    pub fn emit(&self, out: &mut Vec<u8>) -> Result<(), Error> {
        encode::data_value(out, self, MAX_DEPTH)
    }
}

impl Variant {
    /// Appends it to `out`.
    pub fn emit(&self, out: &mut Vec<u8>) -> Result<(), Error> {
        encode::variant(out, self, MAX_DEPTH)
    }
}

impl ExtensionObject {
    /// The structure in it, if its body is binary and holds exactly one.
    pub fn decode_as(&self, structure: &Arc<Structure>) -> Option<Value> {
        raw::unwrap(self, structure, Quirks::empty())
    }
}

impl StructureValue {
    /// The form in which a Variant carries it.
    pub fn to_extension_object(&self) -> Result<ExtensionObject, Error> {
        raw::wrap(self, MAX_DEPTH)
    }
}
