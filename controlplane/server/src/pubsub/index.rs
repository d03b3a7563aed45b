//! The objects of a Document by their paths, and the references between them.

use std::collections::HashMap;
use std::sync::Arc;

use opcua::types::{
    QualifiedName, ReferenceTypeId as Reference, StandaloneSubscribedDataSetRefDataType, UAString,
};
use taktgate_edit::{Document, Element};

use super::{id, properties};
use crate::host::PUBSUB;

/// What an object is, with its positions in the Document's lists, outermost first.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Place {
    Root,
    File,
    Connection(usize),
    WriterGroup(usize, usize),
    Writer(usize, usize, usize),
    ReaderGroup(usize, usize),
    Reader(usize, usize, usize),
    PublishedFolder,
    Published(usize),
    ExtensionField(usize, usize),
    SubscribedFolder,
    Subscribed(usize),
    Class(usize),
    Tables,
    Table,
    /// Its position in [`properties::ALL`].
    Property(usize),
}

pub(super) struct Entry {
    pub(super) place: Place,
    pub(super) name: QualifiedName,
    /// `None` for what no method or Write is about.
    pub(super) element: Option<Element>,
    /// Its position in [`Index::components`].
    pub(super) component: Option<usize>,
}

/// An object that has a PubSubState.
pub(super) struct Component {
    pub(super) path: Arc<str>,
    pub(super) place: Place,
    pub(super) enabled: bool,
    /// It comes earlier in [`Index::components`].
    pub(super) parent: Option<usize>,
}

/// A reference that is not one between a node and its own member.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Link {
    pub(super) target: Arc<str>,
    pub(super) forward: bool,
}

pub(super) struct Index {
    pub(super) document: Arc<Document>,
    pub(super) entries: HashMap<Arc<str>, Entry>,
    pub(super) components: Vec<Component>,
    /// By the path of their source, and in order. Those that a member of any object has are under its name.
    links: HashMap<Arc<str>, Vec<(Link, Reference)>>,
}

/// A null list is an empty one.
pub(super) fn list<T>(list: &Option<Vec<T>>) -> &[T] {
    list.as_deref().unwrap_or_default()
}

fn text(name: &UAString) -> String {
    name.as_ref().into()
}

fn named(name: &str) -> QualifiedName {
    QualifiedName::new(PUBSUB, name)
}

fn path(element: &Element) -> Arc<str> {
    id::of(element).unwrap_or_default().into()
}

impl Index {
    pub(super) fn new(document: Arc<Document>) -> Self {
        let mut index = Self {
            document: Arc::clone(&document),
            entries: HashMap::new(),
            components: Vec::new(),
            links: HashMap::new(),
        };
        index.add_datasets(&document);
        index.add_tables(&document);
        index.add_properties();
        index.add_components(&document);
        for links in index.links.values_mut() {
            links.sort_by(|a, b| a.0.cmp(&b.0));
            links.dedup_by(|a, b| a.0 == b.0);
        }
        index
    }

    pub(super) fn links(&self, source: &str) -> &[(Link, Reference)] {
        let shared = || match id::split(source).1[..] {
            [member] => self.links.get(&*format!(".{member}")),
            _ => None,
        };
        self.links
            .get(source)
            .or_else(shared)
            .map_or(&[], Vec::as_slice)
    }

    fn add(&mut self, element: Element, place: Place, name: QualifiedName) -> Arc<str> {
        let path = path(&element);
        self.insert(Arc::clone(&path), Some(element), place, name);
        path
    }

    fn insert(
        &mut self,
        path: Arc<str>,
        element: Option<Element>,
        place: Place,
        name: QualifiedName,
    ) {
        let entry = Entry {
            place,
            name,
            element,
            component: None,
        };
        self.entries.insert(path, entry);
    }

