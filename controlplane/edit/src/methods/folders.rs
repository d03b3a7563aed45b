//! The folders of datasets (9.1.4.5, 9.1.9.4).
//!
//! Part 14 records a folder only in the datasets that it holds. So that an empty one can exist, each
//! that a method has made or emptied is also listed in a property of the whole configuration.

use std::collections::BTreeSet;

use opcua_types::{self as ua, KeyValuePair, NodeId, QualifiedName, UAString};

use super::{Call, Outputs, add, check_name};
use crate::arguments::{Argument, arguments};
use crate::item::{Item, items, set_value, value_of};
use crate::refusal::{Refusal, Result};
use crate::tree::{Tree, duplicate, unknown};
use crate::{Document, Element};

/// The deepest that folders nest, and the most that are listed.
const MAX_DEPTH: usize = 16;
const MAX_LISTED: usize = 4096;

type Path = Vec<String>;

/// The path of each folder of published or subscribed datasets, except the top one.
pub fn folders(document: &Document, subscribed: bool) -> BTreeSet<Path> {
    let published = items(&document.published_data_sets).iter();
    let standalone = items(&document.subscribed_data_sets).iter();
    let held: Vec<_> = match subscribed {
        false => published.map(|it| path(&it.data_set_folder)).collect(),
        true => standalone.map(|it| path(&it.data_set_folder)).collect(),
    };
    let listed = listed(items(&document.configuration_properties), subscribed);
    let with_parents = |path: Path| (1..=path.len()).map(move |len| path[..len].to_vec());
    held.into_iter()
        .chain(listed)
        .flat_map(with_parents)
        .collect()
}

impl Call<'_> {
    pub(super) fn add_folder(&mut self) -> Outputs {
        let (name,): (UAString,) = arguments(self.inputs)?;
        check_name(name.as_ref())?;
        let (mut path, subscribed) = self.folder()?;
        if name.as_ref().contains('/') || path.len() >= MAX_DEPTH {
            let reason = format!("a folder's name has no `/`, and folders nest {MAX_DEPTH} deep");
            return Err(Refusal::invalid(reason));
        }
        path.push(name.into());
        let folder = folder(path.clone(), subscribed);
        if exists(self.tree, &path, subscribed) {
            return Err(duplicate(&folder));
        }
        relist(self.tree, subscribed, |listed| _ = listed.insert(path))?;
        Ok(vec![self.nodes.node_id(&folder).into()])
    }

    pub(super) fn remove_folder(&mut self) -> Outputs {
        let (own, subscribed) = self.folder()?;
        let (id,): (NodeId,) = arguments(self.inputs)?;
        let named = self.nodes.element(&id);
        let named = named.ok_or(ua::StatusCode::BadNodeIdUnknown)?;
        let doomed = match place(&named) {
            Some((path, kind))
                if kind == subscribed
                    && path.split_last().is_some_and(|(_, parent)| parent == own)
                    && exists(self.tree, path, subscribed) =>
            {
                path
            }
            _ => return Err(self.elsewhere(&named)),
        };
        let inside = datasets(self.tree, subscribed).filter(|(_, path)| path.starts_with(doomed));
        let inside: Vec<_> = inside.map(|(dataset, _)| dataset.clone()).collect();
        (inside.iter()).try_for_each(|dataset| self.tree.remove(dataset))?;
        relist(self.tree, subscribed, |listed| {
            listed.retain(|path| !path.starts_with(doomed));
            listed.insert(own);
        })?;
        Ok(vec![])
    }

    pub(super) fn add_dataset(&mut self, mut it: ua::PublishedDataSetDataType) -> Result<NodeId> {
        it.data_set_folder = self.names()?;
        let added = add(self.tree, &mut self.ids, &Element::Root, it.into())?;
        Ok(self.nodes.node_id(&added))
    }

    pub(super) fn add_subscribed(&mut self) -> Outputs {
        let (mut it,): (ua::StandaloneSubscribedDataSetDataType,) = arguments(self.inputs)?;
        it.data_set_folder = self.names()?;
        let added = add(self.tree, &mut self.ids, &Element::Root, it.into())?;
        Ok(vec![self.nodes.node_id(&added).into()])
    }

    pub(super) fn remove_dataset(&mut self, is_of_kind: fn(&Element) -> bool) -> Outputs {
        let (dataset, (own, subscribed)) = (self.named(is_of_kind)?, self.folder()?);
        if !datasets(self.tree, subscribed).any(|(it, path)| *it == dataset && path == own) {
            return Err(self.elsewhere(&dataset));
        }
        self.tree.remove(&dataset)?;
        if !exists(self.tree, &own, subscribed) {
            relist(self.tree, subscribed, |listed| _ = listed.insert(own))?;
        }
        Ok(vec![])
    }

    /// The path of the folder that is called, and whether it holds subscribed datasets.
    fn folder(&self) -> Result<(Path, bool)> {
        let found = place(self.object).filter(|&(path, kind)| exists(self.tree, path, kind));
        let (path, subscribed) = found.ok_or_else(|| unknown(self.object))?;
        Ok((path.to_vec(), subscribed))
    }

    fn names(&self) -> Result<Option<Vec<UAString>>> {
        let names: Vec<_> = self.folder()?.0.iter().map(UAString::from).collect();
        Ok((!names.is_empty()).then_some(names))
    }
}

