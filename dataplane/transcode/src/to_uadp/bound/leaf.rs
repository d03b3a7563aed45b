//! The second pass: writes bare values, each by its conversion.

use taktgate_uadp::StructureKind;
use taktgate_xtypes::{ByteOrder, Encapsulation, Representation, TryConstruct};

use crate::Fault;
use crate::bind::gather::Trace;
use crate::bind::number::{join_time, read_bits, swap_guid};
use crate::bind::record::{Conversion, Fill, Leaf, Link, Record, with_slots};
use crate::block::Piece;
use crate::cursor::{Input, Output, require_text};
use crate::item::Bound;
use crate::schema::{Element, Item, Shape, Structure};
use crate::to_uadp::Fields;
use crate::to_uadp::value::Carrier;
use crate::wire::{
    Constant, Found, Headers, Length, List, Locator, Union, UnionReader, Wire, Wires,
};
use crate::xcdr::Sample;

pub(super) struct Writer<'p, 'b> {
    pub(super) wires: &'p Wires,
    pub(super) fields: Fields<'b>,
    /// Only while a program is compiled.
    pub(super) trace: Option<Trace>,
}

impl Fields<'_> {
    /// Lets a [`Writer`] go on from here.
    #[inline]
    pub(super) fn lend(
        &mut self,
        wires: &Wires,
        trace: &mut Option<Trace>,
        write: impl FnOnce(&mut Writer<'_, '_>) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        let start = self.output.position();
        let fields = Fields {
            output: self.output.fork(),
            framing: self.framing,
            stamps: self.stamps,
        };
        let mut writer = Writer {
            wires,
            fields,
            trace: trace.take(),
        };
        write(&mut writer)?;
        let len = writer.fields.output.position() - start;
        *trace = writer.trace;
        self.output.reserve(len).map(drop)
    }
}

impl Writer<'_, '_> {
    pub(super) fn fill(
        &mut self,
        fill: &Fill,
        item: &Item,
        carrier: Carrier,
        found: &Found<'_, '_>,
    ) -> Result<(), Fault> {
        let (Fill::Parts(parts), Shape::Array(_)) = (fill, &item.shape) else {
            return self.element(fill, &item.element, carrier, found);
        };
        self.fields.output.put_length(parts.fills.len())?;
        let mut fills = parts.fills.iter();
        fills.try_for_each(|fill| self.element(fill, &item.element, carrier, found))
    }

    /// A leaf knows its own item, and so may be an array too.
    fn element(
        &mut self,
        fill: &Fill,
        element: &Element,
        carrier: Carrier,
        found: &Found<'_, '_>,
    ) -> Result<(), Fault> {
        match (fill, element) {
            _ if !fill.is_present(found.slots) => Err(Fault::BadStatus),
            (Fill::Leaf(leaf), _) => self.leaf(leaf, carrier, found),
            (Fill::Constant(Constant::Text(text)), Element::String(bound)) => {
                self.fields.string(text.as_bytes(), *bound)
            }
            (
                Fill::Constant(Constant::Bits(bits)),
                Element::Primitive(it) | Element::Bitmask(it),
            ) => self.fields.output.put(&bits.to_le_bytes()[..it.size()]),
            (Fill::Constant(Constant::Bits(bits)), _) => {
                self.fields.output.put(&bits.to_le_bytes()[..4])
            }
            (Fill::Parts(parts), Element::Structure(structure)) => {
                self.wrapped(structure, carrier, |this| {
                    this.structure(structure, &parts.fills, found)
                })
            }
            _ => Err(Fault::TypeMismatch),
        }
    }

    fn wrapped(
        &mut self,
        structure: &Structure,
        carrier: Carrier,
        write: impl FnOnce(&mut Self) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        if carrier == Carrier::Field {
            return write(self);
        }
        let start = self.fields.open_wrapped(structure)?;
        write(self)?;
        self.fields.output.fill_in_length(start)
    }

    fn structure(
        &mut self,
        structure: &Structure,
        fills: &[Fill],
        found: &Found<'_, '_>,
    ) -> Result<(), Fault> {
        let pairs = || structure.items.iter().zip(fills);
        if structure.kind == StructureKind::WithOptionalFields {
            let optional = pairs().filter(|(item, _)| item.optional).enumerate();
            let bits = optional.map(|(bit, (_, it))| u32::from(it.is_present(found.slots)) << bit);
            self.fields.output.put(&bits.sum::<u32>().to_le_bytes())?;
        }
        pairs().try_for_each(
            |(item, fill)| match item.optional && !fill.is_present(found.slots) {
                true => self.fields.pad(item.max_len.unwrap_or(0)),
                false => self.fill(fill, item, Carrier::Field, found),
            },
        )
    }