    fn link(&mut self, source: &Arc<str>, kind: Reference, target: &Arc<str>) {
        for (from, to, forward) in [(source, target, true), (target, source, false)] {
            let target = Arc::clone(to);
            let links = self.links.entry(Arc::clone(from)).or_default();
            links.push((Link { target, forward }, kind));
        }
    }

    fn add_datasets(&mut self, document: &Document) {
        let published = Element::PublishedFolder;
        self.add_folders(document, published, Place::PublishedFolder);
        self.add_folders(document, Element::SubscribedFolder, Place::SubscribedFolder);
        let folder = |names: &Option<Vec<UAString>>| list(names).iter().map(text).collect();
        for (at, dataset) in list(&document.published_data_sets).iter().enumerate() {
            let name = text(&dataset.name);
            let element = Element::PublishedDataSet(name.clone());
            let own = self.add(element, Place::Published(at), named(&name));
            let folder = path(&published(folder(&dataset.data_set_folder)));
            self.link(&folder, Reference::HasComponent, &own);
            for (field_at, field) in list(&dataset.extension_fields).iter().enumerate() {
                let key = field.key.clone();
                let element =
                    Element::ExtensionField(name.clone(), key.namespace_index, text(&key.name));
                let field = self.add(element, Place::ExtensionField(at, field_at), key);
                let fields = format!("{own}.ExtensionFields").into();
                self.link(&fields, Reference::HasProperty, &field);
            }
        }
        for (at, dataset) in list(&document.subscribed_data_sets).iter().enumerate() {
            let element = Element::SubscribedDataSet(text(&dataset.name));
            let own = self.add(element, Place::Subscribed(at), named(dataset.name.as_ref()));
            let folder = path(&Element::SubscribedFolder(folder(&dataset.data_set_folder)));
            self.link(&folder, Reference::HasComponent, &own);
        }
        let classes = format!("{}.DataSetClasses", id::ROOT).into();
        for (at, class) in list(&document.data_set_classes).iter().enumerate() {
            let name = text(&class.name);
            let own = id::join("DataSetClass", [&name]).into();
            self.link(&classes, Reference::HasComponent, &own);
            self.insert(own, None, Place::Class(at), named(&name));
        }
    }

    fn add_folders(
        &mut self,
        document: &Document,
        folder: fn(Vec<String>) -> Element,
        place: Place,
    ) {
        let top = path(&folder(Vec::new()));
        self.add(folder(Vec::new()), place, QualifiedName::new(0, &*top));
        for names in taktgate_edit::folders(document, place == Place::SubscribedFolder) {
            if let Some((name, outer)) = names.split_last() {
                let own = self.add(folder(names.clone()), place, named(name));
                self.link(&path(&folder(outer.into())), Reference::Organizes, &own);
            }
        }
    }

    fn add_tables(&mut self, document: &Document) {
        let (tables, name) = (id::TABLES.into(), QualifiedName::new(0, id::TABLES));
        for interface in taktgate_edit::priority_interfaces(document) {
            let name = named(if interface.is_empty() {
                id::ALL_INTERFACES
            } else {
                &interface
            });
            let own = self.add(Element::PriorityTable(interface), Place::Table, name);
            self.link(&tables, Reference::Organizes, &own);
        }
        self.insert(tables, None, Place::Tables, name);
    }

    fn add_properties(&mut self) {
        for (at, property) in properties::ALL.iter().enumerate() {
            let (namespace, name) = property.key;
            let own: Arc<str> = id::join("ConfigurationProperty", [&name.to_owned()]).into();
            for list in property.lists {
                let (target, forward) = (Arc::clone(&own), true);
                let links = self.links.entry(format!(".{list}").into()).or_default();
                links.push((Link { target, forward }, Reference::HasKeyValueDescription));
            }
            self.insert(
                own,
                None,
                Place::Property(at),
                QualifiedName::new(namespace, name),
            );
        }
    }

