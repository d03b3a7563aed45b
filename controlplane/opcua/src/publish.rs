//! The Publish loop of a session (Part 4, 5.13.1), and the subscriptions that outlive a session.

use std::collections::HashMap;
use std::convert::Infallible;
use std::mem;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::Duration;

use futures::StreamExt;
use futures::stream::FuturesUnordered;
use opcua::types::{
    CreateSubscriptionRequest, DeleteSubscriptionsRequest, ExtensionObject, PublishRequest,
    PublishResponse, RepublishRequest, SetPublishingModeRequest, StatusChangeNotification,
    StatusCode, SubscriptionAcknowledgement, TransferSubscriptionsRequest, Variant,
};
use tokio::sync::{Notify, mpsc};
use tokio::time::{Instant, interval, sleep};

use crate::{Error, Session};

/// The most messages that wait for their consumer. After that the server has to queue.
const BACKLOG: usize = 16;
/// The most Publish requests that wait in the server.
const MAX_REQUESTS: usize = 10;
/// The most messages that are asked for again after one gap.
const MAX_REPUBLISH: u32 = 1_000;
/// A Publish request waits for as long as nothing changes, so its time-out must never come.
const FOREVER: Duration = Duration::from_secs(20 * 24 * 3_600);
/// How often silent and abandoned subscriptions are looked for.
const TICK: Duration = Duration::from_secs(1);
/// The pause after a Publish request that failed and left the session alive.
const PAUSE: Duration = Duration::from_millis(100);

/// What happens to a subscription, in order.
#[derive(Debug)]
pub enum News {
    /// A NotificationMessage, or with no data a keep-alive.
    Message {
        /// DataChangeNotifications and EventNotificationLists.
        data: Vec<ExtensionObject>,
        /// Whether the server has more ready.
        more: bool,
    },
    /// So many messages never came, and the server no longer has them.
    Lost(u32),
    /// The connection is down. Messages follow if the subscription survives that.
    Interrupted,
}

/// A subscription. Dropping it deletes it.
#[derive(Debug)]
pub struct Feed {
    /// The server's SubscriptionId.
    pub id: FeedId,
    /// The interval that the server granted.
    pub publishing_interval: Duration,
    /// It closes when the subscription is gone.
    pub news: mpsc::Receiver<News>,
}

/// The id of a subscription, for as long as it is there.
#[derive(Debug, Clone)]
pub struct FeedId(Weak<u32>);

impl FeedId {
    /// `None` once it is gone, when a restarted server may have given the number to another.
    pub fn get(&self) -> Option<u32> {
        self.0.upgrade().map(|id| *id)
    }
}

struct Entry {
    id: Arc<u32>,
    news: mpsc::Sender<News>,
    enabled: bool,
    /// The sequence number of the next message.
    next: u32,
    heard: Instant,
    /// After this long with not even a keep-alive, it counts as gone.
    patience: Duration,
}

#[derive(Default)]
pub(crate) struct Feeds {
    entries: Mutex<HashMap<u32, Entry>>,
    added: Notify,
    /// That of the server which gave the ids.
    start_time: Mutex<Option<Variant>>,
}

impl Session {
    /// Creates a subscription. Only the session of a [`Client`](crate::Client) publishes.
    pub async fn subscribe(&self, request: CreateSubscriptionRequest) -> Result<Feed, Error> {
        let enabled = request.publishing_enabled;
        let created = self.call(request).await?;
        let period = |count: f64| {
            let seconds = created.revised_publishing_interval * count / 1e3;
            Duration::try_from_secs_f64(seconds).map_or(FOREVER, |it| it.min(FOREVER))
        };
        let keep_alive = period(created.revised_max_keep_alive_count.max(1).into());
        let (sender, news) = mpsc::channel(BACKLOG);
        let entry = Entry {
            id: created.subscription_id.into(),
            news: sender,
            enabled,
            next: 1,
            heard: Instant::now(),
            patience: 2 * (keep_alive + self.channel.timeout),
        };
        let id = FeedId(Arc::downgrade(&entry.id));
        self.feeds.entries().insert(created.subscription_id, entry);
        self.feeds.added.notify_one();
        Ok(Feed {
            id,
            publishing_interval: period(1.0),
            news,
        })
    }
}

