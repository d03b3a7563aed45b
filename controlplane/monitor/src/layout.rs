//! What the page needs of the Plan, beside the status. The Plan itself holds keys.

use bytes::Bytes;
use serde_json::{Map, json};
use taktgate_plan::plan::{Plan, Source};
use taktgate_schedule::{Port, Schedule};

pub(crate) struct Layout {
    /// What each route is connected to, and each WriterGroup's place in the cycle.
    pub(crate) json: Bytes,
    /// The TSN schedule as SVG, if the Plan has a cycle and one can be worked out.
    pub(crate) timeline: Option<Bytes>,
}

impl Layout {
    pub(crate) fn of(plan: &Plan) -> Self {
        let connection = |index: usize| plan.connections.get(index).map(|it| &it.name);
        let (mut readers, mut groups, mut writers) = (Map::new(), Map::new(), Map::new());
        for reader in &plan.readers {
            let entry = json!({ "connection": connection(reader.connection) });
            readers.insert(reader.name.clone(), entry);
        }
        for group in &plan.writer_groups {
            let offsets = (group.messages.iter()).map(|it| it.publishing_offset.as_secs_f64());
            let entry = json!({
                "interval": group.publishing_interval.as_secs_f64(),
                "offsets": Vec::from_iter(offsets),
            });
            groups.insert(group.name.clone(), entry);
            for writer in group.messages.iter().flat_map(|message| &message.writers) {
                let reader = match writer.from {
                    Source::Reader { reader, .. } => plan.readers.get(reader).map(|it| &it.name),
                    _ => None,
                };
                let entry = json!({
                    "connection": connection(group.connection),
                    "group": group.name,
                    "reader": reader,
                });
                writers.insert(writer.name.clone(), entry);
            }
        }
        let timeline = (!groups.is_empty()).then(|| timeline(plan)).flatten();
        let json = json!({
            "readers": readers,
            "writer_groups": groups,
            "writers": writers,
            "has_timeline": timeline.is_some(),
        });
        Self {
            json: json.to_string().into(),
            timeline,
        }
    }
}

fn timeline(plan: &Plan) -> Option<Bytes> {
    let schedule = Schedule::new(plan, &Port::list().ok()?).ok()?;
    Some(schedule.timeline().into())
}
