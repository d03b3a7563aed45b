//! Definitions as they are written, in terms that all formats share. Names are not yet resolved.

use taktgate_xtypes::Primitive;

use crate::error::{Place, Result, quoted};
use crate::expression::Expression;

/// The deepest that modules, or collections, or parentheses are written within each other.
pub(crate) const MAX_NESTING: usize = 32;
/// The longest identifier, and the longest name with its modules (XTypes, Annex B).
pub(crate) const MAX_NAME: usize = 256;

#[derive(Debug, Clone)]
pub(crate) struct Name {
    pub(crate) text: String,
    pub(crate) place: Place,
}

impl Name {
    /// Identifiers joined by `::`, which may start with one too.
    pub(crate) fn scoped(text: &str, place: Place) -> Result<Self> {
        let is_identifier = |word: &str| {
            word.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_')
                && word.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
        };
        let mut words = text.strip_prefix("::").unwrap_or(text).split("::");
        if !words.all(is_identifier) {
            let help = "a name has ASCII letters, digits and `_`, and starts with no digit";
            let error = place.error(format!("{} is not a name", quoted(text)));
            return Err(error.help(help));
        }
        if text.len() > MAX_NAME + "::".len() {
            return Err(place.error(format!("this name is longer than {MAX_NAME} characters")));
        }
        let text = text.to_owned();
        Ok(Self { text, place })
    }

    pub(crate) fn simple(text: &str, place: Place) -> Result<Self> {
        match text.contains(':') {
            true => Err(place.error(format!("{} is not a plain name", quoted(text)))),
            false => Self::scoped(text, place),
        }
    }

    /// The full name of what is defined as this in `scope`.
    pub(crate) fn within(&self, scope: &str) -> Result<Self> {
        let text = joined(scope, self.text.trim_start_matches(':'));
        if text.matches("::").count() > MAX_NESTING {
            return Err(too_deep(&self.place));
        }
        Self::scoped(&text, self.place.clone())
    }
}

pub(crate) fn joined(scope: &str, name: &str) -> String {
    match scope {
        "" => name.to_owned(),
        _ => format!("{scope}::{name}"),
    }
}

/// The scope that a full name is in, and its last identifier.
pub(crate) fn split(name: &str) -> (&str, &str) {
    name.rsplit_once("::").unwrap_or(("", name))
}

pub(crate) fn too_deep(place: &Place) -> crate::Error {
    place.error(format!("this is nested more than {MAX_NESTING} deep"))
}

/// The annotations that bear on a type. All others are ignored.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Mark {
    /// An alias that only stands in for a type which its format cannot write in place.
    Anonymous,
    Appendable,
    AutoId,
    BitBound,
    Default,
    DefaultLiteral,
    DefaultNested,
    Extensibility,
    External,
    Final,
    HashId,
    Id,
    Key,
    Max,
    Min,
    MustUnderstand,
    Mutable,
    Nested,
    NonSerialized,
    Optional,
    Position,
    Topic,
    TryConstruct,
    Unit,
    Value,
    VerbatimLanguage,
    VerbatimPlacement,
    VerbatimText,
}

impl Mark {
    /// By its name in IDL or in XML, of today or of XTypes 1.1.
    pub(crate) fn named(name: &str) -> Option<Self> {
        Some(match &*folded(name) {
            "anonymous" => Self::Anonymous,
            "appendable" => Self::Appendable,
            "autoid" => Self::AutoId,
            "bitbound" => Self::BitBound,
            "default" => Self::Default,
            "defaultliteral" => Self::DefaultLiteral,
            "defaultnested" => Self::DefaultNested,
            "extensibility" => Self::Extensibility,
            "external" | "shared" | "pointer" => Self::External,
            "final" => Self::Final,
            "hashid" => Self::HashId,
            "id" => Self::Id,
            "key" => Self::Key,
            "max" => Self::Max,
            "min" => Self::Min,
            "mustunderstand" => Self::MustUnderstand,
            "mutable" => Self::Mutable,
            "nested" => Self::Nested,
            "nonserialized" => Self::NonSerialized,
            "optional" => Self::Optional,
            "position" => Self::Position,
            "topic" | "toplevel" => Self::Topic,
            "tryconstruct" => Self::TryConstruct,
            "unit" => Self::Unit,
            "value" => Self::Value,
            _ => return None,
        })
    }

