//! The DDS types of the built-in types (OPC UA/DDS Gateway, Tables 8.1 and 8.2).

use std::sync::{Arc, LazyLock};

use taktgate_uadp::BuiltinType;
use taktgate_xtypes::{
    Case, EnumType, Extensibility, Member, Primitive, StructType, Type, UnionType,
};

pub(super) const MODULE: &str = "OMG::DDSOPCUA::OPCUA2DDS";

/// How many DiagnosticInfos may lie within one. Part 6, 5.2.2.12 asks decoders for four.
pub(crate) const INNER_DIAGNOSTICS: usize = 4;

/// A VariantValue has a case for each type up to this one, and so is not recursive.
pub(crate) const LAST_VARIANT_TYPE: u8 = BuiltinType::ExtensionObject.id();

/// The values of a NodeIdentifierKind.
pub(crate) mod node_id_kind {
    pub(crate) const NUMERIC: i32 = 0;
    pub(crate) const STRING: i32 = 1;
    pub(crate) const GUID: i32 = 2;
    pub(crate) const OPAQUE: i32 = 3;
}

/// The member ids of the mutable types, as printed: 10 stands where the pattern would have 16.
pub(crate) mod id {
    // LocalizedText.
    pub(crate) const LOCALE: u32 = 1;
    pub(crate) const TEXT: u32 = 2;

    // DataValue.
    pub(crate) const VALUE: u32 = 1;
    pub(crate) const STATUS: u32 = 2;
    pub(crate) const SOURCE_TIME: u32 = 4;
    pub(crate) const SERVER_TIME: u32 = 8;
    pub(crate) const SOURCE_PICOSECONDS: u32 = 10;
    pub(crate) const SERVER_PICOSECONDS: u32 = 32;

    // DiagnosticInfo.
    pub(crate) const SYMBOLIC_ID: u32 = 1;
    pub(crate) const NAMESPACE_URI: u32 = 2;
    pub(crate) const LOCALIZED_TEXT: u32 = 4;
    pub(crate) const LOCALE_INDEX: u32 = 8;
    pub(crate) const ADDITIONAL_INFO: u32 = 10;
    pub(crate) const INNER_STATUS: u32 = 32;
    pub(crate) const INNER: u32 = 64;
}

const STRING: Type = Type::String { bound: None };
const OCTET: Type = Type::Primitive(Primitive::Octet);
const UINT16: Type = Type::Primitive(Primitive::UInt16);
const INT32: Type = Type::Primitive(Primitive::Int32);
const UINT32: Type = Type::Primitive(Primitive::UInt32);
const INT64: Type = Type::Primitive(Primitive::Int64);

/// The type of a scalar. `bound` is that of a String or ByteString.
pub(super) fn scalar(builtin: BuiltinType, bound: Option<u32>) -> Type {
    // Shared, since a dataset may use one of them thousands of times.
    static ALL: LazyLock<[Type; 25]> = LazyLock::new(|| BuiltinType::ALL.map(define));
    match builtin {
        BuiltinType::String => Type::String { bound },
        BuiltinType::ByteString => OCTET.sequence(bound),
        _ => ALL[usize::from(builtin.id() - 1)].clone(),
    }
}

/// A structure of Table 8.16.
pub(super) fn matrix(name: String, element: Type) -> Type {
    let members = vec![
        Member::new("array", 0, element.sequence(None)),
        Member::new("array_dimensions", 1, UINT32.sequence(None)),
    ];
    StructType::new(name, members).into()
}

fn define(builtin: BuiltinType) -> Type {
    match builtin {
        BuiltinType::Boolean => Primitive::Boolean.into(),
        BuiltinType::SByte => Primitive::Int8.into(),
        BuiltinType::Byte => Primitive::UInt8.into(),
        BuiltinType::Int16 => Primitive::Int16.into(),
        BuiltinType::UInt16 => UINT16,
        BuiltinType::Int32 => INT32,
        BuiltinType::UInt32 | BuiltinType::StatusCode => UINT32,
        BuiltinType::Int64 | BuiltinType::DateTime => INT64,
        BuiltinType::UInt64 => Primitive::UInt64.into(),
        BuiltinType::Float => Primitive::Float32.into(),
        BuiltinType::Double => Primitive::Float64.into(),
        BuiltinType::String | BuiltinType::XmlElement => STRING,
        BuiltinType::ByteString => OCTET.sequence(None),
        BuiltinType::Guid => guid(),
        BuiltinType::NodeId => node_id().into(),
        BuiltinType::ExpandedNodeId => expanded_node_id(),
        BuiltinType::QualifiedName => {
            let members = [("namespace_index", UINT16), ("name", STRING)];
            record("QualifiedName", members).into()
        }
        BuiltinType::LocalizedText => {
            let members = [(id::LOCALE, "locale", STRING), (id::TEXT, "text", STRING)];
            mutable("LocalizedText", members)
        }
        BuiltinType::ExtensionObject => extension_object(),
        BuiltinType::DataValue => data_value(),
        BuiltinType::Variant => variant(),
        BuiltinType::DiagnosticInfo => diagnostic_info(0),
    }
}

fn guid() -> Type {
    let data4 = OCTET.array(vec![8]);
    let members = [
        ("data1", UINT32),
        ("data2", UINT16),
        ("data3", UINT16),
        ("data4", data4),
    ];
    record("Guid", members).into()
}

