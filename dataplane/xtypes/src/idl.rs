//! A type as IDL 4 text.

use std::collections::HashSet;

use crate::{BitmaskType, EnumType, Extensibility, StructType, Type, UnionType};

/// An identifier collides with a keyword whatever its case (IDL 4.2, 7.2.4).
const KEYWORDS: &str = "abstract alias annotation any attribute bitfield bitmask bitset boolean case \
    char component connector const consumes context custom default double emits enum eventtype \
    exception factory false finder fixed float getraises getter home import in inout int16 int32 \
    int64 int8 interface local long manages map mirrorport module multiple native object octet \
    oneway out port porttype primarykey private provides public publishes raises readonly sequence \
    setraises setter short string struct supports switch true truncatable typedef typeid typename \
    typeprefix uint16 uint32 uint64 uint8 union unsigned uses valuebase valuetype void wchar wstring";

const INDENT: &str = "    ";

impl StructType {
    /// Self-contained IDL for this type, after the types that it uses.
    pub fn to_idl(&self) -> String {
        let mut file = File::default();
        file.structure(self, "");
        file.definitions.join("\n")
    }
}

/// Defines each type once, after those that it uses itself.
#[derive(Default)]
struct File<'a> {
    named: HashSet<&'a str>,
    definitions: Vec<String>,
}

impl<'a> File<'a> {
    fn require(&mut self, ty: &'a Type) {
        match ty {
            Type::Sequence { element, .. } | Type::Array { element, .. } => self.require(element),
            Type::Struct(ty) => self.structure(ty, " @nested"),
            Type::Union(ty) if self.named.insert(&ty.name) => self.union(ty),
            Type::Enum(ty) if self.named.insert(&ty.name) => self.enumeration(ty),
            Type::Bitmask(ty) if self.named.insert(&ty.name) => self.bitmask(ty),
            _ => {}
        }
    }

    fn structure(&mut self, ty: &'a StructType, nested: &str) {
        if !self.named.insert(&ty.name) {
            return;
        }
        let mut head = format!("struct {}", local(&ty.name));
        let mut next_id = 0;
        if let Some(base) = &ty.base {
            self.structure(base, " @nested");
            head = format!("{head} : {}", scoped(&base.name));
            let inherited = base.all_members();
            next_id = inherited.last().map_or(0, |last| last.id.wrapping_add(1));
        }
        let (mut typedefs, mut body) = (Typedefs::new(&ty.name), Vec::new());
        for member in &ty.members {
            self.require(&member.ty);
            let numbered = member.id != next_id || ty.extensibility == Extensibility::Mutable;
            let id = numbered.then(|| format!("@id({}) ", member.id));
            body.push(format!(
                "{}{}{}{};",
                id.unwrap_or_default(),
                if member.key { "@key " } else { "" },
                if member.optional { "@optional " } else { "" },
                typedefs.declaration(&member.ty, &escape(&member.name))
            ));
            next_id = member.id.wrapping_add(1);
        }
        typedefs.lines.push(match ty.extensibility {
            Extensibility::Final => format!("@final{nested}"),
            Extensibility::Appendable => format!("@appendable{nested}"),
            Extensibility::Mutable => format!("@mutable{nested}"),
        });
        self.define(&ty.name, typedefs.lines, &head, body);
    }

    fn union(&mut self, ty: &'a UnionType) {
        self.require(&ty.discriminator);
        let (mut typedefs, mut body) = (Typedefs::new(&ty.name), Vec::new());
        for case in &ty.cases {
            self.require(&case.ty);
            let labels = case.labels.iter();
            body.extend(labels.map(|&value| format!("case {}:", label(&ty.discriminator, value))));
            body.extend(case.default.then(|| "default:".to_owned()));
            let declaration = typedefs.declaration(&case.ty, &escape(&case.name));
            body.push(format!("{INDENT}{declaration};"));
        }
        let discriminator = typedefs.spelling(&ty.discriminator);
        let head = format!("union {} switch ({discriminator})", local(&ty.name));
        let extensibility = if ty.extensibility == Extensibility::Appendable {
            "appendable"
        } else {
            "final"
        };
        typedefs.lines.push(format!("@{extensibility} @nested"));
        self.define(&ty.name, typedefs.lines, &head, body);
    }

