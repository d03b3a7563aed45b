//! A configuration with the namespaces that its indices refer to (Part 14, Table 87).

use std::collections::HashMap;

use opcua_types as ua;
use roxmltree::Node;

use crate::from_xml::{from_content, from_element};
use crate::to_xml::{Style, Walk};
use crate::{Described, Document, Error, MAX_SIZE, binary, items, schema};

const STANDARD: &str = "http://opcfoundation.org/UA/";
const TYPES: &str = "http://opcfoundation.org/UA/2008/02/Types.xsd";
/// With its index, this stands for a namespace whose URI is not known.
const UNKNOWN: &str = "urn:taktgate:namespace:";
/// What a file may hold at its top.
const ROOTS: [&str; 3] = [
    ua::UABinaryFileDataType::NAME,
    ua::PubSubConfigurationDataType::NAME,
    Document::NAME,
];

/// What a configuration file holds.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct File {
    /// The URIs of the namespaces from index 1 on. An index beyond them has no known URI.
    pub namespaces: Vec<String>,
    /// One of the first generation has only the first three fields.
    pub document: Document,
}

/// Whether these bytes start as a binary configuration file does.
pub fn is_binary_file(mut bytes: &[u8]) -> bool {
    /// The forms of a numeric NodeId that can hold these ids.
    const FORMS: [u8; 2] = [1, 2];
    if !bytes.first().is_some_and(|form| FORMS.contains(form)) {
        return false;
    }
    let id = ua::BinaryDecodable::decode(&mut bytes, &binary::context());
    let structure = id.ok().and_then(|id| schema::encoded_as(&id));
    structure.is_some_and(|structure| is_xml_root(structure.name))
}

/// Whether a configuration file in XML has an element of this local name at its top.
pub fn is_xml_root(name: &str) -> bool {
    ROOTS.contains(&name)
}

/// Reads an ExtensionObject with a UABinaryFileDataType, or with the configuration itself.
pub fn decode(bytes: &[u8]) -> Result<File, Error> {
    File::unwrap(binary::decode(bytes)?)
}

/// Writes an ExtensionObject with a UABinaryFileDataType, in the second generation.
pub fn encode(file: &File) -> Result<Vec<u8>, Error> {
    binary::encode(&ua::ExtensionObject::new(file.wrap(file.document.clone())))
}

impl File {
    /// Gives an index to each namespace that the document names by its URI: the one that it has
    /// in `namespaces`, or else one that is not in use.
    pub fn new(document: &Document, namespaces: Vec<String>) -> Result<Self, Error> {
        let mut survey = Namespaces::new(namespaces, Way::Survey);
        survey.rewrite(document)?;
        let mut table = survey.uris;
        if !survey.has_uris {
            let (namespaces, document) = (table, document.clone());
            return Ok(Self {
                namespaces,
                document,
            });
        }
        let unknown = table.len() + 1..=survey.highest.into();
        table.extend(unknown.map(|index| format!("{UNKNOWN}{index}")));
        let mut table = Namespaces::new(table, Way::ToIndices);
        let document = from_content(&table.rewrite(document)?)?;
        Ok(Self {
            namespaces: table.uris,
            document,
        })
    }

    /// The document, with URIs in place of the indices that have one.
    pub fn into_document(self) -> Result<Document, Error> {
        if self.namespaces.is_empty() {
            return Ok(self.document);
        }
        from_content(&Namespaces::new(self.namespaces, Way::ToUris).rewrite(&self.document)?)
    }

    /// Reads the top element of a file in XML.
    pub fn from_xml(root: Node<'_, '_>) -> Result<Self, Error> {
        let object = match root.tag_name().name() {
            Document::NAME => ua::ExtensionObject::new(from_element::<Document>(root)?),
            ua::UABinaryFileDataType::NAME => {
                ua::ExtensionObject::new(from_element::<ua::UABinaryFileDataType>(root)?)
            }
            _ => ua::ExtensionObject::new(from_element::<ua::PubSubConfigurationDataType>(root)?),
        };
        Self::unwrap(object)
    }

    /// The file in XML: the configuration, within a UABinaryFileDataType if it has namespaces.
    pub fn to_xml(&self) -> Result<String, Error> {
        self.xml_of(self.document.clone())
    }

    /// As [`encode`], or [`to_xml`](Self::to_xml), in the first generation. What that has no place
    /// for is an error.
    pub fn first_generation(&self, as_xml: bool) -> Result<Vec<u8>, Error> {
        let first = ua::PubSubConfigurationDataType {
            published_data_sets: self.document.published_data_sets.clone(),
            connections: self.document.connections.clone(),
            enabled: self.document.enabled,
        };
        let (all, kept) = (crate::fields(&self.document)?, crate::fields(&first)?);
        let lost = all.into_iter().skip(kept.len());
        let mut lost =
            lost.filter(|(name, xml)| *name != "ConfigurationVersion" && !xml.is_empty());
        match lost.next() {
            Some((name, _)) => Err(Error::new(format!("the first generation has no {name}"))),
            None if as_xml => self.xml_of(first).map(String::into_bytes),
            None => binary::encode(&ua::ExtensionObject::new(self.wrap(first))),
        }
    }

    fn xml_of<T: ua::DynEncodable + Described>(&self, body: T) -> Result<String, Error> {
        fn whole<T: Described>(value: &T) -> Result<String, Error> {
            let (name, bytes) = (T::NAME, binary::encode(value)?);
            let content = Walk::new(&bytes, Style::Indented).whole(binary::type_of::<T>()?)?;
            Ok(format!(
                "<?xml version=\"1.0\" encoding=\"utf-8\"?>\n\
                 <{name} xmlns=\"{TYPES}\">{content}\n</{name}>\n"
            ))
        }
        match self.namespaces.is_empty() {
            true => whole(&body),
            false => whole(&self.wrap(body)),
        }
    }