fn node_id() -> StructType {
    use node_id_kind as kind;
    let cases = [
        ("NODEID_NUMERIC", kind::NUMERIC, "numeric_id", UINT32),
        ("NODEID_STRING", kind::STRING, "string_id", STRING),
        ("NODEID_GUID", kind::GUID, "guid_id", guid()),
        (
            "NODEID_OPAQUE",
            kind::OPAQUE,
            "opaque_id",
            OCTET.sequence(None),
        ),
    ];
    let identifier = union("NodeIdentifierType", "NodeIdentifierKind", cases);
    let members = [("namespace_index", UINT16), ("identifier_type", identifier)];
    record("NodeId", members)
}

fn expanded_node_id() -> Type {
    let members = vec![
        Member::new("namespace_uri", 2, STRING),
        Member::new("server_index", 3, UINT32),
    ];
    Type::from(StructType {
        base: Some(Arc::new(node_id())),
        ..StructType::new(qualified("ExpandedNodeId"), members)
    })
}

fn extension_object() -> Type {
    let bytes = OCTET.sequence(None);
    let cases = [
        ("NONE_BODY_ENCODING", 0, "none_encoding", OCTET),
        ("BYTESTRING_BODY_ENCODING", 1, "bytestring_encoding", bytes),
        ("XMLELEMENT_BODY_ENCODING", 2, "xmlelement_encoding", STRING),
    ];
    let body = union("ExtensionObjectBody", "BodyEncoding", cases);
    let members = [("type_id", node_id().into()), ("body", body)];
    record("ExtensionObject", members).into()
}

fn variant() -> Type {
    let literals = BuiltinType::ALL.map(|ty| {
        let name = format!("{}_TYPE", ty.name().to_ascii_uppercase());
        (name, ty.id().into())
    });
    let types = BuiltinType::ALL.into_iter();
    let cases = (0..LAST_VARIANT_TYPE.into()).zip(types).map(|(id, ty)| {
        let name = match ty {
            BuiltinType::Boolean => "bool".to_owned(),
            _ => ty.name().to_ascii_lowercase(),
        };
        Case::new(
            format!("{name}_value"),
            id,
            vec![ty.id().into()],
            define(ty),
        )
    });
    let kind = enumeration("BuiltinTypeKind", literals.into());
    let value = Type::from(UnionType::new(
        qualified("VariantValue"),
        kind,
        cases.collect(),
    ));
    let members = [
        ("array_dimensions", UINT32.sequence(None)),
        ("value", value.sequence(None)),
    ];
    record("Variant", members).into()
}

fn data_value() -> Type {
    let members = [
        (id::VALUE, "value", variant()),
        (id::STATUS, "status", UINT32),
        (id::SOURCE_TIME, "source_timestamp", INT64),
        (id::SERVER_TIME, "server_timestamp", INT64),
        (id::SOURCE_PICOSECONDS, "source_pico_sec", UINT16),
        (id::SERVER_PICOSECONDS, "server_pico_sec", UINT16),
    ];
    mutable("DataValue", members)
}

/// The specification's type is recursive, which IDL compilers do not all take. Here each `level`
/// has a type of its own, with the same encoding.
fn diagnostic_info(level: usize) -> Type {
    let members = [
        (id::SYMBOLIC_ID, "symbolic_id", INT32),
        (id::NAMESPACE_URI, "namespace_uri", INT32),
        (id::LOCALIZED_TEXT, "localized_text", INT32),
        (id::LOCALE_INDEX, "locale", INT32),
        (id::ADDITIONAL_INFO, "additional_info", STRING),
        (id::INNER_STATUS, "inner_status_code", UINT32),
    ];
    let inner = (level < INNER_DIAGNOSTICS).then(|| {
        (
            id::INNER,
            "inner_diagnostic_info",
            diagnostic_info(level + 1),
        )
    });
    let name = match level {
        0 => "DiagnosticInfo".to_owned(),
        _ => format!("InnerDiagnosticInfo{level}"),
    };
    mutable(&name, members.into_iter().chain(inner))
}

pub(super) fn qualified(name: &str) -> String {
    format!("{MODULE}::{name}")
}

fn record<const N: usize>(name: &str, members: [(&str, Type); N]) -> StructType {
    let members = (0..).zip(members);
    let members = members.map(|(id, (name, ty))| Member::new(name, id, ty));
    StructType::new(qualified(name), members.collect())
}

fn mutable(name: &str, members: impl IntoIterator<Item = (u32, &'static str, Type)>) -> Type {
    let members = members.into_iter().map(|(id, name, ty)| Member {
        optional: true,
        ..Member::new(name, id, ty)
    });
    Type::from(StructType {
        extensibility: Extensibility::Mutable,
        ..StructType::new(qualified(name), members.collect())
    })
}

/// A union on an enum of its own. Each case is a literal, its value, and the member it selects.
fn union<const N: usize>(name: &str, kind: &str, cases: [(&str, i32, &str, Type); N]) -> Type {
    let literals = cases.iter().map(|case| (case.0.to_owned(), case.1));
    let kind = enumeration(kind, literals.collect());
    let cases = (0..).zip(cases);
    let cases = cases.map(|(id, (_, label, name, ty))| Case::new(name, id, vec![label.into()], ty));
    UnionType::new(qualified(name), kind, cases.collect()).into()
}

fn enumeration(name: &str, literals: Vec<(String, i32)>) -> Type {
    EnumType::new(qualified(name), literals).into()
}
