//! What a reader does with its dataset: TargetVariables and mirrors (9.1.8, 9.1.9).

use std::collections::HashMap;

use opcua_types::{
    self as ua, ExtensionObject, FieldTargetDataType as Target, NodeId, NumericRange, StatusCode,
    SubscribedDataSetMirrorDataType as Mirror, TargetVariablesDataType as Targets, UAString,
};

use super::{
    Call, MAX_FIELDS, Outputs, check_name, remove_selected, require_some, require_version, select,
    status,
};
use crate::Element;
use crate::arguments::arguments;
use crate::item::{Item, items};
use crate::refusal::{Refusal, Result};
use crate::tree::{Tree, duplicate, standalone, unknown};

impl Call<'_> {
    /// With `create`, the list replaces whatever the reader did before.
    pub(super) fn add_targets(&mut self, create: bool) -> Outputs {
        let (version, wanted): (_, Vec<Target>) = arguments(self.inputs)?;
        require_some(&wanted)?;
        let holder = holder(self.tree, self.object);
        if create {
            *subscription(self.tree, &holder)?.1 = ExtensionObject::new(Targets::default());
        }
        let mut used = HashMap::<NodeId, Vec<NumericRange>>::new();
        let lists = subscriptions(self.tree).filter_map(|(_, it)| it.inner_as::<Targets>());
        for target in lists.flat_map(|it| items(&it.target_variables)) {
            let ranges = used.entry(target.target_node_id.clone()).or_default();
            ranges.push(target.write_index_range.clone());
        }
        let (meta, subscribed) = subscription(self.tree, &holder)?;
        require_version(meta, &version)?;
        let mut targets = targets(subscribed)?;
        let list = targets.target_variables.get_or_insert_default();
        let add = |target: Target| {
            self.nodes.check_target(&target, meta)?;
            let ranges = used.entry(target.target_node_id.clone()).or_default();
            if ranges
                .iter()
                .any(|it| overlap(it, &target.write_index_range))
            {
                return Err(StatusCode::BadInvalidState);
            }
            if list.len() >= MAX_FIELDS {
                return Err(StatusCode::BadTooManyMonitoredItems);
            }
            ranges.push(target.write_index_range.clone());
            list.push(target);
            Ok(())
        };
        let results: Vec<_> = wanted.into_iter().map(add).map(status).collect();
        *subscribed = ExtensionObject::new(targets);
        Ok(vec![results.into()])
    }

    pub(super) fn remove_targets(&mut self) -> Outputs {
        let (version, indices): (_, Vec<u32>) = arguments(self.inputs)?;
        require_some(&indices)?;
        let holder = holder(self.tree, self.object);
        let (meta, subscribed) = subscription(self.tree, &holder)?;
        require_version(meta, &version)?;
        let mut targets = targets(subscribed)?;
        let (selected, results) = select(&indices, items(&targets.target_variables).len());
        remove_selected(&mut targets.target_variables, &selected);
        *subscribed = ExtensionObject::new(targets);
        Ok(vec![results.into()])
    }

    pub(super) fn create_mirror(&mut self) -> Outputs {
        let (parent_node_name, role_permissions): (UAString, _) = arguments(self.inputs)?;
        check_name(parent_node_name.as_ref())?;
        let mirror = Element::Mirror(parent_node_name.as_ref().into());
        let holder = holder(self.tree, self.object);
        let others = subscriptions(self.tree).filter(|(element, _)| **element != holder);
        let mut others = others.filter_map(|(_, it)| it.inner_as::<Mirror>());
        if others.any(|it| it.parent_node_name == parent_node_name) {
            return Err(duplicate(&mirror));
        }
        drop(others);
        *subscription(self.tree, &holder)?.1 = ExtensionObject::new(Mirror {
            parent_node_name,
            role_permissions,
        });
        Ok(vec![self.nodes.node_id(&mirror).into()])
    }
}

/// The element that has the metadata and the targets of `element`. A reader shares those of its
/// standalone dataset (9.1.9.5).
pub(crate) fn holder(tree: &Tree, element: &Element) -> Element {
    let shared = tree.get(element).ok().and_then(standalone);
    shared.unwrap_or_else(|| element.clone())
}

fn subscription<'a>(
    tree: &'a mut Tree,
    holder: &Element,
) -> Result<(&'a ua::DataSetMetaDataType, &'a mut ExtensionObject)> {
    let (meta, subscribed) = match tree.item_mut(holder)? {
        Item::Reader(it) => (&it.data_set_meta_data, &mut it.subscribed_data_set),
        Item::SubscribedDataSet(it) => (&it.data_set_meta_data, &mut it.subscribed_data_set),
        _ => return Err(unknown(holder)),
    };
    match items(&meta.fields) {
        [] => Err(Refusal::state("its DataSetMetaData has no fields")),
        _ => Ok((meta, subscribed)),
    }
}

fn subscriptions(tree: &Tree) -> impl Iterator<Item = (&Element, &ExtensionObject)> {
    tree.0.iter().filter_map(|(element, item)| match item {
        Item::Reader(it) => Some((element, &it.subscribed_data_set)),
        Item::SubscribedDataSet(it) => Some((element, &it.subscribed_data_set)),
        _ => None,
    })
}

fn targets(subscribed: &ExtensionObject) -> Result<Targets> {
    let none = || Refusal::state("it has no TargetVariables: call CreateTargetVariables");
    subscribed.inner_as().cloned().ok_or_else(none)
}

/// Whether two writes to one variable touch the same element.
fn overlap(a: &NumericRange, b: &NumericRange) -> bool {
    let bounds = |range: &NumericRange| match *range {
        NumericRange::Index(at) => (at, at),
        NumericRange::Range(first, last) => (first, last),
        _ => (0, u32::MAX),
    };
    match (a, b) {
        (NumericRange::MultipleRanges(a), NumericRange::MultipleRanges(b)) => {
            a.iter().zip(b).all(|(a, b)| overlap(a, b))
        }
        _ => bounds(a).0 <= bounds(b).1 && bounds(b).0 <= bounds(a).1,
    }
}
