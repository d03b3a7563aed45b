//! From XML (Part 6, 5.3) to OPC UA Binary.
//!
//! Elements are known by their local names, and may come in any order. One that is absent or nil
//! has its null value, and one that is unknown is an error.

use std::str::FromStr;

use opcua_types::{self as ua, BinaryEncodable};
use roxmltree::Node;
use taktgate_typefiles::quoted;
use taktgate_uadp::BuiltinType as Builtin;

use crate::binary::{decode, put, type_of};
use crate::schema::{self, Described, Enumeration, Structure, Type};
use crate::to_xml::{VARIANT_ARRAY, VARIANT_DIMENSIONS};
use crate::{Error, MAX_DEPTH, MAX_SIZE};

type Element<'a> = Node<'a, 'a>;

/// The structure that [`fields`](crate::fields) describes.
pub fn from_fields<'a, T: Described>(
    fields: impl IntoIterator<Item = (&'a str, &'a str)>,
) -> Result<T, Error> {
    let elements = fields.into_iter();
    let elements = elements.map(|(name, xml)| format!("<{name}>{xml}</{name}>"));
    from_content(&String::from_iter(elements))
}

/// The Variant that [`variant_to_xml`](crate::variant_to_xml) describes.
pub fn variant_from_xml(xml: &str) -> Result<ua::Variant, Error> {
    from_content(xml)
}

/// A Variant of the built-in type of this name, from the text of each of its values.
pub fn variant_from_texts(
    ty: &str,
    texts: &[String],
    is_array: bool,
) -> Result<ua::Variant, Error> {
    let same = |builtin: &Builtin| builtin.name().eq_ignore_ascii_case(ty);
    let builtin = Builtin::ALL.into_iter().find(same);
    let builtin = builtin.ok_or_else(|| Error::new(format!("unknown type {}", quoted(ty))))?;
    let mut out = Encoder::default();
    out.put(&(builtin.id() | if is_array { VARIANT_ARRAY } else { 0 }))?;
    if is_array {
        out.length(texts.len())?;
    }
    for text in texts {
        out.scalar(builtin, Some(text))?;
    }
    decode(&out.bytes)
}

/// A value, from the content of its element.
pub(crate) fn from_content<T: Described>(xml: &str) -> Result<T, Error> {
    let whole = format!("<{0}>{xml}</{0}>", T::NAME);
    let parsed = taktgate_typefiles::xml::parse(&whole).map_err(|(cause, _)| Error::new(cause))?;
    from_element(parsed.root_element()).map_err(|error| Error::new(error.reason))
}

pub(crate) fn from_element<T: Described>(node: Element<'_>) -> Result<T, Error> {
    let mut out = Encoder::default();
    out.value(type_of::<T>()?, Some(node))?;
    decode(&out.bytes)
}

#[derive(Default)]
struct Encoder {
    bytes: Vec<u8>,
    depth: usize,
}

impl Encoder {
    fn value(&mut self, ty: Type, node: Option<Element<'_>>) -> Result<(), Error> {
        let node = node.filter(|node| !is_nil(*node));
        self.depth += 1;
        let result = match ty {
            _ if self.depth > MAX_DEPTH => Err(Error::new("values nest too deeply")),
            _ if self.bytes.len() > MAX_SIZE => Err(Error::new("the configuration is too large")),
            Type::Builtin(builtin) => self.builtin(builtin, node),
            Type::Enumeration(enumeration) => self.enumeration(enumeration, node),
            Type::Structure(structure) => self.structure(structure, node),
        };
        self.depth -= 1;
        result.map_err(|error| node.map_or(error.clone(), |node| at(node, error)))
    }

    fn structure(&mut self, structure: &Structure, node: Option<Element<'_>>) -> Result<(), Error> {
        let fields = structure.fields();
        let names: Vec<_> = fields.iter().map(|field| field.name).collect();
        for (field, child) in fields.iter().zip(children(node, &names)?) {
            match (field.is_array, child) {
                (false, _) => self.value(field.ty, child)?,
                (true, None) => self.put(&-1_i32)?,
                (true, Some(list)) => self.array(field.type_name, field.ty, list)?,
            }
        }
        Ok(())
    }

    fn array(&mut self, name: &str, ty: Type, list: Element<'_>) -> Result<(), Error> {
        let items = elements(list)?;
        self.length(items.len())?;
        items.into_iter().try_for_each(|item| {
            // An item of a built-in type may be called after a subtype, such as LocaleId.
            if matches!(ty, Type::Structure(_)) && local(item) != name {
                return Err(unknown(item, &[name]));
            }
            self.value(ty, Some(item))
        })
    }

