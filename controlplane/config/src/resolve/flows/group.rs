//! WriterGroups in the control plane.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use taktgate_control_plan::flows::{self as plan, Encoding, Family, GroupMapping, UadpGroup};

use super::super::{Progress, writer_group};
use super::idle::Idle;
use super::{Members, Site, gather, guarantee, writer};
use crate::error::{Mistake, Report};
use crate::model::{self, DataSetOrdering, Entry, Layout, show};
use crate::source::Origin;

/// The step of the control plane's timers.
const SHORTEST_INTERVAL: Duration = Duration::from_millis(1);
/// Bits of the JsonNetworkMessageContentMask.
const NETWORK_HEADER: u32 = 1;
pub(super) const DATASET_HEADER: u32 = 1 << 1;
const WITHIN_HEADER: u32 = 1 << 3 | 1 << 4;

pub(super) fn resolve<'m>(
    groups: &[(&'m str, &'m Entry<model::WriterGroup>)],
    writers: &Members<'m, model::Writer>,
    site: &Site<'_, 'm>,
    progress: &mut Progress<'m, '_>,
) -> Option<BTreeMap<String, plan::WriterGroup>> {
    let (mut group_ids, mut writer_ids) = (HashMap::new(), HashMap::new());
    gather(groups.iter().map(|&(name, entry)| {
        let id = entry.writer_group_id.number();
        let claimed = ("writer_group_id", id, entry.writer_group_id.origin());
        progress
            .report
            .ok(claim(&mut group_ids, &entry.title, claimed));
        let group = group(name, entry, site, progress.report).and_then(|group| {
            let members = writers.get(name).into_iter().flatten();
            let writers = gather(members.map(|&(name, member)| {
                let id = &member.dataset_writer_id;
                let claimed = ("dataset_writer_id", id.number(), id.origin());
                progress
                    .report
                    .ok(claim(&mut writer_ids, &member.title, claimed));
                (
                    name,
                    writer::resolve((name, member), (entry, &group), site, progress),
                )
            }))?;
            Some(plan::WriterGroup { writers, ..group })
        });
        (name, group)
    }))
}

/// Metadata names a writer by its id alone, so ids are unique in the whole connection.
fn claim<'m>(
    taken: &mut HashMap<u16, (&'m str, Option<Origin>)>,
    title: &'m str,
    (key, id, origin): (&str, Option<u16>, Option<Origin>),
) -> Result<(), Mistake> {
    match id.and_then(|id| Some((id, taken.insert(id, (title, origin))?))) {
        None => Ok(()),
        Some((id, (other, there))) => {
            let cause = format!("`{key}` {id} is taken by {other}");
            let mistake = Mistake::new(cause, "give each on a connection an id of its own");
            Err(mistake.at(origin).and(there, "the other use"))
        }
    }
}

/// With no writers yet.
fn group(
    name: &str,
    entry: &Entry<model::WriterGroup>,
    site: &Site<'_, '_>,
    report: &mut Report,
) -> Option<plan::WriterGroup> {
    let secured = (&entry.security_group, &entry.security_mode);
    let security = site.security(entry, secured, report);
    entry.complete()?;
    Idle::new(&site.endpoint, report).group(entry);
    let interval = entry
        .publishing_interval
        .duration()
        .filter(|it| !it.is_zero());
    if interval.is_some_and(|it| it < SHORTEST_INTERVAL) {
        let cause = "the control plane keeps no cycle that is shorter than 1ms";
        let help = "give 1ms or more; or remove this, and each sample is sent as it comes";
        report.add(Mistake::new(cause, help).at(entry.publishing_interval.origin()));
    }
    let shortest = interval.unwrap_or(SHORTEST_INTERVAL);
    if entry
        .keep_alive_time
        .duration()
        .is_some_and(|it| it < shortest)
    {
        let cause = "`keep_alive_time` is shorter than the publishing interval";
        let help = format!("give {} or more", show(shortest));
        report.add(Mistake::new(cause, help).at(entry.keep_alive_time.origin()));
    }
    if !site.is_dtls() && site.endpoint.publisher_id.is_none() {
        let cause = format!("{} has no `publisher_id`", site.entry.title);
        let mistake = Mistake::new(cause, "add ours, as in `publisher_id = \"line4\"`");
        report.add(
            (mistake.at(site.entry.origin)).and(entry.origin, "this group publishes under it"),
        );
        return None;
    }
    let mapping = match site.endpoint.encoding {
        Encoding::Json => GroupMapping::Json(report.ok(json_mask(entry, site))?),
        Encoding::Uadp => {
            let content_mask = report.ok(writer_group::content_mask(entry))?;
            if content_mask.contains(taktgate_uadp::NetworkMessageContentMask::WRITER_GROUP_ID) {
                entry.require(
                    entry.writer_group_id.number(),
                    "writer_group_id",
                    "1",
                    report,
                )?;
            }
            GroupMapping::Uadp(UadpGroup {
                content_mask,
                publisher_id: report.ok(writer_group::publisher_id(
                    entry,
                    content_mask,
                    site.entry,
                ))?,
                group_version: entry.group_version.number().unwrap_or(0),
                single: entry.dataset_ordering.get()
                    == Some(DataSetOrdering::AscendingWriterIdSingle),
                security: security.clone()?,
            })
        }
    };
    security?;
    let limit = site.endpoint.max_network_message_size;
    Some(plan::WriterGroup {
        name: entry.component.name_or(name).to_owned(),
        writer_group_id: entry.writer_group_id.number().unwrap_or(0),
        publishing_interval: interval,
        keep_alive_time: entry.keep_alive_time.duration(),
        priority: entry.priority.number().unwrap_or(0),
        max_network_message_size: (report.ok(writer_group::max_size(entry, site.entry, limit))?)
            .unwrap_or(limit),
        queue: report.ok(site.queue(&entry.broker, &entry.address))?,
        guarantee: guarantee(&entry.broker).unwrap_or_default(),
        mapping,
        writers: BTreeMap::new(),
    })
}

/// With no layout it is the fullest one.
pub(super) fn layout(entry: &model::WriterGroup) -> Layout {
    entry.layout.get().unwrap_or(Layout::JsonNetworkMessage)
}

fn json_mask(entry: &model::WriterGroup, site: &Site<'_, '_>) -> Result<u32, Mistake> {
    let given = &entry.broker.json_network_message_content_mask;
    let mask = given.get().unwrap_or(layout(entry).json_masks().0).0;
    // MQTT's own Keep Alive follows it (7.3.5.6).
    let keeps_alive = mask & DATASET_HEADER != 0 || site.endpoint.protocol.family() == Family::Mqtt;
    if mask & NETWORK_HEADER == 0 && mask & WITHIN_HEADER != 0 {
        let cause = "the flags PublisherId and DataSetClassId need NetworkMessageHeader";
        Err(Mistake::new(cause, "add \"NetworkMessageHeader\" to the list").at(given.origin()))
    } else if let Some(origin) = entry.keep_alive_time.origin().filter(|_| !keeps_alive) {
        let cause =
            "`keep_alive_time` has no effect, as a keep-alive needs a DataSetMessage header";
        Err(Mistake::new(cause, "remove it, or choose another layout").at(origin))
    } else {
        Ok(mask)
    }
}
