//! What feeds a DataSetWriter: a DDS topic, a DataSetReader, variables, or nothing.

use std::time::Duration;

use taktgate_plan::plan::{Reader, Source};

use super::dataset::DataSet;
use super::named::Named;
use super::{Progress, Scope, dds, flows, variables};
use crate::error::{Mistake, Report};
use crate::model::{self, Endpoint, Entry};

/// The writer's dataset, and its source.
pub(super) fn resolve<'m, 's>(
    name: &str,
    entry: &'m Entry<model::Writer>,
    readers: &Named<'m, Reader>,
    scope: &'s Scope<'m>,
    progress: &mut Progress<'m, '_>,
) -> Option<((usize, &'s DataSet), Source)> {
    let report = &mut *progress.report;
    // It only holds its place in its group's layout.
    if entry.component.enabled.get() == Some(false) {
        let named = || scope.datasets.find(entry, &entry.dataset, report);
        return Some((scope.implied.get(name).unwrap_or_else(named)?, inlet(None)));
    }
    if let Some(from) = entry.from.as_ref().filter(|f| f.reader.value().is_some()) {
        let (index, source) = reader(entry, from, readers, scope, report)?;
        let dataset = scope.datasets.get(index)?;
        report.ok(dataset.check_has_fields(from))?;
        return Some(((index, dataset), source));
    }
    if let (Some(from), Some(implied)) = (&entry.from, scope.implied.get(name)) {
        let (index, dataset) = implied?;
        let known = Some(dataset).filter(|it| !it.is_heartbeat());
        return Some((
            (index, dataset),
            Source::Dds(dds::reader(from, Some(known), scope, progress)?),
        ));
    }
    let dataset = scope.datasets.find(entry, &entry.dataset, report);
    let source = match (&entry.from, dataset) {
        (Some(from), _) => Source::Dds(dds::reader(
            from,
            dataset.map(|d| Some(d.1)),
            scope,
            progress,
        )?),
        (None, Some((_, dataset))) if dataset.is_heartbeat() => Source::Heartbeat,
        (None, Some(_)) if variables::is_published(scope.model, entry) => inlet(None),
        (None, Some(_)) => {
            let example = "{ dds = \"plant\", topic = \"cell/command\" }";
            entry.require(None, "from", example, report)?
        }
        (None, None) => return None,
    };
    Some((dataset?, source))
}

/// It gets its tag once all routes are known.
fn inlet(timeout: Option<Duration>) -> Source {
    let tag = [0; 4];
    Source::ControlPlane { tag, timeout }
}

/// For a `from` that names a reader.
pub(super) fn refuse_dds_keys(from: &Endpoint, report: &mut Report) {
    let of_dds = [
        from.dds.origin(),
        from.topic.origin(),
        from.type_name.origin(),
        from.data_type.origin(),
        from.map.origin(),
        from.ros2.origin(),
        from.qos.any_origin(),
        from.priority_label.origin(),
        from.multicast.origin(),
        from.filter.origin(),
        from.members.as_ref().map(|members| members.origin),
    ];
    if let Some(origin) = of_dds.into_iter().flatten().next() {
        let cause = "this is a setting of a DDS topic, and the writer is fed from a reader";
        let mistake = Mistake::new(cause, "only `timeout` goes with `reader`").at(origin);
        report.add(mistake.and(from.reader.origin(), "the reader"));
    }
}

/// Also gives the index of the reader's dataset.
fn reader(
    entry: &Entry<model::Writer>,
    from: &Entry<Endpoint>,
    readers: &Named<'_, Reader>,
    scope: &Scope<'_>,
    report: &mut Report,
) -> Option<(usize, Source)> {
    refuse_dds_keys(from, report);
    let (name, timeout) = (from.reader.text()?, from.timeout.duration());
    let remote = scope.model.reader.get(name);
    let (dataset, source) = match remote.filter(|it| flows::is_remote(scope.model, &it.connection))
    {
        // Its own mistakes are reported where it is resolved.
        Some(remote) => {
            let dataset = super::reader::dataset(remote, scope, &mut Report::default())?;
            (dataset.map(|it| it.0), inlet(timeout))
        }
        None => {
            let (reader, it) = readers.find(from, &from.reader, report)?;
            let timeout = timeout.or(it.message_receive_timeout);
            (it.dataset, Source::Reader { reader, timeout })
        }
    };
    let Some(dataset) = dataset else {
        let cause =
            format!("reader {name} learns its dataset, so no writer can be laid out for it");
        let help = "give it a `dataset`; `taktgate discover --emit-config` writes the table";
        report.add(Mistake::new(cause, help).at(from.reader.origin()));
        return None;
    };
    if entry.dataset.value().is_some()
        && scope.datasets.index(entry, &entry.dataset, report)? != dataset
    {
        let cause = format!("reader {name} has another dataset");
        let help = "remove this: the writer sends the reader's";
        report.add(Mistake::new(cause, help).at(entry.dataset.origin()));
        return None;
    }
    Some((dataset, source))
}
