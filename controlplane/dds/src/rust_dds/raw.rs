//! Serialized samples through rustdds, which wants types of its own for them and their keys.

use std::cell::RefCell;
use std::collections::HashSet;
use std::convert::Infallible;

use rustdds::bytes::Bytes;
use rustdds::cdr_encoding_size::{CdrEncodingMaxSize, CdrEncodingSize};
use rustdds::dds::key::KeyHash;
use rustdds::{Key, Keyed, RepresentationIdentifier as Encoding, no_key, with_key};
use serde::Serialize;
use taktgate_xtypes::Encapsulation;

use crate::{Error, InstanceHandle, Topic};

/// The most instances that one reader ever sees: rustdds forgets none.
const MAX_INSTANCES_SEEN: usize = 1 << 20;

/// A sample, from its encapsulation header on.
pub(super) struct Raw {
    pub(super) bytes: Vec<u8>,
    pub(super) instance: InstanceHandle,
}

/// A key hash, and where a writer disposes the instance, its serialized key.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub(super) struct Instance(pub(super) [u8; 16], pub(super) Vec<u8>);

impl CdrEncodingSize for Instance {
    fn cdr_encoding_max_size() -> CdrEncodingMaxSize {
        CdrEncodingMaxSize::Unbounded
    }
}

impl Key for Instance {
    fn hash_key(&self, _force_md5: bool) -> KeyHash {
        KeyHash::from_pl_cdr_bytes(self.0.to_vec()).unwrap_or(KeyHash::zero())
    }
}

impl Keyed for Raw {
    type K = Instance;

    fn key(&self) -> Instance {
        Instance(self.instance.0, Vec::new())
    }
}

/// Writes samples whose encapsulation id is `ID`, which rustdds wants to know from the type.
pub(super) struct Encoder<const ID: u8>;

fn body(serialized: &[u8]) -> Bytes {
    Bytes::copy_from_slice(serialized.get(Encapsulation::LEN..).unwrap_or_default())
}

impl<const ID: u8> no_key::SerializerAdapter<Raw> for Encoder<ID> {
    type Error = Infallible;

    fn output_encoding() -> Encoding {
        Encoding::from_bytes(&[0, ID]).unwrap_or(Encoding::CDR_LE)
    }

    fn to_bytes(sample: &Raw) -> Result<Bytes, Infallible> {
        Ok(body(&sample.bytes))
    }
}

impl<const ID: u8> with_key::SerializerAdapter<Raw> for Encoder<ID> {
    fn key_to_bytes(instance: &Instance) -> Result<Bytes, Infallible> {
        Ok(body(&instance.1))
    }
}

/// What [`Decoder`] needs to tell a reader's instances apart.
pub(super) struct Keys {
    topic: Topic,
    seen: HashSet<InstanceHandle>,
}

thread_local! {
    /// A keyed reader's decoder is a constant, so it can be given its type in no other way.
    static KEYS: RefCell<Option<Keys>> = const { RefCell::new(None) };
}

impl Keys {
    pub(super) fn new(topic: &Topic) -> Self {
        Self {
            topic: topic.clone(),
            seen: HashSet::new(),
        }
    }

    /// Lends `keys` to the decoder while `take` runs.
    pub(super) fn lend<T>(keys: &mut Option<Self>, take: impl FnOnce() -> T) -> T {
        KEYS.set(keys.take());
        let taken = take();
        *keys = KEYS.take();
        taken
    }

    fn find(
        instance: impl FnOnce(&Topic) -> Result<InstanceHandle, Error>,
    ) -> Result<InstanceHandle, Error> {
        KEYS.with_borrow_mut(|keys| {
            let Some(Self { topic, seen }) = keys else {
                return Ok(InstanceHandle::default());
            };
            let instance = instance(topic)?;
            if seen.len() < MAX_INSTANCES_SEEN {
                seen.insert(instance);
            }
            seen.get(&instance).copied().ok_or(Error::TooManyInstances)
        })
    }
}

#[derive(Clone, Copy)]
pub(super) struct Decoder;

fn with_header(body: &[u8], encoding: Encoding) -> Vec<u8> {
    [&encoding.to_bytes()[..], &[0, 0], body].concat()
}

impl no_key::DeserializerAdapter<Raw> for Decoder {
    type Error = Error;
    type Decoded = Raw;

    fn supported_encodings() -> &'static [Encoding] {
        &[
            Encoding::CDR_BE,
            Encoding::CDR_LE,
            Encoding::PL_CDR_BE,
            Encoding::PL_CDR_LE,
            Encoding::XCDR2_BE,
            Encoding::XCDR2_LE,
            Encoding::D_CDR2_BE,
            Encoding::D_CDR2_LE,
            Encoding::PL_XCDR2_BE,
            Encoding::PL_XCDR2_LE,
        ]
    }

    fn transform_decoded(sample: Raw) -> Raw {
        sample
    }
}

impl with_key::DeserializerAdapter<Raw> for Decoder {
    type DecodedKey = Instance;

    fn transform_decoded_key(instance: Instance) -> Instance {
        instance
    }
}

impl no_key::DefaultDecoder<Raw> for Decoder {
    type Decoder = Self;
    const DECODER: Self = Self;
}

impl with_key::DefaultDecoder<Raw> for Decoder {
    type Decoder = Self;
    const DECODER: Self = Self;
}

impl no_key::Decode<'_, Raw> for Decoder {
    type Error = Error;

    fn decode_bytes(self, body: &[u8], encoding: Encoding) -> Result<Raw, Error> {
        let bytes = with_header(body, encoding);
        let instance = Keys::find(|topic| topic.instance_of_sample(&bytes))?;
        Ok(Raw { bytes, instance })
    }
}

impl with_key::Decode<'_, Raw, Instance> for Decoder {
    fn decode_key_bytes(self, body: &[u8], encoding: Encoding) -> Result<Instance, Error> {
        let instance = Keys::find(|topic| topic.instance_of_key(&with_header(body, encoding)))?;
        Ok(Instance(instance.0, Vec::new()))
    }
}
