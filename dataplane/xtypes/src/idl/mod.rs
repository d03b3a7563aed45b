//! Types as IDL 4 text, and the [`Outline`] from which the other text forms are written too.

mod outline;

pub use self::outline::{Applied, Argument, Outline, Part, escape, quote};
use crate::{ElementFlags, Library, StructType, Type, Verbatim};

const INDENT: &str = "    ";

impl StructType {
    /// Self-contained IDL for this type, after the types that it uses, which are marked as nested.
    pub fn to_idl(&self) -> String {
        write(&Library::of(&self.clone().into()), Some(&self.name))
    }
}

impl Library {
    /// Self-contained IDL for all of the types.
    pub fn to_idl(&self) -> String {
        write(self, None)
    }
}

fn write(library: &Library, topic: Option<&str>) -> String {
    let declarations = library.declarations().into_iter().map(|(ty, is_forward)| {
        let name = ty.name().unwrap_or_default();
        let mut writer = Writer {
            library,
            owner: name,
            lines: Vec::new(),
        };
        match is_forward {
            true => writer.lines.push(format!("{};", heading(ty))),
            false => writer.definition(ty, topic.is_some_and(|topic| topic != name)),
        }
        let mut lines = writer.lines;
        for module in name.rsplit("::").skip(1).map(escape) {
            lines.iter_mut().for_each(|line| line.insert_str(0, INDENT));
            lines.insert(0, format!("module {module} {{"));
            lines.push("};".to_owned());
        }
        lines.join("\n") + "\n"
    });
    declarations.collect::<Vec<_>>().join("\n")
}

/// Writes one definition, after the aliases made up for it: IDL has no array within a sequence.
struct Writer<'a> {
    library: &'a Library,
    owner: &'a str,
    lines: Vec<String>,
}

impl Writer<'_> {
    fn definition(&mut self, ty: &Type, is_nested: bool) {
        let mut outline = Outline::of(ty);
        let is_marked = outline.annotations.iter().any(|it| it.0 == "nested");
        if is_nested && !is_marked && matches!(ty, Type::Struct(_) | Type::Union(_)) {
            outline.annotations.push(("nested", Argument::None));
        }
        let prefix = annotations(&outline.annotations);
        let head = match ty {
            Type::Alias(alias) => {
                let declaration = self.declaration(&alias.ty, &local(&alias.name));
                return self.lines.push(format!("{prefix}typedef {declaration};"));
            }
            Type::Struct(it) if let Some(base) = &it.base => format!(" : {}", scoped(&base.name)),
            Type::Union(it) => {
                let key = if it.key { "@key " } else { "" };
                format!(" switch ({key}{})", self.spelling(&it.discriminator))
            }
            _ => String::new(),
        };
        let mut body = Vec::new();
        for (at, part) in outline.parts.iter().enumerate() {
            body.extend(part.labels.iter().map(|label| match label {
                Argument::Word(word) => format!("{word}:"),
                label => format!("case {}:", argument(label)),
            }));
            let (name, said) = (escape(&part.name), annotations(&part.annotations));
            let indent = if part.labels.is_empty() { "" } else { INDENT };
            body.push(match (ty, &part.ty) {
                (Type::Bitset(_), _) => bitfield(part),
                (_, Some(ty)) => format!("{indent}{said}{};", self.declaration(ty, &name)),
                _ if at + 1 == outline.parts.len() => format!("{said}{name}"),
                _ => format!("{said}{name},"),
            });
        }
        self.lines.extend(outline.verbatim.as_ref().map(verbatim));
        (self.lines).extend((!prefix.is_empty()).then(|| prefix.trim_end().to_owned()));
        self.lines.push(format!("{}{head} {{", heading(ty)));
        (self.lines).extend(body.into_iter().map(|line| format!("{INDENT}{line}")));
        self.lines.push("};".to_owned());
    }

    fn declaration(&mut self, ty: &Type, name: &str) -> String {
        let Type::Array {
            element,
            dimensions,
            flags,
        } = ty
        else {
            return format!("{} {name}", self.spelling(ty));
        };
        let mut declarator = match &*annotations(&flags.applied()) {
            "" => name.to_owned(),
            said => format!("{name} {said}"),
        };
        declarator.extend(dimensions.iter().map(|len| format!("[{len}]")));
        self.declaration(element, &declarator)
    }

    fn spelling(&mut self, ty: &Type) -> String {
        match ty {
            Type::Sequence {
                element,
                bound,
                flags,
            } => self.template("sequence<", element, *flags, *bound),
            Type::Map {
                key,
                element,
                bound,
                flags,
            } => {
                let start = format!("map<{}, ", self.spelling(key));
                self.template(&start, element, *flags, *bound)
            }
            Type::Array { .. } => {
                // Spelling the element may add typedefs, so the name is chosen after it.
                let declaration = self.declaration(ty, "\0");
                let stem = self.owner.trim_start_matches('_').replace("::", "_");
                let mut name = format!("{stem}_array{}", self.lines.len());
                let module = self.owner.rsplit_once("::").map_or("", |it| it.0);
                while self.library.get(&format!("{module}::{name}")).is_some() {
                    name.push('_');
                }
                let declaration = declaration.replace('\0', &name);
                self.lines.push(format!("typedef {declaration};"));
                name
            }
            _ => ty.name().map_or_else(|| ty.to_string(), scoped),
        }
    }

    fn template(
        &mut self,
        start: &str,
        element: &Type,
        flags: ElementFlags,
        bound: Option<u32>,
    ) -> String {
        let element = annotations(&flags.applied()) + &self.spelling(element);
        match bound {
            Some(bound) => format!("{start}{element}, {bound}>"),
            // Without the space, the two brackets would be a shift operator.
            None if element.ends_with('>') => format!("{start}{element} >"),
            None => format!("{start}{element}>"),
        }
    }
}