    /// What a parameter of an annotation says. One that has no name is `value`.
    pub(crate) fn of_parameter(annotation: &str, parameter: &str) -> Option<Self> {
        match (&*folded(annotation), &*folded(parameter)) {
            ("range", bound @ ("min" | "max")) => Self::named(bound),
            ("verbatim", "language") => Some(Self::VerbatimLanguage),
            ("verbatim", "placement") => Some(Self::VerbatimPlacement),
            ("verbatim", "text" | "value") => Some(Self::VerbatimText),
            (_, "value") => Self::named(annotation),
            _ => None,
        }
    }
}

/// The form in which `bit_bound`, `BitBound` and `bit-bound` are one word.
pub(crate) fn folded(word: &str) -> String {
    let letters = word.trim().chars().filter(|c| !matches!(c, '_' | '-'));
    letters.map(|c| c.to_ascii_lowercase()).collect()
}

#[derive(Debug, Clone)]
pub(crate) struct Annotation {
    pub(crate) mark: Mark,
    pub(crate) value: Option<Expression>,
    pub(crate) place: Place,
}

impl Annotation {
    pub(crate) fn bare(mark: Mark, place: &Place) -> Self {
        Self {
            mark,
            value: None,
            place: place.clone(),
        }
    }

    /// One whose value is text from outside IDL.
    pub(crate) fn with_text(mark: Mark, text: &str, place: &Place) -> Self {
        Self {
            value: Some(Expression::from_text(text, place)),
            ..Self::bare(mark, place)
        }
    }

    /// The one that a comment holds: `@key`, `@id(5)` or `@ID 5`. More words make it prose, or code
    /// that was put out of use.
    pub(crate) fn in_comment(text: &str, place: &Place) -> Option<Self> {
        let text = text.trim().strip_prefix('@')?;
        let (name, rest) = text.split_at(text.find([' ', '\t', '(']).unwrap_or(text.len()));
        let (mark, rest) = (Mark::named(name)?, rest.trim());
        match rest.strip_prefix('(') {
            Some(rest) => Some(Self::with_text(mark, rest.strip_suffix(')')?, place)),
            None if rest.is_empty() => Some(Self::bare(mark, place)),
            None if rest.contains([' ', '\t', ';']) => None,
            None => Some(Self::with_text(mark, rest, place)),
        }
    }
}

/// A type where it is used.
#[derive(Debug, Clone)]
pub(crate) enum Spec {
    Primitive(Primitive),
    String {
        wide: bool,
        bound: Option<Expression>,
    },
    Sequence(Box<Element>, Option<Expression>),
    Array(Box<Element>, Vec<Expression>),
    Map(Box<[Element; 2]>, Option<Expression>),
    Named(Name),
}

impl Spec {
    /// A type that needs no definition, by any format's name for it, in any letter case.
    pub(crate) fn basic(name: &str) -> Option<Self> {
        let string = |wide| Some(Self::String { wide, bound: None });
        Some(Self::Primitive(match &*name.to_ascii_lowercase() {
            "boolean" | "bool" => Primitive::Boolean,
            "octet" | "byte" => Primitive::Octet,
            "char" | "char8" => Primitive::Char8,
            "wchar" | "char16" | "char32" => Primitive::Char16,
            "int8" => Primitive::Int8,
            "uint8" => Primitive::UInt8,
            "int16" | "short" => Primitive::Int16,
            "uint16" | "unsignedshort" => Primitive::UInt16,
            "int32" | "long" => Primitive::Int32,
            "uint32" | "unsignedlong" => Primitive::UInt32,
            "int64" | "longlong" => Primitive::Int64,
            "uint64" | "unsignedlonglong" => Primitive::UInt64,
            "float" | "float32" => Primitive::Float32,
            "double" | "float64" => Primitive::Float64,
            "longdouble" | "float128" => Primitive::Float128,
            "string" => return string(false),
            "wstring" => return string(true),
            _ => return None,
        }))
    }

