//! Reads a schema that follows the OMG's mapping from IDL. Annotations are in `appinfo` (7.3.3.1.2),
//! or in comments, as RTI Connext writes them.

use std::collections::HashSet;

use roxmltree::Node;
use taktgate_xtypes::Primitive;

use super::{PRIMITIVES, SCHEMA};
use crate::error::{Error, Place, Result, quoted};
use crate::expression::Expression;
use crate::loader::Loader;
use crate::syntax::{
    Annotation, Bitfield, Body, Case, Element, Item, MAX_NESTING, Mark, Member, Name, Scope, Spec,
    too_deep,
};
use crate::xml::{attribute, elements, notes, place, required, tag};

/// The namespace in which RTI Connext names the primitives that XML Schema lacks.
const DDS: &str = "http://www.omg.org/dds";

struct Reader<'a> {
    loader: &'a mut Loader,
    file: &'a Place,
    depth: usize,
}

pub(crate) fn read(loader: &mut Loader, file: &Place, schema: Node<'_, '_>) -> Result<()> {
    let roots = parts(schema).filter(|node| tag(*node) == "element");
    let roots = roots.filter_map(|node| node.attribute("type")?.rsplit(':').next());
    let roots: HashSet<_> = roots.filter(|ty| !ty.starts_with("forwardDcl")).collect();
    let mut reader = Reader {
        loader,
        file,
        depth: 0,
    };
    parts(schema).try_for_each(|node| reader.top(node, &roots))
}

/// The elements in `node`, apart from its annotation.
fn parts<'a, 'i>(node: Node<'a, 'i>) -> impl Iterator<Item = Node<'a, 'i>> + Clone {
    elements(node).filter(|it| tag(*it) != "annotation")
}

fn child<'a, 'i>(node: Node<'a, 'i>, tags: &[&str]) -> Option<Node<'a, 'i>> {
    parts(node).find(|it| tags.contains(&&*tag(*it)))
}

/// The elements in the `appinfo` of `node`.
fn information<'a, 'i>(node: Node<'a, 'i>) -> impl Iterator<Item = Node<'a, 'i>> {
    let annotations = elements(node).filter(|it| tag(*it) == "annotation");
    let information = annotations.flat_map(elements);
    (information.filter(|it| tag(*it) == "appinfo")).flat_map(elements)
}

/// The values of the annotations of one name, which is not among the [`Mark`]s.
fn said<'a>(node: Node<'a, '_>, name: &'a str) -> impl Iterator<Item = &'a str> {
    information(node).filter_map(move |it| match &*tag(it) {
        "annotate" if attribute(it, "type")?.value() == name => {
            Some(it.attribute("value").unwrap_or_default())
        }
        other => it.text().filter(|_| other == name),
    })
}

