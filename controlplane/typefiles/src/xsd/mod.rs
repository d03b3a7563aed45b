//! The XML Schema representation of types (XTypes 7.3.3).

mod read;
mod write;

use roxmltree::{Document, Node};
use taktgate_xtypes::Primitive;

pub(crate) use self::read::read;
pub(crate) use self::write::write;

const SCHEMA: &str = "http://www.w3.org/2001/XMLSchema";

/// The types of XML Schema that are exactly a primitive.
const PRIMITIVES: [(&str, Primitive); 11] = [
    ("boolean", Primitive::Boolean),
    ("unsignedByte", Primitive::Octet),
    ("byte", Primitive::Int8),
    ("short", Primitive::Int16),
    ("unsignedShort", Primitive::UInt16),
    ("int", Primitive::Int32),
    ("unsignedInt", Primitive::UInt32),
    ("long", Primitive::Int64),
    ("unsignedLong", Primitive::UInt64),
    ("float", Primitive::Float32),
    ("double", Primitive::Float64),
];

/// The root if it is a schema, or the schemas in a WSDL document.
pub(crate) fn schemas<'a, 'i>(document: &'a Document<'i>) -> Vec<Node<'a, 'i>> {
    let all = document.descendants();
    all.filter(|it| it.has_tag_name((SCHEMA, "schema")))
        .collect()
}
