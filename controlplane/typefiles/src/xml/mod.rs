//! XML documents, and the XML representation of types (XTypes 7.3.2).

mod read;
mod write;

use roxmltree::{Attribute, Document, Node, ParsingOptions};

pub(crate) use self::read::read;
pub(crate) use self::write::{basic, write};
use crate::error::{Place, Result};
use crate::syntax::{Annotation, folded};

const MAX_DEPTH: usize = 256;
const MAX_NODES: u32 = 2_000_000;
/// The parser compares each attribute of an element with each other.
const MAX_ATTRIBUTES: usize = 256;

/// Parses a document that has no DTD, and so no entities to expand. Elements nest up to 256 deep,
/// and have up to 256 attributes. An error is a cause, and the offset at which it shows.
pub fn parse(text: &str) -> Result<Document<'_>, (String, usize)> {
    if let Some((at, _)) = (text.match_indices('<')).find(|(at, _)| is_crowded(&text[at + 1..])) {
        return Err((
            format!("this has more than {MAX_ATTRIBUTES} attributes"),
            at,
        ));
    }
    let options = ParsingOptions {
        allow_dtd: false,
        nodes_limit: MAX_NODES,
        ..ParsingOptions::default()
    };
    let document = Document::parse_with_options(text, options).map_err(|e| explain(text, &e))?;
    let mut open = Vec::new();
    for node in document.descendants().filter(Node::is_element) {
        while open.pop_if(|last| Some(*last) != node.parent()).is_some() {}
        open.push(node);
        if open.len() > MAX_DEPTH {
            let cause = format!("elements nest more than {MAX_DEPTH} deep");
            return Err((cause, node.range().start));
        }
    }
    Ok(document)
}

/// Whether the tag that `rest` is the inside of has too many attributes.
fn is_crowded(rest: &str) -> bool {
    let (mut quote, mut attributes) = (None, 0);
    for byte in rest.bytes().take_while(|&byte| byte != b'<') {
        match (quote, byte) {
            (None, b'>' | b'!') => break,
            (None, b'"' | b'\'') => quote = Some(byte),
            (Some(open), _) if open == byte => (quote, attributes) = (None, attributes + 1),
            _ => {}
        }
    }
    attributes > MAX_ATTRIBUTES
}

fn explain(text: &str, error: &roxmltree::Error) -> (String, usize) {
    use roxmltree::Error::{
        DtdDetected, NodesLimitReached, UnclosedRootNode, UnexpectedEndOfStream,
    };
    let position = error.pos();
    let lines = text.split_inclusive('\n');
    let line: usize = (lines
        .take((position.row as usize).saturating_sub(1))
        .map(str::len))
    .sum();
    let column = (text[line..].char_indices()).nth((position.col as usize).saturating_sub(1));
    let at = column.map_or(text.len(), |(at, _)| line + at);
    let message = error.to_string().replace(&format!(" at {position}"), "");
    match error {
        DtdDetected => (
            "a DOCTYPE is not allowed, as no entity is expanded".into(),
            text.find("<!DOCTYPE").unwrap_or(0),
        ),
        NodesLimitReached => (format!("this has more than {MAX_NODES} nodes"), 0),
        UnclosedRootNode | UnexpectedEndOfStream => {
            (format!("invalid XML: {message}"), text.trim_end().len())
        }
        _ => (format!("invalid XML: {message}"), at),
    }
}

pub(crate) fn elements<'a, 'i>(node: Node<'a, 'i>) -> impl Iterator<Item = Node<'a, 'i>> + Clone {
    node.children().filter(Node::is_element)
}

/// The name of an element without its prefix, in the form that ignores case and `_`.
pub(crate) fn tag(node: Node<'_, '_>) -> String {
    folded(node.tag_name().name())
}

/// The opening of an element, as far as its name.
pub(crate) fn place(file: &Place, node: Node<'_, '_>) -> Place {
    let start = node.range().start;
    let len = file.file.text[start..].find([' ', '\t', '\n', '/', '>']);
    file.with(start..start + len.unwrap_or(0))
}

pub(crate) fn attribute<'a, 'i>(node: Node<'a, 'i>, name: &str) -> Option<Attribute<'a, 'i>> {
    let name = folded(name);
    node.attributes().find(|it| folded(it.name()) == name)
}

pub(crate) fn required<'a>(
    file: &Place,
    node: Node<'a, '_>,
    name: &str,
) -> Result<(&'a str, Place)> {
    let missing = || place(file, node).error(format!("this has no `{name}`"));
    let found = attribute(node, name).ok_or_else(missing)?;
    Ok((found.value().trim(), file.with(found.range())))
}

/// The annotations in the comments after an element, as in `<!-- @key true -->`.
pub(crate) fn notes(file: &Place, node: Node<'_, '_>) -> Vec<Annotation> {
    let after = node.next_siblings().skip(1);
    let comments = after
        .take_while(|it| !it.is_element())
        .filter(Node::is_comment);
    (comments.filter_map(|it| Annotation::in_comment(it.text()?, &file.with(it.range())))).collect()
}

/// The `<types>` elements: the root, or those right within it.
pub(crate) fn libraries<'a, 'i>(document: &'a Document<'i>) -> Vec<Node<'a, 'i>> {
    let root = document.root_element();
    let is_library = |node: &Node<'_, '_>| matches!(&*tag(*node), "types" | "typelibrary");
    match &*tag(root) {
        "dds" | "profiles" => elements(root).filter(is_library).collect(),
        _ => Some(root).into_iter().filter(is_library).collect(),
    }
}
