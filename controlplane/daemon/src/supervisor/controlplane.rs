//! Keeps the control plane running, tells it of its work, and hears its proposals.

use std::convert::Infallible;
use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::net::{self, UnixListener};
use std::pin::pin;
use std::time::Duration;

use taktgate_engine::link::MAX_LINE;
use tokio::io::BufReader;
use tokio::net::UnixStream;
use tokio::net::unix::{ReadHalf, WriteHalf};
use tokio::sync::mpsc;
use tokio::time::timeout;

use super::bulletin::Bulletin;
use super::child::Child;
use super::wishes::{Proposed, Verdicts, Wish};
use crate::error::{Doing, Error};
use crate::link;
use crate::news::{News, Word};

/// The control plane may be silent for so many times the data plane's `hang_timeout`. Each is
/// counted by itself, so that a pause of the whole host counts as one.
const SILENCES: u32 = 20;

pub(super) async fn keep(
    child: &mut Child<'_>,
    listener: &UnixListener,
    bulletin: &Bulletin,
    wishes: &mpsc::Sender<Wish>,
) -> Infallible {
    loop {
        let why = match spawn(child, listener) {
            Ok(mut stream) => {
                let (words, news) = stream.split();
                let (verdicts, due) = mpsc::unbounded_channel();
                // A broken socket means that the process is ending, and its exit says more.
                tokio::select! {
                    why = child.ended() => why,
                    Ok(never) = tell(news, bulletin, due) => match never {},
                    Ok(silence) = hear(words, bulletin, wishes, verdicts) => {
                        child.kill();
                        format!("hung: it was silent for {silence:?}")
                    }
                }
            }
            Err(error) => error.to_string(),
        };
        child.back_off(why).await;
    }
}

fn spawn(child: &mut Child<'_>, listener: &UnixListener) -> Result<UnixStream, Error> {
    let sockets = || {
        let (ours, theirs) = net::UnixStream::pair()?;
        ours.set_nonblocking(true)?;
        io::Result::Ok((listener.try_clone()?, UnixStream::from_std(ours)?, theirs))
    };
    let (listener, ours, theirs) = sockets().doing("make the control plane's sockets")?;
    child.spawn(listener.into(), OwnedFd::from(theirs).into())?;
    Ok(ours)
}

async fn tell(
    mut news: WriteHalf<'_>,
    bulletin: &Bulletin,
    mut verdicts: mpsc::UnboundedReceiver<News>,
) -> io::Result<Infallible> {
    let (mut edition, mut plan) = (bulletin.edition.subscribe(), bulletin.plan.subscribe());
    let (mut changes, mut processes) =
        (bulletin.changes.subscribe(), bulletin.processes.subscribe());
    edition.mark_changed();
    plan.mark_changed();
    changes.mark_changed();
    processes.mark_changed();
    loop {
        let latest = tokio::select! {
            biased;
            Ok(()) = edition.changed() => {
                // The datasets of variables follow the Document when its plan comes.
                plan.mark_changed();
                News::Edition(edition.borrow_and_update().clone())
            }
            Ok(()) = plan.changed() => News::Plan(plan.borrow_and_update().clone().into()),
            Ok(()) = changes.changed() => News::Changes(changes.borrow_and_update().brief()),
            Ok(()) = processes.changed() => News::Processes(processes.borrow_and_update().clone()),
            Some(verdict) = verdicts.recv() => verdict,
        };
        link::send(&mut news, &latest).await?;
    }
}

/// Passes proposals on, until the control plane has been silent for too long. Says how long that is.
async fn hear(
    words: ReadHalf<'_>,
    bulletin: &Bulletin,
    wishes: &mpsc::Sender<Wish>,
    verdicts: Verdicts,
) -> io::Result<Duration> {
    let mut words = BufReader::new(words);
    'heard: loop {
        let (mut word, patience) = (
            pin!(link::receive(&mut words, MAX_LINE)),
            bulletin.hang_timeout.get(),
        );
        for _ in 0..SILENCES {
            if let Ok(word) = timeout(patience, &mut word).await {
                if let Word::Proposal { document, trial } = word? {
                    let proposed = Proposed::new(document, trial, verdicts.clone());
                    // The queue closes only as the supervisor ends.
                    _ = wishes.send(Wish::Change(proposed)).await;
                }
                continue 'heard;
            }
        }
        return Ok(patience * SILENCES);
    }
}
