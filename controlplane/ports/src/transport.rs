//! What a protocol must do to carry a connection's messages.

use std::pin::Pin;
use std::time::Duration;

use crate::{Session, Topic};

/// What an `async fn` gives, in a trait that is used as an object.
pub type BoxFuture<'a, T> = Pin<Box<dyn Future<Output = T> + Send + 'a>>;

/// A protocol, with the settings of one connection. It keeps no message: its [`Link`](crate::Link) does.
pub trait Transport: Send + Sync + 'static {
    /// Connects once, says [`Session::opened`], and carries messages until that fails. It gives
    /// `Ok` after [`Session::next`] has said that the link closes. It may be dropped at any time.
    fn run<'a>(&'a self, session: &'a Session) -> BoxFuture<'a, Result<(), String>>;

    /// The name that `topic` has here, if it has one.
    fn queue(&self, topic: &Topic<'_>) -> Option<String>;

    /// Whether a subscription to `filter` covers a message that was sent to `queue`.
    fn matches(&self, filter: &str, queue: &str) -> bool {
        filter == queue
    }
}

/// What holds for one session.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Terms {
    /// The largest body that the peer takes.
    pub max_message_size: Option<usize>,
    /// What becomes of retained messages.
    pub retention: Retention,
    /// Whether the broker has taken [`Session::will`].
    pub has_will: bool,
}

/// How long a broker keeps a retained message (Part 14, 7.3.5.8).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Retention {
    /// Not at all.
    #[default]
    None,
    /// For ever, so the link clears it when it closes.
    UntilCleared,
    /// For this long, so the link sends it again after half that time.
    For(Duration),
}
