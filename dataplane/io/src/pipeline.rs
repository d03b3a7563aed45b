//! One pipeline's share of a network, on its way to the pipeline's thread.

use std::sync::Arc;

use socket2::Socket;

use crate::kernel::{Inlet, Outbox};
use crate::network::Outlets;
use crate::receiver::{FlowTable, Queue};
use crate::sender::Lane;
use crate::{Error, FlowId, Receiver, Sender, Waker};

/// The sockets and rings of one pipeline. Move it to that pipeline's thread, and start it there.
pub struct PipelineIo {
    pub(crate) waker: Waker,
    pub(crate) refit: Refit,
    pub(crate) outlets: Arc<Outlets>,
}

/// A change to the sockets and rings of one pipeline.
///
/// Once applied it holds what the pipeline has let go of. Closing that is slow, so drop it on
/// another thread.
#[derive(Default)]
pub struct Refit {
    /// Each with its place, in ascending order.
    pub(crate) lanes: Vec<(usize, Lane)>,
    pub(crate) queues: Vec<Queue>,
    /// For the queues of each lane.
    pub(crate) tables: Vec<(usize, FlowTable)>,
    pub(crate) inlets: Vec<Inlet>,
    pub(crate) closed_lanes: Vec<usize>,
    /// In ascending order.
    pub(crate) closed_flows: Vec<FlowId>,
    pub(crate) spent_lanes: Vec<Lane>,
    pub(crate) spent_queues: Vec<Queue>,
    pub(crate) spent_inlets: Vec<Inlet>,
    pub(crate) spent_outlets: Vec<Socket>,
}

impl PipelineIo {
    /// A handle by which other threads end this pipeline's waits.
    pub fn waker(&self) -> Waker {
        self.waker.clone()
    }

    /// Makes the two halves, which cannot leave the calling thread.
    pub fn start(mut self) -> Result<(Receiver, Sender), Error> {
        let outbox = Outbox::new().map_err(Error::system("set up the pipeline's sending"))?;
        let mut halves = (Receiver::new(self.waker), Sender::new(outbox, self.outlets));
        self.refit.apply(&mut halves.0, &mut halves.1)?;
        Ok(halves)
    }
}

impl Refit {
    /// No frame of `sender` may be open. What the pipeline keeps loses no datagram. After a
    /// failure, what was added must be closed again.
    pub fn apply(&mut self, receiver: &mut Receiver, sender: &mut Sender) -> Result<(), Error> {
        let sending = sender.refit(self);
        (receiver.refit(self)).map_err(Error::system("watch the pipeline's sockets"))?;
        sending.map_err(Error::system("set up the pipeline's sending"))
    }
}