    fn enumeration(&mut self, of: &Enumeration, node: Option<Element<'_>>) -> Result<(), Error> {
        /// No enumeration here has a higher value.
        const MOST: i32 = 32;
        let Some(text) = text(node)?.filter(|text| !text.trim().is_empty()) else {
            return self.put(&0_i32);
        };
        let mut known = (0..MOST).filter_map(|number| Some((number, (of.label)(number)?)));
        let labels: Vec<_> = known.clone().map(|(_, label)| label).collect();
        let text = text.trim();
        match known.find(|(_, label)| *label == text || label.split('_').any(|it| it == text)) {
            Some((number, _)) => self.put(&number),
            None => Err(Error::new(format!(
                "{} is not one of {}",
                quoted(text),
                labels.join(", ")
            ))),
        }
    }

    fn builtin(&mut self, builtin: Builtin, node: Option<Element<'_>>) -> Result<(), Error> {
        let inner = |name| children(node, &[name]).map(|found| found[0]);
        let holder = match builtin {
            Builtin::Guid => inner("String")?,
            Builtin::NodeId | Builtin::ExpandedNodeId => inner("Identifier")?,
            Builtin::StatusCode => inner("Code")?,
            Builtin::QualifiedName => {
                let parts = children(node, &["NamespaceIndex", "Name"])?;
                self.value(Type::Builtin(Builtin::UInt16), parts[0])?;
                return self.value(Type::Builtin(Builtin::String), parts[1]);
            }
            Builtin::LocalizedText => {
                let parts = children(node, &["Locale", "Text"])?;
                let (locale, text) = (text(parts[0])?.into(), text(parts[1])?.into());
                return self.put(&ua::LocalizedText { locale, text });
            }
            Builtin::ExtensionObject => return self.extension_object(node),
            Builtin::Variant => return self.variant(inner("Value")?),
            _ => node,
        };
        self.scalar(builtin, text(holder)?.as_deref())
    }

    fn scalar(&mut self, builtin: Builtin, text: Option<&str>) -> Result<(), Error> {
        let word = text.map(str::trim).filter(|word| !word.is_empty());
        let wrong = || {
            let text = quoted(text.unwrap_or_default());
            Error::new(format!("{text} is not a value of the type {builtin}"))
        };
        let written = match builtin {
            Builtin::Boolean => match word {
                None | Some("false" | "0") => Some(self.put(&false)),
                Some("true" | "1") => Some(self.put(&true)),
                Some(_) => None,
            },
            Builtin::SByte => self.parse::<i8>(word),
            Builtin::Byte => self.parse::<u8>(word),
            Builtin::Int16 => self.parse::<i16>(word),
            Builtin::UInt16 => self.parse::<u16>(word),
            Builtin::Int32 => self.parse::<i32>(word),
            Builtin::UInt32 | Builtin::StatusCode => self.parse::<u32>(word),
            Builtin::Int64 => self.parse::<i64>(word),
            Builtin::UInt64 => self.parse::<u64>(word),
            Builtin::Float => self.parse::<f32>(word),
            Builtin::Double => self.parse::<f64>(word),
            Builtin::Guid => self.parse::<ua::Guid>(word),
            Builtin::NodeId => self.parse::<ua::NodeId>(word),
            Builtin::ExpandedNodeId => self.parse::<ua::ExpandedNodeId>(word),
            Builtin::String | Builtin::XmlElement => {
                Some(self.put(&ua::UAString::from(text.map(str::to_owned))))
            }
            Builtin::DateTime => {
                let parse = |text: &str| ua::DateTime::parse_from_rfc3339(text).ok();
                // A time with no zone is in UTC.
                let time = word.map(|word| parse(word).or_else(|| parse(&format!("{word}Z"))));
                (time.unwrap_or(Some(ua::DateTime::null()))).map(|time| self.put(&time))
            }
            Builtin::ByteString => {
                let digits = String::from_iter(word.iter().flat_map(|it| it.split_whitespace()));
                ua::ByteString::from_base64(&digits).map(|bytes| self.put(&bytes))
            }
            Builtin::QualifiedName => text.map(|name| self.put(&ua::QualifiedName::new(0, name))),
            Builtin::LocalizedText => text.map(|text| self.put(&ua::LocalizedText::from(text))),
            _ => None,
        };
        written.ok_or_else(wrong)?
    }

    /// `None` if the text is no such value.
    fn parse<T>(&mut self, word: Option<&str>) -> Option<Result<(), Error>>
    where
        T: FromStr + Default + BinaryEncodable,
    {
        let value = word.map_or(Some(T::default()), |word| word.parse().ok())?;
        Some(self.put(&value))
    }

    /// The body's element tells its type, since some tools write the TypeId of another.
    fn extension_object(&mut self, node: Option<Element<'_>>) -> Result<(), Error> {
        let parts = children(node, &["TypeId", "Body"])?;
        let Some(body) = single(parts[1])? else {
            return self.put(&ua::ExtensionObject::null());
        };
        if local(body) == "ByteString" {
            self.value(Type::Builtin(Builtin::NodeId), parts[0])?;
            self.put(&1_u8)?;
            return self.value(Type::Builtin(Builtin::ByteString), Some(body));
        }
        let Some(structure) = schema::structure(local(body)) else {
            let name = quoted(local(body));
            let reason = format!("{name} is not a structure of a PubSub configuration");
            return Err(at(body, Error::new(reason)));
        };
        self.put(&(structure.ids)().0)?;
        self.put(&1_u8)?;
        let head = std::mem::take(&mut self.bytes);
        self.value(Type::Structure(structure), Some(body))?;
        let body = std::mem::replace(&mut self.bytes, head);
        self.length(body.len())?;
        self.bytes.extend(body);
        Ok(())
    }

