//! The control plane's ends of one pipeline's rings.

use std::io;
use std::os::fd::OwnedFd;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use taktgate_engine::crossing::{self, Entrance, Exit, Kind, LEASE, Record};
use tokio::io::AsyncReadExt;
use tokio::net::unix::pipe::Receiver;
use tokio::task::{JoinSet, yield_now};
use tokio::time::sleep;

use super::lock;

/// The most records that are handled before other tasks get a turn.
const BATCH: usize = 256;
/// After a tap's records, more gather for this long, so that the pipeline need not wake us for each.
const GATHER: Duration = Duration::from_millis(1);

/// Dropping it ends its tasks.
pub(super) struct Lane {
    exit: Arc<Mutex<Exit>>,
    _tasks: JoinSet<io::Result<()>>,
}

impl Lane {
    /// Gives `deliver` each record from the pipeline, and vouches for what is sent to it.
    pub(super) fn open(
        descriptors: [OwnedFd; 3],
        max_record: usize,
        deliver: impl FnMut(Record<'_>) + Send + 'static,
    ) -> io::Result<Self> {
        let (mut exit, entrance, bell) = crossing::attach(descriptors, max_record)?;
        exit.push(&Record::signal(Kind::Arrived, [0; 4]));
        let (exit, mut tasks) = (Arc::new(Mutex::new(exit)), JoinSet::new());
        // An eventfd is read as a pipe is.
        let bell = Receiver::from_owned_fd_unchecked(bell)?;
        tasks.spawn(drain(entrance, bell, deliver));
        tasks.spawn(stay_present(Arc::clone(&exit)));
        Ok(Self {
            exit,
            _tasks: tasks,
        })
    }

    /// Lets `fill` queue records for the pipeline, and then wakes it.
    pub(super) fn send(&self, fill: impl FnOnce(&mut Exit) -> bool) -> bool {
        let mut exit = lock(&self.exit);
        let queued = fill(&mut exit);
        exit.wake();
        queued
    }
}

async fn drain(
    mut entrance: Entrance,
    mut bell: Receiver,
    mut deliver: impl FnMut(Record<'_>),
) -> io::Result<()> {
    loop {
        let (mut taken, mut tapped) = (0, 0);
        while taken < BATCH
            && let Some(record) = entrance.take()
        {
            (taken, tapped) = (taken + 1, tapped + usize::from(record.kind == Kind::Fields));
            deliver(record);
        }
        if tapped == taken && (1..BATCH).contains(&taken) {
            sleep(GATHER).await;
        } else if entrance.begin_to_wait() {
            bell.read_exact(&mut [0; 8]).await?;
        } else {
            yield_now().await;
        }
    }
}

async fn stay_present(exit: Arc<Mutex<Exit>>) -> io::Result<()> {
    loop {
        lock(&exit).push(&Record::signal(Kind::Present, [0; 4]));
        sleep(LEASE / 6).await;
    }
}
