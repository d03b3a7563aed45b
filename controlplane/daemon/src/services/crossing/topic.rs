//! The far end of a route on a participant of the control plane: its DDS writer or reader.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use taktgate_dds::{Participant, Qos, Reader, Sample, Topic, Writer};
use taktgate_engine::crossing::{Kind, Record, Route};
use taktgate_engine::status::{Endpoint, Reasons};
use tokio::task::JoinSet;
use tokio::time::sleep;

use super::{Shared, lock};

/// On the fast path a route has no such limit, so it is a high one.
const MAX_INSTANCES: usize = 1 << 20;
/// How soon a record that must not be lost is offered to a full ring again.
const RETRY: Duration = Duration::from_millis(10);

pub(super) struct End {
    side: Side,
    dropped: Arc<Mutex<Reasons>>,
}

enum Side {
    Writes(Writer),
    Reads {
        reader: Arc<Reader>,
        _task: JoinSet<()>,
    },
}

impl End {
    pub(super) fn open(
        route: &Route,
        participant: &Participant,
        shared: &Arc<Shared>,
    ) -> Result<Self, taktgate_dds::Error> {
        let topic = Topic {
            name: route.topic.clone(),
            type_name: route.type_name.clone(),
            ty: Arc::clone(&route.ty),
        };
        let dropped = Arc::default();
        let side = if route.leaves_pipeline() {
            Side::Writes(participant.writer(&topic, &route.qos)?)
        } else {
            let qos = Qos {
                max_instances: route.qos.max_instances.max(MAX_INSTANCES),
                ..route.qos.clone()
            };
            let reader = Arc::new(participant.reader(&topic, &qos)?);
            let (mut task, shared) = (JoinSet::new(), Arc::clone(shared));
            task.spawn(feed(
                route.clone(),
                Arc::clone(&reader),
                shared,
                Arc::clone(&dropped),
            ));
            Side::Reads {
                reader,
                _task: task,
            }
        };
        Ok(Self { side, dropped })
    }

    /// Takes a record from the route's pipeline.
    pub(super) fn deliver(&self, record: &Record<'_>) {
        match (&self.side, record.kind) {
            (Side::Writes(writer), Kind::Sample) => {
                if let Err(error) = writer.write_serialized(record.payload, Some(record.timestamp))
                {
                    count(&self.dropped, error.reason());
                }
            }
            (Side::Writes(writer), Kind::KeepAlive) => writer.assert_liveliness(),
            _ => {}
        }
    }

    /// Its DDS endpoint, and the samples that were lost on this side of the rings.
    pub(super) fn status(&self) -> (Endpoint, Reasons) {
        let mut dropped = lock(&self.dropped).clone();
        match &self.side {
            Side::Writes(writer) => (writer.status(), dropped),
            Side::Reads { reader, .. } => {
                dropped.extend(reader.dropped());
                (reader.status(), dropped)
            }
        }
    }
}

fn count(dropped: &Mutex<Reasons>, reason: &str) {
    *lock(dropped).entry(reason.to_owned()).or_default() += 1;
}

/// Sends the pipeline each sample, and word when the latest one's instance ends.
async fn feed(
    route: Route,
    reader: Arc<Reader>,
    shared: Arc<Shared>,
    dropped: Arc<Mutex<Reasons>>,
) {
    let (mut batch, mut latest) = (Vec::new(), None);
    // An earlier reader of this route may have left a value behind.
    let mut gone = true;
    loop {
        while gone
            && !shared.send(route.pipeline, |exit| {
                exit.push(&Record::signal(Kind::Gone, route.tag))
            })
        {
            sleep(RETRY).await;
        }
        gone = false;
        reader.take(&mut batch).await;
        let mut unsent = batch.iter().filter(|it| it.data.is_some()).count();
        shared.send(route.pipeline, |exit| {
            for Sample { data, info } in &batch {
                let Some(payload) = data else {
                    gone |= latest == Some(info.instance);
                    continue;
                };
                let record = Record {
                    timestamp: info.source_timestamp,
                    payload,
                    ..Record::signal(Kind::Sample, route.tag)
                };
                if exit.push(&record) {
                    (latest, gone, unsent) = (Some(info.instance), false, unsent - 1);
                }
            }
            true
        });
        batch.clear();
        (0..unsent).for_each(|_| count(&dropped, "crossing_full"));
    }
}
