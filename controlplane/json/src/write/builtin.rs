//! The built-in types (Part 6, 5.4.2 and Annex H).

use base64::display::Base64Display;
use serde::Serialize;
use taktgate_uadp::plain::{DataValue, DiagnosticInfo, LocalizedText, Value, Variant};
use taktgate_uadp::{DataSetFieldContentMask as Content, DateTime, Identifier, NodeId};

use super::Writer;
use crate::masks::Encoding;
use crate::text::{self, BASE64};

impl Writer<'_> {
    pub(crate) fn value(&mut self, value: &Value) {
        let current = self.encoding.is_current();
        match value {
            Value::Boolean(it) => self.plain(it),
            Value::SByte(it) => self.plain(it),
            Value::Byte(it) => self.plain(it),
            Value::Int16(it) => self.plain(it),
            Value::UInt16(it) => self.plain(it),
            Value::Int32(it) => self.plain(it),
            Value::UInt32(it) => self.plain(it),
            Value::Int64(it) => self.quoted(it),
            Value::UInt64(it) => self.quoted(it),
            Value::Float(it) => self.float(*it),
            Value::Double(it) => self.float(*it),
            Value::String(it) | Value::XmlElement(it) => self.plain(it),
            Value::DateTime(it) => self.date_time(*it),
            Value::Guid(it) => self.quoted(it),
            Value::ByteString(it) => self.bytes(it.as_deref()),
            Value::NodeId(it) => self.node_id(it),
            Value::ExpandedNodeId(it) if current => {
                self.plain(&self.namespaces.expanded_node_id(it));
            }
            Value::ExpandedNodeId(it) => self.object(|w| {
                w.old_node_id(&it.node_id, it.namespace_uri.as_deref());
                w.optional("ServerUri", it.server_index.filter(|&index| index != 0));
            }),
            Value::StatusCode(it) => self.status(*it),
            Value::QualifiedName(it) if it.namespace == 0 && it.name.is_none() => self.null(),
            Value::QualifiedName(it) if current => self.plain(&self.namespaces.qualified_name(it)),
            Value::QualifiedName(it) => self.object(|w| {
                w.optional("Name", it.name.as_ref());
                w.optional("Uri", Some(it.namespace).filter(|&index| index != 0));
            }),
            Value::LocalizedText(it) => self.localized_text(it),
            Value::ExtensionObject(it) => self.extension_object(it),
            Value::Structure(it) => self.typed_structure(it),
            Value::DataValue(it) => self.data_value(it, Content::all(), Self::variant_members),
            Value::Variant(it) => self.variant(it),
            Value::DiagnosticInfo(it) => self.diagnostic_info(it),
        }
    }

    pub(crate) fn float(&mut self, number: impl Into<f64> + Serialize + Copy) {
        match number.into() {
            f64::INFINITY => self.plain("Infinity"),
            f64::NEG_INFINITY => self.plain("-Infinity"),
            wide if wide.is_nan() => self.plain("NaN"),
            _ => self.plain(&number),
        }
    }

    pub(crate) fn date_time(&mut self, time: DateTime) {
        self.quoted(text::date_time(time));
    }

    pub(crate) fn optional_time(&mut self, name: &str, time: Option<DateTime>) {
        if let Some(time) = time.filter(|time| time.0 > 0) {
            self.name(name).date_time(time);
        }
    }

    pub(crate) fn bytes(&mut self, bytes: Option<&[u8]>) {
        match bytes {
            Some(bytes) => self.quoted(Base64Display::new(bytes, &BASE64)),
            None => self.null(),
        }
    }

    pub(super) fn node_id(&mut self, id: &NodeId) {
        match self.encoding.is_current() {
            true => self.plain(&self.namespaces.node_id(id)),
            false => self.object(|w| w.old_node_id(id, None)),
        }
    }

    fn old_node_id(&mut self, id: &NodeId, uri: Option<&str>) {
        let (id_type, value) = match &id.identifier {
            Identifier::Numeric(it) => (None, Value::UInt32(*it)),
            Identifier::String(it) => (Some(1), Value::String(it.clone())),
            Identifier::Guid(it) => (Some(2), Value::Guid(*it)),
            Identifier::Opaque(it) => (Some(3), Value::ByteString(it.clone())),
        };
        self.optional("IdType", id_type);
        self.name("Id").value(&value);
        match uri {
            Some(uri) => self.name("Namespace").plain(uri),
            None => self.optional("Namespace", Some(id.namespace).filter(|&index| index != 0)),
        }
    }

    pub(crate) fn status(&mut self, code: u32) {
        if self.encoding == Encoding::Reversible {
            return self.plain(&code);
        }
        self.object(|w| {
            if code != 0 {
                w.name("Code").plain(&code);
                w.optional("Symbol", symbol(code).filter(|_| w.encoding.is_wordy()));
            }
        });
    }

    fn localized_text(&mut self, it: &LocalizedText) {
        if self.encoding == Encoding::NonReversible {
            return self.plain(&it.text);
        }
        self.object(|w| {
            w.optional("Locale", it.locale.as_ref());
            w.optional("Text", it.text.as_ref());
        });
    }

    fn diagnostic_info(&mut self, it: &DiagnosticInfo) {
        self.object(|w| {
            w.optional("SymbolicId", it.symbolic_id);
            w.optional("NamespaceUri", it.namespace_uri);
            w.optional("Locale", it.locale);
            w.optional("LocalizedText", it.localized_text);
            w.optional("AdditionalInfo", it.additional_info.as_ref());
            if let Some(code) = it.inner_status {
                w.name("InnerStatusCode").status(code);
            }
            if let Some(inner) = &it.inner {
                w.name("InnerDiagnosticInfo").diagnostic_info(inner);
            }
        });
    }

    /// With its type, where the encoding gives types.
    pub(crate) fn variant(&mut self, variant: &Variant) {
        match variant {
            Variant::Null => self.null(),
            Variant::Scalar(Value::Variant(inner)) => self.variant(inner),
            _ if self.raw || self.encoding == Encoding::NonReversible => {
                self.shaped(variant, Self::value);
            }
            _ => self.object(|w| w.typed_members(variant)),
        }
    }

    fn typed_members(&mut self, variant: &Variant) {
        let [ty, body] = match self.encoding.is_current() {
            true => ["UaType", "Value"],
            false => ["Type", "Body"],
        };
        let data_type = match variant {
            Variant::Null => return,
            Variant::Scalar(Value::Variant(inner)) => return self.typed_members(inner),
            Variant::Scalar(value) => value.data_type(),
            Variant::Array(array) => array.data_type,
        };
        self.name(ty).plain(&data_type.id());
        self.flat_members(body, variant, Self::value);
    }

    /// The body as a member, with a matrix flat and its dimensions beside it.
    pub(crate) fn flat_members(
        &mut self,
        name: &str,
        variant: &Variant,
        mut element: impl FnMut(&mut Self, &Value),
    ) {
        match variant {
            Variant::Null => {}
            Variant::Scalar(value) => element(self.name(name), value),
            Variant::Array(array) => {
                self.name(name)
                    .array(array.values.iter().flatten(), element);
                let is_matrix = array.dimensions.len() > 1;
                self.optional("Dimensions", is_matrix.then_some(&array.dimensions));
            }
        }
    }

    /// What a DataValue holds of its Variant.
    pub(crate) fn variant_members(&mut self, variant: &Variant) {
        match (self.encoding.is_current(), self.raw) {
            (true, false) => self.typed_members(variant),
            (true, true) => self.flat_members("Value", variant, Self::value),
            (false, _) => self.name("Value").variant(variant),
        }
    }

    pub(crate) fn data_value(
        &mut self,
        it: &DataValue,
        content: Content,
        variant_members: impl FnOnce(&mut Self, &Variant),
    ) {
        self.object(|w| {
            if let Some(variant) = it.value.as_ref().filter(|it| **it != Variant::Null) {
                variant_members(w, variant);
            }
            let status = it.status.filter(|_| content.contains(Content::STATUS_CODE));
            if let Some(code) = status.filter(|&code| code != 0) {
                w.name("Status").status(code);
            }
            let mut stamp = |names: [&str; 2], bits: [Content; 2], time, fine: Option<u16>| {
                if content.contains(bits[0]) {
                    w.optional_time(names[0], time);
                    w.optional(
                        names[1],
                        fine.filter(|&it| it != 0 && content.contains(bits[1])),
                    );
                }
            };
            stamp(
                ["SourceTimestamp", "SourcePicoseconds"],
                [Content::SOURCE_TIMESTAMP, Content::SOURCE_PICO_SECONDS],
                it.source_timestamp,
                it.source_picoseconds,
            );
            stamp(
                ["ServerTimestamp", "ServerPicoseconds"],
                [Content::SERVER_TIMESTAMP, Content::SERVER_PICO_SECONDS],
                it.server_timestamp,
                it.server_picoseconds,
            );
        });
    }
}

/// `None` for a code that the standard does not name.
fn symbol(code: u32) -> Option<&'static str> {
    let known = opcua_types::StatusCode::from(code).sub_code();
    let same = opcua_types::StatusCode::from_category(known).bits() == code & 0xffff_0000;
    same.then(|| known.name())
}
