//! Keeps a link for each subscription, and settles what the gate has taken from it.

use std::collections::BTreeMap;
use std::convert::Infallible;

use fe2o3_amqp::Receiver;
use futures::StreamExt;
use futures::future::{AbortHandle, abortable};
use futures::stream::FuturesUnordered;
use taktgate_ports::{Session, Subscription};
use tokio::time::sleep;

use super::RETRY;
use super::links::Links;

/// Ends only with the connection.
pub(super) async fn run(links: &Links<'_>, session: &Session) -> Result<Infallible, String> {
    let mut subscriptions = session.subscriptions();
    let mut handles = BTreeMap::<Subscription, AbortHandle>::new();
    let mut running = FuturesUnordered::new();
    loop {
        tokio::select! {
            Ok(()) = subscriptions.changed() => {}
            Some(ended) = running.next() => match ended {
                Ok(Err(error)) => return Err(error),
                _ => continue,
            },
        }
        let mut old = std::mem::take(&mut handles);
        for wanted in subscriptions.borrow_and_update().iter() {
            let handle = old.remove(wanted).unwrap_or_else(|| {
                let (future, handle) = abortable(follow(links, session, wanted.clone()));
                running.push(future);
                handle
            });
            handles.insert(wanted.clone(), handle);
        }
        for (unwanted, handle) in old {
            handle.abort();
            session.fault(&unwanted.queue, None);
        }
    }
}

async fn follow(
    links: &Links<'_>,
    session: &Session,
    wanted: Subscription,
) -> Result<Infallible, String> {
    loop {
        let Err(why) = match links.receiver(&wanted).await? {
            Ok(mut attached) => {
                session.fault(&wanted.queue, None);
                settle(&mut attached.link).await
            }
            Err(why) => Err(why),
        };
        session.fault(&wanted.queue, Some(why));
        sleep(RETRY).await;
    }
}

async fn settle(link: &mut Receiver) -> Result<Infallible, String> {
    loop {
        let delivery = link.recv::<bool>().await;
        let delivery = delivery.map_err(|error| format!("the link has ended: {error}"))?;
        let settled = match delivery.body() {
            true => link.accept(&delivery).await,
            false => link.reject(&delivery, None).await,
        };
        settled.map_err(|error| format!("the link has ended: {error}"))?;
    }
}
