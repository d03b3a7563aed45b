//! One pipeline's share of a network, on its way to the pipeline's thread.

use std::sync::Arc;

use crate::kernel::{Inlet, Outbox, Polled};
use crate::network::Outlets;
use crate::receiver::Queue;
use crate::sender::Lane;
use crate::{Backend, Error, Receiver, Sender, Waker};

/// The sockets and rings of one pipeline. Move it to that pipeline's thread, and start it there.
pub struct PipelineIo {
    pub(crate) waker: Waker,
    pub(crate) queues: Vec<Queue>,
    /// Each with the back end of its interface.
    pub(crate) inlets: Vec<(Inlet, Backend)>,
    pub(crate) lanes: Vec<Lane>,
    pub(crate) outlets: Arc<Outlets>,
}

impl PipelineIo {
    /// A handle by which other threads end this pipeline's waits.
    pub fn waker(&self) -> Waker {
        self.waker.clone()
    }

    /// Makes the two halves, which cannot leave the calling thread.
    pub fn start(self) -> Result<(Receiver, Sender), Error> {
        let companions = self
            .inlets
            .iter()
            .all(|(_, backend)| *backend != Backend::Socket);
        let (mut by_ring, mut polled) = (Vec::new(), Vec::new());
        for (inlet, backend) in self.inlets {
            if backend == Backend::IoUring {
                by_ring.push(inlet)
            } else {
                polled.push(inlet)
            }
        }
        let polled = (!polled.is_empty())
            .then(|| Polled::new(polled, companions))
            .transpose()
            .map_err(Error::system("watch the pipeline's sockets"))?;
        let receiver = Receiver::new(self.waker, self.queues, polled, by_ring)
            .map_err(Error::system("set up the pipeline's io_uring"))?;

        let counters = self
            .lanes
            .iter()
            .map(|lane| lane.counters.clone())
            .collect();
        let outbox = Outbox::new(counters, self.lanes.iter().any(|lane| lane.by_ring))
            .map_err(Error::system("set up the pipeline's sending"))?;
        Ok((receiver, Sender::new(self.lanes, outbox, self.outlets)))
    }
}
