//! The key hash of a serialized sample, read in place.

use taktgate_uadp::{DataSet, Quirks};
use taktgate_xtypes::{
    self as xtypes, Encapsulation, Extensibility, KeyHasher, Representation, StructType, Type,
};

use crate::block::Block;
use crate::cursor::{Output, padding};
use crate::item::{Bound, Primitive};
use crate::schema::Item;
use crate::xcdr::Sample;
use crate::{CompileError, Fault, Members, derive_type};

/// Gives the key hash of samples of one keyed type, in any encapsulation, without allocating.
#[derive(Debug)]
pub struct Keys {
    sample: Program,
    key_only: Program,
}

impl Keys {
    /// Compiles for the type that [`derive_type`] gives; `None` if it has no key.
    pub fn compile(dataset: &DataSet, members: &Members) -> Result<Option<Self>, CompileError> {
        let ty = derive_type(dataset, members)?;
        let Some(last) = ty.members.iter().rposition(|member| member.key) else {
            return Ok(None);
        };
        let extra = members.fields();
        let fields = dataset.fields.iter().chain(&extra);
        let items = fields.map(|field| Item::new(field, Quirks::empty()));
        let all = items.zip(ty.members.iter().cloned()).take(last + 1);
        let keys = all.clone().filter(|(item, _)| item.key);
        Ok(Some(Self {
            sample: Program::new(all.unzip(), ty.key_hasher()),
            key_only: Program::new(keys.unzip(), ty.key_hasher()),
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
    members: Box<[xtypes::Member]>,
    needs_xcdr2: bool,
    /// One for each encapsulation, if the keys lie at fixed offsets and are their own hash.
    blocks: Box<[Block]>,
    hasher: KeyHasher,
}

impl Program {
    fn new((items, members): (Vec<Item>, Vec<xtypes::Member>), hasher: KeyHasher) -> Self {
        let direct = hasher.is_verbatim() && items.iter().all(|item| item.is_fixed);
        let encapsulations = Encapsulation::ALL.into_iter().filter(|_| direct);
        let blocks = encapsulations
            .map(|encapsulation| Block::to_key(&items, encapsulation))
            .collect();
        Self {
            needs_xcdr2: members.iter().any(|member| member.ty.needs_xcdr2()),
            members: members.into(),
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
        if self.needs_xcdr2 && sample.encapsulation.representation == Representation::Xcdr1 {
            return Err(Fault::TypeMismatch);
        }
        let mut hasher = self.hasher.clone();
        let mut key = KeyWriter {
            hasher: Some(&mut hasher),
            len: 0,
        };
        for member in &self.members {
            if member.key {
                key.value(&mut sample, &member.ty)?;
            } else {
                KeyWriter::counter().value(&mut sample, &member.ty)?;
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

    /// A key has no union, optional member or mutable type in it, so these are only skipped.
    fn value(&mut self, sample: &mut Sample<'_>, ty: &Type) -> Result<(), Fault> {
        match ty {
            Type::String { bound } => self.string(sample.string(Bound(bound.unwrap_or(0)))?),
            Type::Sequence { element, bound, .. } => {
                self.sequence(sample, element, Bound(bound.unwrap_or(0)))
            }
            // The one array is that of octets in a Guid.
            Type::Array { .. } => {
                let (element, count) = ty.flatten();
                self.elements(sample, element, count)
            }
            Type::Struct(ty) => self.structure(sample, ty),
            Type::Union(ty) => match ty.case(u32::from_le_bytes(sample.number()?).into()) {
                Some(case) => self.value(sample, &case.ty),
                None => Ok(()),
            },
            // What else a derived type has is held by a primitive.
            _ => self.elements(sample, ty, 1),
        }
    }

    fn structure(&mut self, sample: &mut Sample<'_>, ty: &StructType) -> Result<(), Fault> {
        if ty.extensibility == Extensibility::Mutable {
            let len = sample.length()?;
            return sample.input.skip(len);
        }
        if let Some(base) = &ty.base {
            self.structure(sample, base)?;
        }
        for member in &ty.members {
            if !member.optional || sample.input.u8()? != 0 {
                self.value(sample, &member.ty)?;
            }
        }
        Ok(())
    }

    fn sequence(
        &mut self,
        sample: &mut Sample<'_>,
        element: &Type,
        bound: Bound,
    ) -> Result<(), Fault> {
        let delimited = element.is_delimited(Encapsulation::KEY_HASH.representation);
        let sequence = sample.open_sequence(!delimited, bound)?;
        // A digest cannot go back to fill in a DHEADER, so the elements are counted first.
        if self.hasher.is_some() && delimited {
            let mut counter = Self::counter();
            counter.length(sequence.count)?;
            counter.elements(&mut sample.clone(), element, sequence.count)?;
            self.length(counter.len)?;
        } else if delimited {
            self.length(0)?;
        }
        self.length(sequence.count)?;
        self.elements(sample, element, sequence.count)?;
        sample.close_sequence(sequence)
    }

    fn elements(
        &mut self,
        sample: &mut Sample<'_>,
        element: &Type,
        count: usize,
    ) -> Result<(), Fault> {
        let primitive = match element.holder() {
            None => return (0..count).try_for_each(|_| self.value(sample, element)),
            Some(xtypes::Primitive::Boolean) => Primitive::Boolean,
            Some(holder) => Primitive::Number(holder.size().to_le_bytes()[0]),
        };
        self.primitives(sample, primitive, count)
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

    fn string(&mut self, bytes: &[u8]) -> Result<(), Fault> {
        self.length(bytes.len() + 1)?;
        self.put(bytes);
        self.put(&[0]);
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
