//! The built-in types of Table 8.2, but for the Variant.

use opcua::types::type_loader::{ByteStringBody, XmlBody};
use opcua::types::{
    ByteString, ContextOwned, DataValue, DateTime, DiagnosticInfo, ExpandedNodeId, ExtensionObject,
    Guid, Identifier, LocalizedText, NodeId, NumericRange, QualifiedName, StatusCode, UAString,
    XmlElement,
};
use taktgate_xtypes::Value;

use super::{Choice, Fault, FromDds, Members, Optional, ToDds, choice, optional};

/// The literals of NodeIdentifierKind.
const NUMERIC: i64 = 0;
const STRING: i64 = 1;
const GUID: i64 = 2;
const OPAQUE: i64 = 3;

/// The literals of BodyEncoding.
const NO_BODY: i64 = 0;
const BINARY_BODY: i64 = 1;
const XML_BODY: i64 = 2;

/// DDS has no null string, and servers take only a null one for a parameter that is not given.
impl FromDds for UAString {
    fn from_dds(value: Value) -> Result<Self, Fault> {
        let text = String::from_dds(value)?;
        Ok(Some(text).filter(|text| !text.is_empty()).into())
    }
}

impl ToDds for UAString {
    fn to_dds(self) -> Value {
        Value::String(self.as_ref().to_owned())
    }
}

/// Null where it is empty, as a string is.
impl FromDds for ByteString {
    fn from_dds(value: Value) -> Result<Self, Fault> {
        let bytes = Vec::<u8>::from_dds(value)?;
        Ok(if bytes.is_empty() {
            Self::null()
        } else {
            bytes.into()
        })
    }
}

impl ToDds for ByteString {
    fn to_dds(self) -> Value {
        self.as_ref().to_vec().to_dds()
    }
}

impl FromDds for XmlElement {
    fn from_dds(value: Value) -> Result<Self, Fault> {
        String::from_dds(value).map(Self::from)
    }
}

impl ToDds for XmlElement {
    fn to_dds(self) -> Value {
        let text = (self != Self::null()).then(|| self.to_string());
        Value::String(text.unwrap_or_default())
    }
}

impl FromDds for NumericRange {
    fn from_dds(value: Value) -> Result<Self, Fault> {
        String::from_dds(value)?.parse().map_err(|_| {
            let cause = "an index_range is not of the form 1, 1:2 or 1:2,0:1";
            Fault::new(StatusCode::BadIndexRangeInvalid, cause)
        })
    }
}

impl FromDds for DateTime {
    fn from_dds(value: Value) -> Result<Self, Fault> {
        i64::from_dds(value).map(|ticks| ticks.max(0).into())
    }
}

impl ToDds for DateTime {
    fn to_dds(self) -> Value {
        Value::Int64(self.checked_ticks())
    }
}

impl FromDds for StatusCode {
    fn from_dds(value: Value) -> Result<Self, Fault> {
        u32::from_dds(value).map(Self::from)
    }
}

impl ToDds for StatusCode {
    fn to_dds(self) -> Value {
        Value::UInt32(self.bits())
    }
}

impl FromDds for Guid {
    fn from_dds(value: Value) -> Result<Self, Fault> {
        let mut members = Members::from_dds(value)?;
        let parts = [
            &members.take::<u32>()?.to_le_bytes()[..],
            &members.take::<u16>()?.to_le_bytes(),
            &members.take::<u16>()?.to_le_bytes(),
            &members.take::<Vec<u8>>()?,
        ];
        Self::from_slice(&parts.concat()).map_err(|_| Fault::misshapen())
    }
}

impl ToDds for Guid {
    fn to_dds(self) -> Value {
        let [a, b, c, d, e, f, g, h, rest @ ..] = self.to_bytes();
        Value::Struct(vec![
            Value::UInt32(u32::from_le_bytes([a, b, c, d])),
            Value::UInt16(u16::from_le_bytes([e, f])),
            Value::UInt16(u16::from_le_bytes([g, h])),
            rest.to_vec().to_dds(),
        ])
    }
}

/// Reads the members of a NodeId, with which an ExpandedNodeId starts too.
fn take_node_id(members: &mut Members) -> Result<NodeId, Fault> {
    let namespace = members.take()?;
    let identifier = match members.take()? {
        Choice(NUMERIC, id) => Identifier::Numeric(u32::from_dds(id)?),
        Choice(STRING, id) => Identifier::String(String::from_dds(id)?.into()),
        Choice(GUID, id) => Identifier::Guid(Guid::from_dds(id)?),
        Choice(OPAQUE, id) => Identifier::ByteString(Vec::<u8>::from_dds(id)?.into()),
        Choice(..) => return Err(Fault::misshapen()),
    };
    Ok(NodeId {
        namespace,
        identifier,
    })
}

