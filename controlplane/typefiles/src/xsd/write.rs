//! Writes a schema by which the well-formed XML of a sample is valid.

use std::collections::HashMap;

use taktgate_xtypes::idl::{Applied, Argument, Outline, Part};
use taktgate_xtypes::{Library, Primitive, Type, Verbatim};

use super::{PRIMITIVES, SCHEMA};
use crate::markup::{Attributes, DECLARATION, Markup, value};
use crate::syntax::split;
use crate::xml::basic;

const ANNOTATIONS: &str = "http://www.omg.org/Type";
const USAGE: &str = "http://www.omg.org/Type/Annotation/Usage";

struct Writer(Markup);

pub(crate) fn write(library: &Library) -> String {
    let mut writer = Writer(Markup::default());
    (writer.0).open(
        "xsd:schema",
        &[("xmlns:xsd", SCHEMA), ("xmlns:omg", ANNOTATIONS)],
    );
    let mut namesakes = HashMap::<_, usize>::new();
    for name in library.iter().filter_map(Type::name) {
        *namesakes.entry(split(name).1).or_default() += 1;
    }
    for (ty, _) in library.declarations().into_iter().filter(|it| !it.1) {
        writer.definition(ty);
        let is_topic = match ty {
            Type::Struct(ty) => !ty.annotations.nested,
            Type::Union(ty) => !ty.annotations.nested,
            _ => false,
        };
        // 7.3.3.3 names the root of a sample with its modules, and 7.4.4 without them.
        let (full, (module, local)) = (dotted(ty), split(ty.name().unwrap_or_default()));
        let short = (!module.is_empty() && namesakes[local] == 1).then_some(local);
        for name in [&*full].into_iter().chain(short).filter(|_| is_topic) {
            (writer.0).empty("xsd:element", &[("name", name), ("type", &full)]);
        }
    }
    writer.0.close();
    DECLARATION.to_owned() + &writer.0.text
}

fn dotted(ty: &Type) -> String {
    ty.name().unwrap_or_default().replace("::", ".")
}

/// For a type that is no collection: the nearest type of XML Schema, the greatest length of its
/// text, and the annotation that tells it from the type that is exactly that.
fn nearest(ty: &Type) -> Option<(String, Option<u32>, Option<Applied>)> {
    let (name, bound, word) = match ty {
        Type::Primitive(it) => match (it, PRIMITIVES.iter().find(|known| known.1 == *it)) {
            (_, Some((name, _))) => (*name, None, None),
            (Primitive::UInt8, _) => ("unsignedByte", None, Some(basic(*it))),
            (Primitive::Float128, _) => ("double", None, Some(basic(*it))),
            _ => ("string", Some(1), Some(basic(*it))),
        },
        Type::String { bound } => ("string", *bound, None),
        Type::WideString { bound } => ("string", *bound, Some("wstring")),
        _ => return ty.name().map(|_| (dotted(ty), None, None)),
    };
    let refinement = word.map(|word| ("basic", Argument::Word(word)));
    Some((format!("xsd:{name}"), bound, refinement))
}

fn occurs(least: impl ToString, most: Option<u32>) -> Attributes {
    let most = most.map_or_else(|| "unbounded".into(), |most| most.to_string());
    vec![("minOccurs", least.to_string()), ("maxOccurs", most)]
}

impl Writer {
    fn annotate(&mut self, annotations: &[Applied], verbatim: Option<&Verbatim>) {
        if annotations.is_empty() && verbatim.is_none() {
            return;
        }
        self.0.start("xsd:annotation");
        self.0.open("xsd:appinfo", &[("source", USAGE)]);
        for (name, argument) in annotations {
            let value = (!matches!(argument, Argument::None)).then(|| ("value", value(argument)));
            let attributes = [("omg:type", (*name).to_owned())].into_iter().chain(value);
            self.0.empty("omg:annotate", &Vec::from_iter(attributes));
        }
        if let Some(it) = verbatim {
            let text = |text: &str| value(&Argument::Text(text.to_owned()));
            let attributes = [
                ("omg:type", text("verbatim")),
                ("language", text(&it.language)),
                ("placement", text(&it.placement)),
                ("text", text(&it.text)),
            ];
            self.0.empty("omg:annotate", &attributes);
        }
        self.0.close();
        self.0.close();
    }

