//! The element operations of CloseAndUpdate (9.1.3.7.2, 9.1.3.7.6).

use std::cmp::Reverse;
use std::collections::HashMap;

use opcua_types::{
    self as ua, PubSubConfigurationRefDataType as Reference, PubSubConfigurationRefMask as Mask,
    StatusCode, Variant,
};

use crate::ids::{Id, Ids};
use crate::item::{Item, Part, items, set_value, value_of};
use crate::methods::add;
use crate::refusal::{Refusal, Result};
use crate::tree::{Tree, unknown};
use crate::{Document, Element, versions};

const OPERATIONS: Mask = (Mask::ElementAdd.union(Mask::ElementMatch))
    .union(Mask::ElementModify)
    .union(Mask::ElementRemove);

/// As in the files. The nodes of a path take memory by the square of its length.
const MAX_FOLDER_DEPTH: usize = 32;

/// Where an element is in the written file: the bit of its kind, and the indices that matter.
type Place = (i32, [u16; 3]);

/// A reference that is in order.
struct Operation {
    what: Mask,
    place: Place,
    item: Item,
    /// The element by the names in the file, and the places of its ancestors, outermost first.
    element: Element,
    ancestors: Vec<Place>,
}

/// The outcome of an operation that has succeeded.
#[derive(Debug, Clone)]
pub(crate) struct Done {
    pub(crate) element: Element,
    /// Its name and id, if the gateway chose or found one of them.
    pub(crate) assigned: Option<(ua::UAString, Variant)>,
}

/// What a client has asked for.
pub(crate) struct Update {
    /// With the index of its reference, in the order in which they are carried out.
    operations: Vec<(usize, Result<Operation>)>,
    top: Document,
}

impl Update {
    pub(crate) fn new(file: Document, references: &[Reference], may_change_keys: bool) -> Self {
        let read = |reference| Operation::of(&file, reference, may_change_keys);
        let mut operations: Vec<_> = references.iter().map(read).enumerate().collect();
        // Removals come first, users before what they use. All else is in the opposite order.
        operations.sort_by_cached_key(|(_, operation)| {
            let operation = operation.as_ref().ok()?;
            let rank = operation.element.rank();
            Some(match operation.what == Mask::ElementRemove {
                true => Ok(Reverse(rank)),
                false => Err(rank),
            })
        });
        let top = Document {
            default_security_key_services: file.default_security_key_services,
            configuration_properties: file.configuration_properties,
            ..Document::default()
        };
        Self { operations, top }
    }

    pub(crate) fn len(&self) -> usize {
        self.operations.len()
    }

    /// Carries out the operations, in their own order, except those for which `fault` has one. The
    /// outcomes are in the order of the references.
    pub(crate) fn run(
        &self,
        tree: &mut Tree,
        (mut ids, now): (Ids, u32),
        fault: impl Fn(usize) -> Option<Refusal>,
    ) -> Vec<Result<Done>> {
        // What became of the parents that this update adds or matches.
        let mut parents = HashMap::<Place, Option<Element>>::new();
        let mut outcomes = Vec::new();
        for (at, (index, operation)) in self.operations.iter().enumerate() {
            let outcome = operation.as_ref().map_err(Refusal::clone).and_then(|it| {
                let outcome = match fault(at) {
                    Some(fault) => Err(fault),
                    None => it.run(tree, (&mut ids, now), &parents),
                };
                if it.what.intersects(Mask::ElementAdd | Mask::ElementMatch) {
                    let element = outcome.as_ref().ok().map(|done| done.element.clone());
                    parents.insert(it.place, element);
                }
                outcome
            });
            outcomes.push((index, outcome));
        }
        if let Ok(root) = tree.get_mut(&Element::Root) {
            self.merge_top(root);
        }
        outcomes.sort_by_key(|(index, _)| **index);
        outcomes.into_iter().map(|(_, outcome)| outcome).collect()
    }

    fn merge_top(&self, root: &mut Document) {
        if !items(&self.top.default_security_key_services).is_empty() {
            (root.default_security_key_services)
                .clone_from(&self.top.default_security_key_services);
        }
        for pair in items(&self.top.configuration_properties) {
            let value = (!pair.value.is_empty()).then(|| pair.value.clone());
            set_value(&mut root.configuration_properties, &pair.key, value);
        }
    }
}

