//! Topics: ours, and those that peers announce.

use std::sync::Arc;

use taktgate_rtps::{Guid, Qos};
use taktgate_xtypes::{ByteOrder, Encapsulation, Representation, StructType, Value};

use crate::{Error, InstanceHandle};

/// What a writer or reader is for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Topic {
    /// Its name in the domain.
    pub name: String,
    /// The name under which its type is announced.
    pub type_name: String,
    /// The type of its samples.
    pub ty: Arc<StructType>,
}

/// A topic on which peers have endpoints. Its text comes from the network.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DiscoveredTopic {
    /// Its name in the domain.
    pub name: String,
    /// The name of its type. Endpoints that name another make a topic of their own here.
    pub type_name: String,
    /// How many write it.
    pub writers: usize,
    /// How many read it.
    pub readers: usize,
    /// What one of its writers offers, or else what a reader requests.
    pub qos: Qos,
    /// Its type, or why that is not known, or not yet.
    pub ty: Result<Arc<StructType>, String>,
}

impl Topic {
    /// A topic whose type goes by its own name.
    pub fn new(name: impl Into<String>, ty: Arc<StructType>) -> Self {
        Self {
            name: name.into(),
            type_name: ty.name.clone(),
            ty,
        }
    }

    /// `qos`, with the representations that suit the type if it names none. A writer takes XCDR1
    /// where it can, since every peer accepts that.
    pub(crate) fn complete(&self, qos: &Qos, writes: bool) -> Qos {
        let mut qos = qos.clone();
        if qos.representations.is_empty() {
            qos.representations = match (self.ty.needs_xcdr2(), writes) {
                (true, _) => vec![Qos::XCDR2],
                (false, true) => vec![Qos::XCDR1],
                (false, false) => vec![Qos::XCDR1, Qos::XCDR2],
            };
        }
        qos
    }

    pub(crate) fn instance(&self, sample: &Value) -> Result<InstanceHandle, Error> {
        let hash = self.ty.key_hash(sample)?;
        Ok(InstanceHandle(hash.unwrap_or_default()))
    }

    /// The instance of a serialized sample. Writers' own key hashes are not relied on: stacks differ.
    pub(crate) fn instance_of_sample(&self, sample: &[u8]) -> Result<InstanceHandle, Error> {
        if !self.ty.is_keyed() {
            return Ok(InstanceHandle::default());
        }
        self.instance(&self.ty.decode(sample)?)
    }

    pub(crate) fn instance_of_key(&self, key: &[u8]) -> Result<InstanceHandle, Error> {
        if !self.ty.is_keyed() {
            return Ok(InstanceHandle::default());
        }
        self.instance(&self.ty.decode_key(key)?)
    }
}

/// How a writer with this QoS serializes.
pub(crate) fn encapsulation(qos: &Qos) -> Encapsulation {
    let representation = match qos.representations.first() {
        Some(&Qos::XCDR2) => Representation::Xcdr2,
        _ => Representation::Xcdr1,
    };
    Encapsulation::new(representation, ByteOrder::Little)
}

impl DiscoveredTopic {
    /// The topic as one remote endpoint has it.
    pub(crate) fn of_one(
        endpoint: Guid,
        (name, type_name): (String, String),
        qos: Qos,
        ty: Result<Arc<StructType>, String>,
    ) -> Self {
        Self {
            name,
            type_name,
            writers: endpoint.entity.is_writer().into(),
            readers: endpoint.entity.is_reader().into(),
            qos,
            ty,
        }
    }
}

/// Adds up the endpoints of each topic. What its writers say counts for more.
pub(crate) fn gather(endpoints: impl Iterator<Item = DiscoveredTopic>) -> Vec<DiscoveredTopic> {
    let mut topics: Vec<_> = endpoints.collect();
    topics.sort_by(|a, b| {
        (&a.name, &a.type_name, a.readers).cmp(&(&b.name, &b.type_name, b.readers))
    });
    topics.dedup_by(|next, kept| {
        let same = (&next.name, &next.type_name) == (&kept.name, &kept.type_name);
        if same {
            kept.writers += next.writers;
            kept.readers += next.readers;
            if kept.ty.is_err() && next.ty.is_ok() {
                std::mem::swap(&mut kept.ty, &mut next.ty);
            }
        }
        same
    });
    topics
}
