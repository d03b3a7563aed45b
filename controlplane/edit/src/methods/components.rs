//! Adding an element, by a method or through the file.

use opcua_types::StatusCode;

use crate::Element;
use crate::ids::Ids;
use crate::item::Item;
use crate::refusal::{Refusal, Result};
use crate::tree::{Tree, duplicate, standalone, unknown};

/// The longest name, in bytes.
const MAX_NAME: usize = 255;

pub(crate) fn check_name(name: &str) -> Result<()> {
    let fits = (1..=MAX_NAME).contains(&name.len());
    match fits && name.trim() == name && !name.contains(char::is_control) {
        true => Ok(()),
        false => Err(Refusal::invalid(format!(
            "a name has 1 to {MAX_NAME} bytes, no control character, and no space at either end"
        ))),
    }
}

/// Adds `item` and its children below `parent`, with ids in place of null ones.
pub(crate) fn add(
    tree: &mut Tree,
    ids: &mut Ids,
    parent: &Element,
    mut item: Item,
) -> Result<Element> {
    check_name(item.name_mut().map_or("", |name| (*name).as_ref()))?;
    let element = item.below(parent).filter(|_| tree.has(parent));
    let element = element.ok_or_else(|| unknown(parent))?;
    if let Some(taken) = namesakes(&element).iter().find(|it| tree.has(it)) {
        return Err(duplicate(taken));
    }
    check_dataset(tree, &item)?;
    ids.complete(&mut item)?;
    let children = item.take_children();
    tree.0.insert(element.clone(), item);
    for child in children {
        add(tree, ids, &element, child)?;
    }
    Ok(element)
}

/// The groups of a connection are components of one Object, whatever their kind.
fn namesakes(element: &Element) -> Vec<Element> {
    match element {
        Element::WriterGroup(connection, name) | Element::ReaderGroup(connection, name) => {
            let kinds = [Element::WriterGroup, Element::ReaderGroup];
            (kinds.map(|kind| kind(connection.clone(), name.clone()))).into()
        }
        other => vec![other.clone()],
    }
}

fn check_dataset(tree: &Tree, item: &Item) -> Result<()> {
    let dataset = match item {
        // A writer with no dataset sends heartbeats.
        Item::Writer(it) if !it.data_set_name.is_empty() => {
            Some(Element::PublishedDataSet(it.data_set_name.as_ref().into()))
        }
        Item::Reader(it) => standalone(it),
        _ => None,
    };
    match dataset {
        Some(dataset) if !tree.has(&dataset) => Err(Refusal {
            status: StatusCode::BadDataSetIdInvalid,
            ..unknown(&dataset)
        }),
        Some(dataset @ Element::SubscribedDataSet(_)) if !tree.users(&dataset).is_empty() => {
            Err(Refusal::state(format!("{dataset} has a reader already")))
        }
        _ => Ok(()),
    }
}
