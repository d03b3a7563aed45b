//! Reads ROS 2 `.msg` files, as `rosidl` maps them to IDL.

use std::path::Path;

use taktgate_xtypes::Primitive;

use crate::error::{Place, Result};
use crate::expression::Expression;
use crate::loader::Loader;
use crate::syntax::{Annotation, Body, Mark, Member, Name, Scope, Spec};
use crate::{text, xml};

/// The messages that nearly every other uses, for a host that has no ROS 2.
const COMMON: [(&str, &str); 3] = [
    ("builtin_interfaces/msg/Time", "int32 sec\nuint32 nanosec"),
    (
        "builtin_interfaces/msg/Duration",
        "int32 sec\nuint32 nanosec",
    ),
    (
        "std_msgs/msg/Header",
        "builtin_interfaces/Time stamp\nstring frame_id",
    ),
];
const BASIC: &str = "bool byte int8 uint8 int16 uint16 int32 uint32 int64 uint64 float32 float64 \
    string wstring";
/// What `rosidl` gives a message with no fields.
const PLACEHOLDER: &str = "structure_needs_at_least_one_member";

/// The text of a common message, by its path without an extension.
pub(crate) fn common(path: &str) -> Option<&'static str> {
    let found = COMMON.iter().find(|(known, _)| *known == path);
    found.map(|(_, text)| *text)
}

/// The name in the `package.xml` beside the `msg` directory, or else that of the directory above.
pub(crate) fn package(start: &Place) -> Result<String> {
    let path = Path::new(&start.file.name);
    let path = path.canonicalize().unwrap_or_else(|_| path.to_owned());
    let root = path.parent().filter(|directory| directory.ends_with("msg"));
    let name = root.and_then(Path::parent).and_then(|root| {
        let declared = declared_name(&root.join("package.xml"));
        declared.or_else(|| Some(root.file_name()?.to_str()?.to_owned()))
    });
    name.ok_or_else(|| {
        let error = start.error("the path of this message does not tell its package");
        error.help("keep it as PACKAGE/msg/Name.msg")
    })
}

fn declared_name(manifest: &Path) -> Option<String> {
    let text = manifest.is_file().then(|| text::read(manifest))?.ok()?.text;
    let document = xml::parse(&text).ok()?;
    let name = (document.root_element().children()).find(|node| node.has_tag_name("name"))?;
    Some(name.text()?.trim().to_owned())
}

pub(crate) fn read(loader: &mut Loader, start: &Place, package: &str) -> Result<()> {
    let stem = Path::new(&start.file.name).file_stem().unwrap_or_default();
    let name = Name::simple(&stem.to_string_lossy(), start.clone())?;
    let module = Name::scoped(&format!("{package}::msg"), start.clone())?;
    let scope = Scope::default().enter(&module, Vec::new())?;
    let constants = Name::simple(&format!("{}_Constants", name.text), start.clone())?;
    let constants = scope.enter(&constants, Vec::new())?;
    let mut members = Vec::new();
    for line in start.file.text.lines() {
        let line = uncommented(line).trim();
        if line.is_empty() {
            continue;
        }
        let at = |part: &str| {
            let offset = part.as_ptr().addr() - start.file.text.as_ptr().addr();
            start.with(offset..offset + part.len())
        };
        loader.spend(4, &at(line))?;
        let Some((ty, rest)) = line.split_once(char::is_whitespace) else {
            let error = at(line).error("expected a type and a name");
            return Err(match line {
                "---" => error.help("this is a service or an action; give each part as a message"),
                _ => error,
            });
        };
        let spec = spec(loader, ty, &at(ty), package)?;
        let rest = rest.trim_start();
        let end = rest.find(|c: char| c.is_whitespace() || c == '=');
        let (word, value) = rest.split_at(end.unwrap_or(rest.len()));
        let (name, value) = (Name::simple(word, at(word))?, value.trim());
        if let Some(value) = value.strip_prefix('=') {
            let value = literal(value.trim(), &at(value));
            loader.define(constants.define(&name, &[], Body::Constant(spec, value))?)?;
            continue;
        }
        let default = (!value.is_empty()).then(|| Annotation {
            value: Some(literal(value, &at(value))),
            ..Annotation::bare(Mark::Default, &at(value))
        });
        members.push(Member {
            name,
            spec,
            annotations: default.into_iter().collect(),
        });
    }
    if start.file.text.trim().is_empty() && name.text != "Empty" {
        loader
            .warn(|| format!("{start}: the file is empty; if that is meant, put a comment in it"));
    }
    if members.is_empty() {
        members.push(Member {
            name: Name::simple(PLACEHOLDER, start.clone())?,
            spec: Spec::Primitive(Primitive::UInt8),
            annotations: Vec::new(),
        });
    }
    loader.define(scope.define(&name, &[], Body::Struct(None, members))?)
}

