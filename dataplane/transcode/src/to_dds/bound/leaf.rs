//! The values that come from the input, each by its conversion.

use taktgate_uadp::PublisherIdRef;

use super::locate::{Locator, unwrapped};
use super::write::{Source, Writer};
use crate::Fault;
use crate::binary::{Dimensions, Reader};
use crate::bind::Header;
use crate::bind::number::{read_bits, split_time, swap_guid};
use crate::bind::record::{Conversion, Leaf, Link, Record, with_slots};
use crate::block::Piece;
use crate::cursor::Input;
use crate::item::Bound;
use crate::schema::{Element, Item, Shape, Structure};
use crate::to_dds::Fields;
use crate::to_dds::field::with_id_text;
use crate::to_dds::value::Carrier;
use crate::wire::{Length, List, Wire};

impl Writer<'_, '_> {
    #[inline]
    pub(super) fn leaf(&mut self, leaf: &Leaf, source: &Source<'_>) -> Result<(), Fault> {
        if let Some(header) = leaf.header {
            return self.header(header, &leaf.link);
        }
        let mut reader = source.reader.clone();
        reader.input.skip(source.slots[leaf.slot] as usize)?;
        let is_framed = leaf.is_in_variant && !reader.is_raw();
        match &leaf.link.conversion {
            Conversion::Derived if leaf.is_outermost => {
                self.derived(&mut reader, |fields| fields.field(&leaf.link.item))?;
            }
            _ if is_framed => self.link(&leaf.link, &mut reader, Carrier::Variant)?,
            _ => self.link(&leaf.link, &mut reader, Carrier::Field)?,
        }
        if let Some(trace) = &mut self.trace {
            trace.extend(Piece::of_leaf(leaf, self.fields.output.position()));
        }
        Ok(())
    }

    fn header(&mut self, header: Header, link: &Link) -> Result<(), Fault> {
        let envelope = self.envelope.ok_or(Fault::TypeMismatch)?;
        let bits = match (header, envelope.publisher_id, &self.wires[&link.part]) {
            (Header::Status, ..) => self.fields.status.unwrap_or(envelope.status).into(),
            (Header::Timestamp, ..) => envelope.timestamp.0.cast_unsigned(),
            (Header::ReceiveTimestamp, ..) => envelope.receive_timestamp.0.cast_unsigned(),
            (Header::SequenceNumber, ..) => envelope.sequence_number.into(),
            (Header::WriterGroupId, ..) => envelope.writer_group_id.into(),
            (Header::DataSetWriterId, ..) => envelope.dataset_writer_id.into(),
            (Header::PublisherId, id, &Wire::Text { bound, is_wide }) => {
                return with_id_text(id, |text| self.text(text, bound, is_wide));
            }
            (Header::PublisherId, Some(PublisherIdRef::String(_)), _) => {
                return Err(Fault::TypeMismatch);
            }
            (Header::PublisherId, id, _) => id.and_then(PublisherIdRef::as_u64).unwrap_or(0),
        };
        let bytes = bits.to_le_bytes();
        self.link(link, &mut Source::of(&bytes, &[]).reader, Carrier::Field)
    }