    fn wrap(&self, body: impl ua::DynEncodable) -> ua::UABinaryFileDataType {
        ua::UABinaryFileDataType {
            namespaces: Some(self.namespaces.iter().map(Into::into).collect()),
            body: ua::ExtensionObject::new(body).into(),
            ..Default::default()
        }
    }

    fn unwrap(object: ua::ExtensionObject) -> Result<Self, Error> {
        let (mut namespaces, mut body) = (Vec::new(), &object);
        if let Some(file) = object.inner_as::<ua::UABinaryFileDataType>() {
            let uris = items(&file.namespaces).iter().map(|uri| uri.as_ref());
            // Some tools list the standard's own namespace, which is to be left out.
            namespaces.extend(uris.skip_while(|uri| *uri == STANDARD).map(str::to_owned));
            if let ua::Variant::ExtensionObject(inner) = &file.body {
                body = inner;
            }
        }
        let first = body.inner_as::<ua::PubSubConfigurationDataType>();
        let first = first.map(|first| Document {
            published_data_sets: first.published_data_sets.clone(),
            connections: first.connections.clone(),
            enabled: first.enabled,
            ..Document::default()
        });
        let document = first.or_else(|| body.inner_as().cloned());
        let none = || Error::new("the file's body is not a PubSub configuration");
        Ok(Self {
            namespaces,
            document: document.ok_or_else(none)?,
        })
    }
}

#[derive(PartialEq)]
enum Way {
    /// Only notes what is there.
    Survey,
    ToIndices,
    ToUris,
}

/// Rewrites NodeIds and QualifiedNames between indices and URIs.
pub(crate) struct Namespaces {
    way: Way,
    uris: Vec<String>,
    indices: HashMap<String, u16>,
    highest: u16,
    has_uris: bool,
    /// The bytes of the URIs that have taken the place of indices.
    spelt: usize,
}

impl Namespaces {
    fn new(uris: Vec<String>, way: Way) -> Self {
        let indices = uris.iter().cloned().zip(1..=u16::MAX);
        Self {
            way,
            indices: indices.chain([(STANDARD.into(), 0)]).collect(),
            uris,
            highest: 0,
            has_uris: false,
            spelt: 0,
        }
    }

    /// The content of the document's element.
    fn rewrite(&mut self, document: &Document) -> Result<String, Error> {
        let bytes = binary::encode(document)?;
        let style = match self.way {
            Way::Survey => Style::Silent,
            _ => Style::Compact,
        };
        let mut walk = Walk::new(&bytes, style);
        walk.namespaces = Some(self);
        let content = walk.whole(binary::type_of::<Document>()?)?;
        // Two bytes of an index can stand for a URI of megabytes.
        match self.spelt {
            ..=MAX_SIZE => Ok(content),
            _ => Err(Error::new(
                "it is too large, with its namespaces written out",
            )),
        }
    }

    pub(crate) fn node(&mut self, id: ua::NodeId) -> ua::NodeId {
        if let Some(uri) = self.uri(id.namespace) {
            let uri = uri.replace('%', "%25").replace(';', "%3B");
            return ua::NodeId::new(0, format!("nsu={uri};{}", id.identifier));
        }
        let (0, ua::Identifier::String(text)) = (id.namespace, &id.identifier) else {
            return id;
        };
        let parts = (text.as_ref().strip_prefix("nsu=")).and_then(|rest| rest.split_once(';'));
        let indexed = parts.and_then(|(uri, identifier)| {
            let uri = uri.replace("%3B", ";").replace("%25", "%");
            let identifier: ua::Identifier = identifier.parse().ok()?;
            Some(ua::NodeId::new(self.index(&uri)?, identifier))
        });
        indexed.unwrap_or(id)
    }

    pub(crate) fn name(&mut self, name: ua::QualifiedName) -> ua::QualifiedName {
        let text = name.name.as_ref();
        if let Some(uri) = self.uri(name.namespace_index) {
            return ua::QualifiedName::new(0, format!("{{{uri}}}{text}"));
        }
        let rest = (text.strip_prefix('{')).filter(|_| name.namespace_index == 0);
        let parts = rest.and_then(|rest| rest.split_once('}'));
        let indexed =
            parts.and_then(|(uri, text)| Some(ua::QualifiedName::new(self.index(uri)?, text)));
        indexed.unwrap_or(name)
    }

    fn uri(&mut self, index: u16) -> Option<&str> {
        self.highest = self.highest.max(index);
        let uri = self.uris.get(usize::from(index.checked_sub(1)?))?;
        let is_known = !uri.is_empty() && !uri.starts_with(UNKNOWN);
        let uri = (self.way == Way::ToUris && is_known).then_some(uri)?;
        self.spelt = self.spelt.saturating_add(uri.len());
        (self.spelt <= MAX_SIZE).then_some(uri)
    }

    fn index(&mut self, uri: &str) -> Option<u16> {
        self.has_uris = true;
        if self.way != Way::ToIndices {
            return None;
        }
        if let Some(&index) = self.indices.get(uri) {
            return Some(index);
        }
        let index = u16::try_from(self.uris.len() + 1).ok()?;
        self.uris.push(uri.into());
        self.indices.insert(uri.into(), index);
        Some(index)
    }
}
