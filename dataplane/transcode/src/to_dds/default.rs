//! What a member holds when its field has no value: numbers are zero, strings and sequences are
//! empty, an enum has its first value, and what may be absent is.

use taktgate_uadp::{FieldEncoding, NodeId, Quirks, StructureKind};
use taktgate_xtypes::{ByteOrder, Encapsulation, Representation};

use super::Fields;
use super::value::Carrier;
use crate::Fault;
use crate::binary::{NO_BODY, Reader};
use crate::cursor::Output;
use crate::schema::{Composite, Element, Item, Shape, Structure};
use crate::variant::NULL;

/// The serialized payload in which each of `items` has its default.
pub(crate) fn default_sample(items: &[Item]) -> Vec<u8> {
    let encapsulation = Encapsulation::new(Representation::Xcdr2, ByteOrder::Little);
    let body = Output::collect(|output| {
        let mut fields = Fields {
            reader: Reader::new(&[], FieldEncoding::Variant, Quirks::empty()),
            output: Output::new(output.rest()),
            representation: encapsulation.representation,
            status: None,
        };
        items.iter().try_for_each(|item| fields.default(item))?;
        let len = fields.output.position();
        output.reserve(len).map(drop)
    });
    [&encapsulation.header(0)[..], &body].concat()
}

impl Fields<'_, '_> {
    /// Reads nothing.
    pub(super) fn default(&mut self, item: &Item) -> Result<(), Fault> {
        match item.shape {
            Shape::Scalar => self.default_element(&item.element),
            Shape::Array(_) => self.sequence(&item.element, 0, Carrier::Field),
            Shape::Matrix(_) => {
                self.sequence(&item.element, 0, Carrier::Field)?;
                self.length(0)
            }
        }
    }

    fn default_element(&mut self, element: &Element) -> Result<(), Fault> {
        match element {
            Element::Primitive(primitive) | Element::Bitmask(primitive) => {
                self.align(primitive.size())?;
                self.output.zero(primitive.size())
            }
            Element::Guid => self.align(4).and_then(|()| self.output.zero(16)),
            Element::String(_) => self.string(&[], true),
            Element::Bytes(_) => self.string(&[], false),
            Element::BitString(len) => self.bit_string(&[], *len),
            Element::Enumeration(enumeration) => self.number(enumeration.default.to_le_bytes()),
            Element::Structure(structure) => self.default_structure(structure),
            Element::Composite(composite) => self.default_composite(*composite),
        }
    }

    pub(super) fn default_structure(&mut self, structure: &Structure) -> Result<(), Fault> {
        if structure.kind == StructureKind::Union {
            return self.length(0);
        }
        structure.items.iter().try_for_each(|item| {
            if item.optional {
                self.output.put(&[0])
            } else {
                self.default(item)
            }
        })
    }

    fn default_composite(&mut self, composite: Composite) -> Result<(), Fault> {
        let null = NodeId::NULL;
        match composite {
            Composite::NodeId => self.put_node_id((&null).into()),
            Composite::ExpandedNodeId => {
                self.put_node_id((&null).into())?;
                self.string(&[], true)?;
                self.length(0)
            }
            Composite::QualifiedName => self.number([0; 2]).and_then(|()| self.string(&[], true)),
            Composite::ExtensionObject => {
                self.put_node_id((&null).into())?;
                self.length(NO_BODY.into())?;
                self.output.put(&[0])
            }
            Composite::Variant => self.variant(NULL),
            Composite::LocalizedText | Composite::DataValue | Composite::DiagnosticInfo => {
                self.length(0)
            }
        }
    }
}
