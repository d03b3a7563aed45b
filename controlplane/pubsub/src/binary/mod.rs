//! The generated OPC UA Binary codec, made safe for what comes from the network.

mod guard;
mod shape;

use std::borrow::Cow;
use std::io::Read;
use std::sync::LazyLock;

use opcua_types::{self as ua, BinaryEncodable, ObjectId};

use self::guard::{Guard, MAX_DEPTH, MAX_ELEMENTS, OLD_FLAGS_LEN, OLD_FLAGS_VALUE};
use self::shape::Shaped;
use crate::{Error, MAX_ANNOUNCEMENT};

static CONTEXT: LazyLock<ua::ContextOwned> = LazyLock::new(|| {
    let mut loaders = ua::TypeLoaderCollection::new_empty();
    loaders.add_type_loader(Loader);
    let options = ua::DecodingOptions {
        max_message_size: MAX_ANNOUNCEMENT,
        max_string_length: MAX_ANNOUNCEMENT,
        max_byte_string_length: MAX_ANNOUNCEMENT,
        max_array_length: MAX_ELEMENTS,
        decoding_depth_gauge: ua::DepthGauge::new(MAX_DEPTH.into()),
        ..ua::DecodingOptions::default()
    };
    ua::ContextOwned::new(ua::NamespaceMap::new(), loaders, options)
});

/// Reads one value after the other from a payload.
pub(crate) struct Decoder<'a> {
    bytes: &'a [u8],
    at: usize,
}

impl<'a> Decoder<'a> {
    pub(crate) fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, at: 0 }
    }

    pub(crate) fn get<T: Shaped>(&mut self) -> Result<T, Error> {
        self.get_in(&CONTEXT.context(), false)
    }

    /// A null array is an empty one.
    pub(crate) fn list<T: Shaped>(&mut self) -> Result<Vec<T>, Error> {
        Ok(self.get::<Option<Vec<T>>>()?.unwrap_or_default())
    }

    pub(crate) fn strings(&mut self) -> Result<Vec<String>, Error> {
        Ok(self.list()?.iter().map(|it| text(it).into()).collect())
    }

    /// Also takes the layout of older Siemens devices, whose FieldFlags are an OptionSet structure
    /// of two one-byte ByteStrings. That is tried only once the standard layout has failed, and
    /// must hold for every field.
    pub(crate) fn meta_data(&mut self) -> Result<Box<ua::DataSetMetaDataType>, Error> {
        let old = |decoder: &mut Self| decoder.get_in(&CONTEXT.context(), true);
        (self.get().or_else(|error| old(self).or(Err(error)))).map(Box::new)
    }

    /// Blames the `len` bytes that were read last.
    pub(crate) fn unknown(&self, what: &str, number: impl Into<u16>, len: usize) -> Error {
        Error::payload(format!("unknown {what} {}", number.into()), self.at - len)
    }

    fn get_in<T: Shaped>(&mut self, context: &ua::Context, old_flags: bool) -> Result<T, Error> {
        let guard = Guard::pass(self.bytes, self.at, T::SHAPE, old_flags)?;
        let mut bytes = Cow::Borrowed(&self.bytes[self.at..guard.at]);
        if let Some(places) = &guard.old_flags {
            let (mut standard, mut from) = (Vec::with_capacity(bytes.len()), self.at);
            for &place in places {
                standard.extend(&self.bytes[from..place]);
                standard.extend([self.bytes[place + OLD_FLAGS_VALUE], 0]);
                from = place + OLD_FLAGS_LEN;
            }
            standard.extend(&self.bytes[from..guard.at]);
            bytes = standard.into();
        }
        let mut rest = &*bytes;
        let value = T::decode(&mut rest, context);
        let value = value.map_err(|error| Error::payload(error, guard.at - rest.len()))?;
        self.at = guard.at;
        Ok(value)
    }
}

/// Writes one value after the other into a payload.
#[derive(Default)]
pub(crate) struct Encoder(pub(crate) Vec<u8>);

impl Encoder {
    pub(crate) fn put(&mut self, value: &impl BinaryEncodable) -> Result<&mut Self, Error> {
        match value.encode(&mut self.0, &CONTEXT.context()) {
            Ok(()) => Ok(self),
            Err(error) => Err(Error::payload(error, self.0.len())),
        }
    }

    pub(crate) fn list(&mut self, values: &[impl BinaryEncodable]) -> Result<&mut Self, Error> {
        self.put(&i32::try_from(values.len()).or(Err(Error::Oversized))?)?;
        values.iter().try_fold(self, Self::put)
    }

    pub(crate) fn strings(&mut self, values: &[String]) -> Result<&mut Self, Error> {
        self.list(&values.iter().map(ua::UAString::from).collect::<Vec<_>>())
    }
}

/// Decodes the ExtensionObjects that discovery has a use for, and keeps all others as bytes.
/// The generated loader would decode any standard type, unguarded and heedless of its length.
struct Loader;

impl ua::TypeLoader for Loader {
    fn load_from_binary(
        &self,
        id: &ua::NodeId,
        stream: &mut dyn Read,
        context: &ua::Context<'_>,
        length: Option<usize>,
    ) -> Option<ua::EncodingResult<Box<dyn ua::DynEncodable>>> {
        let mut body = Vec::new();
        if let Err(error) = stream.take(length? as u64).read_to_end(&mut body) {
            return Some(Err(error.into()));
        }
        macro_rules! decode {
            ($($encoding:ident => $type:ident,)+) => {$(
                if *id == ObjectId::$encoding
                    && let Ok(value) = Decoder::new(&body).get_in::<ua::$type>(context, false)
                {
                    return Some(Ok(Box::new(value)));
                }
            )+};
        }
        decode! {
            NetworkAddressUrlDataType_Encoding_DefaultBinary => NetworkAddressUrlDataType,
            UadpWriterGroupMessageDataType_Encoding_DefaultBinary
                => UadpWriterGroupMessageDataType,
            UadpDataSetWriterMessageDataType_Encoding_DefaultBinary
                => UadpDataSetWriterMessageDataType,
            DatagramWriterGroupTransportDataType_Encoding_DefaultBinary
                => DatagramWriterGroupTransportDataType,
            DatagramWriterGroupTransport2DataType_Encoding_DefaultBinary
                => DatagramWriterGroupTransport2DataType,
            EUInformation_Encoding_DefaultBinary => EUInformation,
            Range_Encoding_DefaultBinary => Range,
        }
        let opaque = ua::ByteStringBody::new(body.into(), id.clone());
        Some(Ok(Box::new(opaque)))
    }
}

/// A null String is an empty one.
pub(crate) fn text(string: &ua::UAString) -> &str {
    string.as_ref()
}

/// A null array is an empty one.
pub(crate) fn items<T>(array: &Option<Vec<T>>) -> &[T] {
    array.as_deref().unwrap_or_default()
}