/// A `#` within a quoted value is part of it.
fn uncommented(line: &str) -> &str {
    let mut quote = None;
    let mut previous = ' ';
    for (at, c) in line.char_indices() {
        match (quote, c) {
            (None, '#') => return &line[..at],
            (None, '"' | '\'') if !previous.is_alphanumeric() => quote = Some(c),
            (Some(open), _) if c == open && previous != '\\' => quote = None,
            _ => {}
        }
        previous = c;
    }
    line
}

/// Unlike in IDL, single quotes make a string too, and a leading zero does not make a number octal.
fn literal(text: &str, place: &Place) -> Expression {
    let inner = text.strip_prefix('\'').and_then(|it| it.strip_suffix('\''));
    let mut literal = match (inner, text.parse::<i128>()) {
        (Some(inner), _) => return Expression::string(&inner.replace("\\'", "'"), place),
        (_, Ok(number)) => Expression::from_text(&number.to_string(), place),
        _ => Expression::from_text(text, place),
    };
    literal.raw = Some(text.into());
    literal
}

fn spec(loader: &mut Loader, text: &str, place: &Place, package: &str) -> Result<Spec> {
    let number = |digits: &str| match digits.parse::<u32>() {
        Ok(_) => Ok(literal(digits, place)),
        Err(_) => Err(place.error("expected a size, as in `[3]`, `[<=3]` or `string<=3`")),
    };
    let (base, size) = match text.strip_suffix(']').and_then(|it| it.split_once('[')) {
        Some((base, size)) => (base, Some(size)),
        None => (text, None),
    };
    let element = match base.split_once("<=") {
        Some((kind, bound)) => match Spec::basic(kind) {
            Some(Spec::String { wide, .. }) => {
                let bound = Some(number(bound)?);
                Spec::String { wide, bound }
            }
            _ => return Err(place.error("only a string takes `<=` outside of brackets")),
        },
        None if base == "char" => Spec::Primitive(Primitive::UInt8),
        None => match Spec::basic(base).filter(|_| BASIC.split(' ').any(|it| it == base)) {
            Some(basic) => basic,
            None => message(loader, base, place, package)?,
        },
    };
    Ok(match size {
        None => element,
        Some("") => element.sequence(None),
        Some(size) => match size.strip_prefix("<=") {
            Some(bound) => element.sequence(Some(number(bound)?)),
            None => element.array(vec![number(size)?]),
        },
    })
}

fn message(loader: &mut Loader, text: &str, place: &Place, own: &str) -> Result<Spec> {
    let (package, name) = match text.split('/').collect::<Vec<_>>()[..] {
        [package, name] | [package, "msg", name] => (package, name),
        // As ROS 1 wrote them.
        ["time"] => ("builtin_interfaces", "Time"),
        ["duration"] => ("builtin_interfaces", "Duration"),
        ["Header"]
            if !Path::new(&place.file.name)
                .with_file_name("Header.msg")
                .exists() =>
        {
            ("std_msgs", "Header")
        }
        _ => (own, text),
    };
    Name::simple(name, place.clone())?;
    let full = Name::scoped(&format!("::{package}::msg::{name}"), place.clone())?;
    loader.wanted.push((full.clone(), package == own));
    // Left relative, so that `Float64` is a primitive if no message has that name.
    Ok(Spec::Named(match (package, name) == (own, text) {
        true => Name::simple(name, place.clone())?,
        false => full,
    }))
}