impl Feeds {
    fn entries(&self) -> MutexGuard<'_, HashMap<u32, Entry>> {
        self.entries.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) async fn interrupt(&self) {
        let all: Vec<_> = self.entries().values().map(|it| it.news.clone()).collect();
        for news in all {
            let _ = news.send(News::Interrupted).await;
        }
    }

    /// Keeps the subscriptions that the server still has, and closes the feeds of the others. After
    /// a message that could not be decoded they are all given up, or it would be asked for again.
    pub(crate) async fn recover(&self, session: &Session, garbled: bool) {
        let earlier = mem::replace(
            &mut *(self.start_time.lock()).unwrap_or_else(PoisonError::into_inner),
            session.start_time.clone(),
        );
        // After a restart the old ids may belong to other clients' subscriptions.
        let same_server = earlier.is_some() && earlier == session.start_time;
        let old = mem::take(&mut *self.entries());
        if garbled {
            let ids = old.into_keys().filter(|_| session.resumed);
            return delete(session, ids.collect()).await;
        }
        for (id, mut entry) in old {
            let subscription_ids = Some(vec![id]);
            let status = if session.resumed {
                let request = SetPublishingModeRequest {
                    publishing_enabled: entry.enabled,
                    subscription_ids,
                    ..Default::default()
                };
                (session.call(request).await.ok()).and_then(|it| it.results?.pop())
            } else if same_server {
                let request = TransferSubscriptionsRequest {
                    send_initial_values: true,
                    subscription_ids,
                    ..Default::default()
                };
                (session.call(request).await.ok())
                    .and_then(|it| Some(it.results?.pop()?.status_code))
            } else {
                None
            };
            if status.is_some_and(|status| status.is_good()) {
                entry.heard = Instant::now();
                self.entries().insert(id, entry);
            }
        }
    }

    /// Keeps Publish requests waiting in the server, and passes on what they bring.
    pub(crate) async fn publish(&self, session: &Session) -> Result<Infallible, Error> {
        let (mut waiting, mut most) = (FuturesUnordered::new(), MAX_REQUESTS);
        let mut acknowledgements = Vec::new();
        let mut tick = interval(TICK);
        loop {
            let subscriptions = self.entries().len();
            while subscriptions > 0 && waiting.len() < most.min(subscriptions + 2) {
                let request = PublishRequest {
                    subscription_acknowledgements: Some(mem::take(&mut acknowledgements)),
                    ..Default::default()
                };
                waiting.push(session.channel.call(request, session.token(), FOREVER));
            }
            tokio::select! {
                Some(outcome) = waiting.next() => match outcome {
                    Ok(response) => {
                        let start = Instant::now();
                        self.deliver(session, response, &mut acknowledgements).await;
                        // While a slow consumer held this up, no subscription could be heard.
                        let held = start.elapsed();
                        self.entries().values_mut().for_each(|entry| entry.heard += held);
                    }
                    Err(error) if error.status() == StatusCode::BadTooManyPublishRequests => {
                        most = waiting.len().max(1);
                        sleep(PAUSE).await;
                    }
                    Err(error) if is_passing(error.status()) => sleep(PAUSE).await,
                    Err(error) => return Err(error.during("Publish failed")),
                },
                () = self.added.notified() => {}
                _ = tick.tick() => self.prune(session).await,
            }
        }
    }

    async fn deliver(
        &self,
        session: &Session,
        response: PublishResponse,
        acknowledgements: &mut Vec<SubscriptionAcknowledgement>,
    ) {
        let (subscription_id, message) = (response.subscription_id, response.notification_message);
        let data = message.notification_data.unwrap_or_default();
        let mut changes = data.iter().filter_map(|it| it.inner_as());
        if changes.any(|change: &StatusChangeNotification| {
            change.status.is_bad() || change.status == StatusCode::GoodSubscriptionTransferred
        }) {
            self.entries().remove(&subscription_id);
            return;
        }
        let mut acknowledge = |sequence_number| {
            acknowledgements.push(SubscriptionAcknowledgement {
                subscription_id,
                sequence_number,
            });
        };
        let entry = (self.entries().get(&subscription_id)).map(|it| (it.news.clone(), it.next));
        let (Some((news, expected)), number) = (entry, message.sequence_number) else {
            return;
        };
        let Some(missed) = ahead(expected, number) else {
            // It was overtaken, and has been asked for again.
            return self.advance(subscription_id, expected);
        };
        let (mut wanted, mut lost) = (expected, missed);
        for _ in 0..missed.min(MAX_REPUBLISH) {
            let request = RepublishRequest {
                subscription_id,
                retransmit_sequence_number: wanted,
                ..Default::default()
            };
            let again = session.call(request).await.ok();
            let again = again.and_then(|it| it.notification_message.notification_data);
            // Some servers answer with an empty message for one that they no longer have.
            if let Some(data) = again.filter(|data| !data.is_empty()) {
                let _ = news.send(News::Message { data, more: true }).await;
                acknowledge(wanted);
                lost -= 1;
            }
            wanted = successor(wanted);
            self.advance(subscription_id, wanted);
        }
        if lost > 0 {
            let _ = news.send(News::Lost(lost)).await;
        }
        // A keep-alive has the number that the next message will have.
        let next = if data.is_empty() {
            number
        } else {
            acknowledge(number);
            successor(number)
        };
        let more = response.more_notifications;
        let _ = news.send(News::Message { data, more }).await;
        self.advance(subscription_id, next);
    }

    fn advance(&self, id: u32, next: u32) {
        if let Some(entry) = self.entries().get_mut(&id) {
            (entry.next, entry.heard) = (next, Instant::now());
        }
    }

    async fn prune(&self, session: &Session) {
        let over = |entry: &Entry| entry.news.is_closed() || entry.heard.elapsed() > entry.patience;
        let ids: Vec<_> = (self.entries().extract_if(|_, entry| over(entry)))
            .map(|(id, _)| id)
            .collect();
        delete(session, ids).await;
    }
}