fn place(element: &Element) -> Option<(&[String], bool)> {
    match element {
        Element::PublishedFolder(path) => Some((path, false)),
        Element::SubscribedFolder(path) => Some((path, true)),
        _ => None,
    }
}

fn folder(path: Path, subscribed: bool) -> Element {
    match subscribed {
        false => Element::PublishedFolder(path),
        true => Element::SubscribedFolder(path),
    }
}

fn path(names: &Option<Vec<UAString>>) -> Path {
    items(names).iter().map(|it| it.as_ref().into()).collect()
}

fn datasets(tree: &Tree, subscribed: bool) -> impl Iterator<Item = (&Element, Path)> {
    tree.0.iter().filter_map(move |(element, item)| match item {
        Item::PublishedDataSet(it) if !subscribed => Some((element, path(&it.data_set_folder))),
        Item::SubscribedDataSet(it) if subscribed => Some((element, path(&it.data_set_folder))),
        _ => None,
    })
}

fn exists(tree: &Tree, folder: &[String], subscribed: bool) -> bool {
    let properties = tree.0.get(&Element::Root).map_or(&[][..], Item::properties);
    let held = datasets(tree, subscribed).map(|(_, path)| path);
    let mut known = listed(properties, subscribed).into_iter().chain(held);
    folder.is_empty() || known.any(|path| path.starts_with(folder))
}

fn key(subscribed: bool) -> QualifiedName {
    match subscribed {
        false => QualifiedName::new(1, "PublishedDataSetFolders"),
        true => QualifiedName::new(1, "SubscribedDataSetFolders"),
    }
}

fn listed(properties: &[KeyValuePair], subscribed: bool) -> BTreeSet<Path> {
    let texts = value_of(properties, &key(subscribed)).and_then(Vec::<UAString>::of);
    let split = |text: &UAString| {
        let names = text.as_ref().split('/').filter(|it| !it.is_empty());
        names.take(MAX_DEPTH).map(String::from).collect()
    };
    items(&texts).iter().take(MAX_LISTED).map(split).collect()
}

fn relist(
    tree: &mut Tree,
    subscribed: bool,
    change: impl FnOnce(&mut BTreeSet<Path>),
) -> Result<()> {
    let root: &mut Document = tree.get_mut(&Element::Root)?;
    let mut paths = listed(items(&root.configuration_properties), subscribed);
    change(&mut paths);
    paths.remove(&Path::new());
    if paths.len() > MAX_LISTED {
        return Err(ua::StatusCode::BadResourceUnavailable.into());
    }
    let texts: Vec<_> = paths.iter().map(|path| path.join("/")).collect();
    let value = (!texts.is_empty()).then(|| texts.into());
    set_value(&mut root.configuration_properties, &key(subscribed), value);
    Ok(())
}