impl Operation {
    fn of(file: &Document, reference: &Reference, may_change_keys: bool) -> Result<Self> {
        let mask = reference.configuration_mask;
        let (what, kind) = (mask & OPERATIONS, mask - OPERATIONS);
        let matchable =
            Mask::ReferenceConnection | Mask::ReferenceWriterGroup | Mask::ReferenceReaderGroup;
        let fits = match what.contains(Mask::ElementMatch) {
            true => {
                (Mask::ElementAdd | Mask::ElementMatch).contains(what) && matchable.contains(kind)
            }
            false => what.bits().count_ones() == 1,
        };
        let lineage = lineage(file, reference, kind).filter(|_| fits);
        let invalid = || Refusal::invalid("the reference has a wrong mask or index");
        let mut lineage = lineage.ok_or_else(invalid)?;
        if kind.intersects(Mask::ReferenceSecurityGroup | Mask::ReferencePushTarget)
            && !may_change_keys
        {
            return Err(StatusCode::BadUserAccessDenied.into());
        }
        let element = (lineage.iter()).try_fold(Element::Root, |parent, (_, it)| it.below(&parent));
        let (place, item) = lineage.pop().ok_or_else(invalid)?;
        // The supervisor does not look at a dataset that only shows what a DDS type gives.
        if let Item::PublishedDataSet(it) = &item
            && items(&it.data_set_folder).len() > MAX_FOLDER_DEPTH
        {
            let reason = format!("folders nest {MAX_FOLDER_DEPTH} deep");
            return Err(Refusal::invalid(reason));
        }
        Ok(Self {
            what,
            place,
            item,
            element: element.ok_or_else(invalid)?,
            ancestors: lineage.into_iter().map(|(place, _)| place).collect(),
        })
    }

    fn run(
        &self,
        tree: &mut Tree,
        (ids, now): (&mut Ids, u32),
        parents: &HashMap<Place, Option<Element>>,
    ) -> Result<Done> {
        let parent = self.parent(parents).filter(|it| tree.has(it));
        let parent =
            parent.ok_or_else(|| Refusal::new(StatusCode::BadNotFound, "its parent is missing"))?;
        let no_match = |element: &Element| Refusal {
            status: StatusCode::BadNoMatch,
            ..unknown(element)
        };
        let element = self.item.below(&parent).ok_or_else(|| unknown(&parent))?;
        if self.what.contains(Mask::ElementMatch) {
            match self.find_match(tree, &parent)? {
                Some(done) => return Ok(done),
                None if self.what == Mask::ElementMatch => {
                    return Err(StatusCode::BadNoMatch.into());
                }
                None => {}
            }
        }
        if self.what.contains(Mask::ElementAdd) {
            return self.add(tree, ids, &parent);
        }
        let old = tree.0.get(&element).ok_or_else(|| no_match(&element))?;
        if self.what == Mask::ElementRemove {
            tree.remove(&element)?;
        } else {
            let mut new = self.item.clone();
            ids.claim(&new)?;
            if let (Item::PublishedDataSet(old), Item::PublishedDataSet(new)) = (old, &mut new) {
                versions::follow(&old.data_set_meta_data, &mut new.data_set_meta_data, now)?;
            }
            tree.0.insert(element.clone(), new);
        }
        Ok(Done {
            element,
            assigned: None,
        })
    }

    /// An ancestor that this update adds or matches may have another name than it has in the file.
    fn parent(&self, parents: &HashMap<Place, Option<Element>>) -> Option<Element> {
        let named = self.element.parent()?;
        let known = |depth: usize| self.ancestors.get(depth).and_then(|it| parents.get(it));
        match (known(0), known(1), named) {
            (_, Some(group), _) => group.clone(),
            (None, None, named) => Some(named),
            (Some(Some(Element::Connection(name))), None, named) => Some(match named {
                Element::WriterGroup(_, group) => Element::WriterGroup(name.clone(), group),
                Element::ReaderGroup(_, group) => Element::ReaderGroup(name.clone(), group),
                _ => Element::Connection(name.clone()),
            }),
            (Some(_), None, _) => None,
        }
    }

    fn add(&self, tree: &mut Tree, ids: &mut Ids, parent: &Element) -> Result<Done> {
        let mut item = self.item.clone();
        let unnamed = item.name_mut().is_some_and(|name| name.is_empty());
        if unnamed {
            let name = ids.name(tree, self.element.kind());
            item.name_mut()
                .into_iter()
                .for_each(|it| *it = name.as_str().into());
        }
        let assigned = (ids.complete(&mut item)? || unnamed).then(|| identity(&item));
        let unfit =
            |it: Refusal| it.replace(StatusCode::BadDataSetIdInvalid, StatusCode::BadNotFound);
        let element = add(tree, ids, parent, item).map_err(unfit)?;
        Ok(Done { element, assigned })
    }

    fn find_match(&self, tree: &Tree, parent: &Element) -> Result<Option<Done>> {
        let null_id = matches!(Id::of(&self.item), None | Some(Id::WriterGroup(0)));
        if !identity(&self.item).0.is_empty() || !null_id {
            return Err(Refusal::invalid(
                "an element to match has no name and no id",
            ));
        }
        let mut siblings = tree
            .0
            .iter()
            .filter(|(it, _)| it.parent().as_ref() == Some(parent));
        let Some((element, found)) = siblings.find(|(_, it)| matches(&self.item, it)) else {
            return Ok(None);
        };
        if let Item::WriterGroup(group) = found
            && let Some(uadp) = group
                .message_settings
                .inner_as::<ua::UadpWriterGroupMessageDataType>()
            && (uadp.network_message_content_mask)
                .contains(ua::UadpNetworkMessageContentMask::GroupHeader)
        {
            return Err(Refusal::state(format!("{element} has a GroupHeader")));
        }
        Ok(Some(Done {
            element: element.clone(),
            assigned: Some(identity(found)),
        }))
    }
}