async fn delete(session: &Session, ids: Vec<u32>) {
    if !ids.is_empty() {
        let request = DeleteSubscriptionsRequest {
            subscription_ids: Some(ids),
            ..Default::default()
        };
        let _ = session.call(request).await;
    }
}

/// Whether a Publish request can fail so while the session is sound. A subscription that has gone
/// with it is found by its silence.
fn is_passing(status: StatusCode) -> bool {
    [
        StatusCode::BadNoSubscription,
        StatusCode::BadTimeout,
        StatusCode::BadResponseTooLarge,
        StatusCode::BadEncodingLimitsExceeded,
    ]
    .contains(&status)
}

/// Sequence numbers roll over to 1.
fn successor(number: u32) -> u32 {
    number.wrapping_add(1).max(1)
}

/// How many numbers lie from `expected` up to `number`, or `None` if `number` is an earlier one.
fn ahead(expected: u32, number: u32) -> Option<u32> {
    let distance = number.wrapping_sub(expected) - u32::from(number < expected);
    (number != 0 && distance < u32::MAX / 2).then_some(distance)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gaps_are_measured_across_the_roll_over() {
        assert_eq!(successor(u32::MAX), 1);
        assert_eq!(ahead(5, 5), Some(0));
        assert_eq!(ahead(5, 8), Some(3));
        assert_eq!(ahead(5, 4), None);
        assert_eq!(ahead(u32::MAX, 1), Some(1));
        assert_eq!(ahead(1, u32::MAX), None);
    }
}
