//! The built-in types that consist of others, from the DDS types of the gateway's Table 8.2.

use taktgate_uadp::BuiltinType;

use super::Fields;
use super::value::{Carrier, put_dimensions};
use crate::Fault;
use crate::binary::{
    BINARY_BODY, IdentifierRef, LOCALE, NAMESPACE_URI, NO_BODY, NodeIdRef, SERVER_INDEX, TEXT,
    XML_BODY, diagnostic,
};
use crate::bind::number::swap_guid;
use crate::derive::standard::{INNER_DIAGNOSTICS, LAST_VARIANT_TYPE, id, node_id_kind};
use crate::item::Bound;
use crate::schema::{Composite, Element};
use crate::variant::{ARRAY, DIMENSIONS, MAX_PICOSECONDS, Members, NULL};
use crate::xcdr::Sample;

/// A member of a mutable type, if it is present.
type Found<'a> = Option<Sample<'a>>;

impl Fields<'_> {
    pub(super) fn composite(
        &mut self,
        sample: &mut Sample<'_>,
        composite: Composite,
    ) -> Result<(), Fault> {
        match composite {
            Composite::NodeId => node_id(sample)?.write(&mut self.output),
            Composite::ExpandedNodeId => self.expanded_node_id(sample),
            Composite::QualifiedName => {
                self.output.put(&sample.number::<2>()?)?;
                self.text(sample)
            }
            Composite::LocalizedText => {
                let [locale, text] =
                    self.masked(sample, [(id::LOCALE, LOCALE), (id::TEXT, TEXT)])?;
                self.string_member(locale)?;
                self.string_member(text)
            }
            Composite::ExtensionObject => {
                node_id(sample)?.write(&mut self.output)?;
                let encoding = u8::try_from(sample.length()?).unwrap_or(u8::MAX);
                self.output.put(&[encoding])?;
                match encoding {
                    NO_BODY => sample.input.skip(1),
                    BINARY_BODY => self.string(sample.octets(Bound::ANY)?, Bound::ANY),
                    XML_BODY => self.text(sample),
                    _ => Err(Fault::UnknownEnumValue),
                }
            }
            Composite::DataValue => self.data_value(sample),
            Composite::Variant => self.variant(sample),
            Composite::DiagnosticInfo => self.diagnostic_info(sample, INNER_DIAGNOSTICS),
        }
    }

    fn text(&mut self, sample: &mut Sample<'_>) -> Result<(), Fault> {
        self.string(sample.string(Bound::ANY)?, Bound::ANY)
    }

    /// An empty URI and the index zero are left out.
    fn expanded_node_id(&mut self, sample: &mut Sample<'_>) -> Result<(), Fault> {
        let start = self.output.position();
        node_id(sample)?.write(&mut self.output)?;
        let (uri, server) = (sample.string(Bound::ANY)?, sample.number::<4>()?);
        if !uri.is_empty() {
            self.output.written()[start] |= NAMESPACE_URI;
            self.string(uri, Bound::ANY)?;
        }
        if server != [0; 4] {
            self.output.written()[start] |= SERVER_INDEX;
            self.output.put(&server)?;
        }
        Ok(())
    }

    /// An array with no element says nothing of their type, and becomes one of Variants.
    fn variant(&mut self, sample: &mut Sample<'_>) -> Result<(), Fault> {
        let dimensions = sample.lengths()?;
        let sequence = sample.open_sequence(false, Bound::ANY)?;
        let builtin = match sequence.count {
            0 => BuiltinType::Variant,
            _ => variant_type(&mut sample.clone())?,
        };
        let tag = match (dimensions.rank(), sequence.count) {
            (0, 0) => NULL,
            (0, 1) => builtin.id(),
            (_, count) if dimensions.volume() != count => return Err(Fault::Malformed),
            (1, _) | (_, 0) => builtin.id() | ARRAY,
            _ => builtin.id() | ARRAY | DIMENSIONS,
        };
        self.output.put(&[tag])?;
        if tag & ARRAY != 0 {
            self.output.put_length(sequence.count)?;
        }
        let element = Element::builtin(builtin, Bound::ANY);
        for _ in 0..sequence.count {
            if variant_type(sample)? != builtin {
                return Err(Fault::TypeMismatch);
            }
            self.element(sample, &element, Carrier::Field)?;
        }
        if tag & DIMENSIONS != 0 {
            put_dimensions(&mut self.output, dimensions.rank(), dimensions)?;
        }
        sample.close_sequence(sequence)
    }

    fn data_value(&mut self, sample: &mut Sample<'_>) -> Result<(), Fault> {
        let members = [
            (id::VALUE, Members::VALUE),
            (id::STATUS, Members::STATUS),
            (id::SOURCE_TIME, Members::SOURCE_TIME),
            (id::SOURCE_PICOSECONDS, Members::SOURCE_PICOSECONDS),
            (id::SERVER_TIME, Members::SERVER_TIME),
            (id::SERVER_PICOSECONDS, Members::SERVER_PICOSECONDS),
        ];
        let [value, status, source, source_part, server, server_part] =
            self.masked(sample, members)?;
        if let Some(mut value) = value {
            self.variant(&mut value)?;
        }
        self.optional(number::<4>(status)?)?;
        let clamp = |bytes| u16::from_le_bytes(bytes).min(MAX_PICOSECONDS).to_le_bytes();
        for (time, picoseconds) in [(source, source_part), (server, server_part)] {
            self.optional(number::<8>(time)?)?;
            self.optional(number(picoseconds)?.map(clamp))?;
        }
        Ok(())
    }

    /// `depth` more may lie within it.
    fn diagnostic_info(&mut self, sample: &mut Sample<'_>, depth: usize) -> Result<(), Fault> {
        let [symbolic_id, namespace_uri, locale, localized_text] = diagnostic::INDICES;
        let members = [
            (id::SYMBOLIC_ID, symbolic_id),
            (id::NAMESPACE_URI, namespace_uri),
            (id::LOCALE_INDEX, locale),
            (id::LOCALIZED_TEXT, localized_text),
            (id::ADDITIONAL_INFO, diagnostic::ADDITIONAL_INFO),
            (id::INNER_STATUS, diagnostic::INNER_STATUS),
            (id::INNER, diagnostic::INNER),
        ];
        let [indices @ .., info, status, inner] = self.masked(sample, members)?;
        for index in indices {
            self.optional(number::<4>(index)?)?;
        }
        self.string_member(info)?;
        self.optional(number::<4>(status)?)?;
        inner.map_or(Ok(()), |mut inner| {
            let depth = depth.checked_sub(1).ok_or(Fault::BoundExceeded)?;
            self.diagnostic_info(&mut inner, depth)
        })
    }

    /// Finds the `members` of a mutable type by their ids, and writes the mask of their flags.
    fn masked<'a, const N: usize>(
        &mut self,
        sample: &mut Sample<'a>,
        members: [(u32, u8); N],
    ) -> Result<[Found<'a>; N], Fault> {
        let found = sample.mutable(members.map(|(id, _)| id))?;
        let present = members.iter().zip(&found).filter(|(_, at)| at.is_some());
        let mask = present.fold(0, |mask, ((_, flag), _)| mask | flag);
        self.output.put(&[mask]).map(|()| found)
    }

    fn string_member(&mut self, found: Found<'_>) -> Result<(), Fault> {
        found.map_or(Ok(()), |mut member| self.text(&mut member))
    }
}

