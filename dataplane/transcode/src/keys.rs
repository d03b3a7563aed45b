//! The key hash of a serialized sample, read in place (7.6.7).

use std::sync::Arc;

use taktgate_uadp::DataSet;
use taktgate_xtypes::{Encapsulation, Extensibility, KeyHasher, Representation, StructType, Type};

use crate::bind::gather::Gather;
use crate::bind::record::{ABSENT, MAX_SLOTS, Want, with_slots};
use crate::block::{Block, Piece};
use crate::cursor::{Output, padding};
use crate::item::Primitive;
use crate::wire::{Headers, Length, List, Locator, Part, Probe, Wire, Wires};
use crate::xcdr::Sample;
use crate::{CompileError, Fault, Members, Mismatch, derive_type};

/// Gives the key hash of samples of one keyed type, in any encapsulation, without allocating.
#[derive(Debug)]
pub struct Keys {
    sample: Program,
    key_only: Program,
    /// Cyclone DDS 0.10 lays a key out as for its hash, with no headers.
    flat_key: Program,
}

impl Keys {
    /// Compiles for the type that [`derive_type`] gives; `None` if it has no key.
    pub fn compile(dataset: &DataSet, members: &Members) -> Result<Option<Self>, CompileError> {
        Self::of(&derive_type(dataset, members)?.into())
    }

    /// Compiles for any type; `None` if it has no key.
    pub fn of(ty: &Arc<StructType>) -> Result<Option<Self>, CompileError> {
        if !ty.is_keyed() {
            return Ok(None);
        }
        let mut sample = Program::new(Wires::of(ty)?, ty)?;
        if let Some(usual) = Type::Struct(Arc::clone(ty)).default_value() {
            sample.blocks = Encapsulation::ALL.map(|it| sample.block(&ty.encode(&usual, it).ok()?));
        }
        let [key_only, flat_key] = [false, true].map(|is_flat| {
            let mut keys = Wires::of(ty)?;
            keys.keep_only_keys(is_flat);
            Program::new(keys, ty)
        });
        Ok(Some(Self {
            sample,
            key_only: key_only?,
            flat_key: flat_key?,
        }))
    }

    /// The key hash of a whole serialized sample. Unless its type is mutable, what follows its last
    /// key is not looked at.
    #[inline]
    pub fn hash_sample(&self, payload: &[u8]) -> Result<[u8; 16], Fault> {
        self.sample.run(payload)
    }

    /// The key hash of a payload that holds only the keys, as a dispose or unregister may.
    #[inline]
    pub fn hash_key(&self, payload: &[u8]) -> Result<[u8; 16], Fault> {
        (self.key_only.run(payload)).or_else(|fault| self.flat_key.run(payload).or(Err(fault)))
    }
}

#[derive(Debug)]
struct Program {
    /// For the usual sample in each encapsulation, if its keys are numbers and their own hash.
    blocks: [Option<Block>; Encapsulation::ALL.len()],
    extensibility: Extensibility,
    wires: Wires,
    want: Want,
    slots: usize,
    /// In the order of the hash, each after its slot. None is a structure.
    keys: Vec<(usize, Part)>,
    hasher: KeyHasher,
}

impl Program {
    fn new(wires: Wires, ty: &StructType) -> Result<Self, Box<Mismatch>> {
        let (mut want, mut slots, mut keys) = (Want::default(), 0, Vec::new());
        let mut pending = vec![(wires.root(), Vec::new())];
        while let Some((part, steps)) = pending.pop() {
            let is_sound = steps.len() <= taktgate_xtypes::MAX_DEPTH && !part.optional;
            match &wires[part] {
                Wire::Struct(ty) if is_sound => {
                    let members = ty
                        .keys()
                        .map(|at| (&ty.members[at], [&steps[..], &[at]].concat()));
                    pending.extend(members.collect::<Vec<_>>().into_iter().rev());
                }
                wire if is_sound
                    && slots + wire.slots() <= MAX_SLOTS
                    && is_plain(&wires, part, 0) =>
                {
                    want.at(&steps).slot = Some(slots);
                    keys.push((slots, part.clone()));
                    slots += wire.slots();
                }
                _ => {
                    let (name, ty) = (&part.name, wires.name(part));
                    let cause = format!("member {name:?} ({ty}) cannot be part of a key");
                    return Err(Mismatch::new("", cause));
                }
            }
        }
        Ok(Self {
            blocks: Default::default(),
            extensibility: ty.extensibility,
            wires,
            want,
            slots,
            keys,
            hasher: ty.key_hasher(),
        })
    }