fn node_id_members(node: NodeId) -> Vec<Value> {
    let identifier = match node.identifier {
        Identifier::Numeric(id) => choice(NUMERIC, id),
        Identifier::String(id) => choice(STRING, id),
        Identifier::Guid(id) => choice(GUID, id),
        Identifier::ByteString(id) => choice(OPAQUE, id),
    };
    vec![node.namespace.to_dds(), identifier]
}

impl FromDds for NodeId {
    fn from_dds(value: Value) -> Result<Self, Fault> {
        take_node_id(&mut Members::from_dds(value)?)
    }
}

impl ToDds for NodeId {
    fn to_dds(self) -> Value {
        Value::Struct(node_id_members(self))
    }
}

impl FromDds for ExpandedNodeId {
    fn from_dds(value: Value) -> Result<Self, Fault> {
        let mut members = Members::from_dds(value)?;
        Ok(Self {
            node_id: take_node_id(&mut members)?,
            namespace_uri: members.take()?,
            server_index: members.take()?,
        })
    }
}

impl ToDds for ExpandedNodeId {
    fn to_dds(self) -> Value {
        let mut members = node_id_members(self.node_id);
        members.extend([self.namespace_uri.to_dds(), self.server_index.to_dds()]);
        Value::Struct(members)
    }
}

impl FromDds for QualifiedName {
    fn from_dds(value: Value) -> Result<Self, Fault> {
        let mut members = Members::from_dds(value)?;
        Ok(Self {
            namespace_index: members.take()?,
            name: members.take()?,
        })
    }
}

impl ToDds for QualifiedName {
    fn to_dds(self) -> Value {
        Value::Struct(vec![self.namespace_index.to_dds(), self.name.to_dds()])
    }
}

impl FromDds for LocalizedText {
    fn from_dds(value: Value) -> Result<Self, Fault> {
        let mut members = Members::from_dds(value)?;
        Ok(Self {
            locale: members.take::<Optional<String>>()?.0.into(),
            text: members.take::<Optional<String>>()?.0.into(),
        })
    }
}

impl ToDds for LocalizedText {
    fn to_dds(self) -> Value {
        let member = |text: UAString| optional((!text.is_null()).then_some(text));
        Value::Struct(vec![member(self.locale), member(self.text)])
    }
}

/// The body passes as it is, so that a server's own structures need no description.
impl FromDds for ExtensionObject {
    fn from_dds(value: Value) -> Result<Self, Fault> {
        let mut members = Members::from_dds(value)?;
        let encoding = members.take()?;
        Ok(match members.take()? {
            Choice(BINARY_BODY, body) => {
                Self::new(ByteStringBody::new(ByteString::from_dds(body)?, encoding))
            }
            Choice(XML_BODY, body) => {
                let body = String::from_dds(body)?.into_bytes();
                Self::new(XmlBody::new(body, encoding, String::new()))
            }
            Choice(..) => Self::null(),
        })
    }
}

impl ToDds for ExtensionObject {
    fn to_dds(self) -> Value {
        let mut bytes = Vec::new();
        let body = if let Some(xml) = self.inner_as::<XmlBody>() {
            choice(
                XML_BODY,
                String::from_utf8_lossy(xml.raw_body()).into_owned(),
            )
        } else if let Some(body) = &self.body
            && (body.encode_binary(&mut bytes, &ContextOwned::default().context())).is_ok()
        {
            choice(BINARY_BODY, bytes)
        } else {
            choice(NO_BODY, 0_u8)
        };
        Value::Struct(vec![self.binary_type_id().node_id.to_dds(), body])
    }
}

impl FromDds for DataValue {
    fn from_dds(value: Value) -> Result<Self, Fault> {
        let mut members = Members::from_dds(value)?;
        Ok(Self {
            value: members.take::<Optional<_>>()?.0,
            status: members.take::<Optional<_>>()?.0,
            source_timestamp: members.take::<Optional<_>>()?.0,
            server_timestamp: members.take::<Optional<_>>()?.0,
            source_picoseconds: members.take::<Optional<_>>()?.0,
            server_picoseconds: members.take::<Optional<_>>()?.0,
        })
    }
}

impl ToDds for DataValue {
    fn to_dds(self) -> Value {
        Value::Struct(vec![
            optional(self.value),
            optional(self.status),
            optional(self.source_timestamp),
            optional(self.server_timestamp),
            optional(self.source_picoseconds),
            optional(self.server_picoseconds),
        ])
    }
}

impl ToDds for DiagnosticInfo {
    fn to_dds(self) -> Value {
        Value::Struct(vec![
            optional(self.symbolic_id),
            optional(self.namespace_uri),
            optional(self.localized_text),
            optional(self.locale),
            optional(self.additional_info),
            optional(self.inner_status_code),
            optional(self.inner_diagnostic_info),
        ])
    }
}
