//! The latest look at the gateway, which all clients share.

use std::cell::OnceCell;
use std::io;
use std::rc::Rc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use serde_json::Value;
use tokio::sync::Mutex;

use crate::Source;
use crate::layout::Layout;

/// However many clients ask, the data plane is left alone for this long after each answer.
const FRESH: Duration = Duration::from_millis(200);

pub(crate) struct View<S> {
    source: S,
    started: Instant,
    snapshot: Mutex<Option<Rc<Snapshot>>>,
    /// With the supervisor's generation at which it was made.
    layout: Mutex<Option<(Value, Rc<Layout>)>>,
}

pub(crate) struct Snapshot {
    pub(crate) status: Value,
    /// When it was taken, from the start of the view.
    time: Duration,
    json: OnceCell<Bytes>,
    metrics: OnceCell<Bytes>,
}

impl<S: Source> View<S> {
    pub(crate) fn new(source: S) -> Self {
        Self {
            source,
            started: Instant::now(),
            snapshot: Mutex::default(),
            layout: Mutex::default(),
        }
    }

    pub(crate) async fn snapshot(&self) -> io::Result<Rc<Snapshot>> {
        let mut latest = self.snapshot.lock().await;
        if let Some(fresh) = (latest.as_ref()).filter(|it| self.started.elapsed() < it.time + FRESH)
        {
            return Ok(Rc::clone(fresh));
        }
        let snapshot = Snapshot {
            status: self.source.status().await?,
            time: self.started.elapsed(),
            json: OnceCell::new(),
            metrics: OnceCell::new(),
        };
        Ok(Rc::clone(latest.insert(Rc::new(snapshot))))
    }

    pub(crate) async fn layout(&self) -> io::Result<Rc<Layout>> {
        let snapshot = self.snapshot().await?;
        let generation = &snapshot.status["processes"]["supervisor"]["generation"];
        let mut latest = self.layout.lock().await;
        if let Some((_, layout)) = latest.as_ref().filter(|it| it.0 == *generation) {
            return Ok(Rc::clone(layout));
        }
        let layout = Rc::new(Layout::of(&self.source.plan().await?));
        *latest = Some((generation.clone(), Rc::clone(&layout)));
        Ok(layout)
    }
}

impl Snapshot {
    /// The status, and the time by which the page works out rates.
    pub(crate) fn json(&self) -> Bytes {
        let time = self.time.as_secs_f64();
        let render = || format!(r#"{{"time":{time},"status":{}}}"#, self.status).into();
        self.json.get_or_init(render).clone()
    }

    pub(crate) fn metrics(&self) -> Bytes {
        let render = || crate::metrics(&self.status).into();
        self.metrics.get_or_init(render).clone()
    }
}