    fn definition(&mut self, ty: &Type) {
        let mut outline = Outline::of(ty);
        let is_simple = match ty.resolved() {
            Type::Bitset(_) => false,
            Type::String { .. } | Type::WideString { .. } => true,
            other => other.holder().is_some(),
        };
        let tag = if is_simple {
            "xsd:simpleType"
        } else {
            "xsd:complexType"
        };
        self.0.open(tag, &[("name", dotted(ty))]);
        match ty {
            Type::Alias(alias) => {
                outline.annotations.push(("typedef", Argument::None));
                (outline.annotations).extend(nearest(&alias.ty).and_then(|it| it.2));
            }
            Type::Bitset(_) => outline.annotations.push(("bitset", Argument::None)),
            _ => {}
        }
        self.annotate(&outline.annotations, outline.verbatim.as_ref());
        match ty {
            Type::Alias(alias) => match nearest(&alias.ty) {
                Some((base, bound, _)) if is_simple => self.restriction(&base, bound),
                Some((base, ..)) => self.extension(&base, |_| {}),
                None => self.collection(&alias.ty),
            },
            Type::Struct(it) if let Some(base) = &it.base => {
                let base = base.name.replace("::", ".");
                self.extension(&base, |writer| writer.members(&outline.parts));
            }
            Type::Union(it) => {
                self.0.start("xsd:sequence");
                let key = Vec::from_iter(it.key.then_some(("key", Argument::None)));
                self.element("discriminator", &it.discriminator, Vec::new(), key);
                self.0.start("xsd:choice");
                outline.parts.iter().for_each(|part| self.member(part));
                self.0.close();
                self.0.close();
            }
            Type::Enum(_) => self.enumeration(&outline.parts),
            Type::Bitmask(_) => {
                self.0.start("xsd:list");
                self.0.start("xsd:simpleType");
                self.enumeration(&outline.parts);
                self.0.close();
                self.0.close();
            }
            Type::Bitset(it) => {
                for part in &mut outline.parts {
                    let field = it.fields.iter().find(|field| field.name == part.name);
                    let position = field.map(|it| Argument::Constant(it.position.to_string()));
                    part.annotations.extend(position.map(|it| ("position", it)));
                }
                self.members(&outline.parts);
            }
            _ => self.members(&outline.parts),
        }
        self.0.close();
    }

    fn extension(&mut self, base: &str, content: impl FnOnce(&mut Self)) {
        self.0.start("xsd:complexContent");
        self.0.open("xsd:extension", &[("base", base)]);
        content(self);
        self.0.close();
        self.0.close();
    }

    fn restriction(&mut self, base: &str, bound: Option<u32>) {
        self.0.open("xsd:restriction", &[("base", base)]);
        if let Some(bound) = bound {
            (self.0).empty("xsd:maxLength", &[("value", bound.to_string())]);
        }
        self.0.close();
    }

    fn enumeration(&mut self, items: &[Part]) {
        self.0.open("xsd:restriction", &[("base", "xsd:string")]);
        for item in items {
            self.0.open("xsd:enumeration", &[("value", &item.name)]);
            self.annotate(&item.annotations, None);
            self.0.close();
        }
        self.0.close();
    }

    fn members(&mut self, parts: &[Part]) {
        self.0.start("xsd:sequence");
        parts.iter().for_each(|part| self.member(part));
        self.0.close();
    }

    fn member(&mut self, part: &Part) {
        let Some(ty) = &part.ty else {
            return;
        };
        let labels = part.labels.iter().map(|label| ("case", label.clone()));
        let all = labels.chain(part.annotations.iter().cloned());
        let (optional, annotations): (Vec<_>, _) = all.partition(|it| it.0 == "optional");
        let is_required = optional.is_empty() && part.labels.is_empty();
        let occurs = if is_required {
            Vec::new()
        } else {
            occurs(0, Some(1))
        };
        self.element(&part.name, ty, occurs, annotations);
    }

    fn element(&mut self, name: &str, ty: &Type, occurs: Attributes, mut said: Vec<Applied>) {
        let nearest = nearest(ty);
        let mut attributes = vec![("name", name.to_owned())];
        if let Some((base, bound, refinement)) = &nearest {
            attributes.extend(bound.is_none().then(|| ("type", base.clone())));
            said.extend(refinement.clone());
        }
        self.0.open("xsd:element", &[attributes, occurs].concat());
        self.annotate(&said, None);
        match nearest {
            Some((_, None, _)) => {}
            Some((base, bound, _)) => {
                self.0.start("xsd:simpleType");
                self.restriction(&base, bound);
                self.0.close();
            }
            None => {
                self.0.start("xsd:complexType");
                self.collection(ty);
                self.0.close();
            }
        }
        self.0.close();
    }

    fn collection(&mut self, ty: &Type) {
        match ty {
            Type::Map {
                key,
                element,
                bound,
                flags,
            } => {
                self.0.open("xsd:sequence", &occurs(0, *bound));
                self.element("key", key, Vec::new(), Vec::new());
                self.element("value", element, Vec::new(), flags.applied());
            }
            Type::Sequence {
                element,
                bound,
                flags,
            } => {
                self.0.start("xsd:sequence");
                self.element("item", element, occurs(0, *bound), flags.applied());
            }
            Type::Array {
                element,
                dimensions,
                flags,
            } if let [len, rest @ ..] = &dimensions[..] => {
                self.0.start("xsd:sequence");
                let occurs = occurs(len, Some(*len));
                if rest.is_empty() {
                    self.element("item", element, occurs, flags.applied());
                } else {
                    let row = Type::Array {
                        element: element.clone(),
                        dimensions: rest.to_vec(),
                        flags: *flags,
                    };
                    self.element("item", &row, occurs, Vec::new());
                }
            }
            _ => return,
        }
        self.0.close();
    }
}
