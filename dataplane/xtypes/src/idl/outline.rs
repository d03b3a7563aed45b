//! What every text form of a type has to say, and the order in which to say it.

use std::collections::HashMap;
use std::fmt::Write;

use crate::graph::{components, is_cycle};
use crate::{
    ElementFlags, Extensibility, Library, Member, MemberAnnotations, Primitive, TryConstruct, Type,
    TypeAnnotations, Verbatim, hashed_id,
};

/// An identifier collides with a keyword whatever its case (IDL 4.2, 7.2.4).
const KEYWORDS: &str = "abstract alias annotation any attribute bitfield bitmask bitset boolean case \
    char component connector const consumes context custom default double emits enum eventtype \
    exception factory false finder fixed float getraises getter home import in inout int16 int32 \
    int64 int8 interface local long manages map mirrorport module multiple native object octet \
    oneway out port porttype primarykey private provides public publishes raises readonly sequence \
    setraises setter short string struct supports switch true truncatable typedef typeid typename \
    typeprefix uint16 uint32 uint64 uint8 union unsigned uses valuebase valuetype void wchar wstring";

/// The value of an annotation, or the label of a case.
#[derive(Debug, Clone)]
pub enum Argument {
    /// The annotation has none.
    None,
    /// One of the words of the specification, in lower case.
    Word(&'static str),
    /// Any text.
    Text(String),
    /// A constant in the syntax of IDL.
    Constant(String),
    /// The literal of an enum, with the modules that it is in.
    Literal(String),
}

/// An annotation by its name in IDL, and its value.
pub type Applied = (&'static str, Argument);

/// A member, a case, a literal, a flag or a bitfield.
#[derive(Debug, Clone)]
pub struct Part {
    /// Its identifier.
    pub name: String,
    /// Absent for a literal and a flag.
    pub ty: Option<Type>,
    /// Those of a case. The default is the word `default`.
    pub labels: Vec<Argument>,
    /// What its position does not imply.
    pub annotations: Vec<Applied>,
}

/// A named type, apart from its kind.
#[derive(Debug, Clone, Default)]
pub struct Outline {
    /// Its annotations, except `@verbatim`.
    pub annotations: Vec<Applied>,
    /// `@verbatim`
    pub verbatim: Option<Verbatim>,
    /// Its own, in order.
    pub parts: Vec<Part>,
}

fn flags<const N: usize>(flags: [(&'static str, bool); N]) -> impl Iterator<Item = Applied> {
    (flags.into_iter()).filter_map(|(name, is_set)| is_set.then_some((name, Argument::None)))
}

fn number(name: &'static str, number: impl ToString) -> Applied {
    (name, Argument::Constant(number.to_string()))
}

impl ElementFlags {
    /// As annotations.
    pub fn applied(self) -> Vec<Applied> {
        let try_construct = match self.try_construct {
            TryConstruct::Discard => None,
            TryConstruct::UseDefault => Some("use_default"),
            TryConstruct::Trim => Some("trim"),
        };
        let try_construct = try_construct.map(|word| ("try_construct", Argument::Word(word)));
        (flags([("external", self.external)]).chain(try_construct)).collect()
    }
}

fn usage(said: &MemberAnnotations, ty: &Type) -> Vec<Applied> {
    let mut all = Vec::from_iter(flags([("must_understand", said.must_understand)]));
    let element = ElementFlags {
        try_construct: said.try_construct,
        external: said.external,
    };
    all.extend(element.applied());
    for (name, text) in [
        ("default", &said.default),
        ("min", &said.min),
        ("max", &said.max),
    ] {
        all.extend(text.as_ref().map(|text| (name, constant(ty, text))));
    }
    all.extend(said.unit.clone().map(|unit| ("unit", Argument::Text(unit))));
    all
}

/// Follows the rules by which a reader numbers members (7.3.1.2.1.1).
struct Numbering {
    is_hashed: bool,
    is_explicit: bool,
    next: u32,
}

impl Numbering {
    fn part(&mut self, member: &Member) -> Part {
        let hash_id = member.annotations.hash_id.as_deref();
        let implied = match hash_id {
            None if !self.is_hashed => (!self.is_explicit).then_some(self.next),
            None | Some("") => Some(hashed_id(&member.name)),
            Some(text) => Some(hashed_id(text)),
        };
        self.next = member.id.wrapping_add(1);
        // After a member of that name, Cyclone's idlc takes `@id` for the member.
        self.is_explicit &= !member.name.eq_ignore_ascii_case("id");
        let id = (implied != Some(member.id)).then(|| number("id", member.id));
        let hash_id = hash_id.map(|text| ("hashid", Argument::Text(text.to_owned())));
        let annotations = (id.into_iter().chain(hash_id))
            .chain(flags([("key", member.key), ("optional", member.optional)]))
            .chain(usage(&member.annotations, &member.ty));
        Part {
            ty: Some(member.ty.clone()),
            ..item(&member.name, annotations)
        }
    }
}

fn item(name: &str, annotations: impl IntoIterator<Item = Applied>) -> Part {
    Part {
        name: name.to_owned(),
        ty: None,
        labels: Vec::new(),
        annotations: annotations.into_iter().collect(),
    }
}

/// The literals of an enum or the flags of a bitmask, annotated unless they count up from zero.
fn items<T: Copy + Into<i64>>(annotation: &'static str, items: &[(String, T)]) -> Vec<Part> {
    let is_implied = (0..).zip(items).all(|(at, item)| item.1.into() == at);
    let stated = |value: T| (!is_implied).then(|| number(annotation, value.into()));
    (items.iter().map(|(name, value)| item(name, stated(*value)))).collect()
}

impl Outline {
    /// That of a definition. Other types have an empty one.
    pub fn of(ty: &Type) -> Self {
        match ty {
            Type::Struct(ty) => {
                let inherited = ty.base.as_ref().and_then(|base| base.all_members().pop());
                let mut numbering = Numbering {
                    is_hashed: ty.annotations.autoid_hash,
                    is_explicit: ty.extensibility == Extensibility::Mutable,
                    next: inherited.map_or(0, |last| last.id.wrapping_add(1)),
                };
                let parts = ty.members.iter().map(|member| numbering.part(member));
                Self::new(
                    Some(ty.extensibility),
                    None,
                    &ty.annotations,
                    parts.collect(),
                )
            }
            Type::Union(ty) => {
                let mut numbering = Numbering {
                    is_hashed: ty.annotations.autoid_hash,
                    is_explicit: ty.extensibility == Extensibility::Mutable,
                    next: 0,
                };
                let parts = ty.cases.iter().map(|case| {
                    let labels = case.labels.iter().map(|&it| label(&ty.discriminator, it));
                    let default = case.default.then_some(Argument::Word("default"));
                    Part {
                        labels: labels.chain(default).collect(),
                        ..numbering.part(&Member {
                            annotations: case.annotations.clone(),
                            ..Member::new(&case.name, case.id, case.ty.clone())
                        })
                    }
                });
                Self::new(
                    Some(ty.extensibility),
                    None,
                    &ty.annotations,
                    parts.collect(),
                )
            }
            Type::Enum(ty) => {
                let mut parts = items("value", &ty.literals);
                for (part, (_, value)) in parts.iter_mut().zip(&ty.literals) {
                    let is_default = ty.default == Some(*value);
                    (part.annotations).extend(flags([("default_literal", is_default)]));
                }
                let bit_bound = Some(ty.bit_bound).filter(|&bits| bits != 32);
                Self::new(Some(ty.extensibility), bit_bound, &ty.annotations, parts)
            }
            Type::Bitmask(ty) => {
                let parts = items("position", &ty.flags);
                Self::new(
                    Some(ty.extensibility),
                    Some(ty.bit_bound),
                    &ty.annotations,
                    parts,
                )
            }
            Type::Bitset(ty) => {
                let (mut fields, mut parts, mut next) = (Vec::from_iter(&ty.fields), Vec::new(), 0);
                fields.sort_by_key(|field| field.position);
                for field in fields {
                    // Padding has no name.
                    let gap = field.position.saturating_sub(next);
                    parts.extend((gap > 0).then(|| item("", [number("bit_bound", gap)])));
                    parts.push(Part {
                        ty: Some(field.holder.into()),
                        ..item(&field.name, [number("bit_bound", field.bits)])
                    });
                    next = field.position.saturating_add(field.bits);
                }
                Self::new(None, None, &ty.annotations, parts)
            }
            Type::Alias(alias) => Self {
                annotations: usage(&alias.annotations, &alias.ty),
                ..Self::default()
            },
            _ => Self::default(),
        }
    }

    fn new(
        extensibility: Option<Extensibility>,
        bit_bound: Option<u8>,
        said: &TypeAnnotations,
        parts: Vec<Part>,
    ) -> Self {
        let extensibility = extensibility.map(|extensibility| match extensibility {
            Extensibility::Final => "final",
            Extensibility::Appendable => "appendable",
            Extensibility::Mutable => "mutable",
        });
        let annotations = (extensibility.into_iter())
            .map(|word| ("extensibility", Argument::Word(word)))
            .chain(bit_bound.map(|bits| number("bit_bound", bits)))
            .chain(
                said.autoid_hash
                    .then_some(("autoid", Argument::Word("hash"))),
            )
            .chain(flags([("nested", said.nested)]));
        Self {
            annotations: annotations.collect(),
            verbatim: said.verbatim.clone(),
            parts,
        }
    }
}

impl Library {
    /// Each type after those that it uses. With `true`, it is only the forward declaration that a
    /// recursion needs.
    pub fn declarations(&self) -> Vec<(&Type, bool)> {
        let types = Vec::from_iter(self);
        let mut declarations = Vec::new();
        let all = edges(&types, Type::references);
        for mut component in components(&all) {
            let is_recursion = is_cycle(&component, &all);
            component.sort_unstable();
            let within = Vec::from_iter(component.into_iter().map(|at| types[at]));
            let announced = within.iter().filter(|ty| is_recursion && is_aggregate(ty));
            declarations.extend(announced.map(|ty| (*ty, true)));
            let order = components(&edges(&within, needed_whole)).concat();
            declarations.extend(order.into_iter().map(|at| (within[at], false)));
        }
        declarations
    }
}

fn is_aggregate(ty: &Type) -> bool {
    matches!(ty.definition(), Type::Struct(_) | Type::Union(_))
}

fn edges(types: &[&Type], used: fn(&Type) -> Vec<Type>) -> Vec<Vec<usize>> {
    let positions: HashMap<_, _> = types.iter().map(|ty| ty.name()).zip(0..).collect();
    let position = |ty: &Type| positions.get(&ty.name()).copied();
    (types
        .iter()
        .map(|ty| used(ty).iter().filter_map(position).collect()))
    .collect()
}

/// The types in `ty` for which a forward declaration will not do.
fn needed_whole(ty: &Type) -> Vec<Type> {
    let is_inline = |said: &MemberAnnotations| !said.external;
    let held = match ty {
        Type::Struct(ty) => {
            let members = ty.members.iter();
            let inline = members.filter(|it| !it.optional && is_inline(&it.annotations));
            let base = ty.base.clone().map(Type::Struct);
            inline.map(|it| it.ty.clone()).chain(base).collect()
        }
        Type::Union(ty) => {
            let inline = ty.cases.iter().filter(|it| is_inline(&it.annotations));
            inline.map(|it| it.ty.clone()).collect()
        }
        _ => ty.parts(),
    };
    let others = ty.references().into_iter().filter(|ty| !is_aggregate(ty));
    (held.iter().map(|ty| ty.flatten().0.clone()).chain(others)).collect()
}

fn label(discriminator: &Type, value: i64) -> Argument {
    let character = u32::try_from(value).ok().and_then(char::from_u32);
    let text = match discriminator.resolved() {
        Type::Enum(ty) if let Some(literal) = ty.literal(value) => literal.to_owned(),
        Type::Primitive(Primitive::Char8 | Primitive::Char16) if let Some(c) = character => {
            c.into()
        }
        _ if discriminator.holder() == Some(Primitive::UInt64) => value.cast_unsigned().to_string(),
        _ => value.to_string(),
    };
    constant(discriminator, &text)
}

/// What the model keeps as `text`, in the syntax of IDL.
fn constant(ty: &Type, text: &str) -> Argument {
    let value = ty.parse_value(text);
    let integer = value.as_ref().and_then(crate::Value::as_integer);
    let number = integer.or_else(|| text.parse().ok());
    Argument::Constant(match (ty.resolved(), number) {
        (Type::String { .. }, _) => quote(text, '"'),
        (Type::WideString { .. }, _) => format!("L{}", quote(text, '"')),
        (Type::Primitive(Primitive::Char8), _) if integer.is_some() => quote(text, '\''),
        (Type::Primitive(Primitive::Char16), _) if integer.is_some() => {
            format!("L{}", quote(text, '\''))
        }
        (Type::Primitive(Primitive::Boolean), Some(0)) => "FALSE".to_owned(),
        (Type::Primitive(Primitive::Boolean), Some(_)) => "TRUE".to_owned(),
        (Type::Enum(ty), Some(number))
            if let Some(literal) = i64::try_from(number).ok().and_then(|it| ty.literal(it)) =>
        {
            let module = ty
                .name
                .rfind("::")
                .map_or("", |at| &ty.name[..at + "::".len()]);
            return Argument::Literal(format!("{module}{literal}"));
        }
        (_, Some(number)) => number.to_string(),
        _ => match text.parse::<f64>() {
            Ok(number) if number.is_finite() => format!("{number:?}"),
            _ => quote(text, '"'),
        },
    })
}

/// A string or character literal, with all that a terminal would act on escaped.
pub fn quote(text: &str, quote: char) -> String {
    let mut out = String::from(quote);
    for c in text.chars() {
        let is_plain = match quote {
            '\'' => c.is_ascii_alphanumeric(),
            _ => c == '\'' || c.escape_debug().len() == 1,
        };
        let _ = match u32::from(c) {
            0x1_0000.. => write!(out, "{c}"),
            _ if is_plain => write!(out, "{c}"),
            0x22 | 0x5c => write!(out, "\\{c}"),
            0x0a => write!(out, "\\n"),
            code @ ..0x100 => write!(out, "\\{code:03o}"),
            code => write!(out, "\\u{code:04x}"),
        };
    }
    out.push(quote);
    out
}

/// An identifier, with the underscore that keeps it from being a keyword.
pub fn escape(identifier: &str) -> String {
    let mut keywords = KEYWORDS.split(' ');
    let is_reserved = identifier.starts_with('_')
        || keywords.any(|keyword| keyword.eq_ignore_ascii_case(identifier));
    format!("{}{identifier}", if is_reserved { "_" } else { "" })
}
