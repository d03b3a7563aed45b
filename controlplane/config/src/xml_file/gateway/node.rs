//! NodeIds and browse paths: as the structures of Table 8.2, or as text.

use roxmltree::Node as Element;
use taktgate_control_plan::{BrowseName, Namespace, Node};
use taktgate_uadp::{Guid, Identifier};

use super::{Xml, content, elements, number};
use crate::error::Mistake;
use crate::model::subscription::browse_path;
use crate::model::{Located, Setting, Text, U16, U32};

pub(super) fn node_id(xml: &mut Xml<'_>, node: Element<'_, '_>) -> Option<Located<Node>> {
    if elements(node).next().is_none() {
        return xml.value(node, Node::parse);
    }
    let before = xml.report.count();
    let (mut space, mut id, mut path) = (Setting::default(), Setting::default(), None);
    children!(xml, node, |child| {
        "namespace_index" => xml.take(child, &mut space, index),
        "namespace_uri" => xml.take(child, &mut space, uri),
        "numeric_identifier" => xml.take(child, &mut id, |text| {
            number(text).map(|it: U32| Identifier::Numeric(it.0))
        }),
        "string_identifier" => xml.take(child, &mut id, |it| Ok(Identifier::String(Some(it.into())))),
        "guid_identifier" => xml.take(child, &mut id, |it| Guid::parse(it).map(Identifier::Guid)),
        "opaque_identifier" => xml.take(child, &mut id, |text| {
            taktgate_uadp::NodeId::parse(&format!("b={text}")).map(|it| it.identifier)
        }),
        "browse_path" => path = self::path(xml, child),
    });
    let value = match (space.value(), id.value(), path) {
        _ if xml.report.count() > before => return None,
        (space, Some(id), None) => Ok(Node::Id(
            space.cloned().unwrap_or(Namespace::Index(0)),
            id.clone(),
        )),
        (None, None, Some(path)) if !path.is_empty() => Ok(Node::Path(path)),
        _ => Err(Mistake::new(
            "this names no node, or two",
            "give a namespace and one identifier, or a <browse_path> alone",
        )),
    };
    xml.locate(value, xml.origin(node))
}

/// QualifiedNames in `<element>`s, or names that `/` separates.
pub(super) fn path(xml: &mut Xml<'_>, node: Element<'_, '_>) -> Option<Vec<BrowseName>> {
    if !content(node).is_empty() {
        let path = xml.value(node, |text| {
            browse_path(text.strip_prefix('/').unwrap_or(text))
        });
        return path.map(|path| path.value);
    }
    let mut names = Vec::new();
    children!(xml, node, |child| {
        "element" => names.push(browse_name(xml, child)),
    });
    names.into_iter().collect()
}

fn browse_name(xml: &mut Xml<'_>, node: Element<'_, '_>) -> Option<BrowseName> {
    let (mut space, mut text) = (Setting::default(), Setting::default());
    children!(xml, node, |child| {
        "namespace_index" => xml.take(child, &mut space, index),
        "namespace_uri" => xml.take(child, &mut space, uri),
        "name" => xml.take(child, &mut text, |text| Ok(text.to_owned())),
    });
    let name = text.value().filter(|name| !name.is_empty()).cloned();
    let unnamed = || Mistake::new("this step has no name", "add a <name>").at(xml.origin(node));
    let name = name.ok_or_else(unnamed);
    Some(BrowseName {
        namespace: space.value().cloned(),
        name: xml.report.ok(name)?,
    })
}

fn index(text: &str) -> Result<Namespace, Mistake> {
    number(text).map(|it: U16| Namespace::Index(it.0))
}

fn uri(text: &str) -> Result<Namespace, Mistake> {
    match text {
        "" => Err(Mistake::new(
            "this URI is empty",
            "give the namespace's URI",
        )),
        uri => Ok(Namespace::Uri(uri.into())),
    }
}
