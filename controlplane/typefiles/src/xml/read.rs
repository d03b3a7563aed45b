//! Reads `<types>`, as Annex A has it, and as RTI Connext and Fast DDS write it.

use roxmltree::Node;

use super::{attribute, elements, notes, place, required, tag};
use crate::error::{Error, Place, Result, quoted};
use crate::expression::Expression;
use crate::loader::Loader;
use crate::syntax::{
    Annotation, Bitfield, Body, Case, Element, Item, Mark, Member, Name, Scope, Spec, folded,
};

/// The attributes that give a name or a type, and the annotations that are attributes.
const ATTRIBUTES: &str = "name type nonBasicTypeName stringMaxLength sequenceMaxLength \
    arrayDimensions mapMaxLength mapKeyType key_type mapKeyNonBasicTypeName mapKeyStringMaxLength \
    baseType baseClass key optional id hashid mustUnderstand external tryConstruct nonSerialized \
    extensibility nested autoid bitBound defaultLiteral default value position min max unit";
/// Those of vendors, which steer only their code generators.
const VENDORS: &str = "resolvename visibility typemodifier transfermode languagebinding usevector \
    datarepresentation alloweddatarepresentation kind";
const DEFINITIONS: &str = "module struct union enum bitmask bitset typedef const include";

struct Reader<'a> {
    loader: &'a mut Loader,
    file: &'a Place,
}

pub(crate) fn read(loader: &mut Loader, file: &Place, types: Node<'_, '_>) -> Result<()> {
    Reader { loader, file }.definitions(types, &Scope::default())
}

/// The elements in `node`, apart from those that annotate it.
fn parts<'a, 'i>(node: Node<'a, 'i>) -> impl Iterator<Item = Node<'a, 'i>> {
    elements(node).filter(|it| !matches!(&*tag(*it), "annotate" | "verbatim" | "directive"))
}

