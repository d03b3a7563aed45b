//! A Document taken apart, so that each element can be found by its names.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use opcua_types::{self as ua, StatusCode};

use crate::item::{Item, Part};
use crate::refusal::{Refusal, Result};
use crate::{Document, Element};

/// The elements of a Document. It has no ConfigurationVersion.
#[derive(Debug, Clone, PartialEq)]
pub struct Tree(pub(crate) BTreeMap<Element, Item>);

impl Tree {
    /// Fails if two siblings have one name.
    pub fn of(mut document: Document) -> Result<Self> {
        document.configuration_version = 0;
        let mut tree = Self(BTreeMap::new());
        tree.graft(Element::Root, document.into())?;
        Ok(tree)
    }

    /// The Document, with each list in order of name.
    pub fn document(&self) -> Document {
        let mut items = self.0.clone();
        let mut children = BTreeMap::<Element, Vec<Item>>::new();
        while let Some((element, mut item)) = items.pop_last() {
            let own = children.remove(&element).unwrap_or_default();
            own.into_iter().rev().for_each(|child| item.adopt(child));
            match (element.parent(), item) {
                (Some(parent), item) => children.entry(parent).or_default().push(item),
                (None, Item::Root(document)) => return *document,
                (None, _) => {}
            }
        }
        Document::default()
    }

    fn graft(&mut self, element: Element, mut item: Item) -> Result<()> {
        for child in item.take_children() {
            if let Some(name) = child.below(&element) {
                self.graft(name, child)?;
            }
        }
        match self.0.entry(element) {
            Entry::Vacant(place) => place.insert(item),
            Entry::Occupied(taken) => return Err(duplicate(taken.key())),
        };
        Ok(())
    }

    pub(crate) fn has(&self, element: &Element) -> bool {
        self.0.contains_key(element)
    }

    pub(crate) fn item_mut(&mut self, element: &Element) -> Result<&mut Item> {
        self.0.get_mut(element).ok_or_else(|| unknown(element))
    }

    pub(crate) fn get<T: Part>(&self, element: &Element) -> Result<&T> {
        let item = self.0.get(element).and_then(T::of);
        item.ok_or_else(|| unknown(element))
    }

    pub(crate) fn get_mut<T: Part>(&mut self, element: &Element) -> Result<&mut T> {
        T::of_mut(self.item_mut(element)?).ok_or_else(|| unknown(element))
    }

    /// All elements of one kind.
    pub(crate) fn all<'a, T: Part + 'a>(&'a self) -> impl Iterator<Item = (&'a Element, &'a T)> {
        (self.0.iter()).filter_map(|(element, item)| Some((element, T::of(item)?)))
    }

    /// The writers of a published dataset, or the reader of a subscribed one.
    pub(crate) fn users(&self, dataset: &Element) -> Vec<Element> {
        let uses = |item: &Item| match (dataset, item) {
            (Element::PublishedDataSet(name), Item::Writer(it)) => it.data_set_name == *name,
            (Element::SubscribedDataSet(_), Item::Reader(it)) => {
                standalone(it).as_ref() == Some(dataset)
            }
            _ => false,
        };
        let users = self.0.iter().filter(|(_, item)| uses(item));
        users.map(|(element, _)| element.clone()).collect()
    }

    /// Removes an element with its children and its users.
    pub(crate) fn remove(&mut self, element: &Element) -> Result<()> {
        self.0.remove(element).ok_or_else(|| unknown(element))?;
        match element {
            Element::Connection(_) | Element::ReaderGroup(..) | Element::WriterGroup(..) => {
                (self.0).retain(|other, _| !element.holds(other));
            }
            Element::PublishedDataSet(_) | Element::SubscribedDataSet(_) => {
                for user in self.users(element) {
                    self.0.remove(&user);
                }
            }
            _ => {}
        }
        Ok(())
    }
}

/// The standalone dataset that a reader is connected to.
pub(crate) fn standalone(reader: &ua::DataSetReaderDataType) -> Option<Element> {
    let reference: &ua::StandaloneSubscribedDataSetRefDataType =
        reader.subscribed_data_set.inner_as()?;
    let name = reference.data_set_name.as_ref();
    Some(Element::SubscribedDataSet(name.into()))
}

pub(crate) fn unknown(element: &Element) -> Refusal {
    let reason = format!("there is no {element}");
    Refusal::new(StatusCode::BadNodeIdUnknown, reason)
}

pub(crate) fn duplicate(element: &Element) -> Refusal {
    let reason = format!("{element} exists already");
    Refusal::new(StatusCode::BadBrowseNameDuplicated, reason)
}
