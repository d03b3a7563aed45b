//! The walk over a value in OPC UA Binary, which checks it and may write it as XML (Part 6, 5.3).
//!
//! A field that is null or empty is left out, so values that mean the same give the same XML.

use std::fmt::{Display, Write};

use opcua_types::{self as ua, BinaryDecodable};
use taktgate_uadp::BuiltinType as Builtin;

use crate::binary::{context, encode, type_of};
use crate::file::Namespaces;
use crate::schema::{self, Described, Field, Structure, Type};
use crate::{Error, MAX_DEPTH, MAX_ELEMENTS, MAX_SIZE};

pub(crate) const VARIANT_DIMENSIONS: u8 = 0x40;
pub(crate) const VARIANT_ARRAY: u8 = 0x80;

/// The name and the XML content of each field of a structure, which is empty for a null one.
pub fn fields<T: Described>(value: &T) -> Result<Vec<(&'static str, String)>, Error> {
    let bytes = encode(value)?;
    let mut walk = Walk::new(&bytes, Style::Compact);
    let fields = schema::structure(T::NAME).map_or(&[][..], Structure::fields);
    let contents = fields.iter().map(|field| {
        walk.path = vec![(field.name, None)];
        walk.content(field)?;
        Ok((field.name, std::mem::take(&mut walk.out)))
    });
    contents.collect()
}

/// The content of a Variant's element.
pub fn variant_to_xml(value: &ua::Variant) -> Result<String, Error> {
    Walk::new(&encode(value)?, Style::Compact).whole(type_of::<ua::Variant>()?)
}

