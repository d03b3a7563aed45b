//! The built-in types that consist of others, into the DDS types of the gateway's Table 8.2.

use taktgate_uadp::{BuiltinType, Quirks};
use taktgate_xtypes::MemberHeader;

use super::Fields;
use super::value::Carrier;
use crate::Fault;
use crate::binary::{
    BINARY_BODY, Dimensions, IdentifierRef, LOCALE, NAMESPACE_URI, NO_BODY, NodeIdRef,
    SERVER_INDEX, TEXT, XML_BODY, diagnostic, variant_type,
};
use crate::derive::standard::{INNER_DIAGNOSTICS, LAST_VARIANT_TYPE, id, node_id_kind};
use crate::item::Bound;
use crate::schema::{Composite, Element};
use crate::variant::{ARRAY, DIMENSIONS, MAX_PICOSECONDS, Members, NULL};

impl Fields<'_, '_> {
    pub(super) fn composite(&mut self, composite: Composite) -> Result<(), Fault> {
        match composite {
            Composite::NodeId => self.node_id(),
            Composite::ExpandedNodeId => {
                let (id, flags) = NodeIdRef::read_expanded(&mut self.reader.input)?;
                self.put_node_id(id)?;
                let uri = self.reader.optional_string(flags & NAMESPACE_URI)?;
                self.string(uri.unwrap_or_default(), true)?;
                let server = self.optional::<4>(flags & SERVER_INDEX)?;
                self.number(server.unwrap_or_default())
            }
            Composite::QualifiedName => {
                let namespace: [u8; 2] = self.reader.input.array()?;
                self.number(namespace)?;
                self.unbounded(true)
            }
            Composite::LocalizedText => {
                let mask = self.reader.mask(LOCALE | TEXT)?;
                let start = self.open(true)?;
                self.string_member(id::LOCALE, mask & LOCALE)?;
                self.string_member(id::TEXT, mask & TEXT)?;
                self.close(start)
            }
            Composite::ExtensionObject => {
                self.node_id()?;
                let encoding = self.reader.input.u8()?;
                self.length(encoding.into())?;
                match encoding {
                    NO_BODY => self.output.put(&[0]),
                    BINARY_BODY | XML_BODY => self.unbounded(encoding == XML_BODY),
                    _ => Err(Fault::Malformed),
                }
            }
            Composite::DataValue => self.data_value(),
            Composite::Variant => {
                let tag = self.reader.input.u8()?;
                self.variant(tag)
            }
            Composite::DiagnosticInfo => self.diagnostic_info(INNER_DIAGNOSTICS),
        }
    }

    fn unbounded(&mut self, is_text: bool) -> Result<(), Fault> {
        let bytes = self.reader.string(Bound::ANY, is_text)?;
        self.string(bytes, is_text)
    }

    fn node_id(&mut self) -> Result<(), Fault> {
        let id = NodeIdRef::read(&mut self.reader.input)?;
        self.put_node_id(id)
    }

    pub(super) fn put_node_id(&mut self, id: NodeIdRef<'_>) -> Result<(), Fault> {
        self.number(id.namespace.to_le_bytes())?;
        let kind = match id.identifier {
            IdentifierRef::Numeric(_) => node_id_kind::NUMERIC,
            IdentifierRef::String(_) => node_id_kind::STRING,
            IdentifierRef::Guid(_) => node_id_kind::GUID,
            IdentifierRef::Opaque(_) => node_id_kind::OPAQUE,
        };
        self.number(kind.to_le_bytes())?;
        match id.identifier {
            IdentifierRef::Numeric(number) => self.number(number.to_le_bytes()),
            IdentifierRef::String(text) => self.string(text, true),
            IdentifierRef::Guid(guid) => self.output.put(&guid),
            IdentifierRef::Opaque(bytes) => self.string(bytes, false),
        }
    }