fn heading(ty: &Type) -> String {
    format!("{} {}", keyword(ty), local(ty.name().unwrap_or_default()))
}

/// The word that starts the definition of a named type, in IDL and in XML.
pub fn keyword(ty: &Type) -> &'static str {
    match ty {
        Type::Union(_) => "union",
        Type::Enum(_) => "enum",
        Type::Bitmask(_) => "bitmask",
        Type::Bitset(_) => "bitset",
        Type::Alias(_) => "typedef",
        _ => "struct",
    }
}

fn bitfield(part: &Part) -> String {
    let bits: String = part.annotations.iter().map(|it| argument(&it.1)).collect();
    match &part.ty {
        Some(holder) => format!("bitfield<{bits}, {holder}> {};", escape(&part.name)),
        None => format!("bitfield<{bits}>;"),
    }
}

fn verbatim(verbatim: &Verbatim) -> String {
    let is_part = |c: &char| c.is_ascii_alphabetic() || *c == '_';
    let placement = verbatim.placement.to_ascii_uppercase().replace('-', "_");
    let placement: String = placement.chars().filter(is_part).collect();
    let [language, text] = [&verbatim.language, &verbatim.text].map(|text| quote(text, '"'));
    match &*placement {
        "" | "BEFORE_DECLARATION" => format!("@verbatim(language={language}, text={text})"),
        _ => format!("@verbatim(language={language}, placement={placement}, text={text})"),
    }
}

/// Each with a space after it.
fn annotations(all: &[Applied]) -> String {
    let annotation = |(name, value): &Applied| match (*name, value) {
        ("extensibility", Argument::Word(word)) => format!("@{word} "),
        (_, Argument::None) => format!("@{name} "),
        ("hashid", Argument::Text(text)) if text.is_empty() => format!("@{name} "),
        _ => format!("@{name}({}) ", argument(value)),
    };
    all.iter().map(annotation).collect()
}

fn argument(argument: &Argument) -> String {
    match argument {
        Argument::None => String::new(),
        Argument::Word(word) => word.to_ascii_uppercase(),
        Argument::Text(text) => quote(text, '"'),
        Argument::Constant(text) => text.clone(),
        Argument::Literal(name) => scoped(name),
    }
}

/// A name without its modules.
fn local(name: &str) -> String {
    escape(name.rsplit("::").next().unwrap_or(name))
}

/// A name from the root, so that the name of a member cannot hide it.
fn scoped(name: &str) -> String {
    name.split("::")
        .fold(String::new(), |path, scope| path + "::" + &escape(scope))
}
