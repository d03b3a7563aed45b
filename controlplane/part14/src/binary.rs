//! The generated OPC UA Binary codec, given only what the walk has passed.

use std::io::Read;
use std::sync::LazyLock;

use opcua_types::{self as ua, BinaryEncodable};

use crate::schema::{self, Described, Type};
use crate::{Document, Error, MAX_DEPTH, MAX_ELEMENTS, MAX_SIZE, to_xml};

/// The bare structure, with no ExtensionObject or file around it.
pub fn decode_document(bytes: &[u8]) -> Result<Document, Error> {
    decode(bytes)
}

/// What [`decode_document`] reads.
pub fn encode_document(document: &Document) -> Result<Vec<u8>, Error> {
    encode(document)
}

pub(crate) fn type_of<T: Described>() -> Result<Type, Error> {
    schema::named(T::NAME).ok_or_else(|| Error::new(format!("{} is not known", T::NAME)))
}

pub(crate) fn decode<T: Described>(mut bytes: &[u8]) -> Result<T, Error> {
    to_xml::check(type_of::<T>()?, bytes)?;
    // Each call has its own, since the options count the depth.
    T::decode(&mut bytes, &new_context().context()).map_err(Error::new)
}

pub(crate) fn encode(value: &impl BinaryEncodable) -> Result<Vec<u8>, Error> {
    let mut bytes = Vec::new();
    put(value, &mut bytes)?;
    Ok(bytes)
}

pub(crate) fn put(value: &impl BinaryEncodable, bytes: &mut Vec<u8>) -> Result<(), Error> {
    value.encode(bytes, &context()).map_err(Error::new)
}

/// For encoding, and for decoding what does not nest.
pub(crate) fn context() -> ua::Context<'static> {
    static CONTEXT: LazyLock<ua::ContextOwned> = LazyLock::new(new_context);
    CONTEXT.context()
}

fn new_context() -> ua::ContextOwned {
    let mut loaders = ua::TypeLoaderCollection::new_empty();
    loaders.add_type_loader(Loader);
    let options = ua::DecodingOptions {
        max_message_size: MAX_SIZE,
        max_string_length: MAX_SIZE,
        max_byte_string_length: MAX_SIZE,
        max_array_length: MAX_ELEMENTS,
        decoding_depth_gauge: ua::DepthGauge::new(2 * MAX_DEPTH as u64),
        ..ua::DecodingOptions::default()
    };
    ua::ContextOwned::new(ua::NamespaceMap::new(), loaders, options)
}

/// Decodes the structures that the walk knows, and keeps all others as bytes.
struct Loader;

type Loaded = Option<ua::EncodingResult<Box<dyn ua::DynEncodable>>>;

impl ua::TypeLoader for Loader {
    fn load_from_binary(
        &self,
        id: &ua::NodeId,
        stream: &mut dyn Read,
        context: &ua::Context<'_>,
        length: Option<usize>,
    ) -> Loaded {
        let mut body = vec![0; length?];
        Some(
            match (stream.read_exact(&mut body), schema::encoded_as(id)) {
                (Err(error), _) => Err(error.into()),
                (Ok(()), Some(structure)) => (structure.decode)(&body, context),
                (Ok(()), None) => Ok(Box::new(ua::ByteStringBody::new(body.into(), id.clone()))),
            },
        )
    }
}
