//! A type as IDL 4 text.

use crate::{Primitive, StructType, Type};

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
    /// Self-contained IDL for this type, after the structures that it uses.
    pub fn to_idl(&self) -> String {
        let mut nested = Vec::new();
        collect_nested(self, &mut nested);
        let mut definitions: Vec<_> = nested
            .iter()
            .map(|ty| definition(ty, "@final @nested"))
            .collect();
        definitions.push(definition(self, "@final"));
        definitions.join("\n")
    }
}

/// Lists each structure within `ty` once, after those that it uses itself.
fn collect_nested<'a>(ty: &'a StructType, found: &mut Vec<&'a StructType>) {
    for member in &ty.members {
        let mut inner = &member.ty;
        while let Type::Sequence { element, .. } | Type::Array { element, .. } = inner {
            inner = element;
        }
        if let Type::Struct(inner) = inner
            && !found.iter().any(|known| known.name == inner.name)
        {
            collect_nested(inner, found);
            found.push(inner);
        }
    }
}

fn definition(ty: &StructType, annotations: &str) -> String {
    let mut scopes = ty.name.rsplit("::").map(escape);
    let name = scopes.next().unwrap_or_default();
    let mut typedefs = Typedefs {
        owner: ty.name.replace("::", "_"),
        lines: Vec::new(),
    };
    let mut lines = vec![annotations.to_owned(), format!("struct {name} {{")];
    let mut next_id = 0;
    for member in &ty.members {
        let id = if member.id == next_id {
            String::new()
        } else {
            format!("@id({}) ", member.id)
        };
        let key = if member.key { "@key " } else { "" };
        lines.push(format!(
            "{INDENT}{id}{key}{};",
            typedefs.declaration(&member.ty, &escape(&member.name))
        ));
        next_id = member.id.wrapping_add(1);
    }
    lines.push("};".to_owned());
    lines.splice(..0, typedefs.lines);
    for module in scopes {
        lines.iter_mut().for_each(|line| line.insert_str(0, INDENT));
        lines.insert(0, format!("module {module} {{"));
        lines.push("};".to_owned());
    }
    lines.join("\n") + "\n"
}

/// The names made up for arrays within sequences, which IDL cannot write in place.
struct Typedefs {
    owner: String,
    lines: Vec<String>,
}

impl Typedefs {
    fn declaration(&mut self, ty: &Type, name: &str) -> String {
        let Type::Array {
            element,
            dimensions,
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
            Type::Primitive(primitive) => keyword(*primitive).to_owned(),
            Type::String { bound: None } => "string".to_owned(),
            Type::String { bound: Some(bound) } => format!("string<{bound}>"),
            Type::Sequence { element, bound } => match (self.spelling(element), bound) {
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
            // From the root, so that the name of a member cannot hide it.
            Type::Struct(ty) => ty
                .name
                .split("::")
                .fold(String::new(), |path, scope| path + "::" + &escape(scope)),
        }
    }
}

fn keyword(primitive: Primitive) -> &'static str {
    match primitive {
        Primitive::Boolean => "boolean",
        Primitive::Octet => "octet",
        Primitive::Char8 => "char",
        Primitive::Int8 => "int8",
        Primitive::UInt8 => "uint8",
        Primitive::Int16 => "int16",
        Primitive::UInt16 => "uint16",
        Primitive::Int32 => "int32",
        Primitive::UInt32 => "uint32",
        Primitive::Int64 => "int64",
        Primitive::UInt64 => "uint64",
        Primitive::Float32 => "float",
        Primitive::Float64 => "double",
    }
}

fn escape(identifier: &str) -> String {
    let reserved = KEYWORDS
        .split(' ')
        .any(|keyword| keyword.eq_ignore_ascii_case(identifier));
    format!("{}{identifier}", if reserved { "_" } else { "" })
}