/// The element that `reference` names, after its ancestors. None has its children.
fn lineage(file: &Document, reference: &Reference, kind: Mask) -> Option<Vec<(Place, Item)>> {
    fn at<T>(list: &Option<Vec<T>>, index: u16) -> Option<&T> {
        items(list).get(usize::from(index))
    }
    fn entry<T: Part + Clone>(kind: Mask, indices: [u16; 3], part: &T) -> (Place, Item) {
        let mut item: Item = part.clone().into();
        item.take_children();
        ((kind.bits(), indices), item)
    }
    let (c, g, e) = (
        reference.connection_index,
        reference.group_index,
        reference.element_index,
    );
    let connection = || at(&file.connections, c);
    let writers = || at(&connection()?.writer_groups, g);
    let readers = || at(&connection()?.reader_groups, g);
    // Only the name of an ancestor counts, and a copy of all that it holds would take long.
    macro_rules! named {
        ($kind:ident, $indices:expr, $ty:ident, $part:expr) => {{
            let name = $part?.name.clone();
            entry(
                Mask::$kind,
                $indices,
                &ua::$ty {
                    name,
                    ..Default::default()
                },
            )
        }};
    }
    let outer = || {
        Some(named!(
            ReferenceConnection,
            [c, 0, 0],
            PubSubConnectionDataType,
            connection()
        ))
    };
    Some(match kind {
        Mask::ReferenceConnection => vec![entry(kind, [c, 0, 0], connection()?)],
        Mask::ReferenceWriterGroup => vec![outer()?, entry(kind, [c, g, 0], writers()?)],
        Mask::ReferenceReaderGroup => vec![outer()?, entry(kind, [c, g, 0], readers()?)],
        Mask::ReferenceWriter => vec![
            outer()?,
            named!(
                ReferenceWriterGroup,
                [c, g, 0],
                WriterGroupDataType,
                writers()
            ),
            entry(kind, [c, g, e], at(&writers()?.data_set_writers, e)?),
        ],
        Mask::ReferenceReader => vec![
            outer()?,
            named!(
                ReferenceReaderGroup,
                [c, g, 0],
                ReaderGroupDataType,
                readers()
            ),
            entry(kind, [c, g, e], at(&readers()?.data_set_readers, e)?),
        ],
        Mask::ReferencePubDataset => {
            vec![entry(kind, [0, 0, e], at(&file.published_data_sets, e)?)]
        }
        Mask::ReferenceSubDataset => {
            vec![entry(kind, [0, 0, e], at(&file.subscribed_data_sets, e)?)]
        }
        Mask::ReferenceSecurityGroup => vec![entry(kind, [0, 0, e], at(&file.security_groups, e)?)],
        Mask::ReferencePushTarget => vec![entry(
            kind,
            [0, 0, e],
            at(&file.pub_sub_key_push_targets, e)?,
        )],
        _ => return None,
    })
}

/// An element's name, and its id in NetworkMessages (Table 216).
fn identity(item: &Item) -> (ua::UAString, Variant) {
    let id = match (item, Id::of(item)) {
        (Item::Connection(it), _) => it.publisher_id.clone(),
        (_, Some(Id::WriterGroup(id) | Id::DataSetWriter(id))) => id.into(),
        (_, None) => Variant::Empty,
    };
    (item.clone().name_mut().cloned().unwrap_or_default(), id)
}

/// Compares the fields of Table 212.
fn matches(wanted: &Item, other: &Item) -> bool {
    macro_rules! equal {
        ($a:ident, $b:ident: $($field:ident)*) => { $($a.$field == $b.$field)&&* };
    }
    macro_rules! equal_groups {
        ($a:ident, $b:ident) => {
            equal!($a, $b: security_mode max_network_message_size transport_settings message_settings)
                && $a.security_group_id.as_ref() == $b.security_group_id.as_ref()
                && items(&$a.security_key_services) == items(&$b.security_key_services)
        };
    }
    let fields = match (wanted, other) {
        (Item::Connection(a), Item::Connection(b)) => {
            equal!(a, b: transport_profile_uri address transport_settings)
        }
        (Item::WriterGroup(a), Item::WriterGroup(b)) => {
            equal_groups!(a, b)
                && equal!(a, b: publishing_interval keep_alive_time priority)
                && a.header_layout_uri.as_ref() == b.header_layout_uri.as_ref()
        }
        (Item::ReaderGroup(a), Item::ReaderGroup(b)) => equal_groups!(a, b),
        _ => false,
    };
    let has =
        |pair: &ua::KeyValuePair| value_of(other.properties(), &pair.key) == Some(&pair.value);
    fields && wanted.properties().iter().all(has)
}