impl Reader<'_> {
    fn definitions(&mut self, parent: Node<'_, '_>, scope: &Scope) -> Result<()> {
        // Fast DDS wraps each definition in a `<type>`.
        let unwrapped = parts(parent).flat_map(|node| match &*tag(node) {
            "type" => parts(node).collect(),
            _ => vec![node],
        });
        for node in unwrapped {
            self.definition(node, scope)?;
        }
        Ok(())
    }

    fn definition(&mut self, node: Node<'_, '_>, scope: &Scope) -> Result<()> {
        let tag = tag(node);
        match &*tag {
            "annotation" => return Ok(()),
            "include" => {
                let (path, place) = required(self.file, node, "file")?;
                return self.loader.include(path, &place);
            }
            "forwarddcl" | "valuetype" => {}
            _ => self.expect(node, DEFINITIONS)?,
        }
        let (name, place) = required(self.file, node, "name")?;
        let (name, annotations) = (Name::scoped(name, place)?, self.annotations(node)?);
        let body = match &*tag {
            "module" => return self.definitions(node, &scope.enter(&name, annotations)?),
            "struct" | "valuetype" => self.structure(node, &scope.enter(&name, Vec::new())?)?,
            "union" => self.union(node)?,
            "enum" => Body::Enum(self.items(node, "enumerator")?),
            "bitmask" => Body::Bitmask(self.items(node, "flag bit_value")?),
            "bitset" => self.bitset(node)?,
            "typedef" => Body::Alias(self.spec(node)?),
            "const" => Body::Constant(self.spec(node)?, self.required_expression(node, "value")?),
            _ => Body::Forward,
        };
        self.loader.define(scope.define(&name, &annotations, body)?)
    }

    fn expect(&self, node: Node<'_, '_>, known: &str) -> Result<()> {
        let tag = tag(node);
        if known.split(' ').any(|name| folded(name) == tag) {
            return Ok(());
        }
        let name = node.tag_name().name();
        let error = place(self.file, node).error(format!("unknown element {}", quoted(name)));
        let error = error.help(format!("expected {}", known.replace(' ', ", ")));
        Err(error.suggest(name, known.split(' ')))
    }

    fn name(&self, node: Node<'_, '_>) -> Result<Name> {
        let (name, place) = required(self.file, node, "name")?;
        Name::simple(name, place)
    }

    fn expression(&self, node: Node<'_, '_>, name: &str) -> Option<Expression> {
        let found = attribute(node, name)?;
        let place = self.file.with(found.range());
        Some(Expression::from_text(found.value(), &place))
    }

    fn required_expression(&self, node: Node<'_, '_>, name: &str) -> Result<Expression> {
        let (text, place) = required(self.file, node, name)?;
        Ok(Expression::from_text(text, &place))
    }

    /// Also checks the attributes, since a slip in the name of one would change the type unseen.
    fn annotations(&mut self, node: Node<'_, '_>) -> Result<Vec<Annotation>> {
        let mut annotations = Vec::new();
        for it in node.attributes().filter(|it| it.namespace().is_none()) {
            let (name, place) = (it.name(), self.file.with(it.range()));
            self.loader.spend(1, &place)?;
            let word = folded(name);
            let mut known = ATTRIBUTES.split_whitespace().chain(VENDORS.split(' '));
            if let Some(mark) = Mark::named(name) {
                annotations.push(Annotation::with_text(mark, it.value(), &place));
            } else if !known.any(|known| known.eq_ignore_ascii_case(name) || folded(known) == word)
            {
                let error = place.error(format!("unknown attribute {}", quoted(name)));
                match error.suggest(name, ATTRIBUTES.split_whitespace()) {
                    error @ Error { help: Some(_), .. } => return Err(error),
                    error => self.loader.warn(|| format!("{error} is ignored")),
                }
            }
        }
        for child in elements(node) {
            match &*tag(child) {
                "annotate" => self.applied(child, &mut annotations)?,
                "verbatim" => self.verbatim(child, &mut annotations),
                _ => {}
            }
        }
        annotations.append(&mut notes(self.file, node));
        Ok(annotations)
    }

    fn applied(&self, node: Node<'_, '_>, annotations: &mut Vec<Annotation>) -> Result<()> {
        let (name, place) = required(self.file, node, "name")?;
        if elements(node).next().is_none() {
            annotations.extend(Mark::named(name).map(|mark| Annotation::bare(mark, &place)));
        }
        for parameter in elements(node) {
            let mark = Mark::of_parameter(name, required(self.file, parameter, "name")?.0);
            annotations.extend(mark.map(|mark| Annotation {
                value: self.expression(parameter, "value"),
                ..Annotation::bare(mark, &place)
            }));
        }
        Ok(())
    }

    fn verbatim(&self, node: Node<'_, '_>, annotations: &mut Vec<Annotation>) {
        let place = place(self.file, node);
        let text = elements(node).next().unwrap_or(node).text();
        let attributes = node.attributes().map(|it| (it.name(), it.value()));
        for (parameter, text) in attributes.chain([("text", text.unwrap_or_default())]) {
            let mark = Mark::of_parameter("verbatim", parameter);
            annotations.extend(mark.map(|mark| Annotation {
                value: Some(Expression::string(text, &place)),
                ..Annotation::bare(mark, &place)
            }));
        }
    }

    /// A type by the attributes that give its kind, its name and the bound of a string.
    fn simple(&self, node: Node<'_, '_>, [kind, name, bound]: [&str; 3]) -> Result<Spec> {
        let (text, place) = match attribute(node, name) {
            Some(_) => required(self.file, node, name)?,
            None => required(self.file, node, kind)?,
        };
        let basic = attribute(node, kind).and_then(|it| Spec::basic(it.value().trim()));
        match (basic, attribute(node, name)) {
            (Some(_), Some(_)) => Err(place.error(format!("this needs `{kind}=\"nonBasic\"`"))),
            (Some(Spec::String { wide, .. }), None) => {
                let bound = self.expression(node, bound);
                Ok(Spec::String { wide, bound })
            }
            (Some(basic), None) => Ok(basic),
            (None, None) if folded(text) == "nonbasic" => {
                Err(place.error(format!("this needs a `{name}`")))
            }
            (None, _) => Name::scoped(text, place).map(Spec::Named),
        }
    }

    /// Strings bind most tightly, then sequences, arrays and maps (7.3.2.4.4).
    fn spec(&mut self, node: Node<'_, '_>) -> Result<Spec> {
        let mut spec = self.simple(node, ["type", "nonBasicTypeName", "stringMaxLength"])?;
        if let Some(bound) = self.expression(node, "sequenceMaxLength") {
            spec = spec.sequence(Some(bound));
        }
        if let Some(dimensions) = attribute(node, "arrayDimensions") {
            let place = self.file.with(dimensions.range());
            let lengths = dimensions.value().split(',');
            self.loader.spend(4 * lengths.clone().count(), &place)?;
            spec = spec.array(
                lengths
                    .map(|it| Expression::from_text(it, &place))
                    .collect(),
            );
        }
        let bound = self.expression(node, "mapMaxLength");
        let kind = attribute(node, "key_type").map_or("mapKeyType", |_| "key_type");
        if bound.is_some() || attribute(node, kind).is_some() {
            let key = self.simple(
                node,
                [kind, "mapKeyNonBasicTypeName", "mapKeyStringMaxLength"],
            )?;
            spec = Spec::Map([key.into(), spec.into()].into(), bound);
        }
        Ok(spec)
    }

    fn member(&mut self, node: Node<'_, '_>) -> Result<Member> {
        self.expect(node, "member")?;
        if let Some(inner) = parts(node).next() {
            self.expect(inner, "annotate")?;
        }
        Ok(Member {
            annotations: self.annotations(node)?,
            name: self.name(node)?,
            spec: self.spec(node)?,
        })
    }

    fn base(&self, node: Node<'_, '_>) -> Result<Option<Name>> {
        let base = attribute(node, "baseType").or_else(|| attribute(node, "baseClass"));
        let name = base.map(|it| Name::scoped(it.value().trim(), self.file.with(it.range())));
        name.transpose()
    }

    fn structure(&mut self, node: Node<'_, '_>, scope: &Scope) -> Result<Body> {
        let mut members = Vec::new();
        for part in parts(node) {
            match &*tag(part) {
                "const" => self.definition(part, scope)?,
                _ => members.push(self.member(part)?),
            }
        }
        Ok(Body::Struct(self.base(node)?, members))
    }

    fn union(&mut self, node: Node<'_, '_>) -> Result<Body> {
        let (mut discriminator, mut cases) = (None, Vec::new());
        for part in parts(node) {
            self.expect(part, "discriminator case")?;
            if tag(part) == "case" {
                cases.push(self.case(part)?);
                continue;
            }
            discriminator = Some(Element {
                annotations: self.annotations(part)?,
                spec: self.spec(part)?,
            });
        }
        let missing = || place(self.file, node).error("this has no <discriminator>");
        Ok(Body::Union(discriminator.ok_or_else(missing)?, cases))
    }

    fn case(&mut self, node: Node<'_, '_>) -> Result<Case> {
        let (mut labels, mut members) = (Vec::new(), Vec::new());
        for part in parts(node) {
            self.expect(part, "caseDiscriminator member")?;
            if tag(part) == "member" {
                members.push(self.member(part)?);
                continue;
            }
            let (label, place) = required(self.file, part, "value")?;
            labels.push((label != "default").then(|| Expression::from_text(label, &place)));
        }
        match <[Member; 1]>::try_from(members) {
            Ok([member]) => Ok(Case { labels, member }),
            Err(_) => Err(place(self.file, node).error("a case has one member")),
        }
    }

    fn items(&mut self, node: Node<'_, '_>, tags: &str) -> Result<Vec<Item>> {
        let item = |part| {
            self.expect(part, tags)?;
            Ok(Item {
                annotations: self.annotations(part)?,
                name: self.name(part)?,
            })
        };
        parts(node).map(item).collect()
    }

    fn bitset(&mut self, node: Node<'_, '_>) -> Result<Body> {
        let mut fields = Vec::new();
        for part in parts(node) {
            self.expect(part, "bitfield")?;
            self.annotations(part)?;
            let is_named = attribute(part, "name").is_some_and(|it| !it.value().is_empty());
            fields.push(Bitfield {
                name: is_named.then(|| self.name(part)).transpose()?,
                bits: self.required_expression(part, "bit_bound")?,
                position: self.expression(part, "position"),
                holder: attribute(part, "type")
                    .map(|_| self.spec(part))
                    .transpose()?,
            });
        }
        Ok(Body::Bitset(self.base(node)?, fields))
    }
}