    #[inline]
    pub(super) fn leaf(
        &mut self,
        leaf: &Leaf,
        carrier: Carrier,
        found: &Found<'_, '_>,
    ) -> Result<(), Fault> {
        let link = &leaf.link;
        let sample = found.value(leaf.slot, &self.wires[&link.part]);
        self.link(link, &mut sample.unwrap_or_else(|| default(link)), carrier)?;
        if let Some(trace) = &mut self.trace {
            trace.extend(Piece::of_leaf(leaf, self.fields.output.position()));
        }
        Ok(())
    }

    /// An element or a case, for which the first pass has no slot to take back.
    fn inner(
        &mut self,
        link: &Link,
        sample: &mut Sample<'_>,
        carrier: Carrier,
    ) -> Result<(), Fault> {
        if link.part.try_construct == TryConstruct::UseDefault {
            let mut after = sample.clone();
            if !Locator::new(self.wires, sample, &mut [], ()).check(&mut after, &link.part)? {
                *sample = after;
                return self.link(link, &mut default(link), carrier);
            }
        }
        self.link(link, sample, carrier)
    }

    /// The first pass has refused what is over its DDS bound and may not be trimmed.
    fn link(
        &mut self,
        link: &Link,
        sample: &mut Sample<'_>,
        carrier: Carrier,
    ) -> Result<(), Fault> {
        let (item, wire) = (&link.item, &self.wires[&link.part]);
        match (&link.conversion, &item.element, wire) {
            (Conversion::Cast(cast), ..) => {
                let bytes = sample.primitives(cast.from.primitive(), 1)?;
                let bits = cast.apply(read_bits(bytes, sample.is_big_endian()))?;
                self.fields
                    .output
                    .put(&bits.to_le_bytes()[..cast.to.size.into()])
            }
            (Conversion::List(inner), _, Wire::List(list)) => {
                self.array(item, (list, inner), sample, carrier)
            }
            (
                Conversion::Text,
                Element::String(own),
                &Wire::Text {
                    bound,
                    is_wide: false,
                },
            ) => {
                let text = sample.string(Bound::ANY)?;
                let is_boundary = |&end: &usize| text.get(end).is_none_or(|it| it & 0xc0 != 0x80);
                let end = (0..=bound.trim(text.len())).rfind(is_boundary);
                self.fields.string(&text[..end.unwrap_or(0)], *own)
            }
            (Conversion::Text, Element::String(own), &Wire::Text { bound, .. }) => {
                self.wide_text(sample, bound, *own)
            }
            (Conversion::Bytes, Element::Bytes(own), Wire::List(list)) => {
                let (count, kept) = list.length.read(sample, &mut ())?;
                self.fields.string(&sample.input.take(count)?[..kept], *own)
            }
            (Conversion::Uuid, ..) => self.fields.output.put(&swap_guid(sample.input.array()?)),
            (Conversion::Derived, ..) => self.fields.value(sample, item, carrier),
            (Conversion::Time(record), ..) => {
                let mut halves = [[0; 8]; 2];
                let mut fields = Fields {
                    output: Output::new(halves.as_flattened_mut()),
                    ..self.fields
                };
                fields.lend(self.wires, &mut None, |writer| {
                    writer.record(record, link, sample, |writer, fills, found| {
                        let mut fills = fills.iter();
                        fills.try_for_each(|it| writer.element(it, &item.element, carrier, found))
                    })
                })?;
                let ticks = join_time(halves.map(i64::from_le_bytes))?;
                self.fields.output.put(&ticks.to_le_bytes())
            }
            (Conversion::Record(record), Element::Structure(structure), _) => {
                self.record(record, link, sample, |this, fills, found| {
                    this.wrapped(structure, carrier, |this| {
                        this.structure(structure, fills, found)
                    })
                })
            }
            (Conversion::Union(cases), Element::Structure(union), Wire::Union(ty)) => {
                self.wrapped(union, carrier, |this| {
                    this.union((union, ty), cases, sample)
                })
            }
            _ => Err(Fault::TypeMismatch),
        }
    }

    fn record(
        &mut self,
        record: &Record,
        link: &Link,
        sample: &mut Sample<'_>,
        write: impl FnOnce(&mut Self, &[Fill], &Found<'_, '_>) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        let Fill::Parts(parts) = &record.fill else {
            return Err(Fault::TypeMismatch);
        };
        with_slots(record.slots, |slots| {
            let locator = Locator::new(self.wires, sample, slots, ());
            write(
                self,
                &parts.fills,
                &locator.locate(sample, &link.part, &record.want)?,
            )
        })
    }