    fn enumeration(&mut self, ty: &EnumType) {
        let bound = (ty.bit_bound != 32).then(|| format!(" @bit_bound({})", ty.bit_bound));
        let annotations = format!("@final{}", bound.unwrap_or_default());
        let head = format!("enum {}", local(&ty.name));
        self.define(
            &ty.name,
            vec![annotations],
            &head,
            list("value", &ty.literals),
        );
    }

    fn bitmask(&mut self, ty: &BitmaskType) {
        let annotations = format!("@final @bit_bound({})", ty.bit_bound);
        let head = format!("bitmask {}", local(&ty.name));
        self.define(
            &ty.name,
            vec![annotations],
            &head,
            list("position", &ty.flags),
        );
    }

    /// Adds `head` and its `body` to the `lines` before them, and puts all in the modules of `name`.
    fn define(&mut self, name: &str, mut lines: Vec<String>, head: &str, body: Vec<String>) {
        lines.push(format!("{head} {{"));
        lines.extend(body.iter().map(|line| format!("{INDENT}{line}")));
        lines.push("};".to_owned());
        for module in name.rsplit("::").skip(1).map(escape) {
            lines.iter_mut().for_each(|line| line.insert_str(0, INDENT));
            lines.insert(0, format!("module {module} {{"));
            lines.push("};".to_owned());
        }
        self.definitions.push(lines.join("\n") + "\n");
    }
}

/// The literals of an enum or the flags of a bitmask, annotated unless they count up from zero.
fn list<T: Copy + Into<i64>>(annotation: &str, items: &[(String, T)]) -> Vec<String> {
    let implicit = (0..).zip(items).all(|(at, item)| item.1.into() == at);
    let lines = items.iter().enumerate().map(|(at, (name, number))| {
        let comma = if at + 1 < items.len() { "," } else { "" };
        let number = (!implicit).then(|| format!("@{annotation}({}) ", (*number).into()));
        format!("{}{}{comma}", number.unwrap_or_default(), escape(name))
    });
    lines.collect()
}

fn label(discriminator: &Type, value: i64) -> String {
    match discriminator {
        Type::Enum(ty) if let Some(literal) = ty.literal(value) => {
            let (modules, _) = ty.name.rsplit_once("::").unzip();
            format!(
                "{}::{}",
                modules.map(scoped).unwrap_or_default(),
                escape(literal)
            )
        }
        _ => value.to_string(),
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

/// The names made up for arrays within sequences, which IDL cannot write in place.
struct Typedefs {
    owner: String,
    lines: Vec<String>,
}

impl Typedefs {
    fn new(owner: &str) -> Self {
        Self {
            owner: owner.replace("::", "_"),
            lines: Vec::new(),
        }
    }

    fn declaration(&mut self, ty: &Type, name: &str) -> String {
        let Type::Array {
            element,
            dimensions,
            ..
        } = ty
        else {
            return format!("{} {name}", self.spelling(ty));
        };
        let declarator = dimensions
            .iter()
            .fold(name.to_owned(), |text, len| format!("{text}[{len}]"));
        self.declaration(element, &declarator)
    }

    fn spelling(&mut self, ty: &Type) -> String {
        match ty {
            Type::Primitive(primitive) => primitive.keyword().to_owned(),
            Type::String { bound: None } => "string".to_owned(),
            Type::String { bound: Some(bound) } => format!("string<{bound}>"),
            Type::Sequence { element, bound, .. } => match (self.spelling(element), bound) {
                (element, Some(bound)) => format!("sequence<{element}, {bound}>"),
                // Without the space, the two brackets would be a shift operator.
                (element, None) if element.ends_with('>') => format!("sequence<{element} >"),
                (element, None) => format!("sequence<{element}>"),
            },
            Type::Array { .. } => {
                // Spelling the element may add typedefs, so the name is chosen after it.
                let declaration = self.declaration(ty, "\0");
                let name = format!("{}_array{}", self.owner, self.lines.len());
                self.lines
                    .push(format!("typedef {};", declaration.replace('\0', &name)));
                name
            }
            Type::Struct(ty) => scoped(&ty.name),
            Type::Union(ty) => scoped(&ty.name),
            Type::Enum(ty) => scoped(&ty.name),
            Type::Bitmask(ty) => scoped(&ty.name),
            _ => ty.to_string(),
        }
    }
}

fn escape(identifier: &str) -> String {
    let reserved = KEYWORDS
        .split(' ')
        .any(|keyword| keyword.eq_ignore_ascii_case(identifier));
    format!("{}{identifier}", if reserved { "_" } else { "" })
}