/// Whether `bytes` are one value of this type, within the limits.
pub(crate) fn check(ty: Type, bytes: &[u8]) -> Result<(), Error> {
    Walk::new(bytes, Style::Silent).whole(ty).map(drop)
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Style {
    Silent,
    Compact,
    Indented,
}

pub(crate) struct Walk<'a> {
    size: usize,
    rest: &'a [u8],
    /// The bytes after `rest` that are outside the ExtensionObject being read.
    beyond: usize,
    style: Style,
    out: String,
    /// The open elements, each with its index if it is in an array.
    path: Vec<(&'static str, Option<usize>)>,
    depth: usize,
    elements: usize,
    /// Rewrites the NodeIds and QualifiedNames whose indices are those of the file.
    pub(crate) namespaces: Option<&'a mut Namespaces>,
}

impl<'a> Walk<'a> {
    pub(crate) fn new(bytes: &'a [u8], style: Style) -> Self {
        Self {
            size: bytes.len(),
            rest: bytes,
            beyond: 0,
            style,
            out: String::new(),
            path: Vec::new(),
            depth: 0,
            elements: 0,
            namespaces: None,
        }
    }

    /// The content of the element of a value that takes all the bytes.
    pub(crate) fn whole(mut self, ty: Type) -> Result<String, Error> {
        if self.size > MAX_SIZE {
            let mib = MAX_SIZE >> 20;
            return Err(Error::new(format!("it is larger than {mib} MiB")));
        }
        self.value(ty)?;
        match self.rest.len() {
            0 => Ok(self.out),
            spare => Err(self.fault(format!("{spare} bytes follow the end"))),
        }
    }

    fn value(&mut self, ty: Type) -> Result<(), Error> {
        if self.depth == MAX_DEPTH {
            return Err(self.fault(format!("values nest more than {MAX_DEPTH} deep")));
        }
        self.depth += 1;
        match ty {
            Type::Builtin(builtin) => self.builtin(builtin)?,
            Type::Enumeration(enumeration) => {
                let number = self.get()?;
                let unknown = || self.fault(format!("{number} is not one of its values"));
                let label = (enumeration.label)(number).ok_or_else(unknown)?;
                self.text(label)?;
            }
            Type::Structure(structure) => self.structure(structure)?,
        }
        self.depth -= 1;
        Ok(())
    }

    fn structure(&mut self, structure: &Structure) -> Result<(), Error> {
        // Metadata has a table of namespaces of its own.
        let outer = (self.namespaces).take_if(|_| structure.name == "DataSetMetaDataType");
        for field in structure.fields() {
            self.optional(field.name, |walk| walk.content(field))?;
        }
        self.namespaces = outer.or(self.namespaces.take());
        Ok(())
    }

    fn content(&mut self, field: &Field) -> Result<(), Error> {
        match field.is_array {
            true => self.array(field.type_name, field.ty).map(drop),
            false => self.value(field.ty),
        }
    }

    fn array(&mut self, name: &'static str, ty: Type) -> Result<usize, Error> {
        let count = self.length()?;
        self.elements += count;
        if self.elements > MAX_ELEMENTS {
            return Err(self.fault(format!("there are over {MAX_ELEMENTS} array elements")));
        }
        for index in 0..count {
            self.element((name, Some(index)), false, |walk| walk.value(ty))?;
        }
        Ok(count)
    }

    fn builtin(&mut self, builtin: Builtin) -> Result<(), Error> {
        match builtin {
            Builtin::Boolean => self.get::<u8>().and_then(|it| self.text(it != 0)),
            Builtin::SByte => self.number::<i8>(),
            Builtin::Byte => self.number::<u8>(),
            Builtin::Int16 => self.number::<i16>(),
            Builtin::UInt16 => self.number::<u16>(),
            Builtin::Int32 => self.number::<i32>(),
            Builtin::UInt32 => self.number::<u32>(),
            Builtin::Int64 => self.number::<i64>(),
            Builtin::UInt64 => self.number::<u64>(),
            Builtin::Float => self.float::<f32>(),
            Builtin::Double => self.float::<f64>(),
            Builtin::String | Builtin::XmlElement => self.string(),
            Builtin::DateTime => {
                // The codec clamps a time to the years that XML can write as it encodes it.
                let ticks = self.get::<ua::DateTime>()?.checked_ticks();
                self.text(ua::DateTime::from(ticks).to_string().replace("+00:00", "Z"))
            }
            Builtin::Guid => match self.get::<ua::Guid>()? {
                guid if guid == ua::Guid::null() => Ok(()),
                guid => self.leaf("String", guid),
            },
            Builtin::ByteString => {
                let bytes = self.bytes()?;
                self.text(ua::ByteString::from(bytes.to_vec()).as_base64())
            }
            Builtin::NodeId => self.get().and_then(|id| self.node_id(id)),
            Builtin::ExpandedNodeId => {
                let id: ua::ExpandedNodeId = self.get()?;
                self.leaf("Identifier", id)
            }
            Builtin::StatusCode => self.get::<u32>().and_then(|code| self.leaf("Code", code)),
            Builtin::QualifiedName => {
                let mut name: ua::QualifiedName = self.get()?;
                if let Some(namespaces) = &mut self.namespaces {
                    name = namespaces.name(name);
                }
                self.leaf("NamespaceIndex", name.namespace_index)?;
                self.leaf("Name", name.name.as_ref())
            }
            Builtin::LocalizedText => {
                let text: ua::LocalizedText = self.get()?;
                self.leaf("Locale", text.locale.as_ref())?;
                self.leaf("Text", text.text.as_ref())
            }
            Builtin::ExtensionObject => self.extension_object(),
            Builtin::Variant => self.optional("Value", Self::variant),
            Builtin::DataValue | Builtin::DiagnosticInfo => {
                Err(self.fault(format!("a configuration cannot hold a {builtin}")))
            }
        }
    }

    fn node_id(&mut self, mut id: ua::NodeId) -> Result<(), Error> {
        if let Some(namespaces) = &mut self.namespaces {
            id = namespaces.node(id);
        }
        match id.is_null() {
            true => Ok(()),
            false => self.leaf("Identifier", id),
        }
    }

    fn extension_object(&mut self) -> Result<(), Error> {
        let id: ua::NodeId = self.get()?;
        let body = match self.get::<u8>()? {
            0 => &[],
            1 => self.bytes()?,
            _ => return Err(self.fault("the body of an ExtensionObject is not in binary")),
        };
        if body.is_empty() {
            return Ok(());
        }
        let Some(structure) = schema::encoded_as(&id) else {
            self.optional("TypeId", |walk| walk.node_id(id))?;
            let text = ua::ByteString::from(body.to_vec()).as_base64();
            return self.optional("Body", |walk| walk.leaf("ByteString", text));
        };
        self.optional("TypeId", |walk| walk.node_id((structure.ids)().1))?;
        let after = std::mem::replace(&mut self.rest, body);
        self.beyond += after.len();
        self.optional("Body", |walk| {
            walk.required(structure.name, |walk| {
                walk.value(Type::Structure(structure))
            })
        })?;
        if !self.rest.is_empty() {
            let (spare, name) = (self.rest.len(), structure.name);
            return Err(self.fault(format!("{spare} bytes follow the end of a {name}")));
        }
        self.beyond -= after.len();
        self.rest = after;
        Ok(())
    }

    fn variant(&mut self) -> Result<(), Error> {
        let mask: u8 = self.get()?;
        let flags = mask & (VARIANT_ARRAY | VARIANT_DIMENSIONS);
        let (name, ty) = match Builtin::from_id(mask - flags) {
            Some(builtin) => (builtin.name(), Type::Builtin(builtin)),
            None if mask == 0 => return Ok(()),
            None => return Err(self.fault(format!("no Variant has the mask {mask}"))),
        };
        match flags {
            0 => self.required(name, |walk| walk.value(ty)),
            VARIANT_ARRAY => {
                self.required(schema::list_of(name), |walk| walk.array(name, ty).map(drop))
            }
            VARIANT_DIMENSIONS => Err(self.fault("a scalar Variant has dimensions")),
            _ => self.required("Matrix", |walk| {
                // XML has the dimensions first, and binary has them last.
                let start = walk.out.len();
                walk.required("Elements", |walk| match walk.array(name, ty)? {
                    0 => Err(walk.fault("a Variant has dimensions and no elements")),
                    _ => Ok(()),
                })?;
                let elements = walk.out.split_off(start);
                walk.required("Dimensions", |walk| {
                    (walk.array("Int32", Type::Builtin(Builtin::Int32))).map(drop)
                })?;
                walk.out += &elements;
                Ok(())
            }),
        }
    }

    fn number<T: BinaryDecodable + Display>(&mut self) -> Result<(), Error> {
        self.get::<T>().and_then(|number| self.text(number))
    }

    fn float<T: BinaryDecodable + std::fmt::Debug>(&mut self) -> Result<(), Error> {
        let number = format!("{:?}", self.get::<T>()?).replace("inf", "INF");
        self.text(number.trim_end_matches(".0"))
    }

    fn string(&mut self) -> Result<(), Error> {
        let text = str::from_utf8(self.bytes()?);
        self.text(text.map_err(|_| self.fault("a String is not in UTF-8"))?)
    }

    fn leaf(&mut self, name: &'static str, value: impl Display) -> Result<(), Error> {
        self.optional(name, |walk| walk.text(value))
    }

    fn optional(
        &mut self,
        name: &'static str,
        content: impl FnOnce(&mut Self) -> Result<(), Error>,
    ) -> Result<(), Error> {
        self.element((name, None), true, content)
    }

    fn required(
        &mut self,
        name: &'static str,
        content: impl FnOnce(&mut Self) -> Result<(), Error>,
    ) -> Result<(), Error> {
        self.element((name, None), false, content)
    }

    fn element(
        &mut self,
        step: (&'static str, Option<usize>),
        is_optional: bool,
        content: impl FnOnce(&mut Self) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let before = self.out.len();
        self.path.push(step);
        self.tag("", true);
        let start = self.out.len();
        content(self)?;
        if is_optional && self.out.len() == start {
            self.out.truncate(before);
        } else {
            self.tag("/", self.out[start..].ends_with('>'));
        }
        self.path.pop();
        Ok(())
    }

    fn tag(&mut self, slash: &str, starts_line: bool) {
        if self.style == Style::Indented && starts_line {
            let _ = write!(self.out, "\n{:1$}", "", 2 * self.path.len());
        }
        if let (Some((name, _)), false) = (self.path.last(), self.style == Style::Silent) {
            let _ = write!(self.out, "<{slash}{name}>");
        }
    }

    fn text(&mut self, value: impl Display) -> Result<(), Error> {
        if self.style == Style::Silent {
            return Ok(());
        }
        for c in value.to_string().chars() {
            match c {
                '&' => self.out += "&amp;",
                '<' => self.out += "&lt;",
                '>' => self.out += "&gt;",
                '\r' => self.out += "&#13;",
                '\t' | '\n' | ' '..='\u{fffd}' | '\u{10000}'.. => self.out.push(c),
                _ => {
                    let code = u32::from(c);
                    return Err(self.fault(format!("text holds the character U+{code:04X}")));
                }
            }
        }
        Ok(())
    }

    /// A value with no array or nesting in it.
    fn get<T: BinaryDecodable>(&mut self) -> Result<T, Error> {
        let mut rest = self.rest;
        let value = T::decode(&mut rest, &context());
        let value = value.map_err(|_| self.fault("the value is cut off or damaged"))?;
        self.rest = rest;
        Ok(value)
    }

    fn bytes(&mut self) -> Result<&'a [u8], Error> {
        let length = self.length()?;
        let (bytes, rest) = self.rest.split_at(length);
        self.rest = rest;
        Ok(bytes)
    }

    /// No value is empty, so an array has no more elements than bytes. Null counts as empty.
    fn length(&mut self) -> Result<usize, Error> {
        match self.get::<i32>()? {
            -1 => Ok(0),
            length => (usize::try_from(length).ok())
                .filter(|&length| length <= self.rest.len())
                .ok_or_else(|| self.fault(format!("a length of {length} passes the end"))),
        }
    }

    fn fault(&self, reason: impl Display) -> Error {
        let mut place = format!("at byte {}", self.size - self.beyond - self.rest.len());
        let mut lead = ", in ";
        for step in &self.path {
            match step {
                (_, Some(index)) => place += &format!("[{index}]"),
                (name, None) if name.ends_with("DataType") && *name != "DataType" => {}
                ("Body" | "Value" | "ExtensionObject", None) => {}
                (name, None) => place.extend([std::mem::replace(&mut lead, "."), name]),
            }
        }
        Error::new(format!("{reason} ({place})"))
    }
}
