//! A domain participant, on whichever stack suits it.

use std::sync::Arc;

use taktgate_plan::{plan, status};
use taktgate_rtps::Qos;
use tokio::sync::watch;

use crate::own::Own;
use crate::rust_dds::RustDds;
use crate::stack::Stack;
use crate::{DiscoveredTopic, Error, Reader, Topic, Writer};

/// A member of a DDS domain. It leaves once its last clone, writer and reader are gone.
#[derive(Clone)]
pub struct Participant {
    stack: Arc<dyn Stack>,
    topics_changed: watch::Receiver<()>,
}

/// A participant is equal to its clones, and to no other.
impl PartialEq for Participant {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.stack, &other.stack)
    }
}

impl Participant {
    /// Joins on our own stack, or on rustdds if `settings` ask for DDS Security.
    pub fn join(settings: &plan::Participant) -> Result<Self, Error> {
        if settings.security.is_some() {
            return Self::join_on_rustdds(settings);
        }
        let (changed, topics_changed) = watch::channel(());
        Ok(Self {
            stack: Arc::new(Own::join(settings, changed)?),
            topics_changed,
        })
    }

    /// Joins on rustdds, which keeps large requests and replies apart from the topics.
    pub fn join_on_rustdds(settings: &plan::Participant) -> Result<Self, Error> {
        let (changed, topics_changed) = watch::channel(());
        Ok(Self {
            stack: Arc::new(RustDds::join(settings, changed)?),
            topics_changed,
        })
    }

    /// A new writer. It matches this participant's readers too.
    pub fn writer(&self, topic: &Topic, qos: &Qos) -> Result<Writer, Error> {
        Writer::new(Arc::clone(&self.stack), topic, &topic.complete(qos, true))
    }

    /// A new reader.
    pub fn reader(&self, topic: &Topic, qos: &Qos) -> Result<Reader, Error> {
        Reader::new(Arc::clone(&self.stack), topic, &topic.complete(qos, false))
    }

    /// The peers' topics, in the order of their names. The first call starts the look-up of types.
    pub fn topics(&self) -> Vec<DiscoveredTopic> {
        self.stack.topics()
    }

    /// Tells when [`Self::topics`] may have changed.
    pub fn topics_changed(&self) -> watch::Receiver<()> {
        self.topics_changed.clone()
    }

    /// Its addresses, counters and peers.
    pub fn status(&self) -> status::Participant {
        self.stack.status()
    }
}
