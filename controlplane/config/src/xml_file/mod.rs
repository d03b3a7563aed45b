//! The XML of DDS-XML and of the gateway specification: which element is which setting of the model.
//!
//! Elements are known by their local names, whatever their namespace.

mod gateway;
mod qos;

use std::collections::HashMap;
use std::path::Path;

use roxmltree::Node;

use crate::error::{Mistake, Report, quoted};
use crate::model::{Located, Model, Setting, Text};
use crate::source::Origin;
use crate::suggest::hint;

/// Merges a file into the model. Returns false if whole tables may have been lost, so that names
/// which seem to be undefined may not be.
pub(crate) fn merge(
    text: &str,
    file: Origin,
    directory: &Path,
    model: &mut Model,
    report: &mut Report,
) -> bool {
    let parsed = taktgate_typefiles::xml::parse(text).map_err(|(cause, at)| {
        let help = "close each element, quote each attribute, and write & as &amp; and < as &lt;";
        Mistake::new(cause, help).at(file.with(at..at))
    });
    let Some(document) = report.ok(parsed) else {
        return false;
    };
    let before = report.count();
    let mut xml = Xml {
        file,
        directory,
        defined: HashMap::new(),
        report,
    };
    let root = document.root_element();
    match name(root) {
        "dds" => elements(root).for_each(|node| top(&mut xml, node, model)),
        _ => top(&mut xml, root, model),
    }
    report.count() == before
}

fn top(xml: &mut Xml<'_>, node: Node<'_, '_>, model: &mut Model) {
    match name(node) {
        "qos_library" => qos::library(xml, node, model),
        // The gateway specification's name, for one library or for a list of them.
        "qos_libraries" if node.has_attribute("name") => qos::library(xml, node, model),
        "qos_libraries" => elements(node).for_each(|node| top(xml, node, model)),
        "types" => model.type_files.elements.push(xml.origin(node)),
        "ddsopcua_gateway" => gateway::gateway(xml, node, model),
        _ => xml.unknown(node, &["ddsopcua_gateway", "qos_library", "types"]),
    }
}

/// An element's local name.
fn name<'a>(node: Node<'a, '_>) -> &'a str {
    node.tag_name().name()
}

/// The elements directly within one.
fn elements<'a, 'i>(node: Node<'a, 'i>) -> impl Iterator<Item = Node<'a, 'i>> {
    node.children().filter(Node::is_element)
}

/// An element's text, without comments and the white space around it.
fn content(node: Node<'_, '_>) -> String {
    let parts = node.children().filter(Node::is_text);
    let text: String = parts.filter_map(|part| part.text()).collect();
    text.trim().to_owned()
}

/// The file that is being read.
struct Xml<'r> {
    file: Origin,
    directory: &'r Path,
    /// Where each table of the gateway is in this file, by its title.
    defined: HashMap<String, Origin>,
    report: &'r mut Report,
}

impl Xml<'_> {
    fn origin(&self, node: Node<'_, '_>) -> Origin {
        self.file.with(node.range())
    }

    /// What `parse` makes of an attribute. `None` if it is absent, or wrong, which is reported.
    fn attribute<T>(
        &mut self,
        node: Node<'_, '_>,
        key: &str,
        parse: impl FnOnce(&str) -> Result<T, Mistake>,
    ) -> Option<Located<T>> {
        let attribute = node.attribute_node(key)?;
        let origin = self.file.with(attribute.range());
        self.locate(parse(attribute.value()), origin)
    }

    /// An attribute whose absence is reported too.
    fn required<T: Text>(&mut self, node: Node<'_, '_>, key: &str) -> Option<Located<T>> {
        if !node.has_attribute(key) {
            let cause = format!("<{}> has no `{key}`", name(node));
            let mistake = Mistake::new(cause, format!("add it, as in {key}=\"...\""));
            self.report.add(mistake.at(self.origin(node)));
        }
        self.attribute(node, key, T::parse)
    }

    /// What `parse` makes of an element's text. `None` if it is wrong, which is reported.
    fn value<T>(
        &mut self,
        node: Node<'_, '_>,
        parse: impl FnOnce(&str) -> Result<T, Mistake>,
    ) -> Option<Located<T>> {
        self.locate(parse(&content(node)), self.origin(node))
    }

    fn locate<T>(&mut self, value: Result<T, Mistake>, origin: Origin) -> Option<Located<T>> {
        let value = self.report.ok(value.map_err(|it| it.at(origin)))?;
        Some(Located { value, origin })
    }

    /// Gives a setting its value, if there is one, and reports one that contradicts it.
    fn set<T: PartialEq>(&mut self, setting: &mut Setting<T>, new: Option<Located<T>>) {
        let origin = new.as_ref().map(|new| new.origin);
        if let Some(Err(earlier)) = new.map(|new| setting.merge(new)) {
            let mistake = Mistake::new(
                "this setting has two different values",
                "files merge and none overrides another, so remove one of the two",
            );
            self.report
                .add(mistake.at(origin).and(earlier, "the other value"));
        }
    }

    /// Reports an element that is none of those `known` in its place.
    fn unknown(&mut self, node: Node<'_, '_>, known: &[&str]) {
        let help = hint(name(node), "the elements here are", known.iter().copied());
        let mistake = Mistake::new(format!("unknown element {}", quoted(name(node))), help);
        self.report.add(mistake.at(self.origin(node)));
    }
}

/// An `xs:boolean`, or one of the words that DDS vendors' files have for it.
fn boolean(text: &str) -> Result<bool, Mistake> {
    let word = text.trim().to_ascii_lowercase();
    match word
        .trim_start_matches("dds_")
        .trim_start_matches("boolean_")
    {
        "true" | "1" | "yes" => Ok(true),
        "false" | "0" | "no" => Ok(false),
        _ => Err(Mistake::new(
            format!("{} is not a truth value", quoted(text)),
            "write true or false",
        )),
    }
}

/// A decimal or hexadecimal integer.
fn integer(text: &str) -> Result<i128, Mistake> {
    let number = match text.strip_prefix("0x").or(text.strip_prefix("0X")) {
        Some(digits) => i128::from_str_radix(digits, 16),
        None => text.parse(),
    };
    number.map_err(|_| {
        let cause = format!("{} is not an integer", quoted(text));
        Mistake::new(cause, "write digits, with no unit or separator")
    })
}
