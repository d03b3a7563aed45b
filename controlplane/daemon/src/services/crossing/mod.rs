//! The far ends of the routes that leave the fast path, and their way to the pipelines.
//!
//! The data plane says which routes cross. Their ends outlive it, so that its restart costs no
//! discovery, and its rings outlive the control plane.

mod fields;
mod lane;
mod link;
mod topic;

use std::collections::{BTreeMap, HashMap};
use std::io;
use std::os::fd::OwnedFd;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use taktgate_control_plan::flows::Flows;
use taktgate_engine::crossing::{Crossing, Exit, Record, Route};
use taktgate_engine::status::{Endpoint, Reasons, Status};
use taktgate_ports::{Exchange, lock};
use tokio::task::{JoinSet, spawn_blocking};
use tokio::time::sleep;
use tracing::{debug, warn};

use self::fields::Fields;
use self::lane::Lane;
use self::topic::End;
use super::participants::Joined;

/// How often the data plane is asked whether anything has changed.
const PERIOD: Duration = Duration::from_millis(100);

/// Dropping it ends its work.
#[derive(Default)]
pub(super) struct Crossings {
    shared: Arc<Shared>,
    follower: JoinSet<()>,
}

#[derive(Default)]
struct Shared {
    /// By pipeline.
    lanes: Mutex<BTreeMap<usize, Lane>>,
    ends: Mutex<Ends>,
}

#[derive(Default)]
struct Ends {
    /// By name.
    participants: BTreeMap<String, Joined>,
    by_tag: HashMap<[u8; 4], Served>,
    fields: Fields,
}

struct Served {
    route: Route,
    participant: Option<Joined>,
    end: Result<End, String>,
}

impl Shared {
    /// Lets `fill` queue records for a pipeline. False if it says so, or there are no rings.
    fn send(&self, pipeline: usize, fill: impl FnOnce(&mut Exit) -> bool) -> bool {
        let lanes = lock(&self.lanes);
        lanes.get(&pipeline).is_some_and(|it| it.send(fill))
    }
}

impl Crossings {
    /// Serves the routes of these participants, and the taps and inlets of `flows`, for the data
    /// plane that listens at `socket`.
    pub(super) fn update(
        &mut self,
        participants: BTreeMap<String, Joined>,
        (flows, exchange): (&Flows, &Exchange),
        socket: PathBuf,
    ) {
        if participants.is_empty() && flows.taps.is_empty() && flows.inlets.is_empty() {
            *self = Self::default();
            return;
        }
        let mut ends = lock(&self.shared.ends);
        ends.participants = participants;
        let routes = ends.by_tag.values().map(|it| it.route.clone()).collect();
        ends.serve(routes, &self.shared);
        ends.fields.update(flows, exchange, &self.shared);
        if self.follower.is_empty() {
            self.follower
                .spawn(follow(Arc::clone(&self.shared), socket));
        }
    }

    /// Completes the data plane's account of the routes that cross.
    pub(super) fn report(&self, status: &mut Status) {
        let ends = lock(&self.shared.ends);
        ends.fields.report(status);
        for Served { route, end, .. } in ends.by_tag.values() {
            let (endpoint, dropped) = match end {
                Ok(end) => end.status(),
                Err(why) => (refused(route, why), Reasons::new()),
            };
            let lost: u64 = dropped.values().sum();
            let (dds, reasons) = if route.leaves_pipeline() {
                let Some(reader) = status.readers.get_mut(&route.name) else {
                    continue;
                };
                reader.forwarded = reader.forwarded.saturating_sub(lost);
                (&mut reader.dds, &mut reader.dropped)
            } else {
                let Some(writer) = status.writers.get_mut(&route.name) else {
                    continue;
                };
                writer.received += lost;
                (&mut writer.dds, &mut writer.dropped)
            };
            *dds = Some(endpoint);
            for (reason, count) in dropped {
                *reasons.entry(reason).or_default() += count;
            }
        }
    }
}

impl Drop for Crossings {
    fn drop(&mut self) {
        // The tasks of the ends hold on to what holds them.
        *lock(&self.shared.ends) = Ends::default();
    }
}

fn refused(route: &Route, why: &str) -> Endpoint {
    Endpoint {
        participant: route.participant.clone(),
        topic: route.topic.clone(),
        incompatible: [("all".to_owned(), why.to_owned())].into(),
        ..Endpoint::default()
    }
}

impl Ends {
    /// Leaves alone each end whose route and participant are as they were.
    fn serve(&mut self, routes: Vec<Route>, shared: &Arc<Shared>) {
        let mut before = std::mem::take(&mut self.by_tag);
        for route in routes {
            let participant = self.participants.get(&route.participant).cloned();
            let same = |it: &Served| it.route == route && it.participant == participant;
            let served = before.remove(&route.tag).filter(same).unwrap_or_else(|| {
                let joined = (participant.clone()).unwrap_or(Err("it has no participant".into()));
                let open = |it| End::open(&route, &it, shared).map_err(|it| it.to_string());
                let end = joined.and_then(open);
                if let Err(why) = &end {
                    warn!("route {:?} cannot reach DDS: {why:?}", route.name);
                }
                Served {
                    route,
                    participant,
                    end,
                }
            });
            self.by_tag.insert(served.route.tag, served);
        }
    }
}

async fn follow(shared: Arc<Shared>, socket: PathBuf) {
    let mut known = None;
    loop {
        let socket = socket.clone();
        let answer = spawn_blocking(move || link::ask(&socket, known)).await;
        let followed = answer.map_err(io::Error::other).and_then(|answer| {
            if let Some((crossing, descriptors)) = answer? {
                let anew = known.is_none_or(|known| known.rings != crossing.version.rings);
                if anew {
                    attach(&shared, &crossing, descriptors)?;
                }
                known = Some(crossing.version);
                let mut ends = lock(&shared.ends);
                ends.fields.follow(&crossing, anew, &shared);
                ends.serve(crossing.routes, &shared);
            }
            Ok(())
        });
        if let Err(error) = followed {
            debug!("the routes through the control plane wait for the data plane: {error}");
        }
        lock(&shared.ends).fields.retry();
        sleep(PERIOD).await;
    }
}

fn attach(shared: &Arc<Shared>, crossing: &Crossing, descriptors: Vec<OwnedFd>) -> io::Result<()> {
    let mut descriptors = descriptors.into_iter();
    let mut next = || descriptors.next().ok_or(io::ErrorKind::UnexpectedEof);
    // A tag of the new rings may mean another route than it did.
    let mut ends = lock(&shared.ends);
    ends.by_tag
        .retain(|_, it| crossing.routes.contains(&it.route));
    let mut lanes = lock(&shared.lanes);
    lanes.clear();
    for &pipeline in &crossing.lanes {
        let shared = Arc::downgrade(shared);
        let deliver = move |record: Record<'_>| deliver(&shared, &record);
        let lane = Lane::open([next()?, next()?, next()?], crossing.max_record, deliver)?;
        lanes.insert(pipeline, lane);
    }
    Ok(())
}

fn deliver(shared: &Weak<Shared>, record: &Record<'_>) {
    let Some(shared) = shared.upgrade() else {
        return;
    };
    let ends = &mut *lock(&shared.ends);
    match ends.by_tag.get(&record.tag) {
        Some(Served { end: Ok(end), .. }) => end.deliver(record),
        _ => ends.fields.deliver(record),
    }
}