impl Reader<'_> {
    fn unmapped(&self, node: Node<'_, '_>) -> Error {
        let name = quoted(node.tag_name().name());
        let error = place(self.file, node).error(format!("{name} has no DDS form here"));
        error.help("the schema must follow the mapping of IDL to XML Schema")
    }

    fn top(&mut self, node: Node<'_, '_>, roots: &HashSet<&str>) -> Result<()> {
        let content = match &*tag(node) {
            "include" | "import" => return self.include(node),
            "complextype" | "simpletype" => node,
            "element" => match child(node, &["complextype", "simpletype"]) {
                Some(content) => content,
                None => return Ok(()),
            },
            _ => return Err(self.unmapped(node)),
        };
        let mut sources = elements(content)
            .flat_map(elements)
            .filter_map(|it| it.attribute("source"));
        if sources.any(|source| source.trim().ends_with("/Annotation/Definition")) {
            return Ok(());
        }
        let (written, place) = required(self.file, node, "name")?;
        let name = Name::scoped(&written.replace('.', "::"), place.clone())?;
        let mut annotations = self.annotations(content)?;
        let is_stated = |it: &Annotation| {
            matches!(
                it.mark,
                Mark::Extensibility | Mark::Final | Mark::Appendable | Mark::Mutable
            )
        };
        let body = match &*tag(content) {
            "simpletype" => self.simple_body(content)?,
            _ => self.complex_body(content, annotations.iter().any(is_stated))?,
        };
        // The mapping makes up such names for the arrays and sequences of members.
        let is_made_up = ["ArrayOf", "SequenceOf"]
            .iter()
            .any(|it| written.contains(it));
        if is_made_up && said(content, "typedef").next().is_none() {
            annotations.push(Annotation::bare(Mark::Anonymous, &place));
        }
        if node == content && !roots.is_empty() && !roots.contains(written) {
            annotations.insert(0, Annotation::bare(Mark::DefaultNested, &place));
        }
        (self.loader).define(Scope::default().define(&name, &annotations, body)?)
    }

    fn include(&mut self, node: Node<'_, '_>) -> Result<()> {
        match attribute(node, "schemaLocation") {
            Some(it) if node.attribute("namespace") != Some(DDS) => {
                self.loader.include(it.value(), &self.file.with(it.range()))
            }
            _ => Ok(()),
        }
    }

    fn annotations(&mut self, node: Node<'_, '_>) -> Result<Vec<Annotation>> {
        self.loader.spend(4, &place(self.file, node))?;
        let mut annotations = notes(self.file, node);
        for it in information(node) {
            let place = place(self.file, it);
            if tag(it) == "ordinal" {
                let value = it.text().unwrap_or_default();
                annotations.push(Annotation::with_text(Mark::Value, value, &place));
            }
            let Some(name) = attribute(it, "type").map(|it| it.value()) else {
                continue;
            };
            let parameters = || it.attributes().filter(|it| it.name() != "type");
            if parameters().next().is_none() {
                annotations.extend(Mark::named(name).map(|mark| Annotation::bare(mark, &place)));
            }
            annotations.extend(parameters().filter_map(|parameter| {
                let mark = Mark::of_parameter(name, parameter.name())?;
                let place = self.file.with(parameter.range());
                Some(Annotation::with_text(mark, parameter.value(), &place))
            }));
        }
        Ok(annotations)
    }

    /// The type that an attribute names.
    fn reference(&self, node: Node<'_, '_>, name: &str) -> Result<Spec> {
        let (text, place) = required(self.file, node, name)?;
        let (prefix, local) = (text.split_once(':')).map_or((None, text), |it| (Some(it.0), it.1));
        let basic = match node.lookup_namespace_uri(prefix) {
            Some(SCHEMA) => match PRIMITIVES
                .iter()
                .find(|it| it.0.eq_ignore_ascii_case(local))
            {
                Some((_, primitive)) => Some(Spec::Primitive(*primitive)),
                None if local.eq_ignore_ascii_case("string") => Spec::basic(local),
                None => {
                    let error = place.error(format!("{} has no DDS form", quoted(text)));
                    let known = PRIMITIVES.iter().map(|it| it.0).chain(["string"]);
                    return Err(error.suggest(local, known));
                }
            },
            Some(DDS) => Spec::basic(local),
            _ => None,
        };
        let named = || Name::scoped(&format!("::{}", local.replace('.', "::")), place);
        basic.map_or_else(|| named().map(Spec::Named), Ok)
    }

    /// Makes `spec` the DDS type that an annotation of `node` names, if XML Schema has no such type.
    fn refined(node: Node<'_, '_>, spec: Spec) -> Spec {
        match (said(node, "basic").next().and_then(Spec::basic), spec) {
            (Some(Spec::String { wide, .. }), Spec::String { bound, .. }) => {
                Spec::String { wide, bound }
            }
            (refined, spec) => refined.unwrap_or(spec),
        }
    }

    fn restriction(&self, simple: Node<'_, '_>) -> Result<Spec> {
        let restriction = parts(simple).next().unwrap_or(simple);
        if tag(restriction) != "restriction" || child(restriction, &["enumeration"]).is_some() {
            return Err(self.unmapped(restriction));
        }
        let spec = self.reference(restriction, "base")?;
        let facet = child(restriction, &["maxlength", "length"]);
        let (Spec::String { wide, .. }, Some(facet)) = (&spec, facet) else {
            return Ok(spec);
        };
        Ok(match (required(self.file, facet, "value")?, *wide) {
            (("1", _), false) if tag(facet) == "length" => Spec::Primitive(Primitive::Char8),
            ((bound, place), wide) => {
                let bound = Some(Expression::from_text(bound, &place));
                Spec::String { wide, bound }
            }
        })
    }

    fn simple_body(&mut self, node: Node<'_, '_>) -> Result<Body> {
        let list = child(node, &["list"]).and_then(|list| child(list, &["simpletype"]));
        let restriction = child(list.unwrap_or(node), &["restriction"]);
        let mut items = Vec::new();
        for it in restriction.into_iter().flat_map(parts) {
            if tag(it) == "enumeration" {
                let (name, place) = required(self.file, it, "value")?;
                let (name, annotations) = (Name::simple(name, place)?, self.annotations(it)?);
                items.push(Item { name, annotations });
            }
        }
        Ok(match list {
            Some(_) => Body::Bitmask(items),
            None if items.is_empty() => Body::Alias(Self::refined(node, self.restriction(node)?)),
            None => Body::Enum(items),
        })
    }

    /// `maxOccurs`, with `None` for no bound.
    fn most(&self, node: Node<'_, '_>) -> Option<Expression> {
        let most = attribute(node, "maxOccurs").filter(|it| it.value() != "unbounded")?;
        let place = self.file.with(most.range());
        Some(Expression::from_text(most.value(), &place))
    }

    /// An array or a sequence, by how often `node` occurs.
    fn repeated(&self, node: Node<'_, '_>, element: Element) -> Spec {
        let [least, most] = ["minOccurs", "maxOccurs"].map(|it| node.attribute(it).unwrap_or("1"));
        match self.most(node) {
            Some(length) if least == most => Spec::Array(element.into(), vec![length]),
            bound => Spec::Sequence(element.into(), bound),
        }
    }

    fn element(&mut self, node: Node<'_, '_>) -> Result<Element> {
        if tag(node) != "element" {
            return Err(self.unmapped(node));
        }
        self.depth += 1;
        if self.depth > 2 * MAX_NESTING {
            return Err(too_deep(&place(self.file, node)));
        }
        let spec = match parts(node).next() {
            None => self.reference(node, "type")?,
            Some(inner) if tag(inner) == "simpletype" => self.restriction(inner)?,
            Some(inner) => self.collection(inner)?.ok_or_else(|| {
                let error = place(self.file, inner).error("this type has no name");
                error.help("define it at the top of the schema")
            })?,
        };
        self.depth -= 1;
        Ok(Element {
            spec: Self::refined(node, spec),
            annotations: self.annotations(node)?,
        })
    }

    /// The array, sequence or map that a complex type is, if it is one.
    fn collection(&mut self, complex: Node<'_, '_>) -> Result<Option<Spec>> {
        let Some(sequence) = child(complex, &["sequence"]) else {
            return Ok(None);
        };
        let inner: Vec<_> = parts(sequence).take(3).collect();
        let name = |node: Node<'_, '_>| {
            let name = node.attribute("name").unwrap_or_default();
            name.trim_end_matches(|c: char| c.is_ascii_digit())
                .to_owned()
        };
        Ok(match inner[..] {
            [item] if name(item) == "item" && item.has_attribute("maxOccurs") => {
                let element = self.element(item)?;
                Some(self.repeated(item, element))
            }
            [key, value] if name(key) == "key" && sequence.has_attribute("maxOccurs") => {
                let pair = [self.element(key)?, self.element(value)?];
                Some(Spec::Map(pair.into(), self.most(sequence)))
            }
            _ => None,
        })
    }

    fn member(&mut self, node: Node<'_, '_>, is_case: bool) -> Result<Member> {
        let Element {
            mut spec,
            mut annotations,
        } = self.element(node)?;
        let (name, place) = required(self.file, node, "name")?;
        if node.attribute("maxOccurs").is_some_and(|most| most != "1") {
            spec = self.repeated(node, spec.into());
        } else if node.attribute("minOccurs") == Some("0") && !is_case {
            annotations.insert(0, Annotation::bare(Mark::Optional, &place));
        }
        if let Some(it) = attribute(node, "default") {
            let place = self.file.with(it.range());
            annotations.insert(0, Annotation::with_text(Mark::Default, it.value(), &place));
        }
        Ok(Member {
            name: Name::simple(name, place)?,
            spec,
            annotations,
        })
    }

    fn complex_body(&mut self, node: Node<'_, '_>, is_aggregate: bool) -> Result<Body> {
        if !is_aggregate && let Some(spec) = self.collection(node)? {
            return Ok(Body::Alias(spec));
        }
        let (mut content, mut base) = (node, None);
        if let Some(derivation) = child(node, &["complexcontent"]).and_then(|it| parts(it).next()) {
            match self.reference(derivation, "base")? {
                Spec::Named(name)
                    if tag(derivation) == "extension" && parts(derivation).next().is_some() =>
                {
                    (content, base) = (derivation, Some(name));
                }
                spec => return Ok(Body::Alias(spec)),
            }
        }
        let sequence = child(content, &["sequence", "all"]);
        // The mapping gives a value type the attribute `id`.
        let is_stray =
            |it: &Node<'_, '_>| Some(*it) != sequence && it.attribute("name") != Some("id");
        if let Some(stray) = parts(content).find(is_stray) {
            return Err(self.unmapped(stray));
        }
        let inner: Vec<_> = sequence.into_iter().flat_map(parts).collect();
        if let [discriminator, choice] = inner[..]
            && tag(choice) == "choice"
        {
            let cases = parts(choice)
                .map(|it| self.case(it))
                .collect::<Result<_>>()?;
            return Ok(Body::Union(self.element(discriminator)?, cases));
        }
        let members = inner.into_iter().map(|it| self.member(it, false));
        let members = members.collect::<Result<Vec<_>>>()?;
        if said(node, "bitset").next().is_some() {
            let fields = members.into_iter().map(bitfield).collect::<Result<_>>()?;
            return Ok(Body::Bitset(base, fields));
        }
        Ok(Body::Struct(base, members))
    }

    /// Its labels are in annotations, or in a comment before it, as in `<!-- case 1,2 -->`.
    fn case(&mut self, node: Node<'_, '_>) -> Result<Case> {
        let member = self.member(node, true)?;
        let mut lists: Vec<_> = said(node, "case").collect();
        if lists.is_empty() {
            let before = node
                .prev_siblings()
                .skip(1)
                .take_while(|it| !it.is_element());
            let comments = before.filter(Node::is_comment).filter_map(|it| it.text());
            lists.extend(comments.filter_map(|text| text.trim().strip_prefix("case ")));
        }
        let mut labels = Vec::new();
        for label in lists
            .into_iter()
            .flat_map(|list| list.split(','))
            .map(str::trim)
        {
            self.loader.spend(4, &member.name.place)?;
            labels.push(
                (label != "default").then(|| Expression::from_text(label, &member.name.place)),
            );
        }
        Ok(Case { labels, member })
    }
}

fn bitfield(member: Member) -> Result<Bitfield> {
    let value = |mark| {
        let mut annotations = member.annotations.iter();
        annotations.find(|it| it.mark == mark)?.value.clone()
    };
    let missing = || member.name.place.error("this has no `bit_bound`");
    Ok(Bitfield {
        bits: value(Mark::BitBound).ok_or_else(missing)?,
        position: value(Mark::Position),
        name: Some(member.name),
        holder: Some(member.spec),
    })
}