    /// Moves what follows the encoding mask of a Variant.
    pub(super) fn variant(&mut self, tag: u8) -> Result<(), Fault> {
        let (builtin, count) = match tag {
            NULL => (BuiltinType::Variant, 0),
            1..ARRAY => (variant_type(tag)?, 1),
            _ => (variant_type(tag)?, self.reader.input.ua_length()?),
        };
        if count > 0 && builtin.id() > LAST_VARIANT_TYPE {
            return Err(Fault::TypeMismatch);
        }
        let element = Element::builtin(builtin, Bound::ANY);
        // The dimensions follow the elements on one side, and precede them on the other.
        let (mut dimensions, mut after) = (Dimensions::default(), None);
        if tag & DIMENSIONS != 0 {
            let ahead = after.insert(self.reader.clone());
            ahead.skip_elements(&element, count, 1)?;
            dimensions = ahead.dimensions()?;
        }
        match dimensions.0 {
            [] if tag & ARRAY != 0 => self.length(1).and_then(|()| self.length(count))?,
            [_, ..] if dimensions.volume() != count => return Err(Fault::Malformed),
            _ => self.dimensions(dimensions)?,
        }
        let start = self.open(true)?;
        self.length(count)?;
        for _ in 0..count {
            self.length(builtin.id().into())?;
            self.element(&element, Carrier::Field)?;
        }
        if let Some(after) = after {
            self.reader = after;
        }
        self.close(start)
    }

    fn data_value(&mut self) -> Result<(), Fault> {
        let Members(mask) = Members::read(&mut self.reader.input)?;
        let start = self.open(true)?;
        if mask & Members::VALUE != 0 {
            self.member(id::VALUE, |fields| fields.composite(Composite::Variant))?;
        }
        let (early, late) = match mask & Members::SERVER_TIME {
            flag if self.reader.quirks.contains(Quirks::DATA_VALUE_ORDER) => (flag, 0),
            flag => (0, flag),
        };
        let status = self.optional::<4>(mask & Members::STATUS)?;
        let source = self.optional::<8>(mask & Members::SOURCE_TIME)?;
        let early = self.optional::<8>(early)?;
        let source_picoseconds = self.optional(mask & Members::SOURCE_PICOSECONDS)?;
        let server = self.optional(late)?.or(early);
        let server_picoseconds = self.optional(mask & Members::SERVER_PICOSECONDS)?;
        let clamp = |bytes| u16::from_le_bytes(bytes).min(MAX_PICOSECONDS).to_le_bytes();
        self.number_member(id::STATUS, status)?;
        self.number_member(id::SOURCE_TIME, source)?;
        self.number_member(id::SERVER_TIME, server)?;
        self.number_member(id::SOURCE_PICOSECONDS, source_picoseconds.map(clamp))?;
        self.number_member(id::SERVER_PICOSECONDS, server_picoseconds.map(clamp))?;
        self.close(start)
    }

    /// `inner` more may lie within it.
    fn diagnostic_info(&mut self, inner: usize) -> Result<(), Fault> {
        let mask = self.reader.mask(diagnostic::ALL)?;
        let start = self.open(true)?;
        let [a, b, c, d] = diagnostic::INDICES.map(|flag| self.optional::<4>(mask & flag));
        self.number_member(id::SYMBOLIC_ID, a?)?;
        self.number_member(id::NAMESPACE_URI, b?)?;
        self.number_member(id::LOCALIZED_TEXT, d?)?;
        self.number_member(id::LOCALE_INDEX, c?)?;
        self.string_member(id::ADDITIONAL_INFO, mask & diagnostic::ADDITIONAL_INFO)?;
        let status = self.optional::<4>(mask & diagnostic::INNER_STATUS)?;
        self.number_member(id::INNER_STATUS, status)?;
        if mask & diagnostic::INNER != 0 {
            let inner = inner.checked_sub(1).ok_or(Fault::BoundExceeded)?;
            self.member(id::INNER, |fields| fields.diagnostic_info(inner))?;
        }
        self.close(start)
    }

    /// Reads a number if its `flag` is set.
    fn optional<const N: usize>(&mut self, flag: u8) -> Result<Option<[u8; N]>, Fault> {
        (flag != 0).then(|| self.reader.input.array()).transpose()
    }

    /// Writes a member of a mutable type that is no primitive.
    fn member(
        &mut self,
        id: u32,
        content: impl FnOnce(&mut Self) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        self.number(MemberHeader::new(id, false, None).0.to_le_bytes())?;
        let start = self.open(true)?;
        content(self)?;
        self.close(start)
    }

    fn number_member<const N: usize>(
        &mut self,
        id: u32,
        value: Option<[u8; N]>,
    ) -> Result<(), Fault> {
        value.map_or(Ok(()), |value| {
            self.number(MemberHeader::new(id, false, Some(N)).0.to_le_bytes())?;
            self.number(value)
        })
    }

    fn string_member(&mut self, id: u32, flag: u8) -> Result<(), Fault> {
        match self.reader.optional_string(flag)? {
            Some(text) => self.member(id, |fields| fields.string(text, true)),
            None => Ok(()),
        }
    }
}
