//! Commands on their way to a pipeline.

use std::collections::VecDeque;
use std::sync::Arc;

use crossbeam_queue::ArrayQueue;
use taktgate_io::Waker;

use crate::pipeline::command::Command;

const QUEUE: usize = 1024;
/// With this many waiting, discovery takes in nothing more until the pipeline has caught up.
const BACKLOG: usize = 65_536;

/// A command is never dropped: what the queue cannot take yet waits here, in order.
pub(crate) struct Mailbox {
    queue: Arc<ArrayQueue<Command>>,
    backlog: VecDeque<Command>,
    waker: Waker,
}

impl Mailbox {
    /// Also gives the pipeline's end.
    pub(crate) fn new(waker: Waker) -> (Self, Arc<ArrayQueue<Command>>) {
        let queue = Arc::new(ArrayQueue::new(QUEUE));
        let mailbox = Self {
            queue: Arc::clone(&queue),
            backlog: VecDeque::new(),
            waker,
        };
        (mailbox, queue)
    }

    pub(super) fn post(&mut self, command: Command) {
        self.backlog.push_back(command);
    }

    /// How many commands wait for the next [`Self::deliver`].
    pub(super) fn posted(&self) -> usize {
        self.backlog.len()
    }

    /// Takes back those that were posted since so many waited.
    pub(super) fn recall(&mut self, since: usize) -> Vec<Command> {
        self.backlog.drain(since..).collect()
    }

    pub(super) fn waker(&self) -> Waker {
        self.waker.clone()
    }

    pub(super) fn deliver(&mut self) {
        let count = self.backlog.len().min(QUEUE - self.queue.len());
        for command in self.backlog.drain(..count) {
            // This is the only producer, so the room that it counted is still there.
            let _ = self.queue.push(command);
        }
        if count > 0 {
            self.waker.wake();
        }
    }

    pub(super) fn is_waiting(&self) -> bool {
        !self.backlog.is_empty()
    }

    pub(super) fn is_congested(&self) -> bool {
        self.backlog.len() >= BACKLOG
    }
}