    /// Gives its position.
    fn add_component(
        &mut self,
        parent: Option<(usize, Reference)>,
        (element, place): (Element, Place),
        name: QualifiedName,
        enabled: bool,
    ) -> usize {
        let (path, at) = (self.add(element, place, name), self.components.len());
        if let Some(entry) = self.entries.get_mut(&path) {
            entry.component = Some(at);
        }
        if let Some((parent, kind)) = parent {
            self.link(&Arc::clone(&self.components[parent].path), kind, &path);
        }
        self.components.push(Component {
            path,
            place,
            enabled,
            parent: parent.map(|it| it.0),
        });
        at
    }

    fn add_components(&mut self, document: &Document) {
        let name = QualifiedName::new(0, "PubSubConfiguration");
        self.add(Element::File, Place::File, name);
        let (what, name) = (
            (Element::Root, Place::Root),
            QualifiedName::new(0, id::ROOT),
        );
        let root = self.add_component(None, what, name, document.enabled);
        for (c, connection) in list(&document.connections).iter().enumerate() {
            let name = text(&connection.name);
            let what = (Element::Connection(name.clone()), Place::Connection(c));
            let parent = Some((root, Reference::HasPubSubConnection));
            let at = self.add_component(parent, what, named(&name), connection.enabled);
            for (g, group) in list(&connection.writer_groups).iter().enumerate() {
                let own = text(&group.name);
                let what = (
                    Element::WriterGroup(name.clone(), own.clone()),
                    Place::WriterGroup(c, g),
                );
                let parent = Some((at, Reference::HasWriterGroup));
                let at = self.add_component(parent, what, named(&own), group.enabled);
                for (w, writer) in list(&group.data_set_writers).iter().enumerate() {
                    let element = Element::Writer(name.clone(), own.clone(), text(&writer.name));
                    let what = (element, Place::Writer(c, g, w));
                    let parent = Some((at, Reference::HasDataSetWriter));
                    let at = self.add_component(
                        parent,
                        what,
                        named(writer.name.as_ref()),
                        writer.enabled,
                    );
                    let dataset = Element::PublishedDataSet(text(&writer.data_set_name));
                    self.link_writer(at, &path(&dataset));
                }
            }
            for (g, group) in list(&connection.reader_groups).iter().enumerate() {
                let own = text(&group.name);
                let what = (
                    Element::ReaderGroup(name.clone(), own.clone()),
                    Place::ReaderGroup(c, g),
                );
                let parent = Some((at, Reference::HasReaderGroup));
                let at = self.add_component(parent, what, named(&own), group.enabled);
                for (r, reader) in list(&group.data_set_readers).iter().enumerate() {
                    let element = Element::Reader(name.clone(), own.clone(), text(&reader.name));
                    let what = (element, Place::Reader(c, g, r));
                    let parent = Some((at, Reference::HasDataSetReader));
                    let at = self.add_component(
                        parent,
                        what,
                        named(reader.name.as_ref()),
                        reader.enabled,
                    );
                    if let Some(standalone) = reader.subscribed_data_set.inner_as() {
                        self.link_reader(at, standalone);
                    }
                }
            }
        }
    }

    /// A writer of heartbeats has no dataset.
    fn link_writer(&mut self, at: usize, dataset: &Arc<str>) {
        if self.entries.contains_key(dataset) {
            let writer = Arc::clone(&self.components[at].path);
            self.link(dataset, Reference::DataSetToWriter, &writer);
        }
    }

    /// 9.1.9.5: the reader shares two nodes with its standalone dataset.
    fn link_reader(&mut self, at: usize, standalone: &StandaloneSubscribedDataSetRefDataType) {
        let dataset = path(&Element::SubscribedDataSet(text(&standalone.data_set_name)));
        let reader = Arc::clone(&self.components[at].path);
        for (kind, member) in [
            (Reference::HasComponent, "SubscribedDataSet"),
            (Reference::HasProperty, "DataSetMetaData"),
        ] {
            self.link(&reader, kind, &format!("{dataset}.{member}").into());
        }
    }
}
