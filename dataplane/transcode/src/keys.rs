//! The key hash of a serialized sample, read in place.

use taktgate_uadp::DataSet;
use taktgate_xtypes::{Encapsulation, KeyHasher};

use crate::block::Block;
use crate::cursor::{Output, padding};
use crate::item::{Element, GUID, Item, Primitive};
use crate::xcdr::{Sample, is_delimited};
use crate::{CompileError, Fault, derive_type};

/// Gives the key hash of samples of one keyed type, in any encapsulation, without allocating.
#[derive(Debug)]
pub struct Keys {
    sample: Program,
    key_only: Program,
}

impl Keys {
    /// Compiles for the type that [`derive_type`] gives `dataset`; `None` if no field is a key.
    pub fn compile(dataset: &DataSet) -> Result<Option<Self>, CompileError> {
        let (items, _) = Item::list(dataset)?;
        let Some(last) = items.iter().rposition(|item| item.key) else {
            return Ok(None);
        };
        let hasher = derive_type(dataset)?.key_hasher();
        let keys = items.iter().copied().filter(|item| item.key);
        Ok(Some(Self {
            sample: Program::new(items[..=last].into(), hasher.clone()),
            key_only: Program::new(keys.collect(), hasher),
        }))
    }

    /// The key hash of a whole serialized sample. What follows its last key is not looked at.
    #[inline]
    pub fn hash_sample(&self, payload: &[u8]) -> Result<[u8; 16], Fault> {
        self.sample.run(payload)
    }

    /// The key hash of a payload that holds only the keys, as a dispose or unregister may.
    #[inline]
    pub fn hash_key(&self, payload: &[u8]) -> Result<[u8; 16], Fault> {
        self.key_only.run(payload)
    }
}

#[derive(Debug)]
struct Program {
    /// The members up to the last key.
    items: Box<[Item]>,
    /// One for each encapsulation, if the keys lie at fixed offsets and are their own hash.
    blocks: Box<[Block]>,
    hasher: KeyHasher,
}

impl Program {
    fn new(items: Box<[Item]>, hasher: KeyHasher) -> Self {
        let direct = hasher.is_verbatim() && items.iter().all(Item::is_fixed);
        let encapsulations = Encapsulation::ALL.into_iter().filter(|_| direct);
        let blocks = encapsulations
            .map(|encapsulation| Block::to_key(&items, encapsulation))
            .collect();
        Self {
            items,
            blocks,
            hasher,
        }
    }

    #[inline]
    fn run(&self, payload: &[u8]) -> Result<[u8; 16], Fault> {
        let sample = Sample::parse(payload)?;
        let mut hash = [0; 16];
        let block = self.blocks.get(sample.encapsulation.index());
        match block.and_then(|block| block.run(0, sample.input.rest(), &mut hash)) {
            Some(_) => Ok(hash),
            None => self.walk(sample),
        }
    }

    fn walk(&self, mut sample: Sample<'_>) -> Result<[u8; 16], Fault> {
        let mut hasher = self.hasher.clone();
        let mut key = KeyWriter {
            hasher: Some(&mut hasher),
            len: 0,
        };
        for item in &self.items {
            if item.key {
                key.member(&mut sample, item)?;
            } else {
                KeyWriter::counter().member(&mut sample, item)?;
            }
        }
        Ok(hasher.finish())
    }
}

/// Serializes members in [`Encapsulation::KEY_HASH`], straight into the hasher.
struct KeyWriter<'a> {
    /// With none, the bytes are only counted.
    hasher: Option<&'a mut KeyHasher>,
    len: usize,
}

impl KeyWriter<'_> {
    fn counter() -> Self {
        Self {
            hasher: None,
            len: 0,
        }
    }

    fn member(&mut self, sample: &mut Sample<'_>, item: &Item) -> Result<(), Fault> {
        let Some(bound) = item.array else {
            return self.elements(sample, item.element, 1);
        };
        let sequence = sample.open_sequence(item.element, bound)?;
        // A digest cannot go back to fill in a DHEADER, so the elements are counted first.
        if self.hasher.is_some()
            && is_delimited(item.element, Encapsulation::KEY_HASH.representation)
        {
            let mut counter = Self::counter();
            counter.elements(&mut sample.clone(), item.element, sequence.count)?;
            self.length(4 + counter.len)?;
        }
        self.length(sequence.count)?;
        self.elements(sample, item.element, sequence.count)?;
        sample.close_sequence(sequence)
    }

    fn elements(
        &mut self,
        sample: &mut Sample<'_>,
        element: Element,
        count: usize,
    ) -> Result<(), Fault> {
        match element {
            Element::Primitive(primitive) => self.primitives(sample, primitive, count),
            Element::Guid => (0..count).try_for_each(|_| {
                GUID.into_iter()
                    .try_for_each(|(primitive, count)| self.primitives(sample, primitive, count))
            }),
            Element::String(bound) => {
                (0..count).try_for_each(|_| self.string(sample.string(bound)?, &[0]))
            }
            Element::Bytes(bound) => {
                (0..count).try_for_each(|_| self.string(sample.octets(bound)?, &[]))
            }
        }
    }

    fn primitives(
        &mut self,
        sample: &mut Sample<'_>,
        primitive: Primitive,
        count: usize,
    ) -> Result<(), Fault> {
        let bytes = sample.primitives(primitive, count)?;
        // A sequence's length leaves its elements aligned, so an empty one gets no padding here.
        self.align(
            Encapsulation::KEY_HASH
                .representation
                .alignment(primitive.size()),
        );
        if self.hasher.is_none() {
            self.len += bytes.len();
            return Ok(());
        }
        let mut buffer = [0; 64];
        for chunk in bytes.chunks(buffer.len()) {
            let mut output = Output::new(&mut buffer);
            output.put_primitives(primitive, chunk, !sample.is_big_endian())?;
            self.put(output.written());
        }
        Ok(())
    }

    fn string(&mut self, bytes: &[u8], terminator: &[u8]) -> Result<(), Fault> {
        self.length(bytes.len() + terminator.len())?;
        self.put(bytes);
        self.put(terminator);
        Ok(())
    }

    fn length(&mut self, len: usize) -> Result<(), Fault> {
        self.align(4);
        self.put(
            &u32::try_from(len)
                .map_err(|_| Fault::BoundExceeded)?
                .to_be_bytes(),
        );
        Ok(())
    }

    fn align(&mut self, alignment: usize) {
        self.put(&[0; 4][..padding(self.len, alignment)]);
    }

    fn put(&mut self, bytes: &[u8]) {
        self.len += bytes.len();
        if let Some(hasher) = &mut self.hasher {
            hasher.update(bytes);
        }
    }
}