    fn link(
        &mut self,
        link: &Link,
        reader: &mut Reader<'_>,
        carrier: Carrier,
    ) -> Result<(), Fault> {
        let (item, wire) = (&link.item, &self.wires[&link.part]);
        match (&link.conversion, &item.element, wire) {
            (Conversion::Cast(cast), ..) => {
                let bits = read_bits(reader.input.take(cast.from.size.into())?, false);
                self.number(cast.to, cast.apply(bits)?)
            }
            (Conversion::List(inner), _, Wire::List(list)) => {
                self.array(item, (list, inner), reader, carrier)
            }
            (Conversion::Text, Element::String(own), &Wire::Text { bound, is_wide }) => {
                self.text(reader.string(*own, true)?, bound, is_wide)
            }
            (Conversion::Bytes, Element::Bytes(own), Wire::List(list)) => {
                let bytes = reader.string(*own, false)?;
                self.list(list, bytes.len(), |this| this.fields.output.put(bytes))
            }
            (Conversion::Uuid, ..) => self.fields.output.put(&swap_guid(reader.input.array()?)),
            (Conversion::Derived, ..) => self.derived(reader, |fields| match item.shape {
                Shape::Scalar => fields.elements(&item.element, 1, carrier),
                _ => fields.value(item),
            }),
            (Conversion::Time(record), ..) => {
                let halves = split_time(i64::from_le_bytes(reader.input.array()?));
                let bytes = halves.map(i64::to_le_bytes);
                let source = Source::of(bytes.as_flattened(), &[0, 8]);
                self.fill(&record.fill, &link.part, &source)
            }
            (Conversion::Record(record), Element::Structure(structure), _) => {
                self.record((record, structure), link, reader, carrier)
            }
            (Conversion::Union(cases), Element::Structure(union), Wire::Union(ty)) => {
                unwrapped(reader, union, carrier, |reader| {
                    let (switch, selected) = reader.switch(union)?;
                    let case = cases.get((switch as usize).wrapping_sub(1));
                    let discriminator = ty.discriminator_of(case.map(|it| it.0));
                    self.union(ty, discriminator.ok_or(Fault::TypeMismatch)?, |this, _| {
                        let (_, link) = case.ok_or(Fault::TypeMismatch)?;
                        this.link(link, reader, Carrier::Field)
                    })?;
                    reader.padding(union.union_padding(selected))
                })
            }
            _ => Err(Fault::TypeMismatch),
        }
    }

    /// Lends the output to the code for derived types.
    fn derived<'a>(
        &mut self,
        reader: &mut Reader<'a>,
        write: impl FnOnce(&mut Fields<'a, '_>) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        let start = self.fields.output.position();
        let mut fields = Fields {
            reader: reader.clone(),
            output: self.fields.output.fork(),
            representation: self.fields.representation,
            status: self.fields.status,
        };
        write(&mut fields)?;
        let len = fields.output.position() - start;
        *reader = fields.reader;
        self.fields.output.reserve(len).map(drop)
    }

    fn record(
        &mut self,
        (record, structure): (&Record, &Structure),
        link: &Link,
        reader: &mut Reader<'_>,
        carrier: Carrier,
    ) -> Result<(), Fault> {
        let start = Reader {
            input: Input::new(reader.input.rest()),
            ..reader.clone()
        };
        with_slots(record.slots, |slots| {
            let mut end = start.clone();
            let mut locator = Locator {
                slots,
                status: None,
            };
            locator.structure(&mut end, structure, &record.want, carrier)?;
            reader.input.skip(end.input.position())?;
            let source = Source {
                reader: start,
                slots,
            };
            self.fill(&record.fill, &link.part, &source)
        })
    }

    fn array(
        &mut self,
        item: &Item,
        (list, element): (&List, &Link),
        reader: &mut Reader<'_>,
        carrier: Carrier,
    ) -> Result<(), Fault> {
        let agree = |dimensions: Dimensions<'_>| match &list.length {
            Length::Exact {
                dimensions: ours, ..
            } if dimensions
                .0
                .iter()
                .map(|it| u32::from_le_bytes(*it))
                .eq(ours.iter().copied()) =>
            {
                Ok(dimensions.volume())
            }
            _ => Err(Fault::TypeMismatch),
        };
        let (count, bound) = match (&item.shape, carrier) {
            (Shape::Matrix(bounds), Carrier::Field) => (agree(reader.matrix(bounds)?)?, Bound::ANY),
            (Shape::Array(bound), _) => (reader.input.ua_length()?, *bound),
            _ => (reader.input.ua_length()?, Bound::ANY),
        };
        bound.slack(count)?;
        self.list(list, count, |this| match element.copy() {
            Some(primitive) if count > 0 => {
                let bytes = reader.input.take(count.saturating_mul(primitive.size()))?;
                this.fields.align(primitive.size())?;
                this.fields.output.put_primitives(primitive, bytes, false)
            }
            _ => (0..count).try_for_each(|_| this.link(element, reader, carrier)),
        })?;
        if let (Shape::Matrix(_), Carrier::Variant) = (&item.shape, carrier) {
            agree(reader.dimensions()?)?;
        }
        reader.padding(item.array_padding(count))
    }
}