    fn block(&self, payload: &[u8]) -> Option<Block> {
        self.hasher.is_verbatim().then_some(())?;
        let mut sample = Sample::parse_as(payload, self.extensibility).ok()?;
        let (body, mut slots) = (sample.input.rest(), vec![ABSENT; self.slots]);
        let mut probe = Probe::new(body);
        let locator = Locator::new(&self.wires, &sample, &mut slots, &mut probe).hasty();
        locator
            .locate(&mut sample, self.wires.root(), &self.want)
            .ok()?;
        let (mut pieces, mut len) = (Vec::new(), 0);
        for (slot, part) in &self.keys {
            // The octets of a Guid get slots of their own here.
            let (element, count) = match &self.wires[part] {
                Wire::List(List {
                    element,
                    length: Length::Exact { count, .. },
                    ..
                }) if element.plain == Some(1) => (element, *count),
                _ => (part, 1),
            };
            let primitive = self.wires[element].scalar()?.number.primitive();
            for index in 0..u32::try_from(count).ok()? {
                len += padding(len, Representation::Xcdr2.alignment(primitive.size()));
                pieces.push(Piece {
                    primitive,
                    from: slots.len(),
                    to: len,
                });
                slots.push(slots[*slot].saturating_add(index));
                len += element.plain.filter(|&size| size <= 8).map(usize::from)?;
            }
        }
        let read = sample.input.position();
        let pattern = (&body[..read], &probe.significant[..read]);
        Gather::new(&vec![0; len], &pieces, 0).pinned(&slots, pattern, !sample.is_big_endian())
    }

    #[inline]
    fn run(&self, payload: &[u8]) -> Result<[u8; 16], Fault> {
        let sample = Sample::parse_as(payload, self.extensibility)?;
        let mut hash = [0; 16];
        let block = self.blocks[sample.encapsulation.index()].as_ref();
        match block.and_then(|block| block.run(0, sample.input.rest(), &mut hash)) {
            Some(_) => Ok(hash),
            None => self.walk(sample),
        }
    }

    fn walk(&self, mut sample: Sample<'_>) -> Result<[u8; 16], Fault> {
        with_slots(self.slots, |slots| {
            let locator = Locator::new(&self.wires, &sample, slots, ()).hasty();
            let found = locator.locate(&mut sample, self.wires.root(), &self.want)?;
            let mut hasher = self.hasher.clone();
            let mut key = KeyWriter {
                wires: &self.wires,
                hasher: Some(&mut hasher),
                len: 0,
            };
            for (slot, part) in &self.keys {
                let value = found.value(*slot, &self.wires[part]);
                key.value(&mut value.ok_or(Fault::TypeMismatch)?, part)?;
            }
            Ok(hasher.finish())
        })
    }
}

/// Whether a value has the same parts in the same order in a sample and in a key. Implementations
/// disagree on the hash of a union.
fn is_plain(wires: &Wires, part: &Part, depth: usize) -> bool {
    let inner = |it: &Part| depth < taktgate_xtypes::MAX_DEPTH && is_plain(wires, it, depth + 1);
    match &wires[part] {
        Wire::Number(scalar) => scalar.number.size <= 8,
        Wire::Text { .. } => true,
        Wire::List(list) => inner(&list.element),
        Wire::Struct(ty) => {
            ty.extensibility != Extensibility::Mutable
                && ty.keys().eq(0..ty.members.len())
                && ty.members.iter().all(|it| !it.optional && inner(it))
        }
        Wire::Union(_) => false,
    }
}

/// Serializes members in [`Encapsulation::KEY_HASH`], straight into the hasher.
struct KeyWriter<'a> {
    wires: &'a Wires,
    /// With none, the bytes are only counted.
    hasher: Option<&'a mut KeyHasher>,
    len: usize,
}

impl KeyWriter<'_> {
    fn value(&mut self, sample: &mut Sample<'_>, part: &Part) -> Result<(), Fault> {
        let representation = sample.encapsulation.representation;
        match &self.wires[part] {
            Wire::Number(scalar) => self.primitives(sample, scalar.number.primitive(), 1),
            Wire::Text { is_wide: true, .. } => {
                let len = sample.length()?;
                self.length(len)?;
                self.primitives(sample, Primitive::Number(2), len / 2)
            }
            Wire::Text { bound, .. } => {
                let text = sample.string(*bound)?;
                self.length(text.len() + 1)?;
                self.put(text);
                self.put(&[0]);
                Ok(())
            }
            Wire::List(list) => {
                let mut inner = ().delimited(sample, list.has_dheader(representation))?;
                self.list(inner.as_mut().unwrap_or(sample), list)
            }
            Wire::Struct(ty) => {
                let mut inner =
                    ().delimited(sample, ty.extensibility.is_delimited(representation))?;
                let sample = inner.as_mut().unwrap_or(sample);
                ty.members.iter().try_for_each(|it| self.value(sample, it))
            }
            Wire::Union(_) => Err(Fault::TypeMismatch),
        }
    }

    fn list(&mut self, sample: &mut Sample<'_>, list: &List) -> Result<(), Fault> {
        if list.is_delimited {
            // A digest cannot go back to fill in a DHEADER, so the elements are counted first.
            let mut counter = KeyWriter {
                wires: self.wires,
                hasher: None,
                len: 0,
            };
            if self.hasher.is_some() {
                counter.elements(&mut sample.clone(), list)?;
            }
            self.length(counter.len)?;
        }
        self.elements(sample, list)
    }

    fn elements(&mut self, sample: &mut Sample<'_>, list: &List) -> Result<(), Fault> {
        let (count, _) = list.length.read(sample, &mut ())?;
        if let Length::AtMost(_) = list.length {
            self.length(count)?;
        }
        match self.wires[&list.element].scalar() {
            Some(scalar) => self.primitives(sample, scalar.number.primitive(), count),
            None => (0..count).try_for_each(|_| self.value(sample, &list.element)),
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
        self.align(Representation::Xcdr2.alignment(primitive.size()));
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