fn number<const N: usize>(found: Found<'_>) -> Result<Option<[u8; N]>, Fault> {
    found.map(|mut member| member.number()).transpose()
}

/// The discriminator of a VariantValue.
fn variant_type(sample: &mut Sample<'_>) -> Result<BuiltinType, Fault> {
    let id = u8::try_from(sample.length()?).ok();
    match id.and_then(BuiltinType::from_id) {
        Some(builtin) if builtin.id() <= LAST_VARIANT_TYPE => Ok(builtin),
        Some(_) => Err(Fault::TypeMismatch),
        None => Err(Fault::UnknownEnumValue),
    }
}

fn node_id<'a>(sample: &mut Sample<'a>) -> Result<NodeIdRef<'a>, Fault> {
    let namespace = u16::from_le_bytes(sample.number()?);
    let identifier = match i32::from_le_bytes(sample.number()?) {
        node_id_kind::NUMERIC => IdentifierRef::Numeric(u32::from_le_bytes(sample.number()?)),
        node_id_kind::STRING => IdentifierRef::String(sample.string(Bound::ANY)?),
        node_id_kind::GUID => {
            let guid = sample.input.array()?;
            IdentifierRef::Guid(if sample.is_big_endian() {
                swap_guid(guid)
            } else {
                guid
            })
        }
        node_id_kind::OPAQUE => IdentifierRef::Opaque(sample.octets(Bound::ANY)?),
        _ => return Err(Fault::UnknownEnumValue),
    };
    Ok(NodeIdRef {
        namespace,
        identifier,
    })
}