    /// `value` is the `Value` within the Variant's own element.
    fn variant(&mut self, value: Option<Element<'_>>) -> Result<(), Error> {
        let Some(node) = single(value)?.filter(|node| local(*node) != "Null") else {
            return self.put(&0_u8);
        };
        let builtin = |node, name: &str| match schema::named(name) {
            Some(Type::Builtin(builtin)) => Ok(builtin),
            _ => Err(at(
                node,
                Error::new(format!("unknown type {}", quoted(name))),
            )),
        };
        if local(node) == "Matrix" {
            let parts = children(Some(node), &["Dimensions", "Elements"])?;
            let first = parts[1].and_then(|list| list.first_element_child());
            let (Some(dimensions), Some(list), Some(first)) = (parts[0], parts[1], first) else {
                return Err(Error::new("a Matrix needs Dimensions and Elements"));
            };
            let builtin = builtin(first, local(first))?;
            self.put(&(builtin.id() | VARIANT_ARRAY | VARIANT_DIMENSIONS))?;
            self.array("", Type::Builtin(builtin), list)?;
            self.array("", Type::Builtin(Builtin::Int32), dimensions)
        } else if let Some(name) = local(node).strip_prefix("ListOf") {
            let builtin = builtin(node, name)?;
            self.put(&(builtin.id() | VARIANT_ARRAY))?;
            self.array("", Type::Builtin(builtin), node)
        } else {
            let builtin = builtin(node, local(node))?;
            self.put(&builtin.id())?;
            self.value(Type::Builtin(builtin), Some(node))
        }
    }

    fn length(&mut self, length: usize) -> Result<(), Error> {
        self.put(&i32::try_from(length).map_err(Error::new)?)
    }

    fn put(&mut self, value: &impl BinaryEncodable) -> Result<(), Error> {
        put(value, &mut self.bytes)
    }
}

fn local<'a>(node: Element<'a>) -> &'a str {
    node.tag_name().name()
}

fn is_nil(node: Element<'_>) -> bool {
    (node.attributes()).any(|it| it.name() == "nil" && matches!(it.value(), "true" | "1"))
}

/// Places an error that has no place yet.
fn at(node: Element<'_>, error: Error) -> Error {
    Error {
        place: error.place.or(Some(node.range())),
        ..error
    }
}

fn unknown(node: Element<'_>, known: &[&str]) -> Error {
    let (name, known) = (quoted(local(node)), known.join(", "));
    let reason = format!("unknown element {name}: expected {known}");
    at(node, Error::new(reason))
}

/// The elements within one that is not to hold text.
fn elements(node: Element<'_>) -> Result<Vec<Element<'_>>, Error> {
    let mut texts = node.children().filter(Node::is_text);
    if texts.any(|it| it.text().is_some_and(|text| !text.trim().is_empty())) {
        let reason = format!("{} holds elements, and no text", quoted(local(node)));
        return Err(at(node, Error::new(reason)));
    }
    Ok(node.children().filter(Node::is_element).collect())
}

fn single(node: Option<Element<'_>>) -> Result<Option<Element<'_>>, Error> {
    match node.map(elements).transpose()?.unwrap_or_default()[..] {
        [] => Ok(None),
        [only] => Ok(Some(only)),
        [_, second, ..] => Err(at(second, Error::new("only one element belongs here"))),
    }
}

/// The child with each of `names`.
fn children<'a>(
    node: Option<Element<'a>>,
    names: &[&str],
) -> Result<Vec<Option<Element<'a>>>, Error> {
    let mut found = vec![None; names.len()];
    for child in node.map(elements).transpose()?.unwrap_or_default() {
        let index = names.iter().position(|name| *name == local(child));
        let index = index.ok_or_else(|| unknown(child, names))?;
        if found[index].replace(child).is_some() {
            let reason = format!("{} is given twice", names[index]);
            return Err(at(child, Error::new(reason)));
        }
    }
    let given = |child: Option<_>| child.filter(|child| !is_nil(*child));
    Ok(found.into_iter().map(given).collect())
}

/// The text of an element that is not to hold others, without its comments.
fn text(node: Option<Element<'_>>) -> Result<Option<String>, Error> {
    let Some(node) = node else {
        return Ok(None);
    };
    if let Some(child) = node.first_element_child() {
        let reason = format!("{} holds text, and no element", quoted(local(node)));
        return Err(at(child, Error::new(reason)));
    }
    let parts = node.children().filter(Node::is_text);
    Ok(Some(parts.filter_map(|part| part.text()).collect()))
}
