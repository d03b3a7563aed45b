//! The versions that follow a change: those of datasets (6.2.3.2.6) and of groups (6.3.1.1.2).

use std::collections::BTreeMap;
use std::time::{SystemTime, UNIX_EPOCH};

use opcua_types::{self as ua, StatusCode};

use crate::Element;
use crate::item::{Item, inside, items, same};
use crate::refusal::{Refusal, Result};
use crate::tree::Tree;

/// The start of 2000, from which a VersionTime counts seconds.
const EPOCH: u64 = 946_684_800;

/// A time as a VersionTime. That is never 0, which means that there is no version.
pub fn version_time(time: SystemTime) -> u32 {
    let seconds = time.duration_since(UNIX_EPOCH).unwrap_or_default();
    let version = u32::try_from(seconds.as_secs().saturating_sub(EPOCH));
    version.unwrap_or(u32::MAX).max(1)
}

/// The version after `last`, which differs from it even within one second.
pub fn next_version(last: u32, now: u32) -> u32 {
    now.max(last.wrapping_add(1))
}

/// Gives `new` the version that its difference from `old` calls for, unless it brings its own.
pub(crate) fn follow(
    old: &ua::DataSetMetaDataType,
    new: &mut ua::DataSetMetaDataType,
    now: u32,
) -> Result<()> {
    let (before, after) = (items(&old.fields), items(&new.fields));
    let extends = after
        .get(..before.len())
        .is_some_and(|it| same(&it, &before))
        && items(&old.namespaces) == items(&new.namespaces)
        && items(&new.structure_data_types).starts_with(items(&old.structure_data_types))
        && items(&new.enum_data_types).starts_with(items(&old.enum_data_types));
    if extends && after.len() == before.len() {
        return Ok(());
    }
    if old.data_set_class_id != ua::Guid::null() && old.data_set_class_id == new.data_set_class_id {
        let reason = "the fields of a dataset with a DataSetClassId cannot change";
        return Err(Refusal::new(StatusCode::BadNotWritable, reason));
    }
    let version = &mut new.configuration_version;
    if *version == old.configuration_version {
        version.minor_version = next_version(version.minor_version.max(version.major_version), now);
        if !extends {
            version.major_version = version.minor_version;
        }
    }
    Ok(())
}

/// Updates the GroupVersion of each group whose messages have a new layout, unless the change
/// brings its own. A group that had no writer had no layout, and keeps the version it was given.
pub(crate) fn follow_groups(before: &Tree, after: &mut Tree, now: u32) {
    let (old, new) = (layouts(before), layouts(after));
    for (group, writers) in old {
        let (Ok(was), Ok(is)) = (before.get(&group), after.get_mut(&group)) else {
            continue;
        };
        let (was, is): (&ua::WriterGroupDataType, &mut ua::WriterGroupDataType) = (was, is);
        let Some(was) = (was.message_settings).inner_as::<ua::UadpWriterGroupMessageDataType>()
        else {
            continue;
        };
        let update = |is: &mut ua::UadpWriterGroupMessageDataType| {
            let moved = new.get(&group) != Some(&writers)
                || is.network_message_content_mask != was.network_message_content_mask;
            (moved && is.group_version == was.group_version)
                .then(|| is.group_version = next_version(was.group_version, now))
        };
        inside(&mut is.message_settings, update);
    }
}

/// What each group's writers contribute to its layout.
fn layouts(tree: &Tree) -> BTreeMap<Element, Vec<impl PartialEq + use<>>> {
    let mut groups = BTreeMap::<_, Vec<_>>::new();
    for (element, writer) in tree.all::<ua::DataSetWriterDataType>() {
        let dataset = Element::PublishedDataSet(writer.data_set_name.as_ref().into());
        let version = match tree.0.get(&dataset) {
            Some(Item::PublishedDataSet(it)) => it.data_set_meta_data.configuration_version.clone(),
            _ => ua::ConfigurationVersionDataType::default(),
        };
        groups
            .entry(element.parent().unwrap_or(Element::Root))
            .or_default()
            .push((
                writer.data_set_writer_id,
                writer.data_set_field_content_mask,
                writer.message_settings.clone(),
                version,
            ));
    }
    groups
}
