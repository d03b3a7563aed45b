//! Writes `<types>`.

use taktgate_xtypes::idl::{Applied, Outline, Part, keyword};
use taktgate_xtypes::{ElementFlags, Library, Primitive, Type};

use crate::markup::{Attributes, DECLARATION, Markup, value};
use crate::syntax::{joined, split};

struct Writer<'a> {
    library: &'a Library,
    out: Markup,
    /// The modules that are open.
    modules: Vec<&'a str>,
    /// The type that is being written.
    owner: &'a str,
    aliases: usize,
}

pub(crate) fn write(library: &Library) -> String {
    let mut writer = Writer {
        library,
        out: Markup::default(),
        modules: Vec::new(),
        owner: "",
        aliases: 0,
    };
    (writer.out).open("types", &[("xmlns", "http://www.omg.org/dds")]);
    for (ty, is_forward) in library.declarations() {
        writer.owner = ty.name().unwrap_or_default();
        let (module, name) = split(writer.owner);
        writer.enter(module);
        match is_forward {
            true => (writer.out).empty("forward_dcl", &[("name", name), ("kind", keyword(ty))]),
            false => writer.definition(ty, name),
        }
    }
    writer.enter("");
    writer.out.close();
    DECLARATION.to_owned() + &writer.out.text
}

fn attributes(name: &str, of_type: Attributes, annotations: &[Applied]) -> Attributes {
    let annotations = annotations.iter().map(|(name, argument)| {
        let name = match *name {
            "bit_bound" => "bitBound",
            "default_literal" => "defaultLiteral",
            "must_understand" => "mustUnderstand",
            "try_construct" => "tryConstruct",
            same => same,
        };
        (name, value(argument))
    });
    let name = (!name.is_empty()).then(|| ("name", name.to_owned()));
    (name.into_iter().chain(of_type).chain(annotations)).collect()
}

/// What the attributes of one element can say, from that which binds least (7.3.2.4.4).
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Level {
    Map,
    Array,
    Sequence,
    Simple,
}

impl<'a> Writer<'a> {
    fn enter(&mut self, module: &'a str) {
        let path: Vec<_> = module.split("::").filter(|it| !it.is_empty()).collect();
        while !path.starts_with(&self.modules) {
            self.modules.pop();
            self.out.close();
        }
        for name in &path[self.modules.len()..] {
            self.out.open("module", &[("name", name)]);
        }
        self.modules = path;
    }

    fn definition(&mut self, ty: &Type, name: &str) {
        let outline = Outline::of(ty);
        // First, since the aliases that they need go before the type.
        let types = outline
            .parts
            .iter()
            .map(|part| part.ty.as_ref().map(|ty| self.ty(ty)));
        let types: Vec<_> = types.map(Option::unwrap_or_default).collect();
        let own = match ty {
            Type::Alias(alias) => self.ty(&alias.ty),
            Type::Struct(it) if let Some(base) = &it.base => {
                vec![("baseType", self.reference(&base.name))]
            }
            _ => Vec::new(),
        };
        (self.out).open(keyword(ty), &attributes(name, own, &outline.annotations));
        if let Some(it) = &outline.verbatim {
            let attributes = [("language", &it.language), ("placement", &it.placement)];
            self.out.open("verbatim", &attributes);
            self.out.start("text");
            self.out.close_with(&it.text);
            self.out.close();
        }
        if let Type::Union(it) = ty {
            let mut attributes = self.ty(&it.discriminator);
            attributes.extend(it.key.then(|| ("key", "true".into())));
            self.out.empty("discriminator", &attributes);
        }
        for (at, (part, of_type)) in outline.parts.iter().zip(types).enumerate() {
            self.part(
                ty,
                at,
                part,
                attributes(&part.name, of_type, &part.annotations),
            );
        }
        self.out.close();
    }

