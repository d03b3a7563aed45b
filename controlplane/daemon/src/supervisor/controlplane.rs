//! Keeps the control plane running, and tells it of its work and of the processes.

use std::convert::Infallible;
use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::net::{self, UnixListener};

use taktgate_control_plan::ControlPlan;
use tokio::net::UnixStream;
use tokio::sync::watch;

use super::child::Child;
use crate::error::{Doing, Error};
use crate::link;
use crate::report::{News, Processes};

pub(super) async fn keep(
    child: &mut Child<'_>,
    listener: &UnixListener,
    plan: &watch::Sender<ControlPlan>,
    processes: &watch::Sender<Processes>,
) -> Infallible {
    loop {
        let why = match spawn(child, listener) {
            Ok(mut news) => {
                // A broken socket means that the process is ending, and its exit says more.
                tokio::select! {
                    why = child.ended() => why,
                    Ok(never) = tell(&mut news, plan.subscribe(), processes.subscribe()) => match never {},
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
    news: &mut UnixStream,
    mut plan: watch::Receiver<ControlPlan>,
    mut processes: watch::Receiver<Processes>,
) -> io::Result<Infallible> {
    plan.mark_changed();
    processes.mark_changed();
    loop {
        let latest = tokio::select! {
            biased;
            changed = plan.changed() => {
                changed.map(|()| News::Plan(plan.borrow_and_update().clone()))
            }
            changed = processes.changed() => {
                changed.map(|()| News::Processes(processes.borrow_and_update().clone()))
            }
        };
        link::send(news, &latest.map_err(io::Error::other)?).await?;
    }
}