    fn union(
        &mut self,
        (union, ty): (&Structure, &Union),
        cases: &[(usize, Link)],
        sample: &mut Sample<'_>,
    ) -> Result<(), Fault> {
        let scalar = self.wires[&ty.discriminator]
            .scalar()
            .ok_or(Fault::TypeMismatch)?;
        let mut reader = UnionReader::open(sample, ty, &mut ())?;
        let bits = reader.next(sample, &mut (), |it, ()| {
            Ok(read_bits(
                it.primitives(scalar.number.primitive(), 1)?,
                it.is_big_endian(),
            ))
        })?;
        let case = ty
            .select(scalar.label(bits.ok_or(Fault::Truncated)?))
            .map(|index| &cases[index]);
        self.fields
            .output
            .put_length(case.map_or(0, |it| it.0 + 1))?;
        if let Some((_, link)) = case {
            let read = |it: &mut Sample<'_>, (): &mut ()| self.inner(link, it, Carrier::Field);
            if reader.next(sample, &mut (), read)?.is_none() {
                self.link(link, &mut default(link), Carrier::Field)?;
            }
        }
        self.fields
            .pad(union.union_padding(case.map(|it| &union.items[it.0])))?;
        reader.close(sample, &mut ())
    }

    fn array(
        &mut self,
        item: &Item,
        (list, element): (&List, &Link),
        sample: &mut Sample<'_>,
        carrier: Carrier,
    ) -> Result<(), Fault> {
        let has_dheader = list.has_dheader(sample.encapsulation.representation);
        let mut inner = ().delimited(sample, has_dheader)?;
        let sample = inner.as_mut().unwrap_or(sample);
        let (count, kept) = list.length.read(sample, &mut ())?;
        let matrix = match (&item.shape, &list.length) {
            (Shape::Array(bound), _) => bound.slack(kept).map(|_| None)?,
            (_, Length::Exact { dimensions, .. }) => Some(dimensions),
            _ => return Err(Fault::TypeMismatch),
        };
        let put_dimensions = |output: &mut Output<'_>, dimensions: &[u32]| {
            output.put_length(dimensions.len())?;
            dimensions
                .iter()
                .try_for_each(|len| output.put(&len.to_le_bytes()))
        };
        match (matrix, carrier) {
            (Some(dimensions), Carrier::Field) => {
                put_dimensions(&mut self.fields.output, dimensions)
            }
            _ => self.fields.output.put_length(kept),
        }?;
        match element.copy().filter(|_| list.element.plain.is_some()) {
            Some(primitive) => self.fields.primitives(sample, primitive, kept)?,
            None => (0..kept).try_for_each(|_| self.inner(element, sample, carrier))?,
        }
        for _ in kept..count {
            Locator::new(self.wires, sample, &mut [], ()).check(sample, &list.element)?;
        }
        if let (Some(dimensions), Carrier::Variant) = (matrix, carrier) {
            put_dimensions(&mut self.fields.output, dimensions)?;
        }
        self.fields.pad(item.array_padding(kept))
    }

    fn wide_text(
        &mut self,
        sample: &mut Sample<'_>,
        bound: Bound,
        own: Bound,
    ) -> Result<(), Fault> {
        let len = sample.length()?;
        let (units, []) = sample.input.take(len)?.as_chunks::<2>() else {
            return Err(Fault::Malformed);
        };
        let read = match sample.is_big_endian() {
            true => u16::from_be_bytes,
            false => u16::from_le_bytes,
        };
        let output = &mut self.fields.output;
        output.put_length(0)?;
        let (start, mut room) = (output.position(), bound.trim(units.len()));
        for c in char::decode_utf16(units.iter().map(|unit| read(*unit))) {
            let c = c.map_err(|_| Fault::Malformed)?;
            let Some(left) = room.checked_sub(c.len_utf16()) else {
                break;
            };
            room = left;
            output.put(c.encode_utf8(&mut [0; 4]).as_bytes())?;
        }
        require_text(&output.written()[start..])?;
        output.fill_in_length(start)?;
        let slack = own.slack(output.position() - start)?;
        self.fields.pad(slack)
    }
}

fn default(link: &Link) -> Sample<'_> {
    Sample {
        input: Input::new(&link.default),
        encapsulation: Encapsulation::new(Representation::Xcdr2, ByteOrder::Little),
    }
}