    fn part(&mut self, owner: &Type, at: usize, part: &Part, mut attributes: Attributes) {
        match owner {
            Type::Enum(_) => self.out.empty("enumerator", &attributes),
            Type::Bitmask(_) => {
                // The schema requires it.
                attributes.extend(
                    part.annotations
                        .is_empty()
                        .then(|| ("position", at.to_string())),
                );
                self.out.empty("flag", &attributes);
            }
            Type::Bitset(_) => self.out.empty("bitfield", &attributes),
            Type::Union(_) => {
                self.out.start("case");
                for label in &part.labels {
                    (self.out).empty("caseDiscriminator", &[("value", value(label))]);
                }
                self.out.empty("member", &attributes);
                self.out.close();
            }
            _ => self.out.empty("member", &attributes),
        }
    }

    /// A full name, which starts with `::` only where an inner name would hide it.
    fn reference(&self, name: &str) -> String {
        let mut scopes =
            std::iter::successors(Some(self.owner), |it| Some(it.rsplit_once("::")?.0));
        match scopes.any(|scope| self.library.get(&joined(scope, name)).is_some()) {
            true => format!("::{name}"),
            false => name.to_owned(),
        }
    }

    fn ty(&mut self, ty: &Type) -> Attributes {
        let limit = |bound: &Option<u32>| bound.map_or_else(|| "-1".into(), |it| it.to_string());
        let (mut attributes, own) = match ty {
            Type::Map {
                key,
                element,
                bound,
                flags,
            } => {
                let mut own = vec![("mapMaxLength", limit(bound))];
                let names = [
                    "mapKeyType",
                    "mapKeyNonBasicTypeName",
                    "mapKeyStringMaxLength",
                ];
                own.extend(self.simple(key, names));
                (self.element(element, *flags, Level::Map), own)
            }
            Type::Array {
                element,
                dimensions,
                flags,
            } => {
                let lengths: Vec<_> = dimensions.iter().map(u32::to_string).collect();
                let own = vec![("arrayDimensions", lengths.join(","))];
                (self.element(element, *flags, Level::Array), own)
            }
            Type::Sequence {
                element,
                bound,
                flags,
            } => {
                let own = vec![("sequenceMaxLength", limit(bound))];
                (self.element(element, *flags, Level::Sequence), own)
            }
            _ => return self.simple(ty, ["type", "nonBasicTypeName", "stringMaxLength"]),
        };
        attributes.extend(own);
        attributes
    }

    /// What attributes cannot say goes into an alias, with a comment by which the reader undoes it.
    fn element(&mut self, ty: &Type, flags: ElementFlags, outer: Level) -> Attributes {
        let level = match ty {
            Type::Map { .. } => Level::Map,
            Type::Array { .. } => Level::Array,
            Type::Sequence { .. } => Level::Sequence,
            _ => Level::Simple,
        };
        let of_type = self.ty(ty);
        if level > outer && flags == ElementFlags::default() {
            return of_type;
        }
        let module = split(self.owner).0;
        let name = loop {
            self.aliases += 1;
            let name = joined(module, &format!("Anonymous{}", self.aliases));
            if self.library.get(&name).is_none() {
                break name;
            }
        };
        let alias = attributes(split(&name).1, of_type, &flags.applied());
        self.out.empty("typedef", &alias);
        self.out.comment("@anonymous");
        self.ty(&Type::forward(name))
    }

    fn simple(&self, ty: &Type, [kind, name, bound]: [&'static str; 3]) -> Attributes {
        let (word, more) = match ty {
            Type::Primitive(primitive) => (basic(*primitive), None),
            Type::String { bound: it } => ("string", it.map(|it| (bound, it.to_string()))),
            Type::WideString { bound: it } => ("wstring", it.map(|it| (bound, it.to_string()))),
            _ => ("nonBasic", ty.name().map(|it| (name, self.reference(it)))),
        };
        [(kind, word.to_owned())].into_iter().chain(more).collect()
    }
}

/// Table 26.
pub(crate) fn basic(primitive: Primitive) -> &'static str {
    match primitive {
        Primitive::Octet => "byte",
        Primitive::Char8 => "char8",
        Primitive::Char16 => "char16",
        Primitive::Float32 => "float32",
        Primitive::Float64 => "float64",
        Primitive::Float128 => "float128",
        same => same.keyword(),
    }
}