    pub(crate) fn sequence(self, bound: Option<Expression>) -> Self {
        Self::Sequence(Box::new(self.into()), bound)
    }

    pub(crate) fn array(self, dimensions: Vec<Expression>) -> Self {
        match dimensions.is_empty() {
            true => self,
            false => Self::Array(Box::new(self.into()), dimensions),
        }
    }
}

/// The element of a collection, or the discriminator of a union.
#[derive(Debug, Clone)]
pub(crate) struct Element {
    pub(crate) spec: Spec,
    pub(crate) annotations: Vec<Annotation>,
}

impl From<Spec> for Element {
    fn from(spec: Spec) -> Self {
        let annotations = Vec::new();
        Self { spec, annotations }
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Member {
    pub(crate) name: Name,
    pub(crate) spec: Spec,
    pub(crate) annotations: Vec<Annotation>,
}

#[derive(Debug)]
pub(crate) struct Case {
    /// `None` is `default`.
    pub(crate) labels: Vec<Option<Expression>>,
    pub(crate) member: Member,
}

/// The literal of an enum, or the flag of a bitmask.
#[derive(Debug)]
pub(crate) struct Item {
    pub(crate) name: Name,
    pub(crate) annotations: Vec<Annotation>,
}

#[derive(Debug)]
pub(crate) struct Bitfield {
    /// Padding has none.
    pub(crate) name: Option<Name>,
    pub(crate) bits: Expression,
    /// Absent if it follows the field before it.
    pub(crate) position: Option<Expression>,
    pub(crate) holder: Option<Spec>,
}

#[derive(Debug)]
pub(crate) enum Body {
    Struct(Option<Name>, Vec<Member>),
    Union(Element, Vec<Case>),
    Enum(Vec<Item>),
    Bitmask(Vec<Item>),
    Bitset(Option<Name>, Vec<Bitfield>),
    Alias(Spec),
    Constant(Spec, Expression),
    /// Only says that a definition follows.
    Forward,
    /// What CORBA can send and DDS cannot, such as an interface.
    Foreign,
}

#[derive(Debug)]
pub(crate) struct Definition {
    /// With its modules.
    pub(crate) name: Name,
    /// Those that it has from its modules come first.
    pub(crate) annotations: Vec<Annotation>,
    pub(crate) body: Body,
}

/// A module, and what it passes on to the definitions in it.
#[derive(Debug, Clone, Default)]
pub(crate) struct Scope {
    pub(crate) name: String,
    inherited: Vec<Annotation>,
}

impl Scope {
    pub(crate) fn enter(&self, name: &Name, annotations: Vec<Annotation>) -> Result<Self> {
        let mut inherited = self.inherited.clone();
        for annotation in annotations {
            if matches!(annotation.mark, Mark::AutoId | Mark::DefaultNested) {
                inherited.retain(|other| other.mark != annotation.mark);
                inherited.push(annotation);
            }
        }
        let name = name.within(&self.name)?.text;
        Ok(Self { name, inherited })
    }

    pub(crate) fn define(&self, name: &Name, own: &[Annotation], body: Body) -> Result<Definition> {
        Ok(Definition {
            name: name.within(&self.name)?,
            annotations: [&self.inherited, own].concat(),
            body,
        })
    }
}

/// Keys that are named apart from their structure, as by `#pragma keylist`.
#[derive(Debug)]
pub(crate) struct KeyList {
    pub(crate) scope: String,
    pub(crate) structure: Name,
    /// For each key, the member and those within it.
    pub(crate) paths: Vec<Vec<Name>>,
}
